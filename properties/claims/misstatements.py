"""Statements that the paper makes or invites, and that are false."""

from collections.abc import Iterable
from statistics import fmean

from isodso.reference.formats.text import number
from isodso.reference.numerics.optimal_sets import OptimalSet, optimal_dispatches, optimal_prices
from ..judging.findings import Finding, Judgement, combine, describe, equal, within
from ..judging.profits import cleared_cost
from ..judging.values import Values
from ..study import Settled, Study
from .registry import Contrast, claim


def _has_trade(study: Study) -> bool:
    """A DSO has a choice, and energy has a price."""
    return any(len(one.dso.curve or ()) > 1 and one.lmp > 0 for one in study.settled)


def _has_no_tie(study: Study) -> bool:
    return _has_trade(study) and not (study.ideal.dispatches.another or study.ideal.prices.another)


def _dso_is_in_the_tie(study: Study) -> bool:
    dispatches = study.ideal.dispatches
    other = dispatches.another or dispatches.known
    moves = any(abs(other[d.export] - dispatches.known[d.export]) > 0.01 for d in study.dsos)
    return moves and _has_trade(study) and not study.ideal.prices.another


def _price_range_is_bounded(study: Study) -> bool:
    prices = study.ideal.prices
    return (
        _has_trade(study)
        and not study.ideal.dispatches.another
        and all(None not in prices.interval(key) for key in prices.known)
    )


@claim(
    "theorem-1-as-printed",
    "The coordinated and the ideal market give identical dispatches.",
    "Theorem 1",
    expected="refuted",
    shows_cause=_dso_is_in_the_tie,
)
def theorem_1_as_printed(study: Study) -> Judgement | None:
    if not study.feasible:
        return None
    why = "an ideal optimum of the same cost has"
    return _identical(study, study.coordinated.quantities, study.ideal.dispatches, why)


@claim(
    "theorem-2-as-printed",
    "The coordinated and the ideal market give identical prices and payments.",
    "Theorem 2",
    expected="refuted",
    shows_cause=_price_range_is_bounded,
)
def theorem_2_as_printed(study: Study) -> Judgement | None:
    if not study.feasible:
        return None
    ours = study.coordinated
    prices = _identical(study, ours.prices, study.ideal.prices, "equally valid ideal prices have")
    if not prices.passed:
        return prices

    def payments(quantities: Values) -> Iterable[Judgement]:
        for key, tariff in study.tariffs.items():
            price, payment = tariff.price(ours.prices), ("payment", *key)
            allowed = study.tolerance.of_payment(price, quantities[key])
            what, why = f"under coordination, {describe(payment)}", "an ideal optimum pays"
            yield equal(what, ours.payments[key], price * quantities[key], allowed, payment, why)

    rivals = _members(study.ideal.dispatches)
    return _first_contrast("Ideal market", ((combine(payments(one)), one) for one in rivals))


def _identical(study: Study, ours: Values, ideal: OptimalSet, why: str) -> Judgement:
    def differences(rival: Values) -> Iterable[Judgement]:
        for key, value in ours.items():
            what = f"under coordination, {describe(key)}"
            yield equal(what, value, rival[key], study.tolerance.of(value), key, why)

    return _first_contrast(
        "Ideal market", ((combine(differences(one)), one) for one in _members(ideal))
    )


@claim(
    "pricing-sign-as-printed",
    "With a plus before LMP times export, the DSO's pricing problem gives the right D-LMPs.",
    "Equations (4) and (7)",
    expected="refuted",
    shows_cause=_has_no_tie,
)
def pricing_sign_as_printed(study: Study) -> Judgement | None:
    rivals = ((one, optimal_prices(one.dso.pricing(-one.lmp)).known) for one in study.settled)
    return _prices_export_at_lmp(study, "With the printed sign", rivals)


@claim(
    "prices-from-dispatch-duals",
    "The duals of the dispatch problem (3) are valid D-LMPs, so (4) is not needed.",
    "A shortcut past (4)",
    expected="refuted",
    shows_cause=lambda study: _has_no_tie(study) and all(map(_is_inside_curve, study.settled)),
)
def prices_from_dispatch_duals(study: Study) -> Judgement | None:
    rivals = ((one, y) for one in study.settled for y in _members(optimal_prices(one.dispatch)))
    return _prices_export_at_lmp(study, "With duals of (3)", rivals)


def _is_inside_curve(settled: Settled) -> bool:
    curve = settled.dso.curve
    return curve is not None and curve[0][0] + 0.01 < settled.mw < curve[-1][0] - 0.01


