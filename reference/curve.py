"""The exact bid curve: the lower boundary of the feasible (export, cost) pairs."""

from bisect import bisect_left
from collections.abc import Callable
from itertools import chain, pairwise
from typing import TypeAlias

import numpy as np

from .formats.case import Curve
from .formats.errors import SolverError

Point: TypeAlias = tuple[float, float]
# Given (weight, price), an (export, cost) that minimises `weight cost - price export`, or None.
Oracle: TypeAlias = Callable[[float, float], Point | None]

# Exports closer than the solver's tolerance are one export.
_SAME_EXPORT = 1e-9
# A kink counts once it is deeper than rounding error in the chord's own terms.
_SHALLOWEST, _RELATIVE_ERROR = 1e-11, 4e-15
# Steeper chords are scaled down, since the solver's tolerance is absolute.
_STEEPEST_UNSCALED = 1e4


def trace_curve(lowest: Oracle, *proven: Curve) -> Curve | None:
    """Price the export at each chord's slope, and split the chord where the optimum lies below.

    Every point is a vertex of the program. The ends start out at any cost and are lowered by the
    same search, so no solve has to pin the export to the very edge of feasibility. Stretches of the
    curve that are already `proven` are not searched again.
    """
    left = lowest(0, -1)
    if left is None:
        return None

    def vertex(weight: float, price: float) -> Point:
        if (point := lowest(weight, price)) is None:
            raise SolverError("HiGHS found the same feeder both feasible and infeasible")
        return point

    seen = {left, vertex(0, 1), vertex(1, 0), *chain(*proven)}
    points, index = sorted(seen), 0
    while index + 1 < len(points):
        if (redundant := _redundant(points, index)) is not None:
            del points[redundant]
            index = max(index - 1, 0)
            continue
        start, end = points[index : index + 2]
        if any(part and part[0][0] <= start[0] and end[0] <= part[-1][0] for part in proven):
            index += 1
            continue
        slope = (end[1] - start[1]) / (end[0] - start[0])
        weight = _STEEPEST_UNSCALED / max(_STEEPEST_UNSCALED, abs(slope))
        point = vertex(weight, weight * slope)
        if point in seen or not _is_below(point, start, end):
            index += 1
            continue
        seen.add(point)
        # Under a near tie the point can lie beside the chord, so it is sorted into its place.
        place = bisect_left(points, point)
        points.insert(place, point)
        index = min(index, max(place - 1, 0))
    return points


def breakpoints(vertices: Curve) -> Curve:
    """Of vertices in rising order, those at which the slope changes."""
    points, index = list(vertices), 0
    while index + 1 < len(points):
        if (redundant := _redundant(points, index)) is None:
            index += 1
        else:
            del points[redundant]
            index = max(index - 1, 0)
    return points


def _redundant(points: Curve, index: int) -> int | None:
    """A point at or after `index` that is no breakpoint. Under a tie, a vertex need not be one."""
    start, end = points[index : index + 2]
    if end[0] - start[0] <= _SAME_EXPORT:
        return index + (start[1] <= end[1])
    if index + 2 < len(points) and not _is_below(end, start, points[index + 2]):
        return index + 1
    if index > 0 and not _is_below(start, points[index - 1], end):
        return index
    return None


def _is_below(point: Point, start: Point, end: Point) -> bool:
    slope = (end[1] - start[1]) / (end[0] - start[0])
    depth = start[1] + slope * (point[0] - start[0]) - point[1]
    terms = abs(start[1]) + abs(end[1]) + abs(slope) * (abs(start[0]) + abs(end[0]))
    return depth > _SHALLOWEST * (10 + abs(slope)) + _RELATIVE_ERROR * terms


def slopes(curve: Curve) -> list[float]:
    return [(c1 - c0) / (p1 - p0) for (p0, c0), (p1, c1) in pairwise(curve)]


def cost_at(curve: Curve, mw: float) -> float:
    exports, costs = np.array(curve).T
    return float(np.interp(mw, exports, costs))
