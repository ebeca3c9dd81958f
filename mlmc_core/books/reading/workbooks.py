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
    Labelled,
    Percent,
    Row,
    Sheet,
    Uncalculated,
    check_size,
    quoted,
    tabulate,
    text,
)

_STRICT = re.compile(rb"purl\.oclc\.org/ooxml/spreadsheetml")
#: What a number's format shows as it is written.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].')


def read_workbook(name: str, file: BinaryIO, header: Header) -> Sheet:
    """Read the sheet that has the `header`. A hidden one counts only if no visible one will do."""
    import openpyxl

    with _opening(name):
        size, formulas, stale, strict = _survey(file)
    if strict:
        advice = "save it as an ordinary Excel workbook (xlsx), or as CSV"
        raise ValueError(f"{name} is in strict Open XML, which cannot be read; {advice}")
    check_size(name, size - TOP)
    with _opening(name):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        # openpyxl gives either the formulas or their results.
        twin = openpyxl.load_workbook(file, read_only=True) if formulas else book
        found = {p: header.find(_rows(p, twin[p.title], stale)) for p in book.worksheets}
    scores = {page: score for page, (score, _) in found.items()}
    shown = {p: s for p, s in scores.items() if p.sheet_state == "visible" and s >= header.enough}
    pages = [p for p, s in (shown or scores).items() if s > max((shown or scores).values()) / 2]
    if max(scores.values(), default=0) < header.enough:
        pages = [page for page in pages if page.sheet_state == "visible"] or pages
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
    hidden = page.sheet_state != "visible"
    return replace(sheet, title=page.title, hidden=hidden, day_zero=book.epoch.date())


@contextlib.contextmanager
def _opening(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            yield
    except Exception as error:
        raise ValueError(f"{name} is damaged, or is not an xlsx workbook ({error})") from None


def _survey(file: BinaryIO) -> tuple[int, bool, bool, bool]:
    """Scan the XML, as parsing it can take minutes.

    Return the filled rows of the longest sheet, whether there are formulas, whether they are to be
    calculated on loading (openpyxl reports that they are unless the file says otherwise), and
    whether the file is in strict Open XML (in which openpyxl finds no sheets).
    """
    size, formulas, stale, strict = 0, False, False, False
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
                    strict = strict or (
                        member.endswith("workbook.xml") and bool(_STRICT.search(rest))
                    )
            size = max(size, count)
    return size, formulas, stale, strict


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
    if type(value) not in (int, float):
        return value
    percent, label = _shown_with(_format(cell))
    if percent:
        return Percent(value)
    if label.lower() in ("k", "m", "mm", "mn", "bn"):  # No column may take 3M for 3.
        return f"{text(value)}{label}"
    return Labelled(value, label) if label else value


def _format(cell: Any) -> str:
    try:
        return str(cell.number_format)
    except IndexError:  # Some programs refer to styles that they never wrote.
        return ""


@functools.lru_cache
def _shown_with(number_format: str) -> tuple[bool, str]:
    """Return whether a format makes a percentage, and the words that it puts beside the digits.

    0"%" is no percentage: it shows the sign without multiplying by 100.
    """
    labels = set()
    for section in re.findall(r'(?:"[^"]*"|\\.|[^;])+', number_format):
        code = _LITERAL.sub("", section)
        # A comma after the digits divides by 1000, so the word only undoes that.
        if re.search("[0#]|General", code) and not re.search("[0#],(?![0#])", code):
            shown = "".join(map("".join, _LITERAL.findall(section)))
            labels.add("".join(re.findall(r"[^\W\d]|%", shown)))
    return "%" in _LITERAL.sub("", number_format), "/".join(sorted(labels - {""}))
