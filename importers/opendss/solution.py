"""OpenDSS's own load and voltages, taken from the engine and not from the model made of it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from isodso.reference.formats.case import Feeder, total
from isodso.reference.formats.text import number
from ..originals import AcSolution, OpenDssSummary, Voltage
from ..reading import listed, note
from .circuit import Circuit, Element, as_complex
from .links import Place
from .loads import grounds_neutral, load_ends

# The share of the load by which the case may differ from OpenDSS's solution without a warning.
_LOAD_FIT = 0.01


def ac_solution(
    circuit: Circuit, shunts: Sequence[Element], places: Mapping[str, Place]
) -> AcSolution:
    conductors = [
        Voltage(bus, phase, float(abs(kv)) / place.base_kv)
        for bus, place in places.items()
        for conductor, kv in zip(place.conductors.values(), place.solved_kv, strict=True)
        for phase in conductor.shares
    ]
    loads = [
        voltage
        for load in shunts
        if load.kind == "load" and (place := places.get(load.points[0][0]))
        for voltage in _seen_by(load, circuit, place)
    ]
    to_ground = (
        abs(solved[node]) / place.base_kv
        for bus, place in places.items()
        for solved in [circuit.buses[bus].voltages_kv()]
        for node in place.conductors
    )
    mva = sum(map(_solved_mva, _consumers(shunts, places)))
    summary = OpenDssSummary(
        load_mw=round(mva.real, 6) + 0.0,
        load_mvar=round(mva.imag, 6) + 0.0,
        losses_mw=round(circuit.losses_kw / 1e3, 6) + 0.0,
        voltage_range_pu=_span(to_ground),
        load_voltage_range_pu=_span(each.pu for each in loads) if loads else None,
    )
    return AcSolution(summary, loads + conductors)


def _consumers(shunts: Sequence[Element], places: Mapping[str, Place]) -> list[Element]:
    """Without what grounds a neutral, whose power is a loss."""
    return [
        each
        for each in shunts
        if (place := places.get(each.points[0][0])) is None or not grounds_neutral(each, place)
    ]


def _solved_mva(element: Element) -> complex:
    return complex(as_complex(element.kva).sum()) / 1e3


def _span(values: Iterable[float]) -> tuple[float, float]:
    ordered = sorted(values)
    return round(ordered[0], 6), round(ordered[-1], 6)


def _seen_by(load: Element, circuit: Circuit, place: Place) -> Iterator[Voltage]:
    """On the script's base or, where it sets none, on the load's own rated voltage."""
    bus = load.points[0][0]
    solved = circuit.buses[bus].voltages_kv() | {0: 0j}
    for one, other in load_ends(load, place):
        base_kv = place.base_kv * abs(place.phasor(one) - place.phasor(other))
        if not circuit.buses[bus].base_kv:
            base_kv = load.rated_kv
        ends = [place.conductors[node] for node in (one, other) if node in place.conductors]
        phases = "".join(sorted({phase for end in ends for phase in end.shares}))
        yield Voltage(bus, phases, abs(solved[one] - solved[other]) / base_kv, load.name)


def differences(
    feeder: Feeder, circuit: Circuit, shunts: Sequence[Element], places: Mapping[str, Place]
) -> list[str]:
    """Warnings, where the feeder's load or its voltage bases are not OpenDSS's."""
    warnings, shunts = [], _consumers(shunts, places)
    solved = [_solved_mva(element).real for element in shunts]
    ours = sum(total(node.load_mw) for node in feeder.nodes)
    if abs(ours - sum(solved)) > _LOAD_FIT * sum(map(abs, solved)) + 1e-6:
        gaps = {
            each.name: abs(each.rated_kva[0] / 1e3 - mw)
            for each, mw in zip(shunts, solved, strict=True)
            if each.kind == "load" or each.admittance
        }
        most = max(gaps.values(), default=0)
        names = sorted((name for name in gaps if gaps[name] > most / 10), key=lambda n: -gaps[n])
        warnings.append(
            f"the case has {number(ours)} MW of net load, but OpenDSS solves "
            f"{number(sum(solved))} MW: the case takes each load at its rated voltage"
            + (f", which matters most for {listed(names)}" if names else "")
        )
    rebased = [
        bus for bus, place in places.items() if circuit.buses[bus].base_kv not in (0, place.base_kv)
    ]
    what = (
        "the script's voltage base is for another level, so p.u. values are on the nominal "
        "voltage and differ from those that OpenDSS prints (see Set VoltageBases)"
    )
    note(warnings, rebased, "bus", what)
    return warnings
