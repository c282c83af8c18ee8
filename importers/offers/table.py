"""An offer table as the aggregators of feeders. One row is one block."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from isodso.reference.formats.case import Aggregator, Block, Feeder, total
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath, naming, read_bytes
from isodso.reference.formats.topology import tree_of
from isodso.reference.formats.validation import MAX_ID_LENGTH
from ..reading import listed, note, rounded, text_of
from .intervals import chosen_rows, doubts
from .spreadsheet import Column, DecimalMark, Numbers, Sheet, read_csv
from .workbook import is_workbook, read_workbook

_POWER = {"MW": 1.0, "kW": 1e-3}
_PRICE = {
    r"(\W?|[A-Z]{3}|US\$) ?(/|per) ?MWh": 1.0,
    r"(c|ct|cts|cents?|USc|¢|p) ?(/|per) ?kWh": 10.0,
    # Not any three letters, which could be a hundredth of a currency.
    r"([$€£]?|US\$|USD|EUR|GBP|CHF|CAD|AUD|NZD) ?(/|per) ?kWh": 1e3,
}


def _powers(*words: str) -> dict[str, str]:
    return {title: u for word in words for u in _POWER for title in (word + u, u + word)}


_COLUMNS = {
    "feeder": Column(required=True),
    "id": Column(required=True),
    "node": Column(required=True),
    "kind": Column(required=True),
    "mw": Column(True, _POWER, fallbacks={"kW": "kW"} | _powers("power", "quantity", "size", "p")),
    "price": Column(
        True,
        _PRICE,
        fallbacks={f"price {per}{u}": f"/{u}" for per in ("", "per") for u in ("MWh", "kWh")},
    ),
    "phases": Column(aliases=("phase",)),
    "tan_phi": Column(units={".*": 1.0}, aliases=("tan φ",)),
    "min_mw": Column(
        units=_POWER,
        aliases=("mw_min",),
        fallbacks={"min kW": "kW", "kW min": "kW"} | _powers("minimum"),
    ),
}
_NUMERIC = [name for name, column in _COLUMNS.items() if column.units]
_OUTSIZED = 20
_WHOLE = re.compile(r"0*([0-9]+)(?:[.,]0+)?")


class Offers(NamedTuple):
    aggregators: dict[str, list[Aggregator]]
    left_out: list[str]
    warnings: list[str]


class _Names:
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


@dataclass
class _Draft:
    """What the rows of one aggregator have said so far, and in which row."""

    id: str
    row: int
    said: dict[str, tuple[Any, int]] = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)
    minimum_rows: int = 0

    def say(self, name: str, value: Any, row: int) -> None:
        first, first_row = self.said.setdefault(name, (value, row))
        if first != value:
            raise InputError(
                f"row {row}, {name}: {value!r} differs from {first!r} in row {first_row}; "
                f"aggregator {self.id!r} has one {name}, so give it once or repeat it unchanged"
            )


def read_offers(
    path: StrPath,
    feeders: Sequence[Feeder],
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    *,
    where: Mapping[str, str | float] | None = None,
    sheet: str | None = None,
) -> Offers:
    left_out: list[str] = []
    warnings: list[str] = []
    columns = _COLUMNS | {"feeder": Column(required=len(feeders) != 1)}
    with naming(path):
        content, guessed = read_bytes(path), False
        if is_workbook(content):
            table = read_workbook(content, columns, sheet, warnings)
        elif sheet is not None:
            raise InputError("is not a workbook, so --sheet has nothing to choose")
        else:
            text, guessed = text_of(content, encoding)
            table = read_csv(text, columns)
        if not table.records:
            raise InputError("has a header but no offers")
        cells = (record.cells[name] for record in table.records for name in _NUMERIC)
        numbers = Numbers(cells, table.delimiter, decimal)
        if len(feeders) == 1 and not any(record.cells["feeder"] for record in table.records):
            for record in table.records:
                record.cells["feeder"] = feeders[0].id
        table = chosen_rows(table, where or {}, left_out)
        warnings += doubts(table)
        drafts = _drafts(table, feeders, numbers)
        aggregators = {}
        for feeder in feeders:
            phases = tree_of(feeder).phases
            ordered = sorted(drafts[feeder.id], key=lambda draft: _natural(draft.id))
            aggregators[feeder.id] = [_aggregator(draft, phases) for draft in ordered]

    every = [draft for group in drafts.values() for draft in group]
    note(left_out, table.ignored, "column", "not read")
    converted = [name for name, factor in table.factors.items() if factor != 1]
    note(left_out, converted, "column", "converted from kW to MW, or to a price per MWh")
    prices = [abs(block.price) for draft in every for block in draft.blocks]
    if table.factors["mw"] != 1 and table.factors["price"] == 1 and 0 < max(prices, default=0) < 2:
        warnings.append(
            "the prices are read per MWh, but are all below 2; "
            "if they are per kWh, head the column 'price ($/kWh)'"
        )
    repeated = [draft.id for draft in every if draft.minimum_rows > 1]
    note(warnings, repeated, "aggregator", "min_mw stands on several rows and counts once")
    twins = [draft.id for draft in every if len(set(draft.blocks)) < len(draft.blocks)]
    note(warnings, twins, "aggregator", "the same block stands on several rows, and each counts")
    outsized = [name for feeder in feeders for name in _outsized(feeder, aggregators[feeder.id])]
    what = f"over {_OUTSIZED} times the feeder's whole load, so check that the unit is MW"
    note(warnings, outsized, "aggregator", what)
    if guessed and (foreign := [draft.id for draft in every if not draft.id.isascii()]):
        warnings.append(
            f"the file is not UTF-8 and was read as Windows-1252, which gives {listed(foreign)}; "
            "if that is wrong, name the code page with --encoding"
        )
    return Offers(aggregators, left_out, warnings)


def _outsized(feeder: Feeder, aggregators: list[Aggregator]) -> list[str]:
    """Likely to be in kW, or to have a thousands mark that was meant as a decimal one."""
    load = sum(abs(total(node.load_mw)) for node in feeder.nodes)
    return [
        unit.id
        for unit in aggregators
        if 0 < _OUTSIZED * load < abs(unit.min_mw) + sum(block.mw for block in unit.blocks)
    ]


def _drafts(sheet: Sheet, feeders: Sequence[Feeder], numbers: Numbers) -> dict[str, list[_Draft]]:
    records, factors = sheet.records, sheet.factors
    feeder_names = _Names("an imported feeder", (feeder.id for feeder in feeders))
    node_names = {
        feeder.id: _Names(f"a node of feeder {feeder.id!r}", (node.id for node in feeder.nodes))
        for feeder in feeders
    }
    # Beside an id such as 1.1, the id 1.0 is meant as written.
    decimal_ids = any(re.fullmatch(r"\d+[.,]0*+\d+", record.cells["id"]) for record in records)
    drafts: dict[str, dict[str, _Draft]] = {feeder.id: {} for feeder in feeders}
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
        draft = drafts[feeder].setdefault(name.casefold(), _Draft(str(name), row))
        if draft.id != name:
            raise InputError(
                f"row {row}, id: {name!r} differs only in case from {draft.id!r} in row "
                f"{draft.row}; spell one aggregator one way, and two differently"
            )
        if cells["node"]:
            draft.say("node", node_names[feeder].find(cells["node"], f"row {row}, node"), row)
        _read_words(draft, row, cells)
        values = {n: numbers.read(cells[n], f"row {row}, {n}") for n in _NUMERIC if cells[n]}
        values |= {n: rounded(values[n] * factors[n], 15) for n in values if factors[n] != 1}
        _read_numbers(draft, row, values)
    return {feeder: list(group.values()) for feeder, group in drafts.items()}


def _read_words(draft: _Draft, row: int, cells: dict[str, str]) -> None:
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


def _read_numbers(draft: _Draft, row: int, values: dict[str, float]) -> None:
    mw, price = values.get("mw"), values.get("price")
    if "tan_phi" in values:
        draft.say("tan_phi", values["tan_phi"], row)
    # A 0 beside another row's min_mw is a filled-in blank: added or not, the minimum is the same.
    if values.get("min_mw"):
        draft.say("min_mw", values["min_mw"], row)
        draft.minimum_rows += 1
    if mw is None and (price or "min_mw" not in values):
        raise InputError(
            f"row {row}, mw: is empty; a block needs mw and price, "
            "and a fixed quantity needs min_mw alone"
        )
    if not mw:
        return
    if mw < 0:
        raise InputError(f"row {row}, mw: is negative; consumption is a positive mw of kind demand")
    if price is None:
        raise InputError(
            f"row {row}, price: is empty; for a fixed quantity, such as a renewable's, "
            "leave mw empty too and give min_mw"
        )
    draft.blocks.append(Block(mw=mw, price=price))


def _aggregator(draft: _Draft, phases: dict[str, Sequence[str]]) -> Aggregator:
    said = {name: value for name, (value, _) in draft.said.items()}
    for name in ("node", "kind"):
        if name not in said:
            raise InputError(f"row {draft.row}, {name}: is empty in every row of {draft.id!r}")
    if "phases" in said:
        place, present = f"row {draft.said['phases'][1]}, phases", "".join(phases[said["node"]])
        if not present and said.pop("phases") != "abc":
            raise InputError(f"{place}: the feeder is balanced, so leave phases empty")
        if present and not set(said["phases"]) <= set(present):
            raise InputError(f"{place}: node {said['node']!r} has only {present!r}")
    sign = 1 if said["kind"] == "generation" else -1
    blocks = sorted(draft.blocks, key=lambda block: (sign * block.price, block.mw))
    return Aggregator(id=draft.id, blocks=blocks, **said)


def _natural(name: str) -> tuple[str, str]:
    """G2 before G10, so that the case does not depend on the order of the rows."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name
