"""The base market with each field at its extremes, where that field still decides the answer.

Most changes are symmetries of the model, such as a lower voltage with smaller ohms. The same limits
then bind, and a program that floors, caps or rounds the field gets another answer.
"""

from collections.abc import Collection, Iterator
from typing import Any

from msgspec.structs import replace

from isodso.properties.transforms import (
    Fields,
    Offer,
    Part,
    multiplied,
    relabelled,
    reversal,
    scaled,
    transform,
    with_places_renamed,
)
from isodso.reference import (
    Aggregator,
    Block,
    Bus,
    Case,
    Feeder,
    FeederLine,
    Generator,
    GridLine,
    Node,
    Transmission,
)
from ..protocol.limits import Limits
from .base_market import base_market

# Within each family, the ids are the same to a program that folds, trims, parses or cuts them.
_SIMILAR_IDS = {
    "letter case": ("abc", "Abc", "aBc", "abC", "ABc", "ABC"),
    "spaces": ("a b", "ab", " a b", "a b ", "a  b", "a\tb"),
    "the spelling of a number": ("1", "01", "1.0", "1e0", "+1", "001"),
    "punctuation": ("a-b", "a_b", "a.b", "a,b", "a/b", "a:b"),
    "Unicode": ("\u00e9", "e\u0301", "e", "\uff45", "\u00e8", "\u00ea"),
    "the middle of a long name": tuple(f"{'x' * 90}{n}{'x' * 90}" for n in range(6)),
    "length": tuple("_".join("x" * n) for n in range(1, 7)),
}
_BINDING_LINES, _BINDING_VOLTAGES = 80, 40


def extremes(features: Collection[str], limits: Limits) -> Iterator[Case]:
    """Named cases, with those that catch the commonest faults first."""
    for name, case in _extremes(features, limits):
        yield replace(case, name=name)


def _extremes(features: Collection[str], limits: Limits) -> Iterator[tuple[str, Case]]:
    base = base_market()
    yield "every field decides", base
    yield "every field decides, with features", base_market(features)
    yield "every limit binds the other way", _mirrored(base)
    yield "large reactances", _times(base, x_pu=100)
    yield "many binding limits", _many_binding_limits(base, limits)
    yield "small reactances", _times(base, x_pu=1e-4)
    for name, family in _SIMILAR_IDS.items():
        yield f"ids that differ in {name}", _with_ids(base, family)
    yield from _magnitudes(base)
    yield from _identical_twins(base)
    if "phase_shift" in features:
        shifted = base_market(["phase_shift"])
        for factor in (1e-3, 100, 800):
            case = _times(shifted, shift_deg=factor, x_pu=factor)
            yield f"shift and reactances times {factor:g}", case
        for factor in (1e-3, 100):
            yield f"base MVA times {factor:g}", _times(shifted, base_mva=factor, x_pu=factor)
    if "quadratic" in features:
        for factor in (1e-3, 1e3):
            case = replace(base_market(["quadratic"]), feeders=[])
            yield f"slopes times {factor:g}", scaled(case, 1, 1 / factor, _rounded)
    if "tap" in features:
        for tap in (0.4, 0.8, 1.0005, 1.25, 2.5):
            yield f"a tap of {tap}", _with_tap(base, tap)
    if "three_phase" in features:
        three_phase = base_market(["three_phase"])
        yield "asymmetric impedances", transform(three_phase, FeederLine, _asymmetric)
        yield "three phases at 1 kV", _times(three_phase, base_kv=0.1, r_ohm=0.01, x_ohm=0.01)
        yield "three phases, negative reactances", _with_mvar_times(three_phase, -1)


def _rounded(value: float) -> float:
    return float(f"{value:.12g}") + 0.0


def _times(part: Part, **factors: float) -> Part:
    return multiplied(part, factors, _rounded)


def _mirrored(case: Case) -> Case:
    """Generation and demand change places, with prices mirrored in the feeder's LMP of 34 $/MWh."""

    def opposite(unit: Aggregator) -> Fields:
        blocks = [replace(block, price=68 - block.price) for block in unit.blocks]
        return {"kind": "demand" if unit.sign > 0 else "generation", "blocks": blocks}

    return transform(transform(case, Aggregator, opposite), GridLine, reversal)


def _with_ids(case: Case, family: tuple[str, ...]) -> Case:
    """With a second feeder, so that the ids of feeders and of bids are similar too."""
    other = replace(scaled(case.feeders[0], 1.5, 0.5, _rounded), id="2", bus="3")
    case = replace(case, feeders=[*case.feeders, other])
    return relabelled(case, lambda number: family[int(number) - 1])


def _with_mvar_times(case: Case, factor: float) -> Case:
    return _times(case, tan_phi=factor, load_mvar=factor, limit_mvar=abs(factor), x_ohm=1 / factor)


def _with_tap(case: Case, tap: float) -> Case:
    """The tap is on the first line, and the substation's voltage makes up for it."""
    case = transform(case, FeederLine, lambda line: {"tap": tap} if line.id == "1" else {})
    return _times(case, substation_v_pu=1 / tap)


def _with_voltage_band_times(case: Case, factor: float) -> Case:
    """Every squared voltage is `factor` times as far from 1."""

    def change(part: Feeder | Node) -> Fields:
        names = ("v_min_pu", "v_max_pu", "substation_v_pu")
        old = {name: pu for name in names if (pu := getattr(part, name, None))}
        return {name: round((1 + factor * (pu**2 - 1)) ** 0.5, 6) for name, pu in old.items()}

    return _times(transform(case, Feeder | Node, change), r_ohm=factor, x_ohm=factor)


