"""A DSO's problems (3) and (4) under the AC equations. Our own power flow checks every answer."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from math import fsum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isodso.reference.formats.case import Feeder, on_phase
from isodso.reference.formats.errors import SolverError
from isodso.reference.formats.outcome import AcFlow, LimitKind, Violation
from isodso.reference.formats.text import number, some
from isodso.reference.formats.topology import Tree
from isodso.reference.numerics.conflicts import limits_behind
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.optimal_sets import TIE
from isodso.reference.numerics.program import Program, Vector
from .equations import FLOWS, ac_program, has_equal_exchange
from .ipopt import Ipopt, Optimum
from .power_flow import UNITS, flow_on
from .program import ROOM

# An export has arrived, and the phases are equal, to within this many MW.
DELIVERED_MW = 1e-6
_MOST_NAMED = 8
_LIMITS: dict[LimitKind, str] = {
    "v_min_pu": "the minimum voltage at node",
    "v_max_pu": "the maximum voltage at node",
    "limit_mw": "the MW limit of line",
    "limit_mvar": "the Mvar limit of line",
}


class Dispatch(NamedTuple):
    """A checked local optimum: the MW that it exports, and what its offers cost in $/h."""

    mw: float
    cost: float
    optimum: Optimum

    def net_cost(self, price: float) -> float:
        """The objective of (4): the cost less the export's revenue at `price`, in $/h."""
        return self.cost - price * self.mw


class SecureDso:
    """Each solve starts from a `neighbour` if there is one, and else, or then, from flat voltages.

    It raises `SolverError` unless it ends at a dispatch that passes the check.
    """

    def __init__(self, feeder: Feeder, tree: Tree) -> None:
        self.feeder, self.tree, self.program = feeder, tree, ac_program(feeder, tree)
        self._ipopt, self._export = Ipopt(self.program), Key("export", feeder.id)

    def pricing(self, price: float, neighbour: Dispatch | None = None) -> Dispatch:
        """(4): the best dispatch when the export earns `price` $/MWh."""
        variant = self.program.linear.charging(self._export, -price)
        return self._solve(variant, neighbour, f"at {number(price)} $/MWh")

    def dispatch(self, mw: float, neighbour: Dispatch | None = None) -> Dispatch:
        """(3): the cheapest way to make `mw` arrive at the grid."""
        variant = self.program.linear.fixing(self._export, mw)
        variant.lower[variant.variables[self._export]] -= ROOM
        variant.upper[variant.variables[self._export]] += ROOM
        return self._solve(variant, neighbour, f"at an export of {number(mw)} MW")

    def slope(self, dispatch: Dispatch) -> float:
        """What one more MW of export would cost, in $/MWh."""
        row = self.program.linear.equations[Key("exchange", self.feeder.id)]
        return float(dispatch.optimum.y[row])

    def is_limited(self, dispatch: Dispatch) -> bool:
        """Has a voltage or a flow limit a shadow price?"""
        return bool(np.abs(dispatch.optimum.z * _is_limit(self.program.linear)).max() > TIE)

    def checked_flow(self, optimum: Optimum, mw: float) -> AcFlow:
        """The power flow at the optimum's quantities, which must deliver `mw` within all limits."""
        flow, flaws = self._flow_and_flaws(self.program.linear, optimum.x)
        if flow.mw is not None and not abs(flow.mw - mw) <= DELIVERED_MW:
            flaws.insert(0, f"{number(flow.mw, 9)} MW arrive, not {number(mw, 9)}")
        if flaws:
            raise SolverError(f"in the power flow of Ipopt's dispatch, {_listed(flaws)}")
        return flow

    def conflict(self) -> str | None:
        """Why there is no secure dispatch, or None if there is one. The search is local."""
        soft = ac_program(self.feeder, self.tree, soft_limits=True)
        variant = replace(soft.linear, cost=soft.linear.of_kind("excess").astype(float))
        subject = f"no secure dispatch was found for feeder {self.feeder.id!r}"
        try:
            closest = Ipopt(soft).solve(variant)
        except SolverError:
            least = {unit.id: unit.min_mw for unit in self.feeder.aggregators}
            if flow_on(self.feeder, self.tree, least).converged:
                return None
            return f"{subject}: no AC flow carries its loads, and its voltage may collapse"
        flow, flaws = self._flow_and_flaws(variant, closest.x)
        if not flaws and (closest.x * variant.cost).max() > ROOM:
            # Too little for the power flow to list. A broken limit's shadow price is its cost, 1.
            is_broken = _is_limit(variant) * np.abs(closest.z * soft.unit) > 0.99
            limits = limits_behind(variant, closest.z * is_broken)
            flaws = [f"{limit} is broken, if only just" for limit in limits]
        if not (flow.converged and flaws):
            return None
        return f"{subject}: in the one that comes closest, {_listed(flaws)}"

    def _solve(self, variant: Program, neighbour: Dispatch | None, where: str) -> Dispatch:
        if neighbour is not None:
            with suppress(SolverError):
                return self._checked(self._ipopt.solve(variant, neighbour.optimum))
        try:
            return self._checked(self._ipopt.solve(variant))
        except SolverError as error:
            raise SolverError(f"feeder {self.feeder.id!r}, {where}: {error}") from None

    def _checked(self, optimum: Optimum) -> Dispatch:
        linear = self.program.linear
        mw = float(optimum.x[linear.variables[self._export]]) + 0.0
        self.checked_flow(optimum, mw)
        return Dispatch(mw, linear.constant + float(linear.cost @ optimum.x), optimum)

    def _flow_and_flaws(self, program: Program, x: Vector) -> tuple[AcFlow, list[str]]:
        quantities = {
            unit.id: float(x[program.variables[Key("aggregator", self.feeder.id, unit.id)]])
            for unit in self.feeder.aggregators
        }
        flow = flow_on(self.feeder, self.tree, quantities)
        flaws = list(map(in_words, flow.violations or []))
        if not flow.converged:
            flaws.append("the voltages do not converge")
        if has_equal_exchange(self.feeder) and (mw := self._imbalance(quantities)) > DELIVERED_MW:
            flaws.append(f"the phases differ by {number(mw)} MW, though the exchange must be equal")
        return flow, flaws

    def _imbalance(self, quantities: dict[str, float]) -> float:
        net = {p: -fsum(on_phase(node.load_mw, p) for node in self.feeder.nodes) for p in "abc"}
        for unit in self.feeder.aggregators:
            for phase in (phases := self.tree.phases_of(unit)):
                net[phase] += unit.sign * quantities[unit.id] / len(phases)
        return float(np.ptp(list(net.values())))


def in_words(broken: Violation) -> str:
    """Which limit is broken, and by how much."""
    phase = f" (phase {broken.phase})" if broken.phase else ""
    excess = f"{number(broken.excess)} {UNITS[broken.kind]}"
    return f"{_LIMITS[broken.kind]} {broken.id!r}{phase} is broken by {excess}"


def _is_limit(program: Program) -> NDArray[np.bool_]:
    return np.array([key.kind in ("voltage", *FLOWS) for key in program.variables])


def _listed(flaws: Iterable[str]) -> str:
    return some(list(flaws), _MOST_NAMED, "; ")
