"""An Excel workbook's sheet of offers, with each cell as the spreadsheet shows it."""

import io
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import timedelta
from typing import Any

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import naming
from ..reading import listed, note
from .spreadsheet import NEVER_CALCULATED, Column, Exact, Row, Sheet, cleaned, find_header, sheet_of

_MOST_UNPACKED_BYTES = 200 * 2**20
_MOST_CELLS = 5_000_000


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def read_workbook(
    content: bytes, columns: Mapping[str, Column], name: str | None, notes: list[str]
) -> Sheet:
    """The sheet of that name, or the only one with a header. Adds any warnings to `notes`."""
    values, formulas = _opened(content)
    titles = [page.title for page in values.worksheets]
    if name is not None:
        chosen = [title for title in titles if title.casefold().strip() == name.casefold().strip()]
        if not chosen:
            raise InputError(f"has no sheet {name[:40]!r}; its sheets are {listed(titles)}")
        titles = chosen
    tables = {title: list(_rows(values[title], formulas[title])) for title in titles}
    title, header_row, header = find_header(tables, columns)
    rivals = []
    for other in titles[titles.index(title) + 1 :]:
        with suppress(InputError):
            rivals.append(find_header({other: tables[other]}, columns)[0])
    if rivals:
        raise InputError(
            f"the sheets {listed(map(repr, [title, *rivals]))} all hold offers; "
            "choose one with --sheet"
        )
    with naming(f"sheet {title!r}"):
        sheet = sheet_of(tables[title], header_row, header, columns)
    sizes = values[title].row_dimensions
    hidden = [str(record.row) for record in sheet.records if sizes[record.row].hidden]
    note(notes, hidden, "row", "rows that are hidden or filtered out are read too (see --where)")
    return sheet


def _opened(content: bytes) -> tuple[Any, Any]:
    """Once with the values that were last calculated, and once with the formulas."""
    import openpyxl

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if size <= _MOST_UNPACKED_BYTES:
            with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
                return (
                    openpyxl.load_workbook(io.BytesIO(content), data_only=True),
                    openpyxl.load_workbook(io.BytesIO(content)),
                )
    except Exception:  # A damaged file can raise almost any kind.
        raise InputError(
            "is a zip archive, but no sound .xlsx workbook; save the sheet as CSV or .xlsx"
        ) from None
    raise InputError(f"unpacks to more than the limit of {_MOST_UNPACKED_BYTES // 2**20} MiB")


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    if values.max_row * values.max_column > _MOST_CELLS:
        raise InputError(
            f"sheet {values.title!r} spans {values.dimensions}, more than the limit of "
            f"{_MOST_CELLS:,} cells; copy the offers to a workbook of their own"
        )
    # A cell that is merged down its column stands for each of its rows.
    merged = {
        (row, area.min_col): area.min_row
        for area in values.merged_cells.ranges
        for row in range(area.min_row, area.max_row + 1)
    }
    for row in range(1, values.max_row + 1):
        places = [(merged.get((row, at), row), at) for at in range(1, values.max_column + 1)]
        cells = [_text(values.cell(*place), formulas.cell(*place)) for place in places]
        if any(cells):
            yield row, cells


def _text(cell: Any, source: Any) -> str:
    value = cell.value
    if value is None:
        # A formula that gave empty text is marked as text. One that a program wrote is not.
        return NEVER_CALCULATED if source.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if type(value) in (int, float):
        # Excel keeps 15 digits. The rest is the noise of its arithmetic.
        return Exact(f"{value:.15g}")
    return cleaned(unicodedata.normalize("NFC", str(value)))
