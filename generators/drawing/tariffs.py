"""Homes with real tariffs, on a network that the user brings.

Real homes share a few prices, so most of a curve is long flat segments with many ties. Published
figures rest on these exact markets, so the order of the random draws must not change.
"""

from collections.abc import Iterator
from random import Random

from msgspec.structs import replace

from isodso.reference import Aggregator, Block, Case, Feeder, InputError, Node
from isodso.reference.formats.case import PerPhase, by_phase
from .offers import KINDS, Kind

TARIFFS = ("one", "three", "noon")


def with_tariffs(case: Case, tariffs: str, seed: int = 0) -> Case:
    """The case with a home on each loaded phase of each node, in place of the feeders' offers.

    Args:
        case: The networks and their loads.
        tariffs: With "one", each home generates or consumes up to 10 kW at 25 $/MWh. With "three",
            the same at 15, 25 or 40 $/MWh. With "noon", the load is halved, and rooftop solar at
            0 $/MWh raises the voltages, beside batteries and demand response at their own prices.
        seed: The same one gives the same offers.

    Raises:
        InputError: `tariffs` is none of these.
    """
    if tariffs not in TARIFFS:
        raise InputError(f"unknown tariffs {tariffs!r}; choose from {', '.join(TARIFFS)}")
    rng = Random(seed)
    return replace(case, feeders=[_with_homes(rng, feeder, tariffs) for feeder in case.feeders])


def _with_homes(rng: Random, feeder: Feeder, tariffs: str) -> Feeder:
    homes = [
        (node.id, phase, mw)
        for node in feeder.nodes
        for phase, mw in by_phase(node.load_mw).items()
        if mw > 0
    ]
    units = [
        Aggregator(
            id=f"{name}{number}",
            node=node,
            kind=kind,
            phases=phase or None,
            blocks=[Block(mw=round(mw, 6), price=round(price, 2))],
        )
        for number, (node, phase, load_mw) in enumerate(homes)
        for name, kind, mw, price in _offers(rng, tariffs, load_mw)
    ]
    nodes = list(map(_at_noon, feeder.nodes)) if tariffs == "noon" else feeder.nodes
    return replace(feeder, nodes=nodes, aggregators=units)


def _offers(rng: Random, tariffs: str, load_mw: float) -> Iterator[tuple[str, Kind, float, float]]:
    """One home's offers, as (name, kind, MW, $/MWh)."""
    if tariffs != "noon":
        price = 25.0 if tariffs == "one" else rng.choice((15.0, 25.0, 40.0))
        yield "home", rng.choice(KINDS), 0.01, price
        return
    if rng.random() < 0.6:
        yield "solar", "generation", 2.5 * load_mw, 0.0
    if rng.random() < 0.25:
        markup = rng.uniform(0, 6)
        yield "discharge", "generation", load_mw / 2, 27 + markup
        yield "charge", "demand", load_mw / 2, 18 + markup
    if rng.random() < 0.2:
        yield "response", "generation", load_mw / 10, rng.uniform(28, 68)


def _at_noon(node: Node) -> Node:
    def halved(load: PerPhase) -> PerPhase:
        """A negative load, such as a capacitor, stays as it is."""
        if isinstance(load, dict):
            return {phase: min(value, value / 2) for phase, value in load.items()}
        return min(load, load / 2)

    return replace(node, load_mw=halved(node.load_mw), load_mvar=halved(node.load_mvar))
