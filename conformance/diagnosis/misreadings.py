"""Ways to misread a case. Each gives the case that a program with that mistake really solves."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from msgspec.structs import replace

from isodso.properties.transforms import Fields, transform
from isodso.reference import (
    Aggregator,
    Block,
    Case,
    Feeder,
    FeederLine,
    Generator,
    GridLine,
    Node,
    Transmission,
)
from isodso.reference.formats.case import by_phase
from isodso.reference.formats.validation import validate_case

Change: TypeAlias = Callable[[Any], Fields]
# The numbers that programs put in place of "no limit", and the sizes that they give their arrays.
_BIG_MS = (10, 99, 100, 999, 1000, 9900, 9999, 10_000, 99_999, 100_000)
_FLOORS = (1e-6, 1e-5, 5e-5, 1e-4, 5e-4, 1e-3, 0.01)
_SIZES = (2, 3, 4, 5, 8, 10, 12, 15, 16, 20, 25, 30, 32, 40, 50, 64, 100, 128, 200, 256)


class Misreading(NamedTuple):
    """`change` gives the misread fields of each `element`.

    Misreadings that differ only in a number share one `kind`.
    """

    cause: str
    element: type
    change: Change
    kind: str = ""

    @property
    def is_of_grid(self) -> bool:
        """Only the grid's blocks have slopes to misread."""
        return self.element in (Transmission, GridLine, Generator, Block)

    def of(self, case: Case) -> Case | None:
        """The case as it is misread, or None if that is the same case."""
        if (misread := transform(case, self.element, self.change)) == case:
            return None
        validate_case(misread)
        return misread


def _setting(**fields: Any) -> Change:
    return lambda _: fields


def _first(items: str, fields: Fields, count: int, whole: Any) -> Fields:
    """Past the first `count` of its `items`, each has these `fields`."""
    listed = getattr(whole, items)
    return {items: [*listed[:count], *(replace(item, **fields) for item in listed[count:])]}


def _no_voltage_limit(*names: str) -> Change:
    return lambda feeder: dict.fromkeys(names) | _first("nodes", dict.fromkeys(names), 0, feeder)


def _impedances(change: Callable[[Any], Any]) -> Change:
    return lambda x: {n: change(np.array(getattr(x, n))).tolist() for n in ("r_ohm", "x_ohm")}


def _taps(change: Callable[[float], float]) -> Change:
    def changed(line: FeederLine) -> Fields:
        taps = {phase: change(tap) for phase, tap in by_phase(line.tap).items()}
        return {"tap": taps.get("", taps)}

    return changed


def _exchange(name: str) -> Change:
    return lambda feeder: {"exchange": name} if feeder.model == "three_phase" else {}


def _diagonal(ohms: Any) -> Any:
    return np.diag(np.diag(ohms)) if ohms.ndim else ohms


def _reversed_sequence(line: FeederLine) -> Fields:
    """The impedances under which the right phase order gives the drops of the wrong one."""
    if np.size(line.r_ohm) == 1:
        return {}
    angles = np.array([-2 * np.pi / 3 * "abc".index(phase) for phase in line.phases or "abc"])
    z = (np.array(line.r_ohm) + 1j * np.array(line.x_ohm)) * np.exp(2j * (angles[:, None] - angles))
    return {"r_ohm": z.real.tolist(), "x_ohm": z.imag.tolist()}


def _demand_without_mvar(unit: Aggregator) -> Fields:
    return {"tan_phi": 0.0} if unit.kind == "demand" else {}


def _big_m(field: str, bound: int, line: Any) -> Fields:
    return {field: float(bound)} if getattr(line, field) is None else {}


def _reactance_floor(floor: float, line: GridLine) -> Fields:
    return {"x_pu": math.copysign(max(abs(line.x_pu), floor), line.x_pu)}


def _no_voltages_if_over(count: int, feeder: Feeder) -> Fields:
    return _first("nodes", _ANY_VOLTAGE, 0, feeder) if len(feeder.nodes) > count else {}


def _numbered(
    cause: str,
    element: type,
    change: Callable[[Any, Any], Fields],
    numbers: Sequence[float] = _SIZES,
) -> Iterator[Misreading]:
    """One misreading for each number, for which `cause` has a {}."""
    kind = cause.format("N") + ", for some number N"
    return (Misreading(cause.format(f"{n:,}"), element, partial(change, n), kind) for n in numbers)


