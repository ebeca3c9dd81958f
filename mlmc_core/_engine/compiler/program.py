"""A trace as plain data: the operations in one hashable object, the numbers in another.

Compiled code is cached by the operations alone, so a new parameter value never recompiles.
"""

import functools
import hashlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .nodes import Node, in_order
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


def flatten(outputs: Iterable[Node], literal: bool = False) -> tuple[Program, NDArray[np.float64]]:
    """Return the program that computes `outputs`, and its constants followed by its tables."""
    outputs = tuple(outputs)
    ordered = in_order(outputs)
    position = {id(node): i for i, node in enumerate(ordered)}
    steps: list[Step] = []
    constants: list[float] = []
    tables: dict[int, tuple[int, Any]] = {}
    for node in ordered:
        op, value = node.op, node.value
        if op == "constant" and literal:
            op = "literal"
        elif op == "constant":
            value = len(constants)
            constants.append(node.value)
        elif op == "table_at":
            if id(value) not in tables:
                tables[id(value)] = len(constants), np.asarray(value).ravel()
                constants.append(0)
            value = tables[id(value)][0]
        steps.append(Step(op, node.kind, tuple(position[id(arg)] for arg in node.args), value))
    start = len(constants)
    for slot, table in tables.values():
        constants[slot], start = start, start + table.size
    numbers = np.concatenate([np.array(constants, float), *(t for _, t in tables.values())])
    return Program(tuple(steps), tuple(position[id(node)] for node in outputs)), numbers


def fingerprint(program: Program) -> str:
    """Return a hash of a program that is the same in every process."""
    inner = {id(s.value): s.value for s in program.steps if isinstance(s.value, Program)}
    names = {key: fingerprint(value) for key, value in inner.items()}
    steps = [(op, kind.str, args, names.get(id(x), x)) for op, kind, args, x in program.steps]
    return hashlib.sha256(repr((steps, *program[1:])).encode()).hexdigest()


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
    values: dict[int, Any] = {}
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
                result = getattr(np, op)(*x)
        values[i] = np.asarray(result).astype(kind, copy=False)
        for arg in set(args).difference(program.outputs):
            if last_use[arg] == i:
                del values[arg]
    return [values[i] for i in program.outputs]
