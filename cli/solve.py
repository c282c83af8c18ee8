"""`isodso solve`."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from isodso import reference
from isodso.reference.formats.documents import to_json
from .coordinating import Workers, coordinating
from .outcome_tables import show_outcome
from .terminal import Exit


def register(app: typer.Typer) -> None:
    app.command()(solve)


def solve(
    source: Annotated[str, typer.Argument(metavar="CASE", help="A file or a built-in case.")],
    ideal: Annotated[bool, typer.Option("--ideal", help="Clear it as one problem.")] = False,
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Add each value's range over all optima.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the outcome as JSON.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a page.")] = None,
    whole: Annotated[bool, typer.Option("--all", help="Show every row of every table.")] = False,
    workers: Workers = None,
) -> None:
    """Clear one market."""
    case = reference.load_case(source)
    if ideal:
        outcome = reference.solve_ideal(case)
    else:
        with coordinating(case, workers) as scheme_run:
            outcome = scheme_run.outcome
    if intervals:
        outcome = replace(outcome, intervals=reference.intervals(case))
    if report is not None:
        from isodso.reports import write_market_report

        ranges = outcome.intervals or reference.intervals(case)
        write_market_report(case, replace(outcome, intervals=ranges), report)
    if as_json:
        print(to_json(outcome), end="")
    else:
        scheme = "ideal market" if ideal else "coordinated"
        show_outcome(case.name or source, scheme, case, outcome, whole)
    raise typer.Exit(Exit.OK if outcome.status == "optimal" else Exit.FAILED)
