"""Write random books in random layouts, read them back, and count how each one fares.

Every file holds all that its book needs, but perhaps under headings, or in words, that the reader
does not know. It must come back as the same book, or be refused or warned about.

Usage: python benchmarks/layouts.py [FIRST_SEED [FILES]]   (exits with 1 if any differs in silence)

The reader was tuned on seeds below 2,000,000. Quote the shares from others, such as the default.
"""

import collections
import csv
import io
import math
import sys
import tempfile
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from random import Random
from statistics import NormalDist

import numpy as np
import pandas as pd

from mlmc_core.books.reading.independence import doubt_independence
from mlmc_core.books.reading.positions import read_positions
from mlmc_core.books.reading.remarks import Remarks

TODAY, RATE = date(2026, 12, 18), 0.03
SAME, DOUBTED, WARNED, REFUSED, SILENT = OUTCOMES = (
    "the same book",
    "the same book, with a warning",
    "another book, with a warning",
    "refused",
    "another book, in silence",
)

#: Headings that the reader knows, and then some that it does not.
HEADINGS = {
    "name": ("Symbol, Ticker, Underlying", "Basiswert"),
    "symbol": ("Option Symbol, Description, Contract", "Option Code, Series, Ref"),
    "type": ("Type, Put/Call, Option Type", "Kind"),
    "strike": ("Strike, Strike Price", "Level"),
    "expiry": ("Expiry, Exp, Expiration Date", "Ends"),
    "quantity": ("Qty, Quantity, Position", "Held"),
    "side": ("Side, Buy/Sell, Action", "Transaction, Trans Code, Sens, Exposure, Way"),
    "lot": ("Multiplier, Contract Size", "Factor, Deliverable, Per Lot"),
    "iv": ("IV, Implied Vol", "Vola, Quoted"),
    "price": ("Mark, Last Price, Price", "Kurs, Quote, Settle Px"),
    "value": ("Market Value, Current Value", "Mark Value, Kurswert, Worth, MV, Amount"),
    "spot": ("Underlying Price, Spot", "Und Px"),
    "bid": ("Bid", "Geld"),
    "cost": ("Cost Basis", "Einstand"),
    "gain": ("Gain/Loss", "Erfolg"),
    "delta": ("Delta", "Sensitivity"),
    "account": ("Account", "Depot"),
    "opened": ("Trade Date", "Since"),
}
#: Columns that are no part of the book.
EXTRAS = ["bid", "cost", "gain", "delta", "account", "opened"]
SIDES = [
    ("Buy", "Sell"),
    ("Long", "Short"),
    ("B", "S"),
    ("BOT", "SLD"),
    ("BTO", "STO"),
    ("1", "-1"),
    ("", "Short"),
    ("Buy to close", "Sell to close"),
    ("Holder", "Writer"),
    ("Kauf", "Verkauf"),
    ("+", "W"),
]
#: A file's dates are day first or month first, as these pairs are.
DATES = [
    ("%Y-%m-%d",) * 2,
    ("%d %b %y",) * 2,
    ("%Y%m%d",) * 2,
    ("%d/%m/%Y", "%m/%d/%Y"),
    ("%d.%m.%y", "%m/%d/%y"),
]
SYMBOLS = [
    "{root:6}{day:%y%m%d}{right}{mills:08}",
    "{root}{day:%y%m%d}{right}{mills:08}",
    "{root}{day:%y%m%d}{right}{mills}",
    "-{root}{day:%y%m%d}{right}{strike:g}",
    "{root} {slashed} {strike:.2f} {right}",
    "{root} {day:%b %Y} {strike:g} ({root:6}{day:%y%m%d}{right}{mills:08})",
    "{root} {day:%b%Y} {strike:g} {right} [{root:6}{day:%y%m%d}{right}{mills:08} {lot}]",
    "{root} {day:%d%b%y} {strike:g} {right}",  # The reader does not know this one.
]


