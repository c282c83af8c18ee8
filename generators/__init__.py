"""Hypothesis strategies for markets. The names in `__all__` are public; the submodules are not."""

from .drawing.markets import feeders, grids, markets
from .drawing.offers import loads, offers
from .drawing.variations import variations
from .profiles import FEATURES
from .search import draw_cases

__all__ = ["FEATURES", "draw_cases", "feeders", "grids", "loads", "markets", "offers", "variations"]
