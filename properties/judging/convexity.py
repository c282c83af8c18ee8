"""Are sampled values those of a convex function?"""

from collections.abc import Iterable
from itertools import pairwise

from isodso.properties.findings import Finding, Judgement, combine, within
from isodso.properties.tolerance import Tolerance
from isodso.reference.text import number


def judge_convexity(
    feeder: str, samples: Iterable[tuple[float, float]], tolerance: Tolerance
) -> Judgement:
    """Each (export, cost) is compared with the lower hull, so many small dents add up."""
    points = sorted(dict(samples).items())
    hull: list[int] = []
    for index, point in enumerate(points):
        while len(hull) > 1 and _height(points[hull[-1]], points[hull[-2]], point) > 0:
            hull.pop()
        hull.append(index)
    parts = []
    for first, last in pairwise(hull):
        for mw, cost in points[first + 1 : last]:
            height = _height((mw, cost), points[first], points[last])
            message = (
                f"the least cost of feeder {feeder!r} at {number(mw)} MW is {number(cost)} $/h, "
                f"which is {number(height)} above the chord from {number(points[first][0])} "
                f"to {number(points[last][0])} MW"
            )
            finding = Finding(message=message, key=("curve", feeder))
            parts.append(within(height, tolerance.of(cost), finding))
    return combine(parts)


def _height(
    point: tuple[float, float], start: tuple[float, float], end: tuple[float, float]
) -> float:
    along = (point[0] - start[0]) / (end[0] - start[0])
    return point[1] - start[1] - along * (end[1] - start[1])
