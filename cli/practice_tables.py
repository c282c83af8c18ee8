"""Fitted bids and AC flows, as tables for the terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from isodso.practice.ac.power_flow import UNITS, voltage_range
from isodso.reference import Outcome
from isodso.reference.formats.text import counted, number
from .terminal import say, table

if TYPE_CHECKING:
    from isodso.properties.record import AcMeasurements

_MOST_ROWS = 10


def show_bidding(outcome: Outcome, whole: bool) -> None:
    if (bidding := outcome.bidding) is None:
        return
    say(f"\nThe bids cost {number(bidding.extra_cost)} $/h more than exact curves.")
    feeders = sorted(bidding.feeders.items(), key=lambda item: -item[1].lost_opportunity)
    rows = [
        [name, str(len(f.curve) - 1), *map(number, (f.gap, f.given_up_mw, f.lost_opportunity))]
        for name, f in feeders
    ]
    header = ["feeder", "segments", "gap $/h", "range given up MW", "lost opportunity $/h"]
    _largest_first("Bids", header, rows, 1, whole)
    losses = [(loss, name, unit) for name, f in feeders for unit, loss in f.against_price.items()]
    rows = [
        [name, unit, number(outcome.feeders[name].aggregators[unit].mw), number(loss)]
        for loss, name, unit in sorted(losses, reverse=True)
    ]
    header = ["feeder", "aggregator", "MW", "forgoes $/h"]
    _largest_first("Dispatched against their own price", header, rows, 2, whole)
    if not rows:
        say("\nNo aggregator is dispatched against its own price.")


def show_ac(outcome: Outcome, whole: bool) -> None:
    flows = {name: f.detail.ac for name, f in outcome.feeders.items() if f.detail and f.detail.ac}
    rows = [
        [
            name,
            number(outcome.feeders[name].mw),
            *(number(value or 0) for value in (ac.mw, ac.shortfall_mw, ac.shortfall_cost)),
            *(number(voltage, 4) for voltage in voltage_range(ac)),
        ]
        for name, ac in sorted(flows.items(), key=lambda item: -(item[1].shortfall_mw or 0))
        if ac.converged
    ]
    header = ["feeder", "award MW", "arrives MW", "shortfall MW", "$/h", "least p.u.", "most p.u."]
    _largest_first("AC power flow", header, rows, 1, whole)
    broken = [(name, one) for name, ac in flows.items() for one in ac.violations or []]
    limits = [
        [name, f"{one.kind} of {one.id} {one.phase}".rstrip(), number(one.value), number(one.limit)]
        for name, one in sorted(broken, key=lambda pair: -pair[1].excess)
    ]
    _largest_first("Limits broken in AC", ["feeder", "limit", "value", "allowed"], limits, 2, whole)
    if rows and not limits:
        say(f"\nNo limit is broken in AC{' where it converges' * (len(rows) < len(flows))}.")
    for name, ac in flows.items():
        if not ac.converged:
            say(f"\nThe AC flow of feeder {name} does not converge: its voltage may collapse.")


def show_measurements(ac: "AcMeasurements") -> None:
    say(
        f"\nIn AC, measured on {counted(ac.feeders, 'feeder')} of {counted(ac.markets, 'market')}: "
        f"{ac.breaking_a_limit:,} with a broken limit, {ac.not_converged:,} not converged. "
        f"The shortfall is {number(ac.mean_shortfall_mw, 4)} MW on average, "
        f"and at most {number(ac.worst_shortfall_mw, 4)}."
    )
    rows = (
        [kind, str(one.feeders), *(f"{number(v)} {UNITS[kind]}" for v in (one.mean, one.worst))]
        for kind, one in ac.breaches.items()
    )
    table("Limits broken in AC", ["limit", "feeders", "mean excess", "worst"], rows)


def _largest_first(
    title: str, header: Sequence[str], rows: Sequence[Sequence[str]], left: int, whole: bool
) -> None:
    table(title, header, rows if whole else rows[:_MOST_ROWS], left)
    if not whole and len(rows) > _MOST_ROWS:
        say(f"and {len(rows) - _MOST_ROWS:,} smaller; --all shows them")
