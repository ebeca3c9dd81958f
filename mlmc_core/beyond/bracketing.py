"""The default search for a quantile, run on multilevel estimates."""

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
from .window import Window, narrow


def narrow_to_quantile(
    job: Job,
    levels: Callable[[float, Payoff], QuasiLevel],
    eta: float,
    tail: Tail,
    accuracy: Accuracy,
    tolerance: Tolerance,
    jump: float,
    last: bool,
) -> Quantile:
    """Move and narrow a window until the crossing in it is known to the tolerance."""
    runs: list[_Stage] = []

    def fill(window: Window) -> tuple[float, bool]:
        level = replace(levels(window.centre, HEAVISIDE), window=window.reach)
        runs[:] = [_Stage(job, level, accuracy, window, last).solve()]
        return runs[0].rmse(), runs[0].converged()

    finest, stages = tail.finest(tolerance), []
    # The pilot's losses are no finer than its jumps, and may all be the same.
    blur = least_error(jump, INNER_SAMPLES)
    density = min(tail.density, eta / blur) if blur else tail.density
    guess = tail.quantile, max(0.75 * tail.scale, blur), density
    for x, error, window in narrow(fill, eta, lambda x: max(tolerance(x), finest), *guess):
        stages.append({"L": x, "rmse": error, "window": window.reach, "work": job.work})
    run, doubts = runs[0], runs[0].doubts()
    if not run.converged():
        error = max(error, run.resolution(), window.tol * run.proven / window.error_allowed())
    converged = error <= tolerance(x) and not window.missed() and not run.proven
    if window.margin() < window.least_error:
        doubts.append(FLAT)
    found = run.table(), pd.DataFrame(stages), () if converged else tuple(doubts)
    return Quantile(x, error, converged, *found)


class _Stage(QuasiDriver):
    """A multilevel estimate of P[L >= x] for each x of a window, steered by its crossing."""

    def __init__(self, job: Job, level: QuasiLevel, accuracy: Accuracy, stage: Window, last: bool):
        super().__init__(job, level, accuracy, lambda _: stage.error_allowed(), last=last)
        self.slack = math.ceil(stage.tol / (stage.grid[1] - stage.grid[0]))
        self.stage = stage

    def bias(self) -> float:
        """At an atom the probability never settles, but the losses do, and bound the crossing."""
        return min(super().bias(), self.stage.error_allowed() * 2 * self._shift() / self.stage.tol)

    def resolution(self) -> float:
        """Return the error that a jump may leave in a loss on the deepest level."""
        return least_error(self.level.jump, self.level.rule(False).cap(max(self.coupled)))

    def too_coarse(self) -> bool:
        """Let an atom pass, once the window is wider than a jump can move it."""
        return super().too_coarse() and self.resolution() > self.stage.reach

    def renew(self) -> None:
        """Find the crossing, and look at all samples from there."""
        tallies: list[Any] = self.tallies()
        base, *corrections = tallies
        tail = base.above[0].sum(axis=0) / base.count
        for tally in corrections:
            tail = tail + (tally.above[0] - tally.above[1]).sum(axis=0) / tally.count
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
        seen = self.stage.shift(self.coupled[max(self.coupled)].above[:3] / self.weight)
        return max(seen, self.resolution())


def at_point(tally: QuasiTally, point: int) -> QuasiTally:
    """Return the tally as if its threshold had been one point of the grid."""
    fine, coarse, both = (
        tally.above[:, :, point].reshape(-1, 3, tally.above.shape[1]).swapaxes(0, 1)
    )
    ups, downs = (fine - both).sum(axis=1), (coarse - both).sum(axis=1)
    return replace(
        tally,
        fine=Moments.of_signs(tally.count, fine.sum(axis=1), 0 * ups),
        diff=Moments.of_signs(tally.count, ups, downs),
        sums=np.array([fine[0], fine[0] - coarse[0]]),
    )
