"""A feeder's exact curve, with the proof of each point, segment and end."""

from fractions import Fraction
from typing import NamedTuple

from ..audit import ONE, Json, Vector
from .solver import Solved, Solver


class _Point(NamedTuple):
    mw: Fraction
    cost: Fraction
    solved: Solved


def trace_curve(solver: Solver, export: str) -> Json:
    """Price the export at each chord's slope, and split the chord where the optimum lies below.

    Raises `Infeasible` if the feeder is.
    """

    def point(solved: Solved) -> _Point:
        return _Point(solved.value(export), solved.linear_cost(), solved)

    lowest, highest = (solver.minimise({export: rate}, own_cost=False) for rate in (ONE, -ONE))
    ends = sorted({lowest.value(export), highest.value(export)})
    done, *pending = (point(at_export(solver, export, mw)) for mw in ends)
    points = [done]
    slopes: list[Fraction] = []
    segments: list[Vector] = [] if pending else [done.solved.multipliers()]
    while pending:
        start, end = points[-1], pending[-1]
        slope = (end.cost - start.cost) / (end.mw - start.mw)
        found = point(solver.minimise({export: -slope}))
        if found.cost - start.cost < slope * (found.mw - start.mw):
            pending.append(found)
        elif slopes[-1:] == [slope]:
            # Under a tie a vertex of the program can fall inside a segment.
            points[-1] = pending.pop()
        else:
            points.append(pending.pop())
            slopes.append(slope)
            segments.append(found.solved.multipliers())
    return {
        "points": [{"mw": p.mw, "cost": p.cost, "decisions": p.solved.decisions()} for p in points],
        "segments": segments,
        "lowest": lowest.multipliers(),
        "highest": highest.multipliers(),
    }


def at_export(solver: Solver, export: str, mw: Fraction) -> Solved:
    """(3)."""
    solver.fix(export, mw)
    try:
        return solver.minimise()
    finally:
        solver.fix(export, None)
