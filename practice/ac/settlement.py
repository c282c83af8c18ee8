"""Settling on a secure bid: dispatch by (3), prices by (4), and the parts of each D-LMP."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from isodso.reference.accounts import per_phase, read_settlement
from isodso.reference.formats.case import PerPhase
from isodso.reference.formats.outcome import SecureDetail, Settlement
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.program import Solution, Vector
from ..bids.bidding import LEAST_LOSS
from .equations import DOWNSTREAM, FLOWS, has_equal_exchange, phase_balance
from .ipopt import Optimum
from .power_flow import with_shortfall
from .program import ROOM
from .secure_curve import SecureCurve
from .secure_dso import SecureDso

# Given the aggregators' quantities, the equations of the other kinds decide the other variables.
_NOT_OF_THE_NETWORK = ("aggregator", "block", "offer", "phase_balance", "phase_injection")


class Settled(NamedTuple):
    """`cost` is that of the offers taken, and `lost_opportunity` what (4) gains on it, in $/h."""

    settlement: Settlement
    cost: float
    lost_opportunity: float
    detail: SecureDetail


def settle_securely(curve: SecureCurve, mw: float, lmp: float) -> Settled:
    """Deliver the award of `mw` on `curve`, and pay the D-LMPs at `lmp` $/MWh.

    Raises `SolverError` unless the power flow shows the award to arrive within all limits.
    """
    dso, dispatch = SecureDso(curve.feeder, curve.tree), curve.nearest(mw)
    # A point of the curve solves (3) at its own export.
    if abs(dispatch.mw - mw) > ROOM:
        dispatch = dso.dispatch(mw, dispatch)
    flow = with_shortfall(dso.checked_flow(dispatch.optimum, mw), mw, lmp)
    pricing = dso.pricing(lmp, curve.best_at(lmp))

    settlement = read_settlement(
        dso.feeder, dso.tree, _solution(dso, dispatch.optimum), _solution(dso, pricing.optimum), lmp
    )
    assert settlement.detail is not None
    lost = dispatch.net_cost(lmp) - pricing.net_cost(lmp)
    return Settled(
        # The linear part of the AC equations has no shadow prices of its own.
        replace(settlement, detail=replace(settlement.detail, ac=flow, shadow_prices=[])),
        dispatch.cost,
        lost if lost > LEAST_LOSS else 0.0,
        SecureDetail(curve=curve.points, gap=curve.gap, **_price_parts(dso, pricing.optimum)),
    )


def _solution(dso: SecureDso, optimum: Optimum) -> Solution:
    """As the reference reads one. A line's flow is that of its larger end."""
    program, x, y = dso.program.linear, optimum.x.copy(), optimum.y.copy()
    for key, column in program.variables.items():
        if key.of == DOWNSTREAM:
            upstream = program.variables[key._replace(of="")]
            x[upstream] = max(x[upstream], x[column], key=abs)
    for key, row in program.equations.items() if has_equal_exchange(dso.feeder) else ():
        if key.kind == "dlmp":
            y[row] += y[program.equations[phase_balance(dso.feeder, key.phase)]]
    return Solution(program, x, y)


def _price_parts(dso: SecureDso, pricing: Optimum) -> dict[str, dict[str, PerPhase]]:
    """At the optimum of (4), `J' y = cost - reduced costs` on the network's variables.

    That is linear, so the limits' shadow prices and the LMP each give their own part of `y`.
    """
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    program, jacobian = dso.program.linear, dso.program.jacobian(pricing.x)
    name, substation = dso.feeder.id, dso.feeder.substation
    rows = [row for key, row in program.equations.items() if key.kind not in _NOT_OF_THE_NETWORK]
    columns = [
        column
        for key, column in program.variables.items()
        if key.kind not in _NOT_OF_THE_NETWORK and (key.kind, key.element) != ("phasor", substation)
    ]
    matrix = csc_matrix((jacobian.values, (jacobian.rows, jacobian.columns)), jacobian.shape)
    factors = splu(matrix[rows][:, columns].T.tocsc())

    def due_to(*kinds: str) -> Vector:
        y, limited = np.zeros(len(program.rhs)), sum(map(program.of_kind, kinds))
        y[rows] = factors.solve(-(pricing.z * limited)[columns])
        return y

    def by_node(y: Vector) -> dict[str, PerPhase]:
        dual = Solution(program, pricing.x, y).dual
        return {
            node.id: per_phase(dso.tree.phases[node.id], dual, Key("dlmp", name, node.id))
            for node in dso.feeder.nodes
        }

    congestion, voltage = due_to(*FLOWS), due_to("voltage")
    lmp = pricing.y[program.equations[Key("exchange", name)]]
    losses = pricing.y - lmp - congestion - voltage
    return {
        "congestion": by_node(congestion),
        "voltage": by_node(voltage),
        "losses": by_node(losses),
    }
