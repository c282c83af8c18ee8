"""One standard form for every problem, with named variables and equations.

    minimise  constant + cost x + slope x^2 / 2   subject to  A x = rhs,  lower <= x <= upper

Every limit is a bound on a variable, so an equation's dual is the cost of one more unit of `rhs`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .keys import GRID, Key

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]


class Matrix(NamedTuple):
    """Sparse triplets. scipy's classes cost more to build than a small market takes to solve."""

    rows: Indices
    columns: Indices
    values: Vector
    shape: tuple[int, int]

    def times(self, x: Vector) -> Vector:
        sums = np.bincount(self.rows, self.values * x[self.columns], self.shape[0])
        return sums.astype(np.float64, copy=False)

    def transposed(self) -> "Matrix":
        return Matrix(self.columns, self.rows, self.values, self.shape[::-1])

    def magnitudes(self) -> "Matrix":
        return self._replace(values=np.abs(self.values))


@dataclass(frozen=True)
class Program:
    variables: dict[Key, int]
    equations: dict[Key, int]
    constant: float
    cost: Vector
    slope: Vector
    lower: Vector
    upper: Vector
    matrix: Matrix
    rhs: Vector

    def of_kind(self, kind: str) -> NDArray[np.bool_]:
        """Which variables are of this kind."""
        return np.array([key.kind == kind for key in self.variables], bool)

    @cached_property
    def has_grid(self) -> bool:
        return any(key.owner == GRID for key in self.equations)

    def fixing(self, variable: Key, value: float) -> "Program":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.variables[variable]] = upper[self.variables[variable]] = value
        return replace(self, lower=lower, upper=upper)

    def charging(self, variable: Key, price: float) -> "Program":
        cost = self.cost.copy()
        cost[self.variables[variable]] = price
        return replace(self, cost=cost)


@dataclass(frozen=True)
class Solution:
    """An optimal `x` with optimal duals `y`. It breaks no limit by more than `overshoot`."""

    program: Program
    x: Vector
    y: Vector
    overshoot: float = 0.0

    @property
    def cost(self) -> float:
        program = self.program
        return program.constant + float((program.cost + program.slope * self.x / 2) @ self.x)

    @cached_property
    def reduced_costs(self) -> Vector:
        program = self.program
        return program.cost + program.slope * self.x - program.matrix.transposed().times(self.y)

    @cached_property
    def reduced_cost_scale(self) -> Vector:
        """The size of the terms in each reduced cost, which bounds its rounding error."""
        terms = self.program.matrix.magnitudes().transposed().times(np.abs(self.y))
        return np.abs(self.program.cost) + terms

    # Adding 0.0 turns a negative zero into a plain one.
    def value(self, variable: Key) -> float:
        return float(self.x[self.program.variables[variable]]) + 0.0

    def dual(self, equation: Key) -> float:
        return float(self.y[self.program.equations[equation]]) + 0.0


class Builder:
    """Collects variables and equations. Terms may be added to an equation later."""

    def __init__(self) -> None:
        self.variables: dict[Key, int] = {}
        self.equations: dict[Key, int] = {}
        self.constant = 0.0
        self._columns: list[float] = []
        self._rhs: list[float] = []
        self._terms: list[float] = []

    def variable(
        self, key: Key, lower: float = -inf, upper: float = inf, cost: float = 0, slope: float = 0
    ) -> int:
        column = self.variables[key] = len(self.variables)
        self._columns += (cost, slope, lower, upper)
        return column

    def equation(self, key: Key, rhs: float, terms: Iterable[tuple[float, int]] = ()) -> None:
        row = self.equations[key] = len(self.equations)
        self._rhs.append(rhs)
        for coefficient, column in terms:
            if coefficient:
                self._terms += (row, column, coefficient)

    def add(self, equation: Key, coefficient: float, column: int) -> None:
        if coefficient:
            self._terms += (self.equations[equation], column, coefficient)

    def build(self) -> Program:
        cost, slope, lower, upper = np.array(self._columns, float).reshape(-1, 4).T.copy()
        rows, columns, values = np.array(self._terms, float).reshape(-1, 3).T.copy()
        shape = (len(self.equations), len(self.variables))
        matrix = Matrix(rows.astype(np.intp), columns.astype(np.intp), values, shape)
        rhs = np.array(self._rhs, float)
        return Program(
            self.variables, self.equations, self.constant, cost, slope, lower, upper, matrix, rhs
        )
