"""One term of the telescoping sum as a task for the engine, and the summaries that it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, cast

import numpy as np

from .._engine import MAX_INNER_SAMPLES, Chunk, InnerSampler, Key
from ..method import Samples, Scheme, sample_level
from ..method.payoffs import Floats, Payoff
from .moments import Moments

Task = Callable[[InnerSampler], Any]


class Sampling(Protocol):
    """What the driver asks of any scheme; see `Scheme`."""

    @property
    def refinement(self) -> float:
        """The factor by which the bias usually falls per level."""

    @property
    def slowest(self) -> float:
        """The factor by which it is sure to fall."""

    def most_samples(self, level: int) -> int:
        """Return the cap on a scenario's samples."""

    def typical_work(self, level: int) -> int:
        """Guess the work per scenario."""


def reaches(sampling: Sampling, level: int) -> bool:
    """Tell whether the random streams are long enough for a level."""
    return sampling.most_samples(level) <= MAX_INNER_SAMPLES


@dataclass(frozen=True)
class Tally:
    """The moments of `Samples`, and the exact work."""

    fine: Moments
    diff: Moments
    loss: Moments
    inner_samples: Moments
    work: Moments
    total_work: int

    @classmethod
    def of(cls, samples: Samples, work: Floats, order: int) -> "Tally":
        """Summarise the samples of some scenarios, and the work of each."""
        fine = Moments.of(samples.fine, order)
        diff = fine if samples.diff is samples.fine else Moments.of(samples.diff, order)
        loss, sizes, each = (Moments.of(x, 2) for x in (samples.loss, samples.inner_samples, work))
        return cls(fine, diff, loss, sizes, each, int(work.sum()))

    @property
    def count(self) -> int:
        """The number of scenarios."""
        return self.fine.count

    def merge(self, others: Sequence[Self]) -> Self:
        """Pool with other tallies."""
        merged: dict[str, Any] = {}
        for name, first in vars(self).items():
            rest = [getattr(other, name) for other in others]
            if isinstance(first, Moments):
                merged[name] = Moments.merge([first, *rest])
            else:
                merged[name] = first.merge(rest) if isinstance(first, Values) else sum(rest, first)
        return type(self)(**merged)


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
class Columns:
    """A table with a column for each scenario, kept in their order."""

    table: Floats
    total_work: int

    def merge(self, others: Sequence["Columns"]) -> "Columns":
        """Append the scenarios of other tables."""
        parts = [self, *others]
        return Columns(np.hstack([p.table for p in parts]), sum(p.total_work for p in parts))


@dataclass(frozen=True)
class Level:
    """One term of the telescoping sum. If not `coupled`, the coarse part is left out."""

    sampling: Sampling
    key: Key
    number: int
    threshold: float
    payoff: Payoff
    coupled: bool = False
    #: The highest moment of the payoffs to keep.
    order: int = 4

    def chunk(self, first: int, count: int, task: Task | None = None) -> Chunk:
        """Return the work of tallying a range of scenarios, or of doing another `task` on them."""
        where = self.key, self.number, self.threshold, first, count
        return Chunk(task or self.tally, *where, self.sampling.typical_work(self.number))

    def samples(self, sampler: InnerSampler) -> Samples:
        """Draw the term for each scenario."""
        scheme = cast(Scheme, self.sampling)
        return sample_level(sampler, scheme, self.number, self.payoff.apply, self.coupled)

    def tally(self, sampler: InnerSampler) -> Tally:
        """Draw the term for each scenario, and summarise."""
        return Tally.of(self.samples(sampler), sampler.work, self.order)
