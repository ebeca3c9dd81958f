"""The default search for a quantile: estimate the CDF across a window, then narrow the window.

One set of samples serves every threshold of a grid, so a stage costs about as much as one
probability. Each stage is several times more accurate than the last, and the last dominates.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..method import Samples
from ..method.payoffs import Floats
from ..method.scheme import Counts

#: The thresholds, as shares of the window on either side of its centre. Counting costs little.
GRID = np.linspace(-1, 1, 129)
#: A window reaches at most this many tolerances each way, so that the grid is finer than one.
WIDEST = 24
#: A window that misses doubles, so this reaches a guess that is 30 powers of ten out.
MOST_STAGES = 100


def count_above(
    samples: Samples, reach: float, replicate: Counts, replicates: int, weights: Floats | None
) -> Floats:
    """Count the estimates above each x: [fine or coarse or both, scramble, x]."""
    fine = samples.loss
    coarse = np.full_like(fine, -np.inf) if samples.coarse_loss is None else samples.coarse_loss
    bins = len(GRID) + 1
    counts = []
    for loss in (fine, coarse, np.minimum(fine, coarse)):
        passed = np.clip((loss / reach + 1) * (len(GRID) // 2) + 1, 0, len(GRID)).astype(np.int64)
        histogram = np.bincount(replicate * bins + passed, weights, replicates * bins)
        counts.append(histogram.reshape(replicates, bins)[:, :0:-1].cumsum(axis=1)[:, ::-1])
    return np.array(counts, float)


@dataclass
class Window:
    """One stage: P[L >= centre + x] for each x of a grid, and the x where it crosses eta."""

    eta: float
    centre: float
    reach: float
    #: The tolerance of this stage, and that of the last.
    tol: float
    aim: float
    #: Far below any error in probability that a distribution with a density here would need.
    least_error: float
    tail: Floats = field(default_factory=lambda: np.zeros_like(GRID))
    crossing: float = 0.0

    def __post_init__(self) -> None:
        self.grid = self.reach * GRID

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
        return max(self.margin(), self.least_error)

    def missed(self) -> bool:
        """Tell whether the crossing is outside the window, or too near its edge."""
        return abs(self.crossing) > self.reach - 2 * self.tol

    def shift(self, above: Floats) -> float:
        """Return how far a level, with these counts, moved the losses near the crossing."""
        fine, coarse, both = above.sum(axis=1)
        near = np.flatnonzero(np.abs(self.grid - self.crossing) <= 2 * self.tol)
        inside = (fine + coarse)[near[0]] / 2 - (fine + coarse)[near[-1]] / 2
        passed = (fine + coarse - 2 * both)[near].sum() * (self.grid[1] - self.grid[0])
        return float(passed / inside) if inside >= 30 else math.inf

    def crossing_error(self, rmse: float, stuck: bool) -> float:
        """Return the RMS error of the crossing, from that of the probability and the grid's."""
        if self.missed():
            return self.reach / 2
        if stuck:
            doubtful = self.grid[np.abs(self.tail - self.eta) <= 3 * rmse]
            return float(np.abs(doubtful - self.crossing).max(initial=self.tol))
        cell = float(self.grid[1] - self.grid[0])
        return math.hypot(self.tol * rmse / self.error_allowed(), cell / math.sqrt(12))


def narrow(
    fill: Callable[[Window], tuple[float, bool]],
    eta: float,
    tolerance: Callable[[float], float],
    x: float,
    error: float,
    density: float,
) -> Iterator[tuple[float, float, Window]]:
    """Move and narrow a window from a guess `x`. Yield each stage's quantile, error and window.

    `fill` samples a window, and returns the error of its probabilities and whether it converged.
    """
    for _ in range(MOST_STAGES):
        # A little under the tolerance, which leaves room for the grid and for x to move.
        aim = 0.97 * tolerance(max(abs(x) - error, abs(x) / 2))
        tol = max(aim, 4 * error / (WIDEST - 4))
        least = min(density * tol, eta, 1 - eta) / 8
        window = Window(eta, x, 4 * error + 4 * tol, tol, aim, least)
        rmse, converged = fill(window)
        # A probability that hardly changes near the crossing means a gap in the distribution.
        stuck = window.margin() < least or not converged
        x, error = x + window.crossing, window.crossing_error(rmse, stuck)
        yield x, error, window
        given_up = stuck and (error > 2 * tol or tol == aim)
        if not window.missed() and (error <= tolerance(x) or given_up):
            return
