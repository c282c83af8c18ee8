"""Several intervals as one program: the reference's programs side by side, linked by batteries."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from isodso.reference.formats.errors import SolverError
from isodso.reference.formats.text import number, some
from isodso.reference.numerics.conflicts import least_violation, limits_behind
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.optimal_sets import TOUCH, is_priced
from isodso.reference.numerics.program import Builder, Matrix, Program, Solution, Vector
from isodso.reference.numerics.solver import WarmSolver, solve
from .day import Battery, DayInterval, Schedule

_MOST_NAMED = 8
_PRICED = 1e-9


class DayProgram:
    """Its cost is in $. Each of the `parts` is one interval's, with the batteries idle in it."""

    def __init__(
        self, intervals: Sequence[DayInterval], parts: list[Program], batteries: Sequence[Battery]
    ) -> None:
        self.intervals, self.parts, self.batteries = intervals, parts, batteries
        self._storage = _storage(intervals, batteries)
        pieces = [*parts, self._storage]
        self._columns = list(accumulate((len(piece.cost) for piece in pieces), initial=0))
        self._rows = list(accumulate((len(piece.rhs) for piece in pieces), initial=0))
        self.program = self._stacked(pieces, [*(interval.hours for interval in intervals), 1])

    def _stacked(self, pieces: list[Program], hours: list[float]) -> Program:
        variables: dict[Key, int] = {}
        equations: dict[Key, int] = {}
        entries = [tuple(map(np.array, zip(*self._links(), strict=True)))] * bool(self.batteries)
        for index, piece in enumerate(pieces):
            row, column, matrix = self._rows[index], self._columns[index], piece.matrix
            variables |= {_in(index, key): column + k for key, k in piece.variables.items()}
            equations |= {_in(index, key): row + k for key, k in piece.equations.items()}
            entries.append((matrix.rows + row, matrix.columns + column, matrix.values))
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        timed = list(zip(hours, pieces, strict=True))
        return Program(
            variables,
            equations,
            sum(length * piece.constant for length, piece in timed),
            np.concatenate([length * piece.cost for length, piece in timed]),
            np.concatenate([length * piece.slope for length, piece in timed]),
            np.concatenate([piece.lower for piece in pieces]),
            np.concatenate([piece.upper for piece in pieces]),
            Matrix(rows, columns, values, (len(equations), len(variables))),
            np.concatenate([piece.rhs for piece in pieces]),
        )

    def _links(self) -> Iterator[tuple[int, int, float]]:
        """In its aggregator's offer equation, a battery's quantity is discharge less charge."""
        for index, part in enumerate(self.parts):
            for battery in self.batteries:
                offer = Key("aggregator", battery.feeder, battery.id).part("offer")
                row = self._rows[index] + part.equations[offer]
                yield row, self._column("charge", battery, index), 1.0
                yield row, self._column("discharge", battery, index), -1.0

    def _column(self, kind: str, battery: Battery, index: int) -> int:
        return self._columns[-2] + self._storage.variables[_key(kind, battery, index)]

    def paying(self, export: Key, prices: Sequence[float]) -> Program:
        """The program, with `export` earning each interval's price in $/MWh."""
        cost = self.program.cost.copy()
        for index, (interval, price) in enumerate(zip(self.intervals, prices, strict=True)):
            cost[self.program.variables[_in(index, export)]] = -price * interval.hours
        return replace(self.program, cost=cost)

    @cached_property
    def _solver(self) -> WarmSolver:
        return WarmSolver(replace(self.program, slope=0 * self.program.slope))

    def solve(self, variant: Program) -> Solution | None:
        """Any optimum of the program, or of one that `paying` made. None if it is infeasible."""
        return solve(variant) if variant.slope.any() else self._solver.solve(variant)

    def with_least_cycling(self, optimum: Solution) -> Solution:
        """Of all optima, one in which the least energy passes through the batteries.

        Otherwise a battery could trade for no gain, or charge and discharge at once for none.
        """
        program, cycling = optimum.program, np.zeros(len(optimum.x))
        for index, interval in enumerate(self.intervals):
            for battery in self.batteries:
                for kind in ("charge", "discharge"):
                    cycling[self._column(kind, battery, index)] = interval.hours
        if cycling @ optimum.x <= 0:
            return optimum
        held = is_priced(optimum) | (program.slope > 0)
        lower, upper = (np.where(held, optimum.x, end) for end in (program.lower, program.upper))
        optima = replace(program, cost=cycling, slope=0 * cycling, lower=lower, upper=upper)
        try:
            least = self._solver.solve(optima)
        except SolverError:
            least = None
        # Rounding can make that face look empty. The optimum in hand is then as valid.
        return optimum if least is None else replace(optimum, x=least.x)

    def in_interval(self, index: int, solution: Solution) -> Solution:
        """One interval's part of `solution`, with duals in $/MWh."""
        x = solution.x[self._columns[index] : self._columns[index + 1]]
        y = solution.y[self._rows[index] : self._rows[index + 1]]
        return Solution(self.parts[index], x, y / self.intervals[index].hours)

    def schedules(self, solution: Solution) -> dict[str, Schedule]:
        found, times = {}, range(len(self.intervals))
        for battery in self.batteries:
            charge, discharge, stored = (
                solution.x[[self._column(kind, battery, index) for index in times]]
                for kind in ("charge", "discharge", "stored")
            )
            both = np.flatnonzero(np.minimum(charge, discharge) > TOUCH).tolist()
            found[battery.id] = Schedule(
                mw=(discharge - charge + 0.0).tolist(),
                mwh=(stored + 0.0).tolist(),
                simultaneous=[self.intervals[index].id for index in both],
            )
        return found

    def conflict(self, subject: str) -> str:
        """Name the batteries, and the limits of each interval, that cannot all be met."""
        for battery in self.batteries:
            hours = sum(one.hours for one in self.intervals if battery.is_available(one.id))
            most = battery.start_mwh + battery.efficiency * battery.charge_mw * hours
            if most < battery.least_at_end - _PRICED:
                return (
                    f"battery {battery.id!r} must end with {number(battery.least_at_end)} MWh, but "
                    f"charging whenever it is available brings it to only {number(most)}"
                )
        try:
            reduced_costs = least_violation(self.program)[1].reduced_costs
        except SolverError:
            return f"{subject} is infeasible"
        named = some(list(self._limits(reduced_costs)), _MOST_NAMED, "; ")
        return f"{subject} is infeasible: no schedule meets {named or 'its balances'}"

    def _limits(self, reduced_costs: Vector) -> Iterator[str]:
        """The first limit of each interval, the batteries, and then the other limits."""
        others = []
        for index, interval in enumerate(self.intervals):
            own = reduced_costs[self._columns[index] : self._columns[index + 1]]
            limits = limits_behind(self.parts[index], own)
            named = [f"{limit} in interval {interval.id!r}" for limit in limits]
            yield from named[:1]
            others += named[1:]
        stored = zip(self._storage.variables, reduced_costs[self._columns[-2] :], strict=True)
        names = dict.fromkeys(key.element for key, cost in stored if abs(cost) > _PRICED)
        yield from (f"the limits of battery {name!r}" for name in names)
        yield from others


