"""Quadratic costs, by the simplex method and one linear system.

HiGHS's own QP solver regularises prices and can cycle. Here each quadratic block is cut into linear
steps. The optimal basis says which limits bind, and the optimality conditions with those limits
are a linear system. If its solution is not optimal, the steps are cut finer where it points.
"""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ..formats.errors import SolverError
from .highs import Simplex
from .program import Matrix, Program, Solution, Vector
from .refinement import is_optimal

_MAX_ROUNDS = 80
_NARROWEST_STEP = 1e-9


def solve_quadratic(program: Program) -> Solution | None:
    steps = _Steps(program)
    for _ in range(_MAX_ROUNDS):
        if steps.simplex.run() == "infeasible":
            return None
        x, y = steps.totals(steps.simplex.primal()), steps.simplex.dual()
        basic_steps, basic_rows = steps.simplex.basic()
        inside = (x > program.lower + _NARROWEST_STEP) & (x < program.upper - _NARROWEST_STEP)
        free = (steps.totals(basic_steps.astype(float)) > 0) | (inside & (program.slope > 0))
        exact = stationary_point(program, x, free, ~basic_rows)
        if is_optimal(exact):
            return exact
        earned = program.matrix.transposed().times(y) - program.cost
        best_response = earned / np.where(program.slope > 0, program.slope, 1)
        if not steps.cut_at(exact.x) + steps.cut_at(best_response) + steps.cut_around(x):
            break
    raise SolverError("the quadratic program did not converge")


class _Steps:
    """The program with each quadratic variable as a sum of steps, priced at their midpoints."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.simplex = Simplex.of(program)
        quadratic = np.flatnonzero((program.slope > 0) & (program.upper > 0))
        # A block starts at 0, so the variable itself serves as the first step.
        self._edges = {int(j): [0.0, float(program.upper[j])] for j in quadratic}
        self._columns = {j: [j] for j in self._edges}
        self._owner = list(range(len(program.cost)))
        middle = program.cost + program.slope * np.where(program.slope > 0, program.upper, 0) / 2
        self.simplex.set_cost(quadratic, middle[quadratic])
        # A block appears in its offer's equation alone.
        self._entry = np.zeros(len(program.cost), np.intp)
        self._entry[program.matrix.columns] = np.arange(len(program.matrix.columns))

    def totals(self, per_step: Vector) -> Vector:
        return np.bincount(self._owner, per_step).astype(np.float64)

    def cut_around(self, x: Vector) -> int:
        """Halve the steps on both sides of x, which makes the rounds converge in any case."""
        below, above = x.copy(), x.copy()
        for j, edges in self._edges.items():
            right = min(max(bisect_left(edges, x[j] + _NARROWEST_STEP), 1), len(edges) - 1)
            left = max(bisect_left(edges, x[j] - _NARROWEST_STEP) - 1, 0)
            below[j], above[j] = (edges[left] + x[j]) / 2, (edges[right] + x[j]) / 2
        return self.cut_at(below) + self.cut_at(above)

    def cut_at(self, points: Vector) -> int:
        shortened, halves = [], []
        for j, edges in self._edges.items():
            point = float(points[j])
            k = bisect_left(edges, point)
            if 0 < k < len(edges) and min(point - edges[k - 1], edges[k] - point) > _NARROWEST_STEP:
                shortened.append(self._columns[j][k - 1])
                halves.append((j, edges[k - 1], point, edges[k]))
                edges.insert(k, point)
                self._columns[j].insert(k, len(self._owner))
                self._owner.append(j)
        if not halves:
            return 0
        owners, starts, cuts, ends = np.array(halves).T
        owners = owners.astype(np.intp)
        program, count = self._program, len(halves)
        cost, slope, zeros = program.cost[owners], program.slope[owners], np.zeros(count)
        self.simplex.set_cost(np.array(shortened), cost + slope * (starts + cuts) / 2)
        self.simplex.set_bounds(np.array(shortened), zeros, cuts - starts)
        rows, _, values, (height, _) = program.matrix
        entries = self._entry[owners]
        added = Matrix(rows[entries], np.arange(count), values[entries], (height, count))
        self.simplex.add_columns(cost + slope * (cuts + ends) / 2, (zeros, ends - cuts), added)
        return count


def stationary_point(
    program: Program, start: Vector, free: NDArray[np.bool_], active: NDArray[np.bool_]
) -> Solution:
    """Zero reduced cost for the free variables, with the others fixed and active rows met."""
    x, y = np.where(free, 0.0, start), np.zeros(len(program.rhs))
    rows, columns, values, _ = program.matrix
    kept, count = active[rows] & free[columns], int(free.sum())
    i = count + (np.cumsum(active) - 1)[rows[kept]]
    j = (np.cumsum(free) - 1)[columns[kept]]
    diagonal, size = np.arange(count), count + int(active.sum())
    system = sparse.csc_array(
        (
            np.concatenate([-program.slope[free], values[kept], values[kept]]),
            (np.concatenate([diagonal, i, j]), np.concatenate([diagonal, j, i])),
        ),
        shape=(size, size),
    )
    rhs = np.concatenate([program.cost[free], (program.rhs - program.matrix.times(x))[active]])
    try:
        factors = splu(system)
    except RuntimeError as error:
        raise SolverError(f"the quadratic program's basis is singular ({error})") from None
    unknowns = factors.solve(rhs)
    unknowns += factors.solve(rhs - system @ unknowns)
    x[free], y[active] = unknowns[:count], unknowns[count:]
    unmet = np.abs(program.matrix.times(x) - program.rhs)[~active]
    outside = np.maximum(program.lower - x, x - program.upper)
    return Solution(program, x, y, max(outside.max(), unmet.max(initial=0)))
