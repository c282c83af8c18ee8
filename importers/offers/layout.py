"""Where a table's header is, which column means what, and which rows are offers."""

import difflib
import math
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, zip_longest
from typing import NamedTuple

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.validation import MAX_ITEMS
from ..reading import listed
from .spreadsheet import Row, check_value, csv_rows, delimiters_of
from .titles import NAMES, UNITS_ADVICE, Meaning, key_of, meaning_of, unit_of

IGNORE = "ignore"
_HEADER_WITHIN_ROWS = 200
TOTAL = re.compile(r"\b((sub)?totals?|totale|totaal|sum|summe|somme|suma|gesamt)\b", re.IGNORECASE)


class Wanted(NamedTuple):
    """The columns that a header must have, and the user's meaning for some titles."""

    required: Sequence[str]
    stated: Mapping[str, str]


class Column(NamedTuple):
    """`stated` says that the user gave its meaning, or asked to ignore it if it has none."""

    position: int
    title: str
    meaning: Meaning | None
    stated: bool = False

    @property
    def factor(self) -> float:
        """What converts its numbers to MW, or to a price per MWh."""
        return (self.meaning and self.meaning.factor) or 1.0

    def option(self, meaning: str) -> str:
        """The option that gives it this meaning, ready to paste."""
        return "--column " + shlex.quote(f"{' '.join(self.title.split())[:80]}={meaning}")


class Header(NamedTuple):
    """`rows` has the row of titles, and any row of units beside it."""

    rows: list[int]
    cells: list[str]
    columns: list[Column]


class Record(NamedTuple):
    """`cells` has the columns that are read, by name, and `whole` every cell, by position."""

    row: int
    cells: dict[str, str]
    whole: list[str]


class Sheet(NamedTuple):
    """`read` is by name, as in `price` or `price2`. `asides` are its titles and comments."""

    records: list[Record]
    delimiter: str
    read: dict[str, Column]
    unread: list[Column]
    asides: list[Row]
    totals: list[int]

    @property
    def blocks(self) -> list[str]:
        """What follows `mw` and `price` in the names of each pair of them, in order."""
        numbers = [name.removeprefix("price") for name in self.read if name.startswith("price")]
        return sorted(numbers, key=lambda number: int(number or 0))


def read_csv(text: str, wanted: Wanted) -> Sheet:
    if not text.strip():
        raise InputError("is empty")
    readings = {each: csv_rows(text, each) for each in delimiters_of(text)}
    delimiter, header = find_header(readings, wanted)
    return sheet_of(csv_rows(text, delimiter), header, wanted, delimiter)


def find_header(tables: Mapping[str, Iterable[Row]], wanted: Wanted) -> tuple[str, Header]:
    """The first of these readings or sheets that has a header, and that header."""
    nearest: tuple[Sequence[str], Row] = (wanted.required, (0, []))
    problem = None
    for table, every_row in tables.items():
        rows: list[Row] = [(0, [])]
        try:
            for row in islice(every_row, _HEADER_WITHIN_ROWS + 1):
                rows.append(row)
        except InputError as error:
            problem = problem or error
        for above, row, below in zip(rows, rows[1:], [*rows[2:], (0, [])], strict=False):
            header = _header(above, row, below, wanted.stated)
            found = {each.meaning.name for each in header.columns if each.meaning}
            if not (missing := [name for name in wanted.required if name not in found]):
                return table, header
            if len(missing) < len(nearest[0]):
                nearest = (missing, row)
    lacking, (number, cells) = nearest
    advice = f'--column "TITLE={lacking[0]}" says which column that is'
    if len(lacking) < len(wanted.required) - 1:
        raise InputError(
            f"row {number}: the header has no column {', '.join(lacking)}; of those that it has "
            f"({listed(cell[:40] for cell in cells if cell and not meaning_of(cell)) or 'no other'}"
            f"), {advice}".replace("\n", " ")
        )
    raise problem or InputError(
        f"has no header row with the columns {', '.join(wanted.required)}; "
        'give other titles their meaning, as in --column "Bus=node"'
    )


