"""The unit of work: a range of scenarios on one level, reduced to a few numbers.

How a range is cut never depends on the number of workers, and results are merged in order.
That is why a seed gives the same bits on one thread, on many, and on a cluster.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ...beyond.window import count_above
from ...estimators.level import Level, Samples, Sampling
from ...estimators.moments import Moments
from ..backends.base import Backend, Floats, Scenarios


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
    #: For a window of thresholds, the counts of `grid.count_above`.
    above: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, samples: Samples, order: int = 4) -> "Tally":
        """Summarise samples, the two payoffs up to the moment of the given order."""
        fine = Moments.of(samples.fine, order)
        diff = fine if samples.diff is samples.fine else Moments.of(samples.diff, order)
        rest = (Moments.of(x, 2) for x in (samples.loss, samples.inner_samples, samples.work))
        loss, inner_samples, work = rest
        return cls(fine, diff, loss, inner_samples, work, int(samples.work.sum()))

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
class Chunk:
    """Scenarios number `first` to `first + count - 1` of a level. Calling it does the work."""

    sampling: Sampling
    level: Level
    first: int
    count: int
    #: The highest moment to keep.
    order: int = 4
    #: The range of probability that the first outer normal is confined to.
    stratum: tuple[float, float] | None = None

    def __call__(self, backend: Backend) -> Any:
        """Return a summary that has `total_work` and `merge`."""
        samples = self.samples(backend)
        tally = Tally.of(samples, self.order)
        if not (replicates := self.sampling._replicates):
            return tally
        replicate = np.arange(self.first, self.first + self.count) % replicates
        if window := self.level.window:
            tally = replace(tally, above=count_above(samples, window, replicate, replicates))
        sums = [np.bincount(replicate, x, replicates) for x in (samples.fine, samples.diff)]
        return replace(tally, sums=np.array(sums))

    def samples(self, backend: Backend) -> Samples:
        """Draw the level's term for each scenario."""
        return self.sampling._sample(backend, self.level, self.scenarios(backend))

    def scenarios(self, backend: Backend) -> Scenarios:
        """Draw the scenarios."""
        uniforms = self.sampling._uniforms(backend, self.level, self.first, self.count)
        if self.stratum is not None:
            low, high = self.stratum
            uniforms[0] = np.minimum(low + (high - low) * uniforms[0], 1 - 2.0**-53)
        numbers = np.arange(self.first, self.first + self.count, dtype=np.uint64)
        return backend.scenarios(numbers, uniforms)

    @property
    def typical_work(self) -> int:
        """A guess at the inner samples that it will draw."""
        return self.count * self.sampling._typical_work(self.level.number)

    def split(self, backend: Backend) -> Iterator[Self]:
        """Cut into pieces that bound the memory and keep several workers busy."""
        model = backend.model
        normals = self.sampling._typical_work(self.level.number) * model.inner_dim
        largest = min(
            backend.chunk_normals // normals,
            backend.chunk_scenarios * 32 // max(model.outer_dim, backend.inner.width, 32),
        )
        size = max(
            min(largest, max(-(-self.count // 4), backend.chunk_normals // 32 // normals)), 1
        )
        pieces = -(-self.count // size)
        for i in range(pieces):
            start, end = self.count * i // pieces, self.count * (i + 1) // pieces
            yield replace(self, first=self.first + start, count=end - start)
