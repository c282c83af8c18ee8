"""A bid is convex as a whole, however small its steps."""

import numpy as np
import pytest

from helpers.markets import market, offer
from isodso.practice import BidFormat, fit_bid
from isodso.reference import Bid, InputError, clear

GRID = market({"1": 1}, [offer((2, 35), id="G", bus="1")]).transmission


def stepped(prices, mw=0.001, decimals=12):
    costs = np.append(0, np.cumsum(prices) * mw)
    points = [(round(n * mw, decimals), round(cost, decimals)) for n, cost in enumerate(costs)]
    return Bid(id="F", bus="1", curve=points)


@pytest.mark.parametrize(
    "use", [lambda bid: clear(GRID, [bid]), lambda bid: fit_bid(bid, BidFormat(segments=3))]
)
def test_a_slope_that_falls_a_little_at_each_of_400_steps_is_refused(use):
    # The first half averages 40 $/MWh and the whole 30, so the middle is 10 * 0.2 $/h too high.
    with pytest.raises(InputError, match=r"not convex.* at 0\.2 MW it is 2\.0\d* \$/h above"):
        use(stepped(np.linspace(50, 10, 400)))


def test_a_point_that_is_written_twice_hides_no_dent():
    with pytest.raises(InputError, match="not convex"):
        clear(GRID, [Bid(id="F", bus="1", curve=[(0, 0), (1, 30), (1, 30), (2, 40)])])


@pytest.mark.parametrize("prices", [np.linspace(10, 50, 400), np.full(400, 1e3 / 3)])
def test_a_convex_bid_may_be_rounded_to_six_decimals(prices):
    assert clear(GRID, [stepped(prices, 0.001 / 3, 6)]).status == "optimal"
