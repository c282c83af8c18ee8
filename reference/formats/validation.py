"""What a well-typed case must also satisfy. Each message names the place and the cause."""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import Protocol, TypeAlias

from .case import Aggregator, Bid, Case, Feeder, FeederLine, Generator, Node, PerPhase, Transmission
from .errors import InputError
from .topology import Tree, tree_of

_Point: TypeAlias = tuple[float, float]

MAX_ITEMS = 200_000
MAX_ID_LENGTH = 200
MAX_MAGNITUDE = 1e12
MIN_POSITIVE = 1e-9
_PHASE_SETS = ("abc", "ab", "ac", "bc", "a", "b", "c")
# Six-decimal rounding can lift a curve's redundant point this far (MW, or $/h) off its segment.
_CURVE_ROUNDING = 1e-5


class _Named(Protocol):
    @property
    def id(self) -> str: ...


def validate_case(case: Case) -> list[Tree]:
    """Returns the tree of each feeder."""
    validate_transmission(case.transmission)
    _ids("case", "feeder", case.feeders)
    buses, trees = {bus.id for bus in case.transmission.buses}, []
    for feeder in case.feeders:
        _known(f"feeder {feeder.id!r}", "bus", feeder.bus, buses, "buses")
        trees.append(validate_feeder(feeder))
    return trees


def validate_transmission(grid: Transmission) -> None:
    _number("transmission", "base_mva", grid.base_mva, MIN_POSITIVE)
    if not grid.buses:
        raise InputError("transmission, buses: is empty; a grid needs at least one bus")
    buses = _ids("transmission", "bus", grid.buses)
    _ids("transmission", "line", grid.lines)
    _ids("transmission", "generator", grid.generators)
    for bus in grid.buses:
        _number(f"transmission, bus {bus.id!r}", "load_mw", bus.load_mw)
    for line in grid.lines:
        place = f"transmission, line {line.id!r}"
        _ends(place, line.from_bus, line.to_bus, buses, "buses")
        _number(place, "x_pu", line.x_pu)
        _number(place, "limit_mw", line.limit_mw, 0)
        _number(place, "shift_deg", line.shift_deg)
        if abs(line.x_pu) < MIN_POSITIVE:
            raise InputError(f"{place}, x_pu: must not be 0 (nor within {MIN_POSITIVE:g} of it)")
    for generator in grid.generators:
        place = f"transmission, generator {generator.id!r}"
        _known(place, "bus", generator.bus, buses, "buses")
        _offer(place, generator, 1)


def validate_bids(grid: Transmission, bids: Sequence[Bid]) -> None:
    _ids("bids", "bid", bids)
    buses = {bus.id for bus in grid.buses}
    for bid in bids:
        place = f"bid {bid.id!r}"
        _known(place, "bus", bid.bus, buses, "buses")
        if not bid.curve:
            raise InputError(f"{place}, curve: needs at least one point")
        for mw, cost in bid.curve:
            _number(place, "curve", mw)
            _number(place, "curve", cost)
        for (left, low), (right, high) in pairwise(bid.curve):
            if right < left or (right == left and low != high):
                raise InputError(f"{place}, curve: exports must rise, but {right} follows {left}")
        for (mw, _), height, start, end in above_hull(bid.curve):
            slope = (end[1] - start[1]) / (end[0] - start[0])
            if height > _CURVE_ROUNDING * (1 + abs(slope)):
                raise InputError(
                    f"{place}, curve: not convex, its slope falls: at {mw} MW it is {height:.6g} "
                    f"$/h above the chord from {start[0]} to {end[0]} MW"
                )


def above_hull(points: Iterable[_Point]) -> list[tuple[_Point, float, _Point, _Point]]:
    """Each (MW, cost) above the lower convex hull, its height, and the ends of the hull's chord.

    The highest is first. Against the hull, unlike against its neighbours, many small dents add up.
    """
    ordered = sorted(dict(points).items())
    hull: list[int] = []
    for index, point in enumerate(ordered):
        while len(hull) > 1 and _height(ordered[hull[-1]], ordered[hull[-2]], point) > 0:
            hull.pop()
        hull.append(index)
    dents = [
        (point, _height(point, ordered[first], ordered[last]), ordered[first], ordered[last])
        for first, last in pairwise(hull)
        for point in ordered[first + 1 : last]
    ]
    return sorted(dents, key=lambda dent: -dent[1])


