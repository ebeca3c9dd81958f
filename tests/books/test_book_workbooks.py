"""Workbooks: formulas without results, hidden sheets, and formats that carry meaning."""

import re
import zipfile
from datetime import datetime

import openpyxl
import pytest

import mlmc_core as mlmc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HEADER = ["underlying", "spot", "volatility", "drift", "type", "strike", "maturity", "quantity"]
PUT = ["A", 100, 0.2, 0.05, "put", 95, 0.5, -100]


@pytest.fixture
def save(tmp_path):
    def save(pages, hidden=(), formats=None, edits=()):
        """Write sheets of rows, and then make the `edits` to the XML that another program would."""
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in pages.items():
            page = book.create_sheet(title)
            page.sheet_state = "hidden" if title in hidden else "visible"
            for row in rows:
                page.append(row)
        for cell, number_format in (formats or {}).items():
            book.worksheets[0][cell].number_format = number_format
        book.save(tmp_path / "raw.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "raw.xlsx") as raw,
            zipfile.ZipFile(tmp_path / "book.xlsx", "w") as edited,
        ):
            for name in raw.namelist():
                content = raw.read(name).decode()
                for old, new in edits:
                    content = re.sub(old, new, content)
                edited.writestr(name, content)
        return tmp_path / "book.xlsx"

    return save


def load(path, **options):
    return mlmc.OptionBook(path, horizon=1 / 52, rate=0.03, **options)


@pytest.fixture
def value(save):
    return load(save({"Book": [HEADER, PUT]})).value


def result(stored):
    return r"</f><v ?(/>|></v>)", f"</f><v>{stored}</v>"


SAVED = ' fullCalcOnLoad="1"', ""


@pytest.mark.parametrize("edits", [[], [result(0)], [SAVED]], ids=["nothing", "0", "unmarked"])
@pytest.mark.parametrize(
    ("row", "column"),
    [([*PUT[:-1], "=-50*H2"], "quantity"), ([f"={c}2" for c in "ABCDEFGH"], "type")],
)
def test_a_formula_that_was_never_calculated_is_refused(save, edits, row, column):
    message = f"row 3, column '{column}': its formula was never calculated; open the file"
    with pytest.raises(ValueError, match=message):
        load(save({"Book": [HEADER, PUT, row]}, edits=edits))


@pytest.mark.parametrize("column", ["side", "multiplier", "dividend_yield"])
def test_so_is_one_in_an_optional_column(save, column):
    with pytest.raises(ValueError, match=f"column '{column}': its formula was never calculated"):
        load(save({"Book": [[*HEADER, column], [*PUT, "=Z1"]]}, edits=[result(0)]))


def test_formulas_with_results_are_read(save, value):
    pages = {"Book": [HEADER, PUT, [*PUT[:-1], "=Z1"]]}
    assert load(save(pages, edits=[result(0), SAVED])).value == value
    assert load(save(pages, edits=[result(-200)])).value == pytest.approx(3 * value)
    pages = {"Book": [[*HEADER, "barrier"], [*PUT, '=""']]}
    assert load(save(pages, edits=[('r="I2"', 'r="I2" t="str"'), SAVED])).value == value


def test_formulas_that_play_no_part_do_no_harm(save, value):
    model = load(save({"Book": [[*HEADER, "worth"], [*PUT, "=H2*3"], [*[None] * 8, "=SUM(I2)"]]}))
    assert (model.value, model.unused_columns) == (value, ("worth",))


def test_a_visible_sheet_wins_and_is_named(save, value):
    pages = {"Old": [HEADER, PUT, PUT], "Now": [["symbol", *HEADER[1:]], PUT]}
    model = load(save(pages, hidden=["Old"]))
    assert (model.value, model.sheet) == (value, "Now")
    assert "Read the book from book.xlsx, sheet 'Now'." in model.notes


def test_a_hidden_sheet_is_the_last_resort(save, value):
    with pytest.warns(UserWarning, match="sheet 'Data' is hidden"):
        assert load(save({"Cover": [["Type"]], "Data": [HEADER, PUT]}, ["Data"])).value == value


def test_a_sheet_with_the_exact_names_wins_over_one_with_aliases(save, value):
    trades = [["symbol", "C/P", "strike", "expiry", "qty", "side", "price"]]
    assert load(save({"Trades": trades, "Book": [HEADER, PUT]})).value == value


