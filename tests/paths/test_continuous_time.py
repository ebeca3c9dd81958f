"""The estimators on a `PathModel`: the answer is that of continuous time, or there is none."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client, LocalCluster
from path_problems import one_touch, sold_put, stiff_peak
from scipy.stats import norm

import mlmc_core as mlmc
from mlmc_core._driver.accuracy import Accuracy
from mlmc_core._driver.goal import Goal
from mlmc_core._driver.job import Options
from mlmc_core._driver.steps import choice
from mlmc_core.estimators import door
from mlmc_core.method.payoffs import HEAVISIDE

QUIET = {"seed": 1, "workers": 1}
VAR = norm.isf(0.05)


def gaussian(before=2.0, after=lambda y, dt: 2 * dt, step=None, outer_step=None, loss=None):
    """L is a standard normal, plus `before` / (outer steps), plus `after(y, 1 / inner steps)`."""
    return mlmc.PathModel(
        step or (lambda x, t, dt, dw, p: (x[0] + dw[0] + after(x[1], dt) * dt, x[1])),
        loss or (lambda y, x, p: x[0]),
        start=(0, 0),
        horizon=1,
        maturity=2,
        outer_step=outer_step or (lambda x, t, dt, dw, p: [x[0] + dw[0] + before * dt * dt] * 2),
    )


@pytest.mark.parametrize(
    ("estimator", "where", "options", "exact", "slope"),
    [
        ("value_at_risk", 0.05, {"tol": 0.05}, VAR, 1),
        ("value_at_risk", 0.05, {"tol": 0.2, "method": "paper"}, VAR, 1),
        ("expected_shortfall", 0.05, {"rel_tol": 0.02}, norm.pdf(VAR) / 0.05, 1),
        ("loss_probability", VAR, {"rel_tol": 0.06}, 0.05, norm.pdf(VAR)),
        ("uniform_nested", 0, {"tol": 0.02}, 0.5, norm.pdf(0)),
        ("expected_excess", 0, {"tol": 0.02, "sampling": mlmc.Adaptive()}, norm.pdf(0), 0.5),
        ("nested_expectation", np.tanh, {"tol": 0.02}, 0, 0.606),
    ],
)
def test_each_estimator_knows_the_bias_that_it_leaves(estimator, where, options, exact, slope):
    result = getattr(mlmc, estimator)(gaussian(before=8), where, **options, **QUIET)
    steps = result.time_steps
    assert result.converged
    assert abs(result.value - exact) < 4 * result.rmse
    assert steps.bias < result.rmse <= (options.get("tol") or options["rel_tol"] * result.value)
    left = 8 / steps.outer + (0 if steps.extrapolation == 1 else 2 / steps.inner)
    # The slope is measured on some hundred scenarios, so to about a tenth.
    assert 0.6 < steps.bias / (slope * left) < 2.5
    assert steps.rates.weak.outer == pytest.approx(1, abs=0.2)


def test_the_bias_is_measured_in_the_scenarios_that_decide():
    model = gaussian(0, lambda y, dt: 5 * dt**0.75 * (y > 2))
    tail, middle = (mlmc.value_at_risk(model, eta, tol=0.1, **QUIET) for eta in (0.01, 0.4))
    assert abs(tail.value - norm.isf(0.01)) < 4 * tail.rmse
    assert tail.time_steps.rates.weak.inner == pytest.approx(0.75, abs=0.2)
    assert (middle.time_steps.inner, middle.time_steps.extrapolation) == (32, None)


def test_a_bias_with_mean_zero_still_counts_as_it_widens_the_tail():
    model = gaussian(0, lambda y, dt: 24 * dt * np.sign(np.sin(200 * y)))  # 32 steps add 0.4.
    result = mlmc.value_at_risk(model, 0.05, tol=0.06, **QUIET)
    assert abs(result.value - VAR) < 4 * result.rmse


@pytest.mark.parametrize(
    ("problem", "tol", "part", "weak", "strong"),
    [(sold_put, 0.15, "outer", 1, 0.5), (one_touch, 1.2, "inner", 0.5, 0.25)],
)
def test_the_rates_of_eulers_scheme(problem, tol, part, weak, strong):
    model, exact = problem()
    result = mlmc.value_at_risk(model, 0.05, tol, **QUIET)
    assert abs(result.value - exact(0.05)[0]) < 4 * result.rmse
    rates = result.time_steps.rates.loc[part]
    assert rates.weak == pytest.approx(weak, rel=0.5)
    assert rates.strong == pytest.approx(strong, rel=0.6)
    assert str(result.time_steps) in repr(pickle.loads(pickle.dumps(result)))


def test_a_blow_up_gets_finer_steps_though_the_loss_hides_it():
    def stiff(x, t, dt, dw, p):
        return x[0] * (1 - 70 * dt) + dw[0], x[1] + dw[0]

    # Up to 35 steps the state explodes, and the loss is 1 more on all of them alike.
    model = gaussian(outer_step=stiff, loss=lambda y, x, p: y[1] + (abs(y[0]) > 1))
    result = mlmc.nested_expectation(model, lambda loss: loss, tol=0.2, **QUIET)
    assert result.time_steps.outer > 35
    assert abs(result.value) < 0.5


@pytest.mark.parametrize(
    ("drift", "error", "words"),
    [
        (lambda x, t, dt: 0.01, mlmc.ModelError, "before the horizon do not converge"),
        (lambda x, t, dt: 0.1 * dt / (t + dt), mlmc.ModelError, "do not converge"),
        (lambda x, t, dt: np.sqrt(x) * dt, mlmc.ModelError, "NaN or infinity even with"),
        (lambda x, t, dt: 3 * dt**1.25, mlmc.WorkLimitError, r"more than \d+ steps.*No useful tol"),
    ],
)
def test_a_step_that_leads_nowhere_is_refused(drift, error, words):
    model = gaussian(outer_step=lambda x, t, dt, dw, p: (x[0] + dw[0] + drift(x[0], t, dt), 0))
    with pytest.raises(error, match=words):
        mlmc.loss_probability(model, 1.0, tol=0.02, **QUIET)


def test_a_shortcut_that_is_harmless_for_one_path():
    def step(x, t, dt, dw, p):
        price, flag = x[0] + dw[0], x[1]
        if np.any(price < -3.2):
            flag = 1.0 + 0 * flag
        return price, flag

    model = mlmc.PathModel(step, lambda y, x, p: y[1] + 0.1 * (x[0] - y[0]), (0, 0), 1.0, 1.1)
    result = mlmc.loss_probability(model, 0.5, tol=1e-3, **QUIET)
    assert abs(result.value - 2 * norm.sf(3.2)) < 4 * result.rmse


def test_a_rate_that_is_put_back_to_zero_is_refused_with_a_better_scheme(monkeypatch):
    def step(x, t, dt, dw, p):
        rate = x[0] + 0.1 * (0.04 - x[0]) * dt + 0.3 * np.sqrt(x[0]) * dw[0]
        return np.maximum(rate, 0.0), x[1] + x[0] * dt

    def outer_step(x, t, dt, dw, p):
        return x[0] * np.exp(0.2 * dw[0]), x[1]

    monkeypatch.setattr(choice, "STEPS_TO_GIVE_UP", 128)  # The same verdict, sooner.
    monkeypatch.setattr(choice, "MOST_NORMALS", (512, 512))
    model = mlmc.PathModel(
        step, lambda y, x, p: 100 * np.exp(-x[1]), (0.04, 0), 1, 11, 1, outer_step
    )
    with pytest.raises((mlmc.WorkLimitError, mlmc.ModelError), match="full truncation"):
        mlmc.value_at_risk(model, 0.05, tol=3, **QUIET)


def test_a_warning_quotes_the_error_with_its_bias():
    model = gaussian(before=8)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = door.run(unconverged(0.05), model, Options(seed=1))
    assert result.rmse > result.time_steps.bias > 0.001
    assert [f"{result.rmse:.2g}" in str(x.message) for x in caught] == [True]


def unconverged(tol):
    def sample(job, accuracy):
        result = mlmc.loss_probability(mlmc.ModelProblem(), 0.08, 0.01, **QUIET)
        return replace(result, rmse=1e-6, converged=False, time_steps=job.time_steps())

    return Goal(sample, Accuracy("tol", tol), HEAVISIDE, 0.5)


def test_unstable_coarse_rungs_get_more_steps_and_not_more_samples():
    """Without that rule, this takes RUNAWAY times the work."""
    model, exact = stiff_peak()
    result = mlmc.value_at_risk(model, 0.05, tol=0.3, max_work=1e8, **QUIET)
    assert abs(result.value - exact(0.05)[0]) < 4 * result.rmse


def test_the_surveys_count_against_max_work():
    with pytest.raises(mlmc.WorkLimitError, match="max_work=100000"):
        mlmc.value_at_risk(gaussian(), 0.01, tol=0.1, max_work=1e5, **QUIET)


def test_tables_of_levels_get_steps_that_fit_their_standard_errors():
    model = gaussian(before=8)
    table = mlmc.level_statistics(model, 0, levels=iter([1]), samples=4000, **QUIET)
    assert abs(table.mean_fine[0] - 0.5) < 5 * table.mean_fine_se[0]
    assert table.attrs["time_steps"].bias < table.mean_fine_se[0]
    assert "steps to the horizon" in repr(mlmc.diagnose(model, 0, [0], samples=200, **QUIET))


def test_the_same_bits_on_any_number_of_threads_and_on_dask():
    def run(**options):
        result = mlmc.loss_probability(gaussian(), VAR, tol=0.005, seed=1, **options)
        return result.value, result.rmse, result.work, result.time_steps.total

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster:  # noqa: SIM117
        with Client(cluster, set_as_default=False) as client:
            assert run(workers=1) == run(workers=3) == run(client=client)
