"""A feeder's exact curve as a bid that an ISO's format accepts."""

from msgspec import Struct

from isodso.reference.curve import cost_at, slopes
from isodso.reference.formats.case import Bid, Bus, Curve, Transmission
from isodso.reference.formats.text import interval, number
from isodso.reference.formats.validation import validate_bids
from .bid_format import BidFormat, Multiples
from .both_steps import with_both_steps
from .convex import SAME_EXPORT, Convex, Stairs, gap_between
from .one_step import with_free_exports, with_free_prices


class FittedBid(Struct, frozen=True, kw_only=True):
    """`curve` starts at the true cost, and `prices` are its slopes, free of rounding error.

    `gap` is how much the bid's error in cost varies (max - min), in $/h. No bid in the format,
    over the same range, has a gap below `least_gap`. `given_up_mw` is the range left out.
    """

    id: str
    bus: str
    curve: Curve
    gap: float
    least_gap: float
    prices: list[float]
    given_up_mw: float

    @property
    def bid(self) -> Bid:
        return Bid(id=self.id, bus=self.bus, curve=self.curve)


def fit_bid(exact: Bid, form: BidFormat) -> FittedBid | None:
    """The convex bid in the format `form` that is closest to `exact`, in (MW, $/h).

    Its `gap`, which is made least, is how much its error varies over its range (max - min).
    Returns None if no multiple of the MW step can be delivered. Raises `InputError` for a bad bid.
    """
    validate_bids(Transmission(buses=[Bus(id=exact.bus)], generators=[]), [exact])
    points = list(dict(exact.curve).items())
    start, end = least, most = points[0][0], points[-1][0]
    if form.mw_step:
        steps = Multiples(form.mw_step)
        start, end = steps[steps.above(least)], steps[steps.below(most)]
    if start > end:
        return None

    prices, (lowest, highest), bound = slopes(points), form.prices, None
    curve = points
    is_allowed = len(prices) <= form.most_segments and all(lowest <= p <= highest for p in prices)
    if form.mw_step or form.price_step or not is_allowed:
        stairs = Stairs([start], [])
        if start < end:
            inside = [p for p in points if start + SAME_EXPORT < p[0] < end - SAME_EXPORT]
            ends = [(mw, cost_at(points, mw)) for mw in (start, end)]
            stairs, bound = _least_gap(Convex([ends[0], *inside, ends[1]]), form)
        curve, prices = stairs.curve(cost_at(points, start)), stairs.prices
    gap, given_up = gap_between(curve, points), (most - least) - (end - start)
    return FittedBid(
        id=exact.id,
        bus=exact.bus,
        curve=curve,
        gap=gap,
        least_gap=gap if bound is None else min(bound, gap),
        prices=prices,
        given_up_mw=given_up if given_up > 2 * SAME_EXPORT else 0.0,
    )


def _least_gap(curve: Convex, form: BidFormat) -> tuple[Stairs, float | None]:
    """The bid and, unless it is proved the best, a gap that none can beat."""
    if not form.mw_step:
        return with_free_exports(curve, form), None
    if not form.price_step:
        return with_free_prices(curve, Multiples(form.mw_step), form), None
    return with_both_steps(curve, Multiples(form.mw_step), Multiples(form.price_step), form)


def why_none_fits(exact: Bid, form: BidFormat) -> str:
    exports = interval((exact.curve[0][0], exact.curve[-1][0]))
    return (
        f"no bid fits feeder {exact.id!r}: it can export {exports} MW, "
        f"which includes no multiple of {number(form.mw_step or 0)} MW"
    )
