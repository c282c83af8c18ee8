"""The run record, `isodso-run/1`: all that a report shows, so that a report solves nothing."""

import platform
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path, PureWindowsPath
from typing import Any, Final, Literal, TypeAlias

from msgspec import Struct

from isodso.reference import Case, InputError, Intervals, Outcome
from isodso.reference.formats.documents import convert, require_format, to_json
from isodso.reference.formats.files import StrPath, naming, read_json, write_text
from isodso.reference.formats.outcome import LimitKind
from isodso.reference.formats.overwriting import require_not_inputs
from isodso.reference.formats.validation import validate_case
from .judging.findings import Figure, Finding
from .judging.tolerance import Tolerance

RUN_FORMAT: Final = "isodso-run/1"

Verdict: TypeAlias = Literal["holds", "refuted", "undecided", "skipped"]
Origin: TypeAlias = Literal["generated", "built-in", "regression", "given", "vector"]
Standing: TypeAlias = Literal["as expected", "failed", "no verdict"]


class Answer(Struct, frozen=True, kw_only=True):
    label: str
    outcome: Outcome


class Exchange(Struct, frozen=True, kw_only=True):
    """One request to an implementation, what came back as text, and the tail of its log."""

    op: str
    request: dict[str, Any]
    reply: str | None = None
    stderr: str = ""


