"""The paper's scheme with fitted bids in place of exact curves, and what that costs."""

from collections.abc import Iterator
from math import fsum
from statistics import fmean
from typing import TypeAlias

from msgspec.structs import replace

from isodso.reference import Outcome, Settlement
from isodso.reference.coordination import Coordination, assemble
from isodso.reference.curve import cost_at
from isodso.reference.formats.case import Bid, Case, Curve, Feeder, on_phase
from isodso.reference.formats.outcome import OUTCOME_FORMAT, Bidding, FeederBidding
from isodso.reference.formats.topology import Tree
from isodso.reference.iso import Iso
from .bid_format import BidFormat
from .fitting import FittedBid, fit_bid, why_none_fits

# A feeder's whole curve with the bid that is fitted to it, or why it has no bid.
Offer: TypeAlias = tuple[Bid, FittedBid] | str

ONLY_EXACT_CURVES_CLEAR = "the market clears on exact curves, but not on these bids"
# A smaller loss, in $/h, is the solver's rounding.
LEAST_LOSS = 1e-6


def coordinate_on_bids(case: Case, form: BidFormat) -> Outcome:
    """Clear `case` on bids fitted to `form`. Result and errors are `coordinate`'s.

    `cost` is the true cost of the offers taken, and `bidding` says what the format lost, in $/h.
    """
    return on_bids(Coordination(case), form)


def on_bids(exact: Coordination, form: BidFormat) -> Outcome:
    if exact.iso is None or exact.iso.solution is None:
        return exact.outcome
    curves = {bid.id: bid.curve for bid in exact.iso.bids}
    offers = lossless_bids(exact, form)
    if misfits := [one for one in offers.values() if isinstance(one, str)]:
        return infeasible("; ".join(misfits))
    fitted = {name: one[1] for name, one in offers.items() if not isinstance(one, str)}

    clearing = Iso(exact.case.transmission, [fit.bid for fit in fitted.values()]).clearing()
    if clearing.cost is None:
        return infeasible(f"{ONLY_EXACT_CURVES_CLEAR}: {clearing.conflict}")

    settlements, feeders, costs = exact.settle(clearing), {}, [clearing.cost]
    for dso in exact.dsos:
        name = dso.feeder.id
        fit, mw, lmp = fitted[name], clearing.dsos[name].mw, clearing.lmp[dso.feeder.bus]
        costs += [cost_at(curves[name], mw), -cost_at(fit.curve, mw)]
        feeders[name] = FeederBidding(
            curve=fit.curve,
            gap=fit.gap,
            given_up_mw=fit.given_up_mw,
            lost_opportunity=_lost_opportunity(curves[name], mw, lmp),
            against_price=dict(against_price(dso.feeder, dso.tree, settlements[name])),
        )
    cost = fsum(costs)
    bidding = Bidding(extra_cost=cost - exact.iso.solution.cost, feeders=feeders)
    return replace(assemble(clearing, settlements, curves), cost=cost, bidding=bidding)


def lossless_bids(exact: Coordination, form: BidFormat) -> dict[str, Offer]:
    """By feeder, its exact curve fitted to `form`."""
    # This builds every curve, in parallel where that pays.
    _ = exact.bids
    return {
        dso.feeder.id: offer(dso.feeder, dso.curve, form) if dso.curve else dso.conflict()
        for dso in exact.dsos
    }


def offer(feeder: Feeder, curve: Curve, form: BidFormat) -> Offer:
    """The feeder's `curve`, in (MW, $/h), fitted to `form`."""
    whole = Bid(id=feeder.id, bus=feeder.bus, curve=curve)
    fit = fit_bid(whole, form)
    return (whole, fit) if fit else why_none_fits(whole, form)


def infeasible(conflict: str) -> Outcome:
    """The outcome of a market that does not clear, for this reason."""
    return Outcome(format=OUTCOME_FORMAT, status="infeasible", conflict=conflict)


def _lost_opportunity(curve: Curve, award: float, lmp: float) -> float:
    spent = cost_at(curve, award)
    return max(0.0, *(lmp * (mw - award) - (cost - spent) for mw, cost in curve))


def against_price(
    feeder: Feeder, tree: Tree, settlement: Settlement
) -> Iterator[tuple[str, float]]:
    """Each aggregator that would gain by another quantity at its own prices, and the $/h.

    Reactive prices count too, or some aggregators would be listed on exact curves as well.
    """
    assert settlement.detail is not None
    for unit in feeder.aggregators:
        active, reactive = settlement.dlmp[unit.node], settlement.detail.reactive_price[unit.node]
        price = fmean(
            on_phase(active, phase) + unit.tan_phi * on_phase(reactive, phase)
            for phase in tree.phases_of(unit)
        )
        left, loss = settlement.aggregators[unit.id].mw - unit.min_mw, 0.0
        for block in unit.blocks:
            margin, cleared = unit.sign * (price - block.price), min(max(left, 0), block.mw)
            loss += max(margin, 0) * block.mw - margin * cleared
            left -= cleared
        if loss > LEAST_LOSS:
            yield unit.id, loss
