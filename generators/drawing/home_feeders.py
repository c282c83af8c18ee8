"""Feeders whose offers are single homes, derived from a seed.

Two dispatches place the limits: the one that the homes want at the usual price, and a restrained
one. A limit between the two leaves the second feasible and forbids the first, so it tends to bind.
"""

import math
from collections.abc import Collection, Sequence
from random import Random

from msgspec.structs import replace

from isodso.reference import Aggregator, Block, Feeder, FeederLine, Node
from isodso.reference.formats.topology import BALANCED, tree_of
from ..profiles import USUAL_PRICE, tidy
from .choices import round_up
from .feeders import impedance, lateral, tap, with_exchange_met
from .offers import Kind, spread
from .power_flow import FeederState, sweep

# The share of a street's homes that generate. Streets differ, so that power flows both ways.
SOLAR_SHARES = (0.95, 0.05, 0.9, 0.1, 0.5)
# Prices are multiples of one of these. The coarse ones make ties.
PRICE_STEPS = (5, 1, 1, 0.01)
# The most that the wanted dispatch moves a squared voltage.
_VOLTAGE_SWING = 0.08


def home_feeder(
    chance: Random, name: str, nodes: int, offers: int, features: Collection[str]
) -> tuple[Feeder, float]:
    """A feeder on no bus yet, and an export that it can deliver."""
    reach = chance.choice((3, 6, 12, 30))
    parents = [0] + [chance.randrange(max(0, i - reach), i) for i in range(1, nodes)]
    phases = _phases(chance, parents, "three_phase" in features)
    feeder = Feeder(
        id=name,
        bus="",
        model="balanced" if phases[0] == BALANCED else "three_phase",
        exchange="equal" if phases[0] == BALANCED else chance.choice(("equal", "free")),
        base_kv=chance.choice((12.47, 4.16, 11)),
        substation="n0",
        substation_v_pu=chance.choice((1, 1, 1.02)),
        nodes=[_node(chance, f"n{i}", own, offers / nodes) for i, own in enumerate(phases)],
        aggregators=_homes(chance, parents, phases, offers),
    )
    wanted = [unit.min_mw + _wanted_mw(unit) for unit in feeder.aggregators]
    restrained = [
        tidy(unit.min_mw + chance.choice((0, 0.5, 1, 1)) * _wanted_mw(unit))
        for unit in feeder.aggregators
    ]
    feeder = _with_lines(chance, feeder, parents, phases, (wanted, restrained))
    if "tap" in features:
        feeder = _with_regulators(chance, feeder, phases)
    tree = tree_of(feeder)
    allowed, forbidden = sweep(feeder, tree, restrained), sweep(feeder, tree, wanted)
    feeder, export = with_exchange_met(feeder, allowed)
    feeder = _with_line_limits(chance, feeder, allowed, forbidden)
    feeder = _with_voltage_limits(chance, feeder, allowed, forbidden)
    if chance.random() < 0.5:
        shuffled = chance.sample(feeder.nodes, nodes), chance.sample(feeder.lines, nodes - 1)
        feeder = replace(feeder, nodes=shuffled[0], lines=shuffled[1])
    return feeder, export


