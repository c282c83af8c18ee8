"""The paper's scheme as a command runs it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from isodso.reference import Case
from isodso.reference.coordination import Coordination

Workers = Annotated[
    int | None, typer.Option(min=1, metavar="W", help="Processes (default: as many as pay).")
]


@contextmanager
def coordinating(case: Case, workers: int | None) -> Iterator[Coordination]:
    yield Coordination(case)
