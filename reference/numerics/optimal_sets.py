"""The sets of all optimal dispatches and of all optimal prices.

By complementary slackness, one optimal dual describes every optimal primal, and the reverse. Each
set is written as moves away from the solution in hand, so that it is never empty by rounding.
"""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..formats.errors import SolverError
from ..formats.outcome import Interval
from .highs import PRESOLVE_ROWS, Bounds, Simplex
from .keys import PRICES, QUANTITIES, Key
from .program import Indices, Matrix, Solution, Vector
from .progress import reported

# A reduced cost below TIE ($/MWh) is a tie, and a variable within TOUCH of a bound is at it.
# Both exceed the tolerance of common solvers, which cannot tell such cases from exact ties.
TIE, TOUCH = 1e-6, 1e-7
_RELATIVE_ERROR = 1e-11
# On a slope this flat, the solver's error in a price moves a quantity by 1e-4 MW or more.
_FLAT, _PRICE_ERROR = 2e-5, 2e-9
# Optima closer than this are the same optimum.
DISTINCT = 1e-6


def at_bounds(solution: Solution) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    program, x = solution.program, solution.x
    reach = TOUCH + _RELATIVE_ERROR * np.abs(x)
    return x - program.lower <= reach, program.upper - x <= reach


def is_priced(solution: Solution) -> NDArray[np.bool_]:
    """Which variables cost something to move."""
    return np.abs(solution.reduced_costs) > TIE + _RELATIVE_ERROR * solution.reduced_cost_scale


def optimal_dispatches(solution: Solution) -> "OptimalSet":
    program, x = solution.program, solution.x
    priced = is_priced(solution)
    # A strictly convex cost has one optimal quantity, known only as well as its price is.
    with np.errstate(divide="ignore"):
        reach = np.where(priced | (program.slope > _FLAT), 0, _PRICE_ERROR / np.abs(program.slope))
    lower = np.clip(program.lower - x, -reach, 0)
    upper = np.clip(program.upper - x, 0, reach)
    shown = {key: index for key, index in program.variables.items() if key.kind in QUANTITIES}
    zero = np.zeros(len(program.rhs))
    return OptimalSet("dispatch", solution, shown, (lower, upper), program.matrix, (zero, zero))


def optimal_prices(solution: Solution) -> "OptimalSet":
    program, reduced = solution.program, solution.reduced_costs
    at_lower, at_upper = at_bounds(solution)
    # A move m lowers the reduced costs by A'm, and each must keep the sign that its bound allows.
    least = np.where(at_lower, -np.inf, np.where(at_upper, np.minimum(reduced, 0), 0))
    most = np.where(at_upper, np.inf, np.where(at_lower, np.maximum(reduced, 0), 0))
    shown = {key: index for key, index in program.equations.items() if key.kind in PRICES}
    free = np.full(len(program.rhs), np.inf)
    return OptimalSet(
        "prices", solution, shown, (-free, free), program.matrix.transposed(), (least, most)
    )


@lru_cache(maxsize=256)
def _random_direction(size: int) -> Vector:
    return 1 + np.random.default_rng(0).random(size)


