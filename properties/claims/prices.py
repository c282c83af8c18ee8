"""What makes the prices right: they are marginal costs, and they support the dispatch."""

from collections.abc import Iterator
from statistics import fmean

from isodso.reference import Aggregator, Generator
from isodso.reference.curve import cost_at
from isodso.reference.formats.case import by_phase, on_phase
from isodso.reference.formats.text import number
from isodso.reference.ideal import Ideal
from isodso.reference.numerics.keys import GRID, Key
from ..judging.findings import Finding, Judgement, combine, describe, equal, within
from ..judging.profits import best_profit, cleared_cost
from ..study import Study
from ..transforms import with_more_load
from .registry import claim, sampled

_STEP_MW = 1e-3
_PRICES_PER_CASE = 2


@claim(
    "lmp-is-subgradient",
    "The LMP is a subgradient of the bid curve at the award, so no other export pays a DSO more.",
    "Follows from (2)",
)
def lmp_is_subgradient(study: Study) -> Judgement | None:
    parts = []
    for dso, award, lmp, _, _ in study.settled:
        curve = dso.curve or []
        mw, cost = max(curve, key=lambda point: lmp * point[0] - point[1])
        gain = lmp * (mw - award) - cost + cost_at(curve, award)
        message = (
            f"at an LMP of {number(lmp)}, feeder {dso.feeder.id!r} would gain {number(gain)} $/h "
            f"by exporting {number(mw)} MW instead of its award of {number(award)} MW"
        )
        allowed = study.tolerance.of_payment(lmp, mw)
        parts.append(within(gain, allowed, Finding(message=message, key=dso.export.path)))
    return combine(parts) if parts else None


@claim(
    "no-profitable-deviation",
    "At its active and reactive prices, no generator or aggregator gains by another quantity.",
    "Follows from Theorem 2",
)
def no_profitable_deviation(study: Study) -> Judgement | None:
    if not study.clears:
        return None
    outcome, parts = study.outcome, []
    for generator in study.case.transmission.generators:
        key: Key = Key("generator", GRID, generator.id)
        parts += _stays(study, key, generator, outcome.lmp[generator.bus], sign=1)
    for feeder in study.case.feeders:
        detail, tree = outcome.feeders[feeder.id].detail, study.trees[feeder.id]
        for unit in feeder.aggregators:
            key = Key("aggregator", feeder.id, unit.id)
            prices = detail.reactive_price[unit.node] if detail else 0.0
            reactive = fmean(on_phase(prices, phase) for phase in tree.phases_of(unit))
            active = study.tariffs[key].price(study.coordinated.prices)
            parts += _stays(
                study, key, unit, active + unit.sign * unit.tan_phi * reactive, unit.sign
            )
    return combine(parts)


def _stays(
    study: Study, key: Key, unit: Generator | Aggregator, income_per_mw: float, sign: int
) -> list[Judgement]:
    quantity = study.coordinated.quantities[key]
    mw = quantity - unit.min_mw
    offered = unit.min_mw + min(max(mw, 0), sum(block.mw for block in unit.blocks))
    profit = income_per_mw * mw - cleared_cost(unit.blocks, mw, sign)
    gain = best_profit(unit.blocks, income_per_mw, sign) - profit
    message = (
        f"{describe(key)} is {number(quantity)} MW, but at {number(sign * income_per_mw)} $/MWh "
        f"another quantity gains it {number(gain)} $/h"
    )
    allowed = study.tolerance.of_payment(income_per_mw, quantity)
    return [
        equal(describe(key), quantity, offered, study.tolerance.of(mw), key, "its offer ends at"),
        within(gain, allowed, Finding(message=message, key=key.path)),
    ]


@claim(
    "phase-prices-average-to-lmp",
    "Under equal exchange the substation's three phase prices average to the LMP. "
    "Under free exchange each equals it.",
    "The 240-node study",
)
def phase_prices_average_to_lmp(study: Study) -> Judgement | None:
    parts = []
    for dso, _, lmp, _, _ in study.settled:
        feeder = dso.feeder
        if feeder.model != "three_phase":
            continue
        prices = by_phase(study.outcome.feeders[feeder.id].dlmp[feeder.substation])
        keys = {phase: Key("dlmp", feeder.id, feeder.substation, phase) for phase in prices}
        allowed = study.tolerance.of(lmp)
        if feeder.exchange == "equal":
            what = f"the mean substation price of feeder {feeder.id!r}"
            parts.append(equal(what, fmean(prices.values()), lmp, allowed, keys["a"]))
        else:
            parts += (equal(describe(k), prices[p], lmp, allowed, k) for p, k in keys.items())
    return combine(parts) if parts else None


@claim(
    "prices-are-marginal-costs",
    "A price lies between the saving from 1 kW less load there and the cost of 1 kW more.",
    "The meaning of an LMP",
    one_in=8,
)
def prices_are_marginal_costs(study: Study) -> Judgement | None:
    if not study.feasible:
        return None
    keys = list(study.coordinated.prices)
    chosen = study.rng("prices").sample(keys, min(len(keys), _PRICES_PER_CASE))
    judgement = combine(part for key in chosen for part in _finite_differences(study, key))
    return sampled(judgement, f"{len(chosen)} of {len(keys):,} prices" if study.saves_time else "")


def _finite_differences(study: Study, key: Key) -> Iterator[Judgement]:
    price, cost = study.coordinated.prices[key], study.ideal.optimum.cost
    for sign, change in ((1, "more costs only"), (-1, "less saves")):
        if moved := Ideal(with_more_load(study.case, key, sign * _STEP_MW)).solution:
            rate = (moved.cost - cost) / (sign * _STEP_MW)
            message = f"{describe(key)} is {number(price)}, but 1 kW {change} {number(rate)} $/MWh"
            finding = Finding(message=message, key=key.path, received=price)
            yield within(sign * (price - rate), study.tolerance.of(price), finding)
