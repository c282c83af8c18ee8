"""A table of values, and its headings and cells as people read them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from isodso.reference.formats.text import interval, number
from .wording import figure, span

# A value is text, a number, None if there is none, a range (a tuple) or a matrix's row (a list).
Row: TypeAlias = dict[str, Any]

_UNITS = {"mw": "MW", "mwh": "MWh", "mvar": "Mvar", "usd": "$"}
# Any other column is headed by its own name.
HEADINGS = {
    "mw": "MW",
    "payment": "Paid $/h",
    "lmp": "LMP",
    "dlmp": "D-LMP",
    **dict.fromkeys(("mw_range", "lmp_range", "dlmp_range"), "Valid range"),
    "lmp_span": "LMPs",
    "dlmp_span": "D-LMPs",
    "mwh": "MWh",
    "payment_usd": "Paid $",
    "surplus": "Surplus $/h",
    "cost": "Cost $/h",
    "marginal_cost": "$/MWh up to here",
    "tan_phi": "tan φ",
    "voltage_pu": "Voltage p.u.",
    **dict.fromkeys(("ac_voltage_pu", "in_ac"), "In AC"),
    "x_pu": "x p.u.",
    "shift_deg": "Shift °",
    "r_ohm": "r Ω",
    "x_ohm": "x Ω",
    "limits": "Limits behind the D-LMP",
    "voltage": "Voltage part",
    "gap": "Gap $/h",
    "given_up_mw": "Range given up MW",
    "lost_opportunity": "Lost opportunity $/h",
    "forgoes": "Forgoes $/h",
    "shortfall_cost": "Shortfall $/h",
    "voltage_span": "Voltages p.u.",
}


class Table(NamedTuple):
    """`words` are the columns of text. Numbers are shown to 6 decimals or, if `rounded`, to 4."""

    title: str
    words: list[str]
    numbers: list[str]
    rows: list[Row]
    rounded: bool = False

    def without(self, *columns: str) -> "Table":
        words, numbers = (
            [c for c in kind if c not in columns] for kind in (self.words, self.numbers)
        )
        return self._replace(words=words, numbers=numbers)

    def as_text(self, rows: Sequence[Row], only: str = "") -> tuple[list[str], list[Any], int]:
        """The header and cells of `rows`, and how many columns hold words. Empty ones are left out.

        `only` chooses columns, by their names between spaces.
        """
        columns = only.split() or self.words + self.numbers
        cells = {name: [_text(row[name], self.rounded) for row in rows] for name in columns}
        used = {name: column for name, column in cells.items() if any(column)}
        header = [HEADINGS.get(name) or _spelled_out(name) for name in used]
        return header, list(zip(*used.values(), strict=True)), len(used.keys() & self.words)


def table_of(
    title: str, words: str, numbers: str, rows: Iterable[Sequence[Any]], rounded: bool = False
) -> Table:
    """`words` and `numbers` name the columns, between spaces. Each row has a value for each."""
    columns = f"{words} {numbers}".split()
    named = [dict(zip(columns, row, strict=True)) for row in rows]
    return Table(title, words.split(), numbers.split(), named, rounded)


def _spelled_out(name: str) -> str:
    return " ".join(_UNITS.get(word, word) for word in name.capitalize().split("_"))


def _text(value: Any, rounded: bool) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, tuple):
        return span(value) if rounded else interval(value)
    if isinstance(value, list):
        return " ".join(map(number, value))
    return figure(value) if rounded else number(value)
