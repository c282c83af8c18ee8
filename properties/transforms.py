"""Transformations of a case. Each is built on `transform`, and returns a new case."""

from collections.abc import Callable, Mapping
from random import Random
from types import UnionType
from typing import Any, TypeAlias, TypeVar

from msgspec import Struct
from msgspec.structs import replace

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
from isodso.reference.formats.case import as_matrix, on_phase, total
from isodso.reference.formats.topology import tree_of
from isodso.reference.numerics.keys import Key

Part = TypeVar("Part", bound=Struct)
Fields: TypeAlias = dict[str, Any]
Offer: TypeAlias = Generator | Aggregator
Line: TypeAlias = GridLine | FeederLine

_LISTS: dict[type, tuple[str, ...]] = {
    Case: ("feeders",),
    Transmission: ("buses", "lines", "generators"),
    Feeder: ("nodes", "lines", "aggregators"),
    Generator: ("blocks",),
    Aggregator: ("blocks",),
}
_BUS_IDS, _NODE_IDS = ("bus", "from_bus", "to_bus"), ("substation", "node", "from_node", "to_node")


def transform(
    part: Part,
    kind: type | UnionType,
    change: Callable[[Any], Fields],
    reorder: Callable[[list[Any]], list[Any]] = list,
) -> Part:
    """A copy of a case, or of a part of one, with new fields in every element of that `kind`.

    `change` gives an element's new fields. It sees parents before children, in the file's order.
    `reorder` then rearranges each list but an offer's blocks, whose order has a meaning.
    """
    if isinstance(part, kind):
        part = replace(part, **change(part))
    children: Fields = {}
    if isinstance(part, Case):
        children["transmission"] = transform(part.transmission, kind, change, reorder)
    for name in _LISTS.get(type(part), ()):
        items = [transform(item, kind, change, reorder) for item in getattr(part, name)]
        children[name] = items if name == "blocks" else reorder(items)
    return replace(part, **children) if children else part


def _applied(function: Callable[[Any], Any], part: Struct, *names: str) -> Fields:
    return {name: function(getattr(part, name)) for name in names if hasattr(part, name)}


def relabelled(case: Case, rename: Callable[[str], str]) -> Case:
    return transform(case, Struct, lambda x: _applied(rename, x, "id", *_BUS_IDS, *_NODE_IDS))


def with_places_renamed(part: Part, kind: type[Bus | Node], new: Mapping[str, str]) -> Part:
    """New ids for the buses of a case or the nodes of a feeder, wherever they are named."""
    names = _BUS_IDS if kind is Bus else _NODE_IDS
    part = transform(part, kind, lambda place: {"id": new[place.id]})
    return transform(part, Struct, lambda x: _applied(new.__getitem__, x, *names))


def numbered(case: Case) -> Case:
    """Buses and nodes become "1", "2", ... in the order listed."""

    def numbers(places: list[Any]) -> dict[str, str]:
        return {place.id: str(number) for number, place in enumerate(places, 1)}

    feeders = [with_places_renamed(one, Node, numbers(one.nodes)) for one in case.feeders]
    buses = numbers(case.transmission.buses)
    return with_places_renamed(replace(case, feeders=feeders), Bus, buses)


def in_tree_order(feeder: Feeder) -> Feeder:
    """Parents come before their children, and line k points downstream to node k + 1."""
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


def reordered(case: Case, rng: Random) -> Case:
    return transform(case, Case, lambda _: {}, lambda items: rng.sample(items, len(items)))


def reversal(line: Line) -> Fields:
    """The fields that describe the same line from its other end."""
    if isinstance(line, FeederLine):
        return {"from_node": line.to_node, "to_node": line.from_node}
    return {"from_bus": line.to_bus, "to_bus": line.from_bus, "shift_deg": -line.shift_deg + 0.0}


def with_lines_reversed(case: Case, rng: Random) -> Case:
    """The first line of each network is reversed, and each other one with probability 1/2."""

    def change(network: Transmission | Feeder) -> Fields:
        lines: list[Any] = network.lines
        turned = [i == 0 or rng.random() < 0.5 for i in range(len(lines))]
        pairs = zip(lines, turned, strict=True)
        return {"lines": [replace(x, **reversal(x)) if turn else x for x, turn in pairs]}

    return transform(case, Transmission | Feeder, change)


