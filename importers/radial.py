"""Ordering a network from its substation outward, or saying why it is not radial."""

from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.text import some
from isodso.reference.formats.topology import adjacency, path_to_root, spanning_tree
from .reading import listed

_MOST_SWITCHES = 20


def outward(roots: Iterable[str], links: Mapping[frozenset[str], str]) -> list[tuple[str, str]]:
    """(upstream, downstream) for each link that the roots reach, after the one that feeds it.

    `links` gives the name of what joins each pair of buses.
    """
    leaving = adjacency((pair, min(pair), max(pair)) for pair in links)
    feeding, chords = spanning_tree(leaving, dict.fromkeys(roots))
    if chords:
        _, bus, far = chords[0]
        raise meshed([far, *path_to_root(feeding, bus)], path_to_root(feeding, far), links)
    return [(upstream, downstream) for _, upstream, downstream in feeding.values()]


def meshed(
    one_way: list[str],
    other_way: list[str],
    links: Mapping[frozenset[str], str],
    switches: Collection[str] = (),
) -> InputError:
    """The error for two paths of buses that lead from one bus to the source."""
    one, other = ({frozenset(pair) for pair in pairwise(way)} for way in (one_way, other_way))
    loop = (one ^ other) or one
    # Files tend to list their ties last.
    names = [name for pair, name in reversed(list(links.items())) if pair in loop]
    what = listed(name for name in names if name not in switches)
    if closed := [name[:80] for name in names if name in switches]:
        noun = "switch" if len(closed) == 1 else "switches"
        what = f"the closed {noun} {some(closed, _MOST_SWITCHES)}" + (what and f", with {what},")
    return InputError(
        f"the feeder is meshed: {what} form a loop; a feeder must be radial, so open one of them"
    )