def _prices_export_at_lmp(
    study: Study, label: str, rivals: Iterable[tuple[Settled, Values]]
) -> Judgement | None:
    """Valid D-LMPs price the export at the LMP, whatever else is tied."""

    def at_substation(one: Settled, prices: Values) -> Judgement:
        feeder, phases = one.dso.feeder, one.dso.tree.phases[one.dso.feeder.substation]
        keys = [("dlmp", feeder.id, feeder.substation, phase) for phase in phases]
        what = f"{label[0].lower()}{label[1:]}, the substation price of feeder {feeder.id!r}"
        price, allowed = fmean(prices[key] for key in keys), study.tolerance.of(one.lmp)
        return equal(what, price, one.lmp, allowed, keys[0], "the LMP at its bus is")

    if not study.settled:
        return None
    return _first_contrast(label, ((at_substation(one, prices), prices) for one, prices in rivals))


@claim(
    "dispatch-from-pricing-problem",
    "The solution of the pricing problem (4) delivers the award, so (3) is not needed.",
    "A shortcut past (3)",
    expected="refuted",
    shows_cause=_has_no_tie,
)
def dispatch_from_pricing_problem(study: Study) -> Judgement | None:
    def delivers(one: Settled, rival: Values) -> Judgement:
        key, allowed = one.dso.export, study.tolerance.of(one.mw)
        what = f"in a solution of (4), {describe(key)}"
        return equal(what, rival[key], one.mw, allowed, key, "the ISO awarded")

    if not study.settled:
        return None
    rivals = ((one, x) for one in study.settled for x in _members(optimal_dispatches(one.pricing)))
    return _first_contrast("Dispatch from (4)", ((delivers(one, x), x) for one, x in rivals))


@claim(
    "dso-zero-profit",
    "A DSO pays out exactly what it takes in.",
    "The non-profit DSO",
    expected="refuted",
    shows_cause=lambda study: _has_no_tie(study) and _line_limit_binds(study),
)
def dso_zero_profit(study: Study) -> Judgement | None:
    parts = []
    for name, feeder in study.outcome.feeders.items():
        if feeder.detail:
            what = f"the surplus of the DSO of feeder {name!r}, in $/h,"
            allowed = study.tolerance.of(feeder.payment)
            why = "one that makes no profit or loss keeps"
            parts.append(equal(what, feeder.detail.surplus, 0, allowed, ("surplus", name), why))
    return combine(parts) if parts else None


def _line_limit_binds(study: Study) -> bool:
    details = [feeder.detail for feeder in study.outcome.feeders.values() if feeder.detail]
    return any(
        detail.surplus > 0.1 and any(limit.kind == "limit_mw" for limit in detail.binding)
        for detail in details
    )


@claim(
    "cost-recovery-active-only",
    "Paid for active power alone, no aggregator ends up worse off than its offer.",
    "The settlement rule",
    expected="refuted",
    shows_cause=_has_no_tie,
)
def cost_recovery_active_only(study: Study) -> Judgement | None:
    parts = []
    for feeder in study.case.feeders if study.feasible else ():
        for unit in feeder.aggregators:
            key = ("aggregator", feeder.id, unit.id)
            mw = study.coordinated.quantities[key] - unit.min_mw
            price = study.tariffs[key].price(study.coordinated.prices)
            loss = cleared_cost(unit.blocks, mw, unit.sign) - price * mw
            verb, wish = ("is paid", "asks") if unit.sign > 0 else ("pays", "bids")
            message = (
                f"aggregator {unit.id!r} of feeder {feeder.id!r} {verb} "
                f"{number(unit.sign * price * mw)} $/h for {number(mw)} MW for which it {wish} "
                f"{number(unit.sign * (loss + price * mw))} $/h, and so loses {number(loss)} $/h"
            )
            finding = Finding(message=message, key=("payment", *key))
            parts.append(within(loss, study.tolerance.of_payment(price, mw), finding))
    return combine(parts) if parts else None


def _members(optima: OptimalSet) -> Iterable[Values]:
    """Two members if there are several, so that a verdict does not rest on a solver's choice."""
    yield optima.known
    if optima.another:
        yield optima.another


def _first_contrast(label: str, rivals: Iterable[tuple[Judgement, Values]]) -> Judgement:
    passes = []
    for judgement, values in rivals:
        if not judgement.passed:
            return Contrast(
                findings=judgement.findings, residual=judgement.residual, label=label, values=values
            )
        passes.append(judgement)
    return combine(passes)
