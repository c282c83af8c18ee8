"""The updated inverse of the sweep's basis, against a fresh solve by numpy."""

import numpy as np
import pytest
from pytest import approx

from isodso.reference.numerics import basis as module
from isodso.reference.numerics.basis import Basis, Unproven


def grown(matrix):
    basis = Basis()
    for size in range(1, len(matrix) + 1):
        basis.append(matrix[size - 1, :size], matrix[:size, size - 1])
        basis.solve(np.ones(size))
    return basis


def test_every_kind_of_change_is_an_update_and_keeps_the_solves_right(monkeypatch):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(70, 70))
    basis = grown(matrix)
    monkeypatch.setattr(module, "dgetrf", lambda _: pytest.fail("it was factorised again"))
    for change in ("row", "column", "delete", "append") * 10:
        size, new = len(matrix), rng.normal(size=(len(matrix) + 1, len(matrix) + 1))
        row, column = rng.integers(size, size=2)
        if change == "row":
            matrix[row] = new[0, 1:]
            basis.replace_row(row, matrix[row])
        elif change == "column":
            matrix[:, column] = new[0, 1:]
            basis.replace_column(column, matrix[:, column])
        elif change == "delete":
            matrix[row] = matrix[-1]
            matrix[:, column] = matrix[:, -1]
            matrix = matrix[:-1, :-1]
            basis.delete(row, column)
        else:
            new[:-1, :-1], matrix = matrix, new
            basis.append(matrix[-1], matrix[:, -1])
        rhs = rng.normal(size=(len(matrix), 2))
        assert basis.solve(rhs[:, 0]) == approx(np.linalg.solve(matrix, rhs[:, 0]))
        assert basis.solve(rhs, transposed=True) == approx(np.linalg.solve(matrix.T, rhs))


def test_an_inverse_that_has_drifted_is_not_trusted():
    basis = grown(2 * np.eye(60))
    basis._inverse *= 1.01
    assert basis.solve(np.ones(60)) == approx(np.full(60, 0.5), abs=1e-15)


@pytest.mark.parametrize("size", [3, 60])
def test_a_singular_basis_proves_nothing(size):
    basis = grown(np.eye(size))
    basis.replace_row(0, np.eye(size)[1])
    with pytest.raises(Unproven, match="singular"):
        basis.solve(np.ones(size))
