"""Estimates of bias and variance that lean on the known rates where the samples are too few.

On deep levels G_l is nearly always zero, so its sample mean is mostly noise and its sample
variance may be exactly zero. Coarser levels are better resolved, and theory says how to carry
their values down.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._engine.backends.base import Floats
from .moments import Moments

#: A variance that rests on fewer nonzero values than this is not trusted.
FEW_EVENTS = 10


def floored_variance(sample: Moments, expected: float) -> float:
    """Return a sample's variance plus its standard error, and not far below `expected`."""
    cautious = sample.variance * (1 + max(sample.events, 1) ** -0.5)
    return max(cautious, expected if sample.events < FEW_EVENTS else expected / 2)


def replicate_variance(sample: Moments, sums: Floats) -> float:
    """Return the variance that independent scenarios would need to be as accurate as these.

    `sums` are those of independent scrambles. They can agree by luck when few scenarios decide
    the answer, so two scenarios' worth of error is always allowed for.
    """
    between = float(np.var(sums, ddof=1)) * len(sums) / sample.count
    cautious = between * (1 + math.sqrt(2 / (len(sums) - 1)))
    return cautious + 4 * sample.variance / max(sample.events, 4)


def remaining_bias(
    means: Sequence[float], errors: Sequence[float], refinement: float, slowest: float
) -> float:
    """Estimate the sum of all corrections past the last, from their means and standard errors.

    They usually fall by the factor `refinement` per level, but are sure only of `slowest`.
    """
    mean, error = np.array(means[-4:]), np.array(errors[-4:])
    clearly = abs(mean[-1]) - 2 * error[-1]
    if len(mean) > 1 and clearly > 0:
        slowest = min(slowest, max((abs(mean[-2]) + 2 * error[-2]) / clearly, math.sqrt(2)))
    # Coarse levels fall a little slower than the limit, so assume that rather than fall short.
    decay = refinement**0.9

    steps = np.arange(len(mean))[::-1]
    carried = mean / decay**steps
    doubt = np.hypot(error / decay**steps, 0.15 * steps * carried)
    if not doubt.all():
        return float(abs(mean[-1]) / (slowest - 1))
    weights = (doubt.min() / doubt) ** 2
    # One standard error more: a run stops when this is small, so it would otherwise be too small.
    last = abs(np.average(carried, weights=weights)) + doubt.min() / math.sqrt(weights.sum())
    return float(max(last, abs(mean[-1]) - 1.5 * error[-1]) / (slowest - 1))


def start_ratio(
    var_fine: float, work: float, next_var_fine: float, next_var_diff: float, next_work: float
) -> float:
    """Return R_l: the cost of starting on a level over that of starting on the next, in roots."""
    skip = math.sqrt(next_var_fine * next_work)
    keep = math.sqrt(var_fine * work) + math.sqrt(next_var_diff * next_work)
    return keep / skip if skip > 0 else math.nan


def fitted_rate(rows: pd.DataFrame, column: str, first: int = 2) -> tuple[float, float]:
    """Fit log2 |column| against the level, on the last four resolved levels from `first` on.

    Returns the slope and its standard error.
    """
    size, error = rows[column].abs(), rows[f"{column}_se"]
    used = rows[(rows.level >= first) & (size > 4 * error)].index[-4:]
    if len(used) < 3:
        return math.nan, math.nan
    x = rows.level[used] - rows.level[used].mean()
    weights = x / (x**2).sum()
    noise = weights * error[used] / size[used] / math.log(2)
    return float(weights @ np.log2(size[used])), math.hypot(*noise)
