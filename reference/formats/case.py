"""The case format. Units are MW, Mvar, ohm, kV, $/MWh and $/h."""

from typing import Any, Final, Literal, TypeAlias, TypeVar

from msgspec import Struct, field

T = TypeVar("T")

CASE_FORMAT: Final = "isodso-case/1"

# A number on a balanced feeder, {phase: number} on a three-phase one.
PerPhase: TypeAlias = float | dict[str, float]
Impedance: TypeAlias = float | list[list[float]]
Curve: TypeAlias = list[tuple[float, float]]


class _Part(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class Block(_Part, frozen=True, kw_only=True):
    """`price` is in $/MWh. Cleared at q MW, it costs `price q + slope q^2 / 2`."""

    mw: float
    price: float
    slope: float = 0.0


class Bus(_Part, frozen=True, kw_only=True):
    id: str
    load_mw: float = 0.0


class GridLine(_Part, frozen=True, kw_only=True):
    """`x_pu` is on the grid's `base_mva`. The limit holds both ways."""

    id: str
    from_bus: str = field(name="from")
    to_bus: str = field(name="to")
    x_pu: float
    limit_mw: float | None = None
    shift_deg: float = 0.0


class Generator(_Part, frozen=True, kw_only=True):
    """It produces `min_mw` for `min_cost` $/h, and any part of each block on top."""

    id: str
    bus: str
    min_mw: float = 0.0
    min_cost: float = 0.0
    blocks: list[Block] = []


class Transmission(_Part, frozen=True, kw_only=True):
    base_mva: float = 100.0
    buses: list[Bus]
    lines: list[GridLine] = []
    generators: list[Generator]


class Node(_Part, frozen=True, kw_only=True):
    """A voltage limit of None is the feeder's."""

    id: str
    load_mw: PerPhase = 0.0
    load_mvar: PerPhase = 0.0
    v_min_pu: float | None = None
    v_max_pu: float | None = None


class FeederLine(_Part, frozen=True, kw_only=True):
    """The tap acts away from the substation, whichever way the line points."""

    id: str
    from_node: str = field(name="from")
    to_node: str = field(name="to")
    phases: str | None = None
    r_ohm: Impedance
    x_ohm: Impedance
    limit_mw: float | None = None
    limit_mvar: float | None = None
    tap: PerPhase = 1.0


class Aggregator(_Part, frozen=True, kw_only=True):
    """Like a generator, but of the kind "demand" it consumes. `tan_phi` is Mvar per MW."""

    id: str
    node: str
    kind: Literal["generation", "demand"]
    phases: str | None = None
    tan_phi: float = 0.0
    min_mw: float = 0.0
    min_cost: float = 0.0
    blocks: list[Block] = []

    @property
    def sign(self) -> int:
        """What one MW of this aggregator's quantity injects."""
        return 1 if self.kind == "generation" else -1


class Feeder(_Part, frozen=True, kw_only=True):
    id: str
    bus: str
    model: Literal["balanced", "three_phase"]
    exchange: Literal["equal", "free"] = "equal"
    base_kv: float
    substation: str
    substation_v_pu: float = 1.0
    v_min_pu: float | None = 0.95
    v_max_pu: float | None = 1.05
    nodes: list[Node]
    lines: list[FeederLine] = []
    aggregators: list[Aggregator] = []

    def voltage_limits(self, node: Node) -> tuple[float | None, float | None]:
        return (
            self.v_min_pu if node.v_min_pu is None else node.v_min_pu,
            self.v_max_pu if node.v_max_pu is None else node.v_max_pu,
        )


class Case(_Part, frozen=True, kw_only=True):
    """One market. `source` credits its data; `replay` says which check a counterexample fails."""

    format: Literal["isodso-case/1"]
    name: str | None = None
    source: str | None = None
    transmission: Transmission
    feeders: list[Feeder]
    replay: dict[str, Any] | None = None


class Bid(_Part, frozen=True, kw_only=True):
    """All that the ISO learns of a feeder."""

    id: str
    bus: str
    curve: Curve


def size_of(case: Case) -> int:
    """Buses and nodes together."""
    return len(case.transmission.buses) + sum(len(feeder.nodes) for feeder in case.feeders)


def on_phase(value: PerPhase, phase: str, absent: float = 0.0) -> float:
    return value.get(phase, absent) if isinstance(value, dict) else value


def total(value: PerPhase) -> float:
    return sum(value.values()) if isinstance(value, dict) else value


def as_matrix(value: Impedance) -> list[list[float]]:
    return value if isinstance(value, list) else [[value]]


def by_phase(value: T | dict[str, T]) -> dict[str, T]:
    """A per-phase value as a mapping, with a balanced feeder's one phase named ""."""
    return value if isinstance(value, dict) else {"": value}
