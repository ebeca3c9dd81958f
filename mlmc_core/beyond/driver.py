"""The default's variances, its choice of levels, and its checks on itself."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._driver.driver import SEARCH, Driver
from .._driver.moments import Moments
from .._driver.rates import FEW_EVENTS
from ..method import Term
from ..method.payoffs import Floats
from .audit import proven_bias
from .heavy_tail import LARGEST, ParetoTail
from .jumps import jump_that_matters
from .level import SCRAMBLES, QuasiLevel
from .window import GRID

#: A level is deep enough to stand alone if its expected bias is this share of the tolerance.
#: That leaves room, below the 0.65 that is allowed, for the error of its measurement.
EXPECTED_BIAS = 0.45


class MisledError(Exception):
    """A run met a larger `jump` than its rule allows for or, without one, failed its audit."""

    def __init__(self, jump: float = 0.0):
        self.jump = jump


def replicate_variance(sample: Moments, sums: Floats) -> float:
    """Return the variance that independent scenarios would need to be as accurate as these.

    `sums` are those of independent scrambles. They can agree by luck when few scenarios decide
    the answer, so two scenarios' worth of error is always allowed for.
    """
    between = float(np.var(sums, ddof=1)) * len(sums) / sample.count
    cautious = between * (1 + math.sqrt(2 / (len(sums) - 1)))
    return cautious + 4 * sample.variance / max(sample.events, 4)


@dataclass(eq=False)
class QuasiDriver(Driver):
    """A `Driver` on quasi-random scenarios. With a guide, it may keep a single, deep level.

    Stratified along the loss, the first term of a probability varies hardly more than a correction,
    so each correction costs as much again. A level's own coarse estimates come free and show its
    bias; if that is too large after all, corrections are added as usual.
    """

    level: QuasiLevel
    coupled: dict[int, Any] = field(default_factory=dict)
    alone: Any = None
    #: Whether a failed audit is to be reported, there being no deeper rule to try.
    last: bool = False
    #: The bias that a failed audit has shown.
    proven = 0.0
    #: The point of the audit's grid that is the threshold, and by how many a scenario may be out.
    point, slack = len(GRID) // 2, 0
    #: Whether the first level goes on drawing its coarse estimates too.
    single = False
    #: Each restart costs another long search for rare corrections, which R_l does not see.
    least_growth = 2
    #: Quasi-random variances keep falling, so before a few tenths of a second they say nothing.
    work_to_project = 2**26

    def __post_init__(self) -> None:
        super().__post_init__()
        self.level = replace(self.level, audits=True)
        self.guide = self.level.guide
        #: The weight of a scenario near the threshold.
        self.weight = self.guide.typical_weight if self.guide else 1.0
        if self.guide:  # Most scenarios are now near the threshold, so small pilots see enough.
            self.first_batch, self.pilot_events = 256, 25

    def solve(self, first_level: int | None = None, trial: bool = False) -> Self:
        """Sample as any driver does, and then hear the audit."""
        super().solve(first_level, trial)
        while self._tail_is_unseen() and self.may_go_on():
            self.sample({self.start: self.tallies()[0].count})
            self.run()
        tallies: list[Any] = self.tallies()
        for i, tally in enumerate(tallies):
            found = proven_bias(tally.audited, self.point, self.slack) / tally.count
            # Later levels are there to mend such mistakes, and the bias to own up to the rest.
            if found > self.bias() + sum(later.diff.magnitude for later in tallies[i + 1 :]):
                if not self.last:
                    raise MisledError
                self.proven = found
        return self

    def sample(self, counts: dict[int, int]) -> None:
        """Draw more scenarios, and give up at once if they meet much larger jumps than allowed."""
        super().sample(counts)
        self.renew()
        tallies = [*self.coupled.values(), *filter(None, [self.alone])]
        stakes: Counter[int] = sum((tally.stakes for tally in tallies), Counter())
        # A quarter of the tolerance adds 3% to the error. An excess counts scenarios at its mean.
        share = self.tolerance() / 4
        if self.payoff.has_units:
            share *= self._share_over() / max(self.value(), self.tolerance())
        jump = jump_that_matters(stakes, share * sum(tally.count for tally in tallies))
        # The rule asks for two errors or more, so it is still safe against twice its jump.
        if jump > 2 * self.level.jump:
            raise MisledError(jump)

    def renew(self) -> None:
        """Bring up to date whatever depends on the samples or on the first level."""

    def bias(self) -> float:
        """Estimate the corrections that are left out, or what a lattice hides from them."""
        return max(super().bias(), self._lattice_bias())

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
                "Given fresh inner samples, more scenarios changed sides than the bias allows, so "
                "rmse may be too small. Try sampling=Adaptive()."
            )
        if self.payoff.has_units:
            found += (self.guide.tail if self.guide else self._largest()).doubts()
        return found

    def terms(self) -> list[Term]:
        """Allow for what the first term may not have seen yet: strays, and larger payoffs."""
        first, *rest = super().terms()
        variance = first.variance
        if self.guide:
            hidden = self.guide.hidden_variance(first.samples, self.payoff.has_units)
            variance = max(variance, hidden)
        if self.payoff.has_units:
            variance = max(variance, (2 * self._largest().next_record()) ** 2 / first.samples)
        return [first._replace(variance=variance), *rest]

    def variance(self, tally: Any, name: str, expected: float) -> float:
        """Judge it from the scrambles, once they have seen enough."""
        if (sample := getattr(tally, name)).events < FEW_EVENTS:
            return super().variance(tally, name, expected)
        return replicate_variance(sample, tally.sums[int(name == "diff")])

    def unit(self) -> float:
        """Return the size that a rare payoff would have, with its weight."""
        size = super().unit()
        if self.guide and self.payoff.has_units and self.guide.tail.mean:
            # Huge losses are drawn often but weigh little, so their spread would mislead.
            size = min(size, 3 * self.guide.tail.mean)
        return self.weight * size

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
        if self.too_coarse():
            return False
        if not self.guide or self.payoff.has_units or not free:
            return super().settles(free)
        last = self.coupled[self.last_pilot]
        # If the tail falls off exponentially, a share f of flips means a bias of f**2 / (4 eta).
        weight = last.fine.about(0)[2] / last.fine.mean if last.fine.mean else self.weight
        flips = last.diff.about(0)[2] / weight + weight / last.count
        smooth = flips**2 / (4 * max(last.fine.mean, flips))
        expected = max(smooth, self._lattice_bias()) / self.tolerance()
        if expected <= EXPECTED_BIAS:
            self.single, self.start = True, self.last_pilot
            self.renew()
            return True
        return self._nothing_left() or (expected > EXPECTED_BIAS * 16 and self._worth_keeping())

    def too_coarse(self) -> bool:
        """Tell whether one jump still decides the side of more scenarios than are in the tail.

        Levels so shallow hardly ever draw the jump, so they agree, and their corrections mislead.
        """
        last, tail = self.coupled[self.last_pilot], self._share_over()
        if not self.payoff.has_units:
            tail = max(min(tail, 1 - tail), self.tolerance())
        return bool(last.unresolved > 2 * tail * last.count)

    def _may_refuse(self, tighter: float = 1.0) -> bool:
        """Refuse early only what would not fit even if the error fell as 1 / work."""
        if not self._can_project():
            return False
        job, tol = self.job, self.tolerance() / tighter
        least = sum(tally.total_work for tally in self.tallies()) * self.rmse() / tol
        return job.work >= min(16 * self.work_to_project, job.max_work / 4) or least > job.max_work

    def _lattice_bias(self) -> float:
        """Up to half of an atom belongs on the other side. The last two levels measure it."""
        if self.payoff.has_units:
            return 0.0
        # The lattice follows the cap or, in a window, the resolution.
        deepest, finer = max(self.coupled), 2 if self.level.window else self.sampling.refinement
        recent = [(n, tally) for n, tally in self.coupled.items() if n >= deepest - 1]
        atom = sum(tally.atom / finer ** (deepest - n) for n, tally in recent)
        return float(atom / sum(tally.count for _, tally in recent) / math.sqrt(12))

    def _share_over(self) -> float:
        last = self.coupled[max(self.coupled)]
        return float((last.over + self.weight) / last.count)

    def _tail_is_unseen(self) -> bool:
        """Tell whether an excess without a guide rests on too few losses to fit a tail.

        Those can be far larger than the loss's spread, so look further than a pilot does.
        """
        if self.guide or not self.payoff.has_units or self.trial:
            return False
        first: Any = self.tallies()[0]
        if first.over >= 4 * LARGEST:  # The fit then sees only the far quarter of the tail.
            return False
        tol = self.tolerance()
        return self.value() > tol or bool(first.count < LARGEST / 2 * SEARCH * self.unit() / tol)

    def _largest(self) -> ParetoTail:
        first: Any = self.tallies()[0]
        return ParetoTail.of(first.largest.values)
