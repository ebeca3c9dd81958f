"""Columns that are judged by their cells, and books that are held against their files."""

import re
import warnings
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from layouts import SAME, SILENT, outcome

import mlmc_core as mlmc
from mlmc_core.books.reading import positions

EXPORTS = Path(__file__).parent / "exports"
SETTING = {"horizon": 10 / 252, "rate": 0.03, "today": "2026-12-18"}
MARKET = {"market": EXPORTS / "listed_market.csv"}

#: Each holds 5 sold puts and 3 sold calls, which are worth -2595 in lots of 100.
TERMS = (
    "Symbol,Type,Strike,Exp,Qty,Mark\nKLMN,P,95,2027-03-19,-5,2.85\nKLMN,C,110,2027-06-18,-3,3.90\n"
)
SYMBOLS = "Symbol,Qty,Mark\nKLMN270319P95,-5,2.85\nKLMN270618C110,-3,3.90\n"
UNSIGNED = SYMBOLS.replace(",-", ",")


def column(content, title, *cells):
    lines = zip(content.splitlines(), (title, *cells), strict=True)
    return "".join(f"{line},{cell}\n" for line, cell in lines)


def at_volatilities(content):
    """Give, in place of the prices, the volatilities that they imply."""
    return content.replace("Mark", "IV").replace("2.85", "27%").replace("3.90", "25%")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (path := tmp_path / "book.csv").write_text(content, "utf-8")
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return mlmc.OptionBook(path, **SETTING | MARKET | options)

    return load


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("name", "value", "var", "cvar", "note"),
    [
        ("statement_options", -2595, 1550, 2012, "'Mark Value' shows that"),
        ("strike_in_thousandths", 16880, 420, 551, "read as thousandths"),
        ("side_by_another_name", 17405, 3707, 4474, "'Transaction' as side"),
        ("day_first_symbol", -4431, 3916, 4993, "the day comes first"),
        ("symbol_with_lot", 17405, 3707, 4474, "multiplied by the number in its symbol"),
        ("two_roots", 3685, 1487, 1814, "'NDXP' has the spot of 'NDX'"),
    ],
)
def test_the_risk_of_an_unfamiliar_export(name, value, var, cvar, note):
    # The references are from closed forms in 4 million scenarios, and good to 0.3%.
    market = {} if name == "two_roots" else MARKET
    risk = mlmc.book_risk(EXPORTS / f"{name}.csv", eta=0.01, seed=1, workers=1, **SETTING | market)
    assert risk.book.value == pytest.approx(value, abs=0.5)
    for result, exact in ((risk.value_at_risk, var), (risk.expected_shortfall, cvar)):
        assert result.value == pytest.approx(exact, abs=4 * np.hypot(result.rmse, 0.003 * exact))
    assert note in repr(risk)


