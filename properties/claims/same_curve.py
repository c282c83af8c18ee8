"""Judging a curve that was traced a second time."""

from collections.abc import Iterable

from isodso.reference import Curve
from isodso.reference.dso import Dso
from ..judging.answers import judge_bid_curve
from ..judging.findings import Judgement
from ..judging.tolerance import Tolerance

# As a share of the absolute tolerance.
_NO_DIFFERENCE = 1e-6


def judge_traced_again(dso: Dso, curve: Curve | None, tolerance: Tolerance) -> Iterable[Judgement]:
    """It nearly always has the very points of the DSO's own, and then no distance is measured."""
    if curve and dso.curve and len(curve) == len(dso.curve):
        pairs = zip(curve, dso.curve, strict=True)
        least = _NO_DIFFERENCE * tolerance.absolute
        if all(abs(a[0] - b[0]) + abs(a[1] - b[1]) <= least for a, b in pairs):
            return [Judgement()]
    return judge_bid_curve(dso, curve, tolerance).values()
