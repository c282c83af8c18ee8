"""`isodso bid`."""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from isodso.practice import BidFormat, FittedBid
from isodso.practice.ac.secure_market import secure_bids
from isodso.practice.bids.bidding import lossless_bids
from isodso.practice.bids.convex import SAME_EXPORT
from isodso.reference import Bid, Case, InputError, load_case
from isodso.reference.formats.documents import to_json
from isodso.reference.formats.files import write_text
from isodso.reference.formats.text import counted, interval, number, printable, some
from ..coordinating import Workers, coordinating
from ..terminal import Exit, say, showing_long_work, table, warn

BID_FORMAT = "isodso-bid/1"

# FERC Order 2222 lets an ISO ask this much of an aggregation.
_SMALLEST_RANGE_MW = 0.1

Secure = Annotated[
    bool, typer.Option("--secure", help="Bid what the feeder can deliver in AC (the extra `ac`).")
]
Segments = Annotated[int | None, typer.Option(metavar="K", help="The most segments of a bid.")]
MwStep = Annotated[float | None, typer.Option(metavar="MW", help="Bid multiples of this export.")]
PriceStep = Annotated[
    float | None, typer.Option(metavar="PRICE", help="Bid multiples of this price.")
]
PriceFloor = Annotated[float | None, typer.Option(metavar="PRICE", help="Bid no lower price.")]
PriceCap = Annotated[float | None, typer.Option(metavar="PRICE", help="Bid no higher price.")]


def bid(
    source: Annotated[str, typer.Argument(metavar="CASE", help="A file or a built-in case.")],
    feeder: Annotated[str | None, typer.Option(metavar="ID", help="Only this feeder.")] = None,
    secure: Secure = False,
    segments: Segments = None,
    mw_step: MwStep = None,
    price_step: PriceStep = None,
    price_floor: PriceFloor = None,
    price_cap: PriceCap = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the bids as JSON.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.csv", help="Write them as CSV.")
    ] = None,
    workers: Workers = None,
) -> None:
    """Print each feeder's bid: its exact curve, or the closest that fits an ISO's format."""
    form = BidFormat(
        segments=segments,
        mw_step=mw_step,
        price_step=price_step,
        price_floor=price_floor,
        price_cap=price_cap,
    )
    case = _with_only(load_case(source), feeder, source)

    with showing_long_work(), coordinating(case, workers, secure) as scheme_run:
        offers = (secure_bids if secure else lossless_bids)(scheme_run, form)
    fits = [one for one in offers.values() if not isinstance(one, str)]
    missing = [{"id": name, "reason": one} for name, one in offers.items() if isinstance(one, str)]

    bids = [fit for _, fit in fits]
    if output and not missing:
        write_text(output, _as_csv(bids))
    if as_json:
        print(to_json({"format": BID_FORMAT, "bids": bids, "no_bid": missing}), end="")
    else:
        for index, (exact, fit) in enumerate(fits):
            say("\n" * bool(index) + "\n".join(_account(exact, fit, form, secure)))
            if not output:
                table("Bid", ["from MW", "to MW", "$/MWh", "cost at its end $/h"], _rows(fit), 0)
    for fit in bids:
        if (width := fit.curve[-1][0] - fit.curve[0][0]) < _SMALLEST_RANGE_MW - SAME_EXPORT:
            warn(
                f"warning: the bid of feeder {fit.id!r} has a range of only {number(1e3 * width)} "
                "kW, and an ISO may require 100 kW"
            )
    for one in missing:
        warn(f"{one['reason']}.")
    if output:
        warn(f"{output} was not written: a feeder has no bid." if missing else f"Wrote {output}")
    raise typer.Exit(Exit.FAILED if missing else Exit.OK)


def _with_only(case: Case, feeder: str | None, source: str) -> Case:
    chosen = [one for one in case.feeders if feeder in (None, one.id)]
    if not case.feeders:
        raise InputError(f"{source}: has no feeder, and so no bid")
    if not chosen:
        names = some([repr(one.id) for one in case.feeders], 10)
        raise InputError(f"--feeder: {source} has no feeder {feeder!r}, only {names}")
    return replace(case, feeders=chosen)


def _account(exact: Bid, fit: FittedBid, form: BidFormat, secure: bool) -> Iterator[str]:
    exports = interval((fit.curve[0][0], fit.curve[-1][0]))
    size = counted(len(fit.prices), "segment")
    yield f"Feeder {fit.id} at bus {fit.bus}: exports {exports} MW, in {size}."
    if secure:
        yield "Each point of its secure curve was checked by an AC power flow."
    if form == BidFormat():
        yield from [f"The gap is at most {number(fit.gap)} $/h."] * secure
        return
    gap, least = number(fit.gap), number(fit.least_gap)
    proof = "the least possible" if gap == least else f"and no bid has less than {least}"
    kind = "secure" if secure else "exact"
    yield f"The {kind} curve has {len(exact.curve) - 1:,}. The gap is {gap} $/h, {proof}."
    if fit.given_up_mw:
        whole = interval((exact.curve[0][0], exact.curve[-1][0]))
        yield f"Rounding inwards gives up {number(fit.given_up_mw)} MW of its range, {whole} MW."
    below, above = _beyond(exact, fit, form)
    if below:
        yield f"{number(below)} MW cost less than the floor, and are bid above their cost."
    if above:
        yield f"{number(above)} MW cost more than the cap, and are bid below their cost."


def _beyond(exact: Bid, fit: FittedBid, form: BidFormat) -> tuple[float, float]:
    """The MW of the bid's range whose true price is below the floor, and above the cap."""
    (lowest, highest), below, above = form.prices, 0.0, 0.0
    for (start, low), (end, high) in pairwise(exact.curve):
        width = max(min(end, fit.curve[-1][0]) - max(start, fit.curve[0][0]), 0)
        price = round((high - low) / (end - start), 9)
        below, above = below + width * (price < lowest), above + width * (price > highest)
    return below, above


def _rows(fit: FittedBid, decimals: int = 6) -> Iterator[list[str]]:
    """A bid of one point has one row, with no price."""
    (mw, cost), *others = ([number(value, decimals) for value in point] for point in fit.curve)
    if not others:
        yield [mw, mw, "", cost]
    for price, (end, cost) in zip(fit.prices, others, strict=True):
        yield [mw, end, number(price, decimals), cost]
        mw = end


def _as_csv(bids: Sequence[FittedBid]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["feeder", "bus", "from_mw", "to_mw", "price", "cost"])
    for fit in bids:
        writer.writerows([_as_text(fit.id), _as_text(fit.bus), *row] for row in _rows(fit, 9))
    return text.getvalue()


def _as_text(name: str) -> str:
    """A spreadsheet would run an id that begins like a formula."""
    return "'" * name.lstrip().startswith(("=", "+", "-", "@")) + printable(name)
