"""A feeder's linear voltages at its firm loads, against its limits and against OpenDSS's."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from isodso.reference.formats.case import Feeder
from isodso.reference.formats.text import counted, interval, number
from .originals import Voltage
from .reading import listed

# In p.u., by node and phase.
Voltages: TypeAlias = Mapping[tuple[str, str], float]

# Beyond this difference from the AC solution, in p.u., voltage limits mean little.
_POOR_FIT = 0.015
_WIDEST = (0.5, 1.5)
# How far from exact each may be, in p.u. OpenDSS iterates only to this tolerance.
_LINEAR_NOISE, _AC_NOISE = 1e-9, 1e-4


class _Side(NamedTuple):
    position: int
    sign: int
    word: str
    option: str


_SIDES = (_Side(0, -1, "below", "--v-min"), _Side(1, 1, "above", "--v-max"))


def absent_limits(feeder: Feeder) -> list[str]:
    """A warning, if some voltage limits are too wide to be meant as limits."""
    wide = {
        node.id: (low, high)
        for node in feeder.nodes
        for low, high in [feeder.voltage_limits(node)]
        if node.id != feeder.substation and not _WIDEST[0] < (low or 0) <= (high or 2) < _WIDEST[1]
    }
    if not wide:
        return []
    return [
        f"voltage limits of {interval(next(iter(wide.values())))} p.u. limit nothing, at "
        f"{counted(len(wide), 'node')} ({listed(wide)}); see --v-min and --v-max. pandapower "
        'writes 0 and 2 unless the buses have limits and to_mpc gets mode="opf"'
    ]


def largest_error(linear: Voltages, ac: Sequence[Voltage]) -> tuple[float, Voltage]:
    worst = max(ac, key=lambda each: abs(_modelled(linear, each) - each.pu))
    return abs(_modelled(linear, worst) - worst.pu), worst


def misfits(feeder: Feeder, linear: Voltages, ac: Sequence[Voltage]) -> list[str]:
    """Warnings, where the model is far from OpenDSS, or keeps a limit that OpenDSS breaks."""
    warnings = []
    error, at = largest_error(linear, ac)
    if error > _POOR_FIT:
        warnings.append(
            f"the linear voltage at {_place(at)} is {number(error, 4)} p.u. from OpenDSS's "
            f"({number(_modelled(linear, at), 4)} against {number(at.pu, 4)}), "
            "so leave a margin in the limits"
        )
    for side in _SIDES:
        found = _worst(feeder, ac, side, _AC_NOISE)
        if found and not _worst(feeder, _listed(linear), side, _LINEAR_NOISE):
            at, limit = found
            warnings.append(
                f"OpenDSS has {_place(at)} at {number(at.pu, 4)} p.u., {side.word} its limit of "
                f"{number(limit)}, but the case has {number(_modelled(linear, at), 4)} there, "
                "and misses the breach"
            )
    return warnings


def breaches(feeder: Feeder, linear: Voltages, ac: Sequence[Voltage]) -> list[str]:
    """The model's worst breach of each limit, and what OpenDSS says to it."""
    sentences = []
    for side in _SIDES:
        if not (found := _worst(feeder, _listed(linear), side, _LINEAR_NOISE)):
            continue
        at, limit = found
        sentence = (
            f"At the firm loads, {_place(at)} is at {number(at.pu, 5)} p.u., "
            f"{side.word} its limit of {number(limit)}"
        )
        there = [each.pu for each in ac if (each.node, each.phases) == (at.node, at.phases)]
        if also := _worst(feeder, ac, side, _AC_NOISE):
            sentence += f", and OpenDSS has {_place(also[0])} at {number(also[0].pu, 4)}"
        elif there:
            sentence += (
                f". Only the lossless model breaks that limit: OpenDSS has {number(there[-1], 4)} "
                "there, and keeps it everywhere"
            )
        sentences.append(f"{sentence}; see {side.option}")
    return sentences


def _listed(linear: Voltages) -> Iterable[Voltage]:
    return (Voltage(node, phase, pu) for (node, phase), pu in linear.items())


def _modelled(linear: Voltages, voltage: Voltage) -> float:
    """Between two phases the model has no voltage, and says only that it lies between theirs."""
    own = [linear[voltage.node, phase] for phase in voltage.phases]
    return min(max(voltage.pu, min(own)), max(own))


def _worst(
    feeder: Feeder, voltages: Iterable[Voltage], side: _Side, noise: float
) -> tuple[Voltage, float] | None:
    """The voltage that is farthest beyond its limit, and that limit."""
    limits = {node.id: feeder.voltage_limits(node)[side.position] for node in feeder.nodes}
    limits[feeder.substation] = None
    beyond = [
        (round(excess, 9), each, limit)
        for each in voltages
        if (limit := limits[each.node]) is not None
        and (excess := side.sign * (each.pu - limit)) > noise
    ]
    return max(beyond, key=lambda item: item[0])[1:] if beyond else None


def _place(voltage: Voltage) -> str:
    details = [f"phase {voltage.phases}"] * bool(voltage.phases)
    details += [f"across {voltage.load}"] * bool(voltage.load)
    return f"node {voltage.node!r}" + (f" ({', '.join(details)})" if details else "")
