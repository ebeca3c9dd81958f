"""The default back end: generator, model and sum fused in one vector loop that frees the GIL."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.model import Model
from ..compiler import kernels
from ..compiler.kernels import Word
from ..compiler.llvm import LANES, compile_loop, room_for_words
from ..compiler.native import Native
from ..compiler.sweeps import sweeps
from ..streams.philox import Stream, samples_per_lane
from ..streams.sobol import INNER_DIMS
from .base import Blocks, Floats, Scenarios
from .numpy_backend import NumpyBackend

LONG_MODEL = 100


class NumbaBackend(NumpyBackend):
    """Fuses a model that can be traced. Any other is compiled as written, and tiled."""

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
        sweeps()
        self._kernel("uniforms", False), self._kernel("group", False)
        if self.inner.traced:
            self._kernel("sums", quasi), self._kernel("squares", quasi)
        elif quasi:
            self._kernel("sobol", True)

    def sums(self, scenarios: Scenarios, blocks: Blocks, centre: float, squares: bool) -> Floats:
        """Run the fused loop over every block."""
        if not self.inner.traced:
            return super().sums(scenarios, blocks, centre, squares)
        loop, constants, room = self._kernel("squares" if squares else "sums", blocks.stream.quasi)
        rows = np.empty((len(scenarios), self.inner.width + 1))
        rows[:, :-1], rows[:, -1] = scenarios.values, centre
        out = np.zeros((1 + squares, len(scenarios), blocks.count))
        share = samples_per_lane(self.inner.dim, blocks.stream.quasi)
        inputs = blocks.stream.addresses(scenarios.numbers), rows, rows.strides[0], constants
        shape = blocks.first, blocks.size, share.bit_length() - 1
        add_blocks, _ = sweeps()
        words = np.empty(room, np.int64)
        words[[Word.KEY0, Word.KEY1]] = blocks.stream.key
        add_blocks(loop.address, words, *inputs, *shape, self.cancelled, out, *out.shape)
        return out

    def uniforms(self, stream: Stream, first: int, count: int) -> Floats:
        """Return uniforms [outer_dim, scenario]."""
        start = int(stream.addresses(np.array([first], np.uint64))[0])
        out = self._map("uniforms", stream, [0], -(-self.model.outer_dim // 2), start, count)
        return out.reshape(-1, count)[: self.model.outer_dim]

    def hasty_normals(self, stream: Stream, first: int, count: int) -> Floats:
        """Return normals [outer_dim, scenario]."""
        dim, address = self.model.outer_dim, stream.addresses(np.zeros(1, np.uint64)).view(np.int64)
        return self._map("group", stream, address, -(-dim // 4), first, count)[0, :dim].astype(
            float
        )

    def normals(
        self, stream: Stream, scenarios: NDArray[np.uint64], first: int, count: int
    ) -> NDArray[np.float32]:
        """Return normals [dimension, scenario, sample]."""
        dim, share = self.inner.dim, samples_per_lane(self.inner.dim, stream.quasi)
        lanes = -(-(first + count) // share) - first // share
        addresses = stream.addresses(scenarios).view(np.int64)
        where = first // share, lanes
        if stream.quasi and dim <= INNER_DIMS:
            return self._map("sobol", stream, addresses, 1, *where).swapaxes(0, 1)
        out = self._map("group", stream, addresses, -(-dim // 4), *where)[:, : share * dim]
        if stream.quasi:
            out[:, :INNER_DIMS] = self._map("sobol", stream, addresses, 1, *where)
        by_sample = out.transpose(0, 2, 1).reshape(len(scenarios), -1, dim)
        return by_sample[:, first % share : first % share + count].transpose(2, 0, 1)

    def _way(self) -> Any:
        return self.inner.compiled

    def _compile(self, job: str, quasi: bool) -> tuple[Native, Floats, int]:
        # In a long model one more product is not felt, but compiling it twice is.
        if job == "sums" and len(self.inner.program.steps) > LONG_MODEL:
            return self._kernel("squares", quasi)
        if job == "uniforms":
            program, constants = kernels.uniforms_kernel()
        elif job == "group":
            program, constants = kernels.group_kernel()
        elif job == "sobol":
            program, constants = kernels.normals_kernel(min(self.inner.dim, INNER_DIMS), True)
        else:
            program, constants = kernels.sum_kernel(self.inner, job == "squares", quasi)
        loop = compile_loop(program, add_up=job in ("sums", "squares"))
        return loop, constants, room_for_words(program)

    def _map(
        self, job: str, stream: Stream, addresses: Any, groups: int, first: int, count: int
    ) -> NDArray[Any]:
        """Run a kernel on a range of lanes for each address and group: [address, output, lane]."""
        loop, constants, _ = self._kernel(job, job == "sobol")
        words = np.zeros((len(addresses), groups, len(Word)), np.int64)
        words[..., [Word.KEY0, Word.KEY1]] = stream.key
        words[..., Word.ADDRESS] = np.reshape(addresses, (-1, 1))
        words[..., Word.FIRST] = np.arange(groups)
        outputs = {"uniforms": 2, "group": 4, "sobol": min(self.inner.dim, INNER_DIMS)}[job]
        kind = "float64" if job == "uniforms" else "float32"
        out = np.empty((len(addresses) * groups, outputs, -(-count // LANES) * LANES), kind)
        _, fill = sweeps()
        fill(loop.address, words, len(out), first, count, constants, out, out.strides[0])
        return out.reshape(len(addresses), groups * outputs, -1)[:, :, :count]
