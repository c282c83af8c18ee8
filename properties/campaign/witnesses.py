"""From a market that fails a claim to a small counterexample with a certificate."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from msgspec.structs import replace

from isodso.generators.search import find_and_shrink
from isodso.generators.shrinking.simplify import complexity, simplify
from isodso.reference import Case, InputError, SolverError
from isodso.reference.formats.canonical import canonical
from isodso.reference.formats.case import size_of
from isodso.reference.formats.text import sentence
from ..audit import Invalid
from ..claims import CLAIMS
from ..claims.registry import Claim, Contrast
from ..judging.findings import Judgement
from ..judging.profits import offer_cost
from ..judging.values import named_outcome, with_values
from ..record import Answer, Counterexample, Origin
from ..study import Study
from .plan import Plan
from .shards import draws_in
from .tally import Candidate
from .trial import Stopwatch, confirmed

# Budgets count calls, not seconds, so that the result is the same on any machine.
_HYPOTHESIS_CALLS, _SIMPLIFY_CALLS = 60, 300
# Hypothesis must draw the shard again, so it is asked only if more parts than this are left.
_SMALL_ENOUGH = 9
# Shrinking heads for the edge of the tolerance, so it must keep a violation this many times it.
_CLEAR = 100
_MOST_FINDINGS = 12
# Buses and nodes together.
_LARGEST_SHOWN_WHOLE = 450
_REFERENCE_AT_FAULT = (
    "The certificate proves Lemma 1 and both theorems for this market and gives its "
    "exact solution. Rounding does not explain the failure, so suspect isodso before the paper."
)


def find_witness(
    plan: Plan, name: str, candidates: Sequence[Candidate], shrink: bool = True
) -> tuple[Counterexample | None, float]:
    """The first candidate that can be certified, if any, and the seconds spent."""
    watch, claim = Stopwatch(), CLAIMS[name]
    with watch.timing("shrinking"):
        examples = (
            _certified(plan, claim, case, candidate.origin)
            for candidate in candidates
            for case in (_simplifications(plan, claim, candidate) if shrink else [candidate.case])
        )
        example = next(filter(None, examples), None)
    return example, watch.seconds["shrinking"]


def undecided_example(candidate: Candidate) -> Counterexample:
    summary = sentence(candidate.result.reason)
    return Counterexample(
        verdict="undecided", summary=summary, origin=candidate.origin, case=candidate.case
    )


def _simplifications(plan: Plan, claim: Claim, candidate: Candidate) -> Iterator[Case]:
    """A fixed market is shown as it is, unless it is too large to certify quickly."""
    if as_it_is := candidate.shard is None and size_of(candidate.case) <= _LARGEST_SHOWN_WHOLE:
        yield candidate.case
    if claim.only is None and (first := _failure(plan, claim, candidate.case)):
        least = min(first[1].residual, _CLEAR)

        def fails(case: Case) -> bool:
            if complexity(case := canonical(case)) > candidate.complexity:
                return False
            if (found := _failure(plan, claim, case)) is None or found[1].residual < least:
                return False
            with suppress(SolverError):
                return not candidate.result.shows_cause or claim.shows_cause(found[0])
            return False

        case = simplify(candidate.case, fails, _SIMPLIFY_CALLS)
        too_large, shard = complexity(case)[0] > _SMALL_ENOUGH, candidate.shard
        if too_large and shard is not None and not (plan.given or candidate.of_homes):
            drawing = draws_in(plan, shard), plan.shard_seed(shard), _HYPOTHESIS_CALLS
            if other := find_and_shrink(plan.strategy(shard), fails, *drawing):
                case = min(case, simplify(other, fails, _SIMPLIFY_CALLS), key=complexity)
        yield canonical(replace(case, name=None))
    if not as_it_is:
        yield candidate.case


def _failure(plan: Plan, claim: Claim, case: Case) -> tuple[Study, Judgement] | None:
    with suppress(SolverError, InputError):
        judgement = claim.test(study := Study(case, plan.tolerance))
        if judgement is not None and not judgement.passed:
            return study, judgement
    return None


def _certified(plan: Plan, claim: Claim, case: Case, origin: Origin) -> Counterexample | None:
    if (found := _failure(plan, claim, case)) is None:
        return None
    study, judgement = found
    try:
        if claim.expected == "refuted":
            certificate, note = study.audited_certificate(refutes=claim.id), None
        elif confirmed(claim, study, judgement, exact=True).verdict == "refuted":
            certificate, note = study.certificate, _REFERENCE_AT_FAULT
        else:
            return None
    except (SolverError, Invalid):
        return None

    answers = [Answer(label="Coordinated", outcome=study.outcome)]
    if isinstance(judgement, Contrast):
        rival = with_values(case, study.outcome, judgement.values)
        cost = offer_cost(case, named_outcome(rival).quantities)
        answers.append(Answer(label=judgement.label, outcome=replace(rival, cost=cost)))
    elif claim.expected == "holds":
        answers.append(Answer(label="Ideal market", outcome=study.ideal.outcome))
    intervals = None
    with suppress(SolverError):
        intervals = study.ideal.intervals()
    return Counterexample(
        verdict="refuted",
        summary=sentence(judgement.findings[0].message),
        origin=origin,
        case=case,
        findings=judgement.findings[:_MOST_FINDINGS],
        answers=answers,
        intervals=intervals,
        certificate=certificate,
        certificate_note=note,
    )
