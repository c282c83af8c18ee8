"""Offer tables, as people save them."""

import re

import pytest

from helpers.matpower_files import noted
from isodso.importers.offers.table import read_offers
from isodso.reference import Aggregator, Block, Feeder, FeederLine, InputError, Node

FEEDERS = [
    Feeder(
        id="town",
        bus="1",
        model="balanced",
        base_kv=11,
        substation="1",
        nodes=[Node(id="1"), Node(id="2", load_mw=1)],
        lines=[FeederLine(id="L", from_node="1", to_node="2", r_ohm=1, x_ohm=1)],
    ),
    Feeder(
        id="Village",
        bus="1",
        model="three_phase",
        base_kv=11,
        substation="station",
        nodes=[Node(id="station"), Node(id="farm")],
        lines=[
            FeederLine(
                id="L", from_node="station", to_node="farm", phases="b", r_ohm=[[1]], x_ohm=[[1]]
            )
        ],
    ),
]
HEADER = "feeder,id,node,kind,mw,price,phases,tan_phi,min_mw"
ROWS = [
    "town,Café engine,2,generation,1.5,22.5,,0.25,",
    "town,Café engine,2,generation,2,1350,,0.25,",
    "town,solar,1,generation,,,,,0.3",
    "Village,pump,station,demand,0.125,-4.75,ac,,",
    "Village,pump,station,demand,0.5,40,ac,,",
]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = {
    "town": [
        Aggregator(
            id="Café engine",
            node="2",
            kind="generation",
            tan_phi=0.25,
            blocks=[Block(mw=1.5, price=22.5), Block(mw=2, price=1350)],
        ),
        Aggregator(id="solar", node="1", kind="generation", min_mw=0.3),
    ],
    "Village": [
        Aggregator(
            id="pump",
            node="station",
            kind="demand",
            phases="ac",
            blocks=[Block(mw=0.5, price=40), Block(mw=0.125, price=-4.75)],
        )
    ],
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "offers.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_offers(path, FEEDERS, **options)

    return read


def each_row(change):
    return "\n".join(change(row) for row in [HEADER, *ROWS])


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "no-break space": CLEAN.replace("é e", "é\xa0e", 1),
    "two spaces": CLEAN.replace("é e", "é  e", 1),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1350", "1.350"),
    "thousands spaces": EUROPEAN.replace("1350", "1\u202f350,00 €"),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{cell}"' for cell in row.split(";")) for row in EUROPEAN.split("\n")
    ),
    "dollars": CLEAN.replace("1350", '"$1,350.00"').replace("-4.75", "($4.75)"),
    "typographic minus": CLEAN.replace("-4", "\u22124"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "header spelling": CLEAN.replace(
        HEADER, " Feeder ,ID,Node,KIND,MW,Price ($/MWh),Phase,tan φ,Min MW"
    ),
    "empty rows": CLEAN.replace("\n", "\n,,,,,,,,\n  \n"),
    "ruler": CLEAN.replace(HEADER, f"{HEADER}\n-,-,-,,-,$,-,-,-"),
    "comment": CLEAN + "# checked in May\n",
    "two files joined": CLEAN.replace(ROWS[2], f"\ufeff{HEADER}\n{ROWS[2]}"),
    "rows reversed": "\n".join([HEADER, *reversed(ROWS)]),
    "columns reversed": each_row(lambda row: ",".join(reversed(row.split(",")))),
    "padded cells": each_row(lambda row: row.replace(",", " , ")),
    "empty outer columns": each_row(lambda row: f",{row},,"),
    "short rows": each_row(lambda row: row.rstrip(",")),
    "value case": CLEAN.replace("demand", "Demand").replace("station", "STATION"),
    "phase spelling": CLEAN.replace(",ac,", ",C+A,"),
    "node as a float": CLEAN.replace(",2,gen", ",2.0,gen"),
    "feeder as its file": CLEAN.replace("town", "town.m").replace("Village", "village"),
    "said once": CLEAN.replace("2,generation,2,1350,,0.25", ",,2,1350,,"),
    "zeros for blanks": CLEAN.replace("generation,,,,,", "generation,0,0,,0,"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    assert read(SAVED[form]) == (EXPECTED, [], [])


@pytest.mark.parametrize(
    "content", [CLEAN.encode("cp1252"), CLEAN.encode().replace("é".encode(), b"\xe9", 1)]
)
def test_a_guessed_code_page_is_reported(read, content):
    offers = read(content)
    assert offers.aggregators == EXPECTED
    assert noted(offers.warnings, "Windows-1252", "Café engine", "--encoding")


def test_a_code_page_can_be_named(read):
    offers = read(CLEAN.replace("Café engine", "Завод").encode("cp1251"), encoding="cp1251")
    assert [unit.id for unit in offers.aggregators["town"]] == ["solar", "Завод"]
    assert not offers.warnings
    with pytest.raises(InputError, match="unknown encoding 'klingon'"):
        read(CLEAN, encoding="klingon")


def test_an_ambiguous_number_needs_the_option(read):
    table = "feeder;id;node;kind;mw;price\ntown;G;2;generation;1;1,250"
    with pytest.raises(InputError, match=r"row 2, price: '1,250' may be 1\.25 or 1250.*--decimal"):
        read(table)
    for mark, price in (("comma", 1.25), ("point", 1250)):
        assert read(table, decimal=mark).aggregators["town"][0].blocks == [Block(mw=1, price=price)]


def test_ids_stay_text(read):
    names = ["007", "7", "=1+1", "G2", "G10"]
    table = HEADER + "".join(f"\ntown,{name},2,demand,1,5" for name in reversed(names))
    assert [unit.id for unit in read(table).aggregators["town"]] == names


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("kW,price,min_kw", "4.1,250,2"),
        ("mw (kW),price ($/kWh),Min MW [kW]", "4.1,0.25,2"),
        ("Power (kW),Price (ct/kWh),min_mw", "4.1,25,0.002"),
        ("p_kw,price_per_kwh,Minimum (kW)", "4.1,0.25,2"),
        ("mw,price,min_mw,kW", "0.0041,250,0.002,4.1"),
    ],
)
def test_a_unit_in_the_header_is_converted(read, header, cells):
    offers = read(f"feeder,id,node,kind,{header}\ntown,home,2,generation,{cells}")
    (home,) = offers.aggregators["town"]
    assert (home.blocks, home.min_mw, offers.warnings) == ([Block(mw=0.0041, price=250)], 0.002, [])


