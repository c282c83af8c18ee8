"""The verdict of each claim on one market."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from time import thread_time
from typing import TypeAlias

from msgspec import Struct

from isodso.generators.simplify import complexity
from isodso.properties.campaign.plan import Plan, digest
from isodso.properties.certify import NotRefuted, TooLarge
from isodso.properties.claims import CLAIMS
from isodso.properties.claims.registry import Claim
from isodso.properties.conditioning import near_tie, too_fine
from isodso.properties.findings import Figure, Judgement
from isodso.properties.record import Origin, Verdict
from isodso.properties.regimes import regimes_of, size_class
from isodso.properties.study import Study, audited_certificate
from isodso.reference import Case, SolverError
from isodso.reference.canonical import canonical
from isodso.reference.formats import fingerprint

Complexity: TypeAlias = tuple[int, int]

PROVED_BY_CERTIFICATE = ("lemma-1", "theorem-1", "theorem-2", "exact-certificate")
_STAGES = {
    "exact-certificate": "certifying",
    "independent-formulation": "second formulation",
    "lemma-1-conic": "second formulation",
}


class Mark(Struct, array_like=True, omit_defaults=True):
    """One claim on one market. `reason` says why it is undecided or was skipped."""

    verdict: Verdict
    residual: float = 0.0
    certified: bool = False
    telling: bool = False
    reason: str = ""
    figures: list[Figure] = []


class Trial(Struct, kw_only=True, omit_defaults=True):
    """`case` is kept only while it may be needed as a counterexample."""

    fingerprint: str
    origin: Origin
    size: str
    complexity: Complexity
    regimes: list[str] = []
    marks: dict[str, Mark] = {}
    case: Case | None = None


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
    plan: Plan, case: Case, origin: Origin, watch: Stopwatch, told: Mapping[str, Complexity]
) -> Trial:
    """`told` has the complexity of each claim's simplest telling witness so far."""
    case = canonical(case)
    trial = Trial(
        fingerprint=fingerprint(case),
        origin=origin,
        size=size_class(case),
        complexity=complexity(case),
        case=case,
    )
    claims = [CLAIMS[name] for name in plan.claims if _is_due(plan, CLAIMS[name], trial)]
    try:
        with watch.timing("solving"):
            study = Study(case)
        with watch.timing("judging"):
            trial.regimes = regimes_of(study.ideal, study.outcome)
    except Exception as error:
        trial.marks = {claim.id: _undecided(error) for claim in claims}
        return trial

    for claim in claims:
        try:
            with watch.timing(_STAGES.get(claim.id, "judging")):
                judgement = claim.test(study)
            if judgement is None:
                continue
            if judgement.passed:
                mark = Mark("holds", judgement.residual)
            else:
                with watch.timing("certifying"):
                    mark = confirmed(claim, study, judgement, plan.exact)
                simpler = claim.id not in told or trial.complexity < told[claim.id]
                mark.telling = simpler and mark.verdict == "refuted" and claim.telling(study)
            mark.figures = judgement.figures
        except TooLarge as error:
            mark = Mark("undecided" if plan.exact else "skipped", reason=str(error))
        except Exception as error:
            mark = _undecided(error)
        trial.marks[claim.id] = mark

    if (proof := trial.marks.get("exact-certificate")) and proof.verdict == "holds":
        for name in trial.marks.keys() & PROVED_BY_CERTIFICATE:
            trial.marks[name].certified = True
    return trial


def confirmed(claim: Claim, study: Study, failure: Judgement, exact: bool) -> Mark:
    """A failure in floating point, once rounding is ruled out as its cause."""
    if claim.expected == "refuted":
        if not (exact or near_tie(study)):
            return Mark("refuted")
        try:
            audited_certificate(study.case, refutes=claim.id)
        except NotRefuted:
            return Mark("holds", certified=True)
        return Mark("refuted", certified=True)

    seen = failure.findings[0].message
    try:
        cause = too_fine(study, study.certificate)
    except SolverError as error:
        return Mark("undecided", reason=f"{seen}; the market could not be certified: {error}")
    if cause:
        return Mark("undecided", reason=f"{seen}; this may be rounding, since {cause}")
    return Mark("refuted", certified=True)


def _is_due(plan: Plan, claim: Claim, trial: Trial) -> bool:
    if not claim.concerns(trial.fingerprint):
        return False
    if trial.origin != "generated" or claim.id in plan.unsampled:
        return True
    return digest(f"{trial.fingerprint} {claim.id}") % claim.one_in == 0


def _undecided(error: Exception) -> Mark:
    """A fault of ours must neither end a long campaign nor pass."""
    ours = "" if isinstance(error, SolverError) else f"isodso failed with {type(error).__name__}: "
    return Mark("undecided", reason=f"{ours}{error}")
