"""Scenarios from a table: the answers are those of its rows' true losses."""

import numpy as np
import pandas as pd
import pytest
import tables

import mlmc_core as mlmc
from mlmc_core.beyond import rows, table

LOSSES = np.random.default_rng(3).standard_normal(250)
WORST = np.sort(LOSSES)[::-1]
DAYS = pd.DataFrame({"move": LOSSES, "noise": 0.5}, pd.bdate_range("2024-01-01", periods=250))


def noisy(y, z, p):
    return y[0] + y[1] * z[0]


MODEL = mlmc.Model(noisy, inner_dim=1, scenarios=DAYS)
SIMULATOR = mlmc.Simulator(lambda y, rng: rng.normal(y.move, y.noise), scenarios=DAYS)


@pytest.mark.parametrize("model", [MODEL, SIMULATOR])
def test_var_converges_on_the_last_row_of_the_tail(model):
    result = mlmc.value_at_risk(model, 0.02, 0.001, seed=1)
    assert result.converged
    assert abs(result.value - WORST[4]) < 4 * result.rmse < min(-np.diff(WORST[3:6])) / 2
    assert set(result.tail.index) == set(DAYS.move.nlargest(5).index)


@pytest.mark.parametrize("model", [MODEL, SIMULATOR])
def test_cvar_weighs_the_last_row_by_its_share(model):
    result = mlmc.expected_shortfall(model, 0.01, 0.002, seed=1)
    assert abs(result.value - WORST[:3] @ [0.4, 0.4, 0.2]) < 4 * result.rmse
    assert result.tail.share.tolist() == [1, 1, 0.5]
    assert (abs(result.tail.loss - DAYS.move[result.tail.index]) < 4 * result.tail.loss_se).all()
    assert result.plot().axes and "250 rows" in repr(result)


def test_a_probability_counts_rows():
    result = mlmc.loss_probability(MODEL, WORST[9:11].mean(), 1e-4, seed=1)
    assert result.converged and result.value == 10 / 250 == len(result.tail) / 250


@pytest.mark.parametrize("name", tables.ESTIMATORS)
def test_rows_without_noise_give_the_exact_answer(name):
    losses = 0.1 * np.arange(100) + 0.7
    model = mlmc.Simulator(lambda y, rng: y, scenarios=losses)
    at = losses[90] if name in tables.ESTIMATORS[:2] else 0.07  # 0.07 * 100 is over 7 in floats.
    result = getattr(mlmc, name)(model, at, 1e-6, seed=1)
    exact = {"loss_probability": 0.1, "expected_excess": 0.045, "value_at_risk": 10.0}
    assert result.converged and result.value == pytest.approx(exact.get(name, 10.3), rel=1e-12)


@pytest.mark.filterwarnings("ignore:.*weight of one row")
@pytest.mark.parametrize("sampling", [mlmc.Sequential(), mlmc.Adaptive()])
def test_other_schemes_draw_rows_at_random_for_the_same_answers(sampling):
    model = mlmc.Model(noisy, 1, scenarios=np.c_[np.arange(20.0), np.ones(20)])
    for name, at, exact in zip(
        tables.ESTIMATORS, (16.5, 16.5, 0.1, 0.125), (0.15, 0.225, 18, 18.2), strict=True
    ):
        tol = 0.025 if at > 1 else 0.1
        result = getattr(mlmc, name)(model, at, tol, sampling=sampling, seed=1)
        assert result.converged and abs(result.value - exact) < 4 * result.rmse


def test_levels_warn_that_they_cannot_resolve_a_row():
    model = mlmc.Model(noisy, 1, scenarios=np.c_[np.arange(5.0), np.ones(5)])
    with pytest.warns(mlmc.AccuracyWarning, match="weight of one row"):
        mlmc.loss_probability(model, 3.0, 0.02, sampling=mlmc.Adaptive(), seed=1)


def test_random_tables_have_honest_errors():
    z = tables.survey(range(5000, 5064), max_work=2e7).z.dropna().abs()
    assert len(z) > 40 and z.max() < 4.5 and (z > 2).mean() < 0.15


def test_rows_that_have_shown_no_default_are_not_trusted(monkeypatch):
    chances = np.random.default_rng(0).uniform(0, 0.02, 10_000)
    model = mlmc.Simulator(lambda y, rng: rng.random(len(y)) < y, scenarios=chances)

    def errors_out():
        result = mlmc.expected_excess(model, 0.01, 2e-4, seed=1)
        return abs(result.value - np.maximum(chances - 0.01, 0).mean()) / result.rmse

    assert errors_out() < 4
    monkeypatch.setattr(rows.RowSamples, "jump", 1e-9)
    assert errors_out() > 8


