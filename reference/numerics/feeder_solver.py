"""How one feeder's problems are solved: the start, the method for the curve, and HiGHS's quirks."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..curve import Oracle, Point, breakpoints, trace_curve
from ..formats.case import Curve
from ..formats.errors import SolverError
from .highs import SOLVER_TOLERANCE, Simplex
from .keys import Key
from .program import Program, Solution
from .refinement import NEGLIGIBLE, proves_infeasible, refined
from .solver import WarmSolver, require_infeasible

if TYPE_CHECKING:
    from .sweep import Swept

# The sweep repays its set-up from this many equations and blocks.
_SWEEP_FROM = 150
_SOLUTIONS_KEPT = 8


class FeederSolver:
    """Solves variants of the program that `build` makes. They differ only in their `export`."""

    def __init__(self, build: Callable[[], Program], export: Key, substation: str) -> None:
        self._build, self._export, self._substation = build, export, substation
        self._solved: dict[tuple[float, float], Solution | None] = {}

    def __reduce__(self) -> tuple[object, ...]:
        """Another process is sent any curve, and builds the program faster than it unpickles."""
        known = {"curve": self.curve} if self._knows_curve else {}
        return FeederSolver, (self._build, self._export, self._substation), known

    @cached_property
    def program(self) -> Program:
        return self._build()

    @cached_property
    def is_large(self) -> bool:
        return len(self.program.rhs) + int((~self._not_blocks).sum()) >= _SWEEP_FROM

    def solve(self, variant: Program) -> Solution | None:
        """An optimum from a fresh start, so that no earlier question decides a tie."""
        terms = variant.lower[self._column], variant.cost[self._column]
        if terms not in self._solved:
            if len(self._solved) == _SOLUTIONS_KEPT:
                del self._solved[next(iter(self._solved))]
            self._solved[terms] = self._solve_with(self._new_solver(), variant)
        return self._solved[terms]

    def least_cost(self, variant: Program) -> float | None:
        """No tie changes the optimal cost, so this may start from the last answer."""
        solution = self._solve_with(self._warm_solver, variant)
        return None if solution is None else solution.cost

    @cached_property
    def curve(self) -> Curve | None:
        return self.swept_curve if self.is_large else self.searched_curve()

    def searched_curve(self, *proven: Curve) -> Curve | None:
        """The curve by its definition, the chord search, outside the stretches that are proven."""
        return trace_curve(self.oracle(), *proven)

    @cached_property
    def swept_curve(self) -> Curve | None:
        """The curve by parametric simplex. The chord search adds what that could not prove."""
        points, stopped = self.swept
        return self.searched_curve(points) if stopped else breakpoints(points) or None

    @cached_property
    def swept(self) -> "Swept":
        # Imported here so that a small market does not wait for scipy.
        from .sweep import sweep

        return sweep(self.program, self._export, self._substation)

    def oracle(self) -> Oracle:
        """For the chord search: the whole program, each solve starting from the last."""
        program, export = self.program, self._column
        simplex = Simplex.of(program)
        simplex.start_from(self._not_blocks)
        priced = np.append(np.flatnonzero(program.cost), export)

        def lowest(weight: float, price: float) -> Point | None:
            cost = weight * program.cost
            cost[export] = -price
            simplex.set_cost(priced, cost[priced])
            result = simplex.run()
            if result == "unbounded":
                raise SolverError("HiGHS found a feeder's bounded export unbounded")
            if result == "infeasible":
                if not proves_infeasible(program, simplex.ray()):
                    require_infeasible(program)
                return None
            x = simplex.primal()
            if (overshoot := simplex.overshoot()) > NEGLIGIBLE:
                x = refined(Solution(replace(program, cost=cost), x, simplex.dual(), overshoot)).x
            return float(x[export]) + 0.0, program.constant + float(program.cost @ x)

        return lowest

    @cached_property
    def _not_blocks(self) -> NDArray[np.bool_]:
        return ~self.program.of_kind("block")

    @property
    def _column(self) -> int:
        return self.program.variables[self._export]

    @property
    def _knows_curve(self) -> bool:
        return "curve" in vars(self)

    @cached_property
    def _warm_solver(self) -> WarmSolver:
        return self._new_solver()

    def _new_solver(self) -> WarmSolver:
        # On a tree the blocks decide all else, so that basis is a few pivots from an optimum.
        return WarmSolver(self.program, self._not_blocks)

    def _solve_with(self, solver: WarmSolver, variant: Program) -> Solution | None:
        if self._knows_curve and self._is_out_of_reach(variant):
            return None
        return solver.solve(variant, lambda: self._is_out_of_reach(variant))

    def _is_out_of_reach(self, variant: Program) -> bool:
        """Just beyond a long curve's steep end, HiGHS can take minutes to find (3) infeasible.

        The farthest export is quickly solved for. The curve only tells when that is worth asking.
        """
        mw = variant.lower[self._column]
        if not (self.is_large and np.isfinite(mw) and (curve := self.curve)):
            return False
        if max(curve[0][0] - mw, mw - curve[-1][0]) <= SOLVER_TOLERANCE:
            return False
        side = 1 if mw > curve[-1][0] else -1
        costless = replace(self.program, cost=0 * self.program.cost)
        farthest = self._new_solver().solve(costless.charging(self._export, -side))
        return farthest is not None and side * (mw - farthest.value(self._export)) > 0
