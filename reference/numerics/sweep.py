"""A feeder's curve by parametric simplex: as the price moves, one pivot a breakpoint, in order.

Where many blocks share a price, one segment holds thousands of vertices. The sweep then starts
afresh just beyond that price, which crosses the segment in one move.

The pivots only propose. A segment is kept once both its ends meet every limit, and a dual solution
bounds the cost from below by the line through them.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..formats.case import Curve
from .basis import Unproven
from .elimination import Eliminated
from .program import Indices, Program, Vector
from .progress import report
from .vertex import DualBound, Vertex

# A segment is proven to within the worth of this many MW, at its own price plus 10 $/MWh.
_PROVEN_MW, _BASE_PRICE = 1e-7, 10
# A move that gains less than this, relative to the duals, gains only rounding error.
_SMALLEST_GAIN = 1e-13
# Whether a feeder is infeasible by less than this many times its noise is left to the solver.
_CLEARLY = 1e6
# After this many steps that gain nothing, Bland's rule, which cannot cycle, breaks the ties.
_STALLED, _TIED_PRICE = 30, 1e-11
_STEPS_PER_VARIABLE = 100
# Flips tried at once: at first, and at most, counted in the values at all their points.
_FIRST_RUN, _MOST_FLIPPED = 16, 30_000
# A fresh start lies this many $/MWh beyond a tie. Closer prices than _SAME_PRICE are one price.
_PAST_A_TIE, _SAME_PRICE = 1e-3, 1e-9
# It is made after this many steps at one price, plus a share of the pivots that it will take.
_PATIENCE, _PATIENCE_PER_LIMIT = 30, 0.25
_THREADS = ThreadpoolController()


class Swept(NamedTuple):
    """Proven points in rising order, none if the feeder is infeasible.

    If there is a reason why the sweep `stopped`, the curve may go on beyond them.
    """

    points: Curve
    stopped: str | None = None


class _Steps(NamedTuple):
    """Successive steps from one basis: their prices, and the (cost, gain) before and after each."""

    prices: Vector
    path: Vector
    bound: DualBound


class _Start(NamedTuple):
    """A vertex at which `cost - price gain` is least. `objectives` has the costs and the gains.

    The gain is the export, or for a sweep towards lower prices its negative.
    """

    vertex: Vertex
    objectives: Vector
    price: float

    def reversed(self) -> "_Start":
        return _Start(self.vertex.copy(), self.objectives * [[1], [-1]], -self.price)

    @property
    def point(self) -> Vector:
        return np.asarray(self.objectives @ self.vertex.x)


def sweep(program: Program, export: int, substation: str) -> Swept:
    """The curve of a feeder's program, whose column `export` is the export."""
    # On matrices this small, BLAS's threads mostly wait for each other, and change last digits.
    with _THREADS.limit(limits=1, user_api="blas"):
        return _both_ways(Eliminated(program, export, substation))