class Counterexample(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A case that refutes a check, leaves it undecided, or was answered inexactly.

    The first of `answers` is the reference's own, with its detail; a second is the one compared
    with it. `file` and `certificate_file` are relative to the record. `replay` is an argument list.
    `largest_miss` sizes the check's worst failure, on the case as it was found. `caution` says why
    the failure may show less than it seems to, and `traceback` is from a user's claim.
    """

    verdict: Literal["refuted", "undecided", "inexact"]
    summary: str
    origin: Origin
    case: Case | None = None
    findings: list[Finding] = []
    answers: list[Answer] = []
    intervals: Intervals | None = None
    certificate: dict[str, Any] | None = None
    certificate_note: str | None = None
    exchange: Exchange | None = None
    likely_cause: str | None = None
    largest_miss: str | None = None
    caution: str | None = None
    traceback: str | None = None
    file: str | None = None
    certificate_file: str | None = None
    replay: list[str] = []


class CheckResult(Struct, frozen=True, kw_only=True):
    """`cases` were checked; of those, so many were `refuted`, `undecided` and `certified`.

    `inexact` counts answers, which add nothing to `cases`. Too many of them are the verdict.
    Where a tie is enough to refute, `differed` counts the refuting cases whose two solves differ.
    `residual` is the largest error among the cases that passed, as a multiple of its tolerance.
    `found_afresh` is None unless the check is expected to be refuted and cases were generated.
    A claim `by_user` came from a file of the user's.
    """

    id: str
    verdict: Verdict | Literal["inexact"]
    cases: int
    expected: Literal["holds", "refuted"] = "holds"
    statement: str = ""
    source: str = ""
    refuted: int = 0
    differed: int | None = None
    undecided: int = 0
    inexact: int = 0
    certified: int = 0
    residual: float = 0.0
    found_afresh: bool | None = None
    known_failure: bool = False
    by_user: bool = False
    note: str = ""
    figures: list[Figure] = []
    counterexamples: list[Counterexample] = []

    @property
    def standing(self) -> Standing:
        if self.verdict == "refuted" and self.expected == "holds":
            return "as expected" if self.known_failure else "failed"
        if self.verdict in ("undecided", "inexact") or self.undecided:
            return "no verdict"
        if self.by_user and not self.cases:
            return "no verdict"
        # A search includes known witnesses, so there a false claim cannot rightly hold.
        missed = self.verdict == "holds" and self.found_afresh is not None
        return "failed" if missed else "as expected"


class Coverage(Struct, frozen=True, kw_only=True):
    """The requests of one op that used one feature; "core" is those that used none."""

    op: str
    feature: str
    cases: int
    failed: int = 0
    declared: bool = True


class AnswerCounts(Struct, kw_only=True):
    """`judged` counts the right answers and the `wrong` ones, which include errors."""

    judged: int = 0
    wrong: int = 0
    inexact: int = 0
    unsupported: int = 0


class Breaches(Struct, kw_only=True):
    """The `feeders` that break one kind of limit. Each counts with its largest excess."""

    feeders: int = 0
    mean: float = 0.0
    worst: float = 0.0


class AcMeasurements(Struct, kw_only=True):
    """The AC flows of the `feeders` of so many `markets`. Means are of those that converge."""

    markets: int = 0
    feeders: int = 0
    not_converged: int = 0
    breaking_a_limit: int = 0
    breaches: dict[LimitKind, Breaches] = {}
    mean_shortfall_mw: float = 0.0
    worst_shortfall_mw: float = 0.0
    mean_shortfall_cost: float = 0.0


class Implementation(Struct, frozen=True, kw_only=True):
    """`suggested_limits` would have avoided every request that got no answer."""

    name: str = ""
    version: str = ""
    command: list[str] = []
    ops: list[str] = []
    features: list[str] = []
    coverage: list[Coverage] = []
    limits: dict[str, Any] = {}
    suggested_limits: dict[str, Any] = {}


class Run(Struct, frozen=True, kw_only=True):
    """`cases` counts the distinct cases really run, of which `generated` were drawn.

    `cut_short` says why the run stopped early. `regimes` and `sizes` count cases, the latter by
    the nodes of their largest feeder. `timings` is seconds of work by stage, over all workers.
    """

    format: Literal["isodso-run/1"] = RUN_FORMAT
    kind: Literal["verify", "conform", "check"] = "verify"
    cases: int
    checks: list[CheckResult]
    generated: int = 0
    requested: int = 0
    cut_short: str | None = None
    command: list[str] = []
    seed: int | None = None
    profile: str | None = None
    tolerance: Tolerance = Tolerance()
    started: str = ""
    seconds: float = 0.0
    versions: dict[str, str] = {}
    regimes: dict[str, int] = {}
    sizes: dict[str, int] = {}
    timings: dict[str, float] = {}
    not_tested: list[str] = []
    warnings: list[str] = []
    implementation: Implementation | None = None
    answers: AnswerCounts | None = None
    ac: AcMeasurements | None = None

    @property
    def standing(self) -> Standing:
        standings = {check.standing for check in self.checks}
        if "failed" in standings:
            return "failed"
        nothing_checked = not any(check.cases for check in self.checks)
        if self.cut_short or nothing_checked or "no verdict" in standings:
            return "no verdict"
        return "as expected"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def current_versions() -> dict[str, str]:
    packages = "isodso highspy hypothesis numpy scipy cvxpy scs clarabel python-flint"
    return {name: version(name) for name in packages.split()} | {
        "python": platform.python_version()
    }


def save_run(run: Run, folder: StrPath) -> None:
    """Write `run.json`, after the cases and certificates that it names."""
    files: dict[Path, object] = {}
    for check in run.checks:
        for example in check.counterexamples:
            if example.case is not None and example.file:
                files[_inside(folder, example.file)] = example.case
            if example.certificate is not None and example.certificate_file:
                files[_inside(folder, example.certificate_file)] = example.certificate
    files[Path(folder, "run.json")] = run
    require_not_inputs(files)
    for path, value in files.items():
        write_text(path, to_json(value))


def _inside(folder: StrPath, name: str) -> Path:
    """A record may come from anyone, and must not name files elsewhere."""
    relative = PureWindowsPath(name)
    if relative.anchor or ".." in relative.parts or not relative.parts or "\0" in name:
        raise InputError(f"{name!r}: a counterexample's file must lie inside the report's folder")
    return Path(folder, name)


def load_run(path: StrPath) -> Run:
    document = read_json(path, limit=2**30)
    with naming(path):
        require_format(document, RUN_FORMAT)
        run = convert(document, Run)
        for check in run.checks:
            for index, example in enumerate(check.counterexamples):
                if example.case is not None:
                    with naming(f"check {check.id[:80]!r}, counterexamples[{index}], case"):
                        validate_case(example.case)
    return run
