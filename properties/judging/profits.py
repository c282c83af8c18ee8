"""What an offer's blocks cost and can earn, in closed form. `sign` is -1 for demand."""

from collections.abc import Mapping, Sequence

from isodso.reference import Block, Case
from isodso.reference.numerics.keys import GRID, Key


def cleared_cost(blocks: Sequence[Block], mw: float, sign: int = 1) -> float:
    """The least cost of `mw` from these blocks, which are in merit order."""
    cost = 0.0
    for block in blocks:
        cleared = min(max(mw, 0), block.mw)
        cost += sign * block.price * cleared + block.slope * cleared**2 / 2
        mw -= cleared
    return cost


def offer_cost(case: Case, quantities: Mapping[Key, float]) -> float:
    cost = 0.0
    for generator in case.transmission.generators:
        mw = quantities[Key("generator", GRID, generator.id)] - generator.min_mw
        cost += generator.min_cost + cleared_cost(generator.blocks, mw)
    for feeder in case.feeders:
        for unit in feeder.aggregators:
            mw = quantities[Key("aggregator", feeder.id, unit.id)] - unit.min_mw
            cost += unit.min_cost + cleared_cost(unit.blocks, mw, unit.sign)
    return cost


def best_profit(blocks: Sequence[Block], income_per_mw: float, sign: int = 1) -> float:
    profit = 0.0
    for block in blocks:
        margin = max(income_per_mw - sign * block.price, 0)
        cleared = min(block.mw, margin / block.slope) if block.slope else block.mw
        profit += margin * cleared - block.slope * cleared**2 / 2
    return profit
