"""Where a run's cases come from."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import count as counting
from pathlib import Path
from random import Random
from typing import NamedTuple

from isodso.generators import draw_cases, markets, variations
from isodso.properties.record import Origin
from isodso.reference import Case, parse_case
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.files import read_json
from isodso.reference.formats.validation import validate_case
from .perturbations import varied

# Cases are drawn this many at a time, so that memory does not grow with the run.
_DRAWN_AT_ONCE = 250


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


def fixed(given: Sequence[Case]) -> Batch:
    for case in given:
        validate_case(case)
    origin: Origin = "given" if given else "vector"
    cases = {fingerprint(case): case for case in given or load_vectors().values()}
    return Batch(
        [(key, origin, case) for key, case in cases.items()], len(cases), 8 if given else 2
    )


def generated(given: Sequence[Case], count: int, features: Collection[str], seed: int) -> Batch:
    """`count` distinct cases; fewer only if the given networks allow no more."""

    def draw() -> Iterator[tuple[str, Origin, Case]]:
        strategies = [variations(case) for case in given] or [markets(features=features)]
        seen = {key for key, _, _ in fixed(given).cases}
        size = min(_DRAWN_AT_ONCE, -(-count // len(strategies)))
        left, fruitless = count, 0
        for turn in counting():
            if not left or fruitless > len(strategies):
                return
            fruitless += 1
            for case in draw_cases(strategies[turn % len(strategies)], size, seed + (turn << 32)):
                if left and (key := fingerprint(case)) not in seen:
                    seen.add(key)
                    left, fruitless = left - 1, 0
                    yield key, "generated", case if given else varied(case, Random(key))

    return Batch(draw(), count, 1)
