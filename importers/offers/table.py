"""An offer table as the aggregators of feeders. One row is one block."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from isodso.reference.formats.case import Aggregator, Block, Feeder, total
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath, naming
from isodso.reference.formats.topology import tree_of
from isodso.reference.formats.validation import MAX_ID_LENGTH
from ..reading import listed, note, read_text
from .spreadsheet import Column, DecimalMark, Numbers, Record, read_sheet

_COLUMNS = {
    "feeder": Column(required=True),
    "id": Column(required=True),
    "node": Column(required=True),
    "kind": Column(required=True),
    "mw": Column(required=True, unit="MW"),
    "price": Column(required=True, unit=r"(\W?|[A-Z]{3}|US\$) ?(/|per) ?MWh"),
    "phases": Column(aliases=("phase",)),
    "tan_phi": Column(unit=".*", aliases=("tan φ",)),
    "min_mw": Column(unit="MW", aliases=("mw_min",)),
}
_NUMERIC = [name for name, column in _COLUMNS.items() if column.unit]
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
        return whole[1] if whole else re.sub(r"\.(m|dss)$", "", name)

    def find(self, cell: str, place: str) -> str:
        matches = self._loosely.get(self._loose(cell), [])
        if cell in matches:
            return cell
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
) -> Offers:
    with naming(path):
        text = read_text(path, encoding)
        sheet = read_sheet(text.content, _COLUMNS)
        if not sheet.records:
            raise InputError("has a header but no offers")
        cells = (record.cells[name] for record in sheet.records for name in _NUMERIC)
        drafts = _drafts(sheet.records, feeders, Numbers(cells, sheet.delimiter, decimal))
        aggregators = {}
        for feeder in feeders:
            phases = tree_of(feeder).phases
            ordered = sorted(drafts[feeder.id], key=lambda draft: _natural(draft.id))
            aggregators[feeder.id] = [_aggregator(draft, phases) for draft in ordered]

    every = [draft for group in drafts.values() for draft in group]
    left_out: list[str] = []
    note(left_out, sheet.ignored, "column", "not read")
    warnings: list[str] = []
    repeated = [draft.id for draft in every if draft.minimum_rows > 1]
    note(warnings, repeated, "aggregator", "min_mw stands on several rows and counts once")
    twins = [draft.id for draft in every if len(set(draft.blocks)) < len(draft.blocks)]
    note(warnings, twins, "aggregator", "the same block stands on several rows, and each counts")
    outsized = [name for feeder in feeders for name in _outsized(feeder, aggregators[feeder.id])]
    what = f"over {_OUTSIZED} times the feeder's whole load, so check that the unit is MW"
    note(warnings, outsized, "aggregator", what)
    if text.guessed and (foreign := [draft.id for draft in every if not draft.id.isascii()]):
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


def _drafts(
    records: list[Record], feeders: Sequence[Feeder], numbers: Numbers
) -> dict[str, list[_Draft]]:
    feeder_names = _Names("an imported feeder", (feeder.id for feeder in feeders))
    node_names = {
        feeder.id: _Names(f"a node of feeder {feeder.id!r}", (node.id for node in feeder.nodes))
        for feeder in feeders
    }
    # Beside an id such as 1.1, the id 1.0 is meant as written.
    decimal_ids = any(re.fullmatch(r"\d+[.,]0*+\d+", record.cells["id"]) for record in records)
    drafts: dict[str, dict[str, _Draft]] = {feeder.id: {} for feeder in feeders}
    for row, cells in records:
        for name in ("feeder", "id"):
            if not cells[name]:
                raise InputError(f"row {row}, {name}: is empty; each row names its feeder and id")
            if len(cells[name]) > MAX_ID_LENGTH:
                raise InputError(f"row {row}, {name}: is longer than {MAX_ID_LENGTH} characters")
        feeder = feeder_names.find(cells["feeder"], f"row {row}, feeder")
        name = cells["id"] if decimal_ids else re.sub(r"^(\d+)[.,]0+$", r"\1", cells["id"])
        draft = drafts[feeder].setdefault(name.casefold(), _Draft(name, row))
        if draft.id != name:
            raise InputError(
                f"row {row}, id: {name!r} differs only in case from {draft.id!r} in row "
                f"{draft.row}; spell one aggregator one way, and two differently"
            )
        if cells["node"]:
            draft.say("node", node_names[feeder].find(cells["node"], f"row {row}, node"), row)
        _read_words(draft, row, cells)
        values = {n: numbers.read(cells[n], f"row {row}, {n}") for n in _NUMERIC if cells[n]}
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
