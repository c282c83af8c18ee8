"""The exact curve of a large feeder, against a plain warm-started program of all of it."""

import numpy as np

from benchmarks.feeders import compare, neighbourhood
from benchmarks.measure import Rows, Settings
from isodso.reference import Curve, Feeder
from isodso.reference.curve import Point, trace_curve
from isodso.reference.dso import Dso
from isodso.reference.numerics.highs import Simplex


def plain_curve(feeder: Feeder) -> Curve | None:
    """The reference's equations in one HiGHS instance, without its checks on each vertex."""
    dso = Dso(feeder)
    program, simplex = dso.program, Simplex.of(dso.program)
    export = program.variables[dso.export]
    priced = np.union1d(np.flatnonzero(program.cost), [export])

    def lowest(weight: float, price: float) -> Point:
        simplex.set_cost(priced, weight * program.cost[priced] - price * (priced == export))
        x = simplex.optimum()
        return x[export], program.constant + float(program.cost @ x)

    return trace_curve(lowest)


def run(settings: Settings) -> Rows:
    feeder = neighbourhood(2400, 240)
    yield compare(feeder, "The plain program", lambda: plain_curve(feeder), 5, settings)
