"""Whose each variable of a problem is, and how much money each feeder and the grid handle."""

from typing import NamedTuple

import numpy as np

from isodso.reference.numerics.keys import GRID, QUANTITIES
from isodso.reference.numerics.program import Indices, Solution, Vector


def owner_name(owner: str) -> str:
    return "the grid" if owner == GRID else f"feeder {owner!r}"


class Owners(NamedTuple):
    """`of_variable` places each variable among the `names`. The first is the grid's.

    An owner's `money` is what its cleared blocks cost or, if that is more, what its quantities are
    paid, each in magnitude and at the optimum. An export counts for its feeder and for the grid.
    """

    names: list[str]
    of_variable: Indices
    money: Vector

    @classmethod
    def of(cls, solution: Solution) -> "Owners":
        program, size = solution.program, np.abs(solution.x)
        place = {GRID: 0}
        index = np.array([place.setdefault(k.owner, len(place)) for k in program.variables])
        kinds = np.array([key.kind for key in program.variables])
        # A quantity stands in its offer and in a balance, whose duals are both about its price.
        paid = np.isin(kinds, QUANTITIES) * size * solution.reduced_cost_scale / 2
        offered = (kinds == "block") * size * np.abs(program.cost + program.slope * size / 2)
        payments, costs = (np.bincount(index, money, len(place)) for money in (paid, offered))
        if program.has_grid:
            payments[0] += paid[kinds == "export"].sum()
        return cls(list(place), index, np.maximum(payments, costs))
