"""A cleared market, as tables for the terminal."""

from collections.abc import Mapping

from isodso.reference import Award, Case, Feeder, FeederOutcome, Outcome
from isodso.reference.curve import slopes
from isodso.reference.formats.case import by_phase
from isodso.reference.formats.outcome import BindingLimit, FeederIntervals, Interval
from isodso.reference.formats.text import interval, number
from .terminal import say, table


def show_outcome(name: str, scheme: str, case: Case, outcome: Outcome, whole: bool) -> None:
    if outcome.cost is None:
        say(f"{name}: {outcome.conflict}.")
        return
    say(f"{name}: optimal ({scheme}), cost {number(outcome.cost)} $/h")
    _show_market(case, outcome)


def _show_market(case: Case, outcome: Outcome) -> None:
    ranges = outcome.intervals
    table(
        "Buses",
        ["bus", "LMP $/MWh", *(["range"] if ranges else [])],
        (
            [bus, number(price), *([interval(ranges.lmp[bus])] if ranges else [])]
            for bus, price in outcome.lmp.items()
        ),
    )
    _show_awards(
        "Generators", "generator", outcome.generators, ranges.generators if ranges else None
    )
    if outcome.detail:
        _show_binding(outcome.detail.binding)
    for feeder in case.feeders:
        _show_feeder(
            feeder, outcome.feeders[feeder.id], ranges.feeders[feeder.id] if ranges else None
        )


def _show_awards(
    title: str, noun: str, awards: Mapping[str, Award], ranges: Mapping[str, Interval] | None
) -> None:
    table(
        title,
        [noun, "MW", "payment $/h", *(["MW range"] if ranges else [])],
        (
            [name, number(award.mw), number(award.payment)]
            + ([interval(ranges[name])] if ranges else [])
            for name, award in awards.items()
        ),
    )


def _show_binding(limits: list[BindingLimit]) -> None:
    if limits:
        named = (f"{limit.kind} of {limit.id} {limit.phase}".rstrip() for limit in limits)
        say("\nAt their limits: " + ", ".join(named))


def _show_feeder(feeder: Feeder, result: FeederOutcome, ranges: FeederIntervals | None) -> None:
    spread = f" (range {interval(ranges.mw)})" if ranges else ""
    say(
        f"\nFeeder {feeder.id} at bus {feeder.bus}: exports {number(result.mw)} MW{spread}, "
        f"is paid {number(result.payment)} $/h"
    )
    if result.curve:
        marginal = ["", *map(number, slopes(result.curve))]
        table(
            "Bid curve",
            ["MW", "cost $/h", "$/MWh up to here"],
            (
                [number(mw), number(cost), price]
                for (mw, cost), price in zip(result.curve, marginal, strict=True)
            ),
            left=0,
        )
    _show_awards(
        "Aggregators", "aggregator", result.aggregators, ranges.aggregators if ranges else None
    )
    if result.detail is None:
        return
    rows = []
    for node, prices in result.dlmp.items():
        for phase, price in by_phase(prices).items():
            voltage = by_phase(result.detail.voltage_pu[node])[phase]
            valid = [interval(by_phase(ranges.dlmp[node])[phase])] if ranges else []
            rows.append([f"{node} {phase}".rstrip(), number(voltage, 4), number(price), *valid])
    table("Nodes", ["node", "voltage p.u.", "D-LMP $/MWh", *(["range"] if ranges else [])], rows)
    _show_binding(result.detail.binding)
    say(f"\nThe DSO keeps {number(result.detail.surplus)} $/h.")
