"""`isodso check`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from isodso.properties import Tolerance
from isodso.reference import InputError, load_case, load_outcome
from isodso.reference.formats.case import size_of
from .. import runs
from ..terminal import progress

# In buses and nodes. A case of this size is judged in a second or two.
_LARGEST_WITHOUT_PROGRESS = 500

KnownFailures = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Check ids, one a line, that may fail without exit 1."),
]


def check(
    source: Annotated[
        str, typer.Argument(metavar="CASE", help="A file, a built-in case, or a folder of vectors.")
    ],
    outcome: Annotated[
        Path, typer.Argument(metavar="OUTCOME", help="A file, or a folder of ID.outcome.json.")
    ],
    as_json: runs.AsJson = False,
    report: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a report.")] = None,
    junit: runs.Junit = None,
    checks: runs.Checks = None,
    known_failures: KnownFailures = None,
    allow_missing: Annotated[
        bool, typer.Option("--allow-missing", help="Let a folder leave some cases unanswered.")
    ] = False,
    atol: runs.Atol = runs.ATOL,
    rtol: runs.Rtol = runs.RTOL,
) -> None:
    """Judge an outcome file made by any program, or a folder of them."""
    from isodso.conformance.checks import FILE_CHECKS, read_known_failures
    from isodso.conformance.diagnosis.evidence import with_files
    from isodso.conformance.outcome_files import FileChecker

    known = read_known_failures(known_failures, FILE_CHECKS) if known_failures else []
    checker = FileChecker(Tolerance(absolute=atol, relative=rtol), checks or (), known)
    if not outcome.is_dir():
        case, answer = load_case(source), load_outcome(outcome)
        is_long = size_of(case) > _LARGEST_WITHOUT_PROGRESS
        with checker.interruptible(), progress() if is_long else nullcontext() as show:
            checker.judge(str(outcome), case, answer, show or (lambda *_: None))
    elif Path(source).is_dir():
        runs.interrupt_once()
        with progress() as show:
            checker.judge_folder(Path(source), outcome, allow_missing, show)
    else:
        raise InputError(f"{outcome}: is a folder, so {source} must be a folder of cases")
    run = checker.run(runs.typed_command())
    runs.finish(with_files(run, report) if report else run, report, junit, as_json)
