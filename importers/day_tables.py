"""The small tables of a day: its load shape, its batteries, and a forecast of its prices."""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from isodso.practice.days.day import DAY_OUTCOME_FORMAT, Battery, Day, Prices, validate_battery
from isodso.reference.formats.case import Feeder, by_phase
from isodso.reference.formats.documents import convert
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath, naming, parse_json, read_bytes
from .offers.intervals import is_time_title, normal_form
from .offers.numbers import DecimalMark, Numbers
from .offers.spreadsheet import Row, check_value, csv_rows, delimiters_of
from .offers.table import Names
from .offers.workbook import is_workbook, rows_by_sheet
from .reading import listed, note, rounded, text_of

_HEADER_WITHIN_ROWS = 20
_TEXT = ("interval", "id", "feeder", "node", "phases", "available", "bus")
_SHARES = ("efficiency", "multiplier")
_SIZES = ("charge_mw", "discharge_mw", "capacity_mwh", "start_mwh", "end_mwh")


class Dialect(NamedTuple):
    """What the user said of the tables' code page and decimal mark."""

    encoding: str | None = None
    decimal: DecimalMark | None = None


class Step(NamedTuple):
    """One interval of a load shape. `lmp` is in $/MWh."""

    id: str
    multiplier: float = 1.0
    hours: float | None = None
    lmp: float | None = None


class _Layout(NamedTuple):
    """`titles` has what each title means, by its letters alone, and the factor to our units."""

    titles: Mapping[str, tuple[str, float]]
    required: Sequence[str]


def _letters(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())


def _titles(**synonyms: str) -> dict[str, tuple[str, float]]:
    return {
        _letters(title): (name, 1.0)
        for name, others in synonyms.items()
        for title in (name, *others.split())
    }


_LMP = "price lmp_mwh price_mwh lmp_usd_mwh price_usd_mwh"
_SHAPE = _Layout(
    _titles(interval="", multiplier="mult factor load_multiplier load_factor load_pu load scale")
    | _titles(hours="duration duration_h", lmp=_LMP),
    ("interval", "multiplier"),
)
_FORECAST = _Layout(_titles(interval="", bus="", lmp=_LMP), ("interval", "lmp"))
_BATTERIES = _Layout(
    _titles(id="name battery", feeder="", node="bus", phases="phase", efficiency="", available="")
    | {_letters(name): (name, 1.0) for name in _SIZES}
    | {_letters(name.replace("_mw", "_kw")): (name, 1e-3) for name in _SIZES},
    ("id", "node", "charge_mw", "capacity_mwh"),
)


def read_load_shape(
    path: StrPath, column: str | None, dialect: Dialect, warnings: list[str]
) -> list[Step]:
    """In the table's order. Its intervals stand under `column`, or under any title of a time."""
    steps: dict[object, Step] = {}
    layout = _SHAPE._replace(
        titles={**_SHAPE.titles, _letters(column or "interval"): ("interval", 1)}
    )
    with naming(path):
        for row, cells in _records(path, layout, dialect, warnings):
            step = Step(cells.pop("interval"), **cells)
            if step.multiplier < 0:
                raise InputError(f"row {row}, multiplier: must not be negative")
            if steps.setdefault(normal_form(step.id), step) is not step:
                raise InputError(f"row {row}: the interval {step.id[:40]!r} has a row already")
        for name in ("hours", "lmp"):
            lacking = [step.id for step in steps.values() if getattr(step, name) is None]
            if 0 < len(lacking) < len(steps):
                raise InputError(f"{name}: is empty for {listed(lacking)}; fill every row, or none")
    return list(steps.values())


def read_batteries(
    path: StrPath,
    feeders: Sequence[Feeder],
    intervals: Sequence[str],
    dialect: Dialect,
    warnings: list[str],
) -> list[Battery]:
    """One for each row. With one feeder, the table need not name it."""
    owners = Names("an imported feeder", (feeder.id for feeder in feeders))
    nodes = {f.id: Names(f"a node of feeder {f.id!r}", (n.id for n in f.nodes)) for f in feeders}
    layout = _BATTERIES._replace(required=[*_BATTERIES.required, *["feeder"] * (len(feeders) != 1)])
    batteries = []
    with naming(path):
        for row, cells in _records(path, layout, dialect, warnings):
            feeder = owners.find(cells.get("feeder") or feeders[0].id, f"row {row}, feeder")
            cells |= {
                "feeder": feeder,
                "node": nodes[feeder].find(cells["node"], f"row {row}, node"),
            }
            if "phases" in cells:
                cells["phases"] = "".join(sorted(_letters(cells["phases"])))
            if "available" in cells:
                with naming(f"row {row}, available"):
                    cells["available"] = _chosen(cells["available"], intervals)
            batteries.append(Battery(**cells))
            with naming(f"row {row}"):
                validate_battery(batteries[-1], set(intervals))
    return batteries


def _chosen(cell: str, intervals: Sequence[str]) -> list[str]:
    """The intervals of `7; 9; 18 to 23`. A range may run past the day's end, into its start."""
    position = {normal_form(name): index for index, name in enumerate(intervals)}
    chosen: set[int] = set()
    for part in filter(None, map(str.strip, re.split("[;,|]", cell))):
        splits = [(part[: m.start()], part[m.end() :]) for m in re.finditer(r"to|[-\u2013]", part)]
        for first, last in ([part, part], *splits):
            if normal_form(first) in position and normal_form(last) in position:
                start, end = position[normal_form(first)], position[normal_form(last)]
                length = (end - start) % len(intervals) + 1
                chosen.update((start + step) % len(intervals) for step in range(length))
                break
        else:
            listing = [position.get(normal_form(word), -1) for word in part.split()]
            if -1 in listing:
                raise InputError(
                    f"{part[:40]!r} is no interval, nor a range like '18 to 23'; "
                    f"the intervals are {listed(intervals)}"
                )
            chosen.update(listing)
    return [intervals[index] for index in sorted(chosen)]


