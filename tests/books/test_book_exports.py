"""Account exports as they are downloaded: symbols, lots, and rows that are not positions."""

import csv
import io
import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlmc_core as mlmc
from mlmc_core.books.reading.positions import TERMS as CONTRACT
from mlmc_core.books.reading.positions import read_positions
from mlmc_core.books.reading.remarks import Remarks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TODAY = date(2026, 12, 18)
MARKET = pd.DataFrame({"underlying": ["WXYZ"], "spot": 100, "volatility": 0.25, "drift": 0.05})
SETTING = {"horizon": 10 / 252, "rate": 0.03, "today": TODAY, "market": MARKET}

#: Each holds 200 shares, 5 sold puts and 3 sold calls.
TERMS = """\
Ticker,Type,Qty,Expiry,Strike,Mark,Mkt Value
WXYZ,stock,200,,,100,20000
WXYZ,put,-5,2027-03-19,95,2.85,-1425
WXYZ,call,-3,2027-06-18,110,3.90,-1170
"""
SYMBOLS = """\
Symbol,Type,Qty,Mark
WXYZ,Equity,200,100.00
WXYZ  270319P00095000,Equity Option,-5,2.85
WXYZ270618C00110000,Equity Option,-3,3.90
"""
STATEMENT = """\
Positions of account 1

Symbol,Description,Quantity,Price,Market Value,Type,
,,shares,USD,USD,,
WXYZ,WXYZ INC,200,$100.00,"$20,000.00",Cash,,
Sweep,--,--,--,$50.00,Cash and Money Market,
Account 2
Symbol,Description,Quantity,Price,Market Value,Type,
 -WXYZ270319P95,WXYZ MAR 19 2027 $95 PUT,-5,$2.85,"($1,425.00)",Margin,,
WXYZ 06/18/2027 110.00 C,N/A,-3,$3.90,"-$1,170.00",Margin,,
Pending Activity,,,,$12.00
--,--,--,--,--,--
Account Total,--,192,--,"$17,467.00",--

Prices may be late, wrong, or missing, and, like options, futures, and bonds, come, as ever, as is.
"""
BRACKETS = """\
Description;Position;Last;Value (USD)
Wxyz Inc (WXYZ);200;100,00;20.000,00
Wxyz Mar 95 Put [WXYZ  270319P00095000];-5;2,85;-1.425,00
Wxyz Jun 110 Call (WXYZ270618C00110000);-3;3,90;-1.170,00
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def saved(content):
        path.write_text(content, "utf-8")
        return path

    path = tmp_path_factory.mktemp("exports") / "export.csv"
    return saved


@pytest.fixture(scope="module")
def read(saved):
    def read(content, market=MARKET, order=None):
        """Return the positions, with their underlyings by name, and the remarks."""
        remarks = Remarks()
        assets, rows = read_positions(saved(content), market, 0.03, TODAY, order, remarks)
        rows = rows.assign(underlying=assets.name[rows.underlying].to_numpy())
        return rows[[*CONTRACT, "quantity"]], remarks

    return read


def column(content, title, *cells):
    lines = content.splitlines()
    return "".join(f"{a},{b}\n" for a, b in zip(lines, (title, *cells), strict=True))


def test_the_risk_of_an_export(saved):
    # The references are from closed forms in 4 million scenarios, and good to 0.3%.
    risk = mlmc.book_risk(saved(STATEMENT), eta=0.01, seed=1, workers=1, **SETTING)
    assert (risk.book.size, risk.book.value) == (3, pytest.approx(17_405))
    for result, exact in ((risk.value_at_risk, 3707), (risk.expected_shortfall, 4474)):
        assert result.value == pytest.approx(exact, abs=4 * np.hypot(result.rmse, 0.003 * exact))
    skipped = {each["row"]: each["reason"] for each in risk.book.skipped_rows}
    assert skipped == {
        4: "a row of units",
        6: "cash",
        7: "a title",
        8: "a repeated header",
        11: "pending activity",
        13: "a total",
        15: "a remark",
    }
    for said in (*(f"skipped row {row}, {why}" for row, why in skipped.items()), "American"):
        assert said in repr(risk)


LAYOUTS = {
    "symbols": SYMBOLS,
    "statement": STATEMENT,
    "brackets": BRACKETS,
    "no type": re.sub(",(Type|Equity( Option)?)", "", SYMBOLS),
    "account and type": column(SYMBOLS.replace("Type", "Asset type"), "Type", *["Margin"] * 3),
    "account and right": column(re.sub("stock|put|call", "Cash", TERMS), "P/C", "", "P", "C"),
    "underlying beside": column(SYMBOLS, "Underlying", "", "WXYZ", "wxyz"),
    "weekly root": column(SYMBOLS.replace("Z  ", "ZW "), "Underlying", *["WXYZ"] * 3),
    "strikes agree": column(SYMBOLS, "Strike", 0, "$95.00", "--"),
    "dates agree": column(SYMBOLS, "Expiry", "", "19/03/2027", "Jun 2027"),
    "tenors agree": column(SYMBOLS, "Expiry", "", "3M", 0.5),
    "days agree": column(SYMBOLS, "DTE", "", "91d", 183),
    "some multipliers": column(SYMBOLS, "Multiplier", "", 100, ""),
    "in units already": column(
        SYMBOLS.replace("-5", "-500").replace("-3", "-300"), "Contracts", "", 5, 3
    ),
    "every column summed": TERMS + "Total,,192,,205,106.75,17405\n",
    "short remarks": SYMBOLS + "Cash,,4000,\nNot insured\n*Quotes delayed 15 minutes\n",
    "ragged ends": TERMS.replace("-1425", "-1425,,,").replace("-1170", "-1170,--"),
    "side": column(TERMS.replace(",-5", ",5").replace(",-3", ",3"), "Position", *"LSS")
    + "Ticker,Type,Qty,Expiry,Strike,Mark,Mkt Value,Position\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_positions(read, layout):
    rows, remarks = read(LAYOUTS[layout])
    pd.testing.assert_frame_equal(rows, read(TERMS)[0], check_dtype=False)
    assert (list(rows.quantity), remarks.warnings) == ([200, -500, -300], [])


def valued(put, call, content=TERMS):
    return content.replace("-1425", str(put)).replace("-1170", str(call))


VALUED = column(SYMBOLS, "Value", 20000, -1425, -1170)


@pytest.mark.parametrize(
    ("content", "sizes", "warning"),
    [
        (valued(-1440, -1155), (100, 100), None),
        (valued(-1425, "N/A"), (100, 100), None),
        (valued(-14.25, -11.7), (1, 1), None),
        (valued(-142.5, -117, VALUED), (10, 10), None),
        (valued(-1425, -1000), (100, 100), "'-1000' is 85.47 times the quantity times the price"),
        (valued(-1425, -117), (1, 1), "the multiplier is taken to be 1; if it is not, give it"),
        (valued(-1425, -117, VALUED), (100, 100), "'-117' is 10 times"),
        (valued(-2137.5, -1755), (150, 150), "are on 150 units each, which is unusual"),
        (valued(-14.25, -11.7, VALUED), (1, 1), "are on 1 unit each, which is unusual"),
        (column(TERMS, "Multiplier", 1, 10, 10), (10, 10), "multiplier is taken to be 10"),
        (valued(-142.5, -117).replace("20000", "200000"), (1, 1), "'200000' is 10 times"),
        (column(column(SYMBOLS, "Root", *["WXYZ"] * 3), "K", "", 95, 110), (100, 100), "of 100"),
    ],
    ids=lambda each: "" if "\n" in str(each) else str(each),
)
def test_market_values_show_the_lots(read, content, sizes, warning):
    rows, remarks = read(content)
    assert list(rows.quantity) == [200, -5 * sizes[0], -3 * sizes[1]]
    assert [warning in said for said in remarks.warnings] == [True] * bool(warning)
    assert any("on one unit" in note for note in remarks.notes) == (1 in sizes)


def test_a_sale_that_only_the_value_shows(read):
    (warning,) = read(TERMS.replace(",-5,", ",5,"))[1].warnings
    assert "'-1425' is negative, but the quantity is not" in warning


def test_an_adjusted_option_is_doubted(read):
    (warning,) = read(column(SYMBOLS.replace("Z  ", "Z1 "), "Root", *["WXYZ"] * 3))[1].warnings
    assert "may be adjusted" in warning


def test_a_symbol_has_the_month_first_unless_told_otherwise(read):
    content = "Symbol,Qty\nWXYZ 04/03/2027 95 P,1\n"
    assert [read(content, order=o)[0].maturity[0] for o in (None, "dmy")] == [106 / 365, 76 / 365]


@pytest.mark.parametrize(("title", "unit", "years"), [("Tenor", "months", 0.25), ("T", "years", 3)])
def test_a_row_of_units_is_heeded(read, title, unit, years):
    rows, _ = read(f"Symbol,Type,Strike,{title},Qty,Div yield\n,,$,{unit},,%\nWXYZ,P,9,3,1,0.1\n")
    assert (rows.maturity[0], rows.dividend_yield[0]) == (years, 0.001)


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("Strike", ("", 96, 110)),
        ("Expiry", ("", "2027-03-18", "")),
        ("Expiry", ("", "Apr 2027", "")),
        ("Expiry", ("", "6M", "")),
        ("DTE", ("", 95, "")),
        ("Put/Call", ("", "Call", "Call")),
        ("Underlying", ("WXYZ", "WXY", "WXYZ")),
        ("Description", ("", "WXYZ MAR 95 CALL", "")),
        ("Description", ("", "Put (WXYZ270319P00096000)", "")),
    ],
)
def test_a_column_that_contradicts_the_symbol(read, title, cells):
    message = f"row 3, column '{title}': '{cells[1]}' contradicts the symbol 'WXYZ 270319P00095000'"
    with pytest.raises(ValueError, match=re.escape(message)):
        read(column(SYMBOLS, title, *cells))


HEAD = "Symbol,Description,Quantity,Price,Value,Type\nWXYZ270319P95,,-5,2.85,-1425,Margin\n"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        *(
            (f"WXYZ270319P95,,1,3,300,{kind}", f"'{kind}' contradicts the symbol 'WXYZ270319P95'")
            for kind in ("call", "stock", "asian put", "barrier put")
        ),
        ("WXYZ261218P95,,1,3,300,Cash", "'WXYZ261218P95' has expired by 2026-12-18"),
        ("WXYZ270231P95,,1,3,300,Cash", "the expiry in 'WXYZ270231P95' is not a date"),
        ("WXYZ270319P95,,--,3,300,Cash", "column 'Quantity': needs a number"),
        ("WXYZ270319P95,Total,-5,,-1425,", "could be a position or a total"),
        ("WXYZ,,5,100,500,Short", "'Short' needs a negative quantity"),
        ("912800AB1,,1000,98,980,Bond", "unknown type 'Bond' for '912800AB1'"),
        ("912800AB1,,1000,98,980,Cash", "'912800AB1' is neither an option's symbol nor"),
        ("/ESH7,,1,6000,,Margin", "'/ESH7' is neither"),
        ("ES,Index future Mar 27,1,6000,,", "'Index future Mar 27' does not suit a stock"),
        ("WXYZ,Mar 95 put,1,3,,Margin", "'Mar 95 put' does not suit a stock"),
        ("WXYZ,5% 2030,1000,98,980,Cash", "'WXYZ' has a value far from its quantity times its"),
        ("--,Treasury note,--,--,980,Cash", "'Treasury note, 980, Cash' has no quantity"),
        ("--,Private holding,--,--,980,Cash", "has no quantity"),
        ("WXYZ,Total market fund,--,--,980,Cash", "has no quantity"),
        ("WXYZ,Common stock of the firm that is named in this row.", "has no quantity"),
        ("WXYZ put -5 2027-03-19 95 2.85", "has no quantity"),
        (",,thousands,,,", "row 3"),
        ("Symbol,Description,Price,Quantity,Value,Type\nWXYZ,,100,3,300,", "3 is another header"),
        ("Total,,7,2.85,,", "'Total' is neither"),
        ("Futures\n" + HEAD, "'Futures' has no quantity"),
        ("WXYZ,,,,,\n19 MAR 27 95 PUT,,-5,2.85,,", "nested under group rows, which cannot be read"),
        (",Mar 95,-5,2.85,,Stock", "nested under group rows, which cannot be read"),
        ("Symbol,Description,Quantity,Price,Value,Type,Strike", "row 2 .*above the header"),
    ],
)
def test_what_might_be_a_position_is_refused_and_not_skipped(read, row, message):
    with pytest.raises(ValueError, match=message):
        read(f"{HEAD}{row}\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Symbol,Qty,Art,Basispreis\nWXYZ,5,P,95", "'P' does not suit a stock"),
        ("Symbol,Qty,Strike\nWXYZ,5,95", "'95' does not suit a stock"),
        ("Symbol,Qty,Asset class\nWXYZ,5,Fixed Income", "'Fixed Income' does not suit a stock"),
        ("Symbol,Underlying,Qty\nWXYZ JUN 95P,WXYZ,1", "'WXYZ JUN 95P' is neither"),
        ("Instrument,Qty\nWXYZ,\n19 MAR 27 95 PUT,-5", "nested under group rows"),
        ("Symbol,Type,Qty,Strike\nWXYZ,,-5,\n,put,-5,95", "nested under group rows"),
    ],
)
def test_a_row_without_a_type_is_not_lightly_taken_for_a_stock(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_weekly_series_that_would_move_on_its_own(saved):
    market = pd.concat([MARKET, MARKET.assign(underlying="WXYZW")], ignore_index=True)
    with pytest.warns(UserWarning, match="row 3: 'WXYZW', 'WXYZ' are alike in name and spot"):
        mlmc.OptionBook(saved(SYMBOLS.replace("Z  ", "ZW ")), **SETTING | {"market": market})


@pytest.mark.parametrize("name", ["CASH", "USD", "TOTAL", "NA"])
@pytest.mark.parametrize("rest", ["10,70,700,Cash", "10,70,,", "10,1,10,Stock"])
def test_a_stock_with_a_misleading_name_is_kept(read, name, rest):
    market = pd.DataFrame({"underlying": ["WXYZ", name], "spot": 100, "volatility": 0.2})
    rows, remarks = read(f"{HEAD}{name},,{rest}\n", market)
    assert (list(rows.underlying), remarks.skipped_rows) == (["WXYZ", name], [])


NAMES = ["A", "BRK.B", "WXYZ", "CP", "NA"]
ASIDES = [
    {"Symbol": "Cash & Cash Investments", "Value": "$1,000.00"},
    {"Symbol": "USD", "Quantity": "250.5", "Price": "1.00", "Value": "250.5"},
    {"Symbol": "MMF**", "Description": "HELD IN MONEY MARKET", "Value": "7"},
    {"Description": "Grand Total", "Value": "(12.50)"},
    {"Symbol": "Subtotal", "Quantity": "12", "Value": "1"},
    {"Symbol": "Pending activity", "Value": "-3"},
    {"Quantity": "(shares)", "Price": "USD"},
    {"Symbol": "Date downloaded 12/18/2026 4:00 PM"},
    {title: title for title in ("Symbol", "Description", "Quantity", "Price", "Value", "Type")},
]
FORMS = [
    lambda root, day, right, strike: f"{root:6}{day:%y%m%d}{right}{round(1000 * strike):08}",
    lambda root, day, right, strike: f"{root}{day:%y%m%d}{right}{round(1000 * strike):08}",
    lambda root, day, right, strike: (
        f"An option ({root:6}{day:%y%m%d}{right}{1000 * strike:08.0f})"
    ),
    lambda root, day, right, strike: f" -{root}{day:%y%m%d}{right}{strike:.10g}",
    lambda root, day, right, strike: f"{root} {day:%m/%d/%Y} {strike:,.2f} {right}",
]
POSITION = st.tuples(
    st.sampled_from(NAMES),
    st.sampled_from("SCP"),
    st.integers(1, 3000),  # Days.
    st.integers(1, 80_000).map(lambda quarters: quarters / 4),
    st.integers(-2000, 2000).filter(bool),
    st.integers(1, 90_000).map(lambda cents: cents / 100),
    st.sampled_from(FORMS),
)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    entries=st.lists(POSITION | st.sampled_from(ASIDES), max_size=8),
    last=POSITION,
    titles=st.permutations(list(ASIDES[-1])),
    kind=st.sampled_from([None, "Cash", "Margin", "Equity"]),
    lot=st.sampled_from([100, 10, 1000]),
    empty=st.sampled_from(["", "--", "N/A"]),
    delimiter=st.sampled_from(",;\t"),
    extra=st.integers(0, 2),
)
def test_random_exports_give_back_their_positions(
    read, entries, last, titles, kind, lot, empty, delimiter, extra
):
    titles = [title for title in titles if kind or title != "Type"]
    file, expected, asides = io.StringIO(), [], []
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow([*titles, "IV"])
    for number, entry in enumerate([*entries, last], 2):
        if isinstance(entry, dict):
            asides.append(number)
            cells = entry | {"IV": "IV"} if entry is ASIDES[-1] else entry
        else:
            name, right, days, strike, quantity, price, form = entry
            symbol = form(name.replace(".", ""), TODAY + timedelta(days), right, strike)
            if right == "S":
                symbol, days, strike = name, np.nan, np.nan
            units = quantity * (1 if right == "S" else lot)
            expected.append((name.replace(".", ""), "PSC".index(right) - 1, strike, days, units))
            cells = {"Symbol": symbol, "Quantity": quantity, "Type": kind, "IV": "30%"}
            cells |= {"Price": f"${price:.2f}", "Value": f"{units * price:,.2f}"}
        writer.writerow([cells.get(title, empty) for title in (*titles, "IV")] + [""] * extra)
    market = pd.DataFrame({"underlying": [*NAMES, "BRKB"], "spot": 100, "volatility": 0.2})
    rows, remarks = read(file.getvalue(), market)
    assert [row["row"] for row in remarks.skipped_rows] == asides
    names, *numbers = zip(*expected, strict=True)
    # Nothing in such a file says what its rows are.
    guessed = kind is None and not any(numbers[0])
    # The prices, strikes and totals are unrelated to the spots and rows, and may be doubted.
    doubts = [
        text
        for text in remarks.warnings
        if not re.search("we value|far from|day first|total", text)
    ]
    assert ["every row is a stock" in text for text in doubts] == [True] * guessed
    assert [name.replace(".", "") for name in rows.underlying] == list(names)
    assert rows.underlying.nunique() == len(set(names))
    np.testing.assert_allclose(
        [rows.sign, rows.strike, 365 * rows.maturity, rows.quantity], numbers
    )


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(day=st.dates(date(2027, 1, 1), date(2070, 1, 1)), year=st.sampled_from(["%Y", "%y"]))
def test_the_nth_weekday_of_a_month(read, day, year):
    place = ["1st", "2nd", "3rd", "4th", "5th"][(day.day - 1) // 7]
    rows, _ = read(f"Symbol,Type,Strike,Qty,Expiry\nWXYZ,C,9,1,{place} {day:%a %b {year}}\n")
    assert rows.maturity[0] == (day - TODAY).days / 365
