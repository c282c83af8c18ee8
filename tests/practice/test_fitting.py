"""Bids in a format, against hand calculations and a mixed-integer program."""

import math
from itertools import pairwise
from random import Random

import numpy as np
import pytest

from helpers.least_gap import least_gap
from isodso.practice import BidFormat, fit_bid
from isodso.reference import Bid, InputError, bid_curve, load_case
from isodso.reference.curve import slopes

MISO = {"segments": 10, "mw_step": 0.1, "price_step": 0.01}
# 1 MW at 10 $/MWh, then 1 MW at 30.
KINK = [(0, 5), (1, 15), (2, 45)]


def fitted(curve, **options):
    """The fit, once it is seen to keep to its format and to have the gap that it states."""
    form = BidFormat(**options)
    fit = fit_bid(Bid(id="F", bus="1", curve=curve), form)
    if fit is None:
        return None
    exports = [mw for mw, _ in fit.curve]
    assert curve[0][0] - 1e-9 <= exports[0] <= exports[-1] <= curve[-1][0] + 1e-9
    assert all(a < b for a, b in pairwise(exports))
    assert all(a < b + 1e-9 for a, b in pairwise(fit.prices))
    assert len(fit.prices) <= options.get("segments", math.inf)
    assert slopes(fit.curve) == pytest.approx(fit.prices, abs=1e-6)
    assert all(options.get("price_floor", -math.inf) <= price for price in fit.prices)
    assert all(price <= options.get("price_cap", math.inf) for price in fit.prices)
    for values, step in ((exports, form.mw_step), (fit.prices, form.price_step)):
        assert not step or values == [round(step * round(value / step), 9) for value in values]
    places = [*exports, *(mw for mw, _ in curve if exports[0] < mw < exports[-1])]
    errors = np.interp(places, *np.array(fit.curve).T) - np.interp(places, *np.array(curve).T)
    assert fit.gap == pytest.approx(np.ptp(errors), abs=1e-9)
    assert errors[0] == pytest.approx(0, abs=1e-9)
    return fit


def random_curve(chance, prices, widths):
    curve = [(chance.choice([0, -1.03, chance.uniform(-1, 1)]), chance.uniform(-9, 9))]
    for price in sorted(prices):
        (mw, cost), width = curve[-1], widths()
        curve.append((mw + width, cost + price * width))
    return curve


@pytest.fixture(scope="module")
def table_iv():
    return bid_curve(load_case("paper-240").feeders[0])


def test_with_no_restriction_or_enough_segments_the_bid_is_the_curve(table_iv):
    assert fitted(table_iv).curve == fitted(table_iv, segments=17).curve == table_iv
    assert fitted(table_iv, segments=16).gap > 0.001


def test_table_iv_in_ten_segments(table_iv):
    # The best choice among the curve's own breakpoints has 0.0605.
    assert fitted(table_iv, segments=10).gap < 0.0605
    assert fitted(table_iv, segments=10, mw_step=0.1).gap == pytest.approx(0.0649, abs=5e-5)
    fit = fitted(table_iv, **MISO)
    assert 0.0648 < fit.least_gap <= fit.gap < 0.067
    assert (fit.curve[0][0], fit.curve[-1][0]) == (-2.1, 1.3)
    assert fit.given_up_mw == pytest.approx(0.042 + 0.089)


@pytest.mark.parametrize(
    ("options", "prices", "gap"),
    [
        ({"segments": 1}, [20], 10),
        # 21 is 11 too high for 1 MW, and 14 would be 16 too low.
        ({"segments": 1, "price_step": 7}, [21], 11),
        ({"price_cap": 25}, [10, 25], 5),
        ({"price_floor": 12, "price_cap": 29}, [12, 29], 2),
        ({"price_floor": 40}, [40], 40),
        ({"price_cap": 0, "mw_step": 1}, [0], 40),
        ({"price_cap": 25.5, "price_step": 1, "mw_step": 0.5}, [10, 25], 5),
        # The kink lies in the middle of the step from 0.8 to 1.2 MW.
        ({"mw_step": 0.4}, [10, 20, 30], 2),
    ],
)
def test_by_hand(options, prices, gap):
    fit = fitted(KINK, **options)
    assert (fit.prices, fit.gap) == (pytest.approx(prices), pytest.approx(gap))


