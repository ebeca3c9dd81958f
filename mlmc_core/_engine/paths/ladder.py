"""Samples on a ladder of step counts, each rung with half the steps of the one before.

All rungs follow one Brownian motion, so their differences show the effect of the step with little
noise.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends.base import Floats
from ..parallel.chunks import Chunk
from ..streams.philox import Key, Purpose, Stream, make_key
from ..streams.sobol import INNER_DIMS
from .grid import RUNGS
from .routes import INNER, OUTER, Route


class LadderSampler:
    """One chunk's scenarios on each rung of the outer steps, and inner samples in them."""

    def __init__(self, backend: Any, key: Key, first: int, count: int, steps: int):
        self._backend, self._equation = backend, backend.model.equation
        # The scenarios, and then each call of `means`, have random numbers of their own.
        self._streams = (
            Stream(make_key(*key, call), 0, Purpose.SCENARIO, True) for call in itertools.count()
        )
        #: The numbers of the scenarios.
        self.numbers = np.arange(first, first + count)
        where = next(self._streams), self.numbers.astype(np.uint64), np.empty((0, count))
        states = backend.to_horizon(Route(OUTER, steps, RUNGS, 0), *where)
        self._states = states.reshape(RUNGS, -1, count)
        #: The largest state on each rung, before the horizon and after it. NaN if one was lost.
        self.largest = np.array([np.abs(self._states).max(axis=(1, 2)), np.zeros(RUNGS)])
        #: The inner samples and the time steps so far.
        self.work, self.time_steps = 0, count * self._equation.count(OUTER, steps, RUNGS)

    def means(
        self, which: NDArray[np.intp], size: int, steps: int, outer: Sequence[int], rungs: int = 1
    ) -> tuple[Floats, Floats]:
        """Return the means [rung, scenario] of fresh samples, and how they change between rungs.

        That is the mean size of a change and its mean square, as [2, rung, scenario].
        The rungs are either several `outer` ones, or else `rungs` of the inner steps.
        """
        total, stream = len(outer) * rungs, next(self._streams)
        sums, moves = np.zeros((total, len(which))), np.zeros((2, total - 1, len(which)))
        route, length = Route(INNER, steps, rungs, INNER_DIMS), min(size, self._backend.tile)
        sets = max(self._backend.tile // length // len(outer), 1)
        for at, first in itertools.product(range(0, len(which), sets), range(0, size, length)):
            tile = slice(at, at + sets)
            y = self._states[:, :, which[tile]][list(outer)].swapaxes(0, 1)
            numbers = self.numbers[which[tile]].astype(np.uint64)
            results = self._backend.to_maturity(route, stream, numbers, y, first, length)
            x, states = results[:rungs], results[rungs:].reshape(rungs, -1)
            # A state may blow up unseen by the loss, and a loss may be lost on a sound state.
            sizes = np.abs(states).max(axis=1) * (rungs > 1)  # Of a lone rung, only NaN counts.
            sizes += 0 * x.sum(axis=(1, 2, 3))
            self.largest[INNER, :rungs] = np.maximum(self.largest[INNER, :rungs], sizes)
            x = x.reshape(total, -1, length)
            sums[:, tile] += x.sum(axis=2)
            change = np.abs(np.diff(x, axis=0))
            moves[:, :, tile] += change.sum(axis=2), (change * change).sum(axis=2)
        self.work += (work := len(which) * size * len(outer))
        self.time_steps += work * self._equation.count(INNER, steps, rungs)
        return sums / size, moves / size


@dataclass(frozen=True)
class LadderChunk(Chunk):
    """A chunk whose task gets a `LadderSampler`."""

    task: Callable[[Any], Any]
    outer_steps: int = field(kw_only=True)

    def __call__(self, backend: Any) -> Any:
        """Return the task's summary."""
        with np.errstate(all="ignore"):  # `largest` reports NaN and infinity.
            where = self.key, self.first, self.count, self.outer_steps
            return self.task(LadderSampler(backend, *where))
