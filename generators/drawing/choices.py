"""Small pieces that the strategies share."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TypeAlias, TypeVar

from hypothesis import strategies as st

from ..profiles import tidy

T = TypeVar("T")
# Where a choice comes from: a draw of its own, or the next byte of a packed one.
Source: TypeAlias = st.DrawFn | Iterator[int]
# Hypothesis mixes in the bytes constants of local modules that have a draw's length, and short
# ones are common. `draw_cases` turns that off, but a user's own `@given` does not.
FEWEST_BYTES = 11
SEED_CHOICES = 5
# Every count up to 6 divides it, so that a position modulo such a count is uniform.
POSITIONS = 60
# A scaled value that is an integer to this many decimals is that integer, and is not rounded up.
_SIGNIFICANT_DECIMALS = 7


@cache
def _indices(count: int) -> st.SearchStrategy[int]:
    return st.sampled_from(range(count))


def _index(source: Source, count: int) -> int:
    return source(_indices(count)) if callable(source) else next(source) * count // 256


@cache
def packed(choices: int) -> st.SearchStrategy[Iterator[int]]:
    """Several choices in one draw, a byte each, because Hypothesis's draws are slow."""
    size = max(choices, FEWEST_BYTES)
    return st.binary(min_size=size, max_size=size).map(iter)


@cache
def packed_list(choices: int, fewest: int, most: int) -> st.SearchStrategy[list[Iterator[int]]]:
    return st.lists(packed(choices), min_size=fewest, max_size=most)


def pick(draw: Source, values: Sequence[T]) -> T:
    """One of `values`, shrinking to the first. A repeated value is more likely."""
    return values[_index(draw, len(values))] if len(values) > 1 else values[0]


def one_in(draw: Source, count: int) -> bool:
    """True one time in `count`. It shrinks to false."""
    return _index(draw, count) == count // 2


def position(draw: Source) -> int:
    """An index to take modulo a length, so that it stays valid when shrinking deletes items."""
    return _index(draw, POSITIONS)


def draw_seed(source: Source) -> int:
    """A seed for `Random`, which builds what is too large for Hypothesis to draw."""
    digits = source(packed(SEED_CHOICES)) if callable(source) else source
    return sum(position(digits) * POSITIONS**place for place in range(SEED_CHOICES))


def round_up(value: float, decimals: int) -> float:
    return tidy(math.ceil(round(value * 10**decimals, _SIGNIFICANT_DECIMALS)) / 10**decimals)


def limit_above(flow: float, margin: float | None) -> float | None:
    return None if margin is None else tidy(round_up(abs(flow), 2) + margin)
