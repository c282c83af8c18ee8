"""Exports and LMPs at which to settle a feeder, and one-bus markets that clear at them."""

import math
from collections.abc import Iterator
from itertools import pairwise
from random import Random
from typing import Literal, NamedTuple, TypeAlias

from isodso.reference import CASE_FORMAT, Block, Bus, Case, Curve, Feeder, Generator, Transmission
from isodso.reference.curve import slopes
from ..protocol.limits import NO_LIMITS, Limits

Position: TypeAlias = Literal["as cleared", "lower end", "upper end", "kink", "inside"]

# A curve's ends can be steeper than any market's price. There `curve` is judged, not `settle`.
_HIGHEST_PRICE = 5000
# The slope of a narrower segment is mostly rounding error.
_NARROWEST = 1e-4


class OperatingPoint(NamedTuple):
    """An export and an LMP at which it is optimal for the DSO."""

    mw: float
    lmp: float
    position: Position = "as cleared"


def denoised(value: float) -> float:
    """The short decimal that `value` misses by rounding error alone, if there is one."""
    short = round(value, 8) + 0.0
    return short if abs(short - value) <= 1e-13 * (1 + abs(value)) else value


def highest_price(feeder: Feeder) -> float:
    """The largest |LMP| at which the feeder is settled. Very dear offers raise it."""
    offers = (abs(block.price) for unit in feeder.aggregators for block in unit.blocks)
    dearest = max(offers, default=0)
    return 2 * dearest if dearest > _HIGHEST_PRICE else _HIGHEST_PRICE


def points_along(
    curve: Curve, random: Random, highest: float = _HIGHEST_PRICE, limits: Limits = NO_LIMITS
) -> Iterator[OperatingPoint]:
    """Both ends, every kink and the inside of every segment, where an allowed price fits them."""
    low, high = limits.prices
    for point, least, most in _along(curve, random):
        lmp = min(max(point.lmp, low), high)
        if least <= high and low <= most and abs(lmp) <= highest:
            yield point._replace(lmp=lmp)


def _along(curve: Curve, random: Random) -> Iterator[tuple[OperatingPoint, float, float]]:
    """Each comes with the range of prices at which its export is optimal."""

    def pick(*values: float) -> float:
        # Of Random's methods, only this one gives the same numbers in every Python.
        return values[int(random.random() * len(values))]

    exports = [denoised(mw) for mw, _ in curve]
    prices = [denoised(slope) for slope in slopes(curve)]
    if not prices:
        yield OperatingPoint(exports[0], pick(20, 35, -10, 0), "lower end"), -math.inf, math.inf
        return
    below, above = math.floor(prices[0]), math.ceil(prices[-1])
    lmp = pick(below - 5, min(below, 0) - 10, min(below - 1, 0))
    yield OperatingPoint(exports[0], lmp, "lower end"), -math.inf, prices[0]
    yield (
        OperatingPoint(exports[-1], above + pick(5, 10, 1, 1500), "upper end"),
        prices[-1],
        math.inf,
    )
    wide = [right - left >= _NARROWEST for left, right in pairwise(exports)]
    for index, price in enumerate(prices):
        if wide[index]:
            left, right = exports[index : index + 2]
            yield (
                OperatingPoint(_between(left, right, pick(0.5, 0.2, 0.9)), price, "inside"),
                price,
                price,
            )
        if index and wide[index - 1] and wide[index]:
            share = pick(0.5, 0.3, 0.8, 0.5, 0.4, 0, 1)
            before = prices[index - 1]
            yield (
                OperatingPoint(exports[index], _between(before, price, share), "kink"),
                before,
                price,
            )


def _between(low: float, high: float, share: float) -> float:
    """A readable number about that share of the way."""
    if share in (0, 1) or high - low < 1e-9:
        return high if share else low
    return round(low + share * (high - low), 1 - math.floor(math.log10(high - low))) + 0.0


def market_around(feeder: Feeder, curve: Curve | None, point: OperatingPoint | None) -> Case:
    """The feeder alone on one bus, in a market for which `point` is an optimal result."""
    size = float(math.ceil(max((abs(mw) for mw, _ in curve or []), default=0)) + 1)
    mw, lmp, position = point or OperatingPoint(0, 20)
    if position == "inside":
        # The generator stops between its blocks, so the DSO sets the price.
        prices = (math.floor(lmp) - 10.0, math.ceil(lmp) + 10.0)
        load, blocks = denoised(size + mw), [Block(mw=size, price=price) for price in prices]
    else:
        load, blocks = size, [Block(mw=2 * size, price=float(lmp))]
    unit = Generator(id="G", bus=feeder.bus, blocks=blocks)
    grid = Transmission(buses=[Bus(id=feeder.bus, load_mw=load)], generators=[unit])
    return Case(format=CASE_FORMAT, transmission=grid, feeders=[feeder])
