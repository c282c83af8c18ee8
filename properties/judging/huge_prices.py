"""Do prices of very different sizes belong to one dual solution, each within its own allowance?

No one linear program holds both 1e20 and a cent. So a dual solution is found in units of the
largest price, and then corrected in ever finer units, as in iterative refinement.
"""

from collections.abc import Mapping

import numpy as np

from isodso.reference.numerics.highs import Bounds, Simplex
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.optimal_sets import OptimalSet
from isodso.reference.numerics.program import Indices, Matrix, Vector
from isodso.reference.numerics.refinement import ROUNDING

# Up to this size, a price is judged in $/MWh.
HUGE_PRICE = 1e8
# In the unit of a round: a miss that is no error of the solver's, and a limit too far to matter.
_CERTAIN, _FAR = 1e-6, 1e6
# Each round's unit is this share of the last one's, which is well above the error that it left.
_FINER = 1e-5


def worst_misfit(
    optima: OptimalSet, prices: Mapping[Key, float], allowed: Mapping[Key, float]
) -> tuple[Key, float] | None:
    """None if the prices fit. Otherwise one that does not, and its error in its own allowances."""
    keys = list(prices)
    columns = np.array([optima.column[key] for key in keys])
    gaps = np.array([prices[key] - optima.known[key] for key in keys])
    room = np.array([allowed[key] for key in keys])
    move, unit = np.zeros(optima.matrix.shape[1]), max(map(abs, prices.values()))
    while unit > _FINER * room.min() / _CERTAIN:
        low, high = _steps_into((gaps - room, gaps + room), move[columns], np.abs(move[columns]))
        step = _correction(optima, move, columns, (low, high), unit)
        excess = np.maximum(low - step[columns], step[columns] - high)
        if excess.max() > _CERTAIN * unit:
            worst = int(excess.argmax())
            return keys[worst], float(1 + excess[worst] / room[worst])
        move, unit = move + step, unit * _FINER
    return None


def _steps_into(bounds: Bounds, sums: Vector, terms: Vector) -> Bounds:
    """The changes that bring `sums` within `bounds`, but for the rounding of their `terms`."""
    low, high, noise = bounds[0] - sums, bounds[1] - sums, ROUNDING * terms
    # Each round may use the noise once, and no later round is fine enough to take that back.
    low = np.where(low < 8 * noise, np.minimum(low, 0), low)
    high = np.where(high > -8 * noise, np.maximum(high, 0), high)
    return low - noise, high + noise


def _correction(
    optima: OptimalSet, move: Vector, columns: Indices, wanted: Bounds, unit: float
) -> Vector:
    """The step from `move` into the set that leaves `columns` least outside the `wanted` steps."""

    def in_units(low: Vector, high: Vector) -> Bounds:
        return (
            np.where(low < -_FAR * unit, -np.inf, low / unit),
            np.where(high > _FAR * unit, np.inf, high / unit),
        )

    matrix, count = optima.matrix, len(columns)
    height, width = matrix.shape
    terms = matrix.magnitudes().times(np.abs(move))
    rows = in_units(*_steps_into(optima.rows, matrix.times(move), terms))
    simplex = Simplex(np.zeros(width), optima.bounds, matrix, rows)
    places, ones = np.arange(count), np.ones(count)
    simplex.add_rows(Matrix(places, columns, ones, (count, width)), in_units(*wanted))
    for sign in (1, -1):
        misses = Matrix(height + places, places, sign * ones, (height + count, count))
        simplex.add_columns(ones, (np.zeros(count), np.full(count, np.inf)), misses)
    return unit * simplex.optimum()[:width]
