"""Hypothesis strategies for markets. The names in `__all__` are public; the submodules are not."""

from .drawing.feeders import feeders
from .drawing.grids import grids
from .drawing.markets import markets
from .drawing.offers import loads, offers
from .drawing.variations import variations
from .profiles import FEATURES
from .search import draw_cases

__all__ = ["FEATURES", "draw_cases", "feeders", "grids", "loads", "markets", "offers", "variations"]
