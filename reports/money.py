"""Who pays whom: the account of the ISO and of each DSO. An amount is positive when it comes in."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from isodso.properties.judging.profits import cleared_cost
from isodso.reference import Aggregator, Award
from isodso.reference.formats.case import by_phase, on_phase
from isodso.reference.formats.text import counted
from isodso.reference.numerics.keys import GRID, Key
from .market import FeederState, MarketView
from .wording import NOISE, figure

_MOST_NAMED = 10


class Entry(NamedTuple):
    """`other` is the amount in the second answer: NaN if that lacks a value which it needs."""

    party: str
    mw: float
    amount: float
    other: float
    reactive: float = 0.0
    note: str = ""
    at_issue: bool = False
    is_sum: bool = False

    @property
    def verb(self) -> str:
        """Where no money moves, by the other columns, or else by who takes the power."""
        signs = (
            value
            for value in (self.amount, self.other, self.reactive, -self.mw)
            if abs(value) > NOISE
        )
        return "is paid by" if next(signs, 0) > 0 else "pays"

    @property
    def working(self) -> str:
        if abs(self.mw) <= NOISE:
            return "0 MW"
        price = self.amount / -self.mw
        return f"{figure(abs(self.mw))} MW at {'a mean of ' * self.is_sum}{figure(price)}"


class Account(NamedTuple):
    """An entry's `mw` is what the party injects."""

    title: str
    operator: str
    entries: list[Entry]
    has_other: bool

    @property
    def has_reactive(self) -> bool:
        return any(abs(entry.reactive) > NOISE for entry in self.entries)

    @property
    def surplus(self) -> Entry:
        return _summed(self.operator, self.entries)


def accounts(market: MarketView) -> list[Account]:
    if market.outcome is None:
        return []
    grid = market.case.transmission
    loads = _loads(market, [(Key("lmp", GRID, bus.id), bus.load_mw) for bus in grid.buses])
    generators = [
        _paid(market, f"generator {u.id}", Key("generator", GRID, u.id)) for u in grid.generators
    ]
    dsos = [_paid(market, f"feeder {f.id}", Key("export", f.id)) for f in market.case.feeders]
    entries = [*loads, *_shortened(generators, "generator"), *_shortened(dsos, "DSO")]
    return [_account(market, "The ISO", "the ISO", entries), *map(_dso_account, market.drawn)]


def shortfall(unit: Aggregator, award: Award) -> float:
    """What the cleared blocks lose at their own price. `min_mw` and `min_cost` are left out."""
    if abs(award.mw) <= NOISE:
        return 0.0
    cleared = award.mw - unit.min_mw
    return cleared_cost(unit.blocks, cleared, unit.sign) - award.payment / award.mw * cleared


def _dso_account(state: FeederState) -> Account:
    market, feeder = state.market, state.feeder
    sold = _paid(market, "the ISO", Key("export", feeder.id))
    loads = _loads(
        market,
        [
            (key, on_phase(node.load_mw, key.phase))
            for node in feeder.nodes
            for key in state.price_keys(node.id)
        ],
        sum(
            price * on_phase(state.nodes[node].load_mvar, phase)
            for node, prices in (state.detail.reactive_price if state.detail else {}).items()
            for phase, price in by_phase(prices).items()
        ),
    )
    entries = [
        sold._replace(mw=-sold.mw, amount=-sold.amount, other=-sold.other),
        *loads,
        *_shortened([_aggregator(state, unit) for unit in feeder.aggregators], "aggregator"),
    ]
    return _account(market, f"The DSO of feeder {feeder.id}", "the DSO", entries)


def _aggregator(state: FeederState, unit: Aggregator) -> Entry:
    assert state.result is not None
    award = state.result.aggregators[unit.id]
    entry = _paid(state.market, f"aggregator {unit.id}", state.unit_key(unit))
    loss, note = shortfall(unit, award), ""
    if loss > state.market.tolerance.of(award.payment):
        note = f"{figure(loss)} {'less than it asked' if unit.sign > 0 else 'more than it bid'}"
    return entry._replace(
        mw=unit.sign * award.mw, reactive=-(award.reactive_payment or 0.0), note=note
    )


def _account(market: MarketView, title: str, operator: str, entries: list[Entry]) -> Account:
    complete = not any(math.isnan(entry.other) for entry in entries)
    differs = any(market.apart(entry.amount, entry.other) for entry in entries)
    return Account(title, operator, entries, complete and differs)


def _paid(market: MarketView, party: str, key: Key) -> Entry:
    payment = key.part("payment")
    other = market.rival_values.get(payment, math.nan)
    return Entry(
        party, market.values[key], -market.values[payment], -other, at_issue=market.at_issue(key)
    )


def _loads(
    market: MarketView, loads: Iterable[tuple[Key, float]], reactive: float = 0
) -> list[Entry]:
    loaded = [(key, mw) for key, mw in loads if mw]
    if not loaded and abs(reactive) <= NOISE:
        return []
    amount = sum(market.values[key] * mw for key, mw in loaded)
    other = sum(market.rival_values.get(key, math.nan) * mw for key, mw in loaded)
    prices = {figure(market.values[key]) for key, _ in loaded}
    mw = -sum(mw for _, mw in loaded)
    return [Entry("the fixed load", mw, amount, other, reactive, is_sum=len(prices) > 1)]


def _shortened(entries: list[Entry], noun: str) -> list[Entry]:
    if len(entries) <= _MOST_NAMED:
        return entries
    ranked = sorted(entries, key=lambda e: (e.at_issue, bool(e.note), abs(e.amount)), reverse=True)
    named, rest = ranked[: _MOST_NAMED // 2], ranked[_MOST_NAMED // 2 :]
    # Sellers and buyers stay apart, so that each sum has a meaningful mean price.
    sides = {
        "other selling": [entry for entry in rest if entry.mw > NOISE],
        "other buying": [entry for entry in rest if entry.mw < -NOISE],
        "idle": [entry for entry in rest if abs(entry.mw) <= NOISE],
    }
    return named + [
        _summed(counted(len(side), f"{word} {noun}"), side) for word, side in sides.items() if side
    ]


def _summed(party: str, entries: Sequence[Entry]) -> Entry:
    columns = [(entry.mw, entry.amount, entry.other, entry.reactive) for entry in entries]
    mw, amount, other, reactive = (sum(row[index] for row in columns) for index in range(4))
    return Entry(party, mw, amount, other, reactive, is_sum=True)
