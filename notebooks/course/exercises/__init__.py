"""Marks the course's exercises."""

import inspect
import re
from pathlib import Path
from typing import Any

import nbformat

from . import formulas, project, steps  # noqa: F401
from .marking import EXERCISES, Notebook, NotYet, Unattempted


def check(answer: Any) -> Any:
    """Try a student's function on the exercise that it is named after, and say what was found.

    A step of the method is needed by the cells after it. So for a step, return the answer if it
    is right, and otherwise the worked solution.
    """
    name = getattr(answer, "__name__", repr(answer))
    if name not in EXERCISES:
        raise ValueError(f"no exercise is called {name}; keep the function's name as given")
    notebook, is_step = inspect.currentframe().f_back.f_globals, EXERCISES[name].is_step
    try:
        EXERCISES[name].mark(answer, notebook)
    except Unattempted:
        print("Not attempted yet: make the function return your answer.")
    except NotYet as fault:
        print(f"Not yet. {fault.finding}\nHint: {fault.hint}")
    else:
        print("Correct.")
        return answer if is_step else None
    if not is_step:
        return None
    print("Until yours passes, the lesson goes on with the worked solution.")
    return _worked_solution(name, notebook)


def _worked_solution(name: str, notebook: Notebook) -> Any:
    """Run the code that is folded under the exercise, beside the student's own variables."""
    for path in sorted(Path(__file__).parents[1].glob("[0-9]*.ipynb")):
        for cell in nbformat.read(path, as_version=4).cells:
            code = re.search(rf"```python\n((?:def|class) {name}\(.*?)```", cell.source, re.S)
            if code and "solution" in cell.metadata.get("tags", []):
                found: Notebook = {}
                exec(code[1], notebook, found)
                return found[name]
    raise LookupError(
        f"no lesson holds the solution of {name} any more; restore its folded cell, or rename "
        "your notebook and start `mlmc lab` again to get the original"
    )
