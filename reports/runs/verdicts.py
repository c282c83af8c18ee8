"""Each check's verdict in words, the run's in a sentence, and each op's by feature."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from isodso.properties.record import CheckResult, Implementation, Run
from isodso.reference.formats.text import counted
from .paper import FINDINGS, ON_TIES, RESULTS, results_of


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
          "These should be refuted, yet every case passed, any known witness among them."),
    Group("unapplied", "open", "Never applied", "Never applied",
          "These applied to no case. That is no pass."),
    Group("undecided", "open", "Undecided", "Undecided",
          "Some cases got no verdict. That is never counted as a pass."),
    Group("inexact", "open", "Inexact", "Inexact",
          "A solver's duality gap explains these misses. That is neither a pass nor a failure."),
    Group("expected", "note", "Refuted as expected", "Refuted, as expected",
          "These are false, so refuting them is the right result."),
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
    "expected": ("claim is refuted, as expected", "claims are refuted, as expected"),
    "known": ("known failure remains", "known failures remain"),
}
# One finding is shown by a claim that is refuted, and another by a claim that holds.
_FOR_FINDINGS = {
    "expected": ("note", "Shown"),
    "holds": ("note", "Shown"),
    "unrefuted": ("idle", "Not shown here"),
    "failed": ("bad", "Not shown, but should be"),
    "missed": ("bad", "Not shown, but should be"),
}
_OF_RESULTS = {
    "bad": ("fails in this run", "fail in this run"),
    "open": ("is undecided", "are undecided"),
    "good": ("holds on every case checked", "hold on every case checked"),
    "idle": ("was not tested", "were not tested"),
    "absent": ("was not selected", "were not selected"),
}
_OF_YOURS = {
    "failed": ("is refuted", "are refuted"),
    "missed": ("is not refuted, but should be", "are not refuted, but should be"),
    "unapplied": ("never applied", "never applied"),
    "undecided": ("is undecided", "are undecided"),
    "inexact": ("is undecided", "are undecided"),
    "expected": ("is refuted as expected", "are refuted as expected"),
    "known": ("is refuted", "are refuted"),
    "holds": ("holds on every case checked", "hold on every case checked"),
    "unrefuted": ("is not refuted here", "are not refuted here"),
    "skipped": ("was not tested", "were not tested"),
}


def group_id(check: CheckResult) -> str:
    if check.standing == "failed":
        return "failed" if check.verdict == "refuted" else "missed"
    if check.standing == "no verdict" and check.verdict == "skipped":
        return "unapplied"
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


def claim_verdict(check: CheckResult) -> Group:
    """For a finding about the paper, the verdict says whether this run showed it."""
    group = next(one for one in _CLAIMS if one.id == group_id(check))
    if check.id in FINDINGS and group.id in _FOR_FINDINGS:
        tone, verdict = _FOR_FINDINGS[group.id]
        return group._replace(tone=tone, verdict=verdict)
    return group


def needs_attention(checks: Iterable[CheckResult]) -> bool:
    return any(check.standing != "as expected" for check in checks)


def tally(checks: Iterable[CheckResult]) -> str:
    """For example `10 passed, 1 undecided`."""
    verdicts = map(claim_verdict, checks)
    words = Counter("passed" if one.id == "holds" else one.verdict.lower() for one in verdicts)
    return ", ".join(f"{count} {word}" for word, count in words.items())


def refuting_cases(check: CheckResult) -> Iterator[str]:
    """What the cases that refute a claim have in common."""
    if not check.refuted:
        return
    if check.id in ON_TIES:
        yield f"{check.refuted:,} with a tie"
    elif check.id in FINDINGS and check.expected == "refuted":
        yield counted(check.refuted, "shows it", "show it")
    else:
        yield counted(check.refuted, "refutes it", "refute it")
    if check.differed is not None:
        yield f"solves differed in {check.differed:,}"


def answer(run: Run) -> str:
    """What became of the user's claims, and of the paper's lemma and theorems, the worst first."""
    yours = [check for check in run.checks if check.by_user]
    yours.sort(key=lambda check: [group.id for group in _CLAIMS].index(group_id(check)))
    titles: dict[str, list[str]] = {tone: [] for tone in _OF_RESULTS}
    for name, check in results_of(run).items():
        tone = claim_verdict(check).tone if check else "absent"
        titles[tone if tone in titles else "bad"].append(RESULTS[name].title)
    results = "; ".join(
        f"{_listed(names)} {_OF_RESULTS[tone][len(names) > 1]}"
        for tone, names in titles.items()
        if names
    )
    counts = Counter(map(group_id, yours)).items()
    words = ", ".join(f"{count} {_OF_YOURS[name][count > 1]}" for name, count in counts)
    return ". ".join(filter(None, [words and f"Your claims: {words}", results]))


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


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
    if "unapplied" in sizes:
        return f"No verdict: {counted(sizes['unapplied'], noun)} applied to no case"
    if run.standing == "no verdict":
        return "No verdict: nothing was checked"
    leading = [*results_of(run).values(), *(check for check in run.checks if check.by_user)]
    if run.kind == "verify" and any(one and one.cases for one in leading):
        return answer(run)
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
