"""Symbols that name a whole listed option: its underlying, expiry, right and strike."""

import contextlib
import re
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .columns import Columns
from .dates import CALENDAR, ORDERS, agrees, count_from, full_year
from .names import DESCRIPTIONS, RIGHTS, is_nameless, letters
from .sheets import quoted, text

_ROOT, _RIGHT = r"(?P<root>[$^]?[a-z][a-z\d./]{0,5}?)", r"(?P<right>[cp])"
_DAY = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_FORMS = [
    re.compile(form + r"( (?P<lot>[1-9]\d*))?", re.IGNORECASE)
    for form in (
        # KLMN  270319P00095000
        rf"{_ROOT} ?{_DAY}{_RIGHT}(?P<thousandths>\d{{8}})",
        # -KLMN270319P95
        rf"'?[-+.]?{_ROOT}{_DAY}{_RIGHT}(?P<strike>([1-9]\d{{0,7}}|0?(?=\.))(\.\d+)?)",
        # KLMN 03/19/2027 95.00 P
        rf"{_ROOT} (?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d{{4}}|\d\d) "
        rf"\$?(?P<strike>\d+(,\d{{3}})*(\.\d+)?) {_RIGHT}(all|ut)?",
    )
]
_BRACKETS = re.compile(r"[(\[] ?([^()\[\]]+?) ?[)\]]$")


class Symbol(NamedTuple):
    """A listed option. `sign` is 1 for a call and -1 for a put."""

    root: str
    expiry: date
    sign: float
    strike: float


def find_symbol(cell: Any) -> re.Match[str] | None:
    """Return the parts of the symbol that a cell holds, alone or in brackets at its end."""
    if not isinstance(cell, str) or len(cell) < 9:
        return None
    written = _bracketed(text(cell))
    return next(filter(None, (form.fullmatch(written) for form in _FORMS)), None)


def _bracketed(written: str) -> str:
    return inside[1] if (inside := _BRACKETS.search(written)) else written


def _year_last(parts: re.Match[str]) -> bool:
    return parts.start("year") > parts.start("day")


def _could_be_day_first(cell: Any) -> bool:
    parts = find_symbol(cell)
    return bool(parts and _year_last(parts) and int(parts["month"]) != int(parts["day"]) <= 12)


def _symbol(parts: re.Match[str], today: date, order: str | None) -> Symbol:
    month, day = int(parts["month"]), int(parts["day"])
    if order == "dmy" and _year_last(parts):
        month, day = day, month
    written = parts.groupdict().get("strike")
    strike = float(written.replace(",", "")) if written else int(parts["thousandths"]) / 1000
    expiry = date(full_year(int(parts["year"]), today), month, day)
    return Symbol(parts["root"].upper(), expiry, RIGHTS[parts["right"].lower()], strike)


def order_of_symbols(columns: Columns, places: list[int], today: date) -> str | None:
    """Return the one order of day and month in which a symbol agrees with the expiry beside it."""
    cells = columns.sheet.cells.head(1000)
    for place in places if "maturity" in columns else ():
        for cell, beside in zip(cells[place], cells[columns.where["maturity"]], strict=True):
            with contextlib.suppress(ValueError):  # It is no date, and will be refused.
                if (parts := find_symbol(cell)) and _could_be_day_first(cell):
                    fitting = [
                        order
                        for order in ORDERS
                        if agrees(
                            beside,
                            _symbol(parts, today, order).expiry,
                            today,
                            columns.sheet.day_zero,
                            order,
                        )
                    ]
                    if len(fitting) == 1:
                        return fitting[0]
    return None


