"""What kind of contract each row is, by its type, its right or its symbol."""

import re
from typing import Any

import numpy as np
import pandas as pd

from . import names
from .cells import is_empty, readings
from .columns import Columns
from .names import RIGHTS, TYPES, is_nameless, letters
from .sheets import quoted, text
from .symbols import Symbols

_KNOWN = "use stock, call, put, asian call, asian put, barrier call or barrier put"


def read_contracts(columns: Columns, symbols: Symbols) -> pd.DataFrame:
    """Return each row's `family`, `barrier_side` and `sign`, and whether it is a `presumed` stock.

    From here on, the column of underlyings holds their names, and no option's symbol.
    """
    listed = symbols.listed
    if listed.any():
        columns.rewrite("underlying", symbols.underlyings())
    columns.refuse(
        columns.each("underlying", is_nameless), "underlying", f"is empty; {names.NESTED}"
    )
    blank = columns.each("type", is_empty)
    if "type" in columns and not listed.any():
        columns.refuse(blank, "type", "is empty")
    untyped = blank | columns.each("type", lambda cell: letters(cell) in names.ACCOUNTS)
    unknown = ~untyped & columns.each("type", lambda cell: letters(cell) not in TYPES)
    columns.refuse(unknown, "type", f"unknown type {{}} for {_name(columns, unknown)}; {_KNOWN}")
    codes, types = columns.distinct("type")
    kinds = [TYPES.get(letters(cell), TYPES["stock"]) for cell in types]
    rows = pd.DataFrame(kinds, columns=["family", "barrier_side", "sign"]).iloc[codes]
    rows = rows.reset_index(drop=True)

    # "Equity" is a stock unless something else says call or put. Plain "stock" always is one.
    vague = untyped | columns.each("type", lambda cell: letters(cell) in names.CLASSES)
    if (vague | listed | rows.sign.isna()).any():
        right = pd.Series(columns.each("right", lambda cell: RIGHTS.get(letters(cell), np.nan)))
        symbols.contradicted(right == -symbols.table.sign, columns.where["right"])
        right = right.fillna(symbols.table.sign)
        rows.loc[vague & right.notna(), ["family", "sign"]] = "european", np.nan
        rows["sign"] = rows.sign.fillna(right)
        if "right" in columns:
            columns.refuse(rows.sign.isna(), "right", "needs call or put, not {}")
        columns.refuse(
            rows.sign.isna(),
            "type",
            "{} needs call or put, here or in 'option_type', or a symbol such as KLMN270319P95",
        )
    if listed.any():
        _check_listed(columns, symbols, rows)
    rows["presumed"] = untyped & (rows.family == "stock")
    struck = columns.holds(columns.where["strike"], _is_term)
    problem = "{} is given for what is read as a stock; say call or put in a column 'right'"
    columns.refuse(struck & vague & ~untyped & (rows.family == "stock"), "strike", problem)
    if rows.presumed.any():
        _check_presumed(columns, rows.presumed.to_numpy(), symbols)
    for place in range(len(columns.headings)) if (untyped | listed).any() else ():
        if place != columns.where["underlying"]:
            total = columns.holds(place, lambda cell: letters(cell) in ("total", "subtotal"))
            columns.refuse(total, "underlying", "{} could be a position or a total")
    problem = "early exercise of {} cannot be honoured; assumed that exercise is European"
    columns.warn(rows.family == "american", "type", problem)
    return rows.assign(family=rows.family.where(rows.family != "american", "european"))


def _is_term(cell: Any) -> bool:
    return not is_empty(cell) and 0 not in readings(cell)


def _name(columns: Columns, rows: Any) -> str:
    return quoted(columns.sheet.cells.iat[int(np.argmax(rows)), columns.where["underlying"]])


def _check_listed(columns: Columns, symbols: Symbols, rows: pd.DataFrame) -> None:
    """Hold the type and the description to the symbol, and say what is assumed of it."""
    sign = symbols.table.sign
    exotic = (rows.family == "asian") | rows.barrier_side.notna()
    symbols.contradicted(exotic | (rows.sign != sign), columns.where["type"])
    for place in columns.titled(names.LABELS):
        codes, cells = columns.peek(place)
        words = (text(cell).lower().split() for cell in cells)
        said = np.array([("call" in each) - ("put" in each) for each in words])[codes]
        symbols.contradicted(said == -sign, place)
    problem = (
        "an option on {} has a digit in its root, so it may be adjusted; assumed that it is not"
    )
    adjusted = symbols.table.root.fillna("").astype(str).str.contains(r"\d$")
    columns.warn(adjusted, "underlying", problem)
    columns.remarks.notes.append(
        f"The symbols in {quoted(columns.sheet.header[symbols.source.max()])} give the options' "
        "terms. Such options are usually American; assumed that exercise is European."
    )


def _check_presumed(columns: Columns, presumed: Any, symbols: Symbols) -> None:
    """Let a row without a type pass for a stock only if nothing in it speaks against that."""
    roots = {letters(root) for root in set(symbols.table.root.dropna())}

    def odd_name(cell: Any) -> bool:
        ticker = names.TICKER.fullmatch(text(cell)) or letters(cell) in roots or is_nameless(cell)
        return not ticker or bool(names.TOTAL.fullmatch(text(cell)) and not text(cell).isupper())

    def other_kind(cell: Any) -> bool:
        return bool(names.NO_STOCK.search(text(cell)) and not names.FUND.search(text(cell)))

    def option_word(cell: Any) -> bool:
        return TYPES.get(letters(cell), TYPES["stock"])[0] != "stock"

    codes = {columns.where["underlying"], *columns.titled(names.CODES)}
    tests = [(columns.where[each], _is_term) for each in ("strike", "maturity", "days")]
    for place, title in enumerate(columns.headings):
        labelled = title in names.LABELS + names.BOOK["type"] or place in symbols.source
        telling = labelled or re.search("type|class|categ", title)
        tests.append(
            (place, odd_name if place in codes else other_kind if telling else option_word)
        )
    for place, test in tests:
        if (bad := presumed & columns.holds(place, test)).any():
            row = int(np.argmax(bad))
            cell = quoted(columns.sheet.cells.iat[row, place])
            problem = f"{cell} is neither an option's symbol nor a stock's ticker"
            if test is not odd_name:
                problem = f"{_name(columns, bad)} has no type, and {cell} does not suit a stock"
            advice = (
                "write an option's symbol like KLMN270319P95, or give the row a 'type'; remove a "
                "bond or a future"
            )
            columns.sheet.fail(row, place, f"{problem}; {advice}; {names.NESTED}")
    if "type" in columns or symbols.listed.any():
        columns.remarks.notes.append("A ticker without a type of contract is taken for a stock.")
    else:
        problem = "has no column 'type' and no option's symbol; assumed that every row is a stock"
        columns.remarks.warnings.append(f"{columns.sheet.name} {problem}")
