"""What holds of a day, which each claim derives from the market. docs/days.md has the proofs."""

from collections.abc import Iterable, Iterator
from math import fsum
from typing import TypeVar
from weakref import WeakKeyDictionary

from msgspec.structs import replace

from isodso.practice import (
    Battery,
    Day,
    DayInterval,
    DayOutcome,
    coordinate_day,
    scheduled_cases,
    solve_ideal_day,
)
from isodso.reference import Aggregator, Case, Generator
from isodso.reference.formats.case import size_of
from isodso.reference.formats.text import number
from isodso.reference.ideal import Ideal
from isodso.reference.numerics.keys import Key
from ..judging.answers import judge_outcome
from ..judging.findings import Finding, Judgement, combine, equal, failure, in_context, within
from ..judging.profits import offer_cost
from ..judging.values import named_outcome
from ..study import Study
from .registry import Contrast, NoEvidence, claim

Unit = TypeVar("Unit", Generator, Aggregator)

_SOURCE = "A day with batteries"
# Buses and nodes together. A day takes some ten solves of its market.
_LARGEST = 450
_TOO_LARGE = NoEvidence(reason=f"no day is made from a market of over {_LARGEST} buses and nodes")
_PEAK_PREMIUM = 5
_solved: WeakKeyDictionary[Study, tuple[Day, DayOutcome, DayOutcome]] = WeakKeyDictionary()


@claim(
    "day-without-batteries",
    "Without batteries, the coordinated day has the ideal day's cost, and each interval of either "
    "is an optimum of its own market.",
    _SOURCE,
    one_in=40,
)
def day_without_batteries(study: Study) -> Judgement | None:
    if size_of(study.case) > _LARGEST:
        return _TOO_LARGE
    day = replace(drawn_day(study), batteries=[])
    ours, ideal = coordinate_day(day), solve_ideal_day(day)
    if ours.status != ideal.status:
        return _on(day, failure(f"it is {ours.status}, but as one program {ideal.status}"))
    if ours.cost is None or ideal.cost is None:
        return None
    parts = [equal("its cost", ours.cost, ideal.cost, _allowed(study, day, ideal))]
    for interval in day.intervals:
        market = Ideal(interval.case)
        for name, outcome in (("coordinated", ours), ("ideal", ideal)):
            aspects = judge_outcome(market, outcome.intervals[interval.id], study.tolerance)
            parts.append(in_context(f"{name} in interval {interval.id}", combine(aspects.values())))
    return _on(day, combine(parts))


@claim(
    "day-with-batteries",
    "With batteries too, the coordinated day has the ideal day's cost.",
    _SOURCE,
    expected="refuted",
    one_in=40,
    shows_cause=lambda study: study.feasible and not study.ideal.prices.alternative,
)
def day_with_batteries(study: Study) -> Judgement | None:
    """Its day is always of one shape, so that a counterexample can be checked by hand."""
    if not (study.feasible and study.dsos):
        return None
    if size_of(study.case) > _LARGEST:
        return _TOO_LARGE
    feeder, name = study.case.feeders[0], _free_id(study.case, 1)
    battery = Battery(
        id=name,
        feeder=feeder.id,
        node=feeder.substation,
        charge_mw=1,
        discharge_mw=1,
        capacity_mwh=1,
    )
    cases = {"night": study.case, "peak": _varied(study.case, _PEAK_PREMIUM, _PEAK_PREMIUM, 1)}
    day = Day(intervals=[DayInterval(id=k, case=v) for k, v in cases.items()], batteries=[battery])
    ours, ideal = coordinate_day(day), solve_ideal_day(day)
    if ours.cost is None or ideal.cost is None:
        return None

    def lmps(prices: Iterable[dict[str, float]]) -> str:
        return " and ".join(number(lmp[feeder.bus]) for lmp in prices)

    message = (
        f"take this market for an hour, and then for an hour with every offer {_PEAK_PREMIUM} "
        f"$/MWh dearer, with an empty battery of 1 MW and 1 MWh at the substation of feeder "
        f"{feeder.id!r}. Against LMPs of {lmps(ours.forecast.values())} it moves "
        f"{number(ours.batteries[name].mwh[0])} MWh, which makes them "
        f"{lmps(one.lmp for one in ours.intervals.values())}, and the day costs "
        f"${number(ours.cost)}. The ideal day moves {number(ideal.batteries[name].mwh[0])} MWh and "
        f"costs ${number(ideal.cost)}"
    )
    allowed = _allowed(study, day, ideal)
    judgement = within(abs(ours.cost - ideal.cost), allowed, Finding(message=message))
    if judgement.passed:
        return judgement
    night = named_outcome(ours.intervals["night"])
    return Contrast(
        findings=judgement.findings,
        residual=judgement.residual,
        label="While the battery charges",
        values=night.quantities | night.prices,
    )


