"""Rewriting a case to fit the limits that an implementation declares.

Demand and long offers are rewritten as the same market, and prices keep their order. Only cutting
a network down, or changing its impedances or reactive power, makes another market.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, count, pairwise

from msgspec.structs import replace

from isodso.generators.profiles import tidy
from isodso.properties.transforms import (
    Fields,
    Offer,
    in_tree_order,
    numbered,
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
    GridLine,
    Node,
    Transmission,
)
from isodso.reference.formats.case import Impedance, PerPhase, by_phase
from isodso.reference.formats.topology import tree_of
from ..protocol.limits import Limits

# In place of 0. A smaller impedance would make a curve's ends very steep.
_OWN_OHMS, _MUTUAL_OHMS = 0.1, 0.03
# Prices keep this far inside their range, if they can, so that an LMP can lie beyond them.
_PRICE_MARGIN = 5


def fitted(case: Case, limits: Limits) -> Case:
    """The result may still have too many feeders, or be infeasible: `Scope` sees to those."""
    if not limits.bounds:
        return case
    grid = _with_buses(case, limits.max_buses) if limits.max_buses else case
    if "single_node" in limits.without and not grid.transmission.lines:
        grid = replace(grid, transmission=_with_idle_bus(grid.transmission))
    feeders = [_fitted_feeder(feeder, limits) for feeder in grid.feeders]
    case = _with_prices(replace(grid, feeders=feeders), *limits.prices)
    if most := limits.max_blocks:
        case = transform(case, Transmission, lambda x: {"generators": _split(x.generators, most)})
        case = transform(case, Feeder, lambda x: {"aggregators": _split(x.aggregators, most)})
    return relabelled(case, limits)


def relabelled(case: Case, limits: Limits) -> Case:
    """The same market, in the order and with the ids that `limits` ask for."""
    if "disorder" in limits.without:
        case = replace(case, feeders=[in_tree_order(feeder) for feeder in case.feeders])
    return numbered(case) if "text_ids" in limits.without else case


def _fitted_feeder(feeder: Feeder, limits: Limits) -> Feeder:
    if limits.max_nodes and len(feeder.nodes) > limits.max_nodes:
        feeder = _with_nodes(feeder, limits.max_nodes)
    if "single_node" in limits.without and not feeder.lines:
        feeder = _with_idle_node(feeder)
    if "mvar_limits" in limits.without:
        feeder = transform(feeder, FeederLine, lambda _: {"limit_mvar": None})
    if "tan_phi" in limits.without:
        feeder = transform(feeder, Aggregator, lambda _: {"tan_phi": 0.0})
    if "demand" in limits.without:
        feeder = _without_demand(feeder)
    if "zero_impedance" in limits.without:
        return transform(
            feeder, FeederLine, lambda x: {"r_ohm": _nonzero(x.r_ohm), "x_ohm": _nonzero(x.x_ohm)}
        )
    return feeder


def _unused_id(places: Sequence[Bus | Node]) -> str:
    taken = {place.id for place in places}
    return next(name for name in map(str, count(2)) if name not in taken)


def _with_idle_bus(grid: Transmission) -> Transmission:
    bus = Bus(id=_unused_id(grid.buses))
    line = GridLine(id="idle", from_bus=grid.buses[0].id, to_bus=bus.id, x_pu=0.1)
    return replace(grid, buses=[*grid.buses, bus], lines=[line])


def _with_idle_node(feeder: Feeder) -> Feeder:
    """Its voltage is the substation's, so its limits must allow that."""
    pu, (low, high) = feeder.substation_v_pu, (feeder.v_min_pu, feeder.v_max_pu)
    node = Node(
        id=_unused_id(feeder.nodes),
        v_min_pu=low and min(low, tidy(pu - 0.05)),
        v_max_pu=high and max(high, tidy(pu + 0.05)),
    )
    ohms = _nonzero(0.0 if feeder.model == "balanced" else [[0.0] * 3] * 3)
    line = FeederLine(
        id="idle", from_node=feeder.substation, to_node=node.id, r_ohm=ohms, x_ohm=ohms
    )
    return replace(feeder, nodes=[*feeder.nodes, node], lines=[line])


def _nonzero(ohms: Impedance) -> Impedance:
    if not isinstance(ohms, list):
        return ohms or _OWN_OHMS
    return [
        [value or (_OWN_OHMS if i == j else _MUTUAL_OHMS) for j, value in enumerate(row)]
        for i, row in enumerate(ohms)
    ]


def _loaded(node: Node, mw: PerPhase, mvar: PerPhase) -> Node:
    def added(own: PerPhase, more: PerPhase) -> PerPhase:
        if not (own and more):
            return own or more
        first, second = by_phase(own), by_phase(more)
        sums = {p: round(first.get(p, 0) + second.get(p, 0), 14) for p in first | second}
        return sums.get("", sums)

    return replace(node, load_mw=added(node.load_mw, mw), load_mvar=added(node.load_mvar, mvar))


