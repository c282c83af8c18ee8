"""Exact optima: HiGHS proposes a basis, and pivots in rational arithmetic repair it."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from heapq import heapify, heappop
from typing import NamedTuple, TypeAlias

from isodso.reference.formats.errors import SolverError
from ..audit import Json, Problem, Vector
from .program import ONE, ZERO, Basis, ExactProgram, Rational, Sparse, independent_columns, to_flint
from .starting_basis import StartingBasis

# After this many pivots without progress, Bland's rule takes over, which cannot cycle.
_STALLED_PIVOTS = 12
_MAX_PIVOTS = 20_000

Dense: TypeAlias = list[Rational]


class Infeasible(SolverError):
    """`ray` is a Farkas ray that proves it."""

    def __init__(self, ray: Vector) -> None:
        super().__init__("an exact program has no solution")
        self.ray = ray


class Solution(NamedTuple):
    """`weights` holds a multiplier for each active quantity, decisions included."""

    program: ExactProgram
    values: Dense
    weights: Sparse

    def decisions(self) -> Vector:
        return self.program.named((k, self.values[k]) for k in self.program.decisions)

    def multipliers(self) -> Vector:
        defined = self.program.terms
        return self.program.named((k, x) for k, x in self.weights.items() if k in defined)

    def solution(self) -> Json:
        return {"decisions": self.decisions(), "multipliers": self.multipliers()}


class Step(NamedTuple):
    """A pivot that changes the decisions in `moved` and reaches the vertex `values`. `multipliers`
    prove it optimal at the price `slope`, which is None if the cost falls at the same export."""

    slope: Rational | None
    multipliers: Sparse
    values: Dense
    moved: list[int]


class _Blocking(NamedTuple):
    """The result of a ratio test: the first limit met along a direction."""

    step: Rational
    quantity: int
    limit: Rational


class Solver:
    """Solves one bounded problem for many objectives."""

    def __init__(self, problem: Problem) -> None:
        self.program = ExactProgram(problem)
        self._starting_basis = StartingBasis(self.program)
        self._checked = sorted(self.program.decisions + self.program.limited)
        self._active: Sparse = {}
        self._pivots = self._stalled = 0

    def fix(self, decision: str, value: Fraction | None) -> None:
        """Fix a free decision, or with None set it free again."""
        k = self.program.index[decision]
        self.program.low[k] = self.program.high[k] = None if value is None else to_flint(value)
        self._active = {}
        self._starting_basis.limits_changed()

    def minimise(self, extra: Vector | None = None, *, own_cost: bool = True) -> Solution:
        """Minimise the problem's cost plus `extra` times the quantities. Raises `Infeasible`."""
        program = self.program
        weights = dict(program.cost) if own_cost else {}
        for key, rate in (extra or {}).items():
            k = program.index[key]
            weights[k] = weights.get(k, ZERO) + to_flint(rate)
        cost = program.combined(weights)
        self._pivots = self._stalled = 0
        basis, values = self._feasible_vertex(self._starting_basis.active(cost) or self._active)
        if program.slope:
            # HiGHS stops inside a quadratic block only at the edge of one of its linear steps.
            inside = {k for k in program.slope if program.low[k] < values[k] < program.high[k]}
            basis, values = self._descend(basis.without(inside), values, cost)
        while True:
            gradient = cost | {k: cost.get(k, 0) + s * values[k] for k, s in program.slope.items()}
            multipliers = basis.multipliers(gradient)
            if (entering := self._entering(basis, multipliers)) is None:
                return Solution(program, values, multipliers)
            direction = basis.direction(entering, 1 if multipliers[entering] > 0 else -1)
            if any(direction.get(k) for k in program.slope):
                basis, values = self._descend(basis.without({entering}), values, cost)
            else:
                basis, values = self._pivot(basis, values, entering, direction)
                if not basis.is_vertex:
                    # The new active set leaves directions free, along which the cost may fall.
                    basis, values = self._descend(basis.active, values, cost)

    def sweep(self, lowest: Solution, key: str) -> Iterator[Step]:
        """Parametric simplex on a linear problem: from the least `key` to the most, as its price
        rises. Ties go to the lowest index, which is Bland's rule and cannot cycle."""
        program, values = self.program, lowest.values
        basis = Basis(program, {k: values[k] for k in lowest.weights})
        self._pivots = 0
        while True:
            costs = basis.multipliers(program.cost)
            gains = basis.multipliers({program.index[key]: ONE})
            for slope, entering, sign in self._moves(basis, costs, gains):
                direction = basis.direction(entering, sign)
                rates = program.values(direction, constants=False)
                blocking = self._bounded_ratio_test(values, rates)
                values = self._moved(values, rates, blocking.step)
                if blocking.step:
                    self._pivots = 0
                    weights = {k: costs[k] - (slope or 0) * gains[k] for k in basis.rows}
                    yield Step(slope, weights, values, list(direction))
                del basis.active[entering]
                basis.active[blocking.quantity] = blocking.limit
                # A bound flip leaves every multiplier as it was.
                if blocking.quantity != entering:
                    basis = Basis(program, basis.active)
                    break
            else:
                return

    def _moves(
        self, basis: Basis, costs: Sparse, gains: Sparse
    ) -> Iterator[tuple[Rational | None, int, int]]:
        """Candidates to enter, in order: (the price from which it lowers the cost, index, sign)."""
        low, high, priced, savings = self.program.low, self.program.high, [], []
        for k, value in sorted(basis.active.items()):
            # A multiplier is minus a reduced cost.
            if not ((gain := gains[k]) or costs[k]):
                continue
            sign = 1 if (gain < ZERO if gain else costs[k] > ZERO) else -1
            if (limit := high[k] if sign > 0 else low[k]) is None or value != limit:
                if gain:
                    priced.append((costs[k] / gain, k, sign))
                else:
                    savings.append((k, sign))
        # By Bland's rule alone, the cheapest way to the least export takes thousands of pivots.
        if self._stalled <= _STALLED_PIVOTS:
            savings.sort(key=lambda move: -abs(costs[move[0]]))
        yield from ((None, k, sign) for k, sign in savings)
        heapify(priced)
        while priced:
            yield heappop(priced)

    def _feasible_vertex(self, active: Sparse) -> tuple[Basis, Dense]:
        """Phase 1: minimise the sum of the limits' violations. Raises `Infeasible` if above 0."""
        program = self.program
        basis, decisions = self._vertex(active)
        values = program.values(decisions)
        while violated := self._violations(values):
            multipliers = basis.multipliers(program.combined(violated))
            if (entering := self._entering(basis, multipliers)) is None:
                raise Infeasible(Solution(program, values, multipliers | violated).multipliers())
            direction = basis.direction(entering, 1 if multipliers[entering] > 0 else -1)
            basis, values = self._pivot(basis, values, entering, direction)
        self._active = basis.active
        return basis, values

    def _vertex(self, active: Sparse) -> tuple[Basis, Sparse]:
        """The vertex of this active set or, if it is singular, of an independent part of it."""
        program = self.program
        basis = Basis(program, active)
        if basis.is_vertex:
            with suppress(ZeroDivisionError):
                return basis, basis.point({})
        rows = {basis.rows[n] for n in independent_columns(basis.matrix.transpose())}
        free = {basis.free[n] for n in independent_columns(basis.matrix)}
        kept = {k: value for k, value in active.items() if k in rows or k not in program.terms}
        for k in set(basis.free) - free:
            kept[k] = next((x for x in (program.low[k], program.high[k]) if x is not None), ZERO)
        basis = Basis(program, kept)
        return basis, basis.point({})

    def _violations(self, values: Dense) -> Sparse:
        low, high, violated = self.program.low, self.program.high, {}
        for k in self._checked:
            if low[k] is not None and values[k] < low[k]:
                violated[k] = -ONE
            elif high[k] is not None and values[k] > high[k]:
                violated[k] = ONE
        return violated

    def _entering(self, basis: Basis, multipliers: Sparse) -> int | None:
        """An active quantity that can move so as to lower the cost: Dantzig's rule, or Bland's."""
        movable = []
        for k, multiplier in multipliers.items():
            limit = self.program.high[k] if multiplier > 0 else self.program.low[k]
            if multiplier and (limit is None or basis.active[k] != limit):
                movable.append(k)
        if self._stalled > _STALLED_PIVOTS:
            return min(movable, default=None)
        return max(sorted(movable), key=lambda k: abs(multipliers[k]), default=None)

    def _pivot(
        self, basis: Basis, values: Dense, entering: int, direction: Sparse
    ) -> tuple[Basis, Dense]:
        rates = self.program.values(direction, constants=False)
        blocking = self._bounded_ratio_test(values, rates)
        active = basis.without({entering}) | {blocking.quantity: blocking.limit}
        return Basis(self.program, active), self._moved(values, rates, blocking.step)

    def _descend(self, active: Sparse, values: Dense, cost: Sparse) -> tuple[Basis, Dense]:
        """Move to the cheapest point of this active set, adding each limit that blocks the way."""
        while True:
            basis = Basis(self.program, active)
            goal = self.program.values(basis.point(cost))
            rates = [there - here for there, here in zip(goal, values, strict=True)]
            blocking = self._ratio_test(values, rates)
            if blocking is None or blocking.step >= 1:
                return basis, goal
            values = self._moved(values, rates, blocking.step)
            active = active | {blocking.quantity: blocking.limit}

    def _bounded_ratio_test(self, values: Dense, rates: Dense) -> _Blocking:
        if (blocking := self._ratio_test(values, rates)) is None:
            raise SolverError("an exact program that must be bounded is not")
        return blocking

    def _ratio_test(self, values: Dense, rates: Dense) -> _Blocking | None:
        """A violated limit blocks a move back to it, and not a move further away."""
        low, high, first = self.program.low, self.program.high, None
        for k in self._checked:
            if not (rate := rates[k]):
                continue
            value, rising = values[k], rate > ZERO
            behind, limit = (low[k], high[k]) if rising else (high[k], low[k])
            if behind is not None and (value < behind if rising else value > behind):
                limit = behind
            if limit is not None:
                step = (limit - value) / rate
                if (first is None or step < first.step) and step >= ZERO:
                    first = _Blocking(step, k, limit)
        return first

    def _moved(self, values: Dense, rates: Dense, step: Rational) -> Dense:
        self._pivots += 1
        self._stalled = 0 if step else self._stalled + 1
        if self._pivots > _MAX_PIVOTS:
            raise SolverError(f"no exact optimum after {_MAX_PIVOTS:,} pivots")
        if not step:
            return values
        return [x + step * rate if rate else x for x, rate in zip(values, rates, strict=True)]
