"""The pages, from templates. Each is one file that needs no script and no network."""

from collections.abc import Collection, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from msgspec.structs import replace

from isodso.practice.ac.power_flow import UNITS
from isodso.practice.days.day import Day, DayOutcome, scheduled_cases
from isodso.properties.record import Run
from isodso.reference import Case, InputError, Outcome
from isodso.reference.formats.documents import without_numpy
from isodso.reference.formats.files import StrPath, write_text
from isodso.reference.formats.text import counted, number, printable, sentence
from isodso.reference.formats.validation import validate_case
from isodso.reference.numerics.progress import report
from . import day as days
from . import practice, rows, wording
from .comparison import agrees, compare, is_wide
from .downloads import FILES, market_files, safe_stem
from .figures.charts import CANVAS
from .figures.panels import panels, size_in_words
from .market import view_of
from .money import accounts
from .runs import paper, verdicts
from .runs.examples import examples_of
from .runs.verdicts import grouped, headline, matrix

PAGE_BYTES = 2_000_000


def write_report(run: Run, folder: StrPath) -> None:
    """Write the page of a `run` as `index.html` in `folder`. Raises `InputError` if it cannot."""
    write_text(Path(folder, "index.html"), run_page(run))


def write_market_report(
    case: Case, outcome: Outcome, folder: StrPath, *, draw: Collection[str] = ()
) -> None:
    """Write the page of `case` and its `outcome` as `index.html` in `folder`.

    Of many feeders, those whose ids are in `draw` are drawn first. Raises `InputError` if the
    outcome does not fit the case, an id is unknown, or the page cannot be written.
    """
    write_text(Path(folder, "index.html"), market_page(case, outcome, draw, folder))


def write_day_report(
    day: Day,
    outcome: DayOutcome,
    folder: StrPath,
    *,
    name: str = "The day",
    draw: Collection[str] = (),
) -> None:
    """Write the page of `day` and its `outcome` as `index.html` in `folder`, headed by `name`.

    It links to a market's page for each interval, beside it. `draw` and the errors are those of
    `write_market_report`.
    """
    days.require_fit(day, outcome)
    intervals = day.intervals if outcome.intervals else []
    pages = {one.id: f"interval-{number}.html" for number, one in enumerate(intervals, 1)}
    files = list(pages.values())
    for index, case in enumerate(scheduled_cases(day, outcome.batteries) if pages else []):
        report("pages", index, len(files))
        links = {"The day": "index.html"}
        links |= {"Earlier": files[index - 1]} if index else {}
        links |= {"Later": files[index + 1]} if index + 1 < len(files) else {}
        case = replace(case, name=f"Interval {intervals[index].id}")
        market, stem = outcome.intervals[intervals[index].id], files[index].removesuffix(".html")
        write_text(Path(folder, files[index]), market_page(case, market, draw, folder, links, stem))
    page = _render("market/day.html", name=name, day=day, outcome=outcome, pages=pages, days=days)
    write_text(Path(folder, "index.html"), page)


def run_page(run: Run) -> str:
    examples = list(examples_of(run))

    def page() -> str:
        return _render(
            "run/run.html", run=run, headline=headline(run), groups=grouped(run), examples=examples
        )

    # Words and downloads are always there. Drawings take the room that is left, the most urgent
    # first, and the first is drawn whatever its size.
    room, is_first = PAGE_BYTES - len(page().encode()), True
    for example in examples:
        if example.market is not None and (room > 0 or is_first):
            drawing = _render("run/drawing.html", market=example.market, example=example)
            if len(drawing.encode()) < room or is_first:
                example.drawing, room = Markup(drawing), room - len(drawing.encode())
            is_first = False
    return page()


def market_page(
    case: Case,
    outcome: Outcome,
    draw: Collection[str] = (),
    folder: StrPath | None = None,
    links: Mapping[str, str] | None = None,
    stem: str = "",
) -> str:
    """Downloads are named `stem`. Those that are too large for the page go into its `folder`."""
    case, outcome = without_numpy(case), without_numpy(outcome)
    validate_case(case)
    require_feeders(case, draw)
    market = view_of(case, outcome, draw)
    stem = stem or safe_stem(case.name or "case")
    files = {f"{stem}.json": case, f"{stem}.outcome.json": outcome}
    case_file, outcome_file = market_files(files, folder)
    return _render(
        "market/market.html",
        market=market,
        links=links or {},
        not_unique=sum(is_wide(market, ends) for ends in market.ranges.values()),
        case_file=case_file,
        outcome_file=outcome_file,
    )


def require_feeders(case: Case, names: Collection[str]) -> None:
    for name in sorted(set(names) - {feeder.id for feeder in case.feeders}):
        raise InputError(f"cannot draw feeder {name[:80]!r}: the case has no such feeder")


def _render(template: str, **context: object) -> str:
    return _environment().get_template(template).render(context)


def _as_text(value: object) -> object:
    """Escaping stops markup. This also stops control characters, and those that reorder text."""
    if not isinstance(value, str) or isinstance(value, Markup) or value.isprintable():
        return value
    return wording.NO_BREAK.join(map(printable, value.split(wording.NO_BREAK)))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_as_text,
        lstrip_blocks=True,
    )
    environment.filters.update(
        clipped=wording.clipped,
        command=wording.shell_command,
        counted=counted,
        duration=wording.duration,
        figure=wording.figure,
        grouped="{:,}".format,
        number=number,
        percent=wording.percent,
        sentence=sentence,
        signed=wording.signed,
        span=wording.span,
        unbroken=wording.unbroken,
    )
    environment.globals.update(
        CANVAS=CANVAS,
        FILES=FILES,
        LIMIT_NAMES=wording.LIMIT_NAMES,
        UNITS=UNITS,
        VERSION=version("isodso"),
        accounts=accounts,
        agrees=agrees,
        compare=compare,
        matrix=matrix,
        panels=panels,
        paper=paper,
        practice=practice,
        rows=rows,
        size_in_words=size_in_words,
        verdicts=verdicts,
    )
    return environment
