"""A day's tables, its summary in words, and its charts over time."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from math import fsum

from isodso.practice.days.day import Day, DayOutcome, scheduled_cases, validate_day
from isodso.reference import InputError
from isodso.reference.formats.files import StrPath
from isodso.reference.formats.text import some
from isodso.reference.numerics.progress import report
from . import rows
from .columns import Row, Table, table_of
from .export import Sheets
from .figures.charts import Axis, Chart, Point
from .practice import ac_flows, ac_trouble, untested_in_ac
from .secure import is_secure
from .wording import figure

_STYLES = ("phase-a", "phase-b", "phase-c")
_FORECASTS = {
    "given": "the forecast that was given",
    "idle": "the day's LMPs with idle batteries",
    "grid": "the LMPs of the grid alone, since the day is infeasible with idle batteries",
    "ideal": "the ideal day's LMPs, since neither the idle day nor the grid alone clears",
}


def day_tables(day: Day, outcome: DayOutcome) -> dict[str, list[Row]]:
    """The `tables` of each interval, with a column `interval`, and those of the whole `day`.

    An infeasible day has no rows. Raises `InputError` if `outcome` does not fit the day.
    """
    return _sheets(day, outcome).as_rows()


def write_day_tables(day: Day, outcome: DayOutcome, path: StrPath) -> None:
    """Write `day_tables(day, outcome)` to `path`, as `write_tables` does. Raises `InputError`."""
    _sheets(day, outcome).write(path)


def _sheets(day: Day, outcome: DayOutcome) -> Sheets:
    require_fit(day, outcome)
    sheets, is_cleared = Sheets(), outcome.status == "optimal"
    sheets["intervals"].add(intervals(day, outcome))
    sheets["batteries"].add(schedules(day, outcome))
    sheets["feeder_totals"].add(feeders(day, outcome))
    sheets.begin_markets("interval")
    for index, case in enumerate(scheduled_cases(day, outcome.batteries) if is_cleared else []):
        report("tables", index, len(day.intervals))
        name = day.intervals[index].id
        sheets.add_market(case, outcome.intervals[name], interval=name)
    return sheets


def require_fit(day: Day, outcome: DayOutcome) -> None:
    validate_day(day)
    if outcome.status == "infeasible" and not outcome.intervals:
        return
    lengths = {len(values) for one in outcome.batteries.values() for values in (one.mw, one.mwh)}
    if (
        outcome.intervals.keys() != {interval.id for interval in day.intervals}
        or outcome.batteries.keys() != {battery.id for battery in day.batteries}
        or lengths - {len(day.intervals)}
    ):
        raise InputError("the outcome does not fit the day: it has other intervals or batteries")


def intervals(day: Day, outcome: DayOutcome) -> Table:
    found = []
    for index, interval in enumerate(day.intervals if outcome.status == "optimal" else []):
        market = outcome.intervals[interval.id]
        dlmps = [
            end for row in rows.feeders(interval.case, market).rows for end in row["dlmp_span"]
        ]
        found.append(
            [
                *(interval.id, interval.hours, interval.hours * (market.cost or 0)),
                *(_ends(list(market.lmp.values())), _ends(dlmps)),
                fsum(feeder.mw for feeder in market.feeders.values()),
                fsum(one.mw[index] for one in outcome.batteries.values())
                if day.batteries
                else None,
                fsum(one.mwh[index] for one in outcome.batteries.values())
                if day.batteries
                else None,
            ]
        )
    numbers = "hours cost_usd lmp_span dlmp_span export_mw battery_mw stored_mwh"
    return table_of("Intervals", "interval", numbers, found, rounded=True)


def schedules(day: Day, outcome: DayOutcome) -> Table:
    """A row for each battery and interval."""
    found = (
        [
            *(interval.id, battery.feeder, battery.id, battery.node),
            "charges and discharges at once" * (interval.id in schedule.simultaneous),
            *(schedule.mw[index], schedule.mwh[index]),
            outcome.intervals[interval.id].feeders[battery.feeder].aggregators[battery.id].payment,
        ]
        for battery in (day.batteries if outcome.status == "optimal" else [])
        for schedule in [outcome.batteries[battery.id]]
        for index, interval in enumerate(day.intervals)
    )
    return table_of("Schedules", "interval feeder id node note", "mw mwh payment", found)


def batteries(day: Day, outcome: DayOutcome) -> Table:
    """Each one's whole day, the busiest first."""
    found = []
    for battery in day.batteries:
        schedule = outcome.batteries[battery.id]
        energy = [one.hours * mw for one, mw in zip(day.intervals, schedule.mw, strict=True)]
        totals = (fsum(max(sign * mwh, 0) for mwh in energy) for sign in (-1, 1))
        found.append([battery.id, battery.feeder, *totals, schedule.mwh[-1], schedule.payment])
    numbers = "charged_mwh discharged_mwh final_mwh payment_usd"
    table = table_of("Batteries", "id feeder", numbers, found, rounded=True)
    table.rows.sort(key=lambda row: -row["charged_mwh"] - row["discharged_mwh"])
    return table


