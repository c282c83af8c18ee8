"""Cases and their parts as a request carries them: plain JSON, with every default spelt out."""

from typing import Any, Literal, TypeAlias, get_args

import msgspec

from isodso.reference import Aggregator, Case, Feeder, FeederLine, Generator, Node, Transmission
from isodso.reference.formats.case import by_phase, on_phase
from isodso.reference.formats.topology import Tree, tree_of

Op: TypeAlias = Literal["curve", "clear", "settle", "ideal", "coordinate"]
OPS: tuple[Op, ...] = get_args(Op)
Json: TypeAlias = dict[str, Any]


def _fields(part: msgspec.Struct) -> Json:
    return dict(zip(part.__struct_encode_fields__, msgspec.structs.astuple(part), strict=True))


def _offer(unit: Generator | Aggregator) -> Json:
    return _fields(unit) | {"blocks": [_fields(block) for block in unit.blocks]}


def spelt_grid(grid: Transmission) -> Json:
    return _fields(grid) | {
        "buses": [_fields(bus) for bus in grid.buses],
        "lines": [_fields(line) for line in grid.lines],
        "generators": [_offer(unit) for unit in grid.generators],
    }


def spelt_feeder(feeder: Feeder) -> Json:
    tree = tree_of(feeder)
    spelt = _fields(feeder) | {
        "nodes": [_node(feeder, node, tree) for node in feeder.nodes],
        "lines": [_line(line) for line in feeder.lines],
        "aggregators": [
            _offer(unit) | {"phases": "".join(tree.phases_of(unit))} for unit in feeder.aggregators
        ],
    }
    if feeder.model == "balanced":
        del spelt["exchange"]
        for part in (*spelt["lines"], *spelt["aggregators"]):
            del part["phases"]
    return spelt


def _node(feeder: Feeder, node: Node, tree: Tree) -> Json:
    spelt = _fields(node)
    spelt["v_min_pu"], spelt["v_max_pu"] = feeder.voltage_limits(node)
    if feeder.model == "three_phase":
        for name in ("load_mw", "load_mvar"):
            spelt[name] = {phase: on_phase(spelt[name], phase) for phase in tree.phases[node.id]}
    return spelt


def _line(line: FeederLine) -> Json:
    phases, tap = line.phases or "abc", line.tap
    if all(ratio == 1 for ratio in by_phase(tap).values()):
        tap = 1.0
    elif isinstance(tap, dict):
        tap = {phase: tap.get(phase, 1.0) for phase in phases}
    return _fields(line) | {"phases": phases, "tap": tap}


def spelt_case(case: Case) -> Json:
    return {
        "format": case.format,
        "transmission": spelt_grid(case.transmission),
        "feeders": [spelt_feeder(feeder) for feeder in case.feeders],
    }
