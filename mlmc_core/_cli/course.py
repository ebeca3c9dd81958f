"""Hand out the course, and mark what comes back."""

import argparse
import calendar
import csv
import io
import re
import sys
import tempfile
from pathlib import Path

from .. import _checks as checks
from .._files import write_atomically

COLUMNS = ("student", "lesson", "exercise", "mark", "hint", "notebook")
WARNING = (
    "This runs the students' code on this machine, with your rights and no sandbox. The solutions "
    "are public, so a pass does not show who did the work."
)
_MONTHS = "|".join([*calendar.month_name[1:], *calendar.month_abbr[1:], "sept"])
#: What a spreadsheet would take for a formula, a truth value, a number, a date or a time.
NOT_TEXT = re.compile(rf"\s*[-=+@#'].*|true|false|(?=.*\d)([\W\d]|e|[ap]m|{_MONTHS})+", re.I | re.S)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare ``handout`` and ``mark``."""
    actions = parser.add_subparsers(dest="action", required=True)
    summary = "Write the course without its solutions and outputs."
    handout = actions.add_parser("handout", help=summary, description=summary)
    handout.add_argument("dir", type=Path, metavar="DIR", help="a new folder")
    summary = "Run each student's notebooks, and write a row for each student and exercise."
    add = actions.add_parser("mark", help=summary, description=f"{summary} {WARNING}").add_argument
    add("dir", type=Path, metavar="DIR", help="a folder or a zip, with one folder for each student")
    add("--out", type=Path, default="marks.csv", help="the CSV file (default: %(default)s)")
    add("--timeout", type=int, default=180, help="seconds allowed for a cell (default: 180)")


def run(args: argparse.Namespace) -> None:
    """Do one or the other."""
    folder = args.dir.expanduser()
    if args.action == "mark":
        timeout = checks.integer("--timeout", args.timeout, 1)
        with tempfile.TemporaryDirectory(prefix="mlmc-mark-") as scratch:
            _mark(folder, Path(scratch), args.out.expanduser(), timeout)
        return
    from .._course.handout import write_handout

    write_handout(folder)
    print(f"The handout is in {folder}. It has no solutions, but the installed package does.")


def _mark(source: Path, scratch: Path, out: Path, timeout: int) -> None:
    from .._course.exercises import UNMARKED
    from .._course.marks import mark_student
    from .._course.submissions import students_in

    if out.suffix.lower() != ".csv" or out.is_dir():
        raise ValueError(f"--out must name a .csv file, not {out}")
    students = students_in(source, scratch)
    print(WARNING, file=sys.stderr)

    # An interrupted run keeps what it has done, and an earlier run's file.
    partial = out.with_suffix(".partial.csv")
    rows: list[tuple[object, ...]] = [COLUMNS]
    _write(partial, rows)
    for student, path in students.items():
        marks = list(mark_student(path, timeout))
        rows += [(student, n, name, *verdict, file) for n, name, verdict, file in marks]
        _write(partial, rows)
        given = [verdict.mark for _, _, verdict, _ in marks]
        read = len({n for n, _, verdict, file in marks if file and verdict.mark != UNMARKED})
        line = f"{student}: passed {given.count('passed')} of {len(marks)}; lessons found: {read}"
        if unmarked := given.count(UNMARKED):
            line += f". Please look at the {unmarked} that could not be marked."
        print(line, flush=True)
    partial.replace(out)
    print(f"The marks are in {out}")


def _write(path: Path, rows: list[tuple[object, ...]]) -> None:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_as_text, row) for row in rows)
    # Without a byte-order mark, Excel garbles names that are not ASCII.
    write_atomically(path, text.getvalue().encode("utf-8-sig", errors="replace"))


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    line = value.replace("\n", " ")[:1000]  # An error's message can be of any length.
    return f"'{line}" if NOT_TEXT.fullmatch(line) else line
