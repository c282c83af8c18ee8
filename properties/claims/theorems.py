"""The paper's lemma and theorems, with the theorems read as equalities of sets."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from math import isclose

from isodso.reference import Curve
from isodso.reference.curve import cost_at, slopes
from isodso.reference.dso import Dso
from isodso.reference.formats.text import number
from isodso.reference.numerics.keys import GRID, Key
from isodso.reference.numerics.optimal_sets import (
    DISTINCT,
    OptimalSet,
    optimal_dispatches,
    optimal_prices,
)
from isodso.reference.numerics.solver import solve
from ..judging.answers import judge_cost, judge_payments, judge_status
from ..judging.curves import judge_convexity
from ..judging.findings import Judgement, combine, describe, equal, failure, in_context
from ..judging.membership import judge_membership
from ..judging.profits import offer_cost
from ..judging.values import Values, named_outcome
from ..study import Study, dispatch_on_curve
from .registry import claim, sampled

_RANDOM_EXPORTS = 3
# Of a curve with more points than this, the first and last segments are tested, and so many others.
_TESTED_WHOLE, _SAMPLED_SEGMENTS = 64, 10


@claim(
    "lemma-1",
    "A feeder's least cost is convex in its export. The bid curve equals it at and between "
    "the breakpoints, and no export beyond the curve's ends is feasible.",
    "Lemma 1",
)
def lemma_1(study: Study) -> Judgement | None:
    parts: list[Judgement] = []
    for dso in study.dsos:
        if dso.curve is not None:
            parts += _against_direct_solves(study, dso, dso.curve)
        elif solve(dso.program) is not None:
            parts.append(failure(f"feeder {dso.feeder.id!r} has no curve, but is feasible"))
    long = [len(dso.curve) - 1 for dso in study.dsos if dso.curve and _is_long(study, dso.curve)]
    part = f"{_SAMPLED_SEGMENTS + 2} of a curve's {max(long):,} segments" if long else ""
    return sampled(combine(parts), part) if study.dsos else None


def _is_long(study: Study, curve: Curve) -> bool:
    return len(curve) > (_SAMPLED_SEGMENTS + 3 if study.saves_time else _TESTED_WHOLE)


def _against_direct_solves(study: Study, dso: Dso, curve: Curve) -> Iterator[Judgement]:
    name, tolerance, key = dso.feeder.id, study.tolerance, Key("curve", dso.feeder.id)
    for (mw, _), (before, after) in zip(curve[1:], pairwise(slopes(curve)), strict=False):
        if after <= before:
            yield failure(f"the slope of {describe(key)} does not rise at {number(mw)} MW", key)

    low, high, rng = curve[0][0], curve[-1][0], study.rng("exports")
    segments = list(pairwise(mw for mw, _ in curve))
    if _is_long(study, curve):
        segments = [segments[0], *rng.sample(segments[1:-1], _SAMPLED_SEGMENTS), segments[-1]]
    exports = [low, *(mw for left, right in segments for mw in (left, (left + right) / 2, right))]
    exports += [rng.uniform(low, high) for _ in range(_RANDOM_EXPORTS)]
    direct = []
    for mw in sorted(set(exports)):
        if (cost := _least_cost(dso, mw)) is None:
            yield failure(f"{describe(key)} offers {number(mw)} MW, which is infeasible", key)
            continue
        direct.append((mw, cost))
        what, why = f"at {number(mw)} MW, {describe(key)}", "a direct solve of (3) gives"
        yield equal(what, cost_at(curve, mw), cost, tolerance.of(cost), key, why)
    yield judge_convexity(name, direct, tolerance)

    for mw in (low - tolerance.of_curve_export(low), high + tolerance.of_curve_export(high)):
        if _least_cost(dso, mw) is not None:
            message = f"{describe(key)} ends short of {number(mw)} MW, which is feasible"
            yield failure(message, key)


def _least_cost(dso: Dso, mw: float) -> float | None:
    return dso.solver.least_cost(dso.program.fixing(dso.export, mw))


@claim(
    "theorem-1",
    "The coordinated and the ideal market are feasible together, cost the same, "
    "and have the same set of optimal dispatches.",
    "Theorem 1, read as equal sets",
)
def theorem_1(study: Study) -> Judgement:
    ideal, outcome, tolerance = study.ideal, study.outcome, study.tolerance
    if not study.feasible:
        status = judge_status("market", outcome.status, bool(ideal.solution), ideal.program)
        return in_context("under coordination", status)

    wholesale = optimal_dispatches(study.clearing)

    def roles(awards: Values) -> list[OptimalSet]:
        at_award = (
            dispatch_on_curve(one.dso, _unless_same(awards[one.dso.export], one.mw))
            for one in study.settled
        )
        return [optimal_dispatches(solution) for solution in at_award]

    cost = judge_cost(outcome.cost, ideal.optimum.cost, tolerance)
    sets = _same_sets(study, study.coordinated.quantities, ideal.dispatches, wholesale, roles)
    ties = (_costs_the_least(study, one) for one in [ideal.dispatches.alternative] if one)
    return combine([in_context("under coordination", cost), *sets, *ties])


def _costs_the_least(study: Study, quantities: Values) -> Judgement:
    """Both sets come from the same code, so a tie is confirmed from the offers themselves."""
    cost = offer_cost(study.case, quantities)
    judgement = judge_cost(cost, study.ideal.optimum.cost, study.tolerance)
    return in_context("at a dispatch that was taken for another optimum", judgement)


@claim(
    "theorem-2",
    "With a minus in (4), the two markets have the same set of valid price vectors. "
    "A participant whose quantity and price are unique is paid the same in both.",
    "Theorem 2, read as equal sets",
)
def theorem_2(study: Study) -> Judgement | None:
    if not study.feasible:
        return None

    def roles(lmps: Values) -> list[OptimalSet]:
        at_lmp = (
            dso.pricing(_unless_same(lmps[Key("lmp", GRID, dso.feeder.bus)], lmp))
            for dso, _, lmp, _, _ in study.settled
        )
        return [optimal_prices(solution) for solution in at_lmp]

    wholesale = optimal_prices(study.clearing)
    sets = _same_sets(study, study.coordinated.prices, study.ideal.prices, wholesale, roles)
    return combine([*sets, *_same_payments(study)])


def _unless_same(value: float, settled: float) -> float:
    """A DSO's problem is not solved again for a value that differs only in its last digits."""
    return settled if isclose(value, settled, rel_tol=1e-14, abs_tol=1e-14) else value


