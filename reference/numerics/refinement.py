"""A closer look at a solution that breaks a limit by less than the solver's tolerance.

Behind a micro-ohm, a voltage that is 1e-9 too high is worth a kilowatt. So the program is solved
again for the move away from such a solution, magnified until only rounding error is tolerated.
"""

import numpy as np

from isodso.reference.errors import SolverError
from isodso.reference.kkt import is_optimal
from isodso.reference.program import Solution
from isodso.reference.simplex import Simplex

# A limit that is broken by no more than this is met.
NEGLIGIBLE = 2e-13
# What writing a case's decimals as doubles can cost an equation, relative to its terms.
ROUNDING = 4 * float(np.finfo(float).eps)
_MAGNIFICATION = 1e5
_SAME_COST = 1e-8
# Rounding alone may move the cost by the worth of this many MW, and no more.
_MOST_DOUBT = 1e-6


def sharpened(solution: Solution) -> Solution:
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
