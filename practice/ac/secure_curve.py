"""A feeder's secure curve: the reference's chord search on the AC problem, stopped at a gap."""

from bisect import bisect_left
from dataclasses import dataclass, field
from math import fsum, inf

import numpy as np

from isodso.reference.curve import Point, slopes, trace_curve
from isodso.reference.formats.case import Curve, Feeder
from isodso.reference.formats.errors import SolverError
from isodso.reference.formats.topology import Tree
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
    """A search, and the convex `points` that it has reached, in (MW, $/h).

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
        return max(map(self._possible_gain, slopes(self.points)), default=0.0)

    def nearest(self, mw: float) -> Dispatch:
        """The point whose export is nearest to `mw`."""
        points = set(self.points)
        on_curve = (one for one in self.solved.values() if (one.mw, one.cost) in points)
        return min(on_curve, key=lambda one: abs(one.mw - mw))

    def best_at(self, price: float) -> Dispatch:
        """Of the dispatches found, that which earns most at `price` $/MWh."""
        return min(self.solved.values(), key=lambda one: one.net_cost(price))

    def refined(self, coarseness: float = 1) -> "SecureCurve":
        """Search on until the gap is at most `coarseness` times that aimed at. Returns itself.

        Raises `SolverError` if Ipopt gives up, or if an answer of its fails the check.
        """
        if self.conflict:
            return self
        dso = SecureDso(self.feeder, self.tree)
        blocks = [block for unit in self.feeder.aggregators for block in unit.blocks]
        worth = fsum(block.mw * abs(block.price) for block in blocks)
        aim = min(max(_RELATIVE_GAP * worth, _LEAST_GAP), _MOST_GAP)
        steepest = _STEEPEST * max([1, *(abs(block.price) for block in blocks)])
        if not self.solved:
            try:
                self.solved[0] = dso.pricing(0)
            except SolverError:
                self.conflict = dso.conflict()
                if self.conflict is None:
                    raise
                return self

        def lowest(weight: float, price: float) -> Point:
            """The search stops splitting a chord when it is given a point that it has seen."""
            price = price / weight if weight else price * steepest
            best = self.best_at(price)
            if abs(price) <= steepest and self._possible_gain(price) > coarseness * aim:
                found = dso.pricing(price, self._neighbour(price))
                if found.net_cost(price) < best.net_cost(price) - _TIE * aim:
                    best = found
                self.solved[price] = best
            return best.mw, best.cost

        points = trace_curve(lowest) or []
        while len(points) > 1 and slopes(points[:2])[0] < -steepest:
            del points[0]
        while len(points) > 1 and slopes(points[-2:])[0] > steepest:
            del points[-1]
        self.points = points
        return self

    def _possible_gain(self, price: float) -> float:
        """How much (4) could gain on the dispatches found.

        Its optimal value is concave in the price, so it lies above the chords of those solved for.
        """
        prices = sorted(self.solved)
        if not prices[0] <= price <= prices[-1]:
            return inf
        around = prices[max((above := bisect_left(prices, price)) - 1, 0) : above + 1]
        bound = np.interp(price, around, [self.best_at(one).net_cost(one) for one in around])
        return max(self.best_at(price).net_cost(price) - float(bound), 0.0)

    def _neighbour(self, price: float) -> Dispatch:
        return self.solved[min(self.solved, key=lambda known: abs(known - price))]
