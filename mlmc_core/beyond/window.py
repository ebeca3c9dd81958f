"""Counts of scenarios above each of many thresholds, from one set of samples."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._engine.backends.base import Floats
from ..estimators.level import Samples
from ..estimators.moments import Moments

if TYPE_CHECKING:
    from .._engine.parallel.chunks import Tally

#: The thresholds, as shares of the window on either side of its centre.
GRID = np.linspace(-1, 1, 129)


def count_above(
    samples: Samples, window: float, replicate: NDArray[np.int64], replicates: int
) -> Floats:
    """Count the estimates above each x: [fine or coarse or both, scramble, x]."""
    fine = samples.loss
    coarse = np.full_like(fine, -np.inf) if samples.coarse_loss is None else samples.coarse_loss
    bins = len(GRID) + 1
    counts = []
    for loss in (fine, coarse, np.minimum(fine, coarse)):
        passed = np.clip((loss / window + 1) * (len(GRID) // 2) + 1, 0, len(GRID)).astype(np.int64)
        histogram = np.bincount(replicate * bins + passed, minlength=replicates * bins)
        counts.append(histogram.reshape(replicates, bins)[:, :0:-1].cumsum(axis=1)[:, ::-1])
    return np.array(counts, float)


def at_point(tally: "Tally", point: int) -> "Tally":
    """Return the tally as if its threshold had been one point of the grid."""
    fine, coarse, both = tally.above[:, :, point]
    return replace(
        tally,
        fine=_signs(tally.count, fine.sum(), 0),
        diff=_signs(tally.count, (fine - both).sum(), (coarse - both).sum()),
        sums=np.array([fine, fine - coarse]),
    )


def _signs(count: int, ones: float, minus_ones: float) -> Moments:
    """Return the moments of a sample of ones, minus ones and zeros."""
    mean, shares = (
        (ones - minus_ones) / count,
        np.array([ones, minus_ones, count - ones - minus_ones]) / count,
    )
    deviations = np.array([1, -1, 0]) - mean
    return Moments(count, float(mean), tuple(float(shares @ deviations**k) for k in range(5)))
