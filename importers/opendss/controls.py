"""What OpenDSS's regulators sense, and how stiff its source is, in the terms of the feeder."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..originals import Regulator
from .circuit import Circuit, Element, RegControl, as_complex
from .links import Place

# Controls that follow a voltage or a flow. The others protect, or switch on command.
_FOLLOWING = ("capcontrol", "invcontrol", "expcontrol", "storagecontroller", "gendispatcher")


def following_controls(circuit: Circuit) -> list[str]:
    """Those, other than regulators, that a dispatch can make act."""
    names = circuit.controls if circuit.controls_run else []
    return [name for name in names if name.partition(".")[0] in _FOLLOWING]


def source_ohms(source: Element, place: Place, base_kv: float) -> list[list[complex]]:
    """Its impedance by phase, referred to a line-to-neutral base in kV."""
    order = np.argsort([node for _, node in source.points[:3]])
    ohms = np.linalg.pinv(source.matrix()[np.ix_(order, order)]) * (base_kv / place.base_kv) ** 2
    return [list(row) for row in ohms.tolist()]


def regulators(
    circuit: Circuit, places: Mapping[str, Place], base_kv: float
) -> Iterator[Regulator]:
    """Those that can change a tap of the feeder. `base_kv` is line to neutral."""
    elements = {each.name.partition(".")[2]: each for each in circuit.elements if each.windings}
    for control in circuit.regulators if circuit.controls_run else ():
        transformer = elements.get(control.transformer.removeprefix("transformer."))
        if transformer and (found := _regulator(circuit, control, transformer, places, base_kv)):
            yield found


def _regulator(
    circuit: Circuit,
    control: RegControl,
    transformer: Element,
    places: Mapping[str, Place],
    base_kv: float,
) -> Regulator | None:
    size = len(transformer.points) // transformer.terminals
    first = size * (control.winding - 1)
    winding = transformer.windings[control.winding - 1]
    nodes = [node for _, node in transformer.points[first : first + size]]
    bus = control.remote_bus or winding.bus
    if (place := places.get(bus)) is None:
        return None
    solved = circuit.buses[bus].voltages_kv()

    def across(index: int) -> complex:
        delta = winding.delta and transformer.phases == 3
        return solved.get(nodes[index], 0j) - solved.get(
            nodes[(index + 1) % 3 if delta else -1], 0j
        )

    indices = range(transformer.phases)
    index = min(int(control.phase) - 1, indices[-1]) if control.phase.isdigit() else 0
    if choose := {"max": max, "min": min}.get(control.phase):
        index = choose(indices, key=lambda each: abs(across(each)))
    if (conductor := place.conductors.get(nodes[index])) is None or not across(index):
        return None
    phase = min(conductor.shares)
    volts = 1e3 * across(index) / control.pt_ratio
    volts_per_pu = abs(volts) / place.per_unit(place.solved_kv)[phase]
    # A line drop compensator takes off the drop that the current would cause on its way out.
    ohms = 0j if control.remote_bus else complex(*control.compensator_volts) / control.ct_amps
    amps_in = np.conj(as_complex(transformer.kva)[first + index] / solved[nodes[index]])
    offset = float(abs(volts + ohms * amps_in)) - control.volts
    # One at the end of its range is out of band already, and counts as being at the band's edge.
    offset = min(max(offset, -control.band / 2), control.band / 2)
    low, high = ((side * control.band / 2 - offset) / volts_per_pu for side in (-1, 1))
    referred = ohms * 1e3 / place.base_kv / volts_per_pu * base_kv**2
    return Regulator(control.name, bus, phase, (low, high), referred)
