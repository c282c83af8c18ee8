"""A failure as a counterexample that stands alone: its case, both answers and a certificate."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from isodso.properties import Finding, Tolerance
from isodso.properties.record import Answer, Counterexample, Exchange, Run
from isodso.reference import (
    Award,
    Case,
    Clearing,
    Outcome,
    Settlement,
    SolverError,
    coordinate,
    intervals,
    to_document,
)
from isodso.reference.coordination import assemble
from isodso.reference.formats.files import StrPath
from isodso.reference.formats.text import counted, number
from ..protocol.requests import Json, Op
from ..questions.question import Question, is_small
from ..results import Result

_LONGEST_REPLY = 2**20


class ReplayNote(Struct, frozen=True, kw_only=True):
    """The `replay` object of a saved case. A DSO's op is about the case's only feeder.

    `earlier` holds the requests that must be sent first, for a failure that depends on them.
    """

    check: str
    op: Op
    mw: float | None = None
    lmp: float | None = None
    tolerance: Tolerance = Tolerance()
    reply: str | None = None
    earlier: list[Json] = []


def counterexample(
    check: str,
    result: Result,
    tolerance: Tolerance,
    cause: str | None = None,
    label: str = "",
    earlier: Sequence[Question] = (),
) -> Counterexample:
    question = result.question
    findings = result.judgements[check].findings if check in result.judgements else []
    text = result.text if result.text is None else result.text[:_LONGEST_REPLY]
    note = ReplayNote(
        check=check,
        op=question.op,
        mw=question.point.mw if question.point else None,
        lmp=question.point.lmp if question.point else None,
        tolerance=tolerance,
        reply=text if text == result.text else None,
        earlier=[one.request for one in earlier],
    )
    try:
        case, request = question.case, question.request
    except SolverError:
        case, request = question.market.case, {"op": question.op}
    what = findings[0].message if findings else result.undecided
    example = Counterexample(
        verdict="inexact" if check in result.inexact else "refuted" if findings else "undecided",
        summary=f"{label or _asked(question)}: {what}",
        origin=result.origin,
        case=replace(case, replay=to_document(note)),
        findings=[_finite(finding) for finding in findings],
        exchange=Exchange(
            op=question.op, request=to_document(request), reply=text, stderr=result.stderr
        ),
        likely_cause=cause,
    )
    with suppress(SolverError):
        example = replace(example, answers=_answers(result))
        if is_small(case):
            example = replace(example, intervals=intervals(case))
    return _certified(example, case)


def _asked(question: Question) -> str:
    case, point = question.market.case, question.point
    if not question.is_for_dso:
        sizes = [counted(len(case.transmission.buses), "bus")]
        if question.op == "clear":
            sizes.append(counted(len(case.feeders), "bid"))
        else:
            nodes = sum(len(feeder.nodes) for feeder in case.feeders)
            sizes.append(counted(nodes, "feeder node"))
        return f"{question.op}, on {' and '.join(sizes)}"
    asked = f"{question.op}, on {counted(len(case.feeders[question.feeder].nodes), 'node')}"
    return f"{asked}, at {number(point.mw)} MW and {number(point.lmp)} $/MWh" if point else asked


def _finite(finding: Finding) -> Finding:
    usable = finding.received is None or math.isfinite(finding.received)
    return finding if usable else replace(finding, received=None)


def _certified(example: Counterexample, case: Case) -> Counterexample:
    from isodso.properties.certify.certificates import certify

    if not is_small(case):
        return replace(example, certificate_note="The case is large; run `isodso certify` on it.")
    try:
        certificate: dict[str, Any] = certify(case)
    except SolverError as error:
        return replace(example, certificate_note=f"No certificate: {error}.")
    note = "It proves the reference's answer to this case in exact arithmetic."
    return replace(example, certificate=certificate, certificate_note=note)


def _answers(result: Result) -> list[Answer]:
    ours = _reference_outcome(result.question)
    answers = [Answer(label="reference", outcome=ours)]
    if result.answered and (theirs := _as_outcome(result, ours)) is not None:
        answers.append(Answer(label="implementation", outcome=theirs))
    return answers


def _reference_outcome(question: Question) -> Outcome:
    """For `settle`, the outcome with the very award and price that were asked about."""
    case, point = question.case, question.point
    outcome = coordinate(case) if question.is_for_dso else question.market.outcome
    if point is None or outcome.status != "optimal":
        return outcome
    dso, (bus,), (unit,) = question.dso, case.transmission.buses, case.transmission.generators
    output = bus.load_mw - point.mw
    clearing = Clearing(
        status="optimal",
        cost=outcome.cost,
        lmp={bus.id: point.lmp},
        generators={unit.id: Award(mw=output, payment=output * point.lmp)},
        dsos={dso.feeder.id: Award(mw=point.mw, payment=point.mw * point.lmp)},
        detail=outcome.detail
        and replace(outcome.detail, load_payment=-bus.load_mw * point.lmp, surplus=0.0),
    )
    settlement = dso.settle(point.mw, point.lmp)
    return assemble(clearing, {dso.feeder.id: settlement}, {dso.feeder.id: dso.curve or []})


def _as_outcome(result: Result, ours: Outcome) -> Outcome | None:
    """The answer to one role's op is set into the reference's outcome, in that role's place."""
    reply = result.reply
    if isinstance(reply, Outcome):
        return reply
    if reply is None or (not isinstance(reply, list) and reply.status == "infeasible"):
        return Outcome(format=ours.format, status="infeasible")
    feeders = {name: replace(feeder, detail=None) for name, feeder in ours.feeders.items()}
    if isinstance(reply, Clearing):
        return Outcome(
            format=ours.format,
            status="optimal",
            cost=reply.cost,
            lmp=reply.lmp,
            generators=reply.generators,
            feeders={
                name: replace(
                    feeders[name], mw=award.mw, payment=award.payment, dlmp={}, aggregators={}
                )
                for name, award in reply.dsos.items()
                if name in feeders
            },
        )
    if not feeders:
        return None
    ((name, feeder),) = feeders.items()
    if isinstance(reply, Settlement):
        feeder = replace(feeder, dlmp=reply.dlmp, aggregators=reply.aggregators)
    else:
        feeder = replace(feeder, curve=reply)
    return replace(ours, feeders={name: feeder}, detail=None)


def with_files(run: Run, folder: StrPath, command: Sequence[str] = ()) -> Run:
    """The run, with each counterexample given its files in `folder` and its replay command."""

    def placed(example: Counterexample, stem: str) -> Counterexample:
        if example.case is None:
            return example
        file = f"counterexamples/{stem}.json"
        replay = ["isodso", "replay", str(Path(folder, file))]
        return replace(
            example,
            file=file,
            certificate_file=(example.certificate and f"certificates/{stem}.json") or None,
            replay=[*replay, "--", *command] if command else replay,
        )

    checks = [
        replace(
            check,
            counterexamples=[
                placed(example, f"{check.id}-{index}")
                for index, example in enumerate(check.counterexamples, 1)
            ],
        )
        for check in run.checks
    ]
    return replace(run, checks=checks)
