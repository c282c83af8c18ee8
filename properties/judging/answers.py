"""Judging anyone's answer to each of the market's problems, aspect by aspect."""

from collections.abc import Collection, Iterator, Mapping
from typing import Literal, TypeAlias

from isodso.reference import Case, Clearing, Curve, Outcome, Settlement, SolverError
from isodso.reference.dso import Dso
from isodso.reference.ideal import Ideal
from isodso.reference.iso import Iso
from isodso.reference.numerics.conflicts import least_violation
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.optimal_sets import OptimalSet, optimal_dispatches, optimal_prices
from isodso.reference.numerics.program import Program, Solution
from .curves import has_upright_end, judge_curve
from .duality_gap import gap_budgets
from .findings import Judgement, combine, describe, equal, failure
from .membership import as_inexact, judge_membership
from .tolerance import DEFAULT_TOLERANCE, LARGEST_PRICE, Tolerance
from .totals import judge_payment_total, offered_cost
from .values import (
    NamedAnswer,
    Tariff,
    feeder_tariffs,
    market_tariffs,
    named_clearing,
    named_outcome,
    named_settlement,
    wholesale_tariffs,
)

Aspect: TypeAlias = Literal["status", "ids", "cost", "dispatch", "prices", "payments", "curve"]
# An aspect is absent when it could not be judged: after a wrong status, or with ids missing.
Aspects: TypeAlias = dict[Aspect, Judgement]

# Solvers at their usual tolerances cannot tell a market this close to feasible from one that is.
_BARELY_INFEASIBLE = 1e-6
_MOST_IDS = 10


def judge(case: Case, outcome: Outcome, tolerance: Tolerance = DEFAULT_TOLERANCE) -> Judgement:
    """Is `outcome`, from any program, one of the right answers to `case`, within `tolerance`?

    Any optimum passes. The result has the verdict, and a finding for each wrong value. Raises
    `InputError` for a bad case, and `SolverError` if floating point cannot decide.
    """
    return combine(judge_outcome(Ideal(case), outcome, tolerance).values())


def judge_outcome(
    ideal: Ideal, outcome: Outcome, tolerance: Tolerance, dsos: Collection[Dso] | None = None
) -> Aspects:
    """An ideal or coordinated outcome. Pass `dsos` to reuse their curves."""
    aspects: Aspects = {
        "status": judge_status("market", outcome.status, ideal.solution is not None, ideal.program)
    }
    if ideal.solution is None or outcome.status != "optimal":
        return aspects
    tariffs, named = market_tariffs(ideal.case, ideal.trees), named_outcome(outcome)
    values = _judge_values(named, ideal.dispatches, ideal.prices, tariffs, tolerance)
    cost = _judge_stated_cost(outcome.cost, ideal.solution, named, values, tolerance)
    aspects |= {"cost": cost, **values}

    if any(feeder.curve is not None for feeder in outcome.feeders.values()):
        dsos = [Dso(feeder) for feeder in ideal.case.feeders] if dsos is None else dsos
        aspects["curve"] = combine(
            part for dso in dsos for part in _judge_curve_in(outcome, dso, tolerance)
        )
    return aspects


def _judge_curve_in(outcome: Outcome, dso: Dso, tolerance: Tolerance) -> Iterator[Judgement]:
    """A feeder that is missing altogether is for the ids to report."""
    if (part := outcome.feeders.get(dso.feeder.id)) is None:
        return
    if part.curve is None:
        key = Key("curve", dso.feeder.id)
        yield failure(f"{describe(key)} is missing, though other feeders have theirs", key)
    else:
        yield from judge_bid_curve(dso, part.curve, tolerance).values()


def judge_bid_curve(dso: Dso, curve: Curve | None, tolerance: Tolerance) -> Aspects:
    """A feeder's curve, or None for the answer that it is infeasible."""
    status = "infeasible" if curve is None else "optimal"
    aspects: Aspects = {"status": judge_status("feeder", status, bool(dso.curve), dso.program)}
    if dso.curve is not None and curve is not None:
        aspects["curve"] = judge_curve(dso.feeder.id, dso.curve, curve, tolerance)
        if not aspects["curve"].passed and has_upright_end(curve, tolerance):
            # The true curve may end in a segment too narrow for the reference to see.
            from ..certify.certificates import exact_curve

            true = exact_curve(dso.feeder) or dso.curve
            aspects["curve"] = judge_curve(dso.feeder.id, true, curve, tolerance)
    return aspects


def judge_clearing(iso: Iso, clearing: Clearing, tolerance: Tolerance) -> Aspects:
    solution = iso.solution
    aspects: Aspects = {
        "status": judge_status("market", clearing.status, solution is not None, iso.program)
    }
    if solution is None or clearing.status != "optimal":
        return aspects
    tariffs = wholesale_tariffs(iso.grid, {bid.id: bid.bus for bid in iso.bids})
    named = named_clearing(clearing)
    optima = optimal_dispatches(solution), optimal_prices(solution)
    values = _judge_values(named, *optima, tariffs, tolerance)
    cost = _judge_stated_cost(clearing.cost, solution, named, values, tolerance)
    return aspects | {"cost": cost, **values}


