"""The default search for a quantile: estimate the CDF across a window, then narrow the window.

One set of samples serves every threshold of a grid, so a stage costs about as much as one
probability. Each stage is several times more accurate than the last, and the last dominates.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from .._engine.parallel.chunks import Chunk, Tally
from ..beyond.sequential import Sequential
from ..beyond.window import GRID, at_point
from ..method.payoffs import HEAVISIDE
from .accuracy import Accuracy, Tolerance
from .driver import Multilevel
from .job import Job
from .root_finding import Quantile
from .tail import Tail

#: A window reaches at most this many tolerances each way, so that the grid is finer than one.
WIDEST = 24
MOST_STAGES = 100


class _Window(Multilevel):
    """A multilevel estimate of P[L >= x] for each x of a grid, steered by where it crosses eta."""

    def __init__(
        self,
        job: Job,
        sampling: Sequential,
        accuracy: Accuracy,
        eta: float,
        centre: float,
        reach: float,
        tol: float,
        aim: float,
        least_error: float,
    ):
        super().__init__(job, sampling, centre, HEAVISIDE, accuracy, lambda _: self.error_allowed())
        self.eta, self.reach, self.tol, self.least_error = eta, reach, tol, least_error
        #: The tolerance of the last stage.
        self.aim = aim
        #: The grid and the crossing are offsets from the centre.
        self.grid = reach * GRID
        self.tail = np.zeros_like(GRID)
        self.crossing = 0.0

    def margin(self, distance: float) -> float:
        """Return the probability's least gap from eta, this far on either side of the crossing."""
        before, after = np.interp(
            self.crossing + np.array([-distance, distance]), self.grid, self.tail
        )
        return float(min(before - self.eta, self.eta - after))

    def error_allowed(self) -> float:
        """Return the error in probability that moves the crossing by `tol`."""
        if self.missed():
            return min(self.eta, 1 - self.eta) / 4
        return max(self.margin(2 * self.tol) / 2, self.least_error)

    def missed(self) -> bool:
        """Tell whether the crossing is outside the window, or too near its edge."""
        return abs(self.crossing) > self.reach - 2 * self.tol

    def is_flat(self) -> bool:
        """Tell whether the probability hardly changes near the crossing: a gap."""
        return self.margin(2 * self.tol) / 2 < self.least_error

    def crossing_error(self) -> float:
        """Return the RMS error of the crossing, from that of the probability and the grid's."""
        if self.is_flat() or not self.converged():
            doubtful = self.grid[np.abs(self.tail - self.eta) <= 3 * self.rmse()]
            return float(np.abs(doubtful - self.crossing).max(initial=self.tol))
        cell = float(self.grid[1] - self.grid[0])
        return math.hypot(self.tol * self.rmse() / self.error_allowed(), cell / math.sqrt(12))

    def bias(self) -> float:
        """At an atom the probability never settles, but the losses do, and bound the crossing."""
        return min(super().bias(), self.error_allowed() * 2 * self._shift() / self.tol)

    def _nothing_left(self) -> bool:
        return super()._nothing_left() or self._shift() <= self.tol / 4

    def _check_limit(self, next_step: float = 0.0, search: float = 0.0) -> None:
        """Project the last stage first, as that is the one which the user's tolerance governs."""
        over = self.job.work + max(next_step, search) > self.job.max_work
        if self.coupled and self.aim < self.tol and (over or self._can_project()):
            error = self.error_allowed() * self.aim / self.tol
            self.job.check_limit(lambda f: 2 * self.projected_work(error * f), self.accuracy)
        super()._check_limit(next_step, search)

    def _hopeless(self, tally: Tally) -> bool:
        return False

    def _shift(self) -> float:
        """Return how far the last level moved the losses near the crossing, on average."""
        if len(self.coupled) < 2:
            return math.inf
        fine, coarse, both = self.coupled[-1].above.sum(axis=1)
        near = np.flatnonzero(np.abs(self.grid - self.crossing) <= 2 * self.tol)
        inside = (fine + coarse)[near[0]] / 2 - (fine + coarse)[near[-1]] / 2
        passed = (fine + coarse - 2 * both)[near].sum() * (self.grid[1] - self.grid[0])
        return float(passed / inside) if inside >= 30 else math.inf

    def _request(self, number: int, count: int) -> Chunk:
        request = super()._request(number, count)
        return replace(request, level=replace(request.level, window=self.reach))

    def _draw(self, counts: dict[int, int]) -> None:
        super()._draw(counts)
        base = self._base()
        tail = base.above[0].sum(axis=0) / base.count
        for tally in self.coupled[self.start + 1 :]:
            tail = tail + (tally.above[0] - tally.above[1]).sum(axis=0) / tally.count
        # Noise can make the sum rise here and there; sorting brings it closer to the truth.
        self.tail = np.sort(tail)[::-1]
        self.crossing = float(np.interp(-self.eta, -self.tail, self.grid))
        point = int(np.abs(self.grid - self.crossing).argmin())
        self.coupled = [at_point(tally, point) for tally in self.coupled]
        self.alone = self.alone and at_point(self.alone, point)


def narrow_to_quantile(
    job: Job, sampling: Sequential, eta: float, tail: Tail, accuracy: Accuracy, tolerance: Tolerance
) -> Quantile:
    """Move and narrow a window until the crossing in it is known to the tolerance."""
    x, error, stages = tail.quantile, 0.75 * tail.scale, []
    finest = tail.finest(tolerance)
    for _ in range(MOST_STAGES):
        # A little under the tolerance, which leaves room for the grid and for x to move.
        aim = 0.97 * max(tolerance(max(abs(x) - error, abs(x) / 2)), finest)
        tol = max(aim, 4 * error / (WIDEST - 4))
        # Far below any error that a distribution with a density here would need.
        least = min(tail.density * tol, eta, 1 - eta) / 8
        window = _Window(job, sampling, accuracy, eta, x, 4 * error + 4 * tol, tol, aim, least)
        window.run()
        x += window.crossing
        error = window.reach / 2 if window.missed() else window.crossing_error()
        stages.append({"L": x, "rmse": error, "window": window.reach, "work": job.work})
        if window.missed():
            continue
        stuck = window.is_flat() or not window.converged()
        if (
            error <= max(tolerance(x), finest)
            or (stuck and error > 2 * tol)
            or (tol == aim and stuck)
        ):
            break
    converged = error <= tolerance(x) and not window.missed()
    return Quantile(x, error, converged, window.table(), pd.DataFrame(stages))
