"""Where a run's cases come from."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain, zip_longest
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
from isodso.reference.formats.case import size_of
from isodso.reference.formats.files import read_json
from ..protocol.limits import NO_LIMITS, Limits
from .base_market import base_market
from .extremes import extremes
from .fitting import fitted, relabelled
from .near_twins import NearTwins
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
_BASE_MARKETS = ("every field decides", "every limit binds the other way")
_DIAGNOSTIC_EXTREMES = (
    "large reactances",
    "small reactances",
    "reactances times 1e-06",
    "reactances times 10000",
)
# Cases drawn on a user's networks have these traits only if one of the user's own cases does.
_AS_GIVEN = ("text_ids", "demand", "zero_impedance", "disorder", "infeasible")


class Entry(NamedTuple):
    """A case, with what to ask about it: all that `depth` gives, or the near `twins` in a field."""

    origin: Origin
    case: Case
    depth: int = 0
    twins: tuple[NearTwins, str] | None = None

    def questions(self, scope: Scope, market: SolvedCase) -> Iterator[Question]:
        if self.twins:
            return self.twins[0].questions(self.twins[1], scope)
        return scope.questions(market, self.depth)


@cache
def load_vectors() -> Mapping[str, Case]:
    """The fixed cases, in order. A release may add to them, but never changes or removes one."""
    documents = read_json(Path(__file__).with_name("vectors.json"))
    return {document["name"]: parse_case(document) for document in documents}


def diagnostic_vectors(op: str) -> list[str]:
    """The names of the cases whose answers to `op` distinguish the known mistakes."""
    feeders = _DIAGNOSTIC_FOR_FEEDERS.split() if op != "clear" else []
    grids = [*_DIAGNOSTIC_FOR_GRIDS.split(), *_DIAGNOSTIC_EXTREMES]
    grids *= op not in ("curve", "settle")
    return [*_DIAGNOSTIC_FOR_BOTH.split(), *feeders, *grids, *_BASE_MARKETS]


@cache
def named_cases() -> Mapping[str, Case]:
    return {str(case.name): case for case in extremes((), NO_LIMITS)} | dict(load_vectors())


def given_cases(given: Sequence[Case], limits: Limits) -> list[Entry]:
    """A user's own case is at most put in order. The paper's example is fitted to the limits."""
    first = fingerprint(load_vectors()["illustrative"])
    cases = ((fitted if fingerprint(one) == first else relabelled)(one, limits) for one in given)
    return _entries(cases, "given", 8)


def vectors(limits: Limits) -> list[Entry]:
    return _entries((fitted(case, limits) for case in load_vectors().values()), "vector", 1)


def stress(scope: Scope) -> list[Entry]:
    cases = stress_markets(load_vectors(), scope.features, scope.limits)
    return _entries((fitted(case, scope.limits) for case in cases), "built-in", 1)


def at_extremes(scope: Scope) -> list[Entry]:
    cases = extremes(scope.features, scope.limits)
    return _entries((fitted(case, scope.limits) for case in cases), "built-in", 0)


def near_twins(scope: Scope) -> list[Entry]:
    """One entry a field. Three-phase feeders often have their own code, so have their own twins."""
    entries = []
    for wanted in ({"phase_shift"}, {"three_phase", "tap"}):
        features = wanted.intersection(scope.features)
        if "phase_shift" in wanted or "three_phase" in features:
            case = replace(fitted(base_market(features), scope.limits), name="near twins")
            twins = NearTwins(case)
            fields = [f for f in twins.fields if "phase_shift" in wanted or "feeders." in f]
            entries += [Entry("built-in", case, twins=(twins, field)) for field in fields]
    return entries


def built_in(scope: Scope) -> list[Entry]:
    """Every case that does not depend on the seed, with those that catch the most faults first."""
    fixed, large = vectors(scope.limits), stress(scope)
    extreme, twins = at_extremes(scope), near_twins(scope)
    rank = {name: place for place, name in enumerate(diagnostic_vectors("ideal"))}
    fixed.sort(key=lambda entry: rank.get(entry.case.name or "", len(rank)))
    large.insert(0, large.pop(max(range(len(large)), key=lambda n: size_of(large[n].case))))
    opening = [*extreme[:6], *fixed[:2], large[0], *twins[:2]]
    in_turn = zip_longest(fixed[2:], extreme[6:], twins[2:], large[1:])
    return [*opening, *filter(None, chain(*in_turn))]


def _entries(cases: Iterable[Case], origin: Origin, depth: int) -> list[Entry]:
    distinct: dict[str, Case] = {}
    for case in cases:
        distinct.setdefault(fingerprint(case), case)
    return [Entry(origin, case, depth) for case in distinct.values()]


def generated(given: Sequence[Case], count: int, scope: Scope, seed: int) -> Iterator[Entry]:
    """`count` distinct cases; fewer only if the given networks or the limits allow no more."""
    limits = scope.limits
    strategies = [variations(case) for case in given] or [
        markets(features=scope.features, infeasible="infeasible" not in limits.without)
    ]
    fixed = given_cases(given, limits) if given else vectors(limits)
    seen = {fingerprint(entry.case) for entry in fixed}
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
                yield Entry("generated", case, 1)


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
    bounds |= {trait: 0 for trait in _AS_GIVEN if not needs.get(trait)}
    with suppress(SolverError):
        if not all(question.is_feasible for question in whole):
            del bounds["infeasible"]
    if (cheapest := needs.get("min_price", -1)) >= 0:
        bounds["min_price"] = min(cheapest, 1)
    return bounds
