"""What a check returns: what was received, where, and what would have been right."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from isodso.reference.formats.outcome import Interval
from isodso.reference.formats.text import number
from isodso.reference.numerics.program import Key

# The residual of a failure that has no size, such as a missing id. JSON has no infinity.
UNMEASURED = 1e12


class Finding(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One thing wrong. `message` says it whole; the other fields are its parts.

    `key` is the value's name: ("generator", id), ("export", feeder), ("aggregator", feeder, id),
    ("lmp", bus), ("dlmp", feeder, node, phase), ("curve", feeder), ("cost",), ("status",),
    or ("payment", *key of the quantity).
    """

    message: str
    key: Key = ()
    received: float | None = None
    valid: Interval | None = None
    nearest: float | None = None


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


def failure(message: str, key: Key = ()) -> Judgement:
    return Judgement(findings=[Finding(message=message, key=key)], residual=UNMEASURED)


def within(error: float, allowed: float, finding: Finding) -> Judgement:
    """A pass if `error` is at most `allowed`. NaN is not."""
    if error <= allowed:
        return Judgement(residual=max(error, 0.0) / allowed)
    return Judgement(findings=[finding], residual=min(UNMEASURED, error / allowed))


def equal(
    what: str, received: float, expected: float, allowed: float, key: Key = (), why: str = ""
) -> Judgement:
    error = abs(received - expected)
    if error <= allowed:
        return Judgement(residual=error / allowed)
    message = f"{what} is {number(received)}, but {why or 'should be'} {number(expected)}"
    finding = Finding(
        message=message, key=key, received=received, valid=(expected, expected), nearest=expected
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
    match key:
        case ("generator", name):
            return f"the output of generator {name!r}"
        case ("export", feeder):
            return f"the export of feeder {feeder!r}"
        case ("aggregator", feeder, name):
            return f"the quantity of aggregator {name!r} on feeder {feeder!r}"
        case ("lmp", bus):
            return f"the LMP at bus {bus!r}"
        case ("dlmp", feeder, node, phase):
            on_phase = f", phase {phase}," if phase else ""
            return f"the D-LMP at node {node!r}{on_phase} of feeder {feeder!r}"
        case ("payment", *quantity):
            return "the payment to " + describe(tuple(quantity)).partition(" of ")[2]
        case ("curve", feeder):
            return f"the curve of feeder {feeder!r}"
    return "the " + " ".join(key)
