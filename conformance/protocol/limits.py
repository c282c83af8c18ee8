"""The `limits` of a handshake: what an implementation must never be sent."""

from collections.abc import Iterator, Mapping
from typing import Annotated, TypeAlias

import msgspec
from msgspec import Meta, Struct

from isodso.reference.formats.validation import MAX_MAGNITUDE
from .requests import Json

TRAITS = (
    "text_ids",
    "demand",
    "zero_impedance",
    "disorder",
    "infeasible",
    "mvar_limits",
    "tan_phi",
    "single_node",
    "similar_ids",
    "asymmetric_impedance",
    "unphysical_values",
    "ill_conditioned",
)
BOUNDS = ("max_nodes", "max_buses", "max_feeders", "max_blocks", "min_price", "max_price")

# What a request asks of a program: its value for each bound, and 1 for each trait that it has.
Needs: TypeAlias = Mapping[str, float]
_Count: TypeAlias = Annotated[int, Meta(ge=1)]
_Price: TypeAlias = Annotated[float, Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]


def is_beyond(name: str, value: float, bound: float) -> bool:
    return value < bound if name == "min_price" else value > bound


class Limits(Struct, frozen=True, kw_only=True, omit_defaults=True):
    max_nodes: _Count | None = None
    max_buses: _Count | None = None
    max_feeders: Annotated[int, Meta(ge=0)] | None = None
    max_blocks: _Count | None = None
    min_price: _Price | None = None
    max_price: _Price | None = None
    without: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        low, high = self.prices
        if low > high:
            raise ValueError(f"min_price is {low:g}, which is above max_price, {high:g}")

    @property
    def prices(self) -> tuple[float, float]:
        return (
            -MAX_MAGNITUDE if self.min_price is None else self.min_price,
            MAX_MAGNITUDE if self.max_price is None else self.max_price,
        )

    @property
    def bounds(self) -> dict[str, float]:
        """A trait that is left out is bounded by 0."""
        stated = {name: bound for name in BOUNDS if (bound := getattr(self, name)) is not None}
        return stated | {trait: 0 for trait in TRAITS if trait in self.without}

    @property
    def document(self) -> Json:
        document: Json = msgspec.json.decode(msgspec.json.encode(self))
        return {
            k: int(v) if isinstance(v, float) and v % 1 == 0 else v for k, v in document.items()
        }

    def exceeded_by(self, needs: Needs) -> Iterator[str]:
        for name, bound in self.bounds.items():
            if name in needs and is_beyond(name, needs[name], bound):
                yield name

    def narrowed(self, bounds: Mapping[str, float]) -> "Limits":
        """These limits and those `bounds` together."""
        both = self.bounds
        for name, bound in bounds.items():
            if name not in both or is_beyond(name, both[name], bound):
                both[name] = bound
        stated: Json = {name: both[name] for name in BOUNDS if name in both}
        if "min_price" in stated:
            stated["min_price"] = min(stated["min_price"], stated.get("max_price", MAX_MAGNITUDE))
        return Limits(**stated, without=tuple(trait for trait in TRAITS if trait in both))


NO_LIMITS = Limits()
