"""The list of commands, and errors as exit statuses."""

import io
import sys
import traceback
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from isodso.reference import InputError, SolverError
from .commands import bid, check, importing, replay, report, solve, verify
from .commands.certificates import audit, certify
from .commands.conformance import WithCommand, conform, serve, vectors
from .terminal import Exit, warn

app = typer.Typer(
    help="Check the ISO-DSO coordination scheme of Mousavi and Wu, and implementations of it.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(verify.verify)
app.command()(solve.solve)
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


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An id that the terminal's encoding lacks must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="isodso")
    except InputError as error:
        warn(f"error: {error}")
        sys.exit(Exit.BAD_INPUT)
    except SolverError as error:
        warn(f"undecided: {error}")
        sys.exit(Exit.NO_VERDICT)
    except SystemExit as stop:
        interrupted = 130
        sys.exit(Exit.NO_VERDICT if stop.code == interrupted else stop.code)
    except Exception as error:
        # Exit 1 says that a check failed, and a fault of ours says nothing of the kind.
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        warn(f"no verdict: isodso failed with {cause} ({Path(place.filename).name}:{place.lineno})")
        sys.exit(Exit.NO_VERDICT)
