"""`isodso import --every`, with a load shape and batteries."""

import openpyxl
import pytest
from pytest import approx
from typer.testing import CliRunner

from helpers.checkout import ROOT
from isodso.cli.app import app
from isodso.importers import FeederFile, assembly, import_case, import_day
from isodso.reference import InputError

EXAMPLE, IMPORTING = ROOT / "examples" / "day", ROOT / "examples" / "importing"
SUBURB = [FeederFile(EXAMPLE / "suburb.m")]
HEADER = "id,node,charge_mw,capacity_mwh"


def offers(*times):
    rows = (f"{time},A,2,generation,{k},10" for k, time in enumerate(times, 1))
    return "\n".join(["hour,id,node,kind,mw,price", *rows])


@pytest.fixture
def imported(tmp_path):
    def read(grid=None, feeders=SUBURB, every="hour", **tables):
        for name, content in tables.items():
            (tmp_path / name).write_bytes(content if type(content) is bytes else content.encode())
        files = {name: tmp_path / name for name in tables}
        return import_day(grid, feeders, every=every if "offers" in files else None, **files)

    return read


def test_the_example_goes_to_a_workbook_and_a_page_in_two_commands(tmp_path, monkeypatch):
    reads, read = [], assembly._read_feeder
    monkeypatch.setattr(assembly, "_read_feeder", lambda *a: reads.append(a) or read(*a))
    monkeypatch.chdir(EXAMPLE)
    inputs = "--feeder suburb.m --offers offers.csv --load-shape load.csv --batteries batteries.csv"
    book = tmp_path / "day.xlsx"
    for command in (
        ["import", *inputs.split(), "--every", "hour", "-o", tmp_path],
        ["day", tmp_path / "day.json", "--tables", book, "--report", tmp_path],
    ):
        assert CliRunner().invoke(app, list(map(str, command))).exit_code == 0
    assert len(reads) == 1 and (tmp_path / "interval-24.html").exists()
    header, *rows = openpyxl.load_workbook(book)["intervals"].values
    evening = dict(zip(header, rows[18], strict=True))
    # Of 2.3 MW, the batteries give 0.6 and the engine 0.5 at 60. The rest costs 85.
    assert (evening["interval"], evening["cost_usd"]) == ("18", approx(30 + 1.2 * 85))


def test_a_shape_scales_the_loads_and_not_the_capacitors(imported):
    day = imported(load_shape="hour,multiplier\n1,0.5\n2,100%").day
    half, whole = (one.case.feeders[0].nodes[2] for one in day.intervals)
    assert (half.load_mw, half.load_mvar, whole.load_mvar) == approx((0.3, 0.1 - 0.3, 0.2 - 0.3))

    day = imported(IMPORTING / "grid.m", [], load_shape="hour,multiplier\n1,0.5\n2,1").day
    half, whole = ([bus.load_mw for bus in one.case.transmission.buses] for one in day.intervals)
    assert any(whole) and half == approx([mw / 2 for mw in whole])


@pytest.mark.data
def test_an_opendss_capacitor_stays_too(imported):
    pytest.importorskip("opendssdirect")
    day = imported(None, [FeederFile(IMPORTING / "village.dss")], load_shape="hour,mult\n1,0").day
    loaded = {n.id: n for n in day.intervals[0].case.feeders[0].nodes if n.load_mw or n.load_mvar}
    assert list(loaded) == ["mill"] and not loaded["mill"].load_mw
    assert loaded["mill"].load_mvar == approx(dict.fromkeys("abc", -0.05))


@pytest.mark.parametrize(
    ("times", "order", "hours"),
    [
        (["10", "9", "11"], [1, 0, 2], 1),
        (["00:30", "0:00", "00:15"], [1, 2, 0], 0.25),
        (["2024-07-04 00:00", "2024-07-03 23:30"], [1, 0], 0.5),
        (["peak", "night"], [0, 1], 1),
    ],
)
def test_intervals_are_in_the_order_of_time_and_last_a_step_of_the_clock(
    imported, times, order, hours
):
    day, summary, _ = imported(offers=offers(*times))
    found = [(i.id, i.hours, i.case.feeders[0].aggregators[0].blocks[0].mw) for i in day.intervals]
    assert found == [(times[k], hours, k + 1) for k in order]
    assert summary.warnings == [
        "the loads are the networks' own in every interval; --load-shape varies them"
    ]


