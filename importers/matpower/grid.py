"""A MATPOWER file as the transmission grid of a DC market."""

import math

from isodso.reference.formats.case import Bus, Generator, GridLine, Transmission
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath, naming
from isodso.reference.formats.topology import islands_of
from isodso.reference.formats.validation import MIN_POSITIVE, validate_transmission
from ..originals import ReadGrid
from ..reading import note, rounded
from .costs import offer_of
from .matlab import COLUMNS
from .tables import (
    OMITTED,
    Row,
    Tables,
    angle_limits,
    generator_id,
    line_id,
    rating,
    ratio,
    read_tables,
)


def read_grid(path: StrPath) -> ReadGrid:
    with naming(path):
        tables = read_tables(path)
        left_out = ["resistance, losses, reactive power and voltages: the power flow is DC"]
        left_out += tables.left_out
        shunts = [bus for bus, row in tables.buses.items() if row.get("GS")]
        note(left_out, shunts, "bus", "shunt conductance (GS) is taken as fixed load")
        grid = Transmission(
            base_mva=tables.base_mva,
            buses=[
                Bus(id=bus, load_mw=rounded(row.get("PD") + row.get("GS")))
                for bus, row in tables.buses.items()
            ],
            lines=[_line(row) for row in tables.branches],
            generators=_generators(tables, left_out),
        )
        validate_transmission(grid)
        what = "fixed angles between reference buses of one island"
        references, warnings = _joined_references(tables, grid), list(tables.warnings)
        note(left_out, references, "bus", what)
        note(warnings, references, "bus", f"{OMITTED}: {what}")
    limits = {line_id(row): ends for row in tables.branches if (ends := angle_limits(row))}
    fixed_mw = {bus: tables.buses[bus].get("GS") for bus in shunts}
    return ReadGrid(grid, left_out, warnings, limits, fixed_mw)


def _joined_references(tables: Tables, grid: Transmission) -> list[str]:
    """MATPOWER holds each reference bus at its angle, which limits the flow between two."""
    references = {bus for bus, row in tables.buses.items() if row.get("BUS_TYPE") == COLUMNS["REF"]}
    groups = ([bus for bus in island if bus in references] for island in islands_of(grid))
    return [bus for group in groups if len(group) > 1 for bus in group]


def _line(row: Row) -> GridLine:
    start, end, x_pu = row.bus("F_BUS"), row.bus("T_BUS"), row.get("BR_X") * ratio(row)
    if abs(x_pu) < MIN_POSITIVE:
        raise InputError(
            f"{row.place}: the branch from bus {start} to bus {end} has no reactance (less than "
            f"{MIN_POSITIVE:g} p.u.), which a DC power flow divides by; give it a small one, or "
            "merge the two buses"
        )
    return GridLine(
        id=line_id(row),
        from_bus=start,
        to_bus=end,
        x_pu=rounded(x_pu),
        limit_mw=rating(row),
        shift_deg=row.get("SHIFT"),
    )


def _generators(tables: Tables, left_out: list[str]) -> list[Generator]:
    if tables.generators and not tables.costs:
        raise InputError("has no generator costs (mpc.gencost), so there is no market to clear")
    if len(tables.costs) not in (tables.generator_rows, 2 * tables.generator_rows):
        raise InputError(
            f"mpc.gencost: has {len(tables.costs)} rows, but mpc.gen has {tables.generator_rows}"
        )
    if len(tables.costs) > tables.generator_rows:
        left_out.append("costs of reactive power (the second half of mpc.gencost)")

    most = _size_of_system(tables)
    generators, unlimited, committed, ramped = [], [], [], []
    straightened: dict[str, float] = {}
    for row in tables.generators:
        name, cost = generator_id(row), tables.costs[row.number - 1]
        low = -most if row.limit("PMIN") == -math.inf else row.get("PMIN")
        high = most if row.limit("PMAX") == math.inf else row.get("PMAX")
        if low > high:
            raise InputError(f"{row.place}: PMIN {low:g} is above PMAX {high:g}")
        offer = offer_of(cost, low, high)
        generators.append(
            Generator(
                id=name,
                bus=row.bus("GEN_BUS"),
                min_mw=low,
                min_cost=offer.min_cost,
                blocks=offer.blocks,
            )
        )
        if math.isinf(row.limit("PMIN")) or math.isinf(row.limit("PMAX")):
            unlimited.append(name)
        if offer.lowered_by:
            straightened[name] = offer.lowered_by
        if cost.limit("STARTUP") or cost.limit("SHUTDOWN"):
            committed.append(name)
        if any(row.cells[COLUMNS["PC1"] - 1 : COLUMNS["RAMP_Q"]]):
            ramped.append(name)
    note(left_out, unlimited, "generator", f"infinite output limits are taken as {most:,.0f} MW")
    change = max(straightened.values(), default=0)
    what = f"costs non-convex only by rounding are straightened, by at most {change:.2g} $/h"
    note(left_out, list(straightened), "generator", what)
    note(left_out, committed, "generator", "start-up and shut-down costs")
    note(left_out, ramped, "generator", "ramp rates and capability curves")
    return generators


def _size_of_system(tables: Tables) -> float:
    """All load and all finite capacity: a case has no infinite offers, so this stands for one."""
    sizes = [row.get("PD") + row.get("GS") for row in tables.buses.values()]
    for row in tables.generators:
        sizes += [row.get(end) for end in ("PMIN", "PMAX") if math.isfinite(row.limit(end))]
    return 10.0 ** math.ceil(math.log10(max(sum(map(abs, sizes)), 1000)))
