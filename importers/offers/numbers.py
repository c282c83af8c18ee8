"""Numbers as people type them: either decimal mark, thousands marks and currency signs."""

import re
from collections.abc import Iterable
from typing import Literal, TypeAlias

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.validation import MAX_MAGNITUDE
from .spreadsheet import Exact

DecimalMark: TypeAlias = Literal["point", "comma"]

_GROUPING = " '\u2019"
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
_NUMBER = {
    name: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other}{_GROUPING}])\d{{3}}(\2\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for name, (mark, other) in _MARKS.items()
}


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


def values_of(cell: str) -> list[float]:
    """Each number that a cell may hold: none for text, and two for `1,250`."""
    return [float(cell)] if isinstance(cell, Exact) else list(_readings(cell).values())


class Numbers:
    """Reads `1,234` by the decimal mark that the table's other numbers show.

    If none shows one, the cell is refused, except that `1.250` in a comma-separated file is 1.25.
    """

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
