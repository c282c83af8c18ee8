"""What holds of bids in an ISO's format, and of the AC flow. docs/practice.md has the proofs."""

from collections.abc import Callable, Iterator
from math import fsum
from weakref import WeakKeyDictionary

from isodso.practice import BidFormat, FittedBid, fit_bid
from isodso.practice.ac.power_flow import dispatch_of, flow_on, with_shortfall
from isodso.practice.bids.bidding import on_bids
from isodso.reference import Bid, Feeder, Outcome
from isodso.reference.curve import slopes
from isodso.reference.dso import Dso
from isodso.reference.formats.case import as_matrix, on_phase
from isodso.reference.formats.outcome import AcFlow, Bidding
from isodso.reference.formats.text import counted, number
from isodso.reference.numerics.keys import Key
from ..judging.findings import Finding, Judgement, combine, equal, failure, in_context, within
from ..judging.profits import offer_cost
from ..judging.values import named_outcome
from ..study import Study, dispatch_on_curve
from .registry import claim

# The markets on which this claim is tested are those that a campaign measures.
MEASURED_WITH = "ac-export-bound"
_BIDS, _AC = "Bids in an ISO's format", "The AC power flow"
_flows: WeakKeyDictionary[Study, dict[str, AcFlow]] = WeakKeyDictionary()


@claim(
    "bid-any-format",
    "On bids in any format, even with a range that is cut, the market's extra cost is from 0 to "
    "the sum of the feeders' lost opportunities.",
    _BIDS,
    one_in=40,
)
def bid_any_format(study: Study) -> Judgement | None:
    if not (study.feasible and study.settled):
        return None
    form = _drawn_format(study, study.rng("MW step").choice((0.01, 0.1, 0.25)))
    outcome = on_bids(study.coordination, form)
    # A market may need the MW that the step cuts off.
    if outcome.bidding is None:
        return None
    lost = fsum(_lost_opportunity(outcome, dso) for dso in study.dsos)
    return _with(form, _extra_cost_within(study, outcome, outcome.bidding, lost))


@claim(
    "bid-extra-cost",
    "Where fitted bids keep their whole range, the market's extra cost is from 0 to the sum of "
    "their gaps.",
    _BIDS,
    one_in=40,
)
def bid_extra_cost(study: Study) -> Judgement | None:
    def judge(outcome: Outcome, bidding: Bidding) -> Iterator[Judgement]:
        gaps = fsum(feeder.gap for feeder in bidding.feeders.values())
        yield _extra_cost_within(study, outcome, bidding, gaps)

    return _on_bids(study, _drawn_format(study, mw_step=None), judge)


@claim(
    "bid-lost-opportunity",
    "A feeder whose fitted bid keeps its whole range forgoes at most that bid's gap at its LMP.",
    _BIDS,
    one_in=40,
)
def bid_lost_opportunity(study: Study) -> Judgement | None:
    def judge(outcome: Outcome, bidding: Bidding) -> Iterator[Judgement]:
        for dso in study.dsos:
            yield _lost_within(study, outcome, bidding, dso, bidding.feeders[dso.feeder.id].gap)

    return _on_bids(study, _drawn_format(study, mw_step=None), judge)


@claim(
    "bid-enough-segments",
    "With as many segments as the curves and no rounding, there is no extra cost and no lost "
    "opportunity.",
    _BIDS,
    one_in=40,
)
def bid_enough_segments(study: Study) -> Judgement | None:
    def judge(outcome: Outcome, bidding: Bidding) -> Iterator[Judgement]:
        yield _extra_cost_within(study, outcome, bidding, 0)
        for dso in study.dsos:
            yield _lost_within(study, outcome, bidding, dso, 0)
        for name, feeder in bidding.feeders.items():
            yield equal(f"the gap of feeder {name!r}", feeder.gap, 0, study.tolerance.of(0))

    segments = max([1, *(len(dso.curve or []) - 1 for dso in study.dsos)])
    return _on_bids(study, BidFormat(segments=segments), judge)


