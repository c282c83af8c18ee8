"""A grid, feeders and offers from their files, joined into one case."""

import unicodedata
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from msgspec.structs import replace

from isodso.reference.formats.case import CASE_FORMAT, Case, Feeder, Transmission
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath
from isodso.reference.formats.validation import validate_case
from .matpower import feeder as matpower_feeder
from .matpower.grid import read_grid
from .offers.spreadsheet import DecimalMark
from .offers.table import read_offers
from .opendss import feeder as dss_feeder
from .reading import listed
from .summary import GridSummary, OffersSummary, Summary, assess


@dataclass(frozen=True)
class FeederFile:
    """A `.m` or `.dss` file and the grid bus that feeds it. None keeps the importer's choice."""

    path: StrPath
    bus: str | int
    _: KW_ONLY
    id: str | None = None
    exchange: Literal["equal", "free"] | None = None
    v_min_pu: float | None = None
    v_max_pu: float | None = None


class Imported(NamedTuple):
    case: Case
    summary: Summary


def feeder_id(file: FeederFile) -> str:
    return unicodedata.normalize("NFC", file.id or _text(Path(file.path).stem))


def import_case(
    grid: StrPath,
    feeders: Sequence[FeederFile] = (),
    offers: StrPath | None = None,
    *,
    name: str | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
) -> Imported:
    """Build a valid case, or raise `InputError`. `encoding` and `decimal` are the offer table's."""
    if Path(grid).suffix.lower() == ".dss":
        raise InputError(f"{grid}: the grid must be a MATPOWER file; OpenDSS files are feeders")
    transmission, grid_left_out = read_grid(grid)
    _check_sites(feeders, transmission, grid)
    read = [_read_feeder(file) for file in feeders]
    networks = [_with_options(each.feeder, file) for each, file in zip(read, feeders, strict=True)]
    warnings: list[str] = []
    offers_summary = None
    if offers is not None:
        networks, offers_summary = _with_offers(networks, offers, encoding, decimal, warnings)
    files = [grid, *(file.path for file in feeders), *([] if offers is None else [offers])]
    case = Case(
        format=CASE_FORMAT,
        name=_text(name or Path(grid).stem),
        source="Imported from " + ", ".join(_text(Path(file).name) for file in files),
        transmission=transmission,
        feeders=networks,
    )
    validate_case(case)
    summary = Summary(
        grid=GridSummary(
            file=_text(grid),
            buses=len(transmission.buses),
            lines=len(transmission.lines),
            generators=len(transmission.generators),
            load_mw=round(sum(bus.load_mw for bus in transmission.buses), 9),
            left_out=grid_left_out,
        ),
        feeders=[
            assess(feeder, _text(file.path), each.left_out, each.ac_voltages, warnings)
            for feeder, file, each in zip(networks, feeders, read, strict=True)
        ],
        offers=offers_summary,
        warnings=warnings,
    )
    return Imported(case, summary)


def _text(path: StrPath) -> str:
    """A file's name can hold bytes that are not text, and JSON cannot."""
    return str(path).encode(errors="backslashreplace").decode()


def _check_sites(feeders: Sequence[FeederFile], transmission: Transmission, grid: StrPath) -> None:
    buses = [bus.id for bus in transmission.buses]
    seen = set()
    for file in feeders:
        if str(file.bus) not in buses:
            raise InputError(
                f"{file.path}: {grid} has no bus {str(file.bus)[:40]!r} in service; "
                f"its buses are {listed(buses)}"
            )
        if feeder_id(file) in seen:
            raise InputError(
                f"{file.path}: two feeders would have the id {feeder_id(file)!r}; "
                "name one as in --feeder ID=FILE@BUS"
            )
        seen.add(feeder_id(file))


def _read_feeder(file: FeederFile) -> dss_feeder.DssFeeder:
    suffix = Path(file.path).suffix.lower()
    arguments = file.path, feeder_id(file), str(file.bus)
    if suffix == ".dss":
        return dss_feeder.read_feeder(*arguments)
    if suffix == ".m":
        return dss_feeder.DssFeeder(*matpower_feeder.read_feeder(*arguments), ac_voltages={})
    raise InputError(f"{file.path}: a feeder's file must end in .m (MATPOWER) or .dss (OpenDSS)")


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


def _with_offers(
    feeders: list[Feeder],
    path: StrPath,
    encoding: str | None,
    decimal: DecimalMark | None,
    warnings: list[str],
) -> tuple[list[Feeder], OffersSummary]:
    offers = read_offers(path, feeders, encoding, decimal)
    warnings += [f"{_text(path)}: {warning}" for warning in offers.warnings]
    every = [aggregator for group in offers.aggregators.values() for aggregator in group]
    return (
        [replace(feeder, aggregators=offers.aggregators[feeder.id]) for feeder in feeders],
        OffersSummary(
            file=_text(path),
            aggregators=len(every),
            blocks=sum(len(aggregator.blocks) for aggregator in every),
            left_out=offers.left_out,
        ),
    )