@dataclass(frozen=True)
class Position:
    """A stock has no `right`. `units` is negative if it is sold, and `root` is in its symbol."""

    name: str
    spot: float
    units: int
    lot: int = 1
    right: str = ""
    root: str = ""
    strike: float = math.nan
    days: float = math.nan
    volatility: float = math.nan

    @property
    def price(self) -> float:
        if not self.right:
            return self.spot
        sign, years, cdf = 1 if self.right == "C" else -1, self.days / 365, NormalDist().cdf
        spread, strike = self.volatility * years**0.5, self.strike * math.exp(-RATE * years)
        d = math.log(self.spot / strike) / spread + spread / 2
        return sign * (self.spot * cdf(sign * d) - strike * cdf(sign * (d - spread)))


def draw_book(random: Random) -> list[Position]:
    """Return one to three underlyings, each with one to three options and perhaps its stock."""
    book, sold = [], random.choice([0.5, 0.5, 0.5, 0, 1])
    usual = random.choice([100, 100, 100, 100, 1, 1, 10, 1000, 50])

    def size(most: int) -> int:
        return random.randint(1, most) * (-1 if random.random() < sold else 1)

    for name in random.sample(["KLMN", "QRS", "WXYZ", "TU", "NDX"], random.randint(1, 3)):
        spot = round(8 * 400 ** random.random(), random.choice([2, 2, 0]))
        lot, step = usual if random.random() < 0.9 else 100, 0.5 if spot < 100 else 5
        if random.random() < 0.5:
            book.append(Position(name, spot, 50 * size(10)))
        for _ in range(random.randint(1, 3)):
            days, volatility = random.randint(20, 500), random.randint(15, 60) / 100
            away = random.uniform(-1, 1) * volatility * math.sqrt(days / 365)
            strike = step * round(spot * math.exp(away) / step)
            root = name + (random.choice("WP") if random.random() < 0.03 else "")
            units, right = lot * size(random.choice([2, 20])), random.choice("CP")
            book.append(Position(name, spot, units, lot, right, root, strike, days, volatility))
    return book


def choose_columns(random: Random, book: list[Position], form: str) -> list[str]:
    """Return enough columns to hold the book, and some more."""
    terms = ["type", "strike", "expiry"]
    columns = ["name", "quantity", *random.choice([[], [], ["symbol"], terms, ["symbol", *terms]])]
    columns += random.choice([["iv"], ["price"], ["price"], ["iv", "price"]])
    columns += [name for name in ("side", "value", "spot") if random.random() < 0.5]
    columns += [name for name in ("lot", *EXTRAS) if random.random() < 0.2]
    symbolic = "symbol" in columns or "strike" not in columns
    # Without a word on the lots, a contract with a symbol is on 100 units, and any other on one.
    plain = {each.lot for each in book if each.right} == {100 if symbolic else 1}
    if not plain and not (symbolic and "{lot}" in form) and not {"lot", "value"} & set(columns):
        columns.append(random.choice(["lot", "value"]))
    return random.sample(columns, len(columns))


