"""Does one small duality gap explain how an answer misses the optimal set?

An interior-point solver stops at a small gap. A limit that almost binds then carries a price of
about gap / slack, and a block that almost ties clears about gap / price difference. Each question
below is one linear program, whose least `scale` is how many times its allowances an answer needs.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isodso.reference.numerics.highs import Bounds, Simplex
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.optimal_sets import OptimalSet, at_bounds, is_priced
from isodso.reference.numerics.program import Indices, Matrix, Solution, Vector
from .owners import Owners
from .tolerance import Tolerance

# A square is taken as the highest of its tangents at these shares of the furthest allowed move.
_TANGENTS = np.concatenate([0.5 ** np.arange(8), -(0.5 ** np.arange(8))])
# From this many equations, a good start saves most of the pivots.
_LARGE = 1000


class Fit(NamedTuple):
    """An answer is explained if `scale` is at most 1. `reduced_costs` price the limits."""

    scale: float
    reduced_costs: Vector


def fit_dispatch(
    optima: OptimalSet,
    quantities: Mapping[Key, float],
    tolerance: Tolerance,
    budgets: Vector | None,
    spare_money: float = 0.0,
) -> Fit:
    """Is there a dispatch beside the quantities that meets every balance and limit?

    Beside them means that, but for rounding, one tolerance has been moved from some offers to
    others, and one among the exports. With `budgets`, each owner's share of that dispatch's extra
    cost must also be within its own, plus `spare_money` over all owners.
    """
    solution, program = optima.solution, optima.solution.program
    room = np.minimum(program.lower - solution.x, 0), np.maximum(program.upper - solution.x, 0)
    model = _Model(optima, room, tolerance)
    given, offsets = model.place(quantities)
    rounding = np.array([tolerance.of_term(mw) for mw in quantities.values()])
    near = model.rows(offsets - rounding, offsets + rounding)
    model.add(near, given, 1)
    moved = model.allowances(np.full(2, 2 * tolerance.absolute))
    is_export = np.array([key.kind == "export" for key in quantities], np.intp)
    for sign in (1, -1):
        beyond = model.columns(len(near))
        model.add(near, beyond, sign)
        model.add(moved[is_export], beyond, 1)

    if budgets is not None:
        spent = model.allowances(budgets)
        owner = spent[Owners.of(solution).of_variable]
        priced = np.flatnonzero(is_priced(solution))
        model.add(owner[priced], priced, solution.reduced_costs[priced])
        curved = np.flatnonzero(program.slope > 0)
        model.add_squares(owner[curved], curved, program.slope[curved], budgets.max() + spare_money)
        borrowed = model.columns(len(spent))
        model.add(spent, borrowed, -1)
        model.add(model.allowances(np.array([spare_money])), borrowed, 1)
    return model.least_scale()


def fit_prices(
    optima: OptimalSet, prices: Mapping[Key, float], tolerance: Tolerance, budgets: Vector
) -> Fit:
    """Is there a dual solution within tolerance of the prices, and within each owner's budget?

    A limit's share of the gap is its shadow price times its slack at the optimum.
    """
    solution, program = optima.solution, optima.solution.program
    model = _Model(optima, optima.bounds, tolerance)
    given, offsets = model.place(prices)
    allowed = np.array([tolerance.of(price) for price in prices.values()])
    for sign in (1, -1):
        model.add(model.allowances(allowed, sign * offsets), given, sign)

    owner = model.allowances(budgets)[Owners.of(solution).of_variable]
    slacks = solution.x - program.lower, program.upper - solution.x
    for sign, slack, binds in zip((1, -1), slacks, at_bounds(solution), strict=True):
        loose = np.flatnonzero(np.isfinite(slack) & ~binds)
        shadow_prices = model.columns(len(loose))
        model.add(loose, shadow_prices, sign)
        model.add(owner[loose], shadow_prices, slack[loose])
    curved = np.flatnonzero(program.slope > 0)
    shifts = model.columns(len(curved), least=-np.inf)
    model.add(curved, shifts, 1)
    model.add_squares(owner[curved], shifts, 1 / program.slope[curved], budgets.max())
    return model.least_scale()


def gap_budgets(solution: Solution, tolerance: Tolerance) -> Vector:
    return np.array([tolerance.of_duality_gap(money) for money in Owners.of(solution).money])


class _Model:
    """An optimal set's own rows and moves, to which more are added."""

    def __init__(self, optima: OptimalSet, bounds: Bounds, tolerance: Tolerance) -> None:
        self._optima, self._unit = optima, tolerance.absolute
        self._height, self._width = optima.matrix.shape
        self._bounds, self._rows, self._terms = [bounds], [optima.rows], [optima.matrix[:3]]
        # The solver's tolerance is absolute, so the variable is the scale times one tolerance.
        self._scale = self.columns(1)

    def place(self, values: Mapping[Key, float]) -> tuple[Indices, Vector]:
        """Each value's column, and the move that would reach it."""
        optima = self._optima
        columns = np.array([optima.column[key] for key in values], np.intp)
        return columns, np.array([value - optima.known[key] for key, value in values.items()])

    def columns(self, count: int, least: float = 0) -> Indices:
        self._bounds.append((np.full(count, float(least)), np.full(count, np.inf)))
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(self, lower: Vector, upper: Vector) -> Indices:
        self._rows.append((lower, upper))
        self._height += len(lower)
        return np.arange(self._height - len(lower), self._height)

    def allowances(self, sizes: Vector, offsets: Vector | float = 0.0) -> Indices:
        """Rows that may exceed their offset by their size times the scale."""
        rows = self.rows(np.full(len(sizes), -np.inf), np.zeros(len(sizes)) + offsets)
        self.add(rows, self._scale, -sizes / self._unit)
        return rows

    def add(self, rows: Indices, columns: Indices, factors: ArrayLike) -> None:
        at_rows, at_columns, values = np.broadcast_arrays(rows, columns, np.asarray(factors, float))
        self._terms.append((at_rows, at_columns, values))

    def add_squares(self, rows: Indices, columns: Indices, curvature: Vector, most: float) -> None:
        """Add `curvature x^2 / 2` to each row, where it is not much above `most`."""
        squares = self.columns(len(columns))
        self.add(rows, squares, 1)
        for share in _TANGENTS:
            at = share * np.sqrt(2 * max(most, 1e-12) / curvature)
            tangents = self.rows(-curvature * at**2 / 2, np.full(len(at), np.inf))
            self.add(tangents, squares, 1)
            self.add(tangents, columns, -curvature * at)

    def least_scale(self) -> Fit:
        rows, columns, values = map(np.concatenate, zip(*self._terms, strict=True))
        lower, upper = map(np.concatenate, zip(*self._bounds, strict=True))
        low, high = map(np.concatenate, zip(*self._rows, strict=True))
        matrix = Matrix(rows, columns, values, (self._height, self._width))
        cost = np.zeros(self._width)
        cost[self._scale] = 1
        simplex = Simplex(cost, (lower, upper), matrix, (low, high))
        program = self._optima.solution.program
        if self._optima.kind == "dispatch" and len(program.rhs) >= _LARGE:
            # The blocks decide every flow and voltage, so those belong in any basis.
            decided = ~program.of_kind("block")
            simplex.start_from(np.pad(decided, (0, self._width - len(decided))))
        scale = simplex.optimum()[self._scale].item() / self._unit
        return Fit(scale, -matrix.transposed().times(simplex.dual()))
