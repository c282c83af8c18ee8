"""Putting one question to an implementation, and judging what comes back."""

import json
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field

from isodso.properties import Judgement, Tolerance
from isodso.properties.judging.findings import failure
from isodso.properties.record import Origin
from isodso.reference.formats.text import counted
from .protocol.channels import Channel
from .protocol.replies import BadReply, Declined, read_reply
from .protocol.requests import Json
from .questions.question import Question
from .results import Result

PROCESS_CHECKS = ("protocol.timeout", "protocol.crash", "protocol.flood", "protocol.seq")
_WITHOUT_ANY_REPLY = 4
_WITHOUT_A_REPLY_TO_THE_OP = 3
# A restart is cheap beside a wait.
_WAITS_PER_OP, _RESTARTS_PER_OP = 4, 20


@dataclass(frozen=True)
class Client:
    channel: Channel
    tolerance: Tolerance
    history: list[Question] = field(default_factory=list)
    # By the hash of a right reply, the last question that it answered.
    _answered: dict[int, Question] = field(default_factory=dict)

    def send(self, request: Json) -> None:
        """Sends a request only for its effect on the program's state."""
        with suppress(BadReply):
            self.channel.ask(request)

    def ask(self, question: Question, origin: Origin) -> Result:
        """Raises `SolverError` if the reference cannot make the request."""
        result = Result(question, origin, position=len(self.history))
        request = question.request
        self.history.append(question.unsolved())
        if self.channel.command:
            result.judgements = dict.fromkeys(PROCESS_CHECKS, Judgement())
        try:
            document = self.channel.ask(request)
            result.text = json.dumps(document)
            reply = read_reply(question.op, document)
        except Declined as reason:
            result.declined = str(reason)
        except BadReply as error:
            result.text = error.text or result.text
            check = error.check or f"{question.op}.reply"
            if error.check:
                result.judgements.clear()
            result.judgements[check] = failure(str(error))
        else:
            result.judge(question.op, reply, self.tolerance)
            digest = hash((question.op, repr(reply)))
            if result.failed:
                result.same_reply_as = self._answered.get(digest)
            else:
                self._answered[digest] = self.history[-1]
        if result.failed:
            result.stderr = self.channel.log
        return result


class NoReplyLimit:
    """When to stop asking a program that hangs or crashes, so that a run ends in time."""

    def __init__(self) -> None:
        self.dropped: set[str] = set()
        self.reasons: list[str] = []
        self.is_exhausted = False
        self._replied: set[str] = set()
        self._lost: Counter[str] = Counter()
        self._waits: Counter[str] = Counter()
        self._cases: dict[str, set[str]] = defaultdict(set)

    def note(self, result: Result) -> None:
        op, failed = result.question.op, set(result.failed)
        if failed.isdisjoint(PROCESS_CHECKS):
            self._replied.add(op)
            return
        self._lost[op] += 1
        # A check counts cases and not requests, so a reason gives both.
        self._cases[op].add(result.case)
        self._waits[op] += not failed.isdisjoint({"protocol.timeout", "protocol.flood"})
        most = _RESTARTS_PER_OP if op in self._replied else _WITHOUT_A_REPLY_TO_THE_OP
        if not self._replied and self._lost.total() >= _WITHOUT_ANY_REPLY:
            self.is_exhausted = True
            lost = self._lost.total()
            cases = counted(len(set().union(*self._cases.values())), "case")
            self.reasons.append(f"gave up after {lost} requests without any reply, on {cases}")
        elif self._lost[op] >= most or self._waits[op] >= _WAITS_PER_OP:
            self.dropped.add(op)
            lost, cases = self._lost[op], counted(len(self._cases[op]), "case")
            self.reasons.append(
                f"gave up on {op} after {lost} requests without a reply, on {cases}"
            )
