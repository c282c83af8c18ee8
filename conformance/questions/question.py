"""One request to an implementation: what is sent, and how its answer is judged."""

from dataclasses import dataclass
from functools import cached_property

from isodso.properties import Tolerance
from isodso.properties.judging.answers import (
    judge_bid_curve,
    judge_clearing,
    judge_market,
    judge_settlement,
)
from isodso.properties.judging.aspects import Aspects
from isodso.reference import Bid, Case, Clearing, Outcome, Settlement
from isodso.reference.coordination import Coordination
from isodso.reference.dso import Dso
from isodso.reference.formats.canonical import canonical
from isodso.reference.formats.case import size_of
from isodso.reference.ideal import Ideal
from isodso.reference.iso import Iso
from ..protocol.limits import Needs
from ..protocol.replies import Reply
from ..protocol.requests import Json, Op, explicit_case, explicit_feeder, explicit_grid
from .awards import OperatingPoint, denoised, market_around
from .conditioning import is_hard_clearing, is_hard_feeder
from .traits import has_similar_ids, needs_of_feeder, needs_of_grid, together


def is_small(case: Case) -> bool:
    """Whether it can be solved many times over, or certified, in a moment."""
    return size_of(case) <= 60


class SolvedCase:
    """A case with the reference's solutions, each computed when it is first needed."""

    def __init__(self, case: Case) -> None:
        self.case = case

    @cached_property
    def canonical(self) -> Case:
        return canonical(self.case)

    @cached_property
    def dsos(self) -> list[Dso]:
        return [Dso(feeder) for feeder in self.case.feeders]

    @cached_property
    def iso(self) -> Iso:
        """An infeasible feeder has nothing to bid, and is left out."""
        bids = [
            Bid(
                id=dso.feeder.id,
                bus=dso.feeder.bus,
                curve=[(denoised(mw), denoised(cost)) for mw, cost in dso.curve],
            )
            for dso in self.dsos
            if dso.curve is not None
        ]
        return Iso(self.case.transmission, bids)

    @cached_property
    def ideal(self) -> Ideal:
        return Ideal(self.case)

    @cached_property
    def outcome(self) -> Outcome:
        """The reference's own, on the curves that judging has already traced."""
        coordination = Coordination(self.case)
        coordination.dsos = self.dsos
        return coordination.outcome

    @cached_property
    def needs_of_feeders(self) -> list[Needs]:
        return [needs_of_feeder(feeder) for feeder in self.case.feeders]


@dataclass(frozen=True)
class Question:
    """`feeder` is an index, for a DSO's ops. `point` is where `settle` is asked."""

    op: Op
    market: SolvedCase
    feeder: int = 0
    point: OperatingPoint | None = None

    def unsolved(self) -> "Question":
        """The same question without the solutions, which take much memory to keep."""
        return Question(self.op, SolvedCase(self.market.case), self.feeder, self.point)

    @property
    def is_for_dso(self) -> bool:
        return self.op in ("curve", "settle")

    @property
    def dso(self) -> Dso:
        return self.market.dsos[self.feeder]

    @cached_property
    def request(self) -> Json:
        # Every number is a float, as it is when a saved case is replayed.
        case = self.market.canonical
        if self.op == "clear":
            bids = [{"id": b.id, "bus": b.bus, "curve": b.curve} for b in self.market.iso.bids]
            return {"op": self.op, "transmission": explicit_grid(case.transmission), "bids": bids}
        if not self.is_for_dso:
            return {"op": self.op, "case": explicit_case(case)}
        request: Json = {"op": self.op, "feeder": explicit_feeder(case.feeders[self.feeder])}
        if self.point is not None:
            request |= {"mw": float(self.point.mw), "lmp": float(self.point.lmp)}
        return request

    @cached_property
    def needs(self) -> Needs:
        """The request's sizes, prices and traits, but for the two that take a solve."""
        market = self.market
        if self.is_for_dso:
            lmp = dict.fromkeys(("min_price", "max_price"), self.point.lmp) if self.point else {}
            return together([market.needs_of_feeders[self.feeder], lmp])
        grid = needs_of_grid(market.case.transmission)
        feeders = market.iso.bids if self.op == "clear" else market.case.feeders
        listed = {"max_feeders": len(feeders), "similar_ids": has_similar_ids(feeders)}
        return together([grid, listed, *([] if self.op == "clear" else market.needs_of_feeders)])

    @property
    def is_ill_conditioned(self) -> bool:
        if self.is_for_dso:
            return is_hard_feeder(self.dso.feeder, self.dso.curve, self.point and self.point.lmp)
        market = self.market
        if self.op == "clear":
            return is_hard_clearing(market.iso)
        hard = (is_hard_feeder(dso.feeder, dso.curve, None) for dso in market.dsos)
        return is_hard_clearing(market.iso) or any(hard)

    @property
    def is_feasible(self) -> bool:
        if self.is_for_dso:
            return self.dso.curve is not None
        return (self.market.iso if self.op == "clear" else self.market.ideal).solution is not None

    @cached_property
    def case(self) -> Case:
        """The request as a case. For a DSO's op, that is its feeder alone on one bus."""
        if not self.is_for_dso:
            return self.market.case
        return market_around(self.dso.feeder, self.dso.curve, self.point)

    def judge(self, reply: Reply, tolerance: Tolerance) -> Aspects:
        if isinstance(reply, Outcome):
            market, needs_curves = self.market, self.op == "coordinate"
            return judge_market(
                market.case, lambda: market.ideal, reply, tolerance, market.dsos, needs_curves
            )
        if isinstance(reply, Clearing):
            return judge_clearing(self.market.iso, reply, tolerance)
        if isinstance(reply, Settlement):
            assert self.point is not None
            return judge_settlement(self.dso, self.point.mw, self.point.lmp, reply, tolerance)
        return judge_bid_curve(self.dso, reply, tolerance)
