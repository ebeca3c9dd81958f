"""Samples on a ladder of step counts, each rung with half the steps of the one before.

All rungs follow one Brownian motion, so their differences show the effect of the step with little
noise. They are walked in NumPy, so that trying more steps compiles nothing.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends.base import Backend, Floats
from ..parallel.chunks import Chunk
from ..streams.philox import Purpose, Stream
from .brownian import Normals, increments
from .stepped import TILE, states_at_horizon
from .walker import Walker

RUNGS = 5


class LadderSampler:
    """One chunk's scenarios on each rung of the outer steps, and inner samples in them."""

    def __init__(self, walker: Walker, normals: Normals, first: int, count: int, steps: int):
        self._walker, self._normals, self._calls = walker, normals, itertools.count()
        #: The numbers of the scenarios.
        self.numbers = np.arange(first, first + count)
        tiles = [(first + at, min(TILE, count - at)) for at in range(0, count, TILE)]
        parts = [
            states_at_horizon(walker, normals.plain((), at, n), n, steps, RUNGS) for at, n in tiles
        ]
        self._states = np.concatenate(parts, axis=2)
        #: The largest state on each rung, before the horizon and after it. NaN if one was lost.
        self.largest = np.array([np.abs(self._states).max(axis=(1, 2)), np.zeros(RUNGS)])
        #: The inner samples and the time steps so far.
        self.work, self.time_steps = 0, count * _steps_of(steps, RUNGS)

    def means(
        self, which: NDArray[np.intp], size: int, steps: int, outer: Sequence[int], rungs: int = 1
    ) -> tuple[Floats, Floats]:
        """Return the means [rung, scenario] of fresh samples, and their differences' mean squares.

        The rungs are either several `outer` ones, or else `rungs` of the inner steps.
        """
        total = len(outer) * rungs
        sums, squares = np.zeros((total, len(which))), np.zeros((total - 1, len(which)))
        length = min(size, TILE)
        sets = max(TILE // length // len(outer), 1)
        for at in range(0, len(which), sets):
            name, tile = (int(self.numbers[0]), next(self._calls)), slice(at, at + sets)
            y = self._states[:, :, which[tile]][list(outer)].swapaxes(0, 1).repeat(length, axis=2)
            for first in range(0, size, length):
                x = self._losses(y, name, first, length, steps, rungs).reshape(total, -1, length)
                sums[:, tile] += x.sum(axis=2)
                squares[:, tile] += (np.diff(x, axis=0) ** 2).sum(axis=2)
        self.work += len(which) * size * len(outer)
        self.time_steps += len(which) * size * len(outer) * _steps_of(steps, rungs)
        return sums / size, squares / size

    def _losses(
        self, y: Floats, name: tuple[int, int], first: int, length: int, steps: int, rungs: int
    ) -> Floats:
        """Return samples [inner rung, outer rung, path], from the states [k, outer rung, path]."""
        walker, (_, copies, paths) = self._walker, y.shape
        leading = self._normals.leading(name, paths // length, first, length)
        rows = itertools.chain(leading, self._normals.plain((*name, first), 0, paths))
        dws = increments(rows, walker.span, steps)
        start = list(y.reshape(len(y), -1))
        if copies > 1:
            dws = (np.concatenate([dw] * copies, axis=1) for dw in dws)
        ends = walker.to_maturity(start, dws, steps, rungs)
        losses = np.array([np.broadcast_to(walker.loss(start, x), y[0].size) for x in ends], float)
        # A state may blow up unseen by the loss, and a loss may be lost on a sound state.
        sizes = np.array([np.max([np.max(np.abs(v)) for v in x]) for x in ends])
        sizes = sizes * (rungs > 1) + 0 * losses.sum(axis=1)  # Of a lone rung, only NaN counts.
        self.largest[1, :rungs] = np.maximum(self.largest[1, :rungs], sizes)
        return losses


@dataclass(frozen=True)
class LadderChunk(Chunk):
    """A chunk whose task gets a `LadderSampler`. Of the job's back end it uses only the brake."""

    task: Callable[[Any], Any]
    walker: Walker = field(kw_only=True)
    outer_steps: int = field(kw_only=True)
    #: Whether the normals come from compiled code.
    compiled: bool = field(kw_only=True)

    def __call__(self, backend: Backend) -> Any:
        """Return the task's summary."""
        stream = Stream(self.key, self.level, Purpose.SCENARIO)
        normals = Normals(backend, self.compiled, self.walker.model.noise_dim, stream)
        with np.errstate(all="ignore"):  # `largest` reports NaN and infinity.
            where = self.first, self.count, self.outer_steps
            return self.task(LadderSampler(self.walker, normals, *where))


def _steps_of(steps: int, rungs: int) -> int:
    return sum(steps >> rung for rung in range(rungs))
