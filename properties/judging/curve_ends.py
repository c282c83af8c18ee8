"""A closer look at a curve's end, where a segment may be too narrow for the reference to see."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from isodso.reference import Curve, SolverError
from isodso.reference.dso import Dso
from isodso.reference.numerics.highs import Simplex
from isodso.reference.numerics.solver import WarmSolver

# How many MW from an end count as near it. Behind nano-ohms, an end has been off by half of this.
NEAR_END = 1e-3
# Equations times blocks, up to which exact arithmetic takes a second or two.
_MOST_ENTRIES = 2_000_000
# A move that adds fewer MW of export than this for each of its own adds only rounding error.
_SMALLEST_GAIN = 1e-12
# The solver's tolerance is absolute, and must lie below the smallest gain.
_MAGNIFICATION = 1e4


def with_true_end(dso: Dso, curve: Curve, side: int) -> Curve:
    """The reference's `curve`, with its first (`side` -1) or last (1) end worked out again.

    That is done exactly or, on a large feeder, to the limit of floating point.
    Raises `SolverError` if it fails.
    """
    if len(dso.program.rhs) * dso.program.of_kind("block").sum() > _MOST_ENTRIES:
        end = (curve[-1 if side > 0 else 0][0], _least_cost_at_end(dso, side))
        return [*curve, end] if side > 0 else [end, *curve]

    from ..certify.ends import exact_end

    exact = exact_end(dso.feeder, side, Fraction(_slope_near_end(curve, side)))
    if side > 0:
        return [point for point in curve if point[0] < exact[0][0]] + exact
    return exact + [point for point in curve if point[0] > exact[-1][0]]


def _slope_near_end(curve: Curve, side: int) -> float:
    """Of the segment that is `NEAR_END` from the end, or 0 if the curve is shorter than that."""
    inwards = curve[::-side]
    for (outer, high), (inner, low) in pairwise(inwards):
        if abs(inner - inwards[0][0]) > NEAR_END:
            return (high - low) / (outer - inner)
    return 0.0


def _least_cost_at_end(dso: Dso, side: int) -> float:
    """Push the export as far as it goes, and then save cost by the moves that lose none of it."""
    program = dso.program
    pushing = replace(program, cost=0 * program.cost).charging(dso.export, -side * _MAGNIFICATION)
    farthest = WarmSolver(pushing, ~program.of_kind("block")).solve(pushing)
    if farthest is None:
        raise SolverError("HiGHS found the same feeder both feasible and infeasible")
    noise = _SMALLEST_GAIN * (_MAGNIFICATION + farthest.reduced_cost_scale / 10)
    is_free, x = np.abs(farthest.reduced_costs) <= noise, farthest.x
    lower = np.where(is_free, np.minimum(program.lower - x, 0), 0)
    upper = np.where(is_free, np.maximum(program.upper - x, 0), 0)
    zero = np.zeros(len(program.rhs))
    move = Simplex(program.cost, (lower, upper), program.matrix, (zero, zero)).optimum()
    return program.constant + float(program.cost @ (x + move))
