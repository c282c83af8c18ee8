"""The DSO's role. It sees its own feeder, and of the grid only an award and a price."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from .accounts import read_settlement
from .curve import Oracle, breakpoints, trace_curve, whole_feeder_oracle
from .equations import add_feeder
from .formats.case import Curve, Feeder
from .formats.errors import InputError, SolverError
from .formats.outcome import Settlement
from .formats.topology import Tree, tree_of
from .formats.validation import validate_feeder
from .numerics.conflicts import describe_conflict
from .numerics.highs import SOLVER_TOLERANCE
from .numerics.keys import Key
from .numerics.program import Builder, Program, Solution
from .numerics.solver import WarmSolver

if TYPE_CHECKING:
    from .numerics.sweep import Swept

# An award may miss the curve's end by rounding: ours by 1e-12, a file's by six decimals.
_AWARD_ROUNDING = 1e-6
# The sweep repays its set-up from this many equations and blocks.
_SWEEP_FROM = 150


class Dso:
    """One feeder's problems (3) and (4), which share a warm-started solver."""

    def __init__(self, feeder: Feeder, tree: Tree | None = None) -> None:
        """Pass the `tree` of a feeder that has been validated."""
        self.feeder, self.tree = feeder, tree or validate_feeder(feeder)
        self.export = Key("export", feeder.id)

    def __reduce__(self) -> tuple[object, ...]:
        """Another process is sent the feeder and any curve, and builds the rest for itself."""
        return _validated, (self.feeder,), {k: v for k, v in vars(self).items() if k == "curve"}

    @cached_property
    def program(self) -> Program:
        model = Builder()
        add_feeder(model, self.feeder, self.tree)
        return model.build()

    @cached_property
    def _solver(self) -> WarmSolver:
        return self._new_solver()

    def _new_solver(self) -> WarmSolver:
        # With all but its blocks in the basis, a large feeder is a few pivots from an optimum.
        return WarmSolver(self.program, ~self.program.of_kind("block") if self.is_large else None)

    @cached_property
    def curve(self) -> Curve | None:
        return self.swept_curve if self.is_large else self.searched_curve()

    @property
    def is_large(self) -> bool:
        blocks = sum(len(unit.blocks) for unit in self.feeder.aggregators)
        return len(self.program.rhs) + blocks >= _SWEEP_FROM

    def oracle(self) -> Oracle:
        return whole_feeder_oracle(self.program, self.program.variables[self.export])

    def searched_curve(self) -> Curve | None:
        """The curve by its definition, the chord search."""
        return trace_curve(self.oracle())

    @cached_property
    def swept(self) -> "Swept":
        # Imported here so that a small market does not wait for scipy.
        from .numerics.sweep import sweep

        return sweep(self.program, self.program.variables[self.export], self.feeder.substation)

    @cached_property
    def swept_curve(self) -> Curve | None:
        """The curve by parametric simplex. The chord search adds what that could not prove."""
        points, stopped = self.swept
        return trace_curve(self.oracle(), points) if stopped else breakpoints(points) or None

    def dispatch(self, mw: float) -> Solution | None:
        """(3): the cheapest way to export exactly `mw`."""
        if "curve" in vars(self) and self._is_out_of_reach(mw):
            return None
        program = self.program.fixing(self.export, mw)
        return self._solver.solve(program, lambda: self._is_out_of_reach(mw))

    def _is_out_of_reach(self, mw: float) -> bool:
        """Just beyond a long curve's steep end, HiGHS can take minutes to find (3) infeasible.

        The farthest export is quickly solved for. The curve only tells when that is worth asking.
        """
        if not self.is_large or not (curve := self.curve):
            return False
        side = 1 if mw > curve[-1][0] else -1
        if max(curve[0][0] - mw, mw - curve[-1][0]) <= SOLVER_TOLERANCE:
            return False
        costless = replace(self.program, cost=0 * self.program.cost)
        farthest = self._new_solver().solve(costless.charging(self.export, -side))
        return farthest is not None and side * (mw - farthest.value(self.export)) > 0

    def dispatch_award(self, mw: float) -> Solution | None:
        """(3), at the curve's end if `mw` is beyond it by no more than rounding."""
        solution = self.dispatch(mw)
        if solution is None and self.curve is not None:
            end = min(max(mw, self.curve[0][0]), self.curve[-1][0])
            if abs(end - mw) <= _AWARD_ROUNDING and (solution := self.dispatch(end)) is None:
                raise SolverError(f"HiGHS cannot reach {end} MW, which is on the feeder's curve")
        return solution

    def pricing(self, lmp: float) -> Solution:
        """(4), with the export as revenue. The paper prints a plus here."""
        solution = self._solver.solve(self.program.charging(self.export, -lmp))
        if solution is None:
            raise SolverError("HiGHS found the pricing problem of a feasible feeder infeasible")
        return solution

    def settle(self, mw: float, lmp: float) -> Settlement:
        # From cold, since a warm solver breaks ties by what it was asked before.
        vars(self).pop("_solver", None)
        dispatch = self.dispatch_award(mw)
        if dispatch is None:
            return Settlement(status="infeasible", conflict=self.conflict(mw))
        return read_settlement(self.feeder, self.tree, dispatch, self.pricing(lmp), lmp)

    def conflict(self, mw: float | None = None) -> str:
        program = self.program if mw is None else self.program.fixing(self.export, mw)
        return describe_conflict(f"feeder {self.feeder.id!r}", program)


def _validated(feeder: Feeder) -> Dso:
    return Dso(feeder, tree_of(feeder))


def bid_curve(feeder: Feeder) -> Curve | None:
    """The least cost of every feasible export, as its breakpoints; None if there is none."""
    return Dso(feeder).curve


def settle(feeder: Feeder, mw: float, lmp: float) -> Settlement:
    """Dispatch and pay the aggregators, given the ISO's award and price."""
    if not (abs(mw) < 1e19 and abs(lmp) < 1e19):
        raise InputError(f"mw and lmp must be finite and below 1e19, not {mw} and {lmp}")
    return Dso(feeder).settle(mw, lmp)
