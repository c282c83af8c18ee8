"""Random offers and load levels on a network that the user brings."""

import math
from collections.abc import Iterator
from contextlib import suppress
from statistics import median

from hypothesis import strategies as st
from msgspec.structs import replace

from isodso.reference import Aggregator, Block, Case, Feeder, SolverError, Transmission, clear
from isodso.reference.formats.case import PerPhase, by_phase
from isodso.reference.formats.topology import Tree, tree_of
from ..profiles import Profile, profile_named, tidy
from .choices import limit_above, pick, position, round_up
from .offers import sites
from .power_flow import FeederState, sweep

_LOAD_LEVELS = (1, 0.8, 0.6, 0.9, 0.4, 1.1, 0.7, 0.2)
_TYPICAL_PRICE = 20


def variations(case: Case, *, profile: str = "default") -> st.SearchStrategy[Case]:
    """Markets on `case`'s lines and limits, with other load levels, prices and aggregators.

    Where a feeder breaks its limits at every load level, those limits are widened just enough,
    because an infeasible market tests almost nothing.
    """
    # Offers far from the price at their bus would only ever clear at a curve's ends.
    shifts = [round(price - _TYPICAL_PRICE) for price in _usual_prices(case)]
    return _markets(case, profile_named(profile), shifts)


def _usual_prices(case: Case) -> list[float]:
    """Each feeder's LMP in the grid alone, or else the grid's middle offer."""
    grid = case.transmission
    prices = [block.price for unit in grid.generators for block in unit.blocks] or [_TYPICAL_PRICE]
    lmp: dict[str, float] = {}
    with suppress(SolverError):
        lmp = clear(grid, []).lmp
    return [lmp.get(feeder.bus) or median(prices) for feeder in case.feeders]


def _markets(case: Case, palette: Profile, shifts: list[int]) -> st.SearchStrategy[Case]:
    @st.composite
    def market(draw: st.DrawFn) -> Case:
        feeders = [
            _draw_feeder(draw, palette, feeder, shift)
            for feeder, shift in zip(case.feeders, shifts, strict=True)
        ]
        grid = _draw_grid(draw, case.transmission)
        return replace(case, name=None, replay=None, transmission=grid, feeders=feeders)

    return market()


def _draw_grid(draw: st.DrawFn, grid: Transmission) -> Transmission:
    level = pick(draw, (1, 0.95, 0.9, 1, 0.8, 0.85))
    markups = [pick(draw, (0, 1, -1, 5, -5, 0.5, 10)) for _ in grid.generators[:7]]
    generators = [
        replace(
            unit,
            blocks=[replace(b, price=b.price + markups[index % len(markups)]) for b in unit.blocks],
        )
        for index, unit in enumerate(grid.generators)
    ]
    buses = [replace(bus, load_mw=tidy(bus.load_mw * level)) for bus in grid.buses]
    return replace(grid, buses=buses, generators=generators)


