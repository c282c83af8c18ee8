"""Known mistakes, each as a test of whether an answer is what that mistake would give."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from isodso.properties import Tolerance
from isodso.properties.judging.answers import judge_cost
from isodso.properties.judging.curves import judge_curve
from isodso.properties.judging.values import NamedAnswer, feeder_tariffs, named_settlement
from isodso.reference import (
    Clearing,
    Curve,
    InputError,
    Outcome,
    Settlement,
    SolverError,
    Transmission,
)
from isodso.reference.curve import slopes
from isodso.reference.dso import Dso
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.case import size_of
from isodso.reference.formats.topology import islands_of
from isodso.reference.numerics.keys import GRID, Key
from isodso.reference.numerics.optimal_sets import OptimalSet, optimal_prices
from ..misses import SMALL_MISS, curves_of
from ..questions.awards import OperatingPoint
from ..questions.question import SolvedCase, is_small
from ..results import Result
from .misreadings import MISREADINGS, Misreading

# Solving a larger case again for every misreading would take longer than the run.
_MOST_NODES = 450
# Of the failures on cases that are not small, this many have a say.
_LARGE_FAILURES = 2
_AMPLE_FAILURES = 3
_LEAST_BIG_M = 100


class Mistake(NamedTuple):
    """`fits` tests whether an answer is what this mistake would give.

    Mistakes that differ only in a number, such as a size limit, share one `kind`. Right answers
    cannot rule out one that `fits_any_right_answer`, so naming it takes more failures.
    """

    cause: str
    aspects: Collection[str]
    fits: Callable[[Result, Tolerance], bool]
    kind: str = ""
    fits_any_right_answer: bool = False

    def explains(self, result: Result, tolerance: Tolerance) -> bool:
        if self.cause not in result.explained_by:
            result.explained_by[self.cause] = False
            # An answer that omits an id fits no mistake.
            with suppress(SolverError, InputError, KeyError):
                result.explained_by[self.cause] = result.answered and self.fits(result, tolerance)
        return result.explained_by[self.cause]

    def bears_on(self, result: Result) -> bool:
        """Whether this mistake must explain `result`: it is right, or wrong in these aspects."""
        failed = {check.partition(".")[2] for check in result.failed}
        return not failed or not failed.isdisjoint(self.aspects)


def likely_cause(
    check: str, result: Result, tolerance: Tolerance, others: Sequence[Result] = ()
) -> Mistake | None:
    """The one known mistake that gives this answer and the `others`, right and wrong alike."""
    if check not in result.failed or not result.answered:
        return None
    aspect, evidence = check.partition(".")[2], _evidence(result, others)
    clear = {one for one in evidence if check in one.failed and one.fails_clearly(check)}
    is_ample = len(clear) >= min(_AMPLE_FAILURES, len(set(evidence)))
    found: list[Mistake] = []
    # Any answer that is too dear fits bounded angles, so one alone is no evidence of them.
    angles = _BOUNDED_ANGLES if len(set(evidence)) > 1 else ()
    for mistake in (*_caps(result), *MISTAKES, *angles):
        if aspect in mistake.aspects and all(
            mistake.explains(one, tolerance) for one in evidence if mistake.bears_on(one)
        ):
            found.append(mistake)
            if len({one.kind or one.cause for one in found}) > 1:
                return None
    if len(found) > 1:
        return found[0]._replace(cause=found[0].kind)
    if found and (is_ample or not found[0].fits_any_right_answer):
        return found[0]
    is_slight = all(_SMALL_MISS.explains(one, tolerance) for one in evidence if check in one.failed)
    return _SMALL_MISS if is_slight and aspect in _SMALL_MISS.aspects else None


def _evidence(result: Result, others: Sequence[Result]) -> list[Result]:
    """Small failures first, since they rule most mistakes out at least cost."""
    judged = [one for one in others if one.is_judged and (one.failed or not one.inexact)]
    judged.sort(key=_size)
    small = [one for one in judged if is_small(one.question.case)]
    large = [one for one in judged[len(small) :] if _size(one) <= _MOST_NODES and one.failed]
    small.sort(key=lambda one: not one.failed)
    return [result, *small, *large[:_LARGE_FAILURES]]


def _size(result: Result) -> int:
    return size_of(result.question.case)


def _settlements(result: Result) -> Iterator[tuple[Dso, OperatingPoint, NamedAnswer]]:
    """Each feeder's part of an answer, with the award and price that it was settled at."""
    question, reply = result.question, result.reply
    if isinstance(reply, Settlement) and question.point and reply.status == "optimal":
        yield question.dso, question.point, named_settlement(question.dso.feeder.id, reply)
    elif isinstance(reply, Outcome) and reply.status == "optimal":
        for dso in question.market.dsos:
            part = reply.feeders[dso.feeder.id]
            point = OperatingPoint(part.mw, reply.lmp[dso.feeder.bus])
            yield dso, point, named_settlement(dso.feeder.id, part)


