"""The DSO's role. It sees its own feeder, and of the grid only an award and a price."""

from functools import partial

from .accounts import read_settlement
from .equations import add_feeder
from .formats.case import Curve, Feeder
from .formats.errors import InputError, SolverError
from .formats.outcome import Settlement
from .formats.topology import Tree
from .formats.validation import validate_feeder
from .numerics.conflicts import describe_conflict
from .numerics.feeder_solver import FeederSolver
from .numerics.highs import INFINITY
from .numerics.keys import Key
from .numerics.program import Builder, Program, Solution

# An award may miss the curve's end by rounding: ours by 1e-12, a file's by six decimals.
_AWARD_ROUNDING = 1e-6


def feeder_program(feeder: Feeder, tree: Tree) -> Program:
    """(9): the offers' cost and the feeder's limits, with the export left free."""
    model = Builder()
    add_feeder(model, feeder, tree)
    return model.build()


class Dso:
    """One feeder's problems (3) and (4). Pass the `tree` of a feeder that has been validated."""

    def __init__(self, feeder: Feeder, tree: Tree | None = None) -> None:
        self.feeder, self.tree = feeder, tree or validate_feeder(feeder)
        self.export = Key("export", feeder.id)
        build = partial(feeder_program, feeder, self.tree)
        self.solver = FeederSolver(build, self.export, feeder.substation)

    @property
    def program(self) -> Program:
        return self.solver.program

    @property
    def curve(self) -> Curve | None:
        """The least cost of (3) at every feasible export."""
        return self.solver.curve

    def dispatch(self, mw: float) -> Solution | None:
        """(3): the cheapest way to export exactly `mw`."""
        return self.solver.solve(self.program.fixing(self.export, mw))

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
        solution = self.solver.solve(self.program.charging(self.export, -lmp))
        if solution is None:
            raise SolverError("HiGHS found the pricing problem of a feasible feeder infeasible")
        return solution

    def settle(self, mw: float, lmp: float) -> Settlement:
        if (dispatch := self.dispatch_award(mw)) is None:
            return Settlement(status="infeasible", conflict=self.conflict(mw))
        return read_settlement(self.feeder, self.tree, dispatch, self.pricing(lmp), lmp)

    def conflict(self, mw: float | None = None) -> str:
        program = self.program if mw is None else self.program.fixing(self.export, mw)
        return describe_conflict(f"feeder {self.feeder.id!r}", program)


def bid_curve(feeder: Feeder) -> Curve | None:
    """The curve that a DSO bids for `feeder`: the least cost of (3) at every feasible export.

    Returns its breakpoints as (MW, $/h), from left to right, or None if no export is feasible.
    An import is a negative export. Raises `InputError` for a bad feeder, and `SolverError` if
    floating point cannot decide.
    """
    return Dso(feeder).curve


def settle(feeder: Feeder, mw: float, lmp: float) -> Settlement:
    """Dispatch the aggregators of `feeder` by (3), and pay them the D-LMPs of (4).

    `mw` is the ISO's award, positive for an export, and `lmp` its price in $/MWh. In the result,
    quantities are MW produced or consumed, and payments are $/h received, so a consumer's is
    negative at a positive price. Its status is "infeasible" if the award cannot be delivered.
    Raises `InputError` for a bad feeder or number, and `SolverError` as `bid_curve` does.
    """
    if not (abs(mw) < INFINITY and abs(lmp) < INFINITY):
        raise InputError(f"mw and lmp must be finite and below 1e19, not {mw} and {lmp}")
    return Dso(feeder).settle(mw, lmp)
