"""Problems in continuous time whose VaR and CVaR are known.

Each function returns a `PathModel`, and a function of eta that gives the two exact values.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import mlmc_core as mlmc

Exact = Callable[[float], tuple[float, float]]
Problem = tuple[mlmc.PathModel, Exact]


def risk_of(loss_at: Callable[[Any], Any]) -> Exact:
    """Integrate `loss_at(q)`, the loss that is passed with probability q."""

    def exact(eta: float) -> tuple[float, float]:
        s = (np.arange(20_000) + 0.5) / 20_000
        return float(loss_at(eta)), float(np.mean(loss_at(eta * s**2) * 2 * s))

    return exact


def sold_put(
    strike: float = 90.0,
    rate: float = 0.03,
    growth: float = 0.07,
    vol: float = 0.4,
    horizon: float = 0.25,
    maturity: float = 2.0,
    flat: float = 0.0,
) -> Problem:
    """Euler's scheme for a stock: weak order 1. Given `flat`, the put pays that sum or nothing."""
    left = maturity - horizon
    discount, width = np.exp(-rate * left), vol * left**0.5

    def loss(y: Any, x: Any, p: Any) -> Any:
        return discount * (flat * (x[0] < strike) if flat else np.maximum(strike - x[0], 0.0))

    def loss_at(q: Any) -> Any:
        spot = 100 * np.exp((growth - vol**2 / 2) * horizon + vol * horizon**0.5 * ndtri(q))
        d = np.log(discount * strike / spot) / width + width / 2
        return discount * (flat or strike) * ndtr(d) - (0 if flat else spot * ndtr(d - width))

    def euler(drift: float) -> Any:
        return lambda x, t, dt, dw, p: (x[0] * (1 + drift * dt + vol * dw[0]),)

    model = mlmc.PathModel(euler(rate), loss, (100.0,), horizon, maturity, outer_step=euler(growth))
    return model, risk_of(loss_at)


def digital() -> Problem:
    """A jump in the loss: weak order 1, but the samples converge at the strong order 1/4."""
    return sold_put(strike=70.0, vol=0.6, horizon=0.5, maturity=1.5, flat=100.0)


def bond(
    rate: float = 0.03,
    speed: float = 0.5,
    mean: float = 0.05,
    vol: float = 0.15,
    horizon: float = 1.0,
    maturity: float = 10.0,
) -> Problem:
    """A liability of 100 under Cox, Ingersoll and Ross's rate. Its corrections change sign."""

    def step(x: Any, t: float, dt: float, dw: Any, p: Any) -> Any:
        r = np.maximum(x[0], 0.0)
        return x[0] + speed * (mean - r) * dt + vol * np.sqrt(r) * dw[0], x[1] + r * dt

    def loss(y: Any, x: Any, p: Any) -> Any:
        return 100 * np.exp(y[1] - x[1])

    def loss_at(q: Any) -> Any:
        c = vol**2 * -np.expm1(-speed * horizon) / (4 * speed)
        r = c * stats.ncx2.ppf(q, 4 * speed * mean / vol**2, rate * np.exp(-speed * horizon) / c)
        g, left = np.sqrt(speed**2 + 2 * vol**2), maturity - horizon
        below = (g + speed) * np.expm1(g * left) + 2 * g
        a = (2 * g * np.exp((speed + g) * left / 2) / below) ** (2 * speed * mean / vol**2)
        return 100 * a * np.exp(-2 * np.expm1(g * left) / below * r)

    return mlmc.PathModel(step, loss, (rate, 0.0), horizon, maturity), risk_of(loss_at)


def one_touch(barrier: float = 2.0, horizon: float = 0.1, maturity: float = 1.1) -> Problem:
    """Pays 100 if a Brownian motion reaches a barrier after the horizon: weak order 1/2."""
    model = mlmc.PathModel(
        lambda x, t, dt, dw, p: (x[0] + dw[0], np.maximum(x[1], x[0] + dw[0])),
        lambda y, x, p: 100.0 * (x[1] >= barrier),
        (0.0, 0.0),
        horizon,
        maturity,
        outer_step=lambda x, t, dt, dw, p: (x[0] + dw[0], x[0] + dw[0]),
    )
    width = (maturity - horizon) ** 0.5
    return model, risk_of(lambda q: 200 * ndtr(-(barrier + horizon**0.5 * ndtri(q)) / width))


