"""A cleared market, as tables for the terminal: first what matters, then the detail."""

from collections.abc import Iterable

from isodso.reference import Case, Outcome
from isodso.reference.formats.outcome import BindingLimit
from isodso.reference.formats.text import counted, interval, number, some
from isodso.reference.numerics.keys import Key
from isodso.reports import rows
from isodso.reports.columns import Table
from isodso.reports.market import FeederState, view_of
from .terminal import say, table

# Unless all is asked for, a longer table shows only its first and last rows.
_MOST_ROWS, _ROWS_AT_EACH_END = 20, 5
_MOST_FEEDERS_IN_DETAIL, _MOST_LIMITS = 3, 10
_AWARD = "id mw payment mw_range"


def show_outcome(name: str, scheme: str, case: Case, outcome: Outcome, whole: bool) -> None:
    if outcome.cost is None:
        say(f"{name}: {outcome.conflict}.")
        return
    market, feeders = view_of(case, outcome), rows.feeders(case, outcome)
    dlmps = [end for row in feeders.rows for end in row["dlmp_span"]]
    retail = f", D-LMP {_span(dlmps)}" if dlmps else ""
    say(f"{name}: optimal ({scheme}), cost {number(outcome.cost)} $/h")
    say(f"Prices in $/MWh: LMP {_span(outcome.lmp.values())}{retail}")
    _show(feeders._replace(rounded=False), "feeder bus export_mw lmp payment dlmp_span", True)
    _show(rows.buses(market), "bus lmp lmp_range", whole)
    _show(rows.generators(market), _AWARD, whole)
    _show_binding(outcome.detail.binding if outcome.detail else [], whole)
    shown = case.feeders[: None if whole else _MOST_FEEDERS_IN_DETAIL]
    for feeder in shown:
        _show_feeder(FeederState(market, feeder), whole)
    if rest := len(case.feeders) - len(shown):
        say(f"\n--all shows the detail of {counted(rest, 'more feeder')}.")


def _show(data: Table, columns: str, whole: bool) -> None:
    title, shown = data.title, data.rows
    if not whole and len(shown) > _MOST_ROWS:
        title += f" ({2 * _ROWS_AT_EACH_END} of {len(shown):,} rows; --all shows every one)"
        gap = dict.fromkeys(shown[0]) | {columns.split()[0]: "..."}
        shown = [*shown[:_ROWS_AT_EACH_END], gap, *shown[-_ROWS_AT_EACH_END:]]
    table(title, *data.as_text(shown, columns))


def _span(prices: Iterable[float]) -> str:
    values = list(prices)
    return interval((min(values), max(values)), 2)


def _show_binding(limits: list[BindingLimit], whole: bool) -> None:
    if named := [f"{limit.kind} of {limit.id} {limit.phase}".rstrip() for limit in limits]:
        say("\nAt their limits: " + some(named, len(named) if whole else _MOST_LIMITS))


def _show_feeder(state: FeederState, whole: bool) -> None:
    feeder, result = state.feeder, state.result
    assert result is not None
    valid = state.market.ranges.get(Key("export", feeder.id))
    spread = f" (range {interval(valid)})" if valid else ""
    say(
        f"\nFeeder {feeder.id} at bus {feeder.bus}: exports {number(result.mw)} MW{spread}, "
        f"is paid {number(result.payment)} $/h"
    )
    curve = state.secure.curve if state.secure else result.curve
    _show(rows.breakpoints("Bid curve", curve), "export_mw cost marginal_cost", whole)
    _show(rows.aggregators(state), _AWARD, whole)
    if result.detail:
        _show(rows.nodes(state), "node phase voltage_pu dlmp dlmp_range", whole)
        _show_binding(result.detail.binding, whole)
        say(f"\nThe DSO keeps {number(result.detail.surplus)} $/h.")
