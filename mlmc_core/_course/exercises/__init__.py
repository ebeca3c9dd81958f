"""Judges answers to the course's exercises."""

import inspect
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from ..lessons import solution_code
from . import formulas, project, steps  # noqa: F401
from .toolkit import EXERCISES, STEPS, Notebook, NotYet

PASSED, FAILED, UNATTEMPTED = "passed", "failed", "not attempted"
#: For the lecturer to look at: the answer could not be tried, and may well be right.
UNMARKED = "not marked"


class Verdict(NamedTuple):
    """A mark, and what to tell the student."""

    mark: str
    hint: str = ""


#: Each is told the name, the answer and the verdict of whatever is judged. It is first told an
#: empty verdict, as an answer may never return.
LISTENERS: list[Callable[[str, Any, Verdict], None]] = []
#: The worked solutions that stand in for answers. They earn nothing.
_LENT: list[Any] = []


def check(answer: Any) -> Any:
    """Try a student's function on the exercise that it is named after, and say what was found.

    A step of the method is needed by the cells after it. So for a step, return the answer if the
    lesson can run on it, and otherwise the worked solution.
    """
    name = getattr(answer, "__name__", repr(answer))
    if name not in EXERCISES:
        raise ValueError(f"no exercise is called {name}; keep the function's name as given")
    notebook = inspect.stack(0)[1].frame.f_globals
    mark, hint = judge(name, answer, notebook)
    opening = {PASSED: "Correct.", UNATTEMPTED: "Not attempted yet:"}.get(mark, "Not yet.")
    print(f"{opening} {hint}".strip())
    if EXERCISES[name] not in STEPS:
        return None
    if mark != PASSED:
        print("Until yours passes, the lesson goes on with the worked solution.")
    elif not hint:
        return answer
    found: Notebook = {}
    exec(solution_code(name), notebook, found)  # It sees the student's variables, as theirs would.
    _LENT.append(found[name])
    return found[name]


def judge(name: str, answer: Any, notebook: Notebook) -> Verdict:
    """Run an exercise's check on an answer."""
    for listener in LISTENERS:
        listener(name, answer, Verdict(""))
    try:
        if any(answer is lent for lent in _LENT):
            verdict = Verdict(UNATTEMPTED, "this is the worked solution. Run your own cell again.")
        else:
            verdict = Verdict(PASSED, EXERCISES[name](answer, notebook) or "")
    except NotImplementedError:
        verdict = Verdict(UNATTEMPTED, "make the function return your answer.")
    except NotYet as fault:
        verdict = Verdict(FAILED, "\nHint: ".join(fault.args))
    except (Exception, SystemExit) as error:
        # It lacks something that it may have had where it was written. An UnboundLocalError is a
        # NameError too, but is the answer's own.
        lacks = isinstance(error, ImportError | OSError | MemoryError) or type(error) is NameError
        verdict = Verdict(UNMARKED if lacks else FAILED, _explain(error, notebook))
    for listener in LISTENERS:
        listener(name, answer, verdict)
    return verdict


def _explain(error: BaseException, notebook: Notebook) -> str:
    """Name an error, and the last of the student's own lines that led to it."""
    frames = [
        step for step in traceback.walk_tb(error.__traceback__) if step[0].f_globals is notebook
    ]
    finding = f"It raised {type(error).__name__}: {error}"
    if not frames:
        return f"{finding}\nHint: keep the arguments as given, and return what the exercise asks."
    (place,) = traceback.StackSummary.extract(iter(frames[-1:]))
    return f"{finding}\nHint: look at line {place.lineno} of its cell: {place.line}"
