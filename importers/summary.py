"""What an import made, what it left out, and whether each feeder can operate as it stands."""

from collections.abc import Mapping
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from isodso.reference.dso import Dso
from isodso.reference.formats.case import Feeder, total
from isodso.reference.formats.errors import SolverError
from isodso.reference.formats.text import number
from isodso.reference.numerics.solver import solve

# Beyond this difference from the AC solution, in p.u., voltage limits mean little.
_POOR_FIT = 0.015


class GridSummary(Struct, frozen=True, kw_only=True):
    file: str
    buses: int
    lines: int
    generators: int
    load_mw: float
    left_out: list[str]


class FeederSummary(Struct, frozen=True, kw_only=True):
    """Voltages are at the file's loads, without aggregators. `feasible` is None if undecided."""

    id: str
    file: str
    bus: str
    model: str
    nodes: int
    lines: int
    aggregators: int
    load_mw: float
    load_mvar: float
    voltage_range_pu: tuple[float, float] | None
    ac_voltage_error_pu: float | None
    feasible: bool | None
    left_out: list[str]


class OffersSummary(Struct, frozen=True, kw_only=True):
    file: str
    aggregators: int
    blocks: int
    left_out: list[str]


class Summary(Struct, frozen=True, kw_only=True):
    """`left_out` lists and `warnings` are words for people; their wording may change."""

    format: Literal["isodso-import/1"] = "isodso-import/1"
    grid: GridSummary
    feeders: list[FeederSummary]
    offers: OffersSummary | None
    warnings: list[str]


def linear_voltages(feeder: Feeder) -> dict[tuple[str, str], float]:
    """The model's p.u. voltages by node and phase at the firm loads, whatever the limits."""
    unlimited = replace(
        feeder,
        exchange="free",
        v_min_pu=None,
        v_max_pu=None,
        nodes=[replace(node, v_min_pu=None, v_max_pu=None) for node in feeder.nodes],
        lines=[replace(line, limit_mw=None, limit_mvar=None) for line in feeder.lines],
        aggregators=[],
    )
    dso = Dso(unlimited)
    solution = dso.pricing(0.0)
    return {
        (node, phase): max(solution.value("voltage", feeder.id, node, phase), 0) ** 0.5
        / feeder.base_kv
        for node, phases in dso.tree.phases.items()
        for phase in phases
    }


def assess(
    feeder: Feeder,
    file: str,
    left_out: list[str],
    ac_voltages: Mapping[tuple[str, str], float],
    warnings: list[str],
) -> FeederSummary:
    span = error = feasible = None
    try:
        voltages = linear_voltages(feeder)
        span = round(min(voltages.values()), 6), round(max(voltages.values()), 6)
        if ac_voltages:
            error, (node, phase) = max((abs(voltages[at] - v), at) for at, v in ac_voltages.items())
            if error > _POOR_FIT:
                warnings.append(
                    f"feeder {feeder.id!r}: the linear voltage at node {node!r} (phase {phase}) "
                    f"is {number(error, 4)} p.u. from OpenDSS's, so leave a margin in the limits"
                )
        dso = Dso(feeder)
        feasible = solve(dso.program) is not None
        if not feasible:
            warnings.append(_why_infeasible(dso, voltages))
    except SolverError as failure:
        warnings.append(f"feeder {feeder.id!r}: whether it is feasible is undecided: {failure}")
    return FeederSummary(
        id=feeder.id,
        file=file,
        bus=feeder.bus,
        model=feeder.model,
        nodes=len(feeder.nodes),
        lines=len(feeder.lines),
        aggregators=len(feeder.aggregators),
        load_mw=round(sum(total(node.load_mw) for node in feeder.nodes), 9),
        load_mvar=round(sum(total(node.load_mvar) for node in feeder.nodes), 9),
        voltage_range_pu=span,
        ac_voltage_error_pu=None if error is None else round(error, 6),
        feasible=feasible,
        left_out=left_out,
    )


def _why_infeasible(dso: Dso, voltages: Mapping[tuple[str, str], float]) -> str:
    feeder = dso.feeder
    causes = _voltage_breaches(feeder, voltages)
    if causes and not feeder.aggregators:
        reasons = [f"feeder {feeder.id!r} is infeasible", *causes]
    else:
        reasons = [dso.conflict(), *causes]
    if feeder.model == "three_phase" and feeder.exchange == "equal":
        reasons.append("Equal exchange needs offers that can even out the phases; see --exchange")
    return ". ".join(reasons) + "."


def _voltage_breaches(feeder: Feeder, voltages: Mapping[tuple[str, str], float]) -> list[str]:
    """The worst of each kind, at the firm loads."""
    limits = {node.id: feeder.voltage_limits(node) for node in feeder.nodes}
    limits[feeder.substation] = (None, None)
    breaches = []
    for side, sign, word, option in ((0, -1, "below", "--v-min"), (1, 1, "above", "--v-max")):
        beyond = [
            (sign * (voltage - limit), node, phase, limit)
            for (node, phase), voltage in voltages.items()
            if (limit := limits[node][side]) is not None and sign * (voltage - limit) > 0
        ]
        if beyond:
            _, node, phase, limit = max(beyond)
            breaches.append(
                f"At the firm loads, node {node!r}{f' (phase {phase})' if phase else ''} is at "
                f"{number(voltages[node, phase], 5)} p.u., {word} its limit of {number(limit)}; "
                f"see {option}"
            )
    return breaches
