"""The default's variances, and its choice of levels."""

import math
from typing import Any

import numpy as np

from .._driver.driver import Driver
from .._driver.moments import Moments
from .._driver.rates import FEW_EVENTS
from ..method import Term
from ..method.payoffs import Floats
from .level import SCRAMBLES, QuasiLevel

#: A level is deep enough to stand alone if its expected bias is this share of the tolerance.
EXPECTED_BIAS = 0.45


def replicate_variance(sample: Moments, sums: Floats) -> float:
    """Return the variance that independent scenarios would need to be as accurate as these.

    `sums` are those of independent scrambles. They can agree by luck when few scenarios decide
    the answer, so two scenarios' worth of error is always allowed for.
    """
    between = float(np.var(sums, ddof=1)) * len(sums) / sample.count
    cautious = between * (1 + math.sqrt(2 / (len(sums) - 1)))
    return cautious + 4 * sample.variance / max(sample.events, 4)


class QuasiDriver(Driver):
    """A `Driver` on quasi-random scenarios. With a guide, it may keep a single, deep level.

    Stratified along the loss, the first term of a probability varies hardly more than a correction,
    so each correction costs as much again. A level's own coarse estimates come free and show its
    bias; if that is too large after all, corrections are added as usual.
    """

    level: QuasiLevel
    #: Whether the first level goes on drawing its coarse estimates too.
    single = False
    #: Each restart costs another long search for rare corrections, which R_l does not see.
    least_growth = 2
    #: Quasi-random variances keep falling, so early ones would refuse jobs that fit.
    work_to_project = 2**26

    def __post_init__(self) -> None:
        super().__post_init__()
        self.guide = self.level.guide
        #: The weight of a scenario near the threshold.
        self.weight = self.guide.typical_weight if self.guide else 1.0
        if self.guide:  # Most scenarios are now near the threshold, so small pilots see enough.
            self.first_batch, self.pilot_events = 256, 25

    def terms(self) -> list[Term]:
        """Allow for the strays that the first term may not have seen yet."""
        first, *rest = super().terms()
        if self.guide:
            hidden = self.guide.hidden_variance(first.samples, self.payoff.has_units)
            first = first._replace(variance=max(first.variance, hidden))
        return [first, *rest]

    def variance(self, tally: Any, name: str, expected: float) -> float:
        """Judge it from the scrambles, once they have seen enough."""
        if (sample := getattr(tally, name)).events < FEW_EVENTS:
            return super().variance(tally, name, expected)
        return replicate_variance(sample, tally.sums[int(name == "diff")])

    def unit(self) -> float:
        """Return the size that a rare payoff would have, with its weight."""
        return self.weight * super().unit()

    def next_total(self, drawn: int, wanted: float) -> int:
        """Look again sooner, as these errors fall faster than the allocation assumes."""
        return math.ceil(min(wanted, 2 * drawn))

    def rounded(self, total: int) -> int:
        """Sobol points are most even in runs of a power of two; these add at most an eighth."""
        run = max(2 ** (total.bit_length() - 4), SCRAMBLES)
        return int(-(-total // run) * run)

    def is_alone(self, level: int) -> bool:
        """Keep the coarse estimates of a single level."""
        return super().is_alone(level) and not self.single

    def bias_is_in_doubt(self) -> bool:
        """Trust a single level's own correction."""
        return super().bias_is_in_doubt() and not self.single

    def bias_factors(self, corrections: list[Term]) -> tuple[float, float]:
        """On a level this deep the bias is that of the cap, which falls as 1 / N."""
        return (4, 4) if self.single else super().bias_factors(corrections)

    def bias_share(self) -> float:
        """Allow more bias where one more level would cost several times as much."""
        return 0.65 if self.single else super().bias_share()

    def settles(self, free: bool) -> bool:
        """Go on to a level that can stand alone, if there is one within two levels."""
        if not self.guide or self.payoff.has_units or not free:
            return super().settles(free)
        last = self.coupled[self.last_pilot]
        # If the tail falls off exponentially, a share f of flips means a bias of f**2 / (4 eta).
        weight = last.fine.about(0)[2] / last.fine.mean if last.fine.mean else self.weight
        flips = last.diff.about(0)[2] / weight + weight / last.count
        expected = flips**2 / (4 * max(last.fine.mean, flips)) / self.tolerance()
        if expected <= EXPECTED_BIAS:
            self.single, self.start = True, self.last_pilot
            self.sample({})  # A window must renew its estimates.
            return True
        return self._nothing_left() or (expected > EXPECTED_BIAS * 16 and self._worth_keeping())