def _header(above: Row, row: Row, below: Row, stated: Mapping[str, str]) -> Header:
    """The row as a header, with the units of a neighbouring row that holds nothing else."""
    number, cells = row
    rows, titles = [number], list(cells)
    for neighbour, beside in (above, below):
        pairs = list(zip_longest(cells, beside, fillvalue=""))
        units = {
            at: cell
            for at, (title, cell) in enumerate(pairs)
            if cell.strip("[]()-") and cell != title
        }
        known = [at for at in units if unit_of(units[at])]
        texts = [at for at in units if (own := meaning_of(pairs[at][0])) and not own.numeric]
        if known and not texts and all(pairs[at][0] for at in units):
            rows.append(neighbour)
            for at, unit in units.items():
                own, other = meaning_of(cells[at]), unit_of(unit)
                if not (own and other and own.factor == other.factor):
                    titles[at] += f" ({unit.strip('()[]')})"
    given = {
        at: (words, number)
        for title, words in sorted(stated.items(), key=lambda item: len(item[0]))
        for at, number in _called(title, cells).items()
    }
    columns = [
        Column(at, cell or f"column {_letters(at)}", _as_stated(*given[at], title), stated=True)
        if at in given
        else Column(at, cell or f"column {_letters(at)}", meaning_of(title))
        for at, (cell, title) in enumerate(zip(cells, titles, strict=True))
    ]
    return Header(rows, cells, columns)


