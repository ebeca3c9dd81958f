"""One term of the telescoping sum as a task for the engine, and the summaries that it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._engine import Chunk, InnerSampler, Key
from ..beyond.sequential import Sequential, sample_sequentially
from ..beyond.window import count_above
from ..method import Samples, sample_level
from ..method.payoffs import Floats, Payoff
from .moments import Moments
from .schemes import Sampling, guide_of, replicates


@dataclass(frozen=True)
class Tally:
    """The moments of `Samples`, and the exact work."""

    fine: Moments
    diff: Moments
    loss: Moments
    inner_samples: Moments
    work: Moments
    total_work: int
    #: For quasi-random scenarios, the sums of fine and of diff in each scramble.
    sums: Floats = field(default_factory=lambda: np.empty(0))
    #: For a window, the counts of `count_above`: with weights, for four powers of them.
    above: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def count(self) -> int:
        """The number of scenarios."""
        return self.fine.count

    def merge(self, others: Sequence["Tally"]) -> "Tally":
        """Pool with other tallies."""
        merged: dict[str, Any] = {}
        for name, first in vars(self).items():
            rest = [getattr(other, name) for other in others]
            merged[name] = (
                Moments.merge([first, *rest]) if isinstance(first, Moments) else sum(rest, first)
            )
        return Tally(**merged)


@dataclass(frozen=True)
class Values:
    """The `keep` largest values seen, or all of them. Merging sorts them from the largest down."""

    values: Floats
    total_work: int
    keep: int | None = None

    def merge(self, others: Sequence["Values"]) -> "Values":
        """Pool with other values."""
        parts = [self, *others]
        values = np.sort(np.concatenate([part.values for part in parts]))[::-1][: self.keep].copy()
        return Values(values, sum(part.total_work for part in parts), self.keep)


@dataclass(frozen=True)
class Level:
    """One term of the telescoping sum. If not `coupled`, the coarse part is left out."""

    sampling: Sampling
    key: Key
    number: int
    threshold: float
    payoff: Payoff
    coupled: bool = False
    #: If positive, the thresholds of interest fill this distance on either side of `threshold`.
    window: float = 0.0
    #: The highest moment of the payoffs to keep.
    order: int = 4

    def chunk(
        self, first: int, count: int, task: Callable[[InnerSampler], Any] | None = None
    ) -> Chunk:
        """Return the work of tallying a range of scenarios, or of doing another `task` on them."""
        where = self.key, self.number, self.threshold, first, count
        work = self.sampling.typical_work(self.number)
        return Chunk(
            task or self.tally,
            *where,
            work,
            replicates(self.sampling),
            None,
            guide_of(self.sampling),
        )

    def samples(self, sampler: InnerSampler) -> Samples:
        """Draw the term for each scenario."""
        scheme, payoff = self.sampling, self.payoff
        if isinstance(scheme, Sequential):
            levels = [self.number, self.number - 1][: 1 + self.coupled]
            return sample_sequentially(sampler, scheme, levels, payoff.has_units, self.window)
        return sample_level(sampler, scheme, self.number, payoff.apply, self.coupled)

    def tally(self, sampler: InnerSampler) -> Tally:
        """Draw the term for each scenario, and summarise."""
        samples, weights = self.samples(sampler), sampler.weights
        if weights is not None:
            samples = samples._replace(fine=samples.fine * weights, diff=samples.diff * weights)
        fine = Moments.of(samples.fine, self.order)
        diff = fine if samples.diff is samples.fine else Moments.of(samples.diff, self.order)
        rest = (Moments.of(x, 2) for x in (samples.loss, samples.inner_samples, sampler.work))
        loss, inner_samples, work = rest
        tally = Tally(fine, diff, loss, inner_samples, work, int(sampler.work.sum()))
        if not (scrambles := replicates(self.sampling)):
            return tally
        scramble = sampler.scenarios.numbers.view(np.int64) % scrambles
        if self.window:
            powers = [None] if weights is None else [weights**k for k in range(1, 5)]
            above = [count_above(samples, self.window, scramble, scrambles, w) for w in powers]
            tally = replace(tally, above=np.vstack(above))
        sums = [np.bincount(scramble, x, scrambles) for x in (samples.fine, samples.diff)]
        return replace(tally, sums=np.array(sums))
