"""What OpenDSS loads, shunts and generators draw from each phase of the model."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.text import number
from ..reading import note
from .circuit import Element, as_complex
from .links import Place

_IDLE_KVA = 1e-3
_NEAR_RATED, _FAR_FROM_RATED = 0.005, 0.3
_DEAD = Place(0.0, {}, as_complex([]))


def phase_loads(
    elements: Sequence[Element], places: Mapping[str, Place], left_out: list[str]
) -> dict[str, dict[str, complex]]:
    """MVA by bus and phase, from the elements that stand at one bus."""
    loads: dict[str, dict[str, complex]] = {bus: defaultdict(complex) for bus in places}
    groups: dict[tuple[str, str], list[str]] = defaultdict(list)
    unserved: dict[str, float] = {}
    for element in elements:
        bus = element.points[0][0]
        place = places.get(bus, _DEAD)
        if grounds_neutral(element, place):
            groups["reactor", "the impedance from a neutral to ground"].append(element.name)
            continue
        _require_traced(element, place)
        if element.kind == "line":
            groups["line", "open, ending on unused nodes of its own bus"].append(element.name)
            continue
        draws = list(_draws(element, place))
        for node, kva in draws:
            for phase, share in place.conductors[node].shares.items():
                loads[bus][phase] += share * kva / 1e3
        drawn = sum(kva for _, kva in draws)
        lost = complex(*element.rated_kva) - drawn
        if element.kind == "load" and abs(lost) > _IDLE_KVA:
            unserved[element.name] = lost.real / 1e3
        elif remark := _remark(element, energised=bool(draws)):
            groups[remark].append(element.name)
    what = f"{number(sum(unserved.values()))} MW on conductors that are not energised"
    note(left_out, list(unserved), "load", what)
    for (noun, what), names in groups.items():
        note(left_out, names, noun, what)
    return loads


def grounds_neutral(element: Element, place: Place) -> bool:
    on_a_phase = any(node in place.conductors for _, node in element.points)
    return element.kind == "reactor" and bool(place.conductors) and not on_a_phase


def _require_traced(element: Element, place: Place) -> None:
    """Power that OpenDSS delivers by a path we did not follow must not vanish."""
    powers = np.abs(as_complex(element.kva))
    for (bus, node), kva in zip(element.points, powers, strict=True):
        if node not in place.conductors and kva > max(_IDLE_KVA, 0.25 * powers.max()):
            raise InputError(
                f"{element.name}: draws power at {bus}.{node}, which no line or transformer "
                "joins to a phase of the source"
            )


def _remark(element: Element, *, energised: bool) -> tuple[str, str] | None:
    if not energised:
        return "element", "switched off or not energised"
    if element.kind != "load":
        if element.admittance:
            return "shunt", "fixed at their power at 1 p.u., as switched in the solution"
        return "source", "fixed at their solved power, as negative load"
    # Outside its voltage band, OpenDSS turns even a constant-power load into an impedance.
    rated = complex(*element.rated_kva)
    gap = abs(as_complex(element.kva).sum() - rated) - _IDLE_KVA
    if gap > _FAR_FROM_RATED * abs(rated):
        return "load", "a solved power far from the rated one, which is used (check kV and conn)"
    if gap > _NEAR_RATED * abs(rated) or not element.constant_power:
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
        kv = place.base_kv * np.array([place.phasor(node) for node in nodes])
        powers = 1e3 * kv * np.conj(element.matrix() @ kv)
    for node, closed, kva in zip(nodes, element.closed, powers.tolist(), strict=True):
        if closed and node in place.conductors:
            yield node, kva


def _load_draws(load: Element, place: Place) -> Iterator[tuple[int, complex]]:
    """A load between two conductors draws from each in proportion to its voltage."""
    part = complex(*load.rated_kva) / load.phases
    for one, other in load_ends(load, place):
        across = place.phasor(one) - place.phasor(other)
        for end, sign in ((one, 1), (other, -1)):
            if place.phasor(end):
                yield end, sign * part * place.phasor(end) / across


def load_ends(load: Element, place: Place) -> Iterator[tuple[int, int]]:
    """The two nodes of each energised part of a load."""
    for index in range(load.phases):
        back = (index + 1) % len(load.points) if load.delta else -1
        ends = load.points[index][1], load.points[back][1]
        across = place.phasor(ends[0]) - place.phasor(ends[1])
        broken = load.delta and any(node and node not in place.conductors for node in ends)
        if abs(across) >= 1e-6 and not broken and load.closed[index] and load.closed[back]:
            yield ends
