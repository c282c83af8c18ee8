"""A market's dispatch in the user's own OpenDSS script, with its controls running."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from isodso.reference.formats.case import Feeder, by_phase, on_phase, total
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath, naming
from isodso.reference.formats.outcome import LimitKind, OpenDssFlow, Violation
from isodso.reference.formats.text import counted, number
from isodso.reference.formats.topology import tree_of
from ..reading import listed, note
from .circuit import Circuit, Element, Injection, as_complex, solve_circuit
from .feeder import SOURCE, Network, as_feeder, network_of
from .links import Place, live_nodes

# OpenDSS iterates no further than this, in p.u. A flow is judged to the same share of its limit.
_NOISE = 1e-4


def dispatched(path: StrPath, feeder: Feeder, quantities: Mapping[str, float]) -> OpenDssFlow:
    """OpenDSS's flow when each aggregator of the feeder makes or takes these MW.

    The script is solved as it stands, and again with the aggregators added at constant power.
    Its voltages and flows are judged by the feeder's limits. Raises `InputError` if the script
    cannot be imported, or lacks a node or a phase on which the feeder has an aggregator.
    """
    with naming(path):
        circuit = solve_circuit(path)
        network = network_of(circuit, [])
        scripted = as_feeder(network, feeder.id, feeder.bus, [], ratings=False)
        warnings = circuit.warnings + _differences(feeder, scripted)
        if circuit.controls and not circuit.controls_run:
            warnings.append("the script sets ControlMode=off, so its controls do not run")
        injections = _injections(feeder, quantities, circuit, network.places, warnings)
        circuit = solve_circuit(path, injections)
        if circuit.failure:
            warnings.append(f"OpenDSS finds no solution with the dispatch: {circuit.failure}")
            return OpenDssFlow(mw=None, voltage_range_pu=None, violations=None, warnings=warnings)
        network = network_of(circuit, [])
    elements = {element.name: element for element in circuit.elements}
    if missed := sum(_missed_kva(each, elements) for each in injections):
        warnings.append(
            "OpenDSS does not hold the aggregators at their dispatch, as happens far from rated "
            f"voltage: they are {number(missed / 1e3, 4)} MVA off in all"
        )
    levels = list(_levels(network.places))
    violations = [*_voltage_violations(feeder, levels), *_flow_violations(feeder, network)]
    return OpenDssFlow(
        mw=float(as_complex(elements[SOURCE].kva)[:3].real.sum()) / 1e3,
        voltage_range_pu=(min(pu for *_, pu in levels), max(pu for *_, pu in levels)),
        violations=sorted(violations, key=lambda one: -one.excess),
        warnings=warnings,
    )


def _differences(feeder: Feeder, scripted: Feeder) -> list[str]:
    """Where the case has been edited since its import, or the script has."""

    def loads(one: Feeder) -> dict[str, list[float]]:
        return {
            node.id: [on_phase(load, p) for load in (node.load_mw, node.load_mvar) for p in "abc"]
            for node in one.nodes
        }

    ours, theirs, idle = loads(feeder), loads(scripted), [0.0] * 6
    gaps = {node: math.dist(ours.get(node, idle), theirs.get(node, idle)) for node in ours | theirs}
    warnings = []
    if nodes := sorted((node for node in gaps if gaps[node] > 1e-6), key=lambda node: -gaps[node]):
        own, other = (
            sum(total(node.load_mw) for node in each.nodes) for each in (feeder, scripted)
        )
        warnings.append(
            f"the case's loads are not the script's at {counted(len(nodes), 'node')} "
            f"({listed(nodes)}): the case has {number(own)} MW in all, and OpenDSS solves the "
            f"script's {number(other)} MW"
        )
    one, two = (
        {line.id: (line.to_node, line.r_ohm, line.x_ohm, by_phase(line.tap)) for line in each.lines}
        for each in (feeder, scripted)
    )
    changed = [line for line in one | two if one.get(line) != two.get(line)]
    note(warnings, changed, "line", "the case's lines or taps are not the script's")
    return warnings


def _injections(
    feeder: Feeder,
    quantities: Mapping[str, float],
    circuit: Circuit,
    places: Mapping[str, Place],
    warnings: list[str],
) -> list[Injection]:
    tree, spread = tree_of(feeder), []
    kva: dict[tuple[str, int, int], complex] = defaultdict(complex)
    for unit in feeder.aggregators:
        place, phases = places.get(unit.node), tree.phases_of(unit)
        if place is None or not set(phases) <= set(place.phases):
            raise InputError(
                f"has no energised bus {unit.node!r} with the phases {''.join(phases)}, where "
                f"aggregator {unit.id!r} of feeder {feeder.id!r} is; give the script it came from"
            )
        if not (mw := quantities.get(unit.id, 0.0)):
            continue
        pairs = _terminals(place, phases, _neutral(circuit, unit.node))
        ends = [place.conductors[n] for pair in pairs for n in pair if n in place.conductors]
        if {phase for end in ends for phase in end.shares} != set(phases):
            spread.append(unit.id)
        for pair in pairs:
            kva[unit.node, *pair] += 1e3 * unit.sign * mw * complex(1, unit.tan_phi) / len(pairs)
    what = "their bus has no neutral or is fed between phases, so they use more phases in OpenDSS"
    note(warnings, spread, "aggregator", what)
    return [
        Injection(
            f"isodso_dispatch_{index}",
            bus,
            (one, other),
            places[bus].base_kv * abs(places[bus].phasor(one) - places[bus].phasor(other)),
            (power.real, power.imag),
        )
        for index, ((bus, one, other), power) in enumerate(kva.items())
    ]


def _neutral(circuit: Circuit, bus: str) -> int:
    """The bus's own neutral wire if it has one, and otherwise the ground. A dead node has 0 V."""
    solved = circuit.buses[bus].voltages_kv()
    spare = set(solved) - set(live_nodes(solved))
    return min((node for node in spare if node > 3 and abs(solved[node]) > 1e-9), default=0)


