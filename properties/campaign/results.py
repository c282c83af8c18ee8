"""A finished campaign as a run record."""

from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from msgspec.structs import replace

from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.case import size_of
from isodso.reference.formats.text import counted, sentence
from ..claims import CLAIMS
from ..claims.registry import Claim
from ..claims.tables import NOT_REPRODUCED
from ..claims.user_files import claims_in
from ..record import CheckResult, Counterexample, Run, Verdict, current_versions
from ..regimes import REGIMES, SIZES
from .plan import LARGE, Plan
from .runner import Campaign
from .tally import Score
from .witnesses import as_found

_UNDECIDED_SHOWN = 3
_TIES = ("dispatch not unique", "prices not unique")
_NOT_CERTIFIED = "No failure could be certified, so none counts as a refutation."
_NOT_REPEATED = (
    "No failure came again on an answer that agrees with the market's exact solution, so none "
    "counts as a refutation. A claim must depend on its market alone."
)
_OUTSIDE_THE_MODEL = (
    "Anything outside the paper's model: a market that prices losses, AC power flow on the grid, "
    "unit commitment, reserves, more than one interval, and strategic bidding."
)


def record_of(campaign: Campaign, command: Sequence[str] = (), folder: Path | None = None) -> Run:
    """With a `folder`, each counterexample is given a file in it and a command that replays it."""
    plan, tally = campaign.plan, campaign.tally
    shown: dict[tuple[str, str], str] = {}
    checks = [_result(campaign, plan.claim(name), one, shown) for name, one in tally.scores.items()]
    unknown = _TIES if tally.ties_unknown else ()
    return Run(
        cases=len(tally.fingerprints),
        checks=_filed(checks, folder, plan) if folder else checks,
        generated=tally.generated,
        requested=plan.count,
        cut_short=campaign.cut_short,
        command=list(command),
        seed=plan.seed if plan.count else None,
        profile=plan.profile if plan.count else None,
        tolerance=plan.tolerance,
        started=campaign.started,
        seconds=round(campaign.seconds, 3),
        versions=current_versions(),
        regimes={regime: tally.regimes[regime] for regime in REGIMES if regime not in unknown},
        sizes={size: tally.sizes[size] for size in SIZES},
        timings={stage: round(seconds, 3) for stage, seconds in sorted(tally.seconds.items())},
        not_tested=list(_not_tested(campaign)),
        warnings=campaign.warnings,
        ac=tally.ac if tally.ac.markets else None,
    )


def expecting_witness(run: Run) -> Run:
    """For the replay of a witness: a false claim that it does not refute is then a failure."""
    checks = [
        replace(check, verdict="holds", found_afresh=False, note="This market is no witness.")
        if check.expected == "refuted" and check.verdict in ("holds", "skipped")
        else check
        for check in run.checks
    ]
    return replace(run, checks=checks)


def _result(
    campaign: Campaign, claim: Claim, score: Score, shown: dict[tuple[str, str], str]
) -> CheckResult:
    """A market that cannot be solved leaves every claim undecided, but is `shown` only once."""
    plan, witness = campaign.plan, campaign.witnesses.get(claim.id)
    holds, refuted, undecided = (score.verdicts[v] for v in ("holds", "refuted", "undecided"))
    examples, notes, elsewhere = [*filter(None, [witness])], list(_notes(plan, claim)), set()
    for candidate in score.candidates_for("undecided")[:_UNDECIDED_SHOWN]:
        place = shown.setdefault((fingerprint(candidate.case), candidate.result.reason), claim.id)
        if place == claim.id:
            examples.append(as_found(candidate))
        else:
            elsewhere.add(place)
    if elsewhere:
        notes.append(f"For its undecided markets, see {', '.join(sorted(elsewhere))}.")
    for candidate in score.candidates_for("skipped")[:1]:
        skipped = score.verdicts["skipped"]
        notes.append(f"Markets not counted: {skipped}. For one, {candidate.result.reason}.")
    if score.sampled:
        notes.append(sentence(_sampling(score)))
    if claim.by_user and not (holds or refuted or undecided or campaign.cut_short):
        notes.append("It applied to no market, which is no pass.")
    if refuted and witness is None:
        notes.append(_NOT_REPEATED if claim.is_taken_at_its_word else _NOT_CERTIFIED)
        examples += map(as_found, score.candidates_for("refuted")[:1])
        refuted, undecided = 0, undecided + refuted
    if campaign.cut_short:
        # Saving and drawing them would delay the stop by seconds.
        examples = [_without_large_case(example) for example in examples]
    verdict: Verdict = "undecided" if undecided else "holds" if holds else "skipped"
    searched = claim.expected == "refuted" and not plan.given
    if refuted:
        verdict = "refuted"
    elif searched and campaign.cut_short and verdict == "holds":
        verdict = "undecided"
        notes.append("The run stopped before a witness was reached.")
    is_proved = bool(witness and witness.certificate) and not claim.is_taken_at_its_word
    return CheckResult(
        id=claim.id,
        verdict=verdict,
        cases=holds + refuted + undecided,
        expected=claim.expected,
        statement=claim.statement,
        source=claim.source,
        refuted=refuted,
        differed=(score.differed if refuted else 0) if claim.solves_differ else None,
        undecided=undecided,
        certified=max(score.certified, int(is_proved)),
        residual=score.residual,
        found_afresh=score.refuted_afresh if searched else None,
        by_user=claim.by_user,
        note=" ".join(notes),
        figures=score.figures,
        counterexamples=examples,
    )


