"""A feeder's full power flow, by backward and forward sweeps on its tree."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import isfinite

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from isodso.reference.formats.case import Case, Feeder, PerPhase, as_matrix, by_phase, on_phase
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.outcome import AcFlow, FeederOutcome, LimitKind, Outcome, Violation
from isodso.reference.formats.topology import Tree
from isodso.reference.formats.validation import validate_feeder

Phasors = NDArray[np.complex128]

UNITS: dict[LimitKind, str] = {
    "v_min_pu": "p.u.",
    "v_max_pu": "p.u.",
    "limit_mw": "MW",
    "limit_mvar": "Mvar",
}
_MOST_SWEEPS, _SETTLED_PU = 500, 1e-11
# A limit is broken once it is passed by this, in p.u., MW or Mvar.
_BROKEN = 1e-6


def ac_power_flow(feeder: Feeder, quantities: Mapping[str, float]) -> AcFlow:
    """The AC flow of `feeder` when each aggregator makes or takes its MW in `quantities`, or 0.

    The result has the MW exported and lost, voltages in p.u. and the limits broken, if it
    converged. Raises `InputError` for a bad feeder, an unknown id or a number that is not finite.
    """
    known = {unit.id for unit in feeder.aggregators}
    for name, mw in quantities.items():
        if name not in known or not isfinite(mw):
            cause = f"has a quantity of {mw}" if name in known else "is not on this feeder"
            raise InputError(f"feeder {feeder.id!r}, aggregator {name!r}: {cause}")
    return flow_on(feeder, validate_feeder(feeder), quantities)


def with_ac(case: Case, outcome: Outcome) -> Outcome:
    """`outcome`, of `case`, with each feeder's `ac_power_flow` at its dispatch as `detail.ac`.

    Raises `InputError` if the outcome lacks the detail that the reference writes.
    """
    if outcome.status == "infeasible":
        return outcome
    feeders = dict(outcome.feeders)
    for feeder in case.feeders:
        result = feeders.get(feeder.id)
        if result is None or result.detail is None or feeder.bus not in outcome.lmp:
            raise InputError(f"feeder {feeder.id!r}: the outcome lacks its detail or its LMP")
        flow = ac_power_flow(feeder, dispatch_of(result))
        flow = with_shortfall(flow, result.mw, outcome.lmp[feeder.bus])
        feeders[feeder.id] = replace(result, detail=replace(result.detail, ac=flow))
    return replace(outcome, feeders=feeders)


def dispatch_of(result: FeederOutcome) -> dict[str, float]:
    return {name: award.mw for name, award in result.aggregators.items()}


def with_shortfall(flow: AcFlow, award: float, lmp: float) -> AcFlow:
    if flow.mw is None:
        return flow
    return replace(flow, shortfall_mw=award - flow.mw, shortfall_cost=lmp * (award - flow.mw) + 0.0)


def voltage_range(flow: AcFlow) -> tuple[float, float]:
    """Of a flow that converged."""
    levels = [
        level for node in (flow.voltage_pu or {}).values() for level in by_phase(node).values()
    ]
    return min(levels), max(levels)


def flow_on(feeder: Feeder, tree: Tree, quantities: Mapping[str, float]) -> AcFlow:
    # Overflow is one way not to converge.
    with np.errstate(all="ignore"):
        network = _Network(feeder, tree)
        solved = network.solve(network.loads(quantities))
    if solved is None:
        return AcFlow(converged=False)
    voltage, current = solved
    sent, received = voltage[network.parent] * current.conj(), voltage * current.conj()
    levels = np.abs(voltage) * network.ratio
    violations = list(network.violations(levels, sent, received))
    return AcFlow(
        converged=True,
        mw=-float(received[0].real.sum()) + 0.0,
        losses_mw=float((sent - received).real.sum()),
        voltage_pu=network.by_node(levels),
        violations=sorted(violations, key=lambda one: -one.excess),
    )


class _Network:
    """A row for each node and the line into it, and a column for each phase, on 1 MVA.

    Rows are in depth-first order, so a node's subtree is the rows from its own up to its `end`.
    Voltages, currents and impedances are referred to the substation's side of every tap.
    """

    def __init__(self, feeder: Feeder, tree: Tree) -> None:
        self.feeder, self.tree = feeder, tree
        self.column = {phase: i for i, phase in enumerate(tree.phases[feeder.substation])}
        children = defaultdict(list)
        for branch in tree.branches:
            children[branch.upstream].append(branch)
        self.row, pending = {feeder.substation: 0}, children[feeder.substation]
        count, width = len(feeder.nodes), len(self.column)
        parent, self.ratio = [0], np.ones((count, width))
        ohms = np.zeros((count, width, width), complex)
        while pending:
            line, upstream, node = pending.pop()
            pending += children[node]
            row = self.row[node] = len(parent)
            parent.append(self.row[upstream])
            r_ohm, x_ohm, phases = as_matrix(line.r_ohm), as_matrix(line.x_ohm), tree.phases[node]
            for p, phase in enumerate(phases):
                column, tap = self.column[phase], on_phase(line.tap, phase, absent=1)
                self.ratio[row, column] = tap * self.ratio[parent[row], column]
                for q, other in enumerate(phases):
                    ohms[row, column, self.column[other]] = complex(r_ohm[p][q], x_ohm[p][q])
        end = list(range(1, count + 1))
        for row in range(count - 1, 0, -1):
            end[parent[row]] = max(end[parent[row]], end[row])
        self.parent, self.end = np.array(parent), np.array(end)
        base_ohms = feeder.base_kv**2 / width
        self.impedance = ohms / (base_ohms * self.ratio[:, :, None] * self.ratio[:, None, :])

    def loads(self, quantities: Mapping[str, float]) -> Phasors:
        drawn = np.zeros(self.ratio.shape, complex)
        for node in self.feeder.nodes:
            for phase in self.tree.phases[node.id]:
                load = complex(on_phase(node.load_mw, phase), on_phase(node.load_mvar, phase))
                drawn[self.row[node.id], self.column[phase]] = load
        for unit in self.feeder.aggregators:
            phases = self.tree.phases_of(unit)
            made = unit.sign * quantities.get(unit.id, 0) * complex(1, unit.tan_phi)
            for phase in phases:
                drawn[self.row[unit.node], self.column[phase]] -= made / len(phases)
        return drawn

    def solve(self, loads: Phasors) -> tuple[Phasors, Phasors] | None:
        """Each node's voltage and the current into it, starting from the voltages at no load."""
        count, width = loads.shape
        source = self.feeder.substation_v_pu * np.exp(-2j * np.pi / 3 * np.arange(width))
        voltage, before = np.tile(source, (count, 1)), np.zeros((count + 1, width), complex)
        for _ in range(_MOST_SWEEPS):
            # Backward: a line carries what its subtree draws.
            before[1:] = (loads / voltage).conj().cumsum(axis=0)
            current = before[self.end] - before[:-1]
            # Forward: a line's drop is felt from its own row to its subtree's end.
            drop = np.einsum("npq,nq->np", self.impedance, current)
            felt = np.concatenate([drop, before[:1]])
            np.subtract.at(felt, self.end, drop)
            previous, voltage = voltage, source - felt[:-1].cumsum(axis=0)
            change = np.abs(voltage - previous).max()
            if change <= _SETTLED_PU:
                return voltage, current
            if not isfinite(change):
                break
        return None

    def by_node(self, values: NDArray[np.float64]) -> dict[str, PerPhase]:
        rows = dict(zip(self.row, values.tolist(), strict=True))
        if self.feeder.model == "balanced":
            return {node.id: rows[node.id][0] for node in self.feeder.nodes}
        return {
            node.id: {p: rows[node.id][self.column[p]] for p in self.tree.phases[node.id]}
            for node in self.feeder.nodes
        }

    def violations(
        self, levels: NDArray[np.float64], sent: Phasors, received: Phasors
    ) -> Iterator[Violation]:
        nodes = {node.id: node for node in self.feeder.nodes}
        mw = np.maximum(np.abs(sent.real), np.abs(received.real)).tolist()
        mvar = np.maximum(np.abs(sent.imag), np.abs(received.imag)).tolist()
        voltages = levels.tolist()
        for line, _, node in self.tree.branches:
            low, high = self.feeder.voltage_limits(nodes[node])
            limits: tuple[tuple[LimitKind, str, list[list[float]], float | None, int], ...] = (
                ("v_min_pu", node, voltages, low, -1),
                ("v_max_pu", node, voltages, high, 1),
                ("limit_mw", line.id, mw, line.limit_mw, 1),
                ("limit_mvar", line.id, mvar, line.limit_mvar, 1),
            )
            for kind, name, values, limit, side in limits:
                for phase in self.tree.phases[node]:
                    value = values[self.row[node]][self.column[phase]]
                    if limit is not None and side * (value - limit) > _BROKEN:
                        yield Violation(kind=kind, id=name, phase=phase, value=value, limit=limit)
