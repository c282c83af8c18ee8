"""Each check's verdict in words, the run's in a sentence, and each op's by feature."""

from typing import NamedTuple

from isodso.properties.record import CheckResult, Implementation, Run
from isodso.reference.formats.text import counted


class Group(NamedTuple):
    """Checks that ended alike. `tone` picks the colour and the symbol."""

    id: str
    tone: str
    verdict: str
    title: str
    meaning: str


_CLAIMS = (
    Group("failed", "bad", "Refuted", "Refuted, unexpectedly", "These should hold, and do not."),
    Group("missed", "bad", "Not refuted", "Not refuted, but should be",
          "These are false, yet even their known witnesses passed."),
    Group("undecided", "open", "Undecided", "Undecided",
          "Some cases got no verdict. That is never counted as a pass."),
    Group("inexact", "open", "Inexact", "Inexact",
          "A solver's duality gap explains these misses. That is neither a pass nor a failure."),
    Group("expected", "note", "Refuted as expected", "Refuted, as expected",
          "Misstatements in the paper, and tempting shortcuts. Refuting them is the right result."),
    Group("known", "note", "Known failure", "Known failures",
          "These fail, and the known-failures file says that they do."),
    Group("holds", "good", "Holds", "Hold", "No case contradicts these."),
    Group("unrefuted", "idle", "Not refuted here", "False in general, not refuted here",
          "The cases of this run do not show the fault."),
    Group("skipped", "idle", "Not tested", "Not tested", "No case of this run applied."),
)  # fmt: skip
_FOR_IMPLEMENTATIONS = {
    "failed": ("Failed", "Failed", "A wrong answer or an error."),
    "holds": ("Passed", "Passed", "Every answer was valid."),
}
_AS_EXPECTED = {
    "expected": ("false claim is refuted, as expected", "false claims are refuted, as expected"),
    "known": ("known failure remains", "known failures remain"),
}


def group_id(check: CheckResult) -> str:
    if check.standing == "failed":
        return "failed" if check.verdict == "refuted" else "missed"
    if check.standing == "no verdict":
        return "inexact" if check.verdict == "inexact" else "undecided"
    if check.verdict == "refuted":
        return "expected" if check.expected == "refuted" else "known"
    if check.verdict == "skipped" or not check.cases:
        return "skipped"
    return "unrefuted" if check.expected == "refuted" else "holds"


def grouped(run: Run) -> dict[Group, list[CheckResult]]:
    """The groups that have members, the most urgent first."""
    groups = {}
    for group in _CLAIMS:
        if run.kind != "verify" and group.id in _FOR_IMPLEMENTATIONS:
            group = Group(group.id, group.tone, *_FOR_IMPLEMENTATIONS[group.id])
        if members := [check for check in run.checks if group_id(check) == group.id]:
            groups[group] = members
    return groups


def headline(run: Run) -> str:
    sizes = {group.id: len(members) for group, members in grouped(run).items()}
    noun = "claim" if run.kind == "verify" else "check"
    if run.standing == "failed":
        failed = sizes.get("failed", 0) + sizes.get("missed", 0)
        tested = counted(len(run.checks) - sizes.get("skipped", 0), noun)
        if run.kind == "verify":
            return f"Failed: {failed} of {tested} did not get the expected verdict"
        return f"{failed} of {tested} failed"
    if run.cut_short:
        return "No verdict: the run was cut short"
    if "undecided" in sizes:
        return f"No verdict: {counted(sizes['undecided'], noun)} could not be decided"
    if "inexact" in sizes:
        return f"No verdict: {counted(sizes['inexact'], noun)} got inexact answers"
    if run.standing == "no verdict":
        return "No verdict: nothing was checked"
    parts = [
        counted(sizes[name], one, many)
        for name, (one, many) in _AS_EXPECTED.items()
        if name in sizes
    ]
    if "holds" in sizes:
        passed = counted(sizes["holds"], "check") + " passed"
        held = counted(sizes["holds"], "claim holds", "claims hold") + " on every case checked"
        parts.insert(0, held if run.kind == "verify" else passed)
    return "; ".join(parts) or "No claim was confirmed or refuted by these cases"


class Square(NamedTuple):
    tone: str
    text: str


class Matrix(NamedTuple):
    features: list[str]
    rows: dict[str, list[Square]]


def matrix(implementation: Implementation) -> Matrix:
    cells = {(cell.op, cell.feature): cell for cell in implementation.coverage}
    features = list(dict.fromkeys(feature for _, feature in cells))

    def square(op: str, feature: str) -> Square:
        cell = cells.get((op, feature))
        if cell is None:
            return Square("", "does not apply")
        if cell.failed:
            return Square("bad", f"{cell.failed:,} of {cell.cases:,} failed")
        if cell.cases:
            return Square("good", f"{cell.cases:,} passed")
        return Square("idle", "not tested" if cell.declared else "not declared")

    ops = dict.fromkeys(op for op, _ in cells)
    return Matrix(features, {op: [square(op, feature) for feature in features] for op in ops})
