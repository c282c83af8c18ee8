"""`isodso report`."""

from pathlib import Path
from typing import Annotated

import typer

from isodso.reference.formats.files import naming
from ..runs import Junit
from ..terminal import say


def report(
    record: Annotated[
        Path, typer.Argument(metavar="RUN.json", help="A saved run, or the folder that holds it.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write index.html.")
    ],
    junit: Junit = None,
) -> None:
    """Render a saved run again."""
    from isodso.properties.record import load_run
    from isodso.reports import write_junit, write_report
    from isodso.reports.consistency import require_consistent
    from isodso.reports.runs.verdicts import headline

    source = record / "run.json" if record.is_dir() else record
    run = load_run(source)
    with naming(source):
        require_consistent(run)
    write_report(run, output)
    if junit is not None:
        write_junit(run, junit)
    say(f"{headline(run)}.\nReport: {output / 'index.html'}")