def _height(point: _Point, start: _Point, end: _Point) -> float:
    along = (point[0] - start[0]) / (end[0] - start[0])
    return point[1] - start[1] - along * (end[1] - start[1])


def validate_feeder(feeder: Feeder) -> Tree:
    place = f"feeder {feeder.id!r}"
    _number(place, "base_kv", feeder.base_kv, MIN_POSITIVE, 1e4)
    _number(place, "substation_v_pu", feeder.substation_v_pu, MIN_POSITIVE, 1e3)
    _voltage_limits(place, feeder.v_min_pu, feeder.v_max_pu)
    nodes = _ids(place, "node", feeder.nodes)
    _ids(place, "line", feeder.lines)
    _ids(place, "aggregator", feeder.aggregators)
    _known(place, "substation", feeder.substation, nodes, "feeder's nodes")
    for line in feeder.lines:
        _feeder_line(f"{place}, line {line.id!r}", feeder, line, nodes)

    tree = tree_of(feeder)
    if feeder.model == "three_phase":
        for line, upstream, downstream in tree.branches:
            here = f"{place}, line {line.id!r}"
            _has_phases(here, "phases", tree.phases[downstream], upstream, tree)
    for node in feeder.nodes:
        _node(f"{place}, node {node.id!r}", feeder, node, tree)
    for aggregator in feeder.aggregators:
        _aggregator(f"{place}, aggregator {aggregator.id!r}", feeder, aggregator, tree)
    return tree


def _feeder_line(place: str, feeder: Feeder, line: FeederLine, nodes: Collection[str]) -> None:
    _ends(place, line.from_node, line.to_node, nodes, "feeder's nodes")
    _number(place, "limit_mw", line.limit_mw, 0)
    _number(place, "limit_mvar", line.limit_mvar, 0)
    _phase_names(place, feeder, line.phases)
    phases = line.phases or "abc"
    for name, value in (("r_ohm", line.r_ohm), ("x_ohm", line.x_ohm)):
        if feeder.model == "balanced":
            if isinstance(value, list):
                raise InputError(f"{place}, {name}: a balanced feeder takes a number, not a matrix")
            _number(place, name, value)
            continue
        size = len(phases)
        if not isinstance(value, list) or [len(row) for row in value] != [size] * size:
            raise InputError(f"{place}, {name}: must be a {size}x{size} matrix over {phases!r}")
        for row in value:
            for entry in row:
                _number(place, name, entry)
    _per_phase(place, "tap", feeder, line.tap, MIN_POSITIVE, 1e3)
    if isinstance(line.tap, dict) and (lacking := set(line.tap) - set(phases)):
        raise InputError(f"{place}, tap: the line has no phase {min(lacking)!r}, only {phases!r}")


def _node(place: str, feeder: Feeder, node: Node, tree: Tree) -> None:
    _voltage_limits(place, *feeder.voltage_limits(node))
    for name, load in (("load_mw", node.load_mw), ("load_mvar", node.load_mvar)):
        _per_phase(place, name, feeder, load)
        if isinstance(load, dict):
            _has_phases(place, name, [phase for phase in load if load[phase]], node.id, tree)
        elif load and feeder.model == "three_phase":
            raise InputError(
                f'{place}, {name}: a three-phase feeder takes a load per phase, like {{"a": 0.1}}'
            )


def _aggregator(place: str, feeder: Feeder, aggregator: Aggregator, tree: Tree) -> None:
    _known(place, "node", aggregator.node, tree.phases, "feeder's nodes")
    _number(place, "tan_phi", aggregator.tan_phi)
    _phase_names(place, feeder, aggregator.phases)
    _has_phases(place, "phases", aggregator.phases or "", aggregator.node, tree)
    for index, block in enumerate(aggregator.blocks):
        if block.slope:
            raise InputError(f"{place}, blocks[{index}], slope: only generators may have one")
    _offer(place, aggregator, aggregator.sign)


