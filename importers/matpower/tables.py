"""A MATPOWER file's tables, checked, with only the equipment that is in service."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath, read_bytes
from isodso.reference.formats.text import counted
from isodso.reference.formats.validation import MAX_ITEMS, MAX_MAGNITUDE
from ..reading import listed, note, text_of
from .mat_file import is_mat_file, read_mat_fields
from .matlab import COLUMNS, read_fields
from .matlab_values import Value

OMITTED = "left out, though they can change the dispatch and prices"
_READ = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline")
_NO_RATING_FROM = 1e10
# Fields with which MATPOWER, or the tool that wrote the file, would find another optimum.
_BINDING = {
    "interface limits": "if",
    "reserve requirements": "reserves",
    "soft limits": "softlims",
    "further constraints or costs": "A N user_constraints user_costs",
    "series compensators": "tcsc",
    "storage, switches or three-phase parts": "storage switch bus3p",
}


class Row(NamedTuple):
    table: str
    number: int
    cells: list[float]

    @property
    def place(self) -> str:
        return f"mpc.{self.table} row {self.number}"

    def limit(self, column: str) -> float:
        """A cell that may be infinite."""
        value = self.cells[COLUMNS[column] - 1]
        if math.isnan(value):
            raise InputError(f"{self.place}, {column}: is not a number")
        return value

    def get(self, column: str) -> float:
        value = self.limit(column)
        if abs(value) > MAX_MAGNITUDE:
            raise InputError(f"{self.place}, {column}: {value:g} is beyond {MAX_MAGNITUDE:g}")
        return value

    def bus(self, column: str) -> str:
        value = self.get(column)
        if value < 0 or not value.is_integer():
            raise InputError(f"{self.place}, {column}: {value:g} is not a bus number")
        return str(int(value))


@dataclass(frozen=True)
class Tables:
    base_mva: float
    buses: dict[str, Row]
    generators: list[Row]
    branches: list[Row]
    costs: list[Row]
    generator_rows: int
    left_out: list[str]
    warnings: list[str]
    from_pandapower: bool


def read_tables(path: StrPath) -> Tables:
    content = read_bytes(path)
    if is_mat_file(content):
        fields = read_mat_fields(content)
    else:
        fields = read_fields(text_of(content, code=True).content)
    every_bus: dict[str, Row] = {}
    for row in _rows(fields, "bus", "VMIN"):
        if (first := every_bus.setdefault(row.bus("BUS_I"), row)) is not row:
            raise InputError(f"{row.place}: bus {row.bus('BUS_I')} is also in row {first.number}")
        if row.get("BUS_TYPE") not in (1, 2, 3, 4):
            raise InputError(f"{row.place}, BUS_TYPE: must be 1, 2, 3 or 4")
    buses = {bus: row for bus, row in every_bus.items() if row.get("BUS_TYPE") != COLUMNS["NONE"]}
    left_out: list[str] = []
    isolated = [bus for bus in every_bus if bus not in buses]
    lost = sum(every_bus[bus].get("PD") for bus in isolated)
    note(left_out, isolated, "bus", f"isolated (type 4), with {lost:g} MW of load")

    def in_service(row: Row, status: str, *ends: str) -> bool:
        for end in ends:
            if row.bus(end) not in every_bus:
                raise InputError(f"{row.place}, {end}: bus {row.bus(end)} is not in mpc.bus")
        return row.get(status) > 0 and all(row.bus(end) in buses for end in ends)

    generators, idle = [], []
    for row in _rows(fields, "gen", "PMIN"):
        if in_service(row, "GEN_STATUS", "GEN_BUS"):
            generators.append(row)
        else:
            idle.append(generator_id(row))
    branches, opened = [], []
    for row in _rows(fields, "branch", "BR_STATUS"):
        if in_service(row, "BR_STATUS", "F_BUS", "T_BUS"):
            branches.append(row)
        else:
            opened.append(line_id(row))
    note(left_out, idle, "generator", "out of service")
    note(left_out, opened, "branch", "out of service")
    left_out += _unused(fields, branches)
    warnings = _omitted(fields)
    costs = _rows(fields, "gencost", "NCOST") if "gencost" in fields else []
    return Tables(
        _base_mva(fields),
        buses,
        generators,
        branches,
        costs,
        len(generators + idle),
        left_out,
        warnings,
        from_pandapower="internal.branch_is" in fields,
    )


def generator_id(row: Row) -> str:
    return f"G{row.number}"


def line_id(row: Row) -> str:
    return f"L{row.number}"


def rating(branch: Row) -> float | None:
    value = branch.limit("RATE_A")
    if value < 0:
        raise InputError(f"{branch.place}, RATE_A: is negative; 0 means no limit")
    return value if 0 < value < _NO_RATING_FROM else None


def angle_limits(branch: Row) -> tuple[float, float] | None:
    """In degrees. As in MATPOWER, two zeros are no limit, and nor is a full turn."""
    if len(branch.cells) < COLUMNS["ANGMAX"]:
        return None
    low, high = branch.cells[COLUMNS["ANGMIN"] - 1 : COLUMNS["ANGMAX"]]
    if low == high == 0 or not (low > -360 or high < 360):
        return None
    return low if low > -360 else -math.inf, high if high < 360 else math.inf


def ratio(branch: Row) -> float:
    value = branch.get("TAP") or 1.0
    if not 1e-3 <= value <= 1e3:
        raise InputError(f"{branch.place}, TAP: {value:g} is not a turns ratio; 0 means none")
    return value


def _rows(fields: dict[str, Value], name: str, last_column: str) -> list[Row]:
    table = fields.get(name)
    if not isinstance(table, np.ndarray):
        raise InputError(f"has no table mpc.{name}, so it is not a MATPOWER case")
    if len(table) > MAX_ITEMS:
        raise InputError(f"mpc.{name}: has more than the limit of {MAX_ITEMS:,} rows")
    if len(table) and table.shape[1] < COLUMNS[last_column]:
        raise InputError(
            f"mpc.{name}: has {counted(table.shape[1], 'column')}, "
            f"but needs {COLUMNS[last_column]}, up to {last_column}"
        )
    return [Row(name, number, cells) for number, cells in enumerate(table.tolist(), 1)]


def _base_mva(fields: dict[str, Value]) -> float:
    base = fields.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1 or not 1e-9 < base.item() < 1e12:
        raise InputError("mpc.baseMVA: must be one positive number")
    return float(base.item())


def _unused(fields: dict[str, Value], branches: list[Row]) -> list[str]:
    """What neither a grid nor a feeder takes from the file."""
    notes: list[str] = []
    rated = [line_id(row) for row in branches if rating(row)]
    note(notes, rated, "branch", "MVA ratings (RATE_A) are taken as MW limits")
    charged = [line_id(row) for row in branches if row.cells[COLUMNS["BR_B"] - 1]]
    note(notes, charged, "branch", "line charging")
    limited = [line_id(row) for row in branches if angle_limits(row)]
    note(notes, limited, "branch", "angle-difference limits")
    note(notes, _dc_lines(fields), "line", "DC lines (mpc.dcline), which carry nothing here")
    others = [f"mpc.{name}" for name in _other_fields(fields)]
    if direct := _dc_network(fields):
        notes.append(f"the DC network, which carries nothing here: {listed(direct)}")
    if others := [name for name in others if name not in direct]:
        notes.append(f"fields that are not read: {', '.join(others)}")
    return notes


def _omitted(fields: dict[str, Value]) -> list[str]:
    """Warnings, about what is left out and can change the answer."""
    found: list[str] = []
    note(found, _dc_lines(fields), "line", "DC lines (mpc.dcline)")
    others = _other_fields(fields)
    groups = {"the DC network's lines": _dc_network(fields)} | {
        what: [f"mpc.{name}" for name in names.split() if name in others]
        for what, names in _BINDING.items()
    }
    found += [f"{what} ({listed(names)})" for what, names in groups.items() if names]
    return [f"{OMITTED}: {what}" for what in found]


def _dc_lines(fields: dict[str, Value]) -> list[str]:
    """Those in service, by their ends."""
    links = fields.get("dcline")
    rows = links.tolist() if isinstance(links, np.ndarray) and links.size else []
    return ["-".join(f"{bus:.12g}" for bus in row[:2]) for row in rows if row[2:3] != [0]]


def _dc_network(fields: dict[str, Value]) -> list[str]:
    names = [name for name in _other_fields(fields) if name != "dclinecost"]
    return [f"mpc.{name}" for name in names if name.startswith("dc") or name.endswith("dc")]


def _other_fields(fields: dict[str, Value]) -> list[str]:
    """Those that are not read, and not empty."""
    filled = [n for n, value in fields.items() if not isinstance(value, np.ndarray) or value.size]
    return list(dict.fromkeys(name.partition(".")[0] for name in filled if name not in _READ))
