"""The second look that a narrow miss gets, for the sake of interior-point solvers.

Such a solver stops at a small duality gap. A limit that almost binds then carries a price of about
gap / slack, and a block that almost ties clears about gap / price difference. Those errors can
exceed any fixed tolerance, so an answer also passes if a gap within the relative tolerance explains
its miss. An answer that breaks a balance or a limit gains nothing here.
"""

from collections.abc import Mapping

import numpy as np

from isodso.reference.numerics.optimal_sets import OptimalSet, at_bounds
from isodso.reference.numerics.program import Key, Solution, Vector
from .findings import Judgement
from .tolerance import Tolerance

# In tolerances: by default 0.004, so that an error of 0.01 is rejected whatever the gap.
_NARROW_MISS = 8
# Of the squared voltage, so 5e-5 p.u. A limit this near can put whole cents into a solver's prices.
_HAIRS_BREADTH = 1e-4
_TINY = 1e-12


def reconsidered(
    judgement: Judgement,
    aspect: str,
    solution: Solution,
    values: Mapping[Key, float],
    tolerance: Tolerance,
) -> Judgement:
    if judgement.passed:
        return judgement
    allowed = {key: tolerance.of(value) for key, value in values.items()}
    gap = tolerance.relative * (1 + float(np.abs(solution.program.cost) @ np.abs(solution.x)))
    miss = judgement.residual
    if aspect == "prices" and _NARROW_MISS < miss < 1e6 and (near := _grazing(solution)).any():
        miss = _near_prices(solution, values, gap * near).distance(values, allowed)
    if miss > _NARROW_MISS:
        return judgement
    widened = _near_dispatches if aspect == "dispatch" else _near_prices
    distance = widened(solution, values, gap).distance(values, allowed)
    return Judgement(residual=max(distance, 0.0)) if distance <= 1 else judgement


def _grazing(solution: Solution) -> Vector:
    """1 for each voltage that misses a limit by a hair's breadth, and 0 for any other variable."""
    program, x = solution.program, solution.x
    is_voltage = np.array([key[0] == "voltage" for key in program.variables])
    is_near = np.minimum(x - program.lower, program.upper - x) <= _HAIRS_BREADTH * x
    return np.asarray(is_voltage & is_near & ~np.logical_or(*at_bounds(solution)), float)


def _near_dispatches(solution: Solution, values: Mapping[Key, float], gap: float) -> OptimalSet:
    """Each variable may move as far as costs no more than the gap."""
    program, x = solution.program, solution.x
    reach = np.minimum(
        gap / np.maximum(np.abs(solution.reduced_costs), _TINY),
        np.sqrt(2 * gap / np.maximum(program.slope, _TINY**2)),
    )
    reach[reach > 1e3] = np.inf
    moves = np.clip(program.lower - x, -reach, 0), np.clip(program.upper - x, 0, reach)
    zero = np.zeros(len(program.rhs))
    shown = {key: program.variables[key] for key in values}
    return OptimalSet(x, shown, moves, program.matrix, (zero, zero))


def _near_prices(
    solution: Solution, values: Mapping[Key, float], gap: float | Vector
) -> OptimalSet:
    """Each bound may carry a price whose product with its slack is no more than the gap."""
    program, x, reduced = solution.program, solution.x, solution.reduced_costs
    at_lower, at_upper = at_bounds(solution)
    on_lower = np.where(at_lower, np.inf, gap / np.maximum(x - program.lower, _TINY))
    on_upper = np.where(at_upper, np.inf, gap / np.maximum(program.upper - x, _TINY))
    curved = np.sqrt(2 * gap * program.slope)
    least = np.minimum(reduced - on_lower, 0) - curved
    most = np.maximum(reduced + on_upper, 0) + curved
    free = np.full(len(program.rhs), np.inf)
    shown = {key: program.equations[key] for key in values}
    return OptimalSet(solution.y, shown, (-free, free), program.matrix.transposed(), (least, most))
