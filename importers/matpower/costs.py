"""A row of `mpc.gencost` as an offer: the cost at the least output, and blocks above it."""

import math
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from isodso.reference.formats.case import Block
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.validation import MAX_MAGNITUDE
from .matlab import COLUMNS
from .tables import Row

Point: TypeAlias = tuple[float, float]

# A straight cost can bulge by the first share of its size when it is printed in full, and by a
# cent when it is rounded. A bulge beyond the second share is meant, however small the cost.
_NOISE, _MEANT = 1e-7, 1e-3
_CENT = 0.01


class Offer(NamedTuple):
    min_cost: float
    blocks: list[Block]
    lowered_by: float = 0.0


def offer_of(cost: Row, low: float, high: float) -> Offer:
    model, count = cost.get("MODEL"), cost.get("NCOST")
    if model not in (COLUMNS["PW_LINEAR"], COLUMNS["POLYNOMIAL"]):
        raise InputError(f"{cost.place}, MODEL: must be 1 (piecewise linear) or 2 (polynomial)")
    if count < 0 or not count.is_integer():
        raise InputError(f"{cost.place}, NCOST: {count:g} is not a count")
    piecewise = model == COLUMNS["PW_LINEAR"]
    needed = int(count) * (2 if piecewise else 1)
    numbers = cost.cells[COLUMNS["NCOST"] :][:needed]
    if len(numbers) < needed or not all(abs(number) <= MAX_MAGNITUDE for number in numbers):
        raise InputError(
            f"{cost.place}: NCOST is {count:g}, so {needed} finite numbers must follow"
        )
    if piecewise:
        return _piecewise(cost, list(zip(numbers[::2], numbers[1::2], strict=True)), low, high)
    return _polynomial(cost, numbers, low, high)


def _polynomial(cost: Row, coefficients: list[float], low: float, high: float) -> Offer:
    *higher, square, linear, constant = [0.0, 0.0, 0.0, *coefficients]
    if any(higher):
        raise InputError(f"{cost.place}: a cost of degree 3 or more cannot be offered as blocks")
    min_cost = constant + linear * low + square * low**2
    if high == low:
        return Offer(min_cost, [])
    if square < 0:
        raise InputError(f"{cost.place}: the cost is not convex, its square term is {square:g}")
    return Offer(
        min_cost, [Block(mw=high - low, price=linear + 2 * square * low, slope=2 * square)]
    )


def _piecewise(cost: Row, points: list[Point], low: float, high: float) -> Offer:
    points = [point for index, point in enumerate(points) if points[index - 1 : index] != [point]]
    if len(points) == 1 and low == high == points[0][0]:
        return Offer(points[0][1], [])
    if len(points) < 2 or any(right[0] - left[0] < 1e-9 for left, right in pairwise(points)):
        raise InputError(f"{cost.place}: a piecewise cost needs two or more points of rising MW")
    if high == low:
        return Offer(_cost_at(points, low), [])
    inner = [point for point in points[1:-1] if low < point[0] < high]
    curve = [(low, _cost_at(points, low)), *inner, (high, _cost_at(points, high))]
    hull = _lower_hull(curve)
    size = 1 + max(abs(dollars) for _, dollars in curve)
    corners = set(hull)
    bulges = [(p[1] - _cost_at(hull, p[0]), p[0]) for p in curve if p not in corners]
    bulge, where = max(bulges, default=(0.0, low))
    if bulge > _NOISE * size + min(_rounding(points), _MEANT * size):
        raise InputError(
            f"{cost.place}: the cost is not convex, its marginal price falls at {where:g} MW"
        )
    blocks = [Block(mw=b[0] - a[0], price=_slope(a, b)) for a, b in pairwise(hull)]
    return Offer(hull[0][1], blocks, lowered_by=bulge if bulge > 16 * math.ulp(size) else 0.0)


def _rounding(points: list[Point]) -> float:
    """A cent, and the worth of the last digit of the MW if they have two decimals or more."""
    decimals = next((n for n in range(9) if all(round(mw, n) == mw for mw, _ in points)), 9)
    steepest = max(abs(_slope(*pair)) for pair in pairwise(points))
    return _CENT + (steepest * 10.0**-decimals if decimals >= 2 else 0)


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _cost_at(points: list[Point], mw: float) -> float:
    """The first and last segments run on past their ends, as in MATPOWER."""
    left, right = next((pair for pair in pairwise(points) if mw < pair[1][0]), points[-2:])
    return left[1] + _slope(left, right) * (mw - left[0])


def _lower_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull
