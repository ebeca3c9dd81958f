"""Trace scalar code: a few `if` statements, `max`, `min` and the `math` module.

The function runs once for each way through its branches, and `np.where` picks the result.
"""

import functools
import math
import types
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from .copies import copy_with_helpers
from .nodes import MATHS, Node, TraceError, in_order

#: Every path is computed for every sample, so there must be few.
MOST_PATHS = 64

_answers: ContextVar[list[bool]] = ContextVar("answers")


class _Fork(BaseException):
    """The function has reached a new branch. No ``except Exception`` in a model may catch it."""


def decide(condition: Node) -> bool:
    """Give the truth value of a symbol on the path that is being followed."""
    answers = _answers.get(None)
    if answers is None:
        raise TraceError("it branches on a random value (if, while, max or min)")
    if not answers:
        raise _Fork(condition)
    return answers.pop(0)


def without_branches(inner: Callable[..., Any]) -> Callable[..., Any]:
    """Return `inner`, changed only in what it does with symbols."""

    def traceable(y: Any, z: Any, params: Any) -> Any:
        if z.dtype != object:
            return inner(y, z, params)
        function = copy_with_helpers(inner, replace=_for_symbols, builtins=_BUILTINS)
        forks = 0

        def follow(answers: list[bool]) -> Any:
            nonlocal forks
            token = _answers.set(list(answers))
            try:
                return _checked_here(function(y.copy(), z.copy(), params))
            except _Fork as fork:
                (condition,) = fork.args
            finally:
                _answers.reset(token)
            if (forks := forks + 1) >= MOST_PATHS:
                raise TraceError(f"it has more than {MOST_PATHS} ways through its branches")
            either = follow([*answers, True]), follow([*answers, False])
            return _checked_here(np.where(condition, *either))

        return follow([])

    return traceable


def _checked_here(x: Any) -> Any:
    """Make a bad index spoil its own path only, since a branch may be what guards it."""
    x = x.item() if isinstance(x, np.ndarray) else x
    for node in in_order((x,)) if isinstance(x, Node) else ():
        if node.op == "index":
            x = np.where(node.args[1], x, np.nan)
            node.op, node.args = "astype", node.args[:1]
    return x


def _either(scalar: Callable[..., Any], symbolic: Callable[..., Any]) -> Callable[..., Any]:
    def function(*args: Any, **options: Any) -> Any:
        traced = not options and any(isinstance(x, Node) for x in args)
        return symbolic(*args) if traced else scalar(*args, **options)

    return function


#: By the function that each replaces. Python's max keeps the earlier of two unordered numbers.
_REPLACED: dict[Any, Callable[..., Any]] = {
    **{
        getattr(math, c): getattr(np, op)
        for op, c in MATHS.items()
        if hasattr(math, c) and hasattr(np, op)
    },
    **{getattr(math, op): getattr(np, op) for op in "exp2 log2 log10 isnan isfinite".split()},
    **{
        f: lambda x, f=f: getattr(np, f.__name__)(x).astype(int)
        for f in (math.floor, math.ceil, math.trunc)
    },
    math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    math.hypot: lambda *xs: functools.reduce(np.hypot, xs, 0.0),
    max: lambda *xs: functools.reduce(lambda a, b: np.where(b > a, b, a), xs),
    min: lambda *xs: functools.reduce(lambda a, b: np.where(b < a, b, a), xs),
}
_BUILTINS = {"max": max, "min": min}


def _for_symbols(value: Any) -> Any:
    """Make `math`, its functions, `max` and `min` take symbols too."""
    if value is math:
        return types.SimpleNamespace(**{name: _for_symbols(x) for name, x in vars(math).items()})
    if isinstance(value, types.BuiltinFunctionType) and value in _REPLACED:
        return _either(value, _REPLACED[value])
    return value
