"""Where a run's cases come from."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import count as counting
from pathlib import Path
from random import Random
from typing import NamedTuple

from isodso.generators import draw_cases, markets, variations
from isodso.properties.record import Origin
from isodso.reference import Case, SolverError, parse_case
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.files import read_json
from ..protocol.limits import TRAITS, Limits
from .fitting import fitted
from .ladder import rungs
from .perturbations import varied
from .question import Market, Question
from .scope import Scope
from .traits import relabelled, together

# Cases are drawn this many at a time, so that memory does not grow with the run.
_DRAWN_AT_ONCE = 250

# Between them, these are changed by every known mistake, and bind each limit both ways.
_TELLING_OF_FEEDERS = """illustrative at-breakpoint zero-price price-spread mw-and-mvar-limits
mvar-limit-too-low node-limits-tighter node-limit-looser-above voltage-binds-midway voltage-too-low
substation-above-limits reactance-only taps-in-series tap-on-reversed-line lateral-ab lateral-ac
equal-exchange feeder-line-too-weak limits-on-phase-a many-blocks core-04 core-13 core-14"""
_TELLING_OF_GRIDS = """loop-flow loop-flow-negative-lmp series-capacitor shifted-loop
quadratic-blocks grid-line-too-weak parallel-lines"""
_TELLING_OF_BOTH = "minimum-quantities zero-limits scarcity-prices negative-prices large-flows"


class Batch(NamedTuple):
    """Cases with their fingerprints. `depth` is how closely each feeder's curve is explored."""

    cases: Iterable[tuple[str, Origin, Case]]
    size: int
    depth: int


@cache
def load_vectors() -> Mapping[str, Case]:
    """The fixed cases, in order. A release may add to them, but never changes or removes one."""
    documents = read_json(Path(__file__).with_name("vectors.json"))
    return {document["name"]: parse_case(document) for document in documents}


def telling_vectors(op: str) -> list[str]:
    """The vectors whose answers tell known mistakes apart."""
    feeders = _TELLING_OF_FEEDERS if op != "clear" else ""
    grids = _TELLING_OF_GRIDS if op not in ("curve", "settle") else ""
    return f"{feeders} {grids} {_TELLING_OF_BOTH}".split()


def fixed(given: Sequence[Case], limits: Limits) -> Batch:
    """The vectors are fitted to the limits. A user's own case is at most put in order."""
    if given:
        return _batch((relabelled(case, limits) for case in given), "given", 8)
    return _batch((fitted(case, limits) for case in load_vectors().values()), "vector", 2)


def ladder(scope: Scope) -> Batch:
    cases = rungs(load_vectors(), scope.features, scope.limits)
    return _batch((fitted(case, scope.limits) for case in cases), "built-in", 1)


def _batch(cases: Iterable[Case], origin: Origin, depth: int) -> Batch:
    distinct = {fingerprint(case): case for case in cases}
    return Batch([(key, origin, case) for key, case in distinct.items()], len(distinct), depth)


def generated(given: Sequence[Case], count: int, scope: Scope, seed: int) -> Batch:
    """`count` distinct cases; fewer only if the given networks or the limits allow no more."""
    limits = scope.limits

    def draw() -> Iterator[tuple[str, Origin, Case]]:
        strategies = [variations(case) for case in given] or [
            markets(features=scope.features, infeasible="infeasible" not in limits.without)
        ]
        seen = {key for key, _, _ in fixed(given, limits).cases}
        size = min(_DRAWN_AT_ONCE, -(-count // len(strategies)))
        left, fruitless = count, 0
        for turn in counting():
            if not left or fruitless > len(strategies):
                return
            fruitless += 1
            for drawn in draw_cases(strategies[turn % len(strategies)], size, seed + (turn << 32)):
                case = fitted(drawn if given else varied(drawn, Random(fingerprint(drawn))), limits)
                if left and (key := fingerprint(case)) not in seen:
                    seen.add(key)
                    left, fruitless = left - 1, 0
                    yield key, "generated", case

    return Batch(draw(), count, 1)


def bounds_of(given: Sequence[Case]) -> dict[str, float]:
    """What keeps the cases drawn on a user's networks as plain as the user's own."""
    whole = [Question("ideal", Market(case)) for case in given]
    needs = together(question.needs for question in whole)
    bounds: dict[str, float] = {"max_blocks": max(needs["max_blocks"], 1)}
    bounds |= {trait: 0 for trait in TRAITS if not needs.get(trait)}
    with suppress(SolverError):
        if not all(question.is_feasible for question in whole):
            del bounds["infeasible"]
    if (cheapest := needs.get("min_price", -1)) >= 0:
        bounds["min_price"] = min(cheapest, 1)
    return bounds
