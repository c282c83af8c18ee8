"""Results as tables, the parts of each D-LMP, and what the terminal picks from them."""

import csv

import openpyxl
import pytest
from msgspec.structs import replace
from pytest import approx
from typer.testing import CliRunner

from helpers.markets import feeder_market, line, offer
from isodso.cli.app import app
from isodso.cli.outcome_tables import show_outcome
from isodso.generators import draw_cases, markets
from isodso.practice import BidFormat, coordinate_on_bids, with_ac
from isodso.reference import InputError, coordinate, load_case, save, solve_ideal
from isodso.reports import tables, write_tables

PARTS = ("energy", "congestion", "voltage", "losses")


def two_lines(units, load_mw=0, load_mvar=0, limit_mw=None, **fields):
    """s, m and n in a row, 1 + j1 ohm apart, at an LMP of 20."""
    nodes = [{"id": "m"}, {"id": "n", "load_mw": load_mw, "load_mvar": load_mvar}]
    lines = [line("s", "m", r_ohm=1, x_ohm=1), line("m", "n", r_ohm=1, x_ohm=1, limit_mw=limit_mw)]
    return feeder_market(nodes, lines, units, **fields)


def unit(mw, price, kind="generation", id="A"):
    return offer((mw, price), id=id, node="n", kind=kind)


def parts_of(case, outcome):
    return {row["node"]: [row[part] for part in PARTS] for row in tables(case, outcome)["nodes"]}


def shown(case, capsys, outcome=None):
    show_outcome("m", "coordinated", case, outcome or coordinate(case), whole=False)
    return capsys.readouterr().out


def test_the_papers_example():
    case = load_case("illustrative")
    found = tables(case, coordinate(case))
    assert found.keys() >= {"aggregators", "nodes", "lines", "feeders", "generators", "buses"}
    expected = {"feeder": "DSO", "kind": "generation", "mw": 0.1, "price": 15, "payment": 1.5}
    (row,) = (row for row in found["aggregators"] if row["id"] == "DDG2")
    assert {name: row[name] for name in expected} == approx(expected)
    assert [row["mw"] for row in found["curves"]] == approx([0, 0.1, 0.6])
    assert [row["feeder"] for row in found["lines"]] == ["DSO", ""]
    assert all(list(row) == list(rows[0]) for rows in found.values() for row in rows)
    assert repr(coordinate(case)) == (
        "Outcome(status='optimal', cost=104.0, lmp=<2>, generators=<1>, feeders=<1>)"
    )


def test_a_full_line_adds_its_shadow_price_beyond_it():
    case = two_lines([unit(5, 50)], load_mw=2, limit_mw=1)
    outcome = coordinate(case)
    assert parts_of(case, outcome) == {
        "s": [20, 0, 0, 0],
        "m": [20, 0, 0, 0],
        "n": approx([20, 30, 0, 0]),
    }
    assert tables(case, outcome)["nodes"][2]["limits"] == "MW limit of line m-n: 30"


def test_a_voltage_limit_counts_by_the_resistance_that_is_shared_with_it():
    case = two_lines([unit(10, 5)])
    outcome = coordinate(case)
    parts, (limit,) = parts_of(case, outcome), tables(case, outcome)["limits"]
    assert (parts["m"], parts["n"]) == (approx([20, 0, -7.5, 0]), approx([20, 0, -15, 0]))
    # A MW lifts the squared voltage by 2 * 2 / 10^2, and saves 15 $/h.
    assert (limit["kind"], limit["id"], limit["shadow_price"]) == ("v_max_pu", "n", approx(375))


def test_the_parts_add_up_and_none_is_a_remainder():
    used = set()
    for case in (*map(load_case, ("illustrative", "three-phase")), *draw_cases(markets(), 25, 2)):
        fitted = coordinate_on_bids(case, BidFormat(segments=1))
        for outcome in (solve_ideal(case), fitted):
            for row in tables(case, outcome)["nodes"]:
                assert sum(row[part] for part in PARTS) == approx(row["dlmp"], abs=1e-7)
                used |= {part for part in PARTS if row[part]}
    assert used == {"energy", "congestion", "voltage"}


def test_an_outcome_without_shadow_prices_gets_no_invented_parts():
    case = two_lines([unit(10, 5)])
    outcome = coordinate(case)
    foreign = replace(outcome, feeders={"F": replace(outcome.feeders["F"], detail=None)})
    assert parts_of(case, foreign)["n"] == [20, None, None, None]