class Symbols:
    """The `Symbol` of each row that has one, as a `table`; `listed` tells which rows those are."""

    def __init__(self, columns: Columns, places: list[int], today: date | None, order: str | None):
        self.columns, self._sheet = columns, columns.sheet  # As it was written.
        self.source = np.full(len(columns), -1)  # The column that holds a row's symbol.
        self._lots = pd.Series(np.nan, range(len(columns)))
        known: dict[Symbol, int] = {}
        which = np.full(len(columns), -1)
        for place in places:
            codes, cells = columns.peek(place)
            numbers, lots = np.full(len(cells), -1), np.full(len(cells), np.nan)
            for code, parts in enumerate(map(find_symbol, cells)):
                if parts:
                    try:
                        symbol = _symbol(parts, count_from(today, columns.remarks), order)
                    except ValueError:
                        problem = f"the expiry in {quoted(cells[code])} is not a date"
                        advice = "; check --date-order (in Python, date_order=)" * ("/" in parts[0])
                        columns.sheet.fail(int(np.argmax(codes == code)), place, problem + advice)
                    numbers[code] = known.setdefault(symbol, len(known))
                    lots[code] = parts["lot"] or np.nan
            self._lots = np.fmax(self._lots, lots[codes])
            if (given := numbers[codes] >= 0).any():
                self.contradicted(given & (which != numbers[codes]), place)
                self.source[given & (which < 0)], which[given] = place, numbers[codes][given]
                columns.used.add(place)
            if order is None:
                columns.warn(
                    (self.source == place) & columns.holds(place, _could_be_day_first),
                    place,
                    "the date in {} could be day first, but is read month first; give "
                    "--date-order dmy or mdy (in Python, date_order=)",
                )
        self.table = pd.DataFrame(list(known), columns=Symbol._fields).reindex(which)
        self.table = self.table.reset_index(drop=True).astype({"sign": float, "strike": float})

    @property
    def listed(self) -> Any:
        """Which rows have a symbol."""
        return self.source >= 0

    def refuse(self, bad: Any, problem: str, place: int | None = None) -> None:
        """Raise for the first bad row with a symbol, which takes the place of {} in `problem`."""
        if (bad := np.asarray(bad) & self.listed).any():
            row, sheet = int(np.argmax(bad)), self._sheet
            symbol = quoted(_bracketed(text(sheet.cells.iat[row, self.source[row]])))
            if place is not None:
                problem = f"{quoted(sheet.cells.iat[row, place])} {problem}"
            before, _, after = problem.rpartition("{}")
            sheet.fail(row, self.source[row] if place is None else place, before + symbol + after)

    def contradicted(self, bad: Any, place: int, advice: str = "") -> None:
        """Raise for the first row in which a column contradicts the symbol."""
        self.refuse(bad, f"contradicts the symbol {{}}{advice}", place)

    def complete(self, rows: pd.DataFrame) -> None:
        """Give `rows` the symbols' strikes and multipliers; mark strikes that may be `rescaled`."""
        strike, where = self.table.strike, self.columns.where
        strike = strike.mask(np.isclose(strike / 1000, rows.strike), rows.strike)
        self.contradicted((rows.strike - strike).abs() > 0.00501, where["strike"])
        self.contradicted((rows.multiplier - self._lots).abs() > 0, where["multiplier"])
        rows["rescaled"] = rows.strike.isna()
        rows["strike"] = strike.fillna(rows.strike)
        rows["multiplier"] = rows.multiplier.fillna(self._lots)

    def maturities(self, rows: pd.DataFrame, order: str | None) -> pd.Series:
        """Return the years to each expiry, once the columns of times are seen to agree."""
        columns, today = self.columns, self.columns.remarks.today
        if today is None or not self.listed.any():
            return pd.Series(np.nan, rows.index)
        expiry = self.table.expiry[self.listed]
        days = expiry.map({day: (day - today).days for day in set(expiry)}).reindex(rows.index)
        advice = "remove the row, or give an earlier --today (in Python, today=)"
        self.refuse(days <= 0, f"{{}} has expired by {today}; {advice}")
        self.refuse(days > 36_500, "{} is over 100 years away")
        self.refuse(self.table.strike == 0, "{} needs a strike above zero")
        advice = f", as seen from {today} (--today)"
        # Some count the day of expiry, and some download the morning after.
        self.contradicted((rows.days - days).abs() > 1, columns.where["days"], advice)
        codes, cells = columns.distinct("maturity")
        pairs = pd.DataFrame({"code": codes[self.listed], "expiry": expiry}).drop_duplicates()
        for row, code, day in pairs.itertuples():
            if not agrees(cells[code], day, today, columns.sheet.day_zero, order):
                self.contradicted(rows.index == row, columns.where["maturity"], advice)
        return days / CALENDAR["d"]

    def underlyings(self) -> list[str]:
        """Return each row's underlying, under one spelling for a stock and its options."""
        columns, roots = self.columns, self.table.root.fillna("")
        keys = {letters(root) for root in set(roots)} - {""}

        def name(cell: Any) -> str:
            inside = _bracketed(text(cell))
            if is_nameless(cell) or find_symbol(cell):
                return ""
            return inside if letters(inside) in keys else text(cell)

        names = pd.Series(columns.each("underlying", name), dtype=object)
        if columns.headings[columns.where["underlying"]] in DESCRIPTIONS:
            names[self.listed] = ""  # It describes the option.
        codes, cells = columns.peek(self.source[self.listed].min())
        beside = np.array([name(cell) for cell in cells], object)[codes]
        names = names.where(self.listed | (names != ""), beside)
        pairs = pd.DataFrame({"name": names, "root": roots})[self.listed & (names != "")]
        for row, given, root in pairs.drop_duplicates().itertuples():
            # Weekly, afternoon and adjusted series add a character to the root.
            if not re.fullmatch(rf"{letters(given)}[wp\d]?", letters(root)):
                self.contradicted(names.index == row, columns.where["underlying"])
        spellings = {letters(given): given for given in names.unique()[::-1]}
        spelled = {root: spellings.get(letters(root), root) for root in set(roots)}
        names = names.where(names != "", roots.map(spelled))
        spots = columns.glance("spot", "strike").spot.groupby(names).first()
        for root in spots.index.difference(spellings.values()):
            if root.endswith(("W", "P")) and spots.get(base := root[:-1]) == spots[root]:
                names[names == root] = base
                columns.remarks.notes.append(
                    f"{root!r} has the spot of {base!r}, so it is taken for a series of options "
                    "on that underlying."
                )
        return list(names)
