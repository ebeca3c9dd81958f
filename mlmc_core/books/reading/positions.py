"""Read a book's rows, and refuse any that cannot be taken at its word."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from .asides import find_asides, without_empty_rows
from .cells import is_empty
from .columns import Columns, cells_of
from .contracts import read_contracts
from .dates import CALENDAR, order_shown, read_maturities, read_today, spell_out_units
from .evidence import doubt_sides, find_sides, judge_numbers
from .files import read_sheet
from .implied import unit_values
from .names import ACCOUNTS, BOOK, LABELS, NESTED, RIGHTS, TYPES, VERSION_1, heading, letters
from .quantities import LOT, read_quantities, side_of
from .reconcile import check_groups, check_total, reconcile
from .remarks import Remarks
from .sheets import Header, Sheet, Source, Uncalculated, quoted, text
from .symbols import Symbols, find_symbol, order_of_symbols
from .underlyings import read_underlyings

#: Equal contracts are sorted by these, so their order decides what a seed draws.
TERMS = (
    "family sign spot volatility drift strike maturity barrier underlying dividend_yield".split()
)
_NUMBERS = "spot volatility drift strike maturity quantity barrier".split()
_NUMBERS += "underlying_volatility dividend_yield multiplier".split()
#: What a header gains by having all that a book needs, and all that a list of symbols needs.
_WHOLE, _LIST = 100, 30


def read_positions(
    source: Source,
    market: Source | None,
    rate: float,
    today: date | str | None,
    date_order: str | None,
    remarks: Remarks,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the underlyings, and the positions with their `row`, `TERMS`, `quantity` and values.

    `underlying` is a number, `sign` is 1 for a call and -1 for a put, `volatility` is the option's
    own, and `quantity` is in units of the underlying, negative if sold.
    """
    today, whole = read_today(today, date_order), _open(source, remarks)
    reasons = find_asides(whole)
    columns = whole.part(reasons.isna().to_numpy())
    if not len(columns):
        raise ValueError(f"{columns.sheet.name} has no positions")
    spell_out_units(columns)
    # A book of version 1 was read by its terms alone, and still is.
    places = (
        []
        if VERSION_1 | {"strike", "maturity"} <= set(columns.headings)
        else _with_symbols(columns)
    )
    date_order = (
        date_order or order_shown(whole) or order_of_symbols(columns, places, today or date.today())
    )
    symbols = Symbols(columns, places, today, date_order)
    rows = read_contracts(columns, symbols)
    option = rows.family != "stock"
    rows = rows.join(_numbers(columns, option, market is not None))
    # A book that has its terms may count in units, and keep symbols aside for reference.
    titled = np.isin(symbols.source, [columns.where["underlying"], *columns.titled(LABELS)])
    rows["lot"] = np.where(titled | (symbols.listed & rows.strike.isna()), LOT, 1.0)
    symbols.complete(rows)
    expiries, unlisted = symbols.maturities(rows, date_order), option & ~symbols.listed
    if "days" in columns and "maturity" not in columns:
        columns.refuse(unlisted & ~(rows.days > 0), "days", "needs a number above zero")
        columns.refuse(unlisted & (rows.days > 36_500), "days", "{} is over 100 years away")
        years = rows.days.where(unlisted) / CALENDAR["d"]
        remarks.notes.append("Days to expiry count 365 to the year.")
    else:
        years = read_maturities(columns, rows.maturity, unlisted, today, date_order)
    rows["maturity"] = expiries.fillna(years)
    knock_out = rows.barrier_side.notna()
    problem = "{} is given, but the type has no barrier; use barrier call or barrier put"
    columns.refuse(~knock_out & (rows.barrier.fillna(0) != 0), "barrier", problem)
    for name, used in (("strike", option), ("barrier", knock_out)):
        rows[name] = rows[name].where(used)
        columns.refuse(used & rows[name].isna(), name, "needs a number")
        columns.refuse(rows[name] < 1e-30, name, "{} must be above zero")
        if columns.sheet.title is not None:
            shown = columns.each(name, lambda cell: "%" in text(cell))
            columns.refuse(used & shown, name, "{} cannot be a percentage")

    assets = read_underlyings(columns, rows, market, rate)
    side = np.sign(rows.barrier - rows.spot)
    problem = "the spot is at or past {}, so the option is knocked out already"
    columns.refuse(knock_out & ((side == 0) | (side == -rows.barrier_side)), "barrier", problem)

    check_groups(columns, rows)
    rows["worth"] = unit_values(rows, rate)
    find_sides(columns, rows.quantity)
    judge_numbers(columns, rows)
    rows["quantity"] = read_quantities(columns, rows, symbols.listed)
    doubt_sides(columns, rows.quantity > 0)
    reconcile(columns, rows)
    check_total(whole, reasons, rows)
    remarks.sheet, remarks.unused_columns = columns.sheet.title, columns.account()
    return assets, rows.assign(row=list(columns.sheet.cells.index))


