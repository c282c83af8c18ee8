"""What the commands that make a run record share: options, saving, the summary, the exit."""

import shlex
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from isodso.properties.judging.tolerance import DEFAULT_TOLERANCE
from isodso.reference.formats.documents import to_json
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
        else:
            show_run(run)
    if folder is not None:
        (warn if as_json else say)(f"Report: {folder / 'index.html'}")
    raise typer.Exit(EXITS[run.standing])


def show_run(run: "Run") -> None:
    rows = (
        [check.id, _verdict(check), *map(str, (check.cases, check.refuted, check.undecided))]
        for check in run.checks
    )
    table("Checks", ["check", "verdict", "cases", "refuted", "undecided"], rows, left=2)
    if run.generated:
        shares = ([name, str(n), f"{n / run.cases:.1%}"] for name, n in run.regimes.items())
        table("Regimes", ["regime", "cases", "share"], shares)
    if run.ac:
        show_measurements(run.ac)
    for check in run.checks:
        if check.standing != "as expected" or check.inexact:
            show_counterexamples(check)
    if run.kind != "verify":
        for gap in run.not_tested:
            say(f"Not tested: {gap}")
    if run.cut_short:
        say(f"\nCUT SHORT: {run.cut_short}")
    closing = {"as expected": "All as expected", "failed": "FAILED", "no verdict": "NO VERDICT"}
    say(f"\n{closing[run.standing]}: {run.cases:,} case{'s' * (run.cases != 1)}.")


def show_counterexamples(check: "CheckResult") -> None:
    say(f"\n{check.id}: {_verdict(check)}. {check.note}".rstrip())
    for example in check.counterexamples:
        say(f"  {example.summary}")
        for finding in example.findings[:_FINDINGS_SHOWN]:
            if finding.message[1:] not in example.summary:
                say(f"  - {finding.message}")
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
