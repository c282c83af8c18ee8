"""What holds of secure bids, and where convexity ends in AC. docs/practice.md has the examples."""

from collections.abc import Callable, Iterator
from weakref import WeakKeyDictionary

import numpy as np

from isodso.practice.ac.ipopt import NOT_INSTALLED, is_installed
from isodso.practice.ac.power_flow import flow_on
from isodso.practice.ac.secure_curve import SecureCurve, secure_curve
from isodso.practice.ac.secure_dso import DELIVERED_MW, SecureDso, in_words
from isodso.practice.ac.secure_market import secure_seconds
from isodso.practice.ac.settlement import settle_securely
from isodso.reference import Aggregator, Block, Feeder, FeederLine, Node
from isodso.reference.formats.text import number
from isodso.reference.formats.topology import tree_of
from isodso.reference.numerics.keys import Key
from ..judging.curves import judge_convexity
from ..judging.findings import Finding, Judgement, combine, equal, failure, within
from ..study import Study
from .registry import NoEvidence, claim

_SOURCE = "Secure bids"
# A coarse curve has the same range, and longer chords to test, for a quarter of the solves.
_COARSENESS = 16
_MOST_SECONDS, _CONVEXITY_SAMPLES = 2, 5
_curves: WeakKeyDictionary[Study, list[SecureCurve]] = WeakKeyDictionary()


@claim(
    "secure-deliverable",
    "Every award on a secure bid is delivered in AC within all limits.",
    _SOURCE,
    one_in=200,
)
def secure_deliverable(study: Study) -> Judgement | None:
    def judge(curve: SecureCurve) -> Iterator[Judgement]:
        name, least, most = curve.feeder.id, curve.points[0][0], curve.points[-1][0]
        for mw in dict.fromkeys((least, study.rng(f"award {name}").uniform(least, most), most)):
            awards = settle_securely(curve, mw, study.outcome.lmp.get(curve.feeder.bus, 0))
            quantities = {unit: one.mw for unit, one in awards.settlement.aggregators.items()}
            flow = flow_on(curve.feeder, curve.tree, quantities)
            where = f"at an award of {number(mw)} MW to feeder {name!r}"
            if flow.mw is None:
                yield failure(f"{where}, the AC flow does not converge")
            else:
                yield equal(f"{where}, the export in AC", flow.mw, mw, DELIVERED_MW)
            yield from (failure(f"{where}, {in_words(one)}") for one in flow.violations or [])

    return _on_secure_curves(study, judge)


@claim(
    "secure-convex",
    "A conjecture: in AC the least cost is convex where its slope is not negative and no voltage "
    "or flow limit binds.",
    _SOURCE,
    one_in=200,
)
def secure_convex(study: Study) -> Judgement | None:
    def judge(curve: SecureCurve) -> Iterator[Judgement]:
        """No dispatch may lie below the tangent at such an export."""
        if len(curve.points) == 1:
            return
        dso = SecureDso(curve.feeder, curve.tree)
        exports = np.linspace(curve.points[0][0], curve.points[-1][0], _CONVEXITY_SAMPLES + 2)
        samples = [dso.dispatch(mw, curve.nearest(mw)) for mw in exports[1:-1].tolist()]
        for sample in samples:
            if (slope := dso.slope(sample)) >= 0 and not dso.is_limited(sample):
                best = min(*samples, curve.best_at(slope), key=lambda one: one.net_cost(slope))
                depth = sample.net_cost(slope) - best.net_cost(slope)
                message = (
                    f"in AC, the least cost of feeder {curve.feeder.id!r} at {number(best.mw)} MW "
                    f"is {number(depth)} $/h below its tangent at {number(sample.mw)} MW"
                )
                finding = Finding(message=message, key=Key("curve", curve.feeder.id).path)
                yield within(depth, study.tolerance.of_payment(slope, sample.mw), finding)

    return _on_secure_curves(study, judge)


@claim(
    "secure-not-always-convex",
    "In AC the least cost need not be convex at a negative price, nor where a voltage limit binds. "
    "This is beyond Lemma 1's hypothesis, and no error of the paper.",
    _SOURCE,
    only="illustrative",
)
def secure_not_always_convex(study: Study) -> Judgement:
    if not is_installed():
        return NoEvidence(reason=NOT_INSTALLED)
    burning = _two_nodes(10, 0, None, _unit(price=-10, mw=1.1))
    at_limit = _two_nodes(0, 10, 1, _unit(price=10, mw=3, tan_phi=1), _unit(price=20, mw=5))
    parts = []
    for feeder, by_hand in (
        (burning, {0: 0, 0.5: -5.25, 1: -11}),
        (at_limit, {0: 0, 2.8: 52, 6: 100}),
    ):
        dso = SecureDso(feeder, tree_of(feeder))
        costs = {mw: dso.dispatch(mw).cost for mw in by_hand}
        for mw, cost in by_hand.items():
            what = f"in AC, the least cost of {number(mw)} MW"
            parts.append(equal(what, costs[mw], cost, study.tolerance.of(cost), why="by hand is"))
        if judge_convexity(feeder.id, costs.items(), study.tolerance).passed:
            parts.append(failure("a cost that is concave by hand passed the test of convexity"))
    return combine(parts)


def _on_secure_curves(
    study: Study, judge: Callable[[SecureCurve], Iterator[Judgement]]
) -> Judgement | None:
    """Of the feeders whose limits leave room in AC."""
    if not is_installed():
        return NoEvidence(reason=NOT_INSTALLED)
    if sum(map(secure_seconds, study.case.feeders)) > _MOST_SECONDS:
        return NoEvidence(
            reason="it is too large to trace in AC; `isodso solve --secure` does that"
        )
    if study not in _curves:
        _curves[study] = [secure_curve(dso.feeder, dso.tree, _COARSENESS) for dso in study.dsos]
    parts = [part for curve in _curves[study] if curve.points for part in judge(curve)]
    return combine(parts) if parts else None


def _unit(price: float, mw: float, tan_phi: float = 0) -> Aggregator:
    blocks = [Block(mw=mw, price=price)]
    return Aggregator(id=f"at {price}", node="2", kind="generation", tan_phi=tan_phi, blocks=blocks)


def _two_nodes(r_ohm: float, x_ohm: float, v_max_pu: float | None, *units: Aggregator) -> Feeder:
    """At 10 kV, where 10 ohms are 0.1 p.u."""
    return Feeder(
        id="two nodes",
        bus="1",
        model="balanced",
        base_kv=10,
        substation="1",
        v_max_pu=v_max_pu,
        nodes=[Node(id="1"), Node(id="2")],
        lines=[FeederLine(id="line", from_node="1", to_node="2", r_ohm=r_ohm, x_ohm=x_ohm)],
        aggregators=list(units),
    )
