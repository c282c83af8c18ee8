"""How long work tells a command where it is. Nobody need be listening."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias, TypeVar

T = TypeVar("T")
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


def reported(stage: str, items: Collection[T]) -> Iterator[T]:
    """The items, with a report before each."""
    for done, item in enumerate(items):
        report(stage, done, len(items))
        yield item
