"""A feeder's program in its blocks alone.

On a tree, the blocks decide every flow and voltage. How they do so is a matrix of nodes times
offers, which is never formed: a product with it, or with its transpose, takes one sparse solve.
"""

from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching
from scipy.sparse.linalg import SuperLU, splu

from .keys import Key
from .program import Indices, Program, Vector
from .refinement import NEGLIGIBLE, ROUNDING

Sparse: TypeAlias = "sparse.csr_array[np.float64]"

# From this many unknowns, a sweep repays the work of substituting some of them away.
_CONDENSED_FROM = 2000
# The time of a sparse solve, as the size of a dense matrix with which a product takes as long.
_DENSE_ENTRIES_A_SOLVE, _DENSE_ENTRIES_A_NONZERO = 50_000, 12


class Eliminated:
    """Blocks `0 <= x <= width` must keep `floor <= state(x) <= ceiling`, give or take `noise`.

    They then export `base_export + export x`, at `base_cost + cost x`.
    """

    def __init__(self, program: Program, export: Key, substation: str) -> None:
        self.program, self.export_key = program, export
        is_block = program.of_kind("block")
        is_source = program.of_kind("voltage") & [
            key.element == substation for key in program.variables
        ]
        follows = ~(is_block | is_source)
        rows, columns, values, shape = program.matrix
        matrix = sparse.csc_array((values, (rows, columns)), shape=shape)

        # Equal exchange has two balances too many. Each gets a mismatch, which is limited to 0.
        spare = shape[0] - int(follows.sum())
        balances = [
            row
            for key, row in program.equations.items()
            if key.kind == "dlmp" and key.element == substation
        ]
        places = (np.array(balances[:spare], np.intp), np.arange(spare))
        mismatches = sparse.csc_array((np.ones(spare), places), shape=(shape[0], spare))
        square = sparse.csr_array(sparse.hstack([matrix[:, follows], mismatches]))
        equations, unknowns = _triangular_order(square)
        lower, upper = (
            np.append(bound[follows], np.zeros(spare))[unknowns]
            for bound in (program.lower, program.upper)
        )

        triangle = square[equations][:, unknowns]
        inputs = sparse.csr_array(-matrix[:, is_block])[equations]
        self._factors = _factorised(triangle)
        rhs = program.rhs - matrix[:, is_source] @ program.lower[is_source]
        base = self._factors.solve(rhs[equations])

        limited = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self.floor, self.ceiling = (lower - base)[limited], (upper - base)[limited]
        self.noise = NEGLIGIBLE + 4 * ROUNDING * np.abs(base[limited])
        self.width, self.cost = program.upper[is_block], program.cost[is_block]
        # Each limit's column in the program. The mismatches come after its last.
        in_program = np.flatnonzero(np.append(follows, np.ones(spare)))[unknowns]
        self.limit_columns = in_program[limited]
        watched = np.append(limited, np.flatnonzero(in_program == program.variables[export]))
        self.base_export, self.base_cost = float(base[watched[-1]]), program.constant

        if len(unknowns) >= _CONDENSED_FROM:
            triangle, inputs, watched = _condensed(triangle, inputs, watched)
            self._factors = _factorised(triangle)
        self._inputs, self._by_block, self._limited = inputs, inputs.T, watched[:-1]
        self.export = self._effects(watched[-1:], np.ones((1, 1)))[0]
        self.solve_cost = _DENSE_ENTRIES_A_SOLVE + _DENSE_ENTRIES_A_NONZERO * triangle.nnz

    def state(self, x: Vector) -> Vector:
        """How far the blocks `x`, or those in each of its rows, move each limited quantity."""
        return self._factors.solve(np.asarray(self._inputs @ x.T))[self._limited].T

    def row(self, limit: int) -> Vector:
        """How far one MW of each block moves one limited quantity."""
        return np.asarray(self.weighted_rows(np.array([limit]), np.ones((1, 1)))[0])

    def weighted_rows(self, limits: Indices, weights: Vector) -> Vector:
        """For each row of `weights`, that weighted sum of the rows of these limits."""
        return self._effects(self._limited[limits], weights)

    def _effects(self, unknowns: Indices, weights: Vector) -> Vector:
        rhs = np.zeros((len(weights), self._inputs.shape[0]))
        rhs[:, unknowns] = weights
        solved = self._factors.solve(rhs.T, "T")  # type: ignore[call-overload]
        return np.array([self._by_block @ column for column in solved.T])


def _factorised(triangle: Sparse) -> "SuperLU[np.float64]":
    return splu(triangle.tocsc(), "NATURAL", 0, relax=1, panel_size=1)


def _triangular_order(square: Sparse) -> tuple[Indices, Indices]:
    """Equations and unknowns in the order of substitution: flows inwards, then voltages outwards.

    Pivoting by size would mix impedances into the flows, and cost them digits.
    """
    square.indices, square.indptr = square.indices.astype(np.int32), square.indptr.astype(np.int32)
    defined_by = maximum_bipartite_matching(square, "row")
    unknowns = np.argsort(connected_components(square[defined_by], connection="strong")[1])
    return defined_by[unknowns].astype(np.intp), unknowns


def _condensed(
    triangle: Sparse, inputs: Sparse, watched: Indices
) -> tuple[Sparse, Sparse, Indices]:
    """The same system without each unknown that is 0 or a multiple of one other, unless watched.

    Most flows are of that kind. Returns the new places of the watched unknowns too.
    """
    count, blocks = inputs.shape
    # Each unknown as a sum of terms in earlier unknowns, and then in the blocks.
    scaled = sparse.diags_array(1 / triangle.diagonal()) @ sparse.hstack(
        [-sparse.tril(triangle, -1), inputs]
    )
    terms, is_watched = sparse.csr_array(scaled), np.isin(np.arange(count), watched)
    while True:
        kept = np.append(is_watched | (np.diff(terms.indptr) > 1), np.ones(blocks, bool))
        if kept[terms.indices].all():
            break
        definitions = sparse.diags_array(1.0 * ~kept[:count], shape=(count + blocks, count)) @ terms
        terms = sparse.csr_array(terms @ (sparse.diags_array(1.0 * kept) + definitions))
    places = np.flatnonzero(kept[:count])
    terms = terms[places]
    smaller = sparse.csr_array(sparse.eye_array(len(places)) - terms[:, places])
    return smaller, terms[:, count:], np.searchsorted(places, watched)
