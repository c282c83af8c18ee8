"""What an import made, what it left out, and whether each feeder can operate as it stands."""

from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from isodso.reference.dso import Dso
from isodso.reference.formats.case import Feeder, total
from isodso.reference.formats.errors import SolverError
from isodso.reference.formats.text import number
from isodso.reference.numerics.conflicts import describe_conflict, least_violation
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.solver import solve
from .originals import OpenDssSummary, ReadFeeder
from .voltages import Voltages, breaches, largest_error, misfits

# Equations that must be broken by more than this in total are infeasible beyond doubt.
_CLEAR_VIOLATION = 1e-5
# A tenth of the usual room between the nominal voltage and a limit.
_NOTABLE_PU = 0.005


class GridSummary(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Without a grid's file, `file` is empty and the one bus trades at `lmp`."""

    file: str
    buses: int
    lines: int
    generators: int
    load_mw: float
    left_out: list[str]
    lmp: float | None = None


class FeederSummary(Struct, frozen=True, kw_only=True, omit_defaults=True):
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
    opendss: OpenDssSummary | None = None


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


def linear_voltages(feeder: Feeder) -> Voltages:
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
        (node, phase): max(solution.value(Key("voltage", feeder.id, node, phase)), 0) ** 0.5
        / feeder.base_kv
        for node, phases in dso.tree.phases.items()
        for phase in phases
    }


def assess(read: ReadFeeder, file: str, warnings: list[str]) -> FeederSummary:
    feeder, ac_voltages = read.feeder, read.ac.voltages if read.ac else []
    span = error = feasible = None
    try:
        voltages = linear_voltages(feeder)
        span = round(min(voltages.values()), 6), round(max(voltages.values()), 6)
        if ac_voltages:
            error, _ = largest_error(voltages, ac_voltages)
            warnings += [
                f"feeder {feeder.id!r}: {w}" for w in misfits(feeder, voltages, ac_voltages)
            ]
        warnings += [f"feeder {feeder.id!r}: {w}" for w in _charging(read, voltages)]
        conflict = _conflict(feeder, breaches(feeder, voltages, ac_voltages))
        feasible = conflict is None
        warnings += [conflict] if conflict else []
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
        left_out=read.left_out,
        opendss=read.ac.summary if read.ac else None,
    )


def _charging(read: ReadFeeder, voltages: Voltages) -> list[str]:
    """A warning, if the line charging that the case leaves out would move a voltage far."""
    if not read.charging_mvar:
        return []
    nodes = [
        replace(node, load_mvar=total(node.load_mvar) - read.charging_mvar.get(node.id, 0))
        for node in read.feeder.nodes
    ]
    charged = linear_voltages(replace(read.feeder, nodes=nodes))
    at = max(voltages, key=lambda each: abs(charged[each] - voltages[each]))
    if abs(charged[at] - voltages[at]) < _NOTABLE_PU:
        return []
    return [
        f"line charging is left out, but would take node {at[0]!r} from {number(voltages[at], 4)} "
        f"to {number(charged[at], 4)} p.u.; to keep it, add half of each branch's BR_B times "
        "baseMVA to the BS of each end, and set BR_B to 0"
    ]


def _conflict(feeder: Feeder, causes: list[str]) -> str | None:
    """Why no dispatch is feasible, or None. `causes` are the breaches at the firm loads."""
    subject = f"feeder {feeder.id!r}"
    if causes and not feeder.aggregators:
        reasons = [f"{subject} is infeasible", *causes]
    else:
        # The solver takes many times longer to confirm infeasibility than this takes to prove it.
        program = Dso(feeder).program
        violation, proof = least_violation(program)
        if violation < _CLEAR_VIOLATION and solve(program) is not None:
            return None
        reasons = [describe_conflict(subject, program, proof), *causes]
    if feeder.model == "three_phase" and feeder.exchange == "equal":
        reasons.append("Equal exchange needs offers that can even out the phases; see --exchange")
    return ". ".join(reasons) + "."
