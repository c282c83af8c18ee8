"""Exact optima: HiGHS proposes a basis, and pivots in rational arithmetic repair it."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from heapq import heapify, heappop
from typing import NamedTuple

from isodso.reference.formats.errors import SolverError
from ..audit import Json, Problem, Vector
from .program import (
    NOTHING,
    UNIT,
    Basis,
    ExactProgram,
    Rational,
    Sparse,
    independent_columns,
    to_flint,
)
from .starting_basis import Proposer

# After this many pivots without progress, Bland's rule takes over, which cannot cycle.
_STALLED_PIVOTS = 12
_MAX_PIVOTS = 20_000


class Infeasible(SolverError):
    """Carries the multipliers that prove it."""

    def __init__(self, ray: Vector) -> None:
        super().__init__("an exact program has no solution")
        self.ray = ray


@dataclass(frozen=True)
class Solved:
    """`weights` holds a multiplier for each pinned quantity, decisions included."""

    program: ExactProgram
    values: list[Rational]
    weights: Sparse

    def decisions(self) -> Vector:
        return self.program.named((k, self.values[k]) for k in self.program.decisions)

    def multipliers(self) -> Vector:
        return self.program.named(_defined(self.program, self.weights).items())

    def solution(self) -> Json:
        return {"decisions": self.decisions(), "multipliers": self.multipliers()}


class Step(NamedTuple):
    """A move to the vertex `values`, by the decisions in `moved`.

    It is optimal at the price `slope`, as `multipliers` prove. With no slope it only saves cost.
    """

    slope: Rational | None
    multipliers: Sparse
    values: list[Rational]
    moved: list[int]


class _Block(NamedTuple):
    """The first limit met along a direction."""

    step: Rational
    quantity: int
    limit: Rational


class Solver:
    """Solves one bounded problem for many objectives."""

    def __init__(self, problem: Problem) -> None:
        self.program = ExactProgram(problem)
        self._proposer = Proposer(self.program)
        self._checked = sorted(self.program.decisions + self.program.limited)
        self._pins: Sparse = {}
        self._pivots = self._stalled = 0

    def fix(self, decision: str, value: Fraction | None) -> None:
        """Fix a free decision, or with None set it free again."""
        k = self.program.index[decision]
        self.program.low[k] = self.program.high[k] = None if value is None else to_flint(value)
        self._pins = {}
        self._proposer.limits_changed()

    def minimise(self, extra: Vector | None = None, *, own_cost: bool = True) -> Solved:
        """Minimise the problem's cost plus `extra` times the quantities. Raises `Infeasible`."""
        program = self.program
        weights = dict(program.cost) if own_cost else {}
        for key, rate in (extra or {}).items():
            k = program.index[key]
            weights[k] = weights.get(k, NOTHING) + to_flint(rate)
        cost = program.combined(weights)
        self._pivots = self._stalled = 0
        basis, values = self._feasible_vertex(self._proposer.pins(cost) or self._pins)
        if program.slope:
            # A pin inside a quadratic block is only the edge of one of the proposer's steps.
            inside = {k for k in program.slope if program.low[k] < values[k] < program.high[k]}
            pins = {k: value for k, value in basis.pins.items() if k not in inside}
            basis, values = self._descend(pins, values, cost)
        while True:
            gradient = cost | {k: cost.get(k, 0) + s * values[k] for k, s in program.slope.items()}
            multipliers = basis.multipliers(gradient)
            if (pin := self._worth_moving(basis, multipliers)) is None:
                return Solved(program, values, multipliers)
            direction = basis.direction(pin, 1 if multipliers[pin] > 0 else -1)
            if any(direction.get(k) for k in program.slope):
                pins = {k: value for k, value in basis.pins.items() if k != pin}
                basis, values = self._descend(pins, values, cost)
            else:
                basis, values = self._pivot(basis, values, pin, direction)
                if not basis.is_vertex:
                    # The new pins leave other directions open, along which the cost may fall.
                    basis, values = self._descend(basis.pins, values, cost)

    def sweep(self, lowest: Solved, key: str) -> Iterator[Step]:
        """Parametric simplex on a linear problem: from the least `key` to the most, as its price
        rises. Tied prices go to the first pin, which is Bland's rule and cannot cycle."""
        program, values = self.program, lowest.values
        basis = Basis(program, {k: values[k] for k in lowest.weights})
        self._pivots = 0
        while True:
            costs = basis.multipliers(program.cost)
            gains = basis.multipliers({program.index[key]: UNIT})
            for slope, pin, sign in self._moves(basis, costs, gains):
                direction = basis.direction(pin, sign)
                rates = program.values(direction, constants=False)
                block = self._required_limit(values, rates)
                values = self._moved(values, rates, block.step)
                if block.step:
                    self._pivots = 0
                    weights = {k: costs[k] - (slope or 0) * gains[k] for k in basis.rows}
                    yield Step(slope, weights, values, list(direction))
                del basis.pins[pin]
                basis.pins[block.quantity] = block.limit
                # A pin that only crosses to its other limit leaves every multiplier as it was.
                if block.quantity != pin:
                    basis = Basis(program, basis.pins)
                    break
            else:
                return

    def _moves(
        self, basis: Basis, costs: Sparse, gains: Sparse
    ) -> Iterator[tuple[Rational | None, int, int]]:
        """The pins worth moving, with the price at which each pays and its direction, in order."""
        low, high, priced = self.program.low, self.program.high, []
        savings = []
        for k, value in sorted(basis.pins.items()):
            # A multiplier is minus the rise per unit of its pin.
            if not ((gain := gains[k]) or costs[k]):
                continue
            sign = 1 if (gain < NOTHING if gain else costs[k] > NOTHING) else -1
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

    def _feasible_vertex(self, pins: Sparse) -> tuple[Basis, list[Rational]]:
        """Pivot to reduce the sum of the limits' violations, until it is 0 or cannot fall."""
        program = self.program
        basis, decisions = self._vertex(pins)
        values = program.values(decisions)
        broken = self._violations(values)
        while broken:
            multipliers = basis.multipliers(program.combined(broken))
            if (pin := self._worth_moving(basis, multipliers)) is None:
                raise Infeasible(program.named(_defined(program, multipliers | broken).items()))
            direction = basis.direction(pin, 1 if multipliers[pin] > 0 else -1)
            basis, values = self._pivot(basis, values, pin, direction)
            broken = self._violations(values)
        self._pins = basis.pins
        return basis, values

    def _vertex(self, pins: Sparse) -> tuple[Basis, Sparse]:
        """The vertex of these pins or, if they are exactly singular, of as many as can be kept."""
        program = self.program
        basis = Basis(program, pins)
        if basis.is_vertex:
            try:
                return basis, basis.point({})
            except ZeroDivisionError:
                pass
        rows = {basis.rows[n] for n in independent_columns(basis.matrix.transpose())}
        free = {basis.free[n] for n in independent_columns(basis.matrix)}
        kept = {k: value for k, value in pins.items() if k in rows or k not in program.terms}
        for k in set(basis.free) - free:
            kept[k] = next((x for x in (program.low[k], program.high[k]) if x is not None), NOTHING)
        basis = Basis(program, kept)
        return basis, basis.point({})

    def _violations(self, values: list[Rational]) -> Sparse:
        low, high, broken = self.program.low, self.program.high, {}
        for k in self._checked:
            if low[k] is not None and values[k] < low[k]:
                broken[k] = -UNIT
            elif high[k] is not None and values[k] > high[k]:
                broken[k] = UNIT
        return broken

    def _worth_moving(self, basis: Basis, multipliers: Sparse) -> int | None:
        """A pin that can move the way its multiplier pulls, which lowers the cost."""
        movable = []
        for k, pull in multipliers.items():
            limit = self.program.high[k] if pull > 0 else self.program.low[k]
            if pull and (limit is None or basis.pins[k] != limit):
                movable.append(k)
        if self._stalled > _STALLED_PIVOTS:
            return min(movable, default=None)
        return max(sorted(movable), key=lambda k: abs(multipliers[k]), default=None)

    def _pivot(
        self, basis: Basis, values: list[Rational], pin: int, direction: Sparse
    ) -> tuple[Basis, list[Rational]]:
        rates = self.program.values(direction, constants=False)
        block = self._required_limit(values, rates)
        pins = {k: value for k, value in basis.pins.items() if k != pin}
        pins[block.quantity] = block.limit
        return Basis(self.program, pins), self._moved(values, rates, block.step)

    def _descend(
        self, pins: Sparse, values: list[Rational], cost: Sparse
    ) -> tuple[Basis, list[Rational]]:
        """Head for the cheapest point that meets the pins, pinning each limit in the way."""
        while True:
            basis = Basis(self.program, pins)
            goal = self.program.values(basis.point(cost))
            rates = [there - here for there, here in zip(goal, values, strict=True)]
            block = self._first_limit(values, rates)
            if block is None or block.step >= 1:
                return basis, goal
            values = self._moved(values, rates, block.step)
            pins = pins | {block.quantity: block.limit}

    def _required_limit(self, values: list[Rational], rates: list[Rational]) -> _Block:
        if (block := self._first_limit(values, rates)) is None:
            raise SolverError("an exact program that must be bounded is not")
        return block

    def _first_limit(self, values: list[Rational], rates: list[Rational]) -> _Block | None:
        """A quantity beyond a limit stops on getting back to it, and is free to stray further."""
        low, high, first = self.program.low, self.program.high, None
        for k in self._checked:
            if not (rate := rates[k]):
                continue
            value, rising = values[k], rate > NOTHING
            behind, limit = (low[k], high[k]) if rising else (high[k], low[k])
            if behind is not None and (value < behind if rising else value > behind):
                limit = behind
            if limit is not None:
                step = (limit - value) / rate
                if (first is None or step < first.step) and step >= NOTHING:
                    first = _Block(step, k, limit)
        return first

    def _moved(
        self, values: list[Rational], rates: list[Rational], step: Rational
    ) -> list[Rational]:
        self._pivots += 1
        self._stalled = 0 if step else self._stalled + 1
        if self._pivots > _MAX_PIVOTS:
            raise SolverError(f"no exact optimum after {_MAX_PIVOTS:,} pivots")
        if not step:
            return values
        return [x + step * rate if rate else x for x, rate in zip(values, rates, strict=True)]


def _defined(program: ExactProgram, weights: Sparse) -> Sparse:
    return {k: weight for k, weight in weights.items() if k in program.terms}
