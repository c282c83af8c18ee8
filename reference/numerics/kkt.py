"""The optimality conditions, checked on every solution before it counts as one."""

import numpy as np

from isodso.reference.program import Solution

# Ten times the solver's own tolerance, plus the rounding error of the terms involved.
_ABSOLUTE, _RELATIVE = 1e-8, 1e-11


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
