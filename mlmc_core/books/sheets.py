"""Find the table in a CSV file, a workbook or a DataFrame, however it was saved."""

import codecs
import csv
import io
import itertools
import os
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

import pandas as pd

from .. import _checks as checks

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Row: TypeAlias = tuple[int, Sequence[Any]]
#: Counts the cells of a row that belong in the header.
Score: TypeAlias = Callable[[Sequence[Any]], int]

MAX_ROWS = 1_000_000
MAX_BYTES = 2**30
#: The header must be among this many rows, empty ones aside.
TOP = 100

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Sheet:
    """A header and the rows below it, which are indexed as their author would number them."""

    name: str
    header: list[str]
    cells: pd.DataFrame
    delimiter: str = ""

    def fail(self, row: int, column: int, problem: str) -> NoReturn:
        """Raise an error about the cell at a position in `cells`."""
        where = f"row {self.cells.index[row]}, column {quoted(self.header[column])}"
        raise ValueError(f"{self.name}: {where}: {problem}")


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


def read_sheet(source: Source, argument: str, score: Score, expected: str) -> Sheet:
    """Read the table whose header is the row with the best `score`; `expected` describes it."""
    if isinstance(source, pd.DataFrame):
        _check_size(argument, len(source))
        return Sheet(argument, [text(label) for label in source.columns], source)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"{argument} must be a path or a DataFrame, not {checks.describe(source)}")
    path = Path(source).expanduser()
    name = text(path.name)
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{name} is larger than the limit of 1 GiB")
    content = path.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{name} is an old or encrypted workbook; save it as xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _workbook(name, content, score, expected)
    return _delimited(name, _decode(name, content), score, expected)


def _check_size(name: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise ValueError(f"{name} has more than the limit of {MAX_ROWS:,} rows")


def _decode(name: str, content: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS.items() if content.startswith(mark)][:1]
    if not encodings and content[:200].count(0) > len(content[:200]) / 4:
        little = content[1:200:2].count(0) > content[:200:2].count(0)
        encodings = ["utf-16-le" if little else "utf-16-be"]
    # Code pages agree on digits and separators, so a wrong one can only misspell a name.
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            return content.removeprefix(codecs.BOM_UTF8).decode(encoding).rstrip("\x1a")
        except UnicodeDecodeError:
            continue
    raise ValueError(f"{name} is damaged, or is neither CSV nor xlsx")


def _delimited(name: str, content: str, score: Score, expected: str) -> Sheet:
    if (content.count("\n") or content.count("\r")) > MAX_ROWS + TOP:
        lines = io.StringIO(content, newline=None)
        _check_size(name, sum(1 for line in lines if line.strip(' \t\n,;|"')) - TOP)

    def rows(content: str, delimiter: str, strict: bool) -> Iterator[Row]:
        lines = io.StringIO(content, newline=None)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
        number = 0
        try:
            for number, row in enumerate(reader, 1):
                if "".join(row).strip():
                    yield number, row
        except csv.Error as error:
            problem = f"a quotation mark is out of place or not closed ({error})"
            raise ValueError(f"{name}: row {number + 1}: {problem}") from None

    delimiter = max(",;\t|", key=lambda d: _best(rows(content[:100_000], d, False), score))
    if not _best(rows(content[:100_000], delimiter, False), score):
        raise ValueError(f"{name}: found no header with {expected}")
    return _table(name, rows(content, delimiter, True), score, delimiter)


def _workbook(name: str, content: bytes, score: Score, expected: str) -> Sheet:
    import openpyxl

    def rows(page: Any) -> Iterator[Row]:
        page.reset_dimensions()  # Some programs record too small a size, which would drop rows.
        for number, row in enumerate(page.iter_rows(values_only=True), 1):
            if any(map(text, row)):
                yield number, row

    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            size = _count_rows(content)
            found = {}
            if size <= MAX_ROWS + TOP:
                book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
                scores = {page: _best(rows(page), score) for page in book.worksheets}
                least = max(scores.values()) / 2
                found = {p.title: list(rows(p)) for p, points in scores.items() if points > least}
    except Exception as error:
        raise ValueError(f"{name} is damaged, or is not an xlsx workbook ({error})") from None
    _check_size(name, size - TOP)
    if not found:
        raise ValueError(f"{name}: found no header with {expected}")
    if len(found) > 1:
        pages = " and ".join(map(quoted, found))
        raise ValueError(f"{name}: the sheets {pages} each hold such a table; keep one")
    return _table(name, iter(*found.values()), score, "")


def _count_rows(content: bytes) -> int:
    """Count the filled rows of the longest sheet roughly, as parsing them takes minutes."""
    counts = [0]
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 2 * MAX_BYTES:
            raise ValueError("it unpacks to more than the limit of 2 GiB")
        for member in archive.namelist():
            counts.append(0)
            with archive.open(member) as file:
                while block := file.read(2**24):
                    counts[-1] += sum(b"</v>" in row for row in block.split(b"</row>")[:-1])
    return max(counts)


def _best(rows: Iterable[Row], score: Score) -> int:
    return max((score(row) for _, row in itertools.islice(rows, TOP)), default=0)


def _table(name: str, rows: Iterator[Row], score: Score, delimiter: str) -> Sheet:
    top = list(itertools.islice(rows, TOP))
    start = max(range(len(top)), key=lambda i: score(top[i][1]))
    header = [text(cell) for cell in top[start][1]]
    for number, row in top[:start]:
        if sum(text(cell)[-1:].isdigit() for cell in row) >= max(len(header) / 2, 3):
            raise ValueError(f"{name}: row {number} looks like data, but is above the header")

    body = [*top[start + 1 :], *rows]
    _check_size(name, len(body))
    width = len(header)
    # One row longer than the rest, even by an empty cell, has had a number split in two.
    usual = max(width, min((len(row) for _, row in body), default=0))
    for number, row in body if delimiter else ():
        if len(row) > width and (len(row) > usual or any(map(text, row[width:]))):
            problem = f"has {len(row)} cells, but the header has {width}"
            advice = f"put quotation marks round a cell that holds {delimiter!r}"
            raise ValueError(f"{name}: row {number} {problem}; {advice}")
    padded = [[*row[:width], *[None] * (width - len(row))] for _, row in body]
    cells = pd.DataFrame(padded, [number for number, _ in body], range(width), dtype=object)
    return Sheet(name, header, cells, delimiter)
