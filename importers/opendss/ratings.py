"""OpenDSS's normal amperes and kVA as the MVA that each phase of a line can carry."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from .circuit import Element
from .links import Place


class Rating(NamedTuple):
    """It is not `stated` if it is only what OpenDSS assumes of any line or transformer."""

    mva: float = math.inf
    stated: bool = True


def phase_ratings(elements: Sequence[Element], bus: str, place: Place) -> dict[str, Rating]:
    """For the elements that feed `place` at `bus` together."""
    feeding: dict[int, list[tuple[float, Rating]]] = defaultdict(list)
    for element in elements:
        siemens = abs(element.matrix().diagonal()).tolist()
        nodes = {
            node: own
            for (at, node), own, closed in zip(element.points, siemens, element.closed, strict=True)
            if at == bus and node in place.conductors and closed and own
        }
        for node, own in nodes.items():
            kva = element.rating * (1 / len(nodes) if element.windings else place.base_kv)
            feeding[node].append((own, Rating(kva / 1e3 or math.inf, element.rating_stated)))

    by_node = {node: _in_parallel(feeding[node]) for node in place.conductors}
    if place.folded and len(by_node) == 3 and any(element.windings for element in elements):
        by_node = dict.fromkeys(by_node, _open_delta(elements))
    mva, stated = dict.fromkeys(place.phases, 0.0), dict.fromkeys(place.phases, True)
    for node, conductor in place.conductors.items():
        for phase, share in conductor.shares.items():
            # The real part, since the limit must stop the MW of a unit at unity power factor.
            mva[phase] += by_node[node].mva * abs(share.real)
            stated[phase] &= by_node[node].stated
    return {phase: Rating(mva[phase], stated[phase]) for phase in mva}


def _open_delta(elements: Sequence[Element]) -> Rating:
    """For each conductor. Each of the two units carries a line's current at the delta's voltage."""
    units = [Rating(e.rating / math.sqrt(3) / 1e3 or math.inf, e.rating_stated) for e in elements]
    return min([each for each in units if each.stated] or units)


def _in_parallel(parts: list[tuple[float, Rating]]) -> Rating:
    """Current divides by admittance, and the first element to be full sets the limit."""
    total = sum(siemens for siemens, _ in parts)
    limits = [Rating(each.mva * total / siemens, each.stated) for siemens, each in parts]
    return min([each for each in limits if each.stated] or limits, default=Rating())
