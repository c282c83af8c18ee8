"""MATPOWER files as grids. Expected values are worked out by hand."""

import math

import pytest

from helpers.matpower_files import (
    EXAMPLES,
    branch,
    bus,
    gen,
    matpower_file,
    noted,
    piecewise,
    polynomial,
)
from isodso.importers.matpower.grid import read_grid
from isodso.reference import Block, InputError, clear

CHEAP_AND_DEAR = {"gen": [gen(1), gen(2)], "gencost": [polynomial(10, 0), polynomial(30, 0)]}


@pytest.fixture
def read(tmp_path):
    return lambda **tables: read_grid(matpower_file(tmp_path, **tables))[:2]


def test_the_example_ring_is_congested():
    # Line 1-3 carries 30 MW plus a third of the cheap output, which stops that at 60 MW.
    clearing = clear(read_grid(EXAMPLES / "grid.m")[0], [])
    assert clearing.cost == pytest.approx(60 * 18 + 30 * 24)
    assert clearing.lmp == pytest.approx({"1": 18, "2": 24, "3": 30})


@pytest.mark.parametrize(
    ("other_line", "imported_mw"),
    [
        (branch(1, 2), 80),
        (branch(1, 2, tap=2), 60),
        (branch(1, 2, x=-0.4), 30),
        (branch(1, 2, status=0), 40),
        (branch(1, 2, shift=1), 80 - 1000 * math.radians(1)),
        (branch(2, 1, shift=1), 80 + 1000 * math.radians(1)),
    ],
)
def test_flow_beside_a_line_that_is_full_at_40_mw(read, other_line, imported_mw):
    grid, _ = read(branch=[branch(1, 2, rate=40), other_line], **CHEAP_AND_DEAR)
    assert clear(grid, []).cost == pytest.approx(10 * imported_mw + 30 * (100 - imported_mw))


@pytest.mark.parametrize("rate", [0, "Inf"])
def test_no_rating_is_no_limit(read, rate):
    assert read(branch=[branch(1, 2, rate=rate)])[0].lines[0].limit_mw is None


def test_shunt_conductance_is_load(read):
    grid, notes = read(bus=[bus(1, 3), bus(2, pd=100, gs=5, bs=40)])
    assert grid.buses[1].load_mw == 105
    assert noted(notes, "shunt conductance", "(2)")


def test_what_is_out_of_service_is_dropped_and_the_rest_keeps_its_own_cost(read):
    grid, notes = read(
        bus=[bus(1, 3), bus(2, pd=100), bus(7, 4, pd=9)],
        gen=[gen(1, status=0), gen(7), gen(2)],
        branch=[branch(2, 7), branch(1, 2)],
        gencost=[polynomial(1, 0), polynomial(2, 0), polynomial(3, 0)],
    )
    assert [part.id for part in grid.buses + grid.lines + grid.generators] == ["1", "2", "L2", "G3"]
    assert clear(grid, []).cost == pytest.approx(300)
    assert noted(notes, "isolated", "9 MW")
    assert noted(notes, "out of service", "(G1, G2)")
    assert noted(notes, "out of service", "(L1)")


@pytest.mark.parametrize(
    ("cost", "low", "high", "min_cost", "blocks"),
    [
        (polynomial(0.5, 10, 7), 4, 10, 55, [Block(mw=6, price=14, slope=1)]),
        (polynomial(0.5, 10, 7), -4, 0, -25, [Block(mw=4, price=6, slope=1)]),
        (polynomial(0, 0, 10, 7), 0, 5, 7, [Block(mw=5, price=10)]),
        ([*polynomial(10, 7), 99, 99], 0, 5, 7, [Block(mw=5, price=10)]),
        (polynomial(7), 0, 5, 7, [Block(mw=5, price=0)]),
        (polynomial(-1, 0, 0), 3, 3, -9, []),
        (
            piecewise((0, 0), (10, 100), (20, 300)),
            *(5, 15, 50, [Block(mw=5, price=10), Block(mw=5, price=20)]),
        ),
        (
            piecewise((5, 50), (10, 100), (20, 300)),
            *(0, 30, 0, [Block(mw=10, price=10), Block(mw=20, price=20)]),
        ),
        (piecewise((0, 0), (10, 100), (10, 100)), 0, 10, 0, [Block(mw=10, price=10)]),
    ],
)
def test_costs_as_offers(read, cost, low, high, min_cost, blocks):
    (unit,) = read(gen=[gen(1, high, low)], gencost=[cost])[0].generators
    assert (unit.min_mw, unit.min_cost, unit.blocks) == (low, min_cost, blocks)


def test_quadratic_costs_meet_at_one_marginal_price(read):
    # 10 + 0.2 a = 20 + 0.1 b and a + b = 100 give a = 200/3.
    grid, _ = read(
        gen=[gen(1), gen(2, low=10)], gencost=[polynomial(0.1, 10, 0), polynomial(0.05, 20, 5)]
    )
    clearing = clear(grid, [])
    assert (clearing.lmp["2"], clearing.cost) == pytest.approx((70 / 3, 5500 / 3 + 5))


