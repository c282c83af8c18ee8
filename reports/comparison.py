"""Answers side by side, value by value, with the range of each over all optima."""

from collections.abc import Sequence
from typing import NamedTuple

from isodso.properties.judging.findings import Figure, Finding
from isodso.properties.record import Answer
from isodso.reference import Curve
from isodso.reference.curve import cost_at
from isodso.reference.formats.outcome import Interval
from isodso.reference.formats.text import interval, number
from isodso.reference.numerics.keys import Key
from .market import FeederState, MarketView, values_of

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


def compare(
    market: MarketView, findings: Sequence[Finding] = (), op: str = ""
) -> Comparison | None:
    """With the `op` of one role, only what that role was asked for."""
    answers = market.answers
    if len(answers) < 2 and not (market.outcome and market.ranges):
        return None
    columns = [values_of(answer.outcome) for answer in answers]
    ranges = {f.subject: f.valid for f in findings if f.valid and f.subject.kind != "payment"}
    ranges |= {
        key: ends
        for key, ends in market.ranges.items()
        # `settle` fixes the export, which narrows the range that a quantity has in the market.
        if not (op == "settle" and key.kind == "aggregator" and is_wide(market, ends))
    }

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
        return Line(_GROUPS[_GROUP_OF.get(key.kind, 3)], name, cells, text, key in market.flagged)

    lines = {key: line(key) for column in columns for key in column if _is_asked(op, key)}

    def interest(key: Key) -> int:
        wide = key in ranges and is_wide(market, ranges[key])
        return 4 * (lines[key].at_issue or key == Key("cost")) + 2 * lines[key].differs + wide

    shown = set(lines)
    if len(lines) > _MOST_SHOWN_WHOLE:
        shown = set(sorted(filter(interest, lines), key=interest, reverse=True)[:_MOST_ROWS])
    outwards = [key for state in market.feeders for n in state.depth for key in state.price_keys(n)]
    place = {key: index for index, key in enumerate(outwards, 1)}
    order = sorted(lines, key=lambda key: (_GROUPS.index(lines[key].group), place.get(key, 0)))
    kept = [lines[key] for key in order if key in shown]
    hidden = [lines[key] for key in lines if key not in shown]
    for state in market.feeders:
        points = _curve_lines(state, op)
        first = set(sorted(range(len(points)), key=lambda i: not points[i].differs)[:_MOST_ROWS])
        kept += [point for index, point in enumerate(points) if index in first]
        hidden += [point for index, point in enumerate(points) if index not in first]
    if not kept and not _status(answers):
        return None
    return Comparison(
        [answer.label for answer in answers],
        [*_status(answers), *kept],
        any(line.valid for line in kept),
        len(hidden),
        sum(line.differs for line in hidden),
    )


def agrees(figure: Figure) -> bool:
    """Does ours round to the paper's figure? It prints at least two decimals where they matter."""
    decimals = max(2, len(number(figure.paper).partition(".")[2]))
    return abs(figure.ours - figure.paper) <= 0.501 * 10.0**-decimals


def is_wide(market: MarketView, ends: Interval) -> bool:
    low, high = ends
    return low is None or high is None or market.apart(low, high)


def _is_asked(op: str, key: Key) -> bool:
    inside_feeder = key.quantity.kind in ("aggregator", "dlmp")
    return {"curve": False, "settle": inside_feeder, "clear": not inside_feeder}.get(op, True)


def _curve_lines(state: FeederState, op: str) -> list[Line]:
    """Both curves' ends, and their costs at each breakpoint of either."""
    market, name = state.market, state.feeder.id
    ours = state.result.curve if state.result else None
    theirs = sorted(state.rival.curve or []) if state.rival else []
    wanted = op == "curve" or Key("curve", name) in market.flagged
    if not (wanted and ours and theirs and len(market.answers) == 2):
        return []

    def cost(curve: Curve, mw: float) -> float | None:
        slack = market.tolerance.of(mw)
        return cost_at(curve, mw) if curve[0][0] - slack <= mw <= curve[-1][0] + slack else None

    pairs = {"Least export, MW": (ours[0][0], theirs[0][0])}
    pairs["Greatest export, MW"] = ours[-1][0], theirs[-1][0]
    costs = {
        f"Cost at {number(mw)} MW, $/h": (cost(ours, mw), cost(theirs, mw))
        for mw, _ in sorted([*ours, *theirs])
    }
    return [
        Line(f"Bid curve of {name}", title, [_cell(market, v, pair[0], None, "none") for v in pair])
        for title, pair in (pairs | costs).items()
    ]


def _status(answers: Sequence[Answer]) -> list[Line]:
    statuses = [answer.outcome.status for answer in answers]
    cells = [Cell(status, status != statuses[0]) for status in statuses]
    return [Line(_GROUPS[0], "Status", cells)] if "infeasible" in statuses else []


def _cell(
    market: MarketView,
    value: float | None,
    first: float | None,
    valid: Interval | None,
    absent: str = "missing",
) -> Cell:
    if value is None:
        return Cell(absent, differs=first is not None)
    low, high = valid or (None, None)
    allowed = market.tolerance.of(value)
    outside = (low is not None and value < low - allowed) or (
        high is not None and value > high + allowed
    )
    return Cell(number(value), first is None or market.apart(first, value), outside)


def _name(key: Key, several_feeders: bool) -> str:
    match key.quantity.kind:
        case "export":
            return f"{'Feeder' if key.kind == 'payment' else 'Export of'} {key.owner}"
        case "generator":
            return f"Generator {key.element}"
        case "aggregator":
            return f"Aggregator {key.element}" + f" on {key.owner}" * several_feeders
        case "lmp":
            return f"LMP at bus {key.element}"
        case "dlmp":
            on_phase = f", phase {key.phase}" if key.phase else ""
            return f"D-LMP at node {key.element}" + f" of {key.owner}" * several_feeders + on_phase
    return "Total cost, $/h"
