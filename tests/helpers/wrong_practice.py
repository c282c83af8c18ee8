"""Scripted wrong answers for the claims on practice, on the case `illustrative`."""

from msgspec.structs import replace

from isodso.practice import BidFormat, FittedBid
from isodso.practice.ac.power_flow import flow_on
from isodso.practice.bids.bidding import on_bids


def cleared_for_nothing(run, _form):
    """All 0.6 MW are bid at 0, at an extra cost of 2 $/h, but the gap is said to be 0."""
    outcome = on_bids(run, BidFormat(price_cap=0))
    feeders = {name: replace(one, gap=0) for name, one in outcome.bidding.feeders.items()}
    return replace(outcome, bidding=replace(outcome.bidding, feeders=feeders))


def cleared_at_a_false_price(run, _form):
    """The extra cost is 2 $/h as above, but at an LMP of 30 the feeder forgoes nothing."""
    outcome = on_bids(run, BidFormat(price_cap=0))
    return replace(outcome, lmp=dict.fromkeys(outcome.lmp, 30))


def rounded_outwards(exact, _form):
    """In any format that the claim draws, but the feeder can export only 0.6 MW."""
    fields = {"gap": 0, "least_gap": 0, "prices": [21], "given_up_mw": 0}
    return FittedBid(id=exact.id, bus=exact.bus, curve=[(0, 0), (1, 21)], **fields)


def flow_with_gains(feeder, tree, quantities):
    """Consistent in itself, but its losses are negative."""
    flow = flow_on(feeder, tree, quantities)
    voltages = {node: voltage + 1e-4 for node, voltage in flow.voltage_pu.items()}
    return replace(flow, mw=flow.mw + 0.01, losses_mw=flow.losses_mw - 0.01, voltage_pu=voltages)
