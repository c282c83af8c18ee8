"""Reading dispatch, prices, payments and the network's state off a solution."""

import math
from collections.abc import Callable, Iterator, Sequence
from statistics import fmean
from typing import TypeAlias, TypeVar

from .formats.case import Feeder, PerPhase, Transmission, on_phase
from .formats.outcome import (
    Award,
    BindingLimit,
    Clearing,
    FeederDetail,
    GridDetail,
    Settlement,
    ShadowPrice,
)
from .formats.topology import BALANCED, Tree
from .numerics.keys import GRID, Key
from .numerics.optimal_sets import at_bounds
from .numerics.program import Solution

T = TypeVar("T")
PerNode: TypeAlias = dict[str, T | dict[str, T]]

# A reduced cost below this share of its terms is their rounding error.
_RELATIVE_ERROR = 1e-10


def per_phase(phases: Sequence[str], read: Callable[[Key], T], key: Key) -> T | dict[str, T]:
    """One value for a balanced feeder, {phase: value} for a three-phase one."""
    if phases == BALANCED:
        return read(key)
    return {phase: read(Key(key.kind, key.owner, key.element, phase)) for phase in phases}


def per_node(kind: str, feeder: Feeder, tree: Tree, read: Callable[[Key], T]) -> PerNode[T]:
    keys = (Key(kind, feeder.id, node.id) for node in feeder.nodes)
    return {key.element: per_phase(tree.phases[key.element], read, key) for key in keys}


def read_clearing(grid: Transmission, dso_buses: dict[str, str], solution: Solution) -> Clearing:
    lmp = {bus.id: solution.dual(Key("lmp", GRID, bus.id)) for bus in grid.buses}

    def award(quantity: Key, bus: str) -> Award:
        mw = solution.value(quantity)
        return Award(mw=mw, payment=lmp[bus] * mw + 0.0)

    generators = {g.id: award(Key("generator", GRID, g.id), g.bus) for g in grid.generators}
    dsos = {name: award(Key("export", name), bus) for name, bus in dso_buses.items()}
    load_payment = -math.fsum(lmp[bus.id] * bus.load_mw for bus in grid.buses) + 0.0
    paid = math.fsum(award.payment for award in (*generators.values(), *dsos.values()))
    at_lower, at_upper = at_bounds(solution)
    at_limit, column = at_lower | at_upper, solution.program.variables
    detail = GridDetail(
        flow_mw={line.id: solution.value(Key("grid_flow", GRID, line.id)) for line in grid.lines},
        binding=[
            BindingLimit(kind="limit_mw", id=line.id)
            for line in grid.lines
            if at_limit[column[Key("grid_flow", GRID, line.id)]]
        ],
        load_payment=load_payment,
        surplus=-load_payment - paid + 0.0,
    )
    return Clearing(
        status="optimal",
        cost=solution.cost,
        lmp=lmp,
        generators=generators,
        dsos=dsos,
        detail=detail,
    )


def read_settlement(
    feeder: Feeder, tree: Tree, dispatch: Solution, pricing: Solution, lmp: float
) -> Settlement:
    """Quantities come from `dispatch` and prices from `pricing`; the ideal market is both."""
    dlmp = per_node("dlmp", feeder, tree, pricing.dual)
    reactive_price = per_node("reactive_price", feeder, tree, pricing.dual)
    awards, paid, paid_reactive = {}, 0.0, 0.0
    for unit in feeder.aggregators:
        mw, phases = dispatch.value(Key("aggregator", feeder.id, unit.id)), tree.phases_of(unit)
        active, reactive = (
            unit.sign * mw * fmean([on_phase(price[unit.node], phase) for phase in phases])
            for price in (dlmp, reactive_price)
        )
        reactive *= unit.tan_phi
        awards[unit.id] = Award(mw=mw, payment=active + 0.0, reactive_payment=reactive + 0.0)
        paid, paid_reactive = paid + active, paid_reactive + reactive

    loads = reactive_loads = 0.0
    for node in feeder.nodes:
        for phase in tree.phases[node.id]:
            loads -= on_phase(dlmp[node.id], phase) * on_phase(node.load_mw, phase)
            reactive_loads -= on_phase(reactive_price[node.id], phase) * on_phase(
                node.load_mvar, phase
            )
    surplus = lmp * dispatch.value(Key("export", feeder.id)) - loads - paid

    def voltage(key: Key) -> float:
        return math.sqrt(max(dispatch.value(key), 0)) / feeder.base_kv

    detail = FeederDetail(
        voltage_pu=per_node("voltage", feeder, tree, voltage),
        flow_mw=_flows("flow_mw", feeder, tree, dispatch),
        flow_mvar=_flows("flow_mvar", feeder, tree, dispatch),
        reactive_price=reactive_price,
        binding=[limit for limit, _ in _binding(feeder, tree, dispatch)],
        shadow_prices=_shadow_prices(feeder, tree, pricing),
        load_payment=loads,
        reactive_load_payment=reactive_loads,
        surplus=surplus + 0.0,
        surplus_with_reactive=surplus - reactive_loads - paid_reactive + 0.0,
    )
    return Settlement(status="optimal", dlmp=dlmp, aggregators=awards, detail=detail)


def _flows(kind: str, feeder: Feeder, tree: Tree, dispatch: Solution) -> dict[str, PerPhase]:
    forward = {line.id: line.from_node == upstream for line, upstream, _ in tree.branches}

    def flow(key: Key) -> float:
        downstream = dispatch.value(key)
        return downstream if forward[key.element] else -downstream + 0.0

    return {
        line.id: per_phase(tree.phases[end], flow, Key(kind, feeder.id, line.id))
        for line, _, end in tree.branches
    }


def _binding(feeder: Feeder, tree: Tree, solution: Solution) -> Iterator[tuple[BindingLimit, int]]:
    """Each limit that `solution` meets, with its variable's column."""
    at_lower, at_upper = (flags.tolist() for flags in at_bounds(solution))
    column = solution.program.variables
    for line, _, node in tree.branches:
        for phase in tree.phases[node]:
            mw = column[Key("flow_mw", feeder.id, line.id, phase)]
            mvar = column[Key("flow_mvar", feeder.id, line.id, phase)]
            voltage = column[Key("voltage", feeder.id, node, phase)]
            if at_lower[mw] or at_upper[mw]:
                yield BindingLimit(kind="limit_mw", id=line.id, phase=phase), mw
            if at_lower[mvar] or at_upper[mvar]:
                yield BindingLimit(kind="limit_mvar", id=line.id, phase=phase), mvar
            if at_lower[voltage]:
                yield BindingLimit(kind="v_min_pu", id=node, phase=phase), voltage
            if at_upper[voltage]:
                yield BindingLimit(kind="v_max_pu", id=node, phase=phase), voltage


def _shadow_prices(feeder: Feeder, tree: Tree, pricing: Solution) -> list[ShadowPrice]:
    if not (binding := list(_binding(feeder, tree, pricing))):
        return []
    savings, errors = -pricing.reduced_costs, _RELATIVE_ERROR * (1 + pricing.reduced_cost_scale)
    prices = []
    for limit, column in binding:
        price = float(savings[column])
        # Where a node's two limits are equal, the sign tells which of them holds the voltage.
        is_idle = limit.kind == ("v_min_pu" if price > 0 else "v_max_pu")
        if abs(price) > errors[column] and not is_idle:
            price *= feeder.base_kv**2 if limit.kind.startswith("v_") else 1
            prices.append(ShadowPrice(kind=limit.kind, id=limit.id, phase=limit.phase, price=price))
    return prices
