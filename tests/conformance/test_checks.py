"""Each check against a scripted wrong answer, and the choice of checks."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from helpers import gallery
from helpers.checkout import ROOT
from isodso.conformance import Reference, conform
from isodso.conformance.checks import CHECKS, read_known_failures
from isodso.conformance.protocol.requests import OPS
from isodso.conformance.questions.question import Question
from isodso.conformance.questions.sources import load_vectors
from isodso.reference import InputError, SolverError

EXAMPLE = gallery.example()


def run_of(implementation, *names, **options):
    given = [load_vectors()[name] for name in names or ["illustrative"]]
    return conform(implementation, given=given, **{"shrink_seconds": 0} | options)


def refuted(run):
    return {check.id: check for check in run.checks if check.verdict == "refuted"}


def spoilt(op, spoil):
    def method(*arguments):
        spoil(reply := getattr(EXAMPLE, op)(*arguments))
        return reply

    return SimpleNamespace(**{op: method})


def spoil(aspect, reply):
    """A change of 0.01 that offends one check alone."""
    awards, prices = (reply.get(name) for name in ("generators", "lmp"))
    if "dlmp" in reply:
        awards, prices = reply["aggregators"], reply["dlmp"]
    award = awards and next(iter(awards.values()))
    price = prices and prices["1"]
    match aspect:
        case "reply":
            reply["status"] = "error"
        case "status":
            reply["status"] = "infeasible"
        case "ids":
            awards["nobody"] = award
        case "cost":
            reply["cost"] += 0.01
        case "dispatch":
            award |= {"mw": award["mw"] + 0.01, "payment": (award["mw"] + 0.01) * price}
        case "prices":
            prices["1"] += 0.01
            award["payment"] = award["mw"] * prices["1"]
        case "payments":
            award["payment"] += 0.01
        case "points":
            reply["curve"][1][1] += 0.01
        case "curve":
            reply["feeders"]["DSO"]["curve"][1][1] += 0.01


@pytest.mark.parametrize("check", [check for check in CHECKS if not check.startswith("protocol")])
def test_a_wrong_answer_fails_its_own_check_and_no_other(check):
    op, aspect = check.split(".")
    run = run_of(spoilt(op, lambda reply: spoil(aspect, reply)), fail_fast=True)
    assert (run.standing, list(refuted(run))) == ("failed", [check])
    [example] = refuted(run)[check].counterexamples
    assert example.answers[0].outcome.detail is not None
    assert len(example.answers) == (1 if aspect == "reply" else 2)
    assert example.certificate["status"] == "optimal"
    assert example.case.replay["check"] == check


def test_a_failure_says_who_what_came_back_and_what_is_valid():
    def raise_price(reply):
        reply["lmp"] = dict.fromkeys(reply["lmp"], 31)

    run = run_of(spoilt("clear", raise_price), "price-interval")
    finding = refuted(run)["clear.prices"].counterexamples[0].findings[0]
    assert (finding.key[0], finding.received) == ("lmp", 31)
    assert (*finding.valid, finding.nearest) == pytest.approx((10, 30, 30))


def test_coordinate_may_not_leave_out_every_curve():
    run = run_of(
        spoilt("coordinate", lambda reply: [f.pop("curve") for f in reply["feeders"].values()])
    )
    assert list(refuted(run)) == ["coordinate.curve"]


def test_a_missing_id_is_named():
    run = run_of(spoilt("settle", lambda reply: reply["dlmp"].pop("2")))
    assert (
        "node '2' of feeder 'DSO' is missing"
        in refuted(run)["settle.ids"].counterexamples[0].summary
    )


def test_an_exception_is_a_failure_with_its_traceback():
    run = run_of(SimpleNamespace(curve=lambda feeder: feeder["voltage"]))
    [example] = refuted(run)["curve.reply"].counterexamples
    assert "KeyError: 'voltage'" in example.summary
    assert "Traceback" in example.exchange.stderr


def test_different_errors_are_reported_apart():
    def curve(feeder):
        return EXAMPLE.curve(feeder) | {"curve": [[np.nan, 0]]} if feeder["lines"] else 1 / 0

    run = run_of(SimpleNamespace(curve=curve), "illustrative", "one-node", "shallow-kink")
    first, second = refuted(run)["curve.reply"].counterexamples
    assert "ZeroDivisionError" in first.summary
    assert "NaN is not a finite number" in second.summary


def test_numpy_values_are_accepted():
    as_array = spoilt("curve", lambda reply: reply.update(curve=np.array(reply["curve"])))
    assert run_of(as_array).standing == "as expected"


@pytest.mark.parametrize("wrong_calls", [{0}, {1}], ids=["first", "second"])
def test_an_answer_that_changes_on_a_retry_is_not_repeatable(wrong_calls):
    calls = itertools.count()
    moody = spoilt("curve", lambda reply: next(calls) in wrong_calls and spoil("points", reply))
    run = run_of(moody, shrink_seconds=5)
    assert set(refuted(run)) == {"protocol.repeatable", "curve.points"}
    assert len(refuted(run)["protocol.repeatable"].counterexamples) == 1


def test_another_valid_answer_on_a_retry_is_only_a_warning():
    prices = itertools.cycle([12, 28])

    def any_price(reply):
        if len(reply["lmp"]) == len(reply["dsos"]) == 1:
            (bus,), price = reply["lmp"], next(prices)
            reply["lmp"][bus] = price
            for award in (*reply["generators"].values(), *reply["dsos"].values()):
                award["payment"] = award["mw"] * price

    run = run_of(spoilt("clear", any_price), "price-interval")
    assert run.standing == "as expected"
    assert run.warnings == ["clear answered one request in two ways; both are valid"]


@pytest.mark.parametrize(
    ("hello", "words"),
    [
        ({"protocol": 2}, "protocol is 2"),
        ({"ops": []}, "with none of curve"),
        ({"ops": "curve"}, "must be a list"),
        ({"status": "error", "message": "no licence"}, "no licence"),
    ],
)
def test_a_bad_handshake_fails(hello, words):
    run = run_of(SimpleNamespace(curve=EXAMPLE.curve, hello=lambda: hello))
    assert (run.standing, run.cases) == ("failed", 0)
    assert words in refuted(run)["protocol.hello"].counterexamples[0].summary


def test_undeclared_ops_and_features_are_not_sent_and_show_as_not_tested():
    seen = []
    dso = spoilt("curve", seen.append)
    dso.features = ["taps"]
    run = run_of(dso, "quadratic-blocks", "three-phase", "taps-in-series")
    assert (run.standing, run.cases) == ("as expected", 1)
    assert len(seen) == 2, "one curve, asked for twice"
    assert {"op clear (not declared)", "feature tap (not declared)"} <= set(run.not_tested)
    assert "the parts of case 'taps-in-series' that need tap" in run.not_tested
    assert 'unknown feature "taps"' in run.warnings[0]
    assert {c.verdict for c in run.checks if c.id.startswith("settle")} == {"skipped"}
    assert [(c.op, c.feature) for c in run.implementation.coverage if c.cases] == [
        ("curve", "core")
    ]


@pytest.mark.parametrize(
    "options", [{"checks": ["clear"]}, {"known_failures": ["curve"]}], ids=["unselected", "erring"]
)
def test_a_run_in_which_nothing_was_judged_is_no_pass(options):
    assert run_of(SimpleNamespace(curve=lambda feeder: None), **options).standing == "no verdict"


def test_a_run_that_no_given_case_fits_is_no_pass():
    assert run_of(SimpleNamespace(curve=EXAMPLE.curve), "three-phase").standing == "no verdict"


def test_a_selected_check_brings_those_that_it_rests_on():
    wrong_payments = spoilt("settle", lambda reply: spoil("payments", reply))
    assert run_of(wrong_payments, checks=["*.prices"]).standing == "as expected"
    erring = spoilt("settle", lambda reply: spoil("reply", reply))
    assert run_of(erring, checks=["settle.prices"]).standing == "failed"
    with pytest.raises(InputError, match=r"did you mean 'settle\.prices'"):
        run_of(erring, checks=["settle.price"])


def test_a_known_failure_is_not_shrunk_and_a_stale_one_is_warned_of():
    wrong = gallery.wrong("demand-is-paid", ["settle"])
    known = ["settle.payments", "settle.prices"]
    run = run_of(wrong, "node-limits-tighter", known_failures=known, shrink_seconds=60)
    assert run.standing == "as expected"
    assert len(refuted(run)["settle.payments"].counterexamples[0].case.feeders[0].nodes) == 3
    [warning] = run.warnings
    assert warning.startswith("settle.prices is listed as a known failure, but holds")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_of_known_failures_is_read_however_it_was_saved(encoding, tmp_path):
    path = tmp_path / "known.txt"
    path.write_bytes("# ours\r\n\r\n settle.*  # é\r\nclear.cost\r\n".encode(encoding))
    assert read_known_failures(path) == ["settle.*", "clear.cost"]
    path.write_bytes("clear.cost\nclear.costs".encode(encoding))
    with pytest.raises(InputError, match=r"known\.txt: line 2: no check matches"):
        read_known_failures(path)


def test_an_answer_that_the_reference_cannot_judge_is_undecided(monkeypatch):
    def give_up(*arguments):
        raise SolverError("out of iterations")

    monkeypatch.setattr(Question, "judge", give_up)
    run = run_of(Reference())
    undecided = [check for check in run.checks if check.verdict == "undecided"]
    assert (run.standing, len(undecided)) == ("no verdict", len(OPS))
    assert "out of iterations" in undecided[0].counterexamples[0].summary


def test_given_networks_are_varied_and_a_seed_repeats_a_run():
    def feeders_sent(seed):
        seen = []
        recorder = SimpleNamespace(
            curve=lambda feeder: seen.append(feeder) or EXAMPLE.curve(feeder)
        )
        run = run_of(recorder, "node-limits-tighter", cases=6, seed=seed)
        assert (run.standing, run.cases, run.generated) == ("as expected", 7, 6)
        return seen

    first = feeders_sent(1)
    assert {tuple(line["r_ohm"] for line in feeder["lines"]) for feeder in first} == {(4, 4)}
    assert len({str(feeder["aggregators"]) for feeder in first}) > 2
    assert first == feeders_sent(1) != feeders_sent(2)


def test_the_manual_lists_every_check():
    manual = (ROOT / "docs" / "conformance.md").read_text("utf-8")
    assert [check for check in CHECKS if f"`{check}`" not in manual] == []
