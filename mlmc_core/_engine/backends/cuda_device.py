"""Find the GPU and launch kernels on it. CuPy is imported here, and only when it is needed."""

import functools
import importlib
from typing import Any

import numpy as np

from ..compiler.cuda_source import kernel_source
from ..compiler.program import Program

THREADS_PER_BLOCK = 128
#: How many numbers one thread adds in each pass of `Device.add_up`.
FOLD = 64


def import_cupy() -> Any:
    """Return CuPy if it can reach a GPU; otherwise raise, saying what is missing."""
    need = "backend='cupy' needs"
    try:
        cupy = importlib.import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            raise ImportError(
                f"{need} CuPy: pip install 'mlmc_core[cuda12]' or 'mlmc_core[cuda13]'"
            ) from None
        raise ImportError(f"{need} CuPy, which is installed but cannot load CUDA") from error
    runtime = cupy.cuda.runtime
    try:
        if runtime.getDeviceCount():
            return cupy
        problem = "an NVIDIA GPU, and none is visible"
    except runtime.CUDARuntimeError as error:
        name = str(error).partition(":")[0]
        if name == "cudaErrorNoDevice":
            problem = "an NVIDIA GPU, and none is visible"
        elif name != "cudaErrorInsufficientDriver":
            problem = f"a working NVIDIA driver, and CUDA reports {name}"
        elif runtime.driverGetVersion():
            problem = "a newer NVIDIA driver for this build of CuPy"
        else:
            problem = "an NVIDIA driver, and none is installed"
    raise RuntimeError(f"{need} {problem}")


class Device:
    """The GPU that is current when it is made. Use it inside `pinned`."""

    def __init__(self) -> None:
        self.cupy = import_cupy()
        self._number = self.cupy.cuda.runtime.getDevice()

    def pinned(self) -> Any:
        """Return a context in which this GPU is current, as each thread has its own choice."""
        return self.cupy.cuda.Device(self._number)

    def kernel(self, name: str, program: Program | None = None, share: int = 1) -> Any:
        """Compile a kernel of `cuda_kernels.cu`, once."""
        return _compile(self.cupy, kernel_source(name, program, share), name)

    def launch(self, kernel: Any, threads: int, *arguments: Any) -> None:
        """Run a kernel on `threads` threads. Every integer that it takes has 64 bits."""
        passed = tuple(np.int64(x) if isinstance(x, int) else x for x in (threads, *arguments))
        kernel((-(-threads // THREADS_PER_BLOCK),), (THREADS_PER_BLOCK,), passed)

    def upload(self, array: Any) -> Any:
        """Copy an array to the device, in the C order that kernels assume."""
        return self.cupy.asarray(np.ascontiguousarray(array))

    def add_up(self, rows: Any) -> Any:
        """Return the sums over the last axis of a float64 array, on the host.

        Unlike CuPy's own sum, the order of additions depends on that axis alone.
        """
        while (length := rows.shape[-1]) > 1:
            out = self.cupy.empty((*rows.shape[:-1], -(-length // FOLD)), np.float64)
            self.launch(self.kernel("fold"), out.size, rows, length, out.shape[-1], out)
            rows = out
        return self.cupy.asnumpy(rows)[..., 0]

    def free_bytes(self) -> int:
        """Return the memory that is free or held for reuse by CuPy's pool, within its limit."""
        pool = self.cupy.get_default_memory_pool()
        free = self.cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        limit = pool.get_limit()  # It is 0 if there is none.
        return int(max(min(free, limit - pool.used_bytes()), 0) if limit else free)


@functools.lru_cache(maxsize=128)
def _compile(cupy: Any, source: str, name: str) -> Any:
    kernel = cupy.RawKernel(source, name)
    kernel.compile()
    return kernel
