"""Larger and more extreme markets, for the faults that no small vector shows.

They do not depend on the run's seed: each is known to bind where it should, and to be within the
reach of solvers at their default settings.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from isodso.generators.drawing.homes import homes_market
from isodso.generators.profiles import tidy
from isodso.properties.transforms import scaled
from isodso.reference import (
    CASE_FORMAT,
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
    clear,
)
from isodso.reference.formats.canonical import canonical
from ..protocol.limits import Limits
from .awards import market_around

# Nodes and offers of each feeder, buses, feeders, and the features used if they are declared.
_HOMES = (
    (4, 4, 9, 12, ()),
    (20, 24, 30, 1, ("quadratic", "phase_shift", "islands")),
    (60, 30, 57, 1, ("tap",)),
    (55, 16, 9, 1, ("three_phase", "tap")),
    (110, 14, 5, 1, ("three_phase",)),
    (130, 50, 3, 1, ()),
)
# Nodes and buses.
_LATERALS = ((16, 6), (300, 118))
# A vector, with the factors of its prices and of its quantities.
_SCALED = (
    ("illustrative", 400, 1),
    ("illustrative", -400, 1),
    ("illustrative", 100_000, 1),
    ("loop-flow", 1000, 1),
    ("mw-and-mvar-limits", 1000, 1),
    ("mw-and-mvar-limits", 1, 1000),
    ("loop-flow", 1, 1000),
    ("large-flows", 1, 10),
)
_VOLTAGE_LIMITED_LATERALS = 4
# An interior-point solver's error grows with the whole market's cost. Beside gigawatts, it would
# swamp the prices of single homes.
_GRID_SCALE = 0.01


def stress_markets(
    vectors: Mapping[str, Case], features: Collection[str], limits: Limits
) -> Iterator[Case]:
    """Where `limits` bound a size, the markets go up to that bound."""

    def sizes(nodes: int, buses: int) -> tuple[int, int]:
        return min(nodes, limits.max_nodes or nodes), min(buses, limits.max_buses or buses)

    for name, prices, quantities in _SCALED:
        case = scaled(vectors[name], prices, quantities, tidy)
        yield replace(case, name=f"{name}, prices times {prices:,}, MW times {quantities:,}")
    for steepness in (50_000, 2_000_000):
        yield replace(_steep(steepness), name=f"ends at {steepness:,} $/MWh")
    yield replace(_weak_relief(), name="congestion with weak relief")
    # Its feeder bids below 0. Moving those bids into a positive range would lift every LMP too.
    loop = vectors["loop-flow-negative-lmp"]
    idle = [replace(feeder, aggregators=[]) for feeder in loop.feeders]
    yield replace(loop, feeders=idle, name="a negative LMP from positive offers")
    for nodes, offers, buses, feeders, wanted in _HOMES:
        nodes, buses = sizes(nodes, buses)
        used = set(wanted) & set(features)
        case = _market(homes_market(0, nodes, offers, 1, used, feeders).feeders, buses, used)
        yield replace(case, name=f"homes on {nodes} nodes and {buses} buses")
    for nodes, buses in dict.fromkeys(sizes(*size) for size in _LATERALS):
        case = _market([_with_laterals(nodes)], buses, ())
        yield replace(case, name=f"laterals on {nodes} nodes and {buses} buses")
    yield replace(homes_market(1, 1, 0, buses, feeders=0), name=f"gigawatts on {buses} buses")


def _steep(slope: float) -> Case:
    """Ordinary prices, and a curve that is about this steep at both ends.

    Behind each Mvar limit, the last MW come from swapping a unit for a far worse one whose power
    factor is a little better.
    """
    better = tidy(0.5 * (1 - 100 / slope))
    offers = (
        ("2", "generation", 0.5, 10), ("2", "generation", better, 110),
        ("3", "demand", 0.5, 130), ("3", "demand", better, 30),
    )  # fmt: skip
    feeder = Feeder(
        id="F1",
        bus="1",
        model="balanced",
        base_kv=34.5,
        substation="1",
        nodes=[Node(id=name) for name in "123"],
        lines=[
            FeederLine(id=name, from_node="1", to_node=name, r_ohm=0.1, x_ohm=0.1, limit_mvar=4)
            for name in "23"
        ],
        aggregators=[
            _offer(f"A{number}", node, kind, 10, price, tan_phi)
            for number, (node, kind, tan_phi, price) in enumerate(offers, 1)
        ],
    )
    return market_around(feeder, [(10, 0)], None)


def _weak_relief() -> Case:
    """Ordinary offers, and an LMP and a D-LMP of thousands.

    Only a dear unit can relieve the full line, or the low voltage, and it does so weakly.
    """
    feeder = Feeder(
        id="F1",
        bus="1",
        model="balanced",
        base_kv=10,
        substation="1",
        nodes=[Node(id="1"), Node(id="2"), Node(id="3", load_mw=0.25)],
        lines=[
            FeederLine(id="1", from_node="1", to_node="2", r_ohm=0.4, x_ohm=0.1),
            FeederLine(id="2", from_node="2", to_node="3", r_ohm=20, x_ohm=1),
        ],
        aggregators=[_offer("A", "2", "generation", 2, 120, 0)],
    )
    grid = Transmission(
        buses=[Bus(id="1"), Bus(id="2"), Bus(id="3", load_mw=60)],
        lines=[
            GridLine(id="T1", from_bus="1", to_bus="2", x_pu=0.004),
            GridLine(id="T2", from_bus="2", to_bus="3", x_pu=0.2),
            GridLine(id="T3", from_bus="1", to_bus="3", x_pu=0.1, limit_mw=39.8),
        ],
        generators=[
            Generator(id=f"G{bus}", bus=bus, blocks=[Block(mw=80, price=price)])
            for bus, price in (("1", 20), ("2", 120))
        ],
    )
    return Case(format=CASE_FORMAT, transmission=grid, feeders=[feeder])


def _offer(name: str, node: str, kind: Any, mw: float, price: float, tan_phi: float) -> Aggregator:
    blocks = [Block(mw=mw, price=price)]
    return Aggregator(id=name, node=node, kind=kind, tan_phi=tan_phi, blocks=blocks)


def _market(feeders: Sequence[Feeder], buses: int, features: Collection[str]) -> Case:
    """The feeders on the last buses of a congested grid, whose full lines come last."""
    case = homes_market(0, 1, 0, buses, features, feeders=0)
    grid = canonical(scaled(case.transmission, 1, _GRID_SCALE, tidy))
    grid = replace(grid, base_mva=case.transmission.base_mva * _GRID_SCALE)
    detail = clear(grid, []).detail
    full = {limit.id for limit in detail.binding} if detail else set()
    grid = replace(grid, lines=sorted(grid.lines, key=lambda line: line.id in full))
    sited = [replace(one, bus=grid.buses[~(n % buses)].id) for n, one in enumerate(feeders)]
    return replace(case, transmission=grid, feeders=sited)


def _with_laterals(size: int) -> Feeder:
    """A trunk with a lateral at every node, each with a limit that binds in both directions.

    Few prices keep the curve short. The laterals that a voltage limits are the last to trade,
    since behind a binding voltage every node would have a price, and a breakpoint, of its own.
    """
    laterals = size // 2
    trunk = size - laterals
    spacing = max(laterals // _VOLTAGE_LIMITED_LATERALS, 3)
    lines = [
        FeederLine(id=f"t{n}", from_node=f"t{n - 1}", to_node=f"t{n}", r_ohm=0.002, x_ohm=0.001)
        for n in range(1, trunk)
    ]
    units = []
    for from_end in reversed(range(laterals)):
        name = f"n{laterals - from_end}"
        line = FeederLine(
            id=name, from_node=f"t{trunk - 1 - from_end}", to_node=name, r_ohm=0.2, x_ohm=0.1
        )
        mw, margin = 0.02, 4 + 3 * (from_end % 3)
        if from_end % spacing == 0:
            line, mw, margin = replace(line, r_ohm=6, x_ohm=4), 0.2, 14 + 2 * (from_end // spacing)
        elif from_end % 2:
            line = replace(line, limit_mw=0.01)
        else:
            line = replace(line, limit_mvar=0.005)
        lines.append(line)
        units.append(_offer(f"g{name}", name, "generation", mw, 30.5 + margin, 0.5))
        units.append(_offer(f"d{name}", name, "demand", mw, 30.5 - margin, 0.5))
    nodes = [Node(id="t0"), *(Node(id=x.to_node, load_mw=0.001) for x in lines)]
    return Feeder(
        id="F1",
        bus="",
        model="balanced",
        base_kv=4.16,
        substation="t0",
        nodes=nodes,
        lines=lines,
        aggregators=units,
    )
