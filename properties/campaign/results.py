"""A finished campaign as a run record."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from msgspec.structs import replace

from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.text import counted
from ..claims import CLAIMS
from ..claims.registry import Claim
from ..claims.tables import NOT_REPRODUCED
from ..record import CheckResult, Counterexample, Run, Verdict, current_versions
from ..regimes import REGIMES, SIZES
from .plan import Plan
from .runner import Campaign
from .tally import Score
from .witnesses import undecided_example

_UNDECIDED_SHOWN = 3
_OUTSIDE_THE_MODEL = (
    "Anything outside the paper's model: a market that prices losses, AC power flow on the grid, "
    "unit commitment, reserves, more than one interval, and strategic bidding."
)


def record_of(campaign: Campaign, command: Sequence[str] = (), folder: Path | None = None) -> Run:
    """With a `folder`, each counterexample is given a file in it and a command that replays it."""
    plan, tally = campaign.plan, campaign.tally
    shown: dict[tuple[str, str], str] = {}
    checks = [_result(campaign, CLAIMS[name], one, shown) for name, one in tally.scores.items()]
    return Run(
        cases=len(tally.fingerprints),
        checks=[_filed(check, folder) for check in checks] if folder else checks,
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
        regimes={regime: tally.regimes[regime] for regime in REGIMES},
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
            examples.append(undecided_example(candidate))
        else:
            elsewhere.add(place)
    if elsewhere:
        notes.append(f"For its undecided markets, see {', '.join(sorted(elsewhere))}.")
    for candidate in score.candidates_for("skipped")[:1]:
        skipped = score.verdicts["skipped"]
        notes.append(f"Markets not counted: {skipped}. For one, {candidate.result.reason}.")
    if refuted and witness is None:
        notes.append("No failure could be certified, so none counts as a refutation.")
        refuted, undecided = 0, undecided + refuted
    verdict: Verdict = "undecided" if undecided else "holds" if holds else "skipped"
    searched = claim.expected == "refuted" and not plan.given
    if refuted:
        verdict = "refuted"
    elif searched and campaign.cut_short and verdict == "holds":
        verdict = "undecided"
        notes.append("The run stopped before a witness was reached.")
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
        certified=max(score.certified, int(witness is not None)),
        residual=score.residual,
        found_afresh=score.refuted_afresh if searched else None,
        note=" ".join(notes),
        figures=score.figures,
        counterexamples=examples,
    )


def _notes(plan: Plan, claim: Claim) -> Iterator[str]:
    if claim.only:
        yield f"Checked on the built-in case {claim.only} alone."
    elif plan.count and claim.one_in > 1 and claim.id not in plan.unsampled:
        yield f"Tested on one generated market in {claim.one_in}."


def _not_tested(campaign: Campaign) -> Iterator[str]:
    plan = campaign.plan
    if left_out := [name for name in CLAIMS if name not in plan.claims]:
        yield f"Claims that were not selected: {', '.join(left_out)}."
    if count := campaign.tally.undecided:
        yield f"At least one claim is undecided on {counted(count, 'market')}."
    for name, score in campaign.tally.scores.items():
        for candidate in score.candidates_for("skipped")[:1]:
            count = score.verdicts["skipped"]
            yield f"{name}, on {counted(count, 'market')}: {candidate.result.reason}."
    if not plan.given:
        yield from NOT_REPRODUCED
    yield _OUTSIDE_THE_MODEL


def _filed(check: CheckResult, folder: Path) -> CheckResult:
    def filed(number: int, example: Counterexample) -> Counterexample:
        stem = f"counterexamples/{check.id}{f'-{number}' * (number > 1)}"
        note = {"check": check.id, "verdict": example.verdict}
        return replace(
            example,
            case=replace(example.case, replay=note) if example.case else None,
            file=f"{stem}.json",
            certificate_file=f"{stem}.certificate.json" if example.certificate else None,
            replay=["isodso", "replay", str(folder / f"{stem}.json")],
        )

    examples = [filed(*numbered) for numbered in enumerate(check.counterexamples, 1)]
    return replace(check, counterexamples=examples)
