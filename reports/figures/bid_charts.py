"""A feeder's total and marginal bid curves, with the award and the LMP."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from isodso.reference import Curve
from isodso.reference.curve import cost_at, slopes
from isodso.reference.formats.text import counted
from isodso.reference.numerics.keys import GRID, Key
from ..consistency import usable
from ..market import FeederState
from ..wording import NOISE, figure
from .charts import Axis, Chart, Point

_EXPORT = "Export to the grid, MW"
_MOST_DOTS = 40
# A segment narrower than this share of the curve does not get to set the price axis alone.
_SLIVER = 0.01


class _Bid(NamedTuple):
    """`award` is (MW, LMP). The second answer's curve and award are here only if they differ.

    Of a secure bid, `curve` is that in AC, and `lossless` is drawn beside it.
    """

    curve: Curve
    award: Point
    other_curve: Curve
    other_award: list[Point]
    fitted: Curve
    lossless: Curve


def bid_charts(state: FeederState) -> list[Chart]:
    market, result, secure = state.market, state.result, state.secure
    if result is None or not (curve := secure.curve if secure else result.curve):
        return []
    keys = Key("export", state.feeder.id), Key("lmp", GRID, state.feeder.bus)
    award = (result.mw, market.values[keys[1]])
    mw, lmp = (market.rival_values.get(key, market.values[key]) for key in keys)
    other_award = [(mw, lmp)] if any(map(market.differs, keys)) and usable(mw, lmp) else []
    fitted = state.bid.curve if state.bid else []
    lossless = (result.curve or []) if secure else []
    if secure and fitted == curve:
        fitted = []
    bid = _Bid(curve, award, _other_curve(state, curve), other_award, fitted, lossless)
    exports = [x for x, _ in (*curve, award, *bid.other_curve, *other_award, *lossless)]
    x = Axis(_EXPORT, exports, least=1 if min(exports) == max(exports) else 1e-4)
    return [_total(bid, x), _marginal(bid, x), *([_error(bid, x)] if len(fitted) > 1 else [])]


def _other_curve(state: FeederState, curve: Curve) -> Curve:
    theirs = sorted(state.rival.curve or []) if state.rival else []
    if not theirs or not usable(*(value for point in theirs for value in point)):
        return []
    pairs = [(cost_at(curve, mw), cost_at(theirs, mw)) for mw, _ in (*curve, *theirs)]
    pairs += [(curve[end][0], theirs[end][0]) for end in (0, -1)]
    flagged = Key("curve", state.feeder.id) in state.market.flagged
    return theirs if flagged or any(state.market.apart(*pair) for pair in pairs) else []


def _total(bid: _Bid, x: Axis) -> Chart:
    mw, lmp = bid.award
    costs = [cost for _, cost in (*bid.curve, *bid.other_curve, *bid.fitted, *bid.lossless)]
    chart = Chart("Total bid curve", x, Axis("Cost, $/h", costs, _least(costs)))
    cost = cost_at(bid.curve, mw)
    meaning = "secure curve, in AC" if bid.lossless else "least cost of each export"
    chart.draw("lossless", [bid.lossless] if len(bid.lossless) > 1 else [], "lossless curve")
    chart.mark("other-point", bid.lossless if len(bid.lossless) == 1 else [], "lossless curve")
    chart.draw("curve", [bid.curve] if len(bid.curve) > 1 else [], meaning)
    chart.mark("point", bid.curve if len(bid.curve) <= _MOST_DOTS else [])
    chart.draw("fitted", [bid.fitted] if len(bid.fitted) > 1 else [], "fitted bid")
    ends = [x.low, x.high]
    if abs(lmp) > NOISE:
        # Cut where it leaves the plot, or its slope would be bent.
        exits = sorted(mw + (y - cost) / lmp for y in (chart.y.low, chart.y.high))
        ends = [max(x.low, exits[0]), min(x.high, exits[1])]
    tangent = [(end, cost + lmp * (end - mw)) for end in ends]
    chart.draw("price", [tangent], f"slope of the LMP, {figure(lmp)}")
    chart.mark("award", [(mw, cost)], f"award: {figure(mw)} MW, costing {figure(cost)}")
    chart.draw("other", [bid.other_curve] if bid.other_curve else [], "second answer's curve")
    chart.mark("other-point", bid.other_curve if len(bid.other_curve) <= _MOST_DOTS else [])
    if len(bid.curve) == 1:
        chart.note = "The export is fixed, so the curve is one point."
    return chart


def _marginal(bid: _Bid, x: Axis) -> Chart:
    steps, other_steps = _steps(bid.curve), _steps(bid.other_curve)
    lossless_steps = _steps(bid.lossless)
    all_steps = (*steps, *other_steps, *lossless_steps)
    prices = [price for _, price in (bid.award, *bid.other_award)]
    prices += [p for a, b, p in all_steps if b - a > _SLIVER * (x.high - x.low)]
    prices += slopes(bid.fitted)
    low, high = min(prices), max(prices)
    slack = 2 * max(high - low, abs(high), abs(low))
    prices += [p for _, _, p in all_steps if low - slack <= p <= high + slack]
    chart = Chart("Marginal bid curve", x, Axis("Price, $/MWh", prices, _least(prices)))

    (mw, lmp), stairs = bid.award, _stairs(steps)
    (left, _), (right, _) = bid.curve[0], bid.curve[-1]
    first, last = (stairs[0], stairs[-1]) if stairs else ((left, lmp), (left, lmp))
    chart.draw("lossless", [_stairs(lossless_steps)] if lossless_steps else [], "lossless curve")
    meaning = "secure curve, in AC" if bid.lossless else "cost of one more MW"
    chart.draw("curve", [stairs] if stairs else [], meaning)
    walls = [[(left, chart.y.low), first], [last, (right, chart.y.high)]]
    chart.draw("wall", walls, "ends of the feasible range")
    chart.draw("fitted", [_stairs(_steps(bid.fitted))] if len(bid.fitted) > 1 else [], "fitted bid")
    chart.level("price", lmp, f"LMP: {figure(lmp)}")
    chart.mark("award", [bid.award], f"award: {figure(mw)} MW")
    chart.draw("other", [_stairs(other_steps)] if other_steps else [], "second answer's curve")
    for other_mw, other_lmp in bid.other_award:
        meaning = f"second answer: {figure(other_mw)} MW at {figure(other_lmp)}"
        chart.mark("other-award", [(other_mw, other_lmp)], meaning)
    if beyond := sum(not chart.y.low <= price <= chart.y.high for _, _, price in steps):
        chart.note = f"Off the scale: {counted(beyond, 'short, steep segment')}."
    return chart


def _error(bid: _Bid, x: Axis) -> Chart:
    """On the scale of the total cost, a good bid cannot be told from the curve."""
    (start, _), (end, _) = bid.fitted[0], bid.fitted[-1]
    exports = sorted(mw for mw, _ in (*bid.fitted, *bid.curve) if start <= mw <= end)
    fitted, exact = (np.interp(exports, *np.array(curve).T) for curve in (bid.fitted, bid.curve))
    errors = (fitted - exact).tolist()
    chart = Chart("Fitted bid less true cost", x, Axis("$/h", errors, _least(errors)))
    chart.draw("fitted", [list(zip(exports, errors, strict=True))])
    extremes = [[(start, level), (end, level)] for level in (min(errors), max(errors))]
    chart.draw("wall", extremes, f"the gap: {figure(max(errors) - min(errors))} $/h")
    return chart


def _least(values: list[float]) -> float:
    return 2 if max(values) - min(values) < NOISE else 1e-4


def _steps(curve: Curve) -> list[tuple[float, float, float]]:
    """(from MW, to MW, price). A second answer's curve may repeat an export."""
    return [(a[0], b[0], slopes([a, b])[0]) for a, b in pairwise(curve) if b[0] - a[0] > NOISE]


def _stairs(steps: list[tuple[float, float, float]]) -> list[Point]:
    return [(mw, price) for start, end, price in steps for mw in (start, end)]
