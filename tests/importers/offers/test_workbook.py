"""Offer tables in Excel workbooks."""

from datetime import time

import pytest
from openpyxl import Workbook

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
    assert not offers.warnings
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
        ("XFD1000000", 1, "more than the limit"),
    ],
)
def test_a_bad_cell_is_named(read, book, cell, value, cause):
    book["May"][cell] = value
    with pytest.raises(InputError, match=f"offers.xlsx: .*{cause}"):
        read()
