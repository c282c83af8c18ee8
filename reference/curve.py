"""The exact bid curve: the lower boundary of the feasible (export, cost) pairs."""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from isodso.reference.case import Curve
from isodso.reference.errors import SolverError
from isodso.reference.program import Program
from isodso.reference.simplex import Simplex

Point: TypeAlias = tuple[float, float]
# Given (weight, price), an (export, cost) that minimises `weight cost - price export`, or None.
Oracle: TypeAlias = Callable[[float, float], Point | None]

# Exports closer than the solver's tolerance are one export.
_SAME_EXPORT = 1e-9
# A kink counts once it is deeper than rounding error in the chord's own terms.
_ROUNDING = 1e-11
# Steeper chords are scaled down, since the solver's tolerance is absolute.
_LARGEST_PRICE = 1e4


def trace_curve(lowest: Oracle) -> Curve | None:
    """Price the export at each chord's slope, and split the chord where the optimum lies below.

    Every point is a vertex of the program. The ends start out at any cost and are lowered by the
    same search, so no solve has to pin the export to the very edge of feasibility.
    """
    left = lowest(0, -1)
    if left is None:
        return None

    def vertex(weight: float, price: float) -> Point:
        if (point := lowest(weight, price)) is None:
            raise SolverError("HiGHS found the same feeder both feasible and infeasible")
        return point

    done, pending = [left], [vertex(0, 1), vertex(1, 0)]
    seen = {left, *pending}
    while pending:
        start, end = done[-1], pending[-1]
        if end[0] - start[0] <= _SAME_EXPORT:
            done[-1] = min(start, pending.pop(), key=lambda point: point[1])
            continue
        slope = (end[1] - start[1]) / (end[0] - start[0])
        weight = _LARGEST_PRICE / max(_LARGEST_PRICE, abs(slope))
        point = vertex(weight, weight * slope)
        if point not in seen and _is_below(point, start, end):
            seen.add(point)
            pending.append(point)
        else:
            done.append(pending.pop())

    # Under a tie a vertex of the program can fall inside a segment.
    curve: Curve = []
    for point in done:
        while len(curve) > 1 and not _is_below(curve[-1], curve[-2], point):
            curve.pop()
        curve.append(point)
    return curve


def _is_below(point: Point, start: Point, end: Point) -> bool:
    slope = (end[1] - start[1]) / (end[0] - start[0])
    depth = start[1] + slope * (point[0] - start[0]) - point[1]
    scale = 1 + abs(start[1]) + abs(end[1]) + abs(slope) * (1 + abs(start[0]) + abs(end[0]))
    return depth > _ROUNDING * scale


def whole_feeder_oracle(program: Program, export: int) -> Oracle:
    """The plain oracle: the feeder's whole program, warm-started."""
    simplex = Simplex.of(program)
    priced = np.union1d(np.flatnonzero(program.cost), [export])
    cost, is_export = program.cost[priced], priced == export

    def lowest(weight: float, price: float) -> Point | None:
        simplex.set_cost(priced, weight * cost - price * is_export)
        result = simplex.run()
        if result == "unbounded":
            raise SolverError("HiGHS found a feeder's bounded export unbounded")
        if result == "infeasible":
            return None
        x = simplex.primal()
        return float(x[export]) + 0.0, program.constant + float(program.cost @ x)

    return lowest


def slopes(curve: Curve) -> list[float]:
    return [(c1 - c0) / (p1 - p0) for (p0, c0), (p1, c1) in pairwise(curve)]


def cost_at(curve: Curve, mw: float) -> float:
    exports, costs = np.array(curve).T
    return float(np.interp(mw, exports, costs))
