"""A price is the cost of one more MW: each lies between the cost's one-sided differences."""

import pytest
from msgspec.structs import replace
from pytest import approx

from isodso.reference import coordinate, intervals, load_case, solve_ideal
from isodso.reference.formats.case import by_phase, on_phase

STEP = 1e-4
# Rounding in a cost of 1e5 $/h, divided by the step.
NOISE = 1e-4
CASES = ["illustrative", "at-breakpoint", "below-cost", "paper-240", "three-phase"]
LARGE = "ieee118-33-240"


def changed(items, name, **fields):
    return [replace(item, **fields) if item.id == name else item for item in items]


def with_bus_load(case, bus, extra):
    buses = changed(case.transmission.buses, bus.id, load_mw=bus.load_mw + extra)
    return replace(case, transmission=replace(case.transmission, buses=buses))


def with_node_load(case, feeder, node, field, phase, extra):
    load = getattr(node, field)
    more = on_phase(load, phase) + extra
    nodes = changed(
        feeder.nodes, node.id, **{field: {**(load or {}), phase: more} if phase else more}
    )
    return replace(case, feeders=changed(case.feeders, feeder.id, nodes=nodes))


def differences(cost, loaded, *where):
    """The saving from less load and the cost of more, per MW."""
    less, more = (solve_ideal(loaded(*where, extra)).cost for extra in (-STEP, STEP))
    return (cost - less) / STEP, (more - cost) / STEP


@pytest.mark.parametrize("name", [*CASES, "price-interval", LARGE])
def test_lmps(name):
    case = load_case(name)
    outcomes, ranges = [coordinate(case), solve_ideal(case)], intervals(case)
    for bus in case.transmission.buses:
        low, high = differences(outcomes[1].cost, with_bus_load, case, bus)
        assert ranges.lmp[bus.id] == approx((low, high), abs=NOISE), bus.id
        assert all(low - NOISE <= each.lmp[bus.id] <= high + NOISE for each in outcomes), bus.id


@pytest.mark.parametrize("field", ["load_mw", "load_mvar"])
@pytest.mark.parametrize("name", [*CASES, LARGE])
def test_feeder_prices(name, field):
    case = load_case(name)
    outcomes = [coordinate(case), solve_ideal(case)]
    for feeder in case.feeders:
        results = [outcome.feeders[feeder.id] for outcome in outcomes]
        tables = [r.dlmp if field == "load_mw" else r.detail.reactive_price for r in results]
        for node in feeder.nodes:
            for phase in by_phase(tables[0][node.id]):
                where = (case, feeder, node, field, phase)
                low, high = differences(outcomes[1].cost, with_node_load, *where)
                # No price here sits on a kink, so a wrong one has no range to hide in.
                assert low == approx(high, abs=NOISE), (node.id, phase)
                for table in tables:
                    assert by_phase(table[node.id])[phase] == approx(high, abs=NOISE)
