"""An offer table as the aggregators of feeders. A row has one block, or several side by side."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, get_args

from isodso.reference.formats.case import Aggregator, Feeder, total
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath, naming, read_bytes
from isodso.reference.formats.topology import tree_of
from isodso.reference.formats.validation import MAX_ID_LENGTH, MAX_MAGNITUDE
from ..reading import listed, note, rounded, text_of
from .drafts import Draft, Quantities, ReactiveSense, Step, aggregator_of, quantities_shown
from .intervals import chosen_rows, rows_by
from .layout import TOTAL, Sheet, Wanted, check_stated, read_csv
from .numbers import DecimalMark, Numbers
from .unread import check_unread
from .workbook import is_workbook, read_workbook

_REQUIRED = ("feeder", "id", "node", "kind", "mw", "price")
# An offer of over this many times its feeder's load gets a warning, since it may be in kW.
_OUTSIZED = 20
_WHOLE = re.compile(r"0*([0-9]+)(?:[.,]0+)?")


class Offers(NamedTuple):
    aggregators: dict[str, list[Aggregator]]
    left_out: list[str]
    warnings: list[str]


class Names:
    """Finds an id whatever a person did to its case, or a spreadsheet to its digits."""

    def __init__(self, noun: str, names: Iterable[str]) -> None:
        self._noun, self._names = noun, list(names)
        self._loosely: dict[str, list[str]] = defaultdict(list)
        for name in self._names:
            self._loosely[self._loose(name)].append(name)

    @staticmethod
    def _loose(name: str) -> str:
        name = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
        whole = _WHOLE.fullmatch(name) if len(name) <= MAX_ID_LENGTH else None
        return whole[1] if whole else re.sub(r"\.(m|mat|dss)$", "", name)

    def find(self, cell: str, place: str) -> str:
        matches = self._loosely.get(self._loose(cell), [])
        if cell in matches:
            return str(cell)
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{place}: {cell[:40]!r} may be any of {listed(matches)}")
        bare, _, nodes = cell.partition(".")
        if nodes[:1].isdigit() and self._loose(bare) in self._loosely:
            hint = "give the bare name here, and phases in the phases column"
        elif close := difflib.get_close_matches(cell[:40].casefold(), self._names, n=1):
            hint = f"did you mean {close[0]!r}?"
        else:
            hint = f"there are {listed(self._names) or 'none'}"
        raise InputError(f"{place}: {cell[:40]!r} is not {self._noun}; {hint}")


def read_offers(
    path: StrPath,
    feeders: Sequence[Feeder],
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    **options: Any,
) -> Offers:
    """Each feeder's aggregators, or `InputError`. The options are those of `import_case`."""
    return read_offers_by(path, feeders, None, encoding=encoding, decimal=decimal, **options)[""]


