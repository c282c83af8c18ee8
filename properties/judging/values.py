"""An answer as named values, in the keys that the optimal sets use."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple, TypeAlias

from msgspec.structs import replace

from isodso.reference import Award, Case, Clearing, Feeder, FeederOutcome, Outcome, Settlement
from isodso.reference.accounts import per_node
from isodso.reference.formats.case import Transmission, by_phase
from isodso.reference.formats.topology import Tree, tree_of
from isodso.reference.numerics.keys import GRID, Key

Values: TypeAlias = dict[Key, float]


class NamedAnswer(NamedTuple):
    """Payments go by the key of the quantity that they pay for."""

    quantities: Values
    prices: Values
    payments: Values


class Tariff(NamedTuple):
    """A participant is paid `sign` times its quantity times the mean of these prices."""

    sign: int
    prices: Sequence[Key]

    def price(self, prices: Mapping[Key, float]) -> float:
        return self.sign * fmean([prices[key] for key in self.prices])


def _named(awards: Mapping[Key, Award | FeederOutcome], prices: Values) -> NamedAnswer:
    """Sums of NumPy's single-precision numbers would be rounded to single precision."""
    return NamedAnswer(
        {key: float(award.mw) for key, award in awards.items()},
        {key: float(price) for key, price in prices.items()},
        {key: float(award.payment) for key, award in awards.items()},
    )


def named_clearing(answer: Clearing | Outcome) -> NamedAnswer:
    """The wholesale part of an answer."""
    awards: dict[Key, Award | FeederOutcome] = {
        Key("generator", GRID, name): award for name, award in answer.generators.items()
    }
    dsos = answer.dsos if isinstance(answer, Clearing) else answer.feeders
    awards.update((Key("export", name), dsos[name]) for name in dsos)
    return _named(awards, {Key("lmp", GRID, bus): price for bus, price in answer.lmp.items()})


def named_settlement(feeder: str, answer: Settlement | FeederOutcome) -> NamedAnswer:
    return _named(
        {Key("aggregator", feeder, name): award for name, award in answer.aggregators.items()},
        {
            Key("dlmp", feeder, node, phase): price
            for node, prices in answer.dlmp.items()
            for phase, price in by_phase(prices).items()
        },
    )


def named_outcome(outcome: Outcome) -> NamedAnswer:
    whole = named_clearing(outcome)
    for name, feeder in outcome.feeders.items():
        for values, more in zip(whole, named_settlement(name, feeder), strict=True):
            values.update(more)
    return whole


def lmp_keys(grid: Transmission) -> list[Key]:
    return [Key("lmp", GRID, bus.id) for bus in grid.buses]


def dlmp_keys(feeder: str, tree: Tree) -> list[Key]:
    return [Key("dlmp", feeder, node, p) for node, phases in tree.phases.items() for p in phases]


def wholesale_tariffs(grid: Transmission, dso_buses: Mapping[str, str]) -> dict[Key, Tariff]:
    buses: dict[Key, str] = {Key("generator", GRID, unit.id): unit.bus for unit in grid.generators}
    buses.update((Key("export", name), bus) for name, bus in dso_buses.items())
    return {key: Tariff(1, [Key("lmp", GRID, bus)]) for key, bus in buses.items()}


def feeder_tariffs(feeder: Feeder, tree: Tree) -> Iterator[tuple[Key, Tariff]]:
    for unit in feeder.aggregators:
        prices = [Key("dlmp", feeder.id, unit.node, phase) for phase in tree.phases_of(unit)]
        yield Key("aggregator", feeder.id, unit.id), Tariff(unit.sign, prices)


def market_tariffs(case: Case, trees: Mapping[str, Tree]) -> dict[Key, Tariff]:
    tariffs = wholesale_tariffs(case.transmission, {f.id: f.bus for f in case.feeders})
    for feeder in case.feeders:
        tariffs.update(feeder_tariffs(feeder, trees[feeder.id]))
    return tariffs


def with_values(case: Case, outcome: Outcome, changes: Mapping[Key, float]) -> Outcome:
    """`outcome` with other prices or quantities, the payments to match, and no detail."""
    trees = {feeder.id: tree_of(feeder) for feeder in case.feeders}
    named, tariffs = named_outcome(outcome), market_tariffs(case, trees)
    values = {**named.quantities, **named.prices, **changes}

    def award(key: Key) -> Award:
        return Award(mw=values[key], payment=values[key] * tariffs[key].price(values) + 0.0)

    feeders = {
        feeder.id: replace(
            outcome.feeders[feeder.id],
            mw=values[Key("export", feeder.id)],
            payment=award(Key("export", feeder.id)).payment,
            dlmp=per_node("dlmp", feeder, trees[feeder.id], values.__getitem__),
            aggregators={k.element: award(k) for k, _ in feeder_tariffs(feeder, trees[feeder.id])},
            detail=None,
        )
        for feeder in case.feeders
    }
    return replace(
        outcome,
        lmp={bus: values[Key("lmp", GRID, bus)] for bus in outcome.lmp},
        generators={name: award(Key("generator", GRID, name)) for name in outcome.generators},
        feeders=feeders,
        detail=None,
    )
