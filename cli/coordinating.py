"""The paper's scheme as a command runs it: feeders in parallel, and progress on long work."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Annotated, Any

import typer

from isodso.reference import Case, Feeder, SolverError
from isodso.reference.coordination import Coordination
from .terminal import progress, warn

Workers = Annotated[
    int | None, typer.Option(min=1, metavar="W", help="Processes (default: as many as pay).")
]

# A process takes most of a second to start, so it pays only if it has this much to do.
_SECONDS_PER_WORKER = 1.5
_SECONDS_WITHOUT_PROGRESS = 3


@contextmanager
def coordinating(case: Case, workers: int | None) -> Iterator[Coordination]:
    """Its `bids`, `settle` and `outcome` use the workers, and are the same for any number."""
    seconds = [_estimated_seconds(feeder) for feeder in case.feeders]
    paying = 1 + int((sum(seconds) - max(seconds, default=0)) / _SECONDS_PER_WORKER)
    count = min(workers or paying, len(seconds))
    is_long = sum(seconds) > _SECONDS_WITHOUT_PROGRESS
    if count <= 1 and not is_long:
        yield Coordination(case)
        return

    from isodso.properties.campaign.workers import CutShort, choose_workers, usable_cores

    count = count if workers else min(count, usable_cores())
    with ExitStack() as stack:
        pool = stack.enter_context(closing(choose_workers(count, None, one_task=count == 1)))
        show = stack.enter_context(progress()) if is_long else lambda *_: None

        def run(stage: str, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
            show(stage, 0, len(tasks))
            for index, task in enumerate(tasks):
                pool.submit(index, task)
            results = [None] * len(tasks)
            for done in range(1, len(tasks) + 1):
                index, results[index] = pool.next_result(math.inf)
                show(stage, done, len(tasks))
            return results

        try:
            yield Coordination(case, run)
        except CutShort as error:
            raise SolverError(f"{error}; if memory is short, try --workers 1") from None
    for warning in pool.warnings:
        warn(f"warning: {warning}")


def _estimated_seconds(feeder: Feeder) -> float:
    """The sweep takes about one step a block, and each step solves the whole network once."""
    blocks = sum(len(unit.blocks) for unit in feeder.aggregators)
    size = len(feeder.nodes) * (1 if feeder.model == "balanced" else 3)
    return 1e-4 * size + blocks * (1.5e-4 + 2e-7 * size)
