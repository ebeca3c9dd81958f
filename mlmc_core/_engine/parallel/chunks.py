"""The unit of work: a range of scenarios on one level, and a task that reduces it to a summary.

How a range is cut never depends on the number of workers, and results are merged in order.
That is why a seed gives the same bits on one thread, on many, and on a cluster.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from ..backends.base import Backend, Floats
from ..streams import sobol
from ..streams.philox import Key, Purpose, Stream, scramble_seeds
from .sampler import InnerSampler


@dataclass(frozen=True)
class Chunk:
    """Scenarios number `first` to `first + count - 1` of a level. Calling it does the work."""

    task: Callable[[InnerSampler], Any]
    key: Key
    level: int
    threshold: float
    first: int
    count: int
    #: A guess at the inner samples per scenario.
    work: int
    #: If not 0, all points are quasi-random, and scenarios are dealt to this many scrambles.
    replicates: int = 0
    #: The range of probability that the first outer normal is confined to.
    stratum: tuple[float, float] | None = None
    #: Turns uniforms into outer normals and weights, in place of the inverse of the normal CDF.
    steer: Callable[[Floats], tuple[Floats, Floats]] | None = None
    #: Whether the outer normals are plain ones, drawn several times more quickly. At most 2**32.
    hasty: bool = False

    def __call__(self, backend: Backend) -> Any:
        """Return the task's summary."""
        return self.task(self.sampler(backend))

    def sampler(self, backend: Backend) -> InnerSampler:
        """Draw the scenarios."""
        stream = Stream(self.key, self.level, Purpose.SCENARIO)
        normals, weights = self._outer_normals(backend, stream)
        numbers = np.arange(self.first, self.first + self.count, dtype=np.uint64)
        where = backend.draw(stream, numbers, normals), normals, weights
        return InnerSampler(backend, *where, stream, self.threshold, self.replicates > 0)

    def split(self, backend: Backend) -> Iterator[Self]:
        """Cut into pieces that bound the memory and keep several workers busy."""
        model = backend.model
        normals = self.work * model.sample_cost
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

    def _outer_normals(self, backend: Backend, stream: Stream) -> tuple[Floats, Floats | None]:
        if backend.draws_its_own:
            return np.empty((0, self.count)), None
        if self.hasty:
            return backend.hasty_normals(stream, self.first, self.count), None
        uniforms = backend.uniforms(stream, self.first, self.count)
        if self.replicates:
            self._make_quasi_random(stream, uniforms)
        if self.stratum is not None:
            low, high = self.stratum
            uniforms[0] = np.minimum(low + (high - low) * uniforms[0], 1 - 2.0**-53)
        return self.steer(uniforms) if self.steer else (ndtri(uniforms), None)

    def _make_quasi_random(self, stream: Stream, uniforms: Floats) -> None:
        """Deal scenarios out to the scrambles in turn; the plain uniforms fill in the low bits."""
        first, count, each = self.first, self.count, self.replicates
        points = np.arange(first // each, -(-(first + count) // each)).astype(np.uint32)
        dims = min(len(uniforms), sobol.OUTER_DIMS)
        seeds = scramble_seeds(stream, np.arange(each, dtype=np.uint64), dims)
        x = sobol.points(points, dims)[:, :, None]
        words = sobol.scramble(x, seeds[:, None, :]).reshape(dims, -1)[:, first % each :][:, :count]
        uniforms[:dims] = np.minimum((words + uniforms[:dims]) * 2.0**-32, 1 - 2.0**-53)
