"""The verdict of each claim on one market."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from time import monotonic, process_time
from typing import NamedTuple, TypeAlias

from msgspec import Struct
from msgspec.structs import replace

from isodso.generators.shrinking.simplify import complexity
from isodso.reference import Case, SolverError
from isodso.reference.formats.canonical import canonical, fingerprint_of_canonical
from isodso.reference.numerics.progress import Progress, reporting_to
from ..certify.certificates import TooLarge
from ..claims.registry import Claim, NoEvidence, Sampled
from ..record import Origin
from ..regimes import regimes_of, size_class
from ..study import Study
from .claim_result import ClaimResult, undecided
from .confirmation import agrees_with_proof, confirmed
from .measurements import FeederFlow, measure, regimes_but_ties
from .plan import Plan, digest

Complexity: TypeAlias = tuple[int, int]

_CERTIFICATE = "exact-certificate"
PROVED_BY_CERTIFICATE = ("lemma-1", "theorem-1", "theorem-2", _CERTIFICATE)
_SECONDS_BETWEEN_ADVANCES = 0.2
_STAGES = {
    _CERTIFICATE: "certifying",
    "independent-formulation": "second formulation",
    "lemma-1-conic": "second formulation",
}


class Trial(Struct, kw_only=True, omit_defaults=True):
    """`case` is kept only while it may be needed as a counterexample.

    Ties are among the `regimes` only if a claim had the ideal market solved.
    """

    fingerprint: str
    origin: Origin
    size: str
    complexity: Complexity
    regimes: list[str] = []
    ties_unknown: bool = False
    results: dict[str, ClaimResult] = {}
    case: Case | None = None
    flows: list[FeederFlow] = []


class Advance(NamedTuple):
    """How far the work on a large market has come. `trial` has its verdicts so far, but no case."""

    stage: str
    done: int
    total: int
    trial: Trial | None = None


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = process_time()
        try:
            yield
        finally:
            self.seconds[stage] += process_time() - start


def try_case(
    plan: Plan,
    case: Case,
    origin: Origin,
    watch: Stopwatch,
    simplest_shown: Mapping[str, Complexity],
    tell: Callable[[Advance], None] = lambda _: None,
) -> Trial:
    """`simplest_shown` has the complexity of each claim's simplest witness that shows its cause."""
    case = canonical(case)
    trial = Trial(
        fingerprint=fingerprint_of_canonical(case),
        origin=origin,
        size=size_class(case),
        complexity=complexity(case),
        case=case,
    )
    claims = [claim for claim in map(plan.claim, plan.claims) if _is_due(plan, claim, trial)]
    is_large = plan.is_large(case)
    try:
        if is_large:
            tell(Advance("Solving", 0, 1))
        with watch.timing("solving"), reporting_to(_solving(tell)) if is_large else nullcontext():
            study = plan.study(case, trial.fingerprint)
            trial.regimes, trial.ties_unknown = regimes_but_ties(study), study.clears
    except Exception as error:
        trial.results = {claim.id: undecided(error) for claim in claims}
        return trial

    for done, claim in enumerate(claims):
        if is_large:
            tell(Advance(f"Claim {claim.id}", done, len(claims), replace(trial, case=None)))
        simpler = claim.id not in simplest_shown or trial.complexity < simplest_shown[claim.id]
        try:
            result = _result(plan, claim, study, watch, simpler)
        except Exception as error:
            result = undecided(error)
        if result is not None:
            trial.results[claim.id] = result

    try:
        with watch.timing("certifying"):
            _settle_exactly(trial, study)
        with watch.timing("judging"):
            _describe(plan, trial, study, claims)
    except Exception as error:
        # After a fault of ours no pass on this market is trusted, but no failure is hidden.
        kept = {name: one for name, one in trial.results.items() if one.verdict == "refuted"}
        trial.results = {claim.id: kept.get(claim.id, undecided(error)) for claim in claims}
    return trial


def _solving(tell: Callable[[Advance], None]) -> Progress:
    due, last = 0.0, Advance("", 0, 0)

    def listen(stage: str, done: int, total: int) -> None:
        nonlocal due, last
        # A solver's iterations have no total, and come between the steps that do.
        advance = Advance(f"Solving, {stage}", done, total)
        if total and advance != last and monotonic() >= due:
            due = monotonic() + _SECONDS_BETWEEN_ADVANCES
            tell(last := advance)

    return listen


def _result(
    plan: Plan, claim: Claim, study: Study, watch: Stopwatch, may_be_shown: bool
) -> ClaimResult | None:
    try:
        with watch.timing(_STAGES.get(claim.id, "judging")):
            judgement = claim.test(study)
    except TooLarge as error:
        # Any other claim asks for the exact solution only when something has gone wrong.
        if claim.id != _CERTIFICATE or plan.exact:
            raise
        return ClaimResult("skipped", reason=str(error))
    if judgement is None:
        return None
    if isinstance(judgement, NoEvidence):
        result = ClaimResult("skipped", reason=judgement.reason)
    elif judgement.passed:
        part = judgement.part if isinstance(judgement, Sampled) else ""
        result = ClaimResult("holds", judgement.residual, reason=part)
    else:
        with watch.timing("certifying"):
            result = confirmed(claim, study, judgement, plan.exact)
    if result.verdict == "refuted":
        result.residual = judgement.residual
        if claim.solves_differ:
            result.differed = claim.solves_differ(study)
        # This only chooses among counterexamples, and can take two solves for each price.
        with suppress(SolverError):
            result.shows_cause = may_be_shown and not study.saves_time and claim.shows_cause(study)
    result.figures = judgement.figures
    return result


def _settle_exactly(trial: Trial, study: Study) -> None:
    """What floating point left open is decided by the proof, if the reference agrees with that."""
    results = {name: trial.results[name] for name in trial.results.keys() & PROVED_BY_CERTIFICATE}
    proof = results.get(_CERTIFICATE)
    is_proved = proof is not None and proof.verdict == "holds"
    if still_open := [name for name, result in results.items() if result.is_open]:
        # With no proof they stay undecided.
        with suppress(SolverError):
            if agrees_with_proof(study):
                trial.results |= {name: ClaimResult("holds", certified=True) for name in still_open}
    for result in results.values():
        result.certified |= is_proved


def _describe(plan: Plan, trial: Trial, study: Study, claims: Sequence[Claim]) -> None:
    """What the run says that it covered. Where a solver gives up, so did the claims that care."""
    with suppress(SolverError):
        trial.flows = measure(plan, study, trial.origin, claims)
    if study.has_solved_ideal:
        trial.ties_unknown = False
        with suppress(SolverError):
            trial.regimes = regimes_of(study.ideal, study.outcome)


def _is_due(plan: Plan, claim: Claim, trial: Trial) -> bool:
    if not claim.concerns(trial.fingerprint):
        return False
    if trial.origin != "generated" or claim.one_in == 1 or claim.id in plan.unsampled:
        return True
    return digest(f"{trial.fingerprint} {claim.id}") % claim.one_in == 0
