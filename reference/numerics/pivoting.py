"""Parametric simplex steps from a vertex, and the test that proves a step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .basis import Unproven
from .program import Indices, Vector
from .vertex import DualBound, Vertex

# A segment is proven to within the worth of this many MW, at its own price plus 10 $/MWh.
_PROVEN_MW, _BASE_PRICE = 1e-7, 10
# A move that gains less than this, relative to the duals, gains only rounding error.
_SMALLEST_GAIN = 1e-13
# After this many steps that gain nothing, Bland's rule, which cannot cycle, breaks the ties.
_STALLED, _TIED_PRICE = 30, 1e-11
_STEPS_PER_VARIABLE = 100
# Flips tried at once: at first, and at most, counted in the values at all their points.
_FIRST_RUN, _MOST_FLIPPED = 16, 30_000


class Steps(NamedTuple):
    """Successive steps from one basis: their prices, and the (cost, gain) before and after each."""

    prices: Vector
    path: Vector
    bound: DualBound


def pivots(vertex: Vertex, objectives: Vector, price: float) -> Iterator[Steps]:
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
            yield Steps(prices[:done], path, DualBound(bound.least[:done], bound.error[:done]))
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


def proven_pivots(vertex: Vertex, objectives: Vector, price: float) -> Iterator[Steps]:
    """`pivots`, with a proof of each segment, and at the end that no move gains."""
    for steps in pivots(vertex, objectives, price):
        prices, path, bound = steps
        before, after = (ends[:, 0] - prices * ends[:, 1] for ends in (path[:-1], path[1:]))
        require_optimal(vertex, np.maximum(before, after), bound, prices)
        yield steps
    bound = vertex.bound(-vertex.reduced_costs(objectives)[1:])
    _require_proof(vertex, -objectives[1] @ vertex.x, bound, _PROVEN_MW)


def require_optimal(
    vertex: Vertex, values: Vector | float, bound: DualBound, prices: Vector | float
) -> None:
    """The vertex is feasible, and each value of `cost - price gain` meets its dual bound."""
    _require_proof(vertex, values, bound, _PROVEN_MW * (_BASE_PRICE + np.abs(prices)))


def _require_proof(
    vertex: Vertex, values: Vector | float, bound: DualBound, allowed: Vector | float
) -> None:
    if not vertex.is_feasible():
        raise Unproven("a point breaks a limit")
    if not (np.abs(values - bound.least) + bound.error <= allowed).all():
        raise Unproven("the duals leave a gap")
