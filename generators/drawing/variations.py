"""Random offers and load levels on a network that the user brings."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle
from random import Random
from statistics import median
from typing import NamedTuple

from hypothesis import strategies as st
from msgspec.structs import replace

from isodso.reference import Aggregator, Block, Case, Feeder, SolverError, Transmission, clear
from isodso.reference.formats.case import PerPhase, by_phase
from isodso.reference.formats.topology import Tree, tree_of
from ..profiles import Profile, is_home, profile_named, tidy
from .choices import POSITIONS, draw_seed, limit_above, packed_list, pick, position, round_up
from .feeders import with_exchange_met
from .home_feeders import PRICE_STEPS, SOLAR_SHARES, home
from .offers import OFFER_CHOICES, Unplaced, draw_unplaced
from .power_flow import FeederState, sweep

_LOAD_LEVELS = (1, 0.8, 0.6, 0.9, 0.4, 1.1, 0.7, 0.2)
_MARGINS = (0.01, 0.002, 0, 0.02)
_TYPICAL_PRICE = 20
_MOST_OFFERS = 12
# Hypothesis allows only so many draws for a case, so further feeders borrow these feeders' draws.
_MOST_DRAWN_FEEDERS = 4


class _FeederChoices(NamedTuple):
    """All that is drawn for one feeder, in a form that suits any other."""

    size: float
    sites: list[tuple[int, Unplaced]]
    balancing_price: float
    level: int
    margin: float


def variations(case: Case, *, profile: str = "default") -> st.SearchStrategy[Case]:
    """A strategy for markets on the lines and limits of `case`, with other loads and offers.

    A feeder of homes, or one with over twelve offers, keeps them, at other sizes and prices. The
    "homes" profile gives homes to all the others too. Where a feeder breaks its limits at every
    load level, they are widened just enough, because an infeasible market tests almost nothing.

    `profile` and the units are as in `markets`. Raises `InputError` if the profile is unknown.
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


def _markets(case: Case, profile: Profile, shifts: list[int]) -> st.SearchStrategy[Case]:
    with_homes = [profile.of_homes or _keeps_its_offers(feeder) for feeder in case.feeders]

    @st.composite
    def market(draw: st.DrawFn) -> Case:
        derives = any(with_homes) or len(shifts) > _MOST_DRAWN_FEEDERS
        seed = draw_seed(draw) if derives else 0
        drawn: list[_FeederChoices] = []
        feeders = []
        for index, (feeder, shift) in enumerate(zip(case.feeders, shifts, strict=True)):
            rng = Random(f"{seed} {index}")
            if with_homes[index]:
                feeders.append(_with_homes(rng, feeder, shift))
            elif len(drawn) < _MOST_DRAWN_FEEDERS:
                drawn.append(_draw_choices(draw, profile))
                feeders.append(_with_offers(drawn[-1], feeder, shift))
            else:
                choices = rng.choice(drawn)._replace(level=rng.randrange(POSITIONS))
                feeders.append(_with_offers(choices, feeder, shift))
        grid = _draw_grid(draw, case.transmission)
        return replace(case, name=None, replay=None, transmission=grid, feeders=feeders)

    return market()


def _draw_grid(draw: st.DrawFn, grid: Transmission) -> Transmission:
    level = pick(draw, (1, 0.95, 0.9, 1, 0.8, 0.85))
    markups = [pick(draw, (0, 1, -1, 5, -5, 0.5, 10)) for _ in grid.generators[:7]]
    generators = [
        replace(unit, blocks=[replace(block, price=block.price + markup) for block in unit.blocks])
        for unit, markup in zip(grid.generators, cycle(markups))
    ]
    buses = [replace(bus, load_mw=tidy(bus.load_mw * level)) for bus in grid.buses]
    return replace(grid, buses=buses, generators=generators)


def _draw_choices(draw: st.DrawFn, profile: Profile) -> _FeederChoices:
    size, sources = pick(draw, (1, 3, 5, 10)), draw(packed_list(OFFER_CHOICES, 1, _MOST_OFFERS))
    sites = [(position(source), draw_unplaced(source, profile)) for source in sources]
    price, level = pick(draw, profile.prices), position(draw)
    return _FeederChoices(size, sites, price, level, pick(draw, _MARGINS))


