"""A dispatch in the user's own OpenDSS script, beside our models: tables, and a summary."""

from collections.abc import Iterator
from typing import Any

from isodso.practice.ac.power_flow import UNITS, voltage_range
from isodso.reference.formats.case import by_phase
from isodso.reference.formats.outcome import OpenDssFlow, Outcome
from isodso.reference.formats.text import counted
from .columns import Table, table_of
from .wording import limit_name


def opendss_flows(outcome: Outcome) -> dict[str, OpenDssFlow]:
    details = {name: feeder.detail for name, feeder in outcome.feeders.items()}
    return {name: each.opendss for name, each in details.items() if each and each.opendss}


def opendss_tables(outcome: Outcome) -> list[Table]:
    flows = opendss_flows(outcome).items()
    broken = [(name, one) for name, flow in flows for one in flow.violations or []]
    limits = (
        [name, one.id, limit_name(one), UNITS[one.kind], one.value, one.limit, one.excess]
        for name, one in sorted(broken, key=lambda pair: -pair[1].excess)
    )
    rows = _side_by_side(outcome)
    return [
        table_of("Beside OpenDSS", "feeder model", "export_mw voltage_span", rows, rounded=True),
        table_of(
            "Limits broken in OpenDSS", "feeder at limit unit", "value allowed excess", limits
        ),
    ]


def _side_by_side(outcome: Outcome) -> Iterator[list[Any]]:
    for name, result in outcome.feeders.items():
        if not (detail := result.detail) or not (flow := detail.opendss):
            continue
        levels = [pu for node in detail.voltage_pu.values() for pu in by_phase(node).values()]
        yield [name, "ours, linear", result.mw, (min(levels), max(levels))]
        if detail.ac and detail.ac.converged:
            yield [name, "ours, AC", detail.ac.mw, voltage_range(detail.ac)]
        yield [
            name,
            "OpenDSS" + ": no solution" * (flow.mw is None),
            flow.mw,
            flow.voltage_range_pu,
        ]


def opendss_in_words(outcome: Outcome) -> Iterator[str]:
    for name, flow in opendss_flows(outcome).items():
        if flow.violations is None:
            yield f"OpenDSS finds no solution for feeder {name}."
        else:
            broken = len(flow.violations)
            limits = counted(broken, "limit is", "limits are") if broken else "no limit is"
            yield f"In OpenDSS, {limits} broken on feeder {name}."


def opendss_warnings(outcome: Outcome) -> list[str]:
    flows = opendss_flows(outcome).items()
    return [f"feeder {name!r}: {each}" for name, flow in flows for each in flow.warnings]
