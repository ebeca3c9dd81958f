"""How a run with the default scheme differs from the paper's, step by step."""

from dataclasses import dataclass

from .._driver.accuracy import Accuracy, Tolerance
from .._driver.plan import Plan
from .._driver.tail import Quantile, Tail
from ..method.payoffs import Payoff
from .bracketing import narrow_to_quantile
from .driver import QuasiDriver
from .guidance import guide_to_quantile, guide_to_threshold
from .guide import Guide
from .guided import Guided
from .level import QuasiLevel
from .sequential import Sequential


@dataclass
class SequentialPlan(Plan):
    """The plan of `Sequential` and of `Guided`."""

    sampling: Sequential
    guide: Guide | None = None

    def aim_at_threshold(self, threshold: float, payoff: Payoff, accuracy: Accuracy) -> None:
        """Scout for large losses, and fit a guide."""
        if isinstance(self.sampling, Guided):
            self.guide = guide_to_threshold(self.job, threshold, payoff, accuracy)

    def aim_at_quantile(self, eta: float, accuracy: Accuracy, shortfall: bool) -> Tail:
        """Scout for large losses, fit a guide, and read the tail off what the scout found."""
        tail = None
        if isinstance(self.sampling, Guided):
            self.guide, tail = guide_to_quantile(self.job, eta, accuracy, shortfall)
        return tail or super().aim_at_quantile(eta, accuracy, shortfall)

    def levels(self, threshold: float, payoff: Payoff) -> QuasiLevel:
        """Return level 0 of a new run."""
        return QuasiLevel(self.sampling, self.job.new_key(), 0, threshold, payoff, guide=self.guide)

    def driver(
        self, threshold: float, payoff: Payoff, accuracy: Accuracy, own: Tolerance | None = None
    ) -> QuasiDriver:
        """Return a new estimate, yet to be solved."""
        return QuasiDriver(self.job, self.levels(threshold, payoff), accuracy, own)

    def quantile(self, eta: float, tail: Tail, accuracy: Accuracy, own: Tolerance) -> Quantile:
        """Narrow a window onto the quantile."""
        return narrow_to_quantile(self.job, self.levels, eta, tail, accuracy, own)
