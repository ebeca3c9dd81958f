"""The default's error: a variance from independent scrambles, and what they may not have seen."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from .._driver.driver import Driver
from .._driver.rates import FEW_EVENTS
from ..method import Term
from .heavy_tail import ParetoTail
from .level import SCRAMBLES, QuasiLevel

#: The scatter of the scrambles is itself uncertain. This raises their variance by as much as a
#: 95% interval needs: the square of Student's quantile over the normal one, which is 1.08.
STUDENT = (stdtrit(SCRAMBLES - 1, 0.975) / ndtri(0.975)) ** 2


class ErrorBars(Driver):
    """A `Driver` whose scenarios are quasi-random, and may be weighted."""

    level: QuasiLevel
    coupled: dict[int, Any]
    alone: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        self.guide = self.level.guide
        #: The weight of a scenario near the threshold.
        self.weight = self.guide.typical_weight if self.guide else 1.0
        if self.guide:  # Most scenarios are now near the threshold, so small pilots see enough.
            self.first_batch, self.pilot_events = 256, 25

    @property
    def first(self) -> Any:
        """The tally of the first term."""
        return self.tallies()[0]

    @property
    def deepest(self) -> Any:
        """The tally of the deepest level."""
        return self.coupled[max(self.coupled)]

    def variance(self, tally: Any, name: str, expected: float) -> float:
        """Return the variance that independent scenarios would need to be as accurate as these.

        When few scenarios decide the answer, scrambles can agree by luck. So the error is never
        below two scenarios' worth. That replaces their scatter, which would count the same ones.
        """
        if (sample := getattr(tally, name)).events < FEW_EVENTS:
            return super().variance(tally, name, expected)
        between = float(np.var(tally.sums[int(name == "diff")], ddof=1)) * SCRAMBLES / sample.count
        return float(max(STUDENT * between, 4 * sample.variance / sample.events))

    def terms(self) -> list[Term]:
        """Allow for what the first term may not have seen yet: strays, and larger payoffs."""
        first, *rest = super().terms()
        variance = first.variance
        if self.guide:
            hidden = self.guide.hidden_variance(first.samples, self.payoff.has_units)
            variance = max(variance, hidden)
        if self.payoff.has_units:
            variance = max(
                variance, (2 * self.largest_payoffs().next_record()) ** 2 / first.samples
            )
        return [first._replace(variance=variance), *rest]

    def bias(self) -> float:
        """Estimate the corrections that are left out, or what a lattice hides from them."""
        return max(super().bias(), self.lattice_bias())

    def lattice_bias(self) -> float:
        """Return the bias from inner means that tie at the threshold, as counts of jumps do.

        Up to half of those belong on the other side. The last two levels measure their weight.
        """
        if self.payoff.has_units:
            return 0.0
        # The lattice follows the cap or, in a window, the resolution.
        deepest, finer = max(self.coupled), 2 if self.level.window else self.sampling.refinement
        recent = [(n, tally) for n, tally in self.coupled.items() if n >= deepest - 1]
        atom = sum(tally.atom / finer ** (deepest - n) for n, tally in recent)
        return float(atom / sum(tally.count for _, tally in recent) / math.sqrt(12))

    def unit(self) -> float:
        """Return the size that a rare payoff would have, with its weight."""
        size = super().unit()
        if self.guide and self.payoff.has_units and self.guide.tail.mean:
            # Huge losses are drawn often but weigh little, so their spread would mislead.
            size = min(size, 3 * self.guide.tail.mean)
        return self.weight * size

    def share_over(self) -> float:
        """Return the probability of passing the threshold, plus one scenario so as not to be 0."""
        return float((self.deepest.over + self.weight) / self.deepest.count)

    def largest_payoffs(self) -> ParetoTail:
        """Fit a tail to the largest weighted payoffs of the first term."""
        return ParetoTail.of(self.first.largest.values)

    def next_total(self, drawn: int, wanted: float) -> int:
        """Look again sooner, as these errors fall faster than the allocation assumes."""
        return math.ceil(min(wanted, 2 * drawn))

    def rounded(self, total: int) -> int:
        """Sobol points are most even in runs of a power of two; these add at most an eighth."""
        run = max(2 ** (total.bit_length() - 4), SCRAMBLES)
        return int(-(-total // run) * run)
