"""Statements that are false: the printed sign, readings of the paper, and tempting shortcuts.

Each is tried on the coordinated outcome and then on the other optima, as its exact witness is
sought, so that a verdict does not rest on how a solver breaks ties.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise, starmap
from math import inf
from statistics import fmean

import numpy as np

from isodso.reference.formats.case import Aggregator, Feeder, on_phase
from isodso.reference.formats.text import number
from isodso.reference.numerics.keys import GRID, Key
from isodso.reference.numerics.optimal_sets import (
    DISTINCT,
    OptimalSet,
    at_bounds,
    optimal_dispatches,
    optimal_prices,
)
from ..judging.findings import Finding, Judgement, combine, describe, equal, within
from ..judging.profits import cleared_cost
from ..judging.values import Values, named_outcome
from ..study import Settled, Study, dispatch_on_curve
from .registry import Contrast, claim

_ELSEWHERE = "at another optimum, "


def _has_dsos(study: Study) -> bool:
    return study.feasible and bool(study.dsos)


def _has_trade(study: Study) -> bool:
    """A DSO has a choice, and energy has a price."""
    return any(len(one.dso.curve or ()) > 1 and one.lmp > 0 for one in study.settled)


def _has_no_tie(study: Study) -> bool:
    return _has_trade(study) and not (
        study.ideal.dispatches.alternative or study.ideal.prices.alternative
    )


def _dso_is_in_the_tie(study: Study) -> bool:
    dispatches = study.ideal.dispatches
    other = dispatches.alternative or dispatches.known
    moves = any(abs(other[d.export] - dispatches.known[d.export]) > 0.01 for d in study.dsos)
    return moves and _has_trade(study) and not study.ideal.prices.alternative


def _price_range_is_bounded(study: Study) -> bool:
    prices = study.ideal.prices
    return (
        _has_trade(study)
        and not study.ideal.dispatches.alternative
        and all(None not in prices.interval(key) for key in prices.known)
    )


def _dispatches_differ(study: Study) -> bool:
    ideal = named_outcome(study.ideal.outcome)
    return not _identical(study, study.coordinated.quantities, [ideal.quantities], "").passed


def _prices_or_payments_differ(study: Study) -> bool:
    ideal = named_outcome(study.ideal.outcome)
    prices = _identical(study, study.coordinated.prices, [ideal.prices], "")
    return not (prices.passed and _same_payments(study, ideal.quantities | ideal.prices).passed)


@claim(
    "theorem-1-as-printed",
    "However ties are broken, the coordinated and the ideal market give identical dispatches.",
    "Theorem 1, read as identical values",
    expected="refuted",
    shows_cause=_dso_is_in_the_tie,
    solves_differ=_dispatches_differ,
)
def theorem_1_as_printed(study: Study) -> Judgement | None:
    if not _has_dsos(study):
        return None
    ours, why = study.coordinated.quantities, "an ideal optimum of the same cost has"
    if _has_choice(study):
        return _identical(study, ours, _members(study.ideal.dispatches), why)
    sets = [optimal_dispatches(one.pricing) for one in study.settled if one.dso.feeder.aggregators]
    return _identical(study, ours, chain(*map(_members, sets)), why) if sets else None


def _has_choice(study: Study) -> bool:
    """If not, (2) is the grid's part of (1), and only a difference inside a feeder counts."""
    return any(len(one.dso.curve or ()) > 1 for one in study.settled)


@claim(
    "theorem-2-as-printed",
    "However ties are broken, the coordinated and the ideal market give identical prices "
    "and payments.",
    "Theorem 2, read as identical values",
    expected="refuted",
    shows_cause=_price_range_is_bounded,
    solves_differ=_prices_or_payments_differ,
)
def theorem_2_as_printed(study: Study) -> Judgement | None:
    if not _has_dsos(study):
        return None
    if not _has_choice(study):
        rivals = chain.from_iterable(_paying_inside(study, one) for one in study.settled)
        return _first_contrast("Ideal market", rivals)
    ours, why = study.coordinated.prices, "equally valid ideal prices have"
    if not (prices := _identical(study, ours, _members(study.ideal.prices), why)).passed:
        return prices
    dispatches = _members(study.ideal.dispatches)
    return _first_contrast("Ideal market", ((_same_payments(study, x), x) for x in dispatches))