def _asymmetric(line: FeederLine) -> Fields:
    """Each entry below the diagonal is half of its mirror image."""
    return {
        name: [
            [ohms / 2 if j < i else ohms for j, ohms in enumerate(row)]
            for i, row in enumerate(getattr(line, name))
        ]
        for name in ("r_ohm", "x_ohm")
    }


def _magnitudes(base: Case) -> Iterator[tuple[str, Case]]:
    for factor in (1e-6, 2e-3, 1e4):
        yield f"reactances times {factor:g}", _times(base, x_pu=factor)
    ties = transform(base, GridLine, lambda x: {"x_pu": x.x_pu / 1e4} if x.id in "45" else {})
    yield "bus ties among ordinary lines", ties
    for kv in (0.208, 765):
        ohms = (kv / 10) ** 2
        yield f"a feeder of {kv} kV", _times(base, base_kv=kv / 10, r_ohm=ohms, x_ohm=ohms)
    yield "a grid's MW times 10000", scaled(replace(base, feeders=[]), 1, 1e4, _rounded)
    for factor in (1e-3, 100):
        yield f"MW times {factor:g}", scaled(base, 1, factor, _rounded)
    for factor in (1e-3, 1e4):
        yield f"prices times {factor:g}", scaled(base, factor, 1, _rounded)
    for factor in (1e-3, 100, -1):
        yield f"Mvar times {factor:g}", _with_mvar_times(base, factor)
    for factor in (1e-3, 1e4, -1):
        yield f"min_cost times {factor:g}", _times(base, min_cost=factor)
    for factor in (0.02, 7):
        yield f"voltage band times {factor:g}", _with_voltage_band_times(base, factor)
    for factor in (0.3, 3):
        voltages = dict.fromkeys(("v_min_pu", "v_max_pu", "substation_v_pu"), factor)
        yield (
            f"voltages times {factor:g}",
            _times(base, **voltages, r_ohm=factor**2, x_ohm=factor**2),
        )
    yield "negative resistances", _times(base, r_ohm=-1, x_ohm=-1)
    yield "negative loads and minimums", _times(base, min_mw=-1, load_mvar=-1)


def _identical_twins(base: Case) -> Iterator[tuple[str, Case]]:
    """The same market, with each element of one kind as two halves that differ only in id."""

    def halves(items: list[Any], **more: float) -> list[Any]:
        halved = [_times(scaled(item, 1, 0.5, _rounded), **more) for item in items]
        return [*halved, *(replace(item, id=f"{item.id} again") for item in halved)]

    def halved_blocks(unit: Offer) -> Fields:
        return {"blocks": [replace(b, mw=b.mw / 2) for b in unit.blocks for _ in range(2)]}

    lines = transform(base, Transmission, lambda x: {"lines": halves(x.lines, x_pu=2)})
    yield "identical lines", lines
    units = transform(base, Transmission, lambda x: {"generators": halves(x.generators)})
    units = transform(units, Feeder, lambda x: {"aggregators": halves(x.aggregators)})
    yield "identical units", units
    yield "identical blocks", transform(base, Offer, halved_blocks)
    yield "identical feeders", replace(base, feeders=halves(base.feeders))

    # The substation has no load, so the two halves can share it.
    half = scaled(base.feeders[0], 1, 0.5, _rounded)
    renamed = {node.id: f"{node.id} again" for node in half.nodes} | {"1": "1"}
    other = with_places_renamed(half, Node, renamed)
    other = transform(other, FeederLine | Aggregator, lambda x: {"id": f"{x.id} again"})
    both = replace(
        half,
        nodes=half.nodes + other.nodes[1:],
        lines=half.lines + other.lines,
        aggregators=half.aggregators + other.aggregators,
    )
    yield "identical laterals", replace(base, feeders=[both])


def _many_binding_limits(base: Case, limits: Limits) -> Case:
    """Two stars, in which every line of the grid and every voltage of the feeder is at its limit.

    Each generator could serve the whole load. So a program that adds limits only as they are broken
    needs as many rounds as there are lines. The merit order is unrelated to that of the list.
    """
    buses = [str(n) for n in range(2, min(_BINDING_LINES + 1, limits.max_buses or 999) + 1)]
    ends = [(bus, "1") if int(bus) % 2 else ("1", bus) for bus in buses]
    load = len(buses) + 10.0
    grid = Transmission(
        buses=[Bus(id="1", load_mw=load), *(Bus(id=bus) for bus in buses)],
        lines=[
            GridLine(id=bus, from_bus=start, to_bus=end, x_pu=0.1, limit_mw=0.5)
            for bus, (start, end) in zip(buses, ends, strict=True)
        ],
        generators=[
            Generator(id=bus, bus=bus, blocks=[Block(mw=2 * load, price=price)])
            for bus, price in (
                ("1", 60),
                *((bus, 10 + (81 - int(bus)) * 37 % 83 / 2) for bus in buses),
            )
        ],
    )
    nodes = [str(n) for n in range(2, min(_BINDING_VOLTAGES + 1, limits.max_nodes or 999) + 1)]
    feeder = replace(
        base.feeders[0],
        bus="1",
        nodes=[Node(id=node) for node in ("1", *nodes)],
        lines=[
            FeederLine(id=node, from_node="1", to_node=node, r_ohm=30 + int(node), x_ohm=10)
            for node in nodes
        ],
        aggregators=[
            Aggregator(id=node, node=node, kind="generation", blocks=[Block(mw=0.5, price=20)])
            if int(node) % 2
            else Aggregator(id=node, node=node, kind="demand", blocks=[Block(mw=0.5, price=80)])
            for node in nodes
        ],
    )
    return replace(base, transmission=grid, feeders=[feeder])
