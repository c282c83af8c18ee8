"""The same market written differently, which exposes assumptions about order and sign."""

from collections.abc import Sequence
from random import Random
from typing import TypeVar

from msgspec.structs import replace

from isodso.generators.choices import tidy
from isodso.reference import Aggregator, Case, Feeder, FeederLine, Generator, GridLine

T = TypeVar("T")
Offer = TypeVar("Offer", Generator, Aggregator)

# Moving every price by one amount keeps the dispatch, and can make the prices negative.
_PRICE_SHIFTS = (0, 0, 0, -20, -45, 0, 0, 130)


def disguised(case: Case, random: Random) -> Case:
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
