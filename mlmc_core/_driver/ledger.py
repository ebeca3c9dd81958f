"""The samples of a nested multilevel estimate, and cautious terms and bias from them."""

import math
import operator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._engine import MAX_SCENARIOS
from ..method import Multilevel, Term, optimal_samples
from ..method.payoffs import Floats
from .accuracy import Accuracy, Tolerance
from .job import Job
from .level import Level, Tally, reaches
from .moments import Moments
from .rates import FEW_EVENTS, cautious_bias, floored_variance, next_total

#: A pilot starts with enough scenarios to see a tail of 1%, and a later level with enough for a
#: rough variance.
FIRST_BATCH, LEAST_SCENARIOS = 1024, 64


def describe_level(
    number: int, fine: Moments, summand: Moments, term: Term, nested: Tally | None = None
) -> dict[str, float]:
    """Return one row of a result's `levels`."""
    return {
        "level": number,
        "samples": term.samples,
        **({"inner_samples": nested.inner_samples.mean} if nested else {}),
        "work": nested.work.mean if nested else term.work,
        "mean_fine": fine.mean,
        "mean_diff": term.mean,
        "mean_diff_se": term.error,
        "var_fine": fine.variance,
        "var_diff": summand.variance,
        "kurtosis": summand.kurtosis,
    }