def stiff_peak(speed: float = 20.0) -> Problem:
    """A running maximum up to the horizon, of weak order 1/2; then a process that is stiff.

    Euler's scheme blows up on it with fewer than speed / 2 steps. Its variance tends to 1.
    """

    def climb(x: Any, t: float, dt: float, dw: Any, p: Any) -> Any:
        return x[0] + dw[0], np.maximum(x[1], x[0] + dw[0])

    def revert(x: Any, t: float, dt: float, dw: Any, p: Any) -> Any:
        return x[0] * (1 - speed * dt) + (2 * speed) ** 0.5 * dw[0], x[1]

    def loss(y: Any, x: Any, p: Any) -> Any:
        return y[1] + x[0] ** 2 / 2

    model = mlmc.PathModel(revert, loss, (0.0, 0.0), 1.0, 2.0, outer_step=climb)
    return model, risk_of(lambda q: 0.5 - ndtri(q / 2))


def heston(
    strike: float = 95.0,
    speed: float = 2.0,
    mean: float = 0.06,
    vol: float = 0.3,
    rho: float = -0.7,
    horizon: float = 0.25,
    maturity: float = 1.25,
) -> Problem:
    """A sold put under Heston's stochastic variance: two correlated factors, and no interest."""

    def step(x: Any, t: float, dt: float, dw: Any, p: Any) -> Any:
        v = np.maximum(x[1], 0.0)
        root, other = np.sqrt(v), rho * dw[0] + (1 - rho**2) ** 0.5 * dw[1]
        return x[0] - v * dt / 2 + root * dw[0], x[1] + speed * (mean - v) * dt + vol * root * other

    def loss(y: Any, x: Any, p: Any) -> Any:
        return np.maximum(strike - 100 * np.exp(x[0]), 0.0)

    def transform(u: Any, w: Any, v: Any, time: float) -> Any:
        """Return E[exp(iu (change in log price) + iw (variance))], from the Riccati equations."""
        b = speed - 1j * rho * vol * u
        d = np.sqrt(b * b + vol**2 * (u * u + 1j * u))
        low, high = (b - d) / vol**2, (b + d) / vol**2
        g = (low - 1j * w) / (high - 1j * w)
        fade = g * np.exp(-d * time)
        level = speed * mean * (low * time - 2 / vol**2 * np.log((1 - fade) / (1 - g)))
        return np.exp(level + (low - high * fade) / (1 - fade) * v)

    def exact(eta: float) -> tuple[float, float]:
        # The joint density at the horizon, by Fourier series; the put, by Lewis's integral.
        x, v = np.linspace(-1.5, 1, 2500, endpoint=False), np.linspace(0, 0.5, 250, endpoint=False)
        u, w = np.arange(-80, 81) * 2 * np.pi / 2.5, np.arange(-120, 121) * 2 * np.pi / 0.5
        joint = transform(u[:, None], w, mean, horizon)
        mass = (np.exp(-1j * np.outer(x, u)) @ joint @ np.exp(-1j * np.outer(w, v))).real
        mass /= mass.sum()
        k, moneyness = np.arange(0.05, 100, 0.1), x + np.log(100 / strike)
        terms = transform(k[:, None] - 0.5j, 0, v, maturity - horizon) / (k[:, None] ** 2 + 0.25)
        integral = (np.exp(1j * np.outer(moneyness, k)) @ terms).real * 0.1 / np.pi
        put = strike * (1 - np.exp(moneyness / 2)[:, None] * integral)
        cell = np.abs(np.gradient(put, axis=0)) + 1e-12

        def tail(loss: Any) -> float:
            return np.sum(mass * np.clip((put - loss) / cell + 0.5, 0, 1))

        var = optimize.brentq(lambda loss: tail(loss) - eta, 1, 90)
        return var, var + np.sum(mass * np.maximum(put - var, 0)) / eta

    return mlmc.PathModel(step, loss, (0.0, mean), horizon, maturity, noise_dim=2), exact


PROBLEMS = {f.__name__: f for f in (sold_put, bond, one_touch, heston, digital, stiff_peak)}