def write(random: Random, book: list[Position]) -> str:
    """Return the text of a file that holds the book."""
    form, sides, order = random.choice(SYMBOLS), random.choice(SIDES), random.randint(0, 1)
    dates, comma = random.choice(DATES)[order], random.random() < 0.2
    columns, brackets = choose_columns(random, book, form), random.random() < 0.3
    signed_values = "side" not in columns or random.random() < 0.7
    rights = random.choice([{"C": "Call", "P": "Put"}, {"C": "C", "P": "P"}])

    def number(value: float, form: str = ",.2f") -> str:
        written = f"{abs(value):{form}}"
        written = written.translate(str.maketrans(".,", ",.")) if comma else written
        return written if value >= 0 else f"({written})" if brackets else f"-{written}"

    def cells(each: Position) -> dict[str, str]:
        price, contracts = round(each.price, 2), each.units // each.lot
        value, cost = each.units * price, each.units * price * random.uniform(0.5, 1.5)
        row = {
            "name": each.name,
            "type": "Stock",
            "quantity": number(abs(contracts) if "side" in columns else contracts, "d"),
            "side": sides[contracts < 0],
            "lot": str(each.lot),
            "price": number(price),
            "value": number(value if signed_values else abs(value)),
            "spot": number(each.spot),
            "bid": number(price * random.uniform(0.95, 1)),
            "cost": number(cost),
            "gain": number(value - cost),
            "delta": number(random.uniform(-1, 1)),
            "account": random.choice(["Joint", "Pension"]),
            "opened": f"{TODAY - timedelta(random.randint(1, 300)):{dates}}",
        }
        if each.right:
            day, mills = TODAY + timedelta(each.days), round(1000 * each.strike)
            symbol = form.format(
                day=day, mills=mills, slashed=f"{day:{DATES[3][order]}}", **vars(each)
            )
            row |= {"symbol": symbol, "type": rights[each.right], "expiry": f"{day:{dates}}"}
            row |= {"strike": number(each.strike, "g"), "iv": f"{each.volatility:.0%}"}
            row["name"] = each.name if {"symbol", "strike"} & set(columns) else symbol
        return row

    def heading(column: str) -> str:
        # Without these the reader refuses or warns at once, which would hide its other faults.
        chance = 0.05 if column in "name quantity type strike expiry iv price".split() else 0.5
        return random.choice(HEADINGS[column][random.random() < chance].split(", "))

    rows = [{column: heading(column) for column in columns}, *map(cells, book)]
    if "value" in columns and random.random() < 0.4:
        total = sum(each.units * round(each.price, 2) for each in book)
        rows.append({"name": "Total", "value": number(total)})
    file = io.StringIO()
    file.write(f"Positions as of {TODAY:{dates}}\n\n" * (random.random() < 0.3))
    delimiter = ";" if comma else ","
    csv.DictWriter(file, columns, extrasaction="ignore", delimiter=delimiter).writerows(rows)
    return file.getvalue()


def outcome(random: Random, path: Path) -> str:
    """Draw a book, write it at `path`, and return which of the `OUTCOMES` reading it has."""
    book = draw_book(random)
    path.write_text(write(random, book), "utf-8", newline="")
    spots = {name: each.spot for each in book for name in (each.name, each.root) if name}
    market = pd.DataFrame({"underlying": list(spots), "spot": spots.values(), "volatility": 0.3})
    remarks = Remarks()
    try:
        assets, rows = read_positions(path, market, RATE, TODAY, None, remarks)
    except ValueError:
        return REFUSED
    doubt_independence(None, assets, rows, remarks)
    drawn = [
        (each.units, "P C".index(each.right or " ") - 1, each.strike, each.days, each.price)
        for each in book
    ]
    read = [rows.quantity, rows.sign, rows.strike, 365 * rows.maturity, rows.worth]
    # An underlying may go by a weekly root's name, and prices are written to the cent.
    grouped = list(rows.underlying) == list(pd.Series(each.name for each in book).factorize()[0])
    if grouped and np.allclose(np.transpose(read), drawn, 0, 0.0051, equal_nan=True):
        return DOUBTED if remarks.warnings else SAME
    return WARNED if remarks.warnings else SILENT


def main(first: int = 2_000_000, files: int = 2000) -> int:
    counts = collections.Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "book.csv")
        for seed in range(first, first + files):
            counts[found := outcome(Random(seed), path)] += 1
            if found == SILENT:
                print(f"Seed {seed} gives {SILENT}:\n{path.read_text('utf-8')}")
    for name in OUTCOMES:
        print(f"{counts[name]:6,} {counts[name] / files:7.2%}  {name}")
    return int(counts[SILENT] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
