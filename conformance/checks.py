"""The kit's checks. Users name these ids in their CI, so an id never changes."""

import difflib
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

from isodso.reference import InputError
from isodso.reference.formats.files import StrPath, decode, naming, read_bytes
from .protocol.requests import OPS

_PROTOCOL = {
    "hello": "The handshake names protocol 1 and at least one op.",
    "timeout": "Every request is answered in time.",
    "crash": "The process lives until its input is closed.",
    "flood": "Standard output stays within its limits.",
    "seq": "Every reply echoes the seq of its request.",
    "repeatable": "A request that is sent again gets the same verdict.",
}
_ASPECTS = {
    "reply": "The answer is not an error, has the right shape, and its numbers are finite.",
    "status": "The status is infeasible exactly when the problem is.",
    "ids": "Every participant and every price appears, and nothing else does.",
    "cost": "The cost is the least cost.",
    "dispatch": "The quantities, taken together, are an optimal dispatch.",
    "prices": "The prices, taken together, belong to an optimal dual solution.",
    "payments": "Each payment is the answer's own price times its own quantity.",
    "curve": "Each bid curve is the feeder's true least cost at every feasible export.",
}
# Without these, the other aspects of an answer cannot be judged.
_PREREQUISITES = ("reply", "status", "ids")


def check_id(subject: str, aspect: str) -> str:
    return "curve.points" if subject == aspect == "curve" else f"{subject}.{aspect}"


def _checks(subject: str, *without: str) -> dict[str, str]:
    return {check_id(subject, name): text for name, text in _ASPECTS.items() if name not in without}


CHECKS = (
    {f"protocol.{name}": text for name, text in _PROTOCOL.items()}
    | _checks("curve", "ids", "cost", "dispatch", "prices", "payments")
    | _checks("clear", "curve")
    | _checks("settle", "cost", "curve")
    | _checks("ideal", "curve")
    | _checks("coordinate")
)
FILE_CHECKS = _checks("outcome")


def subject_of(check: str) -> str:
    return check.partition(".")[0]


def matching(patterns: Iterable[str], among: Collection[str] = CHECKS) -> set[str]:
    """The checks that the patterns name. `settle` is short for `settle.*`."""
    found: set[str] = set()
    for pattern in patterns:
        matches = {c for c in among if fnmatchcase(c, pattern) or subject_of(c) == pattern}
        if not matches:
            close = difflib.get_close_matches(pattern[:80].lower(), among, n=1)
            hint = f"did you mean {close[0]!r}?" if close else "the checks are " + ", ".join(among)
            raise InputError(f"no check matches {pattern[:80]!r}; {hint}")
        found |= matches
    return found


def selected(patterns: Collection[str], among: Collection[str] = CHECKS) -> list[str]:
    """The checks asked for, with those that they rest on, so that an error is never a pass."""
    if not patterns:
        return list(among)
    wanted = matching(patterns, among)
    subjects = {subject_of(check) for check in wanted} - {"protocol"} or set(OPS)
    wanted |= {f"{subject}.{aspect}" for subject in subjects for aspect in _PREREQUISITES}
    return [check for check in among if check in wanted or subject_of(check) == "protocol"]


def read_known_failures(path: StrPath, among: Collection[str] = CHECKS) -> list[str]:
    """One check id or pattern a line. `#` starts a comment."""
    patterns = []
    with naming(path):
        for number, line in enumerate(decode(read_bytes(path, 2**20)).splitlines(), 1):
            if pattern := line.partition("#")[0].strip():
                with naming(f"line {number}"):
                    matching([pattern], among)
                patterns.append(pattern)
    return patterns
