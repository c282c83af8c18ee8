"""Each refusal names the file, the place and the cause."""

import json
import math
from functools import reduce
from operator import getitem

import pytest

from helpers.markets import builtin_document, feeder_market, line, market, offer
from isodso.reference import InputError, coordinate, load_case, load_outcome, solve_ideal
from isodso.reference.formats.files import MAX_FILE_BYTES
from isodso.reference.formats.validation import MAX_ITEMS

MISSING = object()
GRID, FEEDER = ("transmission",), ("feeders", 0)
WIRE = {"r_ohm": 1, "x_ohm": 1}
RISING, FALLING = (offer((1, a), (1, b))["blocks"] for a, b in ((10, 20), (20, 10)))

# Where to edit, the value to put there, and what the message must say.
BALANCED = [
    (
        (*FEEDER, "lines", 1),
        line("2", "1", **WIRE),
        "feeder 'DSO', line '2-1': closes a loop with lines 'ds'",
    ),
    ((*FEEDER, "lines", 0, "to"), "1", "line 'ds': is a loop, from '1' to itself"),
    ((*FEEDER, "nodes", 2), {"id": "far"}, "feeder 'DSO', node 'far': cut off"),
    ((*FEEDER, "aggregators", 0, "node"), "9", "aggregator 'DDG1', node: unknown id '9'"),
    ((*FEEDER, "substation"), "9", "feeder 'DSO', substation: unknown id '9'"),
    ((*FEEDER, "bus"), "9", "feeder 'DSO', bus: unknown id '9'"),
    ((*GRID, "lines", 0, "to"), "9", "line 'tr', to: unknown id '9'"),
    ((*GRID, "generators", 0, "bus"), "9", "generator 'G', bus: unknown id '9'"),
    ((*GRID, "buses", 2), {"id": 1}, "transmission, bus '1': duplicate id"),
    ((*FEEDER, "aggregators", 1, "id"), "DDG1", "aggregator 'DDG1': duplicate id"),
    (
        (*GRID, "buses", 1, "load_mv"),
        1,
        "buses[1] '2': unknown field 'load_mv'; did you mean 'load_mw'?",
    ),
    ((*GRID, "buses", 1, "load_mw"), math.nan, "buses[1] '2', load_mw: NaN is not a finite number"),
    ((*GRID, "lines", 0, "limit_mw"), math.inf, "'tr', limit_mw: Infinity is not a finite number"),
    ((*GRID, "buses", 1, "load_mw"), "5,2", "buses[1] '2', load_mw: expected `number`, got `text`"),
    ((*GRID, "buses", 1, "load_mw"), True, "load_mw: expected `number`, got `bool`"),
    ((*GRID, "buses", 1, "load_mw"), 1e13, "bus '2', load_mw: must be from -1e+12 to 1e+12"),
    ((*GRID, "generators", 0, "blocks"), FALLING, "'G', blocks[1], price: the offer is not convex"),
    ((*GRID, "generators", 0, "blocks"), offer((2, 10, 6), (1, 20))["blocks"], "20 follows 22"),
    (
        (*FEEDER, "aggregators", 2),
        {"id": "D", "node": "1", "kind": "demand", "blocks": RISING},
        "must not rise along demand",
    ),
    ((*FEEDER, "aggregators", 0, "blocks", 0, "slope"), 1, "slope: only generators may have one"),
    ((*GRID, "generators", 0, "blocks", 0, "mw"), -1, "'G', blocks[0], mw: must be from 0"),
    ((*GRID, "lines", 0, "x_pu"), 0, "line 'tr', x_pu: must not be 0"),
    ((*FEEDER, "v_min_pu"), 1.1, "feeder 'DSO': v_min_pu 1.1 is above v_max_pu 1.05"),
    ((*FEEDER, "base_kv"), MISSING, "feeders[0] 'DSO': missing required field `base_kv`"),
    (
        (*FEEDER, "model"),
        "radial",
        "feeders[0] 'DSO', model: invalid value 'radial'; use 'balanced' or 'three_phase'",
    ),
    ((*FEEDER, "nodes", 1, "load_mw"), {"a": 1}, "node '2', load_mw: a balanced feeder takes one"),
    ((*GRID, "generators", 0, "id"), "G" * 201, "generator number 1: an id has 1 to 200"),
    (("format",), "isodso-case/2", "format: expected 'isodso-case/1', found 'isodso-case/2'"),
]
THREE_PHASE = [
    ((*FEEDER, "nodes", 0, "load_mw", "a"), 1, "node 'n5', load_mw: node 'n5' has no phase 'a'"),
    ((*FEEDER, "aggregators", 4, "phases"), "a", "'f0a4', phases: node 'n5' has no phase 'a'"),
    ((*FEEDER, "lines", 3, "phases"), "ab", "line 'l5', phases: node 'n3' has no phase 'a'"),
    ((*FEEDER, "lines", 1, "tap"), {"a": 1.01}, "line 'l2', tap: the line has no phase 'a'"),
    ((*FEEDER, "lines", 1, "phases"), "cb", "line 'l2', phases: 'cb' is not one of"),
    ((*FEEDER, "lines", 0, "r_ohm"), [[1]], "line 'l1', r_ohm: must be a 3x3 matrix"),
    (
        (*FEEDER, "nodes", 0, "load_mw"),
        1,
        "node 'n5', load_mw: a three-phase feeder takes a load per",
    ),
    ((*FEEDER, "nodes", 1, "load_mw", "b"), "x", "nodes[1] 'n1', load_mw, b: expected `number`"),
]