def feeders(day: Day, outcome: DayOutcome) -> Table:
    """Each one's whole day."""
    found = []
    for name, lost in outcome.lost_opportunity.items():
        every = ((one.hours, outcome.intervals[one.id].feeders.get(name)) for one in day.intervals)
        timed = [(hours, result) for hours, result in every if result]
        surplus = fsum(hours * result.detail.surplus for hours, result in timed if result.detail)
        exported, paid = (
            fsum(h * getattr(r, part) for h, r in timed) for part in ("mw", "payment")
        )
        found.append([name, exported, paid, surplus, lost])
    numbers = "export_mwh payment_usd surplus_usd lost_opportunity_usd"
    return table_of("Feeders", "feeder", numbers, found, rounded=True)


def troubled_in_ac(outcome: DayOutcome) -> list[str]:
    """The intervals in which a limit is broken, or a flow diverges."""
    return [name for name, market in outcome.intervals.items() if ac_trouble(market)]


def in_words(day: Day, outcome: DayOutcome) -> Iterator[str]:
    """Sentences on how the batteries were scheduled, and on what that may have cost."""
    if outcome.forecast_from:
        yield f"The batteries were scheduled against {_FORECASTS[outcome.forecast_from]}."
    if outcome.forecast_from and outcome.status == "optimal":
        lost = figure(fsum(outcome.lost_opportunity.values()))
        secure = any(m.bidding and is_secure(m.bidding) for m in outcome.intervals.values())
        bound = "" if secure else ", which bounds what the ideal day would save"
        yield f"At the prices that cleared, the feeders forgo ${lost}{bound}."
    elif outcome.forecast_from:
        yield "Another --forecast, or --ideal, may clear the day."
    flows = {name: ac_flows(market).values() for name, market in outcome.intervals.items()}
    if any(flows.values()):
        timed = ((one.hours, flow) for one in day.intervals for flow in flows[one.id])
        short = fsum(hours * (flow.shortfall_mw or 0) for hours, flow in timed)
        broken = troubled_in_ac(outcome)
        yield f"In AC, exports fall {figure(short)} MWh short of the awards."
        trouble = f"Intervals with a broken limit, or a flow that diverges: {some(broken, 5)}."
        yield trouble if broken else "No limit is broken."
        if untested := {name for one in outcome.intervals.values() for name in untested_in_ac(one)}:
            yield f"Not tested in AC, for having no lines: {some(sorted(untested), 5)}."
    wasting = [(name, one) for name, one in outcome.batteries.items() if one.simultaneous]
    if wasting:
        named = some([f"{name} in {some(one.simultaneous, 3)}" for name, one in wasting], 5, "; ")
        yield (
            f"Charging and discharging at once wastes energy, which pays or is needed here: "
            f"{named}. A real battery may be unable to."
        )


def charts(day: Day, outcome: DayOutcome) -> Iterator[Chart]:
    """Prices, exports and stored energy. Of many feeders, the last two are sums."""
    times = list(accumulate((interval.hours for interval in day.intervals), initial=0.0))
    summary, markets = (
        intervals(day, outcome).rows,
        [outcome.intervals[i.id] for i in day.intervals],
    )
    prices = {"LMP": [row["lmp_span"] for row in summary]}
    if all(row["dlmp_span"] for row in summary):
        prices["D-LMP"] = [row["dlmp_span"] for row in summary]
    lines = {
        f"{name}, lowest and highest" if any(a != b for a, b in spans) else name: [
            _steps(times, ends) for ends in zip(*spans, strict=True)
        ]
        for name, spans in prices.items()
    }
    yield _chart("Prices", "$/MWh", times, lines, least=1)

    names = list(outcome.lost_opportunity)
    groups = {name: [name] for name in names} if len(names) <= len(_STYLES) else {"all": names}
    exports, stored = {}, {}
    for label, group in groups.items():
        mws = [fsum(m.feeders[name].mw for name in group if name in m.feeders) for m in markets]
        exports[label] = [_steps(times, mws)]
        if own := [battery for battery in day.batteries if battery.feeder in group]:
            levels = ([one.start_mwh, *outcome.batteries[one.id].mwh] for one in own)
            stored[label] = [list(zip(times, map(fsum, zip(*levels, strict=True)), strict=True))]
    if exports:
        yield _chart("Exports of the feeders", "MW", times, exports)
    if stored:
        yield _chart("Stored energy", "MWh", times, stored)


def _chart(
    title: str,
    unit: str,
    times: list[float],
    lines: Mapping[str, list[list[Point]]],
    least: float = 1e-4,
) -> Chart:
    values = [y for group in lines.values() for line in group for _, y in line]
    x = Axis("Hours from the start", times)
    x.low, x.high = times[0], times[-1]
    chart = Chart(title, x, Axis(unit, values, least))
    for style, (meaning, group) in zip(_STYLES, lines.items(), strict=False):
        chart.draw(style, group, meaning)
    return chart


def _steps(times: list[float], values: Sequence[float]) -> list[Point]:
    return [
        (time, value) for ends, value in zip(pairwise(times), values, strict=True) for time in ends
    ]


def _ends(values: list[float]) -> tuple[float, float] | None:
    return (min(values), max(values)) if values else None
