"""Each underlying's spot, volatility, drift and dividend yield, and each option's volatility.

A market file comes first, then the book, and then a default, of which the user is told.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .columns import Columns
from .files import read_sheet
from .implied import LEAST, implied_volatilities
from .names import BOOK, MARKET, heading, letters, name_key
from .remarks import Remarks, some
from .sheets import Header, Source, quoted, text

MAX_UNDERLYINGS = 2000
#: A strike is far from its spot if either is more than this many times the other.
FAR = 5
FIELDS = ["spot", "volatility", "drift", "dividend_yield"]


def read_underlyings(
    columns: Columns, rows: pd.DataFrame, market: Source | None, rate: float
) -> pd.DataFrame:
    """Return the underlyings' `name` and `FIELDS`, and complete those columns of `rows`."""
    names, rows["underlying"] = _identify(columns)
    assets = _Underlyings(columns, rows, _read_market(market, names, columns.remarks), names)
    stock = rows.family == "stock"
    columns.refuse(rows.spot < 1e-30, "spot", "{} must be above zero")
    for field in ("spot", "drift", "dividend_yield"):
        assets.settle(field, assets.stated(field))
    priced = stock & assets.by_row("spot").isna()
    columns.refuse(priced & (rows.price < 1e-30), "price", "{} must be above zero")
    assets.default("spot", assets.stated("price", priced), "the price on its stock's row")
    assets.default("dividend_yield", 0.0)
    assets.default("drift", rate - assets.table.dividend_yield, "the rate less the dividend yield")
    for field in ("spot", "drift", "dividend_yield"):
        rows[field] = assets.required(field)
    # A short symbol may keep the thousandths of a standard one, and drop only its zeros.
    rows["rescaled"] &= (rows.strike / 1000 / rows.spot).between(1 / FAR, FAR)
    if rows.rescaled.any():
        rows.loc[rows.rescaled, "strike"] /= 1000
        columns.remarks.notes.append(
            "A symbol's strike that is about 1,000 times the spot is read as thousandths."
        )
    rows["volatility"] = _volatilities(assets, columns, rows, rate)

    # A stray full stop would otherwise split an underlying, and undo its hedges.
    plain = assets.table.assign(name=assets.table.name.map(letters))
    problem = "{} differs from an earlier underlying only in punctuation; spell them alike"
    columns.refuse(plain.duplicated().to_numpy()[rows.underlying], "underlying", problem)
    return assets.table


class _Underlyings:
    """A market's `table`, whose gaps are filled from the book's rows and then from defaults."""

    def __init__(self, columns: Columns, rows: pd.DataFrame, table: pd.DataFrame, names: list[str]):
        self.columns, self.rows, self.names = columns, rows, names
        self.table = table.assign(name=names)

    def stated(self, column: str, where: Any = True) -> pd.Series:
        """Return what some rows say of each underlying."""
        values = self.rows[column][self.rows[column].notna() & where]
        return _agreed(self.columns, column, values, self.rows, self.names)

    def settle(self, field: str, in_book: pd.Series) -> None:
        """Take from the book what the market does not give."""
        self.default(field, in_book)
        if (differ := in_book.notna() & ~_same(self.table[field], in_book)).any():
            whose = f"the {field} of {some(self.table.name[differ])}"
            problem = f"the book and the market differ on {whose}; used the market's"
            self.columns.remarks.warnings.append(problem)

    def default(self, field: str, values: Any, source: str = "") -> None:
        """Fill gaps, and tell the user of their `source`."""
        lacking = self.table[field].isna()
        self.table[field] = self.table[field].fillna(values)
        if source and len(taken := self.table[lacking & self.table[field].notna()]):
            figures = ", ".join(f"{value:.6g}" for value in taken[field][:5])
            note = f"By default, the {field} of {some(taken.name)} is {source}: {figures}."
            self.columns.remarks.notes.append(note)

    def by_row(self, field: str) -> pd.Series:
        """Return the value for each row's underlying."""
        return pd.Series(self.table[field].to_numpy()[self.rows.underlying])

    def required(self, field: str) -> pd.Series:
        """Return `by_row`, which must have no gaps."""
        values = self.by_row(field)
        name = quoted(self.names[self.rows.underlying[values.isna().argmax()]])
        advice = (
            f"give the {field} of {name} in the book, or in a file as --market (in Python, market=)"
        )
        self.columns.refuse(values.isna(), field, f"needs a number; {advice}")
        return values


