"""From a run's failures to a few small counterexamples."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from random import Random
from time import monotonic

from msgspec.structs import replace

from isodso.generators.shrinking.simplify import complexity, simplify
from isodso.properties.judging.findings import failure
from isodso.reference import Case, SolverError
from ..client import PROCESS_CHECKS, Client
from ..protocol.channels import CannotStart
from ..protocol.limits import Limits
from ..protocol.replies import BadReply
from ..protocol.requests import Op
from ..questions.awards import OperatingPoint, denoised, highest_price, points_along
from ..questions.fitting import fitted, relabelled
from ..questions.question import Question, SolvedCase, is_small
from ..questions.scope import Scope
from ..questions.sources import diagnostic_vectors, named_cases
from ..results import Result
from ..run_log import RunLog, clearest_first
from .evidence import counterexample
from .history import HistorySearch, cause_of
from .mistakes import Mistake, likely_cause

_FAULTS_PER_CHECK = 3
_MOST_CANDIDATES = 1500
_SETTLEMENTS_TRIED = 4
_CONFIRMATIONS = 3
_REPEATABLE = "protocol.repeatable"


class _OutOfTime(Exception):
    pass


@dataclasses.dataclass
class _Fault:
    """Similar failures of one check: the smallest as it was `found`, and the `best` shrunk one."""

    check: str
    mistake: Mistake | None
    found: Result
    best: Result
    # The requests that must come first for it to fail. None if that was not looked into.
    earlier: list[Question] | None = None


class Diagnosis:
    def __init__(self, client: Client, scope: Scope, run_log: RunLog) -> None:
        self._client, self._scope, self._run_log = client, scope, run_log
        self._faults: list[_Fault] = []
        self._history = HistorySearch(client)
        self._follow_ups: dict[str, list[Result] | None] = {}

    def _failures(self, check: str) -> list[Result]:
        kinds = self._run_log.failures.get(check, {}).values()
        kept = [result for results in kinds for result in results]
        return sorted(kept, key=lambda result: clearest_first(check, result))

    def _cause(self, check: str, result: Result) -> Mistake | None:
        """None if the follow-ups that might have ruled a cause out could not be asked in time."""
        op = result.question.op
        follow_ups = self._follow_ups.get(op, [*chain(*self._run_log.diagnostic[op].values())])
        if follow_ups is None:
            return None
        others = [*self._failures(check), *follow_ups]
        return likely_cause(check, result, self._client.tolerance, others)

    def _grouped(self, check: str) -> list[_Fault]:
        """The wrong answers are one fault, and each kind of error is another."""
        firsts: dict[str, Result] = {}
        for result in self._failures(check):
            firsts.setdefault("" if result.answered else result.kind(check), result)
        if (
            (wrong := firsts.get(""))
            and wrong.origin != "given"
            and not is_small(wrong.question.case)
        ):
            # A follow-up that fails too saves shrinking a large market.
            asked = self._follow_ups.get(wrong.question.op) or []
            rivals = [wrong, *(one for one in asked if one.answered and check in one.failed)]
            firsts[""] = min(rivals, key=lambda one: clearest_first(check, one))
        kept = list(firsts.values())[:_FAULTS_PER_CHECK]
        return [_Fault(check, self._cause(check, one), one, one) for one in kept]

    def shrink(self, seconds: float, show: Callable[[str, int, int], None]) -> None:
        """Each fault gets a share of the time that is left. A known failure gets none."""
        skipped = {_REPEATABLE, *self._run_log.known_failures}
        deadline = monotonic() + seconds / 2
        for check in self._run_log.failures.keys() - skipped if seconds else ():
            for result in self._failures(check):
                if result.answered and (op := result.question.op) not in self._follow_ups:
                    self._follow_ups[op] = self._ask_follow_ups(op, deadline)
        left = seconds / 2 + max(deadline - monotonic(), 0)
        for check in self._run_log.tallies:
            self._faults += self._grouped(check)
        end = monotonic() + left
        faults = [fault for fault in self._faults if fault.check not in skipped]
        for done, fault in enumerate(faults):
            if (left := end - monotonic()) <= 0:
                return
            show("Shrinking", done, len(faults))
            # Later faults start from the earlier witnesses, so the first need most of the time.
            deadline = monotonic() + left / min(len(faults) - done, 3)
            # An object keeps its state, so its stale answer would pass for a lasting fault.
            if fault.found.same_reply_as or not self._client.channel.command:
                fault.earlier = self._history.earlier_requests(fault.check, fault.found, deadline)
            if not fault.earlier:
                with suppress(_OutOfTime):
                    self._shrink(fault, faults[:done], deadline)
                if self._fails_alone(fault):
                    fault.earlier = []
                    continue
                deadline = max(end, monotonic() + seconds / 2)
                fault.earlier = self._history.earlier_requests(fault.check, fault.found, deadline)
            self._note_unrepeatable(fault)

    def _ask_follow_ups(self, op: Op, deadline: float) -> list[Result] | None:
        """The results on all the diagnostic vectors. None if time runs out."""
        known, scope = self._run_log.diagnostic[op], dataclasses.replace(self._scope, ops=[op])
        results = [*chain(*known.values())]
        for name in (name for name in diagnostic_vectors(op) if name not in known):
            for question in scope.questions(
                SolvedCase(fitted(named_cases()[name], scope.limits)), 1
            ):
                if monotonic() > deadline:
                    return None
                results.append(self._client.ask(question, "vector"))
                if not set(results[-1].failed).isdisjoint(PROCESS_CHECKS):
                    break
        return results

    def _shrink(self, fault: _Fault, earlier: list[_Fault], deadline: float) -> None:
        limits = self._scope.limits

        def fails(case: Case) -> bool:
            best = fault.best.question
            if best.is_for_dso and case.feeders == [best.dso.feeder]:
                return True
            with suppress(SolverError):
                for question in filter(self._scope.allows, _alike(best, case, limits)):
                    if monotonic() > deadline:
                        raise _OutOfTime
                    result = self._client.ask(question, fault.found.origin)
                    if self._shows(fault, result):
                        fault.best = result
                        return True
            return False

        start = fault.best.question.case
        witnesses = sorted((other.best.question.case for other in earlier), key=complexity)
        for case in witnesses[:6]:
            if complexity(case) < complexity(start) and fails(case):
                start = fault.best.question.case
        simplify(start, fails, _MOST_CANDIDATES)

    def _shows(self, fault: _Fault, result: Result) -> bool:
        """Whether `result` has the same fault. A clear failure must stay clear."""
        check, found = fault.check, fault.found
        if check not in result.failed:
            return False
        if not result.answered:
            return result.kind(check) == found.kind(check)
        if found.fails_clearly(check) and not result.fails_clearly(check):
            return False
        return fault.mistake is None or fault.mistake.explains(result, self._client.tolerance)

    def _fails_alone(self, fault: _Fault) -> bool:
        """A witness must fail when it is sent alone to a fresh process, as a replay sends it."""
        for result in dict.fromkeys((fault.best, fault.found)):
            with suppress(BadReply, CannotStart):
                self._client.channel.start()
            tries = (
                self._client.ask(result.question, result.origin)
                for _ in range(1 if fault.check in PROCESS_CHECKS else _CONFIRMATIONS)
            )
            if all(fault.check in again.failed for again in tries):
                fault.best = result
                return True
        return False

    def _note_unrepeatable(self, fault: _Fault) -> None:
        fault.best = found = fault.found
        wrong = found.judgements[fault.check].findings[0].message
        why = "an earlier request" if fault.earlier else "chance or on earlier requests"
        found.judgements[_REPEATABLE] = failure(
            f"{wrong}; asked again, it did not fail {fault.check}, so its answers depend on {why}"
        )
        self._run_log.tallies[_REPEATABLE].add(found.case, found.judgements[_REPEATABLE])
        if not fault.earlier:
            self._run_log.tallies[fault.check].note = f"A replay may pass: see {_REPEATABLE}."
        if all(other.check != _REPEATABLE for other in self._faults):
            self._faults.append(_Fault(_REPEATABLE, None, found, found, fault.earlier))

    def file_counterexamples(self) -> None:
        tallies, tolerance = self._run_log.tallies, self._client.tolerance
        for check in set(self._run_log.failures) - {fault.check for fault in self._faults}:
            self._faults += [_Fault(check, None, one, one) for one in self._failures(check)[:1]]
        for fault in self._faults:
            mistake = fault.mistake
            if mistake is None and fault.best is not fault.found:
                # The smaller case may rule out a rival.
                mistake = self._cause(fault.check, fault.best)
            cause, earlier = mistake and mistake.cause, fault.earlier
            if earlier:
                cause = cause_of(earlier, fault.best.question)
            elif earlier is None:
                # There was no time to tell whether it matters, and sending it does no harm.
                earlier = [suspect] if (suspect := fault.best.same_reply_as) else []
            example = counterexample(fault.check, fault.best, tolerance, cause, earlier=earlier)
            examples = tallies[fault.check].examples
            if fault.best.answered and (miss := self._run_log.misses.get(fault.check)):
                example = replace(example, largest_miss=miss.words)
            if all(other.summary != example.summary for other in examples):
                examples.append(example)
        for check, result in self._run_log.inexact.items():
            tallies[check].examples.append(counterexample(check, result, tolerance))
        for result in self._run_log.undecided:
            check = result.open_checks[0]
            tallies[check].examples.append(counterexample(check, result, tolerance))


def _alike(question: Question, case: Case, limits: Limits) -> Iterator[Question]:
    """The same op on another case. Its curve differs, so `settle` needs another point."""
    market = SolvedCase(relabelled(case, limits))
    if not question.is_for_dso:
        yield Question(question.op, market)
    elif len(case.feeders) != 1:
        return
    elif question.point is None:
        yield Question(question.op, market)
    else:
        near = _points_near(question.point, market, limits)
        yield from (Question("settle", market, 0, point) for point in near)


def _points_near(point: OperatingPoint, market: SolvedCase, limits: Limits) -> list[OperatingPoint]:
    """The old price at its new export, then the positions most like the old one."""
    if (curve := market.dsos[0].curve) is None:
        return []
    along = sorted(
        points_along(curve, Random(0), highest_price(market.case.feeders[0]), limits),
        key=lambda other: (other.position != point.position, abs(other.lmp - point.lmp)),
    )
    mw = denoised(min(curve, key=lambda kink: kink[1] - point.lmp * kink[0])[0])
    same_price = [] if point.position == "inside" else [point._replace(mw=mw)]
    return [*same_price, *along][:_SETTLEMENTS_TRIED]
