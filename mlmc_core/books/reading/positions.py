"""Read a book's rows, and refuse any that cannot be taken at its word."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from .cells import is_empty, readings
from .columns import Columns, cells_of
from .dates import CALENDAR, read_maturities
from .files import read_sheet
from .names import BOOK, RIGHTS, SIDES, TYPES, VERSION_1, heading, letters
from .remarks import Remarks
from .sheets import Header, Sheet, Source, Uncalculated, quoted, text
from .underlyings import read_underlyings

#: Equal contracts are sorted by these, so their order decides what a seed draws.
TERMS = (
    "family sign spot volatility drift strike maturity barrier underlying dividend_yield".split()
)
_NUMBERS = "spot volatility drift strike maturity quantity barrier".split()
_NUMBERS += "underlying_volatility dividend_yield multiplier".split()
_WHOLE = 100


def read_positions(
    source: Source,
    market: Source | None,
    rate: float,
    today: date | None,
    date_order: str | None,
    remarks: Remarks,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the underlyings, and the positions with their `TERMS` and `quantity`.

    `underlying` is a number, `sign` is 1 for a call and -1 for a put, `volatility` is the option's
    own, and `quantity` is in units of the underlying, negative if sold.
    """
    columns = _open(source, remarks)
    rows = _contracts(columns)
    option = rows.family != "stock"
    rows = rows.join(_numbers(columns, option, market is not None))
    if "days" in columns and "maturity" not in columns:
        columns.refuse(option & ~(rows.days > 0), "days", "needs a number above zero")
        columns.refuse(option & (rows.days > 36_500), "days", "{} is over 100 years away")
        rows["maturity"] = rows.days.where(option) / CALENDAR["d"]
        remarks.notes.append("Days to expiry count 365 to the year.")
    else:
        rows["maturity"] = read_maturities(columns, rows.maturity, option, today, date_order)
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
    rows["quantity"] = _quantities(columns, rows)

    assets = read_underlyings(columns, rows, market, rate)
    side = np.sign(rows.barrier - rows.spot)
    problem = "the spot is at or past {}, so the option is knocked out already"
    columns.refuse(knock_out & ((side == 0) | (side == -rows.barrier_side)), "barrier", problem)
    remarks.sheet, remarks.unused_columns = columns.sheet.title, columns.account()
    return assets, rows[[*TERMS, "quantity"]]


def _score(row: Sequence[Any]) -> int:
    """Count a book's columns. A whole header beats any part, and exact names beat aliases."""
    headings = set(map(heading, row))
    found = {name for name, aliases in BOOK.items() if not headings.isdisjoint(aliases)}
    whole = found >= {"underlying", "quantity"} and not found.isdisjoint({"type", "right"})
    return len(found) + _WHOLE * (whole + 2 * (headings >= VERSION_1))


def _side(cell: Any) -> float:
    """Return 1 for bought, -1 for sold, 0 for an empty cell and NaN for any other."""
    return 0 if is_empty(cell) else SIDES.get(text(cell), SIDES.get(letters(cell), np.nan))


def _fits(sheet: Sheet, name: str, column: int) -> bool:
    """Judge by its cells a column whose heading can mean several things."""
    title = heading(sheet.header[column])
    if (name, title) == ("right", "side"):
        return any(letters(cell) in RIGHTS for cell in cells_of(sheet, column))
    if name == "dividend_yield" and "y" not in title:  # It may be an amount of money.
        return any("%" in text(cell) for cell in (sheet.header[column], *cells_of(sheet, column)))
    if name == "type" and title != "type":
        return any(letters(cell) in TYPES for cell in cells_of(sheet, column))
    if name == "side":
        known = [isinstance(c, Uncalculated) or abs(_side(c)) == 1 for c in cells_of(sheet, column)]
        return any(known) and (all(known) or title not in ("direction", "action", "position"))
    return True


