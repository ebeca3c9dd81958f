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
from .._driver.tail import Quantile, Tail
from ..method.payoffs import HEAVISIDE, Payoff
from .driver import QuasiDriver
from .level import QuasiLevel, QuasiTally
from .window import Window, narrow


def narrow_to_quantile(
    job: Job,
    levels: Callable[[float, Payoff], QuasiLevel],
    eta: float,
    tail: Tail,
    accuracy: Accuracy,
    tolerance: Tolerance,
) -> Quantile:
    """Move and narrow a window until the crossing in it is known to the tolerance."""
    runs: list[QuasiDriver] = []

    def fill(window: Window) -> tuple[float, bool]:
        level = replace(levels(window.centre, HEAVISIDE), window=window.reach)
        runs[:] = [_Stage(job, level, accuracy, window).solve()]
        return runs[0].rmse(), runs[0].converged()

    finest, stages = tail.finest(tolerance), []
    guess = tail.quantile, 0.75 * tail.scale, tail.density
    for x, error, window in narrow(fill, eta, lambda x: max(tolerance(x), finest), *guess):
        stages.append({"L": x, "rmse": error, "window": window.reach, "work": job.work})
    converged = error <= tolerance(x) and not window.missed()
    return Quantile(x, error, converged, runs[0].table(), pd.DataFrame(stages))


class _Stage(QuasiDriver):
    """A multilevel estimate of P[L >= x] for each x of a window, steered by its crossing."""

    coupled: dict[int, Any]
    alone: Any

    def __init__(self, job: Job, level: QuasiLevel, accuracy: Accuracy, stage: Window):
        super().__init__(job, level, accuracy, lambda _: stage.error_allowed())
        self.stage = stage

    def bias(self) -> float:
        """At an atom the probability never settles, but the losses do, and bound the crossing."""
        return min(super().bias(), self.stage.error_allowed() * 2 * self._shift() / self.stage.tol)

    def sample(self, counts: dict[int, int]) -> None:
        super().sample(counts)
        tallies: list[Any] = self.tallies()
        base, *corrections = tallies
        tail = base.above[0].sum(axis=0) / base.count
        for tally in corrections:
            tail = tail + (tally.above[0] - tally.above[1]).sum(axis=0) / tally.count
        point = self.stage.update(tail)
        self.coupled = {level: at_point(tally, point) for level, tally in self.coupled.items()}
        self.alone = self.alone and at_point(self.alone, point)

    def _nothing_left(self) -> bool:
        return super()._nothing_left() or self._shift() <= self.stage.tol / 4

    def _check_limit(self, next_step: float = 0.0, search: float = 0.0) -> None:
        """Project the last stage first, as that is the one which the user's tolerance governs."""
        stage, over = self.stage, self.job.work + max(next_step, search) > self.job.max_work
        if self.coupled and stage.aim < stage.tol and (over or self._can_project()):
            error = stage.error_allowed() * stage.aim / stage.tol
            self.job.check_limit(lambda f: 2 * self.projected_work(error * f), self.accuracy)
        super()._check_limit(next_step, search)

    def _hopeless(self, tally: Tally) -> bool:
        return False

    def _shift(self) -> float:
        last = self.coupled[max(self.coupled)]
        return self.stage.shift(last.above[:3] / self.weight) if len(self.coupled) > 1 else math.inf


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
