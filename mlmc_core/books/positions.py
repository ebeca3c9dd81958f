"""Read a book's rows, and refuse any that cannot be taken at its word."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .cells import distinct, read_numbers
from .sheets import Sheet, Source, quoted, read_sheet, text

MAX_UNDERLYINGS = 2000
MARKET = ("spot", "volatility", "drift")
NUMBERS = (*MARKET, "strike", "maturity", "quantity", "barrier")
COLUMNS = ("underlying", "type", *NUMBERS)
#: Stocks have no use for these, and most options none for the last.
OPTIONAL = ("strike", "maturity", "barrier")

#: By the words before "call" or "put": the family, and where the barrier lies (0 for either side).
_STYLES: dict[str, tuple[str, float]] = {
    "": ("european", np.nan),
    "european": ("european", np.nan),
    "asian": ("asian", np.nan),
    "arithmeticasian": ("asian", np.nan),
    **dict.fromkeys(("barrier", "knockout", "knockoutbarrier"), ("european", 0)),
    **dict.fromkeys(("upandout", "upout"), ("european", 1)),
    **dict.fromkeys(("downandout", "downout"), ("european", -1)),
}
_TYPES = {"stock": ("stock", np.nan, 0.0)} | {
    name: (*style, sign)
    for words, style in _STYLES.items()
    for right, sign in (("call", 1.0), ("put", -1.0))
    for name in (words + right, right + words)
}


def name_key(cell: Any) -> str:
    """Return what two spellings of one underlying have in common."""
    return unicodedata.normalize("NFKC", text(cell)).casefold()


def _letters(cell: Any) -> str:
    return re.sub(r"[\W_]", "", text(cell).casefold())


def _heading(cell: Any) -> str:
    return _letters(re.sub(r"[(\[]years?[)\]]", "", text(cell).casefold()))


def _score(row: Sequence[Any]) -> int:
    return len(set(map(_heading, row)).intersection(COLUMNS))


def read_positions(source: Source) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the underlyings (`name` and `MARKET`) and the positions.

    A position has the `NUMBERS`, the number of its `underlying`, its `family`, and a `sign` that
    is 1 for a call and -1 for a put.
    """
    if isinstance(source, pd.DataFrame) and _score(source.index.names):
        source = source.reset_index(allow_duplicates=True)
    sheet = read_sheet(source, "positions", _score, f"the columns {', '.join(COLUMNS[:-1])}")
    columns = _Columns(sheet)
    rows = _contracts(columns)
    _check_values(columns, rows)
    assets, underlying = _underlyings(columns, rows)
    rows[list(MARKET)] = assets[list(MARKET)].to_numpy()[underlying]
    rows.loc[rows.family == "stock", ["strike", "maturity"]] = np.nan
    rows.loc[rows.side.isna(), "barrier"] = np.nan
    return assets, rows.drop(columns="side").assign(underlying=underlying)


class _Columns:
    """A sheet's columns by name, with the optional ones added and the empty rows left out."""

    def __init__(self, sheet: Sheet):
        headings = [_heading(cell) for cell in sheet.header]
        if twice := [name for name in COLUMNS if headings.count(name) > 1]:
            raise ValueError(f"{sheet.name} has two columns called {twice[0]!r}")
        if missing := ", ".join(name for name in COLUMNS if name not in (*headings, *OPTIONAL)):
            found = ", ".join(map(quoted, sheet.header[:20]))
            raise ValueError(f"{sheet.name} has no column {missing}; its header is {found}")
        cells = sheet.cells.set_axis(range(len(headings)), axis=1)
        codes, types = distinct(sheet, headings.index("type"))
        filled = np.array([bool(text(cell)) for cell in types], bool)[codes]
        filled[~filled] = [any(map(text, row)) for row in cells[~filled].to_numpy()]
        if not filled.any():
            raise ValueError(f"{sheet.name} has no positions")
        absent = [name for name in OPTIONAL if name not in headings]
        headings += absent
        cells = cells[filled].reindex(columns=range(len(headings)))
        self.sheet = replace(sheet, header=sheet.header + absent, cells=cells)
        self.where = {name: headings.index(name) for name in COLUMNS}

    def cell(self, row: int, column: str) -> str:
        """Return a cell as it was written."""
        return text(self.sheet.cells.iat[row, self.where[column]])

    def words(self, column: str) -> tuple[NDArray[np.intp], list[Any]]:
        """Return `distinct` for a column that every row must fill."""
        codes, cells = distinct(self.sheet, self.where[column])
        self.refuse(np.array([not text(cell) for cell in cells])[codes], column, "is empty")
        return codes, cells

    def refuse(self, bad: Any, column: str, problem: str) -> None:
        """Raise for the first bad row, if any; its cell takes the place of {} in `problem`."""
        if bad.any():
            row = int(np.argmax(bad))
            said = problem.replace("{}", quoted(self.cell(row, column)), 1)
            self.sheet.fail(row, self.where[column], said)


