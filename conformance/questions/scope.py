"""Which questions a case gives rise to, within what an implementation declares."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from random import Random

from msgspec.structs import replace

from isodso.generators.profiles import features_of, has_homes
from isodso.properties import regimes
from isodso.reference import Case, Feeder, coordinate
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.numerics.keys import GRID, Key
from isodso.reference.numerics.optimal_sets import optimal_dispatches, optimal_prices
from ..protocol.limits import NO_LIMITS, Limits
from ..protocol.requests import OPS, WHOLE_MARKET_OPS, Op
from .awards import OperatingPoint, denoised, highest_price, points_along
from .fitting import fitted
from .question import Question, SolvedCase


def features_for(op: str, features: Iterable[str]) -> set[str]:
    """Those that `op` can meet: a DSO's op never sees the grid, nor `clear` a feeder."""
    whole, of_feeders = op in WHOLE_MARKET_OPS, ("three_phase", "tap")
    return {name for name in features if whole or (name in of_feeders) != (op == "clear")}


def features_needed(question: Question) -> set[str]:
    case = question.market.case
    if question.is_for_dso:
        case = replace(case, feeders=[case.feeders[question.feeder]])
    return features_for(question.op, features_of(case))


def regimes_met(question: Question) -> Iterator[str]:
    """Only those that the op can see: a DSO never meets the grid's congestion."""
    if question.op in WHOLE_MARKET_OPS:
        yield from regimes.regimes_of(question.market.ideal, coordinate(question.market.case))
        return
    homes = question.is_for_dso and has_homes(question.case)
    yield from regimes.of_data(features_needed(question), 1, homes)
    if not question.is_feasible:
        yield "infeasible"
    elif question.op == "clear" and (solution := (iso := question.market.iso).solution):
        yield from regimes.of_data((), len(iso.bids), False)
        yield from regimes.of_grid(clearing := iso.clearing())
        for bid in iso.bids:
            yield from regimes.of_award(bid.curve, clearing.dsos[bid.id].mw)
        yield from regimes.of_optima(optimal_dispatches(solution), optimal_prices(solution))
    elif question.point:
        dso, (mw, lmp, _) = question.dso, question.point
        yield from regimes.of_feeder(dso.settle(mw, lmp))
        yield from regimes.of_award(dso.curve, mw)
        dispatch, pricing = dso.dispatch_award(mw), dso.pricing(lmp)
        dispatches = optimal_dispatches(dispatch) if dispatch else None
        yield from regimes.of_optima(dispatches, optimal_prices(pricing))


@dataclass(frozen=True)
class Scope:
    """What an implementation declares, which decides the questions that it is asked."""

    ops: Sequence[Op]
    features: Collection[str]
    limits: Limits = NO_LIMITS

    def allows(self, question: Question) -> bool:
        return question.op in self.ops and not self.lacks(question)

    def lacks(self, question: Question) -> list[str]:
        """The undeclared features that a request needs, or else the limits that it exceeds."""
        if features := sorted(features_needed(question).difference(self.features)):
            return features
        if not self.limits.bounds:
            return []
        if exceeded := list(self.limits.exceeded_by(question.needs)):
            return exceeded
        if "ill_conditioned" in self.limits.without and question.is_ill_conditioned:
            return ["ill_conditioned"]
        return ["infeasible"] * ("infeasible" in self.limits.without and not question.is_feasible)

    def questions(self, market: SolvedCase, depth: int) -> Iterator[Question]:
        """Each feeder is settled at its ends, and at up to `depth` kinks and `depth` segments."""
        return filter(self.allows, self._all(market, depth))

    def _all(self, market: SolvedCase, depth: int) -> Iterator[Question]:
        case = market.case
        feeders = range(len(case.feeders))
        yield from (Question("curve", market, index) for index in feeders)
        first = case.feeders[: self.limits.max_feeders]
        whole = market if len(first) == len(feeders) else SolvedCase(replace(case, feeders=first))
        yield from (Question(op, whole) for op in OPS if op not in ("curve", "settle"))
        if not {"settle", *WHOLE_MARKET_OPS} & set(self.ops):
            return
        for index in feeders:
            if self.lacks(Question("curve", market, index)):
                continue
            along = self._settlements(market, index, depth)
            if "settle" in self.ops:
                yield from along
                yield from _as_cleared(market, index)
            # One market tests one point of a curve. One-bus markets test the others, unless
            # `settle` does: they then catch nothing more, and only a deeper search keeps one.
            for settlement in along[: int(depth > 1) if "settle" in self.ops else 2 + depth]:
                around = SolvedCase(fitted(settlement.case, self.limits))
                yield from (Question(op, around) for op in WHOLE_MARKET_OPS)

    def _settlements(self, market: SolvedCase, index: int, depth: int) -> list[Question]:
        dso = market.dsos[index]
        if dso.curve is None:
            return []
        random = _random_for(market.case, dso.feeder)
        along = points_along(dso.curve, random, highest_price(dso.feeder), self.limits)
        taken: list[OperatingPoint] = []
        for point in sorted(along, key=lambda _: random.random()):
            if sum(other.position == point.position for other in taken) < depth:
                taken.append(point)
        return [Question("settle", market, index, point) for point in taken]


def _random_for(case: Case, feeder: Feeder) -> Random:
    """The same feeder always gets the same questions."""
    return Random(fingerprint(replace(case, feeders=[feeder])))


def _as_cleared(market: SolvedCase, feeder: int) -> Iterator[Question]:
    solution, dso = market.iso.solution, market.dsos[feeder]
    if solution is None or dso.curve is None:
        return
    mw, lmp = solution.value(dso.export), solution.dual(Key("lmp", GRID, dso.feeder.bus))
    if abs(lmp) <= highest_price(dso.feeder):
        mw = min(max(mw, dso.curve[0][0]), dso.curve[-1][0])
        yield Question("settle", market, feeder, OperatingPoint(denoised(mw), denoised(lmp)))
