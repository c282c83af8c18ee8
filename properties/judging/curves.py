"""Is a curve's graph within tolerance of the true one, and are sampled costs convex?"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from isodso.reference import Curve
from isodso.reference.curve import cost_at
from isodso.reference.formats.text import number
from isodso.reference.formats.validation import above_hull
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.program import Indices, Vector
from .findings import Finding, Judgement, combine, describe, failure, within
from .tolerance import Tolerance


def judge_curve(
    feeder: str,
    true: Curve,
    given: Curve,
    tolerance: Tolerance,
    between: tuple[float, float] = (-np.inf, np.inf),
) -> Judgement:
    """Distance is measured in the plane, each axis in units of its own tolerance.

    Only the points `between` two exports are judged.
    """
    key = Key("curve", feeder)
    name = describe(key)
    if not len(given):
        return failure(f"{name} has no points", key)
    if not (np.abs(given) < 1e15).all():
        return failure(f"{name} holds a value that is not a usable number", key)
    given = [(float(mw), float(cost)) for mw, cost in given]
    widest, costliest = np.abs(true).max(axis=0)
    unit = np.array([tolerance.of_curve_export(widest), tolerance.of(costliest)])
    for (left, _), (right, _) in pairwise(given):
        if right < left - unit[0]:
            return failure(
                f"{name} is not in rising order: {number(right)} MW follows {number(left)} MW", key
            )

    def compare(points: Curve, graph: Curve, message: str) -> Judgement:
        if not (points := [point for point in points if between[0] < point[0] < between[1]]):
            return Judgement()
        distance, index, closest = _farthest(np.array(points) / unit, np.array(graph) / unit)
        if distance <= 1:
            return Judgement(residual=distance)
        text = message.format(_point(*points[index]), _point(*closest * unit))
        return within(distance, 1, Finding(message=f"{name} {text}", key=key.path))

    midpoints = [((p0 + p1) / 2, (c0 + c1) / 2) for (p0, c0), (p1, c1) in pairwise(given)]
    on_true = compare(given, true, "has the point {}, but the nearest true point is {}")
    covers = compare(
        _trimmed(true, unit[0]), given, "misses the true breakpoint {}; its nearest point is {}"
    )
    if on_true.passed and covers.passed and midpoints:
        on_true = combine(
            [on_true, compare(midpoints, true, "passes through {}, but the true curve through {}")]
        )
    return combine([on_true, covers])


def upright_ends(curve: Curve, tolerance: Tolerance) -> list[int]:
    """The ends, -1 first and 1 last, that rise outwards within the tolerance of one export."""
    sides = []
    for side in (-1, 1):
        inwards = curve[::-side]
        # An end may be written twice.
        for (mw, cost), (inner_mw, inner_cost) in pairwise(inwards):
            if abs(inner_mw - mw) > tolerance.of_curve_export(mw):
                break
            if cost > inner_cost:
                sides.append(side)
                break
    return sides


def _point(mw: float, cost: float) -> str:
    return f"({number(mw)} MW, {number(cost)} $/h)"


def _trimmed(curve: Curve, margin: float) -> Curve:
    """The curve short of any end so steep that an allowed error in export hides its cost."""
    low, high = curve[0][0] + margin / 2, curve[-1][0] - margin / 2
    if low >= high:
        return [min(curve, key=lambda point: point[1])]
    inner = [point for point in curve if low < point[0] < high]
    first, last = (
        end if abs(cost_at(curve, mw) - end[1]) < 20 * margin else (mw, cost_at(curve, mw))
        for end, mw in ((curve[0], low), (curve[-1], high))
    )
    return [first, *inner, last]


def _farthest(points: Vector, graph: Vector) -> tuple[float, int, Vector]:
    """Of `points`, the one farthest from the polyline: its distance, index and nearest point."""
    steps = np.diff(graph, axis=0, append=graph[-1:])
    lengths = np.maximum((steps**2).sum(axis=1), 1e-300)

    def gaps(these: Vector, segments: Indices | slice) -> tuple[Vector, Vector]:
        offsets = these - graph[segments]
        along = np.clip((offsets * steps[segments]).sum(axis=1) / lengths[segments], 0, 1)
        gap = offsets - along[:, None] * steps[segments]
        return np.hypot(gap[:, 0], gap[:, 1]), gap

    # The segments at a point's own export bound its distance, and so the exports worth searching.
    # Running extremes stand in for the exports, which may be out of order within the tolerance.
    exports, last = graph[:, 0], len(graph) - 1
    highest, lowest = np.maximum.accumulate(exports), np.minimum.accumulate(exports[::-1])[::-1]
    place = np.searchsorted(highest, points[:, 0])
    bounds = np.min([gaps(points, np.clip(place + k, 0, last))[0] for k in (-2, -1, 0)], axis=0)
    worst = (-1.0, 0, graph[0])
    for index in np.argsort(-bounds, kind="stable").tolist():
        point, reach = points[index], 2 * bounds[index] + 1
        if (bounds[index], -index) < (worst[0], -worst[1]):
            break
        first = max(int(np.searchsorted(highest, point[0] - reach)) - 1, 0)
        distances, gap = gaps(point, slice(first, np.searchsorted(lowest, point[0] + reach) + 1))
        nearest = int(distances.argmin())
        if (distances[nearest], -index) > (worst[0], -worst[1]):
            worst = (float(distances[nearest]), index, point - gap[nearest])
    return worst


def judge_convexity(
    feeder: str, samples: Iterable[tuple[float, float]], tolerance: Tolerance
) -> Judgement:
    """Each (export, cost) is compared with the lower hull, so many small dents add up."""
    parts = []
    for (mw, cost), height, start, end in above_hull(samples):
        message = (
            f"the least cost of feeder {feeder!r} at {number(mw)} MW is {number(cost)} $/h, "
            f"which is {number(height)} above the chord from {number(start[0])} "
            f"to {number(end[0])} MW"
        )
        finding = Finding(message=message, key=Key("curve", feeder).path)
        parts.append(within(height, tolerance.of(cost), finding))
    return combine(parts)
