"""An OpenDSS circuit as a three-phase feeder."""

import math
from collections import Counter, defaultdict
from statistics import fmean, mode
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isodso.reference.formats.case import Feeder, FeederLine, Node
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath, naming
from isodso.reference.formats.validation import validate_feeder
from ..radial import outward
from ..reading import listed, note, rounded
from .circuit import Circuit, Element, solve_circuit
from .links import PHASORS, Conductor, Link, Place, choose_base, conducts, direction, link
from .loads import phase_loads

_SOURCE = "vsource.source"
_ALWAYS_LEFT_OUT = (
    "losses, line charging and magnetising current: the power flow is linear",
    "current and kVA ratings: no line has a flow limit",
    "the source's impedance: the source bus is held at its solved voltage",
)


class DssFeeder(NamedTuple):
    """`ac_voltages` is OpenDSS's solution in p.u., by node and phase."""

    feeder: Feeder
    left_out: list[str]
    ac_voltages: dict[tuple[str, str], float]


class _Branch(NamedTuple):
    elements: list[Element]
    upstream: str
    downstream: str
    link: Link


def read_feeder(path: StrPath, name: str, bus: str) -> DssFeeder:
    with naming(path):
        circuit = solve_circuit(path)
        left_out = list(_ALWAYS_LEFT_OUT)
        substation, source = _source(circuit)
        branches = _branches(circuit, substation, source, left_out)
        places = {substation: source} | {each.downstream: each.link.place for each in branches}
        shunts = [each for each in circuit.elements if len(each.buses) < 2 and each.name != _SOURCE]
        loads = phase_loads(shunts, places, left_out)
        voltages = {
            (node, phase): voltage
            for node, place in places.items()
            for phase, voltage in place.per_unit(place.solved_kv).items()
        }
        base_kv = _primary_kv(branches, source)
        feeder = Feeder(
            id=name,
            bus=bus,
            model="three_phase",
            exchange="free",
            base_kv=rounded(base_kv * math.sqrt(3), 9),
            substation=substation,
            substation_v_pu=round(fmean(voltages[substation, phase] for phase in "abc"), 6),
            nodes=[_node(node, loads[node]) for node in places],
            lines=[_line(branch, base_kv) for branch in branches],
        )
        validate_feeder(feeder)
    return DssFeeder(feeder, left_out + _simplifications(circuit, branches, places), voltages)


def _source(circuit: Circuit) -> tuple[str, Place]:
    sources = [element for element in circuit.elements if element.kind == "vsource"]
    if [element.name for element in sources] != [_SOURCE]:
        names = listed(element.name for element in sources) or "none"
        raise InputError(f"a feeder has one source, the circuit's own; this one has {names}")
    source = sources[0]
    bus, nodes = source.points[0][0], [node for _, node in source.points[: source.phases]]
    solved = circuit.buses[bus].voltages_kv()
    if len(set(nodes) - {0}) != 3 or len(source.buses) > 1 or not abs(solved[nodes[0]]) > 0:
        raise InputError(f"{_SOURCE}: must be a live three-phase source at one bus")
    nodes.sort()
    conductors = {
        node: Conductor(direction(solved[node] / solved[nodes[0]]), {phase: 1})
        for node, phase in zip(nodes, PHASORS, strict=True)
    }
    base_kv = choose_base(circuit.source_kv / math.sqrt(3), circuit.buses[bus].base_kv)
    return bus, Place(base_kv, conductors, np.array([solved[node] for node in nodes]))


def _branches(circuit: Circuit, root: str, source: Place, left_out: list[str]) -> list[_Branch]:
    uses = Counter(bus for element in circuit.elements for bus in element.buses)
    joining: dict[frozenset[str], list[Element]] = defaultdict(list)
    opened = []
    for element in circuit.elements:
        if len(element.buses) < 2:
            continue
        if conducts(element):
            joining[_ends(element, uses)].append(element)
        else:
            opened.append(element.name)
    note(left_out, opened, "element", "open")

    places, branches = {root: source}, []
    for upstream, downstream in outward(
        [root], {key: all_[0].name for key, all_ in joining.items()}
    ):
        elements = joining[frozenset((upstream, downstream))]
        above = places.get(upstream)
        if above and (found := link(circuit, elements, upstream, above, downstream)):
            places[downstream] = found.place
            branches.append(_Branch(elements, upstream, downstream, found))
    return branches


