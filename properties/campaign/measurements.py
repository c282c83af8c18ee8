"""What a run says of its markets besides the verdicts: their regimes, and their AC flows."""

from collections.abc import Sequence

from msgspec import Struct

from isodso.generators.profiles import features_of, has_homes
from isodso.practice.ac.power_flow import UNITS
from isodso.reference.formats.outcome import LimitKind
from .. import regimes
from ..claims.practice import MEASURED_WITH, ac_flows
from ..claims.registry import Claim
from ..record import AcMeasurements, Breaches, Origin
from ..study import Study
from .plan import Plan


class FeederFlow(Struct, array_like=True):
    """`excess` has the worst of each kind of limit that is broken."""

    converged: bool
    shortfall_mw: float
    shortfall_cost: float
    excess: dict[LimitKind, float]


def regimes_but_ties(study: Study) -> list[str]:
    """The regimes that show without the ideal market. Asking solves the coordinated one."""
    case, outcome = study.case, study.outcome
    found = regimes.of_data(features_of(case), len(case.feeders), has_homes(case))
    found += regimes.of_grid(outcome) if study.clears else ["infeasible"]
    for feeder in outcome.feeders.values():
        found += (*regimes.of_feeder(feeder), *regimes.of_award(feeder.curve, feeder.mw))
    return [regime for regime in regimes.REGIMES if regime in found]


def measure(plan: Plan, study: Study, origin: Origin, due: Sequence[Claim]) -> list[FeederFlow]:
    """Hand-picked markets would bias the sample, so they count only where none is generated."""
    if (plan.count and origin != "generated") or all(one.id != MEASURED_WITH for one in due):
        return []
    return [
        FeederFlow(
            flow.converged,
            flow.shortfall_mw or 0.0,
            flow.shortfall_cost or 0.0,
            {one.kind: one.excess for one in reversed(flow.violations or [])},
        )
        for flow in ac_flows(study).values()
    ]


def add_flows(total: AcMeasurements, flows: Sequence[FeederFlow]) -> None:
    total.markets += bool(flows)
    total.breaches = total.breaches or {kind: Breaches() for kind in UNITS}
    for flow in flows:
        total.feeders += 1
        if not flow.converged:
            total.not_converged += 1
            continue
        solved = total.feeders - total.not_converged
        total.breaking_a_limit += bool(flow.excess)
        total.mean_shortfall_mw += (flow.shortfall_mw - total.mean_shortfall_mw) / solved
        total.mean_shortfall_cost += (flow.shortfall_cost - total.mean_shortfall_cost) / solved
        total.worst_shortfall_mw = max(total.worst_shortfall_mw, flow.shortfall_mw)
        for kind, excess in flow.excess.items():
            breaches = total.breaches[kind]
            breaches.feeders += 1
            breaches.mean += (excess - breaches.mean) / breaches.feeders
            breaches.worst = max(breaches.worst, excess)
