"""A feeder's program in its blocks alone.

On a tree, the blocks decide every flow and voltage. How they do so is a matrix of nodes times
offers, which is never formed: a product with it, or one of its rows, takes one sparse solve.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching
from scipy.sparse.linalg import splu

from .program import Indices, Program, Vector
from .refinement import NEGLIGIBLE, ROUNDING


class Eliminated:
    """Blocks `0 <= x <= width` must keep `floor <= state(x) <= ceiling`, give or take `noise`.

    They then export `base_export + export x`, at `base_cost + cost x`.
    """

    def __init__(self, program: Program, export: int, substation: str) -> None:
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
        lower, upper = (
            np.append(bound[follows], np.zeros(spare)) for bound in (program.lower, program.upper)
        )

        equations, unknowns = _triangular_order(square)
        self._factors = splu(
            square[equations][:, unknowns].tocsc(), "NATURAL", 0, relax=1, panel_size=1
        )
        self._inputs = -matrix[:, is_block][equations]
        self._by_block = self._inputs.T
        rhs = program.rhs - matrix[:, is_source] @ program.lower[is_source]
        base = self._factors.solve(rhs[equations])

        lower, upper = lower[unknowns], upper[unknowns]
        self._limited = limited = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self.floor, self.ceiling = (lower - base)[limited], (upper - base)[limited]
        self.noise = NEGLIGIBLE + 4 * ROUNDING * np.abs(base[limited])
        self.width, self.cost = program.upper[is_block], program.cost[is_block]
        place = int(np.flatnonzero(unknowns == follows[:export].sum())[0])
        self.export = self._effects_on(place)
        self.base_export, self.base_cost = float(base[place]), program.constant

    def state(self, x: Vector) -> Vector:
        """How far the blocks `x`, or those in each of its rows, move each limited quantity."""
        return self._factors.solve(np.asarray(self._inputs @ x.T))[self._limited].T

    def row(self, limit: int) -> Vector:
        """How far one MW of each block moves one limited quantity."""
        return self._effects_on(int(self._limited[limit]))

    def _effects_on(self, unknown: int) -> Vector:
        unit = np.zeros(self._inputs.shape[0])
        unit[unknown] = 1
        weights = self._factors.solve(unit, "T")  # type: ignore[call-overload]
        return np.asarray(self._by_block @ weights)


def _triangular_order(square: "sparse.csr_array[np.float64]") -> tuple[Indices, Indices]:
    """Equations and unknowns in the order of substitution: flows inwards, then voltages outwards.

    Pivoting by size would mix impedances into the flows, and cost them digits.
    """
    square.indices, square.indptr = square.indices.astype(np.int32), square.indptr.astype(np.int32)
    defined_by = maximum_bipartite_matching(square, "row")
    unknowns = np.argsort(connected_components(square[defined_by], connection="strong")[1])
    return defined_by[unknowns].astype(np.intp), unknowns
