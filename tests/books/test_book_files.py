"""Books and correlations as people save them, and the messages for those that are wrong."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mlmc_core as mlmc
from mlmc_core.books.reading import files, sheets, workbooks
from mlmc_core.books.reading.cells import readings
from mlmc_core.books.reading.correlation import read_correlation
from mlmc_core.books.reading.remarks import Remarks

CLEAN = """\
underlying,spot,volatility,drift,type,strike,maturity,quantity,barrier
Nestlé,1250.5,0.2,0.05,stock,,,1000,
Nestlé,1250.5,0.2,0.05,asian call,1300,0.5,-2500,
NA,40,0.35,-0.01,barrier put,42.5,1.125,300,30
"""
GERMAN = """\
underlying;spot;volatility;drift;type;strike;maturity;quantity;barrier
Nestlé;1.250,50 €;20,0 %;0,05;stock;-;-;1.000;
Nestlé;1.250,50 €;20,0 %;0,05;asian call;1.300;0,5;-2.500;
NA;40;35%;-1%;barrier put;42,5;1,125;300;30
"""
TYPED = """\
Book of 3 March, desk 7

 Note, UNDERLYING , Spot ,Volatility,Drift,Type,Strike,Maturity (years),Quantity,Barrier
"a, b",Nestlé ,"$1,250.50",20%,5%,Stock,n/a,0,"1,000"
,,,,,,,,,
,NESTLÉ,1'250.5,.2,5e-2, Asian_Call ,1 300,0.50,"(2,500)",0