def _offer(place: str, offer: Generator | Aggregator, sign: int) -> None:
    _number(place, "min_mw", offer.min_mw)
    _number(place, "min_cost", offer.min_cost)
    if len(offer.blocks) > MAX_ITEMS:
        raise InputError(f"{place}, blocks: more than the limit of {MAX_ITEMS:,}")
    reached = None
    for index, block in enumerate(offer.blocks):
        here = f"{place}, blocks[{index}]"
        _number(here, "mw", block.mw, 0)
        _number(here, "price", block.price)
        _number(here, "slope", block.slope, 0)
        if block.mw == 0:
            continue
        # The allowance is for `price + slope * mw`, which is rounded.
        if reached is not None and sign * (reached - block.price) > 1e-12 * (1 + abs(reached)):
            rule = "fall along generation" if sign > 0 else "rise along demand"
            raise InputError(
                f"{here}, price: the offer is not convex, {block.price:.12g} follows "
                f"{reached:.12g}; marginal prices must not {rule} blocks"
            )
        reached = block.price + block.slope * block.mw


def _number(
    place: str,
    name: str,
    value: float | None,
    least: float = -MAX_MAGNITUDE,
    most: float = MAX_MAGNITUDE,
) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{place}, {name}: must be from {least:g} to {most:g}, not {value}")


def _per_phase(place: str, name: str, feeder: Feeder, value: PerPhase, *bounds: float) -> None:
    if not isinstance(value, dict):
        _number(place, name, value, *bounds)
        return
    if feeder.model == "balanced":
        raise InputError(f"{place}, {name}: a balanced feeder takes one number, not one per phase")
    for phase, number in value.items():
        if phase not in ("a", "b", "c"):
            raise InputError(f"{place}, {name}: unknown phase {phase!r}; phases are a, b and c")
        _number(place, name, number, *bounds)


def _voltage_limits(place: str, low: float | None, high: float | None) -> None:
    _number(place, "v_min_pu", low, 0, 1e3)
    _number(place, "v_max_pu", high, 0, 1e3)
    if low is not None and high is not None and low > high:
        raise InputError(f"{place}: v_min_pu {low} is above v_max_pu {high}")


def _phase_names(place: str, feeder: Feeder, phases: str | None) -> None:
    if phases is None:
        return
    if feeder.model == "balanced":
        raise InputError(f"{place}, phases: only a 'three_phase' feeder has phases")
    if phases not in _PHASE_SETS:
        raise InputError(f"{place}, phases: {phases!r} is not one of {', '.join(_PHASE_SETS)}")


def _has_phases(place: str, name: str, wanted: Sequence[str], node: str, tree: Tree) -> None:
    for phase in wanted:
        if phase not in tree.phases[node]:
            raise InputError(
                f"{place}, {name}: node {node!r} has no phase {phase!r}; "
                f"the line that feeds it has only {tree.phases[node]!r}"
            )


def _ids(place: str, noun: str, items: Sequence[_Named]) -> set[str]:
    if len(items) > MAX_ITEMS:
        raise InputError(f"{place}: {len(items):,} of {noun}, more than the limit of {MAX_ITEMS:,}")
    seen: set[str] = set()
    for position, item in enumerate(items, 1):
        if not 0 < len(item.id) <= MAX_ID_LENGTH:
            raise InputError(
                f"{place}, {noun} number {position}: an id has 1 to {MAX_ID_LENGTH} characters"
            )
        if item.id in seen:
            raise InputError(f"{place}, {noun} {item.id!r}: duplicate id")
        seen.add(item.id)
    return seen


def _known(place: str, name: str, value: str, known: Collection[str], among: str) -> None:
    if value not in known:
        raise InputError(f"{place}, {name}: unknown id {value[:80]!r}, not among the {among}")


def _ends(place: str, start: str, end: str, known: Collection[str], among: str) -> None:
    _known(place, "from", start, known, among)
    _known(place, "to", end, known, among)
    if start == end:
        raise InputError(f"{place}: is a loop, from {start!r} to itself")
