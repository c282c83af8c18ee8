"""Tables to take away: as rows for Python, as CSV files, or as a workbook."""

import csv
import io
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from isodso.reference import Case, InputError, Outcome
from isodso.reference.formats.files import StrPath, write_bytes, write_text
from isodso.reference.formats.text import printable
from isodso.reference.formats.validation import validate_case
from isodso.reference.numerics.progress import reported
from . import practice, rows
from .columns import Row, Table
from .market import view_of

_ALWAYS = ("feeders", "aggregators", "nodes", "lines", "curves", "generators", "buses")
# The impedances are in the case, and a matrix fits no cell.
_LEFT_OUT = ("r_ohm", "x_ohm")
_RENAMED = {"export_mw": "mw"}
_MOST_ROWS_IN_A_SHEET = 2**20 - 1


class Sheet(NamedTuple):
    """Rows of plain values. A row may lack some of the `columns`, which keep their order."""

    columns: dict[str, None]
    rows: list[Row]

    def add(self, table: Table, **labels: str) -> None:
        """Append the rows of `table`, each after these `labels`. A range becomes two columns."""
        names = [name for name in table.words + table.numbers if name not in _LEFT_OUT]
        self.columns.update(dict.fromkeys(labels))
        self.rows.extend(added := [dict(labels) for _ in table.rows])
        for name in names:
            stem, _, suffix = name.rpartition("_")
            values = [row[name] for row in table.rows]
            columns = {_RENAMED.get(name, name): values}
            if suffix in ("range", "span"):
                low, high = ([ends and ends[side] for ends in values] for side in (0, 1))
                columns = {f"{stem}_min": low, f"{stem}_max": high} if any(values) else {}
            for column, cells in columns.items():
                self.columns[column] = None
                for row, cell in zip(added, cells, strict=True):
                    row[column] = cell


class Sheets(dict[str, Sheet]):
    """By name. One that is asked for is made."""

    def __missing__(self, name: str) -> Sheet:
        return self.setdefault(name, Sheet({}, []))

    def begin_markets(self, *labels: str) -> None:
        """Make the tables that are there even without rows."""
        for name in _ALWAYS:
            self[name].columns.update(dict.fromkeys(labels))

    def add_market(self, case: Case, outcome: Outcome, **labels: str) -> "Sheets":
        """Append the rows of one market, each after these `labels`."""
        self.begin_markets(*labels)
        validate_case(case)
        market = view_of(case, outcome)
        if market.outcome is None:
            return self
        self["feeders"].add(rows.feeders(case, outcome), **labels)
        for state in market.feeders:
            owner = labels | {"feeder": state.feeder.id}
            self["aggregators"].add(rows.aggregators(state), **owner)
            self["nodes"].add(rows.nodes(state), **owner)
            self["lines"].add(rows.lines(state), **owner)
            self["limits"].add(rows.limits(state), **owner)
            for name, answer in (("curves", state.result), ("fitted_curves", state.bid)):
                self[name].add(rows.breakpoints(name, answer.curve if answer else None), **owner)
        self["lines"].add(rows.grid_lines(market), **labels, feeder="")
        self["generators"].add(rows.generators(market), **labels)
        self["buses"].add(rows.buses(market), **labels)
        for table in practice.bidding_tables(outcome) + practice.ac_tables(outcome):
            # A sheet's name has at most 31 characters.
            self["_".join(table.title.lower().split()[:4])].add(table, **labels)
        return self

    def as_rows(self) -> dict[str, list[Row]]:
        return {
            name: [{column: row.get(column) for column in sheet.columns} for row in sheet.rows]
            for name, sheet in self.items()
            if sheet.rows or name in _ALWAYS
        }

    def write(self, path: StrPath) -> None:
        """A workbook if `path` ends in .xlsx, and else a folder of CSV files."""
        wanted = {name: sheet for name, sheet in self.items() if sheet.rows or name in _ALWAYS}
        if is_workbook(path):
            write_bytes(path, _workbook(path, wanted))
            return
        for name, sheet in self.items():
            file, text = Path(path, f"{name}.csv"), _csv(sheet)
            # An earlier run's rows must not pass for this run's, so they are emptied.
            if name in wanted or _begins_with(file, text):
                write_text(file, text)


def tables(case: Case, outcome: Outcome) -> dict[str, list[Row]]:
    """The results of `case` in its `outcome`, as {table: [row, ...]} with a dict for each row.

    Quantities are in MW, prices in $/MWh, and payments in $/h received. A value is None where
    there is none, and an infeasible market has no rows. Raises `InputError` for a bad case, or an
    outcome that does not fit it.
    """
    return Sheets().add_market(case, outcome).as_rows()


def write_tables(case: Case, outcome: Outcome, path: StrPath) -> None:
    """Write `tables(case, outcome)` as a workbook if `path` ends in .xlsx, or else as CSV files.

    Raises `InputError` as `tables` does, or if it cannot write.
    """
    Sheets().add_market(case, outcome).write(path)


def is_workbook(path: StrPath) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def check_target(path: Path, inputs: Iterable[StrPath]) -> None:
    """Raise `InputError`, before any work is done, if tables should not be written to `path`."""
    if path.suffix.lower() in (".csv", ".xls", ".ods") and not path.is_dir():
        raise InputError(f"{path}: there are several tables, so name a folder or an .xlsx file")
    if path.exists() and path.is_dir() == is_workbook(path):
        raise InputError(f"{path}: is a {'folder' if path.is_dir() else 'file'}; name another")
    written = list(path.glob("*.csv")) if path.is_dir() else [path] * path.exists()
    for source in inputs:
        if Path(source).exists() and any(file.samefile(source) for file in written):
            raise InputError(f"{source}: is an input, which the tables could overwrite")


def _begins_with(file: Path, header: str) -> bool:
    with suppress(OSError), file.open("rb") as content:
        return content.readline().startswith(header.rstrip().encode())
    return False


def _csv(sheet: Sheet) -> str:
    """Text is in quotes, and numbers are not."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        # A spreadsheet would run text that begins like a formula.
        return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + _legible(value)

    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(sheet.columns or ["feeder"])
    writer.writerows([cell(row.get(column)) for column in sheet.columns] for row in sheet.rows)
    return text.getvalue()


def _workbook(path: StrPath, sheets: Mapping[str, Sheet]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    for name, sheet in sheets.items():
        if len(sheet.rows) > _MOST_ROWS_IN_A_SHEET:
            raise InputError(f"{path}: {name} has too many rows for a workbook; name a folder")
    book = Workbook(write_only=True)

    def cell(value: Any) -> Any:
        if not isinstance(value, str) or not value:
            return None if value == "" else value
        if not value.startswith(("=", "#")):
            return _legible(value)
        # openpyxl would take it for a formula or an error.
        text = WriteOnlyCell(page, _legible(value))
        text.data_type = "s"
        return text

    for name, sheet in sheets.items():
        page = book.create_sheet(name)
        page.freeze_panes = "A2"
        page.append(list(sheet.columns))
        for row in reported(f"sheet {name}", sheet.rows):
            page.append([cell(row.get(column)) for column in sheet.columns])
    book.save(content := io.BytesIO())
    return content.getvalue()


def _legible(text: str) -> str:
    """Control characters as escapes. A no-break space is part of an id, and stays."""
    return text if text.isprintable() else "\u00a0".join(map(printable, text.split("\u00a0")))
