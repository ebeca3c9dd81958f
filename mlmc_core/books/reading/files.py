"""Find the table in a CSV file, a workbook or a DataFrame, however it was saved."""

import codecs
import csv
import io
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from ... import _checks as checks
from .sheets import MAX_BYTES, Header, Row, Sheet, Source, check_size, tabulate, text
from .workbooks import read_workbook

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_sheet(source: Source, argument: str, header: Header) -> Sheet:
    """Read the table that has the `header`."""
    if isinstance(source, pd.DataFrame):
        check_size(argument, len(source))
        return Sheet(argument, [text(label) for label in source.columns], source)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"{argument} must be a path or a DataFrame, not {checks.describe(source)}")
    path = Path(source).expanduser()
    name = text(path.name)
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{name} is larger than the limit of 1 GiB")
    with path.open("rb") as opened:
        file: BinaryIO = opened if opened.seekable() else io.BytesIO(opened.read())
        head = file.read(200)
        if head.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError(f"{name} is an old or encrypted workbook; save it as xlsx or CSV")
        if head.startswith(b"PK\x03\x04"):
            return read_workbook(name, file, header)
        for encoding in _encodings(head):
            decoded = io.TextIOWrapper(file, encoding)
            try:
                return _delimited(name, decoded, header)
            except UnicodeDecodeError:
                continue
            finally:
                decoded.detach()
    raise ValueError(f"{name} is damaged, or is neither CSV nor xlsx")


def _encodings(head: bytes) -> list[str]:
    if marked := [encoding for mark, encoding in _MARKS.items() if head.startswith(mark)]:
        return marked[:1]
    if head.count(0) > len(head) / 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    # Code pages agree on digits and separators, so a wrong one can only misspell a name.
    return ["utf-8", "cp1252", "latin-1"]


def _delimited(name: str, file: io.TextIOWrapper, header: Header) -> Sheet:
    def rewound() -> io.TextIOWrapper:
        file.seek(0)
        if file.read(len(mark := codecs.BOM_UTF8.decode(file.encoding, "replace"))) != mark:
            file.seek(0)
        return file

    def rows(lines: Iterable[str], delimiter: str, strict: bool) -> Iterator[Row]:
        lines = (line.rstrip("\x1a") for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
        number = 0
        try:
            for number, row in enumerate(reader, 1):
                if "".join(row).strip():
                    yield number, row
        except csv.Error as error:
            problem = f"a quotation mark is out of place or not closed ({error})"
            raise ValueError(f"{name}: row {number + 1}: {problem}") from None

    top = rewound().read(100_000)
    found = {mark: header.find(rows(io.StringIO(top), mark, False)) for mark in ",;\t|"}
    delimiter = max(found, key=lambda mark: found[mark][0])
    score, depth = found[delimiter]
    if not score:
        raise ValueError(f"{name}: found no header with {header.description}")
    # Count before parsing, which takes twenty times the file's size in memory.
    count, quotes = -depth, 0
    for line in rewound():
        quotes += line.count('"')
        if quotes % 2 == 0 and line.strip(' \t\n\x1a,;|"'):
            check_size(name, count := count + 1)
    return tabulate(name, rows(rewound(), delimiter, True), depth, delimiter)
