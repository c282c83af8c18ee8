"""The optimality conditions, and refining a solution that meets them only within tolerance.

Behind a micro-ohm, a voltage that is 1e-9 too high is worth a kilowatt. So the program is solved
again for the move away from such a solution, magnified until only rounding error is tolerated.
"""

import numpy as np

from ..formats.errors import SolverError
from .highs import Simplex
from .program import Solution

# Ten times the solver's own tolerance, plus the rounding error of the terms involved.
_ABSOLUTE, _RELATIVE = 1e-8, 1e-11
# A limit that is broken by no more than this is met.
NEGLIGIBLE = 2e-13
# What writing a case's decimals as doubles can cost an equation, relative to its terms.
ROUNDING = 4 * float(np.finfo(float).eps)
_MAGNIFICATION = 1e5
_SAME_COST = 1e-8
# Rounding alone may move the cost by the worth of this many MW, and no more.
_MOST_DOUBT = 1e-6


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


def refined(solution: Solution) -> Solution:
    """An optimum that owes nothing to the solver's tolerance."""
    if solution.overshoot <= NEGLIGIBLE:
        return solution
    program, x = solution.program, solution.x
    gradient = program.cost + program.slope * x
    room = (_MAGNIFICATION * (program.lower - x), _MAGNIFICATION * (program.upper - x))
    missing = program.rhs - program.matrix.times(x)
    noise = ROUNDING * program.matrix.magnitudes().times(np.abs(x))
    # Equations are much quicker to solve than narrow ranges, so those start from their basis.
    simplex = Simplex(gradient, room, program.matrix, (_MAGNIFICATION * missing,) * 2)
    if not simplex.run_warm():
        simplex.set_row_bounds(*(_MAGNIFICATION * (missing + side * noise) for side in (-1, 1)))
    if simplex.run() == "optimal":
        move, y = simplex.primal() / _MAGNIFICATION, simplex.dual()
        doubt = np.abs(y) @ noise
        if doubt <= _MOST_DOUBT * max(1, np.abs(gradient).max()):
            if is_optimal(moved := Solution(program, x + move, y)):
                return moved
            # A move along a tie can leave a quadratic optimum, at no cost to first order.
            if abs(gradient @ move) <= _SAME_COST + doubt:
                return solution
    raise SolverError("the limits are met or missed by too little for floating point to tell")
