"""Every number of a market, in the tables that the terminal, the page and the files share."""

from statistics import fmean
from typing import Any

from isodso.reference import Aggregator, Case, Curve, Feeder, Outcome
from isodso.reference.curve import slopes
from isodso.reference.formats.case import as_matrix, by_phase, on_phase
from isodso.reference.formats.outcome import BindingLimit
from isodso.reference.numerics.keys import GRID, Key
from .columns import Table, table_of
from .market import FeederState, MarketView
from .price_parts import price_parts
from .wording import LIMIT_NAMES, NOISE, limit_name, offer_in_words

PARTS = ("energy", "congestion", "voltage", "losses")
_AWARD = "mw mw_range price payment"


def buses(market: MarketView) -> Table:
    grid = market.case.transmission
    rows = ([bus.id, bus.load_mw, *_value(market, Key("lmp", GRID, bus.id))] for bus in grid.buses)
    return table_of("Buses", "bus", "load_mw lmp lmp_range", rows)


def generators(market: MarketView) -> Table:
    rows = (
        [
            *(unit.id, unit.bus, offer_in_words(unit)),
            *_award(market, Key("generator", GRID, unit.id), [Key("lmp", GRID, unit.bus)]),
        ]
        for unit in market.case.transmission.generators
    )
    return table_of("Generators", "id bus offer", _AWARD, rows)


def grid_lines(market: MarketView) -> Table:
    detail = market.outcome.detail if market.outcome else None
    binding = {limit.id for limit in detail.binding} if detail else set()
    rows = (
        [
            *(line.id, line.from_bus, line.to_bus, "MW limit" * (line.id in binding)),
            *(line.x_pu, line.shift_deg or None, line.limit_mw, detail and detail.flow_mw[line.id]),
        ]
        for line in market.case.transmission.lines
    )
    return table_of("Lines", "id from to binds", "x_pu shift_deg limit_mw flow_mw", rows)


def feeders(case: Case, outcome: Outcome) -> Table:
    def row(feeder: Feeder) -> list[Any]:
        result, detail = outcome.feeders[feeder.id], outcome.feeders[feeder.id].detail
        dlmps = [price for node in result.dlmp.values() for price in by_phase(node).values()]
        return [
            *(feeder.id, feeder.bus, result.mw, outcome.lmp[feeder.bus], (min(dlmps), max(dlmps))),
            *(result.payment, detail and detail.surplus, detail and len(detail.binding)),
        ]

    numbers = "export_mw lmp dlmp_span payment surplus binding_limits"
    return table_of("Feeders", "feeder bus", numbers, map(row, case.feeders), rounded=True)


def breakpoints(title: str, curve: Curve | None) -> Table:
    prices = [None, *slopes(curve or [])]
    rows = ([*point, price] for point, price in zip(curve or [], prices, strict=False))
    return table_of(title, "", "export_mw cost marginal_cost", rows)


def aggregators(state: FeederState) -> Table:
    def row(unit: Aggregator) -> list[Any]:
        phases = state.tree.phases_of(unit)
        prices = [Key("dlmp", state.feeder.id, unit.node, phase) for phase in phases]
        return [
            *(unit.id, unit.node, "".join(phases), unit.kind, offer_in_words(unit)),
            *(unit.tan_phi or None, *_award(state.market, state.unit_key(unit), prices)),
        ]

    words, rows = "id node phases kind offer", map(row, state.feeder.aggregators)
    return table_of("Aggregators", words, f"tan_phi {_AWARD}", rows)


def nodes(state: FeederState) -> Table:
    """A row for each node and phase."""
    detail, ac = state.detail, state.ac.voltage_pu if state.ac else None
    parts = price_parts(state)
    rows = (
        [
            *(node.id, key.phase, _binds(state.node_limits[node.id], key.phase)),
            parts[node.id, key.phase].limits,
            *(on_phase(load, key.phase) for load in (node.load_mw, node.load_mvar)),
            detail and on_phase(detail.voltage_pu[node.id], key.phase),
            on_phase(ac[node.id], key.phase) if ac else None,
            *_value(state.market, key),
            *parts[node.id, key.phase][:4],
            detail and on_phase(detail.reactive_price[node.id], key.phase),
        ]
        for node in map(state.nodes.__getitem__, state.depth)
        for key in state.price_keys(node.id)
    )
    prices = f"dlmp dlmp_range {' '.join(PARTS)} reactive_price"
    numbers = f"load_mw load_mvar voltage_pu ac_voltage_pu {prices}"
    return table_of("Nodes", "node phase binds limits", numbers, rows)


def explained(nodes: Table) -> Table:
    """Those of the `nodes` whose D-LMP is not the substation's, the farthest from it first."""
    rows = [row for row in nodes.rows if any(abs(row[part] or 0) > NOISE for part in PARTS[1:])]
    rows.sort(key=lambda row: -abs(row["dlmp"] - row["energy"]))
    parts = [part for part in PARTS if part == "energy" or any(row[part] for row in rows)]
    return Table("Parts of the D-LMPs", ["node", "phase", "limits"], ["dlmp", *parts], rows, True)


def limits(state: FeederState) -> Table:
    priced = state.detail.shadow_prices if state.detail else []
    rows = ([limit.kind, limit.id, limit.phase, limit.price] for limit in priced)
    return table_of("Shadow prices", "kind id phase", "shadow_price", rows)


def binding(state: FeederState) -> Table:
    """Every limit that is met, whether or not a diagram has room for it."""
    rows = (
        [f"{'node' if one.kind.startswith('v_') else 'line'} {one.id}", limit_name(one)]
        for one in (state.detail.binding if state.detail else [])
    )
    return table_of("Binding limits", "at limit", "", rows)


def lines(state: FeederState) -> Table:
    """A row for each line and phase, with that phase's row of the impedance matrices."""
    detail = state.detail
    rows = (
        [
            *(line.id, line.from_node, line.to_node, phase),
            _binds(state.line_limits[line.id], phase),
            *(as_matrix(line.r_ohm)[index], as_matrix(line.x_ohm)[index]),
            None if line.tap == 1 else on_phase(line.tap, phase, absent=1),
            *(line.limit_mw, line.limit_mvar),
            detail and on_phase(detail.flow_mw[line.id], phase),
            detail and on_phase(detail.flow_mvar[line.id], phase),
        ]
        for line, _, node in state.tree.branches
        for index, phase in enumerate(state.tree.phases[node])
    )
    numbers = "r_ohm x_ohm tap limit_mw limit_mvar flow_mw flow_mvar"
    return table_of("Lines", "id from to phase binds", numbers, rows)


def _binds(limits: list[BindingLimit], phase: str) -> str:
    return "; ".join(LIMIT_NAMES[limit.kind] for limit in limits if limit.phase == phase)


def _value(market: MarketView, key: Key) -> list[Any]:
    return [market.values.get(key), market.ranges.get(key)]


def _award(market: MarketView, key: Key, prices: list[Key]) -> list[Any]:
    price = fmean([market.values[each] for each in prices]) if market.outcome else None
    return [*_value(market, key), price, market.values.get(key.part("payment"))]