def _without_demand(feeder: Feeder) -> Feeder:
    """Demand becomes a load of all that it could take, and an offer to do without."""
    tree, nodes = tree_of(feeder), {node.id: node for node in feeder.nodes}
    units = []
    for unit in feeder.aggregators:
        if unit.kind == "generation":
            units.append(unit)
            continue
        phases = tree.phases_of(unit)
        each = (unit.min_mw + sum(block.mw for block in unit.blocks)) / len(phases)
        mw, mvar = (dict.fromkeys(phases, round(v, 14)) for v in (each, each * unit.tan_phi))
        nodes[unit.node] = _loaded(nodes[unit.node], mw.get("", mw), mvar.get("", mvar))
        units.append(replace(unit, kind="generation", min_mw=0.0, blocks=unit.blocks[::-1]))
    return replace(feeder, nodes=list(nodes.values()), aggregators=units)


def _with_nodes(feeder: Feeder, most: int) -> Feeder:
    """Leaves fold into their parents, which changes no flow or voltage in what is left."""
    tree, nodes = tree_of(feeder), {node.id: node for node in feeder.nodes}
    feeding = {branch.downstream: branch for branch in tree.branches}
    children = Counter(branch.upstream for branch in tree.branches)
    units = [replace(u, phases="".join(tree.phases_of(u)) or None) for u in feeder.aggregators]

    def has_limit(name: str) -> bool:
        line, node = feeding[name].line, nodes[name]
        return {line.limit_mw, line.limit_mvar, node.v_min_pu, node.v_max_pu} != {None}

    while len(nodes) > most:
        # The shallowest goes first, since voltages bind at depth.
        leaf = min((name for name in feeding if not children[name]), key=has_limit)
        parent, gone = feeding.pop(leaf).upstream, nodes.pop(leaf)
        children[parent] -= 1
        nodes[parent] = _loaded(nodes[parent], gone.load_mw, gone.load_mvar)
        units = [replace(unit, node=parent) if unit.node == leaf else unit for unit in units]
    lines = [line for line in feeder.lines if line.from_node in nodes and line.to_node in nodes]
    return replace(feeder, nodes=list(nodes.values()), lines=lines, aggregators=units)


def _with_buses(case: Case, most: int) -> Case:
    """The ends of lines are joined, first those of lines without a limit, then whole islands."""
    grid = case.transmission
    into = {bus.id: bus.id for bus in grid.buses}
    lines = sorted(grid.lines, key=lambda line: line.limit_mw is not None)
    for first, second in [*((line.from_bus, line.to_bus) for line in lines), *pairwise(into)]:
        if len(set(into.values())) > most:
            into = {bus: into[first] if to == into[second] else to for bus, to in into.items()}
    buses = [
        replace(bus, load_mw=tidy(sum(b.load_mw for b in grid.buses if into[b.id] == bus.id)))
        for bus in grid.buses
        if into[bus.id] == bus.id
    ]
    lines = [line for line in grid.lines if into[line.from_bus] != into[line.to_bus]]
    case = replace(case, transmission=replace(grid, buses=buses, lines=lines))
    return with_places_renamed(case, Bus, into)


def _split(units: Sequence[Offer], most: int) -> list[Offer]:
    """An offer's further blocks go to new units beside it."""
    taken, parts = {unit.id for unit in units}, []
    for unit in units:
        parts.append(replace(unit, blocks=unit.blocks[:most]))
        for start in range(most, len(unit.blocks), most):
            names = (f"{unit.id[:100]}_{number}" for number in count(2))
            taken.add(name := next(name for name in names if name not in taken))
            blocks = unit.blocks[start : start + most]
            parts.append(replace(unit, id=name, min_mw=0.0, min_cost=0.0, blocks=blocks))
    return parts


def _with_prices(case: Case, low: float, high: float) -> Case:
    """Every price moves by one amount. If that is not enough, the widest gaps are narrowed."""
    grid = case.transmission
    offers = [unit.blocks for unit in grid.generators]
    offers += [unit.blocks for feeder in case.feeders for unit in feeder.aggregators]
    if all(low <= block.price <= high for blocks in offers for block in blocks):
        return case

    def ends(block: Block) -> tuple[float, float]:
        return tidy(block.price), tidy(block.price + block.slope * block.mw)

    old = sorted({price for blocks in offers for block in blocks for price in ends(block)})
    margin = min(_PRICE_MARGIN, (high - low) / 10)
    gaps = _narrowed([b - a for a, b in pairwise(old)], high - low - 2 * margin)
    first = max(min(old[0], high - margin - sum(gaps)), low + margin)
    moved = (min(max(tidy(price), low), high) for price in accumulate(gaps, initial=first))
    new = dict(zip(old, moved, strict=True))

    def repriced(block: Block) -> Fields:
        start, end = (new[price] for price in ends(block))
        slope = (end - start) / block.mw if block.slope and block.mw else 0.0
        return {"price": start, "slope": slope}

    return transform(case, Block, repriced)


def _narrowed(gaps: list[float], room: float) -> list[float]:
    """The gaps, cut to the widest round size at which they fit into `room`."""
    for index, gap in enumerate(sorted(gaps)):
        if (share := room / (len(gaps) - index)) < gap:
            unit = 10.0 ** math.floor(math.log10(share) - 1) if share > 0 else 1
            return [min(one, max(share // unit * unit, 0)) for one in gaps]
        room -= gap
    return gaps
