"""What a feeder or a grid asks of a program, and the rewritings that change no market."""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from isodso.reference import Aggregator, Case, Feeder, Generator, Transmission
from isodso.reference.formats.case import as_matrix
from isodso.reference.formats.topology import tree_of
from ..protocol.limits import Limits, Needs


def needs_of_feeder(feeder: Feeder) -> Needs:
    ohms = (as_matrix(part) for line in feeder.lines for part in (line.r_ohm, line.x_ohm))
    return _needs_of_offers(feeder.aggregators) | {
        "max_nodes": len(feeder.nodes),
        "text_ids": not (_is_counted(node.id for node in feeder.nodes) and feeder.bus.isdecimal()),
        "demand": any(unit.kind == "demand" for unit in feeder.aggregators),
        "zero_impedance": any(0 in row for matrix in ohms for row in matrix),
        "disorder": in_order(feeder) != feeder,
    }


def needs_of_grid(grid: Transmission) -> Needs:
    return _needs_of_offers(grid.generators) | {
        "max_buses": len(grid.buses),
        "text_ids": not _is_counted(bus.id for bus in grid.buses),
    }


def _needs_of_offers(units: Sequence[Generator | Aggregator]) -> dict[str, float]:
    prices = [block.price for unit in units for block in unit.blocks]
    blocks: dict[str, float] = {"max_blocks": max((len(unit.blocks) for unit in units), default=0)}
    return blocks | ({"min_price": min(prices), "max_price": max(prices)} if prices else {})


def _is_counted(ids: Iterable[str]) -> bool:
    return all(name == str(number) for number, name in enumerate(ids, 1))


def together(parts: Iterable[Needs]) -> Needs:
    needs: dict[str, float] = {}
    for part in parts:
        for name, value in part.items():
            needs[name] = (min if name == "min_price" else max)(value, needs.get(name, value))
    return needs


def relabelled(case: Case, limits: Limits) -> Case:
    """The same market, in the order and with the ids that `limits` ask for."""
    if "disorder" in limits.without:
        case = replace(case, feeders=[in_order(feeder) for feeder in case.feeders])
    return _numbered(case) if "text_ids" in limits.without else case


def in_order(feeder: Feeder) -> Feeder:
    """Parents before children, and each line pointing to the next node. Little else moves."""
    feeding = {branch.downstream: branch for branch in tree_of(feeder).branches}
    nodes = {node.id: node for node in feeder.nodes}
    placed = {feeder.substation: nodes[feeder.substation]}
    for name in nodes:
        path = [name]
        while path[-1] not in placed:
            path.append(feeding[path[-1]].upstream)
        placed |= {step: nodes[step] for step in reversed(path)}
    lines = [
        replace(feeding[name].line, from_node=feeding[name].upstream, to_node=name)
        for name in list(placed)[1:]
    ]
    return replace(feeder, nodes=list(placed.values()), lines=lines)


def _numbered(case: Case) -> Case:
    grid = case.transmission
    bus = {one.id: str(number) for number, one in enumerate(grid.buses, 1)}

    def numbered(feeder: Feeder) -> Feeder:
        node = {one.id: str(number) for number, one in enumerate(feeder.nodes, 1)}
        return replace(
            feeder,
            bus=bus[feeder.bus],
            substation=node[feeder.substation],
            nodes=[replace(one, id=node[one.id]) for one in feeder.nodes],
            lines=[
                replace(line, from_node=node[line.from_node], to_node=node[line.to_node])
                for line in feeder.lines
            ],
            aggregators=[replace(unit, node=node[unit.node]) for unit in feeder.aggregators],
        )

    grid = replace(
        grid,
        buses=[replace(one, id=bus[one.id]) for one in grid.buses],
        lines=[replace(x, from_bus=bus[x.from_bus], to_bus=bus[x.to_bus]) for x in grid.lines],
        generators=[replace(unit, bus=bus[unit.bus]) for unit in grid.generators],
    )
    return replace(case, transmission=grid, feeders=[numbered(feeder) for feeder in case.feeders])
