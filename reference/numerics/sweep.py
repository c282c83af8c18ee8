"""A feeder's curve by parametric simplex: as the price moves, one pivot a breakpoint, in order.

The pivots only propose. A segment is kept once both its ends meet every limit, and the duals of its
step bound the cost from below by the line through them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..formats.case import Curve
from .elimination import Eliminated
from .program import Program, Vector
from .vertex import Bound, Unproven, Vertex

# A segment is proven to within the worth of this many MW, at its own price plus 10 $/MWh.
_PROVEN_MW, _BASE_PRICE = 1e-7, 10
# A move that gains less than this, relative to the duals, gains only rounding error.
_SMALLEST_GAIN = 1e-13
# Whether a feeder is infeasible by less than this many times its noise is left to the solver.
_CLEARLY = 1e6
# After this many steps that gain nothing, Bland's rule, which cannot cycle, breaks the ties.
_STALLED, _TIED_PRICE = 30, 1e-11
_STEPS_PER_VARIABLE = 100


class Swept(NamedTuple):
    """Proven points in rising order, none if the feeder is infeasible.

    If there is a reason why the sweep `stopped`, the curve may go on beyond them.
    """

    points: Curve
    stopped: str | None = None


def sweep(program: Program, export: int, substation: str) -> Swept:
    """Find the optimum at a middling price, and from there lower the price and raise it."""
    feeder = Eliminated(program, export, substation)
    objectives = np.zeros((2, len(feeder.cost) + 1))
    objectives[:, :-1] = feeder.cost, feeder.export
    price = float(np.median(feeder.cost * np.sign(feeder.export))) if len(feeder.cost) else 0.0
    try:
        start = _optimum(feeder, objectives, price)
    except Unproven as reason:
        return Swept([], str(reason))
    if start is None:
        return Swept([])

    def point(vertex: Vertex) -> tuple[float, float]:
        cost, mw = (objectives @ vertex.x).tolist()
        return feeder.base_export + mw + 0.0, feeder.base_cost + cost

    points, stopped = [point(start)], None
    for sign in (-1, 1):
        vertex = start.copy()
        try:
            for _ in _proven_steps(vertex, objectives * [[1], [sign]], sign * price):
                points.append(point(vertex))
        except Unproven as reason:
            stopped = str(reason)
    return Swept(sorted(points), stopped)


def _optimum(feeder: Eliminated, objectives: Vector, price: float) -> Vertex | None:
    """Take every block that pays, then charge ever more for the limits that this breaks."""
    net = objectives[0] - price * objectives[1]
    vertex = Vertex(feeder, np.where(net[:-1] < 0, feeder.width, 0))
    repair = np.zeros_like(objectives)
    repair[0], repair[1, -1] = net, -1
    if vertex.x[-1]:
        for charge, _ in _steps(vertex, repair, 0):
            # It keeps its charge, since it may stay in the basis at 0.
            objectives[0, -1] = charge
            if vertex.ways[len(net) - 1] > 0:
                break
        else:
            least, doubt = vertex.bound(-vertex.rates(repair)[1])
            if least > _CLEARLY * doubt:
                return None
        vertex.drop_artificial()
    weights = np.array([1, -price])
    bound = vertex.bound(weights @ vertex.rates(objectives))
    _require_proof(vertex, weights @ objectives @ vertex.x, bound, _BASE_PRICE + abs(price))
    return vertex


def _proven_steps(vertex: Vertex, objectives: Vector, start: float) -> Iterator[None]:
    """Yields at the end of each segment, and ends when no move can gain any more."""
    cost, gain = (objectives @ vertex.x).tolist()
    for price, bound in _steps(vertex, objectives, start):
        before = cost, gain
        cost, gain = (objectives @ vertex.x).tolist()
        if (cost, gain) != before:
            value = max(before[0] - price * before[1], cost - price * gain)
            _require_proof(vertex, value, bound, _BASE_PRICE + abs(price))
            yield
    _require_proof(vertex, -gain, vertex.bound(-vertex.rates(objectives)[1]), 1)


def _steps(vertex: Vertex, objectives: Vector, price: float) -> Iterator[tuple[float, Bound]]:
    """Keep `cost - price gain` least as the price rises. Yields each step's price and bound."""
    size, changed, stalled, reached = len(vertex.x), True, 0, -np.inf
    for _ in range(_STEPS_PER_VARIABLE * (size + 10)):
        if changed:
            costs, gains = vertex.rates(objectives)
            smallest = _SMALLEST_GAIN * (1 + np.abs(gains[size:]).sum())
            # The price at which each move starts to pay.
            prices = np.full(len(gains), np.inf)
            np.divide(costs, gains, out=prices, where=vertex.ways * gains > smallest)
        move = int(prices.argmin())
        if prices[move] == np.inf:
            return
        price = max(price, float(prices[move]))
        if by_index := stalled > _STALLED:
            tied = np.flatnonzero(prices <= price + _TIED_PRICE * (1 + abs(price)))
            move = int(tied[np.append(np.arange(size), size + vertex.binding)[tied].argmin()])
        bound = vertex.bound(costs - price * gains)
        changed = vertex.step(move, by_index=by_index)
        prices[move] = np.inf
        gain = float(objectives[1] @ vertex.x)
        stalled, reached = (0, gain) if gain > reached else (stalled + 1, reached)
        yield price, bound
    raise Unproven("the pivots do not end")


def _require_proof(vertex: Vertex, value: float, bound: Bound, price: float) -> None:
    if not vertex.is_feasible():
        raise Unproven("a point breaks a limit")
    if not abs(value - bound.least) + bound.doubt <= _PROVEN_MW * price:
        raise Unproven("the duals leave a gap")