def _paying_inside(study: Study, one: Settled) -> Iterator[tuple[Judgement, Values]]:
    """At the same LMP, the optima of (4) in which a load or an aggregator may pay otherwise."""
    feeder, ours = one.dso.feeder, study.coordinated.prices
    prices, dispatches = optimal_prices(one.pricing), optimal_dispatches(one.pricing)
    for key in _loads(one):
        for y in prices.ends({key: 1}):
            yield _identical(study, {key: ours[key]}, [y], "equally valid ideal prices have"), y
    for key in (Key("aggregator", feeder.id, unit.id) for unit in feeder.aggregators):
        quantities = list(_with_ends(dispatches, {key: 1}))
        for y in _with_ends(prices, dict.fromkeys(study.tariffs[key].prices, 1)):
            yield from ((_same_payments(study, x | y, [key]), x | y) for x in quantities)


def _loads(one: Settled) -> Values:
    """The MW of load that pays each D-LMP."""
    feeder, phases = one.dso.feeder, one.dso.tree.phases
    return {
        Key("dlmp", feeder.id, node.id, phase): mw
        for node in feeder.nodes
        for phase in phases[node.id]
        if (mw := on_phase(node.load_mw, phase))
    }


def _same_payments(study: Study, rival: Values, keys: Iterable[Key] = ()) -> Judgement:
    ours, parts = study.coordinated, []
    values = ours.prices | rival
    for key in keys or study.tariffs:
        price, payment = study.tariffs[key].price(values), key.part("payment")
        allowed = study.tolerance.of_payment(price, values[key])
        what, why = f"under coordination, {describe(payment)}", "an ideal optimum pays"
        parts.append(equal(what, ours.payments[key], price * values[key], allowed, payment, why))
    return combine(parts)


def _identical(study: Study, ours: Values, rivals: Iterable[Values], why: str) -> Judgement:
    def differences(rival: Values) -> Iterable[Judgement]:
        for key, value in ours.items():
            if key in rival:
                what = f"under coordination, {describe(key)}"
                yield equal(what, value, rival[key], study.tolerance.of(value), key, why)

    return _first_contrast("Ideal market", ((combine(differences(one)), one) for one in rivals))


def _at_each_lmp(study: Study) -> Iterator[tuple[Settled, Values]]:
    """Each DSO as it is settled, and then at the ends of its valid LMPs, with those prices."""
    yield from ((one, {}) for one in study.settled)
    for one in study.settled:
        key, curve = Key("lmp", GRID, one.dso.feeder.bus), one.dso.curve or ()
        slopes = ((right[1] - left[1]) / (right[0] - left[0]) for left, right in pairwise(curve))
        reach = 1 + abs(study.ideal.prices.known[key]) + max(map(abs, slopes), default=0)
        for y in _with_ends(study.ideal.prices, {key: 1}, reach):
            if abs(y[key] - one.lmp) > DISTINCT:
                yield one._replace(lmp=y[key], pricing=one.dso.pricing(y[key])), y


def _at_each_award(study: Study) -> Iterator[tuple[Settled, Values]]:
    """Each DSO as it is settled, and then at the ends of its valid awards, with that dispatch."""
    yield from ((one, {}) for one in study.settled)
    for one in study.settled:
        for x in _with_ends(study.ideal.dispatches, {one.dso.export: 1}, inf):
            if abs((mw := x[one.dso.export]) - one.mw) > DISTINCT:
                yield one._replace(mw=mw, dispatch=dispatch_on_curve(one.dso, mw)), x


@claim(
    "pricing-sign-as-printed",
    "With a plus before LMP times export, the DSO's pricing problem gives the right D-LMPs.",
    "Equations (4) and (7)",
    expected="refuted",
    shows_cause=_has_no_tie,
)
def pricing_sign_as_printed(study: Study) -> Judgement | None:
    rivals = (
        (one, optimum, optimal_prices(one.dso.pricing(-one.lmp)).known)
        for one, optimum in _at_each_lmp(study)
    )
    return _prices_export_at_lmp(study, "With the printed sign", rivals)


@claim(
    "prices-from-dispatch-duals",
    "The duals of the dispatch problem (3) are valid D-LMPs, so (4) is not needed.",
    "A shortcut past (4)",
    expected="refuted",
    shows_cause=lambda study: _has_no_tie(study) and all(map(_is_inside_curve, study.settled)),
)
def prices_from_dispatch_duals(study: Study) -> Judgement | None:
    rivals = (
        (one, optimum, y)
        for one, optimum in _at_each_award(study)
        for y in _with_ends(optimal_prices(one.dispatch), dict.fromkeys(_substation_prices(one), 1))
    )
    return _prices_export_at_lmp(study, "With duals of (3)", rivals)


