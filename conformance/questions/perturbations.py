"""Changes to a drawn market that expose assumptions about order, sign and congestion."""

from collections.abc import Sequence
from random import Random
from typing import TypeVar

from msgspec.structs import replace

from isodso.generators.profiles import tidy
from isodso.reference import Aggregator, Block, Case, Feeder, FeederLine, Generator, GridLine

T = TypeVar("T")
Offer = TypeVar("Offer", Generator, Aggregator)

# Moving every price by one amount keeps the dispatch, and can make the prices negative.
_PRICE_SHIFTS = (0, 0, 0, -20, -45, 0, 0, 130)


def scrambled(case: Case, random: Random) -> Case:
    """Lists in another order, lines pointing either way, and sometimes every price moved."""
    shift = _PRICE_SHIFTS[int(random.random() * len(_PRICE_SHIFTS))]

    def shuffled(items: Sequence[T]) -> list[T]:
        return sorted(items, key=lambda _: random.random())

    def repriced(unit: Offer) -> Offer:
        return replace(unit, blocks=[replace(b, price=tidy(b.price + shift)) for b in unit.blocks])

    def turned(line: GridLine) -> GridLine:
        if random.random() < 0.5:
            return line
        shift_deg = -line.shift_deg + 0.0
        return replace(line, from_bus=line.to_bus, to_bus=line.from_bus, shift_deg=shift_deg)

    def turned_in_feeder(line: FeederLine) -> FeederLine:
        if random.random() < 0.5:
            return line
        return replace(line, from_node=line.to_node, to_node=line.from_node)

    def rewritten(feeder: Feeder) -> Feeder:
        return replace(
            feeder,
            nodes=shuffled(feeder.nodes),
            lines=shuffled([turned_in_feeder(line) for line in feeder.lines]),
            aggregators=shuffled([repriced(unit) for unit in feeder.aggregators]),
        )

    grid = case.transmission
    grid = replace(
        grid,
        buses=shuffled(grid.buses),
        lines=shuffled([turned(line) for line in grid.lines]),
        generators=shuffled([repriced(unit) for unit in grid.generators]),
    )
    return replace(case, transmission=grid, feeders=shuffled([rewritten(f) for f in case.feeders]))


def with_traders(case: Case, random: Random) -> Case:
    """A unit at every bus that buys or sells at its own price, and so pushes lines to their limits.

    Each can stay at 0, so a feasible market remains feasible.
    """
    grid = case.transmission
    traders = [
        Generator(
            id=f"trader {bus.id}",
            bus=bus.id,
            min_mw=-2.0,
            blocks=[Block(mw=4.0, price=float(5 + int(40 * random.random())))],
        )
        for bus in grid.buses
    ]
    return replace(case, transmission=replace(grid, generators=[*grid.generators, *traders]))


def varied(case: Case, random: Random) -> Case:
    """Some cases stay as they were drawn."""
    if case.transmission.lines and random.random() < 0.4:
        case = with_traders(case, random)
    return scrambled(case, random) if random.random() < 0.5 else case
