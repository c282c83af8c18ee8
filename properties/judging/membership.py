"""Is a dispatch or a price vector one of the optima: value by value, jointly, and in total?"""

from collections.abc import Mapping
from contextlib import suppress

from msgspec.structs import replace

from isodso.reference import SolverError
from isodso.reference.formats.text import interval, number
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.optimal_sets import OptimalSet
from .duality_gap import fit_dispatch, fit_prices, gap_budgets
from .findings import UNMEASURED, Finding, Judgement, describe, within
from .huge_prices import HUGE_PRICE, worst_misfit
from .tolerance import GROSS_PRICE_ERROR, LARGEST_PRICE, NARROW_MISS, Tolerance
from .totals import extra_cost, judge_balances, judge_limits

_MOST_FINDINGS = 12
# This close to the optimum in hand, the gap to it is reported and no program is solved.
_CLOSE_ENOUGH = 0.01
# Beyond this HiGHS takes a number for infinity.
_LARGEST = 1e15
_REMEDY = (
    "a duality gap of at most {:g} of each feeder's and the grid's own money explains this; "
    "tighten the solver's gap tolerance (Clarabel: tol_gap_abs and tol_gap_rel, 1e-11; "
    "Gurobi: BarConvTol), or end with crossover or the simplex method"
)


def judge_membership(
    optima: OptimalSet, values: Mapping[Key, float], tolerance: Tolerance
) -> Judgement:
    largest = _LARGEST if optima.kind == "dispatch" else LARGEST_PRICE
    if wild := [key for key, value in values.items() if not abs(value) < largest]:
        findings = [
            Finding(message=f"{describe(key)} is {values[key]}, not a usable number", key=key.path)
            for key in wild[:_MOST_FINDINGS]
        ]
        return Judgement(findings=findings, residual=UNMEASURED)
    if optima.kind == "dispatch":
        return _judge_dispatch(optima, values, tolerance)
    if any(abs(price) > HUGE_PRICE for price in values.values()):
        return _judge_huge_prices(optima, values, tolerance)
    return _judge_prices(optima, values, tolerance)


def _gap_to_known(optima: OptimalSet, values: Mapping[Key, float], tolerance: Tolerance) -> float:
    gaps = (abs(value - optima.known[key]) / tolerance.of(value) for key, value in values.items())
    return max(gaps, default=0.0)


def _miss(optima: OptimalSet, values: Mapping[Key, float], tolerance: Tolerance) -> float:
    """The largest error of one value, in tolerances, from the optimum that makes it least."""
    gap = _gap_to_known(optima, values, tolerance)
    if gap <= _CLOSE_ENOUGH:
        return gap
    allowed = {key: tolerance.of(value) for key, value in values.items()}
    try:
        return max(min(gap, optima.distance(values, allowed)), 0.0)
    except SolverError:
        if gap > 1:
            raise
        # The optimum in hand is near enough. Another would only have lowered the residual.
        return gap


def as_inexact(judgement: Judgement, tolerance: Tolerance) -> Judgement:
    remedy = Finding(message=_REMEDY.format(tolerance.of_duality_gap(1)))
    return replace(judgement, findings=[*judgement.findings[:2], remedy], inexact=True)


def _judge_dispatch(
    optima: OptimalSet, quantities: Mapping[Key, float], tolerance: Tolerance
) -> Judgement:
    sums = judge_balances(optima, quantities, tolerance)
    try:
        miss = _miss(optima, quantities, tolerance)
    except SolverError:
        if sums.passed:
            raise
        return sums
    beyond_rounding = sum(
        max(miss * tolerance.of(mw) - tolerance.of_term(mw), 0) for mw in quantities.values()
    )
    if miss <= 1 and beyond_rounding <= tolerance.absolute:
        return Judgement(residual=miss)
    if sums.passed:
        budgets = gap_budgets(optima.solution, tolerance)
        spare_money = tolerance.absolute if miss <= 1 else 0.0
        scale = fit_dispatch(optima, quantities, tolerance, budgets, spare_money).scale
        if scale <= 1:
            return _explained(optima, quantities, tolerance, miss, max(scale, sums.residual))
        sums = _why_unexplained(optima, quantities, tolerance, scale)
    if miss <= 1:
        return sums
    each = _misses(optima, quantities, tolerance, miss)
    return replace(each, findings=[each.findings[0], *sums.findings, *each.findings[1:]])


def _why_unexplained(
    optima: OptimalSet, quantities: Mapping[Key, float], tolerance: Tolerance, scale: float
) -> Judgement:
    """Of quantities that are known to be wrong, and stay so if the reason cannot be found."""
    try:
        if not (limits := judge_limits(optima, quantities, tolerance)).passed:
            return limits
    except SolverError:
        message = "taken together, the quantities break a limit or cost more than the least"
        return within(scale, 1, Finding(message=message, key=Key("dispatch").path))
    return within(scale, 1, extra_cost(optima, quantities, tolerance))