@claim(
    "day-extra-cost",
    "A day's extra cost is from 0 to the sum of its feeders' lost opportunities at the prices "
    "that cleared.",
    _SOURCE,
    one_in=40,
)
def day_extra_cost(study: Study) -> Judgement | None:
    if size_of(study.case) > _LARGEST:
        return _TOO_LARGE
    day, ours, ideal = _solved_day(study)
    if ours.cost is None or not day.batteries:
        return None
    if ideal.cost is None:
        return _on(day, failure("it clears, but as one program it is infeasible", Key("status")))
    allowed, costs = _allowed(study, day, ideal), [_cost_of(day, one) for one in (ours, ideal)]
    extra, most = costs[0] - costs[1], fsum(ours.lost_opportunity.values())
    message = f"the extra cost is ${number(extra)}, but should be from 0 to {number(most)}"
    parts = [
        within(max(-extra, extra - most), allowed, Finding(message=message, received=extra)),
        equal("its cost", ours.cost, costs[0], allowed, why="its offers cost"),
        equal("the ideal day's cost", ideal.cost, costs[1], allowed, why="its offers cost"),
    ]
    return _on(day, combine(parts))


@claim(
    "day-battery-limits",
    "Every schedule, coordinated or ideal, keeps its battery's limits and is the one that clears.",
    _SOURCE,
    one_in=40,
)
def day_battery_limits(study: Study) -> Judgement | None:
    if size_of(study.case) > _LARGEST:
        return _TOO_LARGE
    day, *outcomes = _solved_day(study)
    parts = [
        within(excess, study.tolerance.of(battery.capacity_mwh), Finding(message=message))
        for name, outcome in zip(("coordinated", "ideal"), outcomes, strict=True)
        for battery in (day.batteries if outcome.status == "optimal" else [])
        for excess, what in _excesses(day, battery, outcome)
        for message in [f"{name}, battery {battery.id!r} {what}, by {number(excess)}"]
    ]
    return _on(day, combine(parts)) if parts else None


def _excesses(day: Day, battery: Battery, outcome: DayOutcome) -> Iterator[tuple[float, str]]:
    """By how much each limit is passed, worked out from the reported MW and MWh alone."""
    schedule, before = outcome.batteries[battery.id], battery.start_mwh
    for interval, mw, mwh in zip(day.intervals, schedule.mw, schedule.mwh, strict=True):
        when, hours = f"in interval {interval.id}", interval.hours
        is_on = battery.available is None or interval.id in battery.available
        charge, discharge = max(-mw, 0), max(mw, 0)
        room = min(is_on * battery.charge_mw - charge, is_on * battery.discharge_mw - discharge)
        yield -room, f"exceeds its MW {when}"
        yield max(-mwh, mwh - battery.capacity_mwh), f"is beyond empty or full {when}"
        wasted = before + hours * (battery.efficiency * charge - discharge) - mwh
        both = room if interval.id in schedule.simultaneous else 0
        yield -wasted, f"gains energy from nowhere {when}"
        yield wasted - hours * (1 - battery.efficiency) * both, f"loses energy {when}"
        award = outcome.intervals[interval.id].feeders[battery.feeder].aggregators[battery.id]
        yield abs(award.mw - mw), f"clears another quantity than its schedule {when}"
        before = mwh
    least = battery.start_mwh if battery.end_mwh is None else battery.end_mwh
    yield least - before, "ends with too little"


