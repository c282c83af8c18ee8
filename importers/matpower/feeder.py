"""A MATPOWER file as a balanced radial feeder."""

import math
from collections import defaultdict
from statistics import mode

from isodso.reference.formats.case import Feeder, FeederLine, Node
from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath, naming
from isodso.reference.formats.validation import validate_feeder
from ..originals import ReadFeeder
from ..radial import outward
from ..reading import listed, note, rounded
from .matlab import COLUMNS
from .tables import Row, Tables, generator_id, line_id, rating, ratio, read_tables

_NO_VOLTAGE_LIMIT = 1e3


def read_feeder(path: StrPath, name: str, bus: str) -> ReadFeeder:
    with naming(path):
        tables = read_tables(path)
        left_out = ["losses: the power flow is linear", *tables.left_out]
        sources = _sources(tables)
        substation, *_ = sources
        base_kv = _base_kv(tables, left_out)
        lines = _lines(tables, sources, base_kv**2 / tables.base_mva, left_out)
        fed = {substation, *(line.to_node for line in lines)}
        loads = _loads(tables, sources, left_out)
        cut_off = [node for node in tables.buses if node not in fed]
        if loaded := [node for node in cut_off if loads[node]]:
            raise InputError(
                f"no branch in service joins the reference bus {substation} to the load at bus "
                f"{listed(loaded)}; close a branch, or give the bus type 4"
            )
        note(left_out, cut_off, "bus", "cut off, without load")
        limits = {node: _limits(row) for node, row in tables.buses.items() if node in fed}
        usual = mode([limits[node] for node in limits if node not in sources] or [(0.95, 1.05)])
        feeder = Feeder(
            id=name,
            bus=bus,
            model="balanced",
            base_kv=base_kv,
            substation=substation,
            substation_v_pu=sources[substation],
            v_min_pu=usual[0],
            v_max_pu=usual[1],
            nodes=[
                _node(node, loads[node], usual if node in sources else own, usual)
                for node, own in limits.items()
            ],
            lines=lines,
        )
        validate_feeder(feeder)
    return ReadFeeder(
        feeder,
        left_out,
        tables.warnings,
        charging_mvar=_charging(tables),
        renumbered=tables.from_pandapower,
        fixed={
            bus: {"": loads[bus] - complex(row.get("PD"), row.get("QD"))}
            for bus, row in tables.buses.items()
        },
    )


def _charging(tables: Tables) -> dict[str, float]:
    mvar: dict[str, float] = defaultdict(float)
    for row in tables.branches:
        if math.isfinite(susceptance := row.cells[COLUMNS["BR_B"] - 1]) and susceptance:
            for end in ("F_BUS", "T_BUS"):
                mvar[row.bus(end)] += susceptance * tables.base_mva / 2
    return mvar


def _sources(tables: Tables) -> dict[str, float]:
    """Each reference bus, and the voltage at which it is held."""
    held = {row.bus("GEN_BUS"): row for row in tables.generators}
    sources = {
        bus: held[bus].get("VG") if bus in held else row.get("VM")
        for bus, row in tables.buses.items()
        if row.get("BUS_TYPE") == COLUMNS["REF"]
    }
    if not sources:
        raise InputError("mpc.bus: has no reference bus (type 3) to be the substation")
    for bus, voltage in sources.items():
        if not 0.5 <= voltage <= 1.5:
            raise InputError(f"reference bus {bus}: {voltage:g} p.u. is not a substation's voltage")
    return sources


def _base_kv(tables: Tables, left_out: list[str]) -> float:
    levels = [kv for row in tables.buses.values() if (kv := row.get("BASE_KV")) > 0]
    if not levels:
        left_out.append("no bus has a base voltage, so ohms are given on a base of 1 kV")
        return 1.0
    # The primary, even where most buses are on the low-voltage side.
    base_kv = rounded(mode([kv for kv in levels if 1 <= kv < 50] or levels))
    if len(set(levels)) > 1:
        left_out.append(f"separate voltage levels: all ohms are referred to {base_kv:g} kV")
    return base_kv


def _limits(bus: Row) -> tuple[float, float]:
    low, high = max(bus.limit("VMIN"), 0), min(bus.limit("VMAX"), _NO_VOLTAGE_LIMIT)
    if low > high:
        raise InputError(f"{bus.place}: VMIN {low:g} is above VMAX {high:g}")
    return low, high


