"""One small market in which every field of the format decides the answer.

Each kind of limit binds at the optimum, and the optimum is unique. The extremes and the near
twins are all made from it.
"""

from collections.abc import Collection
from typing import Any

from isodso.generators.profiles import tidy
from isodso.reference import CASE_FORMAT, Case, parse_case
from ..protocol.requests import Json

# A line's three-phase matrix, per ohm of its balanced impedance. No two phases are alike.
_MATRIX = ((1.4, 0.45, 0.3), (0.45, 1.3, 0.4), (0.3, 0.4, 1.5))
_LOAD_SHARES = {"a": 0.5, "b": 0.3, "c": 0.2}


def base_market(features: Collection[str] = ()) -> Case:
    """It uses each of `features` but `islands`. The ids of every list are "1", "2", and so on."""
    feeder = _feeder(tap=1.01 if "tap" in features else 1)
    if "three_phase" in features:
        _unbalance(feeder)
    grid = _grid(shift=int("phase_shift" in features), slope=0.05 * ("quadratic" in features))
    for network in (grid, feeder):
        for items in network.values():
            for number, item in enumerate(items if isinstance(items, list) else (), 1):
                item["id"] = str(number)
    return parse_case({"format": CASE_FORMAT, "transmission": grid, "feeders": [feeder]})


def _offer(*blocks: tuple[float, float], **fields: Any) -> Json:
    return fields | {"blocks": [{"mw": mw, "price": price} for mw, price in blocks]}


def _line(start: int, end: int, **fields: Any) -> Json:
    return {"from": str(start), "to": str(end)} | fields


def _grid(shift: float, slope: float) -> Json:
    """A congested loop, and a bus behind two parallel lines of which one is full."""
    cheap = _offer((20, 15), (100, 20), bus="1")
    cheap["blocks"][1]["slope"] = slope
    return {
        "buses": [{"load_mw": mw} for mw in (0, 5, 45, 25)],
        "lines": [
            _line(1, 2, x_pu=0.1),
            _line(2, 3, x_pu=0.2, shift_deg=-0.5 * shift),
            _line(1, 3, x_pu=0.15, limit_mw=33),
            _line(4, 3, x_pu=0.1, limit_mw=8),
            _line(3, 4, x_pu=0.2),
        ],
        "generators": [
            cheap,
            _offer((100, 34), bus="2"),
            _offer((5, 65), (40, 75), bus="4", min_mw=4, min_cost=50),
        ],
    }


def _feeder(tap: float) -> Json:
    """Four laterals from node 2, held by an upper voltage, a lower voltage, MW and Mvar."""
    return {
        "id": "1",
        "bus": "2",
        "model": "balanced",
        "base_kv": 10,
        "substation": "1",
        "substation_v_pu": 1.01,
        "nodes": [
            {},
            {"load_mw": 0.3, "load_mvar": 0.1},
            {"v_max_pu": 1.06},
            {"v_min_pu": 0.96},
            {"load_mw": 0.2},
            {"load_mvar": 0.12},
        ],
        "lines": [
            _line(1, 2, r_ohm=0.5, x_ohm=0.8, tap=tap),
            _line(2, 3, r_ohm=2, x_ohm=1),
            _line(4, 2, r_ohm=2.5, x_ohm=1.5),
            _line(2, 5, r_ohm=0.3, x_ohm=0.4, limit_mw=0.9),
            _line(2, 6, r_ohm=0.4, x_ohm=0.2, limit_mvar=0.42),
        ],
        "aggregators": [
            _offer((18, 30), node="1", kind="generation"),
            _offer((1, 45), node="2", kind="generation", min_mw=0.2, min_cost=7),
            _offer((2, 12), node="5", kind="generation"),
            _offer((3, 55), node="6", kind="demand", tan_phi=0.5),
            _offer((0.6, 70), (4, 60), node="4", kind="demand", tan_phi=0.4),
            _offer((0.8, 10), (4, 14), node="3", kind="generation", tan_phi=0.2),
        ],
    }


def _unbalance(feeder: Json) -> None:
    """Puts the feeder on three unequal phases, in place."""
    feeder |= {"model": "three_phase", "exchange": "free"}
    for node in feeder["nodes"]:
        for name in node.keys() & {"load_mw", "load_mvar"}:
            node[name] = {phase: tidy(node[name] * share) for phase, share in _LOAD_SHARES.items()}
    for line in feeder["lines"]:
        for name in ("r_ohm", "x_ohm"):
            line[name] = [[tidy(line[name] * entry) for entry in row] for row in _MATRIX]
        for name in line.keys() & {"limit_mw", "limit_mvar"}:
            line[name] = tidy(line[name] / 3)
        if line.get("tap", 1) != 1:
            line["tap"] = {"a": 1.01, "b": 1.005, "c": 0.995}
    units = feeder["aggregators"]
    units[-1]["phases"] = "ac"
    units[:1] = [
        _offer((6, price), node="1", kind="generation", phases=phase)
        for phase, price in zip("abc", (28, 30, 32), strict=True)
    ]
