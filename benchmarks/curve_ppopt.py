"""The exact curve, against PPOPT's geometric method.

PPOPT uses GLPK. Flows and voltages are eliminated first, with the limits that no offer can reach.
"""

import io
import warnings
from contextlib import redirect_stdout
from functools import partial

import numpy as np
from ppopt.mp_solvers.solve_mpqp import mpqp_algorithm, solve_mpqp
from ppopt.mplp_program import MPLP_Program
from ppopt.solver import Solver

from benchmarks.feeders import Tables, baran_wu, compare, neighbourhood, tables
from benchmarks.measure import Rows, Settings
from isodso.reference import Curve, Feeder


def program(feeder: Tables) -> MPLP_Program:
    """PPOPT is dense, so flows and voltages are eliminated and only the blocks are variables."""
    paths = np.linalg.inv(feeder.incidence.toarray())
    # Each row holds a quantity's rates by block, then its value with no block cleared.
    mw = paths @ np.column_stack([-feeder.inject_mw.toarray(), feeder.load_mw])
    mvar = paths @ np.column_stack([-feeder.inject_mvar.toarray(), feeder.load_mvar])
    rise = -paths.T @ (feeder.r[:, None] * mw + feeder.x[:, None] * mvar)
    count = len(feeder.size)
    blocks = np.eye(count)
    limits = [
        (mw, feeder.limit_mw), (-mw, feeder.limit_mw),
        (mvar, feeder.limit_mvar), (-mvar, feeder.limit_mvar),
        (rise, feeder.highest_rise), (-rise, -feeder.lowest_rise),
    ]  # fmt: skip
    rates = np.vstack([rows[:, :-1] for rows, _ in limits])
    room = np.concatenate([limit - rows[:, -1] for rows, limit in limits])
    # PPOPT would spend a linear program on each limit that no offer can reach.
    reachable = np.maximum(rates, 0) @ feeder.size > room
    a = np.vstack([feeder.sign, blocks, -blocks, rates[reachable]])
    b = np.concatenate([[-feeder.fixed_export], feeder.size, np.zeros(count), room[reachable]])
    widest = abs(feeder.fixed_export) + feeder.size.sum()
    return MPLP_Program(
        A=a,
        b=b[:, None],
        c=feeder.cost[:, None],
        H=np.zeros((count, 1)),
        A_t=np.array([[1.0], [-1.0]]),
        b_t=np.full((2, 1), widest),
        F=np.eye(len(b), 1),
        equality_indices=[0],
        solver=Solver({"lp": "glpk"}),
    )


def curve(feeder: Tables) -> Curve:
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        solution = solve_mpqp(program(feeder), mpqp_algorithm.geometric)
    points = []
    for region in solution.critical_regions:
        signs, edges = region.E.ravel(), region.f.ravel() / region.E.ravel()
        for mw in (edges[signs < 0].max(), edges[signs > 0].min()):
            cleared = region.evaluate(np.array([[mw]])).ravel()
            points.append((mw, feeder.fixed_cost + feeder.cost @ cleared))
    return sorted(points)


def run(settings: Settings) -> Rows:
    def against(feeder: Feeder, target: float | None) -> list[str]:
        return compare(feeder, "PPOPT", partial(curve, tables(feeder)), target, settings)

    yield against(baran_wu(), None)
    yield against(neighbourhood(240, 24), 100)
    yield against(neighbourhood(300, 100), 100)
