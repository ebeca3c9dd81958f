"""Dates that are given lie on every grid, and those that are not given are found."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from path_families import announcement, bachelier, case
from scipy.special import ndtri

import mlmc_core as mlmc
from mlmc_core._engine import INNER, Equation
from mlmc_core._engine.paths.grid import grid

QUIET = {"seed": 1, "workers": 1}
DAY = 1 / 365

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def paying(amount, maturity=30, **options):
    """A standard normal at the horizon, plus `amount(t, dt)` on each step."""

    def step(x, t, dt, dw, p):
        return (x[0] + amount(t, dt) + 0.01 * dw[0],)

    def outer_step(x, t, dt, dw, p):
        return (x[0] + dw[0],)

    return mlmc.PathModel(step, lambda y, x, p: x[0], 0, 1, maturity, 1, outer_step, **options)


def found(model):
    return Equation(model).dates[INNER][1:-1]


def paid(amount, **options):
    """Return what the coarsest and the finest grid of the first survey pay in all."""
    dates = Equation(paying(amount, **options)).dates[INNER]
    grids = grid(dates, 2).tolist(), grid(dates, 32).tolist()
    return [sum(amount(a, b - a) for a, b in itertools.pairwise(x)) for x in grids]


@settings(deadline=None)
@given(st.lists(st.floats(0, 50), min_size=2, max_size=9, unique=True), st.integers(1, 5))
def test_a_step_ends_at_each_date_exactly(dates, halvings):
    dates = np.sort(dates)
    times, coarser = grid(dates, 2 << halvings), grid(dates, 1 << halvings)
    assert set(dates[1:]) <= set(times[:-1] + np.diff(times)) and (np.diff(times) > 0).all()
    assert set(dates) <= set(coarser) <= set(times)
    assert np.diff(times).max() <= np.ptp(dates) / (2 << halvings) + 1e-13


def test_dates_may_be_unsorted_repeated_or_at_the_ends():
    model = paying(lambda t, dt: 0, dates=np.array([30, 2.5, 1, 0.5, 2.5, 0, 30 + 4e-15]))
    assert [x.tolist() for x in Equation(model).dates] == [[0, 0.5, 1], [1, 2.5, 30]]


@pytest.mark.parametrize(
    ("dates", "error", "words"),
    [
        ([31], ValueError, "from 0 to the maturity, 30, but one is 31"),
        (-0.1, ValueError, "but one is -0.1"),
        ([np.nan], ValueError, "dates must be finite"),
        (["2027-01-01"], TypeError, "dates must be a number"),
    ],
)
def test_a_bad_date_is_named(dates, error, words):
    with pytest.raises(error, match=words):
        paying(lambda t, dt: 0, dates=dates)


def test_360_monthly_dates():
    months = 1 + np.arange(1, 361) / 12
    model = paying(lambda t, dt: np.any(t + dt == months) / 360, 31, dates=months)
    result = mlmc.value_at_risk(model, 0.2, tol=0.1, **QUIET)
    assert abs(result.value - (1 + ndtri(0.8))) < 4 * result.rmse
    assert result.time_steps.inner == 360


@settings(max_examples=15, deadline=None)
@given(st.floats(1.01, 29.9), st.integers(0, 6))
def test_an_event_of_a_day_or_an_instant_is_paid_once_on_every_grid(day, way):
    amount = [
        lambda t, dt: dt / DAY if day <= t < day + DAY else 0.0,
        lambda t, dt: np.where(abs(t - day) < DAY / 2, dt / DAY, 0),
        lambda t, dt: 1.0 * (t == day),
        lambda t, dt: 1.0 * (t + dt == day),
        lambda t, dt: 1.0 * (t < day <= t + dt),
        lambda t, dt: 1.0 * (abs(t + dt - day) < 1e-9),
        lambda t, dt: np.array([0, dt / DAY, 0])[np.searchsorted([day, day + DAY], t, "right")],
    ][way]
    if way < 6:
        assert paid(amount) == pytest.approx([1, 1])
    else:
        assert found(paying(amount)) == pytest.approx([day, day + DAY])


@pytest.mark.parametrize(
    "amount",
    [
        lambda t, dt: [0, dt / DAY][int(t / DAY) == 5000],
        lambda t, dt: {7.25: 1.0}.get(t, 0.0),
        lambda t, dt: {7.25: 1.0}.get(t + dt, 0.0),
    ],
    ids=["day", "start", "end"],
)
def test_so_is_one_in_a_step_that_needs_a_plain_number(amount):
    assert paid(amount) == pytest.approx([1, 1])


def test_an_event_that_only_some_paths_meet_is_found():
    def step(x, t, dt, dw, p):
        return x[0] + dw[0], np.where((x[0] < -40) & (t >= 7.3) & (t < 7.3 + DAY), 1, x[1])

    assert found(mlmc.PathModel(step, lambda y, x, p: x[1], (0, 0), 1, 30))[0] == 7.3


@pytest.mark.parametrize(
    "rate",
    [
        lambda t: 1 + np.sin(2 * np.pi * t),
        lambda t: np.exp(-0.1 * t),
        lambda t: np.interp(t, np.linspace(0, 3, 700), np.sqrt(np.linspace(1, 2, 700))),
    ],
)
def test_a_smooth_dependence_on_time_costs_nothing(rate):
    assert not len(found(paying(lambda t, dt: rate(t) * dt, 3)))


def test_a_narrow_peak_and_a_season_that_the_grids_would_alias_are_resolved():
    def peak(t, dt):
        return np.exp(-(((t - 12.34) / DAY) ** 2) / 2) / (DAY * (2 * np.pi) ** 0.5) * dt

    assert paid(peak)[1] == pytest.approx(1, abs=0.1)
    assert paid(lambda t, dt: np.cos(2 * np.pi * t) * dt, maturity=33)[1] == pytest.approx(
        0, abs=0.1
    )


def test_daily_payments_need_no_dates_if_each_step_counts_its_own():
    assert not len(found(paying(lambda t, dt: np.floor(365 * (t + dt)) - np.floor(365 * t), 10)))


@pytest.mark.parametrize("dates", [(), (1.5, 2)])
def test_a_payment_by_a_step_that_would_begin_at_maturity_is_not_lost_in_silence(dates):
    with pytest.warns(mlmc.AccuracyWarning, match=r"t = 2, but that is the maturity.*t \+ dt"):
        found(paying(lambda t, dt: 10.0 * (t in (1.5, 2)), 2, dates=dates))
    found(paying(lambda t, dt: 10.0 * (t + dt in (1.5, 2)), 2, dates=dates))
    found(paying(lambda t, dt: 10.0 * (t in (1.5, 2) and t < 2), 2, dates=dates))


def test_too_many_instants_are_refused():
    model = paying(lambda t, dt: 1.0 * (abs(365 * t - np.rint(365 * t)) < 1e-7), 10.001)
    with pytest.raises(mlmc.ModelError, match=r"at t = 1\.00.*dates="):
        found(model)


def test_the_day_of_an_announcement():
    def step(x, t, dt, dw, p):
        vol = np.sqrt(15**2 + 252 * 10**2) if 0.7 <= t < 0.7 + 1 / 252 else 15.0
        return (x[0] + vol * dw[0],)

    model = mlmc.PathModel(step, lambda y, x, p: np.maximum(x[0] - 115, 0.0), (100.0,), 0.1, 1.1)
    exact = bachelier(100 - 15 * 0.1**0.5 * ndtri(0.01) - 115, np.hypot(15, 10))
    result = mlmc.value_at_risk(model, 0.01, tol=0.1, **QUIET)
    assert abs(result.value - exact) < 4 * result.rmse


@pytest.mark.parametrize("seed", range(2, 4))
def test_random_announcements(seed):
    _, estimator, (model, at, tol), exact = case(seed, [announcement])
    result = estimator(model, at, 2 * tol, **QUIET)
    assert abs(result.value - exact) < 4 * result.rmse


def test_a_pickle_from_before_dates_still_runs():
    model = mlmc.PathModel(max, min, 0, 1, 2)
    state = {k: v for k, v in vars(model).items() if k not in ("dates", "_params")}
    vars(model).clear()
    vars(model).update(state, _plain=mlmc.Model(max, 1, params={"vol": 0.2}))
    model = pickle.loads(pickle.dumps(model))
    assert (model.dates, dict(model.params)) == ((), {"vol": 0.2})
