"""The paper's scheme on secure bids, and what security costs."""

from functools import partial
from math import fsum

from msgspec.structs import replace

from isodso.reference.coordination import Coordination, assemble
from isodso.reference.curve import cost_at
from isodso.reference.formats.case import Case, Feeder
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.outcome import Bidding, FeederBidding, Outcome
from isodso.reference.iso import Iso
from ..bids.bid_format import BidFormat
from ..bids.bidding import ONLY_EXACT_CURVES_CLEAR, Offer, against_price, infeasible, offer
from .ipopt import NOT_INSTALLED, is_installed
from .secure_curve import SecureCurve, secure_curve
from .settlement import settle_securely


def coordinate_securely(case: Case, form: BidFormat | None = None) -> Outcome:
    """Clear `case` on bids that its feeders can deliver in AC, fitted to `form` if there is one.

    The result is `coordinate_on_bids`'s. Each award is the MW that arrive, as `detail.ac` shows,
    and D-LMPs include marginal losses. It is infeasible if a feeder has no secure dispatch.
    Raises `InputError` for a bad case or without the extra `ac`, and `SolverError` if Ipopt gives
    up or an answer of its fails the power flow.
    """
    return on_secure_bids(Coordination(case), form or BidFormat())


def secure_bids(scheme: Coordination, form: BidFormat) -> dict[str, Offer]:
    """By feeder, its secure curve fitted to `form`. Errors are `coordinate_securely`'s."""
    return {curve.feeder.id: _offer(curve, form) for curve in _curves(scheme)}


def secure_seconds(feeder: Feeder) -> float:
    """A rough estimate of the CPU time of a feeder's secure curve, for sharing out the work."""
    blocks = sum(len(unit.blocks) for unit in feeder.aggregators)
    size = len(feeder.nodes) * (1 if feeder.model == "balanced" else 3)
    return min(5 + blocks, 80) * (0.005 + 2e-4 * size + 2e-5 * blocks)


def on_secure_bids(exact: Coordination, form: BidFormat) -> Outcome:
    """`coordinate_securely`, beside the lossless market `exact`, whose runner it uses."""
    curves = _curves(exact)
    offers = [_offer(curve, form) for curve in curves]
    if reasons := [one for one in offers if isinstance(one, str)]:
        return infeasible(". ".join(reasons))
    fits = [one[1] for one in offers if not isinstance(one, str)]
    lossless = exact.iso.solution if exact.iso else None
    clearing = Iso(exact.case.transmission, [fit.bid for fit in fits]).clearing()
    if clearing.cost is None:
        return infeasible(f"{ONLY_EXACT_CURVES_CLEAR}: " * bool(lossless) + f"{clearing.conflict}")

    tasks = [
        partial(settle_securely, curve, clearing.dsos[fit.id].mw, clearing.lmp[fit.bus])
        for curve, fit in zip(curves, fits, strict=True)
    ]
    settlements, feeders, costs = {}, {}, [clearing.cost]
    for dso, fit, settled in zip(exact.dsos, fits, exact.run("settlements", tasks), strict=True):
        settlements[fit.id] = settled.settlement
        costs += [settled.cost, -cost_at(fit.curve, clearing.dsos[fit.id].mw)]
        feeders[fit.id] = FeederBidding(
            curve=fit.curve,
            gap=fit.gap,
            given_up_mw=fit.given_up_mw,
            lost_opportunity=settled.lost_opportunity,
            against_price=dict(against_price(dso.feeder, dso.tree, settled.settlement)),
            secure=settled.detail,
        )
    cost = fsum(costs)
    bidding = Bidding(extra_cost=cost - lossless.cost if lossless else None, feeders=feeders)
    exact_curves = {dso.feeder.id: dso.curve for dso in exact.dsos if dso.curve}
    return replace(assemble(clearing, settlements, exact_curves), cost=cost, bidding=bidding)


def _curves(scheme: Coordination) -> list[SecureCurve]:
    if not is_installed():
        raise InputError(NOT_INSTALLED)
    tasks = [partial(secure_curve, dso.feeder, dso.tree) for dso in scheme.dsos]
    return scheme.run("secure curves", tasks)


def _offer(curve: SecureCurve, form: BidFormat) -> Offer:
    """The bid's gap counts that of the curve."""
    fitted = curve.conflict or offer(curve.feeder, curve.points, form)
    if isinstance(fitted, str):
        return fitted
    (whole, fit), gap = fitted, curve.gap
    return whole, replace(fit, gap=fit.gap + gap, least_gap=max(fit.least_gap - gap, 0.0))
