"""Markets of real size. Only the sizes, the features and a seed are drawn; the rest is derived."""

from collections.abc import Collection
from random import Random
from typing import NamedTuple

from hypothesis import strategies as st
from msgspec.structs import replace

from isodso.reference import CASE_FORMAT, Case
from ..profiles import Profile
from .choices import SEED_CHOICES, draw_seed, one_in, packed, pick
from .home_feeders import home_feeder
from .large_grids import large_grid


class Size(NamedTuple):
    """`nodes` and `offers` are those of each feeder."""

    nodes: int
    offers: int
    buses: int
    feeders: int = 1


# Mostly small, since the largest takes as long to check as hundreds of default markets.
SIZES = (
    Size(30, 50, 6), Size(40, 60, 14), Size(30, 100, 9), Size(60, 50, 5), Size(35, 50, 30),
    Size(100, 150, 30), Size(30, 50, 9, 2), Size(50, 80, 14), Size(30, 60, 3), Size(300, 500, 118),
    Size(45, 50, 9), Size(30, 50, 14), Size(40, 70, 6), Size(150, 60, 14), Size(30, 50, 57),
    Size(40, 200, 9), Size(35, 55, 5), Size(30, 50, 14, 3), Size(70, 100, 9), Size(32, 64, 24),
)  # fmt: skip
_MOST_CHEAP_OFFERS = 100
# A market has each feature one time in so many.
_RARITY = {"three_phase": 3, "tap": 3, "quadratic": 7, "phase_shift": 3, "islands": 8}
# How many prices the homes of a feeder share. With 0, each home has its own. The length shares no
# factor with that of SIZES, so a series that takes both in turn has every pair.
_TARIFF_COUNTS = (0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3, 0)


def homes_market(
    seed: int,
    nodes: int,
    offers: int,
    buses: int,
    features: Collection[str] = (),
    feeders: int = 1,
    tariffs: int = 0,
) -> Case:
    """A feasible market with exactly these sizes, the same for the same arguments.

    It has every one of `features` that its sizes leave room for, and no other. The homes of each
    feeder share `tariffs` prices, up to six; with 0, each home has its own.
    """
    rng = Random(f"{seed} {nodes} {offers} {buses}")
    names = [f"F{n + 1}" for n in range(feeders)]
    built = [home_feeder(rng, name, nodes, offers, features, tariffs) for name in names]
    grid, sites = large_grid(rng, buses, [export for _, export in built], features)
    placed = [replace(feeder, bus=bus) for (feeder, _), bus in zip(built, sites, strict=True)]
    return Case(format=CASE_FORMAT, transmission=grid, feeders=placed)


def nth_homes_market(seed: int, number: int, cheap: bool = False) -> Case:
    """One of an endless series, which takes sizes and tariffs in turn so that a long run has all.

    If `cheap`, only the smaller ones have three phases: certifying a larger can take minutes.
    """
    rng, size = Random(f"{seed} {number}"), SIZES[number % len(SIZES)]
    features = [name for name, rarity in _RARITY.items() if rng.randrange(rarity) == 0]
    if cheap and size.offers > _MOST_CHEAP_OFFERS:
        features = [name for name in features if name != "three_phase"]
    seed, tariffs = rng.getrandbits(64), _TARIFF_COUNTS[number % len(_TARIFF_COUNTS)]
    return homes_market(seed, size.nodes, size.offers, size.buses, features, size.feeders, tariffs)


def draw_homes(draw: st.DrawFn, profile: Profile, feeders: int | None = None) -> Case:
    # In one draw, or Hypothesis would spend most cases on near copies with the same size.
    own = draw(packed(1 + SEED_CHOICES + len(_RARITY)))
    size, seed = pick(own, SIZES), draw_seed(own)
    features = [
        name for name, rarity in _RARITY.items() if name in profile.features and one_in(own, rarity)
    ]
    count = size.feeders if feeders is None else feeders
    tariffs = _TARIFF_COUNTS[seed % len(_TARIFF_COUNTS)]
    return homes_market(seed, size.nodes, size.offers, size.buses, features, count, tariffs)
