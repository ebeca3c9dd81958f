"""The steps of a run that a scheme may take in its own way. These are the paper's ways."""

from dataclasses import dataclass

from ..method.payoffs import HEAVISIDE, Payoff
from .accuracy import Accuracy, Tolerance
from .driver import Driver
from .job import Job
from .level import Level, Sampling
from .root_finding import walk_to_quantile
from .tail import Quantile, Tail, survey_tail


@dataclass
class Plan:
    """A scheme at work in one job, with whatever it has learnt of the model."""

    job: Job
    sampling: Sampling

    def aim_at_threshold(self, threshold: float, payoff: Payoff, accuracy: Accuracy) -> None:
        """Learn what a probability or an excess needs. The paper's schemes need nothing."""

    def aim_at_quantile(self, eta: float, accuracy: Accuracy, shortfall: bool) -> Tail:
        """Learn what a VaR or a CVaR needs, and return a first look at the tail."""
        return survey_tail(self.job, eta, accuracy)

    def levels(self, threshold: float, payoff: Payoff) -> Level:
        """Return level 0 of a new run, from which the others are made."""
        return Level(self.sampling, self.job.new_key(), 0, threshold, payoff)

    def estimate(
        self,
        threshold: float,
        payoff: Payoff,
        accuracy: Accuracy,
        own: Tolerance | None = None,
        first_level: int | None = None,
        trial: bool = False,
    ) -> Driver:
        """Estimate E[payoff(L - threshold)], to the user's `accuracy` or to its `own` tolerance."""
        driver = Driver(self.job, self.levels(threshold, payoff), accuracy, own)
        return driver.solve(first_level, trial)

    def quantile(self, eta: float, tail: Tail, accuracy: Accuracy, own: Tolerance) -> Quantile:
        """Search for the quantile."""
        return self.walk(eta, tail, accuracy, own)

    def walk(
        self, eta: float, tail: Tail, accuracy: Accuracy, own: Tolerance, *starts: float | None
    ) -> Quantile:
        """Search for it by Algorithm 2, from any starting values that are given."""

        def probability(x: float, error: Tolerance) -> Driver:
            return self.estimate(x, HEAVISIDE, accuracy, error)

        return walk_to_quantile(probability, eta, tail, own, *starts)
