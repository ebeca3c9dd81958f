"""A stand-in for CuPy that compiles the back end's real CUDA source for the host, and runs it.

It has only the calls that the back end makes, and records each so that it can be checked
against the real package.
"""

import contextlib
import ctypes
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from mlmc_core._engine import backends as _backends

from .arrays import DeviceArray, current, unwrap

#: Bytes on each side of an allocation, to catch a kernel that writes past its ends.
MARGIN = 4096


def missing(what):
    """Skip a test for want of a tool, except in CI, which must have it."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"needs {what}")


@contextlib.contextmanager
def installed(**options):
    """Make ``import cupy`` give a fresh stand-in."""
    if not shutil.which("g++"):
        missing("g++")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "cupy", cupy := HostCupy(**options))
        _backends._gpu_works.cache_clear()
        try:
            yield cupy
        finally:
            _backends._gpu_works.cache_clear()


class CUDARuntimeError(RuntimeError):
    pass


class HostCupy:
    __version__ = "stand-in"
    __spec__ = None

    def __init__(self, memory=2**30, devices=1, error=None, driver=13000, limit=0):
        self.limit = limit
        self.memory, self.used, self.peak, self.downloaded = memory, 0, 0, 0
        #: (dotted name, number of positional arguments, keywords)
        self.calls = set()
        #: (kernel, threads)
        self.launches = []

        def count_devices():
            if error:
                raise CUDARuntimeError(f"{error}: its description")
            return devices

        runtime = {
            "getDeviceCount": count_devices,
            "getDevice": lambda: current.device,
            "driverGetVersion": lambda: driver,
            "memGetInfo": lambda: (self.memory - self.used, self.memory),
        }
        self.cuda = self._recorded("cuda.", {"Device": _on_device})
        self.cuda.runtime = self._recorded("cuda.runtime.", runtime)
        self.cuda.runtime.CUDARuntimeError = CUDARuntimeError
        accounts = {"get_limit": lambda: limit, "used_bytes": lambda: self.used}
        pool = self._recorded("cuda.MemoryPool.", {"free_bytes": lambda: 0, **accounts})
        functions = {
            "empty": self._empty,
            "asarray": self._asarray,
            "asnumpy": self._asnumpy,
            "arange": lambda *args: DeviceArray(np.arange(*args)),
            "broadcast_to": lambda x, shape: DeviceArray(np.broadcast_to(unwrap(x), shape)),
            "get_default_memory_pool": lambda: pool,
            "RawKernel": lambda code, name: RawKernel(self, code, name),
        }
        vars(self).update(vars(self._recorded("", functions)))

    def _recorded(self, prefix, functions):
        def call(name, *args, **options):
            self.calls.add((prefix + name, len(args), tuple(options)))
            return functions[name](*args, **options)

        return SimpleNamespace(**{name: functools.partial(call, name) for name in functions})

    def _empty(self, shape, dtype):
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if self.used + size > (self.limit or self.memory):
            raise MemoryError("out of device memory")
        raw = np.full(size + 2 * MARGIN, 0xFF, np.uint8)  # NaN, if read before it is written.
        self.used += size
        self.peak = max(self.peak, self.used)
        weakref.finalize(raw, lambda: setattr(self, "used", self.used - size))
        return DeviceArray(raw[MARGIN:-MARGIN].view(dtype).reshape(shape))

    def _asarray(self, x):
        # Like CuPy, keep Fortran order.
        fortran = x.flags.f_contiguous and not x.flags.c_contiguous
        array = self._empty(x.shape[::-1], x.dtype).T if fortran else self._empty(x.shape, x.dtype)
        array.memory[...] = x
        return array

    def _asnumpy(self, x):
        self.downloaded += x.size
        return np.array(unwrap(x))


@contextlib.contextmanager
def _on_device(number):
    before, current.device = current.device, number
    try:
        yield
    finally:
        current.device = before


class RawKernel:
    def __init__(self, cupy, code, name):
        self.cupy, self.code, self.name = cupy, code, name

    def compile(self):
        self.cupy.calls.add(("RawKernel.compile", 0, ()))
        return _build(self.code, self.name)

    def __call__(self, grid, block, args):
        self.cupy.calls.add(("RawKernel.__call__", 3, ()))
        assert all(isinstance(x, tuple) for x in (grid, block, args))
        (blocks,), (threads,) = grid, block
        assert 0 < blocks < 2**31 and 0 < threads <= 1024
        self.cupy.launches.append((self.name, blocks * threads))

        library, expected = _build(self.code, self.name), ctypes.create_string_buffer(256)
        library.parameters(expected)
        codes, values = zip(*map(_argument, args), strict=True)
        assert "".join(codes) == expected.value.decode(), "the arguments do not fit the kernel"
        pointers = (ctypes.c_void_p * len(values))(*(x.ctypes.data for x in values))
        library.launch(blocks, threads, pointers)
        for raw in (x.memory.base for x in args if isinstance(x, DeviceArray)):
            assert (raw[:MARGIN] == 0xFF).all() and (raw[-MARGIN:] == 0xFF).all(), "stray write"


def _argument(x):
    """Return the type of a kernel's argument as `host.h` spells it, and the bytes to pass."""
    if not isinstance(x, DeviceArray | np.generic):
        raise TypeError(f"Unsupported type {type(x)}")
    item = f"{'f' if x.dtype.kind == 'f' else 'i'}{x.dtype.itemsize}"
    if isinstance(x, np.generic):
        return f"={item}", np.array(x)
    assert unwrap(x).flags.c_contiguous, "a raw kernel ignores strides"
    return f"*{item}", np.array(x.memory.ctypes.data, np.uintp)


@functools.cache
def _build(code, name):
    header = Path(__file__).with_name("host.h")
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "kernel.so"))
        fusing = "-march=native -fexpensive-optimizations -ffp-contract=fast"
        options = f"-std=c++17 -O1 {fusing} -shared -fPIC -Wl,-Bsymbolic -x c++ -".split()
        source = f"{code}\nEXPORT({name})\n"
        subprocess.run(
            ["g++", "-include", header, *options, "-o", path], input=source, text=True, check=True
        )
        return ctypes.CDLL(path)
