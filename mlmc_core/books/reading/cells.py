"""Read numbers as people write them: 1,234.5 or 1.234,5 or 1 234,5 or (1,234) or 20%."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..pricing.lottery import Floats
from .sheets import Labelled, Percent, Sheet, Uncalculated, quoted, text

CURRENCIES = "$€£¥"
_EMPTY = {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "#n/a", "nan", "none", "null"}
_TIDY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
    | dict.fromkeys(CURRENCIES, "")
)
_SIGNED = re.compile(r"'?(?:\((?P<a>.*)\)|- ?(?P<b>.*)|(?P<c>.*?) ?-|\+?(?P<plus>.*))")
_DIGITS = {
    mark: re.compile(
        rf"(?:0|[1-9]\d*|[1-9]\d{{0,2}}(?:[{other} ']\d\d\d?)*[{other} ']\d\d\d|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
#: Most cells of most files; a shortcut for these keeps a million rows quick.
_PLAIN = re.compile(r"-?(?:0\.\d+|[1-9]\d*\.(?:\d\d?|\d{4,}))")


def is_empty(cell: Any) -> bool:
    """Tell whether a cell holds nothing, or a sign for nothing such as n/a."""
    return text(cell).lower().strip(f" {CURRENCIES}") in _EMPTY


def readings(cell: Any) -> tuple[float | None, float | None]:
    """Return what a cell means with a decimal point, and with a decimal comma. Empty is NaN."""
    if isinstance(cell, str) and _PLAIN.fullmatch(cell):
        return float(cell), None
    if isinstance(cell, Percent | Labelled):
        cell = cell.value
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return float(cell), float(cell)
    written = unicodedata.normalize("NFKC", text(cell)).lower().translate(_TIDY).strip()
    if written in _EMPTY:
        return math.nan, math.nan
    parts: Any = _SIGNED.fullmatch(written)
    digits = parts[parts.lastgroup].strip()
    sign, power = "" if parts.lastgroup == "plus" else "-", "e-2" if digits.endswith("%") else ""
    digits = digits.removesuffix("%").strip()

    def read(mark: str) -> float | None:
        if not _DIGITS[mark].fullmatch(digits) or (power and "e" in digits):
            return None
        return float(sign + re.sub(rf"[^\de+{mark}-]", "", digits).replace(",", ".") + power)

    return read("."), read(",")


def distinct(sheet: Sheet, column: int) -> tuple[NDArray[np.intp], list[Any]]:
    """Return the different cells of a column in order of appearance, and which one each row has."""
    codes, cells = pd.factorize(sheet.cells.iloc[:, column], use_na_sentinel=False)
    values = cells.tolist()
    if sheet.title is not None and Uncalculated() in values:
        row = int(np.argmax(codes == values.index(Uncalculated())))
        sheet.fail(row, column, f"its formula was never calculated; {Uncalculated.ADVICE}")
    return codes, values


def decimal_marks(sheet: Sheet, pairs: Iterable[tuple[float | None, float | None]]) -> set[int]:
    """Return the decimal marks that some `readings` prove: 0 for a point and 1 for a comma."""
    marks = {int(point is None) for point, comma in pairs if (point is None) != (comma is None)}
    return marks or ({0} if sheet.delimiter == "," else set())


def read_numbers(
    sheet: Sheet, columns: Iterable[int], percentages: Collection[int], wordy: Collection[int] = ()
) -> dict[int, Floats]:
    """Read columns of numbers. What 1,234 or 1.234 means is settled by the other cells.

    In a `wordy` column, a cell that is no number gives NaN.
    """
    cells = {column: distinct(sheet, column) for column in columns}
    read = {column: list(map(readings, values)) for column, (_, values) in cells.items()}
    marks = decimal_marks(sheet, (pair for pairs in read.values() for pair in pairs))

    def settle(column: int, code: int, pair: tuple[float | None, float | None]) -> float:
        point, comma = pair
        codes, values = cells[column]
        value = comma if point is None else point
        if value is None and column in wordy:
            return math.nan
        if value is None or math.isinf(value):
            problem = "is not a number"
        elif column not in percentages and isinstance(values[code], str) and "%" in values[code]:
            problem = "cannot be a percentage"
        elif point is None or comma is None or point == comma or math.isnan(point):
            return value
        elif len(marks) == 1:
            return comma if 1 in marks else point
        else:
            problem = f"could be {point:g} or {comma:g}; write it without a thousands separator"
            problem += " or with four decimals"
        sheet.fail(int(np.argmax(codes == code)), column, f"{quoted(values[code])} {problem}")

    return {
        column: np.array([settle(column, *item) for item in enumerate(pairs)])[cells[column][0]]
        for column, pairs in read.items()
    }
