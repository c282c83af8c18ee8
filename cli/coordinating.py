"""The paper's scheme as a command runs it: with the feeders shared among processes."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Annotated, Any

import typer

from isodso.practice.ac.secure_market import secure_seconds
from isodso.reference import Case, Feeder, SolverError
from isodso.reference.coordination import Coordination, Runner, one_by_one
from isodso.reference.numerics.progress import report
from .terminal import warn

Workers = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="W",
        help="Processes (default: one a core, if the work is long enough to repay starting them).",
    ),
]

# A process takes most of a second to start, so it pays only if it has this much to do.
_SECONDS_PER_WORKER = 1.5
# This process is a worker too. It takes more than an equal share, since it is under way first.
_OWN_SHARE = 1.15


@contextmanager
def coordinating(case: Case, workers: int | None, secure: bool = False) -> Iterator[Coordination]:
    """Its `bids`, `settle` and `outcome` use the workers, and are the same for any number."""
    seconds = list(map(secure_seconds if secure else estimated_seconds, case.feeders))
    with running(seconds, workers) as run:
        yield Coordination(case, run)


@contextmanager
def running(seconds: list[float], workers: int | None) -> Iterator[Runner]:
    """Shares out stages that have one task for each of these estimates."""
    paying = 1 + int((sum(seconds) - max(seconds, default=0)) / _SECONDS_PER_WORKER)
    count = min(workers or paying, len(seconds))
    if count <= 1:
        yield one_by_one
        return

    from isodso.properties.campaign.workers import CutShort, choose_workers, usable_cores

    count = count if workers else min(count, usable_cores())
    own, others = _shares(seconds, count)
    with closing(choose_workers(count - 1, None, one_task=not others)) as pool:

        def run(stage: str, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
            results: dict[int, Any] = {}
            report(stage, 0, len(tasks))
            for index in others:
                pool.submit(index, tasks[index])
            for index in own:
                report(stage, len(results) + pool.finished(), len(tasks))
                results[index] = tasks[index]()
            for _ in others:
                report(stage, min(len(results) + pool.finished(), len(tasks) - 1), len(tasks))
                results.update([pool.next_result(math.inf)])
            return [results[index] for index in range(len(tasks))]

        try:
            yield run
        except CutShort as error:
            raise SolverError(f"{error}; if memory is short, try --workers 1") from None
    for warning in pool.warnings:
        warn(f"warning: {warning}")


def _shares(seconds: list[float], count: int) -> tuple[list[int], list[int]]:
    """The feeders for this process and those for the others, each with the longest first."""
    own: list[int] = []
    others: list[int] = []
    left = _OWN_SHARE * sum(seconds) / count
    for index in sorted(range(len(seconds)), key=lambda index: -seconds[index]):
        if not own or seconds[index] <= left:
            own.append(index)
            left -= seconds[index]
        else:
            others.append(index)
    return own, others


def estimated_seconds(feeder: Feeder) -> float:
    """The sweep takes about one step a block, and each step solves the whole network once."""
    blocks = sum(len(unit.blocks) for unit in feeder.aggregators)
    size = len(feeder.nodes) * (1 if feeder.model == "balanced" else 3)
    return 1e-4 * size + blocks * (5e-5 + 2e-7 * size)