def _letters(position: int) -> str:
    return (_letters(position // 26 - 1) if position >= 26 else "") + chr(65 + position % 26)


def _called(title: str, cells: list[str]) -> dict[int, str]:
    """The columns of that title or letter. Else those that add a number to it, with the number."""
    title, *titles = (" ".join(text.casefold().split()) for text in (title, *cells))
    exact = {
        at: ""
        for at, each in enumerate(titles)
        if title in (each, f"column {_letters(at).lower()}")
    }
    numbered = (re.fullmatch(rf"{re.escape(title)}[ _-]?0?(\d\d?)", each) for each in titles)
    return exact or {at: match[1] for at, match in enumerate(numbered) if match}


def _as_stated(words: str, number: str, title: str) -> Meaning | None:
    """`Preis (ct/kWh)=price` keeps the title's unit, which may prove to be unknown."""
    meaning = meaning_of(words)
    if not meaning or not meaning.numeric:
        return meaning
    unit = re.search(r"(?i)[(\[].*|\S*[km]wh\b|kw(?![a-z])", title)
    if unit and meaning.factor is None:
        own = meaning_of(f"{meaning.name} ({unit[0].strip('()[]')})")
        meaning = meaning._replace(factor=own.factor if own else math.nan)
    return meaning._replace(block=number) if number and meaning.name in ("mw", "price") else meaning


def check_stated(stated: Mapping[str, str]) -> None:
    """Refuse a meaning of the user's that is none."""
    for title, words in stated.items():
        meaning = meaning_of(words)
        if words.strip().casefold() != IGNORE and (not meaning or meaning.unknown_unit):
            raise InputError(
                f"--column {title[:40]}={words[:40]}: the meaning must be {IGNORE} or one of "
                f"{', '.join(NAMES)}, with any unit in brackets; {UNITS_ADVICE}"
            )


def sheet_of(
    every_row: Iterable[Row], header: Header, wanted: Wanted, delimiter: str = ""
) -> Sheet:
    place = f"row {header.rows[0]}"
    for title in wanted.stated:
        if not _called(title, header.cells):
            raise InputError(
                f"--column: no column is called {title[:40]!r}; "
                f"{place} has {listed(filter(None, header.cells))}"
            )
    read = _chosen(header.columns, place)
    unread = [each for each in header.columns if each not in read.values()]
    _check_spelling(unread, read, place)
    rows, asides = _split(every_row, header)
    # A remark may stand in the header's own row, as in `all prices in $/kWh`.
    for column in unread:
        under = (cell for _, row in rows for cell in row[column.position : column.position + 1])
        if len(column.title.split()) > 2 and not column.stated and not any(under):
            asides.append((header.rows[0], [column.title]))
    needed = 1 + max(
        min(each.position for each in read.values() if each.meaning and each.meaning.name == name)
        for name in wanted.required
    )
    even = len({len(cells) for _, cells in rows}) == 1
    numeric = [each.position for each in read.values() if each.meaning and each.meaning.numeric]
    records = []
    for number, cells in rows:
        padded = cells + [""] * len(header.cells)
        values = dict.fromkeys(NAMES, "") | {name: padded[read[name].position] for name in read}
        records.append(Record(number, values, padded))
    totals = _totals(records)
    for number, cells in rows:
        if number not in totals:
            _check_width(number, cells, header, needed)
            if delimiter == "," and len(cells) > len(header.cells) and not even:
                _check_split_number(number, cells, numeric)
    records = [record for record in records if record.row not in totals]
    for record in records:
        for name, value in record.cells.items():
            check_value(value, f"row {record.row}, {name}")
    return Sheet(records, delimiter, read, unread, asides, sorted(totals))


def _chosen(columns: list[Column], place: str) -> dict[str, Column]:
    """The column for each name: the user's, else the one of that very name, else a synonym."""
    ranked: dict[str, dict[tuple[bool, bool], list[Column]]] = defaultdict(dict)
    for column in columns:
        if meaning := column.meaning:
            rank = column.stated, key_of(column.title) in map(key_of, NAMES) and not column.stated
            ranked[meaning.name + meaning.block].setdefault(rank, []).append(column)
    read = {}
    for name, ranks in ranked.items():
        best, *rivals = ranks[max(ranks)]
        pair = re.fullmatch(r"(mw|price)(\d*)", name)
        if pair and not {f"mw{pair[2]}", f"price{pair[2]}"} <= set(ranked):
            if best.stated:
                raise InputError(f"--column: {best.title[:40]!r} is {name}, but lacks its pair")
            continue
        if rivals:
            titles = ", ".join(each.title[:40] for each in [best, *rivals][:5])
            raise InputError(
                f"{place}: the header has the column {name} twice ({titles}); give one another "
                f'meaning or none, as in --column "column {_letters(rivals[0].position)}={IGNORE}"'
            )
        if best.meaning and best.meaning.unknown_unit:
            raise InputError(
                f"{place}, {best.title[:40]!r}: its unit is unknown, or given in two ways; "
                f"{UNITS_ADVICE}, as in {best.option(_example(name))}"
            )
        read[name] = best
    if not any(name.startswith("price") for name in read):
        raise InputError(f"{place}: no column of MW has a column of prices with the same number")
    for stem in ("mw", "price"):
        alike = [each for name, each in read.items() if name.startswith(stem)]
        bare = [each for each in alike if each.meaning and each.meaning.factor is None]
        if bare and (other := next((each for each in alike if each.factor != 1), None)):
            raise InputError(
                f"{place}: {other.title[:40]!r} has a unit, but {bare[0].title[:40]!r} has none; "
                "give each its own, in the header or with --column"
            )
    return read


def _example(name: str) -> str:
    return name + {"mw": " (kW)", "price": " ($/kWh)"}.get(name.rstrip("0123456789"), "")


def _check_spelling(unread: list[Column], read: Mapping[str, Column], place: str) -> None:
    present = {each.meaning.name for each in read.values() if each.meaning}
    absent = {key_of(name): name for name in NAMES if name not in present}
    for column in (each for each in unread if not each.stated):
        for close in difflib.get_close_matches(key_of(column.title)[:40], absent, 1, 0.75):
            raise InputError(
                f"{place}: unknown column {column.title[:40]!r}; did you mean {absent[close]}? "
                f"Say {column.option(absent[close])} or {column.option(IGNORE)}"
            )


def _split(every_row: Iterable[Row], header: Header) -> tuple[list[Row], list[Row]]:
    """The rows of the table's body, and its titles and comments."""

    def titles(cells: list[str]) -> list[str]:
        return [key_of(cell) for cell in cells if cell]

    def units(cells: list[str]) -> list[float | None]:
        meanings = (meaning_of(cell) for cell in cells if cell)
        return [
            meaning and (math.inf if meaning.unknown_unit else meaning.factor or 1.0)
            for meaning in meanings
        ]

    rows, asides, own = [], [], titles(header.cells)
    for number, cells in every_row:
        if number in header.rows:
            continue
        if number < header.rows[0] or cells[0] == "#" or cells[0].startswith("# "):
            asides.append((number, cells))
        elif not "".join(cells).strip("-=_:$€£ "):  # A ruler, or units that say nothing.
            continue
        elif titles(cells) != own:
            rows.append((number, cells))
        elif units(cells) != units(header.cells):
            raise InputError(f"row {number}: repeats the header with other units")
        if len(rows) > MAX_ITEMS:
            raise InputError(f"has more than the limit of {MAX_ITEMS:,} rows")
    return rows, asides


def _totals(records: list[Record]) -> set[int]:
    """Rows that call themselves a total, and belong to no aggregator that has a kind."""
    known = {
        r.cells["id"] for r in records if r.cells["kind"] and not TOTAL.search(r.cells["kind"])
    }
    return {
        record.row
        for record in records
        if record.cells["id"] not in known and TOTAL.search(next(filter(None, record.whole)))
    }


def _check_width(row: int, cells: list[str], header: Header, needed: int) -> None:
    last = max(
        each.position for each in header.columns if header.cells[each.position] or each.stated
    )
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
