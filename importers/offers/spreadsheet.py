"""A table as spreadsheets save it: any delimiter, a title above the header, local numbers."""

import csv
import difflib
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.validation import MAX_ITEMS, MAX_MAGNITUDE
from ..reading import listed

DecimalMark: TypeAlias = Literal["point", "comma"]
# A row that is not empty, numbered as a spreadsheet shows it.
Row: TypeAlias = tuple[int, list[str]]

NEVER_CALCULATED = "(a formula that was never calculated)"
_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 200
_UNIT = re.compile(r"([^(\[]*)[(\[](.*)[)\]]", re.DOTALL)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\xad"))
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")
_GROUPING = " '\u2019"
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
_NUMBER = {
    name: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}{_GROUPING}])\d{{3}}(\2\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for name, (mark, other) in _MARKS.items()
}


class Column(NamedTuple):
    """`units` maps a pattern for what a header may say in brackets to the factor that converts it.

    Only numbers have units. A title among `fallbacks` counts if no other names the column, and
    maps to the unit that it implies.
    """

    required: bool = False
    units: Mapping[str, float] | None = None
    aliases: tuple[str, ...] = ()
    fallbacks: Mapping[str, str] = {}


class Exact(str):
    """A workbook's number, which no decimal mark can make ambiguous."""


class Record(NamedTuple):
    """`others` has a cell for each of the sheet's `ignored` columns."""

    row: int
    cells: dict[str, str]
    others: list[str]


class Sheet(NamedTuple):
    """`factors` converts each column of numbers from the unit in its header."""

    records: list[Record]
    delimiter: str
    ignored: list[str]
    factors: dict[str, float]


def read_csv(text: str, columns: Mapping[str, Column]) -> Sheet:
    if not text.strip():
        raise InputError("is empty")
    declared = re.match(r'\s*"?sep=([^\w\n"])', text, re.IGNORECASE)
    delimiters = (declared[1] if declared else "") + _DELIMITERS
    delimiter, row, header = find_header({each: _rows(text, each) for each in delimiters}, columns)
    return sheet_of(_rows(text, delimiter), row, header, columns, delimiter)