SETTLED = {
    "sides": (column(UNSIGNED, "Way", "SLD", "SLD"), -2595),
    "sides as letters": (column(UNSIGNED, "Way", "S", "B"), -255),
    "sides in wide letters": (column(UNSIGNED, "Way", "Sell", "\uff33\uff45\uff4c\uff4c"), -2595),
    "sides beside signs": (column(SYMBOLS, "Way", "Sell", "Sell"), -2595),
    "a strategy's name": (
        column(UNSIGNED.replace(",3,", ",-3,"), "Strategy", *["Short skew"] * 2),
        255,
    ),
    "accounts": (column(UNSIGNED, "Account", "Joint", "Pension"), 2595),
    "symbols": (column("Ticker,Qty,Mark\nKLMN,-5,2.85\n", "Series", "KLMN270319P95"), -1425),
    "values": (column(TERMS, "Worth", -1425, -1170), -2595),
    "values in tens": (column(SYMBOLS, "Worth", -142.5, -117), -259.5),
    "values without prices": (column(at_volatilities(TERMS), "Value", -1400, -1200), -2595),
    "a bid is no value": (column(re.sub(",-[53],", ",-1,", SYMBOLS), "Bid", 2.84, 3.89), -675),
    "a notional is no value": (column(TERMS, "Notional", -1425, -1170), -25.95),
    "a multiplier that agrees": (column(SYMBOLS, "Factor", 100, 100), -2595),
    "thousandths beside a strike": (column(SYMBOLS.replace("P95", "P95000"), "K", 95, 110), -2595),
    "a deep option with a price": ("Symbol,Qty,Mark,IV\nKLMN270319C10,1,90.1,30%\n", 9007),
    "the order in an expiry": (
        "Symbol,Exp,Qty,IV\nKLMN 01/06/2027 110 C,2027-06-01,-9,25%\n",
        -3178,
    ),
    "a total": (column(SYMBOLS, "Value", -1425, -1170) + "Cash,,,95\nTotal,,,-2500\n", -2595),
    "a subtotal": (column(SYMBOLS, "Value", -1425, -1170) + "Subtotal,,,-1170\n", -2595),
    "the order in a title": (
        "As of 18/12/2026\nSymbol,Qty,IV\nKLMN 01/06/2027 110 C,-9,25%\n",
        -3178,
    ),
}


@pytest.mark.parametrize("case", SETTLED)
def test_what_the_cells_settle(load, case):
    content, value = SETTLED[case]
    book = load(content)
    assert (book.value, book.warnings) == (pytest.approx(value, 0.002), ())


DOUBTED = {
    "are nested": "Symbol,Qty\nKLMN,-8\nKLMN270319P95,-5\nKLMN270618C110,-3",
    "row 2, column 'Art': the row is read as bought": column(UNSIGNED, "Art", "Verkauf", "Kauf"),
    "row 3, column 'Flag': the row is read as bought": column(UNSIGNED, "Flag", 1, -1),
    "row 2, column 'Rating': the row is read as bought": column(UNSIGNED, "Rating", "Sell", "Buy"),
    "row 2, column 'Way': the row is read as bought": column(UNSIGNED, "Way", "S", "S"),
    "'Factor': '100' is not used, but may show how many": column(TERMS, "Factor", 100, 100),
    "'Factor': '1' is not used, but may show how many": column(SYMBOLS, "Factor", 1, 1),
    "'Worth': '2.85' is not used, but may show how many": column(
        re.sub(",-[53],", ",1,", SYMBOLS), "Worth", 2.85, 3.9
    ),
    "'Cost': '-1900' is not used, but may show how many": column(TERMS, "Cost", -1900, -800),
    "'Kurs': '2.85' is not used, but may be the option's price": SYMBOLS.replace("Mark", "Kurs"),
    "assumed that a contract is on one unit": column(TERMS, "Ref", "KLMN270319P95", ""),
    "'KLMN 19Mar27 95 P' looks like a listed": column(TERMS, "Ref", "KLMN 19Mar27 95 P", ""),
    "'Worth' shows that options on 'KLMN' are on 150": column(SYMBOLS, "Worth", -2137.5, -1755),
    "row 3, column 'Mark': '3.90' puts one unit at 3.9": column(SYMBOLS, "IV", "27%", "50%"),
    "row 4, column 'Mark': '80' puts one unit at 80, but we value it at 100": SYMBOLS + "KLMN,1,80",
    "row 2, column 'Value': '-1425' puts one unit at 285": column(
        re.sub(",(Mark|2.85|3.90)", "", TERMS), "Value", -1425, -1170
    ),
    "the total is '-3595', but the positions add up to -2,595.00": (
        column(SYMBOLS, "Value", -1425, -1170) + "Total,,,-3595\n"
    ),
    "the total is '-255', but the positions add up to 2,595.00": (
        column(UNSIGNED, "Worth", 1425, 1170) + "Total,,,-255\n"
    ),
    "row 2, column 'Strike': the strike, as it is written, is far from the spot of 100": (
        at_volatilities(TERMS).replace(",95,", ",9500,")
    ),
    "far from the spot of 100; assumed that it is 95;": (
        at_volatilities(SYMBOLS).replace("P95", "P95000")
    ),
    "row 2, column 'Symbol': the date in 'KLMN 01/06/2027 110 C' could be day first": (
        "Symbol,Qty,IV\nKLMN 01/06/2027 110 C,-9,25%\n"
    ),
}


