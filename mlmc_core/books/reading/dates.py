"""Turn tenors and dates into years."""

import contextlib
import functools
import re
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser

from ... import _checks as checks
from .cells import is_empty, readings
from .columns import Columns, cells_of
from .remarks import Remarks
from .sheets import DAY_ZERO, Labelled, quoted, text

ORDERS = ("dmy", "mdy")
_FIRST = {"dmy": "day", "mdy": "month"}
#: How many of each unit make a year. A contract runs by the calendar, and risk by trading days.
CALENDAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}
TRADING = {"d": 252, "w": 52, "m": 12, "y": 1}
_TENOR = re.compile(r"(\d*\.?\d+) ?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)")
_YEAR_LAST = re.compile(r"(?<![\d:])(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)(?![\d:])")
#: Dates that can be read in only one order, alone or among other words.
_SHOWING = {
    "dmy": r"(?<![\w/.-])(1[3-9]|2\d|3[01])([-/.])(0?[1-9]|1[0-2])\2(\d\d){1,2}(?![\w/-]|\.\d)",
    "mdy": r"(?<![\w/.-])(0?[1-9]|1[0-2])([-/.])(1[3-9]|2\d|3[01])\2(\d\d){1,2}(?![\w/-]|\.\d)",
}
#: The counts of days that are taken for a spreadsheet's dates: from about 1982 to 2119.
_SERIALS = 30_000, 80_000
_WEEKDAYS = "mon tue wed thu fri sat sun".split()
_WEEKDAY = r"(?<![a-z])(?P<weekday>mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
_WEEKDAY += r"(?![a-z])\.?"
_PLACES = "1st 2nd 3rd 4th 5th first second third fourth fifth".split()
_NTH_WEEKDAY = rf"\b(?P<place>{'|'.join(_PLACES)})[ -]?{_WEEKDAY}"
_MONTH = r",?(?: of| in)?[ -](?P<month>[a-z]+)[-., ']*(?P<year>\d{4}|\d\d)"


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
    days = {day for key, day in _dates(today, date.today()).items() if order in (key, None)}
    if len(days) != 1:
        raise ValueError(f"today must be a date such as 2026-12-18, not {checks.describe(today)}")
    return days.pop()


def order_shown(columns: Columns) -> str | None:
    """Return the order of day and month, if the dates anywhere in a file show one and only one."""
    sheet = columns.sheet
    written = str([sheet.above, *(cells_of(sheet, i) for i in range(len(columns.headings)))])
    orders = [order for order in ORDERS if re.search(_SHOWING[order], written)]
    if len(orders) != 1:
        return None
    columns.remarks.notes.append(f"The file's dates show that the {_FIRST[orders[0]]} comes first.")
    return orders[0]


def full_year(year: int, today: date) -> int:
    """Return the year nearest to today that ends in two digits."""
    return year if year >= 100 else today.year - 50 + (year - today.year + 50) % 100


def count_from(today: date | None, remarks: Remarks) -> date:
    """Return the day from which dates count, and tell the user once."""
    if remarks.today is None:
        remarks.today = today or date.today()
        source = (
            "" if today else ", this computer's date; set another with --today (in Python, today=)"
        )
        remarks.notes.append(f"Days to expiry count 365 to the year, from {remarks.today}{source}.")
    return remarks.today


def spell_out_units(columns: Columns) -> None:
    """Write 3 as "3 months" where its format or the row of units says so."""
    for name, own in (("maturity", "y"), ("days", "d")):
        codes, cells = columns.peek(columns.where[name])
        below, spelled = columns.units.get(columns.where[name], ""), []
        for cell in cells:
            unit = (
                cell.label
                if isinstance(cell, Labelled)
                else below.strip("()[]").lower().removeprefix("in ")
            )
            timed = tenor(f"1 {unit}", CALENDAR)
            odd = isinstance(cell, Labelled) and not _in_years(columns) and timed is None
            if (odd or timed not in (None, 1 / CALENDAR[own])) and any(readings(cell)):
                cell = f"{text(cell)} {unit}" if not is_empty(cell) else cell
            if name == "days" and (days := re.fullmatch(r"(\d+) ?d(ays?)?", text(cell).lower())):
                cell = days[1]
            spelled.append(cell)
        if any(new is not old for new, old in zip(spelled, cells, strict=True)):
            columns.rewrite(name, pd.Series(spelled, dtype=object).to_numpy()[codes])


def _in_years(columns: Columns) -> bool:
    return bool(re.search("year|yr", columns.unit("maturity")))


def agrees(cell: Any, expiry: date, today: date, day_zero: date, order: str | None) -> bool:
    """Tell whether a cell of maturities can mean `expiry`, however rounded."""
    numbers = [number for number in readings(cell) if number is not None]
    spans = [span for span in (tenor(cell, CALENDAR), *numbers) if span is not None]
    # Tenors and years are seldom written more finely than to the month.
    near = (abs(span - (expiry - today).days / CALENDAR["d"]) <= 1 / 24 for span in spans)
    days = (_dates(each, today, day_zero, expiry) for each in numbers or [cell])
    same = (found.get(order or key) == expiry for found in days for key in ORDERS)
    return is_empty(cell) or any(near) or any(same)


