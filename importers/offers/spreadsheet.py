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

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 200
_UNIT = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")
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
    """`unit` is a pattern for what a header may say in brackets; only numbers have one."""

    required: bool = False
    unit: str | None = None
    aliases: tuple[str, ...] = ()


class Record(NamedTuple):
    row: int
    cells: dict[str, str]


class Sheet(NamedTuple):
    records: list[Record]
    delimiter: str
    ignored: list[str]


def read_sheet(text: str, columns: Mapping[str, Column]) -> Sheet:
    delimiter, header_row, header = _find_header(text, columns)
    positions, ignored = _positions(header_row, header, columns)
    rows = []
    for number, cells in _rows(text, delimiter):
        comment = cells[0] == "#" or cells[0].startswith("# ")
        if number > header_row and not comment and _keys(cells) != _keys(header):
            rows.append((number, cells))
        if len(rows) > MAX_ITEMS:
            raise InputError(f"has more than the limit of {MAX_ITEMS:,} rows")
    needed = max(positions[name] for name in positions if columns[name].required) + 1
    numeric = [positions[name] for name in positions if columns[name].unit is not None]
    even = len({len(cells) for _, cells in rows}) == 1
    records = []
    for number, cells in rows:
        _check_width(number, cells, header, needed)
        if delimiter == "," and len(cells) > len(header) and not even:
            _check_split_number(number, cells, numeric)
        values = {name: "".join(cells[at : at + 1]) for name, at in positions.items()}
        for name, value in values.items():
            if "\n" in value or _SPREADSHEET_ERROR.fullmatch(value):
                raise InputError(f"row {number}, {name}: {value[:40]!r} is not a value")
        records.append(Record(number, dict.fromkeys(columns, "") | values))
    return Sheet(records, delimiter, ignored)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Rows that are not empty, numbered as a spreadsheet shows them."""
    # An open quote swallows the rest of the file; this last line lets the check below see it.
    closed = f"{text}\n{delimiter * 4}"
    number = 0
    try:
        reader = csv.reader(io.StringIO(closed), delimiter=delimiter, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            if any(line.count(delimiter) >= 4 for cell in cells for line in cell.split("\n")[1:]):
                raise InputError(f"row {number}: a quote is not closed, so it swallows later rows")
            if any(cleaned := [_cleaned(cell) for cell in cells]):
                yield number, cleaned
    except csv.Error as error:
        raise InputError(f"row {number + 1}: not valid CSV ({error})") from None


def _cleaned(cell: str) -> str:
    # Spaces that look alike must not make two aggregators of one.
    cell = re.sub(r"[^\S\n]+", " ", cell.translate(_INVISIBLE)).strip()
    # `="007"` is how exports keep a spreadsheet from turning text into a number.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _key(title: str) -> str:
    """`Min MW (MW)` and `min_mw` are both `minmw`."""
    with_unit = _UNIT.fullmatch(title)
    return re.sub(r"[\W_]", "", (with_unit[1] if with_unit else title).casefold())


def _keys(cells: Sequence[str]) -> list[str]:
    return [_key(cell) for cell in cells if cell]


def _spellings(columns: Mapping[str, Column]) -> dict[str, str]:
    return {_key(word): name for name in columns for word in (name, *columns[name].aliases)}


def _find_header(text: str, columns: Mapping[str, Column]) -> tuple[str, int, list[str]]:
    if not text.strip():
        raise InputError("is empty")
    declared = re.match(r'\s*"?sep=([^\w\n"])', text, re.IGNORECASE)
    required = [name for name, column in columns.items() if column.required]
    spellings = _spellings(columns)
    nearest: tuple[list[str], int] = (required, 0)
    problem = None
    for delimiter in (declared[1] if declared else "") + _DELIMITERS:
        try:
            for number, cells in _rows(text, delimiter):
                found = {spellings.get(key) for key in _keys(cells)}
                missing = [name for name in required if name not in found]
                if not missing:
                    return delimiter, number, cells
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


def _positions(
    row: int, header: list[str], columns: Mapping[str, Column]
) -> tuple[dict[str, int], list[str]]:
    spellings = _spellings(columns)
    positions: dict[str, int] = {}
    ignored = []
    for position, title in enumerate(header):
        name = spellings.get(_key(title))
        if name is None:
            ignored += [title] if title else []
            continue
        if positions.setdefault(name, position) != position:
            raise InputError(f"row {row}: the header has the column {name} twice")
        unit, stated = columns[name].unit, _UNIT.fullmatch(title)
        if unit and stated and not re.fullmatch(unit, stated[2].strip(), re.IGNORECASE):
            raise InputError(f"row {row}, {title[:40]!r}: quantities are in MW, prices per MWh")
    absent = {key: name for key, name in spellings.items() if name not in positions}
    for title in ignored:
        for close in difflib.get_close_matches(_key(title)[:40], absent, n=1, cutoff=0.75):
            raise InputError(
                f"row {row}: unknown column {title[:40]!r}; did you mean {absent[close]}? "
                "If not, give it a name that is less like it"
            )
    return positions, ignored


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
        shown = {mark for cell in set(cells) if len(ways := _readings(cell)) == 1 for mark in ways}
        self._shown = next(iter(shown)) if len(shown) == 1 else None
        self._plain_csv = delimiter == "," and not shown

    def read(self, cell: str, place: str) -> float:
        readings = _readings(cell)
        if self._stated:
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
        if abs(value) > MAX_MAGNITUDE:
            raise InputError(f"{place}: {cell!r} is beyond the limit of {MAX_MAGNITUDE:g}")
        return value + 0.0
