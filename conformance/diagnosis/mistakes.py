"""Known mistakes, each as a test of whether an answer is what that mistake would give."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from isodso.properties import Tolerance
from isodso.properties.judging.answers import judge_cost
from isodso.properties.judging.curves import judge_curve
from isodso.properties.judging.values import NamedAnswer, feeder_tariffs, named_settlement
from isodso.reference import Clearing, Curve, InputError, Outcome, Settlement, SolverError
from isodso.reference.dso import Dso
from isodso.reference.formats.case import size_of
from isodso.reference.numerics.optimal_sets import OptimalSet, optimal_prices
from isodso.reference.numerics.program import Key
from ..questions.awards import Terms
from ..questions.question import Market
from ..results import Result
from .misreadings import MISREADINGS, Misreading

# Solving a larger case again for every misreading would take longer than the run.
_MOST_NODES = 400
_MOST_NAMED = 3


class Mistake(NamedTuple):
    cause: str
    aspects: Collection[str]
    fits: Callable[[Result, Tolerance], bool]

    def explains(self, result: Result, tolerance: Tolerance) -> bool:
        if self.cause not in result.explained_by:
            result.explained_by[self.cause] = False
            # An answer that omits an id fits no mistake.
            with suppress(SolverError, InputError, KeyError):
                result.explained_by[self.cause] = result.answered and self.fits(result, tolerance)
        return result.explained_by[self.cause]


def likely_cause(
    check: str, result: Result, tolerance: Tolerance, others: Sequence[Result] = ()
) -> Mistake | None:
    """A mistake that gives this wrong answer, and would have spoilt no right one among `others`.

    Small cases fit many mistakes, so the one that explains most of the other failures is taken.
    Any that do equally well are named with it.
    """
    if check not in result.failed:
        return None
    aspect = check.partition(".")[2]
    fitting = [
        mistake
        for mistake in MISTAKES
        if aspect in mistake.aspects
        and mistake.explains(result, tolerance)
        and all(mistake.explains(other, tolerance) for other in others if not other.failed)
    ]
    if len(fitting) < 2:
        return next(iter(fitting), None)
    failed = [other for other in others if other.failed]
    scores = [sum(mistake.explains(other, tolerance) for other in failed) for mistake in fitting]
    best = [mistake for mistake, score in zip(fitting, scores, strict=True) if score == max(scores)]
    return best[0]._replace(cause=". Or ".join(mistake.cause for mistake in best[:_MOST_NAMED]))


def _settlements(result: Result) -> Iterator[tuple[Dso, Terms, NamedAnswer]]:
    """Each feeder's part of an answer, with the award and price that it was settled at."""
    question, reply = result.question, result.reply
    if isinstance(reply, Settlement) and question.terms and reply.status == "optimal":
        yield question.dso, question.terms, named_settlement(question.dso.feeder.id, reply)
    elif isinstance(reply, Outcome) and reply.status == "optimal":
        for dso in question.market.dsos:
            part = reply.feeders[dso.feeder.id]
            terms = Terms(part.mw, reply.lmp[dso.feeder.bus])
            yield dso, terms, named_settlement(dso.feeder.id, part)


def _in_every_feeder(
    test: Callable[[Dso, Terms, NamedAnswer, Tolerance], bool],
) -> Callable[[Result, Tolerance], bool]:
    def fits(result: Result, tolerance: Tolerance) -> bool:
        parts = list(_settlements(result))
        if result.failed and not (parts and _wholesale_prices_are_right(result, tolerance)):
            return False
        return all(test(*part, tolerance) for part in parts)

    return fits


def _wholesale_prices_are_right(result: Result, tolerance: Tolerance) -> bool:
    if not isinstance(result.reply, Outcome):
        return True
    prices: dict[Key, float] = {("lmp", bus): price for bus, price in result.reply.lmp.items()}
    return _is_near(result.question.market.ideal.prices, prices, tolerance)


def _is_near(optima: OptimalSet, values: Mapping[Key, float], tolerance: Tolerance) -> bool:
    """Whether some optimum has these values, whatever its others are."""
    if not all(abs(value) < 1e12 for value in values.values()):
        return False
    allowed = {key: tolerance.of(value) for key, value in values.items()}
    return not values or optima.distance(values, allowed) <= 1


def _printed_sign(dso: Dso, terms: Terms, answer: NamedAnswer, tolerance: Tolerance) -> bool:
    return _is_near(optimal_prices(dso.pricing(-terms.lmp)), answer.prices, tolerance)


def _negated_duals(dso: Dso, terms: Terms, answer: NamedAnswer, tolerance: Tolerance) -> bool:
    negated = {key: -price for key, price in answer.prices.items()}
    return _is_near(optimal_prices(dso.pricing(terms.lmp)), negated, tolerance)


def _dispatch_duals(dso: Dso, terms: Terms, answer: NamedAnswer, tolerance: Tolerance) -> bool:
    dispatch = dso.dispatch_award(terms.mw)
    return dispatch is not None and _is_near(optimal_prices(dispatch), answer.prices, tolerance)


def _one_price(_: Dso, terms: Terms, answer: NamedAnswer, tolerance: Tolerance) -> bool:
    return all(abs(price - terms.lmp) <= tolerance.of(price) for price in answer.prices.values())