def judge_settlement(
    dso: Dso, mw: float, lmp: float, settlement: Settlement, tolerance: Tolerance
) -> Aspects:
    """Quantities against (3) at `mw`, and prices against the duals of (4) at `lmp`."""
    dispatch, program = dso.dispatch_award(mw), dso.program.fixing(dso.export, mw)
    aspects: Aspects = {
        "status": judge_status("award", settlement.status, dispatch is not None, program)
    }
    if dispatch is None or settlement.status != "optimal":
        return aspects
    named = named_settlement(dso.feeder.id, settlement)
    optima = optimal_dispatches(dispatch), optimal_prices(dso.pricing(lmp))
    tariffs = dict(feeder_tariffs(dso.feeder, dso.tree))
    return aspects | _judge_values(named, *optima, tariffs, tolerance)


def judge_status(subject: str, status: str, feasible: bool, program: Program) -> Judgement:
    if (status == "optimal") == feasible:
        return Judgement()
    if not feasible and least_violation(program)[0] < _BARELY_INFEASIBLE:
        raise SolverError(f"the {subject} is within {_BARELY_INFEASIBLE:g} of being feasible")
    truth = "feasible" if feasible else "infeasible"
    return failure(f"the status is {status!r}, but the {subject} is {truth}", Key("status"))


def judge_cost(received: float | None, least: float, tolerance: Tolerance) -> Judgement:
    if received is None:
        return failure("the cost is missing", Key("cost"))
    return equal("the cost", received, least, tolerance.of(least), Key("cost"), "the least cost is")


def _judge_stated_cost(
    stated: float | None,
    optimum: Solution,
    answer: NamedAnswer,
    aspects: Aspects,
    tolerance: Tolerance,
) -> Judgement:
    """A cost that misses is inexact if it is truly that of a dispatch which is not wrong.

    A gap may raise it. Rounding moves it either way, by much where a limit has a high price.
    """
    judgement = judge_cost(stated, optimum.cost, tolerance)
    dispatch = aspects.get("dispatch")
    if judgement.passed or stated is None or dispatch is None or dispatch.verdict == "wrong":
        return judgement
    own, prices = offered_cost(optimum, answer.quantities)
    is_own = abs(stated - own) <= tolerance.of(own) + tolerance.of_term(0) * sum(prices)
    worth = sum(prices) + abs(optimum.reduced_costs).sum()
    rounding = tolerance.of(stated) + tolerance.of_term(0) * worth
    gap = gap_budgets(optimum, tolerance).sum()
    if is_own and -rounding <= stated - optimum.cost <= rounding + gap:
        return as_inexact(judgement, tolerance)
    return judgement


def _judge_values(
    answer: NamedAnswer,
    dispatches: OptimalSet,
    prices: OptimalSet,
    tariffs: Mapping[Key, Tariff],
    tolerance: Tolerance,
) -> Aspects:
    quantity_ids = _judge_ids(answer.quantities, tariffs)
    price_ids = _judge_ids(answer.prices, prices.known)
    aspects: Aspects = {"ids": combine([quantity_ids, price_ids])}
    if quantity_ids.passed:
        aspects["dispatch"] = judge_membership(dispatches, answer.quantities, tolerance)
    if price_ids.passed:
        aspects["prices"] = judge_membership(prices, answer.prices, tolerance)
    if aspects["ids"].passed:
        aspects["payments"] = judge_payments(answer, tariffs, tolerance)
    return aspects


def judge_payments(
    answer: NamedAnswer, tariffs: Mapping[Key, Tariff], tolerance: Tolerance
) -> Judgement:
    parts, misses = [], {}
    for key, tariff in tariffs.items():
        mw, paid, payment = answer.quantities[key], answer.payments[key], key.part("payment")
        prices = [answer.prices[name] for name in tariff.prices]
        if not (abs(mw) < 1e15 and all(abs(price) < LARGEST_PRICE for price in prices)):
            unusable = f"{describe(payment)} rests on a value that is not a usable number"
            parts.append(failure(unusable, payment))
            continue
        owed, dearest = tariff.price(answer.prices) * mw, max(map(abs, prices))
        misses[key] = (paid - owed, dearest, mw)
        allowed, why = tolerance.of_payment(dearest, mw), "its own price times its quantity is"
        parts.append(equal(describe(payment), paid, owed, allowed, payment, why))
    each = combine(parts)
    return combine([each, judge_payment_total(misses, tolerance)]) if each.passed else each


def _judge_ids(given: Collection[Key], expected: Collection[Key]) -> Judgement:
    missing = [key for key in expected if key not in given][:_MOST_IDS]
    invented = [key for key in given if key not in expected][:_MOST_IDS]
    return combine(
        [failure(f"{describe(key)} is missing", key) for key in missing]
        + [failure(f"{describe(key)} is given, but the case has none", key) for key in invented]
    )
