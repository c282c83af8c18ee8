"""What a feeder or a grid requires of a program, in the terms of the protocol's `limits`."""

from collections.abc import Iterable, Sequence

from isodso.properties.transforms import in_tree_order
from isodso.reference import Aggregator, Feeder, Generator, Transmission
from isodso.reference.formats.case import as_matrix
from ..protocol.limits import Needs


def needs_of_feeder(feeder: Feeder) -> Needs:
    ohms = (as_matrix(part) for line in feeder.lines for part in (line.r_ohm, line.x_ohm))
    return _needs_of_offers(feeder.aggregators) | {
        "max_nodes": len(feeder.nodes),
        "text_ids": not (_is_counted(node.id for node in feeder.nodes) and feeder.bus.isdecimal()),
        "demand": any(unit.kind == "demand" for unit in feeder.aggregators),
        "zero_impedance": any(0 in row for matrix in ohms for row in matrix),
        "disorder": in_tree_order(feeder) != feeder,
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
