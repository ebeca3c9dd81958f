"""Books in the shapes that people keep: their names, sides, dates, volatilities and markets."""

import io
import re
import warnings
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import mlmc_core as mlmc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FIRST = "underlying,spot,volatility,drift,type,strike,maturity,quantity"
MARKET = "underlying,spot,volatility,drift\nAlder,100,22%,5%\nBirch,50,35%,4%"
SMILE = """Symbol,Type,Strike,Expiry,Qty,IV
Alder,P,90,2027-03-19,-400,27%
Alder,P,100,2027-03-19,-300,22%
Alder,C,110,2027-06-18,-500,19%
Birch,C,55,2027-06-18,200,35%"""
PRICES = """Strategy,Type,Underlying,Holding,OptionType,ExpirationDate,Strike,CurrentPrice
Collar,Stock,Alder,100,,,,100.00
Collar,Option,Alder,100,Put,3/19/2027,92,1.75
Collar,Option,Alder,-100,Call,3/19/2027,108,1.50
Income,Option,Birch,-300,Put,6/18/2027,48,3.60"""
LOTS = f"""{FIRST},side,multiplier
Alder,100,0.2,0.05,put,95,0.5,6,SELL,100
Alder,100,0.2,0.05,call,105,0.5,6,SELL,100"""
DIVIDEND = f"{FIRST},dividend_yield\nAlder,100,0.2,0.01,call,100,2,-500,6%"
THREE = f"""{FIRST}
Alder,100,0.2,0.05,put,95,0.5,-600
Birch,50,0.35,0.04,put,48,0.5,-600
Cedar,80,0.25,0.03,put,75,0.5,-600"""
ROUNDED = [[1, 0.99, 0.9], [0.99, 1, 0.96], [0.9, 0.96, 1]]
USUAL = {"horizon": 10 / 252, "rate": 0.03, "today": "2026-12-18"}


def table(content):
    if not isinstance(content, str):
        return content
    return pd.read_csv(io.StringIO(content), dtype=str, keep_default_na=False)


def load(positions, market=None, **options):
    return mlmc.OptionBook(table(positions), market=table(market), **USUAL | options)


def plain(**columns):
    """Return a sold put and a bought call, with columns added, changed or (as None) dropped."""
    rows = table(f"{FIRST}\nA,100,0.2,0.05,put,95,0.5,-600\nA,100,0.2,0.05,call,105,1,200")
    return rows.assign(**columns).drop(columns=[k for k, v in columns.items() if v is None])


def assert_same(model, other):
    for name, value in other.params.items():
        np.testing.assert_allclose(model.params[name], value, rtol=1e-9, err_msg=name)


def says(model, words):
    return any(words in note for note in model.notes)


@pytest.mark.parametrize(
    ("positions", "options", "value", "var", "cvar"),
    [
        (LOTS, {}, -4209.01, 1956, 2519),
        (DIVIDEND, {}, -3884.82, 2297, 2707),
        (SMILE, {"market": table(MARKET)}, -2292.28, 1944, 2484),
        (PRICES, {"market": table(MARKET)}, 8945.00, 1171, 1376),
        (THREE, {"correlation": ROUNDED}, -5573.45, 6180, 7394),
    ],
    ids=["side and lots", "dividend", "dated smile", "prices only", "rounded correlations"],
)
def test_risk_matches_full_revaluation(positions, options, value, var, cvar):
    # The references are from closed forms in 4 million scenarios, and good to 0.3%.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        risk = mlmc.book_risk(table(positions), eta=0.01, seed=1, **USUAL | options)
    assert len(risk.warnings) == ("correlation" in options)
    assert risk.book.value == pytest.approx(value, abs=0.005)
    for result, exact in ((risk.value_at_risk, var), (risk.expected_shortfall, cvar)):
        assert result.value == pytest.approx(exact, abs=4 * np.hypot(result.rmse, 0.003 * exact))


