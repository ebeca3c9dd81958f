"""Families of models in continuous time, each drawn at random with its exact answers.

A family takes a generator. It returns the arguments of `mlmc.PathModel`, and `loss_at(q)`: the
loss that is passed with probability q.
"""

import numpy as np
from families import between
from scipy import stats
from scipy.special import ndtr, ndtri

import mlmc_core as mlmc


def bachelier(mean, sd):
    return mean * ndtr(mean / sd) + sd * stats.norm.pdf(mean / sd)


def vanilla(rng):
    """A sold put or call, by Euler's or Milstein's scheme."""
    vol, rate, sign = rng.uniform(0.15, 0.5), rng.uniform(0, 0.05), float(rng.choice([-1, 1]))
    horizon, left = float(rng.choice([1 / 52, 1 / 12, 0.25, 1])), between(rng, 0.25, 5)
    strike, milstein = 100 + sign * rng.uniform(-5, 25), float(rng.choice([0, 1]))

    def step(x, t, dt, dw, p):
        return (x[0] * (1 + rate * dt + vol * dw[0] + milstein * vol**2 / 2 * (dw[0] ** 2 - dt)),)

    def loss_at(q):
        forward = 100 * np.exp(
            rate * (horizon + left) - vol**2 * horizon / 2 - sign * vol * horizon**0.5 * ndtri(q)
        )
        d = np.log(forward / strike) / (vol * left**0.5) + vol * left**0.5 / 2
        return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - vol * left**0.5)))

    def loss(y, x, p):
        return np.maximum(sign * (x[0] - strike), 0.0)

    return dict(
        step=step, loss=loss, start=(100.0,), horizon=horizon, maturity=horizon + left
    ), loss_at


def average(rng):
    """A call on the mean of a price after the horizon."""
    vol, horizon, left, strike = (
        rng.uniform(5, 30),
        between(rng, 0.05, 1),
        between(rng, 0.25, 3),
        rng.uniform(95, 125),
    )
    return dict(
        step=lambda x, t, dt, dw, p: (x[0] + vol * dw[0], x[1] + x[0] * dt),
        loss=lambda y, x, p: np.maximum((x[1] - y[1]) / left - strike, 0.0),
        start=(100.0, 0.0),
        horizon=horizon,
        maturity=horizon + left,
    ), lambda q: bachelier(100 - vol * horizon**0.5 * ndtri(q) - strike, vol * (left / 3) ** 0.5)


def vasicek(rng):
    a, mean, vol, first = (
        between(rng, 0.05, 1),
        rng.uniform(0.01, 0.05),
        rng.uniform(0.005, 0.015),
        rng.uniform(0, 0.04),
    )

    def rate_at(q):
        return (
            mean
            + (first - mean) * np.exp(-a)
            + vol * np.sqrt(-np.expm1(-2 * a) / (2 * a)) * ndtri(q)
        )

    def bond(r, left):
        b = -np.expm1(-a * left) / a
        return np.exp((mean - vol**2 / (2 * a**2)) * (b - left) - vol**2 * b**2 / (4 * a) - b * r)

    return first, lambda r, dt, dw: r + a * (mean - r) * dt + vol * dw, rate_at, bond


def long_liability(rng):
    """100, due in 10 to 40 years, under Vasicek's rate."""
    first, move, rate_at, bond = vasicek(rng)
    left = float(rng.integers(10, 41))
    return dict(
        step=lambda x, t, dt, dw, p: (move(x[0], dt, dw[0]), x[1] + x[0] * dt),
        loss=lambda y, x, p: 100 * np.exp(y[1] - x[1]),
        start=(first, 0.0),
        horizon=1.0,
        maturity=1 + left,
    ), lambda q: 100 * bond(rate_at(q), left)