def _open(source: Source, remarks: Remarks) -> Columns:
    """Find the columns, and leave out the empty rows."""
    if isinstance(source, pd.DataFrame) and _score(source.index.names):
        source = source.reset_index(allow_duplicates=True)
    expected = "the columns underlying, type, strike, maturity, quantity"
    sheet = read_sheet(source, "positions", Header(expected, _score, _WHOLE))
    remarks.name_sheet(sheet, "book")
    columns = Columns(sheet, BOOK, remarks, _fits)
    if "type" not in columns and "right" in columns:
        where = columns.where
        where["type"], where["right"] = where["right"], where["type"]
    columns.require("underlying", "type", "quantity")
    filled = columns.each("type", lambda cell: bool(text(cell))).astype(bool)
    filled[~filled] = [any(map(text, row)) for row in sheet.cells[~filled].to_numpy()]
    if not filled.any():
        raise ValueError(f"{sheet.name} has no positions")
    columns.keep(filled)
    return columns


def _contracts(columns: Columns) -> pd.DataFrame:
    columns.refuse(columns.each("type", lambda cell: not text(cell)), "type", "is empty")
    columns.refuse(
        columns.each("type", lambda cell: letters(cell) not in TYPES),
        "type",
        "unknown type {}; use stock, call, put, asian call, asian put, barrier call or barrier put",
    )
    codes, types = columns.distinct("type")
    kinds = [TYPES[letters(cell)] for cell in types]
    rows = pd.DataFrame(kinds, columns=["family", "barrier_side", "sign"]).iloc[codes]
    rows = rows.reset_index(drop=True)
    # "Equity" is a stock unless the second column says call or put. Plain "stock" always is one.
    vague = columns.each("type", lambda cell: letters(cell) in ("equity", "etf", "index"))
    if (vague | rows.sign.isna()).any():
        right = columns.each("right", lambda cell: RIGHTS.get(letters(cell), np.nan))
        rows.loc[vague & ~np.isnan(right), ["family", "sign"]] = "european", np.nan
        rows["sign"] = rows.sign.fillna(pd.Series(right))
        if "right" in columns:
            columns.refuse(rows.sign.isna(), "right", "needs call or put, not {}")
        columns.refuse(rows.sign.isna(), "type", "{} needs call or put, here or in 'option_type'")
    problem = "early exercise of {} cannot be honoured; assumed that exercise is European"
    columns.warn(rows.family == "american", "type", problem)
    return rows.assign(family=rows.family.where(rows.family != "american", "european"))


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


def _quantities(columns: Columns, rows: pd.DataFrame) -> pd.Series:
    """Apply the side and the multiplier."""
    quantity, stock, notes = rows.quantity, rows.family == "stock", columns.remarks.notes
    columns.refuse(quantity.isna(), "quantity", "needs a number")
    side = columns.each("side", _side)
    columns.refuse(np.isnan(side), "side", "{} is neither buy nor sell, long nor short")
    problem = "{} has a negative quantity; assumed that it is sold"
    columns.warn((side > 0) & (quantity < 0), "side", problem)
    if (side < 0).any():
        columns.warn((side == 0) & (quantity > 0), "side", "is empty; assumed that it is bought")
    quantity = quantity.where(side >= 0, -quantity.abs())

    size = rows.multiplier.mask(stock & (rows.multiplier == 0))
    if (size.fillna(1) == 1).all():
        if size.isna().all() and heading(columns.title("quantity")) in ("contracts", "lots"):
            problem = "assumed that a contract is on one unit; if not, add a column 'multiplier'"
            columns.remarks.warnings.append(f"{columns.sheet.name}: {problem}")
        return quantity
    columns.refuse(~stock & size.isna(), "multiplier", "needs a number")
    columns.refuse(size <= 0, "multiplier", "{} must be above zero")
    size, title = size.fillna(1), quoted(columns.title("multiplier"))
    if counted := _already_multiplied(columns, (quantity / size)[~stock]):
        notes.append(f"The quantities are {quoted(counted)} times {title} already.")
        return quantity
    whose = ", a stock's too" * bool((stock & (size != 1)).any())
    notes.append(f"Each quantity is multiplied by {title}{whose}.")
    return quantity * size


def _already_multiplied(columns: Columns, contracts: pd.Series) -> str | None:
    """Return the heading of another column that holds these options' numbers of contracts."""
    for i, title in enumerate(columns.headings):
        if len(contracts) and title in BOOK["quantity"] and i not in columns.used:
            cells = columns.sheet.cells[i].iloc[contracts.index]
            counts = np.array([readings(cell)[0] for cell in cells], float)
            if np.allclose(np.abs(counts), contracts.abs()):
                return columns.sheet.header[i]
    return None
