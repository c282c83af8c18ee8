"""Small markets for the reference's tests, written as a case file would be."""

import json

from helpers.checkout import ROOT
from isodso.reference import parse_case


def builtin_document(name):
    return json.loads((ROOT / "reference" / "cases" / f"{name}.json").read_text())


def offer(*blocks, **fields):
    names = ("mw", "price", "slope")
    return {"blocks": [dict(zip(names, block, strict=False)) for block in blocks], **fields}


def line(start, end, **fields):
    return {"id": f"{start}-{end}", "from": start, "to": end, **fields}


def market(loads, generators, lines=(), feeders=()):
    buses = [{"id": bus, "load_mw": mw} for bus, mw in loads.items()]
    grid = {"buses": buses, "lines": list(lines), "generators": generators}
    return parse_case({"format": "isodso-case/1", "transmission": grid, "feeders": list(feeders)})


def feeder_market(nodes, lines, aggregators=(), **fields):
    """A 10 kV feeder from node `s`, on a bus whose price is 20 whatever it exports."""
    feeder = {"id": "F", "bus": "1", "model": "balanced", "base_kv": 10, "substation": "s"}
    feeder |= {"nodes": [{"id": "s"}, *nodes], "lines": lines, "aggregators": list(aggregators)}
    return market({"1": 100}, [offer((200, 20), id="G", bus="1")], feeders=[feeder | fields])


def leaves(document, path=()):
    """Nested mappings as {path: value}."""
    if not isinstance(document, dict):
        return {path: document}
    return {
        where: value
        for key, item in document.items()
        for where, value in leaves(item, (*path, key)).items()
    }