def _in_every_feeder(
    test: Callable[[Dso, OperatingPoint, NamedAnswer, Tolerance], bool],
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
    prices: dict[Key, float] = {
        Key("lmp", GRID, bus): price for bus, price in result.reply.lmp.items()
    }
    return _is_near(result.question.market.ideal.prices, prices, tolerance)


def _is_near(optima: OptimalSet, values: Mapping[Key, float], tolerance: Tolerance) -> bool:
    """Whether some optimum has these values, whatever its others are."""
    if not all(abs(value) < 1e12 for value in values.values()):
        return False
    allowed = {key: tolerance.of(value) for key, value in values.items()}
    return not values or optima.distance(values, allowed) <= 1


def _printed_sign(
    dso: Dso, point: OperatingPoint, answer: NamedAnswer, tolerance: Tolerance
) -> bool:
    return _is_near(optimal_prices(dso.pricing(-point.lmp)), answer.prices, tolerance)


def _negated_duals(
    dso: Dso, point: OperatingPoint, answer: NamedAnswer, tolerance: Tolerance
) -> bool:
    negated = {key: -price for key, price in answer.prices.items()}
    return _is_near(optimal_prices(dso.pricing(point.lmp)), negated, tolerance)


def _dispatch_duals(
    dso: Dso, point: OperatingPoint, answer: NamedAnswer, tolerance: Tolerance
) -> bool:
    dispatch = dso.dispatch_award(point.mw)
    return dispatch is not None and _is_near(optimal_prices(dispatch), answer.prices, tolerance)


def _one_price(_: Dso, point: OperatingPoint, answer: NamedAnswer, tolerance: Tolerance) -> bool:
    return all(abs(price - point.lmp) <= tolerance.of(price) for price in answer.prices.values())


def _caps(result: Result) -> Iterator[Mistake]:
    """A round number that is the answer's highest or lowest price may be a cap or a floor."""
    for group, name in (("lmp", "LMPs"), ("dlmp", "D-LMPs")):
        prices = _prices_given(result, group).values()
        for sign in (1, -1):
            extreme = max((sign * price for price in prices), default=math.nan)
            if sign < 0 and abs(extreme) < 1e-6:
                cause = f"negative {name} are clipped to 0"
            elif 99 <= extreme < 1e12 and round(extreme, 6) % 50 in (0, 49):
                cause = f"{name} are {'capped' if sign > 0 else 'floored'} at "
                cause += f"{sign * round(extreme):,} $/MWh, by a clip or by a slack at that price"
            else:
                continue
            yield Mistake(cause, ["prices"], partial(_is_capped, group, sign, round(extreme)))


def _prices_given(result: Result, group: str) -> dict[Key, float]:
    reply = result.reply
    if group == "lmp":
        lmp = reply.lmp if isinstance(reply, Clearing | Outcome) else {}
        return {Key("lmp", GRID, bus): price for bus, price in lmp.items()}
    with suppress(KeyError):
        return {k: price for *_, part in _settlements(result) for k, price in part.prices.items()}
    return {}


def _is_capped(group: str, sign: int, cap: float, result: Result, tolerance: Tolerance) -> bool:
    """With `sign` -1, `cap` bounds the negated prices."""

    def fits(optima: OptimalSet, prices: Mapping[Key, float]) -> bool:
        slack = tolerance.of(cap)
        free = {key: price for key, price in prices.items() if abs(sign * price - cap) > slack}
        ends = (optima.interval(key)[sign > 0] for key in prices if key not in free)
        return (
            all(sign * price < cap for price in free.values())
            and all(end is None or sign * end >= cap - slack for end in ends)
            and _is_near(optima, free, tolerance)
        )

    if group == "dlmp":
        return _in_every_feeder(
            lambda dso, point, answer, _: fits(
                optimal_prices(dso.pricing(point.lmp)), answer.prices
            )
        )(result, tolerance)
    market = result.question.market
    solution = (market.iso if result.question.op == "clear" else market.ideal).solution
    if solution is None:
        return not result.failed
    return fits(optimal_prices(solution), _prices_given(result, group))


def _is_paid(answer: NamedAnswer, key: Key, price: float, tolerance: Tolerance) -> bool:
    mw = answer.quantities[key]
    return abs(answer.payments[key] - price * mw) <= tolerance.of_payment(price, mw)


def _paid_wholesale(
    dso: Dso, point: OperatingPoint, answer: NamedAnswer, tolerance: Tolerance
) -> bool:
    tariffs = feeder_tariffs(dso.feeder, dso.tree)
    return all(_is_paid(answer, key, t.sign * point.lmp, tolerance) for key, t in tariffs)


def _demand_is_paid(dso: Dso, _: OperatingPoint, answer: NamedAnswer, tolerance: Tolerance) -> bool:
    tariffs = feeder_tariffs(dso.feeder, dso.tree)
    return all(_is_paid(answer, k, t.sign * t.price(answer.prices), tolerance) for k, t in tariffs)


def _sampled(result: Result, tolerance: Tolerance) -> bool:
    """Every point lies on the true curve and both ends are there, so only kinks can be missing."""

    def is_same(true: Curve, given: Curve) -> bool:
        return judge_curve("", true, given, tolerance).passed

    return all(
        given
        and is_same(true, sorted([*true, *given]))
        and all(abs(true[end][0] - given[end][0]) <= tolerance.absolute for end in (0, -1))
        for _, true, given in curves_of(result)
    )


def _ends_at_finite_price(result: Result, tolerance: Tolerance) -> bool:
    """Each curve is the true one less its steepest end segments, if it is not the true one."""

    def fits(true: Curve, given: Curve) -> bool:
        if not given or judge_curve("", true, given, tolerance).passed:
            return bool(given)
        low, high = given[0][0] - 1e-6, given[-1][0] + 1e-6
        kept = [point for point in true if low <= point[0] <= high]
        steepest = max(map(abs, slopes(kept)), default=0)
        lost = [
            slope if right > high else -slope
            for slope, ((left, _), (right, _)) in zip(slopes(true), pairwise(true), strict=True)
            if left < low or right > high
        ]
        return (
            bool(kept and lost)
            and min(lost) > max(steepest, _LEAST_BIG_M)
            and judge_curve("", kept, given, tolerance).passed
        )

    return all(fits(true, given) for _, true, given in curves_of(result))


def _curve_from_zero(result: Result, tolerance: Tolerance) -> bool:
    return all(
        judge_curve("", [(mw, cost - true[0][1]) for mw, cost in true], given, tolerance).passed
        for _, true, given in curves_of(result)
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


def _has_bounded_angles(bound: float, result: Result, tolerance: Tolerance) -> bool:
    """A bound on angles, in radians, matters only to a market that needs wider ones.

    It then makes the market dearer or infeasible. Which bus is the reference is not known, so the
    angles may span up to twice the bound.
    """
    question, reply = result.question, result.reply
    if not isinstance(reply, Clearing | Outcome):
        return not result.failed
    if (detail := (ours := question.market.iso.clearing()).detail) is None or ours.cost is None:
        return not result.failed
    span = _angle_span(question.market.case.transmission, detail.flow_mw)
    if not result.failed:
        return span <= 2 * bound
    return span > bound and (
        reply.cost is None or reply.cost >= ours.cost - tolerance.of(ours.cost)
    )


def _angle_span(grid: Transmission, flows: Mapping[str, float]) -> float:
    """The largest difference between the angles of two connected buses, in radians."""
    steps = defaultdict(list)
    for line in grid.lines:
        drop = flows[line.id] * line.x_pu / grid.base_mva + math.radians(line.shift_deg)
        steps[line.from_bus].append((line.to_bus, -drop))
        steps[line.to_bus].append((line.from_bus, drop))
    spans = []
    for first, *_ in islands_of(grid):
        angles, waiting = {first: 0.0}, [first]
        for bus in waiting:
            for other, step in steps[bus]:
                if other not in angles:
                    angles[other] = angles[bus] + step
                    waiting.append(other)
        spans.append(max(angles.values()) - min(angles.values()))
    return max(spans)


def _solves_misread_case(misreading: Misreading, result: Result, tolerance: Tolerance) -> bool:
    question = result.question
    case = question.market.case
    if question.is_for_dso:
        case, question = question.case, dataclasses.replace(question, feeder=0)
    unseen = question.is_for_dso if misreading.is_of_grid else question.op == "clear"
    if unseen or size_of(case) > _MOST_NODES or (misread := misreading.of(case)) is None:
        return not result.failed
    # Misreadings that differ in a number often read one case alike.
    if (key := fingerprint(misread)) not in result.explained_by:
        asked = dataclasses.replace(question, market=SolvedCase(misread))
        aspects = asked.judge(result.reply, tolerance)
        result.explained_by[key] = all(one.verdict != "wrong" for one in aspects.values())
    return result.explained_by[key]


_ANGLES = "voltage angles or their differences are bounded"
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
        fits_any_right_answer=True,
    ),
    Mistake("the duals have the opposite sign", ["prices"], _in_every_feeder(_negated_duals)),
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
    Mistake(
        "the curve stops where it gets steep, as if its ends were sought with a large but finite "
        "price; minimise and maximise the export itself",
        ["curve", "points"],
        _ends_at_finite_price,
    ),
    Mistake("the curve's cost is shifted to start at 0", ["curve", "points"], _curve_from_zero),
    Mistake("the cost leaves out each bid's cost at its first point", ["cost"], _cost_without_bids),
    *(
        Mistake(one.cause, _OF_THE_MODEL, partial(_solves_misread_case, one), one.kind)
        for one in MISREADINGS
    ),
)
_BOUNDED_ANGLES = tuple(
    Mistake(
        f"{_ANGLES}, by about {degrees} degrees",
        _OF_THE_MODEL,
        partial(_has_bounded_angles, math.radians(degrees)),
        _ANGLES,
    )
    for degrees in (30, 60, 90, 180, 360)
)
# This fits many a mistake's answer as well, so it is named only when none of them is.
_SMALL_MISS = Mistake(
    SMALL_MISS,
    ["cost", "dispatch", "prices", "payments", "curve", "points"],
    lambda result, _: not any(map(result.fails_clearly, result.failed)),
)
