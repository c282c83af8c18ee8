"""What an ISO's offer format allows."""

import math
from decimal import Decimal

from msgspec import Struct

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.validation import MAX_MAGNITUDE

_FINEST_STEP = 1e-6
# A curve's exports and slopes are only this exact, so a value this near a multiple is one.
_ROUNDING = 1e-9


class Multiples:
    """The multiples of a step, by their number. The third of 0.1 is 0.3, as it is written."""

    def __init__(self, step: float) -> None:
        self.step = step
        self._over, self._under = Decimal(str(step)).as_integer_ratio()

    def __getitem__(self, number: int) -> float:
        return number * self._over / self._under

    def below(self, value: float) -> int:
        return math.floor((value + _ROUNDING) / self.step)

    def above(self, value: float) -> int:
        return math.ceil((value - _ROUNDING) / self.step)

    def nearest(self, value: float) -> int:
        return round(value / self.step)


class BidFormat(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """None is no restriction. Prices are in $/MWh."""

    segments: int | None = None
    mw_step: float | None = None
    price_step: float | None = None
    price_floor: float | None = None
    price_cap: float | None = None

    def __post_init__(self) -> None:
        if self.segments is not None and not (self.segments >= 1 and self.segments % 1 == 0):
            raise InputError(f"segments: must be a whole number from 1, not {self.segments}")
        for name, value, least in (
            ("MW step", self.mw_step, _FINEST_STEP),
            ("price step", self.price_step, _FINEST_STEP),
            ("price floor", self.price_floor, -MAX_MAGNITUDE),
            ("price cap", self.price_cap, -MAX_MAGNITUDE),
        ):
            if value is not None and not least <= value <= MAX_MAGNITUDE:
                raise InputError(
                    f"{name}: must be from {least:g} to {MAX_MAGNITUDE:g}, not {value}"
                )
        lowest, highest = self.prices
        if lowest > highest:
            steps = f" in steps of {self.price_step:g}" if self.price_step else ""
            raise InputError(
                f"no price{steps} lies from the floor of {self.price_floor:.12g} "
                f"to the cap of {self.price_cap:.12g}"
            )

    @property
    def most_segments(self) -> float:
        return math.inf if self.segments is None else self.segments

    @property
    def prices(self) -> tuple[float, float]:
        """The lowest and the highest price that a bid may have."""
        floor, cap = self.price_floor, self.price_cap
        if self.price_step:
            steps = Multiples(self.price_step)
            floor = None if floor is None else steps[steps.above(floor)]
            cap = None if cap is None else steps[steps.below(cap)]
        return float("-inf" if floor is None else floor), float("inf" if cap is None else cap)
