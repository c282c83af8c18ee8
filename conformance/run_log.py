"""What a run has covered, and the failures that it keeps to look into."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress

from msgspec.structs import astuple, replace

from isodso.generators import FEATURES
from isodso.generators.shrinking.simplify import complexity
from isodso.properties.record import AnswerCounts, Coverage, Origin
from isodso.properties.regimes import REGIMES, SIZES, size_class
from isodso.reference import Case, SolverError
from isodso.reference.formats.text import counted
from .advice import Observation, bounds_that_avoid, common_causes, weak_solver
from .checks import subject_of
from .client import PROCESS_CHECKS
from .misses import SMALL_MISS, Miss, largest_miss
from .protocol.limits import BOUNDS, Limits, Needs
from .protocol.replies import Hello, shown
from .protocol.requests import OPS, Json
from .questions.question import Question, SolvedCase
from .questions.scope import Scope, features_for, features_needed, regimes_met
from .questions.sources import diagnostic_vectors
from .results import Result, Tally

_FAILURES_PER_KIND, _KINDS_PER_CHECK = 8, 6
_UNDECIDED_SHOWN = 3
# With a larger share of an op's answers inexact, a run has no verdict.
_RARELY = 0.01


class RunLog:
    def __init__(self, checks: Sequence[str], known_failures: Collection[str]) -> None:
        self.tallies = {check: Tally(check) for check in checks}
        self.known_failures = known_failures
        self.cases: set[str] = set()
        self.generated = 0
        self.ops_judged: set[str] = set()
        self.has_new_failure = False
        # By check and kind, the smallest failures.
        self.failures: dict[str, dict[str, list[Result]]] = defaultdict(dict)
        # By check, the worst failure as it was found.
        self.misses: dict[str, Miss] = {}
        # By op and name, the results on the diagnostic vectors.
        self.diagnostic: dict[str, dict[str, list[Result]]] = defaultdict(dict)
        self.undecided: list[Result] = []
        # By check, the largest miss.
        self.inexact: dict[str, Result] = {}
        self._answers: dict[str, AnswerCounts] = defaultdict(AnswerCounts)
        self._requests: Counter[tuple[str, str]] = Counter()
        self._failed_requests: Counter[tuple[str, str]] = Counter()
        self._regimes: Counter[str] = Counter()
        self._sizes: Counter[str] = Counter()
        self._beyond_scope: list[str] = []
        self._of_this_case: list[Result] = []
        self._declined: dict[str, str] = {}
        # By op, and by whether an answer came, what each request needed.
        self._needs: dict[tuple[str, bool], list[Needs]] = defaultdict(list)
        self._observations: list[Observation] = []
        self._finished: set[str] = set()

    def add(self, case: str, result: Result) -> None:
        op, result.case = result.question.op, case
        self.cases.add(case)
        self._of_this_case.append(result)
        if result.is_judged:
            self.ops_judged.add(op)
        if result.declined:
            self._declined.setdefault(op, result.declined)
        failed = [check for check in result.failed if check in self.tallies]
        with suppress(SolverError):
            self._observe(result, any(check not in self.known_failures for check in failed))
        for check, judgement in result.judgements.items():
            if check in self.tallies:
                self.tallies[check].add(case, judgement)
        for feature in features_needed(result.question) or ["core"]:
            self._requests[op, feature] += not result.declined
            self._failed_requests[op, feature] += bool(failed)
        for check in failed:
            self._keep(check, result)
        result.count_in(self._answers[op], self.tallies)
        for check in self.tallies.keys() & result.inexact:
            rivals = (self.inexact.get(check, result), result)
            self.inexact[check] = max(rivals, key=lambda one: one.judgements[check].residual)
        if result.undecided:
            self._add_undecided(case, result)

    def _observe(self, result: Result, is_new_failure: bool) -> None:
        question = result.question
        needs = {
            **question.needs,
            **dict.fromkeys(features_needed(question), True),
            "infeasible": not question.is_feasible,
            "ill_conditioned": question.is_ill_conditioned,
        }
        self._needs[question.op, result.answered].append(needs)
        if is_new_failure or (result.is_judged and not result.failed):
            name = repr(question.market.case.name or f"{result.origin} {result.case[:6]}")
            self._observations.append(Observation(question.op, name, needs, is_new_failure))

    def remarks(self) -> list[str]:
        """What the failures have in common. A known mistake rules out blaming the solver."""
        causes = {one.likely_cause for tally in self.tallies.values() for one in tally.examples}
        is_explained = bool(causes - {None, SMALL_MISS})
        solver = "" if is_explained else weak_solver(self._observations)
        return [remark for remark in (common_causes(self._observations), solver) if remark]

    def _keep(self, check: str, result: Result) -> None:
        self.has_new_failure |= check not in self.known_failures
        miss = largest_miss(check, result)
        if miss and (check not in self.misses or miss.size > self.misses[check].size):
            name = result.question.market.case.name
            found = f"case {name!r}" if name else f"a {result.origin} case"
            self.misses[check] = miss._replace(words=f"as found on {found}, {miss.words}")
        kinds, kind = self.failures[check], result.kind(check)
        if kind in kinds or len(kinds) < _KINDS_PER_CHECK:
            kept = [*kinds.get(kind, []), result]
            kinds[kind] = sorted(kept, key=lambda one: clearest_first(check, one))
            del kinds[kind][_FAILURES_PER_KIND:]

    def add_unasked(self, case: str, origin: Origin, question: Question, why: Exception) -> None:
        self.cases.add(case)
        undecided = f"the reference could not make the requests: {why}"
        self._add_undecided(case, Result(question, origin, undecided=undecided))

    def _add_undecided(self, case: str, result: Result) -> None:
        checks = result.open_checks or [f"{result.question.op}.status"]
        result.open_checks = [check for check in checks if check in self.tallies]
        for check in result.open_checks:
            self.tallies[check].add_undecided(case)
        if result.open_checks and len(self.undecided) < _UNDECIDED_SHOWN:
            self.undecided.append(result)

    def finish_case(self, name: str, origin: Origin, market: SolvedCase, scope: Scope) -> None:
        case, results, self._of_this_case = market.case, self._of_this_case, []
        if origin == "given":
            self._note_parts_left_out(case.name or name, market, scope)
        if name not in self.cases or name in self._finished:
            return
        self._finished.add(name)
        self.generated += origin == "generated"
        if not (asked := [result.question for result in results if result.is_judged]):
            return
        seen = [
            feeder
            for one in asked
            if one.op != "clear"
            for feeder in ([one.dso.feeder] if one.is_for_dso else one.market.case.feeders)
        ]
        self._sizes[size_class(replace(case, feeders=seen))] += 1
        # The whole market shows all that its parts do, at one solve.
        whole = [one for one in asked if one.market is market and one.op in ("ideal", "coordinate")]
        with suppress(SolverError):
            self._regimes.update({one for put in whole[:1] or asked for one in regimes_met(put)})

    def keep_if_diagnostic(self, case: Case) -> None:
        """Called once every request on a vector has been put."""
        for result in self._of_this_case:
            if case.name and case.name in diagnostic_vectors(op := result.question.op):
                self.diagnostic[op].setdefault(case.name, []).append(result)

    def _note_parts_left_out(self, name: str, market: SolvedCase, scope: Scope) -> None:
        parts = [
            Question("curve" if op == "settle" else op, market, index)
            for op in scope.ops
            for index in range(len(market.case.feeders) if op in ("curve", "settle") else 1)
        ]
        with suppress(SolverError):
            if lacking := sorted({word for part in parts for word in scope.lacks(part)}):
                words = (f"a wider {word}" if word in BOUNDS else word for word in lacking)
                self._beyond_scope.append(
                    f"the parts of case {name!r} that need {', '.join(words)}"
                )

    @property
    def answers(self) -> AnswerCounts:
        totals = map(sum, zip(*map(astuple, self._answers.values()), strict=True))
        return AnswerCounts(**dict(zip(AnswerCounts.__struct_fields__, totals, strict=False)))

    @property
    def regimes(self) -> dict[str, int]:
        return {name: self._regimes[name] for name in REGIMES}

    @property
    def sizes(self) -> dict[str, int]:
        return {name: self._sizes[name] for name in SIZES}

    def coverage(self, ops: Collection[str], features: Collection[str]) -> list[Coverage]:
        return [
            Coverage(
                op=op,
                feature=feature,
                cases=self._requests[op, feature],
                failed=self._failed_requests[op, feature],
                declared=op in ops and feature in ("core", *features),
            )
            for op in OPS
            for feature in ("core", *FEATURES)
            if feature == "core" or features_for(op, [feature])
        ]

    def annotated(self, ops: Collection[str], is_process: bool) -> list[Tally]:
        """The tallies, each skipped one saying why."""
        for check, tally in self.tallies.items():
            if tally.inexact:
                answers = self._answers[op := subject_of(check)]
                total = answers.judged + answers.inexact
                tally.inexact_is_rare = answers.inexact <= _RARELY * total
                tally.note += f"Of {counted(total, 'answer')} to {op}, {answers.inexact:,} inexact."
            if tally.cases or tally.inexact:
                continue
            if ops and subject_of(check) in OPS and subject_of(check) not in ops:
                tally.note = f"The op {subject_of(check)} is not declared."
            elif check in PROCESS_CHECKS and not is_process:
                tally.note = "Applies only to a command."
            else:
                tally.note = "No answer gave this check anything to judge."
        return list(self.tallies.values())

    def suggested_limits(self, declared: Limits) -> Json:
        ops = [op for op, answered in self._needs if not answered]
        errors, answered = (
            [needs for op in ops for needs in self._needs.get((op, came), ())]
            for came in (False, True)
        )
        bounds = bounds_that_avoid(errors, answered)
        return declared.narrowed(bounds).document if bounds else {}

    def not_tested(self, hello: Hello, limits: Limits) -> list[str]:
        ops, features = hello.ops, hello.features
        whose = "declared" if limits == hello.limits else "as plain as the given cases"
        chosen = {subject_of(check) for check in self.tallies}
        asked = {feature for (_, feature), count in self._requests.items() if count}
        return [
            *(f"op {op} (not declared)" for op in OPS if op not in ops),
            *(f"op {op} (not selected)" for op in ops if op not in chosen),
            *(f"feature {name} (not declared)" for name in FEATURES if name not in features),
            *(f"feature {name} (no request used it)" for name in features if name not in asked),
            *(
                f"check {check} (no answer gave it anything to judge)"
                for check, tally in self.tallies.items()
                if subject_of(check) in ops and not (tally.cases or tally.inexact)
            ),
            *(
                f"{counted(self._answers[op].unsupported, 'request')} to {op} "
                f"(declined, the first with {shown(reason, 200)})"
                for op, reason in self._declined.items()
            ),
            *[f"requests beyond {json.dumps(limits.document)} ({whose})"] * bool(limits.bounds),
            *self._beyond_scope,
        ]


def clearest_first(check: str, result: Result) -> tuple[bool, tuple[int, int]]:
    """Small cases first, but those that fail by little last."""
    return not result.fails_clearly(check), complexity(result.question.case)