def _ends(element: Element, uses: Counter[str]) -> frozenset[str]:
    buses = element.buses
    if len(buses) > 2:  # A tertiary winding with nothing on it is no branch.
        buses = [bus for bus in buses if uses[bus] > 1]
        buses += [bus for bus in element.buses if bus not in buses][: max(2 - len(buses), 0)]
    if len(buses) > 2 or not element.admittance:
        raise InputError(
            f"{element.name}: joins {listed(buses)}, but only lines, reactors, capacitors and "
            "transformers between two buses can be imported"
        )
    return frozenset(buses)


def _primary_kv(branches: list[_Branch], source: Place) -> float:
    """The line-to-neutral base of most lines, not counting low-voltage ones."""
    levels = [each.link.place.base_kv for each in branches if not each.elements[0].windings]
    return mode([kv for kv in levels if kv > 0.6] or levels or [source.base_kv])


def _node(name: str, load: dict[str, complex]) -> Node:
    def nonzero(values: dict[str, float]) -> dict[str, float] | float:
        return {p: round(values[p], 12) for p in sorted(values) if abs(values[p]) > 1e-10} or 0.0

    return Node(
        id=name,
        load_mw=nonzero({phase: mva.real for phase, mva in load.items()}),
        load_mvar=nonzero({phase: mva.imag for phase, mva in load.items()}),
    )


def _line(branch: _Branch, base_kv: float) -> FeederLine:
    place, taps, impedance, _ = branch.link
    ohms = impedance * base_kv**2
    noise = max(1e-6 * float(np.abs(ohms).max()), 1e-10)

    def cleaned(matrix: NDArray[np.float64]) -> list[list[float]]:
        return [[rounded(ohm, 8) if abs(ohm) > noise else 0.0 for ohm in row] for row in matrix]

    taps = {phase: round(tap, 6) for phase, tap in taps.items()}
    return FeederLine(
        id=branch.elements[0].name,
        from_node=branch.upstream,
        to_node=branch.downstream,
        phases=None if place.phases == "abc" else place.phases,
        r_ohm=cleaned(ohms.real),
        x_ohm=cleaned(ohms.imag),
        tap=taps if len(set(taps.values())) > 1 else taps[place.phases[0]],
    )


def _simplifications(
    circuit: Circuit, branches: list[_Branch], places: dict[str, Place]
) -> list[str]:
    notes: list[str] = []
    note(notes, circuit.controls, "control", "controls, whose taps and switches stay as solved")
    mixing = [each.elements[0].name for each in branches if each.link.mixes_phases]
    what = "the sharing of unbalance between phases by delta windings (each phase passes on alone)"
    note(notes, mixing, "transformer", what)
    folded = [bus for bus, place in places.items() if place.folded]
    note(notes, folded, "bus", "secondaries, folded onto their primary phases as if evenly loaded")
    merged = [each.elements[0].name for each in branches if len(each.elements) > 1]
    note(notes, merged, "line", "elements between the same buses, merged under the first's name")
    renamed = [
        bus
        for bus, place in places.items()
        if not place.folded
        and any(list(each.shares) != ["abc"[n - 1 : n]] for n, each in place.conductors.items())
    ]
    note(notes, renamed, "bus", "node numbers that are not a=1, b=2, c=3 (phases follow the wires)")
    spare = [bus for bus in places if set(circuit.buses[bus].nodes) - set(places[bus].conductors)]
    note(notes, spare, "bus", "neutral and dead nodes, which are taken as grounded")
    unreached = [bus for bus in circuit.buses if bus not in places]
    note(notes, unreached, "bus", "not energised, or on an idle third winding")
    note(notes, circuit.disabled, "element", "disabled")
    if circuit.skipped:
        notes.append(f"commands that were not run: {', '.join(dict.fromkeys(circuit.skipped))}")
    return notes
