"""What a claim is. Adding one is writing one function under `@claim`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, TypeAlias

from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.documents import builtin_case
from ..judging.findings import Judgement
from ..judging.values import Values
from ..study import Study

# None means that the claim says nothing about this market.
Test: TypeAlias = Callable[[Study], Judgement | None]


class Contrast(Judgement, frozen=True, kw_only=True):
    """A failure with the rival answer that shows it: the coordinated one, with these values."""

    label: str
    values: Values


class NoEvidence(Judgement, frozen=True, kw_only=True):
    """Nothing was wrong, but for this reason the market did not put the claim to the test."""

    reason: str


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A statement about a market, and the verdict that it should get."""

    id: str
    statement: str
    source: str
    expected: Literal["holds", "refuted"] = "holds"
    test: Test
    # A costly claim is tested on one generated market in this many.
    one_in: int = 1
    # A check of the paper's figures concerns this built-in case alone.
    only: str | None = None
    # Of the markets that refute it, those that show the cause plainly.
    shows_cause: Callable[[Study], bool] = lambda _: True
    # Where a tie is enough to refute it: whether the two markets, as solved, really differ.
    solves_differ: Callable[[Study], bool] | None = None

    def concerns(self, market: str) -> bool:
        return self.only is None or _builtin_fingerprint(self.only) == market


REGISTRY: dict[str, Claim] = {}


def claim(id: str, statement: str, source: str, **options: Any) -> Callable[[Test], Test]:
    """Register a test as a claim. The `options` are the other fields of `Claim`."""

    def register(test: Test) -> Test:
        REGISTRY[id] = Claim(id=id, statement=statement, source=source, test=test, **options)
        return test

    return register


@cache
def _builtin_fingerprint(name: str) -> str:
    return fingerprint(builtin_case(name))
