"""`isodso replay`."""

from pathlib import Path
from typing import Annotated

import typer

from isodso.conformance import TIMEOUT
from isodso.properties import Tolerance
from isodso.reference import InputError, load_case
from isodso.reference.formats.files import naming
from .. import runs
from .conformance import Timeout, conclude
from .verify import ClaimFiles, replay_claims


def replay(
    context: typer.Context,
    source: Annotated[str, typer.Argument(metavar="FILE", help="A saved counterexample.")],
    claim_files: ClaimFiles = None,
    timeout: Timeout = TIMEOUT,
    report: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a report.")] = None,
    as_json: runs.AsJson = False,
    atol: Annotated[float | None, typer.Option(help="In place of the saved tolerance.")] = None,
    rtol: Annotated[float | None, typer.Option(help="In place of the saved tolerance.")] = None,
) -> None:
    """Run a saved counterexample again."""
    case, command = load_case(source), context.obj
    has_request = "op" in (case.replay or {})

    def chosen(saved: Tolerance) -> Tolerance:
        return Tolerance(
            absolute=saved.absolute if atol is None else atol,
            relative=saved.relative if rtol is None else rtol,
        )

    if not has_request and not command:
        replay_claims(case, source, claim_files or (), chosen(Tolerance()), report, as_json)
    if claim_files:
        raise InputError("--claims is for a counterexample of `verify`, and takes no program")
    from isodso.conformance import api, replaying

    with naming(source):
        note = replaying.read_note(case) if has_request else None
    tolerance = chosen(note.tolerance if note else Tolerance())
    runs.interrupt_once()
    if note is None:
        run = api.conform(
            command, given=[case], tolerance=tolerance, timeout=timeout, shrink_seconds=0
        )
    else:
        run = replaying.replay(case, note, command, timeout, tolerance)
    conclude(run, command, report, None, as_json)