class OptimalSet:
    """The moves from `solution` within `bounds` for which `matrix` times the move is in `rows`.

    It is seen through the named values in `known`, which `column` places in a move.
    """

    def __init__(
        self,
        kind: Literal["dispatch", "prices"],
        solution: Solution,
        column: dict[Key, int],
        bounds: Bounds,
        matrix: Matrix,
        rows: Bounds,
    ) -> None:
        point = (solution.x if kind == "dispatch" else solution.y).tolist()
        self.kind, self.solution = kind, solution
        self.known = {key: point[index] + 0.0 for key, index in column.items()}
        self.column, self.bounds, self.matrix, self.rows = column, bounds, matrix, rows

    def _simplex(self, bounds: Bounds | None = None) -> Simplex:
        """A small one starts near the basis of the solution in hand, saving a pivot a row."""
        width, (lower, upper) = self.matrix.shape[1], self.bounds
        simplex = Simplex(np.zeros(width), bounds or self.bounds, self.matrix, self.rows)
        if self.matrix.shape[0] <= PRESOLVE_ROWS:
            simplex.start_from((lower < -TOUCH) & (upper > TOUCH), self.rows[0] != self.rows[1])
        return simplex

    def _values(self, move: Vector) -> dict[Key, float]:
        return {key: self.known[key] + float(move[index]) for key, index in self.column.items()}

    @cached_property
    def alternative(self) -> dict[Key, float] | None:
        """An alternative optimum, at most 1 away in any value, or None if the optimum is unique.

        A set with two members is not flat along a random direction, so two solves decide.
        """
        columns = np.fromiter(self.column.values(), np.intp)
        if not len(columns):
            return None
        moves = self._extremes(columns, _random_direction(len(columns)), 1)
        farthest = max(moves, key=lambda move: float(np.abs(move[columns]).max()))
        return self._values(farthest) if np.abs(farthest[columns]).max() > DISTINCT else None

    def ends(self, weights: Mapping[Key, float], reach: float = 1) -> list[dict[Key, float]]:
        """Other members where a weighted sum is least or greatest, its values within `reach`."""
        # It takes as long to learn that the optimum is unique as to find the ends.
        if "alternative" in vars(self) and self.alternative is None:
            return []
        columns = np.array([self.column[key] for key in weights])
        moves = self._extremes(columns, np.fromiter(weights.values(), float), reach)
        return [self._values(move) for move in moves if np.abs(move[columns]).max() > DISTINCT]

    def _extremes(self, columns: Indices, direction: Vector, within: float) -> list[Vector]:
        def solved(reach_of_others: float) -> list[Vector]:
            reach = np.full(self.matrix.shape[1], reach_of_others)
            reach[columns] = within
            bounds = np.maximum(self.bounds[0], -reach), np.minimum(self.bounds[1], reach)
            simplex, moves = self._simplex(bounds), []
            for sign in (1, -1):
                simplex.set_cost(columns, sign * direction)
                moves.append(simplex.optimum())
            return moves

        try:
            return solved(np.inf)
        except SolverError:
            # HiGHS can run off along a value that is not shown, such as a voltage's dual.
            return solved(1 / DISTINCT)

    @cached_property
    def _ranging(self) -> Simplex:
        return self._simplex()

    def interval(self, key: Key) -> Interval:
        """The range of one value. Values within their ranges need not be jointly optimal."""
        if self.alternative is None:
            return self.known[key], self.known[key]
        column = np.array([self.column[key]])
        ends: list[float | None] = []
        for sign in (1.0, -1.0):
            self._ranging.set_cost(column, np.array([sign]))
            result = self._ranging.run()
            if result == "infeasible":
                raise SolverError("HiGHS found the set of optima empty")
            bounded = result == "optimal"
            ends.append(
                self.known[key] + self._ranging.primal()[column].item() if bounded else None
            )
        self._ranging.set_cost(column, np.zeros(1))
        return ends[0], ends[1]

    def intervals(self) -> dict[Key, Interval]:
        return {key: self.interval(key) for key in reported(f"ranges of {self.kind}", self.known)}

    def distance(self, values: Mapping[Key, float], allowed: Mapping[Key, float]) -> float:
        """The least t for which a member is within `t * allowed` of every given value."""
        units = np.array([allowed[key] for key in values])
        # The solver's tolerance is absolute, so the slack is t in the finest unit.
        solved = self._closest(values, np.zeros(len(values), np.intp), units / units.min())
        return float(solved[-1] / units.min())

    def nearest(self, values: Mapping[Key, float]) -> dict[Key, float]:
        """The member with the least total difference, which leaves right values where they are."""
        return self._values(self._closest(values, np.arange(len(values)), np.ones(len(values))))

    def _closest(self, values: Mapping[Key, float], slacks: Indices, weights: Vector) -> Vector:
        """A move, then slacks of least sum. No value is missed by more than weight times slack."""
        (height, width), count, added = self.matrix.shape, len(values), int(slacks[-1]) + 1
        simplex, none = self._simplex(), np.zeros(0, np.intp)
        nowhere = Matrix(none, none, np.zeros(0), (height, added))
        simplex.add_columns(np.ones(added), (np.zeros(added), np.full(added, np.inf)), nowhere)
        gaps = np.array([value - self.known[key] for key, value in values.items()])
        columns = np.append([self.column[key] for key in values], width + slacks)
        for sign, rows in ((1, (gaps, gaps + np.inf)), (-1, (gaps - np.inf, gaps))):
            entries = np.append(np.ones(count), sign * weights)
            pairs = Matrix(np.tile(np.arange(count), 2), columns, entries, (count, width + added))
            simplex.add_rows(pairs, rows)
        return simplex.optimum()