def test_ids_stay_text(tmp_path):
    ids = ["007", "1e3", "=1+1", "#N/A", 'Süd, "x"', "a\x1bb"]
    case = two_lines([unit(0.1, 5, id=name) for name in ids])
    for path in (tmp_path, tmp_path / "t.xlsx"):
        write_tables(case, coordinate(case), path)
    with (tmp_path / "aggregators.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))
    assert [row["id"] for row in rows] == ["007", "1e3", "'=1+1", "#N/A", 'Süd, "x"', r"a\x1bb"]
    assert rows[0]["mw"] == approx(0.1)
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx")["aggregators"]["B"][1:]
    assert [(c.value, c.data_type) for c in cells] == [(i, "s") for i in [*ids[:-1], r"a\x1bb"]]


def test_an_earlier_runs_table_is_emptied_and_a_strangers_is_left(tmp_path):
    case = load_case("illustrative")
    (tmp_path / "bids.csv").write_text("mine\n")
    write_tables(case, with_ac(case, coordinate(case)), tmp_path)
    assert len((tmp_path / "ac_power_flow.csv").read_text().splitlines()) == 2
    write_tables(case, coordinate(case), tmp_path)
    assert len((tmp_path / "ac_power_flow.csv").read_text().splitlines()) == 1
    assert (tmp_path / "bids.csv").read_text() == "mine\n"


def test_solve_writes_tables_with_ranges_but_never_over_its_case(tmp_path):
    def solve(*arguments):
        return CliRunner().invoke(app, ["solve", *map(str, arguments)], catch_exceptions=False)

    solve("price-interval", "--intervals", "--tables", tmp_path)
    (bus,) = csv.DictReader((tmp_path / "buses.csv").read_text().splitlines())
    assert (float(bus["lmp_min"]), float(bus["lmp_max"])) == approx((10, 30))
    save(load_case("illustrative"), source := tmp_path / "case.xlsx")
    for target, message in (
        (source, "is one of the inputs"),
        (tmp_path / "one.csv", "name a folder"),
    ):
        with pytest.raises(InputError, match=message):
            solve(source, "--tables", target)


def test_the_terminal_shows_the_units_that_ran(capsys):
    units = [unit(0.01, 5 if k == 15 else 50, id=f"A{k}") for k in range(30)]
    text = shown(two_lines(units), capsys)
    assert "Aggregators (1 of 30 rows; --all shows every one): all that ran" in text
    assert "A15 " in text and "A0 " not in text


def test_the_terminal_shows_the_extreme_prices(capsys):
    nodes = [{"id": f"n{k}"} for k in range(30)]
    lines = [line("s", node["id"], r_ohm=0, x_ohm=0, limit_mw=1) for node in nodes]
    units = [unit(2, 5) | {"node": "n14"}, unit(2, 70, "demand", "B") | {"node": "n15"}]
    rows = [row.split() for row in shown(feeder_market(nodes, lines, units), capsys).splitlines()]
    assert ["n14", "1", "5"] in rows and ["n15", "1", "70"] in rows


def test_the_terminal_explains_a_dsos_loss(capsys):
    # Pulling 1.06 p.u. down to 1.05 at m takes 1.055 MW, which is bought at 20 and sold at 10.
    text = shown(two_lines([unit(5, 10, "demand")], substation_v_pu=1.06), capsys)
    assert "The DSO loses 10.55 $/h. With no flow at all" in text
    assert "upper voltage limit of node m. Holding such limits costs 10.55 $/h." in text
    # 5 Mvar drop the squared voltage by 0.2, and 2.5625 MW at 30 bring it back to 0.95 p.u.
    text = shown(two_lines([unit(5, 30)], load_mvar=5), capsys)
    assert "The DSO loses 25.625 $/h." in text and "which is worth 50 $/h at its prices" in text
    # Bidding no less than 25, it buys 1 MW at 20, and sells it at the 10 of its best export.
    case = two_lines([unit(2, 10), unit(1, 5, "demand", "B")], limit_mw=1)
    text = shown(case, capsys, coordinate_on_bids(case, BidFormat(price_floor=25)))
    assert "The DSO loses 10 $/h. Its prices are those of its best export" in text
