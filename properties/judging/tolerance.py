"""How far an answer may be from a right one. Every check takes its allowance from here."""

import math

from msgspec import Struct

from isodso.reference import InputError

# What writing a number to six decimals can move it by.
_SIX_DECIMALS = 5e-7
# A miss of this many tolerances is right if a duality gap explains it. An error of 0.01 never is.
NARROW_MISS = 8
# A price that is off by this many $/MWh is wrong, whatever gap might explain it.
GROSS_PRICE_ERROR = 1.0
# Times any quantity, this is still a finite payment.
LARGEST_PRICE = 1e200
# Beyond this price, a quantity of 0 is not taken for a small one that was rounded.
_DEAREST_ROUNDED_ZERO = 1e6


class Tolerance(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A quantity, price or cost may be off by `absolute + relative * |value|`.

    The default lies well above the error of interior-point solvers, and 20 times below 0.01.
    """

    absolute: float = 5e-4
    relative: float = 1e-7

    def __post_init__(self) -> None:
        if not (1e-12 <= self.absolute < math.inf and 0 <= self.relative < 1):
            raise InputError(
                "the absolute tolerance must be at least 1e-12 and the relative one from 0 to "
                f"below 1, not {self.absolute} and {self.relative}"
            )

    def of(self, value: float) -> float:
        return self.absolute + self.relative * abs(value)

    def of_term(self, value: float) -> float:
        """What one more term adds to the allowance of a sum, which has `absolute` only once."""
        return min(_SIX_DECIMALS, self.absolute) + self.relative * abs(value)

    def of_payment_term(self, price: float, mw: float) -> float:
        return self.of_term(price * mw) + _worth_of_rounding(price, mw, self.of_term(0))

    def of_duality_gap(self, money: float) -> float:
        """For all the values of one feeder or one grid together, from its own money in $/h."""
        return 10 * self.relative * max(money, 1)

    def of_payment(self, price: float, mw: float) -> float:
        """Also allows for both factors being rounded: by default, to six decimals."""
        return self.of(price * mw) + _worth_of_rounding(price, mw, self.absolute / 1000)

    @property
    def of_voltage(self) -> float:
        """In p.u., where all that matters lies within 0.05 of 1."""
        return self.absolute / 500

    def of_curve_export(self, mw: float) -> float:
        """Finer than for a dispatch: a sideways miss is a miss in cost times a price, some 25."""
        return self.absolute / 25 + self.relative * abs(mw)


def _worth_of_rounding(price: float, mw: float, step: float) -> float:
    """What a payment can move by if its price and its quantity are each rounded by `step`."""
    ordinary = min(abs(price), _DEAREST_ROUNDED_ZERO)
    return step * (ordinary + abs(mw)) + min(step, abs(mw)) * (abs(price) - ordinary)


DEFAULT_TOLERANCE = Tolerance()
