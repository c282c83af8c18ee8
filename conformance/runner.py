"""A conformance run: the handshake, the cases, and the record."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from time import monotonic

from msgspec.structs import replace

from isodso.conformance import sources
from isodso.conformance.channels import HELLO
from isodso.conformance.checks import OPS, subject_of
from isodso.conformance.examiner import OF_A_PROCESS, Examiner
from isodso.conformance.ledger import Ledger
from isodso.conformance.patience import Patience
from isodso.conformance.questions import Market, Question
from isodso.conformance.replies import BadReply, Hello, read_hello, shown
from isodso.conformance.results import Result, stale_entries
from isodso.conformance.shrinking import Investigation
from isodso.conformance.syllabus import Syllabus
from isodso.generators import FEATURES
from isodso.properties import Judgement
from isodso.properties.findings import failure
from isodso.properties.record import (
    Counterexample,
    Exchange,
    Implementation,
    Run,
    current_versions,
    now,
)
from isodso.reference import Case, SolverError
from isodso.reference.formats import fingerprint

_REPEAT_EVERY = 25
_INTERRUPTED = "interrupted"


class _Stop(Exception):
    """The run cannot or need not go on."""


@dataclass
class Campaign:
    examiner: Examiner
    ledger: Ledger
    fail_fast: bool = False
    progress: Callable[[str, int, int], None] | None = None

    def __post_init__(self) -> None:
        self._show = self.progress or (lambda stage, done, total: None)
        self._hello = Hello("", "", [], [])
        self._syllabus = Syllabus((), ())
        self._patience = Patience()
        self._per_op: Counter[str] = Counter()
        self._timings: dict[str, float] = defaultdict(float)
        self._warnings: list[str] = []
        self._stops: list[str] = []

    def run(self, given: Sequence[Case], count: int, seed: int, shrink_seconds: float) -> Run:
        def test() -> None:
            self._examine(sources.fixed(given), "Given cases" if given else "Vectors")
            drawn = sources.generated(given, count, self._syllabus.features, seed)
            self._examine(drawn, "Generated cases")

        return replace(self._conduct(test, shrink_seconds), requested=count, seed=seed)

    def replay(self, question: Question, times: int) -> Run:
        def test() -> None:
            name = fingerprint(question.market.case)
            if not self._syllabus.allows(question):
                raise _Stop("the implementation does not declare a feature that the request needs")
            try:
                self._record(name, first := self.examiner.ask(question, "given"))
            except SolverError as error:
                self.ledger.add_unasked(name, "given", question, error)
                return
            for _ in range(times - 1):
                self._repeat(name, first)

        return self._conduct(test, 0)

    def _conduct(self, test: Callable[[], None], shrink_seconds: float) -> Run:
        started, clock, channel = now(), monotonic(), self.examiner.channel
        try:
            with self._stage("testing"):
                self._shake_hands()
                test()
            investigation = Investigation(self.examiner, self._syllabus, self.ledger)
            if _INTERRUPTED not in self._stops and not self._patience.is_exhausted:
                with self._stage("shrinking"):
                    investigation.shrink(shrink_seconds, self._show)
        finally:
            with suppress(KeyboardInterrupt):
                channel.close()
        with self._stage("certifying"):
            investigation.file_counterexamples()
        return replace(self._record_of_run(), started=started, seconds=monotonic() - clock)

    def _record_of_run(self) -> Run:
        channel = self.examiner.channel
        ledger, hello = self.ledger, self._hello
        stops = [*self._patience.reasons, *self._stops]
        if not stops and not ledger.answers_judged:
            stops.append("no answer was judged")
        tallies = ledger.annotated(hello.ops, bool(channel.command))
        return Run(
            kind="conform",
            cases=len(ledger.cases),
            checks=[tally.result(ledger.known_failures) for tally in tallies],
            generated=ledger.generated,
            cut_short="; ".join(dict.fromkeys(stops)) or None,
            tolerance=self.examiner.tolerance,
            versions=current_versions(),
            regimes=ledger.regimes,
            sizes=ledger.sizes,
            timings=dict(self._timings),
            not_tested=ledger.not_tested(hello.ops, hello.features),
            warnings=[
                *dict.fromkeys(self._warnings),
                *channel.warnings,
                *([] if stops else stale_entries(tallies, ledger.known_failures)),
            ],
            implementation=Implementation(
                name=hello.name,
                version=hello.version,
                command=list(channel.command),
                ops=hello.ops,
                features=hello.features,
                coverage=ledger.coverage(hello.ops, hello.features),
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
        tally, channel, text = self.ledger.tallies["protocol.hello"], self.examiner.channel, None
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
        wanted = {subject_of(check) for check in self.ledger.tallies}
        self._syllabus = Syllabus(
            [op for op in OPS if op in ops and op in wanted], self._hello.features
        )
        if not self._syllabus.ops:
            raise _Stop("the implementation declares none of the ops that were selected")

    def _examine(self, batch: sources.Batch, stage: str) -> None:
        for done, (name, origin, case) in enumerate(batch.cases, 1):
            market = Market(case)
            try:
                for question in self._unasked(self._syllabus.questions(market, batch.depth)):
                    self._put(name, self.examiner.ask(question, origin))
            except SolverError as error:
                self.ledger.add_unasked(
                    name, origin, Question(self._syllabus.ops[0], market), error
                )
            finally:
                self.ledger.finish_case(name, origin, market, self._syllabus)
            self._show(stage, done, batch.size)

    def _unasked(self, questions: Iterable[Question]) -> Iterator[Question]:
        asked = set()
        for question in questions:
            key = json.dumps(question.request)
            if key not in asked and question.op not in self._patience.dropped:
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
        again = self.examiner.ask(first.question, first.origin)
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
        self.ledger.add(name, result)
        self._patience.note(result)
        if self._patience.is_exhausted or set(self._syllabus.ops) <= self._patience.dropped:
            raise _Stop
        if self.fail_fast and self.ledger.has_new_failure:
            raise _Stop("stopped at the first failure")
