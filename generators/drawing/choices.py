"""Small pieces that the strategies share."""

import math
from functools import cache
from typing import TypeVar

from hypothesis import strategies as st

from ..profiles import tidy

T = TypeVar("T")


@cache
def _indices(count: int) -> st.SearchStrategy[int]:
    return st.sampled_from(range(count))


def pick(draw: st.DrawFn, values: tuple[T, ...]) -> T:
    """One of `values`, shrinking to the first. A repeated value is more likely."""
    return values[draw(_indices(len(values)))] if len(values) > 1 else values[0]


def one_in(draw: st.DrawFn, count: int) -> bool:
    """Rarely true, and false once shrunk."""
    return draw(_indices(count)) == count // 2


def position(draw: st.DrawFn) -> int:
    """To be taken modulo a length, so that it stays valid when shrinking deletes items."""
    return draw(_indices(60))


def draw_seed(draw: st.DrawFn) -> int:
    """For what is too large to draw, and is derived instead."""
    return sum(position(draw) * 60**place for place in range(5))


def round_up(value: float, decimals: int) -> float:
    """Rounding error in `value` does not push an exact decimal to the next one."""
    return tidy(math.ceil(round(value * 10**decimals, 7)) / 10**decimals)


def limit_above(flow: float, margin: float | None) -> float | None:
    return None if margin is None else tidy(round_up(abs(flow), 2) + margin)
