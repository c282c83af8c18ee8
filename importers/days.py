"""A day from its files: each network is read once, and each interval gets its offers and loads."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any, NamedTuple

from msgspec.structs import replace

from isodso.practice.days.day import Day, DayInterval, validate_day
from isodso.reference.formats.case import Case, Node, PerPhase, by_phase
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath
from isodso.reference.formats.text import number
from .assembly import FeederFile, Networks, joined, read_networks
from .day_tables import Dialect, Step, read_batteries, read_load_shape
from .offers.intervals import is_time_title, normal_form
from .offers.table import Offers, read_offers_by
from .one_bus import DEFAULT_LMP, one_bus
from .reading import listed, note, rounded
from .summary import Summary

# With more numbered intervals than a day has hours, each is unlikely to last for one.
_MOST_HOURS = 25


class ImportedDay(NamedTuple):
    """`summary` is of the networks at their own loads, with the offers of the `fullest`."""

    day: Day
    summary: Summary
    fullest: DayInterval


def import_day(
    grid: StrPath | None = None,
    feeders: Sequence[FeederFile] = (),
    offers: StrPath | None = None,
    *,
    every: str | None = None,
    load_shape: StrPath | None = None,
    batteries: StrPath | None = None,
    name: str | None = None,
    lmp: float | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    **reading: Any,
) -> ImportedDay:
    """Build a valid day, or raise `InputError`.

    It has an interval for each row of the table `load_shape` or else for each value in the column
    `every` of the offers. Without `every`, the offers hold all day. `batteries` is a table too.
    The other arguments are those of `import_case`, with the offer table's options in `reading`.
    """
    if every is None and load_shape is None:
        raise InputError("a day needs its intervals: give --every COLUMN, --load-shape, or both")
    if offers is None and (every or any(reading.get(o) for o in reading.keys() - Dialect._fields)):
        raise InputError("an option says how to read the offers, but --offers is not given")
    dialect = Dialect(reading.get("encoding"), reading.get("decimal"))
    warnings: list[str] = []
    steps = read_load_shape(load_shape, every, dialect, warnings) if load_shape else []
    if steps and steps[0].lmp is not None and (grid or lmp is not None):
        raise InputError(f"{load_shape}: has prices, but {grid or '--lmp'} sets the prices here")
    networks = read_networks(grid, feeders, offers, lmp, progress)
    tables = read_offers_by(offers, networks.feeders, every, **reading) if offers else {}
    steps, chosen = _matched(steps, tables, every, warnings)

    fullest = max(range(len(steps)), key=lambda index: _offered_mw(chosen[index]))
    price = steps[fullest].lmp if lmp is None else lmp
    case, summary = joined(networks, offers, chosen[fullest], name, price)
    intervals = [
        DayInterval(id=step.id, hours=hours, case=_case_in(step, table, case, networks))
        for step, hours, table in zip(steps, _hours(steps, warnings), chosen, strict=True)
    ]
    day = Day(intervals=intervals)
    if batteries:
        names = [step.id for step in steps]
        stores = read_batteries(batteries, case.feeders, names, dialect, warnings)
        day = replace(day, batteries=stores)
    if networks.grid is None:
        day = replace(
            day,
            intervals=[_at_one_bus(day, *pair, lmp) for pair in zip(intervals, steps, strict=True)],
        )
        if day.batteries and len({step.lmp for step in steps}) == 1:
            warnings.append(
                "the price is the same all day, so a battery gains only from the feeder's limits; "
                "give a grid, or a column lmp in the load shape"
            )
    if every is None:
        warnings += [
            f"--where chooses one time, whose offers then hold all day; see --every {title}"
            for title in reading.get("where") or {}
            if is_time_title(title)
        ]
    if load_shape is None:
        warnings.append(
            "the loads are the networks' own in every interval; --load-shape varies them"
        )
    validate_day(day)
    summary = replace(summary, warnings=summary.warnings + warnings)
    return ImportedDay(day, summary, day.intervals[fullest])


def _matched(
    steps: list[Step], tables: Mapping[str, Offers], every: str | None, warnings: list[str]
) -> tuple[list[Step], list[Offers | None]]:
    """The intervals in order, and the offers of each."""
    if every is None:
        return steps, [tables.get("")] * len(steps)
    if not steps:
        times = [_time(name) for name in tables]
        is_sortable = len({type(time) for time in times}) == 1 and times[0] is not None
        steps = [Step(name) for name in (sorted(tables, key=_time) if is_sortable else tables)]
    by_time = {normal_form(name): name for name in tables}
    known = {normal_form(step.id) for step in steps}
    if unknown := [name for time, name in by_time.items() if time not in known]:
        raise InputError(
            f"the load shape has no row for the offers' {every[:40]} {listed(unknown)}; "
            f"it has {listed(step.id for step in steps)}"
        )
    chosen = [tables.get(by_time.get(normal_form(step.id), "")) for step in steps]
    empty = [step.id for step, table in zip(steps, chosen, strict=True) if table is None]
    note(warnings, empty, "interval", "the load shape has a row, but there are no offers")
    return steps, chosen


def _time(name: str) -> Any:
    """An interval's number, or its clock or date in hours as a float, or None for a mere name."""
    form = normal_form(name)
    if isinstance(form, datetime):
        return (form - datetime(2000, 1, 1, tzinfo=form.tzinfo and UTC)).total_seconds() / 3600
    if isinstance(form, int):
        return form / 3600
    return int(form) if isinstance(form, str) and form.isdecimal() else None


