"""A day cleared by the paper's one exchange of bids and awards, or as one program."""

from collections.abc import Callable, Mapping
from functools import partial
from math import fsum

from msgspec.structs import replace

from isodso.reference.coordination import Runner, coordinate, one_by_one
from isodso.reference.dso import feeder_program
from isodso.reference.formats.case import Case, Feeder
from isodso.reference.formats.errors import InputError, SolverError
from isodso.reference.formats.outcome import FeederOutcome, Outcome
from isodso.reference.formats.topology import Tree, tree_of
from isodso.reference.formats.validation import MAX_MAGNITUDE
from isodso.reference.ideal import ideal_outcome, ideal_program
from isodso.reference.numerics.keys import GRID, Key
from isodso.reference.numerics.program import Solution
from isodso.reference.numerics.progress import reported
from isodso.reference.numerics.solver import solve
from .day import Day, DayOutcome, Prices, Schedule, scheduled_cases, validate_day, with_batteries
from .program import DayProgram


class FeederDay:
    """A DSO's problem over the day: (4) in each interval, with its batteries."""

    def __init__(self, day: Day, name: str) -> None:
        self.name, self._day = name, day
        batteries = [battery for battery in day.batteries if battery.feeder == name]
        cases = (with_batteries(interval.case, batteries) for interval in day.intervals)
        self.feeders = [next(f for f in case.feeders if f.id == name) for case in cases]
        parts = [feeder_program(feeder, tree_of(feeder)) for feeder in self.feeders]
        self.problem = DayProgram(day.intervals, parts, batteries)

    def best_at(self, prices: Mapping[str, Mapping[str, float]]) -> Solution | None:
        """The least cost less revenue at these LMPs. None if no schedule keeps the limits."""
        timed = zip(self._day.intervals, self.feeders, strict=True)
        lmps = [prices[interval.id][feeder.bus] for interval, feeder in timed]
        return self.problem.solve(self.problem.paying(Key("export", self.name), lmps))

    def lost_opportunity(self, outcomes: Mapping[str, Outcome]) -> float:
        """The $ that it would gain, at the LMPs that cleared, by its best day."""
        if (best := self.best_at({name: one.lmp for name, one in outcomes.items()})) is None:
            raise SolverError(
                f"HiGHS found the day of feeder {self.name!r} infeasible once cleared"
            )
        spent = []
        for interval, feeder in zip(self._day.intervals, self.feeders, strict=True):
            result = outcomes[interval.id].feeders[self.name]
            spent.append(interval.hours * (_offers_cost(feeder, result) - result.payment))
        return max(fsum(spent) - best.cost, 0.0)


def coordinate_day(
    day: Day,
    forecast: Mapping[str, Mapping[str, float]] | None = None,
    *,
    clear: Callable[[Case], Outcome] = coordinate,
    run: Runner = one_by_one,
) -> DayOutcome:
    """Schedule each DSO's batteries against `forecast`, and then `clear` each interval on its own.

    `forecast` is in $/MWh, by interval and then by bus. By default it is the day's LMPs with idle
    batteries or, if that day is infeasible, the grid's alone. `run` carries out a stage's tasks,
    one an interval. In the result, costs are in $ and a battery's MW is positive when it
    discharges. An infeasible day has that status, and a `conflict`. Raises `InputError` for a bad
    day or forecast, and `SolverError` if floating point cannot decide.
    """
    validate_day(day)
    dsos = [FeederDay(day, name) for name in dict.fromkeys(b.feeder for b in day.batteries)]
    planned = DayOutcome(status="optimal")
    if dsos:
        planned = _own_forecast(day, run) if forecast is None else _given(day, dsos, forecast)
    if planned.status == "infeasible":
        return planned
    schedules: dict[str, Schedule] = {}
    for dso in reported("schedules", dsos):
        if (best := dso.best_at(planned.forecast)) is None:
            conflict = dso.problem.conflict(f"feeder {dso.name!r}")
            return DayOutcome(status="infeasible", conflict=conflict)
        schedules |= dso.problem.schedules(dso.problem.with_least_cycling(best))

    cleared = run("intervals", [partial(clear, case) for case in scheduled_cases(day, schedules)])
    outcomes = {interval.id: one for interval, one in zip(day.intervals, cleared, strict=True)}
    result = _assembled(day, planned, outcomes, schedules)
    if result.status == "infeasible":
        return result
    lost = {dso.name: dso.lost_opportunity(outcomes) for dso in reported("lost opportunity", dsos)}
    return replace(result, lost_opportunity=result.lost_opportunity | lost)