def _clipped(dso: Dso, terms: Terms, answer: NamedAnswer, tolerance: Tolerance) -> bool:
    optima = optimal_prices(dso.pricing(terms.lmp))
    kept = {key: price for key, price in answer.prices.items() if abs(price) > tolerance.absolute}
    lows = (optima.interval(key)[0] for key in answer.prices if key not in kept)
    return (
        all(price > 0 for price in kept.values())
        and all(low is None or low <= tolerance.absolute for low in lows)
        and _is_near(optima, kept, tolerance)
    )


def _is_paid(answer: NamedAnswer, key: Key, price: float, tolerance: Tolerance) -> bool:
    mw = answer.quantities[key]
    return abs(answer.payments[key] - price * mw) <= tolerance.of_payment(price, mw)


def _paid_wholesale(dso: Dso, terms: Terms, answer: NamedAnswer, tolerance: Tolerance) -> bool:
    tariffs = feeder_tariffs(dso.feeder, dso.tree)
    return all(_is_paid(answer, key, t.sign * terms.lmp, tolerance) for key, t in tariffs)


def _demand_is_paid(dso: Dso, _: Terms, answer: NamedAnswer, tolerance: Tolerance) -> bool:
    tariffs = feeder_tariffs(dso.feeder, dso.tree)
    return all(_is_paid(answer, k, t.sign * t.price(answer.prices), tolerance) for k, t in tariffs)


def _curves(result: Result) -> Iterator[tuple[Curve, Curve]]:
    """Each true curve, with the one given for it."""
    reply = result.reply
    if isinstance(reply, list) and result.question.dso.curve:
        yield result.question.dso.curve, reply
    elif isinstance(reply, Outcome):
        for dso in result.question.market.dsos:
            part = reply.feeders.get(dso.feeder.id)
            if dso.curve and part and part.curve is not None:
                yield dso.curve, part.curve


def _sampled(result: Result, tolerance: Tolerance) -> bool:
    """Every point lies on the true curve and both ends are there, so only kinks can be missing."""

    def is_same(true: Curve, given: Curve) -> bool:
        return judge_curve("", true, given, tolerance).passed

    return all(
        given
        and is_same(true, sorted([*true, *given]))
        and all(abs(true[end][0] - given[end][0]) <= tolerance.absolute for end in (0, -1))
        for true, given in _curves(result)
    )


def _curve_from_zero(result: Result, tolerance: Tolerance) -> bool:
    return all(
        judge_curve("", [(mw, cost - true[0][1]) for mw, cost in true], given, tolerance).passed
        for true, given in _curves(result)
    )


def _cost_without_bids(result: Result, tolerance: Tolerance) -> bool:
    reply = result.reply
    if not isinstance(reply, Clearing):
        return False
    iso = result.question.market.iso
    if iso.solution is None:
        return True
    first_costs = sum(bid.curve[0][1] for bid in iso.bids)
    return judge_cost(reply.cost, iso.solution.cost - first_costs, tolerance).passed


def _solves_misread_case(misreading: Misreading, result: Result, tolerance: Tolerance) -> bool:
    question = result.question
    case = question.market.case
    unseen = question.is_for_dso if misreading.is_of_grid else question.op == "clear"
    if unseen or size_of(case) > _MOST_NODES or (misread := misreading.of(case)) is None:
        return not result.failed
    aspects = dataclasses.replace(question, market=Market(misread)).judge(result.reply, tolerance)
    return all(judgement.passed for judgement in aspects.values())


_OF_THE_MODEL = ("status", "cost", "dispatch", "prices", "curve", "points")
MISTAKES = (
    Mistake(
        "the pricing problem (4) has the sign that the paper prints, + LMP times the export; "
        "the export earns revenue, so it must be minus",
        ["prices"],
        _in_every_feeder(_printed_sign),
    ),
    Mistake(
        "the wholesale price is used at every node; D-LMPs are the duals of (4)",
        ["prices"],
        _in_every_feeder(_one_price),
    ),
    Mistake(
        "D-LMPs are the duals of the dispatch problem (3), which can be wrong at a kink or an end "
        "of the curve; take them from the pricing problem (4)",
        ["prices"],
        _in_every_feeder(_dispatch_duals),
    ),
    Mistake("the duals have the opposite sign", ["prices"], _in_every_feeder(_negated_duals)),
    Mistake("negative D-LMPs are clipped to 0", ["prices"], _in_every_feeder(_clipped)),
    Mistake(
        "the wholesale price is paid to every aggregator, in place of its node's D-LMP",
        ["payments"],
        _in_every_feeder(_paid_wholesale),
    ),
    Mistake(
        "demand receives its payment, which should be negative",
        ["payments"],
        _in_every_feeder(_demand_is_paid),
    ),
    Mistake(
        "the curve is sampled or thinned: its points are on the true curve, but a kink is skipped",
        ["curve", "points"],
        _sampled,
    ),
    Mistake("the curve's cost is shifted to start at 0", ["curve", "points"], _curve_from_zero),
    Mistake("the cost leaves out each bid's cost at its first point", ["cost"], _cost_without_bids),
    *(Mistake(m.cause, _OF_THE_MODEL, partial(_solves_misread_case, m)) for m in MISREADINGS),
    Mistake(
        "the miss is small, so an approximation, rounding, or a loose solver tolerance",
        ["cost", "dispatch", "prices", "payments", "curve", "points"],
        lambda result, _: not any(map(result.fails_clearly, result.failed)),
    ),
)
