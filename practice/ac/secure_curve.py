"""A feeder's secure curve: the reference's chord search on the AC problem, stopped at a gap."""

from bisect import bisect_left
from dataclasses import dataclass, field
from math import fsum, inf

import numpy as np

from isodso.reference.curve import Point, slopes, trace_curve
from isodso.reference.formats.case import Curve, Feeder
from isodso.reference.formats.errors import SolverError
from isodso.reference.formats.topology import Tree
from isodso.reference.numerics.progress import report
from .secure_dso import Dispatch, SecureDso

# The gap aimed at is this share of what all the offers are worth, but within these $/h.
_RELATIVE_GAP, _LEAST_GAP, _MOST_GAP = 1e-4, 1e-6, 0.02
# The curve ends where a MW costs this many times the dearest offer. In AC its slope can run to
# infinity, and no ISO could clear that.
_STEEPEST = 1000
# A dispatch that gains less than this share of the gap only ties with a known one.
_TIE = 1e-3


@dataclass
class SecureCurve:
    """A feeder's convex curve under the AC equations, with `points` in (MW, $/h).

    Each point is a checked dispatch. As far as Ipopt can tell, no dispatch lies more than `gap`
    $/h below them. With no secure dispatch there are no points, and `conflict` says why.
    """

    feeder: Feeder
    tree: Tree
    points: Curve = field(default_factory=list)
    conflict: str | None = None
    # The best dispatch known at each price for which (4) has been solved.
    solved: dict[float, Dispatch] = field(default_factory=dict)

    @property
    def gap(self) -> float:
        """In $/h."""
        return max(map(self.possible_gain, slopes(self.points)), default=0.0)

    def nearest(self, mw: float) -> Dispatch:
        """The point whose export is nearest to `mw`."""
        points = set(self.points)
        on_curve = (one for one in self.solved.values() if (one.mw, one.cost) in points)
        return min(on_curve, key=lambda one: abs(one.mw - mw))

    def best_at(self, price: float) -> Dispatch:
        """Of the dispatches found, that which earns most at `price` $/MWh."""
        return min(self.solved.values(), key=lambda one: one.net_cost(price))

    def possible_gain(self, price: float) -> float:
        """The most $/h that (4) at `price` could gain on the dispatches found.

        Its optimal value is concave in the price, so it lies above the chords of those solved for.
        """
        prices = sorted(self.solved)
        if not prices[0] <= price <= prices[-1]:
            return inf
        around = prices[max((above := bisect_left(prices, price)) - 1, 0) : above + 1]
        bound = np.interp(price, around, [self.best_at(one).net_cost(one) for one in around])
        return max(self.best_at(price).net_cost(price) - float(bound), 0.0)


def secure_curve(feeder: Feeder, tree: Tree, coarseness: float = 1) -> SecureCurve:
    """Search until the gap is at most `coarseness` times the usual one.

    Raises `SolverError` if Ipopt gives up, or if an answer of its fails the check.
    """
    dso, curve = SecureDso(feeder, tree), SecureCurve(feeder, tree)
    blocks = [block for unit in feeder.aggregators for block in unit.blocks]
    worth = fsum(block.mw * abs(block.price) for block in blocks)
    aim = coarseness * min(max(_RELATIVE_GAP * worth, _LEAST_GAP), _MOST_GAP)
    steepest = _STEEPEST * max([1, *(abs(block.price) for block in blocks)])
    solved = curve.solved
    try:
        solved[0] = dso.pricing(0)
    except SolverError:
        curve.conflict = dso.conflict()
        if curve.conflict is None:
            raise
        return curve

    def lowest(weight: float, price: float) -> Point:
        """The search stops splitting a chord when it is given a point that it has seen."""
        price = price / weight if weight else price * steepest
        best = curve.best_at(price)
        if abs(price) <= steepest and curve.possible_gain(price) > aim:
            report("points of a secure curve", len(solved))
            found = dso.pricing(price, solved[min(solved, key=lambda known: abs(known - price))])
            if found.net_cost(price) < best.net_cost(price) - _TIE * aim:
                best = found
            solved[price] = best
        return best.mw, best.cost

    points = curve.points = trace_curve(lowest) or []
    while len(points) > 1 and slopes(points[:2])[0] < -steepest:
        del points[0]
    while len(points) > 1 and slopes(points[-2:])[0] > steepest:
        del points[-1]
    return curve
