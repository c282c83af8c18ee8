"""The list of commands."""

from importlib.metadata import version
from typing import Annotated

import typer

from .commands import bid, check, day, importing, replay, report, solve, verify
from .commands.certificates import audit, certify
from .commands.conformance import WithCommand, conform, serve, vectors
from .outputs import GuardedCommands

app = typer.Typer(
    cls=GuardedCommands,
    help="Check the ISO-DSO coordination scheme of Mousavi and Wu, and implementations of it.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(verify.verify)
app.command()(solve.solve)
app.command("day")(day.clear_day)
app.command()(bid.bid)
app.command()(check.check)
app.command()(certify)
app.command()(audit)
app.command(cls=WithCommand)(conform)
app.command()(serve)
app.command()(vectors)
app.command(cls=WithCommand)(replay.replay)
app.command("import")(importing.import_files)
app.command()(report.report)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"isodso {version('isodso')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass
