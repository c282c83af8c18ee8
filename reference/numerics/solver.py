"""Solving a program, with an answer only if it meets the optimality conditions."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ..formats.errors import SolverError
from .conflicts import is_shown_infeasible
from .highs import PRESOLVE_ROWS, Result, Simplex
from .program import Program, Solution
from .refinement import is_optimal, proves_infeasible, refined


def solve(program: Program) -> Solution | None:
    """An optimum, or None if the program is infeasible.

    It raises `SolverError` rather than return a solution that leans on the solver's tolerance.
    """
    if program.slope.any():
        # Imported here so that a linear market does not wait for scipy.
        from .quadratic import solve_quadratic

        solution = solve_quadratic(program)
        if solution is not None:
            return refined(solution)
        require_infeasible(program)
        return None
    # The blocks decide nearly all else. A large program is quicker to presolve.
    basic = ~program.of_kind("block") if len(program.rhs) <= PRESOLVE_ROWS else None
    return WarmSolver(program, basic).solve(program)


def require_infeasible(program: Program) -> None:
    """Put HiGHS's word that a program is infeasible to the same test as in a linear solve."""
    zero = np.zeros(len(program.cost))
    if solve(replace(program, cost=zero, slope=zero)) is not None:
        raise SolverError("HiGHS found the same program both feasible and infeasible")


class WarmSolver:
    """Solves variants of one linear program that differ in their costs and bounds."""

    def __init__(self, program: Program, basic: NDArray[np.bool_] | None = None) -> None:
        self._simplex = Simplex.of(program)
        self._last = program
        if basic is not None:
            self._simplex.start_from(basic)

    def solve(
        self, program: Program, is_infeasible: Callable[[], bool] = lambda: False
    ) -> Solution | None:
        """`is_infeasible` is another proof, tried if the warm start settles nothing."""
        simplex, last = self._simplex, self._last
        if program.cost is not last.cost:
            changed = np.flatnonzero(program.cost != last.cost)
            simplex.set_cost(changed, program.cost[changed])
        if program.lower is not last.lower or program.upper is not last.upper:
            changed = np.flatnonzero((program.lower != last.lower) | (program.upper != last.upper))
            simplex.set_bounds(changed, program.lower[changed], program.upper[changed])
        self._last = program

        results: list[Result | None] = []
        for result in chain([simplex.warm_start()], simplex.cold_starts()):
            if result == "optimal" and (solution := self._checked(program)):
                return refined(solution)
            if result == "infeasible" and proves_infeasible(program, simplex.ray()):
                return None
            # Cold starts can take minutes on a large program that is infeasible.
            if not results and (is_infeasible() or is_shown_infeasible(program)):
                return None
            results.append(result)
        # With no proof, it takes every start that ends at all to say so.
        if set(results[1:]) == {"infeasible"}:
            return None
        said = ", ".join(dict.fromkeys(filter(None, results))) or "none"
        raise SolverError(f"no answer of HiGHS ({said}) meets the optimality conditions")

    def _checked(self, program: Program) -> Solution | None:
        simplex = self._simplex
        solution = Solution(program, simplex.primal(), simplex.dual(), simplex.overshoot())
        if is_optimal(solution):
            return solution
        from .quadratic import stationary_point

        # On a large grid the basis can be right while HiGHS's values for it have drifted.
        columns, rows = simplex.basic()
        with suppress(SolverError):
            if is_optimal(solution := stationary_point(program, solution.x, columns, ~rows)):
                return solution
        return None
