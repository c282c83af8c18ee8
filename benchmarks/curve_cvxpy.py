"""The exact curve, against the same search in parametrised cvxpy with HiGHS.

cvxpy's problem is vectorised and compiled once, and HiGHS is warm-started.
"""

from functools import partial

import cvxpy as cp
import numpy as np

from benchmarks.feeders import Tables, baran_wu, compare, neighbourhood, tables
from benchmarks.measure import Rows, Settings
from isodso.reference import Curve, Feeder
from isodso.reference.curve import Point, trace_curve


def curve(feeder: Tables) -> Curve | None:
    """Vectorised, compiled once, with limits as bounds and each solve warm-started."""
    lines = len(feeder.r)
    blocks = cp.Variable(len(feeder.size), bounds=[np.zeros_like(feeder.size), feeder.size])
    mw = cp.Variable(lines, bounds=[-feeder.limit_mw, feeder.limit_mw])
    mvar = cp.Variable(lines, bounds=[-feeder.limit_mvar, feeder.limit_mvar])
    rise = cp.Variable(lines, bounds=[feeder.lowest_rise, feeder.highest_rise])
    prices = cp.Parameter(len(feeder.size))
    problem = cp.Problem(
        cp.Minimize(prices @ blocks),
        [
            feeder.incidence @ mw + feeder.inject_mw @ blocks == feeder.load_mw,
            feeder.incidence @ mvar + feeder.inject_mvar @ blocks == feeder.load_mvar,
            feeder.incidence.T @ rise + cp.multiply(feeder.r, mw) + cp.multiply(feeder.x, mvar)
            == 0,
        ],
    )

    def lowest(weight: float, price: float) -> Point | None:
        prices.value = weight * feeder.cost - price * feeder.sign
        problem.solve(solver=cp.HIGHS, warm_start=True)
        if problem.status != cp.OPTIMAL:
            return None
        cleared = blocks.value
        return (
            feeder.fixed_export + feeder.sign @ cleared,
            feeder.fixed_cost + feeder.cost @ cleared,
        )

    return trace_curve(lowest)


def run(settings: Settings) -> Rows:
    def against(feeder: Feeder, target: float) -> list[str]:
        return compare(feeder, "cvxpy", partial(curve, tables(feeder)), target, settings)

    yield against(baran_wu(), 15)
    yield against(neighbourhood(240, 24), 15)
    yield against(neighbourhood(300, 100), 30)
