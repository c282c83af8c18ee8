"""Small markets worked out by hand. Feeders are at 10 kV, so U drops by (r P + x Q) / 50."""

import inspect
import math
from typing import get_type_hints

import numpy as np
import pytest
from pytest import approx

from helpers.markets import feeder_market, line, market, offer
from isodso.reference import (
    Bid,
    Feeder,
    InputError,
    Transmission,
    bid_curve,
    clear,
    coordinate,
    intervals,
    load_case,
    settle,
    solve_ideal,
)


@pytest.fixture(params=[coordinate, solve_ideal])
def scheme(request):
    return request.param


def dispatch(outcome):
    return {name: award.mw for name, award in outcome.generators.items()}


def test_a_congested_triangle(scheme):
    # Line 1-3 carries 2/3 of A and 1/3 of B. One more MW at bus 3 takes 2 of B and -1 of A.
    lines = [
        line("1", "2", x_pu=0.1),
        line("2", "3", x_pu=0.1),
        line("1", "3", x_pu=0.1, limit_mw=5),
    ]
    units = [offer((20, 10), id="A", bus="1"), offer((20, 30), id="B", bus="2")]
    outcome = scheme(market({"1": 0, "2": 0, "3": 9}, units, lines))
    assert dispatch(outcome) == approx({"A": 6, "B": 3})
    assert outcome.lmp == approx({"1": 10, "2": 30, "3": 50})
    assert outcome.detail.surplus == approx(9 * 50 - 6 * 10 - 3 * 30)
    assert [limit.id for limit in outcome.detail.binding] == ["1-3"]


def test_a_phase_shift_drives_a_loop_flow(scheme):
    lines = [line("1", "2", x_pu=0.1, shift_deg=1, id="shifted"), line("1", "2", x_pu=0.1)]
    outcome = scheme(market({"1": 0, "2": 10}, [offer((20, 10), id="A", bus="1")], lines))
    loop = 100 * math.radians(1) / 0.2
    assert outcome.detail.flow_mw == approx({"shifted": 5 - loop, "1-2": 5 + loop})


def test_a_negative_reactance_reverses_the_parallel_flow(scheme):
    lines = [line("1", "2", x_pu=-0.1, id="capacitor"), line("1", "2", x_pu=0.3)]
    outcome = scheme(market({"1": 0, "2": 2}, [offer((20, 10), id="A", bus="1")], lines))
    assert outcome.detail.flow_mw == approx({"capacitor": 3, "1-2": -1})


def test_islands_clear_apart(scheme):
    units = [offer((5, 10), id="A", bus="1"), offer((5, 30), id="B", bus="2")]
    outcome = scheme(market({"1": 1, "2": 2}, units))
    assert (outcome.lmp, dispatch(outcome)) == (
        approx({"1": 10, "2": 30}),
        approx({"A": 1, "B": 2}),
    )


def test_quadratic_costs_meet_at_one_marginal_price(scheme):
    # 10 + 2 a = 12 + b with a + b = 7.
    units = [offer((9, 10, 2), id="A", bus="1"), offer((9, 12, 1), id="B", bus="1", min_cost=5)]
    outcome = scheme(market({"1": 7}, units))
    assert dispatch(outcome) == approx({"A": 3, "B": 4}, abs=1e-10)
    assert outcome.lmp["1"] == approx(16, abs=1e-10)
    assert outcome.cost == approx(30 + 9 + 48 + 8 + 5)


def test_blocks_count_from_a_negative_minimum(scheme):
    units = [
        offer((3, 15), (3, 40), id="pump", bus="1", min_mw=-4),
        offer((9, 20), id="B", bus="1"),
    ]
    outcome = scheme(market({"1": 2}, units))
    assert dispatch(outcome) == approx({"pump": -1, "B": 3})
    assert outcome.generators["pump"].payment == approx(-20)


@pytest.mark.parametrize(("ends", "sign"), [("sn", 1), ("ns", -1)])
def test_a_tap_acts_downstream_whichever_way_the_line_points(scheme, ends, sign):
    node = {"id": "n", "load_mw": 1, "load_mvar": 0.5}
    case = feeder_market([node], [line(*ends, r_ohm=1, x_ohm=2, tap=1.025)], substation_v_pu=1.01)
    detail = scheme(case).feeders["F"].detail
    assert detail.voltage_pu["n"] == approx(math.sqrt((1.025 * 1.01) ** 2 - 2 / 50))
    assert [*detail.flow_mw.values(), *detail.flow_mvar.values()] == approx([sign, sign / 2])


def test_an_upper_voltage_caps_generation(scheme):
    # 1 + (1 + 2 * 0.5) p / 50 = 1.05^2. The 10 $/MWh of rent splits evenly between P and Q.
    unit = offer((9, 10), id="A", node="n", kind="generation", tan_phi=0.5)
    result = scheme(feeder_market([{"id": "n"}], [line("s", "n", r_ohm=1, x_ohm=2)], [unit]))
    feeder = result.feeders["F"]
    assert feeder.mw == approx(2.5625)
    assert feeder.dlmp == approx({"s": 20, "n": 15})
    assert feeder.detail.reactive_price == approx({"s": 0, "n": -10})
    award = feeder.aggregators["A"]
    assert award.payment + award.reactive_payment == approx(10 * 2.5625)


