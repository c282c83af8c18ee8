"""Every number of a market, for what the diagrams leave out."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from isodso.reference import Curve
from isodso.reference.curve import slopes
from isodso.reference.formats.case import Impedance, as_matrix, on_phase
from isodso.reference.formats.text import interval, number
from isodso.reference.numerics.keys import GRID, Key
from ..market import FeederState, MarketView
from ..wording import limit_name, phased
from .labels import offer_in_words


class Table(NamedTuple):
    """The first `words` columns are text, and the others numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    words: int
    is_cut: bool


def grid_tables(market: MarketView, most: int) -> list[Table]:
    grid = market.case.transmission
    detail = market.outcome.detail if market.outcome else None
    binding = {limit.id for limit in detail.binding} if detail else set()
    buses = (
        [bus.id, number(bus.load_mw), *_value(market, Key("lmp", GRID, bus.id))]
        for bus in grid.buses
    )
    generators = (
        [unit.id, unit.bus, offer_in_words(unit), *_award(market, Key("generator", GRID, unit.id))]
        for unit in grid.generators
    )
    lines = (
        [
            *(line.id, line.from_bus, line.to_bus, "MW limit" * (line.id in binding)),
            *map(_optional, (line.x_pu, line.shift_deg or None, line.limit_mw)),
            number(detail.flow_mw[line.id]) if detail else "",
        ]
        for line in grid.lines
    )
    return [
        *table_of("Buses", "Bus", "Load MW|LMP|Valid range", buses, most),
        *table_of("Generators", "Generator|Bus|Offer", _AWARD, generators, most),
        *table_of("Lines", "Line|From|To|Binds", "x p.u.|Shift °|Limit MW|Flow MW", lines, most),
    ]


def feeder_tables(state: FeederState, most: int) -> list[Table]:
    exact = _point_rows((state.result.curve if state.result else None) or [])
    fitted = _point_rows(state.bid.curve if state.bid else [])
    units = (
        [
            *(unit.id, unit.node, "".join(state.tree.phases_of(unit)), offer_in_words(unit)),
            *(_optional(unit.tan_phi or None), *_award(state.market, state.unit_key(unit))),
        ]
        for unit in state.feeder.aggregators
    )
    nodes = "Load MW|Load Mvar|Voltage p.u.|In AC|D-LMP|Valid range|Reactive price"
    by_phase = " by phase" if state.feeder.model == "three_phase" else ""
    lines = "r Ω|x Ω|Tap|Limit MW|Limit Mvar|Flow MW|Flow Mvar"
    return [
        *table_of("Breakpoints", "", _POINT, exact, most),
        *table_of("Fitted bid", "", _POINT, fitted, most),
        *table_of("Aggregators", "Aggregator|Node|Phases|Offer", f"tan φ|{_AWARD}", units, most),
        *table_of(f"Nodes{by_phase}", "Node|Phase|Binds", nodes, _node_rows(state), most),
        *table_of("Lines", "Line|From|To|Phases|Binds", lines, _line_rows(state), most),
    ]


_AWARD = "MW|Valid range|Paid $/h"
_POINT = "Export MW|Cost $/h|$/MWh up to here"


def _point_rows(curve: Curve) -> Iterator[list[str]]:
    prices = ["", *map(number, slopes(curve))]
    return ([*map(number, point), price] for point, price in zip(curve, prices, strict=False))


def _node_rows(state: FeederState) -> Iterator[list[str]]:
    detail, ac = state.detail, state.ac.voltage_pu if state.ac else None
    for name in state.depth:
        node = state.nodes[name]
        for phase, key in zip(state.tree.phases[name], state.price_keys(name), strict=True):
            limits = [limit for limit in state.node_limits[name] if limit.phase == phase]
            yield [
                *(name, phase, "; ".join(map(limit_name, limits))),
                *(number(on_phase(load, phase)) for load in (node.load_mw, node.load_mvar)),
                number(on_phase(detail.voltage_pu[name], phase)) if detail else "",
                number(on_phase(ac[name], phase)) if ac else "",
                *_value(state.market, key),
                number(on_phase(detail.reactive_price[name], phase)) if detail else "",
            ]


def _line_rows(state: FeederState) -> Iterator[list[str]]:
    detail = state.detail
    for line, _, node in state.tree.branches:
        yield [
            *(line.id, line.from_node, line.to_node, "".join(state.tree.phases[node])),
            "; ".join(map(limit_name, state.line_limits[line.id])),
            *(_matrix(line.r_ohm), _matrix(line.x_ohm), "" if line.tap == 1 else phased(line.tap)),
            *map(_optional, (line.limit_mw, line.limit_mvar)),
            phased(detail.flow_mw[line.id]) if detail else "",
            phased(detail.flow_mvar[line.id]) if detail else "",
        ]


def table_of(
    title: str, words: str, numbers: str, rows: Iterable[Sequence[str]], most: int
) -> list[Table]:
    """Without its empty columns, and not at all if it has no rows."""
    names = words.split("|") if words else []
    header, taken = [*names, *numbers.split("|")], list(islice(rows, most + 1))
    used = [index for index in range(len(header)) if any(row[index] for row in taken)]
    table = Table(
        title,
        [header[index] for index in used],
        [[row[index] for index in used] for row in taken[:most]],
        sum(index < len(names) for index in used),
        len(taken) > most,
    )
    return [table] if taken else []


def _value(market: MarketView, key: Key) -> list[str]:
    valid = market.ranges.get(key)
    return [_optional(market.values.get(key)), interval(valid) if valid else ""]


def _award(market: MarketView, key: Key) -> list[str]:
    return [*_value(market, key), _optional(market.values.get(key.part("payment")))]


def _optional(value: float | None) -> str:
    return "" if value is None else number(value)


def _matrix(value: Impedance) -> str:
    return "\n".join(" ".join(map(number, row)) for row in as_matrix(value))
