"""A counterexample, made ready for the page."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath

from isodso.properties.record import CheckResult, Counterexample, Run
from isodso.reference.formats.documents import to_json
from isodso.reference.formats.text import sentence
from ..downloads import Download, download, pointed_at, safe_stem
from ..market import MarketView
from .verdicts import Group, grouped

_LONGEST_TEXT = 4000


@dataclass
class Example:
    """`drawing` is the rendered market, filled in while the page has room for it."""

    anchor: str
    group: Group
    check: CheckResult
    record: Counterexample
    market: MarketView | None
    case_file: Download | None
    certificate_file: Download | None
    request_file: Download | None
    replay: list[str]
    drawing: str = ""

    @property
    def further_findings(self) -> list[str]:
        """Those that the summary does not already quote, as sentences."""
        messages = (finding.message for finding in self.record.findings)
        return [sentence(text) for text in messages if text[1:] not in self.record.summary]

    @property
    def texts(self) -> list[tuple[str, str]]:
        """The exchange with the implementation, as (title, text)."""
        exchange = self.record.exchange
        if exchange is None:
            return []
        reply = "(no reply)" if exchange.reply is None else exchange.reply
        return [
            (f"Request: {exchange.op}", _head(to_json(exchange.request))),
            ("Reply", _head(reply)),
            ("Standard error", _tail(exchange.stderr) or "(empty)"),
        ]


class Names:
    """Hands out safe names, each only once, even where a file system ignores case."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def take(self, wanted: str) -> str:
        name = stem = safe_stem(wanted)
        copies = 1
        while name.lower() in self._taken:
            copies += 1
            name = f"{stem}-{copies}"
        self._taken.add(name.lower())
        return name


def examples_of(run: Run) -> Iterator[Example]:
    """Those of a user's claims first, and then the most urgent."""
    names = Names()
    ranked = [(group, check) for group, checks in grouped(run).items() for check in checks]
    for group, check in sorted(ranked, key=lambda one: not one[1].by_user):
        for record in check.counterexamples:
            stem = names.take(PurePosixPath(record.file).stem if record.file else check.id)
            yield _example(run, group, check, record, stem)


def _example(
    run: Run, group: Group, check: CheckResult, record: Counterexample, stem: str
) -> Example:
    market = case_file = certificate_file = request_file = None
    replay = record.replay
    if record.case is not None:
        intervals = record.intervals
        if intervals is None and record.answers:
            intervals = record.answers[0].outcome.intervals
        market = MarketView(record.case, record.answers, intervals, record.findings, run.tolerance)
        case_file = download(stem, record.case)
        replay = pointed_at(replay, record.file, case_file.name)
    if record.certificate is not None:
        certificate_file = download(f"{stem}.certificate", record.certificate, may_zip=True)
    if record.exchange and len(to_json(record.exchange.request)) > _LONGEST_TEXT:
        request_file = download(f"{stem}.request", record.exchange.request, may_zip=True)
    files = (case_file, certificate_file, request_file)
    return Example(f"case-{stem}", group, check, record, market, *files, replay)


def _plain(text: str) -> str:
    return text.replace("\r\n", "\n").expandtabs(4).rstrip()


def _head(text: str) -> str:
    more = len(text) - _LONGEST_TEXT
    return _plain(text[:_LONGEST_TEXT]) + (f"\n[{more:,} more characters]" if more > 0 else "")


def _tail(text: str) -> str:
    more = len(text) - _LONGEST_TEXT
    return (f"[{more:,} earlier characters]\n" if more > 0 else "") + _plain(text[-_LONGEST_TEXT:])
