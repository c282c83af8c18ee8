"""The outcome format, and the answers of the ISO and of a DSO."""

from typing import Final, Literal, TypeAlias

from msgspec import Struct

from .case import Curve, PerPhase

OUTCOME_FORMAT: Final = "isodso-outcome/1"

Status: TypeAlias = Literal["optimal", "infeasible"]
# None is unbounded.
Interval: TypeAlias = tuple[float | None, float | None]
LimitKind: TypeAlias = Literal["limit_mw", "limit_mvar", "v_min_pu", "v_max_pu"]


class _Answer(Struct, frozen=True, omit_defaults=True):
    pass


class Award(_Answer, frozen=True, kw_only=True):
    """A quantity and the payment for it, positive when the participant receives it."""

    mw: float
    payment: float
    reactive_payment: float | None = None


class BindingLimit(_Answer, frozen=True, kw_only=True):
    """A line or node at its limit. `phase` is empty on the grid and on a balanced feeder."""

    kind: LimitKind
    id: str
    phase: str = ""


class ShadowPrice(_Answer, frozen=True, kw_only=True):
    """The $/h that (4) would save if a limit's bound rose by 1 MW, 1 Mvar or 1 p.u. squared.

    It is negative for a lower bound: `v_min_pu`, or a limit on flow toward the substation.
    """

    kind: LimitKind
    id: str
    phase: str = ""
    price: float


class Violation(_Answer, frozen=True, kw_only=True):
    """A limit that the AC flow breaks. For a line, `value` is the size of its larger end's flow."""

    kind: LimitKind
    id: str
    phase: str = ""
    value: float
    limit: float

    @property
    def excess(self) -> float:
        return abs(self.value - self.limit)


class AcFlow(_Answer, frozen=True, kw_only=True):
    """A feeder's full power flow. `mw` is the export that arrives. The worst violation is first.

    If it did not converge, nothing is known, and the other fields are absent.
    """

    converged: bool
    mw: float | None = None
    losses_mw: float | None = None
    # The award less `mw`, and that at the LMP in $/h. A flow outside a market has neither.
    shortfall_mw: float | None = None
    shortfall_cost: float | None = None
    voltage_pu: dict[str, PerPhase] | None = None
    violations: list[Violation] | None = None


class OpenDssFlow(_Answer, frozen=True, kw_only=True):
    """A dispatch in the user's OpenDSS script. The figures are None if it finds no solution.

    `mw` is the export. `warnings` are words for people, on where the script is not the case.
    """

    mw: float | None
    voltage_range_pu: tuple[float, float] | None
    violations: list[Violation] | None
    warnings: list[str] = []


class FeederDetail(_Answer, frozen=True, kw_only=True):
    """What the reference adds for a feeder. Flows run from a line's `from` to its `to`."""

    voltage_pu: dict[str, PerPhase]
    flow_mw: dict[str, PerPhase]
    flow_mvar: dict[str, PerPhase]
    reactive_price: dict[str, PerPhase]
    binding: list[BindingLimit]
    load_payment: float
    reactive_load_payment: float
    surplus: float
    surplus_with_reactive: float
    shadow_prices: list[ShadowPrice] = []
    ac: AcFlow | None = None
    opendss: OpenDssFlow | None = None


class GridDetail(_Answer, frozen=True, kw_only=True):
    """What the reference adds for the grid."""

    flow_mw: dict[str, float]
    binding: list[BindingLimit]
    load_payment: float
    surplus: float


class FeederOutcome(_Answer, frozen=True, kw_only=True):
    curve: Curve | None = None
    mw: float
    payment: float
    dlmp: dict[str, PerPhase]
    aggregators: dict[str, Award]
    detail: FeederDetail | None = None


class FeederIntervals(_Answer, frozen=True, kw_only=True):
    mw: Interval
    dlmp: dict[str, Interval | dict[str, Interval]]
    aggregators: dict[str, Interval]


class Intervals(_Answer, frozen=True, kw_only=True):
    """The range of each price and quantity over all optima."""

    lmp: dict[str, Interval]
    generators: dict[str, Interval]
    feeders: dict[str, FeederIntervals]


class SecureDetail(_Answer, frozen=True, kw_only=True):
    """A feeder's curve under the AC equations, before any format, and its gap in $/h.

    `congestion`, `voltage` and `losses` are parts of each D-LMP, in the shape of `dlmp`. The
    fourth part is the substation's D-LMP on the same phase.
    """

    curve: Curve
    gap: float
    congestion: dict[str, PerPhase]
    voltage: dict[str, PerPhase]
    losses: dict[str, PerPhase]


class FeederBidding(_Answer, frozen=True, kw_only=True):
    """The bid that the ISO cleared, and what it costs the feeder, in $/h.

    `against_price` has what each aggregator would gain by another quantity at its own prices.
    """

    curve: Curve
    gap: float
    given_up_mw: float
    lost_opportunity: float
    against_price: dict[str, float]
    secure: SecureDetail | None = None


class Bidding(_Answer, frozen=True, kw_only=True):
    """A market cleared on fitted or secure bids, against the same market on exact curves.

    `extra_cost` is None if only the secure market clears.
    """

    extra_cost: float | None
    feeders: dict[str, FeederBidding]


class Outcome(_Answer, frozen=True, kw_only=True):
    """A cleared market. An infeasible one has only `conflict`, which names the cause."""

    format: Literal["isodso-outcome/1"]
    status: Status
    conflict: str | None = None
    cost: float | None = None
    lmp: dict[str, float] = {}
    generators: dict[str, Award] = {}
    feeders: dict[str, FeederOutcome] = {}
    detail: GridDetail | None = None
    intervals: Intervals | None = None
    bidding: Bidding | None = None

    def __repr__(self) -> str:
        """Short, since a notebook shows it. `to_json` has every value."""
        if self.status == "infeasible":
            return f"Outcome(status='infeasible', conflict={self.conflict!r})"
        sizes = (
            f"{name}=<{len(getattr(self, name))}>" for name in ("lmp", "generators", "feeders")
        )
        return f"Outcome(status='optimal', cost={self.cost!r}, {', '.join(sizes)})"


class Clearing(_Answer, frozen=True, kw_only=True):
    """The ISO's answer to (2)."""

    status: Status
    conflict: str | None = None
    cost: float | None = None
    lmp: dict[str, float] = {}
    generators: dict[str, Award] = {}
    dsos: dict[str, Award] = {}
    detail: GridDetail | None = None


class Settlement(_Answer, frozen=True, kw_only=True):
    """A DSO's answer: dispatch from (3), prices from (4)."""

    status: Status
    conflict: str | None = None
    dlmp: dict[str, PerPhase] = {}
    aggregators: dict[str, Award] = {}
    detail: FeederDetail | None = None
