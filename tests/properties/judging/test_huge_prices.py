"""Where a range has no end, any price on it is valid, and no other price's allowance grows."""

import pytest
from msgspec.structs import replace

from helpers.checkout import DATA
from helpers.markets import feeder_market, line, market, offer
from isodso.properties import judge
from isodso.properties.judging.values import with_values
from isodso.reference import Award, coordinate, load_case, load_outcome
from isodso.reference.numerics.keys import GRID, Key

CASE = load_case(DATA / "judging" / "huge-price.json")


def verdict(case, **prices):
    changes = {Key("lmp", GRID, bus.lstrip("_")): price for bus, price in prices.items()}
    return judge(case, with_values(case, coordinate(case), changes)).verdict


def test_a_valid_huge_price_hides_neither_a_split_price_nor_a_payment_for_nothing():
    judgement = judge(CASE, load_outcome(DATA / "judging" / "huge-price.wrong.json"))
    assert judgement.verdict == "wrong"
    price, payment = (finding.key for finding in judgement.findings)
    assert price in (("lmp", "1"), ("lmp", "2"))
    assert payment == ("payment", "generator", "Off")


@pytest.mark.parametrize("spare", [0, 1e9, -1e13, 1e30])
@pytest.mark.parametrize("level", [20, 1e3, 1e6, 1e8, 2e8, 1e10, 1e12, 1e27])
def test_an_unlimited_line_joins_equal_prices_whatever_a_third_is(level, spare):
    allowance = 5e-4 + 1e-7 * level
    assert verdict(CASE, _1=level, _2=level + 1.5 * allowance, spare=spare) == "right"
    assert verdict(CASE, _1=level, _2=level + 20 * allowance, spare=spare) == "wrong"


@pytest.mark.parametrize("far", [1e9, 1e12, 1e18])
def test_a_small_price_that_a_huge_one_pins_keeps_its_own_tolerance(far):
    """Node `far` must draw 0.5 MW, which puts it at its lowest voltage: 1 - 2 * 9.75 * 0.5 / 100.

    So its price has no upper end. Node `near` lies behind a millionth of the resistance, and its
    price is 20 and a millionth of what the other's has beyond that.
    """
    lines = [
        line("s", "near", r_ohm=9.75e-6, x_ohm=0),
        line("near", "far", r_ohm=9.75 - 9.75e-6, x_ohm=0),
    ]
    case = feeder_market([{"id": "near"}, {"id": "far", "load_mw": 0.5}], lines)
    outcome, near = coordinate(case), 20 + (far - 20) / 1e6

    def judged(price):
        changes = {Key("dlmp", "F", "far"): far, Key("dlmp", "F", "near"): price}
        return judge(case, with_values(case, outcome, changes)).verdict

    assert judged(near) == "right"
    assert judged(near + 0.01 + 1e-6 * near) == judged(near - 0.01 - 1e-6 * near) == "wrong"


@pytest.mark.parametrize(
    ("lmp", "expected"), [(20.002, "right"), (20.01, "inexact"), (21, "wrong")]
)
def test_a_duality_gap_counts_the_same_beside_a_huge_price(lmp, expected):
    case = market({"1": 9.9999, "spare": 0}, [offer((10, 20), (10, 30), id="G", bus="1")])
    assert verdict(case, _1=lmp, spare=1e15) == expected


@pytest.mark.parametrize(("price", "paid", "right"), [(1e4, 0.004, True), (1e9, 1, False)])
def test_zero_may_be_a_rounded_quantity_but_not_at_any_price(price, paid, right):
    outcome = with_values(CASE, coordinate(CASE), {Key("lmp", GRID, "spare"): price})
    generators = outcome.generators | {"Off": Award(mw=0, payment=paid)}
    assert judge(CASE, replace(outcome, generators=generators)).passed == right
