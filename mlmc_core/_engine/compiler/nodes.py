"""The few primitive operations, and the types of their results.

Arithmetic primitives bear the name of their NumPy or SciPy ufunc. The others are:

    constant, argument, scenario, word, lane   inputs; `value` says which
    scenario_at, table_at                      an input picked by a traced index
    index                                      a safe index, with whether the original was in range
    where, astype, view                        as in NumPy
    call, item                                 a subroutine, and one of its results
    tape, load, store                          a long trace, rolled up; see `tape`
    read, write                                a tape's access to rows with an entry for each lane
"""

import contextlib
import gc
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import special

BOOL, INT, WORD, DOUBLE = (np.dtype(name) for name in ("bool", "int64", "uint64", "float64"))

#: With their signs, which are the same in LLVM and in C.
COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "==", "not_equal": "!="}
ARITHMETIC = frozenset({"add", "subtract", "multiply", "negative"})
BITWISE = frozenset({"bitwise_and", "bitwise_or", "bitwise_xor", "left_shift", "right_shift"})
#: Functions of floats, and their names in the C maths library, which lacks only ndtri.
MATHS = {
    **{name: name for name in "sqrt floor ceil trunc rint fabs exp log log1p expm1".split()},
    **{name: name for name in "sin cos tan sinh cosh tanh cbrt hypot fmod erf erfc ndtri".split()},
    **{name: name for name in "exp2 log2 log10".split()},
    **{f"arc{name}": f"a{name}" for name in "sin cos tan tan2 sinh cosh tanh".split()},
    "power": "pow",
}
_INPUTS = frozenset({"argument", "scenario", "scenario_at"})
_STEPS = frozenset({"floor", "ceil", "trunc", "rint"})


def ufunc_named(name: str) -> Any:
    """Return NumPy's function of that name, or else SciPy's, or None."""
    return getattr(np, name, None) or getattr(special, name, None)


class TraceError(TypeError):
    """The code does something that cannot be recorded as straight-line arithmetic."""


class Node:
    """One operation on the results of earlier ones."""

    def __init__(self, op: str, kind: np.dtype[Any], args: tuple[Any, ...] = (), value: Any = None):
        self.op, self.kind, self.args, self.value = op, kind, args, value
        #: Whether it varies continuously with an input, unlike a count or an entry of a table.
        self.smooth: bool = op in _INPUTS and kind.kind == "f"
        for arg in args:
            if arg.smooth:
                self.smooth = kind.kind == "f" and op not in _STEPS
                break


def smooth(items: Iterable[Any]) -> bool:
    """Tell whether any of some nodes and numbers is smooth."""
    return any([isinstance(x, Node) and x.smooth for x in items])


def kind_of(x: Any) -> np.dtype[Any]:
    """Return the type of a node, a number, or an array of either."""
    if isinstance(x, np.ndarray) and x.dtype == object:
        x = x.flat[0] if x.size else 0.0
    kind = x.kind if isinstance(x, Node) else DOUBLE if type(x) is float else np.asarray(x).dtype
    if kind.kind not in "biuf":
        raise TraceError("it computes with something that is not a real number")
    return kind


def common_kind(operands: tuple[Any, ...], floating: bool = False) -> np.dtype[Any]:
    """Return the type that NumPy brings operands to; but constants never widen a smooth float."""
    kinds = [kind_of(x) for x in operands]
    if smooth(operands):
        return np.result_type(
            *[x.kind for x in operands if isinstance(x, Node) and x.kind.kind == "f"]
        )
    kind = np.result_type(
        *[k if isinstance(x, Node) else x for x, k in zip(operands, kinds, strict=True)]
    )
    if kind.kind == "f" and kind.char not in "fd":
        raise TraceError(f"it computes in {kind}")
    return DOUBLE if floating and kind.kind != "f" else kind


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector, which would search a growing trace again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def in_order(outputs: tuple[Node, ...]) -> list[Node]:
    """List every node that the outputs need, each after its arguments."""
    done: dict[int, Node] = {}
    # A stack, because a long loop in a model would pass Python's recursion limit.
    stack: list[tuple[Any, Iterator[Node]]] = [(None, iter(outputs))]
    while stack:
        for arg in stack[-1][1]:
            if id(arg) not in done:
                stack.append((arg, iter(arg.args)))
                break
        else:
            node = stack.pop()[0]
            done[id(node)] = node
    return list(done.values())[:-1]
