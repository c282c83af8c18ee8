"""Warnings about limits that a file has and its case lacks, where they can change the answer."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from isodso.reference.formats.case import Case, Feeder, GridLine, on_phase, total
from isodso.reference.formats.errors import SolverError
from isodso.reference.formats.text import counted, number
from isodso.reference.formats.topology import tree_of
from isodso.reference.ideal import Ideal
from isodso.reference.numerics.keys import GRID, Key
from .originals import ReadFeeder
from .reading import listed

# A larger grid can take a minute to clear, which an import should not.
MOST_BUSES_CLEARED = 3000


def exceeded_ratings(read: ReadFeeder, *, applied: bool) -> list[str]:
    """Ratings that some dispatch of the offers exceeds, whatever the voltages. `applied` says
    that the feeder has its ratings as limits."""
    if not read.ratings:
        return []
    flows = _largest_flows(read.feeder)
    limits = {line.id: line.limit_mw or math.inf for line in read.feeder.lines}
    kinds = [(read.ratings, "their rating", "add --ratings to make ratings limits")]
    if applied:
        kinds = [
            (read.ratings, "one phase's rating", "a line's limit is that of its strongest phase"),
            (
                read.default_ratings,
                "OpenDSS's default rating",
                "it is no limit here, unless the script states it as normamps or kva",
            ),
        ]
    warnings = []
    for ratings, what, advice in kinds:
        over = sorted(
            (
                (flows[line, phase] / mva, line, phase, mva)
                for line, phases in ratings.items()
                for phase, mva in phases.items()
                if min(flows[line, phase], limits[line]) > mva * (1 + 1e-6)
            ),
            reverse=True,
        )
        if over:
            _, line, phase, mva = over[0]
            names = list(dict.fromkeys(line for _, line, _, _ in over))
            warnings.append(
                f"the loads and offers can take {counted(len(names), 'line')} ({listed(names)}) "
                f"beyond {what}: {line} is rated {number(mva, 4)} MVA on phase {phase}, and can "
                f"get {number(flows[line, phase], 4)}; {advice}"
            )
    return warnings


def _largest_flows(feeder: Feeder) -> dict[tuple[str, str], float]:
    """The most MW or Mvar, in either direction, by line and phase."""
    tree = tree_of(feeder)
    # The least and the most that is drawn at a node and beyond it: a row of MW, and one of Mvar.
    drawn: dict[tuple[str, str], NDArray[np.float64]] = defaultdict(lambda: np.zeros((2, 2)))
    for node in feeder.nodes:
        for phase in tree.phases[node.id] if node.load_mw or node.load_mvar else ():
            drawn[node.id, phase] += [
                [on_phase(node.load_mw, phase)],
                [on_phase(node.load_mvar, phase)],
            ]
    for unit in feeder.aggregators:
        phases = tree.phases_of(unit)
        ends = unit.min_mw, unit.min_mw + sum(block.mw for block in unit.blocks)
        for phase in phases:
            drawn[unit.node, phase] += np.sort(
                np.outer([1, unit.tan_phi], ends) * -unit.sign / len(phases)
            )
    flows = {}
    for line, upstream, downstream in reversed(tree.branches):
        for phase in tree.phases[downstream]:
            drawn[upstream, phase] += drawn[downstream, phase]
            flows[line.id, phase] = float(np.abs(drawn[downstream, phase]).max())
    return flows


def broken_angle_limits(
    case: Case, limits: Mapping[str, tuple[float, float]], feasible: Collection[str]
) -> list[str]:
    """Clears the market, unless the MW limits alone keep every angle. A feeder that is not among
    the `feasible` stands in as its firm load."""
    grid = case.transmission

    def degrees(line: GridLine, mw: float) -> float:
        return math.degrees(line.x_pu * mw / grid.base_mva) + line.shift_deg

    def breaks(line: GridLine, mw: float) -> bool:
        low, high = limits[line.id]
        return not low - 1e-6 <= degrees(line, mw) <= high + 1e-6

    exposed = [
        line
        for line in grid.lines
        if line.id in limits
        and any(breaks(line, sign * (line.limit_mw or math.inf)) for sign in (1, -1))
    ]
    if not exposed:
        return []
    unchecked = (
        f"the angle limits of {counted(len(exposed), 'branch')} "
        f"({listed(line.id for line in exposed)}) are left out, and whether they bind is not known"
    )
    if len(grid.buses) > MOST_BUSES_CLEARED:
        return [f"{unchecked}: a grid of over {MOST_BUSES_CLEARED:,} buses is not cleared here"]
    try:
        solution = Ideal(_with_stand_ins(case, feasible)).solution
    except SolverError as failure:
        return [f"{unchecked}: {failure}"]
    if solution is None:
        return []  # More limits would leave it infeasible.
    flows = {line.id: solution.value(Key("grid_flow", GRID, line.id)) for line in exposed}
    if not (broken := [line for line in exposed if breaks(line, flows[line.id])]):
        return []
    line = broken[0]
    angle, (low, high) = degrees(line, flows[line.id]), limits[line.id]
    limit = high if angle > high else low
    mw = abs(math.radians(limit - line.shift_deg) * grid.base_mva / line.x_pu)
    return [
        f"angle limits are left out, and the dispatch breaks those of "
        f"{counted(len(broken), 'branch')} ({listed(each.id for each in broken)}), so MATPOWER's "
        f"cost and prices can differ: {line.id} is at {number(angle, 2)} degrees, and reaches its "
        f"limit of {number(limit)} at {number(mw, 4)} MW, which RATE_A can state"
    ]


def _with_stand_ins(case: Case, feasible: Collection[str]) -> Case:
    loads: dict[str, float] = defaultdict(float)
    for feeder in case.feeders:
        if feeder.id not in feasible:
            loads[feeder.bus] += sum(total(node.load_mw) for node in feeder.nodes)
    buses = [replace(bus, load_mw=bus.load_mw + loads[bus.id]) for bus in case.transmission.buses]
    return replace(
        case,
        transmission=replace(case.transmission, buses=buses),
        feeders=[feeder for feeder in case.feeders if feeder.id in feasible],
    )
