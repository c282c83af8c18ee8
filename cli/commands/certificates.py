"""`isodso certify` and `isodso audit`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from isodso.reference import InputError, SolverError
from isodso.reference.formats.files import write_text
from ..terminal import Exit, say, warn


def certify(
    source: Annotated[str, typer.Argument(metavar="CASE", help="A file or a built-in case.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Where to write it.")
    ],
    refutes: Annotated[
        str | None, typer.Option(metavar="ID", help="Add an exact witness against this claim.")
    ] = None,
) -> None:
    """Write an exact certificate for one market."""
    from isodso.properties.certify.certificates import NotRefuted, TooLarge, audited_text, read_case

    case, rounded = read_case(source)
    if rounded:
        warn(
            f"warning: {source}: {len(rounded)} number(s) have more digits than a double holds, "
            f"and are certified as rounded: {rounded[0][:40]} as {float(rounded[0])!r}"
        )
    try:
        text, proved = audited_text(case, refutes)
    except NotRefuted as error:
        warn(f"{source}: {error}")
        raise typer.Exit(Exit.FAILED) from None
    except TooLarge as error:
        raise InputError(f"{source}: cannot be certified: {error}") from None
    except SolverError as error:
        raise SolverError(f"{source}: {error}") from None
    write_text(output, text)
    say("\n".join([*proved, f"Wrote {output}."]))


def audit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A certificate.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the verdict as JSON.")] = False,
) -> None:
    """Check a certificate in exact arithmetic, without a solver."""
    from isodso.properties.audit import Invalid, Unreadable, audit, load

    verdict, status, proved, cause = "valid", Exit.OK, [], None
    try:
        proved = audit(load(file))
    except Unreadable as error:
        verdict, status, cause = "unreadable", Exit.BAD_INPUT, str(error)
        warn(f"error: {file}: {cause}")
    except Invalid as error:
        verdict, status, cause = "invalid", Exit.FAILED, str(error)
        warn(f"invalid: {file}: {cause}")
    if as_json:
        print(json.dumps({"verdict": verdict, "proved": proved, "cause": cause}, indent=1))
    elif proved:
        say("\n".join([*proved, "The certificate is valid."]))
    raise typer.Exit(status)
