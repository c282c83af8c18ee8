"""Flows and voltages at a given dispatch, around which feasible limits are built.

They are evaluated directly, since solving the reference's equations would slow every draw.
"""

import cmath
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from isodso.reference import Feeder, Node, Transmission
from isodso.reference.formats.case import as_matrix, on_phase
from isodso.reference.formats.topology import Tree

_ANGLE = {"": 0.0, "a": 0.0, "b": -2 * math.pi / 3, "c": 2 * math.pi / 3}
# Singular values below this share of the largest are 0: each island's angles have a free offset.
_RANK_CUTOFF = 1e-13


class FeederState(NamedTuple):
    """By node and phase: the power that flows into the node, and its squared voltage."""

    inflow: dict[str, dict[str, complex]]
    squared_voltage: dict[str, dict[str, float]]

    def peak_flow(self, node: str) -> tuple[float, float]:
        """The largest MW and the largest MVAr on any phase into the node, in either direction."""
        flows = self.inflow[node].values()
        return max(abs(flow.real) for flow in flows), max(abs(flow.imag) for flow in flows)

    def voltages(self, nodes: Iterable[Node]) -> list[float]:
        return [math.sqrt(max(u, 0)) for n in nodes for u in self.squared_voltage[n.id].values()]


def sweep(feeder: Feeder, tree: Tree, quantities: Sequence[float]) -> FeederState:
    """A backward/forward sweep of (9), with each aggregator at its quantity in MW."""
    inflow = {
        node.id: {
            phase: complex(on_phase(node.load_mw, phase), on_phase(node.load_mvar, phase))
            for phase in tree.phases[node.id]
        }
        for node in feeder.nodes
    }
    for unit, mw in zip(feeder.aggregators, quantities, strict=True):
        phases = tree.phases_of(unit)
        for phase in phases:
            inflow[unit.node][phase] -= unit.sign * mw * complex(1, unit.tan_phi) / len(phases)
    for _, upstream, downstream in reversed(tree.branches):
        for phase, power in inflow[downstream].items():
            inflow[upstream][phase] += power

    scale = (2 if feeder.model == "balanced" else 6) / feeder.base_kv**2
    root = feeder.substation
    squared = {root: dict.fromkeys(tree.phases[root], feeder.substation_v_pu**2)}
    for line, upstream, downstream in tree.branches:
        squared[downstream] = {}
        rows = zip(inflow[downstream], as_matrix(line.r_ohm), as_matrix(line.x_ohm), strict=True)
        for p, r_row, x_row in rows:
            drop = sum(
                cmath.rect(1, _ANGLE[p] - _ANGLE[q]) * complex(r, -x) * power
                for (q, power), r, x in zip(inflow[downstream].items(), r_row, x_row, strict=True)
            )
            raised = on_phase(line.tap, p, absent=1) ** 2 * squared[upstream][p]
            squared[downstream][p] = raised - scale * drop.real
    return FeederState(inflow, squared)


def dc_flows(grid: Transmission, injections: Mapping[str, float]) -> list[float]:
    """Each line's flow, for injections that add up to the load in every island."""
    index = {bus.id: position for position, bus in enumerate(grid.buses)}
    incidence = np.zeros((len(grid.lines), len(index)))
    for row, line in enumerate(grid.lines):
        incidence[row, index[line.from_bus]], incidence[row, index[line.to_bus]] = 1, -1
    susceptance = np.array([grid.base_mva / line.x_pu for line in grid.lines])
    shifted = susceptance * np.radians([line.shift_deg for line in grid.lines])
    net = np.array([injections.get(bus.id, 0) - bus.load_mw for bus in grid.buses])
    weighted = susceptance[:, None] * incidence
    angles = np.linalg.lstsq(incidence.T @ weighted, net + incidence.T @ shifted, _RANK_CUTOFF)[0]
    return [float(flow) for flow in weighted @ angles - shifted]
