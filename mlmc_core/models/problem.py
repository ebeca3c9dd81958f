"""The paper's model problem (its section 3), and what is known of it in closed form.

One option with payoff -x**2 on a Brownian motion, seen at the horizon tau. With Y and the
inner Y', Z standard normal, a sample of the loss is

    X = tau (Y**2 - Y'**2) + 2 sqrt(tau (1 - tau)) Y Z,   so   L = E[X | Y] = tau (Y**2 - 1).
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .. import _checks as checks
from .model import Model
from .quadrature import fixed_levels


def _inner(y: Any, z: Any, p: Any) -> Any:
    return p.tau * (y[0] ** 2 - z[0] ** 2) + 2 * math.sqrt(p.tau * (1 - p.tau)) * y[0] * z[1]


def _density(y: Any) -> Any:
    return np.exp(-y * y / 2) / math.sqrt(2 * math.pi)


class ModelProblem(Model):
    """The paper's model problem: a delta-hedged position with negative gamma.

    The estimators treat it like any other model; its closed forms are there to check them.

    Parameters
    ----------
    tau : float
        The risk horizon, as a share of the time to maturity.
    """

    def __init__(self, tau: float = 0.02):
        params = {"tau": checks.number("tau", tau, 0, 1)}
        super().__init__(_inner, inner_dim=2, params=params, dtype="float32")

    def __repr__(self) -> str:
        return f"ModelProblem(tau={self.tau!r})"

    @property
    def tau(self) -> float:
        """The risk horizon."""
        return float(self.params["tau"])

    def loss(self, y: ArrayLike) -> Any:
        """Return L = E[X | Y = y]."""
        return self.tau * (np.square(y) - 1)

    def d(self, y: ArrayLike, threshold: float) -> Any:
        """Return the distance of the loss from the threshold."""
        return np.abs(self.loss(y) - threshold)

    def sigma(self, y: ArrayLike) -> Any:
        """Return the standard deviation of X given Y = y."""
        return np.sqrt(2 * self.tau**2 + 4 * self.tau * (1 - self.tau) * np.square(y))

    def delta(self, y: ArrayLike, threshold: float) -> Any:
        """Return d / sigma, the distance in units of the inner noise."""
        return self.d(y, threshold) / self.sigma(y)

    def cdf(self, x: ArrayLike) -> Any:
        """Return P[L <= x]. The paper subtracts the threshold from L first."""
        return 1 - self.loss_probability(x)

    def delta_density(self, delta: ArrayLike, threshold: float) -> Any:
        """Return rho, the density of delta."""
        delta = np.asarray(delta, dtype=float)
        tau, slope, offset = self.tau, 4 * self.tau * (1 - self.tau), self.tau + threshold
        # In terms of s = sigma(y), L - threshold = a s**2 - b, so each delta solves a quadratic.
        a = tau / slope
        b = offset + 2 * tau**2 * a
        total = np.zeros_like(delta)
        with np.errstate(divide="ignore", invalid="ignore"):
            for signed in (delta, -delta):
                for sign in (1, -1):
                    s = (signed + sign * np.sqrt(signed**2 + 4 * a * b)) / (2 * a)
                    y = np.sqrt((s**2 - 2 * tau**2) / slope)
                    steepness = np.abs(a + b / s**2) * slope * y / s
                    total += np.where((s > 0) & (y >= 0), 2 * _density(y) / steepness, 0)
        return np.where(delta < 0, 0, total)[()]

    def loss_probability(self, threshold: ArrayLike) -> Any:
        """Return P[L >= threshold]."""
        return 2 * ndtr(-self._edge(threshold))

    def expected_excess(self, threshold: ArrayLike) -> Any:
        """Return E[max(L - threshold, 0)]."""
        y = self._edge(threshold)
        return 2 * self.tau * y * _density(y) - np.asarray(threshold) * 2 * ndtr(-y)

    def value_at_risk(self, eta: float) -> float:
        """Return L_eta, the loss that is exceeded with probability `eta`."""
        return float(self.loss(ndtri(checks.number("eta", eta, 0, 1) / 2)))

    def expected_shortfall(self, eta: float) -> float:
        """Return CVaR, the mean of L beyond its VaR."""
        var = self.value_at_risk(eta)
        return var + float(self.expected_excess(var)) / eta

    def exact_levels(
        self, threshold: float, levels: Iterable[int], n0: int = 32, growth: int = 2
    ) -> pd.DataFrame:
        """Return the level statistics of N_l = n0 * growth**l by quadrature, without sampling.

        The columns are `level`, `inner_samples`, `mean_fine`, `mean_diff`, `var_fine`, `var_diff`
        and `R` as in `level_statistics`; `var_diff_independent`, for fine and coarse estimates
        that share no samples; and `excess_mean_fine` and `excess_mean_diff`, for the max payoff.
        """
        return fixed_levels(
            self.tau,
            checks.number("threshold", threshold),
            [checks.integer("levels", level, 0, 40) for level in levels],
            checks.integer("n0", n0, 1),
            checks.integer("growth", growth, 2),
        )

    def _edge(self, threshold: ArrayLike) -> Any:
        """Return the |y| past which the loss is above the threshold."""
        return np.sqrt(np.maximum(1 + np.asarray(threshold) / self.tau, 0))
