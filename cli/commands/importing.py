"""`isodso import`."""

import os
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from isodso.practice import save_day
from isodso.reference import Case, InputError, save
from isodso.reference.formats.documents import to_json
from isodso.reference.formats.text import counted, interval, number, some
from ..terminal import progress, say, warn
from .day import check_folder, day_in_words

if TYPE_CHECKING:
    from isodso.importers import FeederFile, Summary
    from isodso.importers.summary import FeederSummary


def import_files(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="CASE", help="The case file, or a day's folder."),
    ],
    grid: Annotated[
        Path | None,
        typer.Argument(
            metavar="[GRID]", help="A MATPOWER .m or .mat case with costs. Without it, see --lmp."
        ),
    ] = None,
    feeder: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[ID=]FILE[@BUS]",
            help="A .m, .mat or .dss feeder and its grid bus. Its id is its stem. Repeatable.",
        ),
    ] = None,
    offers: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="A .csv or .xlsx file, one row a block: feeder, id, node, kind, mw or kw, price.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=VALUE", help="Take only these offers, as in hour=18. Repeatable."
        ),
    ] = None,
    every: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Write a day: a case for each value of this column."),
    ] = None,
    load_shape: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="For a day: each interval's multiplier of the loads."),
    ] = None,
    batteries: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="For a day: its batteries, one a row.")
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet, if several hold offers.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TITLE=MEANING",
            help='What a column is: Bus=node, "Bid=price ($/kWh)" or Owner=ignore. Repeatable.',
        ),
    ] = None,
    quantities: Annotated[
        Literal["sizes", "totals"] | None,
        typer.Option(help="Whether the offers' MW are the sizes of blocks, or running totals."),
    ] = None,
    power_factor: Annotated[
        Literal["absorbing", "injecting", "lagging", "leading"] | None,
        typer.Option(help="Which way the Mvar flow, for offers that have a power factor."),
    ] = None,
    lmp: Annotated[
        float | None,
        typer.Option(
            metavar="PRICE", help="Without a grid, one bus trades at this price. Default: 30 $/MWh."
        ),
    ] = None,
    ratings: Annotated[
        bool, typer.Option("--ratings", help="Make OpenDSS's normal amperes and kVA line limits.")
    ] = False,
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
    from isodso.importers import import_case, import_day

    files = [replace(_feeder_file(text), ratings=ratings) for text in feeder or []]
    files = _with_setting(files, "--exchange", "exchange", exchange, str.lower)
    files = _with_setting(files, "--v-min", "v_min_pu", v_min, float)
    files = _with_setting(files, "--v-max", "v_max_pu", v_max, float)
    # An import takes seconds, so only a person who waits for it needs its stages.
    with progress() if sys.stderr.isatty() else nullcontext() as show:
        options: dict[str, Any] = {
            "name": name or output.stem,
            "encoding": encoding,
            "decimal": decimal,
            "where": _by_column("--where", where or [], "value, as in hour=18"),
            "columns": _by_column("--column", column or [], "meaning, as in Bus=node"),
            "quantities": quantities,
            "power_factor": power_factor,
            "sheet": sheet,
            "lmp": lmp,
            "progress": show,
        }
        if every is None and load_shape is None and batteries is None:
            case, summary = import_case(grid, files, offers, **options)
            save(case, output)
            written = str(output)
        else:
            check_folder(output)
            options |= {"every": every, "load_shape": load_shape, "batteries": batteries}
            day, summary, fullest = import_day(grid, files, offers, **options)
            save_day(day, output)
            case, written = fullest.case, day_in_words(day, fullest.id, output)
    for warning in summary.warnings:
        warn(f"warning: {warning}")
    if as_json:
        print(to_json(summary), end="")
    else:
        _show(summary)
        _show_figures_to_check(case)
        count = len(summary.warnings)
        say(f"\nWrote {written}" + (f", with {counted(count, 'warning')} above" if count else ""))


def _feeder_file(text: str) -> "FeederFile":
    from isodso.importers import FeederFile

    path, at, bus = text.rpartition("@")
    # In `me@work/feeder.dss`, what follows the @ is no bus.
    if not at or Path(bus).suffix.lower() in (".m", ".mat", ".dss"):
        path, at, bus = text, "", ""
    if not path or (at and not bus.strip()):
        raise InputError(f"--feeder {text}: give the file and its grid bus, as in case33bw.m@87")
    name, named, rest = path.partition("=")
    if named and not os.path.lexists(path):
        return FeederFile(os.path.expanduser(rest), bus.strip() or None, id=name)  # noqa: PTH111
    return FeederFile(path, bus.strip() or None)