@pytest.mark.parametrize(
    "columns",
    [
        {"quantity": [600, 200], "side": ["SELL", "Buy"]},
        {"side": ["Sell", "buy"]},
        {"quantity": [600, 200], "Long/Short": ["S", "L"]},
        {"quantity": [600, 200], "Position": ["short", "long"]},
        {"quantity": [600, 200], "side": [-1, 1]},
        {"quantity": [6, 20], "B/S": ["SLD", "BOT"], "Lot size": [100, 10]},
        {"quantity": None, "Contracts": [-6, 2], "Contract size": 100},
        {"Contracts": [6, 2], "multiplier": 100},
        {"quantity": None, "Position": [-600, 200]},
        {"underlying": None, "Ticker": "A", "quantity": None, "Holding": [-600, 200]},
        {"underlying": None, "Symbol": ["A Jun 95", "A Dec 105"], "Underlying symbol": "A"},
        {"type": None, "C/P": ["P", "c"]},
        {"type": None, "Put/Call": ["P", "C"], "Instrument": ["A Jun 95", "A Dec 105"]},
        {"type": "Option", "side": ["put", "call"]},
        {"type": "Equity", "Option type": ["put", "call"]},
        {"type": ["Put option", "European call"]},
        {"volatility": None, "Implied vol (%)": 20},
        {"volatility": None, "Volatility (%)": 0.2},
        {"spot": [100, ""], "drift": ["", "5%"]},
        {"maturity": None, "Tenor": ["6M", "1 year"]},
        {"maturity": None, "DTE": [182.5, 365]},
        {"maturity": [timedelta(182.5), timedelta(365)]},
        {"maturity": ["0.5", "18 Dec 2027"]},
        {"currency": "USD", "exercise": "European", "dividend_yield": 0, "multiplier": 1},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_other_ways_to_write_one_book(columns):
    assert_same(load(plain(**columns)), load(plain()))


def test_an_exact_name_wins_and_the_rest_are_listed():
    others = {"symbol": "B", "qty": 1, "expiry": "?", "price": "?", "option type": "put"}
    others |= {"position": [1, 2], "tags": [["a"], ["b"]]}
    model = load(pd.DataFrame(others).join(plain()))
    assert_same(model, load(plain()))
    assert model.unused_columns == tuple(others)
    assert says(model, "did not use 'symbol', 'qty', 'expiry', 'price', 'option type'")
    assert [note.split(";")[0] for note in load(plain()).notes] == [
        "Each option is taken to be on one unit of its underlying"
    ]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Exercise": ["European", "American"]}, "assumed that exercise is European"),
        ({"Flavour": "American"}, "assumed that exercise is European"),
        ({"type": ["American put", "call"]}, "row 0, column 'type': early exercise"),
        ({"Ccy": ["USD", "EUR"]}, "holds 'USD', 'EUR', which cannot be honoured"),
        ({"strike": ["$95", "€105"]}, "assumed that all prices are in one currency"),
        ({"Barrier type": "down-and-in"}, "assumed that barriers knock out"),
        ({"Rebate": [0, 2]}, "assumed that barriers pay no rebate"),
        ({"Dividend": 1.2}, "dividends are only those of 'dividend_yield'"),
        ({"side": ["Verkauf", "Kauf"]}, "assumed that it does not say what is sold"),
        ({"Trade": ["buy", "sell"]}, "row 1, column 'Trade': the row is read as bought"),
        ({"side": "buy"}, "row 0, column 'side': 'buy' has a negative quantity"),
        ({"side": ["sell", ""]}, "row 1, column 'side': is empty; assumed that it is bought"),
        ({"quantity": None, "Contracts": [-600, 200]}, "assumed that a contract is on one unit"),
        ({"volatility": [0.2, "n/a"]}, "row 1, column 'volatility': the option has no volatility"),
        ({"iv": 0.3}, "rename 'volatility' to 'underlying_volatility'"),
        (
            {"underlying": None, "Symbol": "A JUN27 95 P", "multiplier": 1},
            "looks like an option's symbol",
        ),
        ({"Symbol": "A270618P00095000"}, "listed option, but assumed that a contract is on one"),
    ],
)
def test_what_cannot_be_honoured_runs_with_one_warning(columns, message):
    with pytest.warns(UserWarning, match=re.escape(message)) as caught:
        model = load(plain(**columns))
    assert [(str(w.message), w.filename) for w in caught] == [(*model.warnings, __file__)]
    assert_same(model, load(plain()))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"side": ["sell", "by"]}, "row 1, column 'side': 'by' is neither buy nor sell"),
        ({"multiplier": [100, ""]}, "row 1, column 'multiplier': needs a number"),
        ({"multiplier": -100}, "'-100' must be above zero"),
        ({"dividend_yield": 0.6}, "(meant as 0.6%?); add the % sign"),
        ({"dividend_yield": ["1%", "2%"]}, "'2%' is a second dividend_yield for 'A'"),
        ({"type": "option"}, "'option' needs call or put"),
        ({"type": "option", "C/P": ["P", ""]}, "row 1, column 'C/P': needs call or put"),
        ({"spot": None}, "give the spot of 'A' in the book, or in a file as --market"),
        ({"volatility": None}, "give the volatility of 'A'"),
        ({"volatility": None, "price": [3, 150]}, "row 1, column 'price': no volatility gives"),
        ({"volatility": None, "price": [0, 5]}, "row 0, column 'price': no volatility gives"),
        ({"maturity": None}, "row 0, column 'maturity': needs a number"),
        ({"maturity": ["1", "2026-12-17"]}, "row 1, column 'maturity': '2026-12-17' has expired"),
        ({"maturity": "2026-12-18"}, "has expired by 2026-12-18 (and 1 more like it)"),
        ({"maturity": "04/03/2027"}, "could be 04 March or 03 April; give --date-order"),
        ({"maturity": ["19/03/2027", "03/19/2027"]}, "'03/19/2027' does not have the day first"),
        ({"maturity": "0d"}, "'0d' must be above zero"),
        *(
            ({"maturity": cell}, f"'{cell}' is not a number of years")
            for cell in ("Mar 2027", "Mar-27", "19 March", "2027", "270319", "31/02/2027", "1/2")
        ),
        *(
            ({"maturity": cell}, f"'{cell}' is not a number of years")
            for cell in ("Fri Mar 2027", "Fri 3 Mar 2027", "5th Fri Mar 2027", "Mar 3rd Wed 2027")
        ),
    ],
)
def test_what_is_doubtful_is_refused(columns, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        load(plain(**columns))


@pytest.mark.parametrize("column", [{"Div yield (%)": 0.2}, {"Dividend": "0.2%"}])
def test_a_yield_in_percent(column):
    assert_same(load(plain(**column)), load(plain(dividend_yield=0.002)))


@pytest.mark.parametrize(
    "cells",
    [
        ("2027-03-04", "2027/06/18"),
        ("04/03/2027", "18/06/2027"),
        ("3/4/27", "6/18/27"),
        ("4.3.2027", "18.06.27"),
        ("04-Mar-27", "18JUN2027"),
        ("March 4th, 2027", "Fri, 18 Jun 2027"),
        ("2027-03-04T16:00:00-05:00", "2027-06-18 00:00:00"),
        ("3/4/2027 4:00 PM", "6/18/2027 16:00"),
        ("20270304", 20270618),
        ("1st Thu Mar 2027", "Third Friday of June, 2027"),
        ("Thursday 4th March 2027", "3rd Fri Jun-27"),
        (46450, "46556"),
        (date(2027, 3, 4), datetime(2027, 6, 18, 16)),
        pd.to_datetime(["2027-03-04", "2027-06-18"]),
    ],
    ids=str,
)
def test_dates_in_the_usual_spellings(cells):
    model = load(plain(maturity=list(cells)))
    assert_same(model, load(plain(maturity=[76 / 365, 182 / 365])))
    assert model.today == date(2026, 12, 18)


def test_the_order_of_day_and_month_can_be_given():
    for order, days in (("dmy", 76), ("mdy", 106)):
        model = load(plain(maturity="04/03/2027"), date_order=order)
        assert_same(model, load(plain(maturity=f"{days}d")))
    with pytest.raises(ValueError, match="not have the month first, though --date-order"):
        load(plain(maturity="19/03/2027"), date_order="mdy")


def test_dates_that_a_spreadsheet_may_have_swapped():
    with pytest.warns(UserWarning, match="row 0.*day and month are not swapped"):
        load(plain(maturity=[datetime(2027, 4, 3), "18/06/2027"]))


def test_today_is_the_computers_date_unless_given():
    before = date.today()
    model = load(plain(maturity=before + timedelta(73)), today=None)
    assert before <= model.today <= date.today()
    assert says(model, f"365 to the year, from {model.today}, this computer's date")
    assert_same(model, load(plain(maturity=before + timedelta(73)), today=model.today))


@pytest.mark.parametrize("year", [1975, 2026, 2099])
def test_two_digit_years_count_from_today(year):
    model = load(plain(maturity=f"1-Mar-{(year + 2) % 100:02}"), today=date(year, 3, 1))
    assert_same(model, load(plain(maturity=date(year + 2, 3, 1)), today=date(year, 3, 1)))


@pytest.mark.parametrize("rate", [-0.62, -0.05, 0.25, 0.9])
def test_a_rate_that_looks_like_a_percentage(rate):
    with pytest.warns(UserWarning, match=f"looks like a percentage; write '{rate}%'"):
        doubted = load(plain(), rate=rate)
    assert_same(doubted, load(plain(), rate=f"{100 * rate:g}%"))
    assert load(plain(), rate=f"{rate}%").params["rate"] == pytest.approx(rate / 100)


@pytest.mark.parametrize("column", [{"drift": -0.62}, {"dividend_yield": 0.2}])
def test_so_does_one_in_the_book(column):
    with pytest.warns(UserWarning, match=r"a year \(meant as -?0\.\d+%\?\); add the % sign"):
        load(plain(**column))


def test_a_stale_quote_takes_the_underlyings_volatility():
    def book(price):
        terms = {"spot": 4127.83, "strike": 2600, "maturity": 133 / 252, "type": "call"}
        return plain(**terms, volatility=None, underlying_volatility=0.2, price=price)[:1]

    least = 4127.83 - 2600 * np.exp(-0.01 * 133 / 252)
    for price in (1529.75, 0.9801 * least):
        with pytest.warns(UserWarning, match=f"just below the least .* {least:.2f}; took") as told:
            assert_same(load(book(price), rate=0.01), load(book(None), rate=0.01))
        assert len(told) == 1
    with pytest.raises(ValueError, match="no volatility gives the price"):
        load(book(0.9799 * least), rate=0.01)


def test_numbers_that_look_like_days():
    with pytest.warns(UserWarning, match="'30' is read as years, but looks like days"):
        load(plain(maturity=[30, 90]))
    for horizon in (1, 10):
        with pytest.warns(UserWarning, match=f"write {horizon}d for days"):
            load(plain(), horizon=horizon)
    assert load(plain(maturity="30y"), horizon="10y").warnings == ()
    assert load(plain(maturity=2), horizon=1).warnings == ()
    assert load(plain(), horizon="10d").params["horizon"] == 10 / 252


def test_the_defaults_for_volatility_and_drift_are_announced():
    model = load(SMILE, "ticker,last,div yield\nbirch,50,\nAlder,92,1%\nCedar,closed,")
    assert model.params["volatility"] == pytest.approx([0.27, 0.35])
    assert model.params["drift"] == pytest.approx([0.02, 0.03])
    assert says(model, "volatility of 'Alder', 'Birch' is that of its option nearest the money")
    assert says(model, "drift of 'Alder', 'Birch' is the rate less the dividend yield: 0.02, 0.03")


def test_prices_imply_volatilities_and_a_stock_gives_its_spot():
    with pytest.warns(UserWarning, match="no row for 'Alder'"):
        model = load(PRICES, pd.DataFrame({"spot": [50]}, ["Birch"]))
    assert sorted(model.params["europeans"][:, 6]) == pytest.approx([0.2008, 0.2586, 0.3539], 3e-4)
    assert model.value == pytest.approx(8945)


@pytest.mark.parametrize(
    ("columns", "market"),
    [
        ({"volatility": [0.3, 0.25], "underlying volatility": 0.2}, None),
        ({"iv": [0.3, 0.25], "drift": None, "mu": 0.05}, None),
        ({"volatility": [0.3, 0.25]}, "underlying,volatility\nA,0.2"),
        ({"volatility": [0.3, ""], "iv": ["", 0.25]}, "underlying,volatility\nA,0.2"),
    ],
)
def test_the_underlying_moves_at_its_volatility_and_options_keep_theirs(columns, market):
    model = load(plain(**columns), market)
    assert model.params["volatility"] == pytest.approx([0.2])
    assert model.params["europeans"][:, 6] == pytest.approx([0.3, 0.25])


def test_a_zero_on_a_stocks_row_is_no_volatility():
    for name in ("iv", "volatility"):
        rows = plain(**{"type": ["stock", "call"], "volatility": None, name: [0, 0.25]})
        assert load(rows).params["volatility"] == pytest.approx([0.25])


def test_a_barrier_options_price_is_not_inverted():
    rows = plain(type=["barrier put", "call"], barrier=[80, ""])
    with pytest.warns(UserWarning, match="can fit two volatilities; used its underlying's"):
        assert_same(load(rows.assign(volatility=["", 0.2], price=[1.2, ""])), load(rows))


def test_the_market_wins_over_the_book_and_says_so():
    with pytest.warns(UserWarning, match="differ on the spot of 'A'; used the market's"):
        assert_same(load(plain(), "underlying,spot\nA,90"), load(plain(spot=90)))


@pytest.mark.parametrize(
    ("market", "message"),
    [
        ("underlying,spot\nA,100\na,101", "market: row 1, column 'spot': '101' is a second spot"),
        ("underlying,volatility\nA,20", "(meant as 20%?)"),
        ("underlying,spot\nA,0", "must be above zero"),
        ("underlying,spot\nB,100", "no row for any of the underlyings 'A'"),
        ("underlying,spot", "no row for any of the underlyings 'A'"),
        ("firm,spot\nA,100", "has no column underlying"),
    ],
)
def test_a_bad_market_is_refused(market, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        load(plain(), market)