_ANY_VOLTAGE = {"v_min_pu": 0.0, "v_max_pu": 100.0}
_NO_MW_LIMIT = {"limit_mw": None}
_NO_LIMITS = {"limit_mw": None, "limit_mvar": None}
_SIZE_LIMITS: tuple[tuple[str, type, str, Fields], ...] = (
    ("only a feeder's first {} lines have limits", Feeder, "lines", _NO_LIMITS),
    ("only a feeder's first {} nodes have voltage limits", Feeder, "nodes", _ANY_VOLTAGE),
    ("only a feeder's first {} aggregators are dispatched", Feeder, "aggregators", {"blocks": []}),
    ("only an aggregator's first {} blocks are read", Aggregator, "blocks", {"mw": 0.0}),
    ("only a generator's first {} blocks are read", Generator, "blocks", {"mw": 0.0}),
    ("only the grid's first {} lines have limits", Transmission, "lines", _NO_MW_LIMIT),
)
_BIG_M_BOUNDS = (
    ("a feeder line without a MW limit is held to {} MW", FeederLine, "limit_mw"),
    ("a feeder line without a Mvar limit is held to {} Mvar", FeederLine, "limit_mvar"),
    ("a grid line without a limit is held to {} MW", GridLine, "limit_mw"),
)


def _with_numbers() -> Iterator[Misreading]:
    for cause, line, field in _BIG_M_BOUNDS:
        yield from _numbered(cause, line, partial(_big_m, field), _BIG_MS)
    for cause, element, items, fields in _SIZE_LIMITS:
        yield from _numbered(cause, element, partial(_first, items, fields))
    cause = "a grid line's reactance is raised to a floor of {} p.u."
    yield from _numbered(cause, GridLine, _reactance_floor, _FLOORS)
    cause = "voltages are ignored on feeders of over {} nodes"
    yield from _numbered(cause, Feeder, _no_voltages_if_over)


MISREADINGS = (
    Misreading(
        "the voltage limits have no effect", Feeder, _no_voltage_limit("v_min_pu", "v_max_pu")
    ),
    Misreading("the feeder lines' Mvar limits are ignored", FeederLine, _setting(limit_mvar=None)),
    Misreading("the feeder lines' MW limits are ignored", FeederLine, _setting(limit_mw=None)),
    Misreading("the upper voltage limit is ignored", Feeder, _no_voltage_limit("v_max_pu")),
    Misreading("the lower voltage limit is ignored", Feeder, _no_voltage_limit("v_min_pu")),
    Misreading(
        "a node's own voltage limits are ignored", Node, _setting(v_min_pu=None, v_max_pu=None)
    ),
    Misreading("the substation's voltage is taken as 1", Feeder, _setting(substation_v_pu=1.0)),
    Misreading("demand aggregators draw no reactive power", Aggregator, _demand_without_mvar),
    Misreading("aggregators have no reactive power", Aggregator, _setting(tan_phi=0.0)),
    Misreading("the nodes' reactive loads are ignored", Node, _setting(load_mvar=0.0)),
    Misreading("an aggregator's min_mw is ignored", Aggregator, _setting(min_mw=0.0)),
    Misreading("an aggregator's min_cost is ignored", Aggregator, _setting(min_cost=0.0)),
    Misreading("the voltage drop lacks its factor 2", FeederLine, _impedances(lambda z: z / 2)),
    Misreading("taps are ignored", FeederLine, _setting(tap=1.0)),
    Misreading("a tap is not squared, though the voltage is", FeederLine, _taps(math.sqrt)),
    Misreading(
        "a tap divides the voltage that it should multiply", FeederLine, _taps(lambda t: 1 / t)
    ),
    Misreading("mutual impedances are ignored", FeederLine, _impedances(_diagonal)),
    Misreading("the phase order is reversed (w_q / w_p)", FeederLine, _reversed_sequence),
    Misreading("an equal exchange is treated as free", Feeder, _exchange("free")),
    Misreading("a free exchange is treated as equal", Feeder, _exchange("equal")),
    Misreading("the grid lines' limits are ignored", GridLine, _setting(limit_mw=None)),
    Misreading("phase shifts are ignored", GridLine, _setting(shift_deg=0.0)),
    Misreading("a phase shift has the wrong sign", GridLine, lambda x: {"shift_deg": -x.shift_deg}),
    Misreading(
        "a negative reactance is taken as positive", GridLine, lambda x: {"x_pu": abs(x.x_pu)}
    ),
    Misreading("a generator's min_mw is ignored", Generator, _setting(min_mw=0.0)),
    Misreading("a generator's min_cost is ignored", Generator, _setting(min_cost=0.0)),
    Misreading("quadratic costs are ignored", Block, _setting(slope=0.0)),
    *_with_numbers(),
)
