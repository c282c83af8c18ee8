"""What a feeder or a grid requires of a program, in the terms of the protocol's `limits`."""

import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from isodso.properties.transforms import in_tree_order
from isodso.reference import Aggregator, Feeder, Generator, Transmission
from isodso.reference.formats.case import as_matrix, by_phase
from ..protocol.limits import Needs

# The taps and voltage limits, and the phase shift in degrees, beyond which no network goes.
_LEAST_RATIO, _LARGEST_RATIO, _LARGEST_SHIFT = 0.5, 1.5, 90
_LONGEST_ID = 63


def needs_of_feeder(feeder: Feeder) -> Needs:
    ohms = [as_matrix(part) for line in feeder.lines for part in (line.r_ohm, line.x_ohm)]
    return _needs_of_offers(feeder.aggregators) | {
        "max_nodes": len(feeder.nodes),
        "text_ids": not (_is_counted(node.id for node in feeder.nodes) and feeder.bus.isdecimal()),
        "demand": any(unit.kind == "demand" for unit in feeder.aggregators),
        "zero_impedance": any(0 in row for matrix in ohms for row in matrix),
        "disorder": in_tree_order(feeder) != feeder,
        "mvar_limits": any(line.limit_mvar is not None for line in feeder.lines),
        "tan_phi": any(unit.tan_phi for unit in feeder.aggregators),
        "single_node": not feeder.lines,
        "similar_ids": has_similar_ids(feeder.nodes, feeder.lines, feeder.aggregators),
        "asymmetric_impedance": any(m != [list(x) for x in zip(*m, strict=True)] for m in ohms),
        "unphysical_values": _is_unphysical(feeder),
    }


def needs_of_grid(grid: Transmission) -> Needs:
    return _needs_of_offers(grid.generators) | {
        "max_buses": len(grid.buses),
        "text_ids": not _is_counted(bus.id for bus in grid.buses),
        "single_node": not grid.lines,
        "similar_ids": has_similar_ids(grid.buses, grid.lines, grid.generators),
        "unphysical_values": any(abs(line.shift_deg) > _LARGEST_SHIFT for line in grid.lines),
    }


def _is_unphysical(feeder: Feeder) -> bool:
    ratios = [tap for line in feeder.lines for tap in by_phase(line.tap).values()]
    ratios += [pu for node in feeder.nodes for pu in feeder.voltage_limits(node) if pu]
    resistances = [row[i] for x in feeder.lines for i, row in enumerate(as_matrix(x.r_ohm))]
    return min(resistances, default=0) < 0 or not all(
        _LEAST_RATIO <= ratio <= _LARGEST_RATIO for ratio in (feeder.substation_v_pu, *ratios)
    )


def has_similar_ids(*lists: Sequence[Any]) -> bool:
    """Whether two ids of one list are the same once they are folded, trimmed, parsed or cut."""

    def folded(name: str) -> object:
        with suppress(ValueError):
            return float(name)
        letters = filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold())
        return "".join(letters)[:_LONGEST_ID]

    return any(len({folded(item.id) for item in items}) < len(items) for items in lists)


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
