"""A closer look at a solution that breaks a limit by less than the solver's tolerance.

Behind a micro-ohm, a voltage that is 1e-9 too high is worth a kilowatt. So the program is solved
again for the move away from such a solution, magnified until only rounding error is tolerated.
"""

import numpy as np

from isodso.reference.errors import SolverError
from isodso.reference.kkt import is_optimal
from isodso.reference.program import Program, Solution, Vector
from isodso.reference.simplex import Simplex

_MAGNIFICATION = 1e5
# What writing a case's decimals as doubles can cost an equation, relative to its terms.
_ROUNDING = 4 * np.finfo(float).eps
_UNSEEN = 1e-13
_SAME_COST = 1e-8


def rounding_of(size: Vector) -> Vector:
    return _UNSEEN + _ROUNDING * np.abs(size)


def is_sharp(program: Program, x: Vector) -> bool:
    """Does x meet the limits and equations to within rounding error?"""
    noise = rounding_of(x)
    if (np.maximum(program.lower - x, x - program.upper) > noise).any():
        return False
    return bool(np.abs(program.matrix.times(x) - program.rhs).max() <= 4 * noise.max())


def sharpened(solution: Solution) -> Solution:
    """An optimum that owes nothing to the solver's tolerance."""
    program, x = solution.program, solution.x
    if is_sharp(program, x):
        return solution
    missing = program.rhs - program.matrix.times(x)
    noise = _ROUNDING * program.matrix.magnitudes().times(np.abs(x))
    simplex = Simplex(
        program.cost + program.slope * x,
        (_MAGNIFICATION * (program.lower - x), _MAGNIFICATION * (program.upper - x)),
        program.matrix,
        (_MAGNIFICATION * (missing - noise), _MAGNIFICATION * (missing + noise)),
    )
    if simplex.run() == "optimal":
        move = simplex.primal() / _MAGNIFICATION
        gain = abs((program.cost + program.slope * x) @ move)
        if gain <= _SAME_COST + np.abs(simplex.dual()) @ noise and is_optimal(solution):
            return solution
        if is_optimal(moved := Solution(program, x + move, simplex.dual())):
            return moved
    raise SolverError("the limits are met or missed by too little for floating point to tell")
