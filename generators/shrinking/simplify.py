"""Making any failing case smaller, by edits that know what a market is.

Hypothesis shrinks only what it drew, and cannot merge two nodes. This finishes its work.
"""

import json
from collections.abc import Callable, Iterator

import msgspec

from isodso.reference import Case, InputError, parse_case, to_document
from isodso.reference.formats.canonical import fingerprint
from . import edits


def complexity(case: Case) -> tuple[int, int]:
    """Fewer parts first, then shorter text."""
    grid = case.transmission
    parts = len(grid.buses) + len(grid.lines) + len(grid.generators)
    for feeder in case.feeders:
        parts += 1 + 2 * len(feeder.nodes) + len(feeder.aggregators) + (feeder.model != "balanced")
    return parts, len(msgspec.json.encode(case).replace(b".0,", b",").replace(b".0}", b"}"))


def simplify(case: Case, fails: Callable[[Case], bool], budget: int = 500) -> Case:
    """The simplest case found on which `fails` is still true, calling it at most `budget` times."""
    tried = {fingerprint(case)}
    improved = True
    while improved:
        improved = False
        for family in edits.FAMILIES:
            # After a success the same family goes on from the same place in the new case.
            skip = 0
            while True:
                for index, candidate in _candidates(case, family, skip):
                    if (key := fingerprint(candidate)) in tried:
                        continue
                    if len(tried) > budget:
                        return case
                    tried.add(key)
                    if fails(candidate):
                        case, skip, improved = candidate, index, True
                        break
                else:
                    break
    return case


def _candidates(case: Case, family: edits.Family, skip: int) -> Iterator[tuple[int, Case]]:
    document, size = to_document(case), complexity(case)
    text = json.dumps(document)
    for index, (path, edit) in enumerate(family(document)):
        if index < skip:
            continue
        part = copy = json.loads(text)
        for step in path:
            part = part[step]
        edit(part)
        try:
            candidate = parse_case(copy)
        except InputError:
            continue
        if complexity(candidate) < size:
            yield index, candidate
