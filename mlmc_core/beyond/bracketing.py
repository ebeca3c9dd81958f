"""The default search for a quantile: estimate the CDF across a window, then narrow the window.

Each stage is several times more accurate than the one before, so the last costs the most.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._driver.accuracy import Accuracy, Tolerance
from .._driver.job import Job
from .._driver.level import Tally
from .._driver.moments import Moments
from .._driver.tail import FLAT, INNER_SAMPLES, Quantile, Tail
from ..method.payoffs import HEAVISIDE, Payoff
from .driver import QuasiDriver
from .jumps import least_error
from .level import QuasiLevel, QuasiTally
from .window import Window

#: A window reaches at most this many tolerances each way, so that the grid is finer than one.
WIDEST = 24
#: A window that misses doubles, so this reaches a guess that is 30 powers of ten out.
MOST_STAGES = 100


def narrow_to_quantile(
    job: Job,
    levels: Callable[[float, Payoff], QuasiLevel],
    eta: float,
    tail: Tail,
    accuracy: Accuracy,
    tolerance: Tolerance,
    jump: float,
) -> Quantile:
    """Move and narrow a window until the crossing in it is known to the tolerance."""
    finest, stages = tail.finest(tolerance), []
    # The pilot's losses are no finer than its jumps, and may all be the same.
    blur = least_error(jump, INNER_SAMPLES)
    density = min(tail.density, eta / blur) if blur else tail.density
    x, error = tail.quantile, max(0.75 * tail.scale, blur)
    for _ in range(MOST_STAGES):
        # A little under the tolerance, which leaves room for the grid and for x to move.
        aim = 0.97 * max(tolerance(max(abs(x) - error, abs(x) / 2)), finest)
        tol = max(aim, 4 * error / (WIDEST - 4))
        window = Window(eta, 4 * error + 4 * tol, tol, aim, min(density * tol, eta, 1 - eta) / 8)
        level = replace(levels(x, HEAVISIDE), window=window.reach)
        run = _Stage(job, level, accuracy, window).solve()
        # A probability that hardly changes near the crossing means a gap in the distribution.
        flat = window.margin() < window.least_margin
        stuck = flat or not run.converged()
        x, error = x + window.crossing, window.crossing_error(run.rmse(), stuck)
        stages.append({"L": x, "rmse": error, "window": window.reach, "work": job.work})
        given_up = stuck and (error > 2 * tol or tol == aim)
        if not window.missed() and (error <= max(tolerance(x), finest) or given_up):
            break
    if not run.converged():
        error = max(error, run.resolution(), tol * run.proven / window.error_allowed())
    converged = error <= tolerance(x) and not window.missed() and not run.proven
    doubts = () if converged else (*run.doubts(), *[FLAT] * flat)
    return Quantile(x, error, converged, run.table(), pd.DataFrame(stages), doubts)


class _Stage(QuasiDriver):
    """A multilevel estimate of P[L >= x] for each x of a window, steered by its crossing."""

    def __init__(self, job: Job, level: QuasiLevel, accuracy: Accuracy, stage: Window):
        super().__init__(job, level, accuracy, lambda _: stage.error_allowed())
        self.slack = math.ceil(stage.tol / stage.cell)
        self.stage = stage

    def bias(self) -> float:
        """Take the lesser of two bounds, the second from how far a level moves the losses.

        At an atom the probability never settles, but the losses do. A move of one tolerance is
        worth the error allowed, and the levels to come may add up to twice the last move.
        """
        return min(super().bias(), self.stage.error_allowed() * 2 * self._shift() / self.stage.tol)

    def resolution(self) -> float:
        """Return the error that a jump may leave in a loss on the deepest level."""
        return least_error(self.level.jump, self.deepest.caps // self.deepest.count)

    def too_coarse(self) -> bool:
        """Let an atom pass, once the window is wider than a jump can move it."""
        return super().too_coarse() and self.resolution() > self.stage.reach

    def renew(self) -> None:
        """Find the crossing, and look at all samples from there."""
        tallies: list[Any] = self.tallies()
        base, *corrections = tallies
        tail = base.above[0, 0].sum(axis=0) / base.count
        for tally in corrections:
            tail = tail + (tally.above[0, 0] - tally.above[0, 1]).sum(axis=0) / tally.count
        self.point = point = self.stage.update(tail)
        self.coupled = {level: at_point(tally, point) for level, tally in self.coupled.items()}
        self.alone = self.alone and at_point(self.alone, point)

    def _nothing_left(self) -> bool:
        return super()._nothing_left() or self._shift() <= self.stage.tol / 4

    def _check_limit(self, next_step: float = 0.0, search: float = 0.0) -> None:
        """Project the last stage first, as that is the one which the user's tolerance governs."""
        stage, over = self.stage, self.job.work + max(next_step, search) > self.job.max_work
        # Across a window much wider than the tail, the probability shows nothing of its slope.
        sloped = stage.margin() <= min(stage.eta, 1 - stage.eta) / 4
        tighter = stage.tol / stage.aim
        if self.coupled and tighter > 1 and (over or (sloped and self._may_refuse(tighter))):
            error = stage.error_allowed() / tighter
            self.job.check_limit(lambda f: 2 * self.projected_work(error * f), self.accuracy)
        super()._check_limit(next_step, search)

    def _hopeless(self, tally: Tally) -> bool:
        return False

    def _shift(self) -> float:
        if len(self.coupled) < 2:
            return math.inf
        # Losses that never drew a jump do not move, and are none the better for it.
        seen = self.stage.shift(self.deepest.above[0] / self.weight)
        return max(seen, self.resolution())


def at_point(tally: QuasiTally, point: int) -> QuasiTally:
    """Return the tally as if its threshold had been one point of the grid."""
    # Each of the three is [power of the weights, scramble].
    fine, coarse, both = tally.above[..., point].swapaxes(0, 1)
    ups, downs = (fine - both).sum(axis=1), (coarse - both).sum(axis=1)
    return replace(
        tally,
        fine=Moments.of_signs(tally.count, fine.sum(axis=1), 0 * ups),
        diff=Moments.of_signs(tally.count, ups, downs),
        sums=np.array([fine[0], fine[0] - coarse[0]]),
    )
