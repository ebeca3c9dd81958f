"""The default back end: generator, model and sum fused in one vector loop that frees the GIL."""

import functools
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ...models.model import Model
from ..compiler import kernels
from ..compiler.kernels import Word
from ..compiler.llvm import LANES, compile_loop, run_loop
from ..streams.philox import Stream, samples_per_lane
from .base import Blocks, Floats, Scenarios
from .numpy_backend import NumpyBackend

#: Samples per call of the fused loop. A float32 model adds at most 128 numbers in float32.
STRETCH = 2048
LONG_MODEL = 100


class NumbaBackend(NumpyBackend):
    """Fuses a model that can be traced. One that branches is compiled as written, and tiled."""

    name = "numba"
    chunk_normals = 2**26

    def __init__(self, model: Model):
        super().__init__(model)
        self._kernel = functools.cache(self._compile)

    def can_compile(self) -> bool:
        """Tell whether this back end can run the model; if not, `inner.obstacles` says why."""
        return bool(self.inner.traced or self.inner.compiled)

    def prepare(self, quasi: bool = False) -> None:
        """Compile what a run will need."""
        _fill.compile(_FILL)
        self._kernel("uniforms", False)
        if self.inner.traced:
            _add_blocks.compile(_ADD_BLOCKS)
            self._kernel("sums", quasi), self._kernel("squares", quasi)
        else:
            self._kernel("normals", quasi)

    def sums(self, scenarios: Scenarios, blocks: Blocks, centre: float, squares: bool) -> Floats:
        """Run the fused loop over every block."""
        if not self.inner.traced:
            return super().sums(scenarios, blocks, centre, squares)
        loop, constants = self._kernel("squares" if squares else "sums", blocks.stream.quasi)
        rows = np.empty((len(scenarios), self.inner.width + 1))
        rows[:, :-1], rows[:, -1] = scenarios.values, centre
        out = np.zeros((1 + squares, len(scenarios), blocks.count))
        addresses = blocks.stream.addresses(scenarios.numbers).view(np.int64)
        shape = blocks.first, blocks.size, samples_per_lane(self.inner.dim, blocks.stream.quasi)
        words = _words(blocks.stream)
        _add_blocks(loop.address, words, addresses, rows, constants, *shape, self.cancelled, out)
        return out

    def uniforms(self, stream: Stream, first: int, count: int) -> Floats:
        """Return uniforms [outer_dim, scenario]."""
        start = int(stream.addresses(np.array([first], np.uint64))[0])
        groups = np.arange(-(-self.model.outer_dim // 2))
        out = self._map("uniforms", stream, Word.FIRST, groups, start, count)
        return out.reshape(-1, count)[: self.model.outer_dim]

    def normals(
        self, stream: Stream, scenarios: NDArray[np.uint64], first: int, count: int
    ) -> NDArray[np.float32]:
        """Return normals [dimension, scenario, sample]."""
        dim, share = self.inner.dim, samples_per_lane(self.inner.dim, stream.quasi)
        lanes = -(-(first + count) // share) - first // share
        addresses = stream.addresses(scenarios).view(np.int64)
        out = self._map("normals", stream, Word.ADDRESS, addresses, first // share, lanes)
        by_sample = out.transpose(0, 2, 1).reshape(len(scenarios), -1, dim)
        return by_sample[:, first % share : first % share + count].transpose(2, 0, 1)

    def evaluate(self, y: Floats, z: NDArray[np.float32]) -> Floats:
        """Return X as [scenario, sample]."""
        samples: Floats = self.inner(y, z, way=self.inner.compiled)[0]
        return samples

    def _compile(self, job: str, quasi: bool) -> tuple[Any, Floats]:
        # In a long model one more product is not felt, but compiling it twice is.
        if job == "sums" and self.inner.steps > LONG_MODEL:
            return self._kernel("squares", quasi)
        if job == "uniforms":
            program, constants = kernels.uniforms_kernel()
        elif job == "normals":
            program, constants = kernels.normals_kernel(self.inner.dim, quasi)
        else:
            program, constants = kernels.sum_kernel(self.inner, job == "squares", quasi)
        return compile_loop(program, add_up=job in ("sums", "squares")), constants

    def _map(
        self,
        job: str,
        stream: Stream,
        word: Word,
        values: NDArray[np.int64],
        first: int,
        count: int,
    ) -> NDArray[Any]:
        """Run a kernel on a range of lanes for each value of one word: [value, output, lane]."""
        loop, constants = self._kernel(job, stream.quasi)
        lane = self.inner.dim * samples_per_lane(self.inner.dim, stream.quasi)
        outputs, kind = (2, "float64") if job == "uniforms" else (lane, "float32")
        out = np.empty((len(values), outputs, -(-count // LANES) * LANES), kind)
        raw = out.reshape(len(values), -1).view(np.uint8)
        _fill(loop.address, _words(stream), int(word), values, first, count, constants, raw)
        return out[:, :, :count]


def _words(stream: Stream) -> NDArray[np.int64]:
    words = np.zeros(len(Word), np.int64)
    words[[Word.KEY0, Word.KEY1]] = stream.key
    return words


_ADD_BLOCKS = "(i8, i8[::1], i8[::1], f8[:, ::1], f8[::1], i8, i8, i8, b1[::1], f8[:, :, ::1])"
_FILL = "(i8, i8[::1], i8, i8[::1], i8, i8, f8[::1], u1[:, ::1])"


@numba.njit(nogil=True, error_model="numpy")
def _add_blocks(
    loop: int,
    words: Any,
    addresses: Any,
    rows: Any,
    constants: Any,
    first: int,
    size: int,
    share: int,
    cancelled: Any,
    out: Any,
) -> None:
    partial = np.empty(2)
    shift = share // 2  # The base-2 logarithm of 1, 2 or 4; a division here would be felt.
    for m in range(len(addresses)):
        words[Word.ADDRESS.value] = addresses[m]
        row = rows.ctypes.data + m * rows.strides[0]
        for block in range(out.shape[2]):
            start, end = first + block * size, first + (block + 1) * size
            while start < end and not cancelled[0]:
                count = min(STRETCH, end - start)
                words[Word.FIRST.value], words[Word.COUNT.value] = start, count
                lane = start >> shift
                lanes = ((start + count - 1) >> shift) - lane + 1
                run_loop(
                    loop,
                    lane,
                    lanes,
                    words.ctypes.data,
                    row,
                    constants.ctypes.data,
                    partial.ctypes.data,
                )
                for power in range(len(out)):
                    out[power, m, block] += partial[power]
                start += count


@numba.njit(nogil=True)
def _fill(
    loop: int, words: Any, word: int, values: Any, first: int, count: int, constants: Any, out: Any
) -> None:
    for i in range(len(values)):
        words[word] = values[i]
        run_loop(
            loop, first, count, words.ctypes.data, 0, constants.ctypes.data, out[i].ctypes.data
        )