def drawn_day(study: Study) -> Day:
    """The market, and one or two variants of it, with up to three batteries at any nodes."""
    rng, case = study.rng("day"), study.case
    changes = [(0, 1.0)]
    changes += [
        (rng.choice((-40, -5, 0, 3, 20)), rng.choice((1, 1, 0.5, 1.25)))
        for _ in range(rng.randint(1, 2))
    ]
    rng.shuffle(changes)
    intervals = [
        DayInterval(
            id=f"{index} (generators {premium:+} $/MWh, grid's loads times {factor:g})",
            hours=rng.choice((1, 1, 0.25, 2)),
            case=_varied(case, premium, 0, factor),
        )
        for index, (premium, factor) in enumerate(changes, 1)
    ]
    batteries = []
    for index in range(1, rng.randint(1, 3) + 1) if study.dsos else ():
        dso, mw = rng.choice(study.dsos), rng.choice((0.05, 0.25, 1, 3))
        node, capacity = rng.choice(dso.feeder.nodes).id, mw * rng.choice((0.5, 1, 4))
        batteries.append(
            Battery(
                id=_free_id(case, index),
                feeder=dso.feeder.id,
                node=node,
                phases=rng.choice((None, *dso.tree.phases[node])) or None,
                charge_mw=mw,
                discharge_mw=mw * rng.choice((1, 1, 0.5, 0)),
                capacity_mwh=capacity,
                start_mwh=capacity * rng.choice((0, 0.5, 1)),
                end_mwh=rng.choice((None, None, 0, capacity / 2)),
                efficiency=rng.choice((1, 0.9, 0.5)),
                available=rng.choice((None, None, [i.id for i in rng.sample(intervals, 2)])),
            )
        )
    return Day(intervals=intervals, batteries=batteries)


def _solved_day(study: Study) -> tuple[Day, DayOutcome, DayOutcome]:
    if study not in _solved:
        day = drawn_day(study)
        _solved[study] = day, coordinate_day(day), solve_ideal_day(day)
    return _solved[study]


def _varied(case: Case, on_grid: float, on_feeders: float, load_factor: float) -> Case:
    """With so many $/MWh added to the offers of each, and the grid's loads multiplied."""

    def dearer(unit: Unit, premium: float) -> Unit:
        return replace(unit, blocks=[replace(b, price=b.price + premium) for b in unit.blocks])

    grid = replace(
        case.transmission,
        buses=[replace(bus, load_mw=bus.load_mw * load_factor) for bus in case.transmission.buses],
        generators=[dearer(unit, on_grid) for unit in case.transmission.generators],
    )
    feeders = [
        replace(feeder, aggregators=[dearer(unit, on_feeders) for unit in feeder.aggregators])
        for feeder in case.feeders
    ]
    return replace(case, transmission=grid, feeders=feeders)


def _free_id(case: Case, index: int) -> str:
    name, taken = f"B{index}", {unit.id for feeder in case.feeders for unit in feeder.aggregators}
    while name in taken:
        name += "'"
    return name


def _cost_of(day: Day, outcome: DayOutcome) -> float:
    """In $, from the offers that were taken."""
    timed = zip(day.intervals, scheduled_cases(day, outcome.batteries), strict=True)
    return fsum(
        one.hours * offer_cost(case, named_outcome(outcome.intervals[one.id]).quantities)
        for one, case in timed
    )


def _allowed(study: Study, day: Day, ideal: DayOutcome) -> float:
    costs = (ideal.intervals[one.id].cost or 0 for one in day.intervals)
    return fsum(
        one.hours * study.tolerance.of(c) for one, c in zip(day.intervals, costs, strict=True)
    )


def _on(day: Day, judgement: Judgement) -> Judgement:
    """Say which day it is, since only its market is saved."""
    intervals = ", ".join(f"{one.id} for {one.hours:g} h" for one in day.intervals)
    batteries = "".join(f", with {battery!r}" for battery in day.batteries)
    return in_context(f"on the day of intervals {intervals}{batteries}", judgement)
