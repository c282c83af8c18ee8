"""A feeder's exact curve, with the proof of each point, segment and end.

The curve is traced by the parametric simplex method, in rational arithmetic.
"""

from fractions import Fraction

from ..audit import MAX_POINT_QUANTITIES, MAX_VALUES, ONE, Json, Unreadable, Vector
from .program import Rational, to_fraction, to_text
from .solver import Solution, Solver


def trace_curve(solver: Solver, export: str) -> Json:
    """The curve's proof, with its decisions already as text. Raises `Infeasible`."""
    program, place = solver.program, solver.program.index[export]
    lowest = solver.minimise({export: ONE}, own_cost=False)
    values, decisions = lowest.values, dict[str, str]()
    cost = program.fixed_cost

    def point(before: list[Rational], moved: list[int]) -> Json:
        nonlocal cost
        for k in moved:
            cost += program.cost.get(k, 0) * (values[k] - before[k])
            decisions[program.names[k]] = to_text(values[k])
            if not values[k]:
                del decisions[program.names[k]]
        mw = to_fraction(values[place])
        return {"mw": mw, "cost": to_fraction(cost), "decisions": dict(decisions)}

    points = [point(program.at_origin, program.decisions)]
    segments: list[Vector] = []
    slope, listed = None, 0
    for step in solver.sweep(lowest, export):
        before, values = values, step.values
        if step.slope is None or (segments and step.slope == slope):
            # Under a tie a vertex of the program can fall inside a segment.
            points.pop()
        else:
            segments.append(program.named(step.multipliers.items()))
            slope, listed = step.slope, listed + len(decisions)
        points.append(point(before, step.moved))
        if listed > MAX_VALUES or len(points) * len(values) > MAX_POINT_QUANTITIES:
            raise Unreadable(f"a curve of {len(points):,} points or more is too long to audit")
    return {
        "points": points,
        "segments": segments or [at_export(solver, export, points[0]["mw"]).multipliers()],
        "lowest": lowest.multipliers(),
        "highest": solver.minimise({export: -ONE}, own_cost=False).multipliers(),
    }


def at_export(solver: Solver, export: str, mw: Fraction) -> Solution:
    """Solves (3), the least cost at this export."""
    solver.fix(export, mw)
    try:
        return solver.minimise()
    finally:
        solver.fix(export, None)
