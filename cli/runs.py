"""What the commands that make a run record share: options, saving, the summary, the exit."""

import json
import shlex
import signal
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from isodso.properties.judging.tolerance import DEFAULT_TOLERANCE
from isodso.reference.formats.documents import to_json
from isodso.reference.formats.text import counted
from .practice_tables import show_measurements
from .terminal import Exit, say, table, warn

if TYPE_CHECKING:
    from isodso.properties.record import CheckResult, Run

ATOL, RTOL = DEFAULT_TOLERANCE.absolute, DEFAULT_TOLERANCE.relative
Atol = Annotated[float, typer.Option("--atol", help="Absolute tolerance, in MW, $/MWh and $/h.")]
Rtol = Annotated[float, typer.Option("--rtol", help="Relative tolerance.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the run record and nothing else.")]
Junit = Annotated[Path | None, typer.Option("--junit", metavar="FILE", help="Write JUnit XML.")]
Checks = Annotated[
    list[str] | None,
    typer.Option("--check", metavar="ID", help="Run only this check. Repeatable; * is a wildcard."),
]

EXITS = {"as expected": Exit.OK, "failed": Exit.FAILED, "no verdict": Exit.NO_VERDICT}
_CLOSING = {"as expected": "All as expected", "failed": "FAILED", "no verdict": "NO VERDICT"}
_FINDINGS_SHOWN = 3


def typed_command() -> list[str]:
    return ["isodso", *sys.argv[1:]]


def interrupt_once() -> None:
    """Ctrl-C, a CI runner's stop request or a closed terminal ends the run.

    A second signal is ignored, so that the report of the first is written.
    """
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)


def finish(run: "Run", folder: Path | None, junit: Path | None, as_json: bool) -> NoReturn:
    from isodso.properties.record import save_run
    from isodso.reports import write_junit, write_report

    # The work is done, and Ctrl-C must not lose its report.
    signal.signal(signal.SIGINT, lambda *_: None)
    for warning in run.warnings:
        warn(f"warning: {warning}")
    try:
        if folder is not None:
            save_run(run, folder)
            write_report(run, folder)
        if junit is not None:
            write_junit(run, junit)
    finally:
        if as_json:
            print(to_json(run), end="")
        elif run.kind == "verify":
            _show_claims(run)
        else:
            _show_answers(run)
    if folder is not None:
        (warn if as_json else say)(f"Report: {folder / 'index.html'}")
    if not as_json and run.kind != "verify":
        say(f"\n{_closing_line(run)}")
    raise typer.Exit(EXITS[run.standing])


def _show_claims(run: "Run") -> None:
    from isodso.reports.runs.verdicts import answer
    from .claim_table import show_claims

    show_claims(run)
    if run.ac:
        show_measurements(run.ac)
    _show_regimes(run, run.regimes)
    _show_failures(run.checks)
    if run.cut_short:
        say(f"\nCUT SHORT: {run.cut_short}")
    say(f"\n{answer(run)}.")
    say(f"{_CLOSING[run.standing]}: {counted(run.cases, 'case')}.")


def _show_answers(run: "Run") -> None:
    """Failures first, then what was tested, then what was not."""
    _show_failures(sorted(run.checks, key=lambda check: check.standing != "failed"))
    if run.implementation and (limits := run.implementation.suggested_limits):
        say("\nTo avoid every request that got no answer, add this to the reply to hello:")
        say(f'  "limits": {json.dumps(limits)}')
    tested = [check for check in run.checks if check.verdict != "skipped"]
    tested.sort(key=lambda check: check.verdict == "holds")
    _show_checks(f"Checks, on {counted(run.cases, 'case')}", tested)
    _show_regimes(run, [name for name, cases in run.regimes.items() if cases])
    say()
    if skipped := [check.id for check in run.checks if check.verdict == "skipped"]:
        say(f"Skipped: {_folded(skipped, tested)}")
    if run.generated and (unmet := [name for name, cases in run.regimes.items() if not cases]):
        say(f"Regimes never met: {', '.join(unmet)}")
    # The skipped checks have their line already.
    if gaps := [gap for gap in run.not_tested if not gap.startswith("check ")]:
        say(f"Not tested: {_by_reason(gaps)}")
    if run.cut_short:
        say(f"CUT SHORT: {run.cut_short}")


def _folded(skipped: list[str], tested: list["CheckResult"]) -> str:
    """An op of which no check was tested is named once."""
    partly = {check.id.partition(".")[0] for check in tested}
    names = (name if (op := name.partition(".")[0]) in partly else f"{op}.*" for name in skipped)
    return ", ".join(dict.fromkeys(names))


def _by_reason(gaps: list[str]) -> str:
    undeclared = " (not declared)"
    folded = ", ".join(gap.removesuffix(undeclared) for gap in gaps if gap.endswith(undeclared))
    others = [gap for gap in gaps if not gap.endswith(undeclared)]
    return "\nNot tested: ".join([folded + undeclared] * bool(folded) + others)


def _closing_line(run: "Run") -> str:
    answers = run.answers
    assert answers is not None
    known = " (known failures)" * (answers.wrong > 0 and run.standing != "failed")
    return (
        f"{_CLOSING[run.standing]}: {counted(answers.judged, 'answer')} judged, "
        f"{answers.wrong:,} wrong{known}, {answers.inexact:,} inexact, "
        f"{answers.unsupported:,} declined."
    )


def _show_checks(title: str, checks: Iterable["CheckResult"]) -> None:
    rows = (
        [check.id, _verdict(check), *map(str, (check.cases, check.refuted, check.undecided))]
        for check in checks
    )
    table(title, ["check", "verdict", "cases", "refuted", "undecided"], rows, left=2)


def _show_regimes(run: "Run", names: Iterable[str]) -> None:
    if run.generated:
        rows = ([n, str(run.regimes[n]), f"{run.regimes[n] / run.cases:.1%}"] for n in names)
        table("Regimes", ["regime", "cases", "share"], rows)


def _show_failures(checks: Iterable["CheckResult"]) -> None:
    for check in checks:
        if check.standing != "as expected" or check.inexact or (check.by_user and check.refuted):
            show_counterexamples(check)


def show_counterexamples(check: "CheckResult") -> None:
    say(f"\n{check.id}: {_verdict(check)}. {check.note}".rstrip())
    for example in check.counterexamples:
        say(f"  {example.summary}")
        for finding in example.findings[:_FINDINGS_SHOWN]:
            if finding.message[1:] not in example.summary:
                say(f"  - {finding.message}")
        if example.caution:
            say(f"  Warning: {example.caution}")
        if example.traceback:
            say(textwrap.indent(example.traceback, "  | "))
        if example.largest_miss:
            say(f"  Largest miss: {example.largest_miss}")
        if example.likely_cause:
            say(f"  Likely cause: {example.likely_cause}")
        if example.exchange and example.exchange.stderr:
            tail = example.exchange.stderr.splitlines()[-8:]
            say("\n".join(f"  stderr | {line[:300]}" for line in tail))
        if example.replay:
            say(f"  Replay: {shlex.join(example.replay)}")


def _verdict(check: "CheckResult") -> str:
    if check.standing == "failed":
        return "REFUTED" if check.verdict == "refuted" else "NOT REFUTED, but should be"
    if check.verdict == "refuted":
        return "refuted, a known failure" if check.known_failure else "refuted, as expected"
    if check.verdict == "holds" and check.inexact:
        return f"holds, but for {check.inexact:,} inexact"
    return check.verdict.upper() if check.standing == "no verdict" else check.verdict
