"""`isodso replay`."""

from pathlib import Path
from typing import Annotated

import typer

from isodso.cli import runs
from isodso.cli.conformance import Timeout, WithCommand, conclude, stop_on_any_request
from isodso.conformance import defaults
from isodso.properties import Tolerance
from isodso.reference import load_case
from isodso.reference.files import naming


def register(app: typer.Typer) -> None:
    app.command(cls=WithCommand)(replay)


def replay(
    context: typer.Context,
    source: Annotated[str, typer.Argument(metavar="FILE", help="A saved counterexample.")],
    timeout: Timeout = defaults.TIMEOUT,
    report: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a report.")] = None,
    as_json: runs.AsJson = False,
    atol: Annotated[float | None, typer.Option(help="In place of the saved tolerance.")] = None,
    rtol: Annotated[float | None, typer.Option(help="In place of the saved tolerance.")] = None,
) -> None:
    """Run a saved counterexample again."""
    case, command = load_case(source), context.obj
    has_request = "op" in (case.replay or {})
    if not has_request and not command:
        from isodso.cli.verify import replay_claims

        replay_claims(case, source, report, as_json)

    from isodso.conformance import api, replaying

    with naming(source):
        note = replaying.read_note(case) if has_request else None
    saved = note.tolerance if note else Tolerance()
    tolerance = Tolerance(
        absolute=saved.absolute if atol is None else atol,
        relative=saved.relative if rtol is None else rtol,
    )
    stop_on_any_request()
    if note is None:
        run = api.conform(
            command, given=[case], tolerance=tolerance, timeout=timeout, shrink_seconds=0
        )
    else:
        run = replaying.replay(case, note, command, timeout, tolerance)
    conclude(run, command, report, None, as_json)
