"""The rule for all that a table holds beside its offers.

Each column, row and number format that is not read is either shown to be harmless, or named in a
warning. One that could change a quantity or a price is refused, with the option that settles it.
"""

import math
import re
import shlex
from collections import defaultdict
from itertools import accumulate

from isodso.reference.formats.errors import InputError
from ..reading import listed, note
from .intervals import CLOCK_OR_DATE, is_time_title, normal_form
from .layout import IGNORE, Column, Record, Sheet
from .numbers import values_of
from .spreadsheet import NEVER_CALCULATED
from .stray_units import CURRENCY, check_asides, check_formats, columns_of, contradicted
from .titles import unit_of, words_of


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# A title with one of these is a remark's. One made only of labels names or numbers a block.
_REMARKS = _words("note notes comment comments remark remarks description descr")
_LABELS = _words(
    "block blocks segment seg step tier band tranche row line offer bid curve id no nr num "
    "number name label ref reference asset device technology owner"
)
# A title made only of these speaks of a quantity or a price, or of a factor on one.
_POWER = _words("mw kw power ac dc output total of")
_RATINGS = _words("capacity nameplate rated rating installed size max maximum pmax")
_AMOUNTS = (
    _POWER
    | _RATINGS
    | _words(
        "quantity qty price prices mvar kvar min minimum pmin adder loss factor multiplier scale "
        "scaling count number units availability available derate share pct percent"
    )
)
_SWITCHES = _words("status active enabled service online available valid include")
_ON = _words("1 true yes y x on ok active enabled online available valid")
_OUR_UNIT = re.compile(
    r"(?i)(?<![/a-z])(?<!per )[km]w(?![a-z]| ?/| per)|([$€£¢]|usd|eur|ct|price) ?(/|per)? ?[km]wh"
)
_QUARTER_HOURS = 96


def check_unread(sheet: Sheet, left_out: list[str], warnings: list[str]) -> None:
    """Raise `InputError`, or add to the notes and the warnings, as the module's rule says."""
    check_asides(sheet, warnings)
    check_formats(sheet, warnings)
    by_id: dict[tuple[str, object], list[Record]] = defaultdict(list)
    for record in sheet.records:
        by_id[record.cells["feeder"].casefold(), normal_form(record.cells["id"])].append(record)
    filled = [each for each in sheet.unread if any(r.whole[each.position] for r in sheet.records)]
    note(left_out, [each.title for each in filled], "column", "not read")
    checked = (_Unread(each, sheet, list(by_id.values())) for each in filled if not each.stated)
    unknown = [each for each in checked if not each.is_understood()]
    what = f"not understood, so not read (--column TITLE={IGNORE} confirms that)"
    note(warnings, [each.column.title for each in unknown], "column", what)
    varying = [each.column.title for each in unknown if each.tells_rows_apart]
    what = "rows that differ in a column add up as an aggregator's blocks (see --where)"
    note(warnings, varying, "column", what)
    note(warnings, list(map(str, sheet.totals)), "row", "taken for a total, and not read")