@dataclass(eq=False)
class Ledger(Multilevel):
    """What the multilevel loop needs for E[payoff(L - threshold)]."""

    job: Job
    #: Level 0, which names the scheme, the threshold and the payoff of them all.
    level: Level
    accuracy: Accuracy
    #: Replaces `accuracy` when this estimate is one part of the user's answer.
    own_tolerance: Tolerance | None = None
    #: Samples of fine minus coarse by level, the discarded ones too.
    coupled: dict[int, Tally] = field(default_factory=dict)
    #: Further samples on the first level, of the fine payoff only.
    alone: Tally | None = None
    #: The first level of the sum, and the last that the search for it has sampled.
    start: int = 0
    last_pilot: int = 0
    #: Whether that search reached levels where the rates have set in.
    settled: bool = False

    def __post_init__(self) -> None:
        self.allowed = self.own_tolerance or self.accuracy.tolerance
        self.sampling, self.payoff = self.level.sampling, self.level.payoff
        self._merged: tuple[tuple[Tally, Tally | None], Tally] | None = None

    def terms(self) -> list[Term]:
        """Return the first level's fine payoff, followed by the corrections."""
        base = self.tallies()[0]
        work = (self.alone or self.coupled[self.start]).work.mean
        first = self._term(base, "fine", self._unseen(base.fine), work)
        return [first, *(term for level, term in self.corrections().items() if level > self.start)]

    def corrections(self) -> dict[int, Term]:
        """Return the terms of levels 1, 2, ..., the discarded ones too."""
        terms: dict[int, Term] = {}
        for level, tally in self.coupled.items():
            if level > self.last_pilot:
                expected = self.predict(terms[level - 1]).variance
                terms[level] = self._term(tally, "diff", expected, tally.work.mean)
            elif level > 0:
                terms[level] = self._term(tally, "diff", self._unseen(tally.diff), tally.work.mean)
        return terms

    def tallies(self) -> list[Tally]:
        """Return the samples of each term. Those of the first are slow to merge, so are kept."""
        parts = self.coupled[self.start], self.alone
        if self._merged is None or any(map(operator.is_not, parts, self._merged[0])):
            self._merged = parts, parts[0].merge([self.alone] if self.alone else [])
        return [self._merged[1], *(t for level, t in self.coupled.items() if level > self.start)]

    def value(self) -> float:
        """Return the telescoping sum, within the payoff's range."""
        return min(max(super().value(), 0.0), math.inf if self.payoff.has_units else 1.0)

    def bias(self) -> float:
        """Estimate the size of the corrections that are left out."""
        if not (terms := list(self.corrections().values())):
            return 0.0
        bias = cautious_bias(terms, *self.bias_factors(terms))
        # Before the rates have set in, the means say little: count every doubtful scenario.
        return bias if self.settled else max(bias, 4 * self.tallies()[-1].diff.magnitude)

    def bias_factors(self, corrections: list[Term]) -> tuple[float, float]:
        """Return the factor by which the corrections usually fall, and one that is sure."""
        return self.sampling.refinement, self.sampling.slowest

    def bias_share(self) -> float:
        """Allow more bias where each level costs more than the last."""
        step = self.predict(Term(0, 0.0, 1.0, 1.0))
        return 0.65 if step.variance * step.work > 1.2 else 0.5

    def tolerance(self) -> float:
        """Return the tolerance to aim at now. A relative one waits for a value to scale by."""
        noise = math.hypot(*(term.error for term in self.terms()))
        return max(self.allowed(self.value()), self.allowed(noise), 1e-150)

    def converged(self) -> bool:
        """Tell whether the tolerance is met."""
        return self.settled and self.rmse() <= self.allowed(self.value())

    def unit(self) -> float:
        """Return the size that a rare payoff would have."""
        if not self.payoff.has_units:
            return 1.0
        variances = (tally.loss.variance for tally in reversed(self.coupled.values()))
        return math.sqrt(next(filter(None, variances), 0))

    def variance_factor(self) -> float:
        """Return the factor by which the variance falls from one level to the next."""
        return float(self.sampling.refinement**self.payoff.variance_order)

    def predict(self, term: Term) -> Term:
        """Predict the level after `term`."""
        work, deepest = self.sampling.typical_work, max(self.coupled) + 1
        growth = work(deepest + 1) / work(deepest)
        return Term(0, 0.0, term.variance / self.variance_factor(), term.work * growth)

    def draw(self, wanted: Floats) -> None:
        """Take one step towards the scenarios wanted."""
        counts = {}
        for i, (term, n) in enumerate(zip(self.terms(), wanted, strict=True)):
            if n > term.samples:
                counts[self.start + i] = self.next_total(term.samples, n) - term.samples
        self.sample(counts)

    def next_total(self, drawn: int, wanted: float) -> int:
        """Return the scenarios to draw up to in one step."""
        return next_total(drawn, wanted)

    def rounded(self, total: int) -> int:
        """Return the least number of scenarios from `total` up that suits the scheme."""
        return total

    def add_level(self) -> bool:
        """Start the next level with the scenarios that it is predicted to need, within limits."""
        if not reaches(self.sampling, level := max(self.coupled) + 1):
            return False
        terms = self.terms()
        first = optimal_samples([*terms, self.predict(terms[-1])], self.tolerance() ** 2)[-1]
        self.sample({level: int(np.clip(first, LEAST_SCENARIOS, FIRST_BATCH))})
        return True

    def sample(self, counts: dict[int, int]) -> None:
        """Draw more scenarios on some levels."""
        ranges = []
        for number, count in counts.items():
            is_base = self.is_alone(number)
            so_far = self.tallies()[0] if is_base else self.coupled.get(number)
            drawn = so_far.count if so_far else 0
            if (total := self.rounded(drawn + count)) > MAX_SCENARIOS:
                raise ValueError(
                    f"{self.accuracy.name} is so small that the scenarios run out; raise it"
                )
            level = replace(self.level, number=number, coupled=number > 0 and not is_base)
            ranges.append((level, drawn, total - drawn))
        for number, tally in zip(counts, self.tally(ranges), strict=True):
            if number not in self.coupled:
                self.coupled[number] = tally
            elif self.is_alone(number):
                self.alone = self.alone.merge([tally]) if self.alone else tally
            else:
                self.coupled[number] = self.coupled[number].merge([tally])

    def tally(self, ranges: list[tuple[Level, int, int]]) -> list[Tally]:
        """Sample ranges of scenarios, each given by its level, its first number and its count."""
        return self.job.run([level.chunk(first, count) for level, first, count in ranges])

    def table(self) -> pd.DataFrame:
        """Describe the levels that make up the estimate; `mean_diff` adds up to it."""
        return pd.DataFrame(
            describe_level(self.start + i, t.fine, t.diff if i else t.fine, term, t)
            for i, (t, term) in enumerate(zip(self.tallies(), self.terms(), strict=True))
        )

    def is_alone(self, level: int) -> bool:
        """Tell whether a level is drawn without its coarse estimates."""
        return self.settled and level == self.start

    def variance(self, tally: Tally, name: str, expected: float) -> float:
        """Return a cautious variance of a tally's `fine` or `diff`."""
        return floored_variance(getattr(tally, name), expected)

    def _term(self, tally: Tally, name: str, expected: float, work: float) -> Term:
        sample = getattr(tally, name)
        return Term(sample.count, sample.mean, self.variance(tally, name, expected), work)

    def _unseen(self, sample: Moments) -> float:
        """Return the variance of one event in a sample that has shown too few."""
        return self.unit() ** 2 / sample.count if sample.events < FEW_EVENTS else 0.0
