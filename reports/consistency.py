"""What a well-typed run record must also satisfy, so that a page never contradicts itself."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from isodso.properties.record import CheckResult, Run
from isodso.reference import Case, Curve, Feeder, FeederOutcome, InputError, Outcome
from isodso.reference.formats.case import PerPhase, by_phase
from isodso.reference.formats.outcome import AcFlow, Bidding, BindingLimit, ShadowPrice, Violation
from isodso.reference.formats.topology import tree_of

_MOST_CASES = 10**12
# A case's numbers stop at 1e12, so no product of a few of them comes near this.
_LARGEST = 1e60


def require_consistent(run: Run) -> None:
    for flaw in _run_flaws(run):
        raise InputError(flaw)


def misfit(case: Case, outcome: Outcome) -> str | None:
    """Why `outcome` cannot be drawn on `case`, if it cannot."""
    return None if outcome.status == "infeasible" else next(_outcome_flaws(case, outcome), None)


def usable(*values: float) -> bool:
    return all(abs(value) < _LARGEST for value in values)


def _run_flaws(run: Run) -> Iterator[str]:
    yield from _counts("", {"cases": run.cases, "requested": run.requested}, _MOST_CASES)
    yield from _counts("", {"generated": run.generated}, run.cases)
    yield from _counts("regimes, ", run.regimes, run.cases)
    yield from _counts("sizes, ", run.sizes, run.cases)
    if ac := run.ac:
        yield from _counts("ac, ", {"markets": ac.markets}, run.cases)
        yield from _counts("ac, ", {"feeders": ac.feeders}, _MOST_CASES)
        parts = {"not_converged": ac.not_converged, "breaking_a_limit": ac.breaking_a_limit}
        yield from _counts("ac, ", parts, ac.feeders)
        kinds: dict[str, int] = {kind: one.feeders for kind, one in ac.breaches.items()}
        yield from _counts("ac, breaches, ", kinds, ac.breaking_a_limit)
    uses = Counter(check.id for check in run.checks)
    for index, check in enumerate(run.checks):
        place = f"checks[{index}] {check.id[:80]!r}, "
        if uses[check.id] > 1:
            yield f"{place}id: duplicate id"
        if check.cases and not run.cases:
            yield f"{place}cases: is {str(check.cases)[:20]}, but the run has no cases"
        yield from (place + flaw for flaw in _check_flaws(check))
    for index, cell in enumerate(run.implementation.coverage if run.implementation else []):
        place = f"implementation, coverage[{index}], "
        yield from _counts(place, {"cases": cell.cases}, _MOST_CASES)
        yield from _counts(place, {"failed": cell.failed}, cell.cases)


def _check_flaws(check: CheckResult) -> Iterator[str]:
    yield from _counts("", {"cases": check.cases, "inexact": check.inexact}, _MOST_CASES)
    parts = {"refuted": check.refuted, "undecided": check.undecided, "certified": check.certified}
    yield from _counts("", parts, check.cases)
    yield from _counts("", {"differed": check.differed or 0}, check.refuted)
    if check.residual < 0:
        yield f"residual: must not be negative, but is {check.residual}"
    if check.residual > 1 and check.verdict == "holds":
        yield f"residual: is {check.residual} times the tolerance, but the verdict is 'holds'"
    refuting = check.refuted or any(one.verdict == "refuted" for one in check.counterexamples)
    if refuting and check.verdict in ("holds", "skipped"):
        yield f"verdict: is {check.verdict!r}, but the check has cases that refute it"
    for index, example in enumerate(check.counterexamples):
        if example.case and example.answers:
            flaw = misfit(example.case, example.answers[0].outcome)
            if flaw:
                yield f"counterexamples[{index}], answers[0]: does not fit the case: {flaw}"


def _counts(place: str, counts: Mapping[str, int], most: int) -> Iterator[str]:
    for name, value in counts.items():
        if not 0 <= value <= most:
            yield f"{place}{name[:80]}: must be from 0 to {most:,}, not {str(value)[:20]}"


def _outcome_flaws(case: Case, outcome: Outcome) -> Iterator[str]:
    grid = case.transmission
    yield from _ids("lmp", outcome.lmp, [bus.id for bus in grid.buses])
    yield from _ids("generators", outcome.generators, [unit.id for unit in grid.generators])
    yield from _ids("feeders", outcome.feeders, [feeder.id for feeder in case.feeders])
    awards = [value for a in outcome.generators.values() for value in (a.mw, a.payment)]
    yield from _sizes("lmp or generators", *outcome.lmp.values(), *awards)
    if outcome.detail:
        lines = [line.id for line in grid.lines]
        yield from _ids("detail, flow_mw", outcome.detail.flow_mw, lines)
        yield from _limits(outcome.detail.binding, lines, [])
    for feeder in case.feeders:
        flaws = _feeder_flaws(feeder, outcome.feeders[feeder.id])
        yield from (f"feeder {feeder.id!r}, {flaw}" for flaw in flaws)
    if outcome.bidding:
        yield from _bidding_flaws(outcome.bidding, outcome.feeders)


def _bidding_flaws(bidding: Bidding, results: Mapping[str, FeederOutcome]) -> Iterator[str]:
    yield from _ids("bidding, feeders", bidding.feeders, results)
    for name, bid in bidding.feeders.items():
        place = f"bidding, feeder {name!r}"
        yield from _curve_flaws(f"{place}, curve", bid.curve)
        if bid.secure:
            yield from _curve_flaws(f"{place}, secure, curve", bid.secure.curve)
        for unit in sorted(bid.against_price.keys() - results[name].aggregators.keys()):
            yield f"{place}, against_price: {unit[:80]!r} is not in the case"


def _curve_flaws(place: str, curve: Curve) -> Iterator[str]:
    yield from _sizes(place, *(value for point in curve for value in point))
    if not curve or any(b[0] - a[0] < 1 / _LARGEST for a, b in pairwise(curve)):
        yield f"{place}: needs at least one point, and exports that rise"


def _ac_flaws(
    ac: AcFlow, lines: Collection[str], phases: Mapping[str, Sequence[str]]
) -> Iterator[str]:
    if ac.converged or ac.voltage_pu:
        yield from _phases("detail, ac, voltage_pu", ac.voltage_pu or {}, phases)
    yield from _limits(ac.violations or [], lines, phases, "ac, violations")


def _feeder_flaws(feeder: Feeder, result: FeederOutcome) -> Iterator[str]:
    tree = tree_of(feeder)
    yield from _ids("aggregators", result.aggregators, [unit.id for unit in feeder.aggregators])
    yield from _phases("dlmp", result.dlmp, tree.phases)
    awards = [value for a in result.aggregators.values() for value in (a.mw, a.payment)]
    yield from _sizes("mw or payment", result.mw, result.payment, *awards)
    if result.curve is not None:
        yield from _curve_flaws("curve", result.curve)
    if detail := result.detail:
        lines = {line.id: tree.phases[end] for line, _, end in tree.branches}
        yield from _phases("detail, voltage_pu", detail.voltage_pu, tree.phases)
        yield from _phases("detail, reactive_price", detail.reactive_price, tree.phases)
        yield from _phases("detail, flow_mw", detail.flow_mw, lines)
        yield from _phases("detail, flow_mvar", detail.flow_mvar, lines)
        yield from _limits(detail.binding, lines, tree.phases)
        yield from _limits(detail.shadow_prices, lines, tree.phases, "shadow_prices")
        if detail.ac:
            yield from _ac_flaws(detail.ac, lines, tree.phases)


def _ids(place: str, given: Mapping[str, Any], expected: Collection[str]) -> Iterator[str]:
    for name in sorted(set(given) ^ set(expected)):
        yield f"{place}: {name[:80]!r} is {'not in the case' if name in given else 'missing'}"


def _phases(
    place: str, given: Mapping[str, PerPhase], phases: Mapping[str, Sequence[str]]
) -> Iterator[str]:
    yield from _ids(place, given, phases)
    for name, value in given.items():
        if set(by_phase(value)) != set(phases[name]):
            yield f"{place}: {name!r} has other phases than in the case"
        yield from _sizes(f"{place}, {name!r}", *by_phase(value).values())


def _limits(
    limits: Sequence[BindingLimit | ShadowPrice | Violation],
    lines: Collection[str],
    nodes: Collection[str],
    place: str = "binding",
) -> Iterator[str]:
    for limit in limits:
        if limit.id not in (nodes if limit.kind.startswith("v_") else lines):
            yield f"detail, {place}: {limit.id[:80]!r} is not in the case"


def _sizes(place: str, *values: float) -> Iterator[str]:
    if not usable(*values):
        yield f"{place}: holds a number that is not finite, or is beyond {_LARGEST:g}"
