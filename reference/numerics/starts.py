"""Where a sweep starts: a proven optimum of a feeder at one price."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .basis import Unproven
from .conflicts import is_shown_infeasible
from .elimination import Eliminated
from .highs import Simplex
from .pivoting import pivots, require_optimal
from .program import Vector
from .progress import report
from .vertex import Vertex

# From this many equations HiGHS is quicker, since one of its pivots can flip hundreds of blocks.
_BY_HIGHS_FROM = 2000
# Whether a feeder is infeasible by less than this many times its noise is left to the solver.
_CLEARLY = 1e6


class Start(NamedTuple):
    """A vertex at which `cost - price gain` is least. `objectives` has the costs and the gains.

    The gain is `sign` times the export, so that a sweep towards lower prices also rises.
    """

    vertex: Vertex
    objectives: Vector
    price: float
    sign: int

    @property
    def point(self) -> Vector:
        """Its cost and its gain."""
        return np.asarray(self.objectives @ self.vertex.x)

    def reversed(self) -> "Start":
        return Start(self.vertex.copy(), self.objectives * [[1], [-1]], -self.price, -self.sign)


def start_at(feeder: Eliminated, price: float, sign: int) -> Start | None:
    """None if the feeder is infeasible. Raises `Unproven`."""
    objectives = np.zeros((2, len(feeder.cost) + 1))
    objectives[:, :-1] = feeder.cost, sign * feeder.export

    def proven(vertex: Vertex | None) -> Start | None:
        if vertex is None:
            return None
        weights = np.array([[1, -price]])
        bound = vertex.bound(weights @ vertex.reduced_costs(objectives))
        require_optimal(vertex, weights @ objectives @ vertex.x, bound, price)
        return Start(vertex, objectives, price, sign)

    if len(feeder.program.rhs) >= _BY_HIGHS_FROM:
        with suppress(Unproven):
            return proven(_by_highs(feeder, sign * price))
    return proven(_by_penalty(feeder, objectives, price))


def _by_highs(feeder: Eliminated, price: float) -> Vertex | None:
    """HiGHS's optimal basis. Its tolerance is wider than the proof's, so this may not hold."""
    program = feeder.program.charging(feeder.export_key, -price)
    simplex, is_block = Simplex.of(program), program.of_kind("block")
    simplex.start_from(~is_block)
    result = simplex.warm_start()
    if result != "optimal" and is_shown_infeasible(program):
        return None
    if result == "optimal":
        is_basic = simplex.basic()[0]
        basic = np.flatnonzero(is_basic[is_block])
        # A limit with no column of its own is an equation, which always binds.
        binding = np.flatnonzero(~np.append(is_basic, [False, False])[feeder.limit_columns])
        if len(basic) == len(binding):
            return Vertex.of_basis(feeder, simplex.primal()[is_block], basic, binding)
    raise Unproven("HiGHS has no basis to offer")


def _by_penalty(feeder: Eliminated, objectives: Vector, price: float) -> Vertex | None:
    """Take every block that pays, then charge ever more for the limits that this breaks.

    The artificial variable may stay in the basis at 0, so its last charge is put in `objectives`.
    """
    net = objectives[0] - price * objectives[1]
    vertex = Vertex(feeder, np.where(net[:-1] < 0, feeder.width, 0))
    if vertex.x[-1]:
        repair = np.zeros_like(objectives)
        repair[0], repair[1, -1] = net, -1
        for count, steps in enumerate(pivots(vertex, repair, 0)):
            report("pivots towards a first point of the curve", count)
            objectives[0, -1] = steps.prices[-1]
            if vertex.directions[len(net) - 1] > 0:
                break
        else:
            least, error = vertex.bound(-vertex.reduced_costs(repair)[1:])
            if least > _CLEARLY * error:
                return None
        vertex.drop_artificial()
    return vertex