def read_forecast(path: StrPath, day: Day, warnings: list[str]) -> Prices:
    """LMPs by interval and bus, from a table, a day's outcome, or JSON of that shape.

    A price with no bus holds at every bus.
    """
    names = {normal_form(interval.id): interval.id for interval in day.intervals}
    buses = {feeder.bus for interval in day.intervals for feeder in interval.case.feeders}
    prices: Prices = {interval.id: {} for interval in day.intervals}
    with naming(path):
        for interval, bus, price in _forecasts(path, warnings):
            name = interval if interval in prices else names.get(normal_form(interval))
            if name is None:
                raise InputError(
                    f"the day has no interval {interval[:40]!r}, only {listed(prices)}"
                )
            for one in [bus] if bus else buses:
                if prices[name].setdefault(one, price) != price:
                    raise InputError(f"has two prices for bus {one!r} in interval {name!r}")
    return prices


def _forecasts(path: StrPath, warnings: list[str]) -> Iterator[tuple[str, str, float]]:
    content = read_bytes(path)
    if is_workbook(content) or not (text := text_of(content).content).lstrip().startswith("{"):
        for _, cells in _records(path, _FORECAST, Dialect(), warnings):
            yield cells["interval"], cells.get("bus", ""), cells["lmp"]
        return
    document = parse_json(text)
    if document.get("format") == DAY_OUTCOME_FORMAT:
        outcomes = convert(document.get("intervals"), dict[str, dict[str, Any]])
        document = {name: outcome.get("lmp", {}) for name, outcome in outcomes.items()}
    for interval, lmps in convert(document, dict[str, float | dict[str, float]]).items():
        yield from ((interval, *pair) for pair in by_phase(lmps).items())


def _records(
    path: StrPath, layout: _Layout, dialect: Dialect, warnings: list[str]
) -> list[tuple[int, dict[str, Any]]]:
    """Each row's number, and its filled cells by their meaning, with numbers in our units."""
    delimiter, header, body = _table(read_bytes(path), layout, dialect.encoding)
    columns = _columns(header, layout)
    unread = [title for at, title in enumerate(header) if title and at not in columns]
    absent = [key for key, (name, _) in layout.titles.items() if name not in dict(columns.values())]
    for title in unread:
        for close in difflib.get_close_matches(_letters(title)[:40], absent, 1, 0.75):
            raise InputError(
                f"unknown column {title[:40]!r}; did you mean {layout.titles[close][0]}?"
            )
    note(warnings, unread, "column", f"{path}: not read")
    if not body:
        raise InputError("has a header but no rows")
    numeric = [at for at, (name, _) in columns.items() if name not in _TEXT]
    every = (cells[at] for _, cells in body for at in numeric if at < len(cells) and cells[at])
    numbers = Numbers(every, delimiter, dialect.decimal)

    records = []
    for row, cells in body:
        if extra := [cell for at, cell in enumerate(cells) if cell and not any(header[at:])]:
            raise InputError(f"row {row}: {listed(extra)} stands beyond the header's last column")
        values: dict[str, Any] = {}
        for at, (name, factor) in columns.items():
            cell, place = cells[at] if at < len(cells) else "", f"row {row}, {name}"
            check_value(cell, place)
            if not cell and name in layout.required:
                raise InputError(f"{place}: is empty")
            if cell and name in _TEXT:
                values[name] = str(cell)
            elif cell:
                cell, scale = _without_percent(cell, header[at]) if name in _SHARES else (cell, 1)
                values[name] = rounded(factor * scale * numbers.read(cell, place), 15)
        records.append((row, values))
    return records


def _without_percent(cell: str, title: str) -> tuple[str, float]:
    """The number and its factor. A workbook that shows 90% holds 0.9 already."""
    if cell.endswith("%"):
        return cell.rstrip("% "), 0.01
    return cell, 0.01 if "%" in title and "%" not in getattr(cell, "suffix", "") else 1


def _table(
    content: bytes, layout: _Layout, encoding: str | None
) -> tuple[str, list[str], list[Row]]:
    """The delimiter, header and body of the first sheet or reading that has the columns."""
    if is_workbook(content):
        readings = [("", rows) for rows in rows_by_sheet(content)]
    else:
        text = text_of(content, encoding).content
        readings = [(each, csv_rows(text, each)) for each in delimiters_of(text)]
    for delimiter, rows in readings:
        for _, header in islice(rows, _HEADER_WITHIN_ROWS):
            if set(layout.required) <= dict(_columns(header, layout).values()).keys():
                body = [row for row in rows if row[1] != header and not row[1][0].startswith("# ")]
                return delimiter, header, body
    raise InputError(f"has no header row with the columns {', '.join(layout.required)}")


def _columns(header: list[str], layout: _Layout) -> dict[int, tuple[str, float]]:
    found = {
        at: layout.titles[key]
        for at, t in enumerate(header)
        if (key := _letters(t)) in layout.titles
    }
    if "interval" in layout.required and "interval" not in dict(found.values()):
        times = (at for at, title in enumerate(header) if at not in found and is_time_title(title))
        found |= dict.fromkeys(times, ("interval", 1.0))
    names = [name for name, _ in found.values()]
    if set(layout.required) <= set(names):
        for name in (name for name in names if names.count(name) > 1):
            titles = listed(header[at] for at in found if found[at][0] == name)
            raise InputError(f"the header has the column {name} twice ({titles}); rename one")
    return found
