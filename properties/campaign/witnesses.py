"""From a market that fails a claim to a small counterexample with a certificate."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import inf

from msgspec.structs import replace

from isodso.generators.search import find_and_shrink
from isodso.generators.shrinking.simplify import complexity, simplify
from isodso.reference import Case, SolverError
from isodso.reference.formats.canonical import canonical
from isodso.reference.formats.case import size_of
from isodso.reference.formats.text import sentence
from ..claims.registry import Claim, Contrast
from ..judging.findings import Judgement
from ..judging.profits import offer_cost
from ..judging.values import named_outcome, with_values
from ..record import Answer, Counterexample, Origin
from ..study import Study
from .confirmation import agrees_with_proof, confirmed
from .plan import LARGE, Plan
from .shards import draws_in
from .tally import Candidate
from .trial import Stopwatch

# Budgets count calls, not seconds, so that the result is the same on any machine.
_HYPOTHESIS_CALLS, _SIMPLIFY_CALLS = 60, 300
# Hypothesis must draw the shard again, so it is asked only if more parts than this are left.
_SMALL_ENOUGH = 9
# Shrinking heads for the edge of the tolerance, so it must keep a violation this many times it.
_CLEAR = 100
# Shrinking a large case may take the work of solving it so many times, for one claim and for all.
# Work goes by a power of the number of parts.
_SOLVES_FOR_ONE, _SOLVES_FOR_ALL, _POWER = 3.5, 8, 1.5
_MOST_FINDINGS = 12
# A market of this many parts is certified in a few hundredths of a second.
_QUICKLY_CERTIFIED = 100
_REFERENCE_AT_FAULT = (
    "The certificate proves Lemma 1 and both theorems for this market and gives its "
    "exact solution. Rounding does not explain the failure, so suspect isodso before the paper."
)
_NOT_FINISHED = (
    "The failure was seen in floating point alone: without --exact or --check, a large case is "
    "shrunk only so far, and what is left of this one was too large to certify quickly."
)
_ONLY_THE_MARKET = (
    "The certificate proves this market's exact solution, with which the answers shown agree "
    "within the tolerance. The claim's own assertion is not certified: it ran in floating point."
)


class _OutOfWork(Exception):
    pass


def find_witness(
    plan: Plan, name: str, candidates: Sequence[Candidate], searches: int
) -> tuple[Counterexample | None, float]:
    """The first candidate that can be confirmed, shrunk, if there is any, and the seconds spent.

    The run makes so many `searches` in all, which share the work allowed on a large case.
    """
    watch, claim = Stopwatch(), plan.claim(name)
    solves = min(_SOLVES_FOR_ONE, _SOLVES_FOR_ALL / searches)
    with watch.timing("shrinking"):
        examples = (
            _confirmed(plan, claim, case, candidate)
            for candidate in candidates
            for case in _simplifications(plan, claim, candidate, solves)
        )
        example = next(filter(None, examples), None)
    return example, watch.seconds["shrinking"]


def quick_witness(plan: Plan, name: str, candidates: Sequence[Candidate]) -> Counterexample | None:
    """For a run that must stop now. It shrinks nothing, and runs none of a user's code."""
    claim = plan.claim(name)
    for candidate in candidates:
        if claim.is_taken_at_its_word:
            note = "The run stopped before this case was shrunk, certified or searched for a tie."
            summary = _summary(claim, candidate.result.reason)
            return replace(as_found(candidate), verdict="refuted", summary=summary, caution=note)
        is_small = candidate.complexity[0] <= _QUICKLY_CERTIFIED
        if is_small and (example := _confirmed(plan, claim, candidate.case, candidate)):
            return example
    return None


def as_found(candidate: Candidate) -> Counterexample:
    """A market that leaves a claim undecided."""
    return Counterexample(
        verdict="undecided",
        summary=sentence(candidate.result.reason),
        origin=candidate.origin,
        case=candidate.case,
        traceback=candidate.result.traceback or None,
    )


def _simplifications(
    plan: Plan, claim: Claim, candidate: Candidate, solves: float
) -> Iterator[Case]:
    """The markets to try as the counterexample, the best first."""
    is_chosen = candidate.origin == "given" or (candidate.shard is None and not claim.by_user)
    if as_it_is := is_chosen and size_of(candidate.case) <= LARGE:
        yield candidate.case
    if claim.only is None:
        yield canonical(replace(_shrunk(plan, claim, candidate, solves), name=None))
    if not as_it_is:
        yield candidate.case


