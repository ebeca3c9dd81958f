"""The positions of a book as they were understood, beside the values that its file gives them."""

from datetime import date
from typing import Any

import pandas as pd

from .._errors import warn
from .reading.correlation import read_correlation
from .reading.dates import CALENDAR
from .reading.independence import doubt_independence
from .reading.positions import read_positions
from .reading.rate import read_rate
from .reading.remarks import Remarks
from .reading.sheets import Source

#: The table's columns, and the format of each.
FORMATS = {
    "row": "",
    "underlying": "",
    "spot": ".8g",
    "contract": "",
    "strike": ".8g",
    "barrier": ".8g",
    "expiry": "",
    "units": "+,.10g",
    "volatility": ".1%",
    "our_value": ",.2f",
    "file_value": ",.2f",
}


def show(
    positions: Source,
    rate: float | str,
    correlation: Any,
    market: Source | None,
    today: date | str | None,
    date_order: str | None,
) -> str:
    """Return a table of the positions with their totals, and the notes; and issue the warnings."""
    remarks = Remarks()
    rate = read_rate(rate, remarks)
    assets, rows = read_positions(positions, market, rate, today, date_order, remarks)
    doubt_independence(correlation, assets, rows, remarks)
    read_correlation(correlation, tuple(assets.name), remarks)
    for message in remarks.warnings:
        warn(message)
    if (rows.family == "asian").any():
        remarks.notes.append("Our value of an Asian option lacks a small part that is simulated.")

    style = rows.family.mask(rows.barrier.notna(), "barrier")
    rows["contract"] = style + rows.sign.map({1: " call", -1: " put", 0: ""})
    rows["underlying"] = rows.underlying.map(assets.name)
    rows["expiry"] = rows.maturity.map("{:.4g}y".format, "ignore")
    if remarks.today:
        days = pd.to_timedelta(round(rows.maturity * CALENDAR["d"]), "D")
        rows["expiry"] = (pd.Timestamp(remarks.today) + days).dt.date
    rows = rows.rename(columns={"quantity": "units"}).astype(object)
    # A total of only some of the file's values would mislead.
    rows.loc[len(rows)] = {"row": "total", **rows[["our_value", "file_value"]].sum(skipna=False)}
    table = pd.DataFrame(
        {name: rows[name].map(f"{{:{form}}}".format, "ignore") for name, form in FORMATS.items()}
    )
    table = table.dropna(axis=1, how="all").fillna("")
    return "\n".join([table.to_string(index=False), *remarks.notes])