def _draw_feeder(draw: st.DrawFn, palette: Profile, feeder: Feeder, price_shift: float) -> Feeder:
    tree = tree_of(feeder)
    load = sum(abs(mw) for node in feeder.nodes for mw in by_phase(node.load_mw).values())
    # Offers beyond the feeder's own load are what reach the limits of a stiff network.
    size = tidy((float(f"{load / 3:.1g}") or 1) * pick(draw, (1, 3, 5, 10)))
    aggregators = []
    for number, site in enumerate(draw(st.lists(sites(palette), min_size=1, max_size=12)), 1):
        fraction = (site.where + position(draw) / 60) / 60
        node = feeder.nodes[-1 - int(fraction * len(feeder.nodes))].id
        blocks = [
            Block(mw=tidy(block.mw * size), price=tidy(block.price + price_shift))
            for block in site.offer.blocks
        ]
        unit = site.at(f"A{number}", node, tree.phases[node])
        aggregators.append(replace(unit, min_mw=tidy(unit.min_mw * size / 10), blocks=blocks))
    if feeder.model == "three_phase" and feeder.exchange == "equal":
        # Unbalanced loads meet an equal exchange only if something can act on each phase.
        aggregators += [
            Aggregator(
                id=f"B{phase}",
                node=feeder.substation,
                kind="generation",
                phases=phase,
                blocks=[Block(mw=tidy(5 * size), price=pick(draw, palette.prices) + price_shift)],
            )
            for phase in "abc"
        ]

    offered = replace(feeder, aggregators=aggregators)
    first = position(draw) % len(_LOAD_LEVELS)
    levels = _LOAD_LEVELS[first:] + _LOAD_LEVELS[:first]
    margin = pick(draw, (0.01, 0.002, 0, 0.02))
    optional = replace(feeder, aggregators=[replace(unit, min_mw=0) for unit in aggregators])
    # The limits are the user's, so feasibility is first sought by trying the levels in turn.
    for offers in (offered, optional):
        for level in levels:
            loaded = _at_level(offers, level)
            if any(_within_limits(loaded, tree, state) for state in _trial_states(loaded, tree)):
                return loaded
    return _widened(_at_level(offered, levels[0]), tree, margin)


def _at_level(feeder: Feeder, level: float) -> Feeder:
    def scaled(load: PerPhase) -> PerPhase:
        if isinstance(load, dict):
            return {phase: tidy(value * level) for phase, value in load.items()}
        return tidy(load * level)

    nodes = [
        replace(node, load_mw=scaled(node.load_mw), load_mvar=scaled(node.load_mvar))
        for node in feeder.nodes
    ]
    return replace(feeder, nodes=nodes)


def _trial_states(feeder: Feeder, tree: Tree) -> Iterator[FeederState]:
    """With every offer at its minimum, then with some of the demand, or of the generation."""
    for sign, share in ((0, 0), (-1, 0.1), (1, 0.1)):
        quantities = [
            unit.min_mw + (unit.sign == sign) * share * sum(block.mw for block in unit.blocks)
            for unit in feeder.aggregators
        ]
        yield sweep(feeder, tree, quantities)


def _within_limits(feeder: Feeder, tree: Tree, state: FeederState) -> bool:
    nodes = {node.id: node for node in feeder.nodes}
    for line, _, node in tree.branches:
        low, high = feeder.voltage_limits(nodes[node])
        for phase, flow in state.inflow[node].items():
            squared = state.squared_voltage[node][phase]
            if (
                (low is not None and squared < low**2)
                or (high is not None and squared > high**2)
                or (line.limit_mw is not None and abs(flow.real) > line.limit_mw)
                or (line.limit_mvar is not None and abs(flow.imag) > line.limit_mvar)
            ):
                return False
    return True


def _widened(feeder: Feeder, tree: Tree, margin: float) -> Feeder:
    """With room for the offers' minimum at each limit that it breaks."""
    state = next(_trial_states(feeder, tree))
    nodes = {node.id: node for node in feeder.nodes}
    lines = {line.id: line for line in feeder.lines}
    for line, _, name in tree.branches:
        low, high = feeder.voltage_limits(nodes[name])
        volts = [math.sqrt(max(squared, 0)) for squared in state.squared_voltage[name].values()]
        if low is not None and min(volts) < low:
            floor = tidy(-round_up(-min(volts), 3) - margin)
            nodes[name] = replace(nodes[name], v_min_pu=max(floor, 0))
        if high is not None and max(volts) > high:
            nodes[name] = replace(nodes[name], v_max_pu=tidy(round_up(max(volts), 3) + margin))
        for field, part in (("limit_mw", "real"), ("limit_mvar", "imag")):
            most = max(abs(getattr(flow, part)) for flow in state.inflow[name].values())
            if (limit := getattr(line, field)) is not None and most > limit:
                lines[line.id] = replace(lines[line.id], **{field: limit_above(most, margin)})
    return replace(feeder, nodes=list(nodes.values()), lines=list(lines.values()))