def _terminals(place: Place, phases: Sequence[str], neutral: int) -> list[tuple[int, int]]:
    """The pairs of nodes between which equal parts of an aggregator on these phases stand."""
    every = list(place.conductors)
    nodes = [node for node in every if set(place.conductors[node].shares) & set(phases)]
    if len(nodes) == 2 and abs(sum(map(place.phasor, nodes))) < 1e-6:
        return [(nodes[0], nodes[1])]  # Across both halves of a centre tap, as a 240 V unit is.
    if not place.floating:
        return [(node, neutral) for node in nodes]
    if len(nodes) == 1:
        nodes.append(every[(every.index(nodes[0]) + 1) % len(every)])
    ring = list(zip(nodes, [*nodes[1:], nodes[0]], strict=True))
    return ring if len(nodes) > 2 else ring[:1]


def _missed_kva(injection: Injection, elements: Mapping[str, Element]) -> float:
    wanted = complex(*injection.kva)
    gap = abs(complex(as_complex(elements[f"generator.{injection.name}"].kva).sum()) + wanted)
    return gap if gap > 0.005 * abs(wanted) + 1e-3 else 0.0


def _levels(places: Mapping[str, Place]) -> Iterator[tuple[str, str, float]]:
    """Each conductor's bus, phase and p.u. voltage. Each leg of a secondary counts."""
    for bus, place in places.items():
        for conductor, kv in zip(place.conductors.values(), place.solved_kv, strict=True):
            for phase in conductor.shares:
                yield bus, phase, float(abs(kv)) / place.base_kv


def _voltage_violations(
    feeder: Feeder, levels: Sequence[tuple[str, str, float]]
) -> Iterator[Violation]:
    limits = {n.id: feeder.voltage_limits(n) for n in feeder.nodes if n.id != feeder.substation}
    legs = defaultdict(list)
    for bus, phase, pu in levels:
        legs[bus, phase].append(pu)
    for (bus, phase), values in legs.items():
        low, high = limits.get(bus, (None, None))
        if low is not None and min(values) < low - _NOISE:
            yield Violation(kind="v_min_pu", id=bus, phase=phase, value=min(values), limit=low)
        if high is not None and max(values) > high + _NOISE:
            yield Violation(kind="v_max_pu", id=bus, phase=phase, value=max(values), limit=high)


def _flow_violations(feeder: Feeder, network: Network) -> Iterator[Violation]:
    """As in our own AC flow, a line's flow on a phase is that of its larger end."""
    lines = {line.id: line for line in feeder.lines}
    for elements, upstream, downstream, link in network.branches:
        line = lines.get(elements[0].name)
        if line is None or (line.limit_mw is None and line.limit_mvar is None):
            continue
        mva: dict[tuple[str, str], complex] = defaultdict(complex)
        for element in elements:
            for (bus, node), kva in zip(element.points, as_complex(element.kva), strict=True):
                place = network.places.get(bus)
                if place and node in place.conductors:
                    for phase, share in place.conductors[node].shares.items():
                        mva[bus, phase] += share * complex(kva) / 1e3
        for phase in link.place.phases:
            ends = mva[upstream, phase], mva[downstream, phase]
            flows: list[tuple[LimitKind, float, float | None]] = [
                ("limit_mw", max(abs(end.real) for end in ends), line.limit_mw),
                ("limit_mvar", max(abs(end.imag) for end in ends), line.limit_mvar),
            ]
            for kind, value, limit in flows:
                if limit is not None and value > limit * (1 + _NOISE):
                    yield Violation(kind=kind, id=line.id, phase=phase, value=value, limit=limit)
