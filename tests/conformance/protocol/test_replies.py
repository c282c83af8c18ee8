"""The reader of replies: any input gives a result or a clear error."""

import json
from contextlib import suppress
from functools import cache

import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from helpers import gallery
from isodso.conformance.client import Client
from isodso.conformance.diagnosis.evidence import counterexample
from isodso.conformance.diagnosis.mistakes import likely_cause
from isodso.conformance.protocol.replies import BadReply, read_hello, read_line, read_reply
from isodso.conformance.protocol.requests import OPS
from isodso.conformance.questions.awards import OperatingPoint
from isodso.conformance.questions.question import Question, SolvedCase
from isodso.properties import Tolerance
from isodso.reference import load_case
from isodso.reference.formats.documents import to_json

FUZZING = settings(
    max_examples=120, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
EDGES = st.sampled_from([0, -1, 1e14, -1e14, 1e19, 1e308, 10**400, 5e-324, "25", [], {}, [[]]])
JSON = st.recursive(
    EDGES | st.none() | st.booleans() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["a", "", "1", "mw", "payment"]), inner, max_size=3)
    ),
    max_leaves=5,
)
MARKET = SolvedCase(load_case("illustrative"))


class Scripted:
    command, log = (), ""

    def __init__(self, line):
        self.line = line

    def ask(self, request):
        if (reply := read_line(self.line, 1)) is None:
            raise BadReply("no reply")
        return reply


@cache
def question_and_reply(op):
    question = Question(op, MARKET, 0, OperatingPoint(0.2, 25) if op == "settle" else None)
    arguments = {name: value for name, value in question.request.items() if name != "op"}
    return question, json.dumps({"seq": 1} | getattr(gallery.example(), op)(**arguments))


def places(value):
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def assert_ends_in_a_verdict(question, line):
    result = Client(Scripted(line), Tolerance()).ask(question, "given")
    assert result.answered or result.failed
    for check in result.failed[:1]:
        likely_cause(check, result, Tolerance())
        example = counterexample(check, result, Tolerance())
        assert example.findings[0].message in json.loads(to_json(example))["summary"]


@pytest.mark.parametrize("op", OPS)
@seed(0)
@FUZZING
@given(data=st.data())
def test_any_value_in_any_place_ends_in_a_verdict(op, data):
    question, text = question_and_reply(op)
    reply = json.loads(text)
    parent, key = data.draw(st.sampled_from(list(places(reply))))
    if data.draw(st.integers(0, 4)):
        parent[key] = data.draw(JSON)
    else:
        del parent[key]
    assert_ends_in_a_verdict(question, json.dumps(reply).encode())


@seed(0)
@FUZZING
@given(st.sampled_from(OPS), st.integers(0, 400), st.integers(0, 9), st.binary(max_size=6))
def test_any_damage_to_the_bytes_ends_in_a_verdict(op, start, length, noise):
    question, text = question_and_reply(op)
    line, start = text.encode(), start % len(text)
    assert_ends_in_a_verdict(question, line[:start] + noise + line[start + length :])


@seed(0)
@FUZZING
@given(st.dictionaries(st.sampled_from(["name", "ops", "features", "status", "message"]), JSON))
def test_any_handshake_gives_names_or_an_error(fields):
    with suppress(BadReply):
        hello = read_hello({"protocol": 1, "ops": ["curve"]} | fields)
        assert all(isinstance(word, str) for word in [hello.name, *hello.ops, *hello.features])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ('"status": "Optimal"', 'status is "Optimal", but must be'),
        ('"status": "error", "message": "no licence"', "reports an error: no licence"),
        ('"status": "optimal", "dlmp": {"n": NaN}', "dlmp, n: NaN is not a finite number"),
        ('"status": "optimal", "dlmp": {"n": {"a": -1e999}}', "-Infinity is not a finite number"),
        ('"status": "optimal", "dlmp": {"n": null}', "dlmp, n: expected"),
        ('"status": "optimal", "dlmp": {"n": 1, "n": 2}', "duplicate key 'n'"),
        (
            '"status": "optimal", "aggregators": {"A": {"mw": 1}}',
            "missing required field `payment`",
        ),
        ('"status": "optimal", "dlmp": ' + "[" * 10**5, "nested deeper"),
    ],
    ids=lambda text: text[:40],
)
def test_an_error_names_the_place_and_the_cause(fields, words):
    with pytest.raises(BadReply, match=words):
        read_reply("settle", read_line(f'{{"seq": 1, {fields}}}'.encode(), 1))


def test_what_the_protocol_does_not_name_is_ignored():
    award = {"mw": 1, "payment": 2, "reactive_payment": "none"}
    reply = {"status": "optimal", "dlmp": [], "aggregators": {"A": award}, "detail": float("nan")}
    assert read_reply("settle", reply).aggregators["A"].payment == 2
    assert read_reply("clear", {"status": "infeasible", "cost": float("inf")}).cost is None


@pytest.mark.parametrize("seq", ["true", '"1"', "null", "2"])
def test_only_the_number_itself_echoes_seq(seq):
    assert read_line(b'{"seq": 1.0}', 1) == {"seq": 1}
    with pytest.raises(BadReply, match="has seq"):
        read_line(f'{{"seq": {seq}}}'.encode(), 1)
