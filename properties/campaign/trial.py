"""The verdict of each claim on one market."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from time import thread_time
from typing import TypeAlias

from msgspec import Struct

from isodso.generators.shrinking.simplify import complexity, simplify
from isodso.reference import Case, SolverError
from isodso.reference.formats.canonical import canonical, fingerprint_of_canonical
from ..certify.certificates import NotRefuted, TooLarge
from ..claims import CLAIMS
from ..claims.registry import Claim, NoEvidence
from ..conditioning import tiny_coefficient, too_fine
from ..judging.answers import judge_outcome
from ..judging.findings import Figure, Judgement, combine
from ..record import Origin, Verdict
from ..regimes import regimes_of, size_class
from ..study import Study
from .measurements import FeederFlow, measure
from .plan import Plan, digest

Complexity: TypeAlias = tuple[int, int]

PROVED_BY_CERTIFICATE = ("lemma-1", "theorem-1", "theorem-2", "exact-certificate")
# A failure of this many tolerances, by default 0.01, is looked into for this many simpler markets.
_GROSS, _SIMPLIFY_CALLS = 20, 150
_OUR_FAULT = "isodso failed with"
_STAGES = {
    "exact-certificate": "certifying",
    "independent-formulation": "second formulation",
    "lemma-1-conic": "second formulation",
}


class ClaimResult(Struct, array_like=True, omit_defaults=True):
    """One claim on one market. `reason` says why it is undecided or was skipped."""

    verdict: Verdict
    residual: float = 0.0
    certified: bool = False
    shows_cause: bool = False
    reason: str = ""
    figures: list[Figure] = []
    differed: bool = False

    @property
    def is_open(self) -> bool:
        """Undecided for floating point's sake, and not by a fault of ours."""
        return self.verdict == "undecided" and not self.reason.startswith(_OUR_FAULT)


class Trial(Struct, kw_only=True, omit_defaults=True):
    """`case` is kept only while it may be needed as a counterexample."""

    fingerprint: str
    origin: Origin
    size: str
    complexity: Complexity
    regimes: list[str] = []
    results: dict[str, ClaimResult] = {}
    case: Case | None = None
    flows: list[FeederFlow] = []


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = thread_time()
        try:
            yield
        finally:
            self.seconds[stage] += thread_time() - start


def try_case(
    plan: Plan,
    case: Case,
    origin: Origin,
    watch: Stopwatch,
    simplest_shown: Mapping[str, Complexity],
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
    claims = [CLAIMS[name] for name in plan.claims if _is_due(plan, CLAIMS[name], trial)]
    try:
        with watch.timing("solving"):
            study = Study(case, plan.tolerance, trial.fingerprint)
            trial.flows = measure(plan, study, origin, claims)
    except Exception as error:
        trial.results = {claim.id: _undecided(error) for claim in claims}
        return trial

    # Only the claims that need a second optimum are undecided if none can be sought.
    with watch.timing("judging"), suppress(SolverError):
        trial.regimes = regimes_of(study.ideal, study.outcome)

    for claim in claims:
        try:
            with watch.timing(_STAGES.get(claim.id, "judging")):
                judgement = claim.test(study)
            if judgement is None:
                continue
            if isinstance(judgement, NoEvidence):
                result = ClaimResult("skipped", reason=judgement.reason)
            elif judgement.passed:
                result = ClaimResult("holds", judgement.residual)
            else:
                with watch.timing("certifying"):
                    result = confirmed(claim, study, judgement, plan.exact)
                simpler = (
                    claim.id not in simplest_shown or trial.complexity < simplest_shown[claim.id]
                )
                result.shows_cause = (
                    simpler and result.verdict == "refuted" and claim.shows_cause(study)
                )
                if result.verdict == "refuted" and claim.solves_differ:
                    result.differed = claim.solves_differ(study)
            result.figures = judgement.figures
        except TooLarge as error:
            result = ClaimResult("undecided" if plan.exact else "skipped", reason=str(error))
        except Exception as error:
            result = _undecided(error)
        trial.results[claim.id] = result

    with watch.timing("certifying"):
        _settle_exactly(trial, study)
    return trial


def confirmed(claim: Claim, study: Study, failure: Judgement, exact: bool) -> ClaimResult:
    """A failure in floating point, once rounding is ruled out as its cause."""
    if claim.expected == "refuted":
        if not (exact or study.near_tie):
            return ClaimResult("refuted")
        try:
            study.audited_certificate(refutes=claim.id)
        except NotRefuted:
            return ClaimResult("holds", certified=True)
        return ClaimResult("refuted", certified=True)

    seen = failure.findings[0].message
    if failure.inexact:
        return ClaimResult("undecided", reason=f"{seen}; a small duality gap explains this")
    if (risk := _rounding_risk(study)) is None:
        return ClaimResult("refuted", certified=True)
    if _fails_clear_of_rounding(claim, study):
        return ClaimResult("refuted")
    return ClaimResult("undecided", reason=f"{seen}; {risk}")


def _rounding_risk(study: Study) -> str | None:
    """Why a failure on this market might prove nothing."""
    try:
        cause = study.near_tie or tiny_coefficient(study.ideal)
        cause = cause or too_fine(study.case, study.certificate)
    except SolverError as error:
        return f"the market could not be certified: {error}"
    return cause and f"this may be rounding, since {cause}"


def _fails_clear_of_rounding(claim: Claim, study: Study) -> bool:
    """A near tie that has nothing to do with a failure can be cut away, and the failure stays."""
    failing = [study]

    def fails(case: Case) -> bool:
        with suppress(SolverError):
            judgement = claim.test(simpler := Study(case, study.tolerance))
            if judgement and judgement.verdict == "wrong" and judgement.residual >= _GROSS:
                failing.append(simpler)
                return True
        return False

    simplify(study.case, fails, _SIMPLIFY_CALLS)
    return failing[-1] is not study and _rounding_risk(failing[-1]) is None


def _settle_exactly(trial: Trial, study: Study) -> None:
    """What floating point left open is decided by the proof, if the reference agrees with that."""
    results = {name: trial.results[name] for name in trial.results.keys() & PROVED_BY_CERTIFICATE}
    proof = results.get("exact-certificate")
    is_proved = proof is not None and proof.verdict == "holds"
    if still_open := [name for name, result in results.items() if result.is_open]:
        with suppress(SolverError):
            own = judge_outcome(study.ideal, study.outcome, study.tolerance, study.dsos)
            exact = CLAIMS["exact-certificate"].test(study)
            if exact and combine([exact, *own.values()]).passed:
                trial.results |= {name: ClaimResult("holds", certified=True) for name in still_open}
    for result in results.values():
        result.certified |= is_proved


def _is_due(plan: Plan, claim: Claim, trial: Trial) -> bool:
    if not claim.concerns(trial.fingerprint):
        return False
    if trial.origin != "generated" or claim.id in plan.unsampled:
        return True
    return digest(f"{trial.fingerprint} {claim.id}") % claim.one_in == 0


def _undecided(error: Exception) -> ClaimResult:
    """A fault of ours must neither end a long campaign nor pass."""
    ours = "" if isinstance(error, SolverError) else f"{_OUR_FAULT} {type(error).__name__}: "
    return ClaimResult("undecided", reason=f"{ours}{error}")
