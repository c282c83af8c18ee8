"""One of the audit's problems in FLINT's rationals, and the linear algebra of its bases."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

from flint import fmpq, fmpq_mat

from ..audit import MAX_DIGITS, Problem, Unreadable, Vector

Rational: TypeAlias = Any
Sparse: TypeAlias = dict[int, Rational]
ZERO, ONE = fmpq(0), fmpq(1)


def to_flint(value: Fraction) -> Rational:
    return fmpq(value.numerator, value.denominator)


def to_fraction(value: Rational) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def to_text(value: Rational) -> str:
    """FLINT writes it, because Python refuses to write a long integer."""
    written = str(value)
    if len(written) > MAX_DIGITS and max(map(len, written.split("/"))) > MAX_DIGITS:
        raise Unreadable(f"the proof needs numbers of more than {MAX_DIGITS:,} digits")
    return written


class ExactProgram:
    """Quantities are numbered in the problem's order. Costs and limits may be changed in place."""

    def __init__(self, problem: Problem) -> None:
        self.names = list(problem.quantities)
        self.index = {key: k for k, key in enumerate(self.names)}
        quantities = list(problem.quantities.values())
        self.low = [None if q.low is None else to_flint(q.low) for q in quantities]
        self.high = [None if q.high is None else to_flint(q.high) for q in quantities]
        self.cost = {k: to_flint(q.cost) for k, q in enumerate(quantities) if q.cost}
        self.slope = {k: to_flint(q.slope) for k, q in enumerate(quantities) if q.slope}
        self.fixed_cost = sum(map(to_flint, problem.fixed_costs), ZERO)
        self.decisions = [k for k, q in enumerate(quantities) if q.terms is None]
        self.terms = {
            k: [(to_flint(factor), self.index[other]) for factor, other in q.terms if factor]
            for k, q in enumerate(quantities)
            if q.terms is not None
        }
        self.constant = {k: to_flint(quantities[k].constant) for k in self.terms}
        self.limited = [k for k in self.terms if (self.low[k], self.high[k]) != (None, None)]
        self.at_origin = self.values({})
        self._gradients: dict[int, Sparse] = {}

    def values(self, decisions: Sparse, *, constants: bool = True) -> list[Rational]:
        """Every quantity or, without the constants, its change along a direction."""
        values = [ZERO] * len(self.names)
        for k, value in decisions.items():
            values[k] = value
        for k, terms in self.terms.items():
            value = self.constant[k] if constants else ZERO
            for factor, other in terms:
                if values[other]:
                    value = value + factor * values[other]
            values[k] = value
        return values

    def gradient(self, k: int) -> Sparse:
        """A quantity's change per unit of each decision."""
        if k not in self._gradients:
            rates = {k: ONE}
            for j in range(k, -1, -1):
                if j in rates and j in self.terms and (rate := rates.pop(j)):
                    for factor, other in self.terms[j]:
                        rates[other] = rates.get(other, ZERO) + factor * rate
            self._gradients[k] = rates
        return self._gradients[k]

    def combined(self, weights: Sparse) -> Sparse:
        """The gradient of a weighted sum of quantities."""
        total: Sparse = {}
        for k, weight in weights.items():
            if k not in self.terms:
                total[k] = total.get(k, ZERO) + weight
            elif weight:
                for j, rate in self.gradient(k).items():
                    total[j] = total.get(j, ZERO) + weight * rate
        return total

    def matrix(self, rows: list[int], columns: list[int]) -> Any:
        matrix, place = fmpq_mat(len(rows), len(columns)), {j: n for n, j in enumerate(columns)}
        for row, k in enumerate(rows):
            rates = self.gradient(k)
            for j in rates.keys() & place.keys():
                matrix[row, place[j]] = rates[j]
        return matrix

    def is_constant(self, weights: Vector) -> bool:
        """Whether the equality constraints alone fix the value of this weighted sum."""
        free, equations = self._equations
        gradient = self.combined({self.index[key]: to_flint(x) for key, x in weights.items()})
        residual = {k: rate for k, rate in gradient.items() if k in free}
        for leading, equation in equations.items():
            if times := residual.get(leading):
                for k, rate in equation.items():
                    residual[k] = residual.get(k, ZERO) - times * rate
        return not any(residual.values())

    @cached_property
    def _equations(self) -> tuple[set[int], dict[int, Sparse]]:
        """The decisions that are not fixed, and the equalities on them in reduced echelon form."""
        free = [k for k in self.decisions if self.low[k] is None or self.low[k] != self.high[k]]
        rows = [k for k in self.limited if self.low[k] is not None and self.low[k] == self.high[k]]
        reduced, rank = self.matrix(rows, free).rref()
        found = [{k: x for k, x in zip(free, row, strict=True) if x} for row in reduced.tolist()]
        return set(free), {min(equation): equation for equation in found[:rank]}

    def named(self, entries: Iterable[tuple[int, Rational]]) -> dict[str, Fraction]:
        return {self.names[k]: to_fraction(value) for k, value in sorted(entries) if value}


