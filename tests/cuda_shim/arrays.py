"""A stand-in for ``cupy.ndarray`` that refuses what CuPy refuses."""

import threading

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class Current(threading.local):
    """As in CuPy, each thread starts on device 0."""

    device = 0


current = Current()


class DeviceArray(NDArrayOperatorsMixin):
    def __init__(self, memory):
        self.memory = np.asarray(memory)
        self.device = current.device

    shape = property(lambda self: self.memory.shape)
    size = property(lambda self: self.memory.size)
    dtype = property(lambda self: self.memory.dtype)
    T = property(lambda self: DeviceArray(unwrap(self).T))

    def __len__(self):
        return len(self.memory)

    def __bool__(self):
        return bool(self.memory)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getitem__(self, key):
        return DeviceArray(unwrap(self)[unwrap(key)])

    def __setitem__(self, key, value):
        unwrap(self)[unwrap(key)] = unwrap(value)

    def astype(self, dtype, order="K"):
        axes = list(range(self.memory.ndim))
        if order == "K" and not self.memory.flags.c_contiguous:
            # CuPy sorts the axes by their strides, so a broadcast axis ends up innermost.
            axes.sort(key=lambda axis: -abs(self.memory.strides[axis]))
        copy = unwrap(self).transpose(axes).astype(dtype, order="C")
        return DeviceArray(copy.transpose(np.argsort(axes)))

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        if method != "__call__":
            return NotImplemented
        return self.__array_function__(ufunc, None, inputs, options)

    def __array_function__(self, function, types, args, options):
        if function is np.asarray:
            return DeviceArray(*args)
        if function is np.interp and not args[0].memory.flags.c_contiguous:
            raise NotImplementedError("Non-C-contiguous x is currently not supported")
        return DeviceArray(function(*unwrap(args), **{k: unwrap(v) for k, v in options.items()}))


def unwrap(x):
    if isinstance(x, np.ndarray):
        raise TypeError(f"Unsupported type {type(x)}")
    if isinstance(x, tuple | list):
        return type(x)(map(unwrap, x))
    if isinstance(x, DeviceArray) and x.device != current.device:
        raise ValueError(f"the array is on device {x.device}, not on {current.device}")
    return x.memory if isinstance(x, DeviceArray) else x
