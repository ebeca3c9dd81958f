"""Trace scalar code with a few `if` statements.

The function runs once for each way through its branches, and `np.where` picks the result.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from .nodes import Node, TraceError, in_order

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


def every_path(run: Callable[[], list[Any]], most_paths: int) -> list[Any]:
    """Return the results of `run` for any way through its branches, of which there must be few."""
    forks = 0

    def follow(answers: list[bool]) -> list[Any]:
        nonlocal forks
        token = _answers.set(list(answers))
        try:
            return [_checked_here(x) if forks else x for x in run()]
        except _Fork as fork:
            (condition,) = fork.args
        finally:
            _answers.reset(token)
        if (forks := forks + 1) >= most_paths:
            raise TraceError(f"it has more than {most_paths} ways through its branches")
        either = zip(follow([*answers, True]), follow([*answers, False]), strict=True)
        return [_checked_here(np.where(condition, *pair)) for pair in either]

    return follow([])


def _checked_here(x: Any) -> Any:
    """Make a bad index spoil its own path only, since a branch may be what guards it."""
    for node in in_order((x,)) if isinstance(x, Node) else ():
        if node.op == "index":
            x = np.where(node.args[1], x, np.nan)
            node.op, node.args = "astype", node.args[:1]
    return x
