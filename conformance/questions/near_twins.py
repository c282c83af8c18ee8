"""A request, and then the same one with one field changed so that the answer changes.

A program that keeps anything between requests, under a key that lacks the field, then gives a stale
answer. The fields are read from the request itself, so a new one cannot be left out.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, partial, reduce
from itertools import combinations, islice, pairwise
from operator import getitem
from typing import Any, TypeAlias

from isodso.properties import Tolerance
from isodso.reference import Case, Curve, InputError, coordinate, parse_case
from isodso.reference.curve import slopes
from ..protocol.replies import Reply
from ..protocol.requests import WHOLE_MARKET_OPS, Json, Op, explicit_case
from .awards import OperatingPoint, denoised
from .question import Question, SolvedCase
from .scope import Scope

Path: TypeAlias = tuple[str | int, ...]
Pair: TypeAlias = tuple[Question, Question]
Edit: TypeAlias = dict[Path, Any]

# The smallest step that changes the answer is taken, in case a key is rounded.
_STEPS = (1.002, 1.05, 0.5)
_CHOICES = {
    "kind": ("generation", "demand"),
    "exchange": ("equal", "free"),
    "phases": ("a", "b", "c", "ab", "ac", "bc", "abc"),
}
# The fields of a feeder that reach `clear`: its bid's id, bus, costs and slopes.
_OF_BIDS = ("id", "bus", "aggregators.min_cost", "aggregators.blocks.price")
_MOST_TRIES = 36
# A stale answer must miss by this many tolerances.
_CLEAR = 10


def leaves(value: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """Each number, text and null of a JSON value, with its path."""
    if isinstance(value, dict | list | tuple):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, (*path, step))
    else:
        yield path, value


def field_of(path: Path) -> str:
    """Such as "feeders.nodes.load_mw". A matrix's mutual entries count as a field of their own."""
    names = [step for step in path if isinstance(step, str) and step not in ("a", "b", "c")]
    is_mutual = path[-3:-2] in (("r_ohm",), ("x_ohm",)) and path[-1] != path[-2]
    return ".".join(names) + " (mutual)" * is_mutual


