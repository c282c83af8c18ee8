"""The bid of least gap, where exports and prices both go in steps: a search of limited length.

Either step alone has an exact answer, whose gap no bid with both can beat. The search starts from
those answers, rounded, and bisects on the height of a band along the curve.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from .bid_format import BidFormat, Multiples
from .convex import Convex, Stairs
from .one_step import farthest, with_free_exports, with_free_prices

# Counted in segments tried, and not in seconds, so that a bid is the same on any machine.
_TRIES_A_BAND, _TRIES_IN_ALL = 6_000, 24_000
_PRECISION = 1e-7


class _Kink(NamedTuple):
    """The end of a partial bid: its export and last price, in steps.

    Its fixed cost is still free, so it may lie from `low` to `high` above the band's lower edge.
    """

    mw: int
    price: float
    low: float
    high: float


def with_both_steps(
    curve: Convex, exports: Multiples, prices: Multiples, form: BidFormat
) -> tuple[Stairs, float | None]:
    """The best bid found and, unless it is proved the best, a gap that none can beat."""
    relaxed = with_free_prices(curve, exports, form), with_free_exports(curve, form)
    rounded = (
        Stairs(
            [exports[exports.nearest(mw)] for mw in stairs.edges],
            [prices[prices.nearest(price)] for price in stairs.prices],
        ).tidied()
        for stairs in relaxed
    )
    best = min(rounded, key=curve.gap_of)
    gap, tries = curve.gap_of(best), _TRIES_IN_ALL
    proved = given_up = max(map(curve.gap_of, relaxed))
    while gap - given_up > (precision := _PRECISION * (1 + gap)) and tries > 0:
        search = _Search(curve, exports, prices, form, best, (given_up + gap) / 2)
        found = search.run()
        tries -= search.tries
        if found and curve.gap_of(found) < gap - precision / 4:
            best, gap = found, curve.gap_of(found)
        else:
            given_up = search.band
            proved = given_up if not found and search.tries <= _TRIES_A_BAND else proved
    return best, None if gap - proved <= _PRECISION * (1 + gap) else proved


class _Search:
    """Depth first through every bid in the band, those most like the `guide` first."""

    def __init__(
        self,
        curve: Convex,
        exports: Multiples,
        prices: Multiples,
        form: BidFormat,
        guide: Stairs,
        band: float,
    ) -> None:
        self.curve, self.exports, self.prices, self.band = curve, exports, prices, band
        self.first, self.last = exports.nearest(curve.start), exports.nearest(curve.end)
        self.lowest, self.highest = (
            price if math.isinf(price) else prices.nearest(price) for price in form.prices
        )
        self.most, self.guide, self.tries = form.most_segments, Convex(guide.curve(0)), 0
        self.seen: dict[tuple[int, float], list[_Kink]] = defaultdict(list)
        # By the segments left, the first export from which even free prices reach the end.
        self.earliest = [self.last]
        while self.first < self.earliest[-1] and len(self.earliest) < self.most < math.inf:
            self.earliest.append(self._longest_chord_to(self.earliest[-1]))
            if self.earliest[-1] == self.earliest[-2]:
                self.most = 0

    def _longest_chord_to(self, there: int) -> int:
        until = self.exports[there]

        def too_far(steps_back: int) -> bool:
            mw = self.exports[there - steps_back]
            slope = (self.curve.at(until) - (cost := self.curve.at(mw))) / (until - mw)
            return self.curve.peak(mw, cost, slope, until) > self.band

        return there - farthest(0, there - self.first, too_far)

    def run(self) -> Stairs | None:
        path = [_Kink(self.first, self.lowest - 1, 0, self.band)]
        choices = [self._after(path[0], self.most)] if self.most else []
        while choices and self.tries <= _TRIES_A_BAND:
            if (kink := next(choices[-1], None)) is None:
                del path[-1], choices[-1]
                continue
            path.append(kink)
            if kink.mw == self.last:
                edges = [self.exports[one.mw] for one in path]
                return Stairs(edges, [self.prices[int(one.price)] for one in path[1:]])
            choices.append(self._after(kink, self.most - len(choices)))
        return None

    def _after(self, kink: _Kink, left: float) -> Iterator[_Kink]:
        """Where one more segment can end, if the bid has `left` to go."""
        curve, guide, exports, prices = self.curve, self.guide, self.exports, self.prices
        mw, here = exports[kink.mw], kink.mw
        cost = curve.at(mw)
        nearest = max(
            here + 1, self.earliest[int(left) - 1] if left <= len(self.earliest) else here
        )

        def flattest(until: float) -> int:
            return prices.above((curve.at(until) - cost - kink.high) / (until - mw))

        # Where the last price restricts nothing, bids that differ only in it are one.
        price = kink.price if kink.price >= flattest(exports[nearest]) else -math.inf
        if (unseen := self._unseen(kink._replace(price=price), left)) is None:
            return
        _, _, low, high = unseen
        # A convex bid lies above each of its segments' lines, so those stay under the band's top.
        steepest = int(min(prices.below(curve.steepest(mw, cost + low - self.band)), self.highest))
        start = min(high, self.band - curve.peak(mw, cost, prices[steepest], curve.end))
        reach = exports.below(curve.reach(mw, cost + start, prices[steepest]))
        liked = exports.nearest(guide.kink_after(mw))
        for there in _outwards(liked, nearest, min(reach, self.last)):
            until = exports[there]
            width, rise = until - mw, curve.at(until) - cost
            liked = prices.nearest((guide.at(until) - guide.at(mw)) / width)
            self.tries += 1
            for step in _outwards(liked, int(max(flattest(until), kink.price + 1)), steepest):
                self.tries += 1
                top = min(high, self.band - curve.peak(mw, cost, prices[step], curve.end))
                drift = prices[step] * width - rise
                if top + drift >= (bottom := max(low + drift, 0)):
                    yield _Kink(there, step, bottom, top + drift)
                if self.tries > _TRIES_A_BAND:
                    return
            if self.tries > _TRIES_A_BAND:
                return

    def _unseen(self, kink: _Kink, left: float) -> _Kink | None:
        """Without the heights from which the search has failed already."""
        _, price, low, high = kink
        failed = self.seen[kink.mw, left]
        self.tries += len(failed) // 30
        for other in failed:
            if other.price <= price:
                if other.low <= low and high <= other.high:
                    return None
                if other.low <= low <= other.high:
                    low = other.high
                elif other.low <= high <= other.high:
                    high = other.low
        failed.append(kink)
        return kink._replace(low=low, high=high)


def _outwards(middle: int, low: int, high: int) -> Iterator[int]:
    """From `low` to `high`, the nearest to `middle` first."""
    middle = min(max(middle, low), high)
    for distance in range(max(middle - low, high - middle) + 1 if low <= high else 0):
        if middle + distance <= high:
            yield middle + distance
        if distance and middle - distance >= low:
            yield middle - distance
