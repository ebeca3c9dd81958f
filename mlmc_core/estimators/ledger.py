"""The samples of a nested multilevel estimate, and cautious terms and bias from them."""

import math
import operator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._engine import MAX_SCENARIOS
from ..method import Multilevel, Term, optimal_samples
from ..method.payoffs import Floats, Payoff
from .accuracy import Accuracy, Tolerance
from .job import Job
from .level import Level, Tally
from .moments import Moments
from .rates import FEW_EVENTS, cautious_bias, floored_variance, next_total, replicate_variance
from .result import describe_level
from .schemes import Sampling, guide_of, reaches, replicates

FIRST_BATCH = 1024
LEAST_SCENARIOS = 64


@dataclass(eq=False)
class Ledger(Multilevel):
    """What the multilevel loop needs for E[payoff(L - threshold)]."""

    job: Job
    sampling: Sampling
    threshold: float
    payoff: Payoff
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
    #: Whether the first level goes on drawing its coarse estimates too.
    single: bool = False
    window: float = 0.0

    def __post_init__(self) -> None:
        self.allowed = self.own_tolerance or self.accuracy.tolerance
        self.guide = guide_of(self.sampling)
        #: The weight of a scenario near the threshold.
        self.weight = self.guide.typical_weight if self.guide else 1.0
        self._key = self.job.new_key()
        self._merged: tuple[tuple[Tally, Tally | None], Tally] | None = None

    def terms(self) -> list[Term]:
        """Return the first level's fine payoff, followed by the corrections."""
        base = self.tallies()[0]
        work = (self.alone or self.coupled[self.start]).work.mean
        first = self._term(base, "fine", self._unseen(base.fine), work)
        if self.guide:
            hidden = self.guide.hidden_variance(base.count, self.payoff.has_units)
            first = first._replace(variance=max(first.variance, hidden))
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
            return self.weight
        variances = (tally.loss.variance for tally in reversed(self.coupled.values()))
        return self.weight * math.sqrt(next(filter(None, variances), 0))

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
        quasi, counts = replicates(self.sampling) > 0, {}
        for i, (term, n) in enumerate(zip(self.terms(), wanted, strict=True)):
            if n > term.samples:
                counts[self.start + i] = next_total(term.samples, n, quasi) - term.samples
        self.sample(counts)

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
            is_base = self._is_alone(number)
            so_far = self.tallies()[0] if is_base else self.coupled.get(number)
            drawn = so_far.count if so_far else 0
            total = drawn + count
            if scrambles := replicates(self.sampling):
                # Sobol points are most even in runs of a power of two; these add at most an eighth.
                run = max(2 ** (total.bit_length() - 4), scrambles)
                total = -(-total // run) * run
            if total > MAX_SCENARIOS:
                raise ValueError(f"{self.accuracy.name} is so small that the scenarios run out")
            what = self.threshold, self.payoff, number > 0 and not is_base, self.window
            ranges.append((Level(self.sampling, self._key, number, *what), drawn, total - drawn))
        for number, tally in zip(counts, self.tally(ranges), strict=True):
            if number not in self.coupled:
                self.coupled[number] = tally
            elif self._is_alone(number):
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

    def _is_alone(self, level: int) -> bool:
        return self.settled and level == self.start and not self.single

    def _term(self, tally: Tally, name: str, expected: float, work: float) -> Term:
        sample = getattr(tally, name)
        if tally.sums.size and sample.events >= FEW_EVENTS:
            variance = replicate_variance(sample, tally.sums[int(name == "diff")])
        else:
            variance = floored_variance(sample, expected)
        return Term(sample.count, sample.mean, variance, work)

    def _unseen(self, sample: Moments) -> float:
        """Return the variance of one event in a sample that has shown too few."""
        return self.unit() ** 2 / sample.count if sample.events < FEW_EVENTS else 0.0
