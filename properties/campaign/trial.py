"""The verdict of each claim on one market."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from time import thread_time
from typing import TypeAlias

from msgspec import Struct

from isodso.generators.shrinking.simplify import complexity
from isodso.reference import Case, SolverError
from isodso.reference.formats.canonical import canonical, fingerprint_of_canonical
from ..certify.certificates import NotRefuted, TooLarge
from ..claims import CLAIMS
from ..claims.registry import Claim
from ..conditioning import too_fine
from ..judging.findings import Figure, Judgement
from ..record import Origin, Verdict
from ..regimes import regimes_of, size_class
from ..study import Study, audited_certificate
from .plan import Plan, digest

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
    shows_cause: bool = False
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
                simpler = (
                    claim.id not in simplest_shown or trial.complexity < simplest_shown[claim.id]
                )
                mark.shows_cause = (
                    simpler and mark.verdict == "refuted" and claim.shows_cause(study)
                )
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
        if not (exact or study.near_tie):
            return Mark("refuted")
        try:
            audited_certificate(study.case, refutes=claim.id)
        except NotRefuted:
            return Mark("holds", certified=True)
        return Mark("refuted", certified=True)

    seen = failure.findings[0].message
    try:
        cause = study.near_tie or too_fine(study.case, study.certificate)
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
