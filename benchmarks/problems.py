"""Problems with known answers, chosen to be awkward in different ways."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainccinv, ndtr

import mlmc_core as mlmc


@dataclass(frozen=True)
class Problem:
    """A model whose loss has the law of `loss(U)`, for a standard normal U."""

    model: mlmc.Model
    loss: Callable[[Any], Any]
    eta: float

    def law(self) -> tuple[Any, Any]:
        """Return losses on a fine grid, and weights in proportion to their probabilities."""
        u = np.linspace(-8, 8, 2_000_001)
        return self.loss(u), np.exp(-(u**2) / 2)

    @functools.cached_property
    def exact(self) -> dict[str, float]:
        """The four answers at the VaR, by sorting the law."""
        losses, weights = self.law()
        order = np.argsort(-losses)
        losses, weights = losses[order], weights[order] / weights.sum()
        var = float(np.interp(self.eta, np.cumsum(weights) - weights / 2, losses))
        excess = float(weights @ np.maximum(losses - var, 0))
        return {
            "loss_probability": self.eta,
            "expected_excess": excess,
            "value_at_risk": var,
            "expected_shortfall": var + excess / self.eta,
        }


def put_price(spot: Any, time: float) -> Any:
    """Black and Scholes's price at strike 95, volatility 0.2 and rate 0.03."""
    width = 0.2 * np.sqrt(time)
    d = (np.log(spot / 95) + 0.03 * time) / width + width / 2
    return 95 * np.exp(-0.03 * time) * ndtr(width - d) - spot * ndtr(-d)


def put_outer(u: Any, p: Any) -> Any:
    return (p.spot * np.exp((p.drift - p.vol**2 / 2) * p.horizon + p.vol * p.horizon**0.5 * u[0]),)


def put_inner(y: Any, z: Any, p: Any) -> Any:
    final = y[0] * np.exp((p.rate - p.vol**2 / 2) * p.left + p.vol * np.sqrt(p.left) * z[0])
    return p.today - np.exp(-p.rate * p.left) * np.maximum(p.strike - final, 0.0)


def put() -> Problem:
    """One long European put, a week ahead."""
    params = {"spot": 100.0, "strike": 95.0, "vol": 0.2, "drift": 0.08, "rate": 0.03}
    params |= {"horizon": 1 / 52, "left": 0.25 - 1 / 52, "today": put_price(100.0, 0.25)}

    def loss(u: Any) -> Any:
        spot = 100 * np.exp(0.06 / 52 + 0.2 * u / np.sqrt(52))
        return params["today"] - put_price(spot, params["left"])

    return Problem(mlmc.Model(put_inner, 1, put_outer, 1, params), loss, 0.01)


def many_dimensions() -> Problem:
    """20 outer and 50 inner dimensions of equal weight, where quasi-random points gain little."""

    def inner(y: Any, z: Any, p: Any) -> Any:
        squares = sum((y[j % 20] + 0.5 * z[j]) ** 2 for j in range(40)) / 40
        return squares + 0.1 * sum(z[j] * z[j - 40] for j in range(40, 50))

    def loss(u: Any) -> Any:
        return gammainccinv(10, ndtr(-u)) / 10 + 0.25

    return Problem(mlmc.Model(inner, 50, outer_dim=20), loss, 0.1)


def skewed() -> Problem:
    """Lognormal inner noise with skewness 11, whose sample variance is usually too small."""

    def inner(y: Any, z: Any, p: Any) -> Any:
        return y[0] + np.exp(1.2 * (0.6 * z[0] + 0.8 * z[1]) - 0.72) - 1

    return Problem(mlmc.Model(inner, 2), lambda u: u, 0.05)


def discontinuous() -> Problem:
    """A digital payoff: 32 inner samples are often all zero."""

    def inner(y: Any, z: Any, p: Any) -> Any:
        return np.where(0.7 * y[0] + 0.6 * z[0] + 0.8 * z[1] > 2, 1.0, 0.0)

    return Problem(mlmc.Model(inner, 2), lambda u: ndtr(0.7 * u - 2), 0.05)


def rare() -> Problem:
    """One scenario in ten thousand."""
    model = mlmc.Model(lambda y, z, p: y[0] + 0.1 * z[0], 1, dtype="float32")
    return Problem(model, lambda u: u, 1e-4)


def pieces() -> Problem:
    """Losses in both tails, and in a narrow spike between them that holds 7% of the probability."""

    def loss(u: Any) -> Any:
        return np.maximum(np.maximum(u - 1.9, -u - 2.1), 1 - 200 * np.abs(u - 0.5))

    model = mlmc.Model(lambda y, z, p: y[0] + z[0], 1, lambda u, p: (loss(u[0]),))
    return Problem(model, loss, 0.05)


PROBLEMS = {
    "model problem": Problem(mlmc.ModelProblem(), mlmc.ModelProblem().loss, 0.025),
    "put": put(),
    "many dimensions": many_dimensions(),
    "skewed noise": skewed(),
    "discontinuous": discontinuous(),
    "rare event": rare(),
    "separate pieces": pieces(),
}
