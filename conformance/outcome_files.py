"""Judging outcome files, for a program that cannot be driven."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import TypeAlias

from msgspec.structs import replace

from isodso.properties import Tolerance
from isodso.properties.judging.findings import failure
from isodso.properties.record import AnswerCounts, Counterexample, Run, current_versions, now
from isodso.reference import (
    Case,
    InputError,
    Outcome,
    SolverError,
    load_case,
    load_outcome,
    to_document,
)
from isodso.reference.formats.files import naming
from isodso.reference.formats.overwriting import note_input
from isodso.reference.formats.text import some
from .checks import FILE_CHECKS, matching, selected
from .diagnosis.evidence import counterexample
from .diagnosis.mistakes import likely_cause
from .misses import largest_miss
from .questions.question import Question, SolvedCase
from .results import Result, Tally, stale_entries

_EXAMPLES_PER_CHECK = 3
_NAMES_LISTED = 12

# Takes a stage's name, and how many of how many steps are done.
Show: TypeAlias = Callable[[str, int, int], None]


def _silently(_stage: str, _done: int, _total: int) -> None:
    pass


class FileChecker:
    """Judges outcomes one by one, and makes the run record."""

    def __init__(
        self, tolerance: Tolerance, checks: Collection[str] = (), known: Collection[str] = ()
    ) -> None:
        self._tolerance, self._known = tolerance, matching(known, FILE_CHECKS)
        self._tallies = {check: Tally(check) for check in selected(checks, FILE_CHECKS)}
        self._names: set[str] = set()
        self._answers = AnswerCounts()
        self._started, self._clock = now(), monotonic()
        self._not_tested: list[str] = []
        self._warnings: list[str] = []
        self._cut_short: str | None = None

    def judge(self, name: str, case: Case, outcome: Outcome, show: Show = _silently) -> None:
        """Count one outcome in the run. `show` is told each stage of the work."""
        has_curves = any(feeder.curve is not None for feeder in outcome.feeders.values())
        question = Question("coordinate" if has_curves else "ideal", SolvedCase(case))
        result = Result(question, "given", text=json.dumps(to_document(outcome)))
        for done, dso in enumerate(question.market.dsos if has_curves else ()):
            show("Tracing the true curves", done, len(case.feeders))
            with suppress(SolverError, MemoryError):  # Judging reports it, for this aspect alone.
                _ = dso.curve
        show("Judging", 0, 1)
        result.judge("outcome", outcome, self._tolerance)
        self._names.add(name)
        result.count_in(self._answers, self._tallies)
        for check, judgement in result.judgements.items():
            if check in self._tallies:
                self._tallies[check].add(name, judgement)
        for check in self._tallies.keys() & result.open_checks:
            self._tallies[check].add_undecided(name)

        # Aspects are mostly undecided for one reason, so one example serves them all.
        undecided = [check for check in result.open_checks if check in self._tallies][:1]
        shown = [c for c in (*result.failed, *result.inexact, *undecided) if c in self._tallies]
        plain = [self._add_plain_example(name, check, result) for check in shown]
        for done, (check, is_added) in enumerate(zip(shown, plain, strict=True)):
            if is_added:
                show("Explaining", done, len(shown))
                self._explain_last_example(name, check, result)

    def _add_plain_example(self, name: str, check: str, result: Result) -> bool:
        """The findings alone, which stay if the explaining fails or is interrupted."""
        examples, judgement = self._tallies[check].examples, result.judgements.get(check)
        findings = judgement.findings if judgement else []
        example = Counterexample(
            verdict="inexact"
            if check in result.inexact
            else "refuted"
            if findings
            else "undecided",
            summary=f"{name}: {findings[0].message if findings else result.undecided}",
            origin="given",
            findings=findings,
        )
        if sum(one.verdict == example.verdict for one in examples) == _EXAMPLES_PER_CHECK:
            return False
        examples.append(example)
        return True

    def _explain_last_example(self, name: str, check: str, result: Result) -> None:
        try:
            mistake = likely_cause(check, result, self._tolerance)
            cause = mistake and mistake.cause
            example = counterexample(check, result, self._tolerance, cause, name)
            is_sized = check == "outcome.curve" and check in result.failed
            miss = largest_miss(check, result) if is_sized else None
        except Exception as error:
            self._warnings.append(f"{name}: {check} is shown without its evidence: {error!r:.300}")
        else:
            example = replace(example, exchange=None, largest_miss=miss and miss.words)
            self._tallies[check].examples[-1] = example

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Ctrl-C ends the block, and the run keeps the verdicts that it has."""
        try:
            yield
        except KeyboardInterrupt:
            self._cut_short = "interrupted"

    def judge_folder(self, cases: Path, outcomes: Path, partial: bool, show: Show) -> None:
        """`ID.outcome.json` or `ID.json` in `outcomes` answers `ID.json` in `cases`."""
        if (cases / "cases").is_dir():
            cases /= "cases"
        asked = {
            _stem(path): path
            for path in _json_files(cases)
            if not path.name.lower().endswith(".outcome.json")
        }
        if not asked:
            raise InputError(f"{cases}: holds no cases; write them with `isodso vectors`")
        given = _outcome_files(outcomes, asked.values())
        found = [name for name in asked if name in given]
        for path in (*asked.values(), *given.values()):
            with naming(path):
                note_input(path)
        with self.interruptible():
            for done, name in enumerate(found, 1):
                self._judge_file(name, load_case(asked[name]), given[name])
                show("Judging", done, len(found))
        if strays := [path.name for name, path in given.items() if name not in asked]:
            names = some(strays, _NAMES_LISTED)
            self._not_tested.append(f"{len(strays)} file(s) that match no case: {names}")
        if missing := [name for name in asked if name not in given]:
            names = some(missing, _NAMES_LISTED)
            self._not_tested.append(f"{len(missing)} case(s) with no outcome: {names}")
            if not partial:
                self._cut_short = self._cut_short or (
                    f"{len(missing)} of {len(asked)} cases have no outcome "
                    "(--allow-missing accepts that)"
                )

    def _judge_file(self, name: str, case: Case, path: Path) -> None:
        try:
            outcome = load_outcome(path)
        except InputError as error:
            self._names.add(name)
            tally, judgement = self._tallies["outcome.reply"], failure(str(error))
            tally.add(name, judgement)
            self._answers.judged += 1
            self._answers.wrong += 1
            tally.examples.append(
                Counterexample(
                    verdict="refuted",
                    summary=str(error),
                    origin="given",
                    findings=judgement.findings,
                )
            )
        else:
            self.judge(name, case, outcome)

    def run(self, command: list[str]) -> Run:
        tallies = self._tallies.values()
        for tally in tallies:
            if tally.refuted and len(self._names) > 1:
                tally.note = f"Wrong in: {', '.join(sorted(tally.refuted))}."
            elif not (tally.cases or tally.inexact):
                tally.note = "No outcome gave this check anything to judge."
        return Run(
            kind="check",
            cases=len(self._names),
            checks=[tally.result(self._known) for tally in tallies],
            cut_short=self._cut_short,
            command=command,
            tolerance=self._tolerance,
            started=self._started,
            seconds=monotonic() - self._clock,
            versions=current_versions(),
            not_tested=self._not_tested,
            answers=self._answers,
            warnings=[*self._warnings, *stale_entries(tallies, self._known)],
        )


def _json_files(folder: Path) -> list[Path]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read as a folder: {error.strerror}") from None
    return [path for path in paths if path.suffix.lower() == ".json" and path.name[0] != "."]


def _stem(path: Path) -> str:
    return path.stem[: -len(".outcome")] if path.stem.lower().endswith(".outcome") else path.stem


def _outcome_files(folder: Path, cases: Iterable[Path]) -> dict[str, Path]:
    taken = {path.resolve() for path in cases}
    files: dict[str, Path] = {}
    for path in _json_files(folder):
        if path.resolve() not in taken and (other := files.setdefault(_stem(path), path)) != path:
            raise InputError(f"{folder}: {other.name} and {path.name} answer the same case")
    return files
