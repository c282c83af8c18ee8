"""The edits that `simplify` tries, largest first. They work on a case as plain JSON.

A family yields (path, edit): `edit` changes, in place, the part of a copy found at `path`.
An edit may leave the case invalid, and is then skipped.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import zip_longest
from typing import Any, TypeAlias

import numpy as np

from isodso.reference.formats.topology import adjacency, spanning_tree
from ..profiles import DECIMALS, USUAL_PRICE, tidy

Part: TypeAlias = dict[str, Any]
Path: TypeAlias = tuple[str | int, ...]
Edits: TypeAlias = Iterator[tuple[Path, Callable[[Any], object]]]
Family: TypeAlias = Callable[[Part], Edits]

_LIMITS = ("limit_mw", "limit_mvar", "v_min_pu", "v_max_pu")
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
    """All, then halves, then quarters and so on, down to single items."""
    size = count
    while size:
        yield from (slice(start, start + size) for start in range(0, count, size))
        size = (size + 1) // 2 if size > 1 else 0


def _drop_items(names: tuple[str, ...], case: Part) -> Edits:
    for path, part in _parts(case):
        if path and path[-1] in names and (path[-1] != "lines" or path[0] == "transmission"):
            yield from ((path, partial(_delete, run)) for run in _runs(len(part)))


def _drop_fields(names: tuple[str, ...], case: Part) -> Edits:
    def holders(value: Any) -> list[Part]:
        return [
            part
            for _, part in _parts(value)
            if isinstance(part, dict) and any(part.get(name) is not None for name in names)
        ]

    def drop(run: slice, value: Any) -> None:
        for part in holders(value)[run]:
            for name in part.keys() & names:
                # Left out, a feeder's voltage limit would be the default one.
                if "substation" in part:
                    part[name] = None
                else:
                    del part[name]

    for key in ("feeders", "transmission"):
        yield from (((key,), partial(drop, run)) for run in _runs(len(holders(case[key]))))


def _infinite_bus(case: Part) -> Edits:
    """The whole grid as one bus that buys and sells at one price."""

    def swap(price: float, load: float, copy: Part) -> None:
        unit = {"id": "G", "bus": "1", "blocks": [{"mw": 2 * load, "price": price}]}
        copy["transmission"] = {"buses": [{"id": "1", "load_mw": load}], "generators": [unit]}
        for feeder in copy["feeders"]:
            feeder["bus"] = "1"

    for load in (5, 100):
        yield from (((), partial(swap, price, load)) for price in (20, 50, 5, USUAL_PRICE))


def _add_load(target: Part, source: Part) -> None:
    for name in ("load_mw", "load_mvar"):
        mine, theirs = target.get(name, 0), source.get(name, 0)
        if isinstance(mine, dict) or isinstance(theirs, dict):
            mine, theirs = mine or {}, theirs or {}
            target[name] = {p: tidy(mine.get(p, 0) + theirs.get(p, 0)) for p in {**mine, **theirs}}
        elif theirs:
            target[name] = tidy(mine + theirs)


def _merge(
    network: Part, points: str, pairs: Iterable[tuple[str, str]], attached: list[Part]
) -> None:
    """Make each pair one point: the first, or the substation. It inherits all from the other."""
    by_id = {point["id"]: point for point in network[points]}
    merged_into: dict[str, str] = {}

    def survivor(name: str) -> str:
        while name in merged_into:
            name = merged_into[name]
        return name

    for pair in pairs:
        keep, gone = sorted(map(survivor, pair), key=lambda name: name != network.get("substation"))
        if keep != gone:
            merged_into[gone] = keep
            _add_load(by_id[keep], by_id.pop(gone))
    network[points] = list(by_id.values())
    for part in (*network["lines"], *attached):
        for name in part.keys() & ("from", "to", "bus", "node"):
            part[name] = survivor(part[name])
    network["lines"] = [other for other in network["lines"] if other["from"] != other["to"]]


def _ends(lines: list[Part]) -> list[tuple[str, str]]:
    return [(line["from"], line["to"]) for line in lines]


def _merge_buses(case: Part) -> Edits:
    def merge(run: slice, copy: Part) -> None:
        grid = copy["transmission"]
        _merge(grid, "buses", _ends(grid["lines"][run]), [*grid["generators"], *copy["feeders"]])

    for run in _runs(len(case["transmission"].get("lines", []))):
        yield (), partial(merge, run)
    for index in range(len(case["transmission"]["buses"])):
        yield ("transmission", "buses"), partial(_delete, index)


def _on_feeders(edit: Callable[[slice, Part], None], items: str, case: Part) -> Edits:
    """`edit` on runs of each feeder's `items`: every feeder's largest run before any second one."""
    runs = [_runs(len(feeder.get(items, []))) for feeder in case["feeders"]]
    for row in zip_longest(*runs):
        yield from ((("feeders", i), partial(edit, run)) for i, run in enumerate(row) if run)


def _merge_nodes(run: slice, feeder: Part) -> None:
    _merge(feeder, "nodes", _ends(feeder["lines"][run]), feeder.get("aggregators", []))


def _branches(feeder: Part) -> list[tuple[Part, str, str]]:
    """Each line with its upstream and downstream node, branch by branch and leaves first."""
    leaving = adjacency((line, line["from"], line["to"]) for line in feeder["lines"])
    feeding, _ = spanning_tree(leaving, [feeder["substation"]], depth_first=True)
    return list(feeding.values())[::-1]


def _cut_branches(run: slice, feeder: Part) -> None:
    """Cut the leaves, with all that is on them."""
    branches = _branches(feeder)
    onward = Counter(upstream for _, upstream, _ in branches)
    gone = set()
    for _, upstream, node in branches[run]:
        if not onward[node]:
            onward[upstream] -= 1
            gone.add(node)
    feeder["lines"] = [line for line in feeder["lines"] if not gone & {line["from"], line["to"]}]
    feeder["nodes"] = [node for node in feeder["nodes"] if node["id"] not in gone]
    feeder["aggregators"] = [u for u in feeder.get("aggregators", []) if u["node"] not in gone]


def _fold_nodes(downstream: bool, run: slice, feeder: Part) -> None:
    """Fold leaves into their parents and join lines in series, which keeps limits and drops.

    What lay between two such lines moves to their upstream or their `downstream` end.
    """
    branches, pairs = _branches(feeder), []
    limited = {node["id"] for node in feeder["nodes"] if node.keys() & _LIMITS}
    onward: dict[str, dict[str, Part]] = defaultdict(dict)
    for line, upstream, node in branches:
        onward[upstream][node] = line
    for line, upstream, node in branches[run]:
        if node in limited or len(onward[node]) > 1:
            continue
        if not onward[node]:
            if not line.keys() & _LIMITS:
                pairs.append((upstream, node))
                del onward[upstream][node]
            continue
        ((end, after),) = onward[node].items()
        gone, kept = (after, line) if downstream else (line, after)
        if gone.get("phases") == kept.get("phases") and not gone.keys() & _LIMITS:
            for ohms in ("r_ohm", "x_ohm"):
                kept[ohms] = np.round(np.add(kept[ohms], gone[ohms]), DECIMALS).tolist()
            pairs.append((end if downstream else upstream, node))
            del onward[upstream][node]
            onward[upstream][end] = kept
    _merge(feeder, "nodes", pairs, feeder.get("aggregators", []))


def _pool_offers(run: slice, feeder: Part) -> None:
    """Like offers at one node as one, which can fill a limit alone. It has two blocks at most."""
    pools = defaultdict(list)
    for unit in feeder["aggregators"][run]:
        pools[unit["node"], unit["kind"], unit.get("phases")].append(unit)
    for (_, kind, _), units in pools.items():
        blocks = [
            (block["price"], block["mw"], unit.get("tan_phi", 0))
            for unit in units
            for block in unit.get("blocks", [])
            if block["mw"]
        ]
        if len(units) > 1 and len(blocks) > 1:
            price, mw, tan_phi = np.array(sorted(blocks, reverse=kind == "demand")).T
            units[0]["tan_phi"] = round(float(np.average(tan_phi, weights=mw)), 2)
            units[0]["blocks"] = [
                {"mw": tidy(float(mw[part].sum())), "price": float(price[part][0])}
                for part in np.array_split(np.arange(len(mw)), 2)
            ]
            del units[1:]
    feeder["aggregators"][run] = [unit for units in pools.values() for unit in units]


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
    partial(_drop_fields, _LIMITS),
    partial(_on_feeders, _merge_nodes, "lines"),
    partial(_on_feeders, partial(_fold_nodes, False), "lines"),
    partial(_on_feeders, _cut_branches, "lines"),
    partial(_drop_items, ("aggregators", "generators")),
    _merge_buses,
    partial(_on_feeders, partial(_fold_nodes, True), "lines"),
    partial(_on_feeders, _pool_offers, "aggregators"),
    _balance,
    partial(_drop_items, ("lines", "blocks")),
    partial(_drop_fields, ("load_mw", "load_mvar")),
)
# These remove no part, and a large case has thousands of them to try.
FINAL_FAMILIES: tuple[Family, ...] = (_defaults, _round_numbers)
