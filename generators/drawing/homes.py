"""Markets of real size. Only the sizes, the features and a seed are drawn; the rest is derived."""

from collections.abc import Collection
from random import Random
from typing import NamedTuple

from hypothesis import strategies as st
from msgspec.structs import replace

from isodso.reference import CASE_FORMAT, Case
from ..profiles import Profile
from .choices import draw_seed, one_in, pick
from .home_feeders import home_feeder
from .large_grids import large_grid


class Size(NamedTuple):
    """`nodes` and `offers` are those of each feeder."""

    nodes: int
    offers: int
    buses: int
    feeders: int = 1


# Mostly small, since the largest takes as long to check as hundreds of toys.
SIZES = (
    Size(30, 50, 6), Size(40, 60, 14), Size(30, 100, 9), Size(60, 50, 5), Size(35, 50, 30),
    Size(100, 150, 30), Size(30, 50, 9, 2), Size(50, 80, 14), Size(30, 60, 3), Size(45, 50, 9),
    Size(300, 500, 118), Size(30, 50, 14), Size(40, 70, 6), Size(150, 60, 14), Size(30, 50, 57),
    Size(40, 200, 9), Size(35, 55, 5), Size(30, 50, 14, 3), Size(70, 100, 9), Size(32, 64, 24),
)  # fmt: skip
# A market has each feature one time in so many.
RARITY = {"three_phase": 3, "tap": 3, "quadratic": 7, "phase_shift": 3, "islands": 8}


def homes_market(
    seed: int, nodes: int, offers: int, buses: int, features: Collection[str] = (), feeders: int = 1
) -> Case:
    """A feasible market with exactly these sizes, the same for the same arguments.

    It has every one of `features` that its sizes leave room for, and no other.
    """
    chance = Random(f"{seed} {nodes} {offers} {buses}")
    built = [home_feeder(chance, f"F{n + 1}", nodes, offers, features) for n in range(feeders)]
    grid, sites = large_grid(chance, buses, [export for _, export in built], features)
    placed = [replace(feeder, bus=bus) for (feeder, _), bus in zip(built, sites, strict=True)]
    return Case(format=CASE_FORMAT, transmission=grid, feeders=placed)


def draw_homes(draw: st.DrawFn, profile: Profile, feeders: int | None = None) -> Case:
    size = pick(draw, SIZES)
    features = [
        name for name, rarity in RARITY.items() if name in profile.features and one_in(draw, rarity)
    ]
    count = size.feeders if feeders is None else feeders
    return homes_market(draw_seed(draw), size.nodes, size.offers, size.buses, features, count)
