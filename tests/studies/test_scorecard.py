import math

import numpy as np
import pandas as pd
import pytest
from known import MODEL, VAR

import mlmc_core as mlmc
from mlmc_core.method import antithetic
from mlmc_core.studies import near_threshold, scorecard
from mlmc_core.studies._verdicts import Claim, cost_exponent


@pytest.mark.parametrize(
    ("measured", "verdict"),
    [
        ((2.1, 0.05), "reproduced"),
        ((2.0, 0.2), "inconclusive"),
        ((2.3, 0.05), "inconclusive"),
        ((2.4, 0.05), "differs"),
        ((1.6, 0.05), "differs"),
        ((math.nan, math.nan), "inconclusive"),
    ],
)
def test_the_rule(measured, verdict):
    assert Claim("", 2, measured, margin=0.25).verdict == verdict


def test_cost_exponent_uses_the_last_decade():
    tol = np.geomspace(1e-1, 1e-4, 10)
    runs = pd.DataFrame({"tol": tol, "work": np.maximum(np.log(tol) ** 2 / tol**2, 1e6)})
    assert cost_exponent(runs, log_squared=True)[0] == pytest.approx(2)
    assert cost_exponent(runs)[0] > 2.2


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
    """The figures that docs/scorecard.md quotes, for the best last level and allocation."""
    levels = MODEL.exact_levels(VAR, range(7, 21), growth=2)
    variance = np.r_[levels.var_fine.iloc[0], levels.var_diff.iloc[1:]]
    cost = np.sqrt(variance * levels.inner_samples).cumsum() ** 2
    bias = levels.mean_fine - 0.025

    def exponent(loosest):
        tols = 0.025 * loosest * np.array([1, 0.5, 0.25, 0.1])
        work = [(cost / (tol**2 - bias**2))[bias < tol].min() for tol in tols]
        return cost_exponent(pd.DataFrame({"tol": tols, "work": work}))[0]

    assert [exponent(x) for x in (2e-2, 2e-3, 2e-4)] == pytest.approx([2.69, 2.61, 2.57], abs=0.01)


def test_a_broken_estimator_differs(monkeypatch):
    claim = "excess, N0 2^l: variance falls as 2^(rate l)"
    assert verdicts()[claim] == "reproduced"
    assert verdicts()["antithetic sampling divides the variance by"] == "inconclusive"

    whole = schemes.antithetic_payoffs

    def coarse_from_half_the_samples(backend, level, purpose, scenarios, n_fine, n_coarse):
        fine, coarse = (
            whole(backend, level, purpose, scenarios, n, n)[0] for n in (n_fine, n_coarse)
        )
        return fine, coarse, fine

    monkeypatch.setattr(schemes, "antithetic_payoffs", coarse_from_half_the_samples)
    assert verdicts()[claim] == "differs"
