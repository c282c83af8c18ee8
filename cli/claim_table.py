"""The claims of a `verify` run as a table for the terminal, grouped as on its page."""

from collections.abc import Iterator

from isodso.properties.record import CheckResult, Run
from isodso.reports.runs.paper import TOPICS, by_topic, results_of
from isodso.reports.runs.verdicts import claim_verdict, needs_attention, refuting_cases, tally
from .terminal import say, table


def show_claims(run: Run) -> None:
    topics = by_topic(run)
    folded = [] if needs_attention(topics.get("suite", [])) else topics.pop("suite", [])
    parts = {name: [row for one in checks for row in _rows(one)] for name, checks in topics.items()}
    parts["results"] = [
        row
        for name, check in results_of(run).items()
        for row in (_rows(check) if check else [[f"  {name}", "not selected", "", ""]])
    ]
    rows = [
        row
        for name, topic in TOPICS.items()
        if parts.get(name)
        for row in ([topic.title, "", "", ""], *parts[name])
    ]
    table("Claims", ["claim", "verdict", "cases", "of which"], rows, left=2)
    say()
    if folded:
        say(f"{TOPICS['suite'].title}: {tally(folded)}.")
    for check in run.checks:
        for gap in (gap for gap in run.not_tested if gap.startswith(f"{check.id}, ")):
            say(f"Not tested in full: {gap}")
    if "yours" in topics:
        say("A certificate proves a counterexample's solution, and never your assertion.")
    if results_of(run):
        say("This run checks no Coq proof. In isodso's source: python3 run_tox.py -e proofs")


def _rows(check: CheckResult) -> list[list[str]]:
    """One count a line, so that the table fits 80 columns."""
    verdict = claim_verdict(check).verdict
    verdict = verdict.upper() if needs_attention([check]) else verdict.lower()
    first, *more = list(_counts(check)) or [""]
    return [[f"  {check.id}", verdict, f"{check.cases:,}", first], *(["", "", "", m] for m in more)]


def _counts(check: CheckResult) -> Iterator[str]:
    yield from refuting_cases(check)
    if check.undecided:
        yield f"{check.undecided:,} undecided"
    if check.certified and check.expected == "holds":
        yield f"{check.certified:,} certified"
