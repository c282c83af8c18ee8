"""Three questions of one's own. Run them with `isodso verify --claims my_claims.py`."""

import numpy as np
from hypothesis import assume

from isodso.properties.claims import claim
from isodso.reference import Bid, clear


@claim("award-on-curve", "A DSO's award lies between the ends of its bid curve.")
def award_on_curve(study):
    # A market that a claim says nothing about is not counted.
    assume(study.outcome.status == "optimal" and study.case.feeders)
    for name, feeder in study.outcome.feeders.items():
        least, most = feeder.curve[0][0], feeder.curve[-1][0]
        rounding = study.tolerance.of(feeder.mw)
        assert least - rounding <= feeder.mw <= most + rounding, f"{name} is awarded {feeder.mw} MW"


@claim(
    "dlmp-at-most-lmp",
    "No node of a balanced feeder pays more than the wholesale price.",
    expected="refuted",
)
def dlmp_at_most_lmp(study):
    balanced = [feeder for feeder in study.case.feeders if feeder.model == "balanced"]
    assume(balanced and study.outcome.status == "optimal")
    for feeder in balanced:
        lmp = study.outcome.lmp[feeder.bus]
        for node, dlmp in study.outcome.feeders[feeder.id].dlmp.items():
            assert dlmp <= lmp + study.tolerance.of(lmp), (
                f"node {node} of {feeder.id} pays {dlmp:g} $/MWh, where the LMP is {lmp:g}"
            )


@claim(
    "one-price-is-enough",
    "If each DSO bids its whole range at one price, the market still has the ideal cost.",
    "A variation of the scheme",
    expected="refuted",
)
def one_price_is_enough(study):
    assume(study.outcome.status == "optimal")
    curves = {name: feeder.curve for name, feeder in study.outcome.feeders.items()}
    assume(curves and all(len(curve) > 1 for curve in curves.values()))
    bids = [
        Bid(id=feeder.id, bus=feeder.bus, curve=[curves[feeder.id][0], curves[feeder.id][-1]])
        for feeder in study.case.feeders
    ]
    clearing = clear(study.case.transmission, bids)

    # The ISO counts what the awards cost on the bids. Put their true costs in its place.
    cost = clearing.cost
    for bid in bids:
        award = clearing.dsos[bid.id].mw
        cost += cost_at(curves[bid.id], award) - cost_at(bid.curve, award)
    ideal = study.ideal_outcome.cost
    assert cost <= ideal + study.tolerance.of(ideal), (
        f"one price a feeder costs {cost:g} $/h, and the ideal market {ideal:g}"
    )


def cost_at(curve, mw):
    exports, costs = zip(*curve, strict=True)
    return np.interp(mw, exports, costs)