def _hours(steps: list[Step], warnings: list[str]) -> list[float]:
    """As the load shape states; else the step of the clock; else 1."""
    if all(step.hours is not None for step in steps):
        return [step.hours or 0.0 for step in steps]
    times = [_time(step.id) for step in steps]
    advice = "a column hours in the load shape says otherwise"
    if len(steps) > 1 and all(isinstance(time, float) for time in times):
        # A clock without a date may pass midnight.
        gaps = [rounded((b - a) if b > a else (b - a) % 24 or 24, 9) for a, b in pairwise(times)]
        if len(set(gaps)) > 1:
            shortest = number(min(gaps))
            warnings.append(
                f"the times are uneven, and each is taken to last {shortest} h; {advice}"
            )
        return [min(gaps)] * len(steps)
    is_numbered = all(isinstance(time, int) for time in times)
    if is_numbered and (len(steps) > _MOST_HOURS or any(b - a > 1 for a, b in pairwise(times))):
        warnings.append(f"each of the {len(steps)} intervals is taken to last 1 h; {advice}")
    return [1.0] * len(steps)


def _offered_mw(table: Offers | None) -> float:
    if table is None:
        return -1
    units = (unit for group in table.aggregators.values() for unit in group)
    return sum(abs(unit.min_mw) + sum(block.mw for block in unit.blocks) for unit in units)


def _case_in(step: Step, table: Offers | None, case: Case, networks: Networks) -> Case:
    feeders = [
        replace(
            feeder,
            nodes=[
                _scaled(node, read.fixed.get(node.id, {}), step.multiplier) for node in feeder.nodes
            ],
            aggregators=table.aggregators[feeder.id] if table else [],
        )
        for feeder, read in zip(case.feeders, networks.read, strict=True)
    ]
    shunts = networks.grid.fixed_mw if networks.grid else {}
    buses = [
        replace(bus, load_mw=_load(bus.load_mw, shunts.get(bus.id, 0), step.multiplier))
        for bus in case.transmission.buses
    ]
    grid = replace(case.transmission, buses=buses)
    return replace(case, name=f"{case.name}, {step.id}", transmission=grid, feeders=feeders)


def _scaled(node: Node, fixed: Mapping[str, complex], multiplier: float) -> Node:
    """`fixed` is the MVA, by phase, of the capacitors and generators that its load includes."""

    def scaled(load: PerPhase, part: str) -> PerPhase:
        net = by_phase(load) if load else {}
        loads = {
            phase: _load(net.get(phase, 0), getattr(fixed.get(phase, 0j), part), multiplier)
            for phase in sorted({*net, *fixed})
        }
        return (
            loads[""] if "" in loads else {p: value for p, value in loads.items() if value} or 0.0
        )

    return replace(
        node, load_mw=scaled(node.load_mw, "real"), load_mvar=scaled(node.load_mvar, "imag")
    )


def _load(net: float, fixed: float, multiplier: float) -> float:
    return net if multiplier == 1 else round(fixed + multiplier * (net - fixed), 12) + 0.0


def _at_one_bus(day: Day, interval: DayInterval, step: Step, lmp: float | None) -> DayInterval:
    """With the interval's own price, and room for all that its feeders and batteries can trade."""
    price = next(each for each in (step.lmp, lmp, DEFAULT_LMP) if each is not None)
    stored = sum(max(one.charge_mw, one.discharge_mw) for one in day.batteries)
    feeders = interval.case.feeders
    batteries = replace(feeders[0], nodes=[Node(id="batteries", load_mw=stored)], aggregators=[])
    grid = one_bus(feeders[0].bus, price, [*feeders, batteries])
    return replace(interval, case=replace(interval.case, transmission=grid))
