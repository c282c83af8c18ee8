"""Days against hand calculations, and the ideal day against a second formulation."""

import cvxpy as cp
import pytest
from msgspec.structs import replace
from pytest import approx

from helpers.days import at_prices, battery, day_of, night_and_peak, one_bus
from helpers.markets import line, offer
from isodso.generators import draw_cases, markets
from isodso.practice import (
    BidFormat,
    coordinate_day,
    coordinate_on_bids,
    scheduled_cases,
    solve_ideal_day,
)
from isodso.properties import judge
from isodso.properties.claims.days import drawn_day
from isodso.properties.independent.equations import Distribution, Grid
from isodso.properties.independent.problems import minimise
from isodso.properties.study import Study
from isodso.reference import Aggregator, Block, InputError, load_case

BOTH = pytest.mark.parametrize("clear", [coordinate_day, solve_ideal_day])


def lmps(outcome):
    return [one.lmp["1"] for one in outcome.intervals.values()]


def behind_a_line(load_mw):
    """Node `n`, behind a line of 1 MW."""
    lines = [line("s", "n", r_ohm=0.1, x_ohm=0.1, limit_mw=1)]
    return {"nodes": [{"id": "s"}, {"id": "n", "load_mw": load_mw}], "lines": lines}


def test_a_schedule_moves_the_prices_that_it_was_made_for():
    idle = coordinate_day(night_and_peak())
    assert (idle.cost, lmps(idle)) == (approx(265), approx([30, 50]))
    day = night_and_peak(battery())
    ours, ideal = coordinate_day(day), solve_ideal_day(day)
    assert ours.forecast == {"night": {"1": approx(30)}, "peak": {"1": approx(50)}}
    assert (ours.cost, lmps(ours)) == (approx(260), approx([30, 20]))
    schedule = ours.batteries["B"]
    assert (schedule.mw, schedule.mwh) == (approx([-1, 1]), approx([1, 0]))
    assert (schedule.payment, ours.lost_opportunity) == (approx(-10), {"F": approx(10)})
    assert (ideal.cost, ideal.batteries["B"].mw) == (approx(255), approx([-0.5, 0.5]))
    assert lmps(ideal) == approx([30, 30])
    for case, outcome in zip(
        scheduled_cases(day, ours.batteries), ours.intervals.values(), strict=True
    ):
        assert judge(case, outcome).passed


def test_a_forecast_that_is_given_decides_the_schedule():
    day = night_and_peak(battery())
    outcome = coordinate_day(day, {"night": {"1": 40}, "peak": {"1": 35}})
    assert (outcome.cost, outcome.lost_opportunity["F"]) == approx((265, 20))
    with pytest.raises(InputError, match="no usable price for bus '1' in interval 'peak'"):
        coordinate_day(day, {"night": {"1": 40}})


@BOTH
def test_hours_and_efficiency_weigh_the_energy(clear):
    # Two hours at 0.625 MW store 1 MWh, of which a quarter of an hour at 2 MW takes half.
    store = battery(efficiency=0.8, discharge_mw=2)
    outcome = clear(at_prices([10, 100, 50], store, hours={"1": 2, "2": 0.25}))
    assert outcome.batteries["B"].mw == approx([-0.625, 2, 0.5])
    assert outcome.batteries["B"].mwh == approx([1, 0.5, 0])
    assert outcome.cost == approx(5 * (20 + 25 + 50) + 12.5 - 50 - 25)
    assert lmps(outcome) == approx([10, 100, 50])


@BOTH
def test_a_car_charges_when_it_is_cheapest_and_there(clear):
    car = battery(discharge_mw=0, capacity_mwh=2, end_mwh=1.5, available=["2", "3", "4"])
    assert clear(at_prices([1, 30, 20, 40], car)).batteries["B"].mw == approx([0, -0.5, -1, 0])


@BOTH
def test_a_battery_ends_as_it_began_and_rests_where_it_gains_nothing(clear):
    for prices in ([20, 20, 20], [0, 0, 0]):
        schedule = clear(at_prices(prices, battery(start_mwh=0.5))).batteries["B"]
        assert (schedule.mw, schedule.simultaneous) == ([0, 0, 0], [])


@BOTH
def test_at_a_negative_price_a_full_battery_charges_and_discharges_at_once(clear):
    schedule = clear(at_prices([-10], battery(start_mwh=1, efficiency=0.5))).batteries["B"]
    assert (schedule.mw, schedule.mwh) == (approx([-0.5]), approx([1]))
    assert schedule.simultaneous == ["1"]


@BOTH
def test_a_battery_keeps_to_its_feeders_limits_and_is_paid_its_dlmp(clear):
    # It relieves the line of 0.3 of the 0.5 MW that would otherwise be bought at 80.
    units = {"aggregators": [offer((1, 80), id="A", node="n", kind="generation")]}
    cases = {
        "night": one_bus([(100, 20)], **behind_a_line(0.7)),
        "peak": one_bus([(100, 20)], **behind_a_line(1.5), **units),
    }
    outcome = clear(day_of(cases, battery(node="n")))
    assert outcome.batteries["B"].mw == approx([-0.3, 0.3])
    assert outcome.intervals["peak"].feeders["F"].aggregators["B"].payment == approx(24)