def _contracts(columns: _Columns) -> pd.DataFrame:
    codes, types = columns.words("type")
    columns.refuse(
        np.array([_letters(cell) not in _TYPES for cell in types])[codes],
        "type",
        "unknown type {}; use stock, call, put, asian call, asian put, barrier call or barrier put",
    )
    kinds = [_TYPES[_letters(cell)] for cell in types]
    rows = pd.DataFrame(kinds, columns=["family", "side", "sign"]).iloc[codes]
    where = {name: columns.where[name] for name in NUMBERS}
    numbers = read_numbers(columns.sheet, where.values(), (where["volatility"], where["drift"]))
    return rows.reset_index(drop=True).assign(**{name: numbers[i] for name, i in where.items()})


def _check_values(columns: _Columns, rows: pd.DataFrame) -> None:
    refuse, option, knock_out = columns.refuse, rows.family != "stock", rows.side.notna()
    needed = {"strike": option, "maturity": option, "barrier": knock_out}
    for column in NUMBERS:
        used, values = needed.get(column, True), rows[column]
        refuse(used & values.isna(), column, "needs a number")
        refuse(used & (values.abs() > 1e30), column, "{} is too large")
        if column == "spot" or column in needed:
            refuse(used & (values < 1e-30), column, "{} must be above zero")
    refuse(rows.volatility < 0, "volatility", "{} cannot be negative")
    refuse(option & (rows.volatility < 1e-4), "volatility", "an option needs 0.01% or more, not {}")
    for column, large in (("volatility", rows.volatility > 3), ("drift", rows.drift.abs() >= 1)):
        for row in np.flatnonzero(large).tolist():
            if "%" not in columns.cell(row, column):
                value = rows[column][row]
                problem = f"{{}} is {100 * value:g}% a year (meant as {value:g}%?); add the % sign"
                refuse(rows.index == row, column, problem)
        refuse(rows[column].abs() > 10, column, "{} is past the limit of 1000%")
    refuse(option & (rows.maturity > 100), "maturity", "{} is over 100; give years from today")
    refuse(
        ~knock_out & (rows.barrier.fillna(0) != 0),
        "barrier",
        "{} is given, but the type has no barrier; use barrier call or barrier put",
    )
    side = np.sign(rows.barrier - rows.spot)
    refuse(
        knock_out & ((side == 0) | (side == -rows.side)),
        "barrier",
        "the spot is at or past {}, so the option is knocked out already",
    )


def _underlyings(columns: _Columns, rows: pd.DataFrame) -> tuple[pd.DataFrame, NDArray[np.intp]]:
    """Return the underlyings, and the number of each row's."""
    codes, names = columns.words("underlying")
    underlying = pd.factorize(pd.Series([name_key(cell) for cell in names]))[0][codes]
    first = np.unique(underlying, return_index=True)[1]
    if len(first) > MAX_UNDERLYINGS:
        limit = f"the limit of {MAX_UNDERLYINGS:,} underlyings"
        raise ValueError(f"{columns.sheet.name} has more than {limit}")
    for column in MARKET:
        agreed = rows[column].to_numpy()[first][underlying]
        clash = ~np.isclose(rows[column], agreed, rtol=1e-12, atol=0)
        row = int(np.argmax(clash))
        other = f"row {columns.sheet.cells.index[first[underlying[row]]]} gives {agreed[row]:.12g}"
        name = quoted(names[codes[row]])
        columns.refuse(clash, column, f"{{}} is a second {column} for {name}; {other}")
    assets = rows.loc[first, list(MARKET)].assign(name=[text(names[i]) for i in codes[first]])
    # A stray full stop would otherwise split an underlying, and undo its hedges.
    twins = assets.assign(name=assets.name.map(_letters)).duplicated()
    columns.refuse(
        twins.reindex(rows.index, fill_value=False),
        "underlying",
        "{} differs from an earlier underlying only in punctuation; spell them alike",
    )
    return assets, underlying
