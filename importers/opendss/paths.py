"""Phases that part and rejoin: each phase is a tree, though the buses are not.

A case's nodes must be a tree. So two paths that meet again are laid end to end, and each one's
phases pass along the other without impedance. No flow or voltage of the linear model changes.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from isodso.reference.formats.errors import InputError
from ..radial import meshed, outward
from ..reading import listed
from .circuit import Circuit, Element, Phasors, Point
from .links import Place, live_nodes
from .ratings import Rating

Joining: TypeAlias = Mapping[frozenset[str], Sequence[Element]]


class Segment(NamedTuple):
    """A line of the model. `taps` and `ratings` are by phase, and `impedance` is as a link's."""

    name: str
    upstream: str
    downstream: str
    taps: dict[str, float]
    impedance: Phasors
    ratings: dict[str, Rating]


def feeding_order(circuit: Circuit, root: str, joining: Joining) -> list[tuple[str, str]]:
    """(upstream, downstream) for each pair of buses, after all that feeds its upstream bus."""
    names = {
        pair: max(elements, key=lambda each: each.switch).name for pair, elements in joining.items()
    }
    try:
        return outward([root], names)
    except InputError:
        pairs = _traced_by_conductor(circuit, root, joining, names)
    waiting, fed = Counter(downstream for _, downstream in pairs), defaultdict(list)
    for upstream, downstream in pairs:
        fed[upstream].append(downstream)
    ready, order = [] if waiting[root] else [root], []
    for bus in ready:
        for far in fed[bus]:
            order.append((bus, far))
            waiting[far] -= 1
            if not waiting[far]:
                ready.append(far)
    if len(order) < len(pairs):
        circle = listed(bus for _, bus in pairs if waiting[bus])
        raise InputError(
            f"no phase has a loop, but phases run in opposite directions among the buses {circle}; "
            "give each direction buses of its own"
        )
    return order


def _traced_by_conductor(
    circuit: Circuit, root: str, joining: Joining, names: Mapping[frozenset[str], str]
) -> list[tuple[str, str]]:
    live = {
        (bus, node)
        for bus, solved in circuit.buses.items()
        for node in live_nodes(solved.voltages_kv())
    }
    beyond: dict[Point, list[Point]] = defaultdict(list)
    for pair, elements in joining.items():
        for one, other in (ends for element in elements for ends in _conductors(element)):
            if {one[0], other[0]} == pair and {one, other} <= live:
                beyond[one].append(other)
                beyond[other].append(one)
    feeding: dict[Point, Point | None] = {point: None for point in sorted(live) if point[0] == root}
    reached = list(feeding)

    def path_up(point: Point) -> list[str]:
        path = [point]
        while upstream := feeding[path[-1]]:
            path.append(upstream)
        return [bus for bus, _ in path]

    def fed_from(point: Point, bus: str) -> bool:
        upstream = feeding[point]
        return upstream is not None and upstream[0] == bus

    for point in reached:
        for far in beyond[point]:
            if fed_from(point, far[0]):
                continue
            if far not in feeding:
                feeding[far] = point
                reached.append(far)
            elif not fed_from(far, point[0]):
                switches = {
                    each.name for group in joining.values() for each in group if each.switch
                }
                raise meshed([far[0], *path_up(point)], path_up(far), names, switches)
    return list(dict.fromkeys((up[0], bus) for (bus, _), up in feeding.items() if up))


def _conductors(element: Element) -> Iterator[tuple[Point, Point]]:
    """The points between which power passes: a wire's two ends, or those of coupled windings."""
    points, size = element.points, len(element.points) // element.terminals
    admittance = np.abs(element.matrix())
    for near in range(size):
        for far in range(size, len(points)):
            coupled = admittance[near, far] > 0 if element.windings else far == near + size
            if coupled and element.closed[near] and element.closed[far]:
                yield points[near], points[far]


def joined(bus: str, one: Place, other: Place) -> Place:
    """A bus that gets some of its phases by one path and some by another."""
    if set(one.phases) & set(other.phases) or not math.isclose(
        one.base_kv, other.base_kv, rel_tol=1e-3
    ):
        raise InputError(
            f"bus {bus!r} is fed by two paths that carry one phase, or unlike voltages, to "
            "different nodes; give each path a bus of its own"
        )
    return Place(
        one.base_kv,
        one.conductors | other.conductors,
        np.concatenate([one.solved_kv, other.solved_kv]),
        one.neutral_kv,
        one.folded or other.folded,
        one.floating and other.floating,
    )


def as_tree(segments: Sequence[Segment]) -> list[Segment]:
    """One segment into each node. A bus on a parted path hangs from a new node, `bus.through`."""
    feeding: dict[str, Segment] = {}
    for segment in segments:
        if segment.downstream in feeding:
            _rejoin(feeding, feeding[segment.downstream], segment)
        else:
            feeding[segment.downstream] = segment
    return list(feeding.values())


def _rejoin(feeding: dict[str, Segment], one: Segment, other: Segment) -> None:
    first, second = _path_down(feeding, one), _path_down(feeding, other)
    while first[0].name == second[0].name:
        del first[0], second[0]
    if set(first[0].taps) & set(second[0].taps):
        raise InputError(
            f"no phase has a loop, but {first[0].name} and {second[0].name} both carry phase "
            f"{min(set(first[0].taps) & set(second[0].taps))} on paths that meet again at bus "
            f"{one.downstream!r}; give the phases of each path a bus of their own there"
        )
    node = first[0].upstream
    for path, passing in ((first[:-1], second[0]), (second[:-1], one)):
        for segment in path:
            bus = through = segment.downstream
            if not bus.endswith(".through"):  # No name of a bus has a dot.
                through = f"{bus}.through"
                feeding[bus] = _wire(segment)._replace(name=f"{bus}.stub", upstream=through)
            both = _side_by_side(segment, _wire(passing, rated=True))
            feeding[through] = both._replace(upstream=node, downstream=through)
            node = through
    feeding[one.downstream] = _side_by_side(one, other)._replace(upstream=node)


def _path_down(feeding: Mapping[str, Segment], last: Segment) -> list[Segment]:
    """From the source. What hangs from a bus may as well hang from its `through` node."""
    path = []
    segment: Segment | None = last
    while segment:
        if (through := f"{segment.upstream}.through") in feeding:
            segment = segment._replace(upstream=through)
        path.append(segment)
        segment = feeding.get(segment.upstream)
    return path[::-1]


def _wire(segment: Segment, *, rated: bool = False) -> Segment:
    return segment._replace(
        taps=dict.fromkeys(segment.taps, 1.0),
        impedance=np.zeros_like(segment.impedance),
        ratings=segment.ratings if rated else dict.fromkeys(segment.taps, Rating()),
    )


def _side_by_side(one: Segment, other: Segment) -> Segment:
    taps = dict(sorted((one.taps | other.taps).items()))
    impedance = np.zeros((len(taps), len(taps)), dtype=complex)
    for part in (one, other):
        positions = [list(taps).index(phase) for phase in part.taps]
        impedance[np.ix_(positions, positions)] = part.impedance
    return one._replace(taps=taps, impedance=impedance, ratings=one.ratings | other.ratings)