def annuity(rng):
    """10 a year, paid by the step that passes the date."""
    first, move, rate_at, bond = vasicek(rng)
    years = int(rng.integers(3, 31))

    def step(x, t, dt, dw, p):
        due = np.floor(t + dt + 1e-9) - np.floor(t + 1e-9)
        return move(x[0], dt, dw[0]), x[1] + x[0] * dt, x[2] + 10 * due * np.exp(-x[1] - x[0] * dt)

    return dict(
        step=step,
        loss=lambda y, x, p: (x[2] - y[2]) * np.exp(y[1]),
        start=(first, 0.0, 0.0),
        horizon=1.0,
        maturity=1.0 + years,
    ), lambda q: 10 * sum(bond(rate_at(q), k) for k in range(1, years + 1))


def intensity(rng):
    """A default, at an intensity of Cox, Ingersoll and Ross. It may touch zero."""
    a, mean, vol, left = (
        between(rng, 0.2, 1),
        between(rng, 0.01, 0.05),
        rng.uniform(0.05, 0.25),
        between(rng, 1, 10),
    )

    def step(x, t, dt, dw, p):
        h = np.maximum(x[0], 0.0)
        return x[0] + a * (mean - h) * dt + vol * np.sqrt(h) * dw[0], x[1] + h * dt

    def loss_at(q):
        c, g = vol**2 * -np.expm1(-a) / (4 * a), np.sqrt(a**2 + 2 * vol**2)
        h = c * stats.ncx2.isf(q, 4 * a * mean / vol**2, mean * np.exp(-a) / c)
        below = (g + a) * np.expm1(g * left) + 2 * g
        front = (2 * g * np.exp((a + g) * left / 2) / below) ** (2 * a * mean / vol**2)
        return 100 * (1 - front * np.exp(-2 * np.expm1(g * left) / below * h))

    def loss(y, x, p):
        return 100 * (1 - np.exp(y[1] - x[1]))

    return dict(step=step, loss=loss, start=(mean, 0.0), horizon=1.0, maturity=1 + left), loss_at


def term_structure(rng):
    """A volatility that changes on given dates, as a calibration leaves it."""
    horizon, left = 0.25, between(rng, 0.5, 3)
    dates = np.concatenate([[0], np.sort(rng.uniform(0, horizon + left, 3)), [horizon + left]])
    vols, strike = rng.uniform(8, 35, 4), rng.uniform(100, 130)

    def variance(a, b):
        return float(np.sum(vols**2 * np.diff(np.clip(dates, a, b))))

    return dict(
        step=lambda x, t, dt, dw, p: (
            x[0] + vols[np.searchsorted(dates[1:-1], t, "right")] * dw[0],
        ),
        loss=lambda y, x, p: np.maximum(x[0] - strike, 0.0),
        start=(100.0,),
        horizon=horizon,
        maturity=horizon + left,
    ), lambda q: bachelier(
        100 - variance(0, horizon) ** 0.5 * ndtri(q) - strike,
        variance(horizon, horizon + left) ** 0.5,
    )


def watched(rng, payoff, bridge):
    """A payoff on the highest price after the horizon: seen at the steps, or between them too."""
    vol, horizon, left = rng.uniform(10, 30), between(rng, 0.05, 0.5), between(rng, 0.5, 2)
    width = vol * left**0.5
    level = 100 + 3.5 * vol * horizon**0.5 + rng.uniform(0, 0.5) * width

    def step(x, t, dt, dw, p):
        price = x[0] + vol * dw[0]
        if not bridge:
            return price, np.maximum(x[1], price), x[2]
        if payoff == "maximum":
            reach = np.sqrt(dw[0] ** 2 - 2 * dt * np.log(ndtr(dw[1] / dt**0.5)))
            return price, np.maximum(x[1], (x[0] + price + vol * reach) / 2), x[2]
        room = np.maximum(level - x[0], 0) * np.maximum(level - price, 0)
        return price, x[1], x[2] * (1 - np.exp(-2 * room / (vol**2 * dt)))

    def loss(y, x, p):
        touched = 1 - x[2] * (x[1] < level)
        return np.maximum(x[1] - level, 0.0) if payoff == "maximum" else 100 * touched

    def loss_at(q):
        gap = level - 100 + vol * horizon**0.5 * ndtri(q)
        if payoff == "maximum":
            return 2 * bachelier(-np.maximum(gap, 0), width) + np.maximum(-gap, 0)
        return 200 * ndtr(-np.maximum(gap, 0) / width)

    def outer_step(x, t, dt, dw, p):
        return x[0] + vol * dw[0], x[0] + vol * dw[0], 1.0

    motions = 1 + (bridge and payoff == "maximum")
    times = dict(horizon=horizon, maturity=horizon + left, noise_dim=motions)
    return dict(step=step, loss=loss, start=(100, 100, 1), outer_step=outer_step, **times), loss_at


