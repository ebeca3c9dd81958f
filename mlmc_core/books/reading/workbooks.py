"""Read an xlsx workbook as it looks on the screen: its visible sheets, formats and results."""

import contextlib
import functools
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

from .sheets import (
    MAX_BYTES,
    TOP,
    Header,
    Percent,
    Row,
    Sheet,
    Uncalculated,
    check_size,
    quoted,
    tabulate,
    text,
)


def read_workbook(name: str, file: BinaryIO, header: Header) -> Sheet:
    """Read the sheet that has the `header`. A hidden one counts only if no visible one will do."""
    import openpyxl

    with _opening(name):
        size, formulas, stale = _survey(file)
    check_size(name, size - TOP)
    with _opening(name):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        # openpyxl gives either the formulas or their results.
        twin = openpyxl.load_workbook(file, read_only=True) if formulas else book
        found = {p: header.find(_rows(p, twin[p.title], stale)) for p in book.worksheets}
    scores = {page: score for page, (score, _) in found.items()}
    shown = {p: s for p, s in scores.items() if p.sheet_state == "visible" and s >= header.enough}
    pages = [p for p, s in (shown or scores).items() if s > max((shown or scores).values()) / 2]
    if not pages:
        advice = f"; if it is made of formulas, {Uncalculated.ADVICE}" * (formulas and stale)
        raise ValueError(f"{name}: found no header with {header.description}{advice}")
    if len(pages) > 1:
        titles = " and ".join(quoted(page.title) for page in pages)
        raise ValueError(f"{name}: the sheets {titles} each hold such a table; hide all but one")
    page, depth = pages[0], found[pages[0]][1]
    check_size(name, size - depth)
    with _opening(name):
        rows = list(_rows(page, twin[page.title], stale))
    sheet = tabulate(f"{name}, sheet {quoted(page.title)}", iter(rows), depth)
    return replace(sheet, title=page.title, hidden=page.sheet_state != "visible")


@contextlib.contextmanager
def _opening(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            yield
    except Exception as error:
        raise ValueError(f"{name} is damaged, or is not an xlsx workbook ({error})") from None


def _survey(file: BinaryIO) -> tuple[int, bool, bool]:
    """Scan the XML, as parsing it can take minutes.

    Return the filled rows of the longest sheet, whether there are formulas, and whether they are
    to be calculated on loading. openpyxl reports that they are unless the file says otherwise.
    """
    size, formulas, stale = 0, False, False
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > 2 * MAX_BYTES:
            raise ValueError("it unpacks to more than the limit of 2 GiB")
        for member in archive.namelist():
            count, rest = 0, b""
            with archive.open(member) as part:
                while block := part.read(2**22):
                    block = rest[-(2**16) :] + block
                    *rows, rest = block.split(b"</row>")
                    count += sum(b"</v>" in row or b"</is>" in row for row in rows)
                    formulas = formulas or b"</f>" in block or b":f>" in block
                    stale = stale or bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", rest))
            size = max(size, count)
    return size, formulas, stale


def _rows(page: Any, formulas: Any, stale: bool) -> Iterator[Row]:
    for each in (page, formulas):
        each.reset_dimensions()  # Some programs record too small a size, which would drop rows.
    both = ((row, row) for row in page) if formulas is page else zip(page, formulas, strict=True)
    for number, pair in enumerate(both, 1):
        row = [_value(cell, twin.data_type == "f", stale) for cell, twin in zip(*pair, strict=True)]
        if any(text(cell) or isinstance(cell, Uncalculated) for cell in row):
            yield number, row


def _value(cell: Any, formula: bool, stale: bool) -> Any:
    value = cell.value
    if formula:
        # A script stores 0 or nothing, and a 0 in a date's format comes as midnight.
        placeholder = stale and text(value) in ("", "0", "00:00:00")
        if placeholder or (value is None and cell.data_type != "str"):
            return Uncalculated()
    if type(value) in (int, float) and _is_percent(_format(cell)):
        return Percent(value)
    return value


def _format(cell: Any) -> str:
    try:
        return str(cell.number_format)
    except IndexError:  # Some programs refer to styles that they never wrote.
        return ""


@functools.lru_cache
def _is_percent(number_format: str) -> bool:
    """Tell 0% from 0"%", which shows the sign without multiplying by 100."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)