class _Unread:
    """A column that is not read, beside the rows of each aggregator."""

    def __init__(self, column: Column, sheet: Sheet, groups: list[list[Record]]) -> None:
        self.column, self.sheet, self.groups = column, sheet, groups
        grouped = [[cell for r in group if (cell := r.whole[column.position])] for group in groups]
        self.cells = [cell for group in grouped for cell in group]
        self.aggregators = sum(map(bool, grouped))
        untitled = re.fullmatch(r"column [A-Z]+|Unnamed: \d+|[Ii]ndex", column.title)
        self.words = set() if untitled else set(words_of(column.title))
        self.numbers = [found[0] for cell in self.cells if (found := values_of(cell.rstrip("% ")))]
        self.numeric = len(self.numbers) == len(self.cells)
        self.forms = {normal_form(cell) for cell in set(self.cells)}
        self.tells_rows_apart = any(len(set(map(normal_form, group))) > 1 for group in grouped)
        self.shown = listed(cell[:40] for cell in self.cells)
        self.choose = "choose one, as in --where " + shlex.quote(
            f"{column.title}={self.cells[0]}"[:80]
        )

    def is_understood(self) -> bool:
        """False if nothing speaks for it or against it. Raises if it could matter."""
        if self._is_one_time() or self._repeats_the_units() or self._is_always_on():
            return True
        if self.words & _REMARKS:
            return not any(contradicted(cell, self.sheet) for cell in set(self.cells))
        counts = self.numeric and _counts(set(self.numbers))
        if self.words & _LABELS and self.words <= _LABELS | ({"price"} if counts else set()):
            return counts or not (self.numbers or self.tells_rows_apart)
        if self.numeric and self._follows_from_the_offers():
            return True
        if self._is_an_amount():
            raise self._refusal("is not read, but could change a quantity or a price")
        if self.tells_rows_apart and not self._cannot_be_times():
            raise self._refusal(
                f"has several values ({self.shown}) for one aggregator, whose rows would add up "
                "as blocks of one interval",
                f"if it marks intervals, {self.choose}",
            )
        return False

    def _refusal(self, cause: str, remedy: str = "give its meaning with --column") -> InputError:
        return InputError(
            f"the column {self.column.title[:40]!r} {cause}; {remedy}, "
            f"or leave it out with {self.column.option(IGNORE)}".replace("\n", " ")
        )

    def _is_one_time(self) -> bool:
        times = self.tells_rows_apart and all(map(CLOCK_OR_DATE.match, self.cells))
        if not (times or is_time_title(self.column.title)):
            return False
        if len(self.forms) > 1 or NEVER_CALCULATED in self.cells:
            cause = f"has several values ({self.shown}), but a case is one interval"
            raise self._refusal(cause, self.choose)
        return True

    def _repeats_the_units(self) -> bool:
        distinct = set(self.cells)
        if len(list(filter(CURRENCY.fullmatch, distinct))) > 1:
            raise self._refusal(f"has several currencies ({self.shown})", "convert them to one")
        units = [unit for cell in distinct if (unit := unit_of(cell))]
        if any(unit.factor != c.factor for unit in units for c in columns_of(unit, self.sheet)):
            raise self._refusal(
                f"gives other units ({self.shown}) than the header does",
                'give each column one unit, as in --column "price=price ($/kWh)"',
            )
        return len(units) == len(distinct)

    def _is_always_on(self) -> bool:
        if not (self.words & _SWITCHES and self.words <= _SWITCHES | {"in", "is", "offer", "bid"}):
            return False
        if self.forms <= _ON and len(self.cells) == len(self.sheet.records):
            return True
        if len(self.forms) == 1 and self.forms <= _ON | {"submitted", "accepted", "approved"}:
            return False
        raise self._refusal(f"({self.shown}) may switch offers off", self.choose)

    def _is_an_amount(self) -> bool:
        """Not so `Ramp (MW/min)`, `CO2 (t/MWh)` or `Capacity (kWh)`, which measure other things."""
        if not self.numbers and NEVER_CALCULATED not in self.cells:
            return False
        title = self.column.title
        if self.column.meaning or _OUR_UNIT.search(title.replace("_", " ")):
            return True
        return bool(self.words) and self.words <= _AMOUNTS and set(self.numbers) != {1}

    def _cannot_be_times(self) -> bool:
        """True of serial numbers, and of measurements that fall between quarter hours.

        Aggregators share their intervals, so a value that is unique in each row is none.
        """
        if len(self.forms) == len(self.cells) and self.aggregators > 1:
            return True
        if not self.numeric:
            return False
        if not self.words and len(self.forms) == len(self.cells) and _counts(set(self.numbers)):
            return True
        return any(0.01 < each * _QUARTER_HOURS % 1 < 0.99 for each in self.numbers)

    def _follows_from_the_offers(self) -> bool:
        """Whether it repeats, sums or multiplies their numbers, or is a rating that they keep."""
        words, rows = self.words, self._beside_the_offers()
        if words & _RATINGS and words <= _RATINGS | _POWER:
            usual = self.sheet.read[f"mw{self.sheet.blocks[0]}"].factor
            factor = 1e-3 if "kw" in words else 1.0 if "mw" in words else usual
            if all(row["most"] <= row["own"] * factor * (1 + 1e-9) for row in rows):
                return True
        if words & {"cost", "revenue", "value"}:
            names, factor = ["cost"], 1.0
        elif words & {"total", "cumulative", "cum", "sum"}:
            names, factor = ["running", "most"], 1e-3 if "kw" in words else 1.0
        elif (meaning := self.column.meaning) and not meaning.block:  # The same in another unit.
            names, factor = [meaning.name], self.column.factor
        else:
            return False
        return any(
            all(
                math.isclose(row["own"] * factor, row.get(name, math.nan), rel_tol=1e-6)
                for row in rows
            )
            for name in names
        )

    def _beside_the_offers(self) -> list[dict[str, float]]:
        """For each filled cell: its number, and those of its row and its aggregator."""
        sheet, rows = self.sheet, []

        def number(record: Record, name: str) -> float:
            value = min(values_of(record.cells[name]), key=abs, default=0.0)
            return value * sheet.read[name].factor if value else 0.0

        for group in self.groups:
            sizes = [sum(number(r, f"mw{block}") for block in sheet.blocks) for r in group]
            least = max(number(record, "min_mw") for record in group)
            most = least + sum(sizes)
            for record, mw, running in zip(group, sizes, accumulate(sizes), strict=True):
                price = number(record, f"price{sheet.blocks[0]}")
                if own := values_of(record.whole[self.column.position]):
                    figures = {"mw": mw, "price": price, "min_mw": least, "cost": mw * price}
                    rows.append(
                        figures | {"own": min(own, key=abs), "running": running, "most": most}
                    )
        return rows or [dict.fromkeys(("own", "most"), math.nan)]


def _counts(numbers: set[float]) -> bool:
    """Whether they run from 0 or 1 without a gap."""
    return any(numbers == set(range(first, first + len(numbers))) for first in (0, 1))
