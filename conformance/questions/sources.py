"""Where a run's cases come from."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import count as counting
from pathlib import Path
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from isodso.generators import draw_cases, markets, variations
from isodso.generators.profiles import tidy
from isodso.properties.record import Origin
from isodso.properties.transforms import Line, reversal, transform
from isodso.reference import Block, Case, Generator, SolverError, parse_case
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.files import read_json
from ..protocol.limits import TRAITS, Limits
from .fitting import fitted, relabelled
from .question import Question, SolvedCase
from .scope import Scope
from .stress import stress_markets
from .traits import together

# Cases are drawn this many at a time, so that memory does not grow with the run.
_DRAWN_AT_ONCE = 250
# Moving every price by one amount keeps the dispatch, and can make the prices negative.
_PRICE_SHIFTS = (0, 0, 0, -20, -45, 0, 0, 130)

# Every known mistake changes the answer to one of these, and each kind of limit binds both ways.
_DIAGNOSTIC_FOR_FEEDERS = """illustrative at-breakpoint zero-price price-spread mw-and-mvar-limits
mvar-limit-too-low node-limits-tighter node-limit-looser-above voltage-binds-midway voltage-too-low
substation-above-limits reactance-only taps-in-series tap-on-reversed-line lateral-ab lateral-ac
equal-exchange feeder-line-too-weak limits-on-phase-a many-blocks core-04 core-13 core-14"""
_DIAGNOSTIC_FOR_GRIDS = """loop-flow loop-flow-negative-lmp series-capacitor shifted-loop
quadratic-blocks grid-line-too-weak parallel-lines"""
_DIAGNOSTIC_FOR_BOTH = "minimum-quantities zero-limits scarcity-prices negative-prices large-flows"


class Batch(NamedTuple):
    """Cases with their fingerprints. `depth` is that of `Scope.questions`."""

    cases: Iterable[tuple[str, Origin, Case]]
    size: int
    depth: int


@cache
def load_vectors() -> Mapping[str, Case]:
    """The fixed cases, in order. A release may add to them, but never changes or removes one."""
    documents = read_json(Path(__file__).with_name("vectors.json"))
    return {document["name"]: parse_case(document) for document in documents}


def diagnostic_vectors(op: str) -> list[str]:
    """The names of the vectors whose answers to `op` distinguish the known mistakes."""
    feeders = _DIAGNOSTIC_FOR_FEEDERS if op != "clear" else ""
    grids = _DIAGNOSTIC_FOR_GRIDS if op not in ("curve", "settle") else ""
    return f"{feeders} {grids} {_DIAGNOSTIC_FOR_BOTH}".split()


def fixed(given: Sequence[Case], limits: Limits) -> Batch:
    """The vectors are fitted to the limits. A user's own case is at most put in order."""
    if given:
        return _batch((relabelled(case, limits) for case in given), "given", 8)
    return _batch((fitted(case, limits) for case in load_vectors().values()), "vector", 2)


def stress(scope: Scope) -> Batch:
    cases = stress_markets(load_vectors(), scope.features, scope.limits)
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


def varied(case: Case, random: Random) -> Case:
    """Changes, each to some of the drawn cases, that test congestion, order and sign."""
    if case.transmission.lines and random.random() < 0.4:
        case = with_traders(case, random)
    return scrambled(case, random) if random.random() < 0.5 else case


def with_traders(case: Case, random: Random) -> Case:
    """A unit at every bus buys or sells at its own price, which congests the grid.

    Each can stay at 0, so a feasible market remains feasible.
    """
    grid = case.transmission
    units = list(grid.generators)
    for bus in grid.buses:
        blocks = [Block(mw=4.0, price=float(5 + int(40 * random.random())))]
        units.append(Generator(id=f"trader {bus.id}", bus=bus.id, min_mw=-2.0, blocks=blocks))
    return replace(case, transmission=replace(grid, generators=units))


def scrambled(case: Case, random: Random) -> Case:
    """Lists in another order, lines pointing either way, and sometimes every price moved."""
    shift = _PRICE_SHIFTS[int(random.random() * len(_PRICE_SHIFTS))]
    return transform(
        transform(case, Block, lambda block: {"price": tidy(block.price + shift)}),
        Line,
        lambda line: {} if random.random() < 0.5 else reversal(line),
        lambda items: sorted(items, key=lambda _: random.random()),
    )


def bounds_of(given: Sequence[Case]) -> dict[str, float]:
    """Bounds that keep generated cases to the traits and prices that the `given` ones have."""
    whole = [Question("ideal", SolvedCase(case)) for case in given]
    needs = together(question.needs for question in whole)
    bounds: dict[str, float] = {"max_blocks": max(needs["max_blocks"], 1)}
    bounds |= {trait: 0 for trait in TRAITS if not needs.get(trait)}
    with suppress(SolverError):
        if not all(question.is_feasible for question in whole):
            del bounds["infeasible"]
    if (cheapest := needs.get("min_price", -1)) >= 0:
        bounds["min_price"] = min(cheapest, 1)
    return bounds
