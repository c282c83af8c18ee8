"""Markets of any size for timing: the IEEE 118-bus grid, and feeders whose offers are single homes.

Published figures rest on these exact markets, so the order of the random draws must not change.
"""

from random import Random

from isodso.reference import (
    CASE_FORMAT,
    Aggregator,
    Block,
    Case,
    Feeder,
    FeederLine,
    InputError,
    Node,
    load_case,
)
from isodso.reference.formats.case import Impedance, PerPhase
from .home_feeders import subtree_sums
from .offers import KINDS

_BASE_KV, _LOAD_MW, _LOAD_TAN_PHI, _X_OVER_R, _LOWEST_PU = 12.47, 3.0, 0.3, 1.5, 0.965
_LEAST_BUS_LOAD_MW = 20


def neighbourhoods(
    feeders: int, nodes: int, homes: int, three_phase: bool = False, seed: int = 0
) -> Case:
    """A market of random trees, the same for the same arguments.

    Each feeder has about 3 MW of load, and a lowest voltage of 0.965 p.u. when no offer is taken.
    A tenth of its lines have a limit that the homes can reach.

    Args:
        feeders: How many. They go in turn to the buses with over 20 MW of load.
        nodes: Of each feeder, with its substation.
        homes: On each feeder. A home offers two blocks of 2 to 10 kW, at 5 to 60 $/MWh.
        three_phase: Whether the lines have three coupled phases, and each home is on one.
        seed: Chooses among the markets of this size.

    Raises:
        InputError: A count is negative, or there are fewer than 2 nodes.
    """
    if nodes < 2 or min(feeders, homes) < 0:
        raise InputError(
            f"cannot make {feeders} feeders of {nodes} nodes and {homes} homes: "
            "a feeder needs at least 2 nodes, and no count may be negative"
        )
    rng, grid = Random(seed), load_case("ieee118-33-240").transmission
    buses = [bus.id for bus in grid.buses if bus.load_mw > _LEAST_BUS_LOAD_MW]
    return Case(
        format=CASE_FORMAT,
        name=f"neighbourhoods-{feeders}-{nodes}-{homes}",
        transmission=grid,
        feeders=[
            _feeder(rng, f"f{k}", buses[k % len(buses)], nodes, homes, three_phase)
            for k in range(feeders)
        ],
    )


def _feeder(rng: Random, name: str, bus: str, nodes: int, homes: int, three_phase: bool) -> Feeder:
    reach = max(4, nodes // 40)
    parents = [0] + [rng.randrange(max(0, i - reach), i) for i in range(1, nodes)]
    loads = [0.0] + [round(rng.uniform(0, 2) * _LOAD_MW / nodes, 6) for _ in range(1, nodes)]
    sites = [rng.randrange(1, nodes) for _ in range(homes)]
    units = [_home(rng, f"h{k}", f"n{i}", three_phase) for k, i in enumerate(sites)]
    offered = [0.0] * nodes
    for i, unit in zip(sites, units, strict=True):
        offered[i] += sum(block.mw for block in unit.blocks)

    def by_phase(total: float) -> PerPhase:
        return dict.fromkeys("abc", round(total / 3, 6)) if three_phase else round(total, 6)

    return Feeder(
        id=name,
        bus=bus,
        model="three_phase" if three_phase else "balanced",
        exchange="free" if three_phase else "equal",
        base_kv=_BASE_KV,
        substation="n0",
        nodes=[
            Node(id=f"n{i}", load_mw=by_phase(mw), load_mvar=by_phase(_LOAD_TAN_PHI * mw))
            for i, mw in enumerate(loads)
        ],
        lines=_lines(rng, parents, loads, offered, three_phase),
        aggregators=units,
    )


def _home(rng: Random, name: str, node: str, three_phase: bool) -> Aggregator:
    phase, kind = rng.choice("abc") if three_phase else None, rng.choice(KINDS)
    prices = sorted((round(rng.uniform(5, 60), 2) for _ in range(2)), reverse=kind == "demand")
    blocks = [Block(mw=rng.randint(2, 10) / 1000, price=price) for price in prices]
    tan_phi = rng.choice((0.0, 0.0, 0.2))
    return Aggregator(id=name, node=node, kind=kind, phases=phase, tan_phi=tan_phi, blocks=blocks)


def _lines(
    rng: Random, parents: list[int], loads: list[float], offered: list[float], three_phase: bool
) -> list[FeederLine]:
    """The line into each node, scaled so that the loads alone give the lowest voltage."""
    flows, reachable = subtree_sums(parents, loads), subtree_sums(parents, offered)
    lengths, drops = [rng.uniform(0.5, 1.5) for _ in parents], [0.0] * len(parents)
    for i in range(1, len(parents)):
        drop = 2 * lengths[i] * flows[i] * (1 + _X_OVER_R * _LOAD_TAN_PHI) / _BASE_KV**2
        drops[i] = drops[parents[i]] + drop
    ohms = (1 - _LOWEST_PU**2) / max(drops)

    def impedance(value: float) -> Impedance:
        """Self less mutual impedance is `value`, so balanced flows see the same line."""
        if not three_phase:
            return round(value, 6)
        return [[round(value * (1.4 if p == q else 0.4), 6) for q in "abc"] for p in "abc"]

    def limit(i: int) -> float:
        return round((flows[i] + 0.3 * reachable[i]) / (3 if three_phase else 1) + 0.001, 4)

    return [
        FeederLine(
            id=f"l{i}",
            from_node=f"n{parents[i]}",
            to_node=f"n{i}",
            r_ohm=impedance(ohms * lengths[i]),
            x_ohm=impedance(_X_OVER_R * ohms * lengths[i]),
            limit_mw=limit(i) if rng.random() < 0.1 else None,
        )
        for i in range(1, len(parents))
    ]