def read_offers_by(
    path: StrPath,
    feeders: Sequence[Feeder],
    column: str | None,
    *,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    where: Mapping[str, str | float] | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    quantities: Quantities | None = None,
    power_factor: ReactiveSense | None = None,
) -> dict[str, Offers]:
    """The offers of each value in `column`. With no column, all of them, under ""."""
    left_out: list[str] = []
    warnings: list[str] = []
    for name, value, allowed in (
        ("quantities", quantities, get_args(Quantities)),
        ("power_factor", power_factor, get_args(ReactiveSense)),
    ):
        if value not in (None, *allowed):
            raise InputError(f"{name}: {value!r} is not one of {', '.join(allowed)}")
    wanted = Wanted(_REQUIRED[len(feeders) == 1 :], columns or {})
    check_stated(wanted.stated)
    with naming(path):
        content, guessed = read_bytes(path), False
        if is_workbook(content):
            table = read_workbook(content, wanted, sheet, warnings)
        elif sheet is not None:
            raise InputError("is not a workbook, so --sheet has nothing to choose")
        else:
            text, guessed = text_of(content, encoding)
            table = read_csv(text, wanted)
        if not table.records:
            raise InputError("has a header but no offers")
        cells = (record.cells[name] for record in table.records for name in _numeric(table))
        numbers = Numbers(cells, table.delimiter, decimal)
        if len(feeders) == 1 and not any(record.cells["feeder"] for record in table.records):
            for record in table.records:
                record.cells["feeder"] = feeders[0].id
        table = chosen_rows(table, where or {}, left_out, warnings)
        parts = {"": table} if column is None else rows_by(table, column)
        for part in parts.values():
            check_unread(part, left_out, warnings)
        drafts = {name: _drafts(part, feeders, numbers) for name, part in parts.items()}
        every = [draft for part in drafts.values() for group in part.values() for draft in group]
        quantities = quantities or _quantities(table, every)
        phases = {feeder.id: tree_of(feeder).phases for feeder in feeders}
        found = {
            name: {
                feeder: [
                    aggregator_of(draft, phases[feeder], quantities, power_factor)
                    for draft in sorted(group, key=lambda draft: _natural(draft.id))
                ]
                for feeder, group in part.items()
            }
            for name, part in drafts.items()
        }

    converted = [name for name, column in table.read.items() if column.factor != 1]
    note(left_out, converted, "column", "converted to MW, or to a price per MWh")
    prices = [abs(step.price) for draft in every for step in draft.steps if step.mw]
    mw, price = (table.read[name + table.blocks[0]] for name in ("mw", "price"))
    unitless = price.meaning and price.meaning.factor is None
    if mw.factor != 1 and unitless and 0 < max(prices, default=0) < 2:
        warnings.append(
            "the prices are read per MWh, but are all below 2; "
            "if they are per kWh, head the column 'price ($/kWh)'"
        )
    repeated = [draft.id for draft in every if draft.minimum_rows > 1]
    note(warnings, repeated, "aggregator", "min_mw stands on several rows and counts once")
    units = [unit for part in found.values() for group in part.values() for unit in group]
    twins = [unit.id for unit in units if len(set(unit.blocks)) < len(unit.blocks)]
    note(warnings, twins, "aggregator", "the same block stands several times, and each counts")
    alike = [name for part in drafts.values() for g in part.values() for name in _look_alikes(g)]
    note(warnings, alike, "aggregator", "ids that differ only in punctuation or form count apart")
    totals = [draft.id for draft in every if TOTAL.fullmatch(draft.id)]
    note(warnings, totals, "aggregator", "read as an offer, though named like a total")
    outsized = [
        name for f in feeders for part in found.values() for name in _outsized(f, part[f.id])
    ]
    what = f"over {_OUTSIZED} times the feeder's whole load, so check that the unit is MW"
    note(warnings, outsized, "aggregator", what)
    if guessed and (foreign := [draft.id for draft in every if not draft.id.isascii()]):
        warnings.append(
            f"the file is not UTF-8 and was read as Windows-1252, which gives {listed(foreign)}; "
            "if that is wrong, name the code page with --encoding"
        )
    left_out, warnings = (list(dict.fromkeys(notes)) for notes in (left_out, warnings))
    return {name: Offers(aggregators, left_out, warnings) for name, aggregators in found.items()}


def _numeric(sheet: Sheet) -> list[str]:
    return [name for name, each in sheet.read.items() if each.meaning and each.meaning.numeric]


def _quantities(sheet: Sheet, drafts: list[Draft]) -> Quantities:
    """What the table itself says of its MW."""
    meanings = [sheet.read[f"mw{block}"].meaning for block in sheet.blocks]
    if all(meaning and meaning.running for meaning in meanings):
        return "totals"
    return quantities_shown(drafts) if len(meanings) > 1 else "sizes"


def _look_alikes(drafts: list[Draft]) -> list[str]:
    """`engine` and `engine.` may be one aggregator. `1.12` and `11.2` are two."""
    groups = defaultdict(list)
    for draft in drafts:
        plain = unicodedata.normalize("NFKC", draft.id).casefold()
        groups[tuple(re.findall(r"\d+|[^\W\d_]+|[+-]$", plain))].append(draft.id)
    return [name for group in groups.values() if len(group) > 1 for name in group]


def _outsized(feeder: Feeder, aggregators: list[Aggregator]) -> list[str]:
    """Likely to be in kW, or to have a thousands mark that was meant as a decimal one."""
    load = sum(abs(total(node.load_mw)) for node in feeder.nodes)
    return [
        unit.id
        for unit in aggregators
        if 0 < _OUTSIZED * load < abs(unit.min_mw) + sum(block.mw for block in unit.blocks)
    ]


