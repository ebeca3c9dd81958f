"""Schemes that users write, and a first level that they choose."""

import numpy as np
import pandas as pd
import pytest
from known import MODEL, VAR, Tripling, gaussian
from scipy import stats

import mlmc_core as mlmc

NORMAL = stats.norm


def scheme(sizes, cap=lambda level: 32 * 2**level):
    methods = {"most_samples": staticmethod(cap), "sizes": staticmethod(sizes)}
    return type("Mine", (mlmc.Scheme,), methods)()


def asks_twice(level, scenarios, pilot):
    mean, variance = pilot(np.arange(scenarios), 16)
    near = np.abs(mean) < 3 * np.sqrt(variance / 16)
    again, _ = pilot(near, 16)
    assert not np.isin(again, mean).any()
    return np.where(near, 16.0 * 4**level, 16.0 * 2**level)


@pytest.mark.parametrize("own", [Tripling(), scheme(asks_twice, lambda level: 16 * 4**level)])
@pytest.mark.parametrize(
    ("estimator", "arguments", "exact"),
    [
        (mlmc.loss_probability, (1, 0.004), NORMAL.sf(1)),
        (mlmc.expected_excess, (1, 0.002), NORMAL.pdf(1) - NORMAL.sf(1)),
        (mlmc.value_at_risk, (0.2, 0.05), NORMAL.isf(0.2)),
        (mlmc.expected_shortfall, (0.2, 0.02), NORMAL.pdf(NORMAL.isf(0.2)) / 0.2),
        (mlmc.nested_expectation, (np.abs, 0.005), np.sqrt(2 / np.pi)),
    ],
)
def test_every_estimator_takes_one(own, estimator, arguments, exact):
    result = estimator(gaussian(noise=3), *arguments, sampling=own, seed=1)
    assert result.value == pytest.approx(exact, abs=4.5 * arguments[1])


@pytest.mark.parametrize("backend", ["numpy", "numba", "cupy"])
def test_a_copy_of_fixed_has_its_bits(backend):
    import cuda_shim

    copy = scheme(lambda level, scenarios, pilot: [32 * 2**level] * scenarios)
    with cuda_shim.installed():
        ours, theirs = (
            mlmc.level_statistics(MODEL, VAR, s, range(4), 3000, seed=1, backend=backend)
            for s in (mlmc.Fixed(), copy)
        )
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_diagnose_adds_it_to_the_five():
    found = mlmc.diagnose(gaussian(), 1, range(5), 200, sampling=Tripling(), seed=1)
    assert found.rates.gamma["Tripling"] == pytest.approx(np.log2(3))
    assert "Tripling" in [text.get_text() for text in found.plot().legends[0].texts]


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (scheme(lambda level, n, _: np.full(n, 7.5)), "whole numbers from 1 up, not 7.5"),
        (scheme(lambda level, n, _: np.full(n, np.nan)), "whole numbers from 1 up, not nan"),
        (scheme(lambda level, n, _: np.zeros(n, int)), "whole numbers from 1 up, not 0"),
        (scheme(lambda level, n, _: np.full(n, 33)), "33, past the cap most_samples = 32"),
        (scheme(lambda level, n, _: np.full(n, 20 + level)), "20 and 21 do not divide each other"),
        (scheme(lambda level, n, _: 32), "one number for each of"),
        (scheme(lambda level, n, _: None), "one number for each of"),
        (scheme(lambda level, n, _: np.full(n, 32)), "must grow"),
        (scheme(lambda level, n, _: np.full(n, 32), lambda level: 32), "must grow"),
        (scheme(lambda level, n, pilot: pilot([0], 0)), "the n of pilot"),
        (scheme(lambda level, n, _: np.ones(n), lambda level: 1.5**level), "must be a whole"),
        (Tripling, "must be a scheme"),
    ],
)
def test_its_mistakes_are_named(own, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mlmc.loss_probability(gaussian(), 1, 0.01, sampling=own, seed=1)


@pytest.mark.parametrize("first", [0, 5])
@pytest.mark.parametrize("sampling", [mlmc.Fixed(), mlmc.Adaptive(), mlmc.Sequential()])
def test_the_first_level_can_be_set(first, sampling):
    options = {"sampling": sampling, "first_level": first, "seed": 1}
    for estimator in (mlmc.loss_probability, mlmc.expected_excess):
        exact = getattr(MODEL, estimator.__name__)(0.02)
        result = estimator(MODEL, 0.02, 0.05 * exact, **options)
        assert result.converged and result.levels.level[0] == first
        assert result.value == pytest.approx(exact, abs=4.5 * result.rmse)


def test_an_early_first_level_does_not_take_noise_for_convergence():
    """On the first levels every estimate is near 1/2, so the corrections are tiny."""
    options = {"sampling": mlmc.Fixed(1, 4), "first_level": 0, "seed": 1}
    result = mlmc.loss_probability(gaussian(noise=60), 1, 0.05, **options)
    assert result.value == pytest.approx(NORMAL.sf(1), abs=4 * result.rmse)


@pytest.mark.parametrize("first", [-1, 1.5, 40])
def test_a_wrong_first_level(first):
    with pytest.raises((ValueError, TypeError), match="first_level"):
        mlmc.loss_probability(MODEL, VAR, 0.01, first_level=first)
