"""The market's equations, numbered as in the paper. Every problem is made of these builders.

A balance reads `injections = load`, so its dual is the cost of one more MW of load: the price.
"""

import cmath
import math
from collections.abc import Iterable

from .formats.case import Aggregator, Feeder, Generator, Transmission, as_matrix, on_phase
from .formats.topology import Branch, Tree, islands_of
from .numerics.keys import GRID, Key
from .numerics.program import Builder

_PHASOR = {"a": 1 + 0j, "b": cmath.exp(-2j * math.pi / 3), "c": cmath.exp(2j * math.pi / 3)}
# Gan and Low's w_p / w_q, times 3 because a phase's base voltage is base_kv / sqrt(3).
COUPLING = {(p, q): 3 * _PHASOR[p] / _PHASOR[q] for p in "abc" for q in "abc"}
COUPLING["", ""] = 1 + 0j


def add_offer(model: Builder, key: Key, offer: Generator | Aggregator, sign: int = 1) -> int:
    """(9a), (9d), (9e): a quantity, which is `min_mw` plus the cleared blocks."""
    quantity, total = model.variable(key), key.part("offer")
    model.equation(total, offer.min_mw, [(1, quantity)])
    for index, block in enumerate(offer.blocks):
        name = key.part("block", index)
        cleared = model.variable(name, 0, block.mw, sign * block.price, block.slope)
        model.add(total, -1, cleared)
    model.constant += offer.min_cost
    return quantity


def add_grid(model: Builder, grid: Transmission) -> None:
    """S^Tra and S^gen of (1b) and (2b): a DC power flow and the generators' offers."""
    # Angles are scaled by base_mva, and one in each island is 0.
    references = {island[0] for island in islands_of(grid)}
    angle = {}
    for bus in grid.buses:
        bounds = _within(0 if bus.id in references else None)
        angle[bus.id] = model.variable(Key("angle", GRID, bus.id), *bounds)
        model.equation(Key("lmp", GRID, bus.id), bus.load_mw)
    for line in grid.lines:
        flow = model.variable(Key("grid_flow", GRID, line.id), *_within(line.limit_mw))
        model.add(Key("lmp", GRID, line.from_bus), -1, flow)
        model.add(Key("lmp", GRID, line.to_bus), 1, flow)
        model.equation(
            Key("dc_flow", GRID, line.id),
            grid.base_mva * math.radians(line.shift_deg),
            [(1, angle[line.from_bus]), (-1, angle[line.to_bus]), (-line.x_pu, flow)],
        )
    for generator in grid.generators:
        output = add_offer(model, Key("generator", GRID, generator.id), generator)
        model.add(Key("lmp", GRID, generator.bus), 1, output)


def add_feeder(model: Builder, feeder: Feeder, tree: Tree) -> int:
    """(9): a feeder and its aggregators. Returns the export, which nothing else limits."""
    _add_nodes(model, feeder, tree)
    for branch in tree.branches:
        _add_line(model, feeder, branch, tree)
    for aggregator in feeder.aggregators:
        key = Key("aggregator", feeder.id, aggregator.id)
        quantity = add_offer(model, key, aggregator, aggregator.sign)
        phases = tree.phases_of(aggregator)
        share = aggregator.sign / len(phases)
        for phase in phases:
            place = (feeder.id, aggregator.node, phase)
            model.add(Key("dlmp", *place), share, quantity)
            model.add(Key("reactive_price", *place), share * aggregator.tan_phi, quantity)
    return _add_exchange(model, feeder, tree.phases[feeder.substation])


def _add_nodes(model: Builder, feeder: Feeder, tree: Tree) -> None:
    """(9b), (9c), (9g): balances and voltage limits.

    The voltage variable is U base_kv^2, in kV^2, which keeps coefficients near the ohms given.
    """
    for node in feeder.nodes:
        low, high = feeder.voltage_limits(node)
        if node.id == feeder.substation:
            low = high = feeder.substation_v_pu
        lower = -math.inf if low is None else (low * feeder.base_kv) ** 2
        upper = math.inf if high is None else (high * feeder.base_kv) ** 2
        for phase in tree.phases[node.id]:
            place = (feeder.id, node.id, phase)
            model.variable(Key("voltage", *place), lower, upper)
            model.equation(Key("dlmp", *place), on_phase(node.load_mw, phase))
            model.equation(Key("reactive_price", *place), on_phase(node.load_mvar, phase))


def _add_line(model: Builder, feeder: Feeder, branch: Branch, tree: Tree) -> None:
    """(9f), (9h), (9i): downstream flows within their limits, and the voltage drop."""
    line, upstream, downstream = branch
    phases = tree.phases[downstream]
    flows = []
    for phase in phases:
        mw = model.variable(Key("flow_mw", feeder.id, line.id, phase), *_within(line.limit_mw))
        mvar = model.variable(
            Key("flow_mvar", feeder.id, line.id, phase), *_within(line.limit_mvar)
        )
        for node, direction in ((upstream, -1), (downstream, 1)):
            model.add(Key("dlmp", feeder.id, node, phase), direction, mw)
            model.add(Key("reactive_price", feeder.id, node, phase), direction, mvar)
        flows.append((mw, mvar))

    r_ohm, x_ohm = as_matrix(line.r_ohm), as_matrix(line.x_ohm)
    for p, phase in enumerate(phases):
        tap = on_phase(line.tap, phase, absent=1)
        terms = [
            (1, model.variables[Key("voltage", feeder.id, downstream, phase)]),
            (-(tap**2), model.variables[Key("voltage", feeder.id, upstream, phase)]),
        ]
        for q, (mw, mvar) in enumerate(flows):
            drop = 2 * COUPLING[phase, phases[q]] * complex(r_ohm[p][q], -x_ohm[p][q])
            terms += [(drop.real, mw), (-drop.imag, mvar)]
        model.equation(Key("drop", feeder.id, line.id, phase), 0, terms)


def _add_exchange(model: Builder, feeder: Feeder, phases: Iterable[str]) -> int:
    """The substation: free reactive exchange, and an export shared among the phases."""
    export = model.variable(Key("export", feeder.id))
    free = feeder.exchange == "free" or feeder.model == "balanced"
    if free:
        model.equation(Key("exchange", feeder.id), 0, [(-1, export)])
    for phase in phases:
        place = (feeder.id, feeder.substation, phase)
        model.add(Key("reactive_price", *place), -1, model.variable(Key("export_mvar", *place)))
        if free:
            share = model.variable(Key("export_mw", *place))
            model.add(Key("dlmp", *place), -1, share)
            model.add(Key("exchange", feeder.id), 1, share)
        else:
            model.add(Key("dlmp", *place), -1 / 3, export)
    return export


def _within(limit: float | None) -> tuple[float, float]:
    return (-math.inf, math.inf) if limit is None else (-limit, limit)
