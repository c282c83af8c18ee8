"""Least costs of feeders that the case format cannot express: curved offers, circular limits."""

from collections.abc import Mapping, Sequence
from random import Random
from typing import Any

import cvxpy as cp
import numpy as np
from msgspec.structs import replace

from isodso.reference import Feeder, SolverError
from .equations import Distribution
from .problems import minimise, minimum

_SAMPLES = 7
# Too narrow a range of exports has no shape to test.
_NARROWEST_MW = 1e-3


def conic_costs(
    feeder: Feeder,
    apparent_power: Mapping[tuple[str, str], float],
    rng: Random,
    *,
    rough: bool = False,
) -> list[tuple[float, float]]:
    """(export, least cost) with quadratic offers and an MVA limit on every line.

    Each limit lies a little beyond `apparent_power`, a feasible flow by (line, phase). If `rough`,
    Clarabel solves at its default accuracy.
    """
    network = Distribution(feeder)
    blocks = network.offers.blocks
    curvature = np.array([rng.choice((1, 5, 20)) for _ in range(blocks.size)])
    limits, limited, ratings = list(network.constraints), [], []
    for index, (node, phase) in enumerate(network.places):
        if line := network.line_into(node):
            limited.append(index)
            ratings.append(apparent_power[line.id, phase] * rng.choice((1, 1.2, 2)) + 0.05)
    if limited:
        flows = cp.vstack([network.mw[limited], network.mvar[limited]])
        limits.append(cp.SOC(np.array(ratings), flows, axis=0))

    setting = cp.Parameter()
    reach = cp.Problem(cp.Minimize(setting * network.export), limits)
    low, high = (sign * _least(reach, setting, sign, rough) for sign in (1, -1))
    if high - low < _NARROWEST_MW:
        return []
    cost = network.offers.cost + curvature @ cp.square(blocks)
    dispatch = cp.Problem(cp.Minimize(cost), [*limits, network.export == setting])
    exports = np.linspace(low, high, _SAMPLES + 2)[1:-1].tolist()
    return [(mw, _least(dispatch, setting, mw, rough)) for mw in exports]


def _least(problem: Any, parameter: Any, value: float, rough: bool) -> float:
    parameter.value = value
    try:
        least = minimum(problem, "CLARABEL" if rough else "SCS", rough=rough)
    except SolverError:
        least = minimum(problem, "CLARABEL")
    if least is None:
        raise SolverError("a conic program that is feasible by construction was found infeasible")
    return least


def costs_in_block_order(feeder: Feeder, exports: Sequence[float]) -> list[tuple[float, float]]:
    """(export, least cost) if the first aggregator's blocks clear in order, whatever they cost."""
    unit, *others = feeder.aggregators
    least: dict[float, float] = {}
    for block in unit.blocks:
        network = Distribution(
            replace(feeder, aggregators=[replace(unit, blocks=[block]), *others])
        )
        for mw in exports:
            limits = [*network.constraints, network.export == mw]
            if (cost := minimise(network.offers.cost, limits, "SCS")) is not None:
                least[mw] = min(cost, least.get(mw, cost))
        used = unit.min_cost + unit.sign * block.price * block.mw
        unit = replace(unit, min_mw=unit.min_mw + block.mw, min_cost=used)
    return list(least.items())
