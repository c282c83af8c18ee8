"""What happens in a market, read from its solution, so that a run can say what it covered."""

from collections.abc import Iterator

from isodso.generators.profiles import features_of, has_homes
from isodso.reference import Case, Curve, Outcome
from isodso.reference.ideal import Ideal
from isodso.reference.numerics.optimal_sets import DISTINCT, TOUCH
from .judging.values import named_outcome

BINDING = {
    "limit_mw": "feeder MW limit binds",
    "limit_mvar": "Mvar limit binds",
    "v_max_pu": "upper voltage binds",
    "v_min_pu": "lower voltage binds",
}
FEATURE_REGIMES = {
    "three_phase": "three-phase",
    "quadratic": "quadratic costs",
    "tap": "taps",
    "phase_shift": "phase shift",
    "islands": "islands",
}
HOMES = "50 homes or more"
REGIMES = (
    *BINDING.values(),
    "grid congested",
    "DSO marginal",
    "award on a kink",
    "award at an end",
    "dispatch not unique",
    "prices not unique",
    "negative D-LMP",
    "several feeders",
    HOMES,
    *FEATURE_REGIMES.values(),
    "infeasible",
)
_SIZES = ((0, "no feeder"), (2, "1-2"), (5, "3-5"), (10, "6-10"), (30, "11-30"), (100, "31-100"))
SIZES = (*(label for _, label in _SIZES), "over 100")


def size_class(case: Case) -> str:
    """By the nodes of the largest feeder."""
    nodes = max((len(feeder.nodes) for feeder in case.feeders), default=0)
    return next((label for most, label in _SIZES if nodes <= most), SIZES[-1])


def regimes_of(ideal: Ideal, coordinated: Outcome) -> list[str]:
    case = ideal.case
    found = {FEATURE_REGIMES[feature] for feature in features_of(case)}
    if len(case.feeders) > 1:
        found.add("several feeders")
    if has_homes(case):
        found.add(HOMES)
    if ideal.solution is None or coordinated.status == "infeasible":
        found.add("infeasible")
    else:
        found.update(_of_solution(ideal, coordinated))
    return [regime for regime in REGIMES if regime in found]


def _of_solution(ideal: Ideal, outcome: Outcome) -> Iterator[str]:
    if outcome.detail and outcome.detail.binding:
        yield "grid congested"
    if ideal.dispatches.alternative:
        yield "dispatch not unique"
    if ideal.prices.alternative:
        yield "prices not unique"
    prices = named_outcome(outcome).prices
    if any(key.kind == "dlmp" and price < -DISTINCT for key, price in prices.items()):
        yield "negative D-LMP"
    for feeder in outcome.feeders.values():
        if feeder.detail:
            yield from (BINDING[limit.kind] for limit in feeder.detail.binding)
        yield from award_position(feeder.curve, feeder.mw)


def award_position(curve: Curve | None, award: float) -> Iterator[str]:
    if curve is None or len(curve) < 2:
        return
    on = [abs(award - mw) <= TOUCH for mw, _ in curve]
    if on[0] or on[-1]:
        yield "award at an end"
    else:
        yield "award on a kink" if any(on) else "DSO marginal"
