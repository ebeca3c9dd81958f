"""`mlmc risk`, and what a book's result shows."""

import json

import pandas as pd
import pytest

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
        (["--eta", "2.5"], "eta must be in (0, 1)"),
        (["--horizon", "1/0"], "'1/0' is not like"),
        (["--horizon", "0"], "horizon must be in"),
        (["--correlation", "0,3"], "'0,3' is not like"),
        (["--correlation", "absent.csv"], "there is no file 'absent.csv'"),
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
