"""An Excel workbook's sheet of offers, with each cell as the spreadsheet shows it."""

import io
import re
import unicodedata
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import naming
from ..reading import listed, note
from .intervals import to_the_second
from .layout import Sheet, Wanted, find_header, sheet_of
from .spreadsheet import NEVER_CALCULATED, Exact, Row, cleaned

_MOST_UNPACKED_BYTES = 200 * 2**20
_MOST_CELLS = 5_000_000
# Programs that write formulas without calculating them ask the spreadsheet to do it.
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcMode=["']manual""")


class _Page(NamedTuple):
    """A sheet with its saved values and with its formulas. `stale` values may be placeholders."""

    values: Any
    formulas: Any
    stale: bool


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def read_workbook(content: bytes, wanted: Wanted, name: str | None, notes: list[str]) -> Sheet:
    """The sheet of that name, or the only one with a header. Adds any warnings to `notes`."""
    pages = _opened(content)
    titles = list(pages)
    if name is not None:
        chosen = [title for title in titles if title.casefold().strip() == name.casefold().strip()]
        if not chosen:
            raise InputError(f"has no sheet {name[:40]!r}; its sheets are {listed(titles)}")
        titles = chosen
    title, header = find_header({each: _rows(pages[each]) for each in titles}, wanted)
    rivals = []
    for other in titles[titles.index(title) + 1 :]:
        with suppress(InputError):
            rivals.append(find_header({other: _rows(pages[other])}, wanted)[0])
    if rivals:
        raise InputError(
            f"the sheets {listed(map(repr, [title, *rivals]))} all hold offers; "
            "choose one with --sheet"
        )
    page = pages[title]
    with naming(f"sheet {title!r}"):
        sheet = sheet_of(_rows(page), header, wanted)
    remarks = [(c.row, [c.comment.text]) for c in page.values._cells.values() if c.comment]
    sheet = sheet._replace(asides=sheet.asides + remarks)
    skipped = [repr(each) for each in titles if each != title and _filled(pages[each])]
    what = (
        f"only the sheet {title!r} is read (--sheet confirms that); any offers on others are lost"
    )
    note(notes, skipped, "sheet", what)

    hidden, struck, stale = [], [], []
    for record in sheet.records:
        places = [(record.row, column.position + 1) for column in sheet.read.values()]
        if page.values.row_dimensions[record.row].hidden:
            hidden.append(str(record.row))
        if any(page.values.cell(*place).font.strike for place in places):
            struck.append(str(record.row))
        if page.stale and any(page.formulas.cell(*place).data_type == "f" for place in places):
            stale.append(str(record.row))
    note(notes, hidden, "row", "rows that are hidden or filtered out are read too (see --where)")
    note(notes, struck, "row", "cells that are struck through are read too")
    note(notes, stale, "row", "the workbook asks to be calculated, so its formulas may be stale")
    return sheet


def rows_by_sheet(content: bytes) -> list[Iterator[Row]]:
    return [_rows(page) for page in _opened(content).values()]


def _opened(content: bytes) -> dict[str, _Page]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) <= _MOST_UNPACKED_BYTES:
            with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
                values = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
                formulas = openpyxl.load_workbook(io.BytesIO(content))
            # From the file itself: where it is silent, openpyxl reports that the flag is set.
            parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
            stale = any(_NOT_CALCULATED.search(archive.read(name)) for name in parts)
            return {s.title: _Page(s, formulas[s.title], stale) for s in values.worksheets}
    except Exception:  # A damaged file can raise almost any kind.
        raise InputError(
            "is a zip archive, but no sound .xlsx workbook; save the sheet as CSV or .xlsx"
        ) from None
    raise InputError(f"unpacks to more than the limit of {_MOST_UNPACKED_BYTES // 2**20} MiB")


def _filled(page: _Page) -> list[tuple[int, int]]:
    """Rows and columns. openpyxl's public ways visit every cell up to the last formatted one."""
    return [place for place, cell in page.formulas._cells.items() if cell.value is not None]


def _rows(page: _Page) -> Iterator[Row]:
    texts: dict[int, dict[int, str]] = defaultdict(dict)
    for row, column in _filled(page):
        cell, source = page.values.cell(row, column), page.formulas.cell(row, column)
        if text := _text(cell, formula=source.data_type == "f", stale=page.stale):
            texts[row][column] = text
    # A cell that is merged down its column stands for each of its rows.
    for area in page.values.merged_cells.ranges:
        if text := texts[area.min_row].get(area.min_col, ""):
            for row in range(area.min_row, area.max_row + 1):
                texts[row][area.min_col] = text
    width = max((column for cells in texts.values() for column in cells), default=0)
    if len(texts) * width > _MOST_CELLS:
        raise InputError(
            f"sheet {page.values.title!r} spans {page.values.dimensions}, more than the limit of "
            f"{_MOST_CELLS:,} cells; copy the offers to a workbook of their own"
        )
    for row in sorted(texts):
        if texts[row]:
            yield row, [texts[row].get(column + 1, "") for column in range(width)]


def _text(cell: Any, *, formula: bool, stale: bool) -> str:
    value = cell.value
    if value is None:
        # A formula that gave empty text is marked as text. One that a program wrote is not.
        return NEVER_CALCULATED if formula and cell.data_type == "n" else ""
    if formula and stale and value in (0, "0", time()):
        return NEVER_CALCULATED
    if isinstance(value, datetime | time | timedelta):
        return _moment(value, cell.parent.parent.epoch, cell.number_format)
    if type(value) in (int, float):
        # Excel keeps 15 digits. The rest is the noise of its arithmetic.
        number = Exact(f"{value:.15g}")
        number.suffix = _suffix(cell.number_format)
        return number
    return cleaned(unicodedata.normalize("NFC", str(value)))


def _moment(value: datetime | time | timedelta, epoch: datetime, number_format: str) -> str:
    """A time of day is a fraction of a day, so 24:00 arrives as the calendar's first date."""
    from openpyxl.utils.datetime import to_excel

    days = to_excel(value, epoch)
    dated = re.search("[dy]", re.sub(r'\[.*?\]|".*?"', "", number_format), re.IGNORECASE)
    if isinstance(value, datetime) and (dated or not 0 <= days < 2):
        return str(to_the_second(min(value, datetime.max - timedelta(seconds=1))))
    minutes, seconds = divmod(round(days * 86400), 60)
    return "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), seconds)


def _suffix(number_format: str) -> str:
    """What a format shows beside the digits of a positive number. A comma divides by 1,000."""
    positive = re.sub(r"\[\$([^\]-]*)[^\]]*\]", r'"\1"', number_format).partition(";")[0]
    parts = re.findall(
        r'"(.*?)"|\\(.)|\[.*?\]|[_*].|General|[Ee][-+]|[0#?]+/[0#?]+|,(?=[0#?])|([^0#?.@])',
        positive,
    )
    return "".join(map("".join, parts)).strip(" ()+-\xa0")
