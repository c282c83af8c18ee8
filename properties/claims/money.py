"""Who keeps what."""

from collections.abc import Iterator, Mapping
from math import fsum, isfinite
from statistics import fmean

from isodso.reference import Feeder, FeederOutcome
from isodso.reference.accounts import read_settlement
from isodso.reference.formats.case import by_phase, on_phase
from isodso.reference.formats.text import number
from isodso.reference.formats.topology import Tree
from isodso.reference.numerics.keys import GRID, Key
from isodso.reference.numerics.program import Solution
from ..judging.findings import Finding, Judgement, combine, equal, within
from ..study import Settled, Study
from .registry import claim


@claim(
    "money-balances",
    "Payments add up to each operator's surplus. With reactive power paid too, "
    "the surplus equals the rents of the operator's binding limits.",
    "Our reading of the settlement",
)
def money_balances(study: Study) -> Judgement | None:
    if not study.clears:
        return None
    parts = list(_grid_accounts(study))
    for one in study.settled:
        feeder, tree = one.dso.feeder, one.dso.tree
        parts += _feeder_accounts(study, feeder, tree, study.outcome.feeders[feeder.id])
        rents = _rents(one.pricing, _at_no_load(feeder, tree))
        what = f"with reactive power, the surplus of the DSO of feeder {feeder.id!r}"
        parts.append(_adds_up(study, what, _full_surplus(one), rents, "its limits' rents are"))
    return combine(parts)


@claim(
    "dso-surplus-not-negative",
    "If a feeder with no flows meets its voltage limits, its DSO makes no loss "
    "once reactive power is paid too.",
    "Our reading of the settlement",
)
def dso_surplus_not_negative(study: Study) -> Judgement | None:
    parts = []
    for one in study.settled:
        feeder, program = one.dso.feeder, one.dso.program
        result = study.outcome.feeders[feeder.id]
        if result.detail and all(
            program.lower[program.variables[key]] <= value <= program.upper[program.variables[key]]
            for key, value in _at_no_load(feeder, one.dso.tree).items()
        ):
            loss = -result.detail.surplus_with_reactive
            message = f"the DSO of feeder {feeder.id!r} loses {number(loss)} $/h"
            finding = Finding(message=message, key=Key("surplus", feeder.id).path)
            parts.append(within(loss, study.tolerance.of(result.payment), finding))
    return combine(parts) if parts else None


def _grid_accounts(study: Study) -> Iterator[Judgement]:
    grid, outcome, clearing = study.case.transmission, study.outcome, study.clearing
    if outcome.detail is None:
        return
    income = [outcome.lmp[bus.id] * bus.load_mw for bus in grid.buses]
    income += [-award.payment for award in outcome.generators.values()]
    income += [-feeder.payment for feeder in outcome.feeders.values()]
    rents = _rents(clearing, {Key("grid_flow", GRID, line.id): 0 for line in grid.lines})
    # A phase shifter forces a flow, which has a rent like a limit's.
    for line in grid.lines:
        row = clearing.program.equations[Key("dc_flow", GRID, line.id)]
        rents.append(-float(clearing.y[row] * clearing.program.rhs[row]))
    what, surplus = "the ISO's surplus", outcome.detail.surplus
    yield _adds_up(study, what, surplus, income, "its payments add up to")
    yield _adds_up(study, what, surplus, rents, "its limits' rents are")


def _feeder_accounts(
    study: Study, feeder: Feeder, tree: Tree, result: FeederOutcome
) -> Iterator[Judgement]:
    if (detail := result.detail) is None:
        return
    active, reactive = [result.payment], []
    for node in feeder.nodes:
        for phase, price in by_phase(result.dlmp[node.id]).items():
            active.append(price * on_phase(node.load_mw, phase))
            price_mvar = on_phase(detail.reactive_price[node.id], phase)
            reactive.append(price_mvar * on_phase(node.load_mvar, phase))
    for unit in feeder.aggregators:
        award, prices = result.aggregators[unit.id], detail.reactive_price[unit.node]
        price_mvar = fmean(on_phase(prices, phase) for phase in tree.phases_of(unit))
        owed = [price_mvar * unit.sign * unit.tan_phi * award.mw]
        what = f"the reactive payment to aggregator {unit.id!r} of feeder {feeder.id!r}"
        yield _adds_up(study, what, award.reactive_payment or 0, owed, "price times Mvar is")
        active.append(-award.payment)
        reactive.append(-owed[0])
    what, why = f"the surplus of the DSO of feeder {feeder.id!r}", "its payments add up to"
    yield _adds_up(study, what, detail.surplus, active, why)
    what = f"with reactive power, {what}"
    yield _adds_up(study, what, detail.surplus_with_reactive, active + reactive, why)


def _adds_up(study: Study, what: str, total: float, terms: list[float], why: str) -> Judgement:
    allowed = study.tolerance.of(fsum(map(abs, terms)))
    return equal(what, total, fsum(terms), allowed, why=why)


def _full_surplus(one: Settled) -> float:
    detail = read_settlement(
        one.dso.feeder, one.dso.tree, one.dispatch, one.pricing, one.lmp
    ).detail
    return detail.surplus_with_reactive if detail else 0.0


def _rents(pricing: Solution, at_rest: Mapping[Key, float]) -> list[float]:
    """Each limit's shadow price times its distance from the idle network. No dispatch is used."""
    program, reduced, rents = pricing.program, pricing.reduced_costs.tolist(), []
    for key, rest in at_rest.items():
        column = program.variables[key]
        limit = float(program.lower[column] if reduced[column] > 0 else program.upper[column])
        if isfinite(limit):
            rents.append(reduced[column] * (rest - limit))
    return rents


def _at_no_load(feeder: Feeder, tree: Tree) -> dict[Key, float]:
    """Flows and voltages, in kV squared, when nothing is drawn: only the taps act."""
    source = (feeder.substation_v_pu * feeder.base_kv) ** 2
    state: dict[Key, float] = {
        Key("voltage", feeder.id, feeder.substation, phase): source
        for phase in tree.phases[feeder.substation]
    }
    for line, upstream, node in tree.branches:
        for phase in tree.phases[node]:
            before, tap = (
                state[Key("voltage", feeder.id, upstream, phase)],
                on_phase(line.tap, phase, 1),
            )
            state[Key("voltage", feeder.id, node, phase)] = tap**2 * before
            state[Key("flow_mw", feeder.id, line.id, phase)] = 0
            state[Key("flow_mvar", feeder.id, line.id, phase)] = 0
    return state
