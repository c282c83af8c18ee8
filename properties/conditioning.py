"""Is a market finer than floating-point solvers can resolve?

They work to about 1e-9. Where a market turns on a far smaller difference than any offer states,
two right programs can disagree by a whole block, and a disagreement proves nothing.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
from flint import fmpq

from isodso.reference import Case
from isodso.reference.ideal import Ideal
from isodso.reference.numerics.conflicts import least_violation
from isodso.reference.numerics.program import Solution, Vector
from .audit import CASE, MarketModel, name

_FINE = 1e-5
# Beyond these, an error of 1e-9 in one limit uses up a fifth of the tolerance or more.
_COST_PER_ERROR, _MW_PER_ERROR = 1e5, 4e3
# Below this, relative to its terms, a number is a rounded zero.
_NOISE = 1e-13


def near_tie(ideal: Ideal) -> str | None:
    """A cheap look at the floating-point solution, for what is almost but not quite 0."""
    if (solution := ideal.solution) is None:
        shortfall = least_violation(ideal.program)[0]
        return f"it misses feasibility by only {shortfall:.1e}" if shortfall < _FINE else None
    for what, sizes, scale in _margins(solution):
        fine = (sizes > _NOISE * (10 + scale)) & (sizes < _FINE)
        if fine.any():
            return f"{what} {sizes[fine].min():.1e}"
    return None


def _margins(solution: Solution) -> Iterator[tuple[str, Vector, Vector]]:
    program, x = solution.program, solution.x
    yield "two prices differ by only", np.abs(solution.reduced_costs), solution.reduced_cost_scale
    room = np.minimum(np.abs(x - program.lower), np.abs(program.upper - x))
    yield "a limit is missed by only", room, np.abs(x)


def tiny_coefficient(ideal: Ideal) -> str | None:
    """A solver can overlook such a term, as that of a nano-ohm line."""
    least = np.abs(ideal.program.matrix.values).min(initial=1)
    return f"an equation has a coefficient of only {least:.1e}" if least < _FINE else None


def too_fine(case: Case, certificate: dict[str, Any]) -> str | None:
    """Why floating point cannot be trusted on this market, judged by its exact solution."""
    return next(_exact_causes(case, certificate), None)


def _exact_causes(case: Case, certificate: dict[str, Any]) -> Iterator[str]:
    if ray := {key: Fraction(text) for key, text in certificate["ideal"].get("ray", {}).items()}:
        ideal = MarketModel(CASE(certificate["case"], "case")).ideal
        shortfall = float(ideal.costless().dual_bound(ray)[0] / sum(map(abs, ray.values())))
        if shortfall < _FINE:
            yield f"it misses feasibility by only {shortfall:.1e}"
    for curve in certificate["curves"].values():
        points = [(fmpq(one["mw"]), fmpq(one["cost"])) for one in curve.get("points", ())]
        widths = [right[0] - left[0] for left, right in pairwise(points)]
        slopes = [(right[1] - left[1]) / (right[0] - left[0]) for left, right in pairwise(points)]
        if (width := float(min(widths, default=1))) < _FINE:
            yield f"a segment of a curve is only {width:.1e} MW wide"
        if (kink := float(min((b - a for a, b in pairwise(slopes)), default=1))) < _FINE:
            yield f"a curve's slope rises by only {kink:.1e} $/MWh"
        for key, size in _multipliers(case, [curve.get("lowest", {}), curve.get("highest", {})]):
            if size > _MW_PER_ERROR:
                yield f"an error of 1e-9 in {key} moves a curve's end by {size * 1e-9:.1e} MW"
    for key, size in _multipliers(case, certificate):
        if 0 < size < _FINE or size > _COST_PER_ERROR:
            yield f"the exact shadow price of {key} is {size:.1e}"


def _multipliers(case: Case, part: Any) -> Iterator[tuple[str, float]]:
    """In the reference's units: its voltages are in kV squared, a certificate's per unit."""
    for key, value in part.items() if isinstance(part, dict) else enumerate(part):
        if key in ("case", "outcome", "decisions", "points"):
            continue
        if isinstance(value, dict | list):
            yield from _multipliers(case, value)
        elif "/" in (key := str(key)):
            bases = (f.base_kv for f in case.feeders if key.startswith(name("u", f.id) + "/"))
            yield key, abs(float(fmpq(value))) / next(bases, 1) ** 2
