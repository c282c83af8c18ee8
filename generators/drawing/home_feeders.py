"""Feeders whose offers are single homes, derived from a seed.

Limits lie between two dispatches: the unconstrained optimum at the usual price, and a curtailed
one. So the second is feasible and the first is not, and the limits tend to bind.
"""

from collections.abc import Collection, Sequence
from itertools import cycle
from random import Random

from msgspec.structs import replace

from isodso.reference import Aggregator, Block, Feeder, Node
from isodso.reference.formats.topology import BALANCED, tree_of
from ..profiles import USUAL_PRICE, tidy
from .choices import POSITIONS, round_up
from .feeders import feeder_line, impedance, lateral, tap, with_exchange_met
from .offers import Kind, spread
from .power_flow import FeederState, sweep

# The share of a street's homes that generate. Streets differ, so that power flows both ways.
SOLAR_SHARES = (0.95, 0.05, 0.9, 0.1, 0.5)
# Prices are multiples of one of these. The coarse ones make ties.
PRICE_STEPS = (5, 1, 1, 0.01)
# What homes that share tariffs offer at, in $/MWh. The usual price ties them with the grid.
_TARIFFS = (0, 15, 25, USUAL_PRICE, 35, 40)
# The most that the unconstrained dispatch moves a squared voltage.
_VOLTAGE_SWING = 0.08


def home_feeder(
    rng: Random, name: str, nodes: int, offers: int, features: Collection[str], tariffs: int = 0
) -> tuple[Feeder, float]:
    """A feeder on no bus yet, and an export that it can deliver.

    Its homes share `tariffs` prices, up to six. With 0, each home has prices of its own.
    """
    reach = rng.choice((3, 6, 12, 30))
    parents = [0] + [rng.randrange(max(0, i - reach), i) for i in range(1, nodes)]
    phases = _phases(rng, parents, "three_phase" in features)
    feeder = Feeder(
        id=name,
        bus="",
        model="balanced" if phases[0] == BALANCED else "three_phase",
        exchange="equal" if phases[0] == BALANCED else rng.choice(("equal", "free")),
        base_kv=rng.choice((12.47, 4.16, 11)),
        substation="n0",
        substation_v_pu=rng.choice((1, 1, 1.02)),
        nodes=[_node(rng, f"n{i}", own, offers / nodes) for i, own in enumerate(phases)],
        aggregators=_homes(rng, parents, phases, offers),
    )
    if tariffs:
        feeder = _with_shared_prices(feeder, rng.sample(_TARIFFS, tariffs))
    wanted = [unit.min_mw + _in_merit_mw(unit) for unit in feeder.aggregators]
    curtailed = [
        tidy(unit.min_mw + rng.choice((0, 0.5, 1, 1)) * _in_merit_mw(unit))
        for unit in feeder.aggregators
    ]
    feeder = _with_lines(rng, feeder, parents, phases, (wanted, curtailed))
    if "tap" in features:
        feeder = _with_regulators(rng, feeder, phases)
    tree = tree_of(feeder)
    feasible, unconstrained = sweep(feeder, tree, curtailed), sweep(feeder, tree, wanted)
    feeder, export = with_exchange_met(feeder, feasible)
    feeder = _with_line_limits(rng, feeder, feasible, unconstrained)
    feeder = _with_voltage_limits(rng, feeder, feasible, unconstrained)
    if rng.random() < 0.5:
        shuffled = rng.sample(feeder.nodes, nodes), rng.sample(feeder.lines, nodes - 1)
        feeder = replace(feeder, nodes=shuffled[0], lines=shuffled[1])
    return feeder, export


