"""Hypothesis strategies for markets. The names in `__all__` are public; the submodules are not."""

from isodso.generators.profiles import FEATURES
from isodso.generators.random_feeders import feeders
from isodso.generators.random_grids import grids
from isodso.generators.random_markets import markets
from isodso.generators.random_offers import loads, offers
from isodso.generators.random_variations import variations
from isodso.generators.search import draw_cases

__all__ = ["FEATURES", "draw_cases", "feeders", "grids", "loads", "markets", "offers", "variations"]
