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
from .keys import Key
from .pivoting import Steps, proven_pivots, require_optimal
from .program import Program, Vector
from .progress import report
from .starts import Start, start_at
from .vertex import DualBound

# A fresh start lies this many $/MWh beyond a tie. Closer prices than _SAME_PRICE are one price.
_PAST_A_TIE, _SAME_PRICE = 1e-3, 1e-9
# It is made after this many steps at one price, and more where many limits bind, as it costs more.
_PATIENCE, _PATIENCE_PER_LIMIT = 30, 0.25
_THREADS = ThreadpoolController()


class Swept(NamedTuple):
    """Proven points in rising order, none if the feeder is infeasible.

    If there is a reason why the sweep `stopped`, the curve may go on beyond them.
    """

    points: Curve
    stopped: str | None = None


def sweep(program: Program, export: Key, substation: str) -> Swept:
    """The curve of a feeder's program."""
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
        start = start_at(feeder, middle + _PAST_A_TIE, 1)
    except Unproven as reason:
        return Swept([], str(reason))
    if start is None:
        return Swept([])

    found, stopped = [start.point], None
    for one_way in (start.reversed(), start):
        sign = one_way.sign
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


def _paths(start: Start) -> Iterator[tuple[float, Vector]]:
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


def _across_segment(start: Start, last: Steps) -> tuple[Start, Vector]:
    """A start beyond the segment that `last` is on, and the vertices from there back to its end."""
    price = float(last.prices[-1])
    if (beyond := start_at(start.vertex.feeder, price + _PAST_A_TIE, start.sign)) is None:
        raise Unproven("the feeder is both feasible and infeasible")
    back, path = beyond.reversed(), [beyond.point]
    for steps in _proven_steps(back):
        short = sum(not _is_reached(-one, price) for one in steps.prices)
        path += list(steps.path[1 : short + 1] * [1, -1])
        if short < len(steps.prices):
            break
    bound = DualBound(last.bound.least[-1], last.bound.error[-1])
    require_optimal(back.vertex, path[-1] @ [1, -price], bound, price)
    return beyond, np.array(path)


def _is_reached(price: float, reached: float) -> bool:
    return price <= reached + _SAME_PRICE * (1 + abs(reached))


def _proven_steps(start: Start) -> Iterator[Steps]:
    return proven_pivots(start.vertex, start.objectives, start.price)
