"""Both searches for a quantile, also on distributions that are not smooth."""

import warnings

import numpy as np
import pytest
from known import gaussian
from scipy import stats

import mlmc_core as mlmc

METHODS = ["auto", "paper"]


def with_loss(loss, noise):
    return mlmc.Model(lambda y, z, p: y[0] + noise * z[0], 1, lambda u, p: (loss(u[0]),))


def test_given_starting_values_are_used_and_traced():
    result = mlmc.value_at_risk(
        gaussian(),
        0.1,
        0.1,
        method="paper",
        initial_guess=0,
        initial_step=0.8,
        initial_error=0.02,
        seed=1,
    )
    trace = result.trace
    assert list(trace.columns) == ["L", "h", "lambda", "estimate"]
    assert (trace.L[0], trace.h[1], trace["lambda"][0]) == (0, 0.8, 0.02)
    assert np.allclose(trace.L, trace.h.cumsum()) and result.value == trace.L.iloc[-1]
    assert (abs(trace.estimate - stats.norm.sf(trace.L)) < 4.5 * trace["lambda"]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", [0, 0.2])
def test_an_atom_at_the_quantile(method, noise):
    model = with_loss(lambda u: np.minimum(u, 1), noise)
    for estimator in (mlmc.value_at_risk, mlmc.expected_shortfall):
        result = estimator(model, 0.05, 0.03, method=method, seed=1)
        assert result.rmse < 0.06 and result.value == pytest.approx(1, abs=4 * result.rmse + 1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_a_gap_at_the_quantile(method):
    edge = stats.norm.isf(0.2)
    model = with_loss(lambda u: np.where(u > edge, u + 1, u), noise=0.05)
    with warnings.catch_warnings(record=True, action="always") as said:
        var = mlmc.value_at_risk(model, 0.2, 0.1, method=method, seed=1)
    assert var.converged or "may have a gap" in str(said[0].message)
    assert edge - 0.1 < var.value < edge + 1.1
    # Every point of the gap solves P[L >= x] = eta, and Algorithm 2 may end on one unawares.
    if method == "auto" or not var.converged:
        assert not var.converged and var.value == pytest.approx(edge, abs=2 * var.rmse)
    cvar = mlmc.expected_shortfall(model, 0.2, 0.05, method=method, seed=1)
    assert cvar.converged and cvar.value == pytest.approx(
        1 + stats.norm.pdf(edge) / 0.2, abs=4 * cvar.rmse
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_loss(method):
    model = mlmc.Model(lambda y, z, p: 3.0, 1)
    for estimator in (mlmc.value_at_risk, mlmc.expected_shortfall):
        assert estimator(model, 0.1, 0.01, method=method, seed=1).value == pytest.approx(
            3, abs=0.02
        )


@pytest.mark.parametrize("method", METHODS)
def test_a_relative_tolerance_ends_when_the_quantile_is_zero(method):
    with pytest.warns(mlmc.AccuracyWarning, match="cannot be told from zero"):
        result = mlmc.value_at_risk(gaussian(0.2), 0.5, rel_tol=0.3, method=method, seed=1)
    assert abs(result.value) < 4 * result.rmse < 0.2


@pytest.mark.parametrize("method", METHODS)
def test_the_lower_tail(method):
    with pytest.warns(UserWarning, match=r"For the 90% level, give eta=0.1\."):
        result = mlmc.value_at_risk(gaussian(), 0.9, 0.1, method=method, seed=1)
    assert result.value == pytest.approx(stats.norm.isf(0.9), abs=4 * result.rmse)


def test_shortfall_error_includes_that_of_the_quantile(monkeypatch):
    from mlmc_core.beyond import plan as default

    honest = default.narrow_to_quantile

    def far_off(*args):
        var = honest(*args)
        return type(var)(var.value + 0.5, 0.5, False, var.levels, var.trace)

    monkeypatch.setattr(default, "narrow_to_quantile", far_off)
    with pytest.warns(mlmc.AccuracyWarning, match="tolerance NOT met"):
        result = mlmc.expected_shortfall(gaussian(), 0.1, 0.01, seed=1)
    error = result.value - stats.norm.pdf(stats.norm.isf(0.1)) / 0.1
    assert not result.converged and 0.1 < error < result.rmse