class Basis:
    """An active set: the quantities held at given values. The other decisions are solved for.

    At a vertex the active set determines them. With fewer active, the quadratic costs must, or
    solving raises ZeroDivisionError.
    """

    def __init__(self, program: ExactProgram, active: Mapping[int, Rational]) -> None:
        self.program, self.active = program, dict(active)
        self.rows = sorted(k for k in active if k in program.terms)
        self.free = [k for k in program.decisions if k not in active]
        self.is_vertex = len(self.rows) == len(self.free)
        self.matrix = program.matrix(self.rows, self.free)

    def without(self, released: set[int]) -> Sparse:
        return {k: value for k, value in self.active.items() if k not in released}

    def point(self, cost: Sparse) -> Sparse:
        """The cheapest decisions that keep the active quantities, ignoring all other limits."""
        origin = self.program.at_origin
        return self._solve_for({k: value - origin[k] for k, value in self.active.items()}, cost)

    def direction(self, entering: int, sign: int) -> Sparse:
        """The change in the decisions as one active quantity moves by `sign`."""
        return self._solve_for({entering: fmpq(sign)}, {})

    def multipliers(self, gradient: Sparse) -> Sparse:
        """The active quantities' Lagrange multipliers: minus their reduced costs."""
        if self.is_vertex:
            found = _solve(self.matrix.transpose(), [-gradient.get(k, ZERO) for k in self.free])
        else:
            found = self._solve_kkt(gradient, [ZERO] * len(self.rows))[len(self.free) :]
        weights = dict(zip(self.rows, found, strict=True))
        from_rows = self.program.combined(weights)
        for k in self.active.keys() - weights.keys():
            weights[k] = -gradient.get(k, ZERO) - from_rows.get(k, ZERO)
        return weights

    def _solve_for(self, targets: Sparse, cost: Sparse) -> Sparse:
        fixed = {k: value for k, value in targets.items() if value and k not in self.program.terms}
        residual = []
        for k in self.rows:
            rates = self.program.gradient(k)
            used = sum((rates[j] * value for j, value in fixed.items() if j in rates), ZERO)
            residual.append(targets.get(k, ZERO) - used)
        found = _solve(self.matrix, residual) if self.is_vertex else self._solve_kkt(cost, residual)
        return fixed | dict(zip(self.free, found, strict=False))

    def _solve_kkt(self, cost: Sparse, residual: list[Rational]) -> list[Rational]:
        """Solves the KKT equations for the free decisions, then the rows' multipliers."""
        width = len(self.free)
        system = fmpq_mat(width + len(residual), width + len(residual))
        for column, k in enumerate(self.free):
            system[column, column] = self.program.slope.get(k, ZERO)
        for row, rates in enumerate(self.matrix.tolist(), width):
            for column, rate in enumerate(rates):
                if rate:
                    system[row, column] = system[column, row] = rate
        return _solve(system, [-cost.get(k, ZERO) for k in self.free] + residual)


def _solve(matrix: Any, right: list[Rational]) -> list[Rational]:
    return list(matrix.solve(fmpq_mat(len(right), 1, right)).entries()) if right else []


def independent_columns(matrix: Any) -> list[int]:
    reduced, rank = matrix.rref()
    return [next(n for n, entry in enumerate(row) if entry) for row in reduced.tolist()[:rank]]
