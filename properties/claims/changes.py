"""Changes to a market whose effect on the answer is known."""

from collections.abc import Callable
from random import Random
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from isodso.reference import Aggregator, Block, Case, Feeder, FeederLine, Generator, Node
from isodso.reference.formats.case import as_matrix, on_phase, total
from isodso.reference.numerics.keys import Key

T = TypeVar("T", bound=Struct)
Banded = TypeVar("Banded", Feeder, Node)
Offer = TypeVar("Offer", Generator, Aggregator)


def with_more_load(case: Case, price: Key, mw: float) -> Case:
    """More load at the place where `price` applies."""
    grid = case.transmission
    if price.kind == "lmp":
        buses = [
            replace(b, load_mw=b.load_mw + mw) if b.id == price.element else b for b in grid.buses
        ]
        return replace(case, transmission=replace(grid, buses=buses))
    name, place, phase = price.owner, price.element, price.phase

    def loaded(node: Node) -> Node:
        load = on_phase(node.load_mw, phase) + mw
        others = node.load_mw if isinstance(node.load_mw, dict) else {}
        return replace(node, load_mw=others | {phase: load} if phase else load)

    feeders = [
        replace(f, nodes=[loaded(n) if n.id == place else n for n in f.nodes])
        if f.id == name
        else f
        for f in case.feeders
    ]
    return replace(case, feeders=feeders)


def relabelled(case: Case, rename: Callable[[str], str]) -> Case:
    def renamed(part: T, *fields: str) -> T:
        return replace(part, **{name: rename(getattr(part, name)) for name in ("id", *fields)})

    grid = case.transmission
    grid = replace(
        grid,
        buses=[renamed(bus) for bus in grid.buses],
        lines=[renamed(line, "from_bus", "to_bus") for line in grid.lines],
        generators=[renamed(unit, "bus") for unit in grid.generators],
    )
    feeders = [
        replace(
            renamed(feeder, "bus", "substation"),
            nodes=[renamed(node) for node in feeder.nodes],
            lines=[renamed(line, "from_node", "to_node") for line in feeder.lines],
            aggregators=[renamed(unit, "node") for unit in feeder.aggregators],
        )
        for feeder in case.feeders
    ]
    return replace(case, transmission=grid, feeders=feeders)


def reordered(case: Case, chance: Random) -> Case:
    def shuffled(part: T, *fields: str) -> T:
        lists = {name: getattr(part, name) for name in fields}
        return replace(part, **{name: chance.sample(x, len(x)) for name, x in lists.items()})

    grid = shuffled(case.transmission, "buses", "lines", "generators")
    feeders = [shuffled(feeder, "nodes", "lines", "aggregators") for feeder in case.feeders]
    return shuffled(replace(case, transmission=grid, feeders=feeders), "feeders")


def with_lines_reversed(case: Case, chance: Random) -> Case:
    """The first line of each network, and others at random."""

    def turned(lines: list[T], turn: Callable[[T], T]) -> list[T]:
        return [turn(x) if i == 0 or chance.random() < 0.5 else x for i, x in enumerate(lines)]

    grid_lines = turned(
        case.transmission.lines,
        lambda x: replace(x, from_bus=x.to_bus, to_bus=x.from_bus, shift_deg=-x.shift_deg),
    )
    feeders = [
        replace(
            f, lines=turned(f.lines, lambda x: replace(x, from_node=x.to_node, to_node=x.from_node))
        )
        for f in case.feeders
    ]
    return replace(case, transmission=replace(case.transmission, lines=grid_lines), feeders=feeders)


def with_blocks_split(case: Case, share: float) -> Case:
    def split(block: Block) -> list[Block]:
        first = block.mw * share
        rest = replace(block, mw=block.mw - first, price=block.price + block.slope * first)
        return [replace(block, mw=first), rest]

    return _with_offers(case, split, cost_factor=1)


def with_prices_scaled(case: Case, factor: float) -> Case:
    def scaled(block: Block) -> list[Block]:
        return [replace(block, price=block.price * factor, slope=block.slope * factor)]

    return _with_offers(case, scaled, factor)


def _with_offers(case: Case, change: Callable[[Block], list[Block]], cost_factor: float) -> Case:
    def changed(unit: Offer) -> Offer:
        blocks = [new for block in unit.blocks for new in change(block)]
        return replace(unit, blocks=blocks, min_cost=unit.min_cost * cost_factor)

    grid = case.transmission
    grid = replace(grid, generators=[changed(unit) for unit in grid.generators])
    feeders = [replace(f, aggregators=[changed(a) for a in f.aggregators]) for f in case.feeders]
    return replace(case, transmission=grid, feeders=feeders)


def with_limits_relaxed(case: Case, chance: Random) -> Case:
    """About half of the limits, each widened or removed."""

    def wider(limit: float | None) -> float | None:
        return None if limit is None else chance.choice((limit, limit, 1.5 * limit + 0.05, None))

    def moved(limit: float | None, factor: float) -> float | None:
        return None if limit is None else limit * chance.choice((1, factor))

    def wider_band(part: Banded) -> Banded:
        low, high = moved(part.v_min_pu, 0.99), moved(part.v_max_pu, 1.01)
        return replace(part, v_min_pu=low, v_max_pu=high)

    grid = case.transmission
    grid = replace(grid, lines=[replace(x, limit_mw=wider(x.limit_mw)) for x in grid.lines])
    feeders = [
        replace(
            wider_band(feeder),
            nodes=[wider_band(node) for node in feeder.nodes],
            lines=[
                replace(x, limit_mw=wider(x.limit_mw), limit_mvar=wider(x.limit_mvar))
                for x in feeder.lines
            ],
        )
        for feeder in case.feeders
    ]
    return replace(case, transmission=grid, feeders=feeders)


def as_three_phase(feeder: Feeder, chance: Random) -> Feeder:
    """A balanced feeder on three transposed phases. Self minus mutual impedance is its own."""

    def matrix(ohms: float) -> list[list[float]]:
        mutual = ohms * chance.choice((0.5, 0.25, 0))
        return [[ohms + mutual if p == q else mutual for q in range(3)] for p in range(3)]

    def third(limit: float | None) -> float | None:
        return None if limit is None else limit / 3

    def line(one: FeederLine) -> FeederLine:
        r_ohm, x_ohm = (matrix(as_matrix(ohms)[0][0]) for ohms in (one.r_ohm, one.x_ohm))
        limits = {"limit_mw": third(one.limit_mw), "limit_mvar": third(one.limit_mvar)}
        return replace(one, r_ohm=r_ohm, x_ohm=x_ohm, **limits)

    def node(one: Node) -> Node:
        mw, mvar = (dict.fromkeys("abc", total(load) / 3) for load in (one.load_mw, one.load_mvar))
        return replace(one, load_mw=mw, load_mvar=mvar)

    return replace(
        feeder,
        model="three_phase",
        exchange=chance.choice(("equal", "free")),
        nodes=[node(one) for one in feeder.nodes],
        lines=[line(one) for one in feeder.lines],
    )
