"""Problems with many outer normals or a rare loss, and traps for a scheme that fits a trend."""

from collections.abc import Callable
from typing import Any

import numpy as np
from problems import Problem
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import mlmc_core as mlmc

HORIZON, RATE = 10 / 252, 0.03


class InManyDimensions(Problem):
    """A problem whose `loss` takes all outer normals, as [dimension, scenario]."""

    def law(self) -> tuple[Any, Any]:
        """Use Sobol points, turned and stretched along the main axis of the worst scenarios."""
        dim = self.model.outer_dim
        u = np.random.default_rng(0).standard_normal((dim, 100_000))
        worst = u[:, np.argsort(self.loss(u))[-2000:]]
        axes = np.linalg.eigh(worst @ worst.T)[1][:, ::-1]
        points, parts = qmc.Sobol(dim, seed=0), []
        for _ in range(64):
            u = ndtri(points.random(2**14).T + 2.0**-31)
            u[0] *= 2.5
            parts.append([self.loss(axes @ u), np.exp(-(u[0] ** 2) * (1 - 2.5**-2) / 2)])
        return tuple(np.hstack(parts))


class InAPlane(Problem):
    """A problem whose `loss` takes two independent normals."""

    def law(self) -> tuple[Any, Any]:
        t, v = 12 * qmc.Sobol(2, seed=0).random(2**22).T - 6
        return self.loss(t, v), np.exp(-(t**2 + v**2) / 2)


def desk(assets: int, hedged: bool = False) -> Problem:
    """A sold put or call on each of some stocks. Hedged in delta, it loses in both directions."""
    rng = np.random.default_rng(0)
    vol, strike = rng.uniform(0.15, 0.4, assets), rng.uniform(90, 110, assets)
    maturity, sign = rng.uniform(0.25, 1, assets), rng.choice([-1.0, 1.0], assets, p=[0.75, 0.25])
    left, root = maturity - HORIZON, np.linalg.cholesky(0.3 + 0.7 * np.eye(assets))

    def price(spot: Any, time: Any) -> Any:
        width, bond = vol * np.sqrt(time), strike * np.exp(-RATE * time)
        d = np.log(spot / bond) / width + width / 2
        return sign * (spot * ndtr(sign * d) - bond * ndtr(sign * (d - width)))

    today = price(100, maturity)
    delta = hedged * (price(100.01, maturity) - today) / 0.01

    def outer(u: Any, p: Any) -> Any:
        shocks = (root @ u).T
        return tuple((100 * np.exp((0.05 - vol**2 / 2) * HORIZON + vol * HORIZON**0.5 * shocks)).T)

    def inner(y: Any, z: Any, p: Any) -> Any:
        total = 0.0
        for i, (s, t) in enumerate(zip(vol, left, strict=True)):
            final = y[i] * np.exp((RATE - s**2 / 2) * t + s * t**0.5 * z[i])
            paid = np.exp(-RATE * t) * np.maximum(sign[i] * (final - strike[i]), 0.0)
            total = total + paid - today[i] - delta[i] * (y[i] - 100)
        return total

    def loss(u: Any) -> Any:
        spot = np.array(outer(u, None)).T
        return (price(spot, left) - today - delta * (spot - 100)).sum(axis=1)

    return InManyDimensions(mlmc.Model(inner, assets, outer, assets), loss, 0.01)


def geometric_asian(steps: int, vol: float = 0.3) -> Problem:
    """A sold call at the money, on the geometric mean over the year after the horizon."""
    drift = (RATE - vol**2 / 2) / steps

    def inner(y: Any, z: Any, p: Any) -> Any:
        x, total = np.log(100) + vol * HORIZON**0.5 * y[0], 0.0
        for i in range(steps):
            x = x + drift + vol / steps**0.5 * z[i]
            total = total + x
        return np.maximum(np.exp(total / steps) - 100, 0.0)

    def loss(u: Any) -> Any:
        mean = vol * HORIZON**0.5 * u + drift * (steps + 1) / 2
        width = vol * np.sqrt((steps + 1) * (2 * steps + 1) / 6) / steps
        return 100 * (np.exp(mean + width**2 / 2) * ndtr(mean / width + width) - ndtr(mean / width))

    return Problem(mlmc.Model(inner, steps), loss, 0.01)


def noisy(y: Any, z: Any, p: Any) -> Any:
    return y[0] + 2 * z[0]


def diagonal(dim: int, eta: float, inner: Callable[..., Any] = noisy, noise: int = 1) -> Problem:
    """A standard normal loss that is spread evenly over its outer normals."""
    model = mlmc.Model(inner, noise, lambda u, p: (sum(u) / dim**0.5,), dim)
    return Problem(model, lambda u: u, eta)


def two_factors(loss: Callable[[Any, Any], Any], eta: float) -> Problem:
    """A loss of a trend t, spread over ten normals, and of a v that is independent of it."""

    def outer(u: Any, p: Any) -> Any:
        return (loss(sum(u) / 10**0.5, (u[3] - u[8]) / 2**0.5),)

    return InAPlane(mlmc.Model(noisy, 1, outer, 10), loss, eta)


def second_tail(share: float, eta: float) -> Problem:
    """A `share` of the tail lies where the trend sees nothing."""
    edge, level = -ndtri(share * eta), -ndtri(eta)
    return two_factors(lambda t, v: np.maximum(t, level + 4 * (v - edge)), eta)


def student_noise(y: Any, z: Any, p: Any) -> Any:
    return y[0] + z[0] / np.sqrt((z[1] ** 2 + z[2] ** 2 + z[3] ** 2) / 3)


def last_normals() -> Problem:
    """Only the last of 50 outer normals and of 12 inner ones matter."""
    model = mlmc.Model(lambda y, z, p: 0.6 * y[48] + 0.8 * y[49] + 2 * z[11], 12, outer_dim=50)
    return Problem(model, lambda u: u, 0.01)


HARD = {
    "desk(20)": desk(20),
    "desk(100)": desk(100),
    "geometric_asian(50)": geometric_asian(50),
    "desk(20, hedged)": desk(20, hedged=True),
    "diagonal(10)": diagonal(10, 1e-4),
}
TRAPS = {
    "second tail of 30%": second_tail(0.3, 0.01),
    "second tail of 8%": second_tail(0.08, 0.002),
    "jump": two_factors(lambda t, v: t + 3 * (v > 2.6), 0.01),
    "heavy-tailed noise": diagonal(10, 0.01, student_noise, 4),
    "last normals": last_normals(),
    "500 normals": diagonal(500, 0.01),
}