def test_a_shape_gives_the_order_the_hours_and_the_prices(imported):
    shape = "Hour;Multiplier;Hours;Price ($/MWh)\r\n23;0,5;2;-5\r\n01;1;0,5;40\r\n2;1;1;40\r\n"
    day, summary, _ = imported(offers=offers(1, 23), load_shape=shape.encode("utf-16"))
    prices = [one.case.transmission.generators[0].blocks[0].price for one in day.intervals]
    assert [(one.id, one.hours) for one in day.intervals] == [("23", 2), ("01", 0.5), ("2", 1)]
    assert prices == [-5, 40, 40]
    assert summary.warnings == ["the load shape has a row, but there are no offers: 1 interval (2)"]


def test_a_guess_at_the_hours_is_said(imported):
    assert "taken to last 1 h" in imported(offers=offers(*range(30))).summary.warnings[0]
    assert "uneven" in imported(offers=offers("1:00", "2:00", "4:00")).summary.warnings[0]


def test_batteries_read_alike_from_csv_and_from_a_workbook(imported, tmp_path):
    rows = [
        ["Battery", "Bus", "Charge (kW)", "Capacity (kWh)", "Efficiency", "Available", "Owner"],
        ["007", 4, 7, 60, "90%", "4 to 1; 3", "Ann"],
    ]
    book = openpyxl.Workbook()
    for row in [["Cars"], *rows]:
        book.active.append(row)
    book.save(tmp_path / "cars.xlsx")
    text = "\n".join(",".join(map(str, row)) for row in rows)
    for content in (text, (tmp_path / "cars.xlsx").read_bytes()):
        day, summary, _ = imported(offers=offers(1, 2, 3, 4), batteries=content)
        (car,) = day.batteries
        assert (car.id, car.feeder, car.node, car.available) == ("007", "suburb", "4", list("134"))
        assert (car.charge_mw, car.capacity_mwh, car.efficiency) == (0.007, 0.06, 0.9)
        assert "not read: 1 column (Owner)" in summary.warnings[0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"load_shape": "hour,multiplier\n1,1"}, "no row for the offers' hour 2"),
        (
            {"load_shape": "hour,multiplier\n1,1\n01,1"},
            "row 3: the interval '01' has a row already",
        ),
        ({"load_shape": "hour,multiplier\n1,1\n2,"}, "row 3, multiplier: is empty"),
        ({"load_shape": "hour,multiplier\n1,0,5\n2,1"}, "row 2: 5 stands beyond the header"),
        ({"load_shape": "hour,multiplier,lmp\n1,1,5\n2,1,"}, "lmp: is empty for 2"),
        ({"load_shape": "hour,kw\n1,1"}, "no header row with the columns interval, multiplier"),
        ({"batteries": f"{HEADER}\nB,9,1,1"}, "row 2, node: '9' is not a node of feeder 'suburb'"),
        ({"batteries": f"{HEADER},eficiency\nB,2,1,1,1"}, "did you mean efficiency"),
        ({"batteries": f"{HEADER},efficiency\nB,2,1,1,90"}, "row 2: efficiency: must be from"),
        ({"batteries": f"{HEADER},charge_kw\nB,2,1,1,1"}, "the column charge_mw twice"),
        (
            {"batteries": f"{HEADER},available\nB,2,1,1,1-7"},
            "row 2, available: '1-7' is no interval",
        ),
        ({"offers": offers(1, "")}, "row 3, hour: is empty"),
    ],
)
def test_bad_tables_are_refused_with_their_place(imported, tables, message):
    with pytest.raises(InputError, match=message):
        imported(**{"offers": offers(1, 2)} | tables)


def test_choosing_one_hour_says_that_the_loads_stay():
    summary = import_case(None, SUBURB, EXAMPLE / "offers.csv", where={"hour": 12}).summary
    assert any("hour=12, but the loads stay" in warning for warning in summary.warnings)