def _is_inside_curve(settled: Settled) -> bool:
    curve = settled.dso.curve
    return curve is not None and curve[0][0] + 0.01 < settled.mw < curve[-1][0] - 0.01


def _substation_prices(one: Settled) -> list[Key]:
    feeder = one.dso.feeder
    return [
        Key("dlmp", feeder.id, feeder.substation, p) for p in one.dso.tree.phases[feeder.substation]
    ]


def _prices_export_at_lmp(
    study: Study, label: str, rivals: Iterable[tuple[Settled, Values, Values]]
) -> Judgement | None:
    """Valid D-LMPs price the export at the LMP, whatever else is tied."""

    def at_substation(one: Settled, optimum: Values, prices: Values) -> tuple[Judgement, Values]:
        keys, where = _substation_prices(one), _ELSEWHERE if optimum else ""
        what = f"{where}{label[0].lower()}{label[1:]}, the substation price of feeder "
        what += repr(one.dso.feeder.id)
        price, allowed = fmean(prices[key] for key in keys), study.tolerance.of(one.lmp)
        judgement = equal(what, price, one.lmp, allowed, keys[0], "the LMP at its bus is")
        return judgement, optimum | prices

    return _first_contrast(label, starmap(at_substation, rivals)) if _has_dsos(study) else None


@claim(
    "dispatch-from-pricing-problem",
    "The solution of the pricing problem (4) delivers the award, so (3) is not needed.",
    "A shortcut past (3)",
    expected="refuted",
    shows_cause=_has_no_tie,
)
def dispatch_from_pricing_problem(study: Study) -> Judgement | None:
    def deliveries(one: Settled, optimum: Values) -> Iterator[tuple[Judgement, Values]]:
        key, allowed = one.dso.export, study.tolerance.of(one.mw)
        what = f"{_ELSEWHERE if optimum else ''}in a solution of (4), {describe(key)}"
        for x in _with_ends(optimal_dispatches(one.pricing), {key: 1}):
            yield equal(what, x[key], one.mw, allowed, key, "the ISO awarded"), optimum | x

    rivals = chain.from_iterable(starmap(deliveries, _at_each_lmp(study)))
    return _first_contrast("Dispatch from (4)", rivals) if _has_dsos(study) else None


@claim(
    "dso-zero-profit",
    "A DSO pays out exactly what it takes in.",
    "Our reading of 'non-profit'",
    expected="refuted",
    shows_cause=lambda study: _has_no_tie(study) and _line_limit_binds(study),
)
def dso_zero_profit(study: Study) -> Judgement | None:
    def keeps_nothing(name: str, surplus: float, where: str = "") -> Judgement:
        what = f"{where}the surplus of the DSO of feeder {name!r}, in $/h,"
        allowed = study.tolerance.of(study.outcome.feeders[name].payment)
        why = "one that makes no profit or loss keeps"
        return equal(what, surplus, 0, allowed, Key("surplus", name), why)

    feeders = study.outcome.feeders.items()
    parts = [keeps_nothing(name, one.detail.surplus) for name, one in feeders if one.detail]
    if not _has_dsos(study):
        return None
    if not (stated := combine(parts)).passed:
        return stated
    rivals = (
        (keeps_nothing(one.dso.feeder.id, surplus, _ELSEWHERE), optimum)
        for one in study.settled
        for surplus, optimum in _other_surpluses(study, one)
    )
    return _first_contrast("Another optimum", chain([(stated, {})], rivals))


def _other_surpluses(study: Study, one: Settled) -> Iterator[tuple[float, Values]]:
    """The surplus is linear in the dispatch at given prices, and the reverse."""
    feeder, dispatches, prices = one.dso.feeder, study.ideal.dispatches, study.ideal.prices
    if not (dispatches.alternative or prices.alternative):
        return
    units = [Key("aggregator", feeder.id, unit.id) for unit in feeder.aggregators]
    per_mw: Values = {key: -study.tariffs[key].price(prices.known) for key in units}
    per_mw[one.dso.export] = prices.known[Key("lmp", GRID, feeder.bus)]
    for x in chain(_members(dispatches), islice(_with_ends(dispatches, per_mw), 1, None)):
        weights = defaultdict(
            float, _loads(one) | {Key("lmp", GRID, feeder.bus): x[one.dso.export]}
        )
        for key in units:
            sign, paid = study.tariffs[key]
            for price in paid:
                weights[price] -= sign * x[key] / len(paid)
        for y in _with_ends(prices, weights):
            yield sum(weight * y[key] for key, weight in weights.items()), x | y