def test_a_lower_voltage_caps_demand(scheme):
    unit = offer((9, 50), id="D", node="n", kind="demand", min_mw=0.5)
    node = {"id": "n", "v_min_pu": 0.9}
    outcome = scheme(feeder_market([node], [line("s", "n", r_ohm=5, x_ohm=0)], [unit]))
    award = outcome.feeders["F"].aggregators["D"]
    assert (award.mw, award.payment) == approx((1.9, -1.9 * 50))
    assert outcome.cost == approx(101.9 * 20 - 1.4 * 50)


def test_mutual_impedance_moves_the_unloaded_phases(scheme):
    # With 0.5 MW on a, U_b and U_c drop by 0.03 (-r/2 +- x sqrt(3)/2), for a mutual r + jx.
    def matrix(own, mutual):
        return [[own if p == q else mutual for q in range(3)] for p in range(3)]

    lines = [line("s", "n", r_ohm=matrix(1, 0.4), x_ohm=matrix(2, 0.6))]
    nodes = [{"id": "n", "load_mw": {"a": 0.5}}]
    case = feeder_market(nodes, lines, model="three_phase", exchange="free")
    squared = {p: v**2 for p, v in scheme(case).feeders["F"].detail.voltage_pu["n"].items()}
    twist = 0.3 * math.sqrt(3)
    assert squared == approx(
        {"a": 0.97, "b": 1 - 0.03 * (-0.2 - twist), "c": 1 - 0.03 * (-0.2 + twist)}
    )


@pytest.mark.parametrize(
    ("exchange", "curve"), [("equal", [(0, 0), (3, 60)]), ("free", [(0, 0), (1, 10), (5, 110)])]
)
def test_an_equal_exchange_is_limited_by_the_weakest_phase(exchange, curve):
    units = [
        offer((1, 10), id="A", node="s", kind="generation", phases="a"),
        offer((4, 25), id="BC", node="s", kind="generation", phases="bc"),
    ]
    case = feeder_market([], [], units, model="three_phase", exchange=exchange)
    assert np.array(bid_curve(case.feeders[0])) == approx(np.array(curve))


def test_a_fixed_export_is_one_point_and_tied_offers_are_one_segment():
    solar = {"id": "R", "node": "s", "kind": "generation", "min_mw": 0.3, "min_cost": 2}
    assert bid_curve(feeder_market([], [], [solar]).feeders[0]) == [(0.3, 2)]
    tied = [offer((1, 10), id=name, node="s", kind="generation") for name in "ABC"]
    assert bid_curve(feeder_market([], [], tied).feeders[0]) == [(0, 0), (3, 30)]


def test_intervals_of_ties_and_kinks():
    tied, kinked = intervals(load_case("tied-offers")), intervals(load_case("price-interval"))
    assert tied.generators["G"] == tied.feeders["DSO"].aggregators["A"] == (0, 1)
    assert tied.lmp["1"] == (20, 20)
    assert kinked.lmp["1"] == kinked.feeders["DSO"].dlmp["1"] == (10, 30)
    assert kinked.generators["G"] == (0, 0)


def test_a_price_is_unbounded_where_no_more_can_be_served():
    units = [offer((1, 10), id="A", bus="1")]
    assert intervals(market({"1": 1, "empty": 0}, units)).lmp == {
        "1": (10, None),
        "empty": (None, None),
    }
    assert intervals(market({"1": 2}, units)) is None


def test_the_roles_see_only_their_own_data():
    assert list(inspect.signature(clear).parameters) == ["transmission", "bids"]
    assert list(inspect.signature(bid_curve).parameters) == ["feeder"]
    assert list(inspect.signature(settle).parameters) == ["feeder", "mw", "lmp"]
    assert Bid.__struct_fields__ == ("id", "bus", "curve")
    assert "Feeder" not in str([get_type_hints(clear), get_type_hints(Transmission)])
    assert "Transmission" not in str([get_type_hints(settle), get_type_hints(Feeder)])


def test_the_roles_compose():
    case = load_case("at-breakpoint")
    (feeder,) = case.feeders
    clearing = clear(case.transmission, [Bid(id="DSO", bus="2", curve=bid_curve(feeder))])
    assert (clearing.dsos["DSO"].mw, clearing.lmp["2"]) == approx((0.1, 20))
    # On this kink the duals of the dispatch problem may be 15 or 25; the price is 20.
    assert settle(feeder, 0.1, 20).dlmp == approx({"1": 20, "2": 15})


def test_an_award_may_miss_the_curve_only_by_rounding():
    (feeder,) = load_case("illustrative").feeders
    assert settle(feeder, 0.6 + 5e-7, 30).aggregators["DDG1"].mw == approx(0.5)
    assert "the awarded export" in settle(feeder, 0.601, 30).conflict
    with pytest.raises(InputError, match="finite"):
        settle(feeder, math.nan, 30)


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        ([], "at least one point"),
        ([(1, 0), (0, 0)], "exports must rise"),
        ([(0, 0), (1, 30), (2, 40)], "not convex"),
    ],
)
def test_the_iso_refuses_what_is_no_curve(curve, cause):
    with pytest.raises(InputError, match=cause):
        clear(load_case("illustrative").transmission, [Bid(id="F", bus="2", curve=curve)])
