"""How a run with the default scheme differs from the paper's, step by step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from .._driver.accuracy import Accuracy, Tolerance
from .._driver.plan import Plan
from .._driver.tail import Quantile, Tail
from ..method.payoffs import Payoff
from .bracketing import narrow_to_quantile
from .driver import DEEPER, MisledError, QuasiDriver
from .guidance import Scout, hidden_jump
from .guide import Guide
from .guided import Guided
from .level import QuasiLevel
from .sequential import Sequential

Outcome = TypeVar("Outcome")


@dataclass
class SequentialPlan(Plan):
    """The plan of `Sequential` and of `Guided`."""

    sampling: Sequential
    guide: Guide | None = None
    jump: float = 0.0

    def aim_at_threshold(self, threshold: float, payoff: Payoff, accuracy: Accuracy) -> None:
        """Scout for large losses, and fit a guide."""
        if isinstance(self.sampling, Guided):
            scout = Scout(self.job)
            self.guide = scout.for_threshold(threshold, payoff, accuracy)
            self.jump = scout.race.jump

    def aim_at_quantile(self, eta: float, accuracy: Accuracy, shortfall: bool) -> Tail:
        """Scout for large losses, fit a guide, and read the tail off what the scout found."""
        tail = None
        # A wider tail gains nothing from a guide, and a rarer one would take too long to scout.
        if isinstance(self.sampling, Guided) and 1e-6 <= eta <= 0.25:
            scout = Scout(self.job)
            self.guide, tail = scout.for_quantile(eta, accuracy, shortfall)
            self.jump = scout.race.jump
        tail = tail or super().aim_at_quantile(eta, accuracy, shortfall)
        if not tail.scale and not self.jump:
            # Equal losses are an atom, or losses that a rare jump has yet to tell apart.
            self.jump = hidden_jump(self.job, int(min(2**16, self.job.max_work / 2**10 + 1)))
        return tail

    def levels(self, threshold: float, payoff: Payoff) -> QuasiLevel:
        """Return level 0 of a new run."""
        guide = self.guide.for_excess() if self.guide and payoff.has_units else self.guide
        key = self.job.new_key()
        return QuasiLevel(self.sampling, key, 0, threshold, payoff, guide=guide, jump=self.jump)

    def estimate(
        self,
        threshold: float,
        payoff: Payoff,
        accuracy: Accuracy,
        own: Tolerance | None = None,
        first_level: int | None = None,
        trial: bool = False,
    ) -> QuasiDriver:
        """Estimate E[payoff(L - threshold)]."""

        def attempt() -> QuasiDriver:
            driver = QuasiDriver(self.job, self.levels(threshold, payoff), accuracy, own)
            return driver.solve(first_level, trial)

        return self._until_sound(attempt)

    def quantile(self, eta: float, tail: Tail, accuracy: Accuracy, own: Tolerance) -> Quantile:
        """Narrow a window onto the quantile."""
        return self._until_sound(
            lambda: narrow_to_quantile(self.job, self.levels, eta, tail, accuracy, own, self.jump)
        )

    def _until_sound(self, attempt: Callable[[], Outcome]) -> Outcome:
        """Start again whenever a run proves its own stopping rule wrong. None of it is kept."""
        while True:
            try:
                return attempt()
            except MisledError as lesson:
                if lesson.jump:
                    self.jump = lesson.jump
                else:
                    self.sampling = replace(self.sampling, n0=self.sampling.n0 * DEEPER)
