"""Ipopt, from the `casadi` wheel, on a bilinear program. Its answers are local."""

from functools import cached_property
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from isodso.reference.formats.errors import SolverError
from isodso.reference.numerics.program import Indices, Program, Vector
from .program import BilinearProgram

NOT_INSTALLED = "secure bids need Ipopt; install the extra `ac`: pip install 'isodso[ac]'"

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 0,
    "max_iter": 300,
    "mu_strategy": "adaptive",  # With the default, a warm start takes more steps than a cold one.
    # QAMD, an ordering that copes with the dense rows of equal exchange.
    "mumps_pivot_order": 6,
}
_WARM = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
    "max_iter": 100,
}
_LARGEST_COST = 100
# casadi catches Ctrl-C, and ends the solve with one of these.
_INTERRUPTED = ("NonIpopt_Exception_Thrown", "User_Requested_Stop")


class Optimum(NamedTuple):
    """Values `x`, duals `y` and reduced costs `z`, with the signs of the reference's solutions."""

    x: Vector
    y: Vector
    z: Vector


def is_installed() -> bool:
    """Is the extra `ac` there?"""
    return find_spec("casadi") is not None


class Ipopt:
    """Solves variants of one program, which differ from it in their costs and bounds."""

    def __init__(self, program: BilinearProgram) -> None:
        self._program, linear = program, program.linear
        # A flow or a voltage with no limit decides nothing, and is worked out afterwards.
        is_free = np.isinf(linear.lower) & np.isinf(linear.upper)
        named = ((row, linear.variables.get(key)) for key, row in linear.equations.items())
        idle = [(row, column) for row, column in named if column is not None and is_free[column]]
        self._idle_rows, self._idle_columns = np.array(idle, np.intp).reshape(-1, 2).T
        self._rows = np.setdiff1d(np.arange(len(linear.rhs)), self._idle_rows)
        self._columns = np.setdiff1d(np.arange(len(linear.cost)), self._idle_columns)

    def solve(self, variant: Program, start: Optimum | None = None) -> Optimum:
        """A local optimum, from `start` or else from flat voltages.

        Raises `SolverError` if Ipopt ends at none, as it does if the variant is infeasible.
        """
        program, rows, columns = self._program, self._rows, self._columns
        unit = program.unit[columns]
        # The tolerance is absolute, so the largest price is made to be of the same size always.
        weight = _LARGEST_COST / (np.abs(variant.cost).max() or 1)
        solver, first = self._cold, {"x0": program.start[columns] / unit}
        if start is not None:
            solver = self._warm
            first = {
                "x0": start.x[columns] / unit,
                "lam_g0": -weight * start.y[rows],
                "lam_x0": -weight * start.z[columns] * unit,
            }
        found = solver(
            p=weight * variant.cost[columns] * unit,
            lbx=variant.lower[columns] / unit,
            ubx=variant.upper[columns] / unit,
            lbg=variant.rhs[rows],
            ubg=variant.rhs[rows],
            **first,
        )
        stats = solver.stats()
        if stats["return_status"] in _INTERRUPTED:
            raise KeyboardInterrupt
        if not stats["success"]:
            raise SolverError(f"Ipopt ended with {stats['return_status']}")
        x, y, z = np.zeros(len(variant.cost)), np.zeros(len(variant.rhs)), 0 * variant.cost
        x[columns] = found["x"].full().ravel() * unit
        y[rows] = found["lam_g"].full().ravel() / -weight
        z[columns] = found["lam_x"].full().ravel() / -weight / unit
        idle = self._idle_columns
        x[idle] = program.residuals(x)[self._idle_rows] * program.unit[idle]
        return Optimum(x, y, z)

    @cached_property
    def _cold(self) -> Any:
        return self._solver(_OPTIONS)

    @cached_property
    def _warm(self) -> Any:
        return self._solver(_OPTIONS | _WARM)

    def _solver(self, options: dict[str, Any]) -> Any:
        import casadi

        problem, derivatives = self._functions
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        return casadi.nlpsol(
            "feeder",
            "ipopt",
            problem,
            {"ipopt": options, "no_nlp_grad": True, **quiet, **derivatives},
        )

    @cached_property
    def _functions(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The equations as `A x + B (L x * R x)`, and their derivatives, which are then short."""
        import casadi
        from scipy.sparse import csc_matrix

        program, matrix = self._program, self._program.linear.matrix
        rows, left, right, values = program.products.in_rows(self._rows)
        (height, width), count, unit = matrix.shape, len(values), program.unit
        each = np.arange(count)

        def sparse(values: Vector, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
            return csc_matrix((values, (rows, columns)), shape)

        a = sparse(matrix.values * unit[matrix.columns], matrix.rows, matrix.columns, matrix.shape)
        a = casadi.DM(a[self._rows][:, self._columns].sorted_indices())
        b = casadi.DM(sparse(values, rows, each, (height, count))[self._rows].sorted_indices())
        first, second = (
            casadi.DM(sparse(unit[side], each, side, (count, width))[:, self._columns])
            for side in (left, right)
        )
        x, cost = casadi.MX.sym("x", a.size2()), casadi.MX.sym("cost", a.size2())
        weight, duals = casadi.MX.sym("weight"), casadi.MX.sym("duals", a.size1())
        sides = a @ x + b @ ((first @ x) * (second @ x))
        jacobian = a + b @ (casadi.diag(second @ x) @ first + casadi.diag(first @ x) @ second)
        half = first.T @ casadi.diag(b.T @ duals) @ second
        hessian = casadi.triu(half + half.T)
        derivatives = {
            "jac_g": casadi.Function("jac_g", [x, cost], [sides, jacobian]),
            "hess_lag": casadi.Function("hess_lag", [x, cost, weight, duals], [hessian]),
        }
        return {"x": x, "p": cost, "f": casadi.dot(cost, x), "g": sides}, derivatives
