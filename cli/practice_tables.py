"""Fitted bids and AC flows, as tables for the terminal."""

from typing import TYPE_CHECKING

from isodso.practice.ac.power_flow import UNITS
from isodso.reference import Outcome
from isodso.reference.formats.text import counted, number
from isodso.reports.columns import Table
from isodso.reports.opendss import opendss_in_words
from isodso.reports.practice import ac_flows, ac_tables, bidding_tables, untested_in_ac
from isodso.reports.secure import cost_of_security, is_secure
from .terminal import say, table

if TYPE_CHECKING:
    from isodso.properties.record import AcMeasurements

_MOST_ROWS = 10


def show_bidding(outcome: Outcome, whole: bool) -> None:
    if bidding := outcome.bidding:
        if is_secure(bidding) or bidding.extra_cost is None:
            say(f"\n{cost_of_security(bidding, number)}")
        else:
            say(f"\nThe bids cost {number(bidding.extra_cost)} $/h more than exact curves.")
        _largest_first(bidding_tables(outcome), whole)
        if not any(feeder.against_price for feeder in bidding.feeders.values()):
            say("\nNo aggregator is dispatched against its own price.")


def show_ac(outcome: Outcome, whole: bool) -> None:
    _largest_first(ac_tables(outcome), whole)
    untested = untested_in_ac(outcome)
    flows = {name: ac for name, ac in ac_flows(outcome).items() if name not in untested}
    diverged = [name for name, ac in flows.items() if not ac.converged]
    if len(diverged) < len(flows) and not any(ac.violations for ac in flows.values()):
        say(f"\nNo limit is broken in AC{' where it converges' * bool(diverged)}.")
        say("That is in our model of each feeder, with its taps and its source held fixed.")
    for name in diverged:
        say(f"\nThe AC flow of feeder {name} does not converge: its voltage may collapse.")
    for verdict in opendss_in_words(outcome):
        say(f"\n{verdict}")


def show_measurements(ac: "AcMeasurements") -> None:
    say(
        f"\nIn AC, measured on {counted(ac.feeders, 'feeder')} of {counted(ac.markets, 'market')}: "
        f"{ac.breaking_a_limit:,} with a broken limit, {ac.not_converged:,} not converged. "
        f"The shortfall is {number(ac.mean_shortfall_mw, 4)} MW on average, "
        f"and at most {number(ac.worst_shortfall_mw, 4)}."
    )
    rows = (
        [kind, str(one.feeders), *(f"{number(v)} {UNITS[kind]}" for v in (one.mean, one.worst))]
        for kind, one in ac.breaches.items()
    )
    table("Limits broken in AC", ["limit", "feeders", "mean excess", "worst"], rows)


def _largest_first(tables: list[Table], whole: bool) -> None:
    for data in tables:
        shown = data.rows if whole else data.rows[:_MOST_ROWS]
        table(data.title, *data._replace(rounded=False).as_text(shown))
        if rest := len(data.rows) - len(shown):
            say(f"and {rest:,} smaller; --all shows them")
