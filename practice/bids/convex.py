"""A convex curve, and where straight lines meet it. Each question takes a binary search."""

import math
from bisect import bisect_left, bisect_right
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from isodso.reference.curve import slopes
from isodso.reference.formats.case import Curve

SAME_EXPORT = 1e-9


class Stairs(NamedTuple):
    """A bid without its fixed cost: `prices[k]` holds from `edges[k]` to `edges[k + 1]`."""

    edges: list[float]
    prices: list[float]

    def tidied(self) -> "Stairs":
        """Without empty segments, and with one segment for each price."""
        edges, prices = self.edges[:1], list[float]()
        for edge, price in zip(self.edges[1:], self.prices, strict=True):
            if prices and (edge <= edges[-1] or price <= prices[-1] + 1e-12 * abs(price)):
                edges[-1] = max(edge, edges[-1])
            elif edge > edges[-1]:
                edges.append(edge)
                prices.append(price)
        return Stairs(edges, prices)

    def curve(self, first_cost: float) -> Curve:
        rises = (p * (b - a) for p, (a, b) in zip(self.prices, pairwise(self.edges), strict=True))
        return list(zip(self.edges, accumulate(rises, initial=first_cost), strict=True))


def gap_between(bid: Curve, exact: Curve) -> float:
    """How much the bid's error (bid cost - true cost) varies over its range (max - min)."""
    (bid_mw, bid_cost), (mw, cost) = np.array(bid).T, np.array(exact).T
    kinks = np.concatenate([bid_mw, mw.clip(bid_mw[0], bid_mw[-1])])
    return float(np.ptp(np.interp(kinks, bid_mw, bid_cost) - np.interp(kinks, mw, cost)))


class Convex:
    """At least two points, whose exports rise."""

    def __init__(self, points: Curve) -> None:
        self.points, self.slopes = points, slopes(points)
        self.mw = [mw for mw, _ in points]
        self.start, self.end = self.mw[0], self.mw[-1]
        # No line within this of the curve can be told from it.
        self.noise = 1e-12 + 1e-14 * max(abs(cost) for _, cost in points)

    def at(self, mw: float) -> float:
        index = bisect_right(self.mw, mw, 1, len(self.slopes)) - 1
        start, cost = self.points[index]
        return cost + self.slopes[index] * (mw - start)

    def kink_after(self, mw: float) -> float:
        return self.mw[bisect_right(self.mw, mw, 1, len(self.slopes))]

    def gap_of(self, stairs: Stairs) -> float:
        return gap_between(stairs.curve(0), self.points)

    def touching(self, slope: float) -> tuple[float, float]:
        """Where a line of this slope touches the curve from below."""
        return self.points[bisect_left(self.slopes, slope)]

    def peak(self, mw: float, cost: float, slope: float, until: float) -> float:
        """How far a line from (mw, cost) rises above the curve, up to the export `until`."""
        highest = min(max(self.touching(slope)[0], mw), until)
        return cost + slope * (highest - mw) - self.at(highest)

    def steepest(self, mw: float, cost: float) -> float:
        """The steepest line from a point before the end, on or below the curve, to stay below."""

        def slope_to(index: int) -> float:
            return (self.points[index][1] - cost) / (self.mw[index] - mw)

        last = len(self.slopes)
        first = bisect_right(self.mw, mw + SAME_EXPORT, 1, last)
        return slope_to(
            bisect_left(range(last), True, first, key=lambda i: self.slopes[i] >= slope_to(i))
        )

    def reach(self, mw: float, cost: float, slope: float) -> float:
        """The greatest export at which the line through (mw, cost) is on or above the curve."""

        def above(index: int) -> float:
            return cost + slope * (self.mw[index] - mw) - self.points[index][1]

        top = bisect_left(self.slopes, slope)
        beyond = bisect_left(range(len(self.mw)), True, top + 1, key=lambda i: above(i) < 0)
        if beyond == len(self.mw):
            return self.end
        left, right = max(above(beyond - 1), 0), above(beyond)
        return self.mw[beyond] + (self.mw[beyond] - self.mw[beyond - 1]) * right / (left - right)

    def clipped(self, lowest: float, highest: float) -> "Convex":
        """The highest curve below this one whose slopes lie from `lowest` to `highest`."""
        if lowest <= self.slopes[0] and self.slopes[-1] <= highest:
            return self
        (left, left_cost), (right, right_cost) = self.touching(lowest), self.touching(highest)
        points = [point for point in self.points if left <= point[0] <= right]
        if self.start < left:
            points.insert(0, (self.start, left_cost + lowest * (self.start - left)))
        if right < self.end:
            points.append((self.end, right_cost + highest * (self.end - right)))
        return Convex(points)

    def at_least(self, mw: float, cost: float, slope: float) -> "Convex":
        """The higher of the curve and the line through (mw, cost), at each export."""
        if math.isinf(slope):
            return self
        above = [cost + slope * (x - mw) - y for x, y in self.points]
        if max(above) <= self.noise:
            return self
        kept = [x for x, rise in zip(self.mw[1:-1], above[1:-1], strict=True) if rise <= 0]
        for (x0, rise0), (x1, rise1) in pairwise(zip(self.mw, above, strict=True)):
            if (rise0 > 0) != (rise1 > 0):
                kept.append(x0 + (x1 - x0) * rise0 / (rise0 - rise1))
        exports = [self.start]
        for x in sorted(kept):
            if exports[-1] + SAME_EXPORT < x < self.end - SAME_EXPORT:
                exports.append(x)
        return Convex([(x, max(self.at(x), cost + slope * (x - mw))) for x in (*exports, self.end)])
