"""How many units of its underlying each row stands for: its quantity, side and multiplier."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .cells import is_empty, readings
from .columns import Columns, cells_of
from .names import BOOK, LABELS, SIDES, SYMBOLIC, letters
from .remarks import some
from .sheets import quoted, text

#: The shares in a listed option.
LOT = 100
#: The multipliers that market values are tried against. More would let a value fit by chance.
USUAL = (LOT, 1, 10, 1000)
#: A price may be rounded to the cent, and the value may rest on a slightly later quote.
CENT, SLACK = 0.01, 0.02
#: How far a quote may be from our value: it has a spread, and may allow for early exercise.
MODEL_SLACK = 0.2


def side_of(cell: Any) -> float:
    """Return 1 for bought, -1 for sold, 0 for an empty cell and NaN for any other."""
    return 0 if is_empty(cell) else SIDES.get(text(cell), SIDES.get(letters(cell), np.nan))


def read_quantities(columns: Columns, rows: pd.DataFrame, listed: Any) -> pd.Series:
    """Return the units of the underlying, negative if sold. `listed` rows have a symbol.

    A multiplier is the one that the row states, or else the one that the market values show, or
    else its default `lot`.
    """
    quantity, option = _signed(columns, rows.quantity), rows.family != "stock"
    stated, assumed = _stated(columns, rows, listed), rows.lot
    # Our value stands in for a missing price, unless a slip in it could be a factor of 10.
    solid = ~rows.borrowed & (rows.worth > 0.01 * rows.spot)
    values = _Values(columns, quantity, rows.worth[solid])
    if (stated.fillna(assumed) != 1).any():
        contracts = (quantity / stated.fillna(assumed))[option]
        if counted := _already_multiplied(columns, contracts):
            size = quoted(columns.title("multiplier")) if stated.notna().any() else LOT
            columns.remarks.notes.append(
                f"The quantities are {quoted(counted)} times {size} already."
            )
            values.check(pd.Series(1.0, rows.index), rows.presumed)
            return quantity
    shown = values.multipliers(option & stated.isna(), ~option, assumed)
    size = stated.fillna(shown).fillna(assumed)
    values.check(size, rows.presumed)
    if (stated.fillna(1) != 1).any():
        title = (
            quoted(columns.title("multiplier"))
            if "multiplier" in columns
            else "the number in its symbol"
        )
        whose = ", a stock's too" * bool((~option & (size != 1)).any())
        columns.remarks.notes.append(f"Each quantity is multiplied by {title}{whose}.")
    _tell_of_defaults(columns, size.where(option), stated.isna() & shown.isna(), listed)
    return quantity * size


def _tell_of_defaults(columns: Columns, size: pd.Series, default: pd.Series, listed: Any) -> None:
    """Say which options are on one unit or, by `default`, on 100. `size` is NaN for a stock."""
    notes, single = columns.remarks.notes, size == 1
    if (default & listed & ~single).any():
        notes.append(f"An option with a symbol is taken to be on {LOT} units of its underlying.")
        # A book that needs no symbols may well count in units, and keep them for reference.
        if "strike" in columns and columns.headings[columns.where["underlying"]] not in LABELS:
            problem = (
                f"assumed that {{}} counts contracts of {LOT} units each; to confirm or change "
                "that, add a column 'multiplier'"
            )
            columns.warn(default & listed, "quantity", problem)
    advice = "; if not, add a column 'multiplier'" * bool((default & single).any())
    if count := single.sum():
        which = "Each option is" if count == size.count() else f"In {count:,} row(s), an option is"
        notes.append(f"{which} taken to be on one unit of its underlying{advice}.")
    # One unit is unlikely under a heading of contracts, beside options in lots, or with a symbol.
    counted = re.search(r"^\W*(contracts|lots)\b|\b(contracts|lots)\W*$", columns.unit("quantity"))
    problem = (
        "assumed that a contract is on one unit; to confirm or change that, add a column "
        "'multiplier'"
    )
    if (counted and (default & ~listed).all()) or ((single & default).any() and size.max() > 1):
        columns.remarks.warnings.append(f"{columns.sheet.name}: {problem}")
    for place in range(len(columns.headings)):
        if any(map(_is_symbolic, cells_of(columns.sheet, place))):
            symbolic = single & default & columns.holds(place, _is_symbolic)
            columns.warn(symbolic, place, f"{{}} looks like a listed option, but {problem}")


def _is_symbolic(cell: Any) -> bool:
    return bool(SYMBOLIC.search(text(cell)))


def _signed(columns: Columns, quantity: pd.Series) -> pd.Series:
    columns.refuse(quantity.isna(), "quantity", "needs a number")
    side = columns.each("side", side_of)
    columns.refuse(np.isnan(side), "side", "{} is neither buy nor sell, long nor short")
    problem = "{} has a negative quantity; assumed that it is sold"
    columns.warn((side > 0) & (quantity < 0), "side", problem)
    if (side < 0).any():
        columns.warn((side == 0) & (quantity > 0), "side", "is empty; assumed that it is bought")
    quantity = quantity.where(side >= 0, -quantity.abs())
    short = columns.each("type", lambda cell: letters(cell) == "short")
    columns.refuse(short & (quantity > 0), "type", "{} needs a negative quantity")
    return quantity


def _stated(columns: Columns, rows: pd.DataFrame, listed: Any) -> pd.Series:
    """Return the column of multipliers."""
    stock = rows.family == "stock"
    size = rows.multiplier.mask(stock & (rows.multiplier == 0))
    if (size.fillna(1) != 1).any():
        columns.refuse(~stock & ~listed & size.isna(), "multiplier", "needs a number")
        columns.refuse(size <= 0, "multiplier", "{} must be above zero")
    return size


def _already_multiplied(columns: Columns, contracts: pd.Series) -> str | None:
    """Return the heading of another column that holds these options' numbers of contracts."""
    for i, title in enumerate(columns.headings):
        if len(contracts) and title in BOOK["quantity"] and i not in columns.used:
            cells = columns.sheet.cells[i].iloc[contracts.index]
            counts = np.array([readings(cell)[0] for cell in cells], float)
            if np.allclose(np.abs(counts), contracts.abs()):
                return columns.sheet.header[i]
    return None


