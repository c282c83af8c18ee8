"""The bid of least gap, where exports or prices are free to take any value.

A bid's fixed cost is free, so its gap is at most g if it fits in a band of height g along the
curve. For a given band, taking the longest segment each time uses the fewest: see
docs/practice.md for why. Bisection finds the narrowest band for which they are few enough.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from itertools import pairwise

from isodso.reference.curve import slopes
from .bid_format import BidFormat, Multiples
from .convex import SAME_EXPORT, Convex, Stairs

# Relative to the gap. Choosing among bids of the same gap needs less.
_EXACT, _ROUGH = 1e-10, 1e-3
# A kink moves to the curve's own if that changes it by less than this, in MW and in $/h.
_SLIVER = 1e-6


def with_free_exports(curve: Convex, form: BidFormat) -> Stairs:
    """The highest of some tangents, each as steep as leaves no hole in the band before it."""
    lowest, highest = form.prices
    steps = Multiples(form.price_step) if form.price_step else None
    if steps is None:
        clipped = Stairs(curve.mw, [min(max(s, lowest), highest) for s in curve.slopes]).tidied()
        if len(clipped.prices) <= form.most_segments:
            return clipped

    def tangents(band: float) -> Stairs | None:
        prices, covered = list[float](), curve.start
        while not prices or (covered < curve.end - SAME_EXPORT and prices[-1] < highest):
            if len(prices) >= min(form.most_segments, 2 * len(curve.mw)):
                return None
            price = curve.steepest(covered, curve.at(covered) - band)
            if steps:
                # A hole between neighbouring prices is in every bid, and need not widen the band.
                after = steps.nearest(prices[-1]) + 1 if prices else -math.inf
                price = steps[int(max(steps.below(price), after))]
            prices.append(min(max(price, lowest), highest))
            mw, cost = curve.touching(prices[-1])
            covered = curve.reach(mw, cost + band, prices[-1])
        prices = sorted(set(prices))
        kinks = (_crossing(curve, *pair) for pair in pairwise(prices))
        return Stairs([curve.start, *kinks, curve.end], prices).tidied()

    return _narrowest(tangents, curve.noise, _widest(curve, form), _EXACT)[1]


def _crossing(curve: Convex, flatter: float, steeper: float) -> float:
    (x0, y0), (x1, y1) = curve.touching(flatter), curve.touching(steeper)
    mw = x1 - (y1 - y0 - flatter * (x1 - x0)) / (steeper - flatter)
    near = max(_SLIVER / max(steeper - flatter, 1), SAME_EXPORT)
    return x0 if mw < x0 + near else x1 if mw > x1 - near else mw


def with_free_prices(curve: Convex, steps: Multiples, form: BidFormat) -> Stairs:
    """Chords of the band's lower edge. The curve begins and ends on a step."""
    lowest, highest = form.prices
    first, last = steps.nearest(curve.start), steps.nearest(curve.end)
    clipped = curve.clipped(lowest, highest)

    def lower_edge(slack: float) -> Convex:
        """A bid no steeper than the cap must rise early if it is to end within `slack`."""
        (start, first_cost), (end, last_cost) = curve.points[0], curve.points[-1]
        capped = clipped.at_least(end, last_cost - slack, highest)
        return capped.at_least(start, first_cost - slack, lowest)

    def chords(edge: Convex, band: float, sag: float) -> Stairs | None:
        """Within `band` of the curve and, unless one step long, within `sag` of the edge."""
        points, here = edge.points[:1], first

        def too_far(there: int) -> bool:
            (mw, cost), until = points[-1], steps[there]
            slope = (edge.at(until) - cost) / (until - mw)
            if band < math.inf and curve.peak(mw, cost, slope, until) > band:
                return True
            return there > here + 1 and edge.peak(mw, cost, slope, until) > sag

        while here < last:
            there = farthest(here, last, too_far)
            if there == here or len(points) > form.most_segments:
                return None
            points.append((steps[there], edge.at(steps[there])))
            here = there
        prices = [min(max(slope, lowest), highest) for slope in slopes(points)]
        return Stairs([mw for mw, _ in points], prices).tidied()

    noise, widest = curve.noise, _widest(curve, form)
    if clipped is curve:
        return _narrowest(lambda sag: chords(curve, math.inf, sag), noise, widest, _EXACT)[1]
    # The floor or the cap may set the gap alone. Within that gap, follow the curve closely.
    edge = lower_edge(0)
    gap, _ = _narrowest(lambda band: chords(edge, band, math.inf), noise, widest, _EXACT)
    band, _ = _narrowest(lambda b: chords(lower_edge(gap - b), b, math.inf), noise, gap, _ROUGH)
    edge = lower_edge(gap - band)
    return _narrowest(lambda sag: chords(edge, band, sag), noise, widest, _ROUGH)[1]


def farthest(here: int, last: int, too_far: Callable[[int], bool]) -> int:
    """The last number up to `last` that is not too far, in time that grows with its distance."""
    stride = 1
    while here + stride <= last and not too_far(here + stride):
        stride *= 2
    candidates = range(here + stride // 2 + 1, min(here + stride, last + 1))
    return candidates.start - 1 + bisect_left(candidates, True, key=too_far)


def _widest(curve: Convex, form: BidFormat) -> float:
    """A band that holds a bid of one segment."""
    lowest, highest = form.prices
    spread = max(curve.slopes[-1], lowest) - min(curve.slopes[0], highest)
    return 2 * (abs(spread) + (form.price_step or 0)) * (curve.end - curve.start) + 1


def _narrowest(
    fit: Callable[[float], Stairs | None], low: float, high: float, precision: float
) -> tuple[float, Stairs]:
    """The least height from `low` to `high` that has a fit. `high` must have one."""
    if best := fit(low):
        return low, best
    best, noise = fit(high), low
    assert best is not None
    while high - low > precision * high + noise:
        middle = math.sqrt(low * high)
        if found := fit(middle):
            high, best = middle, found
        else:
            low = middle
    return high, best
