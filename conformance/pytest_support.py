"""A conformance run as pytest tests, one for each check."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

from isodso.properties.record import CheckResult, Run, save_run
from isodso.reference.formats.documents import to_json
from isodso.reference.formats.files import StrPath
from isodso.reference.formats.text import printable
from .api import conform
from .checks import selected
from .diagnosis.evidence import with_files

_WHOLE_RUN = "run"
_LONGEST_REQUEST = 6000


def conformance_tests(
    implementation: object, *, report: StrPath | None = None, **options: Any
) -> Callable[[str], None]:
    """A conformance run as pytest tests. The run is made once, when the first test needs it.

    Args:
        implementation: As for `conform`.
        report: A folder in which to save the run record and the counterexamples.
        **options: Those of `conform`. The default seed is 0.

    Returns:
        A test with one parameter for each check. Assign it to a name that starts with `test_`.

    Raises:
        InputError: `checks` names no check. The other errors of `conform` fail the tests.
    """
    import pytest

    options.setdefault("seed", 0)

    @cache
    def attempt() -> Run | Exception:
        try:
            run = conform(implementation, **options)
        except Exception as error:
            return error
        if report is not None:
            command = run.implementation.command if run.implementation else []
            save_run(run := with_files(run, report, command), report)
        return run

    @pytest.mark.parametrize("check", [*selected(options.get("checks", ())), _WHOLE_RUN])
    def test(check: str) -> None:
        if isinstance(run := attempt(), Exception):
            raise run
        if check == _WHOLE_RUN:
            _warn(run)
            if run.cut_short:
                pytest.fail(f"the run was cut short: {run.cut_short}", pytrace=False)
            return
        result = next(result for result in run.checks if result.id == check)
        if result.standing != "as expected":
            pytest.fail(_explained(result), pytrace=False)
        if result.verdict == "refuted":
            pytest.xfail("a known failure")
        if result.verdict == "skipped":
            pytest.skip(result.note)

    return test


def _warn(run: Run) -> None:
    for warning in run.warnings:
        warnings.warn(warning, stacklevel=1)
    if run.implementation and (limits := run.implementation.suggested_limits):
        warnings.warn(f"to avoid every request that got no answer, set {limits=}", stacklevel=1)


def _explained(check: CheckResult) -> str:
    lines = [f"{check.id} is {check.verdict}. {check.statement} {check.note}".strip()]
    for example in check.counterexamples:
        lines += [
            "",
            example.summary,
            *(f"- {finding.message}" for finding in example.findings[1:]),
        ]
        if example.largest_miss:
            lines.append(f"Largest miss: {example.largest_miss}")
        if example.likely_cause:
            lines.append(f"Likely cause: {example.likely_cause}")
        if example.file:
            lines.append(f"Saved as {example.replay[2]}")
        if example.exchange:
            lines += [to_json(example.exchange.request)[:_LONGEST_REQUEST], example.exchange.stderr]
    return printable("\n".join(lines).strip())
