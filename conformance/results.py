"""What came of one question, and the counts of each check over a run."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

from isodso.properties import Judgement, Tolerance
from isodso.properties.judging.aspects import Aspects, Undecided
from isodso.properties.record import AnswerCounts, CheckResult, Counterexample, Origin, Verdict
from isodso.reference import SolverError
from .checks import CHECKS, FILE_CHECKS, check_id
from .protocol.replies import Reply
from .questions.question import Question

# An error of this many tolerances is plain to a reader: by default, 0.01.
_CLEAR = 20


@dataclass(eq=False)
class Result:
    """`reply` means something only if the question was `answered`. `text` is what came back.

    `undecided` says why some aspect got no verdict, and `open_checks` which did not.
    `case` is the key under which a run counts it. `explained_by` remembers tests of mistakes.
    `position` is its place in the client's history. If it is wrong, `same_reply_as` is an earlier
    question to which this reply was the right answer.
    """

    question: Question
    origin: Origin
    judgements: dict[str, Judgement] = field(default_factory=dict)
    answered: bool = False
    reply: Reply = None
    undecided: str = ""
    open_checks: list[str] = field(default_factory=list)
    declined: str = ""
    text: str | None = None
    stderr: str = ""
    case: str = ""
    position: int = 0
    same_reply_as: Question | None = None
    explained_by: dict[str, bool] = field(default_factory=dict)

    @property
    def failed(self) -> list[str]:
        return [check for check, one in self.judgements.items() if one.verdict == "wrong"]

    @property
    def inexact(self) -> list[str]:
        return [check for check, one in self.judgements.items() if one.verdict == "inexact"]

    @property
    def is_judged(self) -> bool:
        """Whether there was an answer, and it got a verdict. One wrong aspect is enough."""
        return self.answered and (not self.undecided or bool(self.failed))

    def count_in(self, answers: AnswerCounts, checks: Collection[str]) -> None:
        """Only the `checks` of the run have a say."""
        if any(check in checks for check in self.failed):
            answers.judged += 1
            answers.wrong += 1
        elif any(check in checks for check in self.inexact):
            answers.inexact += 1
        elif self.declined:
            answers.unsupported += 1
        elif not any(check in checks for check in self.open_checks):
            answers.judged += 1

    def fails_clearly(self, check: str) -> bool:
        return self.judgements[check].residual >= _CLEAR

    def kind(self, check: str) -> str:
        """Tells failures apart roughly, so that many of one kind do not crowd out another."""
        finding = self.judgements[check].findings[0]
        if self.answered:
            return f"{self.question.op} {finding.subject.kind}"
        words = re.sub(r"""'[^']*'|"[^"]*"|[-+]?\d[\d.e+-]*""", "", finding.message)
        return words.partition(";")[0].rpartition(", ")[2][:200]

    def judge(self, subject: str, reply: Reply, tolerance: Tolerance) -> None:
        self.answered, self.reply = True, reply
        self.judgements[f"{subject}.reply"] = Judgement()
        try:
            aspects = self.question.judge(reply, tolerance)
        except Undecided as error:
            aspects = error.aspects
        except SolverError as error:
            aspects = Aspects()
            aspects.undecided["status"] = str(error)
        for name, reason in aspects.undecided.items():
            self.open_checks.append(check_id(subject, name))
            self.undecided = self.undecided or f"the reference could not judge the answer: {reason}"
        self.judgements |= {check_id(subject, name): part for name, part in aspects.items()}


@dataclass
class Tally:
    """A case counts once for a check, however many requests were made from it."""

    id: str
    cases: set[str] = field(default_factory=set)
    refuted: set[str] = field(default_factory=set)
    undecided: set[str] = field(default_factory=set)
    inexact: int = 0
    # A few inexact answers among many leave the verdict to the others.
    inexact_is_rare: bool = False
    residual: float = 0.0
    examples: list[Counterexample] = field(default_factory=list)
    note: str = ""

    def add(self, case: str, judgement: Judgement) -> None:
        if judgement.inexact:
            self.inexact += 1
            return
        self.cases.add(case)
        if judgement.passed:
            self.residual = max(self.residual, judgement.residual)
        else:
            self.refuted.add(case)

    def add_undecided(self, case: str) -> None:
        self.cases.add(case)
        self.undecided.add(case)

    @property
    def verdict(self) -> Verdict | Literal["inexact"]:
        if self.refuted:
            return "refuted"
        if self.undecided:
            return "undecided"
        if self.inexact and not self.inexact_is_rare:
            return "inexact"
        return "holds" if self.cases else "skipped"

    def result(self, known_failures: Collection[str]) -> CheckResult:
        return CheckResult(
            id=self.id,
            verdict=self.verdict,
            cases=len(self.cases),
            statement=(CHECKS | FILE_CHECKS)[self.id],
            refuted=len(self.refuted),
            undecided=len(self.undecided - self.refuted),
            inexact=self.inexact,
            residual=self.residual,
            known_failure=self.id in known_failures,
            note=self.note,
            counterexamples=self.examples,
        )


def stale_entries(tallies: Collection[Tally], known_failures: Collection[str]) -> list[str]:
    return [
        f"{tally.id} is listed as a known failure, but holds; remove it from the list"
        for tally in tallies
        if tally.id in known_failures and tally.verdict == "holds"
    ]
