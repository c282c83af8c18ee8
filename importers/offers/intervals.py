"""A case is one interval: choosing the rows of one, and knowing a time when it is written."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.text import counted
from ..reading import listed, note
from .layout import Column, Record, Sheet
from .spreadsheet import check_value
from .titles import key_of

_TIME = (
    "hours?|hrs?|times?|timestamp|periods?|intervals?|dates?|days?|weeks?|months?|"
    "years?|seasons?|slots?|snapshots?|scenarios?|timesteps?|mtu|ptu|isp|"
    "stunde|zeit|uhrzeit|datum|heure|hora|fecha|p[eé]riod[eo]"
)
_QUALIFIER = (
    "start|starting|begin|beginning|end|ending|from|to|of|the|half|quarter|step|stamp|delivery|"
    "trading|trade|settlement|market|operating|opr|dispatch|bid|offer|local|utc|gmt|[cemp][esdp]t|"
    r"index|idx|id|no|nr|num|number|\d"
)
_TIME_TITLE = re.compile(
    f"(?:{_QUALIFIER}){{0,3}}(?:{_TIME})(?:{_TIME}|{_QUALIFIER}){{0,3}}|h[eb]?|ts?|sp"
)
CLOCK_OR_DATE = re.compile(r"\d\d?:\d\d|\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")


def is_time_title(title: str) -> bool:
    """True of `Hour Ending`, and not of `Response time`, which describes an aggregator."""
    return bool(_TIME_TITLE.fullmatch(key_of(title)[:60]))


def chosen_rows(
    sheet: Sheet, where: Mapping[str, str | float], left_out: list[str], warnings: list[str]
) -> Sheet:
    """The rows that have each of these values. The columns that choose them count as read."""
    records, unread = sheet.records, sheet.unread
    for title, value in where.items():
        column = _column(sheet, title)
        before, records = records, _matching(records, column, title, str(value))
        if column in unread:
            unread = [each for each in unread if each != column]
            kept = {record.cells["id"] for record in records}
            lost = list(dict.fromkeys(r.cells["id"] for r in before if r.cells["id"] not in kept))
            note(warnings, lost, "aggregator", f"no row has {title[:40]}={value}, so left out")
    if dropped := len(sheet.records) - len(records):
        left_out.append(f"{counted(dropped, 'row')} that --where does not choose")
    return sheet._replace(records=records, unread=unread)


def loads_not_chosen(where: Mapping[str, str | float]) -> list[str]:
    """A warning for each time that `where` chooses."""
    return [
        f"--where chooses the offers of {title[:40]}={value}, but the loads stay those of the "
        "network's file, usually its peak; --every with --load-shape scales them"
        for title, value in where.items()
        if is_time_title(title) or CLOCK_OR_DATE.search(str(value))
    ]


def rows_by(sheet: Sheet, title: str) -> dict[str, Sheet]:
    """The rows of each value in that column, which then counts as read."""
    column = _column(sheet, title, "--every")
    groups: dict[object, tuple[str, list[Record]]] = {}
    for r in sheet.records:
        cell = r.cells[column] if isinstance(column, str) else r.whole[column.position]
        check_value(cell, place := f"row {r.row}, {title[:40]}")
        if not cell:
            raise InputError(f"{place}: is empty, so --every cannot tell the row's interval")
        groups.setdefault(normal_form(cell), (str(cell), []))[1].append(r)
    unread = [each for each in sheet.unread if each != column]
    return {name: sheet._replace(records=rows, unread=unread) for name, rows in groups.values()}


def _column(sheet: Sheet, title: str, option: str = "--where") -> Column | str:
    """A column of the table, or the name of an optional one that it lacks."""
    pairs: list[tuple[Column | str, str]] = [
        (sheet.read.get(name, name), name) for name in sheet.records[0].cells
    ]
    pairs += [(each, each.title) for each in sheet.unread]
    found = [column for column, each in pairs if each == title.strip()]
    found = found or [column for column, each in pairs if key_of(each) == key_of(title)]
    found = found or [each for each in sheet.read.values() if key_of(each.title) == key_of(title)]
    if len(found) != 1:
        others = listed(each.title for each in sheet.unread) or "none"
        raise InputError(
            f"{option}: {'several columns are' if found else 'no column is'} called "
            f"{title[:40]!r}; beside the offers' own, there are {others}"
        )
    return found[0]


def _matching(records: list[Record], column: Column | str, title: str, value: str) -> list[Record]:
    cells = [
        r.cells[column] if isinstance(column, str) else r.whole[column.position] for r in records
    ]
    for record, cell in zip(records, cells, strict=True):
        check_value(cell, f"row {record.row}, {title[:40]}")
    if value.strip() and "" in cells:
        raise InputError(
            f"row {records[cells.index('')].row}, {title[:40]}: is empty, so --where cannot tell "
            "whether the row is meant; fill the column in every row"
        )
    wanted = normal_form(value)
    same = {cell for cell in set(cells) if normal_form(cell) == wanted}
    if not same:
        raise InputError(
            f"--where: no row has {title[:40]}={value[:40]}; there are {listed(cells)}"
        )
    return [record for record, cell in zip(records, cells, strict=True) if cell in same]


def normal_form(cell: str) -> object:
    """Alike for `1`, `01` and `1.0`, and for dates or times that are the same to the second.

    A spreadsheet that adds up hours drifts by milliseconds.
    """
    text = " ".join(cell.split())
    if whole := re.fullmatch(r"0*(\d+)(?:[.,]00?)?", text):
        return whole[1]
    if clock := re.fullmatch(r"(\d{1,3}):(\d\d)(?::(\d\d(?:\.\d+)?))?", text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + round(float(clock[3] or 0))
    with suppress(ValueError, OverflowError):
        return to_the_second(datetime.fromisoformat(text))
    return text.casefold()


def to_the_second(moment: datetime) -> datetime:
    return (moment + timedelta(seconds=0.5)).replace(microsecond=0)
