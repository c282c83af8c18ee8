"""A miss that one small duality gap explains is right if narrow, and else inexact.

The gaps are worked by hand. An owner's budget is 1e-6 of its own money.
"""

import pytest
from msgspec.structs import replace

from helpers.markets import feeder_market, line, market, offer
from isodso.properties import Tolerance, judge
from isodso.properties.judging.profits import offer_cost
from isodso.properties.judging.values import named_outcome, with_values
from isodso.reference import coordinate
from isodso.reference.numerics.keys import GRID, Key


def judged(case, changes, tolerance=None):
    """The reference's answer with these values, and the payments and the cost to match."""
    outcome = with_values(case, coordinate(case), changes)
    cost = offer_cost(case, named_outcome(outcome).quantities)
    return judge(case, replace(outcome, cost=cost), tolerance or Tolerance())


def one_bus(load, *blocks):
    units = [offer(block, id=f"G{n}", bus="1") for n, block in enumerate(blocks)]
    return market({"1": load}, units)


@pytest.mark.parametrize(
    ("load", "lmp", "verdict"),
    [
        pytest.param(9.999, 20.002, "right", id="narrow, gap 2e-6"),
        pytest.param(9.7, 20.002, "wrong", id="narrow, gap 6e-4"),
        pytest.param(9.999, 19.998, "wrong", id="away from the near limit, gap 2e-2"),
        pytest.param(9.9999, 20.01, "inexact", id="gap 1e-6"),
        pytest.param(9.9999, 20.99, "inexact", id="gap 1e-4"),
        pytest.param(9.9999, 21, "wrong", id="gap 1e-4, but a whole dollar"),
    ],
)
def test_a_price_beside_a_limit_that_almost_binds(load, lmp, verdict):
    # The grid's money is 200 $/h.
    assert (
        judged(one_bus(load, (10, 20), (10, 30)), {Key("lmp", GRID, "1"): lmp}).verdict == verdict
    )


@pytest.mark.parametrize(
    ("second_price", "outputs", "verdict"),
    [
        pytest.param(20.001, (8.998, 0.002), "right", id="narrow, gap 2e-6"),
        pytest.param(20.001, (8.9, 0.1), "inexact", id="gap 1e-4"),
        pytest.param(20.001, (8.7, 0.3), "wrong", id="gap 3e-4"),
        pytest.param(20.2, (8.998, 0.002), "wrong", id="narrow, gap 4e-4"),
        pytest.param(20.001, (9, 0.002), "wrong", id="out of balance"),
        pytest.param(20.001, (9.002, -0.002), "wrong", id="beyond a limit"),
    ],
)
def test_a_dispatch_between_offers_that_almost_tie(second_price, outputs, verdict):
    changes = {Key("generator", GRID, f"G{n}"): mw for n, mw in enumerate(outputs)}
    assert judged(one_bus(9, (10, 20), (10, second_price)), changes).verdict == verdict


@pytest.mark.parametrize(("moved", "verdict"), [(0.02, "inexact"), (0.04, "wrong")])
def test_a_dispatch_on_quadratic_costs(moved, verdict):
    # Both run at 10 MW, for a price of 30 and 600 $/h. Moving m MW costs m^2 more.
    changes = {Key("generator", GRID, "G0"): 10 + moved, Key("generator", GRID, "G1"): 10 - moved}
    assert judged(one_bus(20, (30, 20, 1), (30, 20, 1)), changes).verdict == verdict


@pytest.mark.parametrize(("lmp", "verdict"), [(30.02, "inexact"), (30.04, "wrong")])
def test_a_price_on_quadratic_costs(lmp, verdict):
    # Likewise, a price that is d too high leaves a gap of d^2.
    assert (
        judged(one_bus(20, (30, 20, 1), (30, 20, 1)), {Key("lmp", GRID, "1"): lmp}).verdict
        == verdict
    )


def test_a_cost_is_inexact_only_if_it_is_that_of_the_dispatch():
    # 0.05 $/h is within the budget of 0.18, and five times the tolerance of the cost.
    case = one_bus(9000, (10_000, 20), (10_000, 20.1))
    assert judged(
        case, {Key("generator", GRID, "G0"): 8999.5, Key("generator", GRID, "G1"): 0.5}
    ).inexact
    assert judge(case, replace(coordinate(case), cost=180_000.05)).verdict == "wrong"


@pytest.mark.parametrize(("short", "verdict"), [(4e-7, "inexact"), (4e-5, "wrong")])
def test_a_cost_below_the_least_by_what_rounding_is_worth(short, verdict):
    # 0.1 MW at 10,000 $/MWh cost 1,000 $/h, and each 1e-7 MW less saves 0.001.
    assert (
        judged(one_bus(0.1, (1, 10_000)), {Key("generator", GRID, "G0"): 0.1 - short}).verdict
        == verdict
    )


def test_no_relative_tolerance_allows_no_gap():
    case = one_bus(9.999, (10, 20), (10, 30))
    assert judged(case, {Key("lmp", GRID, "1"): 20.002}, Tolerance(relative=0)).verdict == "wrong"


@pytest.mark.parametrize(
    ("v_max_pu", "price", "verdict"),
    [
        (1.001, 19.997, "right"),
        (1.001, 19.97, "inexact"),
        (1.001, 19.1, "wrong"),
        (1.001, 20.03, "wrong"),
        (1.002, 19.97, "wrong"),
    ],
)
def test_a_price_beside_a_voltage_that_grazes_its_limit(v_max_pu, price, verdict):
    """0.1 MW lifts U to 1.002, and 5e-5 MW more to 1.001 squared.

    The feeder's 4 $/h allow 0.08 $/MWh. The grid's 2,000 $/h would allow 40.
    """
    unit = offer(id="A", node="n", kind="generation", min_mw=0.1)
    case = feeder_market(
        [{"id": "n"}], [line("s", "n", r_ohm=1, x_ohm=0)], [unit], v_max_pu=v_max_pu
    )
    assert judged(case, {Key("dlmp", "F", "n"): price}).verdict == verdict


@pytest.mark.parametrize(("spoilt", "verdict"), [(1, "inexact"), (10, "wrong")])
def test_one_budget_serves_all_of_a_feeders_values(spoilt, verdict):
    # Each home that runs wastes 0.01 * 0.002 $/h. The feeder's 2 MW make its budget 8e-5 $/h.
    homes = [offer((0.01, 20.002), id=f"h{n}", node="s", kind="generation") for n in range(10)]
    case = feeder_market([], [], [offer(id="A", node="s", kind="generation", min_mw=2), *homes])
    changes = {Key("aggregator", "F", f"h{n}"): 0.01 for n in range(spoilt)}
    changes |= {
        Key("export", "F"): 2 + 0.01 * spoilt,
        Key("generator", GRID, "G"): 98 - 0.01 * spoilt,
    }
    judgement = judged(case, changes)
    assert judgement.verdict == verdict
    assert ("tol_gap_rel" in judgement.findings[-1].message) == (verdict == "inexact")