,NA,40.,35 %,\N{MINUS SIGN}0.01,Down-and-out PUT,42.5,1.125,+300,30
"""


def load(source):
    return mlmc.OptionBook(source, horizon=1 / 52, rate=0.03)


def saved(tmp_path, content, name="book.csv"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def workbook(*tables):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Cover page"])
    for table in tables:
        page = book.create_sheet()
        for row in (["Positions"], [], list(table.columns), *table.to_numpy().tolist()):
            page.append([None, *(None if pd.isna(cell) else cell for cell in row)])
    book.save(buffer)
    return buffer.getvalue()


def frame():
    return pd.read_csv(io.StringIO(CLEAN), keep_default_na=False, na_values="")


def assert_is_the_clean_book(model):
    clean = load(frame())
    assert (model.size, model.underlyings) == (3, ("Nestlé", "NA"))
    for name, value in clean.params.items():
        assert np.array_equal(model.params[name], value), name


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")},
    "code page": GERMAN.encode("cp1252"),
    "typed": TYPED,
    "tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "separator line": "sep=;\n" + GERMAN,
    "trailing commas": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "xlsx": workbook(frame()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_model(tmp_path, form):
    assert_is_the_clean_book(load(saved(tmp_path, FORMS[form])))


def test_data_frames_of_any_make():
    assert_is_the_clean_book(load(frame().convert_dtypes()))
    assert_is_the_clean_book(load(frame().set_index("underlying")))
    assert_is_the_clean_book(load(frame().reindex([0, 7, 1, 2])))
    assert_is_the_clean_book(load(frame().astype({"type": "category"})))


def test_names_in_another_code_page_stay_apart(tmp_path):
    content = CLEAN.replace("Nestlé", "Газпром").replace("NA", "Лукойл").encode("cp1251")
    assert load(saved(tmp_path, content)).value == load(frame()).value


@pytest.mark.parametrize(
    ("cell", "point", "comma"),
    [
        ("1,234", 1234, 1.234),
        ("0,125", None, 0.125),
        ("12,34,567", 1234567, None),
        ("1\N{NARROW NO-BREAK SPACE}234,5", None, 1234.5),
        ("250-", -250, -250),
        ("7.1%", 0.071, None),
        ("1,5E+3", None, 1500),
        *((bad, None, None) for bad in ("1,2,3", "12 50", "000", "1_0", "inf", "3/4", "%", True)),
    ],
)
def test_readings(cell, point, comma):
    assert readings(cell) == (point, comma)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.35", "20", "row 4, column 'volatility': '20' is 2000% a year (meant as 20%?)"),
        ("0.35", "-0.35", "row 4, column 'volatility': '-0.35' cannot be negative"),
        ("0.35", "0", "row 4, column 'volatility': an option needs"),
        ("-0.01", "5", "row 4, column 'drift': '5' is 500% a year (meant as 5%?)"),
        ("50.5,0.2,0.05,a", "51,0.2,0.05,a", "'1251' is a second spot for 'Nestlé'; row 2 gives"),
        ("é,1250.5,0.2,0.05,a", "é.,1250.5,0.2,0.05,a", "row 3, column 'underlying': 'Nestlé.'"),
        ("asian call", "swap", "row 3, column 'type': unknown type 'swap'"),
        ("barrier put", "up-and-out put", "row 4, column 'barrier': the spot is at or past '30'"),
        ("barrier put", "put", "row 4, column 'barrier': '30' is given, but the type has no"),
        ("300,30", "300,", "row 4, column 'barrier': needs a number"),
        ("1300", "95%", "row 3, column 'strike': '95%' cannot be a percentage"),
        ("1.125", "soon", "row 4, column 'maturity': 'soon' is not a number of years"),
        ("1.125", "180", "row 4, column 'maturity': '180' is not a number of years up to 100"),
        ("1.125", "0", "row 4, column 'maturity': '0' must be above zero"),
        ("-2500", "#REF!", "row 3, column 'quantity': '#REF!' is not a number"),
        ("-2500", "", "row 3, column 'quantity': needs a number"),
        ("-2500", "-2,500", "row 3 has 10 cells, but the header has 9"),
        ("1.125,300,30", "1,5,300,", "row 4 has 10 cells, but the header has 9"),
        ("Nestlé,1250.5,0.2,0.05,s", "Nestlé, SA,1250.5,0.2,0.05,s", "row 2 has 10 cells"),
        ("1000,", "1,000", "row 2, column 'barrier': '000' is not a number"),
        ("NA,", ",", "row 4, column 'underlying': is empty"),
        ("asian", '"asian', "row 3: a quotation mark is out of place"),
        ("300,30\n", "300,30\nOther,,,,,,,-1200,\n", "row 5, column 'type': is empty"),
        ("underlying", "B,1,0.2,0.1,call,1,1,1,\nunderlying", "row 1 looks like data"),
        ("quantity", "count", "has no column quantity"),
        ("barrier\n", "Spot\n", "two columns called 'spot'"),
        (CLEAN.partition("\n")[2], "", "has no positions"),
        (CLEAN, "", "found no header"),
    ],
)
def test_a_bad_book_is_refused_with_its_cause(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        load(saved(tmp_path, CLEAN.replace(old, new)))


def test_a_thousands_separator_is_not_guessed(tmp_path):
    content = "underlying;spot;volatility;drift;type;quantity\nA;40;20%;5%;stock;1.500\n"
    with pytest.raises(ValueError, match=r"row 2, column 'quantity': '1.500' could be 1.5 or 1500"):
        load(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(frame(), frame()), "each hold such a table"),
        (workbook(frame())[:900], "is damaged"),
        (workbook(frame().assign(spot=[1, 1, "x"])), "row 6, column 'spot'"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "save it as xlsx or CSV"),
    ],
    ids=["two books", "cut short", "bad cell", "xls"],
)
def test_a_bad_workbook_is_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        load(saved(tmp_path, content, "book.xlsx"))


def test_a_million_and_one_rows_are_refused_unparsed(tmp_path, monkeypatch):
    monkeypatch.delattr(files, "tabulate")
    content = CLEAN + "NA,40,0.35,-0.01,stock,,,1,\n" * 999_998
    with pytest.raises(ValueError, match="limit of 1,000,000 rows"):
        load(saved(tmp_path, content))


@pytest.mark.parametrize("copies", [2, 50])
def test_the_limit_is_exact_for_every_source(tmp_path, monkeypatch, copies):
    table = pd.concat([frame()] * copies).assign(note="two\nlines")
    sources = table, saved(tmp_path, table.to_csv()), saved(tmp_path, workbook(table), "b.xlsx")
    monkeypatch.setattr(sheets, "MAX_ROWS", len(table))
    assert [load(source).size for source in sources] == [len(table)] * 3
    for module in (files, workbooks):
        monkeypatch.delattr(module, "tabulate")
    monkeypatch.setattr(sheets, "MAX_ROWS", len(table) - 1)
    for source in sources:
        with pytest.raises(ValueError, match=f"limit of {len(table) - 1} rows"):
            load(source)


NAMES = ("A", "B", "700")
MATRIX = np.array([[1, 0.5, -0.125], [0.5, 1, 0.3], [-0.125, 0.3, 1]])
LABELLED = ",A,B,700\nA,1,0.5,-0.125\nB,0.5,1,0.3\n700,-0.125,0.3,1\n"


def correlations(source, names=NAMES, remarks=None):
    return read_correlation(source, list(names), remarks or Remarks())


@pytest.mark.parametrize(
    "content",
    [
        LABELLED,
        "Correlations\n\n;a;b;700\na;100%\nb;50%;1\n700;-0,125;0,3;1\n".encode("utf-16"),
        "B,700,A\n1,0.3,0.5\n0.3,1,-0.125\n0.5,-0.125,1\n",
        "700,X,A,B,name\n0.3,0,0.5,1,B\n0,1,0,0,X\n1,0,-0.125,0.3,700\n-0.125,0,1,0.5,A\n",
        workbook(pd.DataFrame(MATRIX, ["A", "B", 700], ["A", "B", 700]).reset_index()),
    ],
    ids=["clean", "triangle", "no row names", "other order and more names", "xlsx"],
)
def test_correlation_files(tmp_path, content):
    assert np.array_equal(correlations(saved(tmp_path, content)), MATRIX)


def test_correlation_in_python():
    shuffled = pd.DataFrame(MATRIX, NAMES, NAMES).iloc[::-1, [1, 0, 2]]
    for source in (MATRIX, MATRIX.tolist(), shuffled):
        assert np.array_equal(correlations(source), MATRIX)
    assert list(shuffled.columns) == ["B", "A", "700"]
    with pytest.raises(ValueError, match=r"from -0\.5 to 1"):
        correlations(-0.6)
    with pytest.raises(ValueError, match="must be 3 by 3"):
        correlations(np.eye(2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.3", "0.99", "not positive semi-definite"),
        ("B,0.5", "B,0.4", "row 2, column 'B': 0.5 differs from 0.4"),
        ("0.3", "30", "row 3, column '700': 30.0 is not between -1 and 1"),
        ("0.3", "", "row 3, column '700': needs a number"),
        ("A,1", "A,0.04", "row 2, column 'A': 0.04 is on the diagonal"),
        ("B", "C", "no column for the underlying 'B'"),
        ("\nB", "\nA", "more than one row for the underlying 'A'"),
        (LABELLED, "1,0,0\n0,1,0\n0,0,1\n", "no header with the names of the underlyings"),
    ],
)
def test_a_bad_correlation_is_refused(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        correlations(saved(tmp_path, LABELLED.replace(old, new)))


def triangle(r):
    """Three correlations of r, r and -r are valid up to r = 0.5, and each must move the excess."""
    return np.array([[1, r, r], [r, 1, -r], [r, -r, 1]])


def test_a_nearly_valid_matrix_moves_to_the_nearest_valid_one():
    remarks = Remarks()
    assert correlations(triangle(0.519), remarks=remarks) == pytest.approx(triangle(0.5), abs=1e-6)
    assert remarks.correlation_change == pytest.approx(0.019, abs=1e-6)
    assert "largest change is 0.019, between" in remarks.warnings[0]


def test_the_change_is_spread_if_least_squares_would_move_one_entry_too_far():
    matrix = np.array([[1, 0.99, 0.9], [0.99, 1, 0.72], [0.9, 0.72, 1]])
    valid = correlations(matrix)
    assert np.abs(valid - matrix).max() == pytest.approx(0.02, abs=1e-5)
    assert np.linalg.eigvalsh(valid)[0] > -1e-12


def test_a_large_matrix_that_was_rounded_is_mended():
    exact = np.corrcoef(np.random.default_rng(1).standard_normal((80, 30)))
    rounded = exact.round(2)
    assert np.linalg.eigvalsh(rounded)[0] < -0.01
    valid = correlations(rounded, [f"U{i}" for i in range(80)])
    assert np.linalg.eigvalsh(valid)[0] > -1e-12
    assert np.diag(valid) == pytest.approx(1)
    assert np.linalg.norm(valid - rounded) < np.linalg.norm(exact - rounded)


def test_a_matrix_past_mending_names_those_at_fault():
    matrix = np.eye(6)
    matrix[1::2, 1::2] = triangle(0.521)
    with pytest.raises(ValueError, match=r"among '[BDF]', '[BDF]', '[BDF]'$"):
        correlations(matrix, "ABCDEF")
