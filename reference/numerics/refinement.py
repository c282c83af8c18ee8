"""The optimality conditions, and refining a solution that meets them only within tolerance.

Behind a micro-ohm, a voltage that is 1e-9 too high is worth a kilowatt. So the program is solved
again for the move away from such a solution, magnified until only rounding error is tolerated.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..formats.errors import SolverError
from .highs import Simplex
from .program import Program, Solution, Vector

# Ten times the solver's own tolerance, plus the rounding error of the terms involved.
_ABSOLUTE, _RELATIVE = 1e-8, 1e-11
# A limit that is broken by no more than this is met.
NEGLIGIBLE = 2e-13
# What writing a case's decimals as doubles can cost an equation, relative to its terms.
ROUNDING = 4 * float(np.finfo(float).eps)
_TRACE, _VAST = 1e-14, 1e12
_MAGNIFICATION = 1e5
_SAME_COST = 1e-8
_COMPUTED_EXPORT = 1e-9
# Rounding alone may move the cost by the worth of this many MW, and no more.
_LARGEST_ERROR_MW = 1e-6


def is_optimal(solution: Solution) -> bool:
    program, x = solution.program, solution.x
    row_scale = program.matrix.magnitudes().times(np.abs(x))
    balanced = np.abs(program.matrix.times(x) - program.rhs) <= _ABSOLUTE + _RELATIVE * row_scale

    slack = _ABSOLUTE + _RELATIVE * np.abs(x)
    room_below, room_above = x - program.lower, program.upper - x
    within = (room_below >= -slack) & (room_above >= -slack)

    reduced, noise = solution.reduced_costs, _ABSOLUTE + _RELATIVE * solution.reduced_cost_scale
    gains_by_falling = (reduced > noise) & (room_below > slack)
    gains_by_rising = (reduced < -noise) & (room_above > slack)
    return bool(balanced.all() and within.all() and not (gains_by_falling | gains_by_rising).any())


def proves_infeasible(program: Program, ray: Vector | None) -> bool:
    """Is this sum of the equations out of reach within the limits? HiGHS overlooks tiny terms."""
    if ray is None:
        return False
    columns = program.matrix.transposed()
    weights = columns.times(ray)
    used = np.abs(weights) > _RELATIVE * columns.magnitudes().times(np.abs(ray))
    bounds = np.array([program.lower[used], program.upper[used]])
    # The ray's own rounding leaves a trace on some free variable of a large program. That counts
    # as if the variable could be anything that a market can hold.
    is_trace = np.abs(weights[used]) <= _TRACE * np.abs(ray).max(initial=0)
    ends = weights[used] * np.where(is_trace, bounds.clip(-_VAST, _VAST), bounds)
    needed, terms = ray @ program.rhs, np.abs(ray) @ np.abs(program.rhs)
    margin = NEGLIGIBLE * (terms + np.abs(ends[np.isfinite(ends)]).sum())
    return not ends.min(axis=0).sum() - margin <= needed <= ends.max(axis=0).sum() + margin


def refined(solution: Solution) -> Solution:
    """An optimum that owes nothing to the solver's tolerance, or `SolverError`."""
    if solution.overshoot <= NEGLIGIBLE:
        return solution
    program, x = solution.program, solution.x
    gradient = program.cost + program.slope * x
    noise = ROUNDING * program.matrix.magnitudes().times(np.abs(x))
    for move, y, slack in _moves(solution, gradient, noise):
        cost_error = np.abs(y) @ noise
        if cost_error <= _LARGEST_ERROR_MW * max(1, np.abs(gradient).max()):
            if is_optimal(moved := Solution(program, x + move, y)):
                return moved
            # A move along a tie can leave a quadratic optimum, at no cost to first order.
            if abs(gradient @ move) <= _SAME_COST + cost_error + slack * np.abs(y).max():
                return solution
    raise SolverError("the limits are met or missed by too little for floating point to tell")


def _moves(
    solution: Solution, gradient: Vector, noise: Vector
) -> Iterator[tuple[Vector, Vector, float]]:
    """Cheapest moves onto the limits, with their duals and the slack that exports were given."""
    program, x = solution.program, solution.x
    room = _MAGNIFICATION * (program.lower - x), _MAGNIFICATION * (program.upper - x)
    missing = _MAGNIFICATION * (program.rhs - program.matrix.times(x))
    # Equations are much quicker to solve than narrow ranges, so those start from their basis.
    simplex = Simplex(gradient, room, program.matrix, (missing, missing))
    if simplex.warm_start() == "optimal":
        yield simplex.primal() / _MAGNIFICATION, simplex.dual(), 0.0

    # An award or a bid is computed, and may miss the end of a curve by more than rounding.
    awards = np.array([j for key, j in program.variables.items() if key.kind == "export"], np.intp)
    awards = awards[program.lower[awards] == program.upper[awards]]
    is_bid = np.array([key.of == "export" for key in program.equations])
    for slack in (0.0, _COMPUTED_EXPORT) if len(awards) or is_bid.any() else (0.0,):
        wider, either_way = _MAGNIFICATION * slack, _MAGNIFICATION * (noise + slack * is_bid)
        simplex.set_bounds(awards, room[0][awards] - wider, room[1][awards] + wider)
        simplex.set_row_bounds(missing - either_way, missing + either_way)
        # Behind a nano-ohm, one start can find the move where another finds none.
        for result in chain([simplex.warm_start()], simplex.cold_starts()):
            if result == "optimal":
                yield simplex.primal() / _MAGNIFICATION, simplex.dual(), slack
