"""A grid, feeders and offers from their files, joined into one case."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from msgspec.structs import replace

from isodso.reference.formats.case import CASE_FORMAT, Case, Feeder, Transmission
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath
from isodso.reference.formats.foreign import advice_on
from isodso.reference.formats.validation import validate_case
from .held_voltages import cautions, other_controls, with_cautions
from .matpower import feeder as matpower_feeder
from .matpower.grid import read_grid
from .offers.intervals import loads_not_chosen
from .offers.table import Offers, read_offers
from .omissions import broken_angle_limits, exceeded_ratings
from .one_bus import DEFAULT_BUS, DEFAULT_LMP, one_bus
from .opendss import feeder as dss_feeder
from .originals import ReadFeeder, ReadGrid
from .reading import listed
from .summary import GridSummary, OffersSummary, Summary, assess
from .voltages import absent_limits


@dataclass(frozen=True)
class FeederFile:
    """A `.m`, `.mat` or `.dss` file and the grid bus that feeds it, if there is a grid.

    `id` defaults to the file's stem. `exchange` says whether a three-phase feeder's phases must
    export alike, and is "free" by default. `v_min_pu` and `v_max_pu` hold at every node, and
    default to a MATPOWER file's limits, or to 0.95 and 1.05 for OpenDSS. `ratings` makes an
    OpenDSS file's ratings limits.
    """

    path: StrPath
    bus: str | int | None = None
    _: KW_ONLY
    id: str | None = None
    exchange: Literal["equal", "free"] | None = None
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    ratings: bool = False


class Imported(NamedTuple):
    case: Case
    summary: Summary


class Networks(NamedTuple):
    """The files as they were read, and the `feeders` with their options. `begin` names a stage."""

    grid_file: StrPath | None
    feeder_files: Sequence[FeederFile]
    grid: ReadGrid | None
    read: list[ReadFeeder]
    feeders: list[Feeder]
    begin: Callable[[str], None]


def feeder_id(file: FeederFile) -> str:
    return unicodedata.normalize("NFC", file.id or _text(Path(file.path).stem))


def import_case(
    grid: StrPath | None = None,
    feeders: Sequence[FeederFile] = (),
    offers: StrPath | None = None,
    *,
    name: str | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    where: Mapping[str, str | float] | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    quantities: Literal["sizes", "totals"] | None = None,
    power_factor: Literal["lagging", "leading", "injecting", "absorbing"] | None = None,
    lmp: float | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Imported:
    """Build a valid case, or raise `InputError`.

    Without a grid, the feeders share one bus that trades at `lmp`, in $/MWh. `progress` is told
    each stage, those done, and their number. The other options are the offer table's:

    - `encoding`, `decimal` and `sheet` say how to read it, and `where` which rows, by column.
    - `columns` maps a title to its meaning, such as "node", "price ($/kWh)" or "ignore".
    - `quantities` says whether its MW are the sizes of blocks or running totals.
    - `power_factor` says which way the Mvar of a power factor flow.
    """
    if offers is None and (where or sheet or columns or quantities or power_factor):
        raise InputError("an option says how to read the offers, but --offers is not given")
    networks = read_networks(grid, feeders, offers, lmp, progress)
    table = None
    if offers is not None:
        table = read_offers(
            offers,
            networks.feeders,
            encoding,
            decimal,
            where=where,
            sheet=sheet,
            columns=columns,
            quantities=quantities,
            power_factor=power_factor,
        )
        table.warnings.extend(loads_not_chosen(where or {}))
    return joined(networks, offers, table, name, lmp)


def read_networks(
    grid: StrPath | None,
    feeders: Sequence[FeederFile],
    offers: StrPath | None,
    lmp: float | None,
    progress: Callable[[str, int, int], None] | None,
) -> Networks:
    """The first half of `import_case`."""
    files = [file for file in (grid, *(each.path for each in feeders), offers) if file is not None]
    stages = iter(range(total := len(files) + len(feeders) + 1))

    def begin(stage: str) -> None:
        if progress:
            progress(stage, next(stages), total)

    if grid is None:
        given, buses = None, [_only_bus(feeders)] * len(feeders)
    else:
        begin("Reading the grid")
        given = _read_grid(grid, lmp)
        buses = [_site(file, given.grid, grid) for file in feeders]
    _check_ids(feeders)
    read = []
    for file, bus in zip(feeders, buses, strict=True):
        begin("Reading a feeder")
        read.append(_read_feeder(file, bus))
    networks = [_with_options(each.feeder, file) for each, file in zip(read, feeders, strict=True)]
    if offers is not None:
        begin("Reading the offers")
    return Networks(grid, feeders, given, read, networks, begin)


def joined(
    inputs: Networks,
    offers: StrPath | None,
    table: Offers | None,
    name: str | None,
    lmp: float | None,
) -> Imported:
    """The second half of `import_case`: the networks with these offers, checked."""
    grid, feeders, given, read, networks, begin = inputs
    files = [file for file in (grid, *(each.path for each in feeders), offers) if file is not None]
    warnings: list[str] = []
    offers_summary = None
    if offers is not None and table is not None:
        networks = [replace(each, aggregators=table.aggregators[each.id]) for each in networks]
        offers_summary = _offers_summary(offers, table)
        warnings += [f"{_text(offers)}: {warning}" for warning in table.warnings]
    if given is None:
        lmp = DEFAULT_LMP if lmp is None else lmp
        given = ReadGrid(one_bus(networks[0].bus, lmp, networks), [], [])
    case = Case(
        format=CASE_FORMAT,
        name=_text(name or Path(files[0]).stem),
        source="Imported from " + ", ".join(_text(Path(file).name) for file in files),
        transmission=given.grid,
        feeders=networks,
    )
    validate_case(case)

    assessed, kept = [], []
    for feeder, file, each in zip(networks, feeders, read, strict=True):
        begin("Checking a feeder")
        each = each._replace(feeder=feeder)
        held = cautions(each)
        kept += [f"feeder {feeder.id!r}: {warning}" for warning in held]
        found = held + _feeder_warnings(each, file)
        warnings += [f"feeder {feeder.id!r}: {warning}" for warning in found]
        assessed.append(assess(each, _text(file.path), warnings))
    begin("Checking the grid")
    feasible = [each.id for each in assessed if each.feasible]
    found = given.warnings + broken_angle_limits(case, given.angle_limits, feasible)
    warnings += [f"{_text(grid or '')}: {warning}" for warning in found]
    summary = Summary(
        grid=_grid_summary(grid or "", given, lmp),
        feeders=assessed,
        offers=offers_summary,
        warnings=warnings,
    )
    return Imported(replace(case, source=with_cautions(case.source or "", kept)), summary)


def _feeder_warnings(read: ReadFeeder, file: FeederFile) -> list[str]:
    found = read.warnings + exceeded_ratings(read, applied=file.ratings) + other_controls(read)
    if file.v_min_pu is None or file.v_max_pu is None:
        found += absent_limits(read.feeder)
    if read.renumbered and read.feeder.aggregators:
        found.append(
            "the offers' nodes are taken as the numbers in pandapower's export, which start at 1, "
            "and shift where a closed switch joins buses or a bus is out of service; they are not "
            "net.bus.index"
        )
    return found


def _text(path: StrPath) -> str:
    """A file's name can hold bytes that are not text, and JSON cannot."""
    return str(path).encode(errors="backslashreplace").decode()