class NearTwins:
    """The twins of one case, which has one feeder."""

    def __init__(self, case: Case) -> None:
        self._base, self._document = SolvedCase(case), explicit_case(case)
        self._values: dict[str, Edit] = defaultdict(dict)
        # Last first, since a key that is cut short loses its end.
        for path, value in reversed(list(leaves(self._document))):
            if value is not None:
                self._values[field_of(path)][path] = value
        self._answer = cache(_reference_answer)

    @property
    def fields(self) -> list[str]:
        """The loads come first, since they are what a time series changes."""
        return sorted([*self._values, "mw", "lmp"], key=lambda field: "load_mw" not in field)

    def questions(self, field: str, scope: Scope) -> Iterator[Question]:
        """For each op that sees `field`, pairs of requests that differ in nothing else."""
        solved = cache(self._solved)
        for op in filter(partial(_is_seen, field), scope.ops):
            if field in ("mw", "lmp"):
                searches: list[Iterable[Pair]] = [self._at_two_points(field)]
            else:
                edits = [self._new_values(field)]
                # An exchange of two values leaves every sum as it was. It is the rarer fault, so
                # the whole-market ops get it only in a program that has no others.
                if op not in WHOLE_MARKET_OPS or scope.ops[0] in WHOLE_MARKET_OPS:
                    edits.append(self._exchanges(field))
                searches = [self._pairs(op, map(solved, map(self._edited, one))) for one in edits]
            for pairs in searches:
                for pair in islice(pairs, _MOST_TRIES):
                    if all(map(scope.allows, pair)) and self._differs(*pair):
                        yield from pair
                        break

    def _pairs(self, op: Op, others: Iterable[SolvedCase | None]) -> Iterator[Pair]:
        for other in filter(None, others):
            point = None
            if op == "settle" and not (point := _shared_point(self._curve, other.dsos[0].curve)):
                continue
            yield Question(op, self._base, 0, point), Question(op, other, 0, point)

    def _at_two_points(self, field: str) -> Iterator[Pair]:
        """Two exports inside a segment, or two prices at the kink where it ends."""
        for (left, right, price), (_, _, following) in pairwise(_segments(self._curve)):
            first, second = (
                OperatingPoint(round(left + share * (right - left), 6), price, "inside")
                if field == "mw"
                else OperatingPoint(right, denoised(price + share * (following - price)), "kink")
                for share in (0.5, 0.6)
            )
            yield (
                Question("settle", self._base, 0, first),
                Question("settle", self._base, 0, second),
            )

    @property
    def _curve(self) -> Curve | None:
        return self._base.dsos[0].curve

    def _differs(self, first: Question, twin: Question) -> bool:
        aspects = twin.judge(self._answer(first), Tolerance()).values()
        return any(one.verdict == "wrong" and one.residual >= _CLEAR for one in aspects)

    def _new_values(self, field: str) -> Iterator[Edit]:
        values, name = self._values[field], field.rpartition(".")[2]
        if name == "id":
            yield {next(iter(values)): "new"}
        elif isinstance(next(iter(values.values())), str):
            ids = dict.fromkeys(
                v for f, at in self._values.items() if f.endswith(".id") for v in at.values()
            )
            for path, old in values.items():
                yield from ({path: new} for new in _CHOICES.get(name, ids) if new != old)
        elif nonzero := {path: old for path, old in values.items() if old}:
            stride = math.ceil(len(nonzero) / (_MOST_TRIES // len(_STEPS)))
            for step in _STEPS:
                for path, old in list(nonzero.items())[::stride]:
                    yield dict.fromkeys({path, _mirrored(path)}, denoised(old * step))
        else:
            yield from ({path: 0.1} for path in values)

    def _exchanges(self, field: str) -> Iterator[Edit]:
        for (here, one), (there, other) in combinations(self._values[field].items(), 2):
            if one != other and "_ohm" not in str(here[-3:-2]):
                yield {here: other, there: one}

    def _edited(self, edit: Edit) -> str:
        document: Json = json.loads(json.dumps(self._document))
        for (*parents, last), value in edit.items():
            holder: Any = reduce(getitem, parents, document)  # type: ignore[arg-type]
            holder[last] = value
        return json.dumps(document)

    @staticmethod
    def _solved(text: str) -> SolvedCase | None:
        with suppress(InputError):
            return SolvedCase(parse_case(json.loads(text) | {"name": "near twins"}))
        return None


def _is_seen(field: str, op: Op) -> bool:
    part, _, rest = field.partition(".")
    if part in ("mw", "lmp"):
        return op == "settle"
    if op == "clear":
        return part == "transmission" or rest in _OF_BIDS
    return op in WHOLE_MARKET_OPS or part == "feeders"


def _mirrored(path: Path) -> Path:
    """A mutual impedance changes on both sides of the diagonal."""
    return (*path[:-2], path[-1], path[-2]) if field_of(path).endswith("(mutual)") else path


def _segments(curve: Curve | None) -> list[tuple[float, float, float]]:
    """The two ends and the price of each."""
    exports = pairwise(denoised(mw) for mw, _ in curve or [])
    prices = map(denoised, slopes(curve or []))
    return [(*ends, price) for ends, price in zip(exports, prices, strict=True)]


def _shared_point(one: Curve | None, other: Curve | None) -> OperatingPoint | None:
    """An export that is optimal at one price on both curves, as `settle` requires."""
    overlaps = [
        (min(end, right) - max(start, left), max(start, left), price)
        for start, end, price in _segments(one)
        for left, right, same in _segments(other)
        if abs(price - same) < 1e-9
    ]
    width, start, price = max(overlaps, default=(0, 0, 0))
    return OperatingPoint(round(start + width / 2, 4), price, "inside") if width > 0.01 else None


def _reference_answer(question: Question) -> Reply:
    if question.point:
        return question.dso.settle(question.point.mw, question.point.lmp)
    if question.op == "curve":
        return question.dso.curve
    return question.market.iso.clearing() if question.op == "clear" else coordinate(question.case)