def _by_column(option: str, settings: list[str], what: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for setting in settings:
        # A title may hold an equals sign, and a meaning never does.
        column, equals, value = (str.rpartition if option == "--column" else str.partition)(
            setting, "="
        )
        if not equals or not column.strip():
            raise InputError(f"{option} {setting}: give a column and its {what}")
        if values.setdefault(column, value) != value:
            raise InputError(f"{option} {setting}: {column} is named twice, so give it once")
    return values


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
    grid = summary.grid
    if summary.warnings:
        say()
    if grid.lmp is None:
        say(
            f"Grid {grid.file}: {counted(grid.buses, 'bus')}, {counted(grid.lines, 'line')}, "
            f"{counted(grid.generators, 'generator')}, {number(grid.load_mw)} MW of load"
        )
    else:
        say(f"No grid: one bus buys and sells any amount at {number(grid.lmp)} $/MWh (see --lmp)")
    _show_left_out(grid.left_out)
    for feeder in summary.feeders:
        say(
            f"\nFeeder {feeder.id} at bus {feeder.bus}: {feeder.model.replace('_', '-')}, "
            f"{counted(feeder.nodes, 'node')}, {counted(feeder.aggregators, 'aggregator')}, "
            f"{number(feeder.load_mw)} MW and {number(feeder.load_mvar)} Mvar of net load"
        )
        _show_solutions(feeder)
        if feeder.feasible is False:
            say("  Infeasible as imported: see the warning.")
        _show_left_out(feeder.left_out)
    if offers := summary.offers:
        say(
            f"\nOffers {offers.file}: {counted(offers.aggregators, 'aggregator')}, "
            f"{counted(offers.blocks, 'block')}"
        )
        _show_left_out(offers.left_out)


def _show_solutions(feeder: "FeederSummary") -> None:
    def span(ends: tuple[float, float]) -> str:
        return f"{number(ends[0], 4)} to {number(ends[1], 4)} p.u."

    if feeder.voltage_range_pu:
        error = feeder.ac_voltage_error_pu
        within = number(max(error or 0, 1e-4), 4)  # OpenDSS iterates no further.
        fit = "" if error is None else f", within {within} of OpenDSS's AC solution"
        say(f"  Voltages at that load: {span(feeder.voltage_range_pu)}{fit}")
    if own := feeder.opendss:
        seen = own.load_voltage_range_pu
        say(
            f"  OpenDSS's own load: {number(own.load_mw, 4)} MW and {number(own.load_mvar, 4)} "
            f"Mvar net, and {number(own.losses_mw, 4)} MW of losses\n"
            f"  OpenDSS's own voltages: {span(own.voltage_range_pu)}"
            + (f", and {span(seen)} across the loads" if seen else "")
        )


def _show_left_out(notes: list[str]) -> None:
    if notes:
        say("  Left out or simplified:\n" + "\n".join(f"  - {note}" for note in notes))


def _show_figures_to_check(case: Case) -> None:
    """A wrong unit or limit shows here at a glance."""
    if case.feeders:
        say("\nCheck by eye:")
    for kind in ("generation", "demand"):
        units = [unit for f in case.feeders for unit in f.aggregators if unit.kind == kind]
        blocks = [block for unit in units for block in unit.blocks]
        parts = []
        if prices := [block.price for block in blocks]:
            mw = sum(block.mw for block in blocks)
            parts.append(f"{number(mw)} MW at {interval((min(prices), max(prices)))} $/MWh")
        if any(unit.min_mw for unit in units):
            parts.append(f"{number(sum(unit.min_mw for unit in units))} MW fixed")
        if parts:
            say(f"  {kind.capitalize()}: {', and '.join(parts)}")
    for feeder in case.feeders:
        nodes = [node for node in feeder.nodes if node.id != feeder.substation]
        limits = Counter(map(feeder.voltage_limits, nodes)).most_common()
        spans = [
            f"{interval(ends)} p.u." + (f" at {counted(count, 'node')}" if len(limits) > 1 else "")
            for ends, count in limits
        ]
        say(f"  Voltage limits of {feeder.id}: {some(spans, 3) or 'none'}")
