"""One run of the default, with its checks on itself: jumps, the audit, and an unseen tail."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any, Self

from .._driver.driver import SEARCH
from .audit import proven_bias
from .heavy_tail import LARGEST
from .jumps import Stakes, jump_that_matters
from .level_choice import LevelChoice
from .window import GRID

#: After a failed audit, scenarios get this many times the samples, until n0 has grown so large.
DEEPER, LARGEST_N0 = 4, 2**13


class MisledError(Exception):
    """A run met a larger `jump` than its rule allows for or, without one, failed its audit."""

    def __init__(self, jump: float = 0.0):
        self.jump = jump


class QuasiDriver(LevelChoice):
    """A run that raises `MisledError` if its own samples prove its stopping rule wrong."""

    #: The bias that a failed audit has shown, when there was no deeper rule left to try.
    proven = 0.0
    #: The point of the audit's grid that is the threshold, and by how many a scenario may be out.
    point, slack = len(GRID) // 2, 0
    #: Quasi-random variances keep falling, so before a few tenths of a second they say nothing.
    work_to_project = 2**26

    def solve(self, first_level: int | None = None, trial: bool = False) -> Self:
        """Sample as any driver does, and then hear the audit."""
        self.level = replace(self.level, audits=True)
        super().solve(first_level, trial)
        while self._tail_is_unseen() and self.may_go_on():
            self.sample({self.start: self.first.count})
            self.run()
        tallies: list[Any] = self.tallies()
        for i, tally in enumerate(tallies):
            found = proven_bias(tally.audited, self.point, self.slack) / tally.count
            # Later levels are there to mend such mistakes, and the bias to own up to the rest.
            if found > self.bias() + sum(later.diff.magnitude for later in tallies[i + 1 :]):
                if self.level.sampling.n0 * DEEPER <= LARGEST_N0:
                    raise MisledError
                self.proven = found
        return self

    def sample(self, counts: dict[int, int]) -> None:
        """Draw more scenarios, and give up at once if they meet much larger jumps than allowed."""
        super().sample(counts)
        self.renew()
        tallies = [*self.coupled.values(), *filter(None, [self.alone])]
        stakes: Stakes = sum((tally.stakes for tally in tallies), Counter())
        # A quarter of the tolerance adds 3% to the error. An excess counts scenarios at its mean.
        share = self.tolerance() / 4
        if self.payoff.has_units:
            share *= self.share_over() / max(self.value(), self.tolerance())
        jump = jump_that_matters(stakes, share * sum(tally.count for tally in tallies))
        # The rule asks for two errors or more, so it is still safe against twice its jump.
        if jump > 2 * self.level.jump:
            raise MisledError(jump)

    def rmse(self) -> float:
        """Estimate the RMS error, with any bias that the audit has proven."""
        return math.hypot(super().rmse(), self.proven)

    def converged(self) -> bool:
        """Tell whether the tolerance is met, and the audit passed."""
        return super().converged() and not self.proven

    def doubts(self) -> list[str]:
        """Report a failed audit, and a tail that looks too heavy."""
        found = super().doubts()
        if self.proven:
            found.append(
                "A check with fresh inner samples found too many scenarios on the wrong side of "
                "the threshold, so the true error may be larger than the one shown. Try the "
                "paper's slower scheme, with sampling=Adaptive()."
            )
        if self.payoff.has_units:
            found += (self.guide.tail if self.guide else self.largest_payoffs()).doubts()
        return found

    def _may_refuse(self, tighter: float = 1.0) -> bool:
        """Refuse early only what would not fit even if the error fell as 1 / work."""
        if not self._can_project():
            return False
        job, tol = self.job, self.tolerance() / tighter
        least = sum(tally.total_work for tally in self.tallies()) * self.rmse() / tol
        return job.work >= min(16 * self.work_to_project, job.max_work / 4) or least > job.max_work

    def _tail_is_unseen(self) -> bool:
        """Tell whether an excess without a guide rests on too few losses to fit a tail.

        Those can be far larger than the loss's spread, so look further than a pilot does.
        """
        # With 4 * LARGEST losses, the fit sees only the far quarter of the tail.
        if self.guide or not self.payoff.has_units or self.trial or self.first.over >= 4 * LARGEST:
            return False
        tol = self.tolerance()
        enough = LARGEST / 2 * SEARCH * self.unit() / tol
        return self.value() > tol or bool(self.first.count < enough)
