"""`isodso day`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from isodso import reports
from isodso.practice import (
    BidFormat,
    Day,
    DayOutcome,
    coordinate_day,
    coordinate_on_bids,
    load_day,
    scheduled_cases,
    solve_ideal_day,
    with_ac,
)
from isodso.practice.ac.secure_market import coordinate_securely, secure_seconds
from isodso.reference import Case, InputError, Outcome, coordinate
from isodso.reference.formats.documents import to_document, to_json
from isodso.reference.formats.text import counted, number
from ..coordinating import Workers, estimated_seconds, running
from ..terminal import Exit, say, showing_long_work, table, warn
from . import bid
from .clearing_options import Ac, AllRows, AsIdeal, AsJson, Draw, Tables

_MOST_ROWS = 10


def clear_day(
    source: Annotated[Path, typer.Argument(metavar="DAY", help="A day's file, or its folder.")],
    ideal: AsIdeal = False,
    forecast: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="LMPs for the batteries: a table, or a day's outcome."),
    ] = None,
    as_json: AsJson = False,
    report: Annotated[Path | None, typer.Option(metavar="DIR", help="Write pages.")] = None,
    draw: Draw = None,
    tables: Tables = None,
    whole: AllRows = False,
    workers: Workers = None,
    ac: Ac = False,
    secure: bid.Secure = False,
    segments: bid.Segments = None,
    mw_step: bid.MwStep = None,
    price_step: bid.PriceStep = None,
    price_floor: bid.PriceFloor = None,
    price_cap: bid.PriceCap = None,
) -> None:
    """Clear a day: schedule its batteries, and then clear each interval as a market."""
    form = BidFormat(
        segments=segments,
        mw_step=mw_step,
        price_step=price_step,
        price_floor=price_floor,
        price_cap=price_cap,
    )
    fitted = secure or form != BidFormat()
    if ideal and (fitted or forecast):
        cause = "needs no forecast" if forecast else "clears no bids"
        raise InputError(f"--ideal {cause}; leave out one or the other")
    source = source / "day.json" if source.is_dir() else source
    day = load_day(source)
    _check_outputs(day, report, draw or [], tables, [source, *filter(None, [forecast])])
    prices = _read_forecast(forecast, day) if forecast else None
    name = source.resolve().parent.name if source.stem == "day" else source.stem
    with showing_long_work():
        if ideal:
            outcome = _with_ac(day, solve_ideal_day(day)) if ac else solve_ideal_day(day)
        else:
            estimate = secure_seconds if secure else estimated_seconds
            seconds = [sum(map(estimate, one.case.feeders)) for one in day.intervals]
            with running(seconds, workers) as run:
                outcome = coordinate_day(
                    day, prices, clear=partial(_clear, form, ac, secure), run=run
                )
        if tables:
            reports.write_day_tables(day, outcome, tables)
        if report:
            reports.write_day_report(day, outcome, report, name=name, draw=draw or ())
    if as_json:
        print(_as_json(outcome), end="")
    else:
        scheme = "ideal day" if ideal else "on fitted bids" if fitted else "coordinated"
        _show(name, "on secure bids" if secure else scheme, day, outcome, whole)
    raise typer.Exit(Exit.OK if outcome.status == "optimal" else Exit.FAILED)


def _check_outputs(
    day: Day, report: Path | None, draw: list[str], tables: Path | None, inputs: list[Path]
) -> None:
    if draw:
        from isodso.reports.pages import require_feeders

        if report is None:
            raise InputError("--draw chooses the feeders of a page, and needs --report")
        for interval in day.intervals:
            require_feeders(interval.case, draw)
    if tables:
        from isodso.reports.export import check_target

        check_target(tables, inputs)


def _read_forecast(path: Path, day: Day) -> dict[str, dict[str, float]]:
    from isodso.importers.day_tables import read_forecast

    warnings: list[str] = []
    prices = read_forecast(path, day, warnings)
    for warning in warnings:
        warn(f"warning: {warning}")
    return prices


def _clear(form: BidFormat, ac: bool, secure: bool, case: Case) -> Outcome:
    if secure:
        return coordinate_securely(case, form)
    outcome = coordinate(case) if form == BidFormat() else coordinate_on_bids(case, form)
    return with_ac(case, outcome) if ac else outcome


def _with_ac(day: Day, outcome: DayOutcome) -> DayOutcome:
    if outcome.status == "infeasible":
        return outcome
    pairs = zip(outcome.intervals.items(), scheduled_cases(day, outcome.batteries), strict=True)
    return replace(outcome, intervals={name: with_ac(case, one) for (name, one), case in pairs})


def _as_json(outcome: DayOutcome) -> str:
    """Each interval is written as `solve` writes an outcome."""
    document = {name: value for name, value in to_document(outcome).items() if value is not None}
    intervals = {name: to_document(one) for name, one in outcome.intervals.items()}
    return to_json(document | {"intervals": intervals})


def _show(name: str, scheme: str, day: Day, outcome: DayOutcome, whole: bool) -> None:
    from isodso.reports import day as days

    hours = number(sum(interval.hours for interval in day.intervals))
    span = f"{counted(len(day.intervals), 'interval')} ({hours} h)"
    if outcome.cost is None:
        say(f"{name}: {outcome.conflict}.")
    else:
        say(f"{name}: optimal ({scheme}), cost ${number(outcome.cost)} over {span}")
    for sentence in days.in_words(day, outcome):
        say(sentence)
    if outcome.cost is None:
        return
    for data, most in (
        (days.intervals(day, outcome).without("hours"), None),
        (days.feeders(day, outcome), None),
        (days.batteries(day, outcome), None if whole else _MOST_ROWS),
    ):
        table(data.title, *data.as_text(data.rows[:most]))
        if most and len(data.rows) > most:
            say(f"and {len(data.rows) - most:,} less busy; --all shows them")


def check_folder(output: Path) -> None:
    """For `isodso import`: raise `InputError` unless `output` can be a day's folder."""
    if not output.is_dir() and (output.exists() or output.suffix.lower() == ".json"):
        raise InputError(f"{output}: a day is several files, so -o must name a folder")


def day_in_words(day: Day, shown: str, folder: Path) -> str:
    """For `isodso import`: what was written."""
    first, last = day.intervals[0].id, day.intervals[-1].id
    hours = number(sum(interval.hours for interval in day.intervals))
    return (
        f"{folder / 'day.json'}, of which the offers and any price above are interval {shown}'s.\n"
        f"It has {counted(len(day.intervals), 'interval')} from {first} to {last}, "
        f"{hours} h in all, and {counted(len(day.batteries), 'battery', 'batteries')}"
    )