def _shrunk(plan: Plan, claim: Claim, candidate: Candidate, solves: float) -> Case:
    least, last = min(candidate.result.residual, _CLEAR), candidate.case
    work_left = solves if _saves_time(plan, claim, candidate) else inf

    def fails(case: Case) -> bool:
        nonlocal last, work_left
        if (size := complexity(case := canonical(case))) > candidate.complexity:
            return False
        if (work_left := work_left - (size[0] / candidate.complexity[0]) ** _POWER) < 0:
            raise _OutOfWork
        if (found := _failure(plan, claim, case)) is None or found[1].residual < least:
            return False
        with suppress(Exception):
            if not candidate.result.shows_cause or claim.shows_cause(found[0]):
                last = case
        return last is case

    try:
        case = simplify(candidate.case, fails, _SIMPLIFY_CALLS)
    except _OutOfWork:
        return last
    too_large = complexity(case)[0] > _SMALL_ENOUGH
    if too_large and candidate.shard is not None and not (plan.given or candidate.of_homes):
        drawing = (draws_in(plan, candidate.shard), plan.shard_seed(candidate.shard))
        strategy = plan.strategy(candidate.shard)
        if other := find_and_shrink(strategy, fails, *drawing, _HYPOTHESIS_CALLS):
            case = min(case, simplify(other, fails, _SIMPLIFY_CALLS), key=complexity)
    return case


def _saves_time(plan: Plan, claim: Claim, candidate: Candidate) -> bool:
    """Never where a true claim of ours has failed."""
    return plan.saves_time_on(candidate.case) and (claim.by_user or claim.expected == "refuted")


def _failure(plan: Plan, claim: Claim, case: Case) -> tuple[Study, Judgement] | None:
    """A market on which anything goes wrong is no witness. With none, the claim is undecided."""
    with suppress(Exception):
        judgement = claim.test(study := plan.study(case))
        if judgement is not None and not judgement.passed:
            return study, judgement
    return None


def _confirmed(plan: Plan, claim: Claim, case: Case, source: Candidate) -> Counterexample | None:
    if found := _failure(plan, claim, case):
        if _saves_time(plan, claim, source):
            found[0].saves_time = complexity(case)[0] > _QUICKLY_CERTIFIED
        with suppress(Exception):
            return _with_certificate(claim, _example(claim, *found, source.origin), *found)
    return None


def _example(claim: Claim, study: Study, judgement: Judgement, origin: Origin) -> Counterexample:
    answers = [Answer(label="Coordinated", outcome=study.outcome)]
    if isinstance(judgement, Contrast):
        rival = with_values(study.case, study.outcome, judgement.values)
        cost = offer_cost(study.case, named_outcome(rival).quantities)
        answers.append(Answer(label=judgement.label, outcome=replace(rival, cost=cost)))
    elif study.has_solved_ideal if claim.by_user else claim.expected == "holds":
        answers.append(Answer(label="Ideal market", outcome=study.ideal_outcome))
    intervals = None
    with suppress(SolverError):
        # Under a tie each range takes two solves.
        intervals = None if study.saves_time else study.ideal.intervals()
    return Counterexample(
        verdict="refuted",
        summary=_summary(claim, judgement.findings[0].message),
        origin=origin,
        case=study.case,
        findings=judgement.findings[:_MOST_FINDINGS],
        answers=answers,
        intervals=intervals,
        caution=_caution(study) if claim.is_taken_at_its_word else None,
    )


def _summary(claim: Claim, message: str) -> str:
    return message if claim.by_user else sentence(message)


def _caution(study: Study) -> str | None:
    try:
        tie, near_tie = study.tie, study.near_tie
    except SolverError as error:
        return f"Whether this market has a tie is not known: {error}."
    if tie:
        return f"This market has a tie: {tie}. The assertion may turn on how a solver breaks it."
    return near_tie and f"This market has a near tie: {near_tie}. The failure may be rounding."


def _with_certificate(
    claim: Claim, example: Counterexample, study: Study, judgement: Judgement
) -> Counterexample | None:
    if claim.has_exact_witness and not study.saves_time:
        return replace(example, certificate=study.audited_certificate(refutes=claim.id))
    if confirmed(claim, study, judgement, exact=False).verdict != "refuted":
        return None
    if study.saves_time and (claim.has_exact_witness or claim.is_taken_at_its_word):
        return replace(example, certificate_note=_NOT_FINISHED)
    if not claim.is_taken_at_its_word:
        return replace(example, certificate=study.certificate, certificate_note=_REFERENCE_AT_FAULT)
    try:
        if not agrees_with_proof(study):
            return None
    except SolverError as error:
        note = f"Neither the market nor the claim's assertion is certified: {error}."
        return replace(example, certificate_note=note)
    return replace(example, certificate=study.certificate, certificate_note=_ONLY_THE_MARKET)