def sheet_of(
    every_row: Iterable[Row],
    header_row: int,
    header: list[str],
    columns: Mapping[str, Column],
    delimiter: str = "",
) -> Sheet:
    positions = _positions(header, columns, f"row {header_row}")
    others = [at for at, title in enumerate(header) if title and at not in positions.values()]
    factors = {
        name: _factor(header[at], columns[name], f"row {header_row}")
        for name, at in positions.items()
        if columns[name].units
    }
    rows, titles = [], _keys(header)
    for number, cells in every_row:
        comment = cells[0] == "#" or cells[0].startswith("# ")
        if number > header_row and _keys(cells) == titles:
            again = [cell for cell in cells if cell]
            if list(map(_unit, again)) != [_unit(title) for title in header if title]:
                raise InputError(f"row {number}: repeats the header with other units")
        elif number > header_row and not comment:
            rows.append((number, cells))
        if len(rows) > MAX_ITEMS:
            raise InputError(f"has more than the limit of {MAX_ITEMS:,} rows")
    needed = max(positions[name] for name in positions if columns[name].required) + 1
    even = len({len(cells) for _, cells in rows}) == 1
    records = []
    for number, cells in rows:
        _check_width(number, cells, header, needed)
        if delimiter == "," and len(cells) > len(header) and not even:
            _check_split_number(number, cells, [positions[name] for name in factors])
        padded = cells + [""] * len(header)
        values = dict.fromkeys(columns, "") | {name: padded[at] for name, at in positions.items()}
        for name, value in values.items():
            check_value(value, f"row {number}, {name}")
        records.append(Record(number, values, [padded[at] for at in others]))
    return Sheet(records, delimiter, [header[at] for at in others], factors)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    # An open quote swallows the rest of the file; this last line lets the check below see it.
    closed = f"{text}\n{delimiter * 4}"
    number = 0
    try:
        reader = csv.reader(io.StringIO(closed), delimiter=delimiter, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            if any(line.count(delimiter) >= 4 for cell in cells for line in cell.split("\n")[1:]):
                raise InputError(f"row {number}: a quote is not closed, so it swallows later rows")
            if any(row := [cleaned(cell) for cell in cells]):
                yield number, row
    except csv.Error as error:
        raise InputError(f"row {number + 1}: not valid CSV ({error})") from None


def cleaned(cell: str) -> str:
    # Spaces that look alike must not make two aggregators of one.
    cell = re.sub(r"[^\S\n]+", " ", cell.translate(_INVISIBLE)).strip()
    # `="007"` is how exports keep a spreadsheet from turning text into a number.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def key_of(title: str) -> str:
    """`Min MW (MW)` and `min_mw` are both `minmw`."""
    with_unit = _UNIT.fullmatch(title)
    return re.sub(r"[\W_]", "", (with_unit[1] if with_unit else title).casefold())


def _keys(cells: Sequence[str]) -> list[str]:
    return [key_of(cell) for cell in cells if cell]


def _unit(title: str) -> str:
    with_unit = _UNIT.fullmatch(title)
    return with_unit[2].strip().casefold() if with_unit else ""


def _spellings(columns: Mapping[str, Column]) -> dict[str, str]:
    return {key_of(word): name for name in columns for word in (name, *columns[name].aliases)}


def _fallback_unit(title: str, column: Column) -> str | None:
    """`Power (kW)` and `power_kw` both say kW. A title that says no unit is no fallback."""
    implied = {key_of(word): unit for word, unit in column.fallbacks.items()}
    return implied.get(key_of(title) + key_of(_unit(title))) or implied.get(key_of(title))


def find_header(
    tables: Mapping[str, Iterable[Row]], columns: Mapping[str, Column]
) -> tuple[str, int, list[str]]:
    """The first of these readings or sheets that has a header, with its row number and titles."""
    required = [name for name, column in columns.items() if column.required]
    spellings = _spellings(columns)
    nearest: tuple[list[str], int] = (required, 0)
    problem = None
    for table, rows in tables.items():
        try:
            for number, cells in rows:
                found = {spellings.get(key) for key in _keys(cells)}
                missing = [
                    name
                    for name in required
                    if name not in found and not _fallbacks(cells, columns[name])
                ]
                if not missing:
                    return table, number, cells
                if len(missing) < len(nearest[0]):
                    nearest = (missing, number)
                if number > _HEADER_WITHIN_ROWS:
                    break
        except InputError as error:
            problem = problem or error
    missing, number = nearest
    if len(missing) < len(required) - 1:
        raise InputError(f"row {number}: the header has no column {', '.join(missing)}")
    raise problem or InputError(f"has no header row with the columns {', '.join(required)}")


def _fallbacks(header: list[str], column: Column) -> list[int]:
    titles = enumerate(header) if column.fallbacks else ()
    return [at for at, title in titles if title and _fallback_unit(title, column)]


def _positions(header: list[str], columns: Mapping[str, Column], place: str) -> dict[str, int]:
    spellings, positions = _spellings(columns), {}
    for name, column in columns.items():
        found = [at for at, title in enumerate(header) if spellings.get(key_of(title)) == name]
        found = found or _fallbacks(header, column)
        if len(found) > 1:
            titles = ", ".join(header[at][:40] for at in found[:5])
            raise InputError(f"{place}: the header has the column {name} twice ({titles})")
        if found:
            positions[name] = found[0]
    absent = {key: name for key, name in spellings.items() if name not in positions}
    for title in (title for at, title in enumerate(header) if at not in positions.values()):
        for close in difflib.get_close_matches(key_of(title)[:40], absent, n=1, cutoff=0.75):
            raise InputError(
                f"{place}: unknown column {title[:40]!r}; did you mean {absent[close]}? "
                "If not, give it a name that is less like it"
            )
    return positions


def _factor(title: str, column: Column, place: str) -> float:
    units = column.units or {}
    factors = {
        next((units[each] for each in units if re.fullmatch(each, unit, re.IGNORECASE)), None)
        for unit in (_unit(title), _fallback_unit(title, column))
        if unit
    }
    factor, *others = factors or {1.0}
    if factor is None or others:
        raise InputError(
            f"{place}, {title[:40]!r}: quantities are in MW or kW, prices per MWh or per kWh"
        )
    return factor


def check_value(cell: str, place: str) -> None:
    if cell == NEVER_CALCULATED:
        raise InputError(
            f"{place}: holds a formula that was never calculated; "
            "open the workbook in a spreadsheet and save it"
        )
    if "\n" in cell or _SPREADSHEET_ERROR.fullmatch(cell):
        raise InputError(f"{place}: {cell[:40]!r} is not a value")


def _check_width(row: int, cells: list[str], header: list[str], needed: int) -> None:
    last = max(position for position, title in enumerate(header) if title)
    if extra := [cell for cell in cells[last + 1 :] if cell]:
        raise InputError(
            f"row {row}: {listed(map(repr, extra))} stands beyond the header's last column; "
            "a number or a name that holds the delimiter needs quotes"
        )
    if len(cells) < needed:
        raise InputError(f"row {row}: ends after {len(cells)} of the header's {last + 1} columns")


def _check_split_number(row: int, cells: list[str], numeric: list[int]) -> None:
    for position in numeric:
        if re.fullmatch(r"-?\d+,\d+", pair := ",".join(cells[position : position + 2])):
            raise InputError(
                f"row {row}: has more cells than the header, so {pair!r} may be one number; "
                "put it in quotes, or remove the extra comma"
            )


def _readings(cell: str) -> dict[DecimalMark, float]:
    """The number that a cell holds under each decimal mark that fits it."""
    bare = re.sub("[\u2212\u2013]", "-", cell[:100])
    bare = re.sub(r"^([-+(]?)[$€£]\s*|\s*[$€£]$", r"\1", bare)
    if bare.startswith("(") and bare.endswith(")"):  # An accountant's minus.
        bare = f"-{bare[1:-1]}"
    return {
        name: float(re.sub(f"[{other}{_GROUPING}]", "", bare).replace(mark, "."))
        for name, (mark, other) in _MARKS.items()
        if len(cell) < 100 and _NUMBER[name].fullmatch(bare)
    }


class Numbers:
    """Reads `1,234` by the decimal mark that the table's other numbers show."""

    def __init__(self, cells: Iterable[str], delimiter: str, stated: DecimalMark | None) -> None:
        self._stated = stated
        typed = {cell for cell in cells if not isinstance(cell, Exact)}
        shown = {mark for cell in typed if len(ways := _readings(cell)) == 1 for mark in ways}
        self._shown = next(iter(shown)) if len(shown) == 1 else None
        self._plain_csv = delimiter == "," and not shown

    def read(self, cell: str, place: str) -> float:
        readings = _readings(cell)
        if isinstance(cell, Exact):
            readings = {"point": float(cell)}
        elif self._stated:
            readings = {mark: value for mark, value in readings.items() if mark == self._stated}
        if not readings:
            expected = f" with a decimal {self._stated}" if self._stated else ""
            raise InputError(f"{place}: {cell[:40]!r} is not a number{expected}")
        values = set(readings.values())
        if len(values) == 1:
            value = values.pop()
        elif mark := self._shown or ("point" if self._plain_csv and "." in cell else None):
            value = readings[mark]
        else:
            raise InputError(
                f"{place}: {cell!r} may be {min(values, key=abs):g} or {max(values, key=abs):g}; "
                "say which with --decimal point or --decimal comma"
            )
        if not abs(value) <= MAX_MAGNITUDE:
            raise InputError(f"{place}: {cell!r} is beyond the limit of {MAX_MAGNITUDE:g}")
        return value + 0.0
