"""Putting one question to an implementation, and judging what comes back."""

import json
from dataclasses import dataclass

from isodso.conformance.channels import Channel
from isodso.conformance.questions import Question
from isodso.conformance.replies import BadReply, read_reply
from isodso.conformance.results import Result
from isodso.properties import Judgement, Tolerance
from isodso.properties.findings import failure
from isodso.properties.record import Origin

OF_A_PROCESS = ("protocol.timeout", "protocol.crash", "protocol.flood", "protocol.seq")


@dataclass(frozen=True)
class Examiner:
    channel: Channel
    tolerance: Tolerance

    def ask(self, question: Question, origin: Origin) -> Result:
        """Raises `SolverError` if the reference cannot make the request."""
        result = Result(question, origin)
        if self.channel.command:
            result.judgements = dict.fromkeys(OF_A_PROCESS, Judgement())
        try:
            document = self.channel.ask(question.request)
            result.text = json.dumps(document)
            reply = read_reply(question.op, document)
        except BadReply as error:
            result.text = error.text or result.text
            check = error.check or f"{question.op}.reply"
            if error.check:
                result.judgements.clear()
            result.judgements[check] = failure(str(error))
        else:
            result.judge(question.op, reply, self.tolerance)
        if result.failed:
            result.stderr = self.channel.log
        return result
