"""The formats of a day and of its outcome."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final, Literal, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from isodso.reference.formats.case import Aggregator, Case
from isodso.reference.formats.documents import (
    convert,
    load_case,
    require_format,
    save,
    to_json,
    with_text_ids,
)
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath, naming, read_json, write_text
from isodso.reference.formats.outcome import Outcome, Status
from isodso.reference.formats.validation import MAX_ID_LENGTH, MAX_MAGNITUDE, validate_case

DAY_FORMAT: Final = "isodso-day/1"
DAY_OUTCOME_FORMAT: Final = "isodso-day-outcome/1"

# In $/MWh, by interval and then by bus.
Prices: TypeAlias = dict[str, dict[str, float]]

_SHORTEST_HOURS, _LONGEST_HOURS, _LEAST_EFFICIENCY = 1e-4, 1e4, 1e-3


class _Part(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class Battery(_Part, frozen=True, kw_only=True):
    """`efficiency` is the round trip's, applied on charging. `end_mwh` is the least at the end.

    By default it ends with `start_mwh` or more, and is `available` in every interval.
    """

    id: str
    feeder: str
    node: str
    phases: str | None = None
    charge_mw: float
    discharge_mw: float = 0.0
    capacity_mwh: float
    start_mwh: float = 0.0
    end_mwh: float | None = None
    efficiency: float = 1.0
    available: list[str] | None = None

    @property
    def least_at_end(self) -> float:
        return self.start_mwh if self.end_mwh is None else self.end_mwh

    def is_available(self, interval: str) -> bool:
        return self.available is None or interval in self.available


class DayInterval(_Part, frozen=True, kw_only=True):
    """An ordinary market that lasts for `hours`."""

    id: str
    hours: float = 1.0
    case: Case


class Day(_Part, frozen=True, kw_only=True):
    """`intervals` are in the order of time."""

    intervals: list[DayInterval]
    batteries: list[Battery] = []


class IntervalFile(_Part, frozen=True, kw_only=True):
    id: str
    hours: float
    case: str


class DayFile(_Part, frozen=True, kw_only=True):
    """As it is saved: each case is a file, named relative to this one."""

    format: Literal["isodso-day/1"]
    intervals: list[IntervalFile]
    batteries: list[Battery] = []


class Schedule(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A battery's MW in each interval, positive when it discharges, and its MWh at each end.

    `payment` is the $ that it receives over the day. `simultaneous` has the intervals in which it
    charges and discharges at once, and so wastes energy.
    """

    mw: list[float]
    mwh: list[float]
    payment: float | None = None
    simultaneous: list[str] = []


class DayOutcome(Struct, frozen=True, kw_only=True):
    """`cost` and each feeder's `lost_opportunity` are in $. An infeasible day has a `conflict`.

    In each of the `intervals`, a battery is an aggregator whose quantity is fixed. `forecast` has
    the prices against which the batteries were scheduled, and `forecast_from` their source.
    """

    format: Literal["isodso-day-outcome/1"] = DAY_OUTCOME_FORMAT
    status: Status
    conflict: str | None = None
    cost: float | None = None
    intervals: dict[str, Outcome] = {}
    batteries: dict[str, Schedule] = {}
    lost_opportunity: dict[str, float] = {}
    forecast: Prices = {}
    forecast_from: Literal["given", "idle", "grid", "ideal"] | None = None

    def __repr__(self) -> str:
        result = f"conflict={self.conflict!r}" if self.conflict else f"cost={self.cost!r}"
        sizes = f"intervals=<{len(self.intervals)}>, batteries=<{len(self.batteries)}>"
        return f"DayOutcome(status={self.status!r}, {result}, {sizes})"


def load_day(path: StrPath) -> Day:
    """Read the day file at `path`, and its cases.

    Raises `InputError`, which names the file, the place in it and the cause.
    """
    saved, intervals = _read_day_file(path), []
    with naming(path):
        for interval in saved.intervals:
            with naming(f"interval {interval.id!r}"):
                # As an absolute path, a missing file is never taken for a built-in case.
                case = load_case(Path(path).absolute().parent / interval.case)
            intervals.append(DayInterval(id=interval.id, hours=interval.hours, case=case))
        validate_day(day := Day(intervals=intervals, batteries=saved.batteries))
    return day