def test_costs_of_mixed_kinds_and_of_reactive_power(read):
    grid, notes = read(
        gen=[gen(1, 60), gen(2)],
        gencost=[piecewise((0, 0), (60, 600)), polynomial(30, 0), *[polynomial(-1, 0, 0)] * 2],
    )
    assert clear(grid, []).cost == pytest.approx(600 + 40 * 30)
    assert noted(notes, "reactive power (the second half")


@pytest.mark.parametrize("point", [(2, 666.66667), (2, 666.67), (0.33, 110.5)])
def test_a_cost_that_bulges_only_by_rounding_is_straightened(read, point):
    grid, notes = read(gen=[gen(1, 3)], gencost=[piecewise((0, 0), point, (3, 1000))])
    assert grid.generators[0].blocks == [Block(mw=3, price=1000 / 3)]
    assert noted(notes, "straightened", "G1")


def test_an_infinite_capacity_serves_any_load(read):
    grid, notes = read(bus=[bus(1, 3), bus(2, pd=123456)], gen=[gen(1, "Inf", "-Inf")])
    assert clear(grid, []).cost == pytest.approx(1234560)
    assert noted(notes, "infinite output limits", "G1")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"branch": [branch(1, 2, angle=30)]}, "angle-difference limits: 1 branch (L1)"),
        ({"branch": [branch(1, 2, b=0.1)]}, "line charging: 1 branch (L1)"),
        ({"branch": [branch(1, 2, rate=500)]}, "taken as MW limits: 1 branch (L1)"),
        ({"dcline": [[1, 2, 1, 10, 9]]}, "which carry nothing here: 1 line (1-2)"),
        ({"dcbranch": [[1, 2, 0.05]]}, "the DC network"),
        ({"after": "mpc.reserves.req = 5;"}, "not read: mpc.reserves"),
        ({"gencost": [[2, 500, 0, 2, 10, 0]]}, "start-up"),
        ({"gen": [gen(1) + [0] * 7 + [5, 0, 0, 0]]}, "ramp rates"),
        ({"bus": [bus(1, 3), bus(2, 3)]}, "reference buses of one island: 2 buses"),
    ],
)
def test_what_the_model_lacks_is_listed_exactly_when_the_file_has_it(read, change, words):
    assert noted(read(**change)[1], words)
    assert len(read(**change)[1]) == len(read()[1]) + 1 == 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gencost": None}, "no generator costs"),
        ({"gencost": [polynomial(1, 0)] * 3}, "has 3 rows, but mpc.gen has 1"),
        ({"gencost": [polynomial(-0.1, 10, 0)]}, "gencost row 1: the cost is not convex"),
        ({"gencost": [piecewise((0, 0), (50, 900), (200, 1000))]}, "not convex.* at 50 MW"),
        ({"gencost": [piecewise((0, 0), (100, 1000.05), (200, 2000))]}, "not convex"),
        ({"gencost": [piecewise((0, 0), (100, 0.015), (200, 0.02))]}, "not convex"),
        ({"gencost": [piecewise((10, 0), (5, 9))]}, "points of rising MW"),
        ({"gencost": [polynomial(1, 0, 0, 0)]}, "degree 3"),
        ({"gencost": [[2, 0, 0, 3, 10, 0]]}, "3 finite numbers must follow"),
        ({"gencost": [[3, 0, 0, 2, 10, 0]]}, "MODEL"),
        ({"gen": [gen(1, 5, 6)]}, "gen row 1: PMIN 6 is above PMAX 5"),
        ({"gen": [gen(9)]}, "gen row 1, GEN_BUS: bus 9 is not in mpc.bus"),
        ({"gen": [[1, 0, 0]]}, "mpc.gen: has 3 columns"),
        ({"branch": [branch(1, 2, x=0)]}, "branch row 1: .* no reactance"),
        ({"branch": [branch(1, 2, rate=-1)]}, "RATE_A: is negative"),
        ({"bus": [bus(1, 3), bus(1)]}, "bus row 2: bus 1 is also in row 1"),
        ({"bus": [bus(1, 3), bus(2, pd="NaN")]}, "bus row 2, PD: is not a number"),
        ({"bus": None}, "no table mpc.bus"),
        ({"after": "mpc.baseMVA = 0;"}, "baseMVA"),
    ],
)
def test_refusals_name_the_file_the_place_and_the_cause(read, change, cause):
    with pytest.raises(InputError, match=f"small.m: .*{cause}"):
        read(**change)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    text = "% Réseau, 50 €\n" + (EXAMPLES / "grid.m").read_text()
    (tmp_path / "saved.m").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_grid(tmp_path / "saved.m") == read_grid(EXAMPLES / "grid.m")
