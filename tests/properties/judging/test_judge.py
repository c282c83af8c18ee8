"""Membership: what the judge must accept, and what it must not."""

import pytest
from msgspec.structs import replace

from helpers.markets import market, offer
from isodso.properties import Tolerance, judge
from isodso.properties.judging.curves import judge_convexity, judge_curve
from isodso.properties.judging.values import with_values
from isodso.reference import InputError, coordinate, load_case
from isodso.reference.numerics.keys import GRID, Key

LMP, DLMP = Key("lmp", GRID, "1"), Key("dlmp", "DSO", "1")
G, EXPORT, A = Key("generator", GRID, "G"), Key("export", "DSO"), Key("aggregator", "DSO", "A")
CURVE = [(0, 0), (0.1, 1.5), (0.6, 14)]


def judged(name, changes):
    case = load_case(name)
    return judge(case, with_values(case, coordinate(case), changes))


@pytest.mark.parametrize("price", [10, 10.1, 20, 30])
def test_any_price_in_the_interval_is_right(price):
    assert judged("price-interval", {LMP: price, DLMP: price}).passed


@pytest.mark.parametrize(("price", "nearest"), [(9.99, 10), (30.01, 30)])
def test_a_price_just_outside_is_wrong(price, nearest):
    finding = judged("price-interval", {LMP: price, DLMP: price}).findings[0]
    assert (*finding.valid, finding.nearest) == pytest.approx((10, 30, nearest))


def test_prices_each_in_range_but_not_together_are_wrong():
    (finding,) = judged("price-interval", {LMP: 15, DLMP: 25}).findings
    assert "in its range (10 to 30) but does not fit the other values" in finding.message


@pytest.mark.parametrize("share", [0, 0.37, 1])
def test_any_split_of_a_tie_is_right(share):
    assert judged("tied-offers", {G: 1 - share, EXPORT: share, A: share}).passed


def test_quantities_each_in_range_but_not_together_are_wrong():
    assert not judged("tied-offers", {G: 0.5, EXPORT: 0.5, A: 0.51}).passed


@pytest.mark.parametrize("value", [float("nan"), float("inf"), 1e300])
def test_a_wild_number_is_wrong(value):
    assert "not a usable number" in judged("tied-offers", {G: value}).findings[0].message


@pytest.mark.parametrize("huge", [1e9, 1e14, 1e20, 1e100])
def test_a_huge_price_is_right_only_on_a_range_without_end(huge):
    # Bus 1 needs all of its unit, so any price from 20 is valid there. Bus 2's is 30.
    units = [offer((1, 20), id="G", bus="1"), offer((2, 30), id="H", bus="2")]
    case = market({"1": 1, "2": 1}, units)

    def verdict(first, second):
        prices = {Key("lmp", GRID, "1"): first, Key("lmp", GRID, "2"): second}
        return judge(case, with_values(case, coordinate(case), prices)).verdict

    assert verdict(huge, 30) == "right"
    assert {verdict(-huge, 30), verdict(huge, 30.01), verdict(huge, huge), verdict(20, huge)} == {
        "wrong"
    }


def test_a_feasible_market_is_not_infeasible():
    case = load_case("illustrative")
    (finding,) = judge(case, replace(coordinate(case), status="infeasible")).findings
    assert finding.key == ("status",)


@pytest.mark.parametrize(
    ("given", "right"),
    [
        ([(0, 0), (0.05, 0.75), (0.1, 1.5), (0.1, 1.5), (0.3, 6.5), (0.6, 14)], True),
        ([(0, 0), (0.100001, 1.500001), (0.599999, 14)], True),
        ([(0, 0), (0.6, 14)], False),
        ([(0, 0), (0.1, 1.51), (0.6, 14)], False),
        ([(0, 0), (0.1, 1.5), (0.59, 13.75)], False),
        ([(0, 0), (0.1, 1.5), (0.61, 14.25)], False),
        (CURVE[::-1], False),
        ([], False),
    ],
)
def test_curves_are_compared_as_graphs(given, right):
    assert judge_curve("F", CURVE, given, Tolerance()).passed == right


def test_a_steep_end_survives_rounding_to_six_decimals():
    true = [(0, 0), (1, 20), (1.0000204, 60.8)]
    assert judge_curve("F", true, [(0, 0), (1, 20), (1.00002, 60.8)], Tolerance()).passed


def test_a_concave_stretch_is_seen_however_finely_it_is_sampled():
    # Each point is 1e-6 above its neighbours' chord, but the middle is 0.25 above the ends'.
    samples = [(n / 1000, -((n / 1000) ** 2)) for n in range(1001)]
    assert judge_convexity("F", samples, Tolerance()).residual == pytest.approx(0.25 / 5e-4, 1e-3)
    assert judge_convexity("F", [(mw, -cost) for mw, cost in samples], Tolerance()).passed


@pytest.mark.parametrize("options", [{"absolute": 0}, {"absolute": float("nan")}, {"relative": 1}])
def test_a_senseless_tolerance_is_refused(options):
    with pytest.raises(InputError, match="tolerance"):
        Tolerance(**options)