def refusal(path, load=load_case):
    with pytest.raises(InputError) as error:
        load(path)
    assert str(error.value).startswith(f"{path}: ")
    return str(error.value)


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [("illustrative", *edit) for edit in BALANCED] + [("three-phase", *e) for e in THREE_PHASE],
    ids=[message for *_, message in BALANCED + THREE_PHASE],
)
def test_a_faulty_case(tmp_path, name, place, value, message):
    document = builtin_document(name)
    parent = reduce(getitem, place[:-1], document)
    if value is MISSING:
        del parent[place[-1]]
    elif place[-1] == len(parent):
        parent.append(value)
    else:
        parent[place[-1]] = value
    (tmp_path / "case.json").write_text(json.dumps(document))
    assert message in refusal(tmp_path / "case.json")


FILES = {
    "is empty": b" \n",
    "line 2, column 1: not valid JSON": b'{"format":\n}',
    "top level: must be a JSON object": b"[]",
    "a[0] 'x': duplicate key 'mw'": b'{"a": [{"id": "x", "mw": 1, "mw": 2}]}',
    "line 2: byte 0xfc is not UTF-8 text": b'{\n"name": "S\xfcd"}',
    "is not valid Unicode": rb'{"name": "\ud800"}',
    "cost: Infinity is not a finite number": b'{"cost": 1e999}',
    "too many digits": b'{"cost": ' + b"9" * 5000 + b"}",
    "[0]: nested deeper than the limit of 32 levels": b"[" * 40 + b"]" * 40,
    "nested deeper than the limit of 32 levels": b"[" * 200_000,
}


@pytest.mark.parametrize("load", [load_case, load_outcome])
@pytest.mark.parametrize("message", FILES)
def test_a_faulty_file(tmp_path, load, message):
    (tmp_path / "file.json").write_bytes(FILES[message])
    assert message in refusal(tmp_path / "file.json", load)


def test_what_is_no_file(tmp_path):
    assert "no such file, and not a built-in case (at-breakpoint, " in refusal(tmp_path / "absent")
    assert "cannot be read" in refusal(tmp_path)


def test_limits_on_size(tmp_path):
    with (tmp_path / "big.json").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    assert "larger than the limit of 64 MiB" in refusal(tmp_path / "big.json")
    with pytest.raises(InputError, match="more than the limit of 200,000"):
        market(dict.fromkeys(range(MAX_ITEMS + 1), 0), [])


def test_a_faulty_outcome_names_the_participant(tmp_path):
    awards = {"A": {"mw": 1, "payment": 2}, "B": {"mw": None, "payment": 2}}
    (tmp_path / "out.json").write_text(json.dumps({"status": "optimal", "generators": awards}))
    assert "generators, B, mw: expected `number`" in refusal(tmp_path / "out.json", load_outcome)


LOADED = [{"id": "n", "load_mw": 1, "load_mvar": 1}]
SUPPLY = [offer((5, 10), id="G", bus="1")]
CONFLICTS = {
    "feeder 'F'|the MW limit of line 's-n'|the maximum of aggregator 'A'": feeder_market(
        LOADED,
        [line("s", "n", limit_mw=0.5, **WIRE)],
        [offer((0.2, 10), id="A", node="n", kind="generation")],
    ),
    "feeder 'F' is infeasible|the Mvar limit of line 's-n'": feeder_market(
        LOADED, [line("s", "n", limit_mvar=0.5, **WIRE)]
    ),
    "feeder 'F'|the minimum voltage at node 'n'|the fixed voltage at node 's'": feeder_market(
        LOADED, [line("s", "n", r_ohm=9, x_ohm=0)]
    ),
    "feeder 'F' is infeasible|the balance at node 's' (phase": feeder_market(
        [],
        [],
        [{"id": "R", "node": "s", "kind": "generation", "min_mw": 1, "phases": "a"}],
        model="three_phase",
    ),
    "the grid is infeasible|the MW limit of grid line '1-2'": market(
        {"1": 0, "2": 2}, SUPPLY, [line("1", "2", x_pu=0.1, limit_mw=1)]
    ),
    "the grid is infeasible|the maximum of generator 'G'": market({"1": 6}, SUPPLY),
    "the grid is infeasible|the balance at bus '2'": market({"1": 0, "2": 1}, SUPPLY),
}


@pytest.mark.parametrize("scheme", [coordinate, solve_ideal])
@pytest.mark.parametrize("phrases", CONFLICTS)
def test_an_infeasible_market_names_the_conflict(scheme, phrases):
    outcome = scheme(CONFLICTS[phrases])
    assert outcome.status == "infeasible"
    for phrase in phrases.split("|"):
        assert phrase in outcome.conflict
