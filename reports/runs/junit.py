"""A run as JUnit XML: one test case a check, and red exactly when the exit status is not 0."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from isodso.properties.record import CheckResult, Run
from isodso.reference.formats.files import StrPath, write_text
from isodso.reference.formats.text import counted, printable
from ..wording import clipped, shell_command
from .verdicts import Group, grouped, headline

_LONGEST_MESSAGE, _LONGEST_TEXT = 500, 4000
_ELEMENTS = {
    "failed": "failure",
    "missed": "failure",
    "unapplied": "error",
    "undecided": "error",
    "inexact": "error",
    "known": "skipped",
    "skipped": "skipped",
    "unrefuted": "skipped",
}


def write_junit(run: Run, path: StrPath) -> None:
    """Write the checks of `run` to `path` as JUnit XML. Raises `InputError` if it cannot.

    A check without a verdict is an error there, not a failure.
    """
    root, name = Element("testsuites"), f"isodso.{run.kind}"
    suite = _add(root, "testsuite", name=name)
    properties = _add(suite, "properties")
    for key, value in _properties(run):
        _add(properties, "property", name=key, value=value)

    groups = {id(check): group for group, checks in grouped(run).items() for check in checks}
    for check in run.checks:
        test = _add(suite, "testcase", classname=name, name=check.id)
        _add_result(test, check, groups[id(check)])
    if run.cut_short or not any(check.cases for check in run.checks):
        # No check carries this, and without it a partial run would look green.
        test = _add(suite, "testcase", classname=name, name="run-completed")
        _add(test, "error", message=run.cut_short or "nothing was checked")
    remarks = [f"Warning: {w}" for w in run.warnings] + [f"Not tested: {g}" for g in run.not_tested]
    _add(suite, "system-out", "\n".join([headline(run), *remarks]))

    totals = {"tests": "testcase", "failures": "*/failure", "errors": "*/error"}
    for element in (root, suite):
        element.attrib |= {key: str(len(suite.findall(found))) for key, found in totals.items()}
        element.set("time", f"{run.seconds:.3f}")
    suite.set("skipped", str(len(suite.findall("*/skipped"))))
    indent(root)
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n')


def _add(parent: Element, tag: str, text: str = "", **attributes: str) -> Element:
    """XML cannot hold control characters, even as references, so they are written as escapes."""
    element = SubElement(parent, tag, {key: printable(value) for key, value in attributes.items()})
    element.text = printable(text.replace("\r\n", "\n").expandtabs(4)) or None
    return element


def _properties(run: Run) -> Iterator[tuple[str, str]]:
    yield "cases", str(run.cases)
    yield "absolute tolerance", str(run.tolerance.absolute)
    yield "relative tolerance", str(run.tolerance.relative)
    if run.seed is not None:
        yield "seed", str(run.seed)
    if run.command:
        yield "command", shell_command(run.command)
    if run.implementation:
        yield "implementation", f"{run.implementation.name} {run.implementation.version}".strip()
    yield from run.versions.items()


def _add_result(test: Element, check: CheckResult, group: Group) -> None:
    reason = check.counterexamples[0].summary if check.counterexamples else check.note
    message = clipped(f"{group.verdict}: {reason or group.meaning}", _LONGEST_MESSAGE)
    text = "\n".join(filter(None, _account(check, group)))
    if group.id in _ELEMENTS:
        _add(test, _ELEMENTS[group.id], text, message=message)
    else:
        _add(test, "system-out", text)


def _account(check: CheckResult, group: Group) -> Iterator[str]:
    yield check.statement
    tally = f"{check.refuted:,} refuted, {check.undecided:,} undecided"
    tally += f", and {check.inexact:,} inexact answers" * bool(check.inexact)
    yield f"{group.verdict}: {counted(check.cases, 'case')}, {tally}."
    yield check.note
    for example in check.counterexamples:
        yield f"\n{example.summary}"
        yield from (f"- {finding.message}" for finding in example.findings)
        yield from filter(None, (example.caution, example.traceback))
        if example.largest_miss:
            yield f"Largest miss: {example.largest_miss}"
        if example.likely_cause:
            yield f"Likely cause: {example.likely_cause}"
        if example.exchange and example.exchange.reply is not None:
            yield f"Reply: {clipped(example.exchange.reply, _LONGEST_TEXT)}"
        if example.exchange and example.exchange.stderr:
            yield f"Standard error:\n{example.exchange.stderr[-_LONGEST_TEXT:]}"
        if example.replay:
            yield f"Replay: {shell_command(example.replay)}"
