"""`mlmc risk`, and what a book's result shows."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from known import ROOT

import mlmc_core as mlmc
from mlmc_core._cli import main

NAME = r"<b>$\oops$</b>"
BOOK = f"""\
underlying,spot,volatility,drift,type,strike,maturity,quantity
{NAME},100,0.2,0.08,put,95,0.25,1
_other,50,0.3,0.05,stock,,,2
"""
OPTIONS = "--eta 10% --horizon 1/52 --rate 0.03 --rel-tol 0.05 --seed 1".split()


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.csv").write_text(BOOK)
    return "book.csv"


def in_python(path, **options):
    return mlmc.book_risk(path, eta=0.1, horizon=1 / 52, rate=0.03, seed=1, **options)


def warnings_in(error):
    return re.findall("mlmc risk: warning: (.*)", error)


def test_json_holds_what_python_returns(path, capsys):
    names = [NAME, "_other"]
    pd.DataFrame([[1, 0.4], [0.4, 1]], names, names).to_csv("matrix.csv")
    assert main(["risk", path, *OPTIONS, "--correlation", "matrix.csv", "--json"]) == 0
    record, risk = (
        json.loads(capsys.readouterr().out),
        in_python(path, correlation=0.4, rel_tol=0.05),
    )
    assert (record["format_version"], record["positions"], record["underlyings"]) == (1, 2, names)
    assert record["book_value"] == {"value": pytest.approx(101.6691197), "rmse": 0}
    for name in ("value_at_risk", "expected_shortfall"):
        result = getattr(risk, name)
        assert (record[name]["value"], record[name]["rmse"]) == (result.value, result.rmse)


def test_text_and_picture(path, capsys, tmp_path):
    assert main(["risk", path, *OPTIONS, "--plot", "out/risk.PNG"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "2 positions on 2 underlyings, horizon 0.01923 years"
    assert [line.split(" = ")[0] for line in lines[1:4]] == ["Value today", "VaR(0.1)", "CVaR(0.1)"]
    assert (tmp_path / "out/risk.PNG").read_bytes().startswith(b"\x89PNG")


def test_the_default_accuracy_is_one_percent_and_names_stay_text(path):
    risk = in_python(path)
    for result in (risk.value_at_risk, risk.expected_shortfall):
        assert 0 < result.rmse <= 0.01 * result.value
    figure = risk.plot()
    assert NAME in [label.get_text() for label in figure.axes[1].get_yticklabels()]
    assert b"<b>" not in figure.render("svg").replace(b"<!-- <b>", b"")
    assert NAME not in risk._repr_html_()


def test_a_picture_that_cannot_be_saved_does_not_lose_the_figures(path, capsys):
    assert main(["risk", path, *OPTIONS, "--plot", "book.csv/risk.png"]) == 1
    assert "CVaR(0.1) = " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--rate", "3"], "meant as 3%?"),
        (["--eta", "2.5"], "level, must be in (0, 1)"),
        (["--horizon", "1/0"], "'1/0' is not like"),
        (["--horizon", "0"], "horizon must be in"),
        (["--correlation", "0,3"], "'0,3' is not like"),
        (["--correlation", "absent.csv"], "there is no file 'absent.csv'"),
        (["--horizon", "10q"], "horizon must be a number or like '10d'"),
        (["--market", "absent.csv"], "there is no file 'absent.csv'"),
        (["--today", "04/03/2027"], "today must be a date such as"),
        (["--plot", "book.csv"], "--plot must end in"),
        (["--tol", "1"], "not allowed with"),
    ],
)
def test_bad_options_get_one_line(path, capsys, extra, message):
    try:
        status = main(["risk", path, *OPTIONS, *extra])
    except SystemExit as stop:
        status = stop.code
    out, error = capsys.readouterr()
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error


def test_json_keeps_its_keys_and_tells_what_was_assumed(path, capsys, tmp_path):
    (tmp_path / path).write_text(
        "Ticker,Type,Strike,Expiry,Qty,Style,Desk\nA,P,95,04/03/2027,1,American,7\n"
    )
    (tmp_path / "market.csv").write_text("symbol,price,vol\nA,100,20%\n")
    extra = "--market market.csv --today 2026-12-18 --date-order dmy --horizon 10d --workers -1"
    assert main(["risk", path, *OPTIONS, *extra.split(), "--json"]) == 0
    out, error = capsys.readouterr()
    record = json.loads(out)
    first = "positions underlyings eta horizon rate seed backend book_value value_at_risk"
    assert record.keys() > {*first.split(), "expected_shortfall"}
    assert (record["horizon"], record["confidence"]) == (10 / 252, 0.9)
    assert (record["today"], record["unused_columns"]) == ("2026-12-18", ["Style", "Desk"])
    assert any("252 trading days" in note for note in record["notes"])
    assert warnings_in(error) == record["warnings"]
    assert "assumed that exercise is European" in error
    assert main(["risk", path, *OPTIONS, *extra.split()]) == 0
    assert "book.csv: did not use 'Style', 'Desk'." in capsys.readouterr().out


def test_a_confidence_level_for_eta_gets_one_warning(path, capsys):
    # This CVaR is near zero, so its tolerance is in money.
    assert (
        main(["risk", path, *"--eta 0.99 --horizon 1/52 --rate 0.03 --tol 1 --seed 1".split()]) == 0
    )
    out, error = capsys.readouterr()
    assert [line.endswith("give eta=0.01.") for line in warnings_in(error)] == [True]
    assert "(worst 99%, level 1%)" in out
    with pytest.warns(UserWarning, match=r"give eta=0\.05") as caught:
        risk = mlmc.book_risk(path, eta=0.95, horizon=1 / 52, rate=0.03, tol=1, seed=1)
    assert [(str(w.message), w.filename) for w in caught] == [(*risk.warnings, __file__)]


def test_a_tolerance_that_is_not_met_gets_one_warning(path, capsys, tmp_path):
    # With this drift the median loss is zero, which no relative tolerance can reach.
    (tmp_path / path).write_text(BOOK.splitlines()[0] + "\nA,100,0.2,0.02,stock,,,1\n")
    assert main(["risk", path, *OPTIONS, "--eta", "0.5", "--json"]) == 0
    out, error = capsys.readouterr()
    record = json.loads(out)
    assert not record["value_at_risk"]["converged"]
    assert warnings_in(error) == record["warnings"]
    assert [re.match(r"VaR.*NOT met", said) is not None for said in record["warnings"]] == [True]
    with pytest.warns(mlmc.AccuracyWarning) as caught:
        risk = mlmc.book_risk(path, eta=0.5, horizon=1 / 52, rate=0.03, rel_tol=0.05, seed=1)
    assert [(str(w.message), w.filename) for w in caught] == [(*risk.warnings, __file__)]


@pytest.mark.parametrize(
    ("written", "rate", "doubts"),
    [("-0.62%", -0.0062, 0), ("-.5e-2", -0.005, 0), ("25%", 0.25, 0), ("-0.62", -0.62, 1)],
)
def test_rates_and_skipped_rows(path, capsys, tmp_path, written, rate, doubts):
    (tmp_path / path).write_text(BOOK + "Total,,,,,,,3\n")
    assert main(["risk", path, *OPTIONS, "--rate", written, "--correlation", "-1/4", "--json"]) == 0
    out, error = capsys.readouterr()
    record = json.loads(out)
    assert (record["rate"], len(warnings_in(error))) == (rate, doubts)
    assert record["skipped_rows"] == [{"row": 4, "reason": "a total", "text": "Total, 3"}]


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.SeedSequence])
def test_numpy_seeds_give_one_number_that_repeats_both_figures(path, make):
    def figures(seed):
        risk = mlmc.book_risk(path, eta=0.1, horizon=1 / 52, rate=0.03, rel_tol=0.05, seed=seed)
        return [(r.seed, r.value) for r in (risk.value_at_risk, risk.expected_shortfall)]

    first = figures(make(5))
    assert first == figures(first[0][0]) != figures(make(6))


def test_the_command_is_declared_without_numpy():
    check = "import sys, mlmc_core._cli.risk; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_show_prints_the_positions_and_needs_no_eta(path, capsys, tmp_path):
    (tmp_path / path).write_text(
        "Symbol,Way,Qty,Mark,IV,Value\nA,Buy,200,100,,20000\nA270319P95,Sell,5,2.10,27%,1050\n"
    )
    assert main(["risk", path, *"--rate 3% --today 2026-12-18 --show".split()]) == 0
    out, error = capsys.readouterr()
    assert [" ".join(line.split()) for line in out.splitlines()[:4]] == [
        "row underlying spot contract strike expiry units volatility our_value file_value",
        "2 A 100 stock +200 27.0% 20,000.00 20,000.00",
        "3 A 100 european put 95 2027-03-19 -500 27.0% -1,427.22 -1,050.00",
        "total 18,572.78 18,950.00",
    ]
    assert "'Way' as side" in out and "VaR" not in out
    assert ["puts one unit at 2.1" in line for line in warnings_in(error)] == [True]


def test_show_adds_up_to_the_value_of_the_book(capsys):
    sample = ROOT / "notebooks" / "examples" / "book.csv"
    assert main(["risk", str(sample), "--rate", "0.03", "--show"]) == 0
    out = capsys.readouterr().out
    total = float(re.search(r"total +(\S+)", out)[1].replace(",", ""))
    # The Asian options' simulated part is left out, and a note says so.
    assert total == pytest.approx(mlmc.OptionBook(sample, horizon=0.1, rate=0.03).value, abs=5)
    assert "Asian" in out and re.search(r"barrier put +120 +100 +0.75y +\+500", out)


@pytest.mark.parametrize(
    ("extra", "message"),
    [("--eta 0.01", "give both --eta and --horizon"), ("--show --json", "leave out --plot and")],
)
def test_options_that_do_not_go_together(path, capsys, extra, message):
    assert main(["risk", path, "--rate", "0.03", *extra.split()]) == 2
    assert message in capsys.readouterr().err
