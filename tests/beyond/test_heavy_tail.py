"""Losses whose largest values carry much of the excess."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import mlmc_core as mlmc
from mlmc_core.beyond.guide import fit_guide
from mlmc_core.beyond.heavy_tail import ParetoTail


def pareto(shape):
    def inner(y, z, p):
        return ndtr(-y[0]) ** -p.shape * (1 + z[0])

    return mlmc.Model(inner, 1, params={"shape": shape})


@pytest.mark.parametrize("shape", [-0.3, 0, 0.3])
def test_the_shape_is_fitted(shape):
    values = 5 + stats.genpareto(shape).rvs(10_000, random_state=1)
    assert ParetoTail.of(values).shape == pytest.approx(shape, abs=5 * 1.3 / 10_000**0.5)


def test_steering_by_size_tames_the_weighted_payoff():
    def excess(t):
        return np.maximum(ndtr(-t) ** -0.6 - 0.01**-0.6, 0)

    t = np.random.default_rng(1).standard_normal(50_000)
    tail = t[excess(t) > 0]
    guide = fit_guide(np.ones(1), tail[None], excess(tail), len(t), unseen=0)
    [t], weights = guide.for_excess()((np.arange(10**6)[None] + 0.5) / 10**6)
    payoffs = weights * excess(t)
    assert payoffs.mean() == pytest.approx(0.01**0.4 * 0.6 / 0.4, rel=0.005)
    assert payoffs.std() < 3 * payoffs.mean()
    [t], weights = guide((np.arange(10**6)[None] + 0.5) / 10**6)
    assert (weights * excess(t)).std() > 5 * payoffs.mean()


def test_the_errors_hold_with_an_infinite_variance():
    with warnings.catch_warnings(action="ignore", category=mlmc.AccuracyWarning):
        runs = [mlmc.expected_shortfall(pareto(0.6), 0.01, 1.0, seed=seed) for seed in range(12)]
    z = np.array([(run.value - 0.01**-0.6 / 0.4) / run.rmse for run in runs])
    assert np.sum(z**2) < stats.chi2.isf(1e-4, len(z))


def test_an_infinite_variance_is_named():
    with pytest.warns(mlmc.AccuracyWarning, match="variance looks infinite"):
        mlmc.expected_shortfall(pareto(0.8), 0.01, rel_tol=0.02, seed=1)
    with warnings.catch_warnings(action="error"):
        mlmc.expected_shortfall(pareto(0.2), 0.01, rel_tol=0.02, seed=1)