def _storage(intervals: Sequence[DayInterval], batteries: Sequence[Battery]) -> Program:
    """Each battery's limits, and the balance of its energy from one interval to the next."""
    model = Builder()
    for battery in batteries:
        before: list[tuple[float, int]] = []
        for index, interval in enumerate(intervals):
            is_on, hours = battery.is_available(interval.id), interval.hours
            least = battery.least_at_end if index == len(intervals) - 1 else 0
            charge, discharge, stored = (
                model.variable(_key(kind, battery, index), *bounds)
                for kind, *bounds in (
                    ("charge", 0, is_on * battery.charge_mw),
                    ("discharge", 0, is_on * battery.discharge_mw),
                    ("stored", least, battery.capacity_mwh),
                )
            )
            terms = [
                (1, stored),
                (-hours * battery.efficiency, charge),
                (hours, discharge),
                *before,
            ]
            model.equation(
                _key("energy", battery, index), 0 if before else battery.start_mwh, terms
            )
            before = [(-1, stored)]
    return model.build()


def _key(kind: str, battery: Battery, index: int) -> Key:
    return Key(kind, battery.feeder, battery.id, block=index)


def _in(index: int, key: Key) -> Key:
    """`key` in the interval of this number."""
    return Key(key.kind, f"{index}:{key.owner}", key.element, key.phase, key.of, key.block)
