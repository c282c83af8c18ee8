"""What the page says of a market's feeders at a glance, of their fitted bids and of AC flows."""

from collections.abc import Iterator
from math import fsum

from isodso.practice.ac.power_flow import voltage_range
from isodso.reference.formats.case import by_phase
from isodso.reference.formats.outcome import AcFlow
from isodso.reference.formats.text import counted, number
from isodso.reference.numerics.keys import GRID, Key
from .figures.tables import Table, table_of
from .market import MarketView
from .wording import figure, limit_name, span

_MOST_FEEDERS, _MOST_LISTED = 2000, 200


def feeder_list(market: MarketView) -> list[Table]:
    rows = (
        [
            *(state.feeder.id, state.feeder.bus, figure(state.result.mw)),
            figure(market.values[Key("lmp", GRID, state.feeder.bus)]),
            span(price for node in state.result.dlmp.values() for price in by_phase(node).values()),
            figure(state.result.payment),
            figure(state.detail.surplus) if state.detail else "",
            str(len(state.detail.binding)) if state.detail else "",
        ]
        for state in market.feeders
        if state.result
    )
    numbers = "Export MW|LMP|D-LMPs|Paid $/h|Surplus $/h|Binding limits"
    return table_of("Feeders", "Feeder|Bus", numbers, rows, _MOST_FEEDERS)


def bidding_in_words(market: MarketView) -> str:
    bidding = market.outcome.bidding if market.outcome else None
    if bidding is None:
        return ""
    against = sum(len(feeder.against_price) for feeder in bidding.feeders.values())
    return (
        f"The ISO cleared fitted bids, which cost {figure(bidding.extra_cost)} $/h more than exact "
        f"curves and dispatch {counted(against, 'aggregator') if against else 'no aggregator'} "
        f"against {'their' if against > 1 else 'its'} own price."
    )


def bidding_tables(market: MarketView) -> list[Table]:
    if market.outcome is None or market.outcome.bidding is None:
        return []
    results, bids = market.outcome.feeders, market.outcome.bidding.feeders
    feeders = (
        [name, str(len(f.curve) - 1), *map(figure, (f.gap, f.given_up_mw, f.lost_opportunity))]
        for name, f in bids.items()
    )
    losses = [
        (loss, name, unit) for name, f in bids.items() for unit, loss in f.against_price.items()
    ]
    units = (
        [name, unit, figure(results[name].aggregators[unit].mw), figure(loss)]
        for loss, name, unit in sorted(losses, reverse=True)
    )
    numbers = "Segments|Gap $/h|Range given up MW|Lost opportunity $/h"
    against = "Dispatched against their own price"
    return [
        *table_of("Bids", "Feeder", numbers, feeders, _MOST_FEEDERS),
        *table_of(against, "Feeder|Aggregator", "MW|Forgoes $/h", units, _MOST_LISTED),
    ]


def ac_in_words(market: MarketView) -> str:
    return " ".join(_ac_sentences([state.ac for state in market.feeders if state.ac]))


def _ac_sentences(flows: list[AcFlow]) -> Iterator[str]:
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
            f"which is {figure(cost)} $/h at the LMPs, and {limits} broken."
        )


def ac_tables(market: MarketView) -> list[Table]:
    def cells(flow: AcFlow) -> list[str]:
        if not flow.converged:
            return ["does not converge", "", "", ""]
        values = flow.mw, flow.shortfall_mw, flow.shortfall_cost
        return [*("" if v is None else figure(v) for v in values), span(voltage_range(flow))]

    flows = {state.feeder.id: state.ac for state in market.feeders if state.ac}
    feeders = ([n, figure(market.values[Key("export", n)]), *cells(ac)] for n, ac in flows.items())
    broken = [(name, one) for name, ac in flows.items() for one in ac.violations or []]
    limits = (
        [name, one.id, limit_name(one), number(one.value), number(one.limit)]
        for name, one in sorted(broken, key=lambda pair: -pair[1].excess)
    )
    numbers = "Award MW|Arrives MW|Shortfall MW|Shortfall $/h|Voltages p.u."
    return [
        *table_of("AC power flow", "Feeder", numbers, feeders, _MOST_FEEDERS),
        *table_of("Limits broken", "Feeder|At|Limit", "In AC|Allowed", limits, _MOST_LISTED),
    ]
