"""Units that stand elsewhere than in the header: in a title, a comment or a number format."""

import re
from collections.abc import Iterator

from isodso.reference.formats.errors import InputError
from ..reading import listed, note
from .layout import Column, Sheet
from .numbers import values_of
from .spreadsheet import Exact
from .titles import Meaning, unit_of, units_in

CURRENCY = re.compile(r"[$€£¥]|\b(?:USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY)\b")


def columns_of(unit: Meaning, sheet: Sheet) -> list[Column]:
    """The columns of quantities, or of prices, as this unit is."""
    return [sheet.read[unit.name + block] for block in sheet.blocks]


def contradicted(text: str, sheet: Sheet) -> Column | None:
    """A column without a unit of its own, to which this text seems to give an unusual one."""
    for unit in units_in(text):
        elsewhere = any(each.factor == unit.factor for each in sheet.read.values())
        for column in columns_of(unit, sheet):
            if column.meaning and column.meaning.factor is None and not elsewhere:
                return column
    return None


def _unit_options(column: Column) -> str:
    assert column.meaning
    name = column.meaning.name + column.meaning.block
    units = ("$/MWh", "$/kWh") if name.startswith("price") else ("MW", "kW")
    return " or ".join(column.option(f"{name} ({unit})") for unit in units)


def check_asides(sheet: Sheet, warnings: list[str]) -> None:
    """Name the titles and comments, and refuse one that speaks of another unit."""
    named = []
    for row, cells in sheet.asides:
        text = " ".join(" ".join(cells).split())
        if column := contradicted(text, sheet):
            raise InputError(
                f"row {row}: {text[:80]!r} may give the unit of {column.title[:40]!r}; "
                f"say which it has, as in {_unit_options(column)}"
            )
        comment = text.startswith("#") and not any(map(values_of, cells[1:]))
        if not comment and not re.fullmatch("(?i)sep=.?", text):
            named.append(f"{row}: {text[:40]!r}")
    note(warnings, named, "row", "text beside the offers is not read")


def check_formats(sheet: Sheet, warnings: list[str]) -> None:
    """What a number shows beside its digits must not change its meaning."""
    strange, signs = [], set()
    for column, row, cell in _amounts(sheet):
        assert column.meaning
        suffix = cell.suffix if isinstance(cell, Exact) else ""
        if column.meaning.name == "price":
            signs |= set(re.findall("[$€£]", cell + suffix))
        if not (shown := CURRENCY.sub("", suffix).strip()) or column.stated:
            continue
        unit = unit_of(suffix)
        if unit and unit.factor == column.factor:
            continue
        if unit or units_in(shown) or re.fullmatch(r"(?i).*[%,].*|[kmcpw]|ct", shown):
            raise InputError(
                f"row {row}, {column.title[:40]}: holds {cell}, but its number format adds "
                f"{suffix[:40]!r}; say the unit of what it holds, as in {_unit_options(column)}"
            )
        strange.append(repr(suffix[:40]))
    note(warnings, sorted(set(strange)), "format", "text in number formats is not read")
    if len(signs) > 1:
        raise InputError(f"the prices are in {listed(sorted(signs))}; convert them to one currency")


def _amounts(sheet: Sheet) -> Iterator[tuple[Column, int, str]]:
    names = [n for n in sheet.read if n.startswith(("mw", "price", "min_mw"))]
    for record in sheet.records:
        for name in names:
            yield sheet.read[name], record.row, record.cells[name]