def _with_offers(choices: _FeederChoices, feeder: Feeder, price_shift: float) -> Feeder:
    tree = tree_of(feeder)
    load = sum(abs(mw) for node in feeder.nodes for mw in by_phase(node.load_mw).values())
    # Offers beyond the feeder's own load are what reach the limits of a stiff network.
    size = tidy((float(f"{load / 3:.1g}") or 1) * choices.size)
    aggregators = []
    for number, (finer, site) in enumerate(choices.sites, 1):
        fraction = (site.where + finer / POSITIONS) / POSITIONS
        node = feeder.nodes[-1 - int(fraction * len(feeder.nodes))].id
        blocks = [
            Block(mw=tidy(block.mw * size), price=tidy(block.price + price_shift))
            for block in site.offer.blocks
        ]
        unit = site.at(f"A{number}", node, tree.phases[node])
        aggregators.append(replace(unit, min_mw=tidy(unit.min_mw * size / 10), blocks=blocks))
    if feeder.model == "three_phase" and feeder.exchange == "equal":
        # Unbalanced loads meet an equal exchange only if something can act on each phase.
        block = Block(mw=tidy(5 * size), price=choices.balancing_price + price_shift)
        unit = Aggregator(id="", node=feeder.substation, kind="generation")
        aggregators += [replace(unit, id=f"B{p}", phases=p, blocks=[block]) for p in "abc"]
    offered = replace(feeder, aggregators=aggregators)
    return _made_feasible(offered, choices.level, choices.margin)[0]


def _keeps_its_offers(feeder: Feeder) -> bool:
    """A few large offers in their place would make it another kind of market."""
    units = feeder.aggregators
    return len(units) > _MOST_OFFERS or (bool(units) and all(map(is_home, units)))


def _with_homes(rng: Random, feeder: Feeder, price_shift: float) -> Feeder:
    """The feeder's own, with other sizes and prices; or new ones, if it has none."""
    step, usual = rng.choice(PRICE_STEPS), _TYPICAL_PRICE + price_shift
    if _keeps_its_offers(feeder):
        markup = rng.choice((0, 0, -5, 5, -10))
        units = [_varied(rng, unit, markup, step) for unit in feeder.aggregators]
    else:
        phases, solar = tree_of(feeder).phases, rng.choice(SOLAR_SHARES)
        nodes = rng.choices(list(phases), k=min(max(len(phases), 50), 500))
        units = [
            home(rng, f"h{number}", node, phases[node], solar, step, usual)
            for number, node in enumerate(nodes, 1)
        ]
    level, margin = rng.randrange(POSITIONS), rng.choice(_MARGINS)
    # Homes are too small to even out the phases, so the substation's load does.
    return with_exchange_met(*_made_feasible(replace(feeder, aggregators=units), level, margin))[0]


def _varied(rng: Random, unit: Aggregator, markup: float, step: float) -> Aggregator:
    """All of its prices move alike and are rounded alike, so the offer stays convex."""
    markup, share = markup + rng.uniform(-5, 5), rng.choice((1, 1, 1, 0.8, 0.5))
    blocks = [
        Block(mw=tidy(block.mw * share), price=tidy(step * round((block.price + markup) / step)))
        for block in unit.blocks
    ]
    return replace(unit, blocks=blocks)


def _made_feasible(offered: Feeder, first_level: int, margin: float) -> tuple[Feeder, FeederState]:
    """The feeder at a load level that it can serve, and a state within its limits."""
    tree, first = tree_of(offered), first_level % len(_LOAD_LEVELS)
    levels = _LOAD_LEVELS[first:] + _LOAD_LEVELS[:first]
    optional = replace(offered, aggregators=[replace(u, min_mw=0) for u in offered.aggregators])
    # The limits are the user's, so feasibility is first sought by trying the levels in turn.
    for offers in (offered, optional):
        for level in levels:
            loaded = _at_level(offers, level)
            for state in _trial_states(loaded, tree):
                if _within_limits(loaded, tree, state):
                    return loaded, state
    loaded = _at_level(offered, levels[0])
    state = next(_trial_states(loaded, tree))
    return _widened(loaded, tree, state, margin), state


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


def _widened(feeder: Feeder, tree: Tree, state: FeederState, margin: float) -> Feeder:
    """With room for `state` at each limit that it breaks."""
    nodes = {node.id: node for node in feeder.nodes}
    lines = {line.id: line for line in feeder.lines}
    for line, _, name in tree.branches:
        low, high = feeder.voltage_limits(nodes[name])
        volts = state.voltages([nodes[name]])
        if low is not None and min(volts) < low:
            floor = tidy(-round_up(-min(volts), 3) - margin)
            nodes[name] = replace(nodes[name], v_min_pu=max(floor, 0))
        if high is not None and max(volts) > high:
            nodes[name] = replace(nodes[name], v_max_pu=tidy(round_up(max(volts), 3) + margin))
        for field, most in zip(("limit_mw", "limit_mvar"), state.peak_flow(name), strict=True):
            if (limit := getattr(line, field)) is not None and most > limit:
                lines[line.id] = replace(lines[line.id], **{field: limit_above(most, margin)})
    return replace(feeder, nodes=list(nodes.values()), lines=list(lines.values()))
