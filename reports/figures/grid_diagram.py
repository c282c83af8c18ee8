"""The transmission grid as the stations and links of a one-line diagram."""

from collections.abc import Sequence

from isodso.reference import Bus, Feeder, GridLine, Transmission
from isodso.reference.formats.topology import islands_of
from isodso.reference.numerics.keys import GRID, Key
from ..market import MarketView
from ..wording import NOISE, figure
from .labels import direction, other_value, participants
from .ladder import Attachment, Label, Link, Station

GRID_ZONE = "Transmission grid"
_MOST_BUSES, _MOST_LINES = 8, 12


def is_drawable(grid: Transmission) -> bool:
    return len(grid.buses) <= _MOST_BUSES and len(grid.lines) <= _MOST_LINES


def grid_diagram(market: MarketView, last: str | None = None) -> tuple[list[Station], list[Link]]:
    """With `last`, that bus is at the bottom, and the feeder below it is left to the caller."""
    grid = market.case.transmission
    buses = {bus.id: bus for bus in grid.buses}
    order = [name for island in islands_of(grid) for name in island]
    if last is not None:
        order = [*(order[::-1] if order[0] == last else order), last]
        order.remove(last)
    position = {name: index for index, name in enumerate(order)}
    feeders = market.case.feeders if last is None else []
    stations = [_station(market, buses[name], feeders) for name in order]
    return stations, [_link(market, line, position) for line in grid.lines]


def bus_label(market: MarketView, bus: str) -> Label:
    key = Key("lmp", GRID, bus)
    return Label(
        "Bus",
        bus,
        f"LMP {figure(market.values[key])} $/MWh" if market.outcome else "",
        other=other_value(market, [key], "$/MWh"),
        at_issue=market.at_issue(key),
    )


def export_label(market: MarketView, feeder: str) -> Label:
    key, value = Key("export", feeder), ""
    if market.outcome:
        mw = market.values[key]
        value = f"{'imports' if mw < -NOISE else 'exports'} {figure(abs(mw))} MW"
    other = other_value(market, [key], "MW")
    return Label(
        "Feeder", feeder, value, other=other and f"exports {other}", at_issue=market.at_issue(key)
    )


def _station(market: MarketView, bus: Bus, feeders: Sequence[Feeder]) -> Station:
    generators = [unit for unit in market.case.transmission.generators if unit.bus == bus.id]
    attached = participants(
        market, [(Key("generator", GRID, unit.id), unit) for unit in generators]
    )
    if bus.load_mw:
        attached.append(Attachment("load", Label("Load", value=f"{figure(bus.load_mw)} MW")))
    attached += [
        Attachment("feeder", export_label(market, feeder.id))
        for feeder in feeders
        if feeder.bus == bus.id
    ]
    return Station(GRID_ZONE, bus_label(market, bus.id), attached)


def _link(market: MarketView, line: GridLine, position: dict[str, int]) -> Link:
    start, end = position[line.from_bus], position[line.to_bus]
    notes = [f"limit {figure(line.limit_mw)} MW"] if line.limit_mw is not None else []
    notes.append(f"x {figure(line.x_pu)} p.u.")
    if line.shift_deg:
        notes.append(f"shift {figure(line.shift_deg)}° from bus {line.from_bus}")
    detail = market.outcome.detail if market.outcome else None
    flow = detail.flow_mw[line.id] if detail else 0.0
    binds = detail is not None and any(limit.id == line.id for limit in detail.binding)
    label = Label(
        "Line", line.id, f"{figure(abs(flow))} MW" if detail else "", notes, ["MW limit"] * binds
    )
    return Link(min(start, end), max(start, end), label, direction(flow if start < end else -flow))
