"""A case with its answers, indexed for the figures that draw it."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

from isodso.properties.judging.findings import Finding
from isodso.properties.judging.tolerance import DEFAULT_TOLERANCE, Tolerance
from isodso.properties.judging.values import Values, named_outcome
from isodso.properties.record import Answer
from isodso.reference import Aggregator, Case, Feeder, InputError, Intervals, Outcome
from isodso.reference.formats.case import by_phase
from isodso.reference.formats.outcome import BindingLimit, Interval, Violation
from isodso.reference.formats.topology import Branch, tree_of
from isodso.reference.numerics.keys import GRID, Key
from .consistency import misfit

_MOST_DRAWN = 12


class MarketView:
    """`outcome` is the first answer if it is optimal and fits the case: then it has every id.

    `rival` is the second answer if it is optimal. It may lack ids, invent them, or hold NaN.
    The feeders in `wanted` are drawn, however many there are.
    """

    def __init__(
        self,
        case: Case,
        answers: Sequence[Answer],
        intervals: Intervals | None,
        findings: Sequence[Finding] = (),
        tolerance: Tolerance = DEFAULT_TOLERANCE,
        wanted: Collection[str] = (),
    ) -> None:
        self.case, self.answers, self.tolerance, self.wanted = case, answers, tolerance, wanted
        first, second = [*(answer.outcome for answer in answers), None, None][:2]
        drawable = first and first.status == "optimal" and not misfit(case, first)
        self.outcome = first if drawable else None
        self.rival = second if second and second.status == "optimal" else None
        self.conflict = first.conflict if first else None
        self.values = values_of(self.outcome) if self.outcome else {}
        self.rival_values = values_of(self.rival) if self.rival else {}
        self.ranges = dict(_ranges(intervals)) if intervals else {}
        self.flagged = {finding.subject for finding in findings}

    @cached_property
    def feeders(self) -> list["FeederState"]:
        return [FeederState(self, feeder) for feeder in self.case.feeders]

    @cached_property
    def drawn(self) -> list["FeederState"]:
        """The feeders that get figures of their own: of many, those with most to show."""
        if len(self.feeders) <= _MOST_DRAWN:
            return self.feeders
        ranked = sorted(self.feeders, key=lambda state: state.interest, reverse=True)
        chosen = ranked[: max(_MOST_DRAWN, len(self.wanted))]
        return [state for state in self.feeders if state in chosen]

    def differs(self, key: Key) -> bool:
        if key not in self.values or key not in self.rival_values:
            return False
        return self.apart(self.values[key], self.rival_values[key])

    def apart(self, value: float, other: float) -> bool:
        return not abs(value - other) <= self.tolerance.of(value)

    def at_issue(self, key: Key) -> bool:
        """Does a finding name this value, or the payment for it?"""
        return key in self.flagged or key.part("payment") in self.flagged


class FeederState:
    def __init__(self, market: MarketView, feeder: Feeder) -> None:
        self.market, self.feeder, self.tree = market, feeder, tree_of(feeder)
        self.result = market.outcome.feeders[feeder.id] if market.outcome else None
        self.detail = self.result.detail if self.result else None
        self.ac = self.detail.ac if self.detail else None
        bidding = market.outcome.bidding if market.outcome else None
        self.bid = bidding.feeders[feeder.id] if bidding else None
        self.secure = self.bid.secure if self.bid else None
        self.rival = market.rival.feeders.get(feeder.id) if market.rival else None
        self.nodes = {node.id: node for node in feeder.nodes}
        self.feeding: dict[str, Branch] = {}
        self.depth = {feeder.substation: 0}
        for branch in self.tree.branches:
            self.feeding[branch.downstream] = branch
            self.depth[branch.downstream] = self.depth[branch.upstream] + 1
        self.units: dict[str, list[Aggregator]] = defaultdict(list)
        for unit in feeder.aggregators:
            self.units[unit.node].append(unit)
        self.node_limits: dict[str, list[BindingLimit]] = defaultdict(list)
        self.line_limits: dict[str, list[BindingLimit]] = defaultdict(list)
        for limit in self.detail.binding if self.detail else []:
            at = self.node_limits if limit.kind.startswith("v_") else self.line_limits
            at[limit.id].append(limit)
        # The worst first. A line's are at the node that it feeds.
        self.broken: dict[str, list[Violation]] = {}
        fed = {branch.line.id: node for node, branch in self.feeding.items()}
        for one in (self.ac.violations if self.ac else None) or []:
            place = one.id if one.kind.startswith("v_") else fed.get(one.id)
            if place in self.nodes:
                self.broken.setdefault(place, []).append(one)

    @property
    def interest(self) -> tuple[float, ...]:
        market, name, ac = self.market, self.feeder.id, self.ac
        keys = [
            Key("export", name),
            Key("curve", name),
            *map(self.unit_key, self.feeder.aggregators),
        ]
        keys += [key for node in self.nodes for key in self.price_keys(node)]
        return (
            name in market.wanted,
            any(map(market.at_issue, keys)) or repr(name) in (market.conflict or ""),
            any(map(market.differs, keys)),
            ac is not None and not ac.converged,
            ac.violations[0].excess if ac and ac.violations else 0,
            self.bid.lost_opportunity if self.bid else 0,
            len(self.detail.binding) if self.detail else 0,
            abs(self.result.mw) if self.result else 0,
        )

    def price_keys(self, node: str) -> list[Key]:
        return [Key("dlmp", self.feeder.id, node, phase) for phase in self.tree.phases[node]]

    def unit_key(self, unit: Aggregator) -> Key:
        return Key("aggregator", self.feeder.id, unit.id)


def view_of(case: Case, outcome: Outcome, wanted: Collection[str] = ()) -> MarketView:
    """One answer, with its own ranges. Raises `InputError` if it does not fit the case."""
    answer = Answer(label="This answer", outcome=outcome)
    market = MarketView(case, [answer], outcome.intervals, wanted=set(wanted))
    if market.outcome is None and (flaw := misfit(case, outcome)):
        raise InputError(f"the outcome does not fit the case: {flaw}")
    return market


def values_of(outcome: Outcome) -> Values:
    named = named_outcome(outcome)
    cost: Values = {} if outcome.cost is None else {Key("cost"): outcome.cost}
    payments = {key.part("payment"): value for key, value in named.payments.items()}
    return cost | named.quantities | named.prices | payments


def _ranges(intervals: Intervals) -> Iterator[tuple[Key, Interval]]:
    yield from ((Key("lmp", GRID, bus), ends) for bus, ends in intervals.lmp.items())
    yield from ((Key("generator", GRID, unit), ends) for unit, ends in intervals.generators.items())
    for name, feeder in intervals.feeders.items():
        yield Key("export", name), feeder.mw
        yield from (
            (Key("aggregator", name, unit), ends) for unit, ends in feeder.aggregators.items()
        )
        for node, ranges in feeder.dlmp.items():
            phases: dict[str, Interval] = by_phase(ranges)
            yield from ((Key("dlmp", name, node, phase), ends) for phase, ends in phases.items())
