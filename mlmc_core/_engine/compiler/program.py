"""A trace as plain data: the operations in one hashable object, the numbers in another.

Compiled code is cached by the operations alone, so a new parameter value never recompiles.
"""

import functools
import hashlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .nodes import Node, TraceError, in_order, ufunc_named
from .symbols import Symbol, lift


class Step(NamedTuple):
    """One operation (see `nodes`); `args` are positions of earlier steps.

    A "constant" has its position among the constants as `value`, a "table_at" the position of
    the constant that says where its table starts, and a "literal" the number itself.
    """

    op: str
    kind: np.dtype[Any]
    args: tuple[int, ...]
    value: Any


class Program(NamedTuple):
    """Steps in the order to run them, and the positions of the results."""

    steps: tuple[Step, ...]
    outputs: tuple[int, ...]
    arguments: tuple[np.dtype[Any], ...] = ()


def flatten(
    outputs: Iterable[Node], literal: bool = False, before: Any = (), mark: Any = None
) -> tuple[Program, NDArray[np.float64]]:
    """Return the program for `outputs`, and its numbers: those `before`, constants and tables.

    `mark` may first change the nodes, which it is given in order.
    """
    outputs = tuple(outputs)
    ordered = in_order(outputs)
    if mark:
        mark(ordered)
    position = {id(node): i for i, node in enumerate(ordered)}
    steps: list[Step] = []
    constants: list[float] = []
    tables: dict[int, tuple[int, Any]] = {}
    for node in ordered:
        op, value = node.op, node.value
        if op == "constant" and literal:
            op = "literal"
        elif op == "constant":
            value = len(before) + len(constants)
            constants.append(node.value)
        elif op == "table_at":
            if id(value) not in tables:
                tables[id(value)] = len(constants), np.asarray(value).ravel()
                constants.append(0)
            value = len(before) + tables[id(value)][0]
        steps.append(Step(op, node.kind, tuple([position[id(arg)] for arg in node.args]), value))
    # A loop may make the same table in each turn. One copy is kept, and a large one is not read.
    start, parts = len(before) + len(constants), dict[Any, tuple[int, Any]]()
    for slot, table in tables.values():
        key = table.dtype, table.size, table.tobytes() if table.size < 2**12 else table.ctypes.data
        if key not in parts:
            parts[key], start = (start, table), start + table.size
        constants[slot] = parts[key][0]
    for whole in (*(t for _, t in parts.values() if t.dtype.kind in "iu"), *constants):
        if not isinstance(whole, float) and np.any((whole > 2**53) | (whole < -(2**53))):
            raise TraceError("it uses an integer with more digits than a float holds")
    numbers = np.concatenate([before, np.array(constants, float), *(t for _, t in parts.values())])
    return Program(tuple(steps), tuple(position[id(node)] for node in outputs)), numbers


def fingerprint(code: Any) -> str:
    """Return a hash of a program, or of a tuple that holds some, that no process changes."""
    if not isinstance(code, Program):
        return repr([fingerprint(x) for x in code] if isinstance(code, tuple) else code)
    inner = {id(s.value): s.value for s in code.steps if isinstance(s.value, tuple)}
    names = {key: fingerprint(value) for key, value in inner.items()}
    steps = [(op, kind.str, args, names.get(id(x), x)) for op, kind, args, x in code.steps]
    return hashlib.sha256(repr((steps, *code[1:])).encode()).hexdigest()


@functools.cache
def subroutine(function: Callable[..., Any], kinds: tuple[np.dtype[Any], ...]) -> Program:
    """Trace one of the library's own functions, with its constants built in."""
    result = function(*(Symbol("argument", kind, value=i) for i, kind in enumerate(kinds)))
    program, _ = flatten(result if isinstance(result, tuple) else (result,), literal=True)
    return program._replace(arguments=kinds)


def call(function: Callable[..., Any], *args: Any) -> list[Symbol]:
    """Record a call, not the function's body. Plain integers take the first argument's type."""
    args = tuple(x if isinstance(x, Symbol) else lift(x, args[0].kind) for x in args)
    program = subroutine(function, tuple(x.kind for x in args))
    kinds = [program.steps[i].kind for i in program.outputs]
    results = Symbol("call", kinds[0], args, program)
    return [Symbol("item", kind, (results,), i) for i, kind in enumerate(kinds)]


def interpret(
    program: Program, constants: NDArray[np.float64], scenario: Any, arguments: Sequence[Any]
) -> list[Any]:
    """Run a traced model on NumPy arrays that broadcast against each other."""
    last_use = {arg: i for i, step in enumerate(program.steps) for arg in step.args}
    last_use |= dict.fromkeys(program.outputs, -1)
    values: list[Any] = [None] * len(program.steps)
    for i, (op, kind, args, value) in enumerate(program.steps):
        x = [values[arg] for arg in args]
        match op:
            case "constant":
                result = constants[value]
            case "scenario":
                result = scenario[value]
            case "argument":
                result = arguments[value]
            case "table_at":
                result = constants[int(constants[value]) + x[0]]
            case "scenario_at":
                result = scenario[(x[0], *np.indices(scenario.shape[1:], sparse=True))]
            case "astype" | "index":
                result = x[0]
            case _:
                result = ufunc_named(op)(*x)
        values[i] = np.asarray(result).astype(kind, copy=False)
        for arg in args:
            if last_use[arg] == i:
                values[arg] = None
    return [values[i] for i in program.outputs]
