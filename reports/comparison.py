"""Answers side by side, value by value, with the range of each over all optima."""

from collections.abc import Sequence
from typing import NamedTuple

from isodso.properties.findings import Finding
from isodso.properties.record import Answer
from isodso.reference.outcome import Interval
from isodso.reference.program import Key
from isodso.reference.text import interval, number
from isodso.reports.market import Market, values_of

_MOST_SHOWN_WHOLE = 20
_MOST_ROWS = 24
_GROUPS = ("Result", "Quantities, MW", "Prices, $/MWh", "Payments received, $/h")
_GROUP_OF = {"cost": 0, "generator": 1, "export": 1, "aggregator": 1, "lmp": 2, "dlmp": 2}


class Cell(NamedTuple):
    text: str
    differs: bool = False
    outside: bool = False


class Line(NamedTuple):
    group: str
    name: str
    cells: list[Cell]
    valid: str = ""
    at_issue: bool = False

    @property
    def differs(self) -> bool:
        return any(cell.differs for cell in self.cells)


class Comparison(NamedTuple):
    """`hidden` counts the values left out, of which `hidden_differing` differ."""

    labels: list[str]
    lines: list[Line]
    has_ranges: bool
    hidden: int
    hidden_differing: int


def compare(market: Market, findings: Sequence[Finding] = ()) -> Comparison | None:
    answers = market.answers
    if len(answers) < 2 and not (market.outcome and market.ranges):
        return None
    columns = [values_of(answer.outcome) for answer in answers]
    ranges = {f.key: f.valid for f in findings if f.valid and f.key[:1] != ("payment",)}
    ranges |= market.ranges

    def line(key: Key) -> Line:
        valid = ranges.get(key)
        cells = [
            _cell(market, column.get(key), columns[0].get(key), valid)
            if answer.outcome.status == "optimal"
            else Cell("none")
            for answer, column in zip(answers, columns, strict=True)
        ]
        name = _name(key, len(market.case.feeders) > 1)
        text = interval(valid) if valid else ""
        return Line(_GROUPS[_GROUP_OF.get(key[0], 3)], name, cells, text, key in market.flagged)

    lines = {key: line(key) for column in columns for key in column if _is_asked(market, key)}

    def interest(key: Key) -> int:
        wide = key in ranges and is_wide(market, ranges[key])
        return 4 * (lines[key].at_issue or key == ("cost",)) + 2 * lines[key].differs + wide

    shown = set(lines)
    if len(lines) > _MOST_SHOWN_WHOLE:
        shown = set(sorted(filter(interest, lines), key=interest, reverse=True)[:_MOST_ROWS])
    kept = sorted((lines[k] for k in lines if k in shown), key=lambda n: _GROUPS.index(n.group))
    hidden = [lines[key] for key in lines if key not in shown]
    return Comparison(
        [answer.label for answer in answers],
        [*_status(answers), *kept],
        any(line.valid for line in kept),
        len(hidden),
        sum(line.differs for line in hidden),
    )


def is_wide(market: Market, ends: Interval) -> bool:
    low, high = ends
    return low is None or high is None or market.apart(low, high)


def _is_asked(market: Market, key: Key) -> bool:
    """An ISO's answer holds nothing from inside a feeder, and that is not a difference."""
    kind, *names = key[1:] if key[0] == "payment" else key
    if market.rival is None or kind not in ("aggregator", "dlmp") or key in market.flagged:
        return True
    feeder = market.rival.feeders.get(names[0])
    return feeder is not None and bool(feeder.dlmp or feeder.aggregators)


def _status(answers: Sequence[Answer]) -> list[Line]:
    statuses = [answer.outcome.status for answer in answers]
    cells = [Cell(status, status != statuses[0]) for status in statuses]
    return [Line(_GROUPS[0], "Status", cells)] if "infeasible" in statuses else []


def _cell(market: Market, value: float | None, first: float | None, valid: Interval | None) -> Cell:
    if value is None:
        return Cell("missing", differs=first is not None)
    low, high = valid or (None, None)
    allowed = market.tolerance.of(value)
    outside = (low is not None and value < low - allowed) or (
        high is not None and value > high + allowed
    )
    return Cell(number(value), first is None or market.apart(first, value), outside)


def _name(key: Key, several_feeders: bool) -> str:
    match key:
        case ("payment", "export", feeder):
            return f"Feeder {feeder}"
        case ("payment", *quantity):
            return _name(tuple(quantity), several_feeders)
        case ("generator", unit):
            return f"Generator {unit}"
        case ("export", feeder):
            return f"Export of {feeder}"
        case ("aggregator", feeder, unit):
            return f"Aggregator {unit}" + f" on {feeder}" * several_feeders
        case ("lmp", bus):
            return f"LMP at bus {bus}"
        case ("dlmp", feeder, node, phase):
            on_phase = f", phase {phase}" if phase else ""
            return f"D-LMP at node {node}" + f" of {feeder}" * several_feeders + on_phase
    return "Total cost, $/h"
