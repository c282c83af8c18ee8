"""All that joins two OpenDSS buses, as one line of the three-phase model.

The work is done on the engine's own admittance matrices. Eliminating the downstream nodes gives
`V_down = gain V_up - Z I_down`, which holds the taps, the ohms and the path of each phase, however
the script spelled its units, geometries, connections and node orders.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from statistics import fmean
from typing import NamedTuple

import numpy as np

from isodso.reference.formats.errors import InputError
from ..reading import listed
from .circuit import Circuit, Element, Phasors, Point

PHASORS = {phase: cmath.rect(1, -2 * math.pi * turn / 3) for turn, phase in enumerate("abc")}
# A node below this share of its bus's highest voltage is a neutral, or is not energised.
_LIVE = 0.3
_NEGLIGIBLE = 1e-5
# A voltage base that is off by this factor belongs to another level.
_OTHER_LEVEL = 1.5


class Conductor(NamedTuple):
    """Its voltage's direction, and the part of its power that each phase of the model carries."""

    phasor: complex
    shares: dict[str, complex]


@dataclass(frozen=True)
class Place:
    """An energised bus. Voltages are to its neutral, or to their centre if it is `floating`."""

    base_kv: float
    conductors: dict[int, Conductor]
    solved_kv: Phasors
    neutral_kv: complex = 0j
    folded: bool = False
    floating: bool = False

    @property
    def phases(self) -> str:
        return "".join(sorted({p for each in self.conductors.values() for p in each.shares}))

    @property
    def phasors(self) -> Phasors:
        return np.array([each.phasor for each in self.conductors.values()], dtype=complex)

    def per_unit(self, kv: Phasors) -> dict[str, float]:
        """Each phase's voltage, given each conductor's."""
        return {p: float(np.abs(kv[self.carrying(p)]).mean()) / self.base_kv for p in self.phases}

    def phasor(self, node: int) -> complex:
        """0 for the ground, a neutral or a dead node."""
        return self.conductors[node].phasor if node in self.conductors else 0j

    def carrying(self, phase: str) -> list[int]:
        """Positions, among the conductors, of those that this phase feeds."""
        return [at for at, each in enumerate(self.conductors.values()) if phase in each.shares]


class Link(NamedTuple):
    """`impedance` is in ohms on a line-to-neutral base of 1 kV."""

    place: Place
    taps: dict[str, float]
    impedance: Phasors
    mixes_phases: bool


def series_admittance(element: Element) -> Phasors:
    """Without a line's charging, and with nothing through an open conductor."""
    matrix, closed = element.matrix(), np.array(element.closed)
    if not element.windings:
        half = len(matrix) // 2
        through = -matrix[:half, half:]
        matrix = np.block([[through, -through], [-through, through]])
        closed = np.tile(closed[:half] & closed[half:], 2)
    result: Phasors = matrix * np.outer(closed, closed)
    return result


def conducts(element: Element) -> bool:
    closed = np.array(element.closed).reshape(element.terminals, -1)[:, : element.phases]
    return bool((closed[0] & closed[1:].any(axis=0)).any())


def live_nodes(solved: Mapping[int, complex]) -> list[int]:
    highest = max(map(abs, solved.values()), default=0)
    return [node for node in sorted(solved) if abs(solved[node]) > _LIVE * highest]


