"""Output for people. Ids are printed as text, never as markup or control codes."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from enum import IntEnum
from time import monotonic

from isodso.reference.formats.text import printable
from isodso.reference.numerics.progress import Progress, reporting_to

_SECONDS_BETWEEN_LOG_LINES = 10
_SECONDS_WITHOUT_PROGRESS = 2
# Fitting cells to the terminal takes half a millisecond a row, too long for a list of homes.
_MOST_FOLDED_ROWS = 99


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2
    NO_VERDICT = 3


def say(text: str = "") -> None:
    print(printable(text))


def warn(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Print a table whose first `left` columns are words and the rest numbers."""
    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    if cells:
        say(f"\n{title}")
        (_print_plain if len(cells) > _MOST_FOLDED_ROWS else _print_folded)(header, cells, left)


def _print_plain(header: Sequence[str], rows: list[list[str]], left: int) -> None:
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, ["-" * width for width in widths], *rows):
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = (cell + pads[k] if k < left else pads[k] + cell for k, cell in enumerate(row))
        print("   ".join(cells))


def _print_folded(header: Sequence[str], rows: list[list[str]], left: int) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(header):
        grid.add_column(Text(name), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 200).print(grid)


@contextmanager
def progress() -> Iterator[Progress]:
    """Yields `show(stage, done, total)`: a bar on a terminal, occasional lines in a log."""
    if not sys.stderr.isatty():
        last_stage, last_time = "", 0.0

        def log(stage: str, done: int, total: int) -> None:
            nonlocal last_stage, last_time
            due = monotonic() - last_time > _SECONDS_BETWEEN_LOG_LINES
            if due or stage != last_stage or done == total:
                last_stage, last_time = stage, monotonic()
                warn(f"{stage}: {done}/{total}" if total else f"{stage}: {done}")

        yield log
        return

    from rich.console import Console
    from rich.progress import MofNCompleteColumn
    from rich.progress import Progress as Bar

    columns = (*Bar.get_default_columns(), MofNCompleteColumn())
    with Bar(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("")
        yield lambda stage, done, total: bar.update(
            task, description=stage, completed=done, total=total or None
        )


@contextmanager
def showing_long_work() -> Iterator[None]:
    """Show the stages that the solvers report, once the work has proved to be long."""
    shown: Progress | None = None
    due = monotonic() + _SECONDS_WITHOUT_PROGRESS
    # Stages take turns many times a second, which a log must not follow.
    pause = 0.1 if sys.stderr.isatty() else _SECONDS_WITHOUT_PROGRESS

    def show(stage: str, done: int, total: int) -> None:
        nonlocal shown, due
        if monotonic() >= due:
            shown, due = shown or stack.enter_context(progress()), monotonic() + pause
            shown(stage, done, total)

    with ExitStack() as stack, reporting_to(show):
        yield
