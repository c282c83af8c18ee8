"""How long work tells a command where it is. Nobody need be listening."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

# Told a stage, how much of it is done, and its total, which is 0 if that is not known.
Progress: TypeAlias = Callable[[str, int, int], None]

_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)


@contextmanager
def reporting_to(listener: Progress) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(stage: str, done: int, total: int = 0) -> None:
    if listener := _listener.get():
        listener(stage, done, total)
