"""A table as its author sees it: a header, numbered rows, and cells of any kind."""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NoReturn, TypeAlias

import pandas as pd

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Row: TypeAlias = tuple[int, Sequence[Any]]

MAX_ROWS = 1_000_000
MAX_BYTES = 2**30
#: The header must be among this many rows, empty ones aside.
TOP = 100
#: The day from which a spreadsheet counts, unless it is set to 1904.
DAY_ZERO = date(1899, 12, 30)
_FIGURE = re.compile(r"\W*\d[\W\d]*")
#: Two cells that would make one number.
_SPLIT = re.compile(r"(?:^|,)[^\w,]*\d{1,3},(?:\d{1,4}|\d{3}\.\d+)[^\w,]*(?:,|$)")


@dataclass(frozen=True)
class Sheet:
    """A header and the rows below it, which are indexed as their author would number them.

    `above` are the rows before the header. `title`, `hidden` and `day_zero` describe a workbook's
    sheet.
    """

    name: str
    header: list[str]
    cells: pd.DataFrame
    delimiter: str = ""
    above: Sequence[Row] = ()
    title: str | None = None
    hidden: bool = False
    day_zero: date = DAY_ZERO

    def about(self, row: int, column: int, remark: str) -> str:
        """Return a message about the cell at a position in `cells`."""
        where = f"row {self.cells.index[row]}, column {quoted(self.header[column])}"
        return f"{self.name}: {where}: {remark}"

    def fail(self, row: int, column: int, problem: str) -> NoReturn:
        """Raise an error about a cell."""
        raise ValueError(self.about(row, column, problem))


@dataclass(frozen=True)
class Header:
    """What a table is known by: the row with the best `score`, which is `enough` if it is whole."""

    description: str
    score: Callable[[Sequence[Any]], int]
    enough: int

    def find(self, rows: Iterable[Row]) -> tuple[int, int]:
        """Return the best score, and how many rows there are down to the one that has it."""
        scores = [self.score(row) for _, row in itertools.islice(rows, TOP)] or [0]
        return max(scores), scores.index(max(scores)) + 1


@dataclass(frozen=True)
class Percent:
    """A workbook's number that is shown with a % sign."""

    value: float

    def __str__(self) -> str:
        return f"{100 * self.value:.12g}%"


@dataclass(frozen=True)
class Labelled:
    """A workbook's number that is shown with a word, as 3 is in "3 months"."""

    value: float
    label: str

    def __str__(self) -> str:
        return text(self.value)


@dataclass(frozen=True)
class Uncalculated:
    """A workbook's formula without a result. It looks empty, and must not be read."""

    ADVICE = (
        "open the file in a spreadsheet and save it (in LibreOffice, press Ctrl+Shift+F9 first)"
    )

    def __str__(self) -> str:
        return ""


def text(cell: Any) -> str:
    """Return a cell as one trimmed line, without invisible characters."""
    if not isinstance(cell, str):
        if cell is None or pd.isna(cell) is True:
            return ""
        cell = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    words = " ".join(cell.split())
    return words if words.isprintable() else "".join(filter(str.isprintable, words)).strip()


def quoted(cell: Any) -> str:
    """Show a cell in a message."""
    shown = text(cell)
    return repr(shown if len(shown) <= 40 else f"{shown[:37]}...")


def check_size(name: str, rows: int) -> None:
    """Refuse a table that has at least this many rows, if they are too many."""
    if rows > MAX_ROWS:
        raise ValueError(f"{name} has more than the limit of {MAX_ROWS:,} rows")


def tabulate(name: str, rows: Iterator[Row], depth: int, delimiter: str = "") -> Sheet:
    """Make a sheet of rows, of which the first `depth` end with the header."""
    *above, (_, labels) = itertools.islice(rows, depth)
    header = [text(cell) for cell in labels]
    for number, row in above:
        figures = sum(text(cell).rstrip("" if delimiter else "%")[-1:].isdigit() for cell in row)
        if figures >= max(len(header) / 2, 3):
            raise ValueError(f"{name}: row {number} looks like data, but is above the header")

    body = list(rows)
    check_size(name, len(body))
    width = len(header)
    if delimiter:
        _check_widths(name, body, width, delimiter)
    padded = [[*row[:width], *[None] * (width - len(row))] for _, row in body]
    cells = pd.DataFrame(padded, [number for number, _ in body], range(width), dtype=object)
    return Sheet(name, header, cells, delimiter, above)


def _check_widths(name: str, body: list[Row], width: int, delimiter: str) -> None:
    """Refuse a row whose cells may have slipped to the right, as a bare delimiter makes them.

    Empty cells past the end do no harm, unless other rows lack them and this one shows a slip.
    """
    data: dict[int, Sequence[str]] = {}
    if len({max(len(row), width) for _, row in body}) > 1:
        # Totals, footers and repeated headers say nothing of how long a row should be.
        filled = [sum(cell.strip(" -") != "" for cell in row) for _, row in body]
        half = max(filled) / 2
        full = (row for row, count in zip(body, filled, strict=True) if count > half)
        data = {number: row for number, row in full if any(map(_FIGURE.fullmatch, row))}
    model = min(data.values(), key=len, default=None)
    for number, row in body:
        spilled = any(text(cell).strip("-").upper() not in ("", "N/A") for cell in row[width:])
        slipped = spilled and any(map(_FIGURE.fullmatch, row))  # Not so a sentence with commas.
        if model is not None and len(row) > max(len(model), width):
            slipped |= delimiter == "," and bool(_SPLIT.search(",".join(row)))
            slipped |= number in data and any(
                _FIGURE.fullmatch(usual) and re.search(r"[^\W\d]{2}", cell)
                for usual, cell in zip(model, row, strict=False)
            )
        if slipped:
            problem = f"has {len(row)} cells, but the header has {width}"
            advice = f"put quotation marks round a cell that holds {delimiter!r}"
            raise ValueError(f"{name}: row {number} {problem}; {advice}, or delete the extra cells")
