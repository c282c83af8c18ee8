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
from ..originals import ReadFeeder
from ..reading import listed, note, rounded
from .circuit import Circuit, Element, solve_circuit
from .controls import following_controls, regulators, source_ohms
from .links import PHASORS, Conductor, Link, Place, choose_base, conducts, direction, link
from .loads import phase_loads
from .paths import Segment, as_tree, feeding_order, joined
from .ratings import phase_ratings
from .solution import ac_solution, differences

SOURCE = "vsource.source"


class Branch(NamedTuple):
    elements: list[Element]
    upstream: str
    downstream: str
    link: Link

    def segment(self) -> Segment:
        place, taps, impedance, _ = self.link
        ratings = phase_ratings(self.elements, self.downstream, place)
        name = self.elements[0].name
        return Segment(name, self.upstream, self.downstream, taps, impedance, ratings)


class Network(NamedTuple):
    """The energised buses from the substation outward, and what stands at one bus alone."""

    substation: str
    places: dict[str, Place]
    branches: list[Branch]
    segments: list[Segment]
    shunts: list[Element]


def read_feeder(path: StrPath, name: str, bus: str, *, ratings: bool = False) -> ReadFeeder:
    """With `ratings`, those that the script states become limits."""
    with naming(path):
        circuit = solve_circuit(path)
        left_out = [
            "losses, line charging and magnetising current: the power flow is linear",
            "ratings are taken at 1 p.u., and limit the MW and the Mvar of a phase separately"
            if ratings
            else "current and kVA ratings: no line has a flow limit",
            "the source's impedance: the source bus is held at its solved voltage",
        ]
        network = network_of(circuit, left_out)
        feeder = as_feeder(network, name, bus, left_out, ratings=ratings)
    substation, places, branches, segments, shunts = network
    base_kv = feeder.base_kv / math.sqrt(3)
    source = next(each for each in circuit.elements if each.name == SOURCE)
    return ReadFeeder(
        feeder,
        left_out + _simplifications(circuit, branches, places),
        circuit.warnings + differences(feeder, circuit, shunts, places),
        ac_solution(circuit, shunts, places),
        _ratings(segments, stated=True),
        _ratings(segments, stated=False),
        regulators=list(regulators(circuit, places, base_kv)),
        fixed=phase_loads([each for each in shunts if each.kind != "load"], places, []),
        controls=following_controls(circuit),
        source_ohms=source_ohms(source, places[substation], base_kv),
    )


def network_of(circuit: Circuit, left_out: list[str]) -> Network:
    """Raises `InputError` unless the circuit is radial. Adds what it drops to `left_out`."""
    substation, source = _source(circuit)
    branches, places = _branches(circuit, substation, source, left_out)
    segments = as_tree([branch.segment() for branch in branches])
    shunts = [each for each in circuit.elements if len(each.buses) < 2 and each.name != SOURCE]
    return Network(substation, places, branches, segments, shunts)


def as_feeder(
    network: Network, name: str, bus: str, left_out: list[str], *, ratings: bool
) -> Feeder:
    """The network as a valid feeder of that name, at that bus of the grid."""
    substation, places, branches, segments, shunts = network
    added = [each.downstream for each in segments if each.downstream not in places]
    note(left_out, added, "node", "phases that part and rejoin pass through added nodes")
    loads, source = phase_loads(shunts, places, left_out), places[substation]
    base_kv = _primary_kv(branches, source)
    feeder = Feeder(
        id=name,
        bus=bus,
        model="three_phase",
        exchange="free",
        base_kv=rounded(base_kv * math.sqrt(3), 9),
        substation=substation,
        substation_v_pu=round(fmean(source.per_unit(source.solved_kv).values()), 6),
        nodes=[_node(node, loads.get(node, {})) for node in [*places, *added]],
        lines=[_line(segment, base_kv, limited=ratings) for segment in segments],
    )
    validate_feeder(feeder)
    return feeder


def _ratings(segments: list[Segment], *, stated: bool) -> dict[str, dict[str, float]]:
    return {
        segment.name: {p: each.mva for p, each in segment.ratings.items() if each.stated == stated}
        for segment in segments
    }


def _source(circuit: Circuit) -> tuple[str, Place]:
    sources = [element for element in circuit.elements if element.kind == "vsource"]
    if [element.name for element in sources] != [SOURCE]:
        names = listed(element.name for element in sources) or "none"
        raise InputError(f"a feeder has one source, the circuit's own; this one has {names}")
    source = sources[0]
    bus, nodes = source.points[0][0], [node for _, node in source.points[: source.phases]]
    solved = circuit.buses[bus].voltages_kv()
    if len(set(nodes) - {0}) != 3 or len(source.buses) > 1 or not abs(solved[nodes[0]]) > 0:
        raise InputError(f"{SOURCE}: must be a live three-phase source at one bus")
    nodes.sort()
    conductors = {
        node: Conductor(direction(solved[node] / solved[nodes[0]]), {phase: 1})
        for node, phase in zip(nodes, PHASORS, strict=True)
    }
    base_kv = choose_base(circuit.source_kv / math.sqrt(3), circuit.buses[bus].base_kv)
    return bus, Place(base_kv, conductors, np.array([solved[node] for node in nodes]))


def _branches(
    circuit: Circuit, root: str, source: Place, left_out: list[str]
) -> tuple[list[Branch], dict[str, Place]]:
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
    for upstream, downstream in feeding_order(circuit, root, joining):
        elements = joining[frozenset((upstream, downstream))]
        above = places.get(upstream)
        if above and (found := link(circuit, elements, upstream, above, downstream)):
            known = places.get(downstream)
            places[downstream] = joined(downstream, known, found.place) if known else found.place
            branches.append(Branch(elements, upstream, downstream, found))
    return branches, places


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


def _primary_kv(branches: list[Branch], source: Place) -> float:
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


def _line(segment: Segment, base_kv: float, *, limited: bool) -> FeederLine:
    ohms, phases = segment.impedance * base_kv**2, "".join(segment.taps)
    noise = max(1e-6 * float(np.abs(ohms).max()), 1e-10)

    def cleaned(matrix: NDArray[np.float64]) -> list[list[float]]:
        return [[rounded(ohm, 8) if abs(ohm) > noise else 0.0 for ohm in row] for row in matrix]

    taps = {phase: round(tap, 6) for phase, tap in segment.taps.items()}
    # A line has one limit for all its phases. The highest forbids nothing that the ratings allow.
    most = max(each.mva if each.stated else math.inf for each in segment.ratings.values())
    limit = rounded(most, 8) if limited and math.isfinite(most) else None
    return FeederLine(
        id=segment.name,
        from_node=segment.upstream,
        to_node=segment.downstream,
        phases=None if phases == "abc" else phases,
        r_ohm=cleaned(ohms.real),
        x_ohm=cleaned(ohms.imag),
        limit_mw=limit,
        limit_mvar=limit,
        tap=taps if len(set(taps.values())) > 1 else taps[phases[0]],
    )


def _simplifications(
    circuit: Circuit, branches: list[Branch], places: dict[str, Place]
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
