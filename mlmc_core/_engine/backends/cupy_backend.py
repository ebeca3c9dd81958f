"""NVIDIA GPUs: generator, model and sum in one CUDA kernel, so that only sums reach the host."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from ...models.model import Model
from ..compiler import kernels
from ..streams.philox import Stream, samples_per_lane
from .base import Backend, Blocks, Floats, Scenarios
from .cuda_device import Device
from .cupy_arrays import on_device_arrays
from .spot_check import SpotCheck

#: Normals per thread. A float32 model adds at most this many samples in float32.
STRETCH = 128
#: Threads per launch: enough to fill any device, few enough to answer Ctrl-C.
MOST_THREADS = 2**23
#: A block that needs more threads, or more normals in memory, is cut into spans of this many.
SPAN = 2**20

_P = ParamSpec("_P")
_R = TypeVar("_R")


@dataclass(frozen=True)
class Launch:
    """`length` samples, from sample `offset`, of `count` blocks from number `first`.

    Blocks are numbered through all the scenarios.
    """

    first: int
    count: int
    offset: int
    length: int


def _pinned(method: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run a method with the back end's GPU current, whichever thread calls it."""

    @functools.wraps(method)
    def pinned(*args: _P.args, **options: _P.kwargs) -> _R:
        with cast(CupyBackend, args[0]).device.pinned():
            return method(*args, **options)

    return pinned


