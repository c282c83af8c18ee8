"""What a reader found: its part of the case, and what the file says beyond the case."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from isodso.reference.formats.case import Feeder, Transmission


class OpenDssSummary(Struct, frozen=True, kw_only=True):
    """OpenDSS's own solution. Nodes are measured to ground, and loads across their terminals."""

    load_mw: float
    load_mvar: float
    losses_mw: float
    voltage_range_pu: tuple[float, float]
    load_voltage_range_pu: tuple[float, float] | None


class Voltage(NamedTuple):
    """The voltage of one conductor, or across one part of a load, and the phases that feed it."""

    node: str
    phases: str
    pu: float
    load: str = ""


class AcSolution(NamedTuple):
    summary: OpenDssSummary
    voltages: list[Voltage]


class ReadFeeder(NamedTuple):
    """`ratings` is in MVA by line and phase, whether or not the feeder has them as limits."""

    feeder: Feeder
    left_out: list[str]
    warnings: list[str]
    ac: AcSolution | None = None
    ratings: Mapping[str, Mapping[str, float]] = {}
    default_ratings: Mapping[str, Mapping[str, float]] = {}


class ReadGrid(NamedTuple):
    """`angle_limits` is the least and the most angle across a line, in degrees."""

    grid: Transmission
    left_out: list[str]
    warnings: list[str]
    angle_limits: Mapping[str, tuple[float, float]] = {}