def with_blocks_split(case: Case, share: float) -> Case:
    def split(block: Block) -> list[Block]:
        first = block.mw * share
        rest = replace(block, mw=block.mw - first, price=block.price + block.slope * first)
        return [replace(block, mw=first), rest]

    return transform(case, Offer, lambda x: {"blocks": [b for a in x.blocks for b in split(a)]})


def scaled(
    part: Part, prices: float, quantities: float = 1, rounded: Callable[[float], float] = float
) -> Part:
    """Prices and quantities times these factors, with ohms divided so that voltages stay the same.

    A negative factor on the prices is valid only for offers of one block.
    """
    factors = {"price": prices, "slope": prices / quantities, "min_cost": prices * quantities}
    factors |= dict.fromkeys(("r_ohm", "x_ohm"), 1 / quantities)
    factors |= dict.fromkeys(
        ("mw", "min_mw", "load_mw", "load_mvar", "limit_mw", "limit_mvar"), quantities
    )
    return multiplied(part, factors, rounded)


def multiplied(part: Part, factors: Mapping[str, float], rounded: Callable[[float], float]) -> Part:
    """Every field that `factors` names, times its factor."""

    def times(value: Any, factor: float) -> Any:
        if isinstance(value, dict):
            return {phase: times(item, factor) for phase, item in value.items()}
        if isinstance(value, list):
            return [times(item, factor) for item in value]
        return None if value is None else rounded(value * factor)

    def change(one: Struct) -> Fields:
        names = factors.keys() & one.__struct_fields__
        return {name: times(getattr(one, name), factors[name]) for name in names}

    return transform(part, Struct, change)


def with_more_load(case: Case, price: Key, mw: float) -> Case:
    """More load at the place where `price` applies."""
    if price.kind == "lmp":
        return transform(
            case, Bus, lambda b: {"load_mw": b.load_mw + mw} if b.id == price.element else {}
        )
    name, place, phase = price.owner, price.element, price.phase

    def loaded(node: Node) -> Fields:
        load = on_phase(node.load_mw, phase) + mw
        others = node.load_mw if isinstance(node.load_mw, dict) else {}
        return {"load_mw": others | {phase: load} if phase else load} if node.id == place else {}

    feeders = [transform(f, Node, loaded) if f.id == name else f for f in case.feeders]
    return replace(case, feeders=feeders)


def with_limits_relaxed(case: Case, rng: Random) -> Case:
    """About half of the limits are widened or removed."""

    def wider(limit: float | None) -> float | None:
        return None if limit is None else rng.choice((limit, limit, 1.5 * limit + 0.05, None))

    def moved(limit: float | None, factor: float) -> float | None:
        return None if limit is None else limit * rng.choice((1, factor))

    def change(part: Line | Feeder | Node) -> Fields:
        if isinstance(part, Line):
            return _applied(wider, part, "limit_mw", "limit_mvar")
        return {"v_min_pu": moved(part.v_min_pu, 0.99), "v_max_pu": moved(part.v_max_pu, 1.01)}

    return transform(case, Line | Feeder | Node, change)


def as_three_phase(feeder: Feeder, rng: Random) -> Feeder:
    """A balanced feeder on three transposed phases: self minus mutual impedance is the old one."""

    def matrix(value: float) -> list[list[float]]:
        ohms = as_matrix(value)[0][0]
        mutual = ohms * rng.choice((0.5, 0.25, 0))
        return [[ohms + mutual if p == q else mutual for q in range(3)] for p in range(3)]

    def change(part: Node | FeederLine) -> Fields:
        loads = _applied(lambda x: dict.fromkeys("abc", total(x) / 3), part, "load_mw", "load_mvar")
        limits = _applied(lambda x: x and x / 3, part, "limit_mw", "limit_mvar")
        return loads | limits | _applied(matrix, part, "r_ohm", "x_ohm")

    feeder = replace(feeder, model="three_phase", exchange=rng.choice(("equal", "free")))
    return transform(feeder, Node | FeederLine, change)