def test_one_workbook_holds_book_market_and_correlations(save):
    book = [["Symbol", "Type", "Qty", "Price"], ["A", "stock", 1], ["B", "stock", 2]]
    market = [["Symbol", "Spot", "Vol"], ["A", 10, 0.2], ["B", 20, 0.3]]
    old, now = ([[None, "A", "B"], ["A", 1], ["B", r, 1]] for r in (0.9, 0.5))
    path = save({"Book": book, "Market": market, "Old": old, "Matrix": now}, ["Old"])
    model = load(path, market=path, correlation=path)
    factors = model.params["factors"]
    assert (model.value, factors[0] @ factors[1]) == pytest.approx((50, 0.5))


def test_a_percent_format_is_a_percent_sign(save):
    pages = {"Book": [HEADER, ["A", 100, 3.5, *PUT[3:]]]}
    assert load(save(pages, formats={"C2": "0.0%"})).params["volatility"] == [3.5]
    for number_format in ("General", '0.0"%"'):
        with pytest.raises(ValueError, match=r"meant as 3\.5%"):
            load(save(pages, formats={"C2": number_format}))
    with pytest.raises(ValueError, match="'95%' cannot be a percentage"):
        load(save({"Book": [HEADER, [*PUT[:5], 0.95, *PUT[6:]]]}, formats={"F2": "0%"}))


def test_a_date_cell(save):
    dated, counted = (
        load(save({"Book": [HEADER, [*PUT[:6], maturity, 1]]}), today="2026-12-18").value
        for maturity in (datetime(2027, 3, 1), 0.2)
    )
    assert dated == counted


def test_a_sign_that_is_only_shown_is_refused_however_small_the_number(save):
    with pytest.raises(ValueError, match=r"meant as 0\.05%"):
        load(save({"Book": [HEADER, PUT]}, formats={"D2": '0.00"%"'}))


def test_serial_numbers_count_from_the_workbooks_own_day(save):
    def value(serial, edits=()):
        pages = {"Book": [HEADER, [*PUT[:6], serial, 1]]}
        return load(save(pages, edits=edits), today="2026-12-18").value

    assert value(45003, [(r"<workbookPr\b", '<workbookPr date1904="1"')]) == value("2027-03-19")
    assert value(46465) == value("2027-03-19")


@pytest.mark.parametrize(
    ("held", "number_format"),
    [
        (6, '0"M"'),
        (6, r"0\m"),
        (6, 'General" months"'),
        (6, '0" mo";-0" mo";"none"'),
        (182.5, '0.0" days"'),
        (0.5, '0.0"Y"'),
        (0.5, '_(* #,##0.00_);_(* \\(#,##0.00\\);_(* "-"??_);_(@_)'),
    ],
)
def test_a_maturity_has_the_unit_that_it_shows(save, value, held, number_format):
    pages = {"Book": [HEADER, [*PUT[:6], held, -100]]}
    others = {"B2": '0.00" USD"', "H2": '0" shares"', "F2": '0.0,"k"'}
    assert load(save(pages, formats={"G2": number_format, **others})).value == value


@pytest.mark.parametrize(
    ("column", "cell", "number_format"),
    [
        ("maturity", "G2", '0"Q"'),
        ("maturity", "G2", '[<12]0"M";0"Y"'),
        ("DTE", "G2", '0" weeks"'),
        ("maturity", "H2", '0"k"'),
    ],
)
def test_a_unit_that_cannot_be_honoured_is_refused(save, column, cell, number_format):
    pages = {"Book": [[*HEADER[:6], column, "quantity"], [*PUT[:6], 3, 3]]}
    with pytest.raises(ValueError, match=r"'3.+' is not a number"):
        load(save(pages, formats={cell: number_format}))


def test_strict_open_xml_is_named(save):
    usual = "schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006"
    with pytest.raises(ValueError, match="is in strict Open XML, which cannot be read; save it"):
        load(save({"Book": [HEADER, PUT]}, edits=[(usual, r"purl.oclc.org/ooxml/\1")]))


def test_market_values_without_results_do_no_harm(save, value):
    pages = {"Book": [[*HEADER, "price", "market value"], [*PUT, 3, "=H2*I2"]]}
    assert load(save(pages)).value == value


def test_a_list_of_symbols_beside_its_market(save):
    book = [["Symbol", "Qty"], ["A", 3], ["Total", "=SUM(B2)"]]
    pages = {"Old": book, "Now": book, "Market": [["Symbol", "Spot", "Vol"], ["A", 10, 0.2]]}
    path = save(pages, ["Old"])
    with pytest.warns(UserWarning, match="assumed that every row is a stock"):
        model = load(path, market=path)
    assert (model.sheet, model.value, len(model.skipped_rows)) == ("Now", 30, 1)
