"""The rule that turns a measurement into a verdict, and the fits that measure rates."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._driver.rates import fitted_rate, resolved
from ._prediction import extended


class Measured(NamedTuple):
    """A measurement, its standard error, and how much nearer the paper a deeper run could get."""

    value: float
    error: float
    drift: float = 0.0


UNKNOWN = Measured(math.nan, math.nan)


class Claim(NamedTuple):
    """A number that the paper states, how close ours must be, and how to measure ours."""

    figure: int
    text: str
    paper: float
    margin: float
    #: Is given the rows of each (part, series) of the figure's table that `where` lists.
    how: Callable[..., Measured]
    where: list[tuple[str, str]]

    def verdict(self, measured: Measured) -> str:
        """Apply the one rule that judges every claim."""
        value, error, drift = measured
        gap = abs(value - self.paper)
        if gap > self.margin + 2 * error + drift:
            return "differs"
        if gap <= self.margin and 2 * error <= self.margin:
            return "reproduced"
        return "inconclusive"


def level_rate(rows: pd.DataFrame, column: str, paper: float, margin: float) -> Measured:
    """Fit a rate on the deepest levels that are precise enough to judge it."""
    windows = [rows[rows.level <= last] for last in sorted(rows.level, reverse=True)]
    rows = next((w for w in windows if 2 * fitted_rate(w, column)[1] <= margin), rows)
    used = resolved(rows, column)
    if used.empty:
        return UNKNOWN
    # Rates are limits. One that is still closing in may come twice as far again.
    gaps = np.abs(np.diff(np.log2(used[column].abs())) / np.diff(used.level) - paper)
    return Measured(*fitted_rate(rows, column), drift=2 * max(gaps[0] - gaps[-1], 0))


def ideal_exponent(
    tables: Sequence[pd.DataFrame], work: Callable[..., Any], exact: float, log: bool
) -> Measured:
    """Fit p in work(tols, *tables) = tol**-p, perhaps times log(tol)**2, on the last decade.

    The error comes from the scatter of the fit, and from shaking the tables by their own errors.
    """
    # Too shallow, if the last level's correction is still far above the tightest tolerance.
    if any(not abs(extended(t).mean_diff[len(t)]) < 0.005 * t.mean_fine.iloc[-1] for t in tables):
        return UNKNOWN
    tols, rng = exact * np.geomspace(1e-2, 1e-3, 7), np.random.default_rng(0)

    def fit(tables: Iterable[pd.DataFrame]) -> Measured:
        return power_law(1 / tols, work(tols, *tables) / (np.log(tols) ** 2 if log else 1))

    def shaken(table: pd.DataFrame) -> pd.DataFrame:
        new = {c: rng.normal(table[c], table[f"{c}_se"]) for c in ("work", "mean_diff", "var_diff")}
        return table.assign(**new).assign(var_diff=np.abs(new["var_diff"]))

    value, error, _ = fit(tables)
    spread = np.std([fit(map(shaken, tables)).value for _ in range(6)], ddof=1)
    return Measured(value, math.hypot(error, spread))


def run_exponent(runs: pd.DataFrame) -> Measured:
    """Fit p in level_work = tol**-p to real runs, on their last decade of tolerances."""
    runs = runs[runs.tol <= 10.01 * runs.tol.min()]
    if runs.tol.nunique() < 3 or len(runs) < 4:
        return UNKNOWN
    return deep_if(runs.rel_tol.min() <= 0.02, power_law(1 / runs.tol, runs.level_work))


def deep_if(deep: bool, measured: Measured) -> Measured:
    """Keep a shallow run from contradicting a claim that is about deep ones."""
    return measured if deep else measured._replace(drift=math.inf)


def power_law(x: Any, y: Any) -> Measured:
    """Fit p in y = c x**p; the error comes from the scatter about the line."""
    (slope, _), covariance = np.polyfit(np.log(x), np.log(y), 1, cov=True)
    return Measured(float(slope), math.sqrt(covariance[0, 0]))


def variance_ratio(top: pd.DataFrame, bottom: pd.DataFrame) -> Measured:
    """Average the ratio of V_l over the last three levels that two tables share."""
    both = top.merge(bottom, on="level").tail(3)
    a, b, a_error, b_error = (both[f"var_diff{part}"] for part in ("_x", "_y", "_se_x", "_se_y"))
    if both.empty or not b.all():
        return UNKNOWN
    errors = np.hypot(a_error / b, a * b_error / b**2)
    measured = Measured(float((a / b).mean()), math.hypot(*errors) / len(both))
    return deep_if(both.inner_samples_y.max() >= 2**15, measured)


def first_level(levels: Any, start_ratio: Any, error: Any) -> Measured:
    """Return the first level with R_l < 1, and how far two standard errors could move it."""
    found = [np.asarray(levels)[np.asarray(start_ratio + k * error) < 1][:1] for k in (-2, 0, 2)]
    if not all(map(len, found)):
        return UNKNOWN
    earliest, best, latest = (float(level[0]) for level in found)
    return Measured(best, max(latest - best, best - earliest))