def _line_limit_binds(study: Study) -> bool:
    details = [feeder.detail for feeder in study.outcome.feeders.values() if feeder.detail]
    return any(
        detail.surplus > 0.1 and any(limit.kind == "limit_mw" for limit in detail.binding)
        for detail in details
    )


@claim(
    "cost-recovery-active-only",
    "Paid for active power alone, no aggregator loses money on the blocks that it clears.",
    "Our reading of the settlement",
    expected="refuted",
    shows_cause=_has_no_tie,
)
def cost_recovery_active_only(study: Study) -> Judgement | None:
    units = [(one.dso.feeder, unit) for one in study.settled for unit in one.dso.feeder.aggregators]
    if not (units and study.feasible):
        return None
    ours = study.coordinated.quantities | study.coordinated.prices
    stated = combine(_recovers(study, feeder, unit, ours) for feeder, unit in units)
    if not stated.passed:
        return stated
    pricing_mvar = _may_price_mvar(study)
    rivals = (
        (_recovers(study, feeder, unit, optimum, _ELSEWHERE), optimum)
        for feeder, unit in units
        # With no reactive power, or no price on it, the price that clears a block pays it.
        if unit.tan_phi and feeder.id in pricing_mvar
        for optimum in _worst_optima(study, feeder, unit)
    )
    return _first_contrast("Another optimum", chain([(stated, {})], rivals))


def _may_price_mvar(study: Study) -> set[str]:
    """The feeders that are at a voltage or Mvar limit. No optimum prices Mvar on the others."""
    program = study.ideal.program
    sources = {
        Key("voltage", feeder.id, feeder.substation, phase)
        for feeder in study.case.feeders
        for phase in study.trees[feeder.id].phases[feeder.substation]
    }
    at_limit = np.logical_or(*at_bounds(study.ideal.optimum))
    return {
        key.owner
        for key, is_at_limit in zip(program.variables, at_limit.tolist(), strict=True)
        if is_at_limit and key.kind in ("voltage", "flow_mvar") and key not in sources
    }


def _worst_optima(study: Study, feeder: Feeder, unit: Aggregator) -> Iterator[Values]:
    dispatches, prices = study.ideal.dispatches, study.ideal.prices
    key = Key("aggregator", feeder.id, unit.id)
    if dispatches.alternative or prices.alternative:
        paid = study.tariffs[key].prices
        gaps = (abs(prices.known[price] - block.price) for price in paid for block in unit.blocks)
        quantities = list(_with_ends(dispatches, {key: 1}, inf))
        for y in _with_ends(prices, dict.fromkeys(paid, 1), 1 + 3 * max(gaps, default=0)):
            yield from (x | y for x in quantities)


def _recovers(
    study: Study, feeder: Feeder, unit: Aggregator, values: Values, where: str = ""
) -> Judgement:
    key = Key("aggregator", feeder.id, unit.id)
    mw, price = values[key] - unit.min_mw, study.tariffs[key].price(values)
    loss = cleared_cost(unit.blocks, mw, unit.sign) - price * mw
    verb, wish = ("is paid", "asks") if unit.sign > 0 else ("pays", "bids")
    message = (
        f"{where}aggregator {unit.id!r} of feeder {feeder.id!r} {verb} "
        f"{number(unit.sign * price * mw)} $/h for {number(mw)} MW for which it {wish} "
        f"{number(unit.sign * (loss + price * mw))} $/h, and so loses {number(loss)} $/h"
    )
    finding = Finding(message=message, key=key.part("payment").path)
    return within(loss, study.tolerance.of_payment(price, mw), finding)


def _with_ends(optima: OptimalSet, weights: Values, reach: float = 1) -> Iterator[Values]:
    """The ends are solved for only if the optimum in hand does not end the search."""
    yield optima.known
    yield from optima.ends(weights, reach)


def _members(optima: OptimalSet) -> Iterable[Values]:
    """Two members if there are several, so that a verdict does not rest on a solver's choice."""
    yield optima.known
    if optima.alternative:
        yield optima.alternative


def _first_contrast(label: str, rivals: Iterable[tuple[Judgement, Values]]) -> Judgement:
    passes = []
    for judgement, values in rivals:
        if not judgement.passed:
            return Contrast(
                findings=judgement.findings, residual=judgement.residual, label=label, values=values
            )
        passes.append(judgement)
    return combine(passes)
