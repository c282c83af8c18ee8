"""Cases and their parts as a request carries them: plain JSON, with every default spelt out."""

from typing import Any, Literal, TypeAlias, get_args

import msgspec

from isodso.reference import Aggregator, Case, Feeder, FeederLine, Generator, Node, Transmission
from isodso.reference.formats.case import by_phase, on_phase
from isodso.reference.formats.topology import Tree, tree_of

Op: TypeAlias = Literal["curve", "clear", "settle", "ideal", "coordinate"]
OPS: tuple[Op, ...] = get_args(Op)
WHOLE_MARKET_OPS: tuple[Op, ...] = ("ideal", "coordinate")
Json: TypeAlias = dict[str, Any]


def _fields(part: msgspec.Struct) -> Json:
    return dict(zip(part.__struct_encode_fields__, msgspec.structs.astuple(part), strict=True))


def _offer(unit: Generator | Aggregator) -> Json:
    return _fields(unit) | {"blocks": [_fields(block) for block in unit.blocks]}


def explicit_grid(grid: Transmission) -> Json:
    return _fields(grid) | {
        "buses": [_fields(bus) for bus in grid.buses],
        "lines": [_fields(line) for line in grid.lines],
        "generators": [_offer(unit) for unit in grid.generators],
    }


def explicit_feeder(feeder: Feeder) -> Json:
    tree = tree_of(feeder)
    fields = _fields(feeder) | {
        "nodes": [_node(feeder, node, tree) for node in feeder.nodes],
        "lines": [_line(line) for line in feeder.lines],
        "aggregators": [
            _offer(unit) | {"phases": "".join(tree.phases_of(unit))} for unit in feeder.aggregators
        ],
    }
    if feeder.model == "balanced":
        del fields["exchange"]
        for part in (*fields["lines"], *fields["aggregators"]):
            del part["phases"]
    return fields


def _node(feeder: Feeder, node: Node, tree: Tree) -> Json:
    fields = _fields(node)
    fields["v_min_pu"], fields["v_max_pu"] = feeder.voltage_limits(node)
    if feeder.model == "three_phase":
        for name in ("load_mw", "load_mvar"):
            fields[name] = {phase: on_phase(fields[name], phase) for phase in tree.phases[node.id]}
    return fields


def _line(line: FeederLine) -> Json:
    phases, tap = line.phases or "abc", line.tap
    if all(ratio == 1 for ratio in by_phase(tap).values()):
        tap = 1.0
    elif isinstance(tap, dict):
        tap = {phase: tap.get(phase, 1.0) for phase in phases}
    return _fields(line) | {"phases": phases, "tap": tap}


def explicit_case(case: Case) -> Json:
    return {
        "format": case.format,
        "transmission": explicit_grid(case.transmission),
        "feeders": [explicit_feeder(feeder) for feeder in case.feeders],
    }
