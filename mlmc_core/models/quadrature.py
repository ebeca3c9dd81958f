"""Exact level statistics of the model problem for fixed sampling.

Given Y = y, the mean of N inner samples is tau (y**2 - C / N) + s y Z / sqrt(N), where C is
chi-squared with N degrees of freedom, Z is standard normal and s = 2 sqrt(tau (1 - tau)). Given
the chi-squared parts too, the fine and coarse means are jointly normal. So each statistic is an
integral of a normal probability over y and one or two chi-squared variables.
"""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainccinv, ndtr, owens_t, roots_hermitenorm, roots_legendre


def fixed_levels(
    tau: float, threshold: float, levels: list[int], n0: int, growth: int
) -> pd.DataFrame:
    """Return the table of `ModelProblem.exact_levels`."""
    needed = {*levels, *(level + 1 for level in levels)}
    rows = {level: _level(tau, threshold, level, n0, growth) for level in needed}
    for level in levels:
        this, after = rows[level], rows[level + 1]
        keep = math.sqrt(this["var_fine"] / growth) + math.sqrt(after["var_diff"])
        this["R"] = keep / math.sqrt(after["var_fine"]) if after["var_fine"] > 0 else math.nan
    return pd.DataFrame([rows[level] for level in levels])


def _level(tau: float, threshold: float, level: int, n0: int, growth: int) -> dict[str, float]:
    n = n0 * growth**level
    y, y_weights = _scenario_nodes(tau, threshold, n)
    noise = 2 * math.sqrt(tau * (1 - tau)) * y[:, None]

    def score(size: int, chi2: Any) -> Any:
        """Return the mean of `size` samples, less the threshold, in standard deviations."""
        return (tau * (y[:, None] ** 2 - chi2 / size) - threshold) * math.sqrt(size) / noise

    def given_y(size: int) -> tuple[Any, Any]:
        """Return the means of the step and of the max payoff."""
        chi2, weights = _chi2_nodes(size)
        a = score(size, chi2)
        ramp = (a * ndtr(a) + np.exp(-a * a / 2) / math.sqrt(2 * math.pi)) * noise / math.sqrt(size)
        return ndtr(a) @ weights, ramp @ weights

    fine, excess = given_y(n)
    coarse = coarse_excess = both = np.zeros_like(fine)
    if level > 0:
        block = n // growth
        coarse, coarse_excess = given_y(block)
        # P[the whole mean and the first block's are both above], which correlate by growth**-0.5.
        own, own_weights = _chi2_nodes(block)
        rest, rest_weights = _chi2_nodes(n - block)
        for chi2, weight in zip(own, own_weights, strict=True):
            joint = _both_below(score(n, chi2 + rest), score(block, chi2), growth**-0.5)
            both = both + weight * (joint @ rest_weights)

    mean, change = y_weights @ fine, y_weights @ (fine - coarse)
    averaged_square = coarse / growth + coarse**2 * (1 - 1 / growth)
    return {
        "level": level,
        "inner_samples": n,
        "mean_fine": mean,
        "mean_diff": change,
        "var_fine": mean * (1 - mean),
        "var_diff": y_weights @ (fine - 2 * both + averaged_square) - change**2,
        "var_diff_independent": y_weights @ (fine - 2 * fine * coarse + coarse) - change**2,
        "excess_mean_fine": y_weights @ excess,
        "excess_mean_diff": y_weights @ (excess - coarse_excess),
    }


def _scenario_nodes(tau: float, threshold: float, n: int) -> tuple[Any, Any]:
    """Return nodes and weights for |Y|, crowded round the step, whose width is O(n**-0.5)."""
    edge = math.sqrt(max(1 + threshold / tau, 0))
    offsets = 2.0 ** np.arange(-3, 12) * math.sqrt((1 - tau) / (tau * n))
    cuts = np.unique(np.clip([*(edge - offsets), edge, *(edge + offsets), *range(10)], 0, 9))
    x, w = roots_legendre(8)
    panels = [((a + b + (b - a) * x) / 2, (b - a) / 2 * w) for a, b in itertools.pairwise(cuts)]
    y, weights = np.concatenate(panels, axis=1)
    return y, weights * 2 * np.exp(-y * y / 2) / math.sqrt(2 * math.pi)


def _chi2_nodes(degrees: int) -> tuple[Any, Any]:
    """Return nodes and weights for a chi-squared variable, as a function of a normal one."""
    x, weights = roots_hermitenorm(10)
    return 2 * gammainccinv(degrees / 2, ndtr(x)), weights / weights.sum()


def _both_below(h: Any, k: Any, rho: float) -> Any:
    """Return the bivariate normal CDF, by Owen's T function (Ann. Math. Statist. 27, 1956)."""
    root = math.sqrt(1 - rho**2)
    wedges = owens_t(h, (k / h - rho) / root) + owens_t(k, (h / k - rho) / root)
    return (ndtr(h) + ndtr(k)) / 2 - wedges - (h * k < 0) / 2
