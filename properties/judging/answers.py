"""Judging anyone's answer to each of the market's problems, aspect by aspect.

The functions that return `Aspects` raise `Undecided`, a `SolverError`, only if some aspect cannot
be judged and no other is wrong.
"""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from math import inf

from isodso.reference import Case, Clearing, Curve, Outcome, Settlement, SolverError
from isodso.reference.dso import Dso
from isodso.reference.formats.topology import tree_of
from isodso.reference.ideal import Ideal
from isodso.reference.iso import Iso
from isodso.reference.numerics.conflicts import least_violation
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.optimal_sets import OptimalSet, optimal_dispatches, optimal_prices
from isodso.reference.numerics.program import Program, Solution
from .aspects import Aspects
from .curve_ends import NEAR_END, with_true_end
from .curves import judge_curve, upright_ends
from .duality_gap import gap_budgets
from .findings import Judgement, combine, describe, equal, failure
from .membership import as_inexact, judge_membership
from .tolerance import DEFAULT_TOLERANCE, LARGEST_PRICE, Tolerance
from .totals import judge_payment_total, offered_cost
from .values import (
    NamedAnswer,
    Tariff,
    dlmp_keys,
    feeder_tariffs,
    lmp_keys,
    market_tariffs,
    named_clearing,
    named_outcome,
    named_settlement,
    wholesale_tariffs,
)

# Solvers at their usual tolerances cannot tell a market this close to feasible from one that is.
_BARELY_INFEASIBLE = 1e-6
_MOST_IDS = 10


def judge(case: Case, outcome: Outcome, tolerance: Tolerance = DEFAULT_TOLERANCE) -> Judgement:
    """Is `outcome`, from any program, one of the right answers to `case`, within `tolerance`?

    Any optimum passes. The result has the verdict, and a finding for each wrong value. Raises
    `InputError` for a bad case, and `SolverError` if floating point cannot decide some part and
    no other part is wrong.
    """
    return combine(judge_market(case, partial(Ideal, case), outcome, tolerance).values())


def judge_outcome(
    ideal: Ideal, outcome: Outcome, tolerance: Tolerance, dsos: Collection[Dso] | None = None
) -> Aspects:
    """An ideal or coordinated outcome. Pass `dsos` to reuse their curves."""
    return judge_market(ideal.case, lambda: ideal, outcome, tolerance, dsos)


def judge_market(
    case: Case,
    solve: Callable[[], Ideal],
    outcome: Outcome,
    tolerance: Tolerance,
    dsos: Collection[Dso] | None = None,
    needs_curves: bool = False,
) -> Aspects:
    """As `judge_outcome`. If `solve` fails, the ids, payments and curves are still judged.

    Unless it `needs_curves`, an outcome may leave out the curves of all its feeders.
    """
    aspects = Aspects()
    if ideal := aspects.attempt(solve, "status"):
        feasible = ideal.solution is not None
        aspects.judge(
            "status", partial(judge_status, "market", outcome.status, feasible, ideal.program)
        )
    if not _has_values_to_judge(aspects, outcome.status):
        return aspects.concluded()

    trees = ideal.trees if ideal else {feeder.id: tree_of(feeder) for feeder in case.feeders}
    places = lmp_keys(case.transmission)
    for name, tree in trees.items():
        places += dlmp_keys(name, tree)
    named = named_outcome(outcome)
    solution = ideal.solution if ideal else None
    optima = [lambda: ideal.dispatches, lambda: ideal.prices] if ideal and solution else []
    _judge_values(aspects, named, market_tariffs(case, trees), places, tolerance, *optima)
    aspects.judge(
        "cost", partial(_judge_stated_cost, outcome.cost, solution, named, aspects, tolerance)
    )

    if any(feeder.curve is not None for feeder in outcome.feeders.values()):
        for dso in map(Dso, case.feeders, trees.values()) if dsos is None else dsos:
            aspects.judge("curve", partial(_judge_curve_in, outcome, dso, tolerance))
    elif needs_curves and outcome.feeders:
        aspects["curve"] = failure("no feeder has its curve")
    return aspects.concluded()


def _has_values_to_judge(aspects: Aspects, status: str) -> bool:
    return status == "optimal" and ("status" not in aspects or aspects["status"].passed)


def _judge_curve_in(outcome: Outcome, dso: Dso, tolerance: Tolerance) -> Judgement:
    """A feeder that is missing altogether is for the ids to report."""
    if (part := outcome.feeders.get(dso.feeder.id)) is None:
        return Judgement()
    if part.curve is None:
        key = Key("curve", dso.feeder.id)
        return failure(f"{describe(key)} is missing, though other feeders have theirs", key)
    return combine(judge_bid_curve(dso, part.curve, tolerance).values())


def judge_bid_curve(dso: Dso, curve: Curve | None, tolerance: Tolerance) -> Aspects:
    """A feeder's curve, or None for the answer that it is infeasible."""
    aspects, status = Aspects(), "infeasible" if curve is None else "optimal"
    aspects.judge("status", lambda: judge_status("feeder", status, bool(dso.curve), dso.program))
    if "status" in aspects and dso.curve is not None and curve is not None:
        aspects.judge("curve", partial(_judge_points, dso, dso.curve, curve, tolerance))
    return aspects.concluded()


