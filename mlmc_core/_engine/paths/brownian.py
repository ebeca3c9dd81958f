"""Brownian increments from normals, by a bridge, so that the first normals decide the most.

Those are the quasi-random ones, and the ones that a guide steers.
"""

import functools
import itertools
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...models.model import Model
from ..backends.base import Backend, Floats
from ..backends.numpy_backend import NumpyBackend
from ..streams.philox import Purpose, Stream, make_key
from ..streams.sobol import INNER_DIMS

#: Plain normals are drawn for this many steps at a time.
BLOCK = 16
_compiling = threading.Lock()


def leading_rows(noise_dim: int) -> int:
    """Return the stretches to halve a path into, so that they use all quasi-random normals."""
    return 1 << (-(-INNER_DIMS // noise_dim) - 1).bit_length()


def increments(normals: Iterator[Any], span: float, steps: int) -> Iterator[Any]:
    """Turn as many rows of normals, [motion, ...], into the increments of equal `steps`.

    The first row sets where the path ends, and the next ones its midpoints. Each stretch is then
    filled in from left to right, which is a regular loop that the compiler can roll up.
    """
    stretches = [next(normals) * span**0.5]
    while len(stretches) < min(leading_rows(len(stretches[0])), steps):
        spread = (span / len(stretches)) ** 0.5 / 2
        halves = [(whole * 0.5, next(normals) * spread) for whole in stretches]
        stretches = [part for half, bend in halves for part in (half + bend, half - bend)]
    for rest in stretches:
        for left in range(steps // len(stretches), 1, -1):
            dw = rest * (1 / left) + next(normals) * (span / steps * (left - 1) / left) ** 0.5
            rest = rest - dw
            yield dw
        yield rest


class Normals:
    """Rows of normals for paths that are walked in NumPy, where a back end fuses its own."""

    def __init__(self, backend: Backend, compiled: bool, noise_dim: int, stream: Stream):
        self._backend, self._noise_dim, self._stream = backend, noise_dim, stream
        with _compiling:
            self._source = _source(compiled, noise_dim)

    def plain(self, name: tuple[int, ...], first: int, count: int) -> Iterator[Floats]:
        """Yield rows [motion, path] for a range of paths; each `name` has its own numbers."""
        for block in itertools.count():
            self._backend.stop_if_cancelled()
            stream = self._named(0, *name, first >> 32, block)
            rows = self._source.hasty_normals(stream, first % 2**32, count)
            yield from rows.reshape(BLOCK, self._noise_dim, count)

    def leading(self, name: tuple[int, ...], sets: int, first: int, count: int) -> Floats:
        """Return the leading rows [row, motion, path] of some `sets` of quasi-random points."""
        stream = self._named(1, *name, quasi=True)
        rows = self._source.normals(stream, np.arange(sets, dtype=np.uint64), first, count)
        return rows.astype(float, order="C").reshape(-1, self._noise_dim, sets * count)

    def _named(self, *name: int, quasi: bool = False) -> Stream:
        key = make_key(self._stream.key[0], self._stream.key[1], *name)
        return Stream(key, self._stream.level, Purpose.SCENARIO, quasi)


@functools.cache
def _source(compiled: bool, noise_dim: int) -> NumpyBackend:
    """Return a back end of which only the generators are used."""
    from ..backends.numba_backend import NumbaBackend

    leading = leading_rows(noise_dim) * noise_dim
    model = Model(lambda y, z, p: z[0], leading, outer_dim=BLOCK * noise_dim)
    return NumbaBackend(model) if compiled else NumpyBackend(model)
