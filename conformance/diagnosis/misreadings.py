"""Ways to misread a case. Each gives the case that a program with that mistake really solves."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from isodso.reference import Case, parse_case
from isodso.reference.formats.case import by_phase
from ..protocol.requests import Json, spelt_case

_GRID_PARTS = ("buses", "grid lines", "generators", "grid")

# The numbers that programs put in place of "no limit", and the sizes that they give their arrays.
_BIG_MS = (10, 99, 100, 999, 1000, 9900, 9999, 10_000, 99_999, 100_000)
_SIZES = (2, 3, 4, 5, 8, 10, 12, 15, 16, 20, 25, 30, 32, 40, 50, 64, 100, 128, 200, 256)


class Misreading(NamedTuple):
    """`change` gives the fields that differ in each of the case's `parts`.

    Those that differ only in a number have one `kind`.
    """

    cause: str
    parts: str
    change: Callable[[Json], Json]
    kind: str = ""

    @property
    def is_of_grid(self) -> bool:
        return self.parts in _GRID_PARTS

    def of(self, case: Case) -> Case | None:
        """None if the mistake makes no difference to how this case reads."""
        document, changed = spelt_case(case), False
        for part in _parts(document, self.parts):
            fields = self.change(part)
            changed = changed or any(part.get(name) != fields[name] for name in fields)
            part.update(fields)
        return parse_case(document) if changed else None


def _parts(case: Json, name: str) -> Iterator[Json]:
    if name == "grid":
        yield case["transmission"]
        return
    if name in _GRID_PARTS:
        yield from case["transmission"][name.removeprefix("grid ")]
        return
    for feeder in case["feeders"]:
        yield from [feeder] if name == "feeders" else feeder[name]


def _setting(**fields: Any) -> Callable[[Json], Json]:
    return lambda _: fields


def _without_voltage_limit(name: str) -> Callable[[Json], Json]:
    return lambda feeder: {name: None, "nodes": [node | {name: None} for node in feeder["nodes"]]}


def _impedances(change: Callable[[Any], Any]) -> Callable[[Json], Json]:
    return lambda line: {name: change(np.array(line[name])).tolist() for name in ("r_ohm", "x_ohm")}


def _taps(change: Callable[[float], float]) -> Callable[[Json], Json]:
    def changed(line: Json) -> Json:
        taps = {phase: change(tap) for phase, tap in by_phase(line["tap"]).items()}
        return {"tap": taps.get("", taps)}

    return changed


def _exchange(name: str) -> Callable[[Json], Json]:
    return lambda feeder: {"exchange": name} if "exchange" in feeder else {}


def _linear(unit: Json) -> Json:
    return {"blocks": [block | {"slope": 0.0} for block in unit["blocks"]]}


def _diagonal(ohms: Any) -> Any:
    return np.diag(np.diag(ohms)) if ohms.ndim else ohms


def _reversed_sequence(line: Json) -> Json:
    """The impedances under which the right phase order gives the drops of the wrong one."""
    if "phases" not in line or len(line["phases"]) == 1:
        return {}
    angles = np.array([-2 * np.pi / 3 * "abc".index(phase) for phase in line["phases"]])
    turn = np.exp(2j * (angles[:, None] - angles))
    z = (np.array(line["r_ohm"]) + 1j * np.array(line["x_ohm"])) * turn
    return {"r_ohm": z.real.tolist(), "x_ohm": z.imag.tolist()}


def _demand_without_mvar(unit: Json) -> Json:
    return {"tan_phi": 0.0} if unit["kind"] == "demand" else {}


def _big_m(field: str, bound: int, line: Json) -> Json:
    return {field: bound} if line[field] is None else {}


def _first(items: str, fields: Json, count: int, whole: Json) -> Json:
    """Past the first `count` of its `items`, the `whole` has these fields."""
    return {items: [*whole[items][:count], *(item | fields for item in whole[items][count:])]}


def _voltages_of_small_feeders(count: int, feeder: Json) -> Json:
    return _first("nodes", _ANY_VOLTAGE, 0, feeder) if len(feeder["nodes"]) > count else {}


def _numbered(
    cause: str, parts: str, change: Callable[[int, Json], Json], numbers: Sequence[int] = _SIZES
) -> Iterator[Misreading]:
    """`cause` has a {} for the number."""
    kind = cause.format("N") + ", for some number N"
    return (Misreading(cause.format(f"{n:,}"), parts, partial(change, n), kind) for n in numbers)


_ANY_VOLTAGE = {"v_min_pu": 0.0, "v_max_pu": 100.0}
_NO_LIMITS = {"limit_mw": None, "limit_mvar": None}
_SIZE_LIMITS = (
    ("only a feeder's first {} lines have limits", "feeders", partial(_first, "lines", _NO_LIMITS)),
    (
        "only a feeder's first {} nodes have voltage limits",
        "feeders",
        partial(_first, "nodes", _ANY_VOLTAGE),
    ),
    ("voltages are ignored on feeders of over {} nodes", "feeders", _voltages_of_small_feeders),
    (
        "only a feeder's first {} aggregators are dispatched",
        "feeders",
        partial(_first, "aggregators", {"blocks": []}),
    ),
    (
        "only an aggregator's first {} blocks are read",
        "aggregators",
        partial(_first, "blocks", {"mw": 0.0}),
    ),
    (
        "only a generator's first {} blocks are read",
        "generators",
        partial(_first, "blocks", {"mw": 0.0}),
    ),
    (
        "only the grid's first {} lines have limits",
        "grid",
        partial(_first, "lines", {"limit_mw": None}),
    ),
)
_BIG_M_BOUNDS = (
    ("a feeder line without a MW limit is held to {} MW", "lines", partial(_big_m, "limit_mw")),
    (
        "a feeder line without a Mvar limit is held to {} Mvar",
        "lines",
        partial(_big_m, "limit_mvar"),
    ),
    ("a grid line without a limit is held to {} MW", "grid lines", partial(_big_m, "limit_mw")),
)
MISREADINGS = (
    Misreading("the feeder lines' Mvar limits are ignored", "lines", _setting(limit_mvar=None)),
    Misreading("the feeder lines' MW limits are ignored", "lines", _setting(limit_mw=None)),
    Misreading("the upper voltage limit is ignored", "feeders", _without_voltage_limit("v_max_pu")),
    Misreading("the lower voltage limit is ignored", "feeders", _without_voltage_limit("v_min_pu")),
    Misreading(
        "a node's own voltage limits are ignored", "nodes", _setting(v_min_pu=None, v_max_pu=None)
    ),
    Misreading("the substation's voltage is taken as 1", "feeders", _setting(substation_v_pu=1.0)),
    Misreading("demand aggregators draw no reactive power", "aggregators", _demand_without_mvar),
    Misreading("aggregators have no reactive power", "aggregators", _setting(tan_phi=0.0)),
    Misreading("the nodes' reactive loads are ignored", "nodes", _setting(load_mvar=0.0)),
    Misreading("an aggregator's min_mw is ignored", "aggregators", _setting(min_mw=0.0)),
    Misreading("an aggregator's min_cost is ignored", "aggregators", _setting(min_cost=0.0)),
    Misreading("the voltage drop lacks its factor 2", "lines", _impedances(lambda z: z / 2)),
    Misreading("taps are ignored", "lines", _setting(tap=1.0)),
    Misreading("a tap is not squared, though the voltage is", "lines", _taps(math.sqrt)),
    Misreading(
        "a tap divides the voltage that it should multiply", "lines", _taps(lambda t: 1 / t)
    ),
    Misreading("mutual impedances are ignored", "lines", _impedances(_diagonal)),
    Misreading("the phase order is reversed (w_q / w_p)", "lines", _reversed_sequence),
    Misreading("an equal exchange is treated as free", "feeders", _exchange("free")),
    Misreading("a free exchange is treated as equal", "feeders", _exchange("equal")),
    Misreading("the grid lines' limits are ignored", "grid lines", _setting(limit_mw=None)),
    Misreading("phase shifts are ignored", "grid lines", _setting(shift_deg=0.0)),
    Misreading(
        "a phase shift has the wrong sign", "grid lines", lambda x: {"shift_deg": -x["shift_deg"]}
    ),
    Misreading(
        "a negative reactance is taken as positive",
        "grid lines",
        lambda x: {"x_pu": abs(x["x_pu"])},
    ),
    Misreading("a generator's min_mw is ignored", "generators", _setting(min_mw=0.0)),
    Misreading("a generator's min_cost is ignored", "generators", _setting(min_cost=0.0)),
    Misreading("quadratic costs are ignored", "generators", _linear),
    *(one for bound in _BIG_M_BOUNDS for one in _numbered(*bound, _BIG_MS)),
    *(one for limit in _SIZE_LIMITS for one in _numbered(*limit)),
)
