"""Random offers and load levels on a network that the user brings."""

from statistics import median

from hypothesis import strategies as st
from msgspec.structs import replace

from isodso.generators.choices import pick, position, tidy
from isodso.generators.power_flow import sweep
from isodso.generators.profiles import Profile, profile_named
from isodso.generators.random_offers import sites
from isodso.reference import Aggregator, Block, Case, Feeder, Transmission
from isodso.reference.case import PerPhase, by_phase
from isodso.reference.topology import Tree, tree_of

_LOAD_LEVELS = (1, 0.8, 0.6, 0.9, 0.4, 1.1, 0.7, 0.2)
_TYPICAL_PRICE = 20


@st.composite
def variations(draw: st.DrawFn, case: Case, *, profile: str = "default") -> Case:
    """Markets on `case`'s lines and limits, with other load levels, prices and aggregators."""
    palette = profile_named(profile)
    grid = case.transmission
    prices = [block.price for unit in grid.generators for block in unit.blocks]
    # Offers far from the grid's prices would only ever clear at a curve's ends.
    price_shift = round(median(prices) - _TYPICAL_PRICE) if prices else 0
    feeders = [_draw_feeder(draw, palette, feeder, price_shift) for feeder in case.feeders]
    return replace(
        case, name=None, replay=None, transmission=_draw_grid(draw, grid), feeders=feeders
    )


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
    size = float(f"{load / 3:.1g}") or 1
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
    # The limits are the user's, so feasibility is sought by trying the levels in turn.
    for level in _LOAD_LEVELS[first:] + _LOAD_LEVELS[:first]:
        if _works_at_minimum(loaded := _at_level(offered, level), tree):
            return loaded
    return _at_level(offered, _LOAD_LEVELS[first])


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


def _works_at_minimum(feeder: Feeder, tree: Tree) -> bool:
    state = sweep(feeder, tree, [unit.min_mw for unit in feeder.aggregators])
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
