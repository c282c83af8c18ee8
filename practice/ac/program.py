"""The reference's standard form, with products of two variables allowed in its equations."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import isfinite
from typing import NamedTuple

import numpy as np

from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.program import Builder, Indices, Matrix, Program, Vector

# An interior-point method needs an interior, so each limit is wider by this, in MW, Mvar or p.u.
ROOM = 1e-9


class Phasor(NamedTuple):
    """The columns of a complex variable."""

    real: int
    imag: int


class Products(NamedTuple):
    """Each adds `value x[left] x[right]` to the equation in its row."""

    rows: Indices
    left: Indices
    right: Indices
    values: Vector

    def in_rows(self, rows: Indices) -> "Products":
        """Those that are in these equations."""
        kept = np.isin(self.rows, rows)
        return Products(self.rows[kept], self.left[kept], self.right[kept], self.values[kept])


@dataclass(frozen=True)
class BilinearProgram:
    """`linear` with `products`. Each variable has a `start`, and a `unit` for the solver."""

    linear: Program
    products: Products
    start: Vector
    unit: Vector

    def residuals(self, x: Vector) -> Vector:
        """Each equation's left side less its right side."""
        rows, left, right, values = self.products
        sums = np.bincount(rows, values * x[left] * x[right], len(self.linear.rhs))
        return self.linear.matrix.times(x) + sums - self.linear.rhs

    def jacobian(self, x: Vector) -> Matrix:
        """The derivative of the residuals at `x`. Entries in the same place add up."""
        (rows, left, right, values), matrix = self.products, self.linear.matrix
        return Matrix(
            np.concatenate([matrix.rows, rows, rows]),
            np.concatenate([matrix.columns, left, right]),
            np.concatenate([matrix.values, values * x[right], values * x[left]]),
            matrix.shape,
        )


class BilinearBuilder(Builder):
    """Adds complex variables, complex power, and limits on expressions."""

    def __init__(self, soft_limits: bool) -> None:
        super().__init__()
        self._soft_limits = soft_limits
        self._products: list[float] = []
        self._starts: dict[int, float] = {}
        self._units: dict[int, float] = {}

    def phasor(self, key: Key, start: complex = 0, fixed: bool = False) -> Phasor:
        """A complex variable, which stays at its `start` if it is `fixed`."""
        columns = []
        for part, value in (("real", start.real), ("imag", start.imag)):
            columns.append(self.variable(key._replace(of=part), *((value, value) if fixed else ())))
            self._starts[columns[-1]] = value
        return Phasor(*columns)

    def phasor_equation(self, key: Key, terms: Iterable[tuple[complex, Phasor]]) -> None:
        """The sum of these multiples of phasors is 0."""
        real, imag = key._replace(of="real"), key._replace(of="imag")
        self.equation(real, 0)
        self.equation(imag, 0)
        for factor, phasor in terms:
            self.add(real, factor.real, phasor.real)
            self.add(real, -factor.imag, phasor.imag)
            self.add(imag, factor.imag, phasor.real)
            self.add(imag, factor.real, phasor.imag)

    def add_power(self, real: Key, imag: Key | None, factor: float, v: Phasor, i: Phasor) -> None:
        """Add the two parts of `factor v conj(i)` to the equations `real` and `imag`."""
        self._products += (self.equations[real], v.real, i.real, factor)
        self._products += (self.equations[real], v.imag, i.imag, factor)
        if imag is not None:
            self._products += (self.equations[imag], v.imag, i.real, factor)
            self._products += (self.equations[imag], v.real, i.imag, -factor)

    def limited(
        self, key: Key, lower: float, upper: float, unit: float = 1, offset: float = 0
    ) -> Key:
        """A variable and an equation, both named `key`, which is returned.

        The variable is `unit` times (the terms that are later added to the equation - `offset`).
        """
        column = self.variable(key, lower - ROOM * unit, upper + ROOM * unit)
        self._units[column] = unit
        self.equation(key, offset, [(-1 / unit, column)])
        for bound, sign in ((lower, 1), (upper, -1)):
            if self._soft_limits and isfinite(bound):
                self.add(key, sign, self.variable(Key("excess", block=len(self.variables)), 0))
        return key

    def build_bilinear(self) -> BilinearProgram:
        """The program. Each block is measured in its own size, so that it runs from 0 to 1."""
        linear = self.build()
        table = np.array(self._products, float).reshape(-1, 4).T
        rows, left, right = table[:3].astype(np.intp)
        start = np.zeros(len(linear.cost))
        unit = np.where(linear.of_kind("block") & (linear.upper > 0), linear.upper, 1)
        start[list(self._starts)] = list(self._starts.values())
        unit[list(self._units)] = list(self._units.values())
        return BilinearProgram(linear, Products(rows, left, right, table[3]), start, unit)