def _read_grid(path: StrPath, lmp: float | None) -> ReadGrid:
    if lmp is not None:
        raise InputError(f"--lmp is for a case without a grid, but {path} sets the prices here")
    if Path(path).suffix.lower() == ".dss":
        raise InputError(
            f"{path}: the grid must be a MATPOWER file; OpenDSS files are feeders, "
            "so give it with --feeder, and leave the grid out if there is none"
        )
    try:
        return read_grid(path)
    except InputError as error:
        raise _explained(path, error) from None


def _explained(path: StrPath, error: InputError) -> InputError:
    advice = advice_on(path, importing=True)
    return InputError(f"{path}: {advice}") if advice else error


def _only_bus(feeders: Sequence[FeederFile]) -> str:
    if not feeders:
        raise InputError("there is nothing to import: give a MATPOWER grid, --feeder FILE, or both")
    named = list(dict.fromkeys(str(file.bus) for file in feeders if file.bus is not None))
    if len(named) > 1:
        raise InputError(
            f"without a grid there is one bus, but the feeders name {listed(named)}; "
            "give the grid's file, or leave @BUS out"
        )
    return named[0] if named else DEFAULT_BUS


def _site(file: FeederFile, transmission: Transmission, grid: StrPath) -> str:
    buses = [bus.id for bus in transmission.buses]
    if file.bus is None:
        raise InputError(f"{file.path}: give the file and its grid bus, as in case33bw.m@87")
    if str(file.bus) not in buses:
        raise InputError(
            f"{file.path}: {grid} has no bus {str(file.bus)[:40]!r} in service; "
            f"its buses are {listed(buses)}"
        )
    return str(file.bus)


def _check_ids(feeders: Sequence[FeederFile]) -> None:
    seen = set()
    for file in feeders:
        if feeder_id(file) in seen:
            raise InputError(
                f"{file.path}: two feeders would have the id {feeder_id(file)!r}; "
                "name one as in --feeder ID=FILE@BUS"
            )
        seen.add(feeder_id(file))


def _read_feeder(file: FeederFile, bus: str) -> ReadFeeder:
    suffix = Path(file.path).suffix.lower()
    if suffix == ".dss":
        return dss_feeder.read_feeder(file.path, feeder_id(file), bus, ratings=file.ratings)
    if suffix in (".m", ".mat"):
        return matpower_feeder.read_feeder(file.path, feeder_id(file), bus)
    cause = "a feeder's file must end in .m or .mat (MATPOWER), or .dss (OpenDSS)"
    raise _explained(file.path, InputError(f"{file.path}: {cause}"))


def _with_options(feeder: Feeder, file: FeederFile) -> Feeder:
    if file.exchange not in (None, "equal", "free"):
        raise InputError(f"feeder {feeder.id!r}, exchange: {file.exchange!r} is not equal or free")
    if file.exchange and feeder.model == "three_phase":
        feeder = replace(feeder, exchange=file.exchange)
    for limit, value in (("v_min_pu", file.v_min_pu), ("v_max_pu", file.v_max_pu)):
        if value is not None:
            nodes = [replace(node, **{limit: None}) for node in feeder.nodes]
            feeder = replace(feeder, nodes=nodes, **{limit: value})
    return feeder


def _grid_summary(path: StrPath, read: ReadGrid, lmp: float | None) -> GridSummary:
    return GridSummary(
        file=_text(path),
        buses=len(read.grid.buses),
        lines=len(read.grid.lines),
        generators=len(read.grid.generators),
        load_mw=round(sum(bus.load_mw for bus in read.grid.buses), 9),
        left_out=read.left_out,
        lmp=lmp,
    )


def _offers_summary(path: StrPath, offers: Offers) -> OffersSummary:
    every = [aggregator for group in offers.aggregators.values() for aggregator in group]
    return OffersSummary(
        file=_text(path),
        aggregators=len(every),
        blocks=sum(len(aggregator.blocks) for aggregator in every),
        left_out=offers.left_out,
    )
