"""Fitted bids and AC flows: their tables, with the largest first, and a page's summary."""

from collections.abc import Iterator
from math import fsum

from isodso.practice.ac.power_flow import UNITS, voltage_range
from isodso.reference.formats.outcome import AcFlow, Outcome
from isodso.reference.formats.text import counted, sentence, some
from .columns import Table, table_of
from .opendss import opendss_flows, opendss_in_words, opendss_tables, opendss_warnings
from .secure import cost_of_security, is_secure
from .wording import excess_of, figure, limit_at, limit_name

_MOST_NAMED = 3


def bidding_tables(outcome: Outcome) -> list[Table]:
    bids = outcome.bidding.feeders if outcome.bidding else {}
    feeders = (
        [name, len(bid.curve) - 1, bid.gap, bid.given_up_mw, bid.lost_opportunity]
        for name, bid in sorted(bids.items(), key=lambda item: -item[1].lost_opportunity)
    )
    losses = [(loss, n, unit) for n, f in bids.items() for unit, loss in f.against_price.items()]
    units = (
        [name, unit, outcome.feeders[name].aggregators[unit].mw, loss]
        for loss, name, unit in sorted(losses, reverse=True)
    )
    numbers = "segments gap given_up_mw lost_opportunity"
    against = "Dispatched against their own price"
    return [
        table_of("Bids", "feeder", numbers, feeders, rounded=True),
        table_of(against, "feeder aggregator", "mw forgoes", units, rounded=True),
    ]


def ac_flows(outcome: Outcome) -> dict[str, AcFlow]:
    return {name: f.detail.ac for name, f in outcome.feeders.items() if f.detail and f.detail.ac}


def untested_in_ac(outcome: Outcome) -> list[str]:
    """The feeders with no lines. Their AC flow has no loss to find and no limit to break."""
    details = {name: feeder.detail for name, feeder in outcome.feeders.items()}
    return [name for name, one in details.items() if one and one.ac and not one.flow_mw]


def ac_tables(outcome: Outcome) -> list[Table]:
    flows = ac_flows(outcome).items()
    notes = dict.fromkeys(untested_in_ac(outcome), "not tested: no lines")
    notes |= {name: "does not converge" for name, ac in flows if not ac.converged}
    feeders = (
        [
            *(name, notes.get(name, ""), outcome.feeders[name].mw, ac.mw),
            *(ac.shortfall_mw, ac.shortfall_cost, voltage_range(ac) if ac.converged else None),
        ]
        for name, ac in sorted(flows, key=lambda item: -(item[1].shortfall_mw or 0))
    )
    broken = [(name, one) for name, ac in flows for one in ac.violations or []]
    limits = (
        [name, one.id, limit_name(one), UNITS[one.kind], one.value, one.limit, one.excess]
        for name, one in sorted(broken, key=lambda pair: -pair[1].excess)
    )
    numbers = "award_mw arrives_mw shortfall_mw shortfall_cost voltage_span"
    return [
        table_of("AC power flow", "feeder note", numbers, feeders, rounded=True),
        table_of("Limits broken in AC", "feeder at limit unit", "in_ac allowed excess", limits),
        *opendss_tables(outcome),
    ]


def bidding_in_words(outcome: Outcome) -> str:
    if (bidding := outcome.bidding) is None:
        return ""
    if is_secure(bidding) or bidding.extra_cost is None:
        return cost_of_security(bidding, figure)
    against = sum(len(feeder.against_price) for feeder in bidding.feeders.values())
    return (
        f"The ISO cleared fitted bids, which cost {figure(bidding.extra_cost)} $/h more than exact "
        f"curves and dispatch {counted(against, 'aggregator') if against else 'no aggregator'} "
        f"against {'their' if against > 1 else 'its'} own price."
    )


def ac_trouble(outcome: Outcome) -> str:
    """What a headline must add to "clears, but". Empty if the AC flows found nothing wrong."""
    ours, theirs = ac_flows(outcome).values(), opendss_flows(outcome).values()
    for model, flows in (("AC", ours), ("OpenDSS", theirs)):
        if broken := sum(len(flow.violations or []) for flow in flows):
            return f"breaks {counted(broken, 'limit')} in {model}"
        if unsolved := sum(flow.mw is None for flow in flows):
            return f"finds no flow in {model} on {counted(unsolved, 'feeder')}"
    return ""


def worst_in_ac(outcome: Outcome) -> list[str]:
    """A sentence on each of the few limits that are broken by most."""
    broken = [(name, one) for name, ac in ac_flows(outcome).items() for one in ac.violations or []]
    return [
        f"On feeder {name}, the {limit_at(one)} is broken by {excess_of(one)}: "
        f"{figure(one.value)} against {figure(one.limit)}."
        for name, one in sorted(broken, key=lambda pair: -pair[1].excess)[:_MOST_NAMED]
    ]


def ac_in_words(outcome: Outcome) -> Iterator[str]:
    untested = untested_in_ac(outcome)
    flows = [flow for name, flow in ac_flows(outcome).items() if name not in untested]
    solved = [flow for flow in flows if flow.converged]
    if len(solved) < len(flows):
        yield f"The AC flow does not converge on {counted(len(flows) - len(solved), 'feeder')}."
    if solved:
        mw = fsum(flow.shortfall_mw or 0 for flow in solved)
        cost = fsum(flow.shortfall_cost or 0 for flow in solved)
        broken = sum(len(flow.violations or []) for flow in solved)
        where = "In AC" if len(solved) == len(flows) else "Elsewhere"
        limits = counted(broken, "limit is", "limits are") if broken else "no limit is"
        yield (
            f"{where}, exports fall {figure(mw)} MW short of the awards, "
            f"which is {figure(cost)} $/h at the LMPs, and {limits} broken. "
            "That is in our model of each feeder, with its taps and its source held fixed."
        )
    if untested:
        yield f"Not tested in AC, for having no lines: {some(untested, _MOST_NAMED)}."
    yield from opendss_in_words(outcome)
    yield from map(sentence, opendss_warnings(outcome))
