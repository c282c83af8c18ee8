"""What a check returns: what was received, where, and what would have been right."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from isodso.reference.formats.outcome import Interval
from isodso.reference.formats.text import number
from isodso.reference.numerics.keys import Key

# The residual of a failure that has no size, such as a missing id. JSON has no infinity.
UNMEASURED = 1e12
_NOTHING = Key("")


class Finding(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One thing wrong. `message` says it whole; the other fields are its parts.

    `key` is the value's name: ("generator", id), ("export", feeder), ("aggregator", feeder, id),
    ("lmp", bus), ("dlmp", feeder, node, phase), ("curve", feeder), ("cost",), ("status",),
    or ("payment", *key of the quantity).
    """

    message: str
    key: tuple[str, ...] = ()
    received: float | None = None
    valid: Interval | None = None
    nearest: float | None = None

    @property
    def subject(self) -> Key:
        """`key`, with named fields."""
        return Key.from_path(self.key)


class Figure(Struct, frozen=True, kw_only=True):
    """A number printed in the paper, beside ours."""

    label: str
    paper: float
    ours: float


class Judgement(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """`residual` is the largest error as a multiple of its tolerance: at most 1 in a pass.

    An `inexact` answer does not pass either, but a small duality gap explains all its findings.
    """

    findings: list[Finding] = []
    residual: float = 0.0
    figures: list[Figure] = []
    inexact: bool = False

    @property
    def passed(self) -> bool:
        return not self.findings

    @property
    def verdict(self) -> Literal["right", "inexact", "wrong"]:
        return "right" if self.passed else "inexact" if self.inexact else "wrong"


def failure(message: str, key: Key = _NOTHING) -> Judgement:
    return Judgement(findings=[Finding(message=message, key=key.path)], residual=UNMEASURED)


def within(error: float, allowed: float, finding: Finding) -> Judgement:
    """A pass if `error` is at most `allowed`. NaN is not."""
    if error <= allowed:
        return Judgement(residual=max(error, 0.0) / allowed)
    return Judgement(findings=[finding], residual=min(UNMEASURED, error / allowed))


def equal(
    what: str, received: float, expected: float, allowed: float, key: Key = _NOTHING, why: str = ""
) -> Judgement:
    error = abs(received - expected)
    if error <= allowed:
        return Judgement(residual=error / allowed)
    message = f"{what} is {number(received)}, but {why or 'should be'} {number(expected)}"
    finding = Finding(
        message=message,
        key=key.path,
        received=received,
        valid=(expected, expected),
        nearest=expected,
    )
    return within(error, allowed, finding)


def combine(judgements: Iterable[Judgement]) -> Judgement:
    parts = sorted(judgements, key=lambda part: part.inexact)
    verdicts = {part.verdict for part in parts}
    return Judgement(
        findings=[finding for part in parts for finding in part.findings],
        residual=max((part.residual for part in parts), default=0.0),
        figures=[figure for part in parts for figure in part.figures],
        inexact="inexact" in verdicts and "wrong" not in verdicts,
    )


def in_context(context: str, judgement: Judgement) -> Judgement:
    """The same judgement, with each message saying which comparison it comes from."""
    findings = [replace(one, message=f"{context}, {one.message}") for one in judgement.findings]
    return replace(judgement, findings=findings)


def describe(key: Key) -> str:
    match key.kind:
        case "generator":
            return f"the output of generator {key.element!r}"
        case "export" | "curve":
            return f"the {key.kind} of feeder {key.owner!r}"
        case "aggregator":
            return f"the quantity of aggregator {key.element!r} on feeder {key.owner!r}"
        case "lmp":
            return f"the LMP at bus {key.element!r}"
        case "dlmp":
            on_phase = f", phase {key.phase}," if key.phase else ""
            return f"the D-LMP at node {key.element!r}{on_phase} of feeder {key.owner!r}"
        case "payment":
            return "the payment to " + describe(key.quantity).partition(" of ")[2]
    return "the " + " ".join(key.path)
