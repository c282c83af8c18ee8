"""HiGHS's guess at an optimal basis. The exact solver only gets slower if it is wrong or absent."""

from contextlib import suppress

import numpy as np

from isodso.reference.formats.errors import SolverError
from isodso.reference.numerics.highs import Simplex
from isodso.reference.numerics.program import Matrix, Vector
from .program import ZERO, ExactProgram, Rational, Sparse

# HiGHS sees a quadratic block as this many linear steps.
_STEPS = 64
# Costs are scaled down to this, since HiGHS's tolerance is absolute and a curve can be very steep.
_LARGEST_COST = 1e4


class StartingBasis:
    """The program in floating point: a column for each decision, a row for each other limit."""

    def __init__(self, program: ExactProgram) -> None:
        self._program = program
        self._steps = {k: _STEPS if k in program.slope else 1 for k in program.decisions}
        self._column = {k: n for n, k in enumerate(program.decisions)}
        self._owner = np.repeat(np.arange(len(self._steps)), list(self._steps.values()))
        self._first = np.searchsorted(self._owner, np.arange(len(self._steps)))
        self._simplex: Simplex | None = None
        with suppress(SolverError, OverflowError, FloatingPointError), np.errstate(over="raise"):
            self._rows = self._sensitivities()
            self._origin = np.array([float(program.at_origin[k]) for k in program.limited])
            low, high = self._limits(program.limited)
            row_limits = (low - self._origin, high - self._origin)
            wide = self._rows[:, self._owner]
            rows, columns = np.nonzero(wide)
            matrix = Matrix(rows, columns, wide[rows, columns], wide.shape)
            self._simplex = Simplex(np.zeros(len(self._owner)), self._bounds(), matrix, row_limits)

    def limits_changed(self) -> None:
        """Call after changing the limits of decisions."""
        if self._simplex is not None:
            try:
                self._simplex.set_bounds(np.arange(len(self._owner)), *self._bounds())
            except (SolverError, OverflowError):
                self._simplex = None

    def active(self, cost: Sparse) -> Sparse | None:
        """HiGHS's nonbasic quantities, each at its nearest exact limit. None if HiGHS fails."""
        if self._simplex is None:
            return None
        try:
            self._simplex.set_cost(np.arange(len(self._owner)), self._costs(cost))
            self._simplex.run()
        except (SolverError, OverflowError):
            return None
        basic_steps, basic_rows = self._simplex.basic()
        steps, program = self._simplex.primal(), self._program
        if not len(steps) == len(basic_steps) == len(self._owner) or not np.isfinite(steps).all():
            return None
        x = np.bincount(self._owner, steps)
        active = {}
        for n in np.flatnonzero(np.bincount(self._owner, basic_steps) == 0).tolist():
            active[program.decisions[n]] = self._nearest(program.decisions[n], x[n])
        for n in np.flatnonzero(~basic_rows).tolist():
            value = self._rows[n] @ x + self._origin[n]
            active[program.limited[n]] = self._nearest(program.limited[n], value)
        return active

    def _nearest(self, k: int, value: float) -> Rational:
        low, high = self._program.low[k], self._program.high[k]
        if low is None or high is None:
            return next((limit for limit in (low, high) if limit is not None), ZERO)
        if k in self._program.slope and float(high):
            return high * round(min(max(value / float(high), 0), 1) * _STEPS) / _STEPS
        return low if 2 * value <= float(low + high) else high

    def _sensitivities(self) -> Vector:
        program = self._program
        rates = np.zeros((len(program.names), len(program.decisions)))
        rates[program.decisions, np.arange(len(program.decisions))] = 1
        for k, terms in program.terms.items():
            if terms:
                factors = np.array([float(factor) for factor, _ in terms])
                rates[k] = factors @ rates.take([other for _, other in terms], axis=0)
        return rates[program.limited]

    def _limits(self, quantities: list[int]) -> tuple[Vector, Vector]:
        lows = [-np.inf if (x := self._program.low[k]) is None else float(x) for k in quantities]
        highs = [np.inf if (x := self._program.high[k]) is None else float(x) for k in quantities]
        return np.array(lows), np.array(highs)

    def _bounds(self) -> tuple[Vector, Vector]:
        low, high = self._limits(self._program.decisions)
        return low[self._owner], (high / list(self._steps.values()))[self._owner]

    def _costs(self, cost: Sparse) -> Vector:
        rates = np.zeros(len(self._column))
        for k, rate in cost.items():
            rates[self._column[k]] = float(rate)
        rates = rates[self._owner]
        for k, slope in self._program.slope.items():
            first, rise = self._first[self._column[k]], float(slope * self._program.high[k])
            rates[first : first + _STEPS] += rise * (np.arange(_STEPS) + 0.5) / _STEPS
        return rates / max(1.0, float(np.abs(rates).max()) / _LARGEST_COST)
