"""A cleared market, as tables for the terminal: first what matters, then the detail."""

from collections.abc import Iterable, Mapping, Sequence

from isodso.reference import Award, Case, Feeder, FeederOutcome, Outcome
from isodso.reference.curve import slopes
from isodso.reference.formats.case import by_phase
from isodso.reference.formats.outcome import BindingLimit, FeederIntervals, Interval
from isodso.reference.formats.text import counted, interval, number, some
from .terminal import say, table

# Unless all is asked for, a longer table shows only its first and last rows.
_MOST_ROWS, _ROWS_AT_EACH_END = 20, 5
_MOST_FEEDERS_IN_DETAIL, _MOST_LIMITS = 3, 10


def show_outcome(name: str, scheme: str, case: Case, outcome: Outcome, whole: bool) -> None:
    if outcome.cost is None:
        say(f"{name}: {outcome.conflict}.")
        return
    say(f"{name}: optimal ({scheme}), cost {number(outcome.cost)} $/h")
    _show_summary(case, outcome)
    _show_grid(outcome, whole)
    ranges, shown = outcome.intervals, case.feeders[: None if whole else _MOST_FEEDERS_IN_DETAIL]
    for feeder in shown:
        result = outcome.feeders[feeder.id]
        _show_feeder(feeder, result, ranges.feeders[feeder.id] if ranges else None, whole)
    if rest := len(case.feeders) - len(shown):
        say(f"\n--all shows the detail of {counted(rest, 'more feeder')}.")


def _show_summary(case: Case, outcome: Outcome) -> None:
    dlmps = {
        name: [price for prices in result.dlmp.values() for price in by_phase(prices).values()]
        for name, result in outcome.feeders.items()
    }
    retail = f", D-LMP {_span(p for prices in dlmps.values() for p in prices)}" if dlmps else ""
    say(f"Prices in $/MWh: LMP {_span(outcome.lmp.values())}{retail}")
    rows = []
    for feeder in case.feeders:
        result = outcome.feeders[feeder.id]
        figures = map(number, (result.mw, outcome.lmp[feeder.bus], result.payment))
        rows.append([feeder.id, feeder.bus, *figures, _span(dlmps[feeder.id])])
    header = ["feeder", "bus", "export MW", "LMP $/MWh", "payment $/h", "D-LMP $/MWh"]
    table("Feeders", header, rows, left=2)


def _span(prices: Iterable[float]) -> str:
    values = list(prices)
    return interval((min(values), max(values)), 2)


def _cut_table(
    title: str, header: Sequence[str], rows: list[list[str]], whole: bool, left: int = 1
) -> None:
    if not whole and len(rows) > _MOST_ROWS:
        title += f" ({2 * _ROWS_AT_EACH_END} of {len(rows):,} rows; --all shows every one)"
        rows = [*rows[:_ROWS_AT_EACH_END], ["..."] * len(header), *rows[-_ROWS_AT_EACH_END:]]
    table(title, header, rows, left)


def _show_grid(outcome: Outcome, whole: bool) -> None:
    ranges = outcome.intervals
    rows = [
        [bus, number(price), *([interval(ranges.lmp[bus])] if ranges else [])]
        for bus, price in outcome.lmp.items()
    ]
    _cut_table("Buses", ["bus", "LMP $/MWh", *(["range"] if ranges else [])], rows, whole)
    _show_awards("generator", outcome.generators, ranges.generators if ranges else None, whole)
    if outcome.detail:
        _show_binding(outcome.detail.binding, whole)


def _show_awards(
    noun: str, awards: Mapping[str, Award], ranges: Mapping[str, Interval] | None, whole: bool
) -> None:
    rows = [
        [name, number(award.mw), number(award.payment)]
        + ([interval(ranges[name])] if ranges else [])
        for name, award in awards.items()
    ]
    header = [noun, "MW", "payment $/h", *(["MW range"] if ranges else [])]
    _cut_table(f"{noun.capitalize()}s", header, rows, whole)


def _show_binding(limits: list[BindingLimit], whole: bool) -> None:
    if named := [f"{limit.kind} of {limit.id} {limit.phase}".rstrip() for limit in limits]:
        say("\nAt their limits: " + some(named, len(named) if whole else _MOST_LIMITS))


def _show_feeder(
    feeder: Feeder, result: FeederOutcome, ranges: FeederIntervals | None, whole: bool
) -> None:
    spread = f" (range {interval(ranges.mw)})" if ranges else ""
    say(
        f"\nFeeder {feeder.id} at bus {feeder.bus}: exports {number(result.mw)} MW{spread}, "
        f"is paid {number(result.payment)} $/h"
    )
    if result.curve:
        marginal = ["", *map(number, slopes(result.curve))]
        rows = [
            [number(mw), number(cost), price]
            for (mw, cost), price in zip(result.curve, marginal, strict=True)
        ]
        _cut_table("Bid curve", ["MW", "cost $/h", "$/MWh up to here"], rows, whole, left=0)
    _show_awards("aggregator", result.aggregators, ranges.aggregators if ranges else None, whole)
    if result.detail is None:
        return
    rows = []
    for node, prices in result.dlmp.items():
        for phase, price in by_phase(prices).items():
            voltage = by_phase(result.detail.voltage_pu[node])[phase]
            valid = [interval(by_phase(ranges.dlmp[node])[phase])] if ranges else []
            rows.append([f"{node} {phase}".rstrip(), number(voltage, 4), number(price), *valid])
    header = ["node", "voltage p.u.", "D-LMP $/MWh", *(["range"] if ranges else [])]
    _cut_table("Nodes", header, rows, whole)
    _show_binding(result.detail.binding, whole)
    say(f"\nThe DSO keeps {number(result.detail.surplus)} $/h.")
