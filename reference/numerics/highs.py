"""The seam to HiGHS: one linear program, changed in place and solved from its last basis."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import Any, Literal, TypeAlias

import highspy
import numpy as np
from numpy.typing import NDArray

from ..formats.errors import SolverError
from .program import Indices, Matrix, Program, Vector
from .progress import report

Result: TypeAlias = Literal["optimal", "infeasible", "unbounded"]
Bounds: TypeAlias = tuple[Vector, Vector]

SOLVER_TOLERANCE = 1e-9
# HiGHS takes ten times this for infinity.
INFINITY = 1e19
# Below this many rows, presolve costs more than it saves.
PRESOLVE_ROWS = 300
# From this many rows and columns, a solve may take long enough to want progress and Ctrl-C.
_LARGE, _SECONDS_BETWEEN_REPORTS = 5000, 0.25
# In $/MWh: far above the tolerance, and far below a difference between two offers.
_PERTURBATION = 1e-5
_DUAL, _PRIMAL = 1, 4
_ANY_WEIGHTS, _DEVEX = -1, 1
# Scaling makes a tiny impedance look like a sound pivot, which costs the flows half their digits.
# Without it, HiGHS's perturbed costs can exceed our tolerance, and then it loops for ever.
_USUAL = {
    "solver": "simplex",
    "presolve": "off",
    "simplex_strategy": _DUAL,
    "simplex_scale_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
_SCALED = {"simplex_scale_strategy": 2, "dual_simplex_cost_perturbation_multiplier": 1.0}
_COLD_STARTS: tuple[dict[str, Any], ...] = (
    {},
    {"simplex_strategy": _PRIMAL},
    _SCALED,
    {**_SCALED, "presolve": "on"},
    # Just beyond the end of a real feeder's curve, every simplex start can end in "unknown".
    {"solver": "ipm"},
)
_RESULTS: dict[Any, Result] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}

# Making an instance of HiGHS takes as long as a small solve, so those of small programs are reused.
_IDLE: list[Any] = []
_MOST_IDLE = 32


class Simplex:
    """minimise cost x, with `bounds` on x and `row_bounds` on `matrix x`."""

    _is_reusable = False

    def __init__(self, cost: Vector, bounds: Bounds, matrix: Matrix, row_bounds: Bounds) -> None:
        height, width = matrix.shape
        self._is_large = height + width >= _LARGE
        # A large solve needs callbacks. Those of an idle instance may be dead, since the garbage
        # collector clears weak references before `__del__` saves it.
        self._highs: Any = None if self._is_large else _idle_instance()
        if self._highs is None:
            self._highs = highspy.Highs()
            self._configure(
                output_flag=False,
                threads=1,
                **_USUAL,
                primal_feasibility_tolerance=SOLVER_TOLERANCE,
                dual_feasibility_tolerance=SOLVER_TOLERANCE,
                small_matrix_value=1e-12,
            )
        self._configure(
            presolve="on" if height > PRESOLVE_ROWS else "off",
            simplex_dual_edge_weight_strategy=_ANY_WEIGHTS,
            # A limit in iterations, unlike one in seconds, gives the same verdict on any machine.
            simplex_iteration_limit=10_000 + 50 * (height + width),
        )
        # A last resort, since HiGHS can also loop without counting iterations.
        self._time_limit_s = 10 + (height + width) / 100
        self._perturbed = np.zeros(0, np.intp)
        sizes = (width, height, len(matrix.values))
        column_wise, minimise, continuous = 1, 1, np.zeros(width, np.int32)
        self._accepted(
            self._highs.passModel(
                *sizes, column_wise, minimise, 0.0, cost, *bounds, *row_bounds,
                *_compressed(matrix), continuous,
            )
        )  # fmt: skip
        self._is_reusable = height <= PRESOLVE_ROWS and not self._is_large

    def __del__(self, idle: list[Any] = _IDLE, most: int = _MOST_IDLE) -> None:
        if self._is_reusable and len(idle) < most:
            idle.append(self._highs)

    @classmethod
    def of(cls, program: Program) -> "Simplex":
        bounds = (program.lower, program.upper)
        return cls(program.cost, bounds, program.matrix, (program.rhs, program.rhs))

    def set_cost(self, columns: Indices, cost: Vector) -> None:
        self._accepted(self._highs.changeColsCost(len(columns), columns.astype(np.int32), cost))

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        indices = columns.astype(np.int32)
        self._accepted(self._highs.changeColsBounds(len(columns), indices, lower, upper))

    def set_row_bounds(self, lower: Vector, upper: Vector) -> None:
        rows = np.arange(len(lower), dtype=np.int32)
        self._accepted(self._highs.changeRowsBounds(len(rows), rows, lower, upper))

    def add_columns(self, cost: Vector, bounds: Bounds, matrix: Matrix) -> None:
        entries = len(matrix.values)
        self._accepted(self._highs.addCols(len(cost), cost, *bounds, entries, *_compressed(matrix)))

    def add_rows(self, matrix: Matrix, row_bounds: Bounds) -> None:
        entries = (len(matrix.values), *_compressed(matrix.transposed()))
        self._accepted(self._highs.addRows(matrix.shape[0], *row_bounds, *entries))

    def start_from(self, basic: NDArray[np.bool_], slack: NDArray[np.bool_] | None = None) -> None:
        """Put these columns, and these rows' slacks, in the basis. HiGHS completes it."""
        basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
        inside, outside = status.kBasic, status.kLower
        rows = [False] * self._highs.getNumRow() if slack is None else slack.tolist()
        basis.col_status = [inside if flag else outside for flag in basic.tolist()]
        basis.row_status = [inside if flag else outside for flag in rows]
        self._accepted(self._highs.setBasis(basis))
        # Exact edge weights would cost a solve for each row, more than all the pivots to come.
        self._configure(simplex_dual_edge_weight_strategy=_DEVEX)
        if self._is_large:
            self._perturbed = np.flatnonzero(~basic)

    def run(self) -> Result:
        """Solve warm. Any answer but an optimum must be confirmed from cold."""
        result: Result | None
        result = "optimal" if self.warm_start() == "optimal" else next(self.cold_starts(), None)
        if result is None:
            status = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise SolverError(f"HiGHS stopped with status '{status}'")
        return result

    def warm_start(self) -> Result | None:
        if count := len(columns := self._perturbed):
            # Among thousands of tied blocks the dual simplex stalls. So it first solves with their
            # costs set slightly apart, which leaves a basis that is optimal or nearly so.
            cost = self._highs.getCols(count, columns.astype(np.int32))[2]
            self.set_cost(columns, cost + _PERTURBATION * np.random.default_rng(0).random(count))
            has_ended = self._run() in _RESULTS
            self.set_cost(columns, cost)
            if not has_ended:
                return None
        return _RESULTS.get(self._run())

    def cold_starts(self) -> Iterator[Result]:
        """Solve afresh in one way after another, and yield each result that can be trusted."""
        self._is_reusable = False
        for options in _COLD_STARTS:
            self._highs.clearSolver()
            self._configure(**_USUAL | options)
            result = _RESULTS.get(self._run())
            self._configure(**_USUAL)
            # Presolve has called feasible programs infeasible, so it may only find optima.
            if result == "optimal" or (result and "presolve" not in options):
                yield result

    def optimum(self) -> Vector:
        """The solution of a program that is known to have one."""
        if (result := self.run()) != "optimal":
            raise SolverError(f"HiGHS found a program {result} that has an optimum")
        return self.primal()

    def primal(self) -> Vector:
        return np.array(self._highs.getSolution().col_value, float)

    def dual(self) -> Vector:
        return np.array(self._highs.getSolution().row_dual, float)

    def ray(self) -> Vector | None:
        """The weights on the rows from which HiGHS concluded that they cannot be met."""
        exists = self._highs.getDualRayExist()[1]
        return np.array(self._highs.getDualRay()[2], float) if exists else None

    def overshoot(self) -> float:
        """By how much the solution breaks a bound, which HiGHS allows up to its tolerance."""
        return float(self._highs.getInfoValue("max_primal_infeasibility")[1])

    def basic(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which columns, and which rows' slacks, are in the basis."""
        basis, inside = self._highs.getBasis(), highspy.HighsBasisStatus.kBasic
        return (
            np.array([status == inside for status in basis.col_status], bool),
            np.array([status == inside for status in basis.row_status], bool),
        )

    def _run(self) -> Any:
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self._time_limit_s)
        (_run_watched if self._is_large else _run_alone)(self._highs)
        return self._highs.getModelStatus()

    def _configure(self, **options: object) -> None:
        for name, value in options.items():
            self._accepted(self._highs.setOptionValue(name, value))

    @staticmethod
    def _accepted(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the program; its numbers may be too large")


def _idle_instance() -> Any:
    try:
        return _IDLE.pop()
    except IndexError:
        return None


def _run_alone(highs: Any) -> None:
    """HiGHS sizes one pool of threads for all its users, and then fails any who wants another size.

    So a solve of ours neither inherits a pool from the program under test nor leaves one to it.
    """
    highspy.Highs.resetGlobalScheduler(True)
    highs.run()
    highspy.Highs.resetGlobalScheduler(True)


def _run_watched(highs: Any) -> None:
    """Python handles no signal inside HiGHS, so HiGHS gets a thread, and this one waits for it."""
    stop, iterations = Event(), 0

    def check_in(event: Any) -> None:
        nonlocal iterations
        iterations = max(event.data_out.simplex_iteration_count, event.data_out.ipm_iteration_count)
        event.interrupt(stop.is_set())

    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        callback.clear()
        callback.subscribe(check_in)
    with ThreadPoolExecutor(1) as thread:
        try:
            running = thread.submit(_run_alone, highs)
            while wait([running], _SECONDS_BETWEEN_REPORTS).not_done:
                report("solver iterations", max(iterations, 0))
        finally:
            stop.set()
    running.result()


def _compressed(matrix: Matrix) -> tuple[NDArray[np.int32], NDArray[np.int32], Vector]:
    order = matrix.columns.argsort(kind="stable")
    starts = matrix.columns[order].searchsorted(np.arange(matrix.shape[1]))
    return starts.astype(np.int32), matrix.rows[order].astype(np.int32), matrix.values[order]
