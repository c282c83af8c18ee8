"""What happens in a market, read from its solution, so that a run can say what it covered."""

from collections.abc import Iterable, Iterator

from isodso.generators.profiles import features_of, has_homes
from isodso.reference import Case, Clearing, Curve, FeederOutcome, Outcome, Settlement
from isodso.reference.formats.case import by_phase
from isodso.reference.ideal import Ideal
from isodso.reference.numerics.optimal_sets import DISTINCT, TOUCH, OptimalSet

_BINDING = {
    "limit_mw": "feeder MW limit binds",
    "limit_mvar": "Mvar limit binds",
    "v_max_pu": "upper voltage binds",
    "v_min_pu": "lower voltage binds",
}
_FEATURES = {
    "three_phase": "three-phase",
    "quadratic": "quadratic costs",
    "tap": "taps",
    "phase_shift": "phase shift",
    "islands": "islands",
}
HOMES = "50 homes or more"
REGIMES = (
    *_BINDING.values(),
    "grid congested",
    "DSO marginal",
    "award on a kink",
    "award at an end",
    "dispatch not unique",
    "prices not unique",
    "negative D-LMP",
    "several feeders",
    HOMES,
    *_FEATURES.values(),
    "infeasible",
)
_SIZES = ((0, "no feeder"), (2, "1-2"), (5, "3-5"), (10, "6-10"), (30, "11-30"), (100, "31-100"))
SIZES = (*(label for _, label in _SIZES), "over 100")


def size_class(case: Case) -> str:
    """By the nodes of the largest feeder."""
    nodes = max((len(feeder.nodes) for feeder in case.feeders), default=0)
    return next((label for most, label in _SIZES if nodes <= most), SIZES[-1])


def regimes_of(ideal: Ideal, coordinated: Outcome) -> list[str]:
    """The regimes of a whole market, in the order of `REGIMES`."""
    case = ideal.case
    found = set(of_data(features_of(case), len(case.feeders), has_homes(case)))
    if ideal.solution is None or coordinated.status == "infeasible":
        found.add("infeasible")
    else:
        found.update(of_grid(coordinated), of_optima(ideal.dispatches, ideal.prices))
        for feeder in coordinated.feeders.values():
            found.update(of_feeder(feeder), of_award(feeder.curve, feeder.mw))
    return [regime for regime in REGIMES if regime in found]


def of_data(features: Iterable[str], feeders: int, homes: bool) -> list[str]:
    found = [_FEATURES[feature] for feature in features]
    return found + ["several feeders"] * (feeders > 1) + [HOMES] * homes


def of_grid(answer: Clearing | Outcome) -> list[str]:
    return ["grid congested"] if answer.detail and answer.detail.binding else []


def of_feeder(answer: Settlement | FeederOutcome) -> Iterator[str]:
    if answer.detail:
        yield from (_BINDING[limit.kind] for limit in answer.detail.binding)
    if any(price < -DISTINCT for at in answer.dlmp.values() for price in by_phase(at).values()):
        yield "negative D-LMP"


def of_optima(dispatches: OptimalSet | None, prices: OptimalSet | None) -> Iterator[str]:
    for name, optima in (("dispatch", dispatches), ("prices", prices)):
        if optima is not None and optima.alternative:
            yield f"{name} not unique"


def of_award(curve: Curve | None, award: float) -> list[str]:
    if curve is None or len(curve) < 2:
        return []
    on = [abs(award - mw) <= TOUCH for mw, _ in curve]
    if on[0] or on[-1]:
        return ["award at an end"]
    return ["award on a kink" if any(on) else "DSO marginal"]
