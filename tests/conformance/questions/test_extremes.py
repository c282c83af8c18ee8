"""Every field of the schema decides an answer at each of its extremes."""

import json
import math
import unicodedata
from collections import Counter
from functools import cache

import numpy as np
import pytest

from helpers.request_faults import answer, changed, fields_in_schema, program
from isodso.conformance.client import Client
from isodso.conformance.protocol.channels import ObjectChannel
from isodso.conformance.questions.question import SolvedCase
from isodso.conformance.questions.scope import Scope
from isodso.conformance.questions.sources import at_extremes
from isodso.generators import FEATURES
from isodso.properties import Tolerance
from isodso.reference import coordinate

SCOPE = Scope(["curve", "clear", "settle"], FEATURES)
# A program is caught that raises a magnitude to the first number, or cuts it to the second.
# So is one that drops its sign, where there is a third.
NUMBERS = {
    "transmission.base_mva": (1, 1000),
    "transmission.buses.load_mw": (0.1, 1e5),
    "transmission.lines.x_pu": (1e-6, 1000),
    "transmission.lines.limit_mw": (0.01, 1e5),
    "transmission.lines.shift_deg": (0.01, 360, "signed"),
    "transmission.generators.min_mw": (0.1, 1e4, "signed"),
    "transmission.generators.min_cost": (0.1, 1e5, "signed"),
    "transmission.generators.blocks.mw": (0.01, 1e5),
    "transmission.generators.blocks.price": (0.1, 1e5),
    "transmission.generators.blocks.slope": (1e-4, 10),
    "feeder.base_kv": (0.4, 500),
    "feeder.substation_v_pu": (0.5, 2),
    "feeder.nodes.load_mw": (1e-3, 10),
    "feeder.nodes.load_mvar": (1e-3, 10, "signed"),
    "feeder.nodes.v_min_pu": (0.8, 0.99),
    "feeder.nodes.v_max_pu": (1.01, 1.2),
    "feeder.lines.r_ohm": (1e-3, 1e4, "signed"),
    "feeder.lines.x_ohm": (1e-3, 1000, "signed"),
    "feeder.lines.limit_mw": (0.01, 50),
    "feeder.lines.limit_mvar": (1e-3, 10),
    "feeder.lines.tap": (0.5, 2),
    "feeder.aggregators.tan_phi": (1e-3, 10, "signed"),
    "feeder.aggregators.min_mw": (1e-3, 10, "signed"),
    "feeder.aggregators.min_cost": (0.01, 1e4, "signed"),
    "feeder.aggregators.blocks.mw": (0.01, 1000),
    "feeder.aggregators.blocks.price": (0.1, 1e5),
    "mw": (0.1, 1000),
    "lmp": (0.1, 1e5),
}
TEXT = {"id", "from", "to", "bus", "node", "substation", "kind", "phases", "model", "exchange"}
# The nodes repeat the first two, and the third is always 0. A bid is made of a feeder's numbers.
DERIVED = {"feeder.v_min_pu", "feeder.v_max_pu", "feeder.aggregators.blocks.slope", "bids.curve"}


@cache
def questions():
    entries = at_extremes(SCOPE)
    asked = [one for entry in entries for one in entry.questions(SCOPE, SolvedCase(entry.case))]
    return [(one, json.loads(json.dumps(one.request))) for one in asked]


def failures(field, change):
    """The results that are wrong when a program misreads that field."""
    misreading = program(lambda op, request: answer(op, changed(request, field, change)))
    client = Client(ObjectChannel(misreading), Tolerance())
    for question, request in questions():
        if changed(request, field, change) != request:
            result = client.ask(question, "built-in")
            yield from [result] * bool(result.failed)


def on_numbers(change):
    def changed_all(value):
        if isinstance(value, dict):
            return {phase: changed_all(one) for phase, one in value.items()}
        return [*map(changed_all, value)] if isinstance(value, list) else value and change(value)

    return changed_all


def test_every_number_in_the_schema_has_its_extremes_listed():
    fields = {name for op in SCOPE.ops for name in fields_in_schema(op)}
    assert {name for name in fields if name.rpartition(".")[2] not in TEXT} == {*NUMBERS, *DERIVED}


@pytest.mark.parametrize("field", NUMBERS)
def test_a_floor_a_cap_or_a_lost_sign_gives_a_wrong_answer(field):
    floor, cap, *signed = NUMBERS[field]
    changes = {
        "floor": lambda value: math.copysign(max(abs(value), floor), value),
        "cap": lambda value: math.copysign(min(abs(value), cap), value),
    } | dict.fromkeys(signed, abs)
    missed = [
        name
        for name, change in changes.items()
        if not any(result.answered for result in failures(field, on_numbers(change)))
    ]
    assert missed == []


@pytest.mark.parametrize("field", ["r_ohm", "x_ohm"])
@pytest.mark.parametrize(
    "change",
    [np.transpose, lambda m: (m + m.T) / 2, lambda m: m + np.diag(m[0, 0] - np.diag(m))],
    ids=["transposed", "symmetric", "equal diagonal"],
)
def test_entries_of_a_matrix_that_are_usually_equal_differ(field, change):
    assert any(failures(field, lambda m: change(np.array(m)).tolist() if np.ndim(m) else m))


LISTS = [
    "buses",
    "transmission.lines",
    "generators",
    "bids",
    "nodes",
    "feeder.lines",
    "aggregators",
]


def lists_sent(name):
    found = []
    for _, request in questions():
        changed(request, name, found.append)
    return found


@pytest.mark.parametrize("name", LISTS)
def test_every_list_has_ids_that_differ_only_slightly(name):
    folds = [
        str.casefold,
        str.strip,
        lambda text: text.replace(" ", ""),
        lambda text: text.lstrip("0"),
        lambda text: text.replace("-", "_"),
        lambda text: unicodedata.normalize("NFC", text),
        lambda text: text[:63],
        lambda text: text[-63:],
    ]
    lists = [[item["id"] for item in items] for items in lists_sent(name)]
    merged = [any(len({*map(fold, ids)}) < len(ids) for ids in lists) for fold in folds]
    # There are two bids, so only the first two ids of each family.
    assert all(merged) or (name == "bids" and sum(merged) >= 6)


@pytest.mark.parametrize(
    "name", ["transmission.lines", "generators", "bids", "aggregators", "blocks"]
)
def test_dropping_one_of_two_identical_elements_gives_a_wrong_answer(name):
    def distinct(items):
        return list({json.dumps(item | {"id": ""}): item for item in items}.values())

    assert any(result.answered for result in failures(name, distinct))


def test_dozens_of_lines_and_voltages_bind_at_once():
    [case] = [one.case for one in at_extremes(SCOPE) if one.case.name == "many binding limits"]
    outcome = coordinate(case)
    # Each of 80 generators is cheaper than the one at the load, and has a line of 0.5 MW.
    assert [award.mw for award in outcome.generators.values()][1:] == pytest.approx([0.5] * 80)
    kinds = Counter(limit.kind for limit in outcome.feeders["1"].detail.binding)
    assert kinds == {"v_min_pu": 20, "v_max_pu": 20}
