"""Turn tenors and dates into years."""

import contextlib
import re
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser

from ... import _checks as checks
from .cells import is_empty
from .columns import Columns
from .remarks import Remarks
from .sheets import quoted, text

ORDERS = ("dmy", "mdy")
#: How many of each unit make a year. A contract runs by the calendar, and risk by trading days.
CALENDAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}
TRADING = {"d": 252, "w": 52, "m": 12, "y": 1}
_TENOR = re.compile(r"(\d*\.?\d+) ?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)")
_YEAR_LAST = re.compile(r"(?<![\d:])(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)(?![\d:])")
#: A spreadsheet counts days from here. Only counts from 1982 to 2119 are taken for dates.
_DAY_ZERO, _SERIALS = date(1899, 12, 30), (30_000, 80_000)


def tenor(cell: Any, per_year: dict[str, Any]) -> float | None:
    """Return the years in 10d, 2 weeks, 6M or 1y, and None for anything else."""
    if isinstance(cell, timedelta):
        return cell / timedelta(CALENDAR["d"])
    match = _TENOR.fullmatch(text(cell).lower())
    return float(match[1]) / per_year[match[2][0]] if match else None


def read_horizon(horizon: Any, remarks: Remarks) -> float:
    """Return the horizon in years."""
    if isinstance(horizon, str):
        if (years := tenor(horizon, TRADING)) is None:
            raise TypeError(f"horizon must be a number or like '10d', not {quoted(horizon)}")
        count = "252 trading days, 52 weeks or 12 months"
        remarks.notes.append(f"The horizon {horizon} is {years:.4g} years: a year is {count}.")
        horizon = years
    return checks.number("horizon", horizon, 0, 100)


def read_today(today: Any, order: str | None) -> date | None:
    """Check the arguments `today` and `date_order`, and return the first as a date."""
    if order is not None:
        checks.choice("date_order", order, ORDERS)
    if today is None:
        return None
    readings = {day for key, day in _dates(today).items() if order in (key, None)}
    if len(readings) != 1:
        raise ValueError(f"today must be a date such as 2026-12-18, not {checks.describe(today)}")
    return readings.pop()


def read_maturities(
    columns: Columns, numbers: pd.Series, option: pd.Series, today: date | None, order: str | None
) -> pd.Series:
    """Return the options' maturities, given those cells of the column that are plain `numbers`."""
    refuse, years = columns.refuse, numbers.where(option)
    refuse(years < 1e-30, "maturity", "{} must be above zero")
    if not re.search("year|yr", columns.title("maturity").lower()):
        advice = "{} is read as years, but looks like days; write 30d for days, or 30y for years"
        columns.warn((years > 5) & (years <= 100), "maturity", advice)
    codes, cells = columns.distinct("maturity")
    written = (option & ~(years <= 100)).to_numpy()
    spans, dates = np.full(len(cells), np.nan), {}
    for row, code in pd.Series(codes)[written].drop_duplicates().items():
        if (span := tenor(cells[code], CALENDAR)) is not None:
            spans[code] = span
        elif readings := _dates(cells[code] if np.isnan(years[row]) else years[row]):
            dates[code] = readings
        else:
            problem = "is not a number of years up to 100, a tenor such as 180d or 6M, or a date"
            problem = "needs a number" if is_empty(cells[code]) else f"{{}} {problem}"
            refuse(written & (codes == code), "maturity", f"{problem} such as 2027-03-19")
    if np.isfinite(spans).any():
        columns.remarks.notes.append("In a tenor, a year is 365 days or 12 months.")
    if dates:
        order = _settle_order(columns, codes, dates, order)
        start = columns.remarks.today = today or date.today()
        source = "" if today else ", this computer's date; set another with --today (today=)"
        columns.remarks.notes.append(f"Dates count actual/365 from {start}{source}.")
        for code, readings in dates.items():
            spans[code] = (readings[order] - start) / timedelta(CALENDAR["d"])
        expired = np.isin(codes, list(dates)) & written & (spans[codes] <= 0)
        others = f" (and {expired.sum() - 1:,} more like it)" * int(expired.sum() > 1)
        advice = "remove the row, or give an earlier --today (today=)"
        refuse(expired, "maturity", f"{{}} has expired by {start}{others}; {advice}")
    years = years.where(~written, spans[codes])
    refuse(years <= 0, "maturity", "{} must be above zero")
    refuse(years > 100, "maturity", "{} is over 100 years away")
    return years


def _dates(cell: Any) -> dict[str, date]:
    """Return the date that a cell means in each of the `ORDERS` that it can be read in."""
    if isinstance(cell, date) and text(cell):
        return dict.fromkeys(ORDERS, date(cell.year, cell.month, cell.day))
    if isinstance(cell, float) and _SERIALS[0] <= cell < _SERIALS[1]:
        return dict.fromkeys(ORDERS, _DAY_ZERO + timedelta(cell // 1))
    written, found = text(cell), {}
    if re.fullmatch(r"[\d.]{,7}", written) and written.count(".") < 2:
        return {}
    numeric = _YEAR_LAST.search(written)
    for order in ORDERS:
        with contextlib.suppress(ValueError, OverflowError):
            # dateutil fills in what is missing, and swaps fields that do not fit: catch both.
            first = bool(numeric) and order == "dmy"
            day, again = (
                parser.parse(written, default=default, dayfirst=first, ignoretz=True).date()
                for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
            )
            fields = (day.day, day.month) if first else (day.month, day.day)
            if day == again and (not numeric or fields == (int(numeric[1]), int(numeric[2]))):
                found[order] = day
    return found


def _settle_order(
    columns: Columns, codes: Any, dates: dict[int, dict[str, date]], order: str | None
) -> str:
    """Return the order of day and month: the one given, or the one that some date must have."""
    forced = [next(iter(readings)) for readings in dates.values() if len(readings) == 1]
    source = "--date-order (date_order=) says" if order else "an earlier date has it"
    order = order or (forced[0] if forced else None)
    for code, readings in dates.items():
        if order is None and readings["dmy"] != readings["mdy"]:
            problem = f"{{}} could be {readings['dmy']:%d %B} or {readings['mdy']:%d %B}"
            advice = "give --date-order dmy or mdy (date_order=), or write dates like 2027-03-19"
            columns.refuse(codes == code, "maturity", f"{problem}; {advice}")
        if order is not None and order not in readings:
            columns.refuse(
                codes == code, "maturity", f"{{}} is not in the order {order}, as {source}"
            )
    if forced:
        # A spreadsheet that expects the other order converts what it can, and leaves the rest.
        swapped = columns.each("maturity", lambda c: isinstance(c, date) and c.month != c.day <= 12)
        problem = "{} is a date among dates kept as text; check that day and month are not swapped"
        columns.warn(swapped, "maturity", problem)
    return order or ORDERS[0]
