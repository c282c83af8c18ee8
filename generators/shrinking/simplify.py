"""Making any failing case smaller, by edits that know what a market is.

Hypothesis shrinks only what it drew: it cannot merge two nodes, nor shrink what a seed gave.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

import msgspec

from isodso.reference import Case, InputError, to_document
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.documents import convert
from isodso.reference.formats.validation import validate_case
from . import edits

# On a large case one family's small edits would use up the budget. So it gives way to the next
# after this many misses in a row, and after twice as many once a round fails to halve the case.
_PATIENCE = 4
_FEW_PARTS = 30


def complexity(case: Case) -> tuple[int, int]:
    """Fewer parts first, then shorter text."""
    grid = case.transmission
    parts = len(grid.buses) + len(grid.lines) + len(grid.generators)
    for feeder in case.feeders:
        parts += 1 + 2 * len(feeder.nodes) + len(feeder.aggregators) + (feeder.model != "balanced")
    return parts, len(msgspec.json.encode(case).replace(b".0,", b",").replace(b".0}", b"}"))


def simplify(case: Case, fails: Callable[[Case], bool], budget: int = 500) -> Case:
    """The simplest case found on which `fails` is still true, calling it at most `budget` times."""
    tried, patience = {fingerprint(case)}, _PATIENCE
    while True:
        before, gave_up = complexity(case), False
        for family in (*edits.FAMILIES, *edits.FINAL_FAMILIES):
            if gave_up and family in edits.FINAL_FAMILIES:
                break
            # After a success the same family goes on from the same place in the new case.
            skip: int | None = 0
            while skip is not None:
                candidates, skip = _candidates(case, family, skip), None
                for misses, (index, candidate) in enumerate(candidates):
                    if misses == patience and before[0] > _FEW_PARTS and family in edits.FAMILIES:
                        gave_up = True
                        break
                    if (key := fingerprint(candidate)) in tried:
                        continue
                    if len(tried) > budget:
                        return case
                    tried.add(key)
                    if fails(candidate):
                        case, skip = candidate, index
                        break
        if complexity(case) == before and not gave_up:
            return case
        if 2 * complexity(case)[0] > before[0]:
            patience *= 2


def _candidates(case: Case, family: edits.Family, skip: int) -> Iterator[tuple[int, Case]]:
    document, size = to_document(case), complexity(case)
    text = msgspec.json.encode(document)
    for index, (path, edit) in islice(enumerate(family(document)), skip, None):
        part = copy = msgspec.json.decode(text)
        for step in path:
            part = part[step]
        edit(part)
        with suppress(InputError):
            if complexity(candidate := convert(copy, Case)) < size:
                validate_case(candidate)
                yield index, candidate
