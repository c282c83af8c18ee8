"""`isodso import`."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from isodso.reference import InputError, save
from isodso.reference.formats.documents import to_json
from isodso.reference.formats.text import number
from .terminal import say, warn

if TYPE_CHECKING:
    from isodso.importers import FeederFile, Summary


def register(app: typer.Typer) -> None:
    app.command("import")(import_files)


def import_files(
    grid: Annotated[Path, typer.Argument(metavar="GRID.m", help="A MATPOWER case with costs.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CASE", help="The case file to write.")
    ],
    feeder: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[ID=]FILE@BUS",
            help="A .m or .dss feeder and its grid bus. Its id is the file's stem. Repeatable.",
        ),
    ] = None,
    offers: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="One row a block: feeder, id, node, kind, mw, price."),
    ] = None,
    exchange: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[ID=]free|equal",
            help="Whether a three-phase feeder's phases must export alike. Default: free.",
        ),
    ] = None,
    v_min: Annotated[
        list[str] | None,
        typer.Option(metavar="[ID=]PU", help="Lowest voltage. Default: the .m file's, or 0.95."),
    ] = None,
    v_max: Annotated[
        list[str] | None,
        typer.Option(metavar="[ID=]PU", help="Highest voltage. Default: the .m file's, or 1.05."),
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The offer table's decimal mark.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The offer table's code page, as in cp1251.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="The case's name. Default: the stem of its file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Build a case from MATPOWER and OpenDSS files and a table of offers."""
    from isodso.importers import import_case

    files = [_feeder_file(text) for text in feeder or []]
    files = _with_setting(files, "--exchange", "exchange", exchange, str.lower)
    files = _with_setting(files, "--v-min", "v_min_pu", v_min, float)
    files = _with_setting(files, "--v-max", "v_max_pu", v_max, float)
    for source in (grid, offers, *(file.path for file in files)):
        if source and os.path.realpath(source) == os.path.realpath(output):
            raise InputError(f"{output}: is one of the inputs; write the case to another file")
    case, summary = import_case(
        grid, files, offers, name=name or output.stem, encoding=encoding, decimal=decimal
    )
    save(case, output)
    if as_json:
        print(to_json(summary), end="")
    else:
        _show(summary)
        say(f"\nWrote {output}")
    for warning in summary.warnings:
        warn(f"warning: {warning}")


def _feeder_file(text: str) -> "FeederFile":
    from isodso.importers import FeederFile

    path, _, bus = text.rpartition("@")
    if not path or not bus.strip():
        raise InputError(f"--feeder {text}: give the file and its grid bus, as in case33bw.m@87")
    name, named, rest = path.partition("=")
    if named and not os.path.lexists(path):
        return FeederFile(os.path.expanduser(rest), bus.strip(), id=name)  # noqa: PTH111
    return FeederFile(path, bus.strip())


def _with_setting(
    files: list["FeederFile"],
    option: str,
    field: str,
    settings: list[str] | None,
    parse: Callable[[str], Any],
) -> list["FeederFile"]:
    """`VALUE` is for every feeder, and `ID=VALUE` overrides it for one."""
    from isodso.importers.assembly import feeder_id

    names = [feeder_id(file) for file in files]
    values: dict[str, Any] = {"": None}
    for setting in settings or []:
        name, _, text = setting.rpartition("=")
        if name and name not in names:
            raise InputError(f"{option} {setting}: no feeder has the id {name!r}")
        try:
            values[name] = parse(text)
        except ValueError:
            raise InputError(f"{option} {setting}: {text!r} is not a number like 0.95") from None
    return [
        replace(file, **{field: values.get(name, values[""])})
        for name, file in zip(names, files, strict=True)
    ]


def _show(summary: "Summary") -> None:
    from isodso.reference.formats.text import counted

    grid = summary.grid
    say(
        f"Grid {grid.file}: {counted(grid.buses, 'bus')}, {counted(grid.lines, 'line')}, "
        f"{counted(grid.generators, 'generator')}, {number(grid.load_mw)} MW of load"
    )
    _show_left_out(grid.left_out)
    for feeder in summary.feeders:
        say(
            f"\nFeeder {feeder.id} at bus {feeder.bus}: {feeder.model.replace('_', '-')}, "
            f"{counted(feeder.nodes, 'node')}, {counted(feeder.aggregators, 'aggregator')}, "
            f"{number(feeder.load_mw)} MW and {number(feeder.load_mvar)} Mvar of net load"
        )
        if feeder.voltage_range_pu:
            low, high = (number(end, 4) for end in feeder.voltage_range_pu)
            error = feeder.ac_voltage_error_pu
            fit = "" if error is None else f", within {number(error, 4)} of OpenDSS's AC solution"
            say(f"  Voltages at that load: {low} to {high} p.u.{fit}")
        if feeder.feasible is False:
            say("  Infeasible as imported: see the warning.")
        _show_left_out(feeder.left_out)
    if offers := summary.offers:
        say(
            f"\nOffers {offers.file}: {counted(offers.aggregators, 'aggregator')}, "
            f"{counted(offers.blocks, 'block')}"
        )
        _show_left_out(offers.left_out)


def _show_left_out(notes: list[str]) -> None:
    if notes:
        say("  Left out or simplified:\n" + "\n".join(f"  - {note}" for note in notes))
