"""What a reader found: its part of the case, and what the file says beyond the case."""

from collections.abc import Mapping, Sequence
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


class Regulator(NamedTuple):
    """It changes its tap once the voltage that it senses falls or rises by more than `room_pu`.

    `compensator_ohm` is its line drop compensator's impedance, on the feeder's base.
    """

    name: str
    node: str
    phase: str
    room_pu: tuple[float, float] = (0.0, 0.0)
    compensator_ohm: complex = 0j


class ReadFeeder(NamedTuple):
    """`ratings` is in MVA by line and phase, whether or not the feeder has them as limits.

    `controls` are those beside the regulators that a dispatch can make act. `source_ohms` is by
    phase, on the feeder's base. `charging_mvar` is what the lines supply at each node, at 1 p.u.
    `renumbered` says that the nodes' ids are an export's, and may not be those that the user knows.
    """

    feeder: Feeder
    left_out: list[str]
    warnings: list[str]
    ac: AcSolution | None = None
    ratings: Mapping[str, Mapping[str, float]] = {}
    default_ratings: Mapping[str, Mapping[str, float]] = {}
    regulators: Sequence[Regulator] = ()
    controls: Sequence[str] = ()
    source_ohms: Sequence[Sequence[complex]] = ()
    charging_mvar: Mapping[str, float] = {}
    renumbered: bool = False
    # The MVA in the loads, by node and phase, that is that of shunts and generators.
    fixed: Mapping[str, Mapping[str, complex]] = {}


class ReadGrid(NamedTuple):
    """`angle_limits` is the least and the most angle across a line, in degrees."""

    grid: Transmission
    left_out: list[str]
    warnings: list[str]
    angle_limits: Mapping[str, tuple[float, float]] = {}
    # The MW in the buses' loads that is that of shunts.
    fixed_mw: Mapping[str, float] = {}
