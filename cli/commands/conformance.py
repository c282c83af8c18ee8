"""`isodso conform`, `isodso serve` and `isodso vectors`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from msgspec.structs import replace
from typer.core import TyperCommand

from isodso.conformance import CASES, SHRINK_SECONDS, TIMEOUT
from isodso.properties import Tolerance
from isodso.reference import InputError, load_case
from .. import runs
from ..terminal import progress, say, warn
from .check import KnownFailures

if TYPE_CHECKING:
    from isodso.properties.record import Run

Timeout = Annotated[float, typer.Option(metavar="SECONDS", help="The longest wait for one reply.")]
_FAILURES_FOLDER = Path("isodso-report")


class WithCommand(TyperCommand):
    """Keeps the words after `--` apart, as `context.obj`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        split = args.index("--") if "--" in args else len(args)
        ctx.obj = args[split + 1 :]
        return super().parse_args(ctx, args[:split])

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        command = "-- COMMAND..." if self.name == "conform" else "[-- COMMAND...]"
        return [*super().collect_usage_pieces(ctx), command]


def conform(
    context: typer.Context,
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="CASE", help="Test on these in place of the fixed vectors."),
    ] = None,
    cases: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help=f"Cases to generate: {CASES}, or with CASEs none, on their networks.",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="For the generated cases. Random by default.")
    ] = None,
    timeout: Timeout = TIMEOUT,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help=f"Write a report. After a failure the default is {_FAILURES_FOLDER}.",
        ),
    ] = None,
    junit: runs.Junit = None,
    as_json: runs.AsJson = False,
    checks: runs.Checks = None,
    known_failures: KnownFailures = None,
    shrink_seconds: Annotated[
        float, typer.Option(metavar="SECONDS", help="Time for making counterexamples smaller.")
    ] = SHRINK_SECONDS,
    fail_fast: Annotated[
        bool, typer.Option("--fail-fast", help="Stop testing at the first failure.")
    ] = False,
    time_budget: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="Stop testing after this long, with a verdict so far. "
            "Shrinking gets at most a quarter as long again.",
        ),
    ] = None,
    atol: runs.Atol = runs.ATOL,
    rtol: runs.Rtol = runs.RTOL,
) -> None:
    """Test an implementation over the protocol."""
    if not context.obj:
        raise InputError("no COMMAND; put it after --, as in `isodso conform -- python adapter.py`")
    from isodso.conformance import api
    from isodso.conformance.checks import read_known_failures

    runs.interrupt_once()
    with progress() as show:
        run = api.conform(
            context.obj,
            cases=cases,
            given=[load_case(source) for source in sources or ()],
            seed=seed,
            checks=checks or (),
            known_failures=read_known_failures(known_failures) if known_failures else (),
            tolerance=Tolerance(absolute=atol, relative=rtol),
            timeout=timeout,
            shrink_seconds=shrink_seconds,
            fail_fast=fail_fast,
            time_budget=time_budget,
            progress=show,
        )
    if report is None and run.standing == "failed":
        report = _FAILURES_FOLDER
    warn(f"Seed: {run.seed}")
    conclude(run, context.obj, report, junit, as_json)


def conclude(
    run: "Run", command: list[str], report: Path | None, junit: Path | None, as_json: bool
) -> NoReturn:
    from isodso.conformance.diagnosis.evidence import with_files

    run = replace(run, command=runs.typed_command())
    runs.finish(with_files(run, report, command) if report else run, report, junit, as_json)


def serve() -> None:
    """Put the reference solver behind the protocol, on standard input and output."""
    from isodso.conformance import Reference, serve

    serve(Reference())


def vectors(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Export the fixed cases with their answers, and the JSON Schemas."""
    from isodso.conformance.questions.export import export_vectors

    with progress() as show:
        count = export_vectors(folder, show)
    say(f"Wrote {count} cases with their answers, and the schemas. See {folder / 'index.json'}.")
