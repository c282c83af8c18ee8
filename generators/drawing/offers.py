"""Offers and loads."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from hypothesis import strategies as st

from isodso.reference import Aggregator, Block
from isodso.reference.formats.case import PerPhase
from isodso.reference.formats.topology import BALANCED
from ..profiles import Profile, profile_named, tidy
from .choices import Source, pick, position

Kind = Literal["generation", "demand"]
KINDS: tuple[Kind, ...] = ("generation", "demand")
_MOSTLY_GENERATION: tuple[Kind, ...] = (*KINDS, "generation")
_MIN_COSTS = (*[0] * 15, 5, -2, 0.5)
# The most choices that an offer and its place take. Blocks come last, since their number varies.
OFFER_CHOICES = 15


class Offer(NamedTuple):
    """An offer, with one quantity that it allows. Limits are built around that quantity."""

    min_mw: float
    min_cost: float
    blocks: list[Block]
    feasible_mw: float


class Unplaced(NamedTuple):
    """An aggregator that has yet to be placed on a feeder."""

    kind: Kind
    offer: Offer
    tan_phi: float
    where: int
    phasing: int

    def at(self, name: str, node: str, phases: Sequence[str]) -> Aggregator:
        subsets = [None, None, *phases, "".join(phases[:2]), "".join(phases[::2]), "".join(phases)]
        return Aggregator(
            id=name,
            node=node,
            kind=self.kind,
            phases=None if phases == BALANCED else subsets[self.phasing % len(subsets)],
            tan_phi=self.tan_phi,
            min_mw=self.offer.min_mw,
            min_cost=self.offer.min_cost,
            blocks=self.offer.blocks,
        )


def draw_blocks(draw: Source, profile: Profile, kind: Kind, quadratic: bool) -> list[Block]:
    blocks: list[Block] = []
    price, direction = pick(draw, profile.prices), 1 if kind == "generation" else -1
    for _ in range(pick(draw, profile.block_counts)):
        if blocks:
            reached = price + blocks[-1].slope * blocks[-1].mw
            price = tidy(reached + direction * pick(draw, profile.price_steps))
        slope = pick(draw, profile.slopes) if quadratic else 0
        blocks.append(Block(mw=pick(draw, profile.block_mw), price=price, slope=slope))
    return blocks


def draw_offer(draw: Source, profile: Profile, kind: Kind, quadratic: bool = False) -> Offer:
    min_mw, min_cost = pick(draw, profile.min_mw), pick(draw, _MIN_COSTS)
    # An offer that is empty or full at the feasible point makes prices degenerate.
    share = pick(draw, (0.5, 0, 1, 0.5, 0.2))
    blocks = draw_blocks(draw, profile, kind, quadratic)
    return Offer(min_mw, min_cost, blocks, tidy(min_mw + share * sum(block.mw for block in blocks)))


def draw_unplaced(draw: Source, profile: Profile) -> Unplaced:
    kind, tan_phi = pick(draw, _MOSTLY_GENERATION), pick(draw, profile.tan_phi)
    where, phasing = position(draw), position(draw)
    return Unplaced(kind, draw_offer(draw, profile, kind), tan_phi, where, phasing)


def spread(amount: float, phases: Sequence[str], pattern: int) -> PerPhase:
    """A load over a node's phases: evenly, unevenly, or with some phases left out."""
    if phases == BALANCED or not amount:
        return amount
    shares = ((0.5, 0.5, 0.5), (1, 0, 0), (0.2, 0.5, 0.3), (0, 0.4, 1), (0.6, 0.1, 0))[pattern % 5]
    return {p: tidy(amount * share) for p, share in zip(phases, shares, strict=False) if share}


@st.composite
def offers(
    draw: st.DrawFn, kind: Kind = "generation", *, quadratic: bool = False, profile: str = "default"
) -> list[Block]:
    """A strategy for the blocks (MW, $/MWh) of a convex offer of `kind` "generation" or "demand".

    With `quadratic`, generation may have slopes. `profile` and its error are as in `markets`.
    """
    return draw_blocks(draw, profile_named(profile), kind, quadratic and kind == "generation")


@st.composite
def loads(draw: st.DrawFn, phases: str | None = None, *, profile: str = "default") -> PerPhase:
    """A strategy for a node's load in MW, positive if consumed: a number, or with `phases` such as
    "ac", 0 or a dict by phase. `profile` and its error are as in `markets`."""
    amount = pick(draw, profile_named(profile).load_mw)
    return spread(amount, phases or BALANCED, position(draw))