def home(
    chance: Random,
    name: str,
    node: str,
    phases: Sequence[str],
    solar: float,
    step: float,
    usual: float = USUAL_PRICE,
) -> Aggregator:
    """An offer of 1 to 20 kW. Most are worth taking at the usual price."""
    kind: Kind = "generation" if chance.random() < solar else "demand"
    sign, count = 1 if kind == "generation" else -1, chance.choice((1, 1, 2))
    margins = sorted(step * round(chance.uniform(-25, 10) / step) for _ in range(count))
    return Aggregator(
        id=name,
        node=node,
        kind=kind,
        phases=None if phases == BALANCED else chance.choice((None, *phases, *phases)),
        tan_phi=chance.choice((0, 0, 0.2, 0.33, 0.5, -0.2)),
        min_mw=0.001 if chance.random() < 0.05 else 0,
        blocks=[
            Block(mw=chance.randint(1, 19 // count) / 1000, price=tidy(usual + sign * margin))
            for margin in margins
        ],
    )


def _phases(chance: Random, parents: list[int], three_phase: bool) -> list[Sequence[str]]:
    """Only a small branch may be a lateral, so that the trunk keeps its three phases."""
    beyond = [1] * len(parents)
    for index in range(len(parents) - 1, 0, -1):
        beyond[parents[index]] += beyond[index]
    phases: list[Sequence[str]] = ["abc" if three_phase else BALANCED]
    for parent, size in zip(parents[1:], beyond[1:], strict=True):
        phases.append(lateral(phases[parent], chance.randrange(60) if size <= 8 else 0))
    return phases


def _node(chance: Random, name: str, phases: Sequence[str], homes: float) -> Node:
    mw = round(chance.choice((0, 1, 2, 3, 5)) * max(homes, 1)) / 1000
    mvar, pattern = tidy(mw * chance.choice((0, 0.2, 0.3))), chance.randrange(5)
    return Node(
        id=name, load_mw=spread(mw, phases, pattern), load_mvar=spread(mvar, phases, pattern)
    )


def _homes(
    chance: Random, parents: list[int], phases: list[Sequence[str]], count: int
) -> list[Aggregator]:
    solar, step = [chance.choice(SOLAR_SHARES)], chance.choice(PRICE_STEPS)
    for parent in parents[1:]:
        solar.append(chance.choice(SOLAR_SHARES) if chance.random() < 0.2 else solar[parent])
    sites = [chance.randrange(len(parents)) for _ in range(count)]
    return [
        home(chance, f"h{k}", f"n{i}", phases[i], solar[i], step) for k, i in enumerate(sites, 1)
    ]


def _wanted_mw(unit: Aggregator) -> float:
    return sum(block.mw for block in unit.blocks if unit.sign * (USUAL_PRICE - block.price) > 0)


def _with_lines(
    chance: Random,
    feeder: Feeder,
    parents: list[int],
    phases: list[Sequence[str]],
    dispatches: Sequence[list[float]],
) -> Feeder:
    """As long as they must be for the homes to move the voltages by a few percent."""
    spans = [
        (chance.choice((0.5, 1, 1, 2)), chance.choice((0.5, 1, 2)), chance.randrange(60))
        for _ in parents[1:]
    ]

    def wired(ohms: float) -> Feeder:
        lines = []
        for index, (length, x_over_r, variety) in enumerate(spans, 1):
            own, ends = phases[index], [f"n{parents[index]}", f"n{index}"]
            lines.append(
                FeederLine(
                    id=f"l{index}",
                    from_node=ends[variety % 5 == 4],
                    to_node=ends[variety % 5 != 4],
                    phases=None if own in (BALANCED, "abc") else "".join(own),
                    r_ohm=impedance(ohms * length, own, variety),
                    x_ohm=impedance(ohms * length * x_over_r, own, variety),
                )
            )
        return replace(feeder, lines=lines)

    tree = tree_of(trial := wired(1))
    swing = max(
        abs(squared - feeder.substation_v_pu**2)
        for quantities in dispatches
        for node in sweep(trial, tree, quantities).squared_voltage.values()
        for squared in node.values()
    )
    return wired(float(f"{_VOLTAGE_SWING / max(swing, 0.01):.2g}"))


def _with_regulators(chance: Random, feeder: Feeder, phases: list[Sequence[str]]) -> Feeder:
    lines = list(feeder.lines)
    for index in chance.sample(range(len(lines)), min(len(lines), 2)):
        ratio = tap(phases[index + 1], chance.randrange(60)) or 1.025
        lines[index] = replace(lines[index], tap=ratio)
    return replace(feeder, lines=lines)


def _with_line_limits(
    chance: Random, feeder: Feeder, allowed: FeederState, forbidden: FeederState
) -> Feeder:
    def limit(node: str, part: str, share: float) -> float | None:
        least, wanted = (
            round_up(max(abs(getattr(flow, part)) for flow in state.inflow[node].values()), 4)
            for state in (allowed, forbidden)
        )
        luck = chance.random()
        if least < wanted and luck < share:
            return tidy(least + chance.choice((0, 0, 0.2, 0.5)) * (wanted - least))
        # A rating that only other prices reach, further along the bid curve.
        return round_up(max(least, wanted) + 0.005, 2) if luck > 0.9 else None

    lines = [
        replace(
            line, limit_mw=limit(node.id, "real", 0.25), limit_mvar=limit(node.id, "imag", 0.15)
        )
        for line, node in zip(feeder.lines, feeder.nodes[1:], strict=True)
    ]
    return replace(feeder, lines=lines)


def _with_voltage_limits(
    chance: Random, feeder: Feeder, allowed: FeederState, forbidden: FeederState
) -> Feeder:
    def band(state: FeederState, nodes: Sequence[Node]) -> tuple[float, float]:
        levels = [math.sqrt(u) for node in nodes for u in state.squared_voltage[node.id].values()]
        return -round_up(-min(levels), 4), round_up(max(levels), 4)

    def limits(nodes: Sequence[Node]) -> tuple[float | None, float | None]:
        (low, high), (lowest, highest) = band(allowed, nodes), band(forbidden, nodes)
        return low if lowest < low else None, high if highest > high else None

    nodes = list(feeder.nodes)
    for index in chance.sample(range(1, len(nodes)), len(nodes) // 10):
        low, high = limits([nodes[index]])
        nodes[index] = replace(nodes[index], v_min_pu=low, v_max_pu=high)
    (lowest, highest), (low, high) = band(allowed, nodes), limits(nodes)
    return replace(
        feeder,
        nodes=nodes,
        v_min_pu=low or min(0.95, lowest),
        v_max_pu=high or max(1.05, highest),
    )