def _same_sets(
    study: Study,
    coordinated: Values,
    ideal: OptimalSet,
    wholesale: OptimalSet,
    roles: Callable[[Values], list[OptimalSet]],
) -> Iterator[Judgement]:
    """Both inclusions. Under a tie other optima are tried too, since solvers favour the same."""
    tolerance = study.tolerance
    yield in_context("under coordination", judge_membership(ideal, coordinated, tolerance))
    if ideal.alternative:
        other = dict(wholesale.alternative or wholesale.known)
        for role in roles(other):
            other |= role.alternative or role.known
        yield in_context(
            "at another coordinated optimum", judge_membership(ideal, other, tolerance)
        )

    context = "taking an ideal optimum to the ISO's and DSOs' problems"
    for optimum in filter(None, (ideal.known, ideal.alternative)):
        for role in (wholesale, *roles(optimum)):
            share = {key: optimum[key] for key in role.known}
            yield in_context(context, judge_membership(role, share, tolerance))


def _same_payments(study: Study) -> Iterator[Judgement]:
    ours, ideal = study.coordinated, named_outcome(study.ideal.outcome)
    for market, answer in (("under coordination", ours), ("in the ideal market", ideal)):
        yield in_context(market, judge_payments(answer, study.tariffs, study.tolerance))
    for key, tariff in study.tariffs.items():
        allowed = study.tolerance.of_payment(tariff.price(ideal.prices), ideal.quantities[key])
        payment, why = key.part("payment"), "the ideal market pays"
        same = equal(
            describe(payment), ours.payments[key], ideal.payments[key], allowed, payment, why
        )
        if same.passed or (
            _is_unique(study.ideal.dispatches, key)
            and all(_is_unique(study.ideal.prices, price) for price in tariff.prices)
        ):
            yield same


def _is_unique(optima: OptimalSet, key: Key) -> bool:
    low, high = optima.interval(key)
    return low is not None and high is not None and high - low <= DISTINCT