def link(
    circuit: Circuit, elements: Sequence[Element], upstream: str, above: Place, downstream: str
) -> Link | None:
    """None if no energised conductor crosses."""
    solved = circuit.buses[downstream].voltages_kv()
    live = [(downstream, node) for node in live_nodes(solved)]
    transfer = _transfer(elements, [(upstream, node) for node in above.conductors], live)
    if transfer is None:
        return None
    nodes, gain, ohms, floating = transfer
    unloaded = above.base_kv * gain @ above.phasors
    if not np.abs(unloaded).min() > 0.75 * np.abs(unloaded).max():
        raise InputError(
            f"{listed(element.name for element in elements)}: gives bus {downstream!r} unlike "
            "voltages, as a four-wire delta or a back-fed open phase does; the model has neither"
        )

    nominal, neutral_kv = above.base_kv, above.neutral_kv
    solved_kv = np.array([solved[node] for node in nodes])
    if any(element.windings for element in elements):
        nominal = float(np.abs(unloaded).mean()) / _tap_ratio(elements, upstream, downstream)
        nominal = above.base_kv if abs(above.base_kv / nominal - 1) < 0.1 else nominal
        neutral_kv = complex(solved_kv.mean()) if floating else 0j
    else:
        floating = above.floating
    base_kv = choose_base(nominal, circuit.buses[downstream].base_kv)
    conductors, folded = _conductors(above, gain, unloaded)
    by_node = dict(zip(nodes, conductors, strict=True))
    place = Place(
        base_kv, by_node, solved_kv - neutral_kv, neutral_kv, folded or above.folded, floating
    )

    # A delta winding's ratio depends on the unbalance above it, so ratios are taken as solved.
    before, after = above.per_unit(above.solved_kv), place.per_unit(gain @ above.solved_kv)
    taps = {phase: after[phase] / before[phase] for phase in place.phases}
    if not any(element.windings for element in elements):
        _require_no_ratio(elements, downstream, float(np.abs(unloaded).mean()) / above.base_kv)
    mixes = not folded and bool((_used(gain).sum(axis=1) > 1).any())
    return Link(place, taps, _by_phase(place, ohms) / base_kv**2, mixes)


def _require_no_ratio(elements: Sequence[Element], bus: str, ratio: float) -> None:
    """Only windings change a voltage at no load. Anything else would become a false tap."""
    if abs(ratio - 1) > 0.1:
        raise InputError(
            f"{listed(element.name for element in elements)}: ties a node of bus {bus!r} to the "
            "ground or to another phase; check its phases against the nodes of bus1 and bus2"
        )


def _transfer(
    elements: Sequence[Element], feeding: list[Point], live: list[Point]
) -> tuple[list[int], Phasors, Phasors, bool] | None:
    """The nodes that are fed, `gain`, `Z`, and whether windings leave them without a neutral."""
    admittance, count = _assembled(elements, feeding, live), len(feeding)
    across, own = admittance[count:, :count], admittance[count:, count:]
    crossing = np.abs(across).max(axis=1, initial=0) > _NEGLIGIBLE**2 * np.abs(own.diagonal())
    if not crossing.any():
        return None
    nodes = [node for (_, node), crosses in zip(live, crossing, strict=True) if crosses]
    across, own = across[crossing], own[np.ix_(crossing, crossing)]

    no_neutral = bool(np.all(np.abs(own.sum(axis=1)) < _NEGLIGIBLE * np.abs(own.diagonal())))
    ohms = np.linalg.pinv(own, rcond=_NEGLIGIBLE if no_neutral else 1e-14)
    gain = -ohms @ across
    deltas = [w.delta for element in elements for w in element.windings if w.bus == live[0][0]]
    floating = bool(deltas) and (no_neutral or (len(nodes) == 3 and all(deltas)))
    if floating:
        # Only voltages between conductors mean anything here, so measure from their centre.
        centre = np.eye(len(nodes)) - 1 / len(nodes)
        gain, ohms = centre @ gain, centre @ ohms @ centre
    return nodes, gain, ohms, floating


def direction(volts: complex) -> complex:
    """The unit phasor at the nearest multiple of 30 degrees."""
    step = math.pi / 6
    return cmath.rect(1, step * round(cmath.phase(volts) / step))


def choose_base(nominal: float, stated: float) -> float:
    """The script's voltage base, unless it sets none or one that is for another level."""
    return stated if nominal / _OTHER_LEVEL < stated < nominal * _OTHER_LEVEL else nominal


