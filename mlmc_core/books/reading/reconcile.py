"""Hold the book, as it was read, against the spots, prices, values and totals in its file."""

import numpy as np
import pandas as pd

from .columns import Columns
from .names import NESTED
from .quantities import MODEL_SLACK
from .underlyings import FAR

#: How far a stock's price may be from its spot, of which either may be a day old.
STOCK_SLACK = 0.05
#: A difference below this share of the spot is a tick or two.
TICK = 0.001
#: The share of the gross value by which rounding may move a total.
ROUNDING = 0.001


def reconcile(columns: Columns, rows: pd.DataFrame) -> None:
    """Add each row's value, as `our_value` and as `file_value`, and warn of what does not fit."""
    # These help to tell a decimal point from a decimal comma, but take long to read.
    hints = (
        ["quantity", "strike", "spot"] if "price" in columns or "market_value" in columns else []
    )
    seen = columns.glance("market_value", "price", *hints)
    value = seen.market_value.mask(rows.quantity < 0, -seen.market_value.abs())
    # A value and a price have been held against each other already. Zero stands for no quote.
    price = seen.price.replace(0, np.nan).fillna(value / rows.quantity).abs()
    rows["our_value"] = rows.quantity * rows.worth
    rows["file_value"] = value.fillna(rows.quantity * price)

    slack = np.where(rows.sign, MODEL_SLACK, STOCK_SLACK)
    off = (price - rows.worth).abs() > slack * np.maximum(price, rows.worth) + TICK * rows.spot
    i = off.argmax()
    columns.warn(
        off,
        "price" if abs(seen.price[i]) > 0 else "market_value",
        f"{{}} puts one unit at {price[i]:.4g}, but we value it at {rows.worth[i]:.4g}; check the "
        "row's units, strike, expiry, spot and volatility, which --show prints",
    )

    # Some volatility gives any small price, so only a price in the money vouches for a far strike.
    near = (rows.strike / rows.spot).between(1 / FAR, FAR)
    vouched = (price > 0) & (near | (rows.sign * (rows.spot - rows.strike) > 0))
    far = rows.strike.notna() & (rows.rescaled | ~near) & ~vouched
    i = far.argmax()
    columns.warn(
        far,
        "strike" if "strike" in columns else "underlying",
        f"the strike, as it is written, is far from the spot of {rows.spot[i]:g}; assumed that it "
        f"is {rows.strike[i]:g}; if it is not, write the strike and the spot in the same units",
    )


def check_groups(columns: Columns, rows: pd.DataFrame) -> None:
    """Doubt what passes for a stock, but has no price and adds up the contracts on it."""
    contracts = rows.quantity.where(rows.sign != 0).groupby(rows.underlying).transform("sum")
    columns.warn(
        rows.presumed & rows.price.isna() & (rows.quantity == contracts) & (contracts != 0),
        "quantity",
        f"{{}} is the sum of its underlying's options; assumed that the row is a stock, and if "
        f"so give it that 'type'; {NESTED}",
    )


def check_total(whole: Columns, reasons: pd.Series, rows: pd.DataFrame) -> None:
    """Warn if the file's last total is no sum of its positions, with or without its cash.

    `whole` still has the rows that are no positions, and `reasons` says why each was left out.
    """
    if "a total" not in reasons.to_numpy():
        return
    values = whole.glance("market_value", "price", "strike", "spot").market_value
    totals = values.where(reasons == "a total")
    if (last := totals.last_valid_index()) is None:
        return
    held, sums = np.zeros(len(whole)), []
    held[reasons.isna()] = rows.file_value.fillna(rows.our_value)
    for cash in (0, values.where(reasons.notna() & totals.isna()).fillna(0)):
        # A subtotal covers a run of rows that ends, or starts, beside it.
        running = np.cumsum([0, *held + cash])
        sums += [running[-1], *running[last] - running[:last], *running[last:] - running[last]]
    whole.warn(
        (values.index == last)
        & ~np.isclose(sums, totals[last], 0, ROUNDING * abs(held).sum()).any(),
        "market_value",
        f"the total is {{}}, but the positions add up to {held.sum():,.2f}; check with --show that "
        "none is missing or on the wrong side",
    )