def read_maturities(
    columns: Columns, numbers: pd.Series, option: pd.Series, today: date | None, order: str | None
) -> pd.Series:
    """Return the options' maturities, given those cells of the column that are plain `numbers`."""
    refuse, years = columns.refuse, numbers.where(option)
    refuse(years < 1e-30, "maturity", "{} must be above zero")
    if not _in_years(columns):
        advice = "{} is read as years, but looks like days; write 30d for days, or 30y for years"
        columns.warn((years > 5) & (years <= 100), "maturity", advice)
    codes, cells = columns.distinct("maturity")
    written = (option & ~(years <= 100)).to_numpy()
    spans, dates, day_zero = np.full(len(cells), np.nan), {}, columns.sheet.day_zero
    if day_zero != DAY_ZERO and years.between(*_SERIALS).any():
        columns.remarks.notes.append(f"This workbook's serial numbers count days from {day_zero}.")
    for row, code in pd.Series(codes)[written].drop_duplicates().items():
        cell = cells[code] if np.isnan(years[row]) else years[row]
        if (span := tenor(cells[code], CALENDAR)) is not None:
            spans[code] = span
        elif days := _dates(cell, today or date.today(), day_zero):
            dates[code] = days
        else:
            problem = "is not a number of years up to 100, a tenor such as 180d or 6M, or a date"
            problem = "needs a number" if is_empty(cells[code]) else f"{{}} {problem}"
            refuse(written & (codes == code), "maturity", f"{problem} such as 2027-03-19")
    if np.isfinite(spans).any():
        columns.remarks.notes.append("In a tenor, a year is 365 days or 12 months.")
    if dates:
        order = _settle_order(columns, codes, dates, order)
        start = count_from(today, columns.remarks)
        for code, days in dates.items():
            spans[code] = (days[order] - start) / timedelta(CALENDAR["d"])
        expired = np.isin(codes, list(dates)) & written & (spans[codes] <= 0)
        others = f" (and {expired.sum() - 1:,} more like it)" * int(expired.sum() > 1)
        advice = "remove the row, or give an earlier --today (in Python, today=)"
        refuse(expired, "maturity", f"{{}} has expired by {start}{others}; {advice}")
    years = years.where(~written, spans[codes])
    refuse(years <= 0, "maturity", "{} must be above zero")
    refuse(years > 100, "maturity", "{} is over 100 years away")
    return years


@functools.lru_cache
def _parser(today: date) -> Any:
    """Return a parser that counts two-digit years from `today`, where dateutil asks the clock."""
    info = parser.parserinfo()
    info.convertyear = lambda year, given=False: year if given else full_year(year, today)
    return parser.parser(info)


def _dates(
    cell: Any, today: date, day_zero: date = DAY_ZERO, known: date | None = None
) -> dict[str, date]:
    """Return the date that a cell means in each of the `ORDERS` that it can be read in.

    The cell must give day, month and year, unless a `known` date supplies the day and the year.
    """
    if isinstance(cell, date) and text(cell):
        return dict.fromkeys(ORDERS, date(cell.year, cell.month, cell.day))
    if isinstance(cell, float) and _SERIALS[0] <= cell < _SERIALS[1]:
        return dict.fromkeys(ORDERS, day_zero + timedelta(cell // 1))
    written, found = text(cell).lower(), {}
    if re.fullmatch(r"[\d.]{,7}", written) and written.count(".") < 2:
        return {}
    if nth := re.fullmatch(_NTH_WEEKDAY + _MONTH, written):
        week, month = (
            _PLACES.index(nth["place"]) % 5,
            f"{nth['month']} {full_year(int(nth['year']), today)}",
        )
        tries = (_dates(f"{nth['weekday']} {7 * week + d} {month}", today) for d in range(1, 8))
        return next(filter(None, tries), {})
    if re.search(_NTH_WEEKDAY, written):  # In "Mar 3rd Wed 2027", what is third?
        return {}
    # dateutil ignores a weekday, or makes up a day from it.
    weekdays = {_WEEKDAYS.index(name[:3]) for name in re.findall(_WEEKDAY, written)}
    written = re.sub(_WEEKDAY, " ", written).upper()
    gaps = [known.replace(month=m) if known else date(2000 + 4 * m, m, m) for m in (1, 3)]
    numeric = _YEAR_LAST.search(written)
    for order in ORDERS:
        with contextlib.suppress(ValueError, OverflowError):
            # dateutil fills in what is missing, and swaps fields that do not fit: catch both.
            first = bool(numeric) and order == "dmy"
            day, again = (
                _parser(today).parse(written, default, dayfirst=first, ignoretz=True).date()
                for default in (datetime(gap.year, gap.month, gap.day) for gap in gaps)
            )
            fields = (day.day, day.month) if first else (day.month, day.day)
            if day == again and (not numeric or fields == (int(numeric[1]), int(numeric[2]))):
                found[order] = day
    return {order: day for order, day in found.items() if weekdays <= {day.weekday()}}


def _settle_order(
    columns: Columns, codes: Any, dates: dict[int, dict[str, date]], order: str | None
) -> str:
    """Return the order of day and month: the one given, or the one that some date must have."""
    forced = [next(iter(days)) for days in dates.values() if len(days) == 1]
    order = order or (forced[0] if forced else None)
    for code, days in dates.items():
        if order is None and days["dmy"] != days["mdy"]:
            problem = f"{{}} could be {days['dmy']:%d %B} or {days['mdy']:%d %B}"
            advice = (
                "give --date-order dmy or mdy (in Python, date_order=), or write dates like "
                "2027-03-19"
            )
            columns.refuse(codes == code, "maturity", f"{problem}; {advice}")
        if order is not None and order not in days:
            columns.refuse(
                codes == code,
                "maturity",
                f"{{}} does not have the {_FIRST[order]} first, though --date-order (in Python, "
                "date_order=) or another date says so; write all dates in one order",
            )
    if forced:
        # A spreadsheet that expects the other order converts what it can, and leaves the rest.
        swapped = columns.each("maturity", lambda c: isinstance(c, date) and c.month != c.day <= 12)
        problem = "{} is a date among dates kept as text; check that day and month are not swapped"
        columns.warn(swapped, "maturity", problem)
    return order or ORDERS[0]
