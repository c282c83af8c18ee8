"""A run as JUnit XML: one test case a check, and red exactly when the exit status is not 0."""

from xml.etree.ElementTree import Element, SubElement, tostring

from isodso.properties.record import CheckResult, Run
from isodso.reference.files import StrPath, write_text
from isodso.reference.text import printable


def write_junit(run: Run, path: StrPath) -> None:
    """Write the run's checks as JUnit XML. A check without a verdict is an error, not a failure."""
    suite = Element("testsuite", name=f"isodso {run.kind}", time=f"{run.seconds:.3f}")
    for check in run.checks:
        _add_check(SubElement(suite, "testcase", name=printable(check.id)), check)
    write_text(path, tostring(suite, encoding="unicode") + "\n")


def _add_check(test: Element, check: CheckResult) -> None:
    if check.standing != "as expected":
        SubElement(test, "failure" if check.standing == "failed" else "error")