@claim(
    "bid-deliverable",
    "A fitted bid keeps to its format, and the feeder can deliver every award on it.",
    _BIDS,
    one_in=40,
)
def bid_deliverable(study: Study) -> Judgement | None:
    form, parts = _drawn_format(study, study.rng("MW step").choice((0.1, 0.25, 1))), []
    for dso in study.dsos:
        name = dso.feeder.id
        if dso.curve and (fit := fit_bid(Bid(id=name, bus=dso.feeder.bus, curve=dso.curve), form)):
            flaws = list(_format_flaws(study, fit, form))
            # The exports that a feeder can deliver are an interval, so the ends decide.
            ends = dict.fromkeys((fit.curve[0][0], fit.curve[-1][0]))
            flaws += [
                f"offers {number(mw)} MW, which the feeder cannot deliver"
                for mw in ends
                if dso.dispatch_award(mw) is None
            ]
            failures = (
                failure(f"the bid of feeder {name!r} {f}", Key("curve", name)) for f in flaws
            )
            parts.append(combine(failures))
    return _with(form, combine(parts)) if parts else None


def _drawn_format(study: Study, mw_step: float | None) -> BidFormat:
    """Coarse, so that it matters on a small curve."""
    rng = study.rng("bid format")
    return BidFormat(
        segments=rng.choice((1, 1, 2, 2, 3, 10)),
        mw_step=mw_step,
        price_step=rng.choice((None, None, 0.01, 1, 7)),
        price_floor=rng.choice((None, None, None, 12)),
        price_cap=rng.choice((None, None, None, 24.5)),
    )


def _on_bids(
    study: Study, form: BidFormat, judge: Callable[[Outcome, Bidding], Iterator[Judgement]]
) -> Judgement | None:
    """Bids that keep their whole range must clear wherever the exact curves do."""
    if not (study.feasible and study.settled):
        return None
    outcome = on_bids(study.coordination, form)
    if outcome.bidding is None:
        return _with(form, failure(outcome.conflict or "", Key("status")))
    return _with(form, combine(judge(outcome, outcome.bidding)))


def _with(form: BidFormat, judgement: Judgement) -> Judgement:
    """The options of `isodso solve` that show the failure."""
    values = {name.replace("_", "-"): getattr(form, name) for name in form.__struct_fields__}
    options = " ".join(f"--{name} {value}" for name, value in values.items() if value is not None)
    return in_context(f"with {options}", judgement)


def _extra_cost_within(study: Study, outcome: Outcome, bidding: Bidding, most: float) -> Judgement:
    """Worked out from the offers taken and the ideal market, and not from any curve."""
    ideal = study.ideal.optimum.cost
    extra = offer_cost(study.case, named_outcome(outcome).quantities) - ideal
    assert bidding.extra_cost is not None
    return _from_0_to(most, "the extra cost", extra, bidding.extra_cost, study.tolerance.of(ideal))


def _lost_opportunity(outcome: Outcome, dso: Dso) -> float:
    """Worked out from (3) and (4), and not from any curve."""
    mw, lmp = outcome.feeders[dso.feeder.id].mw, outcome.lmp[dso.feeder.bus]
    return dispatch_on_curve(dso, mw).cost - lmp * mw - dso.pricing(lmp).cost


def _lost_within(
    study: Study, outcome: Outcome, bidding: Bidding, dso: Dso, most: float
) -> Judgement:
    name, lost = dso.feeder.id, _lost_opportunity(outcome, dso)
    mw, lmp = outcome.feeders[name].mw, outcome.lmp[dso.feeder.bus]
    what, reported = f"what feeder {name!r} forgoes", bidding.feeders[name].lost_opportunity
    return _from_0_to(most, what, lost, reported, study.tolerance.of_payment(lmp, mw))


