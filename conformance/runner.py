"""A conformance run: the handshake, the cases, and the record."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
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
from .checks import subject_of
from .client import OF_A_PROCESS, Client, NoReplyLimit
from .diagnosis.shrinking import Diagnosis
from .protocol.channels import HELLO
from .protocol.replies import BadReply, Hello, read_hello, shown
from .protocol.requests import OPS
from .questions import sources
from .questions.question import Market, Question
from .questions.scope import Scope
from .results import Result, stale_entries
from .run_log import RunLog

_REPEAT_EVERY = 25
_INTERRUPTED = "interrupted"


class _Stop(Exception):
    """The run cannot or need not go on."""


@dataclass
class Campaign:
    client: Client
    run_log: RunLog
    fail_fast: bool = False
    progress: Callable[[str, int, int], None] | None = None

    def __post_init__(self) -> None:
        self._show = self.progress or (lambda stage, done, total: None)
        self._hello = Hello("", "", [], [])
        self._scope = Scope((), ())
        self._no_reply = NoReplyLimit()
        self._per_op: Counter[str] = Counter()
        self._timings: dict[str, float] = defaultdict(float)
        self._warnings: list[str] = []
        self._stops: list[str] = []

    def run(self, given: Sequence[Case], count: int, seed: int, shrink_seconds: float) -> Run:
        def test() -> None:
            self._ask_about(sources.fixed(given), "Given cases" if given else "Vectors")
            drawn = sources.generated(given, count, self._scope.features, seed)
            self._ask_about(drawn, "Generated cases")

        return replace(self._run_stages(test, shrink_seconds), requested=count, seed=seed)

    def replay(self, question: Question, times: int) -> Run:
        def test() -> None:
            name = fingerprint(question.market.case)
            if not self._scope.allows(question):
                raise _Stop("the implementation does not declare a feature that the request needs")
            try:
                self._record(name, first := self.client.ask(question, "given"))
            except SolverError as error:
                self.run_log.add_unasked(name, "given", question, error)
                return
            for _ in range(times - 1):
                self._repeat(name, first)

        return self._run_stages(test, 0)

    def _run_stages(self, test: Callable[[], None], shrink_seconds: float) -> Run:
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
        return replace(self._record_of_run(), started=started, seconds=monotonic() - clock)

    def _record_of_run(self) -> Run:
        channel = self.client.channel
        run_log, hello = self.run_log, self._hello
        stops = [*self._no_reply.reasons, *self._stops]
        if not stops and not run_log.answers_judged:
            stops.append("no answer was judged")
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
            not_tested=run_log.not_tested(hello.ops, hello.features),
            warnings=[
                *dict.fromkeys(self._warnings),
                *channel.warnings,
                *([] if stops else stale_entries(tallies, run_log.known_failures)),
            ],
            answers=run_log.answers,
            implementation=Implementation(
                name=hello.name,
                version=hello.version,
                command=list(channel.command),
                ops=hello.ops,
                features=hello.features,
                coverage=run_log.coverage(hello.ops, hello.features),
            ),
        )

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
        for noun, words, known in (("op", hello.ops, OPS), ("feature", hello.features, FEATURES)):
            self._warnings += [
                f"unknown {noun} {shown(word)} is ignored; the {noun}s are {', '.join(known)}"
                for word in words[:20]
                if word not in known
            ]
        ops: list[str] = [op for op in OPS if op in hello.ops]
        self._hello = hello._replace(ops=ops, features=[f for f in FEATURES if f in hello.features])
        wanted = {subject_of(check) for check in self.run_log.tallies}
        self._scope = Scope([op for op in OPS if op in ops and op in wanted], self._hello.features)
        if not self._scope.ops:
            raise _Stop("the implementation declares none of the ops that were selected")

    def _ask_about(self, batch: sources.Batch, stage: str) -> None:
        for done, (name, origin, case) in enumerate(batch.cases, 1):
            market = Market(case)
            try:
                for question in self._unasked(self._scope.questions(market, batch.depth)):
                    self._put(name, self.client.ask(question, origin))
            except SolverError as error:
                self.run_log.add_unasked(name, origin, Question(self._scope.ops[0], market), error)
            finally:
                self.run_log.finish_case(name, origin, market, self._scope)
            self._show(stage, done, batch.size)

    def _unasked(self, questions: Iterable[Question]) -> Iterator[Question]:
        asked = set()
        for question in questions:
            key = json.dumps(question.request)
            if key not in asked and question.op not in self._no_reply.dropped:
                asked.add(key)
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
        if bool(again.failed) != bool(first.failed) and set(again.failed).isdisjoint(OF_A_PROCESS):
            wrong = again if again.failed else first
            message = wrong.judgements[wrong.failed[0]].findings[0].message
            verdict = failure(f"one request was answered both rightly and wrongly: {message}")
        elif not again.failed and again.reply != first.reply:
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
