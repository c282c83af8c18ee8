"""When to stop asking an implementation that hangs or crashes, so that a run ends in time."""

from collections import Counter

from isodso.conformance.examiner import OF_A_PROCESS
from isodso.conformance.results import Result

_WITHOUT_ANY_REPLY = 4
_WITHOUT_A_REPLY_TO_THE_OP = 3
# A restart is cheap beside a wait.
_WAITS_PER_OP, _RESTARTS_PER_OP = 4, 20


class Patience:
    def __init__(self) -> None:
        self.dropped: set[str] = set()
        self.reasons: list[str] = []
        self.is_exhausted = False
        self._replied: set[str] = set()
        self._lost: Counter[str] = Counter()
        self._waits: Counter[str] = Counter()

    def note(self, result: Result) -> None:
        op, failed = result.question.op, set(result.failed)
        if failed.isdisjoint(OF_A_PROCESS):
            self._replied.add(op)
            return
        self._lost[op] += 1
        self._waits[op] += not failed.isdisjoint({"protocol.timeout", "protocol.flood"})
        most = _RESTARTS_PER_OP if op in self._replied else _WITHOUT_A_REPLY_TO_THE_OP
        if not self._replied and self._lost.total() >= _WITHOUT_ANY_REPLY:
            self.is_exhausted = True
            self.reasons.append(f"gave up after {self._lost.total()} requests without any reply")
        elif self._lost[op] >= most or self._waits[op] >= _WAITS_PER_OP:
            self.dropped.add(op)
            self.reasons.append(f"gave up on {op} after {self._lost[op]} requests without a reply")