def test_where_the_idle_day_is_infeasible_the_grid_alone_gives_the_forecast():
    cases = {
        "night": one_bus([(5.1, 20), (9, 25)], **behind_a_line(0.2)),
        "peak": one_bus([(100, 10)], **behind_a_line(1.5)),
    }
    outcome = coordinate_day(day_of(cases, battery(node="n")))
    assert (outcome.forecast_from, outcome.forecast["night"]) == ("grid", {"1": approx(20)})
    assert outcome.batteries["B"].mw == approx([-0.5, 0.5])

    cases["peak"] = one_bus([(4.5, 10)])
    outcome = coordinate_day(day_of(cases, battery(start_mwh=1, end_mwh=0, available=["peak"])))
    assert (outcome.status, outcome.forecast_from) == ("optimal", "ideal")


@BOTH
def test_an_infeasible_day_names_the_interval_and_the_limit_or_the_battery(clear):
    cases = {
        "night": one_bus([(9, 20)], **behind_a_line(0)),
        "peak": one_bus([(9, 20)], **behind_a_line(1.5)),
    }
    for day in (day_of(cases), day_of(cases, battery(node="n", capacity_mwh=0.2))):
        outcome = clear(day)
        assert (outcome.status, outcome.cost) == ("infeasible", None)
        assert "interval 'peak'" in outcome.conflict and "line 's-n'" in outcome.conflict
        assert "night" not in outcome.conflict
    assert "battery 'B'" in outcome.conflict
    car = battery(capacity_mwh=3, end_mwh=3, efficiency=0.9)
    assert clear(at_prices([10, 20], car)).conflict == (
        "battery 'B' must end with 3 MWh, but charging whenever it is available brings it to "
        "only 1.8"
    )


def test_a_schedule_that_the_grid_cannot_serve_is_said_to_be_the_cause():
    day = day_of({"night": one_bus([(5.5, 20)]), "peak": one_bus([(9, 50)])}, battery())
    conflict = coordinate_day(day).conflict
    assert conflict.startswith("in interval 'night', with the batteries as scheduled, the grid")
    assert solve_ideal_day(day).batteries["B"].mw == approx([-0.5, 0.5])


@pytest.mark.parametrize("batteries", [[], [battery()]])
def test_what_a_fitted_bid_forgoes_counts_for_its_hours(batteries):
    # One segment at 18 sells the MW that costs 26 too, at 20.
    units = [offer((1, 10), (1, 26), id="A", node="s", kind="generation")]
    day = at_prices([20], *batteries, hours={"1": 2}, aggregators=units)
    outcome = coordinate_day(day, clear=lambda c: coordinate_on_bids(c, BidFormat(segments=1)))
    assert outcome.lost_opportunity == {"F": approx(12)}


def cost_in_cvxpy(day):
    """A battery is a free two-sided unit of the second equations, tied to its stored energy."""
    cost, limits, stored = 0, [], {one.id: one.start_mwh for one in day.batteries}
    for interval in day.intervals:
        networks = []
        for feeder in interval.case.feeders:
            own = [one for one in day.batteries if one.feeder == feeder.id]
            wide = {"kind": "generation", "min_mw": -9, "blocks": [Block(mw=18, price=0)]}
            units = [Aggregator(id=one.id, node=one.node, phases=one.phases, **wide) for one in own]
            networks.append(Distribution(replace(feeder, aggregators=units + feeder.aggregators)))
            for index, one in enumerate(own):
                charge, discharge = cp.Variable(2, nonneg=True)
                is_on = interval.id in (one.available or [interval.id])
                stored[one.id] += interval.hours * (one.efficiency * charge - discharge)
                limits += [charge <= is_on * one.charge_mw, discharge <= is_on * one.discharge_mw]
                limits += [stored[one.id] >= 0, stored[one.id] <= one.capacity_mwh]
                limits.append(networks[-1].offers.quantity[index] == discharge - charge)
        grid = Grid(interval.case.transmission, [(one.feeder.bus, one.export) for one in networks])
        cost += interval.hours * sum(part.offers.cost for part in (grid, *networks))
        limits += [limit for part in (grid, *networks) for limit in part.constraints]
    for one in day.batteries:
        limits.append(stored[one.id] >= (one.start_mwh if one.end_mwh is None else one.end_mwh))
    is_linear = cp.Minimize(cost).expr.is_affine()
    return minimise(cost, limits, "HIGHS" if is_linear else "CLARABEL")


@pytest.mark.parametrize("count", [6, pytest.param(80, marks=pytest.mark.slow)])
def test_the_ideal_day_agrees_with_a_second_formulation(count):
    cases = [load_case("three-phase"), *draw_cases(markets(), count, seed=3)]
    days = [night_and_peak(battery()), *(drawn_day(Study(case)) for case in cases)]
    costs = [solve_ideal_day(day).cost for day in days]
    assert sum(cost is not None for cost in costs) > count / 2
    for day, cost in zip(days, costs, strict=True):
        expected = cost_in_cvxpy(day)
        assert cost == (expected if expected is None else approx(expected, rel=1e-7, abs=1e-5))
