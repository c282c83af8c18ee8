"""The regimes that one request really puts to an implementation."""

from collections.abc import Iterator

from isodso.generators.profiles import has_homes
from isodso.properties.regimes import BINDING, FEATURE_REGIMES, HOMES, award_position, regimes_of
from isodso.reference import coordinate
from isodso.reference.formats.case import by_phase
from isodso.reference.numerics.optimal_sets import (
    DISTINCT,
    optimal_dispatches,
    optimal_prices,
)
from isodso.reference.numerics.program import Solution
from .question import Question
from .scope import features_needed


def regimes_put(question: Question) -> Iterator[str]:
    """A DSO never meets the grid's congestion, nor the ISO a feeder's voltages."""
    market = question.market
    if question.op in ("ideal", "coordinate"):
        yield from regimes_of(market.ideal, coordinate(market.case))
        return
    yield from (FEATURE_REGIMES[feature] for feature in features_needed(question))
    if question.is_for_dso and has_homes(question.case):
        yield HOMES
    if not question.is_feasible:
        yield "infeasible"
    elif question.op == "clear":
        yield from _of_clearing(question)
    elif question.op == "settle":
        yield from _of_settlement(question)


def _of_clearing(question: Question) -> Iterator[str]:
    iso = question.market.iso
    clearing = iso.clearing()
    if len(iso.bids) > 1:
        yield "several feeders"
    if clearing.detail and clearing.detail.binding:
        yield "grid congested"
    for bid in iso.bids:
        yield from award_position(bid.curve, clearing.dsos[bid.id].mw)
    yield from _ties(iso.solution, iso.solution)


def _of_settlement(question: Question) -> Iterator[str]:
    assert question.terms is not None
    dso, (mw, lmp, _) = question.dso, question.terms
    settlement = dso.settle(mw, lmp)
    if settlement.detail:
        yield from (BINDING[limit.kind] for limit in settlement.detail.binding)
    if any(price < -DISTINCT for at in settlement.dlmp.values() for price in by_phase(at).values()):
        yield "negative D-LMP"
    yield from award_position(dso.curve, mw)
    yield from _ties(dso.dispatch_award(mw), dso.pricing(lmp))


def _ties(dispatch: Solution | None, pricing: Solution | None) -> Iterator[str]:
    if dispatch is not None and optimal_dispatches(dispatch).alternative:
        yield "dispatch not unique"
    if pricing is not None and optimal_prices(pricing).alternative:
        yield "prices not unique"
