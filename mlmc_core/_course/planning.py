"""The least work with which each method reaches a tolerance on the model problem, by quadrature."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, owens_t, roots_legendre

import mlmc_core as mlmc

#: A poor r or C needs about this many levels for the explorer's least tolerance.
LEVELS = range(19)


class Plan(NamedTuple):
    """The cheapest way to a tolerance, for one who knows every variance and bias."""

    first: int  #: the first level
    scenarios: list[int]  #: on the first level, and on each one after it
    bias: float
    work: float


def best_plan(levels: pd.DataFrame, tol: float) -> Plan:
    """Try every first and last level. The work is infinite if no level is deep enough."""
    columns = ["var_diff", "work", "bias", "var_fine", "work_alone"]
    variance, work, bias, var_fine, work_alone = (levels[name].to_numpy() for name in columns)
    corrections = np.cumsum(np.sqrt(variance * work))
    roots = (np.sqrt(var_fine * work_alone) - corrections)[:, None] + corrections  # [first, last]
    room = tol**2 - bias**2
    allowed = np.triu(np.broadcast_to(room > 0, roots.shape))
    if not allowed.any():
        return Plan(0, [], np.nan, np.inf)
    costs = np.where(allowed, roots**2 / room, np.inf)
    first, last = np.unravel_index(costs.argmin(), costs.shape)
    shares = np.r_[var_fine[first] / work_alone[first], (variance / work)[first + 1 : last + 1]]
    scenarios = np.ceil(np.sqrt(shares) * roots[first, last] / room[last])
    return Plan(int(first), [int(m) for m in scenarios], bias[last], costs[first, last])


def plain_work(tau: float, eta: float, tol: Any) -> Any:
    """Return the work of one level with the best split of lesson 2."""
    deep = fixed_levels(tau, eta, 2**21, 4, depth=1).iloc[0]  # Here the bias is b / N.
    return 1.5 * np.sqrt(3) * deep.bias * deep.work * eta * (1 - eta) / np.power(tol, 3)


@lru_cache(maxsize=64)
def fixed_levels(tau: float, eta: float, n0: int, growth: int, depth: int = 13) -> pd.DataFrame:
    """Return the antithetic levels of N_l = n0 * growth**l."""
    model = mlmc.ModelProblem(tau)
    table = model.exact_levels(model.value_at_risk(eta), range(depth), n0, growth)
    n = table.inner_samples
    return table.assign(work=n, work_alone=n, bias=table.mean_fine - eta)


@lru_cache(maxsize=64)
def adaptive_levels(tau: float, eta: float, scheme: mlmc.Adaptive) -> pd.DataFrame:
    """Return the levels of Algorithm 1, taking each inner mean as normal.

    The bias is that of the sizes which the pilots choose, their unlucky stops included. With a
    small C or a large r it is many times the cap's.
    """
    model = mlmc.ModelProblem(tau)
    threshold = model.value_at_risk(eta)
    y, weights = _scenario_nodes(np.sqrt(1 + threshold / tau))
    delta = model.delta(y, threshold)
    direction = np.where(model.loss(y) >= threshold, -1, 1)  # in which a mistake moves the estimate

    rows: list[dict[str, float]] = []
    coarse: dict[float, Any] = {}
    coarse_pilots = 0.0
    for level in LEVELS:
        fine, pilots = _sizes(scheme, level, delta)
        bias = weights @ sum(p * direction * ndtr(-delta * np.sqrt(n)) for n, p in fine.items())
        samples = weights @ sum(p * n for n, p in fine.items())
        row = {"level": level, "bias": bias, "var_fine": (eta + bias) * (1 - eta - bias)}
        row["work_alone"] = row["work"] = samples + weights @ pilots
        row["var_diff"] = row["var_fine"]
        if level:
            pairs = [(n, m, weights * p * q) for n, p in fine.items() for m, q in coarse.items()]
            larger = sum(max(n, m) * w.sum() for n, m, w in pairs)
            row["work"] = larger + weights @ (pilots + coarse_pilots)
            square = sum(_mean_square(delta, min(n, m), max(n, m), w) for n, m, w in pairs)
            row["var_diff"] = square - (bias - rows[-1]["bias"]) ** 2
        rows.append(row)
        coarse, coarse_pilots = fine, pilots
    return pd.DataFrame(rows)


def _sizes(scheme: mlmc.Adaptive, level: int, delta: Any) -> tuple[dict[float, Any], Any]:
    """Return each scenario's chance of each N_l, and the mean work of its pilots."""
    n, cap = scheme.n0 * 2.0**level, scheme.n0 * 4.0**level
    chances, undecided, pilots = {}, np.ones_like(delta), np.zeros_like(delta)
    while 2 * n < cap:
        enough = scheme.confidence / np.sqrt(cap) * (cap / n) ** (1 / scheme.r)
        spread = np.sqrt((1 + enough**2 / 2) / n)  # The pilot's sigma is an estimate too.
        stops = ndtr((delta - enough) / spread) + ndtr((-delta - enough) / spread)
        pilots = pilots + n * undecided
        chances[n], undecided, n = undecided * stops, undecided * (1 - stops), 2 * n
    return {**chances, cap: undecided}, pilots


def _mean_square(delta: Any, small: float, large: float, weights: Any) -> float:
    """Integrate the square of the antithetic correction between two sizes."""
    counts = (weights > 1e-16) & (delta * np.sqrt(small) < 7)
    if small == large or not counts.any():
        return 0.0
    k, block = large / small, delta[counts] * np.sqrt(small)
    whole_wrong, block_wrong = ndtr(-block * np.sqrt(k)), ndtr(-block)
    # The bivariate normal CDF by Owen's T function, of which one term vanishes here.
    both = (whole_wrong + block_wrong) / 2 - owens_t(block, np.sqrt(k - 1))
    square = whole_wrong - 2 * both + block_wrong / k + block_wrong**2 * (1 - 1 / k)
    return float(weights[counts] @ square)


def _scenario_nodes(edge: float) -> tuple[Any, Any]:
    """Return nodes and weights for |Y|, ever denser towards the edge of the tail."""
    offsets = 2.0 ** np.arange(-20, 4)
    cuts = np.unique(np.clip([*(edge - offsets), edge, *(edge + offsets)], 0, 8))
    x, w = roots_legendre(8)
    half = np.diff(cuts)[:, None] / 2
    y = (cuts[:-1, None] + half * (1 + x)).ravel()
    return y, (half * w).ravel() * 2 * np.exp(-y * y / 2) / np.sqrt(2 * np.pi)