def _from_0_to(most: float, what: str, value: float, reported: float, allowed: float) -> Judgement:
    message = f"{what} is {number(value)} $/h, but should be from 0 to {number(most)}"
    bounded = within(max(-value, value - most), allowed, Finding(message=message, received=value))
    return combine([bounded, equal(f"as reported, {what}", reported, value, allowed, why="it is")])


def _format_flaws(study: Study, fit: FittedBid, form: BidFormat) -> Iterator[str]:
    def is_multiple(value: float, step: float | None) -> bool:
        return not step or abs(value - step * round(value / step)) <= study.tolerance.of(value)

    prices = slopes(fit.curve)
    if len(prices) > form.most_segments:
        yield f"has {counted(len(prices), 'segment')}"
    for mw, _ in fit.curve:
        if not is_multiple(mw, form.mw_step):
            yield f"has a breakpoint at {number(mw)} MW"
    least = form.price_floor
    for price in prices:
        allowed = study.tolerance.of(price)
        too_low = least is not None and price < least - allowed
        too_high = form.price_cap is not None and price > form.price_cap + allowed
        if too_low or too_high or not is_multiple(price, form.price_step):
            yield f"has a price of {number(price)} $/MWh that is out of order or not allowed"
        least = price


@claim(
    "ac-voltage-bound",
    "On a balanced feeder with no negative impedance, no AC voltage is above the linear one. "
    "So upper voltage limits are safe.",
    _AC,
    one_in=10,
)
def ac_voltage_bound(study: Study) -> Judgement | None:
    parts = []
    for feeder in study.case.feeders if study.clears else []:
        detail = study.outcome.feeders[feeder.id].detail
        if not (detail and _is_passive(feeder, "r_ohm", "x_ohm")):
            continue
        if voltages := ac_flows(study)[feeder.id].voltage_pu:
            pairs = {
                n: (on_phase(v, ""), on_phase(detail.voltage_pu[n], ""))
                for n, v in voltages.items()
            }
            node, (ac, linear) = max(pairs.items(), key=lambda item: item[1][0] - item[1][1])
            message = (
                f"node {node!r} of feeder {feeder.id!r} is at {number(ac)} p.u. in AC, "
                f"above the linear model's {number(linear)}"
            )
            parts.append(within(ac - linear, study.tolerance.of_voltage, Finding(message=message)))
    return combine(parts) if parts else None


@claim(
    MEASURED_WITH,
    "In AC a feeder delivers its award less its losses. So a balanced one with no negative "
    "resistance never delivers more than its award.",
    _AC,
    one_in=10,
)
def ac_export_bound(study: Study) -> Judgement | None:
    parts = []
    for feeder in study.case.feeders if study.clears else []:
        flow, award = ac_flows(study)[feeder.id], study.outcome.feeders[feeder.id].mw
        if flow.mw is None or flow.losses_mw is None:
            continue
        what, allowed = f"the AC export of feeder {feeder.id!r}", study.tolerance.of(award)
        why = "its award less its losses is"
        parts.append(equal(what, flow.mw, award - flow.losses_mw, allowed, why=why))
        if _is_passive(feeder, "r_ohm"):
            message = f"{what} is {number(flow.mw)} MW, above its award of {number(award)}"
            parts.append(within(flow.mw - award, allowed, Finding(message=message)))
    return combine(parts) if parts else None


def ac_flows(study: Study) -> dict[str, AcFlow]:
    """Each feeder's, at the coordinated dispatch."""
    if study not in _flows:
        flows = {}
        for dso, mw, lmp, _, _ in study.settled:
            quantities = dispatch_of(study.outcome.feeders[dso.feeder.id])
            flows[dso.feeder.id] = with_shortfall(
                flow_on(dso.feeder, dso.tree, quantities), mw, lmp
            )
        _flows[study] = flows
    return _flows[study]


def _is_passive(feeder: Feeder, *parts: str) -> bool:
    """Is it balanced, with none of these parts of its impedances negative?"""
    ohms = (as_matrix(getattr(line, part))[0][0] for line in feeder.lines for part in parts)
    return feeder.model == "balanced" and all(value >= 0 for value in ohms)
