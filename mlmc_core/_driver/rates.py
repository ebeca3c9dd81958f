"""Estimates of bias and variance that lean on the known rates where the samples are too few.

On deep levels G_l is nearly always zero, so its sample mean is mostly noise and its sample
variance may be exactly zero. Coarser levels are better resolved, and theory says how to carry
their values down.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..method import Term, remaining_bias
from .moments import Moments

#: A variance that rests on fewer nonzero values than this is not trusted: it is a third out.
FEW_EVENTS = 10


def floored_variance(sample: Moments, expected: float) -> float:
    """Return a sample's variance plus its standard error, and not far below `expected`."""
    cautious = sample.variance * (1 + max(sample.events, 1) ** -0.5)
    return max(cautious, expected if sample.events < FEW_EVENTS else expected / 2)


def next_total(drawn: int, wanted: float) -> int:
    """Return the scenarios to draw up to: never so many that a poor variance wastes much."""
    goal = min(1.01 * wanted, 8 * drawn)
    # Stop short once, to spend the bulk on variances that are well known.
    return math.ceil(min(goal, 0.8 * wanted) if drawn < wanted / 2 else goal)


def cautious_bias(corrections: Sequence[Term], refinement: float, slowest: float) -> float:
    """Estimate the sum of all corrections past the last, from the last four.

    They usually fall by the factor `refinement` per level, but are sure only of `slowest`.
    """
    mean, error = np.array([(term.mean, term.error) for term in corrections[-4:]]).T
    clearly = abs(mean[-1]) - 2 * error[-1]
    if len(mean) > 1 and clearly > 0:
        slowest = min(slowest, max((abs(mean[-2]) + 2 * error[-2]) / clearly, math.sqrt(2)))
    # Coarse levels fall a little slower than the limit, so assume that rather than fall short.
    decay = refinement**0.9

    steps = np.arange(len(mean))[::-1]
    carried = mean / decay**steps
    doubt = np.hypot(error / decay**steps, 0.15 * steps * carried)
    if not doubt.all():
        return remaining_bias(mean[-1], slowest)
    weights = (doubt.min() / doubt) ** 2
    # One standard error more: a run stops when this is small, so it would otherwise be too small.
    last = abs(np.average(carried, weights=weights)) + doubt.min() / math.sqrt(weights.sum())
    return remaining_bias(max(last, abs(mean[-1]) - 1.5 * error[-1]), slowest)


def measured_fall(corrections: Sequence[Term]) -> float:
    """Return the factor per level between the last three resolved means, or 0 without two."""
    seen = [
        (i, abs(t.mean), t.error) for i, t in enumerate(corrections) if abs(t.mean) > 3 * t.error
    ]
    if len(seen) < 2:
        return 0.0
    (first, old, old_error), (last, new, new_error) = seen[-3:][0], seen[-1]
    # One standard error against us, as a rate that is too fast hides bias.
    return float(((old - old_error) / (new + new_error)) ** (1 / (last - first)))


def level_rates(table: pd.DataFrame, first: int = 2) -> dict[str, float]:
    """Fit alpha from level 1 on, beta and gamma from `first` on, and their standard errors."""
    rates = {}
    for name, column in (("alpha", "mean_diff"), ("beta", "var_diff"), ("gamma", "work")):
        slope, error = fitted_rate(table, column, 1 if name == "alpha" else first)
        rates[name], rates[f"{name}_se"] = slope * (1 if name == "gamma" else -1), error
    return rates


def resolved(rows: pd.DataFrame, column: str, first: int = 2) -> pd.DataFrame:
    """Return the last four levels from `first` on that resolve a column, or none if under three."""
    used = rows[(rows.level >= first) & (rows[column].abs() > 4 * rows[f"{column}_se"])].tail(4)
    return used if len(used) >= 3 else used[:0]


def fitted_rate(rows: pd.DataFrame, column: str, first: int = 2) -> tuple[float, float]:
    """Return the slope of log2 |column| against the `resolved` levels, and its standard error."""
    if (used := resolved(rows, column, first)).empty:
        return math.nan, math.nan
    size, x = used[column].abs(), used.level - used.level.mean()
    weights = x / (x**2).sum()
    noise = weights * used[f"{column}_se"] / size / math.log(2)
    return float(weights @ np.log2(size)), math.hypot(*noise)