def test_prices_that_look_like_those_of_a_kwh_are_warned_of(read):
    offers = read("feeder,id,node,kind,kw,price\ntown,home,2,generation,4,0.25")
    assert noted(offers.warnings, "read per MWh", "price ($/kWh)")


def over_time(title, first, second, ids="aa"):
    return (
        f"feeder,id,node,kind,mw,price,{title}\n"
        f"town,{ids[0]},2,generation,0.1,20,{first}\ntown,{ids[1]},2,generation,0.12,22,{second}"
    )


@pytest.mark.parametrize(
    ("title", "first", "second", "wanted"),
    [
        ("hour", "1", "02", 2),
        ("Hour Ending", "1", "2.0", "2"),
        ("HE", "1", "2", "2"),
        ("settlement_period", "peak", "Off-peak", "off-peak"),
        ("Time (UTC)", "08:00:00", "09:00:00", "9:00"),
        ("INTERVALSTARTTIME_GMT", "2026-03-04T17:00:00", "2026-03-04T18:00:00", "2026-03-04 18:00"),
        ("start", "2026-03-04", "2026-03-05", "2026-03-05"),
        ("Auction hour", "1", "2", "2"),
        ("Viertel", "1", "2", "2"),
        ("tariff", "peak", "night", "night"),
        ("Uhr", "17.25", "17.5", "17.5"),
        ("at", "17:00", "17:59:59.995", "18:00"),
    ],
)
def test_several_intervals_are_refused_until_one_is_chosen(read, title, first, second, wanted):
    table = over_time(title, first, second)
    with pytest.raises(InputError, match=f"the column '{re.escape(title)}' has several.*--where"):
        read(table)
    offers = read(table, where={title.lower(): wanted})
    assert offers.aggregators["town"][0].blocks == [Block(mw=0.12, price=22)]
    assert offers.left_out == ["1 row that --where does not choose"]


@pytest.mark.parametrize(
    ("table", "where", "cause"),
    [
        (over_time("hour", 1, 2, ids="ab"), {}, "'hour' has several values"),
        (over_time("hour", 1, 2), {"kind": "generation"}, "'hour' has several values"),
        (over_time("hour", 1, 2), {"hour": "3"}, "no row has hour=3; there are 1, 2"),
        (over_time("hour", 1, 2), {"period": "1"}, "no column is called 'period'"),
        (over_time("hour", 1, ""), {"hour": "1"}, "row 3, hour: is empty"),
    ],
)
def test_a_choice_that_leaves_doubt_is_refused(read, table, where, cause):
    with pytest.raises(InputError, match=cause):
        read(table, where=where)


