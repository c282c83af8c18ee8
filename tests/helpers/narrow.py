"""A program that raises on any request beyond its limits, as the protocol's manual words them."""

from functools import partial

import numpy as np

_ARGUMENTS = {
    "curve": ("feeder",),
    "clear": ("transmission", "bids"),
    "settle": ("feeder", "mw", "lmp"),
    "ideal": ("case",),
    "coordinate": ("case",),
}


class Narrow:
    """`breaches` keeps every limit that a request went beyond."""

    def __init__(self, program, limits, declares=True):
        self.ops, self.features, self.breaches = program.ops, program.features, []
        self.limits = limits if declares else {}
        for op in program.ops:
            setattr(self, op, partial(self._answer, program, limits, op))

    def _answer(self, program, limits, op, *arguments):
        found = breaches(dict(zip(_ARGUMENTS[op], arguments, strict=True)), limits)
        self.breaches += found
        assert not found, found
        return getattr(program, op)(*arguments)


def breaches(request, limits):
    whole = request.get("case", request)
    feeders = [request["feeder"]] if "feeder" in request else whole.get("feeders", [])
    grid = whole.get("transmission", {"buses": [], "generators": []})
    aggregators = [unit for feeder in feeders for unit in feeder["aggregators"]]
    offers = [unit["blocks"] for unit in (*grid["generators"], *aggregators)]
    prices = [block["price"] for blocks in offers for block in blocks]
    prices += [request["lmp"]] if "lmp" in request else []
    sizes = {
        "max_nodes": [len(feeder["nodes"]) for feeder in feeders],
        "max_buses": [len(grid["buses"])],
        "max_feeders": [len(whole.get("bids", whole.get("feeders", [])))],
        "max_blocks": map(len, offers),
        "max_price": prices,
    }
    lines = [line for feeder in feeders for line in feeder["lines"]]
    traits = {
        "text_ids": any(
            {point["id"] for point in points} != {str(n + 1) for n in range(len(points))}
            for points in (grid["buses"], *(feeder["nodes"] for feeder in feeders))
        ),
        "demand": any(unit["kind"] == "demand" for unit in aggregators),
        "zero_impedance": not all(np.all([line["r_ohm"], line["x_ohm"]]) for line in lines),
        "disorder": not all(map(_is_in_order, feeders)),
        "mvar_limits": any(line["limit_mvar"] is not None for line in lines),
        "tan_phi": any(unit["tan_phi"] for unit in aggregators),
        "single_node": not all(network.get("lines", True) for network in (grid, *feeders)),
        "similar_ids": any(
            len({item["id"].strip().lower() for item in items}) < len(items)
            for items in (grid["buses"], grid["generators"], *(f["nodes"] for f in feeders))
        ),
        "asymmetric_impedance": any(np.any(np.transpose(x["r_ohm"]) != x["r_ohm"]) for x in lines),
        "unphysical_values": any(np.min(line["r_ohm"]) < -1 for line in lines),
    }
    return [
        *(name for name in sizes if any(size > limits.get(name, np.inf) for size in sizes[name])),
        *("min_price" for price in prices if price < limits.get("min_price", -np.inf)),
        *(trait for trait in limits.get("without", ()) if traits.get(trait)),
    ]


def _is_in_order(feeder):
    """With one line into each later node, and each from an earlier one, all point downstream."""
    ids = [node["id"] for node in feeder["nodes"]]
    ends = sorted((ids.index(line["to"]), ids.index(line["from"])) for line in feeder["lines"])
    in_order = all(start < end == number for number, (end, start) in enumerate(ends, 1))
    return in_order and ids[0] == feeder["substation"]