def barrier(rng):
    return watched(rng, "barrier", bridge=False)


def bridged_barrier(rng):
    return watched(rng, "barrier", bridge=True)


def lookback(rng):
    return watched(rng, "maximum", bridge=False)


def bridged_lookback(rng):
    return watched(rng, "maximum", bridge=True)


def fixings(rng):
    """A call on the mean of 4 to 60 prices, fixed at random dates that the model lists."""
    vol, horizon, left = rng.uniform(5, 30), between(rng, 0.05, 1), between(rng, 0.5, 5)
    after, strike = left * rng.uniform(0.01, 1, rng.integers(4, 61)), rng.uniform(95, 125)
    dates, width = horizon + after, vol * np.minimum.outer(after, after).mean() ** 0.5

    def step(x, t, dt, dw, p):
        price = x[0] + vol * dw[0]
        return price, x[1] + price * np.mean(t + dt == dates)

    def loss(y, x, p):
        return np.maximum(x[1] - strike, 0.0)

    def loss_at(q):
        return bachelier(100 - vol * horizon**0.5 * ndtri(q) - strike, width)

    times = dict(horizon=horizon, maturity=horizon + left, dates=dates)
    return dict(step=step, loss=loss, start=(100.0, 0.0), **times), loss_at


def announcement(rng):
    """A call of up to 30 years. A part of its variance comes on one day, which is not listed."""
    vol, horizon, left = rng.uniform(5, 20), between(rng, 0.05, 1), between(rng, 0.5, 29)
    day, strike = horizon + rng.uniform(0, left - 0.01), rng.uniform(100, 130)
    jump = rng.uniform(0.3, 1) * vol * left**0.5

    def step(x, t, dt, dw, p):
        return (
            x[0] + np.sqrt(vol**2 + (365 * jump**2 if day <= t < day + 1 / 365 else 0)) * dw[0],
        )

    def loss(y, x, p):
        return np.maximum(x[0] - strike, 0.0)

    def loss_at(q):
        width = np.sqrt(vol**2 * left + jump**2)
        return bachelier(100 - vol * horizon**0.5 * ndtri(q) - strike, width)

    times = dict(horizon=horizon, maturity=horizon + left)
    return dict(step=step, loss=loss, start=(100.0,), **times), loss_at


FAMILIES = {
    "ordinary": (vanilla, average, long_liability, annuity, intensity, term_structure),
    "contracts": (barrier, bridged_barrier, lookback, bridged_lookback, fixings, announcement),
}


def case(seed, families):
    """Return a name, an estimator, its first three arguments and the exact answer."""
    rng, family = np.random.default_rng(seed), families[seed % len(families)]
    arguments, loss_at = family(rng)
    eta, share = float(rng.choice([0.05, 0.025, 0.01, 0.005])), between(rng, 0.015, 0.05)
    s = (np.arange(4000) + 0.5) / 4000
    var = float(loss_at(eta))
    excess = eta * float(np.mean((loss_at(eta * s**2) - var) * 2 * s))
    estimator, at, exact, scale = [
        (mlmc.loss_probability, var, eta, 2 * eta),
        (mlmc.expected_excess, var, excess, 2 * excess),
        (mlmc.value_at_risk, eta, var, 2 * excess / eta),
        (mlmc.expected_shortfall, eta, var + excess / eta, 2 * excess / eta),
    ][seed // len(families) % 4]
    return family.__name__, estimator, (mlmc.PathModel(**arguments), at, share * scale), exact
