"""Which questions a case gives rise to, within what an implementation declares."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from random import Random

from msgspec.structs import replace

from isodso.generators.profiles import features_of
from isodso.reference import Case, Feeder
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.numerics.keys import GRID, Key
from ..protocol.limits import NO_LIMITS, Limits
from ..protocol.requests import OPS, Op
from .awards import Terms, highest_price, terms_along, tidied
from .fitting import fitted
from .question import Market, Question

_OF_FEEDERS = frozenset({"three_phase", "tap"})
_OF_GRIDS = frozenset({"quadratic", "phase_shift", "islands"})
_WHOLE: tuple[Op, ...] = ("ideal", "coordinate")


def features_for(op: str, features: Collection[str]) -> frozenset[str]:
    """A DSO's op never sees the grid, and `clear` never sees a feeder."""
    if op in _WHOLE:
        return frozenset(features)
    return (_OF_GRIDS if op == "clear" else _OF_FEEDERS).intersection(features)


def features_needed(question: Question) -> frozenset[str]:
    case = question.market.case
    if question.is_for_dso:
        case = replace(case, feeders=[case.feeders[question.feeder]])
    return features_for(question.op, features_of(case))


@dataclass(frozen=True)
class Scope:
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
        return ["infeasible"] * ("infeasible" in self.limits.without and not question.is_feasible)

    def questions(self, market: Market, depth: int) -> Iterator[Question]:
        """Each feeder is settled at its ends, and at up to `depth` kinks and `depth` segments."""
        return filter(self.allows, self._all(market, depth))

    def _all(self, market: Market, depth: int) -> Iterator[Question]:
        case = market.case
        feeders = range(len(case.feeders))
        yield from (Question("curve", market, index) for index in feeders)
        first = case.feeders[: self.limits.max_feeders]
        whole = market if len(first) == len(feeders) else Market(replace(case, feeders=first))
        yield from (Question(op, whole) for op in OPS if op not in ("curve", "settle"))
        if not {"settle", *_WHOLE} & set(self.ops):
            return
        for index in feeders:
            if self.lacks(Question("curve", market, index)):
                continue
            along = self._settlements(market, index, depth)
            if "settle" in self.ops:
                yield from along
                yield from _as_cleared(market, index)
            # A market shows one point of a curve, so a whole-market op is led to others too.
            for settlement in along[: 1 if "settle" in self.ops else 2 + depth]:
                around = Market(fitted(settlement.case, self.limits))
                yield from (Question(op, around) for op in _WHOLE)

    def _settlements(self, market: Market, index: int, depth: int) -> list[Question]:
        dso = market.dsos[index]
        if dso.curve is None:
            return []
        random = _random_for(market.case, dso.feeder)
        along = terms_along(dso.curve, random, highest_price(dso.feeder), self.limits)
        taken: list[Terms] = []
        for terms in sorted(along, key=lambda _: random.random()):
            if sum(other.position == terms.position for other in taken) < depth:
                taken.append(terms)
        return [Question("settle", market, index, terms) for terms in taken]


def _random_for(case: Case, feeder: Feeder) -> Random:
    """The same feeder always gets the same questions."""
    return Random(fingerprint(replace(case, feeders=[feeder])))


def _as_cleared(market: Market, feeder: int) -> Iterator[Question]:
    solution, dso = market.iso.solution, market.dsos[feeder]
    if solution is None or dso.curve is None:
        return
    mw, lmp = solution.value(dso.export), solution.dual(Key("lmp", GRID, dso.feeder.bus))
    if abs(lmp) <= highest_price(dso.feeder):
        mw = min(max(mw, dso.curve[0][0]), dso.curve[-1][0])
        yield Question("settle", market, feeder, Terms(tidied(mw), tidied(lmp)))