def _assembled(elements: Sequence[Element], feeding: list[Point], live: list[Point]) -> Phasors:
    """The admittance among these points. Neutrals are grounded; an idle third winding floats."""
    ends = {bus for bus, _ in feeding + live}
    idle = [
        p for each in elements for p in each.points if p[1] and each.windings and p[0] not in ends
    ]
    idle += [point for each in elements for point in _fed_back(each, feeding, live)]
    index = {point: at for at, point in enumerate(dict.fromkeys(feeding + live + idle))}
    total = np.zeros((len(index), len(index)), dtype=complex)
    for element in elements:
        incidence = np.array([[point == other for other in index] for point in element.points])
        total += incidence.T @ series_admittance(element) @ incidence
    kept = len(feeding + live)
    if idle:
        inverse = np.linalg.pinv(total[kept:, kept:], rcond=_NEGLIGIBLE)
        total[:kept, :kept] -= total[:kept, kept:] @ inverse @ total[kept:, :kept]
    return total[:kept, :kept]


def _fed_back(element: Element, feeding: list[Point], live: list[Point]) -> list[Point]:
    """Dead ends of wires that share their far node with a fed wire. They are not grounded.

    `bus2=b.2` on a line of three phases ends both the first and the second on node 2.
    """
    half = len(element.points) // 2
    wires = (
        []
        if element.windings
        else [*zip(element.points[:half], element.points[half:], strict=True)]
    )
    wires += [(other, one) for one, other in wires]
    fed = {far for near, far in wires if near in feeding and far in live}
    return [near for near, far in wires if far in fed and near[1] and near not in feeding + live]


def _used(gain: Phasors) -> np.typing.NDArray[np.bool_]:
    return np.asarray(np.abs(gain) > 0.02 * np.abs(gain).max())


def _conductors(above: Place, gain: Phasors, unloaded: Phasors) -> tuple[list[Conductor], bool]:
    """The downstream conductors, and whether they had to be folded onto the phases above."""
    phasors = [direction(volts) for volts in unloaded]
    upstream, used = list(above.conductors.values()), _used(gain)
    sources = [upstream[at] for at in np.flatnonzero(used.any(axis=0))]
    folded = len(sources) < len(phasors)
    if (used.sum(axis=1) == 1).all():  # Wires, wye windings, or the halves of a centre tap.
        parents = [upstream[at] for at in used.argmax(axis=1)]
    elif len(sources) == len(phasors) == 3:  # A delta winding: take the nearest in angle.
        parents = list(
            max(
                permutations(sources),
                key=lambda order: sum(
                    (phasor / each.phasor).real for phasor, each in zip(phasors, order, strict=True)
                ),
            )
        )
    else:  # Fed between phases: power divides among them as through an ideal transformer.
        parents, folded = [_blend(upstream, row) for row in gain * used], True
    conductors = [Conductor(u, each.shares) for u, each in zip(phasors, parents, strict=True)]
    return conductors, folded


def _blend(upstream: list[Conductor], gains: Phasors) -> Conductor:
    parts = [complex(gain) * each.phasor for gain, each in zip(gains, upstream, strict=True)]
    shares: dict[str, complex] = {}
    for part, each in zip(parts, upstream, strict=True):
        for phase, share in each.shares.items() if part else ():
            shares[phase] = shares.get(phase, 0) + share * part / sum(parts)
    return Conductor(sum(parts), shares)


def _tap_ratio(elements: Sequence[Element], upstream: str, downstream: str) -> float:
    def tap(bus: str) -> float:
        return fmean(w.tap for element in elements for w in element.windings if w.bus == bus)

    return tap(downstream) / tap(upstream)


def _by_phase(place: Place, ohms: Phasors) -> Phasors:
    """The matrix over phases that gives the same mean drop as `ohms` over the conductors.

    With one conductor a phase this only reorders. A centre tap's halves are taken as evenly loaded.
    """
    phasors = place.phasors
    spread = np.zeros((len(phasors), len(place.phases)), dtype=complex)
    for column, phase in enumerate(place.phases):
        rows = place.carrying(phase)
        spread[rows, column] = phasors[rows] / PHASORS[phase] / len(rows)
    return spread.conj().T @ ohms @ spread
