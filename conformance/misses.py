"""The size of a wrong answer's error, in MW, $/MWh or $/h."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isodso.properties.judging.findings import describe
from isodso.reference import Curve, Outcome
from isodso.reference.formats.text import number
from isodso.reference.numerics.keys import Key
from .results import Result

SMALL_MISS = "the miss is small, so an approximation, rounding, or a loose solver tolerance"
_UNITS = {"cost": "$/h", "payments": "$/h", "prices": "$/MWh", "dispatch": "MW"}


class Miss(NamedTuple):
    size: float
    words: str


def largest_miss(check: str, result: Result) -> Miss | None:
    """None for a failure that has no size, such as an error or a missing id."""
    aspect = check.partition(".")[2]
    if aspect in ("points", "curve"):
        return max((miss for one in curves_of(result) for miss in _of_curve(*one)), default=None)
    misses = [
        Miss(size, f"{describe(one.subject)} is off by {number(size)} {_UNITS[aspect]}")
        for one in result.judgements[check].findings
        if aspect in _UNITS and one.received is not None and one.nearest is not None
        if 0 < (size := abs(one.received - one.nearest)) < np.inf
    ]
    return max(misses, default=None)


def curves_of(result: Result) -> Iterator[tuple[str, Curve, Curve]]:
    """Each feeder's id and true curve, with the one given for it."""
    reply = result.reply
    if isinstance(reply, list) and (dso := result.question.dso).curve:
        yield dso.feeder.id, dso.curve, reply
    elif isinstance(reply, Outcome):
        for dso in result.question.market.dsos:
            part = reply.feeders.get(dso.feeder.id)
            if part and part.curve is not None and dso.curve:
                yield dso.feeder.id, dso.curve, part.curve


def _of_curve(feeder: str, true: Curve, given: Curve) -> Iterator[Miss]:
    """Both curves are straight between their points, so the largest gap is at one of those."""
    if not given or not (np.abs(given) < 1e15).all():
        return
    ours, theirs = np.array(true).T, np.array(sorted(given)).T
    low, high = max(ours[0, 0], theirs[0, 0]), min(ours[0, -1], theirs[0, -1])
    size, facts = 0.0, []
    if low <= high:
        exports = np.clip(np.union1d(ours[0], theirs[0]), low, high)
        gaps = np.interp(exports, theirs[0], theirs[1]) - np.interp(exports, ours[0], ours[1])
        at = np.abs(gaps).argmax()
        if (size := float(abs(gaps[at]))) >= 1e-6:
            side = "above" if gaps[at] > 0 else "below"
            facts.append(f"is {number(size)} $/h {side} the true one at {number(exports[at])} MW")
    spans = [
        f"{number(points[0, 0], 5)} to {number(points[0, -1], 5)}" for points in (theirs, ours)
    ]
    if spans[0] != spans[1]:
        facts.append(f"runs from {spans[0]} MW, not from {spans[1]}")
    if facts:
        yield Miss(size, f"{describe(Key('curve', feeder))} {', and '.join(facts)}")
