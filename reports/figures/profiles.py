"""Voltages and D-LMPs along a feeder, and the LMPs of a grid too large to draw."""

from collections import defaultdict
from collections.abc import Mapping

from isodso.reference import Case, Outcome
from isodso.reference.formats.case import PerPhase, by_phase
from isodso.reference.numerics.keys import GRID, Key
from ..consistency import usable
from ..market import FeederState
from ..wording import figure, span
from .charts import Axis, Chart, Point

_MOST_DOTS = 40


def voltage_profile(state: FeederState) -> list[Chart]:
    if state.detail is None or not state.feeding:
        return []
    voltages, ac = state.detail.voltage_pu, (state.ac and state.ac.voltage_pu) or {}
    linear_values, ac_values = _all_of(voltages), _all_of(ac)
    values = linear_values + ac_values
    limits = [
        (state.depth[node], limit)
        for node in state.feeding
        for limit in state.feeder.voltage_limits(state.nodes[node])
        # A limit far from every voltage would only flatten the profile.
        if limit is not None and min(values) - 0.1 <= limit <= max(values) + 0.1
    ]
    y = Axis("Voltage, p.u.", [*values, *(limit for _, limit in limits)], least=0.01)
    chart = _along(state, "Voltage profile", y, voltages)
    chart.draw("bound", _dashes(limits), "limits")
    binding = [
        (state.depth[limit.id], voltage)
        for limits_here in state.node_limits.values()
        for limit in limits_here
        for phase, voltage in by_phase(voltages[limit.id]).items()
        if phase == limit.phase
    ]
    chart.mark("limit", binding, "at its limit")
    chart.note = f"Voltages: {span(linear_values)} p.u."
    if state.ac is None or state.secure:
        return [chart]
    if not ac:
        chart.note += " The AC flow does not converge."
        return [chart]
    if state.feeder.model == "balanced":
        charts = [chart]
        chart.legend.insert(0, ("stroke", "phase-a", "linear"))
        chart.draw("phase-b", _lines(state, ac)[""], "AC")
        chart.note += f" In AC: {span(ac_values)}."
    else:
        # Six profiles would hide each other, so AC gets a chart of its own, to the same scale.
        charts = [chart, _along(state, "Voltage profile in AC", y, ac)]
        charts[1].draw("bound", _dashes(limits), "limits")
        charts[1].note = f"Voltages: {span(ac_values)} p.u."
    broken = [one for one in state.ac.violations or [] if one.kind.startswith("v_")]
    points = [(state.depth[one.id], one.value) for one in broken[:_MOST_DOTS]]
    charts[-1].mark("broken", points, "beyond its limit in AC")
    return charts


def _all_of(values: Mapping[str, PerPhase]) -> list[float]:
    return [value for node in values.values() for value in by_phase(node).values()]


def price_profile(state: FeederState) -> list[Chart]:
    if state.result is None or not state.feeding:
        return []
    prices, lmp = state.result.dlmp, state.market.values[Key("lmp", GRID, state.feeder.bus)]
    values = _all_of(prices)
    others = [
        (depth, state.market.rival_values[key])
        for node, depth in state.depth.items()
        for key in state.price_keys(node)
        if state.market.differs(key) and usable(state.market.rival_values[key])
    ]
    y = Axis("D-LMP, $/MWh", [*values, lmp, *(price for _, price in others)], least=1)
    chart = _along(state, "D-LMPs along the feeder", y, prices)
    chart.level("price", lmp, f"LMP: {figure(lmp)}")
    chart.mark("other-point", others, "second answer, where it differs")
    chart.note = f"D-LMPs: {span(values)} $/MWh."
    return [chart]


def lmp_chart(case: Case, outcome: Outcome) -> Chart:
    ranked = sorted(outcome.lmp, key=outcome.lmp.__getitem__)
    at = {bus: (rank, outcome.lmp[bus]) for rank, bus in enumerate(ranked, 1)}
    x = Axis("Buses, from the cheapest to the dearest", [1, len(ranked)], whole=True)
    chart = Chart("LMPs across the grid", x, Axis("LMP, $/MWh", outcome.lmp.values(), least=1))
    chart.draw("curve", [list(at.values())], "LMP")
    chart.mark("award", [at[feeder.bus] for feeder in case.feeders], "a feeder's bus")
    return chart


def _along(state: FeederState, title: str, y: Axis, values: Mapping[str, PerPhase]) -> Chart:
    chart = Chart(title, Axis("Lines from the substation", state.depth.values(), whole=True), y)
    lines = _lines(state, values)
    # The substation may have phases that no line carries, so it always gets its dots.
    dotted = state.nodes if len(state.nodes) <= _MOST_DOTS else [state.feeder.substation]
    for phase in state.tree.phases[state.feeder.substation]:
        meaning = phase and f"phase {phase}"
        chart.draw(f"phase-{phase or 'a'}", lines[phase], meaning)
        nodes = [node for node in dotted if phase in state.tree.phases[node]]
        dots = [(state.depth[node], by_phase(values[node])[phase]) for node in nodes]
        chart.mark(f"dot-{phase or 'a'}", dots, "" if lines[phase] else meaning)
    return chart


def _lines(state: FeederState, values: Mapping[str, PerPhase]) -> dict[str, list[list[Point]]]:
    """By phase, one stroke for each line, so the profile branches where the feeder does."""
    lines: dict[str, list[list[Point]]] = defaultdict(list)
    for _, upstream, node in state.tree.branches:
        for phase in state.tree.phases[node]:
            ends = (upstream, node)
            lines[phase].append([(state.depth[end], by_phase(values[end])[phase]) for end in ends])
    return lines


def _dashes(limits: list[tuple[int, float]]) -> list[list[Point]]:
    """Each limit over the depths at which it holds, joined where they are neighbours."""
    runs: list[list[Point]] = []
    for limit, depth in sorted({(limit, depth) for depth, limit in limits}):
        if runs and runs[-1][1] == (depth - 0.5, limit):
            runs[-1][1] = (depth + 0.5, limit)
        else:
            runs.append([(depth - 0.5, limit), (depth + 0.5, limit)])
    return runs
