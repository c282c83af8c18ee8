"""A conformance run: the handshake, the cases, and the record."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, takewhile
from time import monotonic

from msgspec.structs import replace

from isodso.generators import FEATURES
from isodso.properties import Judgement
from isodso.properties.judging.findings import failure
from isodso.properties.record import (
    Counterexample,
    Exchange,
    Implementation,
    Run,
    current_versions,
    now,
)
from isodso.reference import Case, SolverError
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.text import counted
from .checks import subject_of
from .client import PROCESS_CHECKS, Client, NoReplyLimit
from .diagnosis.shrinking import Diagnosis
from .progress import Progress
from .protocol.channels import HELLO
from .protocol.replies import BadReply, Declined, Hello, read_hello, shown, unknown_words
from .protocol.requests import OPS, Json, Op
from .questions import sources
from .questions.question import Question, SolvedCase
from .questions.scope import Scope
from .results import Result, stale_entries
from .run_log import RunLog

_REPEAT_EVERY = 25
# A default run within limits goes on to this many requests, in at most so many more rounds.
_FEWEST_REQUESTS, _MOST_ROUNDS = 600, 4
_INTERRUPTED = "interrupted"


class _Stop(Exception):
    """The run cannot or need not go on."""


def _could_ask(op: Op, cases: Sequence[Case]) -> bool:
    return any(any(Scope([op], FEATURES).questions(SolvedCase(case), 1)) for case in cases)


@dataclass
class Campaign:
    client: Client
    run_log: RunLog
    fail_fast: bool = False
    progress: Callable[[str, int, int], None] | None = None
    time_budget: float = math.inf

    def __post_init__(self) -> None:
        self._show = self.progress or (lambda stage, done, total: None)
        self._hello = Hello("", "", [], [])
        self._scope = Scope((), ())
        self._no_reply = NoReplyLimit()
        self._per_op: Counter[str] = Counter()
        self._timings: dict[str, float] = defaultdict(float)
        self._warnings: list[str] = []
        self._stops: list[str] = []
        self._sent: set[int] = set()
        self._deadline = math.inf
        self._not_reached: list[str] = []

    def run(
        self,
        given: Sequence[Case],
        count: int,
        seed: int,
        shrink_seconds: float,
        may_draw_more: bool = False,
    ) -> Run:
        def test() -> None:
            if given and count:
                self._keep_to(sources.bounds_of(given))
            scope = self._scope
            if given:
                fixed = sources.given_cases(given, scope.limits)
            else:
                fixed = sources.built_in(scope) if count else sources.vectors(scope.limits)
            self._deadline = monotonic() + self.time_budget
            drawn = sources.generated(given, count, scope, seed)
            self._ask_about(chain(fixed, drawn), len(fixed) + count, "Testing")
            if may_draw_more and count and self._hello.limits.bounds:
                self._draw_more(count, seed)

        run = self._run_stages(test, min(shrink_seconds, self.time_budget / 4), given)
        return replace(run, requested=count, seed=seed)

    def _keep_to(self, bounds: dict[str, float]) -> None:
        limits = self._scope.limits.narrowed(bounds)
        self._scope = Scope(self._scope.ops, self._scope.features, limits)

    def _draw_more(self, count: int, seed: int) -> None:
        """Limits leave fewer requests in a case, so further cases make up for them."""
        if self._per_op.total() < _FEWEST_REQUESTS:
            drawn = sources.generated((), _MOST_ROUNDS * count, self._scope, seed + 1)
            new = (one for one in drawn if fingerprint(one.case) not in self.run_log.cases)
            wanted = takewhile(lambda _: self._per_op.total() < _FEWEST_REQUESTS, new)
            self._ask_about(wanted, _MOST_ROUNDS * count, "More cases")

    def replay(self, question: Question, times: int, earlier: Sequence[Json]) -> Run:
        def test() -> None:
            name = fingerprint(question.market.case)
            try:
                if lacking := ", ".join(self._scope.lacks(question)):
                    raise _Stop(f"the request is beyond what the program declares: {lacking}")
                for request in earlier:
                    self.client.send(request)
                self._record(name, first := self.client.ask(question, "given"))
            except SolverError as error:
                self.run_log.add_unasked(name, "given", question, error)
                return
            for _ in range(times - 1):
                self._repeat(name, first)

        return self._run_stages(test, 0)

    def _run_stages(
        self, test: Callable[[], None], shrink_seconds: float, given: Sequence[Case] = ()
    ) -> Run:
        started, clock, channel = now(), monotonic(), self.client.channel
        try:
            with self._stage("testing"):
                self._shake_hands()
                test()
            diagnosis = Diagnosis(self.client, self._scope, self.run_log)
            if _INTERRUPTED not in self._stops and not self._no_reply.is_exhausted:
                with self._stage("shrinking"):
                    diagnosis.shrink(shrink_seconds, self._show)
        finally:
            with suppress(KeyboardInterrupt):
                channel.close()
        with self._stage("certifying"):
            diagnosis.file_counterexamples()
        return replace(self._record_of_run(given), started=started, seconds=monotonic() - clock)

    def _record_of_run(self, given: Sequence[Case]) -> Run:
        channel = self.client.channel
        run_log, hello = self.run_log, self._hello
        stops = [*self._no_reply.reasons, *self._stops]
        if not stops:
            stops += self._unjudged(given)
        tallies = run_log.annotated(hello.ops, bool(channel.command))
        return Run(
            kind="conform",
            cases=len(run_log.cases),
            checks=[tally.result(run_log.known_failures) for tally in tallies],
            generated=run_log.generated,
            cut_short="; ".join(dict.fromkeys(stops)) or None,
            tolerance=self.client.tolerance,
            versions=current_versions(),
            regimes=run_log.regimes,
            sizes=run_log.sizes,
            timings=dict(self._timings),
            not_tested=[*self._not_reached, *run_log.not_tested(hello, self._scope.limits)],
            warnings=[
                *dict.fromkeys(self._warnings),
                *channel.warnings,
                *run_log.remarks(),
                *(
                    []
                    if stops or self._not_reached
                    else stale_entries(tallies, run_log.known_failures)
                ),
            ],
            answers=run_log.answers,
            implementation=Implementation(
                name=hello.name,
                version=hello.version,
                command=list(channel.command),
                ops=hello.ops,
                features=hello.features,
                coverage=run_log.coverage(hello.ops, hello.features),
                limits=hello.limits.document,
                suggested_limits=run_log.suggested_limits(hello.limits),
            ),
        )

    def _unjudged(self, given: Sequence[Case]) -> list[str]:
        """An op with nothing judged is no pass, unless the user's cases hold nothing for it."""
        if not self.run_log.ops_judged:
            return ["no answer was judged"]
        ops = [op for op in self._scope.ops if op not in self.run_log.ops_judged]
        with suppress(SolverError):
            ops = [op for op in ops if not given or _could_ask(op, given)]
        return [f"no answer to {' or '.join(ops)} was judged"] if ops else []

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        clock = monotonic()
        try:
            yield
        except KeyboardInterrupt:
            self._stops.append(_INTERRUPTED)
        except _Stop as stop:
            self._stops += stop.args
        finally:
            self._timings[name] += monotonic() - clock

    def _shake_hands(self) -> None:
        tally, channel, text = self.run_log.tallies["protocol.hello"], self.client.channel, None
        try:
            text = json.dumps(document := channel.start())
            hello = read_hello(document)
            if not set(hello.ops) & set(OPS):
                raise BadReply(f"ops is {shown(hello.ops)}, with none of {', '.join(OPS)}")
        except Declined as reason:
            raise _Stop(f"the implementation declined the handshake: {reason}") from None
        except BadReply as error:
            judgement = failure(str(error))
            tally.add("hello", judgement)
            exchange = Exchange(
                op="hello", request=HELLO, reply=error.text or text, stderr=channel.log
            )
            tally.examples.append(
                Counterexample(
                    verdict="refuted",
                    summary=f"hello: {error}",
                    origin="vector",
                    findings=judgement.findings,
                    exchange=exchange,
                )
            )
            raise _Stop("the handshake failed") from None
        tally.add("hello", Judgement())
        self._warnings += [
            *unknown_words("op", hello.ops, OPS),
            *unknown_words("feature", hello.features, FEATURES),
            *hello.unknown,
        ]
        ops: list[str] = [op for op in OPS if op in hello.ops]
        self._hello = hello._replace(ops=ops, features=[f for f in FEATURES if f in hello.features])
        wanted = {subject_of(check) for check in self.run_log.tallies}
        asked = [op for op in OPS if op in ops and op in wanted]
        self._scope = Scope(asked, self._hello.features, hello.limits)
        if not self._scope.ops:
            raise _Stop("the implementation declares none of the ops that were selected")

    def _ask_about(self, entries: Iterable[sources.Entry], total: int, stage: str) -> None:
        progress = Progress(self._show, stage, total, self._deadline)
        for done, entry in enumerate(entries):
            origin, name, market = entry.origin, fingerprint(entry.case), SolvedCase(entry.case)
            try:
                for question in self._unasked(entry, market):
                    if monotonic() > self._deadline:
                        left = f"{total - done:,} of {counted(total, 'case')}"
                        self._not_reached.append(f"{left} (beyond the time budget)")
                        raise _Stop
                    self._put(name, self.client.ask(question, origin))
                if origin in ("vector", "built-in"):
                    self.run_log.keep_if_diagnostic(entry.case)
            except SolverError as error:
                self.run_log.add_unasked(name, origin, Question(self._scope.ops[0], market), error)
            finally:
                self.run_log.finish_case(name, origin, market, self._scope)
            progress.advance(self.run_log.answers.wrong)

    def _unasked(self, entry: sources.Entry, market: SolvedCase) -> Iterator[Question]:
        """Built-in cases share parts, which are sent once. A near twin must follow its original."""
        sent = self._sent if entry.origin in ("vector", "built-in") else set()
        for question in entry.questions(self._scope, market):
            key = hash(json.dumps(question.request))
            if (entry.twins or key not in sent) and question.op not in self._no_reply.dropped:
                sent.add(key)
                yield question

    def _put(self, name: str, result: Result) -> None:
        op = result.question.op
        self._record(name, result)
        self._per_op[op] += 1
        if self._per_op[op] % _REPEAT_EVERY == 1 and result.answered and not result.failed:
            self._repeat(name, result)

    def _repeat(self, name: str, first: Result) -> None:
        """Another valid answer is no failure, since ties may be broken in any way."""
        again = self.client.ask(first.question, first.origin)
        verdict = Judgement()
        if bool(again.failed) != bool(first.failed) and set(again.failed).isdisjoint(
            PROCESS_CHECKS
        ):
            wrong = again if again.failed else first
            message = wrong.judgements[wrong.failed[0]].findings[0].message
            verdict = failure(f"one request was answered both rightly and wrongly: {message}")
        elif again.answered and not again.failed and again.reply != first.reply:
            op = first.question.op
            self._warnings.append(f"{op} answered one request in two ways; both are valid")
        again.judgements["protocol.repeatable"] = verdict
        self._record(name, again)

    def _record(self, name: str, result: Result) -> None:
        self.run_log.add(name, result)
        self._no_reply.note(result)
        if self._no_reply.is_exhausted or set(self._scope.ops) <= self._no_reply.dropped:
            raise _Stop
        if self.fail_fast and self.run_log.has_new_failure:
            raise _Stop("stopped at the first failure")
