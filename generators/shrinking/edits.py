"""The edits that `simplify` tries, boldest first. They work on a case as plain JSON.

A family yields (path, edit): `edit` changes, in place, the part of a copy found at `path`.
An edit may leave the case invalid, and is then skipped.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..profiles import tidy

Part: TypeAlias = dict[str, Any]
Path: TypeAlias = tuple[str | int, ...]
Edits: TypeAlias = Iterator[tuple[Path, Callable[[Any], object]]]
Family: TypeAlias = Callable[[Part], Edits]

_OPTIONAL = (
    "limit_mw", "limit_mvar", "tap", "v_min_pu", "v_max_pu", "substation_v_pu", "load_mw",
    "load_mvar", "tan_phi", "min_mw", "min_cost", "slope", "shift_deg", "base_mva", "exchange",
    "phases", "a", "b", "c",
)  # fmt: skip


def _parts(value: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """Every object and list inside `value`."""
    if isinstance(value, dict | list):
        yield path, value
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _parts(item, (*path, step))


def _set(key: str | int, value: Any, part: Any) -> None:
    part[key] = value


def _delete(key: str | int | slice, part: Any) -> None:
    del part[key]


def _runs(count: int) -> Iterator[slice]:
    """Halves, then quarters and so on, down to single items."""
    size = count
    while size:
        yield from (slice(start, start + size) for start in range(0, count, size))
        size //= 2


def _drop_items(names: tuple[str, ...], case: Part) -> Edits:
    for path, part in _parts(case):
        if path and path[-1] in names and (path[-1] != "lines" or path[0] == "transmission"):
            yield from ((path, partial(_delete, run)) for run in _runs(len(part)))


def _infinite_bus(case: Part) -> Edits:
    """The whole grid as one bus that buys and sells at one price."""

    def swap(price: float, load: float, copy: Part) -> None:
        unit = {"id": "G", "bus": "1", "blocks": [{"mw": 2 * load, "price": price}]}
        copy["transmission"] = {"buses": [{"id": "1", "load_mw": load}], "generators": [unit]}
        for feeder in copy["feeders"]:
            feeder["bus"] = "1"

    for load in (5, 100):
        yield from (((), partial(swap, price, load)) for price in (20, 50, 5))


def _add_load(target: Part, source: Part) -> None:
    for name in ("load_mw", "load_mvar"):
        mine, theirs = target.get(name, 0), source.get(name, 0)
        if isinstance(mine, dict) or isinstance(theirs, dict):
            mine, theirs = mine or {}, theirs or {}
            target[name] = {p: tidy(mine.get(p, 0) + theirs.get(p, 0)) for p in {**mine, **theirs}}
        elif theirs:
            target[name] = tidy(mine + theirs)


def _merge(network: Part, points: str, line: Part, keep: str, attached: list[Part]) -> None:
    """Contract `line` into its end `keep`, which inherits all that was at the other end."""
    gone = line["to"] if line["from"] == keep else line["from"]
    by_id = {point["id"]: point for point in network[points]}
    _add_load(by_id[keep], by_id[gone])
    network[points].remove(by_id[gone])
    for part in (*network["lines"], *attached):
        for name in ("from", "to", "bus", "node"):
            if part.get(name) == gone:
                part[name] = keep
    network["lines"] = [other for other in network["lines"] if other["from"] != other["to"]]


def _merge_buses(case: Part) -> Edits:
    def merge(index: int, copy: Part) -> None:
        grid = copy["transmission"]
        line = grid["lines"][index]
        _merge(grid, "buses", line, line["from"], [*grid["generators"], *copy["feeders"]])

    for index in range(len(case["transmission"].get("lines", []))):
        yield (), partial(merge, index)
    for index in range(len(case["transmission"]["buses"])):
        yield ("transmission", "buses"), partial(_delete, index)


def _merge_nodes(case: Part) -> Edits:
    def merge(run: slice, feeder: Part) -> None:
        for line in feeder["lines"][run]:
            keep = line["to"] if line["to"] == feeder["substation"] else line["from"]
            _merge(feeder, "nodes", line, keep, feeder.get("aggregators", []))

    for index, feeder in enumerate(case["feeders"]):
        for run in _runs(len(feeder.get("lines", []))):
            yield ("feeders", index), partial(merge, run)


def _remove_nodes(case: Part) -> Edits:
    """Cut a leaf with all that is on it, or join two lines in series, which keeps the drop."""

    def remove(name: str, side: int, feeder: Part) -> None:
        lines = [line for line in feeder["lines"] if name in (line["from"], line["to"])]
        units = feeder.get("aggregators", [])
        if len(lines) == 1:
            feeder["lines"].remove(lines[0])
            feeder["nodes"] = [node for node in feeder["nodes"] if node["id"] != name]
            feeder["aggregators"] = [unit for unit in units if unit["node"] != name]
        elif len(lines) == 2 and lines[0].get("phases") == lines[1].get("phases"):
            gone, kept = lines[side], lines[1 - side]
            for ohms in ("r_ohm", "x_ohm"):
                kept[ohms] = np.round(np.add(kept[ohms], gone[ohms]), 10).tolist()
            _merge(
                feeder, "nodes", gone, gone["to"] if gone["from"] == name else gone["from"], units
            )

    for index, feeder in enumerate(case["feeders"]):
        for node in feeder["nodes"]:
            if node["id"] != feeder["substation"]:
                yield from ((("feeders", index), partial(remove, node["id"], s)) for s in (0, 1))


def _balance(case: Part) -> Edits:
    """A three-phase feeder as a balanced one with the same totals."""

    def balance(feeder: Part) -> None:
        feeder["model"] = "balanced"
        for _, part in list(_parts(feeder)):
            if not isinstance(part, dict):
                continue
            for name, value in list(part.items()):
                if name in ("phases", "exchange"):
                    del part[name]
                elif name in ("r_ohm", "x_ohm"):
                    part[name] = value[0][0]
                elif name in ("limit_mw", "limit_mvar"):
                    part[name] = tidy(3 * value)
                elif isinstance(value, dict):
                    values = value.values()
                    part[name] = max(values, default=1) if name == "tap" else tidy(sum(values))

    for index, feeder in enumerate(case["feeders"]):
        if feeder["model"] != "balanced":
            yield ("feeders", index), balance


def _defaults(case: Part) -> Edits:
    for path, part in _parts(case):
        if isinstance(part, dict) and "replay" not in path:
            yield from ((path, partial(_delete, name)) for name in _OPTIONAL if name in part)


def _round_numbers(case: Part) -> Edits:
    for path, part in _parts(case):
        for key, value in part.items() if isinstance(part, dict) else enumerate(part):
            if isinstance(value, float) and value != round(value):
                for rounded in dict.fromkeys(round(value, digits) for digits in range(4)):
                    yield path, partial(_set, key, rounded + 0.0)


FAMILIES: tuple[Family, ...] = (
    partial(_drop_items, ("feeders",)),
    _infinite_bus,
    _merge_nodes,
    partial(_drop_items, ("aggregators", "generators")),
    _merge_buses,
    _remove_nodes,
    _balance,
    partial(_drop_items, ("lines", "blocks")),
    _defaults,
    _round_numbers,
)
