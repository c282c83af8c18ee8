"""Is a dispatch or a price vector one of the optima: value by value, jointly, and in total?"""

from collections.abc import Mapping

from msgspec.structs import replace

from isodso.reference.formats.text import interval, number
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.optimal_sets import OptimalSet
from .duality_gap import fit_dispatch, fit_prices, gap_budgets
from .findings import UNMEASURED, Finding, Judgement, describe, within
from .tolerance import GROSS_PRICE_ERROR, LARGEST_PRICE, NARROW_MISS, Tolerance
from .totals import extra_cost, judge_balances, judge_limits

_MOST_FINDINGS = 12
# This close to the optimum in hand, the gap to it is reported and no program is solved.
_CLOSE_ENOUGH = 0.01
# Beyond this HiGHS takes a number for infinity.
_LARGEST = 1e15
_HUGE_PRICE = 1e8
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
    if optima.kind == "prices" and any(abs(price) > _HUGE_PRICE for price in values.values()):
        return _judge_huge_prices(optima, values, tolerance)
    allowed = {key: tolerance.of(value) for key, value in values.items()}
    miss = max((abs(values[k] - optima.known[k]) / allowed[k] for k in values), default=0.0)
    if miss > _CLOSE_ENOUGH:
        miss = max(min(miss, optima.distance(values, allowed)), 0.0)
    judge = _judge_dispatch if optima.kind == "dispatch" else _judge_prices
    return judge(optima, values, tolerance, miss)


def as_inexact(judgement: Judgement, tolerance: Tolerance) -> Judgement:
    remedy = Finding(message=_REMEDY.format(tolerance.of_duality_gap(1)))
    return replace(judgement, findings=[*judgement.findings[:2], remedy], inexact=True)


def _judge_dispatch(
    optima: OptimalSet, quantities: Mapping[Key, float], tolerance: Tolerance, miss: float
) -> Judgement:
    """`miss` is the largest error of one value, in tolerances."""
    beyond_rounding = sum(
        max(miss * tolerance.of(mw) - tolerance.of_term(mw), 0) for mw in quantities.values()
    )
    if miss <= 1 and beyond_rounding <= tolerance.absolute:
        return Judgement(residual=miss)
    sums = judge_balances(optima, quantities, tolerance)
    if sums.passed:
        budgets = gap_budgets(optima.solution, tolerance)
        spare_money = tolerance.absolute if miss <= 1 else 0.0
        scale = fit_dispatch(optima, quantities, tolerance, budgets, spare_money).scale
        if scale <= 1:
            return _explained(optima, quantities, tolerance, miss, max(scale, sums.residual))
        if (sums := judge_limits(optima, quantities, tolerance)).passed:
            sums = within(scale, 1, extra_cost(optima, quantities, tolerance))
    if miss <= 1:
        return sums
    each = _misses(optima, quantities, tolerance, miss)
    return replace(each, findings=[each.findings[0], *sums.findings, *each.findings[1:]])


def _judge_prices(
    optima: OptimalSet, prices: Mapping[Key, float], tolerance: Tolerance, miss: float
) -> Judgement:
    if miss <= 1:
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

    No one program holds both 1e20 and a cent. So the prices are judged in units of the largest,
    and then those that are too small to show in that unit are judged without the others.
    """
    unit = max(map(abs, prices.values()))
    allowed = {
        key: max(tolerance.of(price) / unit, 1 / _HUGE_PRICE) for key, price in prices.items()
    }
    shrunk = {key: price / unit for key, price in prices.items()}
    if (miss := optima.in_units_of(unit).distance(shrunk, allowed)) > 1:
        key = max(prices, key=lambda key: abs(prices[key] - optima.known[key]))
        valid, said = optima.interval(key), f"{describe(key)} is {number(prices[key])}"
        message = f"{said}, which no valid answer has beside the other prices; its range is "
        finding = Finding(
            message=message + interval(valid), key=key.path, received=prices[key], valid=valid
        )
        return within(miss, 1, finding)
    rest = {key: price for key, price in prices.items() if abs(price) < unit / 1000}
    return judge_membership(optima, rest, tolerance)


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
    nearest = optima.nearest(values)
    errors = {key: abs(value - nearest[key]) / tolerance.of(value) for key, value in values.items()}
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
    low, high = valid = optima.interval(key)
    said = f"{describe(key)} is {number(received)}"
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