@pytest.mark.parametrize("tied", [1, 100])
def test_a_threshold_equal_to_a_loss_is_given_up_with_an_error_that_covers_it(monkeypatch, tied):
    monkeypatch.setattr(table, "WORK_BEFORE_STALL", 0)
    losses = np.r_[np.zeros(tied), np.ones(100), -np.ones(100)]
    model = mlmc.Model(noisy, 1, scenarios=np.c_[losses, np.ones_like(losses)])
    with pytest.warns(mlmc.AccuracyWarning, match="may equal the threshold"):
        result = mlmc.loss_probability(model, 0.0, 1e-3, seed=1)
    assert not result.converged
    assert abs(result.value - np.mean(losses >= 0)) < 3 * result.rmse


def test_cvar_takes_a_fifth_of_the_work_of_equal_samples():
    losses = np.random.default_rng(1).standard_normal(10_000)
    assert tables.gain("noise 5", losses, np.full(10_000, 5.0), 0.01, runs=12) > 5


def test_an_answer_far_from_zero_keeps_its_error():
    model = mlmc.Model(noisy, 1, scenarios=np.c_[1e9 + LOSSES, np.ones(250)])
    result = mlmc.value_at_risk(model, 0.02, 0.003, seed=1)
    assert abs(result.value - 1e9 - WORST[4]) < 4 * result.rmse and result.work < 1e7


@pytest.mark.parametrize("estimator", [mlmc.value_at_risk, mlmc.expected_shortfall])
def test_limits_are_explained(estimator):
    for method in ("auto", "paper"):
        with pytest.raises(ValueError, match="less than one of the 250 rows"):
            estimator(MODEL, 0.003, 0.1, method=method)
    with pytest.raises(mlmc.WorkLimitError, match="would fit"):
        estimator(MODEL, 0.02, 1e-9, seed=1)


@pytest.mark.parametrize(
    ("scenarios", "error", "message"),
    [
        (DAYS.assign(noise=[1, np.nan] * 125), ValueError, "NaN in row 2024-01-02.*column noise"),
        (pd.DataFrame({"n": pd.array([1, None])}), ValueError, "NaN in row 1, column n"),
        (np.array([[1, 2], [3, np.inf]]), ValueError, "infinity in row 1, column 1"),
        (np.ma.masked_equal([1, 2], 2), ValueError, "NaN in row 1"),
        (DAYS.reset_index(names="day"), TypeError, "column 'day'.*set_index"),
        (DAYS.assign(desk="rates"), TypeError, "column 'desk'"),
        (DAYS.assign(grade=pd.Categorical([1, 2] * 125)), TypeError, "column 'grade'"),
        (np.array(["1", "2"]), TypeError, "real numbers"),
        ([[1, 2], [3]], ValueError, "rows of one length"),
        (DAYS[:0], ValueError, "empty"),
        ("days.csv", TypeError, "an array or a DataFrame"),
    ],
)
def test_a_bad_table_is_named(scenarios, error, message):
    with pytest.raises(error, match=message):
        mlmc.Model(noisy, 1, scenarios=scenarios)
    with pytest.raises(error, match=message):
        mlmc.Simulator(noisy, scenarios=scenarios)


def test_a_table_replaces_outer():
    with pytest.raises(TypeError, match="not both"):
        mlmc.Model(noisy, 1, lambda u, p: u, scenarios=DAYS)


@pytest.mark.parametrize("scenarios", [DAYS, DAYS.move, LOSSES, np.arange(24).reshape(4, 3, 2)])
def test_a_simulator_gets_a_copy_of_the_rows_in_their_own_type(scenarios):
    def inner(y, rng):
        assert type(y) is type(scenarios) and y.shape[1:] == scenarios.shape[1:]
        assert np.asarray(y).dtype == np.asarray(scenarios).dtype
        return np.asarray(y).reshape(len(y), -1)[:, 0] + rng.normal(size=len(y))

    model = mlmc.Simulator(inner, scenarios=(given := scenarios.copy()))
    given *= 0
    result = mlmc.value_at_risk(model, 1 / len(scenarios), 0.05, seed=1)
    exact = np.asarray(scenarios).reshape(len(scenarios), -1)[:, 0].max()
    assert abs(result.value - exact) < 4 * result.rmse


@pytest.mark.parametrize("estimator", [mlmc.value_at_risk, mlmc.expected_shortfall])
def test_the_luckiest_of_many_tied_rows_do_not_set_the_answer(estimator):
    model = mlmc.Model(noisy, 1, scenarios=np.c_[np.zeros(2000), np.ones(2000)])
    result = estimator(model, 0.002, 0.1, seed=1, max_work=5e7)
    assert result.converged and abs(result.value) < 4 * result.rmse