def _volatilities(
    assets: _Underlyings, columns: Columns, rows: pd.DataFrame, rate: float
) -> pd.Series:
    """Settle the underlyings' volatilities, and return the rows'.

    The column `volatility` holds an option's own, unless its row has an `iv` too.
    """
    stock, notes = rows.family == "stock", columns.remarks.notes
    own = rows.iv.fillna(rows.volatility).where(~stock)
    for column in ("iv", "volatility"):
        low = (own < LEAST) & (own == rows[column])
        columns.refuse(low, column, "an option needs 0.01% or more, not {}")
    priced = ~stock & own.isna() & rows.price.notna()
    if (invertible := priced & rows.barrier.isna()).any():
        own = own.fillna(implied_volatilities(columns, rows[invertible], rate))
        notes.append("An option without a volatility has the one that its price implies.")

    # Exports put 0 on a stock's row for want of an implied volatility.
    optioned = rows.underlying.isin(rows.underlying[~stock])
    general = (stock | rows.iv.notna()) & ~(optioned & (rows.volatility == 0))
    in_book = assets.stated("underlying_volatility").fillna(assets.stated("volatility", general))
    assets.settle("volatility", in_book)
    listed = rows.volatility[~stock].fillna(0).groupby(rows.underlying[~stock])
    unanimous = _same(listed.min(), listed.max()) & (listed.min() > 0)
    assets.default("volatility", listed.first()[unanimous])
    distance = np.log(rows.strike / rows.spot).abs()
    options = rows[["underlying", "maturity"]].assign(own=own, distance=distance)
    nearest = options.sort_values(["distance", "maturity"]).groupby("underlying").own.first()
    assets.default("volatility", nearest, "that of its option nearest the money")
    unknown = stock & (rows.iv > 0) & assets.by_row("volatility").isna()
    assets.default("volatility", assets.stated("iv", unknown), "the iv on its stock's row")
    moving = assets.required("volatility")

    rows["borrowed"] = borrowed = ~stock & own.isna()
    if borrowed.any():
        problem = "an option needs 0.01% or more, and its underlying has less"
        columns.refuse(borrowed & (moving < LEAST), "volatility", problem)
        problem = "a barrier option's price {} can fit two volatilities; used its underlying's"
        columns.warn(borrowed & priced & ~invertible, "price", problem)
        if own.notna().any() or "iv" in columns or invertible.any():
            problem = "the option has no volatility or price; used its underlying's volatility"
            columns.warn(borrowed & ~priced, "iv" if "iv" in columns else "volatility", problem)
        else:
            notes.append("Each option is valued at its underlying's volatility.")
    if (apart := own.notna() & ~_same(own, moving)).any():
        notes.append("Each option is valued at its own volatility, held fixed to the horizon.")
    return own.where(apart, moving)


def _same(first: pd.Series, second: pd.Series) -> Any:
    return np.isclose(first, second, rtol=1e-12, atol=0)


def _agreed(
    columns: Columns, column: str, values: pd.Series, rows: pd.DataFrame, names: list[str]
) -> pd.Series:
    """Return each underlying's one value among some rows' `values`, or NaN if it has none."""
    groups = values.groupby(rows.underlying[values.index])
    if len(clashes := values.index[~_same(values, groups.transform("first"))]):
        underlying = rows.underlying[clashes[0]]
        first = groups.get_group(underlying).index[0]
        other = f"row {columns.sheet.cells.index[first]} gives {values[first]:.12g}"
        problem = f"{{}} is a second {column} for {quoted(names[underlying])}; {other}"
        columns.refuse(rows.index == clashes[0], column, problem)
    return groups.first().reindex(range(len(names)))


def _identify(columns: Columns) -> tuple[list[str], Any]:
    """Return the names of the underlyings, and the number of each row's."""
    codes, cells = columns.distinct("underlying")
    underlying = pd.factorize(pd.Series([name_key(cell) for cell in cells]))[0][codes]
    first = np.unique(underlying, return_index=True)[1]
    if len(first) > MAX_UNDERLYINGS:
        limit = f"the limit of {MAX_UNDERLYINGS:,} underlyings"
        raise ValueError(f"{columns.sheet.name} has more than {limit}")
    names = pd.Series([text(cells[i]) for i in codes[first]])
    if heading(columns.title("underlying")) != "underlying":
        contract = names.str.contains(r"[\d ][CP]\d|\d ?(?:[CP]E?|CALL|PUT)$", case=False)
        problem = "{} looks like an option's symbol, but moves as an underlying of its own"
        advice = "if so, add a column 'underlying'"
        columns.warn(contract.to_numpy(bool)[underlying], "underlying", f"{problem}; {advice}")
    return names.tolist(), underlying


def _score(row: Sequence[Any]) -> int:
    """Count a market's columns, and more so in a table that is not a book."""
    headings = set(map(heading, row))
    count = sum(not headings.isdisjoint(aliases) for aliases in MARKET.values())
    return count * (10 if count > 1 and headings.isdisjoint(BOOK["quantity"]) else 1)


def _read_market(source: Source | None, names: list[str], remarks: Remarks) -> pd.DataFrame:
    """Return the `FIELDS` for each of `names`, with NaN for what the source does not give."""
    if source is None:
        return pd.DataFrame(np.nan, range(len(names)), FIELDS)
    if isinstance(source, pd.DataFrame) and not isinstance(source.index, pd.RangeIndex):
        source = source.reset_index(names=source.index.name or "", allow_duplicates=True)
    header = Header(f"the columns underlying, {', '.join(FIELDS)}", _score, enough=20)
    sheet = read_sheet(source, "market", header)
    remarks.name_sheet(sheet, "market")
    if sheet.header[:1] == [""] and set(map(heading, sheet.header)).isdisjoint(
        MARKET["underlying"]
    ):
        sheet = replace(
            sheet, header=["underlying", *sheet.header[1:]]
        )  # As pandas saves an index.
    columns = Columns(sheet, MARKET, remarks)
    columns.require("underlying")
    numbers = {name_key(name): i for i, name in enumerate(names)}
    underlying = columns.each("underlying", lambda cell: numbers.get(name_key(cell), -1))
    if absent := [names[i] for i in np.setdiff1d(range(len(names)), underlying)]:
        if len(absent) == len(names):
            raise ValueError(f"{sheet.name} has no row for any of the underlyings {some(names)}")
        remarks.warnings.append(f"{sheet.name} has no row for {some(absent)}; used the book alone")
    columns = columns.part(underlying >= 0)
    rows = columns.numbers(FIELDS).assign(underlying=underlying[underlying >= 0])
    columns.refuse(rows.spot < 1e-30, "spot", "{} must be above zero")
    columns.account()
    return pd.DataFrame({f: _agreed(columns, f, rows[f].dropna(), rows, names) for f in FIELDS})