def test_other_columns_are_listed(read):
    offers = read(each_row(lambda row: f"{row},Owner"))
    assert offers.aggregators == EXPECTED
    assert offers.left_out == ["not read: 1 column (Owner)"]


@pytest.mark.parametrize(
    ("rows", "warning", "min_mw", "blocks"),
    [
        (["1,5,,,", "1,5,,,"], "the same block", 0, 2),
        (["1,5,,,0.2", "1,6,,,0.2"], "counts once", 0.2, 2),
        (["250,5,,,"], "check that the unit is MW", 0, 1),
    ],
)
def test_likely_slips_are_read_as_written_with_a_warning(read, rows, warning, min_mw, blocks):
    offers = read(HEADER + "".join(f"\ntown,G,2,generation,{row}" for row in rows))
    (unit,) = offers.aggregators["town"]
    assert (unit.min_mw, len(unit.blocks)) == (min_mw, blocks)
    assert noted(offers.warnings, warning, "(G)")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("twon,G,2,demand,1,5", "feeder: 'twon' is not an imported feeder; did you mean 'town'"),
        ("town,G,9,demand,1,5", "node: '9' is not a node of feeder 'town'"),
        ("Village,G,farm.2,demand,1,5", "node: .* phases in the phases column"),
        ("town,,2,demand,1,5", "id: is empty"),
        ("town,G,,demand,1,5", "node: is empty in every row"),
        ("town,SOLAR,1,generation,1,5", "id: 'SOLAR' differs only in case from 'solar' in row 4"),
        ("town,solar,2,generation,1,5", "node: '2' differs from '1' in row 4"),
        ("town,solar,1,demand,1,5", "kind: 'demand' differs from 'generation' in row 4"),
        ("town,G,2,storage,1,5", "kind: 'storage' is not generation or demand"),
        ("town,G,2,demand,-1,5", "mw: is negative"),
        ("town,G,2,demand,,5", "mw: is empty"),
        ("town,G,2,demand,1,", "price: is empty"),
        ("town,G,2,demand,1,NaN", "price: 'NaN' is not a number"),
        ("town,G,2,demand,1,1e99", "price: '1e99' is beyond"),
        ("town,G,2,demand,01-May,5", "mw: '01-May' is not a number"),
        ("town,G,2,demand,#REF!,5", "mw: '#REF!' is not a value"),
        ("town,G,2,demand,1,5,a", "phases: the feeder is balanced"),
        ("Village,G,farm,demand,1,5,a", "phases: node 'farm' has only 'b'"),
        ("Village,G,farm,demand,1,5,2", "phases: '2' is not a set of the letters"),
        ("town,G,2,demand,1,5,20,,,", "'1,5' may be one number"),
        ("town,G,2,demand,1,5,,,,9", "beyond the header's last column"),
        ("town,G,2,dem", "ends after 4"),
        ('town,"G,2,demand,1,5', "a quote is not closed"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(read, row, cause):
    with pytest.raises(InputError, match=f"offers.csv: row 7[,:] .*{cause}"):
        read(CLEAN + row)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (HEADER, "no offers"),
        ("\n".join(ROWS), "no header row"),
        (CLEAN.replace("price", "cost"), "row 1: the header has no column price"),
        (CLEAN.replace("tan_phi", "mw"), "row 1: the header has the column mw twice"),
        (
            CLEAN.replace("tan_phi", "tan_pi"),
            "row 1: unknown column 'tan_pi'; did you mean tan_phi",
        ),
        (CLEAN.replace("price", "price ($/GJ)"), "prices per MWh"),
        (CLEAN.replace(",mw,", ",kW (MW),"), "quantities are in MW or kW"),
        (CLEAN + HEADER.replace(",mw,", ",mw (kW),"), "row 7: repeats the header with other units"),
        (b"PK\x03\x04 and so on", "save the sheet as CSV"),
    ],
)
def test_a_bad_table_is_refused(read, content, cause):
    with pytest.raises(InputError, match=f"offers.csv: .*{cause}"):
        read(content)
