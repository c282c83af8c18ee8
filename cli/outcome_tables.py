"""A cleared market, as tables for the terminal: first what matters, then the detail."""

from collections.abc import Iterable
from math import inf

from isodso.reference import Case, Outcome
from isodso.reference.formats.outcome import BindingLimit
from isodso.reference.formats.text import counted, interval, number, some
from isodso.reference.numerics.keys import Key
from isodso.reports import rows
from isodso.reports.columns import Row, Table
from isodso.reports.market import FeederState, view_of
from isodso.reports.surplus import surplus_in_words
from isodso.reports.wording import NOISE
from .terminal import say, table

# Unless all is asked for, a longer table shows only the rows that say most.
_MOST_ROWS, _ROWS_AT_EACH_END = 20, 5
_MOST_FEEDERS_IN_DETAIL, _MOST_LIMITS = 3, 10


def show_outcome(name: str, scheme: str, case: Case, outcome: Outcome, whole: bool) -> None:
    if outcome.cost is None:
        say(f"{name}: {outcome.conflict}.")
        return
    market, feeders = view_of(case, outcome), rows.feeders(case, outcome)
    dlmps = [end for row in feeders.rows for end in row["dlmp_span"]]
    retail = f", D-LMP {_span(dlmps)}" if dlmps else ""
    say(f"{name}: optimal ({scheme}), cost {number(outcome.cost)} $/h")
    say(f"Prices in $/MWh: LMP {_span(outcome.lmp.values())}{retail}")
    columns = "feeder bus export_mw lmp payment dlmp_span"
    table(feeders.title, *feeders._replace(rounded=False).as_text(feeders.rows, columns))
    _show_extremes(rows.buses(market), "bus lmp lmp_range", "lmp", whole)
    _show_units(rows.generators(market), whole)
    _show_binding(outcome.detail.binding if outcome.detail else [], whole)
    shown = case.feeders[: None if whole else _MOST_FEEDERS_IN_DETAIL]
    for feeder in shown:
        _show_feeder(FeederState(market, feeder), whole)
    if rest := len(case.feeders) - len(shown):
        say(f"\n--all shows the detail of {counted(rest, 'more feeder')}.")


def _show(data: Table, columns: str, chosen: list[Row], which: str, whole: bool) -> None:
    """Of a long table, only the `chosen` rows, which `which` describes."""
    if whole or len(data.rows) <= _MOST_ROWS:
        table(data.title, *data.as_text(data.rows, columns))
        return
    title = f"{data.title} ({len(chosen)} of {len(data.rows):,} rows; --all shows every one)"
    if chosen:
        table(f"{title}: {which}", *data.as_text(chosen, columns))
    else:
        say(f"\n{title}: {which}")


def _show_extremes(data: Table, columns: str, by: str, whole: bool) -> None:
    ordered = sorted(data.rows, key=lambda row: row[by] if row[by] is not None else -inf)
    ends = ordered[:_ROWS_AT_EACH_END] + ordered[-_ROWS_AT_EACH_END:]
    _show(data, columns, ends, "the lowest and the highest prices", whole)


def _show_units(data: Table, whole: bool) -> None:
    ran = sorted((r for r in data.rows if abs(r["mw"]) > NOISE), key=lambda r: -abs(r["mw"]))
    shown = ran[: 2 * _ROWS_AT_EACH_END]
    which = f"the largest of {len(ran):,} that ran" if len(shown) < len(ran) else "all that ran"
    _show(data, "id mw payment mw_range", shown, which if ran else "none ran", whole)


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
    curve = rows.breakpoints("Bid curve", state.secure.curve if state.secure else result.curve)
    _show_extremes(curve, "export_mw cost marginal_cost", "marginal_cost", whole)
    _show_units(rows.aggregators(state), whole)
    if result.detail:
        nodes = rows.nodes(state)
        _show_extremes(nodes, "node phase voltage_pu dlmp dlmp_range", "dlmp", whole)
        _show_parts(rows.explained(nodes), whole)
        _show_binding(result.detail.binding, whole)
        say("\n" + surplus_in_words(state))


def _show_parts(parts: Table, whole: bool) -> None:
    """The limits' names would fold a table, so they follow it, for the first row."""
    columns = " ".join(["node", "phase", *parts.numbers])
    _show(
        parts, columns, parts.rows[:_ROWS_AT_EACH_END], "the farthest from the substation's", whole
    )
    for row in parts.rows[:1]:
        if row["limits"]:
            place = f"{row['node']} {row['phase']}".rstrip()
            say(f"Behind the D-LMP at {place}, in $/MWh: {row['limits']}")