def _score(row: Sequence[Any]) -> int:
    """Count a book's columns. A whole header beats any part, and exact names beat aliases."""
    headings = set(map(heading, row))
    found = {name for name, aliases in BOOK.items() if not headings.isdisjoint(aliases)}
    whole = found >= {"underlying", "quantity"} and not found.isdisjoint({"type", "right"})
    named = "quantity" in found and ("underlying" in found or not headings.isdisjoint(LABELS))
    return len(found) + (_WHOLE * (whole + 2 * (headings >= VERSION_1)) or _LIST * named)


def _fits(sheet: Sheet, name: str, column: int) -> bool:
    """Judge by its cells a column whose heading can mean several things."""
    title = heading(sheet.header[column])
    if (name, title) == ("right", "side"):
        return any(letters(cell) in RIGHTS for cell in cells_of(sheet, column))
    if name == "dividend_yield" and "y" not in title:  # It may be an amount of money.
        return any("%" in text(cell) for cell in (sheet.header[column], *cells_of(sheet, column)))
    if name == "type":
        words = {letters(cell) for cell in cells_of(sheet, column)}
        if title != "type" or not words.isdisjoint(TYPES):
            return not words.isdisjoint(TYPES)
        # A column of accounts gives way to a true column of types.
        others = [i for i, cell in enumerate(sheet.header) if heading(cell) in BOOK["type"][1:]]
        return words.isdisjoint(ACCOUNTS) or not any(_fits(sheet, name, i) for i in others)
    if name == "side":
        cells = [cell for cell in cells_of(sheet, column) if heading(cell) != title]
        known = [isinstance(c, Uncalculated) or abs(side_of(c)) == 1 for c in cells]
        return any(known) and (all(known) or title not in ("direction", "action", "position"))
    return True


def _open(source: Source, remarks: Remarks) -> Columns:
    """Find the columns."""
    if isinstance(source, pd.DataFrame) and _score(source.index.names):
        source = source.reset_index(allow_duplicates=True)
    expected = "the columns underlying, type, strike, maturity, quantity"
    sheet = read_sheet(source, "positions", Header(expected, _score, _WHOLE))
    remarks.name_sheet(sheet, "book")
    columns = Columns(sheet, BOOK, remarks, _fits)
    if "type" not in columns and "right" in columns:
        where = columns.where
        where["type"], where["right"] = where["right"], where["type"]
    if "underlying" not in columns:
        for place in _with_symbols(columns)[:1]:
            columns.where["underlying"] = place
    columns.require("underlying", "quantity", advice=f"; {NESTED}")
    for number, row in sheet.above:
        if any(map(find_symbol, row)) or (_score(row) >= _LIST and number < sheet.above[-1][0]):
            problem = "belongs to another table, above the header; give all positions one header"
            raise ValueError(f"{sheet.name}: row {number} {problem}")
    return without_empty_rows(columns)


def _with_symbols(columns: Columns) -> list[int]:
    """Return the columns that hold an option's symbol, that of the underlying first."""
    places = [i for title in LABELS for i in columns.titled([title])]
    places = list(dict.fromkeys([columns.where["underlying"], *places, *columns.unexplained()]))
    return [place for place in places if columns.holds(place, find_symbol).any()]


def _numbers(columns: Columns, option: pd.Series, market: bool) -> pd.DataFrame:
    """Read the numbers. A column that has nothing to add is left unread, so it can do no harm."""
    names, blank = list(_NUMBERS), columns.each("volatility", is_empty)
    exact = VERSION_1 | ({"strike", "maturity"} if option.any() else set())
    if market or blank.any() or not exact <= set(columns.headings):
        names.append("iv")
        blank &= columns.each("iv", is_empty)
    elif "iv" in columns and option.any():
        columns.remarks.warnings.append(
            f"{columns.sheet.name}: options are valued at 'volatility'; to value them at "
            f"{quoted(columns.title('iv'))}, rename 'volatility' to 'underlying_volatility'"
        )
    if (option & blank).any() or (~option & columns.each("spot", is_empty)).any():
        names.append("price")
    if "maturity" not in columns:
        names.append("days")
    return columns.numbers(names, ["maturity"]).reindex(columns=[*_NUMBERS, "iv", "price", "days"])
