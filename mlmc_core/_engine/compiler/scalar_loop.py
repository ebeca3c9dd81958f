"""Compile a model function as it is written, for code with too many branches to trace."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import cloudpickle
import numba
import numpy as np
from numba.core import ir
from numba.core.utils import OPERATORS_TO_BUILTINS
from numba.extending import get_cython_function_address
from numpy.typing import NDArray
from scipy import special

from ...models.distributions import FromNormal
from .copies import copy_with_helpers
from .nodes import TraceError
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
    loop, parts = _loop(function, outputs, _captured(function))
    unchecked = list(parts)
    params = params if len(params) else 0  # Numba has no type for an empty named tuple.

    def evaluate(y: NDArray[Any], z: NDArray[Any]) -> NDArray[Any]:
        normals = np.ascontiguousarray(z.reshape(len(z), z.shape[1], -1).transpose(1, 2, 0), float)
        out = np.empty((outputs or 1, *normals.shape[:2]))
        loop(np.array(y.reshape(len(y), z.shape[1]).T, float, order="C"), normals, params, out)
        while unchecked:  # Their types are known only now.
            for version in unchecked.pop().overloads.values():
                _check_types(version.type_annotation)
        return out.reshape(-1, *z.shape[1:])

    return evaluate


@functools.lru_cache(maxsize=32)
def _loop(function: Callable[..., Any], outputs: int | None, captured: bytes) -> Any:
    parts: list[Any] = []

    def wrap(part: Any) -> Any:
        parts.append(_jit(part))
        return parts[-1]

    compiled = copy_with_helpers(function, wrap=wrap, replace=_for_numba)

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

    return _jit(inner_loop if outputs is None else outer_loop), parts


def _check_types(code: Any) -> None:
    """Refuse arithmetic that Numba does in wider integers than NumPy: True + True is its 2."""
    kinds, steps = code.typemap, list[tuple[str, Any, set[str]]]()
    for step in (step for block in code.blocks.values() for step in block.find_insts(ir.Assign)):
        op = step.value.op if isinstance(step.value, ir.Expr) else None
        if isinstance(step.value, ir.Var) or op in ("phi", "binop", "inplace_binop"):
            inputs = {x.name for x in (step.value.list_vars() if op else [step.value])}
            sign = OPERATORS_TO_BUILTINS[step.value.fn].rstrip("=") if op and op != "phi" else "="
            steps.append((step.target.name, sign, inputs))
    # In NumPy, a product of truth values is one too.
    truths = {name for name, kind in kinds.items() if isinstance(kind, numba.types.Boolean)}
    while more := {
        name
        for name, sign, inputs in steps
        if name not in truths
        and (inputs & truths if sign == "=" else sign == "*" and inputs <= truths)
    }:
        truths |= more
    for _, sign, inputs in steps:
        if sign == "+" and inputs <= truths:
            raise TraceError("it adds truth values; write a | b, or 1 * a + b")
        widths = [
            kinds[name].bitwidth for name in inputs if isinstance(kinds[name], numba.types.Integer)
        ]
        if sign in ("+", "-", "*", "**", "<<") and min(widths, default=64) < 32:
            raise TraceError("it computes with integers of fewer than 32 bits")


def _for_numba(value: Any) -> Any:
    if isinstance(value, FromNormal):
        return value.for_numbers()
    return _SPECIAL.get(value, value) if isinstance(value, np.ufunc) else plain_normal(value)


def _captured(function: Callable[..., Any]) -> bytes:
    """Fingerprint the globals and closures that Numba freezes, as a notebook may change them."""
    return bytes(cloudpickle.dumps(copy_with_helpers(function)))
