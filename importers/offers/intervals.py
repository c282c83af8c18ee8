"""A case is one interval: choosing a table's rows, and refusing a table that spans several."""

import re
import shlex
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.text import counted
from ..reading import listed
from .spreadsheet import NEVER_CALCULATED, Record, Sheet, check_value, key_of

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
_BLOCK_TITLE = re.compile("block|seg|step|tier|band|tranche|note|comment|remark|descr|row|line")
_CLOCK_OR_DATE = re.compile(r"\d\d?:\d\d|\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")


def chosen_rows(sheet: Sheet, where: Mapping[str, str | float], left_out: list[str]) -> Sheet:
    """The rows that have each of these values, once it is sure that they are of one interval."""
    records, used = sheet.records, set()
    for title, value in where.items():
        column = _column(sheet, title)
        used.add(column)
        records = _matching(records, column, title, str(value))
    if dropped := len(sheet.records) - len(records):
        left_out.append(f"{counted(dropped, 'row')} that --where does not choose")
    for position, title in enumerate(sheet.ignored):
        _require_one_interval(records, position, title)
    kept = [at for at in range(len(sheet.ignored)) if at not in used]
    return sheet._replace(
        records=[each._replace(others=[each.others[at] for at in kept]) for each in records],
        ignored=[sheet.ignored[at] for at in kept],
    )


def doubts(sheet: Sheet) -> list[str]:
    """Warnings about columns that may mark intervals under a title that does not say so."""
    return [
        f"the column {title[:40]!r} differs between the rows of one aggregator, which all count as "
        "blocks of one interval; if it marks intervals, choose one with --where"
        for position, title in enumerate(sheet.ignored)
        if not _BLOCK_TITLE.search(key_of(title))
        and _varies_within_an_aggregator(sheet.records, position)
    ]


def _column(sheet: Sheet, title: str) -> str | int:
    """The name of a column that is read, or the position of one that is not."""
    named = list(sheet.records[0].cells)
    columns: list[str | int] = [*named, *range(len(sheet.ignored))]
    pairs = list(zip(columns, named + sheet.ignored, strict=True))
    found = [column for column, each in pairs if each == title.strip()]
    found = found or [column for column, each in pairs if key_of(each) == key_of(title)]
    if len(found) != 1:
        raise InputError(
            f"--where: {'several columns are' if found else 'no column is'} called "
            f"{title[:40]!r}; beside the offers' own, there are {listed(sheet.ignored) or 'none'}"
        )
    return found[0]


def _matching(records: list[Record], column: str | int, title: str, value: str) -> list[Record]:
    cells = [r.cells[column] if isinstance(column, str) else r.others[column] for r in records]
    for record, cell in zip(records, cells, strict=True):
        check_value(cell, f"row {record.row}, {title[:40]}")
    if value.strip() and "" in cells:
        raise InputError(
            f"row {records[cells.index('')].row}, {title[:40]}: is empty, so --where cannot tell "
            "whether the row is meant; fill the column in every row"
        )
    wanted = _meaning(value)
    same = {cell for cell in set(cells) if _meaning(cell) == wanted}
    if not same:
        raise InputError(
            f"--where: no row has {title[:40]}={value[:40]}; there are {listed(cells)}"
        )
    return [record for record, cell in zip(records, cells, strict=True) if cell in same]


def _meaning(cell: str) -> object:
    """Alike for `1`, `01` and `1.0`, and for a date or a time with and without its seconds."""
    text = " ".join(cell.split())
    if whole := re.fullmatch(r"0*(\d+)(?:[.,]00?)?", text):
        return whole[1]
    if clock := re.fullmatch(r"0?(\d\d?:\d\d)(?::00)?", text):
        return clock[1]
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return text.casefold()


def _require_one_interval(records: list[Record], position: int, title: str) -> None:
    cells = [record.others[position] for record in records if record.others[position]]
    if len({_meaning(cell) for cell in set(cells)}) < 2 and NEVER_CALCULATED not in cells:
        return
    if not _TIME_TITLE.fullmatch(key_of(title)[:60]):
        # `Response time` and `Installed` say something of an aggregator, and so are the same in
        # all its rows. An interval under an unusual title is not.
        words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", title)
        timely = any(re.fullmatch(_TIME, word, re.IGNORECASE) for word in words)
        timely = timely or all(map(_CLOCK_OR_DATE.match, cells))
        if not (timely and _varies_within_an_aggregator(records, position)):
            return
    example = shlex.quote(f"{title}={cells[0]}"[:80])
    raise InputError(
        f"the column {title[:40]!r} has several values ({listed(cells)}), but a case is one "
        f"interval; choose one, as in --where {example}, "
        "or rename the column if it is no time"
    )


def _varies_within_an_aggregator(records: list[Record], position: int) -> bool:
    values = defaultdict(set)
    for _, cells, others in records:
        values[cells["feeder"], cells["id"]].add(others[position])
    return any(len(each - {""}) > 1 for each in values.values())
