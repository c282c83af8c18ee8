"""What a failure in floating point shows, once the market's exact solution has had its say."""

from contextlib import suppress

from isodso.generators.shrinking.simplify import simplify
from isodso.reference import Case, SolverError
from ..certify.certificates import NotRefuted, TooLarge
from ..claims import CLAIMS
from ..claims.registry import Claim
from ..conditioning import tiny_coefficient, too_fine
from ..judging.answers import judge_outcome
from ..judging.findings import Judgement, combine
from ..study import Study
from .claim_result import ClaimResult

# A failure of this many tolerances, by default 0.01, is looked into for this many simpler markets.
_GROSS, _SIMPLIFY_CALLS = 20, 150


def confirmed(claim: Claim, study: Study, failure: Judgement, exact: bool) -> ClaimResult:
    """The verdict on a failure. With `exact`, a refutation that can have a proof must have one."""
    seen = failure.findings[0].message
    if failure.inexact:
        return ClaimResult("undecided", reason=f"{seen}; a small duality gap explains this")
    if claim.is_taken_at_its_word:
        return ClaimResult("refuted", reason=seen)
    if claim.expected == "refuted":
        return _by_exact_witness(claim, study, seen, exact)
    if (risk := _rounding_risk(study)) is None:
        return ClaimResult("refuted", certified=True, reason=seen)
    if _fails_clear_of_rounding(claim, study):
        return ClaimResult("refuted", reason=seen)
    return ClaimResult("undecided", reason=f"{seen}; {risk}")


def _by_exact_witness(claim: Claim, study: Study, seen: str, exact: bool) -> ClaimResult:
    if not (exact or study.near_tie):
        return ClaimResult("refuted", reason=seen)
    try:
        study.audited_certificate(refutes=claim.id)
    except NotRefuted:
        return ClaimResult("holds", certified=True)
    except TooLarge as error:
        if exact:
            raise
        # The claim is known to be false, so either answer would be as expected.
        return ClaimResult("skipped", reason=f"it fails beside a near tie, and {error}")
    return ClaimResult("refuted", certified=True, reason=seen)


def agrees_with_proof(study: Study) -> bool:
    """Are the reference's answers those of the exact solution? Raises `SolverError` with none."""
    exact = CLAIMS["exact-certificate"].test(study)
    own = judge_outcome(study.ideal, study.outcome, study.tolerance, study.dsos)
    return exact is not None and combine([exact, *own.values()]).passed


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
