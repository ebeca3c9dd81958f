"""A window of thresholds, and where the probability of passing them crosses eta.

One set of samples serves every threshold of a grid, so a window costs about as much as one
probability.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..method.payoffs import Floats

#: The thresholds, as shares of the window on either side of its centre. Counting costs little.
GRID = np.linspace(-1, 1, 129)


def count_above(
    fine: Floats, coarse: Floats, reach: float, scramble: Any, scrambles: int, weights: Any
) -> Floats:
    """Count the estimates above each x: [fine or coarse or both, scramble, x]."""
    bins = len(GRID) + 1
    counts = []
    for loss in (fine, coarse, np.minimum(fine, coarse)):
        passed = np.clip((loss / reach + 1) * (len(GRID) // 2) + 1, 0, len(GRID)).astype(np.int64)
        histogram = np.bincount(scramble * bins + passed, weights, scrambles * bins)
        counts.append(histogram.reshape(scrambles, bins)[:, :0:-1].cumsum(axis=1)[:, ::-1])
    return np.array(counts, float)


@dataclass
class Window:
    """One stage: P[L >= its centre + x] for each x of a grid, and the x where it crosses eta."""

    eta: float
    reach: float
    #: The tolerance of this stage, and that of the last.
    tol: float
    aim: float
    #: Far below any error in probability that a distribution with a density here would need.
    least_margin: float

    def __post_init__(self) -> None:
        self.grid, self.tail, self.crossing = self.reach * GRID, np.zeros_like(GRID), 0.0
        #: The distance between two thresholds.
        self.cell = float(self.grid[1] - self.grid[0])

    def update(self, tail: Floats) -> int:
        """Take new estimates, and return the grid point nearest the crossing."""
        # Noise can make them rise here and there; sorting brings them closer to the truth.
        self.tail = np.sort(tail)[::-1]
        self.crossing = float(np.interp(-self.eta, -self.tail, self.grid))
        return int(np.abs(self.grid - self.crossing).argmin())

    def margin(self) -> float:
        """Return the least change in probability over one tolerance, near the crossing."""
        places = self.crossing + np.array([-2 * self.tol, 2 * self.tol])
        before, after = np.interp(places, self.grid, self.tail)
        return float(min(before - self.eta, self.eta - after)) / 2

    def error_allowed(self) -> float:
        """Return the error in probability that moves the crossing by `tol`."""
        if self.missed():
            return min(self.eta, 1 - self.eta) / 4
        return max(self.margin(), self.least_margin)

    def missed(self) -> bool:
        """Tell whether the crossing is outside the window, or too near its edge."""
        return abs(self.crossing) > self.reach - 2 * self.tol

    def shift(self, above: Floats) -> float:
        """Return how far a level, with these counts, moved the losses near the crossing."""
        fine, coarse, both = above.sum(axis=1)
        near = np.flatnonzero(np.abs(self.grid - self.crossing) <= 2 * self.tol)
        inside = (fine + coarse)[near[0]] / 2 - (fine + coarse)[near[-1]] / 2
        passed = (fine + coarse - 2 * both)[near].sum() * self.cell
        return float(passed / inside) if inside >= 30 else math.inf

    def crossing_error(self, rmse: float, stuck: bool) -> float:
        """Return the RMS error of the crossing, from that of the probability and the grid's."""
        if self.missed():
            return self.reach / 2
        if stuck:
            doubtful = self.grid[np.abs(self.tail - self.eta) <= 3 * rmse]
            return float(np.abs(doubtful - self.crossing).max(initial=self.tol))
        return math.hypot(self.tol * rmse / self.error_allowed(), self.cell / math.sqrt(12))
