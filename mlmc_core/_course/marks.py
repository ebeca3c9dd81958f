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
from .exercises import FAILED, PASSED, UNATTEMPTED, Verdict
from .lessons import PROJECT_SOLUTION, Cell, read_cells, shipped_lessons, visible_files

#: A cell that hangs or ends its kernel is left out of a new run, up to this many runs.
RUNS = 3
#: On a hosted service a student installs the package in a cell, which must not replace ours.
INSTALL = re.compile(r"^([ \t]*)[%!].*\b(pip3?|conda|mamba)\b.*", re.M)
Found = list[tuple[str, Verdict]]


def mark_student(folder: Path, timeout: int) -> Iterator[tuple[int, str, Verdict, str]]:
    """Yield each lesson and exercise, with the best verdict on it and the notebook that has it."""
    files = [name for name in visible_files(folder) if name.suffix.lower() == ".ipynb"]
    lessons = shipped_lessons()
    holds = {file: _lessons_in(folder / file, lessons) for file in files}
    for lesson, original in lessons.items():
        names = [cell.defined[0] for cell in original if cell.is_exercise]
        best = dict.fromkeys(names, (Verdict(UNATTEMPTED, "No notebook was handed in."), ""))
        for file in (file for file in files if lesson in holds[file]):
            for name, verdict in _mark_notebook(folder / file, original, names, timeout):
                order = [UNATTEMPTED, FAILED, PASSED].index
                if name in best and order(verdict.mark) >= order(best[name][0].mark):
                    best[name] = verdict, file.as_posix()
        yield from ((int(lesson[0]), name, *best[name]) for name in names)


def _lessons_in(path: Path, lessons: dict[str, list[Cell]]) -> list[str]:
    """Know a lesson by its title, as files get renamed on their way. Failing that, by its name."""
    lines: set[str] = set()
    with contextlib.suppress(OSError, ValueError):
        lines = {line.strip() for cell in read_cells(path) for line in cell.source.splitlines()}
    titled = [name for name, cells in lessons.items() if cells[0].source.split("\n")[0] in lines]
    stem = path.stem.lower().replace(Path(PROJECT_SOLUTION).stem, "")
    return titled or [name for name in lessons if Path(name).stem in stem]


def _mark_notebook(path: Path, original: list[Cell], names: list[str], timeout: int) -> Found:
    found, given = [(name, Verdict(UNATTEMPTED)) for name in names], {c.source for c in original}
    try:
        cells = [cell for cell in read_cells(path) if cell.kind == "code"]
        for _ in range(RUNS):
            if all(cell.source in given for cell in cells):
                return found
            if (fatal := _run(path.parent, cells, names, timeout, found)) is None:
                return found
            del cells[fatal]
    except (OSError, ValueError) as error:
        return [(name, Verdict(FAILED, f"It could not be run: {error}.")) for name in names] + found
    lost = Verdict(FAILED, f"It was not reached: {RUNS} cells before it hung or ended the kernel.")
    return found + [(n, lost) for c in cells[fatal:] if c.source not in given for n in c.defined]


def _run(beside: Path, cells: list[Cell], names: list[str], limit: int, found: Found) -> int | None:
    """Run cells and add to the verdicts. Return the index of one that hangs or ends the kernel."""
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
                fault = kernel.run(INSTALL.sub(r"\1pass", cell.source), limit)
                news = {name: Verdict(FAILED, fault) for name in cell.defined if fault}
                for name, mark, hint in map(json.loads, logged):
                    news.pop(name, None)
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
            self.fault, self.lost = f"Its cell did not finish within {timeout} s.", True
        except DeadKernelError:
            self.fault, self.lost = "Its cell ended the kernel.", True
        return self.fault

    def output(self, outs: Any, msg: dict[str, Any], *_place: Any) -> None:
        if msg["msg_type"] == "error":
            self.fault = "Its cell raised {ename}: {evalue}".format(**msg["content"])
