"""Judging outcome files, for a program that cannot be driven."""

import json
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from time import monotonic

from msgspec.structs import replace

from isodso.properties import Tolerance
from isodso.properties.judging.findings import failure
from isodso.properties.record import AnswerCounts, Counterexample, Run, current_versions, now
from isodso.reference import Case, InputError, Outcome, load_case, load_outcome, to_document
from isodso.reference.formats.text import some
from .checks import FILE_CHECKS, matching, selected
from .diagnosis.evidence import counterexample
from .diagnosis.mistakes import likely_cause
from .misses import largest_miss
from .questions.question import Question, SolvedCase
from .results import Result, Tally, stale_entries

_EXAMPLES_PER_CHECK = 3
_NAMES_LISTED = 12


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
        self._cut_short: str | None = None

    def judge(self, name: str, case: Case, outcome: Outcome) -> None:
        has_curves = any(feeder.curve is not None for feeder in outcome.feeders.values())
        question = Question("coordinate" if has_curves else "ideal", SolvedCase(case))
        result = Result(question, "given", text=json.dumps(to_document(outcome)))
        result.judge("outcome", outcome, self._tolerance)
        self._names.add(name)
        result.count_in(self._answers, self._tallies)
        shown = [check for check in (*result.failed, *result.inexact) if check in self._tallies]
        for check, judgement in result.judgements.items():
            if check in self._tallies:
                self._tallies[check].add(name, judgement)
        if result.undecided:
            self._tallies["outcome.status"].add_undecided(name)
            shown.append("outcome.status")
        for check in shown:
            examples, is_inexact = self._tallies[check].examples, check in result.inexact
            if (
                sum((one.verdict == "inexact") == is_inexact for one in examples)
                < _EXAMPLES_PER_CHECK
            ):
                mistake = likely_cause(check, result, self._tolerance)
                example = counterexample(
                    check, result, self._tolerance, mistake and mistake.cause, name
                )
                miss = largest_miss(check, result) if check == "outcome.curve" else None
                examples.append(replace(example, exchange=None, largest_miss=miss and miss.words))

    def judge_folder(
        self, cases: Path, outcomes: Path, partial: bool, show: Callable[[str, int, int], None]
    ) -> None:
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
        try:
            for done, name in enumerate(found, 1):
                self._judge_file(name, load_case(asked[name]), given[name])
                show("Judging", done, len(found))
        except KeyboardInterrupt:
            self._cut_short = "interrupted"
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
            warnings=stale_entries(tallies, self._known),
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
