"""A part of the judging that fails hides no other part's verdict, and never passes."""

import json

import pytest
from msgspec.structs import replace

from helpers.markets import market, offer
from isodso.conformance import Reference, conform, outcome_files
from isodso.conformance.outcome_files import FileChecker
from isodso.properties import Tolerance, judge
from isodso.properties.judging import answers, membership
from isodso.properties.judging.values import with_values
from isodso.reference import SolverError, coordinate, load_case, to_document
from isodso.reference.dso import Dso
from isodso.reference.numerics.keys import GRID, Key
from isodso.reference.numerics.optimal_sets import OptimalSet

CASE = load_case("illustrative")
RIGHT = coordinate(CASE)
DEAR = replace(RIGHT, cost=105)
LMP, G = Key("lmp", GRID, "1"), Key("generator", GRID, "G")


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


GIVES_UP = failing(SolverError("it gave up"))


def checked(outcome, case=CASE):
    checker = FileChecker(Tolerance())
    with checker.interruptible():
        checker.judge("answer", case, outcome)
    run = checker.run([])
    return run, {check.id.removeprefix("outcome."): check.verdict for check in run.checks}


@pytest.mark.parametrize("error", [SolverError("it gave up"), MemoryError(), ZeroDivisionError()])
def test_a_curve_that_cannot_be_judged_hides_no_other_verdict(error, monkeypatch):
    monkeypatch.setattr(answers, "judge_curve", failing(error))
    run, verdicts = checked(DEAR)
    assert (run.standing, run.answers.judged, run.answers.wrong) == ("failed", 1, 1)
    assert verdicts == dict.fromkeys(verdicts, "holds") | {"cost": "refuted", "curve": "undecided"}
    assert judge(CASE, DEAR).verdict == "wrong"

    run, verdicts = checked(RIGHT)
    assert (run.standing, run.answers.judged) == ("no verdict", 0)
    assert verdicts == dict.fromkeys(verdicts, "holds") | {"curve": "undecided"}
    with pytest.raises(SolverError):
        judge(CASE, RIGHT)


def test_payments_and_curves_need_no_solution_of_the_market(monkeypatch):
    monkeypatch.setattr("isodso.reference.ideal.solve", GIVES_UP)
    underpaid = replace(RIGHT, generators={"G": replace(RIGHT.generators["G"], payment=0)})
    _, verdicts = checked(underpaid)
    assert verdicts == {
        **dict.fromkeys(["reply", "ids", "curve"], "holds"),
        **dict.fromkeys(["status", "cost", "dispatch", "prices"], "undecided"),
        "payments": "refuted",
    }


@pytest.mark.parametrize("undecided", ["DSO", "twin"])
def test_one_feeders_curve_is_wrong_though_anothers_is_undecided(undecided, monkeypatch):
    case = replace(CASE, feeders=[*CASE.feeders, replace(CASE.feeders[0], id="twin")])
    outcome, true = coordinate(case), Dso(CASE.feeders[0]).curve
    curve = property(lambda dso: GIVES_UP() if dso.feeder.id == undecided else true)
    monkeypatch.setattr(Dso, "curve", curve)
    with pytest.raises(SolverError):
        judge(case, outcome)
    feeders = {name: replace(part, curve=true[:2]) for name, part in outcome.feeders.items()}
    assert judge(case, replace(outcome, feeders=feeders)).verdict == "wrong"


@pytest.mark.parametrize("step", ["nearest", "interval"])
@pytest.mark.parametrize("changes", [{LMP: 26}, {LMP: 1e12}, {G: 1}])
def test_a_miss_stays_wrong_if_it_cannot_be_described(step, changes, monkeypatch):
    monkeypatch.setattr(OptimalSet, step, GIVES_UP)
    assert judge(CASE, with_values(CASE, RIGHT, changes)).verdict == "wrong"


def test_a_dispatch_stays_wrong_if_the_reason_cannot_be_found(monkeypatch):
    monkeypatch.setattr(membership, "judge_limits", GIVES_UP)
    case = market({"1": 1}, [offer((1, 20), id="G", bus="1"), offer((1, 30), id="H", bus="1")])
    swapped = with_values(case, coordinate(case), {G: 0, Key("generator", GRID, "H"): 1})
    assert judge(case, swapped).verdict == "wrong"


def test_without_the_distance_to_the_optima_only_plain_cases_are_decided(monkeypatch):
    monkeypatch.setattr(OptimalSet, "distance", GIVES_UP)
    assert judge(CASE, with_values(CASE, RIGHT, {G: 1})).verdict == "wrong"
    assert judge(CASE, with_values(CASE, RIGHT, {LMP: 25.0001})).passed
    with pytest.raises(SolverError):
        judge(CASE, with_values(CASE, RIGHT, {LMP: 26}))


@pytest.mark.parametrize("error", [MemoryError(), KeyboardInterrupt()])
def test_a_verdict_outlives_the_gathering_of_its_evidence(error, monkeypatch):
    monkeypatch.setattr(outcome_files, "counterexample", failing(error))
    run, _ = checked(DEAR)
    (example,) = (example for check in run.checks for example in check.counterexamples)
    assert run.standing == "failed"
    assert example.summary == "answer: the cost is 105, but the least cost is 104"
    assert run.warnings or run.cut_short


def test_conform_too_keeps_the_other_verdicts(monkeypatch):
    class Dear(Reference):
        ops = ("coordinate",)

        def coordinate(self, case):
            return json.loads(json.dumps(to_document(DEAR)))

    monkeypatch.setattr(answers, "judge_curve", GIVES_UP)
    run = conform(Dear(), given=[CASE], shrink_seconds=0)
    verdicts = {check.id: check.verdict for check in run.checks}
    assert [verdicts[f"coordinate.{aspect}"] for aspect in ("status", "cost", "curve")] == [
        "holds",
        "refuted",
        "undecided",
    ]
