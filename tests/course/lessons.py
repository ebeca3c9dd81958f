"""Reads the course's notebooks."""

import re
from functools import cache

import nbformat
from known import ROOT

COURSE = ROOT / "notebooks" / "course"
LESSONS = sorted(COURSE.glob("[0-7]*.ipynb"))
NOTEBOOKS = [COURSE.parent / "start_here.ipynb", *sorted(COURSE.glob("*.ipynb"))]


@cache
def cells(path, tag=None):
    everything = nbformat.read(path, as_version=4).cells
    return [cell for cell in everything if tag is None or tag in cell.metadata.get("tags", [])]


def definitions(path):
    """Return the variables that a lesson's exercises may rely on."""
    scope = {}
    for cell in cells(path, "definitions"):
        exec(cell.source, scope)
    return scope


def exercises(path):
    """Yield each exercise's name, with its lesson, its cell, and its folded solution's code."""
    for task, solution in zip(cells(path, "exercise"), cells(path, "solution"), strict=True):
        code = re.fullmatch(r"<details>.*```python\n(.*?)```.*</details>", solution.source, re.S)
        yield re.search(r"check\((\w+)\)$", task.source)[1], (path, task.source, code[1])


EXERCISES = dict(found for path in LESSONS for found in exercises(path))
