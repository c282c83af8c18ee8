"""What OpenDSS loads, shunts and generators draw from each phase of the model."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from isodso.importers.dss_circuit import Element, Point, as_complex
from isodso.importers.dss_links import Place
from isodso.importers.reading import note
from isodso.reference.errors import InputError

_IDLE_KVA = 1e-3
_DEAD = Place(0.0, {}, as_complex([]))


def phase_loads(
    elements: Sequence[Element], places: Mapping[str, Place], left_out: list[str]
) -> dict[str, dict[str, complex]]:
    """MVA by bus and phase, from the elements that stand at one bus."""
    loads: dict[str, dict[str, complex]] = {bus: defaultdict(complex) for bus in places}
    groups: dict[tuple[str, str], list[str]] = defaultdict(list)
    for element in elements:
        bus = element.points[0][0]
        place = places.get(bus, _DEAD)
        _require_traced(element, place)
        if element.kind == "line":
            groups["line", "open, ending on unused nodes of its own bus"].append(element.name)
            continue
        draws = list(_draws(element, place))
        for node, kva in draws:
            for phase, share in place.conductors[node].shares.items():
                loads[bus][phase] += share * kva / 1e3
        if remark := _remark(element, sum(kva for _, kva in draws) if draws else None):
            groups[remark].append(element.name)
    for (noun, what), names in groups.items():
        note(left_out, names, noun, what)
    return loads


def _require_traced(element: Element, place: Place) -> None:
    """Power that OpenDSS delivers by a path we did not follow must not vanish."""
    powers = np.abs(as_complex(element.kva))
    for (bus, node), kva in zip(element.points, powers, strict=True):
        if node not in place.conductors and kva > max(_IDLE_KVA, 0.25 * powers.max()):
            raise InputError(
                f"{element.name}: draws power at {bus}.{node}, which no line or transformer "
                "joins to a phase of the source"
            )


def _remark(element: Element, kva: complex | None) -> tuple[str, str] | None:
    if kva is None:
        return "element", "not energised"
    if element.kind != "load":
        if element.admittance:
            return "shunt", "fixed at their power at 1 p.u., as switched in the solution"
        return "source", "fixed at their solved power, as negative load"
    if abs(kva - complex(*element.rated_kva)) > _IDLE_KVA:
        return "load", "the part on conductors that are not energised"
    if not element.constant_power:
        return "load", "dependence on voltage (rated power is used)"
    return None


def _draws(element: Element, place: Place) -> Iterator[tuple[int, complex]]:
    """kVA at each energised node."""
    if element.kind == "load":
        yield from _load_draws(element, place)
        return
    nodes = [node for _, node in element.points]
    powers = as_complex(element.kva)
    if element.admittance:
        phasors = [place.conductors[n].phasor if n in place.conductors else 0j for n in nodes]
        kv = place.base_kv * np.array(phasors)
        powers = 1e3 * kv * np.conj(element.matrix() @ kv)
    for node, closed, kva in zip(nodes, element.closed, powers.tolist(), strict=True):
        if closed and node in place.conductors:
            yield node, kva


def _load_draws(load: Element, place: Place) -> Iterator[tuple[int, complex]]:
    """A load between two conductors draws from each in proportion to its voltage."""
    part = complex(*load.rated_kva) / load.phases

    def phasor(point: Point) -> complex:
        return place.conductors[point[1]].phasor if point[1] in place.conductors else 0j

    for index in range(load.phases):
        back = (index + 1) % len(load.points) if load.delta else -1
        ends = load.points[index], load.points[back]
        across = phasor(ends[0]) - phasor(ends[1])
        broken = load.delta and any(node and node not in place.conductors for _, node in ends)
        if abs(across) < 1e-6 or broken or not (load.closed[index] and load.closed[back]):
            continue
        for end, sign in zip(ends, (1, -1), strict=True):
            if phasor(end):
                yield end[1], sign * part * phasor(end) / across