def solve_ideal_day(day: Day) -> DayOutcome:
    """Clear `day` as one program. Result and errors are `coordinate_day`'s, without curves."""
    validate_day(day)
    cases = [with_batteries(interval.case, day.batteries) for interval in day.intervals]
    trees = list(map(_trees, cases))
    problem = DayProgram(day.intervals, list(map(ideal_program, cases, trees)), day.batteries)
    if (optimum := problem.solve(problem.program)) is None:
        return DayOutcome(status="infeasible", conflict=problem.conflict("the day"))
    optimum = problem.with_least_cycling(optimum)
    outcomes = {
        interval.id: ideal_outcome(cases[index], trees[index], problem.in_interval(index, optimum))
        for index, interval in enumerate(day.intervals)
    }
    return _assembled(day, DayOutcome(status="optimal"), outcomes, problem.schedules(optimum))


def _given(
    day: Day, dsos: list[FeederDay], forecast: Mapping[str, Mapping[str, float]]
) -> DayOutcome:
    prices: Prices = {interval.id: {} for interval in day.intervals}
    for dso in dsos:
        for name, feeder in zip(prices, dso.feeders, strict=True):
            price = forecast.get(name, {}).get(feeder.bus)
            if price is None or not abs(price) <= MAX_MAGNITUDE:
                raise InputError(
                    f"the forecast has no usable price for bus {feeder.bus!r} in interval {name!r}"
                )
            prices[name][feeder.bus] = float(price)
    return DayOutcome(status="optimal", forecast=prices, forecast_from="given")


def _own_forecast(day: Day, run: Runner) -> DayOutcome:
    """From the idle day or the grid alone. If neither clears, only the ideal day has prices."""
    idle = [interval.case for interval in day.intervals]
    planned = DayOutcome(status="optimal", forecast_from="idle")
    lmps = run("forecast", [partial(_lmps, case) for case in idle])
    if None in lmps:
        planned = replace(planned, forecast_from="grid")
        lmps = run("grid's forecast", [partial(_lmps, replace(c, feeders=[])) for c in idle])
    if None in lmps:
        if (ideal := solve_ideal_day(day)).status == "infeasible":
            return ideal
        planned = replace(planned, forecast_from="ideal")
        lmps = [outcome.lmp for outcome in ideal.intervals.values()]
    prices = {
        interval.id: {feeder.bus: lmp[feeder.bus] for feeder in interval.case.feeders}
        for interval, lmp in zip(day.intervals, lmps, strict=True)
    }
    return replace(planned, forecast=prices)


def _lmps(case: Case) -> dict[str, float] | None:
    """By Theorem 2 they are valid in the coordinated market too, and they need no curves."""
    if (optimum := solve(ideal_program(case, _trees(case)))) is None:
        return None
    return {bus.id: optimum.dual(Key("lmp", GRID, bus.id)) for bus in case.transmission.buses}


def _trees(case: Case) -> dict[str, Tree]:
    return {feeder.id: tree_of(feeder) for feeder in case.feeders}


def _assembled(
    day: Day, planned: DayOutcome, outcomes: dict[str, Outcome], schedules: dict[str, Schedule]
) -> DayOutcome:
    """The sums over the intervals. A feeder forgoes only what its fitted bids do, so far."""
    result = replace(planned, intervals=outcomes, batteries=schedules)
    if failed := [name for name, outcome in outcomes.items() if outcome.status == "infeasible"]:
        index = list(outcomes).index(failed[0])
        moving = any(schedule.mw[index] for schedule in schedules.values())
        conflict = f"in interval {failed[0]!r}{', with the batteries as scheduled' * moving}, "
        conflict += outcomes[failed[0]].conflict or "the market is infeasible"
        others = f" (other infeasible intervals: {len(failed) - 1})" * (len(failed) > 1)
        return replace(result, status="infeasible", conflict=conflict + others)

    timed = [(interval.hours, outcomes[interval.id]) for interval in day.intervals]
    lost = {name: 0.0 for outcome in outcomes.values() for name in outcome.feeders}
    for hours, outcome in timed:
        for name, bid in outcome.bidding.feeders.items() if outcome.bidding else ():
            lost[name] += hours * bid.lost_opportunity
    paid = {
        b.id: replace(
            schedules[b.id],
            payment=fsum(h * one.feeders[b.feeder].aggregators[b.id].payment for h, one in timed),
        )
        for b in day.batteries
    }
    cost = fsum(hours * (outcome.cost or 0) for hours, outcome in timed)
    return replace(result, cost=cost, batteries=paid, lost_opportunity=lost)


def _offers_cost(feeder: Feeder, result: FeederOutcome) -> float:
    """In $/h, with each aggregator's blocks taken in their order."""
    costs = []
    for unit in feeder.aggregators:
        left = result.aggregators[unit.id].mw - unit.min_mw
        costs.append(unit.min_cost)
        for block in unit.blocks:
            costs.append(unit.sign * block.price * min(max(left, 0), block.mw))
            left -= block.mw
    return fsum(costs)
