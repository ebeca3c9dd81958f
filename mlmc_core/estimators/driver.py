"""Multilevel Monte Carlo: choose the levels, and the scenarios on each, to meet a tolerance.

1. Find the first level worth keeping: the first with R_l <= 1 (the paper's section 3).
2. Give each level M_l scenarios, in proportion to sqrt(V_l / W_l) (Giles, Acta Numerica, 2015).
3. Add a level, and go back to 2, while the estimated bias is more than its share of the tolerance.
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._engine.backends.base import Floats
from .._engine.parallel.chunks import Chunk, Tally
from .._engine.streams.philox import MAX_SCENARIOS
from ..method.payoffs import Payoff
from .accuracy import Accuracy, Tolerance
from .job import Job
from .level import Level, Sampling
from .moments import Moments
from .rates import FEW_EVENTS, floored_variance, remaining_bias, replicate_variance, start_ratio

FIRST_BATCH = 1024
LEAST_SCENARIOS = 64
#: A pilot ends on seeing this many nonzero values, or after SEARCH / tol scenarios: by then,
#: whatever it has not seen is too rare to matter.
PILOT_EVENTS, SEARCH = 100, 8
#: If the loss has never varied, nothing says how large a surprise could be: look this far.
BLIND_SEARCH = 2**20
#: Give up looking for a first level past this many inner samples per scenario.
DEEPEST_START = 2**23
#: Give up a relative tolerance if the answer still cannot be told from zero after this many
#: scenarios on one level, or 256 times as many inner samples.
PATIENCE = 2**24


@dataclass(frozen=True)
class Term:
    """One term of the telescoping sum, as the allocation sees it."""

    samples: int
    mean: float
    variance: float  #: per scenario, after any floor
    work: float  #: per scenario

    @property
    def error(self) -> float:
        """The standard error of the mean."""
        return math.sqrt(self.variance / self.samples)


class Multilevel:
    """The samples of one multilevel estimate of E[payoff(L - threshold)]."""

    def __init__(
        self,
        job: Job,
        sampling: Sampling,
        threshold: float,
        payoff: Payoff,
        accuracy: Accuracy,
        tolerance: Tolerance | None = None,
    ):
        """`tolerance` replaces `accuracy` when this estimate is one part of the user's answer."""
        self.job, self.sampling, self.threshold, self.payoff = job, sampling, threshold, payoff
        self.accuracy = accuracy
        self._tolerance = tolerance or accuracy.tolerance
        self._key = job.new_key()
        #: Samples of fine minus coarse on every level, the discarded ones too.
        self.coupled: list[Tally] = []
        #: Further samples on the first level, of the fine payoff only.
        self.alone: Tally | None = None
        self._merged: tuple[tuple[Tally, Tally | None], Tally] | None = None
        self.start = 0
        self.settled = False

    def run(self, trial: bool = False) -> "Multilevel":
        """Sample until the tolerance is met, or cannot be. A trial ends once it is known to fit."""
        self.find_start()
        while self.settled and not self._hopeless(self._base()):
            self._check_limit()
            if trial and self._can_project():
                break
            terms, tol = self.terms(), self.tolerance()
            bias = self.bias()
            fits = bias <= self._bias_share() * tol
            wanted = optimal_samples(terms, tol**2 - (bias if fits else tol / 2) ** 2)
            extra = [self._step(term, n) for term, n in zip(terms, wanted, strict=True)]
            if any(extra):
                self._draw({self.start + i: n for i, n in enumerate(extra) if n})
            # One correction alone cannot show whether the corrections are falling.
            elif (not fits or len(self.coupled) < 3) and self.sampling._reaches(len(self.coupled)):
                first = optimal_samples([*terms, self._next(terms[-1])], tol**2)[-1]
                self._draw({len(self.coupled): int(np.clip(first, LEAST_SCENARIOS, FIRST_BATCH))})
            else:
                break
        return self

    def find_start(self) -> None:
        """Run pilots on deeper and deeper levels, until one is worth keeping."""
        if not self.sampling._reaches(1):
            raise ValueError(f"sampling={self.sampling} leaves no room for a second level")
        self._pilot(0)
        while True:
            self._pilot(self.start + 1)
            self.settled = self._worth_keeping() or self._nothing_left()
            if self.settled or self.sampling._most_samples(self.start + 2) > DEEPEST_START:
                return
            self.start += 1

    def terms(self) -> list[Term]:
        """Return the first level's fine payoff, followed by the corrections."""
        base = self._base()
        work = (self.alone or self.coupled[self.start]).work.mean
        first = self._term(base, "fine", self._unseen(base.fine), work)
        return [first, *self.corrections()[self.start :]]

    def corrections(self) -> list[Term]:
        """Return the terms of levels 1, 2, ..., the discarded ones too."""
        terms: list[Term] = []
        for number, tally in enumerate(self.coupled[1:], start=1):
            is_pilot = number <= self.start + 1
            expected = self._unseen(tally.diff) if is_pilot else self._next(terms[-1]).variance
            terms.append(self._term(tally, "diff", expected, tally.work.mean))
        return terms

    def value(self) -> float:
        """Return the telescoping sum."""
        total = sum(term.mean for term in self.terms())
        return min(max(total, 0.0), math.inf if self.payoff.has_units else 1.0)

    def bias(self) -> float:
        """Estimate the size of the corrections that are left out."""
        if not (terms := self.corrections()):
            return 0.0
        means, errors = [term.mean for term in terms], [term.error for term in terms]
        bias = remaining_bias(means, errors, self.sampling._refinement, self.sampling._slowest)
        # Before the rates have set in, the means say little: count every doubtful scenario.
        return bias if self.settled else max(bias, 4 * self.coupled[-1].diff.magnitude)

    def rmse(self) -> float:
        """Estimate the root-mean-square error, bias included."""
        return math.hypot(self.bias(), *(term.error for term in self.terms()))

    def converged(self) -> bool:
        """Tell whether the tolerance is met."""
        return self.settled and self.rmse() <= self._tolerance(self.value())

    def tolerance(self) -> float:
        """Return the tolerance to aim at now. A relative one waits for a value to scale by."""
        noise = math.hypot(*(term.error for term in self.terms()))
        return max(self._tolerance(self.value()), self._tolerance(noise), 1e-150)

    def projected_work(self, tol: float) -> float:
        """Project the total work of the levels that a tolerance needs."""
        terms, bias = self.terms(), self.bias()
        while bias > self._bias_share() * tol and len(terms) < 64:
            terms, bias = [*terms, self._next(terms[-1])], bias / self.sampling._refinement
        root = sum(math.sqrt(term.variance * term.work) for term in terms) / max(tol, 1e-100)
        sampling = root * root / (1 - min(bias / tol, self._bias_share()) ** 2)
        # A pilot that saw few events will search for longer at a tighter tolerance.
        unfinished = [t for t in self.coupled[: self.start + 2] if t.diff.events < PILOT_EVENTS]
        return sampling + sum(SEARCH * self._unit() / tol * t.work.mean for t in unfinished)

    def table(self) -> pd.DataFrame:
        """Describe the levels that make up the estimate; `mean_diff` adds up to it."""
        tallies = [self._base(), *self.coupled[self.start + 1 :]]
        return pd.DataFrame(
            describe_level(self.start + i, tally, tally.diff if i else tally.fine, term)
            for i, (tally, term) in enumerate(zip(tallies, self.terms(), strict=True))
        )

    def _worth_keeping(self) -> bool:
        """Tell whether R_l <= 1 for the level before the last."""
        this, after = self.coupled[-2:]
        growth = after.inner_samples.mean / this.inner_samples.mean
        growth = max(growth, self.sampling._least_growth)
        rest = 1, after.fine.variance, after.diff.variance, growth
        # R_l is also small while the payoff's variance is still rising, far from its limit.
        steady = start_ratio(after.fine.variance, *rest) <= 1.15
        return steady and start_ratio(this.fine.variance, *rest) <= 1

    def _nothing_left(self) -> bool:
        """Tell whether the corrections have died out, as R_l cannot if the payoff does so too."""
        before, last = self.coupled[-2:]
        # A rare inner payoff looks the same at first, but each level then finds more of it.
        growing = not self.payoff.has_units and last.diff.mean * (0.5 - last.fine.mean) > 0
        small = min(self.tolerance() / SEARCH, before.diff.magnitude)
        return last.diff.magnitude <= small and not growing

    def _bias_share(self) -> float:
        """Return how much of the tolerance the bias may take.

        Where each level costs more than the last, more bias is cheaper than one more level.
        """
        step = self._next(Term(0, 0.0, 1.0, 1.0))
        return 0.65 if step.variance * step.work > 1.2 else 0.5

    def _base(self) -> Tally:
        """Return all samples of the first level. It is asked for often, and merging is slow."""
        parts = self.coupled[self.start], self.alone
        if self._merged is None or any(map(operator.is_not, parts, self._merged[0])):
            self._merged = parts, parts[0].merge([self.alone] if self.alone else [])
        return self._merged[1]

    def _term(self, tally: Tally, name: str, expected: float, work: float) -> Term:
        sample = getattr(tally, name)
        if tally.sums.size and sample.events >= FEW_EVENTS:
            variance = replicate_variance(sample, tally.sums[int(name == "diff")])
        else:
            variance = floored_variance(sample, expected)
        return Term(sample.count, sample.mean, variance, work)

    def _unit(self) -> float:
        """Return the size that a rare payoff would have."""
        if not self.payoff.has_units:
            return 1.0
        return math.sqrt(next((t.loss.variance for t in self.coupled[::-1] if t.loss.variance), 0))

    def _unseen(self, sample: Moments) -> float:
        """Return the variance of one event in a sample that has shown too few."""
        return self._unit() ** 2 / sample.count if sample.events < FEW_EVENTS else 0.0

    def _next(self, term: Term) -> Term:
        """Predict the level after `term`."""
        sampling, deepest = self.sampling, len(self.coupled)
        variance = term.variance / sampling._refinement**self.payoff.variance_order
        growth = sampling._typical_work(deepest + 1) / sampling._typical_work(deepest)
        return Term(0, 0.0, variance, term.work * growth)

    def _step(self, term: Term, wanted: float) -> int:
        """Return how many scenarios to add next."""
        drawn = term.samples
        return self.sampling._next_total(drawn, wanted) - drawn if wanted > drawn else 0

    def _pilot(self, number: int) -> None:
        self._check_limit(FIRST_BATCH * self.sampling._typical_work(number))
        self._draw({number: FIRST_BATCH})
        while (tally := self.coupled[number]).diff.events < PILOT_EVENTS:
            enough = SEARCH * self._unit() / self.tolerance() or BLIND_SEARCH * (number == 0)
            if tally.count >= enough or self._hopeless(tally):
                break
            extra = math.ceil(min(tally.count, enough - tally.count))
            # Project to the end of the search, once it is clear that events are rare.
            end = enough if tally.count >= 2**16 and not self.accuracy.relative else 0
            if tally.diff.events >= FEW_EVENTS:
                end = min(end, PILOT_EVENTS * tally.diff.kurtosis)
            self._check_limit(search=max(extra, end - tally.count) * tally.work.mean)
            self._draw({number: extra})

    def _hopeless(self, tally: Tally) -> bool:
        """Tell whether a relative tolerance is chasing an answer of zero."""
        if not self.accuracy.relative or max(tally.count, tally.total_work / 256) < PATIENCE:
            return False
        return self._tolerance(self.value()) < self._tolerance(2 * self.rmse())

    def _check_limit(self, next_step: float = 0.0, search: float = 0.0) -> None:
        """Check the next step against `max_work` and, once there is a basis, the whole run."""
        tol = self.tolerance() if self.coupled else math.inf
        used = [self._base(), *self.coupled[self.start + 1 :]] if self.coupled else []
        done = sum(tally.total_work for tally in used)

        def still_to_do(factor: float) -> float:
            whole = self.projected_work(tol * factor) - done if used else 0.0
            return max(whole, next_step, search / factor)

        if self._can_project() or self.job.work + max(next_step, search) > self.job.max_work:
            self.job.check_limit(still_to_do, self.accuracy)
            self.job.expect(still_to_do(1.0))

    def _can_project(self) -> bool:
        enough = min(self.sampling._work_before_projecting, self.job.max_work / 4)
        return self.settled and self.job.work >= enough

    def _draw(self, counts: dict[int, int]) -> None:
        requests = [self._request(number, count) for number, count in counts.items()]
        for number, tally in zip(counts, self.job.run(requests), strict=True):
            if number == len(self.coupled):
                self.coupled.append(tally)
            elif self.settled and number == self.start:
                self.alone = self.alone.merge([tally]) if self.alone else tally
            else:
                self.coupled[number] = self.coupled[number].merge([tally])

    def _request(self, number: int, count: int) -> Chunk:
        is_base = self.settled and number == self.start
        drawn = self._base().count if is_base else sum(t.count for t in self.coupled[number:][:1])
        count = self.sampling._rounded_up(drawn + count) - drawn
        if drawn + count > MAX_SCENARIOS:
            raise ValueError(f"{self.accuracy.name} is so small that the scenarios run out")
        level = Level(self._key, number, self.threshold, self.payoff, number > 0 and not is_base)
        return Chunk(self.sampling, level, drawn, count)


def optimal_samples(terms: Sequence[Term], variance: float) -> Floats:
    """Return the scenarios per level that reach a total `variance` with the least work."""
    v, w = np.array([(term.variance, term.work) for term in terms]).T
    return np.asarray(np.sqrt(v / w) * np.sqrt(v * w).sum() / variance)


def describe_level(number: int, tally: Tally, summand: Moments, term: Term) -> dict[str, float]:
    """Return one row of a result's `levels`."""
    return {
        "level": number,
        "samples": term.samples,
        "inner_samples": tally.inner_samples.mean,
        "work": tally.work.mean,
        "mean_fine": tally.fine.mean,
        "mean_diff": term.mean,
        "mean_diff_se": term.error,
        "var_fine": tally.fine.variance,
        "var_diff": summand.variance,
        "kurtosis": summand.kurtosis,
    }
