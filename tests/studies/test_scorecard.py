import math

import numpy as np
import pytest
from known import MODEL, ROOT, VAR

import mlmc_core as mlmc
from mlmc_core.method import antithetic
from mlmc_core.studies import ideal_work, near_threshold, read_data, scorecard
from mlmc_core.studies._verdicts import Claim, Measured, power_law


@pytest.mark.parametrize(
    ("measured", "verdict"),
    [
        ((2.1, 0.05), "reproduced"),
        ((2.0, 0.2), "inconclusive"),
        ((2.3, 0.05), "inconclusive"),
        ((2.4, 0.05), "differs"),
        ((1.6, 0.05), "differs"),
        ((1.6, 0.05, 0.1), "inconclusive"),
        ((math.nan, math.nan), "inconclusive"),
    ],
)
def test_the_rule(measured, verdict):
    claim = Claim(1, "", paper=2, margin=0.25, how=Measured, where=[])
    assert claim.verdict(Measured(*measured)) == verdict


@pytest.mark.parametrize("last", [3, 4, 5, 6])
def test_a_shallow_run_never_differs(last):
    tables = {figure: read_data(ROOT / "figures", figure) for figure in (3, 4, 5, 6)}
    cut = {figure: table[table.level <= last] for figure, table in tables.items()}
    assert "differs" not in set(scorecard(cut).verdict)


def test_the_ideal_work_is_the_best_over_all_levels():
    table = read_data(ROOT / "figures", 3).query("part == 'levels' and series == 'N0 2^l'")
    exact, tol = MODEL.exact_levels(VAR, range(16)), 2e-4
    alone, step = (np.sqrt(exact[v] * exact.inner_samples) for v in ("var_fine", "var_diff"))
    best = min(
        (alone[first] + step[first + 1 : last + 1].sum()) ** 2 / room
        for last, room in (tol**2 - (exact.mean_fine - 0.025) ** 2).items()
        for first in range(last + 1)
        if room > 0
    )
    assert ideal_work(table, [tol]) == pytest.approx([best], rel=0.15)


def verdicts():
    options = {
        "levels": range(2, 6),
        "samples": 20_000,
        "strata": near_threshold(MODEL, VAR, 128),
        "seed": 1,
    }
    table = mlmc.level_statistics(MODEL, VAR, mlmc.Fixed(), payoff="max", **options)
    return scorecard({6: table.assign(part="levels", series="N0 2^l")}).set_index("claim").verdict


def test_with_exact_levels_the_doubling_scheme_nears_its_order_from_above():
    """The figures that docs/how/scorecard.md quotes, for the best last level and allocation."""
    levels = MODEL.exact_levels(VAR, range(7, 21), growth=2)
    variance = np.r_[levels.var_fine.iloc[0], levels.var_diff.iloc[1:]]
    cost = np.sqrt(variance * levels.inner_samples).cumsum() ** 2
    bias = levels.mean_fine - 0.025

    def exponent(loosest):
        tols = 0.025 * loosest * np.array([1, 0.5, 0.25, 0.1])
        work = [(cost / (tol**2 - bias**2))[bias < tol].min() for tol in tols]
        return power_law(1 / tols, work).value

    assert [exponent(x) for x in (2e-2, 2e-3, 2e-4)] == pytest.approx([2.69, 2.61, 2.57], abs=0.01)


def test_a_broken_estimator_differs(monkeypatch):
    claim = "excess, N0 2^l: variance falls as 2^(rate l)"
    assert verdicts()[claim] == "reproduced"
    assert verdicts()["antithetic sampling divides the variance by"] == "inconclusive"

    whole = antithetic.antithetic_payoffs

    def coarse_from_half_the_samples(sampler, payoff, n_fine, n_coarse):
        fine, coarse = (whole(sampler, payoff, n, n)[0] for n in (n_fine, n_coarse))
        return fine, coarse, fine

    monkeypatch.setattr(antithetic, "antithetic_payoffs", coarse_from_half_the_samples)
    assert verdicts()[claim] == "differs"