def _judge_points(dso: Dso, true: Curve, given: Curve, tolerance: Tolerance) -> Judgement:
    """An upright end is looked into only if the curve is right everywhere else."""
    compare = partial(judge_curve, dso.feeder.id, given=given, tolerance=tolerance)
    judgement = compare(true)
    if judgement.passed or not (sides := upright_ends(given, tolerance)):
        return judgement
    low = true[0][0] + NEAR_END if -1 in sides else -inf
    high = true[-1][0] - NEAR_END if 1 in sides else inf
    if not (elsewhere := compare(true, between=(low, high))).passed:
        return elsewhere
    for side in sides:
        true = with_true_end(dso, true, side)
    return compare(true)


def judge_clearing(iso: Iso, clearing: Clearing, tolerance: Tolerance) -> Aspects:
    """The ISO's answer to (2)."""
    aspects, solution = Aspects(), iso.solution
    feasible = solution is not None
    aspects.judge("status", partial(judge_status, "market", clearing.status, feasible, iso.program))
    if not _has_values_to_judge(aspects, clearing.status):
        return aspects.concluded()
    tariffs = wholesale_tariffs(iso.grid, {bid.id: bid.bus for bid in iso.bids})
    named, places = named_clearing(clearing), lmp_keys(iso.grid)
    optima = [partial(f, solution) for f in (optimal_dispatches, optimal_prices) if solution]
    _judge_values(aspects, named, tariffs, places, tolerance, *optima)
    aspects.judge(
        "cost", partial(_judge_stated_cost, clearing.cost, solution, named, aspects, tolerance)
    )
    return aspects.concluded()


def judge_settlement(
    dso: Dso, mw: float, lmp: float, settlement: Settlement, tolerance: Tolerance
) -> Aspects:
    """Quantities against (3) at `mw`, and prices against the duals of (4) at `lmp`."""
    aspects, program = Aspects(), dso.program.fixing(dso.export, mw)
    dispatch = aspects.attempt(partial(dso.dispatch_award, mw), "status")
    if not aspects.undecided:
        feasible = dispatch is not None
        aspects.judge(
            "status", partial(judge_status, "award", settlement.status, feasible, program)
        )
    if _has_values_to_judge(aspects, settlement.status):
        _judge_values(
            aspects,
            named_settlement(dso.feeder.id, settlement),
            dict(feeder_tariffs(dso.feeder, dso.tree)),
            dlmp_keys(dso.feeder.id, dso.tree),
            tolerance,
            partial(optimal_dispatches, dispatch) if dispatch else None,
            lambda: optimal_prices(dso.pricing(lmp)),
        )
    return aspects.concluded()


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
    received = float(received)
    return equal("the cost", received, least, tolerance.of(least), Key("cost"), "the least cost is")


def _judge_stated_cost(
    stated: float | None,
    optimum: Solution | None,
    answer: NamedAnswer,
    aspects: Aspects,
    tolerance: Tolerance,
) -> Judgement:
    """A cost that misses is inexact if it is truly that of a dispatch which is not wrong.

    A gap may raise it. Rounding moves it either way, by much where a limit has a high price.
    """
    if optimum is None:
        raise SolverError(aspects.undecided["status"])
    judgement = judge_cost(stated, optimum.cost, tolerance)
    dispatch = aspects.get("dispatch")
    may_be_right = dispatch.verdict != "wrong" if dispatch else "dispatch" in aspects.undecided
    if judgement.passed or stated is None or not may_be_right:
        return judgement
    own, prices = offered_cost(optimum, answer.quantities)
    is_own = abs(stated - own) <= tolerance.of(own) + tolerance.of_term(0) * sum(prices)
    worth = sum(prices) + abs(optimum.reduced_costs).sum()
    rounding = tolerance.of(stated) + tolerance.of_term(0) * worth
    gap = gap_budgets(optimum, tolerance).sum()
    if is_own and -rounding <= stated - optimum.cost <= rounding + gap:
        if dispatch is None:
            raise SolverError(aspects.undecided["dispatch"])
        return as_inexact(judgement, tolerance)
    return judgement


def _judge_values(
    aspects: Aspects,
    answer: NamedAnswer,
    tariffs: Mapping[Key, Tariff],
    places: Collection[Key],
    tolerance: Tolerance,
    dispatches: Callable[[], OptimalSet] | None = None,
    prices: Callable[[], OptimalSet] | None = None,
) -> None:
    """`places` must each have a price. A set of optima is None where the status is undecided."""
    quantity_ids = _judge_ids(answer.quantities, tariffs)
    price_ids = _judge_ids(answer.prices, dict.fromkeys(places))
    aspects["ids"] = combine([quantity_ids, price_ids])

    def among(optima: Callable[[], OptimalSet] | None, values: Mapping[Key, float]) -> Judgement:
        if optima is None:
            raise SolverError(aspects.undecided["status"])
        return judge_membership(optima(), values, tolerance)

    if quantity_ids.passed:
        aspects.judge("dispatch", partial(among, dispatches, answer.quantities))
    if price_ids.passed:
        aspects.judge("prices", partial(among, prices, answer.prices))
    if aspects["ids"].passed:
        aspects.judge("payments", partial(judge_payments, answer, tariffs, tolerance))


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