class CupyBackend(Backend):
    """Fuses a model that can be traced, and applies any other to CuPy arrays.

    Making one needs no GPU, so that a machine without one can send work to a cluster.
    """

    name = "cupy"
    chunk_normals = 2**32
    chunk_scenarios = 2**16

    def __init__(self, model: Model):
        super().__init__(model)
        self.inner.most_paths = 64  # No scalar loop stands behind the trace here.
        #: Host threads: a few keep the device busy, and each holds a large chunk.
        self.most_threads = 32 // min(max(model.outer_dim, self.inner.width, 4), 16)
        self.spot_check = SpotCheck()
        self._kernel = functools.cache(self._compile)

    @functools.cached_property
    def device(self) -> Device:
        """The GPU."""
        return Device()

    def check_model(self) -> None:
        """Raise if the model can run neither fused nor on device arrays."""
        if not (self.inner.traced or self._on_arrays):
            raise self.inner.not_for_the_gpu()

    @_pinned
    def prepare(self, quasi: bool = False) -> None:
        """Compile what a run will need, or say why the model or this machine cannot run."""
        self.check_model()
        self._kernel("uniforms", False)
        self.device.kernel("fold")
        if self.inner.traced:
            self._kernel("sums", quasi), self._kernel("squares", quasi)
        else:
            self._kernel("normals", quasi)

    @_pinned
    def uniforms(self, stream: Stream, first: int, count: int) -> Floats:
        """Return uniforms [outer_dim, scenario]."""
        kernel, constants = self._kernel("uniforms", False)
        address = stream.addresses(np.array([first], np.uint64))[0]
        groups = -(-self.model.outer_dim // 2)
        out = self.device.cupy.empty((2 * groups, count), np.float64)
        self.device.launch(kernel, groups * count, *stream.key, address, count, constants, out)
        uniforms: Floats = self.device.cupy.asnumpy(out)[: self.model.outer_dim]
        return uniforms

    @_pinned
    def sums(self, scenarios: Scenarios, blocks: Blocks, centre: float, squares: bool) -> Floats:
        """Cut the blocks into launches that fit the free memory, which changes no bit."""
        self.check_model()
        device, dim = self.device, self.inner.dim
        addresses = device.upload(blocks.stream.addresses(scenarios.numbers))
        rows = device.upload(np.column_stack([scenarios.values, np.full(len(scenarios), centre)]))
        if self.inner.traced:
            terms, stretch, span, footprint = self._fused, self._stretch, SPAN * self._stretch, 32
        else:
            # The inputs, and a generous allowance for the model's temporary arrays.
            footprint = 32 * (dim + self.inner.width) + 256
            terms, stretch, span = self._unfused, 1, max(SPAN * 64 // footprint, 1)
        room = min(device.free_bytes() // (2 * self.most_threads * footprint), MOST_THREADS)

        total = len(scenarios) * blocks.count
        out = np.zeros((1 + squares, total))
        for offset in range(0, blocks.size, span):
            length = min(span, blocks.size - offset)
            batch = max(room // -(-length // stretch), 1)
            for first in range(0, total, batch):
                self.stop_if_cancelled()
                launch = Launch(first, min(batch, total - first), offset, length)
                partial = device.add_up(terms(launch, blocks, addresses, rows, squares))
                with np.errstate(all="ignore"):  # The caller reports NaN and infinity.
                    out[:, first : first + batch] += partial
        return out.reshape(1 + squares, len(scenarios), blocks.count)

    @_pinned
    def normals(self, stream: Stream, scenarios: Any, first: int, count: int) -> Any:
        """Return normals [dimension, scenario, sample], on the host."""
        at, blocks = Launch(0, len(scenarios), 0, count), Blocks(stream, count, 1, first)
        addresses = self.device.upload(stream.addresses(scenarios))
        return self.device.cupy.asnumpy(self._normals(at, blocks, addresses))

    @property
    def _stretch(self) -> int:
        return max(STRETCH // self.inner.dim, 1)

    def _fused(self, at: Launch, blocks: Blocks, addresses: Any, rows: Any, squares: bool) -> Any:
        """Return the sum of each thread, as [power, block, piece]."""
        kernel, constants = self._kernel("squares" if squares else "sums", blocks.stream.quasi)
        pieces = -(-at.length // self._stretch)
        out = self.device.cupy.empty((1 + squares, at.count, pieces), np.float64)
        rest = self._stretch, rows, rows.shape[1], constants, out
        self._launch(kernel, at, blocks, addresses, pieces, *rest)
        return out

    def _unfused(self, at: Launch, blocks: Blocks, addresses: Any, rows: Any, squares: bool) -> Any:
        """Return X - centre, and perhaps its square, as [power, block, sample]."""
        cupy, z = self.device.cupy, self._normals(at, blocks, addresses)
        row = rows[cupy.arange(at.first, at.first + at.count) // blocks.count].T[:, :, None]
        out = cupy.empty((1 + squares, at.count, at.length), np.float64)
        out[0] = self.inner(row[:-1], z, way=self._on_arrays) - row[-1]
        if squares:
            out[1] = out[0] * out[0]
        return out

    def _normals(self, at: Launch, blocks: Blocks, addresses: Any) -> Any:
        kernel, constants = self._kernel("normals", blocks.stream.quasi)
        share = samples_per_lane(self.inner.dim, blocks.stream.quasi)
        lanes = -(-(at.length + share - 1) // share)  # A block may start anywhere in a lane.
        z = self.device.cupy.empty((self.inner.dim, at.count, at.length), np.float32)
        self._launch(kernel, at, blocks, addresses, lanes, constants, z)
        return z

    def _launch(
        self, kernel: Any, at: Launch, blocks: Blocks, addresses: Any, pieces: int, *rest: Any
    ) -> None:
        where = at.first, blocks.count, blocks.first + at.offset, blocks.size, at.length, pieces
        self.device.launch(
            kernel, at.count * pieces, *blocks.stream.key, addresses, *map(int, where), *rest
        )

    @functools.cached_property
    @_pinned
    def _on_arrays(self) -> Callable[[Any, Any], Any] | None:
        return on_device_arrays(self.inner, self.device.cupy)

    def _compile(self, job: str, quasi: bool) -> tuple[Any, Any]:
        device, share = self.device, samples_per_lane(self.inner.dim, quasi)
        if job == "uniforms":
            (program, constants), share = kernels.uniforms_kernel(), 1
        elif job == "normals":
            program, constants = kernels.normals_kernel(self.inner.dim, quasi)
        else:
            program, constants = kernels.sum_kernel(self.inner, job == "squares", quasi)
        name = "sums" if job == "squares" else job
        return device.kernel(name, program, share), device.upload(constants)