def _both_ways(feeder: Eliminated) -> Swept:
    """Find the optimum at a middling price, and from there lower the price and raise it."""
    if not np.isfinite(feeder.noise).all():
        return Swept([], "a voltage overflows")
    offered = np.sort(feeder.cost * np.sign(feeder.export))
    middle = float(np.median(offered)) if len(offered) else 0.0
    try:
        start = _optimum(feeder, feeder.export, middle + _PAST_A_TIE)
    except Unproven as reason:
        return Swept([], str(reason))
    if start is None:
        return Swept([])

    found, stopped = [start.point], None
    for sign, one_way in ((-1, start.reversed()), (1, start)):
        try:
            for price, path in _paths(one_way):
                found.append(path * [1, sign])
                below = int(np.searchsorted(offered, sign * price))
                passed = below if sign > 0 else max(len(offered) // 2 - below, 0)
                report("bid curve, blocks passed", passed, len(offered))
        except Unproven as reason:
            stopped = str(reason)
    costs, exports = (np.vstack(found) + np.array([feeder.base_cost, feeder.base_export]) + 0.0).T
    return Swept(sorted(set(zip(exports.tolist(), costs.tolist(), strict=True))), stopped)


def _optimum(feeder: Eliminated, gains: Vector, price: float) -> _Start | None:
    """Take every block that pays, then charge ever more for the limits that this breaks.

    The artificial variable may stay in the basis at 0, so it keeps its last charge as its cost.
    Returns None if the feeder is infeasible.
    """
    objectives, weights = np.zeros((2, len(gains) + 1)), np.array([[1, -price]])
    objectives[:, :-1] = feeder.cost, gains
    net = (weights @ objectives)[0]
    vertex = Vertex(feeder, np.where(net[:-1] < 0, feeder.width, 0))
    if vertex.x[-1]:
        repair = np.zeros_like(objectives)
        repair[0], repair[1, -1] = net, -1
        for steps in _steps(vertex, repair, 0):
            objectives[0, -1] = steps.prices[-1]
            if vertex.directions[len(net) - 1] > 0:
                break
        else:
            least, error = vertex.bound(-vertex.reduced_costs(repair)[1:])
            if least > _CLEARLY * error:
                return None
        vertex.drop_artificial()
    bound = vertex.bound(weights @ vertex.reduced_costs(objectives))
    _require_proof(vertex, net @ vertex.x, bound, _BASE_PRICE + abs(price))
    return _Start(vertex, objectives, price)


def _paths(start: _Start) -> Iterator[tuple[float, Vector]]:
    """Each price with the (cost, gain) of its vertices, until it is proven that none gains more."""
    proven, price, tied, patience = _proven_steps(start), start.price, 0, _PATIENCE
    while steps := next(proven, None):
        tied = tied + 1 if _is_reached(steps.prices[-1], price) else 0
        price = float(steps.prices[-1])
        yield price, steps.path[1:]
        if tied > patience + _PATIENCE_PER_LIMIT * len(start.vertex.basic):
            # If the fresh start proves nothing, the pivots go on, and for longer before the next.
            patience *= 2
            with suppress(Unproven):
                start, path = _across_segment(start, steps)
                proven, price, tied, patience = _proven_steps(start), start.price, 0, _PATIENCE
                yield price, path


def _across_segment(start: _Start, last: _Steps) -> tuple[_Start, Vector]:
    """A start beyond the segment that `last` is on, and the vertices from there back to its end."""
    price, gains = float(last.prices[-1]), start.objectives[1, :-1]
    if (beyond := _optimum(start.vertex.feeder, gains, price + _PAST_A_TIE)) is None:
        raise Unproven("the feeder is both feasible and infeasible")
    back, path = beyond.reversed(), [beyond.point]
    for steps in _proven_steps(back):
        short = sum(not _is_reached(-one, price) for one in steps.prices)
        path += list(steps.path[1 : short + 1] * [1, -1])
        if short < len(steps.prices):
            break
    bound = DualBound(last.bound.least[-1], last.bound.error[-1])
    _require_proof(back.vertex, path[-1] @ [1, -price], bound, _BASE_PRICE + abs(price))
    return beyond, np.array(path)


def _is_reached(price: float, reached: float) -> bool:
    return price <= reached + _SAME_PRICE * (1 + abs(reached))


def _proven_steps(start: _Start) -> Iterator[_Steps]:
    vertex, objectives, _ = start
    for steps in _steps(*start):
        prices, path, bound = steps
        before, after = (ends[:, 0] - prices * ends[:, 1] for ends in (path[:-1], path[1:]))
        _require_proof(vertex, np.maximum(before, after), bound, _BASE_PRICE + np.abs(prices))
        yield steps
    bound = vertex.bound(-vertex.reduced_costs(objectives)[1:])
    _require_proof(vertex, -objectives[1] @ vertex.x, bound, 1)


def _steps(vertex: Vertex, objectives: Vector, price: float) -> Iterator[_Steps]:
    """Keep `cost - price gain` least as the price rises, until no move gains."""
    size, changed, flips, stalled = len(vertex.x), True, 1, 0
    here = objectives @ vertex.x
    reached, most_flips = here[1], max(_MOST_FLIPPED // (size + len(vertex.state)), 1)
    for _ in range(_STEPS_PER_VARIABLE * (size + 10)):
        if changed:
            costs, gains = vertex.reduced_costs(objectives)
            smallest = _SMALLEST_GAIN * (1 + np.abs(gains[size:]).sum())
            # The price at which each move starts to pay.
            break_even = np.full(len(gains), np.inf)
            np.divide(costs, gains, out=break_even, where=vertex.directions * gains > smallest)
        moves = _next_moves(vertex, break_even, price, flips, by_index=stalled > _STALLED)
        if not len(moves):
            return
        prices = np.maximum(price, break_even[moves])
        bound = vertex.bound(costs - prices[:, None] * gains)
        if len(moves) > 1:
            xs, changed = vertex.flip(moves), False
        else:
            changed = vertex.step(int(moves[0]), by_index=stalled > _STALLED)
            xs = vertex.x[None]
        # Flips come in runs, so more are tried at once for as long as they all succeed.
        done = len(xs)
        all_flipped = done == len(moves) and not changed
        flips = min(max(2 * flips, _FIRST_RUN), most_flips) if all_flipped else 1
        if done:
            path = np.concatenate((here[None], xs @ objectives.T))
            here, price, break_even[moves[:done]] = path[-1], float(prices[done - 1]), np.inf
            stalled, reached = (0, here[1]) if here[1] > reached else (stalled + 1, reached)
            yield _Steps(prices[:done], path, DualBound(bound.least[:done], bound.error[:done]))
    raise Unproven("the pivots do not end")


def _next_moves(
    vertex: Vertex, break_even: Vector, price: float, most: int, *, by_index: bool
) -> Indices:
    """The move that pays first, and if it is a block's, up to `most` blocks in their order."""
    size, first = len(vertex.x), np.full(1, break_even.argmin(), np.intp)
    if break_even[first[0]] == np.inf:
        return first[:0]
    if by_index:
        price = max(price, break_even[first[0]])
        tied = np.flatnonzero(break_even <= price + _TIED_PRICE * (1 + abs(price)))
        indices = np.append(np.arange(size), size + vertex.binding)
        return tied[np.argsort(indices[tied])[:1]]
    if most == 1 or first[0] >= size - 1:
        return first
    blocks = np.flatnonzero(break_even[: size - 1] < break_even[size - 1 :].min())
    return blocks[np.argsort(break_even[blocks], kind="stable")[:most]] if len(blocks) else first


def _require_proof(
    vertex: Vertex, values: Vector | float, bound: DualBound, prices: Vector | float
) -> None:
    if not vertex.is_feasible():
        raise Unproven("a point breaks a limit")
    if not (np.abs(values - bound.least) + bound.error <= _PROVEN_MW * prices).all():
        raise Unproven("the duals leave a gap")
