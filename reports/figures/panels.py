"""A market as panels: one for the grid and one for each feeder, or one for a small pair."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from isodso.reference import Case, GridLine
from isodso.reference.formats.case import total
from isodso.reference.formats.text import counted, some
from isodso.reference.formats.topology import islands_of
from .. import rows
from ..columns import Table
from ..market import FeederState, MarketView
from ..wording import figure, span
from .bid_charts import bid_charts
from .charts import Chart
from .feeder_diagram import feeder_diagram
from .feeder_map import MOST_MAPPED, FeederMap, feeder_map
from .grid_diagram import GRID_ZONE, bus_label, export_label, grid_diagram, is_drawable
from .ladder import Ladder, Link, Station, lay_out
from .outline import MOST_DRAWN_WHOLE, outline_of
from .profiles import lmp_chart, price_profile, voltage_profile

_MOST_BUSES_JOINED = 3
_MOST_LISTED = 8
_ROWS_OF_TWO_CHARTS = 16
_ROWS_IN_FULL, _ROWS_IN_BRIEF = 5000, 40
# Feeders too large to list in full share this many rows of each table.
_ROWS_SHARED = 1000
_VOLTAGE_HINTS = {
    "balanced": "With P MW and Q Mvar flowing down a line, the squared voltage below it is tap² "
    "times that above, less 2 (r P + x Q) / kV².",
    "three_phase": "Voltages follow from the impedance matrices in the table of lines.",
}


@dataclass
class Panel:
    """`charts` go beside the diagram, and `charts_below` under it."""

    title: str
    ladder: Ladder | None = None
    facts: list[tuple[str, str]] = field(default_factory=list)
    map: FeederMap | None = None
    caption: str = ""
    hint: str = ""
    charts: list[Chart] = field(default_factory=list)
    charts_below: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    most_rows: int = _ROWS_IN_BRIEF
    binding: Table | None = None


def panels(market: MarketView, in_full: bool) -> list[Panel]:
    """`in_full` adds the profiles of a small feeder, and longer tables."""
    grid, feeders = market.case.transmission, market.drawn
    tables = [rows.buses(market), rows.generators(market), rows.grid_lines(market)]
    small_grid = is_drawable(grid) and len(grid.buses) <= _MOST_BUSES_JOINED
    if small_grid and len(feeders) == 1 and len(feeders[0].nodes) <= MOST_DRAWN_WHOLE:
        joined = _feeder_panel(feeders[0], in_full, *grid_diagram(market, feeders[0].feeder.bus))
        joined.title = "The market"
        joined.tables[:0] = [t._replace(title=f"Grid {t.title.lower()}") for t in tables]
        return [joined]

    first = Panel("The grid", facts=_grid_facts(market), tables=tables)
    first.most_rows = _ROWS_IN_FULL if in_full else _ROWS_IN_BRIEF
    if is_drawable(grid):
        first.ladder = lay_out(*grid_diagram(market))
    if market.outcome and not is_drawable(grid):
        first.charts = [lmp_chart(market.case, market.outcome)]
    return [first] + [
        _feeder_panel(state, in_full, [Station(GRID_ZONE, bus_label(market, state.feeder.bus))])
        for state in feeders
    ]


def size_in_words(case: Case) -> str:
    grid, feeders = case.transmission, case.feeders
    nodes = sum(len(feeder.nodes) for feeder in feeders)
    units = sum(len(feeder.aggregators) for feeder in feeders)
    words = f"{counted(len(grid.buses), 'bus')}, {counted(len(grid.generators), 'generator')}"
    if not feeders:
        return f"{words} and no feeder"
    inside = f"{counted(nodes, 'node')} and {counted(units, 'aggregator')}"
    return f"{words}, and {counted(len(feeders), 'feeder')} with {inside}"


def _feeder_panel(
    state: FeederState, in_full: bool, above: Sequence[Station], links: Sequence[Link] = ()
) -> Panel:
    outline = outline_of(state)
    ladder = feeder_diagram(state, outline, above, links)
    panel = Panel(f"Feeder {state.feeder.id}", ladder, charts=bid_charts(state))
    panel.most_rows = _rows_each(state.market) if in_full else _ROWS_IN_BRIEF
    panel.binding = rows.binding(state)
    nodes = rows.nodes(state)
    exact, bid = ("Lossless curve", "Secure bid") if state.secure else ("Breakpoints", "Fitted bid")
    panel.tables = [
        rows.breakpoints(exact, state.result.curve if state.result else None),
        rows.breakpoints(bid, state.bid.curve if state.bid else None),
        rows.aggregators(state).without("kind"),
        *(nodes.without("limits", *rows.PARTS), rows.explained(nodes), rows.lines(state)),
    ]
    if in_full or len(state.nodes) > MOST_DRAWN_WHOLE or any(state.node_limits.values()):
        has_room = len(ladder.rows) > _ROWS_OF_TWO_CHARTS or not panel.charts
        place = panel.charts if has_room else panel.charts_below
        place += [*voltage_profile(state), *price_profile(state)]
    if any(state.node_limits.values()) and not outline.folded:
        panel.hint = _VOLTAGE_HINTS[state.feeder.model]
    if outline.folded:
        load = figure(sum(total(node.load_mw) for node in state.feeder.nodes))
        panel.caption = (
            f"Drawn here: {len(outline.order)} of {len(state.nodes):,} nodes, chosen for their "
            f"limits, offers and disputed values. The feeder's whole fixed load is {load} MW."
        )
        drawn = sum(len(row.label.limits) for row in ladder.zones[-1])
        if drawn < len(panel.binding.rows):
            panel.caption += (
                f" Of its {len(panel.binding.rows):,} binding limits, {drawn} are here."
            )
        if len(state.nodes) <= MOST_MAPPED:
            panel.map = feeder_map(state, outline.order)
    return panel


def _rows_each(market: MarketView) -> int:
    count = sum(2 * len(state.nodes) + len(state.feeder.aggregators) for state in market.drawn)
    if count <= _ROWS_IN_FULL:
        return _ROWS_IN_FULL
    return max(_ROWS_SHARED // len(market.drawn), _ROWS_IN_BRIEF)


def _congested(line: GridLine, flow: float) -> str:
    start, end = (line.from_bus, line.to_bus) if flow >= 0 else (line.to_bus, line.from_bus)
    return f"{line.id}: {figure(abs(flow))} MW from bus {start} to {end}"


def _grid_facts(market: MarketView) -> list[tuple[str, str]]:
    grid, outcome = market.case.transmission, market.outcome
    parts = [counted(len(grid.buses), "bus"), counted(len(grid.lines), "line")]
    if (islands := len(islands_of(grid))) > 1:
        parts.append(counted(islands, "island"))
    capacity = sum(u.min_mw + sum(block.mw for block in u.blocks) for u in grid.generators)
    facts = [
        ("Network", ", ".join(parts)),
        ("Load", f"{figure(sum(bus.load_mw for bus in grid.buses))} MW"),
        ("Offered", f"{figure(capacity)} MW by {counted(len(grid.generators), 'generator')}"),
    ]
    if outcome is None:
        return facts
    made = [award.mw for award in outcome.generators.values() if figure(award.mw) != "0"]
    facts.append(("Dispatched", f"{figure(sum(made))} MW by {counted(len(made), 'generator')}"))
    facts.append(("LMPs", f"{span(outcome.lmp.values())} $/MWh"))
    if outcome.detail:
        flows, binding = outcome.detail.flow_mw, {limit.id for limit in outcome.detail.binding}
        lines = [_congested(line, flows[line.id]) for line in grid.lines if line.id in binding]
        facts.append(("Lines at their limit", some(lines, _MOST_LISTED, "\n") or "none"))
    feeders = [
        f"{feeder.id} {export_label(market, feeder.id).value} at bus {feeder.bus}"
        for feeder in market.case.feeders
    ]
    return [*facts, ("Feeders", some(feeders, _MOST_LISTED, "\n") or "none")]