def test_where_the_cap_sets_the_gap_the_rest_of_the_bid_still_follows_the_curve():
    curve = [(0, 0), (1, -1000), (2, -990), (3, -970), (4, -940), (5, 5060)]
    for steps in ({}, {"mw_step": 0.5}, {"mw_step": 0.5, "price_step": 1}):
        fit = fitted(curve, segments=5, price_floor=-50, price_cap=100, **steps)
        assert fit.prices == pytest.approx([-50, 10, 20, 30, 100])


def test_a_range_that_holds_one_step_or_none():
    assert fitted([(0.05, 1), (0.15, 3)], mw_step=0.1).curve == [(0.1, pytest.approx(2))]
    assert fitted([(0.11, 1), (0.19, 3)], mw_step=0.1) is None
    assert fitted([(0.1 + 0.2, 7)], **MISO).curve == [(0.3, 7)]
    assert fitted([(0.25, 7)], segments=1, price_step=1).curve == [(0.25, 7)]


def compare_with_the_program(seed):
    chance = Random(seed)
    prices = [
        chance.choice([chance.uniform(-5, 40), chance.randint(10, 30), chance.uniform(20, 21)])
        for _ in range(chance.randint(2, 7))
    ]
    curve = random_curve(chance, prices, lambda: chance.choice([0.5, chance.uniform(0.13, 0.6)]))
    choices = {
        "segments": [1, 2, 3, 4, None],
        "mw_step": [0.25, 0.2, None],
        "price_step": [None, 1, 0.1, 5],
        "price_floor": [None, None, 12, 20],
        "price_cap": [None, None, 20.5, 27],
    }
    options = {name: value for name in choices if (value := chance.choice(choices[name]))}
    fit = fitted(curve, **options)
    (start, _), (end, _) = fit.curve[0], fit.curve[-1]
    if start == end:
        return
    if step := options.get("mw_step"):
        exports = np.linspace(start, end, round((end - start) / step) + 1)
    else:
        # Free exports cannot all be listed: none of these may do better than the fit's own.
        exports = np.unique(np.round([*np.linspace(start, end, 9), *dict(fit.curve)], 8))
    best = least_gap(curve, BidFormat(**options), list(exports))
    assert fit.gap == fit.least_gap == pytest.approx(best, abs=2e-6), (seed, options)


def test_no_bid_has_a_smaller_gap():
    for seed in range(40):
        compare_with_the_program(seed)


@pytest.mark.slow
def test_no_bid_has_a_smaller_gap_on_many_curves():
    for seed in range(40, 400):
        compare_with_the_program(seed)


def test_a_curve_of_2000_points_is_fitted_as_closely_as_a_parabola_can_be():
    curve = random_curve(Random(0), np.linspace(5, 60, 2000).tolist(), lambda: 0.005)
    # A chord of 1 MW rises 1/8 of the second derivative, 5.5, above a parabola.
    assert fitted(curve, segments=10).gap == pytest.approx(5.5 / 8, rel=1e-3)
    assert fitted(curve, **MISO).gap == pytest.approx(5.5 / 8, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"segments": 0}, "segments: must be a whole number from 1, not 0"),
        ({"mw_step": 0}, "MW step: must be from 1e-06"),
        ({"price_step": math.nan}, "price step: must be from 1e-06 to 1e\\+12, not nan"),
        ({"price_floor": 3, "price_cap": 2}, "no price lies from the floor of 3 to the cap of 2"),
        ({"price_floor": 2.1, "price_cap": 2.9, "price_step": 1}, "no price in steps of 1 lies"),
    ],
)
def test_a_bad_format_is_named(options, message):
    with pytest.raises(InputError, match=message):
        BidFormat(**options)


def test_a_curve_that_is_not_convex_is_refused():
    with pytest.raises(InputError, match="bid 'F', curve: not convex"):
        fitted([(0, 0), (1, 30), (2, 40)], segments=1)
