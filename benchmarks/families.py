"""Families of ordinary risk models, each drawn at random with its exact loss.

A family takes a generator. It returns `inner(t, z, p)`, its number of normals, its parameters, and
the exact loss as a function of the market factor t, a standard normal.
"""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtr, ndtri

Family = tuple[Any, int, dict[str, float], Any]


def between(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def one_loan(rng: Generator) -> Family:
    """Vasicek's model: a default or none."""
    c, rho = ndtri(between(rng, 0.001, 0.1)), rng.uniform(0.04, 0.3)
    a, b = rho**0.5, (1 - rho) ** 0.5

    def inner(t: Any, z: Any, p: Any) -> Any:
        return 1.0 * (p.b * z[0] - p.a * t < p.c)

    return inner, 1, {"c": c, "a": a, "b": b}, lambda t: ndtr((c + a * t) / b)


def few_loans(rng: Generator) -> Family:
    _, _, params, loss = one_loan(rng)
    n = int(rng.choice([2, 4, 12]))

    def inner(t: Any, z: Any, p: Any) -> Any:
        return sum(1.0 * (p.b * z[i] - p.a * t < p.c) for i in range(n))

    return inner, n, params, lambda t: n * loss(t)


def digital(rng: Generator) -> Family:
    k, a = rng.uniform(-0.5, 2.5), between(rng, 0.15, 0.8)

    def inner(t: Any, z: Any, p: Any) -> Any:
        return np.where(p.a * t + z[0] > p.k, 100.0, 0.0)

    return inner, 1, {"k": k, "a": a}, lambda t: 100 * ndtr(a * t - k)


def sold_put(rng: Generator) -> Family:
    k, a, v = rng.uniform(70, 110), rng.uniform(0.03, 0.1), rng.uniform(0.1, 0.3)

    def inner(t: Any, z: Any, p: Any) -> Any:
        return np.maximum(p.k - 100 * np.exp(p.v * z[0] - p.v**2 / 2 - p.a * t), 0.0)

    def loss(t: Any) -> Any:
        d = (np.log(100 / k) - a * t) / v + v / 2
        return k * ndtr(v - d) - 100 * np.exp(-a * t) * ndtr(-d)

    return inner, 1, {"k": k, "a": a, "v": v}, loss


def catastrophe(rng: Generator) -> Family:
    """A rare inner event that adds 0.1 to 1 to every scenario's loss."""
    chance, mean = between(rng, 5e-4, 0.03), rng.uniform(0.1, 1)

    def inner(t: Any, z: Any, p: Any) -> Any:
        return t + 0.5 * z[0] + p.size * (z[1] > p.k)

    return inner, 2, {"k": -ndtri(chance), "size": mean / chance}, lambda t: t + mean


def skewed_noise(rng: Generator) -> Family:
    a, v = rng.uniform(0.2, 0.6), rng.uniform(0.3, 1.8)

    def inner(t: Any, z: Any, p: Any) -> Any:
        return np.exp(p.a * t + p.v * z[0] - p.v**2 / 2)

    return inner, 1, {"a": a, "v": v}, lambda t: np.exp(a * t)


def heavy_tail(rng: Generator) -> Family:
    """A lognormal loss, as in operational risk."""
    a = rng.uniform(0.8, 2.2)
    return lambda t, z, p: np.exp(p.a * t) * (1 + z[0]), 1, {"a": a}, lambda t: np.exp(a * t)


def normal_noise(rng: Generator) -> Family:
    s, n = between(rng, 0.3, 8), int(rng.choice([1, 12]))
    return lambda t, z, p: t + p.s * z.sum(axis=0) / n**0.5, n, {"s": s}, lambda t: t


def oblique_loan(rng: Generator) -> Family:
    """A default that many normals decide, so that Sobol points do not even out the count."""
    _, _, params, loss = one_loan(rng)
    n = int(rng.choice([2, 5, 12]))

    def inner(t: Any, z: Any, p: Any) -> Any:
        return 1.0 * (p.b * z.sum(axis=0) / n**0.5 - p.a * t < p.c)

    return inner, n, params, loss


def recovery(rng: Generator) -> Family:
    """A default of random size."""
    _, _, params, loss = one_loan(rng)

    def inner(t: Any, z: Any, p: Any) -> Any:
        return (p.b * z[0] - p.a * t < p.c) * np.exp(p.v * z[1] - p.v**2 / 2)

    return inner, 2, {**params, "v": rng.uniform(0.1, 0.8)}, loss


def staircase(rng: Generator) -> Family:
    """Whole units of loss: many small jumps."""
    a, s = between(rng, 0.1, 1), between(rng, 0.3, 2)

    def loss(t: Any) -> Any:  # The Fourier series of the sawtooth, damped by the noise.
        k = np.pi * np.arange(1, 5)[:, None]
        return a * t - 0.5 + (np.sin(2 * k * a * t) * np.exp(-2 * (k * s) ** 2) / k).sum(axis=0)

    return lambda t, z, p: np.floor(p.a * t + p.s * z[0]), 1, {"a": a, "s": s}, loss


def windfall(rng: Generator) -> Family:
    """A rare gain, which two normals decide."""
    chance, mean = between(rng, 1e-3, 0.05), rng.uniform(0.1, 1)

    def inner(t: Any, z: Any, p: Any) -> Any:
        return t + 0.3 * z[2] - p.size * (0.6 * z[0] + 0.8 * z[1] > p.k)

    return inner, 3, {"k": -ndtri(chance), "size": mean / chance}, lambda t: t - mean


def left_skew(rng: Generator) -> Family:
    def inner(t: Any, z: Any, p: Any) -> Any:
        return t + p.s * (1 - np.exp(p.v * z[0] - p.v**2 / 2))

    return inner, 1, {"s": between(rng, 0.3, 3), "v": rng.uniform(0.3, 1.6)}, lambda t: t


def layer(rng: Generator) -> Family:
    """Insurance with a deductible and a limit: an atom on each side of the threshold."""
    low, high = rng.uniform(0, 1.5), rng.uniform(3.3, 4)

    def inner(t: Any, z: Any, p: Any) -> Any:
        return np.clip(t, p.low, p.high) + p.s * z[0] + (z[1] > 0) - 0.5

    params = {"low": low, "high": high, "s": between(rng, 0.05, 2)}
    return inner, 2, params, lambda t: np.clip(t, low, high)


def straddle(rng: Generator) -> Family:
    """Large losses on both sides."""
    c, b = rng.uniform(-0.4, 0.4), between(rng, 0.3, 3)

    def inner(t: Any, z: Any, p: Any) -> Any:
        return (t - p.c + p.b * z[0]) ** 2

    return inner, 1, {"c": c, "b": b}, lambda t: (t - c) ** 2 + b**2


def corridor(rng: Generator) -> Family:
    """A digital that pays on leaving a range: two jumps, and losses on both sides."""
    a, low, high = between(rng, 0.2, 0.8), -rng.uniform(1, 3), rng.uniform(1, 3)

    def inner(t: Any, z: Any, p: Any) -> Any:
        return 1.0 * (p.a * t + z[0] < p.low) + 1.0 * (p.a * t + z[0] > p.high)

    params = {"a": a, "low": low, "high": high}
    return inner, 1, params, lambda t: ndtr(low - a * t) + ndtr(a * t - high)


def uneven_noise(rng: Generator) -> Family:
    """Noise that grows or dies away towards the tail."""
    params = {"s": between(rng, 0.3, 3), "b": rng.uniform(-0.8, 0.6)}
    return lambda t, z, p: t + p.s * np.exp(p.b * t) * z[0], 1, params, lambda t: t


def contagion(rng: Generator) -> Family:
    """A large event that only bad scenarios make likely enough to matter."""
    a, c, size = rng.uniform(0.3, 0.7), -rng.uniform(3.2, 4.2), between(rng, 10, 200)

    def inner(t: Any, z: Any, p: Any) -> Any:
        return t + 0.5 * z[0] + p.size * (z[1] < p.c + p.a * t)

    return inner, 2, {"a": a, "c": c, "size": size}, lambda t: t + size * ndtr(c + a * t)


def pareto(rng: Generator) -> Family:
    """A power law, whose variance is infinite from a shape of 1/2 on."""
    shape = rng.uniform(0.2, 0.65)

    def inner(t: Any, z: Any, p: Any) -> Any:
        return ndtr(-t) ** -p.shape * (1 + p.s * z[0])

    params = {"shape": shape, "s": between(rng, 0.2, 2)}
    return inner, 1, params, lambda t: np.exp(-shape * log_ndtr(-t))


def student_noise(rng: Generator) -> Family:
    """Noise with three degrees of freedom."""

    def inner(t: Any, z: Any, p: Any) -> Any:
        return t + p.s * z[0] / np.sqrt((z[1] ** 2 + z[2] ** 2 + z[3] ** 2) / 3)

    return inner, 4, {"s": between(rng, 0.3, 3)}, lambda t: t


FAMILIES = {
    "ordinary": (
        *(one_loan, few_loans, digital, sold_put),
        *(catastrophe, skewed_noise, heavy_tail, normal_noise),
    ),
    "awkward": (
        *(oblique_loan, recovery, staircase, windfall, left_skew, layer),
        *(straddle, corridor, uneven_noise, contagion, pareto, student_noise),
    ),
}