def _without_large_case(example: Counterexample) -> Counterexample:
    if example.case is None or size_of(example.case) <= LARGE:
        return example
    note = "The run was cut short, and did not wait to save this large case."
    return replace(example, case=None, answers=[], intervals=None, certificate_note=note)


def _notes(plan: Plan, claim: Claim) -> Iterator[str]:
    if claim.only:
        yield f"Checked on the built-in case {claim.only} alone."
    elif plan.count and claim.one_in > 1 and claim.id not in plan.unsampled:
        yield f"Tested on one generated market in {claim.one_in}."


def _sampling(score: Score) -> str:
    return f"on {counted(score.sampled, 'market')} it was tested only in part: {score.sample}"


def _not_tested(campaign: Campaign) -> Iterator[str]:
    plan = campaign.plan
    has_ours = any(name in CLAIMS for name in plan.claims)
    known = [*claims_in(plan.files), *(CLAIMS if has_ours else ())]
    if not has_ours:
        yield "The paper's lemma and theorems, and isodso's other claims. `--check` adds them."
    if left_out := [name for name in known if name not in plan.claims]:
        yield f"Claims that were not selected: {', '.join(left_out)}."
    if undecided := campaign.tally.undecided:
        yield f"At least one claim is undecided on {counted(undecided, 'market')}."
    for name, score in campaign.tally.scores.items():
        for candidate in score.candidates_for("skipped")[:1]:
            skipped = score.verdicts["skipped"]
            yield f"{name}, on {counted(skipped, 'market')}: {candidate.result.reason}."
        if (witness := campaign.witnesses.get(name)) and not witness.certificate:
            yield f"{name}, in exact arithmetic: its counterexample has no certificate."
        if score.sampled:
            yield f"{name}, {_sampling(score)}."
    if has_ours and not plan.given:
        yield from NOT_REPRODUCED
    yield _OUTSIDE_THE_MODEL


def _filed(checks: list[CheckResult], folder: Path, plan: Plan) -> list[CheckResult]:
    """The saved case names its claim, and never a file of code. Only the command does that."""
    # A user's ids can look like another claim's second example, or like its certificate.
    taken: set[str] = set()
    options = [word for file in plan.files for word in ("--claims", file.name)]

    def filed(check: CheckResult, example: Counterexample) -> Counterexample:
        if example.case is None:
            return example
        stems = (f"counterexamples/{check.id}{f'-{n}' * (n > 1)}" for n in count(1))
        stem = next(one for one in stems if taken.isdisjoint({one, f"{one}.certificate"}))
        taken.update((stem, f"{stem}.certificate"))
        note = {"check": check.id, "verdict": example.verdict}
        return replace(
            example,
            case=replace(example.case, replay=note),
            file=f"{stem}.json",
            certificate_file=f"{stem}.certificate.json" if example.certificate else None,
            replay=["isodso", "replay", str(folder / f"{stem}.json"), *options * check.by_user],
        )

    return [
        replace(check, counterexamples=[filed(check, one) for one in check.counterexamples])
        for check in checks
    ]
