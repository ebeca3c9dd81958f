"""Compile a model function as it is written, for code with too many branches to trace."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import cloudpickle
import numba
import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import NDArray
from scipy import special

from ...models.distributions import FromNormal
from .copies import copy_with_helpers
from .stand_ins import plain_normal

# With bounds checks, so that a read past the normals is an error and not a stray number.
_jit = numba.njit(nogil=True, boundscheck=True, error_model="numpy")

_ndtri = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int)(
    get_cython_function_address("scipy.special.cython_special", "ndtri")
)
_SPECIAL: dict[Any, Any] = {
    special.erf: math.erf,
    special.erfc: math.erfc,
    special.ndtr: lambda x: 0.5 * math.erfc(x * -math.sqrt(0.5)),
    special.ndtri: lambda x: _ndtri(x, 0),
    special.expit: lambda x: 1 / (1 + np.exp(-x)),
}


def compile_as_written(
    function: Callable[..., Any], params: Any, outputs: int | None
) -> Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]]:
    """Return `inner`, or an `outer` with `outputs` results, as a function of arrays."""
    loop = _loop(function, outputs, _captured(function))
    params = params if len(params) else 0  # Numba has no type for an empty named tuple.

    def evaluate(y: NDArray[Any], z: NDArray[Any]) -> NDArray[Any]:
        normals = np.ascontiguousarray(z.reshape(len(z), z.shape[1], -1).transpose(1, 2, 0), float)
        out = np.empty((outputs or 1, *normals.shape[:2]))
        loop(np.array(y.reshape(len(y), z.shape[1]).T, float, order="C"), normals, params, out)
        return out.reshape(-1, *z.shape[1:])

    return evaluate


@functools.lru_cache(maxsize=32)
def _loop(function: Callable[..., Any], outputs: int | None, captured: bytes) -> Any:
    compiled = copy_with_helpers(function, wrap=_jit, replace=_for_numba)

    def inner_loop(y: Any, z: Any, params: Any, out: Any) -> None:
        scenario = np.empty(y.shape[1])
        for m in range(z.shape[0]):
            for n in range(z.shape[1]):
                for i in range(len(scenario)):  # Afresh, in case the function changed it.
                    scenario[i] = y[m, i]
                out[0, m, n] = compiled(scenario, z[m, n], params)

    def outer_loop(y: Any, u: Any, params: Any, out: Any) -> None:
        for m in range(u.shape[0]):
            out[:, m, 0] = compiled(u[m, 0], params)

    return _jit(inner_loop if outputs is None else outer_loop)


def _for_numba(value: Any) -> Any:
    if isinstance(value, FromNormal):
        return value.for_numbers()
    return _SPECIAL.get(value, value) if isinstance(value, np.ufunc) else plain_normal(value)


def _captured(function: Callable[..., Any]) -> bytes:
    """Fingerprint the globals and closures that Numba freezes, as a notebook may change them."""
    return bytes(cloudpickle.dumps(copy_with_helpers(function)))
