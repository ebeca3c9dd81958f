"""Level statistics against the reference tables, and Algorithm 1 against the printed one."""

import numpy as np
import pandas as pd
import pytest
from known import MODEL, REFERENCE, VAR

import mlmc_core as mlmc
from mlmc_core._driver.level import Level
from mlmc_core._engine.backends import make_backend
from mlmc_core._engine.backends.base import Blocks
from mlmc_core._engine.backends.spot_check import SpotCheck
from mlmc_core._engine.streams.philox import Purpose, Stream, inner_normals, make_key
from mlmc_core.method.payoffs import HEAVISIDE
from mlmc_core.studies import near_threshold

FIXED = pd.read_csv(REFERENCE / "fixed_levels.csv").set_index(["growth", "level"])
ADAPTIVE = (
    pd.read_csv(REFERENCE / "adaptive_levels.csv").set_index(["payoff", "r", "level"]).sort_index()
)
SAMPLES = {"numpy": 12_000, "numba": 80_000}


def sampled(sampling, levels, backend="numba", **options):
    options = {"samples": SAMPLES[backend], "seed": 1, **options}
    return mlmc.level_statistics(
        MODEL, VAR, sampling, levels, backend=backend, **options
    ).set_index("level")


def assert_close(table, column, expected, other_error=0, slack=0):
    error = np.hypot(table[f"{column}_se"], other_error)
    gap = (table[column] - expected).abs().dropna()
    assert len(gap) and (gap <= (4.5 * error + slack)[gap.index]).all(), column


@pytest.mark.parametrize("backend", SAMPLES)
@pytest.mark.parametrize(("growth", "levels"), [(2, range(6)), (4, range(4))])
def test_fixed_levels_match_the_quadrature(backend, growth, levels):
    table = sampled(mlmc.Fixed(growth=growth), levels, backend)
    for column in ("inner_samples", "mean_fine", "mean_diff", "var_fine", "var_diff", "R"):
        assert_close(table, column, FIXED.loc[growth][column])
    assert table.work.equals(table.inner_samples)


@pytest.mark.parametrize("backend", SAMPLES)
def test_independent_estimator_and_max_payoff(backend):
    table = sampled(mlmc.Fixed(antithetic=False), range(1, 4), backend)
    assert_close(table, "var_diff", FIXED.loc[2].var_diff_independent)
    assert table.work.tolist() == [96, 192, 384]
    table = sampled(mlmc.Fixed(), range(4), backend, payoff="max")
    assert_close(table, "mean_fine", FIXED.loc[2].excess_mean_fine)


@pytest.mark.parametrize("backend", SAMPLES)
@pytest.mark.parametrize(("payoff", "r"), ADAPTIVE.index.droplevel("level").unique())
def test_adaptive_levels_match_the_authors_program(backend, payoff, r):
    levels = range(1, 5 if backend == "numpy" else 6)
    table, theirs = (
        sampled(mlmc.Adaptive(r=r), levels, backend, payoff=payoff),
        ADAPTIVE.loc[payoff, r].loc[levels],
    )
    for column in ("mean_fine", "mean_diff", "var_diff"):
        assert_close(table, column, theirs[column], theirs[f"{column}_se"])
    assert_close(
        table,
        "work",
        theirs.work,
        table.work_se * np.sqrt(table.samples / theirs.samples),
        0.01 * theirs.work,
    )
    if r == 1.5:
        # From a separate implementation of Algorithm 1.
        expected = pd.Series({2: 266, 3: 592, 4: 1244, 5: 2593})
        assert_close(table, "inner_samples", expected, slack=0.01 * table.inner_samples)


def test_strata_narrow_the_errors_and_keep_the_means():
    plain = sampled(mlmc.Fixed(growth=4), [3, 4], samples=20_000)
    table = sampled(
        mlmc.Fixed(growth=4), [3, 4], samples=20_000, strata=near_threshold(MODEL, VAR, 2048)
    )
    for column in ("mean_fine", "mean_diff", "var_fine", "var_diff"):
        assert_close(table, column, FIXED.loc[4][column])
        assert (table[f"{column}_se"] < 0.6 * plain[f"{column}_se"]).all()


@pytest.mark.parametrize("strata", [None, mlmc.Strata([-2, 2], [1, 2, 1])])
def test_standard_errors_are_the_scatter_between_seeds(strata):
    runs = pd.concat(
        sampled(mlmc.Adaptive(n0=8), [2, 3], samples=3000, seed=seed, strata=strata).loc[[2]]
        for seed in range(100)
    )
    for column in (
        "inner_samples",
        "work",
        "mean_fine",
        "mean_diff",
        "var_fine",
        "var_diff",
        "kurtosis",
    ):
        assert runs[column].std() / runs[f"{column}_se"].mean() == pytest.approx(
            1, abs=4.5 / np.sqrt(200)
        )


def algorithm_1(draw, level, n0, r, confidence):
    """One scenario, line by line as printed. Returns N_l and the samples that it drew."""
    n, drawn = n0 * 2**level, 0
    while True:
        if 2 * n >= n0 * 4**level:
            return n0 * 4**level, drawn
        x, drawn = draw(n), drawn + n
        d, sigma = abs(x.mean()), x.std()
        if n >= n0 * 4**level * (n0**0.5 * 2**level * d / sigma / confidence) ** -r:
            return n, drawn
        n *= 2


@pytest.mark.parametrize("number", range(5))
def test_algorithm_1_is_as_printed(number):
    backend = make_backend(mlmc.Model(lambda y, z, p: 0.3 * y[0] + z[0], 1), "numpy")
    level = Level(mlmc.Adaptive(n0=6, r=1.3, confidence=2), make_key(5), number, 0.0, HEAVISIDE)
    sampler = level.chunk(0, 300).sampler(backend)
    samples, scenarios = level.samples(sampler), sampler.scenarios
    stream = Stream(level.key, number, Purpose.PILOT)
    for i in range(300):

        def draw(n, i=i):
            z = inner_normals(stream, scenarios.numbers[[i]], 1, n, n)
            return 0.3 * scenarios.values[i, 0] + z.ravel().astype(float)

        n, drawn = algorithm_1(draw, number, 6, 1.3, 2)
        assert (samples.inner_samples[i], sampler.work[i]) == (n, n + drawn)


@pytest.mark.parametrize(
    "sampling", [mlmc.Adaptive(), mlmc.Fixed(antithetic=False), mlmc.Sequential()]
)
@pytest.mark.parametrize("estimator", [mlmc.loss_probability, mlmc.expected_shortfall])
def test_work_counted_is_work_done(monkeypatch, sampling, estimator):
    kind, drawn = type(make_backend(MODEL, "numba")), []
    original = kind.sums

    def counting(self, scenarios, blocks: Blocks, *rest):
        drawn.append(len(scenarios) * blocks.size * blocks.count)
        return original(self, scenarios, blocks, *rest)

    monkeypatch.setattr(kind, "sums", counting)
    # The check against plain calls draws samples again, as often as the clock allows.
    monkeypatch.setattr(SpotCheck, "samples", lambda *_: None)
    assert estimator(MODEL, 0.1, 0.02, sampling=sampling, seed=1, backend="numba").work == sum(
        drawn
    )
