"""Small pieces that the strategies share."""

import math
from collections.abc import Iterator
from functools import cache
from typing import TypeAlias, TypeVar

from hypothesis import strategies as st

from ..profiles import tidy

T = TypeVar("T")
# Where a choice comes from: a draw of its own, or the next byte of a packed one.
Source: TypeAlias = st.DrawFn | Iterator[int]
# Hypothesis mixes in any bytes constant of the same length from a local module, and with it a
# seed's cases would depend on what is imported. Short constants are common.
FEWEST_BYTES = 11
SEED_CHOICES = 5


@cache
def _indices(count: int) -> st.SearchStrategy[int]:
    return st.sampled_from(range(count))


def _index(source: Source, count: int) -> int:
    return source(_indices(count)) if callable(source) else next(source) * count // 256


@cache
def packed(choices: int) -> st.SearchStrategy[Iterator[int]]:
    """One draw for all of a part's choices, a byte each. A draw costs far more than its use."""
    size = max(choices, FEWEST_BYTES)
    return st.binary(min_size=size, max_size=size).map(iter)


@cache
def packed_list(choices: int, fewest: int, most: int) -> st.SearchStrategy[list[Iterator[int]]]:
    return st.lists(packed(choices), min_size=fewest, max_size=most)


def pick(draw: Source, values: tuple[T, ...]) -> T:
    """One of `values`, shrinking to the first. A repeated value is more likely."""
    return values[_index(draw, len(values))] if len(values) > 1 else values[0]


def one_in(draw: Source, count: int) -> bool:
    """Rarely true, and false once shrunk."""
    return _index(draw, count) == count // 2


def shrinking_to_false(draw: Source, sixteenths: int) -> bool:
    """True so many times in 16."""
    return _index(draw, 16) >= 16 - sixteenths


def position(draw: Source) -> int:
    """To be taken modulo a length, so that it stays valid when shrinking deletes items."""
    return _index(draw, 60)


def draw_seed(draw: Source) -> int:
    """For what is too large to draw, and is derived instead."""
    return sum(position(draw) * 60**place for place in range(SEED_CHOICES))


def round_up(value: float, decimals: int) -> float:
    """Rounding error in `value` does not push an exact decimal to the next one."""
    return tidy(math.ceil(round(value * 10**decimals, 7)) / 10**decimals)


def limit_above(flow: float, margin: float | None) -> float | None:
    return None if margin is None else tidy(round_up(abs(flow), 2) + margin)
