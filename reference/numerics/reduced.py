"""A faster oracle for the curve of a large feeder.

On a tree, flows and voltages are linear in the cleared blocks. So they are eliminated from the
program, and a limit becomes a row only once a solution breaks it. Few ever do.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..formats.errors import SolverError
from .highs import SOLVER_TOLERANCE, Simplex
from .program import Matrix, Program, Vector
from .refinement import NEGLIGIBLE, ROUNDING

Point: TypeAlias = tuple[float, float]
Oracle: TypeAlias = Callable[[float, float], Point | None]
_CHUNK = 64
_LIMITS_PER_ROUND = 3


def reduced_oracle(
    program: Program, export: int, substation: str, fallback: Callable[[], Oracle]
) -> Oracle:
    # What stays: the blocks, the export, the substation's voltage, and its active balances.
    stays = np.array(
        [
            key[0] in ("block", "export", "export_mw") or key[::2] == ("voltage", substation)
            for key in program.variables
        ]
    )
    row_stays = np.array(
        [key[0] == "exchange" or key[::2] == ("dlmp", substation) for key in program.equations]
    )
    rows, columns, values, shape = program.matrix
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    defining, staying = matrix[~row_stays], matrix[row_stays]
    factors = splu(defining[:, ~stays].tocsc())
    inputs, outputs = defining[:, stays].tocsc(), staying[:, ~stays]
    limited = (np.isfinite(program.lower) | np.isfinite(program.upper))[~stays]

    # Eliminated variables are `offset + effect x`, of which the limited ones are kept.
    offset = factors.solve(program.rhs[~row_stays])
    balances = staying[:, stays].toarray()
    effect = np.empty((int(limited.sum()), int(stays.sum())))
    for first in range(0, effect.shape[1], _CHUNK):
        chunk = slice(first, first + _CHUNK)
        response = -factors.solve(inputs[:, chunk].toarray())
        effect[:, chunk] = response[limited]
        balances[:, chunk] += np.asarray(outputs @ response)
    rhs = program.rhs[row_stays] - outputs @ offset
    floor = (program.lower[~stays] - offset)[limited]
    ceiling = (program.upper[~stays] - offset)[limited]

    cost, lower, upper = program.cost[stays], program.lower[stays], program.upper[stays]
    reachable = _can_break(effect, (floor, ceiling), (lower, upper))
    effect, floor, ceiling = effect[reachable], floor[reachable], ceiling[reachable]
    simplex = Simplex(cost, (lower, upper), _triplets(balances), (rhs, rhs))
    waiting = np.ones(len(effect), bool)
    noise = NEGLIGIBLE + 4 * ROUNDING * np.abs(offset[limited]).max(initial=0)
    # An answer that leans on the solver's tolerance is left to the plain oracle's closer look.
    plain = cache(fallback)
    everything = np.arange(len(cost))
    is_export = np.flatnonzero(stays) == export

    def lowest(weight: float, price: float) -> Point | None:
        simplex.set_cost(everything, weight * cost - price * is_export)
        while (result := simplex.run()) == "optimal":
            x = simplex.primal()
            state = effect @ x
            excess = np.maximum(floor - state, state - ceiling)
            broken = np.flatnonzero((excess > SOLVER_TOLERANCE) & waiting)
            if not len(broken):
                if max(excess.max(initial=0), simplex.overshoot()) > noise:
                    return plain()(weight, price)
                return float(x @ is_export) + 0.0, program.constant + float(cost @ x)
            worst = broken[np.argsort(-excess[broken])[:_LIMITS_PER_ROUND]]
            simplex.add_rows(_triplets(effect[worst]), (floor[worst], ceiling[worst]))
            waiting[worst] = False
        if result == "unbounded":
            raise SolverError("HiGHS found a feeder's bounded export unbounded")
        return None

    return lowest


def _can_break(
    effect: Vector, limits: tuple[Vector, Vector], bounds: tuple[Vector, Vector]
) -> np.ndarray:
    """Which limits any choice of blocks can break. The unbounded exports affect none."""
    lower, upper = (np.where(np.isfinite(bound), bound, 0) for bound in bounds)
    middle, reach = effect @ ((lower + upper) / 2), np.abs(effect) @ ((upper - lower) / 2)
    return np.asarray((middle - reach < limits[0]) | (middle + reach > limits[1]))


def _triplets(dense: Vector) -> Matrix:
    rows, columns = np.nonzero(dense)
    return Matrix(rows, columns, dense[rows, columns], (dense.shape[0], dense.shape[1]))
