"""The ISO's role. It sees the grid and the bid curves, never a feeder."""

from collections.abc import Sequence
from itertools import pairwise

from .accounts import read_clearing
from .equations import add_grid, add_offer
from .formats.case import Bid, Block, Generator, Transmission
from .formats.outcome import Clearing
from .formats.validation import validate_bids, validate_transmission
from .numerics.conflicts import describe_conflict
from .numerics.keys import GRID, Key
from .numerics.program import Builder
from .numerics.solver import solve


def as_generator(bid: Bid) -> Generator:
    blocks = [
        Block(mw=right - left, price=(high - low) / (right - left))
        for (left, low), (right, high) in pairwise(bid.curve)
        if right > left
    ]
    min_mw, min_cost = bid.curve[0]
    return Generator(id=bid.id, bus=bid.bus, min_mw=min_mw, min_cost=min_cost, blocks=blocks)


class Iso:
    """(2), solved: each curve clears like any generator's offer."""

    def __init__(self, grid: Transmission, bids: Sequence[Bid]) -> None:
        validate_transmission(grid)
        validate_bids(grid, bids)
        self.grid, self.bids = grid, bids
        model = Builder()
        add_grid(model, grid)
        for bid in bids:
            model.add(
                Key("lmp", GRID, bid.bus),
                1,
                add_offer(model, Key("export", bid.id), as_generator(bid)),
            )
        self.program = model.build()
        self.solution = solve(self.program)

    def clearing(self) -> Clearing:
        if self.solution is None:
            conflict = describe_conflict("the grid", self.program)
            return Clearing(status="infeasible", conflict=conflict)
        return read_clearing(self.grid, {bid.id: bid.bus for bid in self.bids}, self.solution)


def clear(transmission: Transmission, bids: Sequence[Bid]) -> Clearing:
    """Clear the wholesale market, (2), on the grid `transmission` with the DSOs' `bids`.

    A bid's curve is convex, in (MW exported, $/h). The result has each LMP in $/MWh, and each
    award in MW with the $/h that it receives, or else the status "infeasible" and a `conflict`.
    Raises `InputError` for a bad grid or bid, and `SolverError` if floating point cannot decide.
    """
    return Iso(transmission, bids).clearing()
