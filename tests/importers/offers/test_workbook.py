"""Offer tables in Excel workbooks."""

from datetime import time
from zipfile import ZipFile

import pytest
from openpyxl import Workbook
from openpyxl.comments import Comment
from openpyxl.styles import Font

from helpers.checkout import DATA
from helpers.matpower_files import EXAMPLES, noted
from isodso.importers.matpower.feeder import read_feeder
from isodso.importers.offers.table import read_offers
from isodso.reference import Block, InputError
from isodso.reference.formats.documents import to_document

TOWN = read_feeder(EXAMPLES / "town.m", "town", "1").feeder
ROWS = [
    ["Offers for May"],
    [],
    ["id", "node", "kind", "mw", "price", "tan_phi", "time"],
    [7, 3, "generation", 1.125, 0.1 + 0.2, 0.25, time(18)],
    ["pump", "4", "demand", "0,5", 1350, None, time(18)],
]


@pytest.fixture
def book():
    book = Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("May")
    for row in ROWS:
        page.append(row)
    return book


@pytest.fixture
def read(tmp_path, book):
    def read(**options):
        book.save(tmp_path / "offers.xlsx")
        return read_offers(tmp_path / "offers.xlsx", [TOWN], **options)

    return read


def test_numbers_are_exact_beside_text_with_any_decimal_mark(read):
    offers = read(where={"time": "18:00"})
    assert [(unit.id, unit.node, unit.blocks) for unit in offers.aggregators["town"]] == [
        ("7", "3", [Block(mw=1.125, price=0.3)]),
        ("pump", "4", [Block(mw=0.5, price=1350)]),
    ]
    assert to_document(offers.aggregators)["town"][0]["node"] == "3"


def test_a_merged_cell_stands_for_each_of_its_rows(read, book):
    book["May"].merge_cells("F4:F5")
    assert [unit.tan_phi for unit in read().aggregators["town"]] == [0.25, 0.25]


def test_a_hidden_row_is_read_with_a_warning(read, book):
    book["May"].row_dimensions[5].hidden = True
    offers = read()
    assert len(offers.aggregators["town"]) == 2
    assert noted(offers.warnings, "hidden", "1 row (5)")


def test_of_several_sheets_one_must_be_chosen(read, book):
    june = book.copy_worksheet(book["May"])
    june.title, june["E5"] = "June", 40
    with pytest.raises(InputError, match=r"'May', 'June' all hold offers.*--sheet"):
        read()
    assert read(sheet="june").aggregators["town"][1].blocks[0].price == 40
    with pytest.raises(InputError, match="has no sheet 'July'"):
        read(sheet="July")


@pytest.mark.parametrize(
    ("cell", "value", "cause"),
    [
        ("F5", "=F4", "row 5, tan_phi: holds a formula that was never calculated"),
        ("F5", "#REF!", "row 5, tan_phi: '#REF!' is not a value"),
        ("D5", time(1, 30), "row 5, mw: '01:30:00' is not a number"),
        ("G5", time(19), "the column 'time' has several values"),
        ("G5", "=G4", "the column 'time' has several values"),
        ("XFD1000000", 1, "row 1000000: '1' stands beyond"),
    ],
)
def test_a_bad_cell_is_named(read, book, cell, value, cause):
    book["May"][cell] = value
    with pytest.raises(InputError, match=f"offers.xlsx: .*{cause}"):
        read()


def test_other_sheets_are_named_until_one_is_chosen(read):
    assert noted(read().warnings, "only the sheet 'May'", "1 sheet ('Sheet')")
    assert not noted(read(sheet="May").warnings, "only the sheet")


def test_a_row_that_is_struck_through_is_read_with_a_warning(read, book):
    book["May"]["A5"].font = Font(strike=True)
    assert noted(read().warnings, "struck through", "1 row (5)")


@pytest.mark.parametrize(
    ("cell", "number_format"),
    [("D4", '0.0" kW"'), ("D4", "0%"), ("D4", "#,##0.0,"), ("E4", r"0.0\ \¢"), ("E4", '0 "$/kWh"')],
)
def test_a_number_format_that_shows_another_unit_is_refused(read, book, cell, number_format):
    book["May"][cell].number_format = number_format
    with pytest.raises(InputError, match=r"row 4, .*its number format adds.*--column"):
        read()
    first = read(columns={"mw": "kW", "price": "price ($/kWh)"}).aggregators["town"][0]
    assert first.blocks == [Block(mw=0.001125, price=300)]


@pytest.mark.parametrize(
    "number_format",
    [
        "#,##0.00",
        "0.00E+00",
        '"$"#,##0.00_);[Red]("$"#,##0.00)',
        '_($* #,##0.00_);_($* (#,##0.00);_($* "-"??_);_(@_)',
        r"#,##0.00\ [$€-407]",
        '0.00 "$/MWh"',
    ],
)
def test_an_ordinary_number_format_changes_nothing(read, book, number_format):
    plain = read()
    book["May"]["E4"].number_format = number_format
    assert read() == plain


def test_a_unit_in_a_cells_comment_is_refused(read, book):
    book["May"]["E3"].comment = Comment("per kWh", "")
    with pytest.raises(InputError, match="row 3: 'per kWh' may give the unit of 'price'"):
        read()


def test_other_text_in_a_number_format_is_named(read, book):
    book["May"]["E4"].number_format = '0.0 "net"'
    assert noted(read().warnings, "number formats", "'net'")


@pytest.mark.parametrize(("saved", "flag"), [(45, 1), (45, 0), (0, 0)])
def test_a_saved_value_of_a_formula_is_read_unless_it_is_a_placeholder(tmp_path, saved, flag):
    path = tmp_path / "offers.xlsx"
    with (
        ZipFile(DATA / "importing/offers/uncalculated.xlsx") as source,
        ZipFile(path, "w") as target,
    ):
        for name in source.namelist():
            part = source.read(name).replace(b"</f><v>0<", b"</f><v>%d<" % saved)
            target.writestr(name, part if flag else part.replace(b'fullCalcOnLoad="1"', b""))
    offers = read_offers(path, [TOWN])
    assert offers.aggregators["town"][0].blocks == [Block(mw=1, price=saved)]
    assert noted(offers.warnings, "may be stale") == bool(flag)