def save_day(day: Day, folder: StrPath) -> None:
    """Write `day.json` into `folder`, and a case file for each interval. Raises `InputError`."""
    saved = []
    for number, interval in enumerate(day.intervals, 1):
        # The number keeps two files apart, whatever their ids come to.
        stem = re.sub(r"[^A-Za-z0-9]+", "-", interval.id)[:40].strip("-")
        file = f"{number:0{len(str(len(day.intervals)))}}_{stem}.json"
        save(interval.case, Path(folder, file))
        saved.append(IntervalFile(id=interval.id, hours=interval.hours, case=file))
    document = DayFile(format=DAY_FORMAT, intervals=saved, batteries=day.batteries)
    write_text(Path(folder, "day.json"), to_json(document))


def _read_day_file(path: StrPath) -> DayFile:
    document = read_json(path)
    with naming(path):
        require_format(document, DAY_FORMAT)
        document = with_text_ids(document)
        batteries = document.get("batteries")
        for battery in batteries if isinstance(batteries, list) else []:
            if isinstance(battery, dict) and "feeder" in battery:
                battery["feeder"] = with_text_ids(battery["feeder"], "id")
            if isinstance(battery, dict) and isinstance(battery.get("available"), list):
                battery["available"] = [with_text_ids(name, "id") for name in battery["available"]]
        return convert(document, DayFile)


def validate_day(day: Day) -> None:
    """Raise `InputError` unless the day, its batteries and its cases are valid."""
    if not day.intervals:
        raise InputError("intervals: is empty; a day needs at least one")
    names = _unique("interval", [interval.id for interval in day.intervals])
    _unique("battery", [battery.id for battery in day.batteries])
    for battery in day.batteries:
        with naming(f"battery {battery.id!r}"):
            validate_battery(battery, names)
    for interval in day.intervals:
        with naming(f"interval {interval.id!r}"):
            _within("hours", interval.hours, _SHORTEST_HOURS, _LONGEST_HOURS)
            taken = {f.id: {unit.id for unit in f.aggregators} for f in interval.case.feeders}
            for battery in day.batteries:
                if battery.feeder not in taken:
                    raise InputError(f"has no feeder {battery.feeder!r} for battery {battery.id!r}")
                if battery.id in taken[battery.feeder]:
                    raise InputError(f"battery {battery.id!r} has the id of an aggregator")
            try:
                validate_case(with_batteries(interval.case, day.batteries))
            except InputError as error:
                message = str(error)
                for battery in day.batteries:
                    place = f"feeder {battery.feeder!r}, aggregator {battery.id!r}"
                    message = message.replace(place, f"battery {battery.id!r}")
                raise InputError(message) from None


def validate_battery(battery: Battery, intervals: set[str]) -> None:
    for name in ("charge_mw", "discharge_mw", "capacity_mwh"):
        _within(name, getattr(battery, name), 0, MAX_MAGNITUDE)
    _within("start_mwh", battery.start_mwh, 0, battery.capacity_mwh)
    _within("end_mwh", battery.least_at_end, 0, battery.capacity_mwh)
    _within("efficiency", battery.efficiency, _LEAST_EFFICIENCY, 1)
    for name in battery.available or []:
        if name not in intervals:
            raise InputError(f"available: the day has no interval {name[:80]!r}")


def _unique(noun: str, names: list[str]) -> set[str]:
    seen: set[str] = set()
    for position, name in enumerate(names, 1):
        if not 0 < len(name) <= MAX_ID_LENGTH:
            raise InputError(f"{noun} number {position}: an id has 1 to {MAX_ID_LENGTH} characters")
        if name in seen:
            raise InputError(f"{noun} {name!r}: duplicate id")
        seen.add(name)
    return seen


def _within(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name}: must be from {least:g} to {most:g}, not {value}")


def with_batteries(
    case: Case, batteries: Sequence[Battery], mw: Mapping[str, float] | None = None
) -> Case:
    """`case`, with each battery as an aggregator that injects its `mw`, or nothing."""
    units: dict[str, list[Aggregator]] = {feeder.id: [] for feeder in case.feeders}
    for one in batteries:
        fixed = mw[one.id] if mw else 0.0
        unit = Aggregator(id=one.id, node=one.node, kind="generation", phases=one.phases)
        units[one.feeder].append(replace(unit, min_mw=fixed))
    feeders = [replace(f, aggregators=f.aggregators + units[f.id]) for f in case.feeders]
    return replace(case, feeders=feeders)


def scheduled_cases(day: Day, schedules: Mapping[str, Schedule]) -> list[Case]:
    """Each interval of `day` as an ordinary market, with the batteries fixed at `schedules`.

    Given a day's `outcome.batteries`, these are the cases that `outcome.intervals` answer.
    """
    return [
        with_batteries(
            one.case, day.batteries, {name: s.mw[index] for name, s in schedules.items()}
        )
        for index, one in enumerate(day.intervals)
    ]
