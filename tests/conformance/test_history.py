"""Failures that depend on an earlier request are traced to it, saved with it, and replayed."""

import sys

import pytest
from msgspec.structs import replace

from helpers import request_faults
from helpers.checkout import isodso
from isodso.conformance import conform
from isodso.conformance.questions.sources import load_vectors
from isodso.conformance.replaying import read_note
from isodso.properties.transforms import transform
from isodso.reference import InputError, Node, save

VECTORS = load_vectors()
FIRST = VECTORS["illustrative"]
SECOND = transform(FIRST, Node, lambda node: {"load_mw": 0.05})


def examples_of(run):
    return {check.id: example for check in run.checks for example in check.counterexamples}


@pytest.mark.slow
def test_the_printed_command_replays_a_stale_answer(tmp_path):
    save(FIRST, tmp_path / "1.json")
    save(SECOND, tmp_path / "2.json")
    command = "--", sys.executable, request_faults.__file__, "load_mw", "curve"
    done = isodso("conform", "1.json", "2.json", *command, cwd=tmp_path)
    assert "a stale cache" in done.stdout
    assert "after one that differs in feeder.nodes.load_mw\n" in done.stdout
    saved = "isodso-report/counterexamples/curve.points-1.json"
    assert f"Replay: isodso replay {saved} --" in done.stdout
    assert isodso("replay", saved, *command, cwd=tmp_path).returncode == 1


@pytest.mark.parametrize("only_the_last", [False, True])
def test_the_stale_cache_of_an_object_is_named_though_it_cannot_be_restarted(only_the_last):
    program = request_faults.caching("load_mw", ["curve"], only_the_last)
    examples = examples_of(conform(program, given=[FIRST, SECOND]))
    assert set(examples) == {"curve.points", "protocol.repeatable"}
    assert examples["curve.points"].likely_cause.startswith("a stale cache")
    [earlier] = read_note(examples["curve.points"].case).earlier
    assert [node["load_mw"] for node in earlier["feeder"]["nodes"]] == [0, 0]


def test_a_request_far_back_is_found_by_bisection():
    """The program remembers the first impedances of each size of block, and nothing else."""
    remembered = {}

    def reply_to(op, request):
        feeder = request["feeder"]
        lines = remembered.setdefault(str(feeder["aggregators"]), feeder["lines"])
        return request_faults.answer(op, {"feeder": feeder | {"lines": lines}})

    [feeder] = SECOND.feeders
    wider = replace(SECOND, feeders=[replace(feeder, lines=[replace(*feeder.lines, limit_mw=0.3)])])
    between = [VECTORS[name] for name in ("many-blocks", "zero-limits", "price-spread")]
    run = conform(request_faults.program(reply_to, ["curve"]), given=[FIRST, *between, wider])
    [earlier] = read_note(examples_of(run)["curve.points"].case).earlier
    assert earlier["feeder"]["lines"][0]["limit_mw"] == 0.1


def test_a_field_that_is_always_ignored_is_not_called_a_cache():
    def reply_to(op, request):
        return request_faults.answer(op, request_faults.changed(request, "load_mw", lambda _: 0))

    examples = examples_of(
        conform(request_faults.program(reply_to, ["curve"]), given=[FIRST, SECOND])
    )
    assert set(examples) == {"curve.points"}
    assert read_note(examples["curve.points"].case).earlier == []


def test_an_earlier_request_without_an_op_is_refused():
    note = {"check": "curve.points", "op": "curve", "earlier": [{"feeder": {}}]}
    with pytest.raises(InputError, match="replay: earlier: each request needs an op"):
        read_note(replace(FIRST, replay=note))
