"""Problems (1) to (4) on the second equations, solved by SCS or another solver of cvxpy."""

import io
import signal
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from statistics import fmean
from typing import Any, Literal, TypeAlias

import cvxpy as cp
import numpy as np

from isodso.reference import Award, Case, Curve, Feeder, FeederOutcome, Outcome, SolverError
from isodso.reference.formats.case import PerPhase
from isodso.reference.formats.outcome import OUTCOME_FORMAT
from .equations import Distribution, Expression, Grid, Place

Solver: TypeAlias = Literal["SCS", "CLARABEL", "HIGHS"]

_SETTINGS: dict[Solver, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-10, "max_iters": 20_000},
    "CLARABEL": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-13, "tol_feas": 1e-10},
    "HIGHS": {
        "time_limit": 60.0,
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
    },
}
_INFEASIBLE = Outcome(format=OUTCOME_FORMAT, status="infeasible")


def minimum(problem: Any, solver: Solver, *, rough: bool = False) -> float | None:
    """None if the problem is infeasible. An inaccurate answer is no answer.

    If `rough`, the solver keeps its default accuracy.
    """
    with warnings.catch_warnings(), _keeping_interrupts():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=solver, warm_start=False, **({} if rough else _SETTINGS[solver]))
        except (cp.SolverError, ValueError) as error:
            raise SolverError(f"{solver} failed ({str(error).partition('.')[0]})") from None
    if problem.status not in (cp.OPTIMAL, cp.INFEASIBLE):
        raise SolverError(f"{solver} stopped with status {problem.status!r}")
    return float(problem.value) if problem.status == cp.OPTIMAL else None


@contextmanager
def _keeping_interrupts() -> Iterator[None]:
    """SCS takes Ctrl-C for itself, and prints that it did. Here the signal waits for the solve."""
    mask = getattr(signal, "pthread_sigmask", lambda *_: ())
    before, said = mask(getattr(signal, "SIG_BLOCK", 0), {signal.SIGINT}), io.StringIO()
    try:
        with redirect_stdout(said):
            yield
    finally:
        mask(getattr(signal, "SIG_SETMASK", 0), before)
        # It still reaches SCS through another thread, and on Windows.
        if "interrupted" in said.getvalue():
            signal.raise_signal(signal.SIGINT)


def minimise(cost: Expression, constraints: Sequence[Expression], solver: Solver) -> float | None:
    return minimum(cp.Problem(cp.Minimize(cost), constraints), solver)


def solve_ideal(case: Case, solver: Solver) -> Outcome:
    """(1)."""
    networks = [Distribution(feeder) for feeder in case.feeders]
    grid = Grid(case.transmission, [(one.feeder.bus, one.export) for one in networks])
    offers = grid.offers.cost + sum(one.offers.cost for one in networks)
    limits = grid.constraints + [limit for one in networks for limit in one.constraints]
    if (cost := minimise(offers, limits, solver)) is None:
        return _INFEASIBLE
    lmp = _lmps(grid)
    feeders = {
        one.feeder.id: _feeder_outcome(
            one, float(one.export.value), lmp[one.feeder.bus], one.offers.quantity.value
        )
        for one in networks
    }
    return _outcome(case, cost, grid, feeders)


def coordinate(case: Case, curves: Mapping[str, Curve], solver: Solver) -> Outcome:
    """(2), then (3) and (4). Breakpoints are given, since these solvers cannot find them."""
    points = {name: np.array(curve).T for name, curve in curves.items()}
    # A convex curve is the cheapest mixture of its breakpoints.
    mixture = {name: cp.Variable(len(curve), nonneg=True) for name, curve in curves.items()}
    exports = {name: points[name][0] @ mixture[name] for name in curves}
    grid = Grid(case.transmission, [(feeder.bus, exports[feeder.id]) for feeder in case.feeders])
    offers = grid.offers.cost + sum(points[name][1] @ mixture[name] for name in curves)
    limits = grid.constraints + [cp.sum(weights) == 1 for weights in mixture.values()]
    if (cost := minimise(offers, limits, solver)) is None:
        return _INFEASIBLE
    lmp, feeders = _lmps(grid), {}
    for feeder in case.feeders:
        mw = float(np.clip(exports[feeder.id].value, *points[feeder.id][0][[0, -1]]))
        feeders[feeder.id] = _settle(feeder, mw, lmp[feeder.bus], solver)
    return _outcome(case, cost, grid, feeders)


def _settle(feeder: Feeder, mw: float, lmp: float, solver: Solver) -> FeederOutcome:
    network = Distribution(feeder)
    cost, limits = network.offers.cost, network.constraints
    if minimise(cost, [*limits, network.export == mw], solver) is None:
        raise SolverError(f"{solver} cannot reach {mw} MW on feeder {feeder.id!r}")
    quantities = network.offers.quantity.value
    if minimise(cost - lmp * network.export, limits, solver) is None:
        raise SolverError(f"{solver} found feeder {feeder.id!r} both feasible and infeasible")
    return _feeder_outcome(network, mw, lmp, quantities)


def _lmps(grid: Grid) -> dict[str, float]:
    return dict(zip(grid.buses, np.ravel(grid.balance.dual_value).tolist(), strict=True))


def _feeder_outcome(
    network: Distribution, mw: float, lmp: float, quantities: Sequence[float]
) -> FeederOutcome:
    duals = np.ravel(network.balance.dual_value).tolist()
    price: dict[Place, float] = dict(zip(network.places, duals, strict=True))
    nodes: dict[str, dict[str, float]] = {}
    for (node, phase), value in price.items():
        nodes.setdefault(node, {})[phase] = value
    dlmp: dict[str, PerPhase] = {node: phases.get("", phases) for node, phases in nodes.items()}
    awards = {}
    for unit, quantity in zip(network.feeder.aggregators, map(float, quantities), strict=False):
        worth = quantity * fmean(price[unit.node, phase] for phase in network.phases_of(unit))
        awards[unit.id] = Award(mw=quantity, payment=-worth if unit.kind == "demand" else worth)
    return FeederOutcome(mw=mw, payment=mw * lmp, dlmp=dlmp, aggregators=awards)


def _outcome(case: Case, cost: float, grid: Grid, feeders: dict[str, FeederOutcome]) -> Outcome:
    lmp, outputs = _lmps(grid), map(float, grid.offers.quantity.value)
    generators = {
        unit.id: Award(mw=mw, payment=mw * lmp[unit.bus])
        for unit, mw in zip(case.transmission.generators, outputs, strict=False)
    }
    return Outcome(
        format=OUTCOME_FORMAT,
        status="optimal",
        cost=cost,
        lmp=lmp,
        generators=generators,
        feeders=feeders,
    )
