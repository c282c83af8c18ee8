"""Programs that misread or remember their requests, and the fields that the schema gives those.

Run this file with a field's name to put a program that caches without it behind the protocol.
"""

import inspect
import json
import sys
from types import SimpleNamespace

from isodso.conformance import Reference, serve
from isodso.conformance.protocol.requests import OPS
from isodso.conformance.protocol.schemas import schemas


def fields_in_schema(op):
    """Each field of the op's request that holds no further fields, such as "feeder.nodes.id"."""
    definitions = schemas()["request"]["$defs"]

    def within(schema, path):
        schema = schema.get("items", schema) or schema
        if "$ref" not in schema:
            yield ".".join(path)
            return
        for name, part in definitions[schema["$ref"].rpartition("/")[2]]["properties"].items():
            yield from within(part, (*path, name))

    return set(within({"$ref": f"/{op.title()}Request"}, ())) - {"seq", "op"}


def changed(value, field, change, path=""):
    """A request with `change` made to every field whose path ends in `field`."""
    if f"{path}.".endswith(f".{field}."):
        return change(value)
    if isinstance(value, dict):
        return {name: changed(one, field, change, f"{path}.{name}") for name, one in value.items()}
    if isinstance(value, list):
        return [changed(one, field, change, path) for one in value]
    return value


def answer(op, request):
    return getattr(Reference(), op)(**{k: v for k, v in request.items() if k != "op"})


def program(reply_to, ops=OPS):
    def method(op):
        names = inspect.signature(getattr(Reference(), op)).parameters
        return lambda *arguments: reply_to(op, dict(zip(names, arguments, strict=True)))

    return SimpleNamespace(features=Reference.features, **{op: method(op) for op in ops})


def caching(ignored, ops=OPS, only_the_last=False):
    """The reference behind a cache whose key lacks one field."""
    cache = {}

    def reply_to(op, request):
        key = json.dumps([op, changed(request, ignored, lambda _: None)])
        if key not in cache:
            if only_the_last:
                cache.clear()
            cache[key] = answer(op, request)
        return cache[key]

    return program(reply_to, ops)


if __name__ == "__main__":
    serve(caching(sys.argv[1], sys.argv[2:]))
