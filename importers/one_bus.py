"""The grid of a case that has only feeders: one bus that trades at one price."""

import math
from collections.abc import Sequence

from isodso.reference.formats.case import Block, Bus, Feeder, Generator, Transmission, by_phase
from isodso.reference.formats.errors import InputError

DEFAULT_LMP = 30.0
DEFAULT_BUS = "1"
_MOST_LMP = 1e6


def one_bus(bus: str, lmp: float, feeders: Sequence[Feeder]) -> Transmission:
    """Its generator costs `lmp` times its output, which is negative when the feeders export."""
    if not abs(lmp) <= _MOST_LMP:
        raise InputError(f"lmp: must be from {-_MOST_LMP:g} to {_MOST_LMP:g} $/MWh, not {lmp}")
    size = 0.0
    for feeder in feeders:
        size += sum(abs(mw) for node in feeder.nodes for mw in by_phase(node.load_mw).values())
        for unit in feeder.aggregators:
            size += abs(unit.min_mw) + sum(block.mw for block in unit.blocks)
    # A case has no infinite offers. This leaves room for offers that are added later.
    most = 10.0 ** math.ceil(math.log10(max(10 * size, 10)))
    market = Generator(
        id="market",
        bus=bus,
        min_mw=-most,
        min_cost=-most * lmp + 0.0,
        blocks=[Block(mw=2 * most, price=lmp)],
    )
    return Transmission(buses=[Bus(id=bus)], generators=[market])
