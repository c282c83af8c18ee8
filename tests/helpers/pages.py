"""Records to render, and a page as a tree to ask questions of."""

import json
from base64 import b64decode
from functools import cache
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

from msgspec.structs import replace

from helpers.checkout import ROOT
from isodso import reference
from isodso.properties import Finding
from isodso.properties.judging.findings import Figure
from isodso.properties.judging.values import with_values
from isodso.properties.record import (
    Answer,
    CheckResult,
    Counterexample,
    Coverage,
    Exchange,
    Implementation,
    Run,
)
from isodso.reference.numerics.keys import GRID, Key
from isodso.reports.market import MarketView
from isodso.reports.pages import run_page

SAVED = ROOT / "tests" / "reports"
HOSTILE = "</svg></pre><script>alert(1)</script>\"'&amp;]]>{{7*7}}$(id)`id`\x1b[31m\x00\u202e\uffff"
HOSTILE_SHOWN = HOSTILE.split("\x1b")[0] + r"\x1b[31m\x00\u202e\uffff"


class _Page(HTMLParser):
    """Stricter than a browser: every element that is opened must be closed, in order."""

    def __init__(self):
        super().__init__()
        self.builder, self.open = TreeBuilder(), []

    def handle_starttag(self, tag, attributes):
        self.builder.start(tag, dict(attributes))
        self.open.append(tag)
        if tag in ("meta", "link", "br"):
            self.handle_endtag(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag
        self.builder.end(tag)

    def handle_data(self, data):
        if self.open:
            self.builder.data(data)


def parsed(html):
    page = _Page()
    page.feed(html)
    assert not page.open
    return page.builder.close()


def page_of(run):
    return parsed(run_page(run))


def text_of(element):
    return " ".join(" ".join(element.itertext()).split())


def of_class(element, name):
    return [inner for inner in element.iter() if name in inner.get("class", "").split()]


def rows_of(table):
    return [[text_of(cell) for cell in row] for row in table.iter("tr")]


def downloads(page):
    links = (link for link in page.iter("a") if link.get("download"))
    return {link.get("download"): b64decode(link.get("href").partition(",")[2]) for link in links}


@cache
def solved(name):
    case = reference.load_case(name)
    return case, reference.coordinate(case), reference.intervals(case)


def with_copies(case, count):
    """Its first feeder so many times, on a grid that can take whatever they export."""
    grid = case.transmission
    plenty = reference.Generator(id="plenty", bus=case.feeders[0].bus, min_mw=-500)
    plenty = replace(plenty, blocks=[reference.Block(mw=1000, price=22)])
    feeders = [replace(case.feeders[0], id=f"F{index}") for index in range(count)]
    return replace(case, transmission=replace(grid, generators=[plenty]), feeders=feeders)


def market_of(case):
    return MarketView(case, [Answer(label="reference", outcome=reference.coordinate(case))], None)


def example(name, changes=None, **fields):
    """A built-in case with its answer and, given `changes`, a second answer that has them."""
    case, outcome, intervals = solved(name)
    answers = [Answer(label="ours", outcome=outcome)]
    if changes is not None:
        answers.append(Answer(label="theirs", outcome=with_values(case, outcome, changes)))
    plain = Counterexample(
        verdict="refuted",
        summary="It went wrong.",
        origin="built-in",
        case=case,
        answers=answers,
        intervals=intervals,
    )
    return replace(plain, **fields)


def check(name="claim", verdict="holds", **fields):
    return CheckResult(id=name, verdict=verdict, **{"cases": 5} | fields)


def run_of(*checks, **fields):
    return Run(checks=list(checks), **{"cases": 5} | fields)


def refuted_by(*examples, **fields):
    return run_of(check("claim", "refuted", counterexamples=list(examples)), **fields)


def renamed(case, rename):
    """The case with every id put through `rename`."""

    def ids(part):
        named = ("id", "from", "to", "bus", "node", "substation", "name", "source")
        return {key: rename(value) if key in named else value for key, value in part.items()}

    return reference.parse_case(
        json.loads(json.dumps(reference.to_document(case)), object_hook=ids)
    )


def hostile_run():
    """Markup, shell syntax and control characters in every text of a record."""
    text = HOSTILE
    case = renamed(reference.load_case("three-phase"), lambda name: text + name + "W" * 100)
    outcome, bus = reference.coordinate(case), case.feeders[0].bus
    rival = with_values(case, outcome, {Key("lmp", GRID, bus): 1})
    witness = Counterexample(
        verdict="refuted",
        summary=text,
        origin="given",
        case=case,
        findings=[Finding(message="a finding: " + text, key=Key("lmp", GRID, bus).path)],
        answers=[Answer(label=text, outcome=outcome), Answer(label=text, outcome=rival)],
        exchange=Exchange(op=text, request={text: text}, reply=text, stderr=text + "x" * 500),
        likely_cause=text,
        certificate_note=text,
        file=f"../{text}.json",
        replay=["isodso", "replay", f"out/../{text}.json", "--", text],
    )
    words = {"statement": text, "source": text + "W" * 100, "note": text}
    figures = [Figure(label=text + "W" * 100, paper=1, ours=2)]
    return run_of(
        check(text, "refuted", counterexamples=[witness], figures=figures, **words),
        cut_short=text,
        command=[text],
        profile=text,
        started=text,
        versions={text: text},
        regimes={text + "W" * 100: 1},
        sizes={text: 1},
        timings={text + "W" * 100: 1},
        not_tested=[text],
        warnings=[text],
        implementation=Implementation(
            name=text,
            version=text,
            command=[text],
            coverage=[Coverage(op=text, feature=text + "W" * 100, cases=1)],
        ),
    )