@pytest.mark.parametrize("message", DOUBTED)
def test_what_the_cells_put_in_doubt(load, message):
    (warning,) = load(DOUBTED[message]).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Symbol,Qty,Mark\nKLMN,192,\n  Stock,200,100\n  Mar 19 2027 95 Put,-5,2.85", "are nested"),
        ("Type,Strike,Expiry,Qty\nKLMN,,,\nPut,95,2027-03-19,-5", "are nested"),
        ("Symbol,Type,Art,Strike,Qty\nKLMN,Equity,P,95,1", "'95' is given for what is read as a"),
        ("Symbol,Qty,Mult\nPut [KLMN270319P95 100],1,10", "'10' contradicts the symbol"),
        ("Symbol,Qty,Ref\nKLMN270319P95,1,KLMN270319P90", "'KLMN270319P90' contradicts the"),
        ("Symbol,Qty,Exp\nKLMN 01/06/2027 95 P,1,06/01/2027\nKLMN270319P95,1,19/03/2027", "row 2"),
        ("Symbol,Type,Qty,Level,Exp\nKLMN,P,1,95,1Y", "'strike': needs a number; the file has no"),
    ],
)
def test_what_the_cells_rule_out(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


def stocks(*names, spots=100):
    return pd.DataFrame(
        {"underlying": names, "spot": spots, "volatility": 0.2, "type": "stock", "quantity": 1}
    )


@pytest.mark.parametrize("names", [("GOOGL", "GOOG"), ("KLMN", "KLMN US"), ("BRK.B", "BRK-B")])
def test_two_underlyings_that_look_like_one(names):
    rows = stocks(*names, spots=[170, 172])
    for correlation in (None, 0.3):
        with pytest.warns(UserWarning, match=f"row 1: '{names[1]}', '{names[0]}' are alike"):
            mlmc.OptionBook(rows, correlation=correlation, **SETTING)
    book = mlmc.OptionBook(rows, correlation=[[1, 0.99], [0.99, 1]], **SETTING)
    assert (book.underlyings, book.value, book.warnings) == (names, 342, ())


@pytest.mark.parametrize("rows", [stocks("U1", "U12"), stocks("MS", "MSFT", spots=[100, 400])])
def test_independence_is_noted_only_if_it_is_a_default(rows):
    default, chosen = (mlmc.OptionBook(rows, correlation=c, **SETTING) for c in (None, 0))
    assert "move independently" in default.notes[0]
    assert (default.notes[1:], default.warnings) == (chosen.notes, ())


@settings(
    max_examples=100,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],  # Shrinking takes minutes, and the files are short as they are.
)
@given(st.randoms(use_true_random=True))
def test_no_layout_gives_another_book_in_silence(tmp_path_factory, random):
    path = tmp_path_factory.getbasetemp() / "layout.csv"
    assert outcome(random, path) != SILENT, path.read_text("utf-8")


def test_the_layouts_catch_a_reader_that_ignores_the_cells(tmp_path, monkeypatch):
    for name in ("find_sides", "doubt_sides", "judge_numbers"):
        monkeypatch.setattr(positions, name, lambda *arguments: None)
    assert any(outcome(Random(seed), tmp_path / "layout.csv") == SILENT for seed in range(50))


def test_a_good_share_of_layouts_is_read_without_a_word_of_doubt(tmp_path):
    assert sum(outcome(Random(seed), tmp_path / "layout.csv") == SAME for seed in range(20)) >= 6
