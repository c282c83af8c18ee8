"""Voltages that a case holds fixed, though its offers can move them: regulators and the source.

A case has no field for either. Its `source` text keeps the import's warnings about them, so that
whoever solves it later is warned too.
"""

import cmath
import math
import re
from collections.abc import Iterator, Sequence

from isodso.reference.formats.case import Case, Feeder, FeederLine, as_matrix, by_phase
from isodso.reference.formats.text import counted, number
from isodso.reference.formats.topology import Tree, tree_of
from .originals import ReadFeeder, Regulator
from .reading import listed, note

_PHASORS = {phase: cmath.rect(1, -2 * math.pi * turn / 3) for turn, phase in enumerate("abc")}
# In p.u. A source that moves less than half of a regulator's tap step counts as stiff.
_STIFF = 0.003
_TAP_STEP, _USUAL_BAND = 0.00625, 2 / 120
_CAUTION = "\nAs imported, "
_REMEDY = "solve --opendss shows a dispatch in OpenDSS"


def cautions(read: ReadFeeder) -> list[str]:
    """Warnings, where some dispatch of the offers would move a regulator or the source."""
    feeder, source = read.feeder, read.source_ohms
    if not feeder.aggregators or not source:
        return []
    tree, found, moved = tree_of(feeder), [], []
    for each in read.regulators:
        fall, rise = _swing(feeder, tree, each, source["abc".index(each.phase)])
        beyond = max(each.room_pu[0] - fall, rise - each.room_pu[1])
        if beyond > 1e-4:  # OpenDSS iterates no further.
            moved.append((beyond, each.name))
    if moved:
        moved.sort(reverse=True)
        found.append(
            f"the offers can move {counted(len(moved), 'regulator')} "
            f"({listed(name for _, name in moved)}) out of band, by up to {number(moved[0][0], 4)} "
            "p.u., but the case freezes the taps, so the market may curtail offers that a tap "
            f"change would let through, or miss a breach; {_REMEDY}"
        )
    most = max(
        abs(end)
        for phase, row in zip("abc", source, strict=True)
        for end in _swing(feeder, tree, Regulator("", feeder.substation, phase), row)
    )
    if most > _STIFF:
        found.append(
            f"the source is weak: the offers can move its bus by {number(most, 4)} p.u., and every "
            f"voltage with it, but the case holds it at {number(feeder.substation_v_pu, 4)}; "
            f"model its impedance as a line in the script; {_REMEDY}"
        )
    return found


def other_controls(read: ReadFeeder) -> list[str]:
    """A warning about controls whose response to the offers is not estimated."""
    warnings: list[str] = []
    what = f"controls stay as solved, though the offers may make them act ({_REMEDY})"
    note(warnings, read.controls if read.feeder.aggregators else [], "control", what)
    return warnings


def with_cautions(source: str, warnings: Sequence[str]) -> str:
    """A case's `source`, with warnings that `recalled` finds again."""
    return _CAUTION.join([source, *warnings])


def recalled(case: Case) -> list[str]:
    """The import's warnings about held voltages, from the case's `source`.

    Offers may have been added since. A feeder without such a warning therefore gets one if its
    offers can move a transformer that looks like a regulator by more than a usual band.
    """
    _, *kept = (case.source or "").split(_CAUTION)
    warnings = []
    for feeder in case.feeders:
        subject = f"feeder {feeder.id!r}: "
        own = [each for each in kept if each.startswith(subject)]
        warnings += own
        if not any(") out of band" in each for each in own) and (names := list(_suspects(feeder))):
            warnings.append(
                f"{subject}the offers can move the voltage at {listed(names)} by more than a "
                "regulator's usual band; if those are regulators, their frozen taps may mislead "
                f"the market; {_REMEDY}"
            )
    return warnings


def _suspects(feeder: Feeder) -> Iterator[str]:
    if feeder.model != "three_phase" or not any(map(_looks_regulated, feeder.lines)):
        return
    tree = tree_of(feeder)
    for line, _, node in tree.branches:
        if _looks_regulated(line):
            swings = (_swing(feeder, tree, Regulator("", node, p)) for p in tree.phases[node])
            if any(rise - fall > _USUAL_BAND for fall, rise in swings):
                yield line.id


def _looks_regulated(line: FeederLine) -> bool:
    """An OpenDSS transformer, by its name or by a tap between those that are set by hand."""
    kind, _, name = line.id.partition(".")
    steps = [(tap - 1) / _TAP_STEP for tap in by_phase(line.tap).values()]
    stepped = any(abs(each - round(each)) < 1e-3 and round(each) % 4 for each in steps)
    return kind in ("transformer", "autotrans") and (stepped or bool(re.search("reg|ltc", name)))


def _swing(
    feeder: Feeder, tree: Tree, at: Regulator, source_ohms: Sequence[complex] = (0, 0, 0)
) -> tuple[float, float]:
    """The most that the offers lower and raise what a regulator senses, in p.u., to first order.

    An injection acts through the impedance that its path to the source shares with the sensor's.
    `source_ohms` is the row of the source's impedance for the sensor's phase.
    """
    feeding = {branch.downstream: branch.upstream for branch in tree.branches}
    path = [at.node]
    while path[-1] in feeding:
        path.append(feeding[path[-1]])
    on_path = set(path)
    shared = {feeder.substation: dict(zip("abc", source_ohms, strict=True))}
    for line, upstream, node in tree.branches:
        shared[node] = shared[upstream]
        if node in on_path:
            shared[node] = ohms = dict(shared[upstream])
            row = tree.phases[node].index(at.phase)
            r_ohm, x_ohm = as_matrix(line.r_ohm)[row], as_matrix(line.x_ohm)[row]
            for phase, r, x in zip(tree.phases[node], r_ohm, x_ohm, strict=True):
                ohms[phase] += complex(r, x)
            ohms[at.phase] += at.compensator_ohm if node == at.node else 0
    fall = rise = 0.0
    for unit in feeder.aggregators:
        phases = tree.phases_of(unit)
        ohm = sum(shared[unit.node][p] * _PHASORS[p] for p in phases) / _PHASORS[at.phase]
        per_mw = unit.sign * (ohm * complex(1, -unit.tan_phi)).real / len(phases)
        ends = [mw * per_mw for mw in (unit.min_mw, unit.min_mw + sum(b.mw for b in unit.blocks))]
        fall, rise = fall + min(ends), rise + max(ends)
    return 3 * fall / feeder.base_kv**2, 3 * rise / feeder.base_kv**2