def _drafts(sheet: Sheet, feeders: Sequence[Feeder], numbers: Numbers) -> dict[str, list[Draft]]:
    records, numeric = sheet.records, _numeric(sheet)
    feeder_names = Names("an imported feeder", (feeder.id for feeder in feeders))
    node_names = {
        feeder.id: Names(f"a node of feeder {feeder.id!r}", (node.id for node in feeder.nodes))
        for feeder in feeders
    }
    # Beside an id such as 1.1, the id 1.0 is meant as written.
    decimal_ids = any(re.fullmatch(r"\d+[.,]0*+\d+", record.cells["id"]) for record in records)
    drafts: dict[str, dict[str, Draft]] = {feeder.id: {} for feeder in feeders}
    for row, cells, _ in records:
        for name in ("feeder", "id"):
            if not cells[name]:
                raise InputError(f"row {row}, {name}: is empty; each row names its feeder and id")
            if len(cells[name]) > MAX_ID_LENGTH:
                raise InputError(f"row {row}, {name}: is longer than {MAX_ID_LENGTH} characters")
        try:
            feeder = feeder_names.find(cells["feeder"], f"row {row}, feeder")
        except InputError as error:
            raise InputError(f"{error} (--feeder ID=FILE sets a feeder's id)") from None
        name = cells["id"] if decimal_ids else re.sub(r"^(\d+)[.,]0+$", r"\1", cells["id"])
        draft = drafts[feeder].setdefault(name.casefold(), Draft(str(name), row))
        if draft.id != name:
            raise InputError(
                f"row {row}, id: {name!r} differs only in case from {draft.id!r} in row "
                f"{draft.row}; spell one aggregator one way, and two differently"
            )
        if cells["node"]:
            draft.say("node", node_names[feeder].find(cells["node"], f"row {row}, node"), row)
        _read_words(draft, row, cells)
        values = {
            name: _converted(numbers, cells[name], sheet.read[name].factor, f"row {row}, {name}")
            for name in numeric
            if cells[name]
        }
        _read_numbers(draft, row, values, sheet.blocks)
    return {feeder: list(group.values()) for feeder, group in drafts.items()}


def _read_words(draft: Draft, row: int, cells: dict[str, str]) -> None:
    if kind := cells["kind"].casefold():
        if kind not in ("generation", "demand"):
            raise InputError(f"row {row}, kind: {cells['kind'][:40]!r} is not generation or demand")
        draft.say("kind", kind, row)
    if cells["phases"]:
        letters = sorted(re.sub(r"[\s,;.+/&-]", "", cells["phases"].casefold()))
        if not letters or letters != sorted(set(letters) & set("abc")):
            raise InputError(
                f"row {row}, phases: {cells['phases'][:40]!r} is not a set of the letters a, b, c"
            )
        draft.say("phases", "".join(letters), row)
    figure, _, word = cells["power_factor"].casefold().rpartition(" ")
    senses = [sense for sense in get_args(ReactiveSense) if sense.startswith(word.rstrip("."))]
    if figure and len(senses) == 1:
        draft.say("sense", senses[0], row)
        cells["power_factor"] = figure


def _converted(numbers: Numbers, cell: str, factor: float, place: str) -> float:
    value = numbers.read(cell, place)
    if abs(value * factor) > MAX_MAGNITUDE:
        raise InputError(f"{place}: {cell!r} is beyond the limit of {MAX_MAGNITUDE / factor:g}")
    return value if factor == 1 else rounded(value * factor, 15)


def _read_numbers(draft: Draft, row: int, values: dict[str, float], blocks: list[str]) -> None:
    for name in ("tan_phi", "power_factor"):
        if name in values:
            draft.say(name, values[name], row)
    # A 0 beside another row's minimum is a filled-in blank: added or not, the minimum is the same.
    for name in ("min_mw", "min_cost"):
        if values.get(name):
            draft.say(name, values[name], row)
    draft.minimum_rows += bool(values.get("min_mw"))
    has_quantity = "min_mw" in values or any(f"mw{block}" in values for block in blocks)
    for block in blocks:
        mw, price = values.get(f"mw{block}"), values.get(f"price{block}")
        if mw is None and (price or not has_quantity):
            raise InputError(
                f"row {row}, mw{block}: is empty; a block needs mw and price, "
                "and a fixed quantity needs min_mw alone"
            )
        if mw and price is None:
            raise InputError(
                f"row {row}, price{block}: is empty; for a fixed quantity, such as a renewable's, "
                "leave mw empty too and give min_mw"
            )
        # A pair of zeros is padding. A running total of 0 at a price ends a two-sided unit's block.
        if mw is not None and price is not None and (mw or price):
            draft.steps.append(Step(mw, price, f"row {row}, mw{block}"))


def _natural(name: str) -> tuple[str, str]:
    """G2 before G10, so that the case does not depend on the order of the rows."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name
