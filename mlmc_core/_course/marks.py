"""Run students' notebooks, each in a kernel of its own, and collect a verdict on each exercise."""

import contextlib
import json
import logging
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nbclient import NotebookClient
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat.v4 import new_code_cell, new_notebook

from ..studies._notebooks import ThisEnvironment
from .exercises import FAILED, PASSED, UNATTEMPTED, UNMARKED, Verdict
from .lessons import Cell, shipped_lessons
from .submissions import notebooks_of

#: Of several attempts the best counts, and one that could not be tried may be the best.
RANK = [UNATTEMPTED, FAILED, UNMARKED, PASSED].index
#: A cell that hangs or ends its kernel is left out of a new run, up to this many runs.
RUNS = 3
#: Cell magics that only watch the Python under them. As comments, they keep its line numbers.
WATCHER = re.compile(r"^\s*?%%(?=(time|timeit|capture|prun)\b)", re.M)
Found = list[tuple[str, Verdict]]


def mark_student(student: Path, timeout: int) -> Iterator[tuple[int, str, Verdict, str]]:
    """Yield each lesson and exercise, with the best verdict on it and the notebook that has it."""
    lessons = shipped_lessons()
    with tempfile.TemporaryDirectory(prefix="mlmc-mark-", ignore_cleanup_errors=True) as scratch:
        notebooks = list(notebooks_of(student, Path(scratch)))
        for lesson, original in lessons.items():
            names = _exercises(original)
            best = dict.fromkeys(names, (Verdict(UNATTEMPTED, "No notebook was handed in."), ""))
            for file, beside, cells, fault in notebooks:
                if not (fault or cells) or lesson not in _lessons_in(file, cells, lessons):
                    continue
                unrun = Verdict(UNMARKED if fault else UNATTEMPTED, fault)
                found = [(name, unrun) for name in names]
                for name, verdict in found + _mark_notebook(beside, cells, original, timeout):
                    if name in best and RANK(verdict.mark) >= RANK(best[name][0].mark):
                        best[name] = verdict, file
            yield from ((int(lesson[0]), name, *best[name]) for name in names)


def _exercises(lesson: list[Cell]) -> list[str]:
    return [cell.defined[0] for cell in lesson if cell.is_exercise]


def _lessons_in(file: str, cells: list[Cell], lessons: dict[str, list[Cell]]) -> list[str]:
    """Know a lesson by its title, as files get renamed; failing that, by its name or its answers.

    A file that cannot be read, and whose name says nothing, may hold any of them.
    """
    lines = {line.strip() for cell in cells for line in cell.source.splitlines()}
    name, defined = Path(file).name.lower(), {name for cell in cells for name in cell.defined}
    titled = [key for key, lesson in lessons.items() if lesson[0].source.split("\n")[0] in lines]
    if titled or "8_project_solution" in name or "# The project: a worked solution" in lines:
        return titled  # The project's solution may lie in a student's folder, and earns nothing.
    return [key for key in lessons if Path(key).stem in name] or [
        key for key in lessons if not cells or defined.intersection(_exercises(lessons[key]))
    ]


def _mark_notebook(beside: Path, cells: list[Cell], original: list[Cell], timeout: int) -> Found:
    cells, given = [c for c in cells if c.kind == "code"], {c.source for c in original}
    found: Found = []
    faults: list[str] = []
    why = f"It was not reached: {RUNS} cells before it hung or ended the kernel."
    try:
        for _ in range(RUNS):
            if all(cell.source in given for cell in cells):
                return found
            if (fatal := _run(beside, cells, _exercises(original), timeout, found, faults)) is None:
                return found
            del cells[fatal]
    except (OSError, ValueError) as error:
        fatal, why = 0, f"It could not be run: {error}."
    left = (cell for cell in cells[fatal:] if cell.source not in given)
    return found + [(name, Verdict(UNMARKED, why)) for cell in left for name in cell.defined]


def _run(
    beside: Path, cells: list[Cell], names: list[str], limit: int, found: Found, faults: list[str]
) -> int | None:
    """Add to the verdicts and the faults. Return the index of a cell that costs its kernel."""
    with tempfile.TemporaryDirectory(prefix="mlmc-mark-", ignore_cleanup_errors=True) as scratch:
        log, copy, kernel = Path(scratch, "verdicts"), Path(scratch, "work"), _Kernel()
        with contextlib.suppress(shutil.Error):  # It comes after all else has been copied.
            shutil.copytree(
                beside, copy, symlinks=True, ignore=shutil.ignore_patterns(".*", "venv")
            )
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with kernel.setup_kernel(cwd=scratch, **quiet), log.open("w+") as logged:
            start = f"start(get_ipython(), {names!r}, {str(log)!r}, {str(copy)!r})"
            if fault := kernel.run(f"from {__package__}.examiner import start; {start}", None):
                raise RuntimeError(f"the checks did not start. {fault}")
            for index, cell in enumerate(cells):
                if fault := kernel.run(WATCHER.sub("#", cell.source), limit):
                    faults.append(fault)
                untried = Verdict(UNMARKED, fault or "Its cell is not plain Python, or renames it.")
                news = dict.fromkeys(cell.defined, untried)
                for name, mark, hint in map(json.loads, logged):
                    # If no verdict follows an empty one, it is the answer that never returned.
                    news[name] = Verdict(FAILED, fault)
                    if mark == UNATTEMPTED and fault:  # A newer answer may have been lost.
                        news[name] = untried
                    elif mark:
                        del news[name]
                        if mark == UNMARKED:  # Name the lines that failed, not the student's.
                            hint = " ".join([hint.partition("\n")[0] + ".", *faults])
                        found.append((name, Verdict(mark, "" if mark == UNATTEMPTED else hint)))
                found += news.items()
                if kernel.lost:
                    return index
    return None


class _Kernel(NotebookClient):
    """Runs one cell at a time, and keeps no output but an error: a loop may print without end."""

    def __init__(self) -> None:
        super().__init__(new_notebook(), kernel_manager_class=ThisEnvironment, allow_errors=True)
        self.shutdown_kernel, self.store_widget_state = "immediate", False
        self.log, self.fault, self.lost = logging.Logger(__name__, logging.CRITICAL), "", False

    def run(self, source: str, timeout: int | None) -> str:
        """Return what went wrong in a cell, if anything did."""
        self.nb.cells, self.timeout, self.fault = [new_code_cell(source)], timeout, ""
        try:
            self.execute_cell(self.nb.cells[0], 0)
        except CellTimeoutError:
            self.fault, self.lost = f"A cell did not finish within {timeout} s.", True
        except DeadKernelError:
            self.fault, self.lost = "A cell ended the kernel.", True
        return self.fault.strip()

    def output(self, outs: Any, msg: dict[str, Any], *_place: Any) -> None:
        if msg["msg_type"] == "error":
            self.fault += "A line raised {ename}: {evalue}. ".format(**msg["content"])
