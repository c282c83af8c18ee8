"""Ordering a network from its substation outward, or saying why it is not radial."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from isodso.reference.formats.errors import InputError
from .reading import listed


def outward(roots: Iterable[str], links: Mapping[frozenset[str], str]) -> list[tuple[str, str]]:
    """(upstream, downstream) for each link that the roots reach, after the one that feeds it.

    `links` gives the name of what joins each pair of buses.
    """
    neighbours: dict[str, list[str]] = defaultdict(list)
    for one, other in map(sorted, links):
        neighbours[one].append(other)
        neighbours[other].append(one)
    feeding: dict[str, str | None] = dict.fromkeys(roots)
    reached, order = list(feeding), []
    for bus in reached:
        for far in neighbours[bus]:
            if far == feeding[bus]:
                continue
            if far in feeding:
                loop = [frozenset((bus, far)), *_path_between(feeding, bus, far)]
                raise InputError(
                    f"the feeder is meshed: {listed(links[pair] for pair in loop)} form a loop; "
                    "a feeder must be radial, so open one of them"
                )
            feeding[far] = bus
            reached.append(far)
            order.append((bus, far))
    return order


def _path_between(feeding: Mapping[str, str | None], *ends: str) -> list[frozenset[str]]:
    path: dict[frozenset[str], None] = {}
    for bus in ends:
        while (upstream := feeding[bus]) is not None:
            pair = frozenset((bus, upstream))
            if pair in path:
                del path[pair]
            else:
                path[pair] = None
            bus = upstream
    return list(path)
