"""`isodso solve`."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from isodso import reference
from isodso.practice import BidFormat, with_ac
from isodso.practice.ac.secure_market import on_secure_bids
from isodso.practice.bids.bidding import on_bids
from isodso.reference.formats.documents import to_json
from isodso.reference.ideal import Ideal
from .. import scripts
from ..coordinating import Workers, coordinating
from ..outcome_tables import show_outcome
from ..practice_tables import show_ac, show_bidding
from ..terminal import Exit, showing_long_work
from . import bid
from .clearing_options import Ac, AllRows, AsIdeal, AsJson, Draw, Tables

# A page's ranges take one more solve of the whole market and, under a tie, two for each value.
_MOST_VALUES_RANGED, _MOST_RANGED_UNDER_A_TIE = 10_000, 1_000


def solve(
    source: Annotated[str, typer.Argument(metavar="CASE", help="A file or a built-in case.")],
    ideal: AsIdeal = False,
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Add each value's range over all optima.")
    ] = False,
    as_json: AsJson = False,
    report: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a page.")] = None,
    draw: Draw = None,
    tables: Tables = None,
    whole: AllRows = False,
    workers: Workers = None,
    ac: Ac = False,
    opendss: scripts.OpenDss = None,
    secure: bid.Secure = False,
    segments: bid.Segments = None,
    mw_step: bid.MwStep = None,
    price_step: bid.PriceStep = None,
    price_floor: bid.PriceFloor = None,
    price_cap: bid.PriceCap = None,
) -> None:
    """Clear one market: on exact curves, or on bids that fit an ISO's format."""
    form = BidFormat(
        segments=segments,
        mw_step=mw_step,
        price_step=price_step,
        price_floor=price_floor,
        price_cap=price_cap,
    )
    fitted = secure or form != BidFormat()
    if fitted and (ideal or intervals):
        cause = "--ideal clears no bids" if ideal else "--intervals is for exact curves only"
        options = "--secure" if secure else "the options of the bids"
        raise reference.InputError(f"{cause}; leave out either it or {options}")
    case = reference.load_case(source)
    if draw:
        from isodso.reports.pages import require_feeders

        if report is None:
            raise reference.InputError("--draw chooses the feeders of a page, and needs --report")
        require_feeders(case, draw)
    dss_scripts = scripts.chosen(case, opendss)
    if tables:
        from isodso.reports.export import check_target

        check_target(tables, [source])
    with showing_long_work():
        if ideal:
            outcome = reference.solve_ideal(case)
        else:
            with coordinating(case, workers, secure) as scheme_run:
                clear = on_secure_bids if secure else on_bids
                outcome = clear(scheme_run, form) if fitted else scheme_run.outcome
        if ac:
            outcome = with_ac(case, outcome)
        outcome = scripts.checked(case, outcome, dss_scripts)
        if intervals:
            outcome = replace(outcome, intervals=reference.intervals(case))
        if report is not None:
            from isodso.reports import write_market_report

            ranges = outcome.intervals or (None if fitted else _ranges_if_cheap(case))
            write_market_report(case, replace(outcome, intervals=ranges), report, draw=draw or ())
        if tables:
            from isodso.reports import write_tables

            write_tables(case, outcome, tables)
    if as_json:
        print(to_json(outcome), end="")
    else:
        scheme = "ideal market" if ideal else "on fitted bids" if fitted else "coordinated"
        scheme = "on secure bids" if secure else scheme
        show_outcome(case.name or source, scheme, case, outcome, whole)
        show_bidding(outcome, whole)
        show_ac(outcome, whole)
    raise typer.Exit(Exit.OK if outcome.status == "optimal" else Exit.FAILED)


def _ranges_if_cheap(case: reference.Case) -> reference.Intervals | None:
    values = len(case.transmission.buses) + len(case.transmission.generators)
    for feeder in case.feeders:
        phases = 1 if feeder.model == "balanced" else 3
        values += phases * len(feeder.nodes) + len(feeder.aggregators)
    if values > _MOST_VALUES_RANGED:
        return None
    ideal = Ideal(case)
    is_large = values > _MOST_RANGED_UNDER_A_TIE and ideal.solution is not None
    if is_large and (ideal.prices.alternative or ideal.dispatches.alternative):
        return None
    return ideal.intervals()
