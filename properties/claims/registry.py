"""What a claim is. Adding one, ours or a user's, is writing one function under `@claim`."""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Literal, TypeVar

from msgspec.structs import asdict

from isodso.reference import InputError, builtin_names
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.documents import builtin_case
from .. import audit
from ..judging.findings import Judgement
from ..judging.values import Values
from ..study import Study
from .assertions import Test, as_test, is_ours

Function = TypeVar("Function", bound=Callable[[Study], object])

# An id names the files of its counterexamples.
_ID = re.compile(r"\w[\w.-]{0,79}")


class Contrast(Judgement, frozen=True, kw_only=True):
    """A failure with the rival answer that shows it: the coordinated one, with these values."""

    label: str
    values: Values


class NoEvidence(Judgement, frozen=True, kw_only=True):
    """Nothing was wrong, but for this reason the market did not put the claim to the test."""

    reason: str


class Sampled(Judgement, frozen=True, kw_only=True):
    """A judgement of part of a large market. `part` says which."""

    part: str


def sampled(judgement: Judgement, part: str) -> Judgement:
    """The same judgement, which says that it covers only `part`, unless that is empty."""
    return Sampled(**asdict(judgement), part=part) if part else judgement


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A statement about a market, and the verdict that it should get. `claim` has the fields."""

    id: str
    statement: str
    source: str
    expected: Literal["holds", "refuted"]
    test: Test
    one_in: int
    only: str | None
    shows_cause: Callable[[Study], bool]
    solves_differ: Callable[[Study], bool] | None = None
    by_user: bool = False
    # Its file and line.
    place: tuple[str, int] = ("", 0)

    def concerns(self, market: str) -> bool:
        return self.only is None or _builtin_fingerprint(self.only) == market

    @property
    def has_exact_witness(self) -> bool:
        """Can the audit prove that a market refutes it?"""
        return self.id in audit.CLAIMS

    @property
    def is_taken_at_its_word(self) -> bool:
        """Does a failure in floating point refute it, with no proof and no look at rounding?"""
        return self.by_user or (self.expected == "refuted" and not self.has_exact_witness)


REGISTRY: dict[str, Claim] = {}
# Users' claims go to the last of these.
_DESTINATIONS = [REGISTRY]


def claim(
    id: str,
    statement: str,
    source: str = "",
    *,
    expected: Literal["holds", "refuted"] = "holds",
    one_in: int = 1,
    only: str | None = None,
    shows_cause: Callable[[Study], bool] = lambda study: not study.tie,
    solves_differ: Callable[[Study], bool] | None = None,
) -> Callable[[Function], Function]:
    """Make a function of one `Study` a claim that `isodso verify` and `check_claim` can test.

    The claim holds on a market if the function returns, and is refuted if it raises
    `AssertionError` or returns a `Judgement` with findings. After `hypothesis.assume(False)` the
    market is not counted. Any other error, or returning False, leaves it undecided.

    Args:
        id: Up to 80 letters, digits, `-`, `_` and `.`.
        statement: The claim in words, for the report.
        source: Where it comes from.
        expected: "refuted" for a claim that some market should fail.
        one_in: A costly claim is tested on one generated market in this many.
        only: The one built-in case that it concerns.
        shows_cause: Which refuting markets to prefer as counterexamples: by default, untied ones.
        solves_differ: Where a tie is enough to refute it, whether the two solves really differ.

    Raises `InputError` for a bad argument or function, or an id that is taken.
    """
    _require(isinstance(id, str) and _ID.fullmatch(id), "id", id, "1 to 80 letters, digits or -_.")
    _require(isinstance(statement, str), "statement", statement, "text")
    _require(isinstance(source, str), "source", source, "text")
    _require(expected in ("holds", "refuted"), "expected", expected, "'holds' or 'refuted'")
    _require(isinstance(one_in, int) and one_in > 0, "one_in", one_in, "a whole number from 1")
    _require(only is None or only in builtin_names(), "only", only, "a built-in case")
    caller = inspect.currentframe().f_back  # type: ignore[union-attr]
    place = (caller.f_code.co_filename, caller.f_lineno) if caller else ("", 0)

    def register(function: Function) -> Function:
        by_user = not is_ours(getattr(function, "__module__", ""))
        _require_plain(id, function)
        destination = _DESTINATIONS[-1] if by_user else REGISTRY
        _require_free(id, destination)
        destination[id] = Claim(
            id=id,
            statement=statement,
            source=source,
            expected=expected,
            test=as_test(function, by_user),
            one_in=one_in,
            only=only,
            shows_cause=shows_cause,
            solves_differ=solves_differ,
            by_user=by_user,
            place=place,
        )
        return function

    return register


@contextmanager
def collecting() -> Iterator[dict[str, Claim]]:
    """Users' claims that are made inside go to the dictionary, and not among ours."""
    _DESTINATIONS.append({})
    try:
        yield _DESTINATIONS[-1]
    finally:
        _DESTINATIONS.pop()


def _require(is_right: object, name: str, value: object, wanted: str) -> None:
    if not is_right:
        raise InputError(f"a claim's {name} must be {wanted}, not {value!r:.80}")


def _require_plain(id: str, function: Callable[..., object]) -> None:
    """Calling a generator or a coroutine runs none of its assertions, so it would always hold."""
    kinds = (inspect.isgeneratorfunction, inspect.iscoroutinefunction, inspect.isasyncgenfunction)
    if any(is_kind(function) for is_kind in kinds):
        raise InputError(f"claim {id!r} must be a plain function, with no `yield` or `async`")
    try:
        inspect.signature(function).bind("study")
    except TypeError:
        raise InputError(f"claim {id!r} must be a function of one argument, the study") from None


def _require_free(id: str, destination: dict[str, Claim]) -> None:
    """Case is ignored, as it is by some file systems. A notebook may define its claim again."""
    for other in (REGISTRY | destination).values():
        if other.id.lower() != id.lower():
            continue
        if not other.by_user:
            raise InputError(f"the id {id!r} is that of one of isodso's own claims")
        if destination is not REGISTRY and other.id in destination:
            file, line = other.place
            raise InputError(f"the id {id!r} is already used in {file}, line {line}")


@cache
def _builtin_fingerprint(name: str) -> str:
    return fingerprint(builtin_case(name))