def home(
    rng: Random,
    name: str,
    node: str,
    phases: Sequence[str],
    solar: float,
    step: float,
    usual: float = USUAL_PRICE,
) -> Aggregator:
    """An offer of 1 to 20 kW. Most are worth taking at the usual price."""
    kind: Kind = "generation" if rng.random() < solar else "demand"
    sign, count = 1 if kind == "generation" else -1, rng.choice((1, 1, 2))
    margins = sorted(step * round(rng.uniform(-25, 10) / step) for _ in range(count))
    return Aggregator(
        id=name,
        node=node,
        kind=kind,
        phases=None if phases == BALANCED else rng.choice((None, *phases, *phases)),
        tan_phi=rng.choice((0, 0, 0.2, 0.33, 0.5, -0.2)),
        min_mw=0.001 if rng.random() < 0.05 else 0,
        blocks=[
            Block(mw=rng.randint(1, 19 // count) / 1000, price=tidy(usual + sign * margin))
            for margin in margins
        ],
    )


def subtree_sums(parents: list[int], values: Sequence[float]) -> list[float]:
    """Each node's value plus those of all the nodes beyond it. A parent precedes its children."""
    sums = list(values)
    for index in range(len(parents) - 1, 0, -1):
        sums[parents[index]] += sums[index]
    return sums


def _phases(rng: Random, parents: list[int], three_phase: bool) -> list[Sequence[str]]:
    """Only a small branch may be a lateral, so that the trunk keeps its three phases."""
    beyond = subtree_sums(parents, [1] * len(parents))
    phases: list[Sequence[str]] = ["abc" if three_phase else BALANCED]
    for parent, size in zip(parents[1:], beyond[1:], strict=True):
        phases.append(lateral(phases[parent], rng.randrange(POSITIONS) if size <= 8 else 0))
    return phases


def _node(rng: Random, name: str, phases: Sequence[str], homes: float) -> Node:
    mw = round(rng.choice((0, 1, 2, 3, 5)) * max(homes, 1)) / 1000
    mvar, pattern = tidy(mw * rng.choice((0, 0.2, 0.3))), rng.randrange(5)
    load_mw, load_mvar = spread(mw, phases, pattern), spread(mvar, phases, pattern)
    return Node(id=name, load_mw=load_mw, load_mvar=load_mvar)


def _homes(
    rng: Random, parents: list[int], phases: list[Sequence[str]], count: int
) -> list[Aggregator]:
    solar, step = [rng.choice(SOLAR_SHARES)], rng.choice(PRICE_STEPS)
    for parent in parents[1:]:
        solar.append(rng.choice(SOLAR_SHARES) if rng.random() < 0.2 else solar[parent])
    sites = [rng.randrange(len(parents)) for _ in range(count)]
    return [home(rng, f"h{k}", f"n{i}", phases[i], solar[i], step) for k, i in enumerate(sites, 1)]


def _with_shared_prices(feeder: Feeder, prices: Sequence[float]) -> Feeder:
    units = [
        replace(unit, blocks=[replace(block, price=price) for block in unit.blocks])
        for unit, price in zip(feeder.aggregators, cycle(prices))
    ]
    return replace(feeder, aggregators=units)


def _in_merit_mw(unit: Aggregator) -> float:
    return sum(block.mw for block in unit.blocks if unit.sign * (USUAL_PRICE - block.price) > 0)


def _with_lines(
    rng: Random,
    feeder: Feeder,
    parents: list[int],
    phases: list[Sequence[str]],
    dispatches: Sequence[list[float]],
) -> Feeder:
    """With lines just long enough for the homes to move the voltages by a few percent."""
    spans = [
        (rng.choice((0.5, 1, 1, 2)), rng.choice((0.5, 1, 2)), rng.randrange(POSITIONS))
        for _ in parents[1:]
    ]

    def wired(ohms: float) -> Feeder:
        lines = []
        for index, (length, x_over_r, variety) in enumerate(spans, 1):
            own, ends = phases[index], [f"n{parents[index]}", f"n{index}"]
            ends = ends[::-1] if variety % 5 == 4 else ends
            r, x = (impedance(ohms * length * ratio, own, variety) for ratio in (1, x_over_r))
            lines.append(feeder_line(f"l{index}", ends, own, r, x))
        return replace(feeder, lines=lines)

    tree = tree_of(trial := wired(1))
    swing = max(
        abs(squared - feeder.substation_v_pu**2)
        for quantities in dispatches
        for node in sweep(trial, tree, quantities).squared_voltage.values()
        for squared in node.values()
    )
    return wired(float(f"{_VOLTAGE_SWING / max(swing, 0.01):.2g}"))


def _with_regulators(rng: Random, feeder: Feeder, phases: list[Sequence[str]]) -> Feeder:
    lines = list(feeder.lines)
    for index in rng.sample(range(len(lines)), min(len(lines), 2)):
        ratio = tap(phases[index + 1], rng.randrange(POSITIONS)) or 1.025
        lines[index] = replace(lines[index], tap=ratio)
    return replace(feeder, lines=lines)


def _with_line_limits(
    rng: Random, feeder: Feeder, feasible: FeederState, unconstrained: FeederState
) -> Feeder:
    def limit(feasible_flow: float, unconstrained_flow: float, share: float) -> float | None:
        least, wanted = round_up(feasible_flow, 4), round_up(unconstrained_flow, 4)
        roll = rng.random()
        if least < wanted and roll < share:
            return tidy(least + rng.choice((0, 0, 0.2, 0.5)) * (wanted - least))
        # A rating that only other prices reach, further along the bid curve.
        return round_up(max(least, wanted) + 0.005, 2) if roll > 0.9 else None

    lines = []
    for line, node in zip(feeder.lines, feeder.nodes[1:], strict=True):
        mw, mvar = zip(feasible.peak_flow(node.id), unconstrained.peak_flow(node.id), strict=True)
        lines.append(replace(line, limit_mw=limit(*mw, 0.25), limit_mvar=limit(*mvar, 0.15)))
    return replace(feeder, lines=lines)


def _with_voltage_limits(
    rng: Random, feeder: Feeder, feasible: FeederState, unconstrained: FeederState
) -> Feeder:
    def band(state: FeederState, nodes: Sequence[Node]) -> tuple[float, float]:
        levels = state.voltages(nodes)
        return -round_up(-min(levels), 4), round_up(max(levels), 4)

    def limits(nodes: Sequence[Node]) -> tuple[float | None, float | None]:
        (low, high), (lowest, highest) = band(feasible, nodes), band(unconstrained, nodes)
        return low if lowest < low else None, high if highest > high else None

    nodes = list(feeder.nodes)
    for index in rng.sample(range(1, len(nodes)), len(nodes) // 10):
        low, high = limits([nodes[index]])
        nodes[index] = replace(nodes[index], v_min_pu=low, v_max_pu=high)
    (lowest, highest), (low, high) = band(feasible, nodes), limits(nodes)
    low, high = low or min(0.95, lowest), high or max(1.05, highest)
    return replace(feeder, nodes=nodes, v_min_pu=low, v_max_pu=high)