def _node(name: str, load: complex, own: tuple[float, float], usual: tuple[float, float]) -> Node:
    return Node(
        id=name,
        load_mw=rounded(load.real),
        load_mvar=rounded(load.imag),
        v_min_pu=None if own[0] == usual[0] else own[0],
        v_max_pu=None if own[1] == usual[1] else own[1],
    )


def _loads(tables: Tables, sources: dict[str, float], left_out: list[str]) -> dict[str, complex]:
    loads = {
        bus: complex(row.get("PD") + row.get("GS"), row.get("QD") - row.get("BS"))
        for bus, row in tables.buses.items()
    }
    shunts = [bus for bus, row in tables.buses.items() if row.get("GS") or row.get("BS")]
    note(left_out, shunts, "bus", "shunts are fixed at their power at 1 p.u.")
    supply, embedded = [], []
    for row in tables.generators:
        if row.bus("GEN_BUS") in sources:
            supply.append(generator_id(row))
        else:
            embedded.append(generator_id(row))
            loads[row.bus("GEN_BUS")] -= complex(row.get("PG"), row.get("QG"))
    note(left_out, supply, "generator", "limits and costs at the substation, which the grid feeds")
    note(left_out, embedded, "generator", "fixed at PG and QG, with no cost or voltage control")
    return loads


def _lines(
    tables: Tables, sources: dict[str, float], base_ohm: float, left_out: list[str]
) -> list[FeederLine]:
    joining: dict[frozenset[str], list[Row]] = defaultdict(list)
    for row in tables.branches:
        ends = frozenset((row.bus("F_BUS"), row.bus("T_BUS")))
        if len(ends) == 1:
            raise InputError(f"{row.place}: joins bus {row.bus('F_BUS')} to itself")
        joining[ends].append(row)
    names = {
        ends: f"branch {rows[0].bus('F_BUS')}-{rows[0].bus('T_BUS')}"
        for ends, rows in joining.items()
    }
    order = outward(sources, names)
    order.sort(key=lambda ends: joining[frozenset(ends)][0].number)
    lines = [_line(joining[frozenset(ends)], *ends, base_ohm) for ends in order]

    parallel = [line_id(row) for rows in joining.values() if len(rows) > 1 for row in rows]
    note(left_out, parallel, "branch", "in parallel, and merged into one line a pair of buses")
    shifting = [line_id(row) for row in tables.branches if row.get("SHIFT")]
    note(left_out, shifting, "branch", "phase shifts, which move no power in a radial feeder")
    first, *others = sources
    note(left_out, others, "bus", f"further substations, joined to bus {first} without impedance")
    return lines + [
        FeederLine(
            id=f"source-{other}",
            from_node=first,
            to_node=other,
            r_ohm=0.0,
            x_ohm=0.0,
            tap=sources[other] / sources[first],
        )
        for other in others
    ]


def _line(rows: list[Row], upstream: str, downstream: str, base_ohm: float) -> FeederLine:
    taps, impedances = zip(*(_seen_from(upstream, row) for row in rows), strict=True)
    total, shares = impedances[0], [1.0]
    if len(rows) > 1:
        admittance = sum(1 / z for z in impedances) if all(impedances) else 0
        shifts = {row.get("SHIFT") * (1 if row.bus("F_BUS") == upstream else -1) for row in rows}
        if not admittance or len(shifts) > 1 or not math.isclose(min(taps), max(taps)):
            raise InputError(
                f"the feeder is meshed: the parallel branches from bus {upstream} to bus "
                f"{downstream} differ in ratio or have no impedance, so they cannot be merged"
            )
        total = 1 / admittance
        shares = [abs(total / z) for z in impedances]
    limits = [
        rounded(limit / share)
        for row, share in zip(rows, shares, strict=True)
        if (limit := rating(row)) and share
    ]
    return FeederLine(
        id=line_id(rows[0]),
        from_node=upstream,
        to_node=downstream,
        r_ohm=rounded(total.real * base_ohm),
        x_ohm=rounded(total.imag * base_ohm),
        limit_mw=min(limits, default=None),
        tap=taps[0],
    )


def _seen_from(upstream: str, row: Row) -> tuple[float, complex]:
    """MATPOWER's ratio sits at the from end; ours comes first and the impedance after it."""
    impedance, turns = complex(row.get("BR_R"), row.get("BR_X")), ratio(row)
    if row.bus("F_BUS") == upstream:
        return 1 / turns, impedance
    return turns, impedance * turns**2