def _judge_prices(
    optima: OptimalSet, prices: Mapping[Key, float], tolerance: Tolerance
) -> Judgement:
    if (miss := _miss(optima, prices, tolerance)) <= 1:
        return Judgement(residual=miss)
    if miss <= NARROW_MISS or not _is_gross(optima, prices, tolerance, miss):
        scale = fit_prices(optima, prices, tolerance, gap_budgets(optima.solution, tolerance)).scale
        if scale <= 1:
            return _explained(optima, prices, tolerance, miss, scale)
    return _misses(optima, prices, tolerance, miss)


def _judge_huge_prices(
    optima: OptimalSet, prices: Mapping[Key, float], tolerance: Tolerance
) -> Judgement:
    """Where a range has no end, a solver may stop anywhere on it.

    The ordinary prices are judged as if the huge ones were not given. Then all must fit together:
    each huge one within its tolerance, and each other within what its verdict allows.
    """
    ordinary = {key: price for key, price in prices.items() if abs(price) <= HUGE_PRICE}
    judgement = _judge_prices(optima, ordinary, tolerance)
    if judgement.verdict == "wrong":
        return judgement
    allowed = {key: tolerance.of(price) for key, price in prices.items()}
    for key in ordinary:
        allowed[key] = max(NARROW_MISS * allowed[key], GROSS_PRICE_ERROR * judgement.inexact)
    if (misfit := worst_misfit(optima, prices, allowed)) is None:
        return judgement
    key, miss = misfit
    said = f"{describe(key)} is {number(prices[key])}"
    finding = Finding(
        message=f"{said}, which no valid answer has beside the other prices",
        key=key.path,
        received=prices[key],
    )
    with suppress(SolverError):  # The verdict stands without the range.
        valid = optima.interval(key)
        message = f"{finding.message}; its range is {interval(valid)}"
        finding = replace(finding, message=message, valid=valid)
    return Judgement(findings=[finding], residual=min(miss, UNMEASURED))


def _is_gross(
    optima: OptimalSet, prices: Mapping[Key, float], tolerance: Tolerance, miss: float
) -> bool:
    largest = miss * max(map(tolerance.of, prices.values()))
    gross = {key: max(GROSS_PRICE_ERROR, tolerance.of(price)) for key, price in prices.items()}
    # A price that is off by just that much must not escape by rounding.
    return largest > 0.5 * GROSS_PRICE_ERROR and optima.distance(prices, gross) > 1 - 1e-6


def _explained(
    optima: OptimalSet, values: Mapping[Key, float], tolerance: Tolerance, miss: float, scale: float
) -> Judgement:
    if miss <= NARROW_MISS:
        return Judgement(residual=max(scale, miss if miss <= 1 else 0.0))
    return as_inexact(_misses(optima, values, tolerance, miss), tolerance)


def _misses(
    optima: OptimalSet, values: Mapping[Key, float], tolerance: Tolerance, miss: float
) -> Judgement:
    """Names the values of an answer that is known to miss. If that fails, it misses still."""
    try:
        nearest = optima.nearest(values)
    except SolverError:
        message = f"the {optima.kind} cannot be matched to any optimum; the nearest was not found"
        findings = [Finding(message=message, key=Key(optima.kind).path)]
    else:
        errors = {key: abs(v - nearest[key]) / tolerance.of(v) for key, v in values.items()}
        worst = sorted(values, key=lambda key: -errors[key])[:_MOST_FINDINGS]
        findings = [
            _finding(optima, key, values[key], nearest[key], tolerance.of(values[key]))
            for key in worst
            if errors[key] > 1 or key == worst[0]
        ]
    return Judgement(findings=findings, residual=min(miss, UNMEASURED))


def _finding(
    optima: OptimalSet, key: Key, received: float, nearest: float, allowed: float
) -> Finding:
    said = f"{describe(key)} is {number(received)}"
    try:
        low, high = valid = optima.interval(key)
    except SolverError:
        message = f"{said}, but the nearest valid answer has {number(nearest)}"
        return Finding(message=message, key=key.path, received=received, nearest=nearest)
    if (low is None or received >= low - allowed) and (high is None or received <= high + allowed):
        message = (
            f"{said}, which is in its range ({interval(valid)}) but does not fit the other values; "
            f"the nearest valid answer has {number(nearest)}"
        )
    elif interval(valid) == number(nearest):
        message = f"{said}, but the only valid value is {number(nearest)}"
    else:
        message = (
            f"{said}, but valid values are {interval(valid)}; "
            f"the nearest valid answer has {number(nearest)}"
        )
    return Finding(message=message, key=key.path, received=received, valid=valid, nearest=nearest)
