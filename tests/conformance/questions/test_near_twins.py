"""Every field of the schema has near twins, unless it cannot change that op's answer."""

import json

import pytest

from helpers.request_faults import caching, changed, fields_in_schema
from isodso.conformance.client import Client
from isodso.conformance.protocol.channels import ObjectChannel
from isodso.conformance.questions.scope import Scope
from isodso.conformance.questions.sources import near_twins
from isodso.generators import FEATURES
from isodso.properties import Tolerance

# No reply names a line. A request repeats the model, the feeder's voltage limits and a line's
# phases in its nodes. An aggregator's slope is always 0.
OF_ANY_FEEDER = {"lines.id", "model", "v_min_pu", "v_max_pu", "lines.phases"}
OF_ANY_FEEDER |= {"aggregators.blocks.slope"}
OF_A_DSO = {f"feeder.{name}" for name in (*OF_ANY_FEEDER, "id", "bus")}
OF_A_CASE = {f"case.feeders.{name}" for name in OF_ANY_FEEDER} | {"case.transmission.lines.id"}
OF_A_CASE |= {"case.format", "case.name", "case.source", "case.replay"}
WITHOUT_EFFECT = {
    "curve": OF_A_DSO | {"feeder.aggregators.id"},
    "settle": OF_A_DSO | {"feeder.aggregators.min_cost"},
    "clear": {"transmission.lines.id"},
    "ideal": OF_A_CASE,
    "coordinate": OF_A_CASE,
}
SLOW = [pytest.param(op, marks=pytest.mark.slow) for op in ("settle", "ideal", "coordinate")]


@pytest.mark.parametrize("op", ["curve", "clear", *SLOW])
def test_a_cache_that_ignores_any_one_field_is_caught(op):
    scope = Scope([op], FEATURES)
    asked = [one for entry in near_twins(scope) for one in entry.questions(scope, None)]
    pairs = list(zip(asked[::2], asked[1::2], strict=True))
    requests = [[json.loads(json.dumps(one.request)) for one in pair] for pair in pairs]

    def is_caught(field):
        client = Client(ObjectChannel(caching(field, [op], only_the_last=True)), Tolerance())
        for pair, both in zip(pairs, requests, strict=True):
            first, second = (changed(request, field, lambda _: None) for request in both)
            if first == second:
                return [bool(client.ask(one, "built-in").failed) for one in pair] == [False, True]
        return False

    assert {name for name in fields_in_schema(op) if not is_caught(name)} == WITHOUT_EFFECT[op]