class _Values:
    """The rows that have a market value and a price or a `worth`, and so show their multiplier."""

    def __init__(self, columns: Columns, quantity: pd.Series, worth: pd.Series):
        self.columns, self.rows = (
            columns,
            pd.DataFrame(columns=["price", "each", "slack"], dtype=float),
        )
        if "market_value" not in columns:
            return
        seen = columns.glance("market_value", "price", "quantity", "strike", "spot")
        problem = (
            "{} is negative, but the quantity is not; assumed that the position is bought; if it "
            "is sold, give it a negative quantity"
        )
        columns.warn((seen.market_value < 0) & (quantity > 0), "market_value", problem)
        rows = pd.DataFrame(
            {"price": seen.price.abs().fillna(worth), "each": (seen.market_value / quantity).abs()}
        )
        rows["slack"] = np.where(seen.price.isna(), MODEL_SLACK, SLACK)
        self.rows = rows[((rows > 0) & np.isfinite(rows)).all(axis=1)]
        if len(self.rows):
            columns.used |= {columns.where["market_value"], columns.where["price"]}

    def multipliers(self, wanted: pd.Series, stock: pd.Series, assumed: pd.Series) -> pd.Series:
        """Return the multiplier on which the `wanted` rows of each underlying agree, or NaN."""
        shown, columns = pd.Series(np.nan, wanted.index), self.columns
        if self.rows.empty:
            return shown
        names = pd.Series(columns.each("underlying", text))
        # What a stock's value shows too is a rate of exchange.
        stocks = self.rows[stock[self.rows.index]]
        rows = self.rows[wanted[self.rows.index]]
        found: dict[float, list[str]] = {}
        for name, part in rows.groupby(names[rows.index], sort=False):
            size = _agreed(part, assumed[part.index[0]])
            if size and (size == 1 or not _fit(stocks, size).any()):
                found.setdefault(size, []).append(name)
        for size, whose in found.items():
            shown[wanted & names.isin(whose)] = size
            said = f"options on {some(whose)} are on {size:g} unit{'s' * (size != 1)} each"
            said = f"{quoted(columns.title('market_value'))} shows that {said}"
            # One unit for a symbol may rather mean that the price is for a whole contract.
            if size not in USUAL or (size == 1 and (assumed[shown == 1] != 1).any()):
                columns.remarks.warnings.append(
                    f"{columns.sheet.name}: {said}, which is unusual; if they are not, add a "
                    "column 'multiplier'"
                )
            elif size != 1:
                columns.remarks.notes.append(f"{said}.")
        return shown

    def check(self, size: pd.Series, presumed: pd.Series) -> None:
        """Warn of values that contradict the multipliers. A `presumed` stock far off is none."""
        ratio = (self.rows.each / self.rows.price).reindex(size.index)
        off = ~_fit(self.rows, size[self.rows.index]).reindex(size.index, fill_value=True)
        problem = "{} has a value far from its quantity times its price, as a bond or a future has"
        far = presumed & off & ~(ratio / size).between(0.5, 2)
        self.columns.refuse(far, "underlying", f"{problem}; if it is a stock, give it that 'type'")
        if off.any():
            i = off.argmax()
            problem = (
                f"{{}} is {ratio[i]:.4g} times the quantity times the price of one unit, but the "
                f"multiplier is taken to be {size[i]:g}; if it is not, give it in a column "
                "'multiplier', and otherwise check the row with --show"
            )
            self.columns.warn(off, "market_value", problem)


def _fit(rows: pd.DataFrame, size: Any) -> pd.Series:
    """Tell which rows' values suit a multiplier."""
    return (rows.each / size - rows.price).abs() <= rows.slack * rows.price + rows.price.clip(
        upper=CENT
    ) / 2


def _agreed(rows: pd.DataFrame, assumed: float) -> float | None:
    """Return a usual multiplier that suits most rows, or another that suits all exactly."""
    fits = {size: _fit(rows, size) for size in (assumed, *USUAL)}
    best = max(fits, key=lambda size: fits[size].sum())
    rival = max((fit & ~fits[best]).sum() for fit in fits.values())
    if fits[best].sum() > rival and fits[best].mean() >= 0.5:
        return float(best)
    ratio = rows.each / rows.price
    whole = round(ratio.iloc[0])  # A small one could be a cheap option whose quote has moved.
    return float(whole) if whole >= 5 and np.allclose(ratio, whole, rtol=1e-6) else None
