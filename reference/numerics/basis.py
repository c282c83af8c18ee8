"""Solving with a dense basis matrix that changes by one row or column at a time."""

import numpy as np
from scipy.linalg.blas import dger
from scipy.linalg.lapack import dgetrf, dgetri, dgetrs

from .program import Vector

# Below this size, factorising afresh costs no more than an update.
_UPDATED_FROM = 48
# One round of iterative refinement squares the relative error, so this leaves only rounding.
_LARGEST_CORRECTION = 1e-8


class Unproven(Exception):
    """The sweep cannot vouch for its next step. The message says why."""


class Basis:
    """A small matrix is factorised at each change. A large one's inverse is updated instead.

    Updates drift, so each solve is refined once, and a large correction makes it refactorise.
    It raises `Unproven` if the matrix is singular.
    """

    def __init__(self) -> None:
        self._matrix: Vector = np.zeros((0, 0))
        self._factors: tuple[Vector, Vector] | None = None
        self._inverse: Vector | None = None

    def solve(self, rhs: Vector, *, transposed: bool = False) -> Vector:
        if self._inverse is not None and rhs.shape[1:] == (2,):
            # BLAS is quicker with two vectors than with a matrix of two columns.
            return np.array([self.solve(one, transposed=transposed) for one in rhs.T]).T
        if self._inverse is not None:
            matrix, inverse = (m.T if transposed else m for m in (self._matrix, self._inverse))
            x = inverse @ rhs
            correction = inverse @ (rhs - matrix @ x)
            if (np.abs(correction) <= _LARGEST_CORRECTION * np.abs(x).max(axis=0)).all():
                return x + correction
            self._inverse = None
        if self._factors is None:
            lu, pivots, singular = dgetrf(self._matrix)
            if singular:
                raise Unproven("the basis is singular")
            self._factors = lu, pivots
        return np.asarray(dgetrs(*self._factors, rhs, trans=int(transposed))[0])

    def replace_column(self, place: int, column: Vector) -> None:
        if (inverse := self._to_update()) is not None:
            change = inverse @ column
            pivot, change[place] = change[place], change[place] - 1
            self._subtract(change, inverse[place].copy(), pivot)
        self._matrix[:, place] = column

    def replace_row(self, place: int, row: Vector) -> None:
        if (inverse := self._to_update()) is not None:
            change = row @ inverse
            pivot, change[place] = change[place], change[place] - 1
            self._subtract(inverse[:, place].copy(), change, pivot)
        self._matrix[place] = row

    def append(self, row: Vector, column: Vector) -> None:
        """Both end in the new corner."""
        if (inverse := self._to_update()) is not None:
            left, right = inverse @ column[:-1], row[:-1] @ inverse
            self._inverse = _with_border(inverse)
            self._subtract(np.append(left, -1), -np.append(right, -1), row[-1] - row[:-1] @ left)
        self._matrix = _with_border(self._matrix)
        self._matrix[-1], self._matrix[:, -1] = row, column

    def delete(self, row: int, column: int) -> None:
        """The last row and the last column take their places."""
        if (inverse := self._to_update()) is not None:
            self._subtract(inverse[:, row].copy(), inverse[column].copy(), inverse[column, row])
        if self._inverse is not None:
            self._inverse = _without(self._inverse, column, row)
        self._matrix = _without(self._matrix, row, column)

    def _to_update(self) -> Vector | None:
        """The inverse, if it is worth keeping up. The factors are about to be out of date."""
        if len(self._matrix) < _UPDATED_FROM:
            self._inverse = None
        elif self._inverse is None and self._factors is not None:
            self._inverse = np.ascontiguousarray(dgetri(*self._factors)[0])
        self._factors = None
        return self._inverse

    def _subtract(self, left: Vector, right: Vector, pivot: float) -> None:
        """Sherman and Morrison's rank-one update, in place."""
        if pivot and self._inverse is not None:
            self._inverse = dger(-1 / pivot, right, left, a=self._inverse.T, overwrite_a=True).T
        else:
            self._inverse = None


def _with_border(matrix: Vector) -> Vector:
    larger = np.empty((len(matrix) + 1,) * 2)
    larger[:-1, :-1], larger[-1], larger[:, -1] = matrix, 0, 0
    return larger


def _without(matrix: Vector, row: int, column: int) -> Vector:
    matrix[row] = matrix[-1]
    matrix[:, column] = matrix[:, -1]
    return matrix[:-1, :-1].copy()
