"""A sheet's columns by their meaning, with a record of those that were read."""

import contextlib
import copy
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .cells import CURRENCIES, decimal_marks, distinct, is_empty, read_numbers, readings
from .names import TELLING, UNHONOURED, heading, letters
from .remarks import Remarks, some
from .sheets import Labelled, Sheet, Uncalculated, quoted, text

#: The columns that are rates per year, and how large one may be without its % sign.
RATES = dict.fromkeys(("volatility", "underlying_volatility", "iv"), 3.0)
RATES |= {"drift": np.nextafter(1, 0), "dividend_yield": 0.25}
#: Without the sign, these are likelier to be percentages than such steep rates.
STEEP = {"drift": 0.3, "dividend_yield": 0.15}


def cells_of(sheet: Sheet, column: int) -> list[Any]:
    """Return enough of a column's different cells to judge it by, without the empty ones."""
    cells = sheet.cells.iloc[:, column]
    with contextlib.suppress(TypeError):  # A DataFrame may hold lists.
        cells = cells.drop_duplicates()
    return [
        cell for cell in cells.head(1000) if isinstance(cell, Uncalculated) or not is_empty(cell)
    ]


class Columns:
    """The columns that `names` lists, each under the best of its names whose cells it `fits`.

    One that the sheet lacks is not `in` this, and reads as empty.
    """

    def __init__(
        self,
        sheet: Sheet,
        names: Mapping[str, Sequence[str]],
        remarks: Remarks,
        fits: Callable[[Sheet, str, int], bool] = lambda sheet, name, column: True,
    ):
        self.remarks, self.headings = remarks, [heading(cell) for cell in sheet.header]
        self.where: dict[str, int] = {}
        self.used: set[int] = set()
        self.units: dict[int, str] = {}  # From a row below the header.
        for name, aliases in names.items():
            places = [self.headings.index(alias) for alias in aliases if alias in self.headings]
            free = (i for i in places if i not in self.where.values() and fits(sheet, name, i))
            self.where[name] = next(free, len(self.headings) + len(self.where))
        cells = sheet.cells.set_axis(range(len(self.headings)), axis=1)
        self.sheet = replace(sheet, header=[*sheet.header, *names], cells=cells)

    def __contains__(self, name: str) -> bool:
        return self.where[name] < len(self.headings)

    def __len__(self) -> int:
        return len(self.sheet.cells)

    def require(self, *names: str, advice: str = "") -> None:
        """Refuse a sheet that lacks any of some columns."""
        if missing := ", ".join(name for name in names if name not in self):
            found = some(self.sheet.header[: len(self.headings)], 20)
            raise ValueError(
                f"{self.sheet.name} has no column {missing}; its header is {found}; if the column "
                f"is there under another heading, rename it{advice}"
            )

    def part(self, rows: NDArray[np.bool_]) -> "Columns":
        """Return some of the rows. What is learnt of a column holds for both."""
        part = copy.copy(self)
        part.sheet = replace(self.sheet, cells=self.sheet.cells[rows])
        return part

    def unexplained(self, unless: str = "(?!)") -> list[int]:
        """Return the places of the columns that have no meaning, `unless` the heading matches."""
        known = {*self.used, *self.where.values()}
        titles = enumerate(self.headings)
        return [i for i, title in titles if i not in known and not re.search(unless, title)]

    def title(self, name: str) -> str:
        """Return a column's heading as it was written."""
        return self.sheet.header[self.where[name]]

    def unit(self, name: str) -> str:
        """Return all that is said of a column's unit: its heading, and what stands below that."""
        return f"{self.title(name)} {self.units.get(self.where[name], '')}".lower()

    def distinct(self, name: str) -> tuple[NDArray[np.intp], list[Any]]:
        """Return which of a column's different cells each row has, and those cells."""
        if name not in self:
            return np.zeros(len(self), np.intp), [None]
        return distinct(self.sheet, self._use(name))

    def each(self, name: str, function: Callable[[Any], Any]) -> Any:
        """Return a function of each row's cell."""
        codes, cells = self.distinct(name)
        return np.array([function(cell) for cell in cells])[codes]

    def titled(self, headings: Collection[str]) -> list[int]:
        """Return the places of the columns with any of some headings."""
        return [i for i, title in enumerate(self.headings) if title in headings]

    def peek(self, column: int) -> tuple[NDArray[np.intp], list[Any]]:
        """Return what `distinct` does for a place, but neither refuse it nor count it as read."""
        if column >= len(self.headings):
            return np.zeros(len(self), np.intp), [None]
        try:
            codes, cells = pd.factorize(self.sheet.cells[column], use_na_sentinel=False)
        except TypeError:  # A DataFrame may hold lists.
            codes, cells = pd.factorize(self.sheet.cells[column].map(str))
        return codes, cells.tolist()

    def holds(self, column: int, test: Callable[[Any], Any]) -> NDArray[np.bool_]:
        """Tell which rows' cells pass a test, at a `peek`."""
        codes, cells = self.peek(column)
        return np.array([bool(test(cell)) for cell in cells], bool)[codes]

    def glance(self, *names: Any) -> pd.DataFrame:
        """Return the numbers under some names or places at a `peek`, with NaN for any in doubt."""
        cells = {name: self.peek(self.where.get(name, name)) for name in names}
        read = {name: list(map(readings, values)) for name, (_, values) in cells.items()}
        marks = decimal_marks(self.sheet, (pair for pairs in read.values() for pair in pairs))
        table = pd.DataFrame()
        for name, pairs in read.items():
            point, comma = np.array(pairs, float).reshape(-1, 2)[cells[name][0]].T
            settled = (comma if 1 in marks else point) if len(marks) == 1 else np.nan
            table[name] = np.where(np.abs(point - comma) > 0, settled, np.fmax(point, comma))
        return table

    def rewrite(self, name: str, cells: Any) -> None:
        """Put other cells in a column's place."""
        table = self.sheet.cells.copy(deep=False)
        table[self.where[name]] = pd.Series(cells, table.index, object)
        self.sheet = replace(self.sheet, cells=table)

    def numbers(self, names: Collection[str], wordy: Collection[str] = ()) -> pd.DataFrame:
        """Read columns of numbers. In a `wordy` one, any other cell gives NaN."""
        where = {name: self._use(name) for name in names if name in self}
        rates, lenient = ({self.where[n] for n in group if n in where} for group in (RATES, wordy))
        read = read_numbers(self.sheet, where.values(), rates, lenient)
        table = pd.DataFrame({name: read[i] for name, i in where.items()}, range(len(self)))
        self._check_rates(table)
        for name in table:
            self.refuse(table[name].abs() > 1e30, name, "{} is too large")
        prices = [self.distinct(name)[1] for name in ("spot", "strike", "price") if name in where]
        written = "".join(cell for cells in prices for cell in cells if isinstance(cell, str))
        if len(signs := [sign for sign in CURRENCIES if sign in written]) > 1:
            found = f"{self.sheet.name} has prices in {some(signs)}"
            self.remarks.warnings.append(f"{found}; assumed that all prices are in one currency")
        return table.reindex(columns=list(names))

    def refuse(self, bad: Any, name: str, problem: str) -> None:
        """Raise for the first bad row, if any; its cell takes the place of {} in `problem`."""
        if bad.any():
            raise ValueError(self._about(bad, name, problem))

    def warn(self, bad: Any, name: str | int, problem: str) -> None:
        """Warn of what `refuse` would raise for, by name or place, and count the other rows."""
        if more := int(bad.sum()):
            others = f" (and {more - 1:,} more like it)" * (more > 1)
            self.remarks.warnings.append(self._about(bad, name, problem) + others)

    def account(self) -> list[str]:
        """Say how the columns were read, warn of unused ones that matter, and return all those."""
        renamed = [
            f"{quoted(self.title(name))} as {name}"
            for name, i in self.where.items()
            if i in self.used and name in self and self.headings[i] != letters(name)
        ]
        if renamed:
            self.remarks.notes.append(f"{self.sheet.name}: read {', '.join(renamed)}.")
        unused = []
        for i in sorted(set(range(len(self.headings))) - self.used):
            cells = [cell for cell in cells_of(self.sheet, i) if text(cell)]
            if cells or self.sheet.header[i]:
                unused.append(self.sheet.header[i] or f"column {i + 1}")
                self._warn_if_it_matters(unused[-1], cells)
        if unused:
            self.remarks.notes.append(
                f"{self.sheet.name}: did not use {some(unused, len(unused))}."
            )
        return unused

    def _use(self, name: str) -> int:
        column = self.where[name]
        if self.headings.count(self.headings[column]) > 1:
            raise ValueError(f"{self.sheet.name} has two columns called {self.headings[column]!r}")
        self.used.add(column)
        return column

    def _about(self, bad: Any, name: Any, problem: str) -> str:
        row, column = int(np.argmax(bad)), self.where.get(name, name)
        if column >= len(self.headings):
            return self.sheet.about(row, column, f"{problem}; the file has no such column")
        cell = self.sheet.cells.iat[row, column]
        return self.sheet.about(row, column, problem.replace("{}", quoted(cell), 1))

    def _check_rates(self, table: pd.DataFrame) -> None:
        """Refuse 20 for 20%, unless the heading has the % sign."""
        names = [name for name in RATES if name in table]
        bare = {name: self.each(name, lambda cell: "%" not in text(cell)) for name in names}
        headed = [name for name in names if "%" in self.unit(name)]
        # "Volatility (%)" also stands over 0.2. A yield alone is too small to show which it is.
        large = any((bare[name] & (table[name].abs() > RATES[name])).any() for name in headed)
        for name in names:
            # A format that only appends the sign shows 0.2 as 0.2%.
            shown = self.each(name, lambda cell: isinstance(cell, Labelled) and cell.label == "%")
            most = np.where(shown, 0, RATES[name])
            if name in headed and (large or headed == ["dividend_yield"]):
                table.loc[bare[name], name] /= 100
            elif (bad := bare[name] & (table[name].abs() > most)).any():
                value = table[name][bad].iloc[0]
                problem = f"{{}} is {100 * value:g}% a year (meant as {value:g}%?); add the % sign"
                self.refuse(bad, name, problem)
            elif (bad := bare[name] & (table[name].abs() > STEEP.get(name, np.inf))).any():
                value = table[name][bad].iloc[0]
                problem = f"{{}} is read as {100 * value:g}% a year (meant as {value:g}%?)"
                self.warn(bad, name, f"{problem}; add the % sign")
            self.refuse(table[name].abs() > 10, name, "{} is past the limit of 1000%")
            if name not in ("drift", "dividend_yield"):
                self.refuse(table[name] < 0, name, "{} cannot be negative")

    def _warn_if_it_matters(self, title: str, cells: list[Any]) -> None:
        words = {letters(cell): cell for cell in cells}
        doubts = [
            ([cell for word, cell in words.items() if re.fullmatch(pattern, word)], assumed)
            for pattern, assumed in TELLING.items()
        ]
        for pattern, harmless, assumed in UNHONOURED:
            if re.search(pattern, heading(title)):
                if harmless is None:
                    odd = cells if len({letters(cell) or cell for cell in cells}) > 1 else []
                else:
                    odd = [c for word, c in words.items() if not re.fullmatch(harmless, word)]
                doubts.insert(0, (odd, assumed))
        for odd, assumed in [doubt for doubt in doubts if doubt[0]][:1]:
            found = f"column {quoted(title)} holds {some(odd, 3)}, which cannot be honoured"
            self.remarks.warnings.append(f"{self.sheet.name}: {found}; assumed that {assumed}")
