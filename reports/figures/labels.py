"""The words that the diagrams of a grid and of a feeder share."""

from collections.abc import Sequence

from isodso.reference import Aggregator, Generator
from isodso.reference.formats.text import counted
from isodso.reference.numerics.keys import Key
from ..market import MarketView
from ..wording import NO_BREAK, NOISE, figure, is_demand, offer_in_words
from .ladder import Attachment, Label

_MOST_UNITS = 8


def direction(flow: float) -> int:
    return (flow > NOISE) - (flow < -NOISE)


def other_value(market: MarketView, keys: Sequence[Key], unit: str) -> str:
    """The second answer's values, on the phases where they differ."""
    differing = [
        f"{key.phase} {figure(market.rival_values[key])}".strip()
        for key in keys
        if market.differs(key)
    ]
    return f"{', '.join(differing)} {unit}" if differing else ""


def participants(
    market: MarketView, units: Sequence[tuple[Key, Generator | Aggregator]]
) -> list[Attachment]:
    """The units at one place. Of a crowd, those in dispute and the largest."""

    def rank(key: Key) -> tuple[bool, bool, float]:
        return market.at_issue(key), market.differs(key), abs(market.values.get(key, 0))

    if len(units) <= _MOST_UNITS:
        return [_participant(market, *pair) for pair in units]
    ranked = sorted(units, key=lambda pair: rank(pair[0]), reverse=True)
    shown, rest = ranked[: _MOST_UNITS - 1], ranked[_MOST_UNITS - 1 :]
    net = sum(market.values.get(key, 0) * (-1 if is_demand(unit) else 1) for key, unit in rest)
    others = Label(
        counted(len(rest), "more unit"), value=net_in_words(net) if market.outcome else ""
    )
    return [*(_participant(market, *pair) for pair in shown), Attachment("rest", others)]


def net_in_words(injection: float) -> str:
    return f"net {'supply' if injection > NOISE else 'load'} {figure(abs(injection))} MW"


def _participant(market: MarketView, key: Key, unit: Generator | Aggregator) -> Attachment:
    notes = [offer_in_words(unit)]
    if isinstance(unit, Aggregator):
        if unit.tan_phi:
            notes.append(f"{figure(unit.tan_phi)} Mvar per MW")
        if unit.phases:
            notes.append(f"on phase{'s' * (len(unit.phases) > 1)}{NO_BREAK}{unit.phases}")
    verb = "takes" if is_demand(unit) else "makes"
    label = Label(
        "",
        unit.id,
        f"{verb} {figure(market.values[key])} MW" if market.outcome else "",
        notes,
        other=other_value(market, [key], "MW"),
        at_issue=market.at_issue(key),
    )
    return Attachment("demand" if is_demand(unit) else "generator", label)
