"""(1): one operator who sees the grid and every feeder."""

from collections.abc import Mapping
from functools import cached_property

from .accounts import per_node, read_clearing, read_settlement
from .coordination import Coordination, assemble
from .equations import add_feeder, add_grid
from .formats.case import Case
from .formats.outcome import OUTCOME_FORMAT, FeederIntervals, Intervals, Outcome
from .formats.topology import Tree
from .formats.validation import validate_case
from .numerics.conflicts import describe_conflict
from .numerics.keys import GRID, Key
from .numerics.optimal_sets import OptimalSet, optimal_dispatches, optimal_prices
from .numerics.program import Builder, Program, Solution
from .numerics.solver import solve


def ideal_program(case: Case, trees: Mapping[str, Tree]) -> Program:
    """(1): the grid, with each feeder's export injected at its bus. `trees` is by feeder."""
    model = Builder()
    add_grid(model, case.transmission)
    for feeder in case.feeders:
        model.add(Key("lmp", GRID, feeder.bus), 1, add_feeder(model, feeder, trees[feeder.id]))
    return model.build()


def ideal_outcome(case: Case, trees: Mapping[str, Tree], optimum: Solution) -> Outcome:
    clearing = read_clearing(case.transmission, {f.id: f.bus for f in case.feeders}, optimum)
    settlements = {
        f.id: read_settlement(f, trees[f.id], optimum, optimum, clearing.lmp[f.bus])
        for f in case.feeders
    }
    return assemble(clearing, settlements, {})


class Ideal:
    """The ideal problem, solved."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.trees = dict(zip((f.id for f in case.feeders), validate_case(case), strict=True))
        self.program = ideal_program(case, self.trees)
        self.solution = solve(self.program)

    @property
    def optimum(self) -> Solution:
        if self.solution is None:
            raise ValueError("an infeasible market has no optimum")
        return self.solution

    @cached_property
    def dispatches(self) -> OptimalSet:
        return optimal_dispatches(self.optimum)

    @cached_property
    def prices(self) -> OptimalSet:
        return optimal_prices(self.optimum)

    @cached_property
    def outcome(self) -> Outcome:
        if self.solution is None:
            # Taking the roles apart tells a feeder's own conflict from the grid's.
            conflict = Coordination(self.case).outcome.conflict
            conflict = conflict or describe_conflict("the market", self.program)
            return Outcome(format=OUTCOME_FORMAT, status="infeasible", conflict=conflict)
        return ideal_outcome(self.case, self.trees, self.solution)

    def intervals(self) -> Intervals | None:
        if self.solution is None:
            return None
        price, quantity = (one.intervals().__getitem__ for one in (self.prices, self.dispatches))
        grid, feeders = self.case.transmission, {}
        for feeder in self.case.feeders:
            units = [Key("aggregator", feeder.id, unit.id) for unit in feeder.aggregators]
            feeders[feeder.id] = FeederIntervals(
                mw=quantity(Key("export", feeder.id)),
                dlmp=per_node("dlmp", feeder, self.trees[feeder.id], price),
                aggregators={key.element: quantity(key) for key in units},
            )
        return Intervals(
            lmp={bus.id: price(Key("lmp", GRID, bus.id)) for bus in grid.buses},
            generators={g.id: quantity(Key("generator", GRID, g.id)) for g in grid.generators},
            feeders=feeders,
        )


def solve_ideal(case: Case) -> Outcome:
    """Clear `case` as one problem, (1). Result and errors are `coordinate`'s, without curves."""
    return Ideal(case).outcome


def intervals(case: Case) -> Intervals | None:
    """The (least, greatest) of each MW and $/MWh over all optima of `case`; None is unbounded.

    Returns None if the market is infeasible. Raises as `coordinate` does.
    """
    return Ideal(case).intervals()
