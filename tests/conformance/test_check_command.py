"""`isodso check`, on outcomes that an independent implementation made."""

import json
import shutil
import subprocess
import sys

import pytest

from helpers.checkout import DATA, isodso
from isodso.conformance.outcome_files import FileChecker
from isodso.conformance.questions.question import Question, SolvedCase
from isodso.properties import Tolerance
from isodso.properties.judging.values import named_outcome, with_values
from isodso.properties.record import load_run
from isodso.reference import InputError, load_case, load_outcome, parse_outcome, save
from isodso.reference.ideal import Ideal

OUTCOMES = sorted((DATA / "outcomes").glob("*.outcome.json"))
ILLUSTRATIVE = DATA / "outcomes" / "illustrative.outcome.json"
each_outcome = pytest.mark.parametrize("path", OUTCOMES, ids=lambda path: path.name)


def case_of(path):
    return load_case(path.name.partition(".")[0])


def failed_checks(question, outcome):
    aspects = question.judge(outcome, Tolerance())
    return [aspect for aspect, judgement in aspects.items() if not judgement.passed]


def some(items, most=120):
    """All of a small case's values, and an even sample of a large one's."""
    items = list(items)
    return items if len(items) <= most else items[:: len(items) // 15]


@each_outcome
def test_an_independent_outcome_is_accepted(path):
    audit = FileChecker(Tolerance())
    audit.judge(path.name, case_of(path), load_outcome(path))
    assert {check.verdict for check in audit.run([]).checks} == {"holds"}


@each_outcome
def test_a_price_or_quantity_outside_its_range_is_rejected_even_with_payments_to_match(path):
    case, outcome = case_of(path), load_outcome(path)
    question, named = Question("ideal", SolvedCase(case)), named_outcome(outcome)
    ideal = Ideal(case)
    for aspect, keys, optima in (
        ("prices", named.prices, ideal.prices),
        ("dispatch", named.quantities, ideal.dispatches),
    ):
        for key in some(keys):
            for end, step in zip(optima.interval(key), (-0.01, 0.01), strict=True):
                if end is not None:
                    altered = with_values(case, outcome, {key: end + step})
                    assert failed_checks(question, altered) == [aspect], key


@each_outcome
def test_an_altered_payment_is_rejected(path):
    question, document = Question("ideal", SolvedCase(case_of(path))), json.loads(path.read_text())
    feeders = document["feeders"].values()
    aggregators = [award for feeder in feeders for award in feeder["aggregators"].values()]
    for award in [*document["generators"].values(), *feeders, *aggregators]:
        right = award["payment"]
        for step in (-0.01, 0.01):
            award["payment"] = right + step
            assert failed_checks(question, parse_outcome(document)) == ["payments"]
        award["payment"] = right


def test_checking_imports_neither_hypothesis_nor_cvxpy(tmp_path):
    wrong = tmp_path / "wrong.json"
    wrong.write_text(ILLUSTRATIVE.read_text().replace('"2": 15.0', '"2": 25.0'))
    arguments = [
        "check",
        "illustrative",
        wrong,
        "--report",
        tmp_path,
        "--junit",
        tmp_path / "j.xml",
    ]
    command = [sys.executable, "-X", "importtime", "-m", "isodso.cli", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "highspy" in imported
    assert not {"hypothesis", "cvxpy"} & imported
    assert done.returncode == 1
    assert "node '2' of feeder 'DSO' is 25, but the only valid value is 15" in done.stdout
    assert "<failure" in (tmp_path / "j.xml").read_text()

    run = load_run(tmp_path / "run.json")
    example = next(example for check in run.checks for example in check.counterexamples)
    assert "wholesale price is used at every node" in example.likely_cause
    assert isodso(*example.replay[1:]).returncode == 1


def test_the_tolerance_can_be_set_and_is_recorded(tmp_path):
    rough = tmp_path / "rough.json"
    rough.write_text(ILLUSTRATIVE.read_text().replace("104.0", "104.01"))
    done = isodso("check", "illustrative", rough, "--atol", 0.02, "--json")
    assert (done.returncode, json.loads(done.stdout)["tolerance"]["absolute"]) == (0, 0.02)


def test_an_unreadable_outcome_is_bad_input(tmp_path):
    broken = tmp_path / "broken.json"
    broken.write_text(ILLUSTRATIVE.read_text().replace("104.0", "NaN"))
    done = isodso("check", "illustrative", broken)
    assert (done.returncode, done.stderr) == (
        2,
        f"error: {broken}: cost: NaN is not a finite number\n",
    )


@pytest.fixture
def folders(tmp_path):
    cases, outcomes = tmp_path / "vectors", tmp_path / "mine"
    outcomes.mkdir()
    for name in ("illustrative", "below-cost"):
        save(load_case(name), cases / "cases" / f"{name}.json")
        shutil.copy(DATA / "outcomes" / f"{name}.outcome.json", outcomes)
    return cases, outcomes


def judged(cases, outcomes, partial=False):
    audit = FileChecker(Tolerance())
    audit.judge_folder(cases, outcomes, partial, lambda *progress: None)
    return audit.run([])


def test_a_missing_outcome_is_no_pass_unless_allowed(folders):
    (folders[1] / "below-cost.outcome.json").rename(folders[1] / "below_cost.json")
    run = judged(*folders)
    assert (run.standing, run.cases) == ("no verdict", 1)
    assert run.not_tested == [
        "1 file(s) that match no case: below_cost.json",
        "1 case(s) with no outcome: below-cost",
    ]
    assert judged(*folders, partial=True).standing == "as expected"
    (folders[1] / "illustrative.outcome.json").unlink()
    assert judged(*folders, partial=True).standing == "no verdict"


def test_one_unreadable_file_fails_and_the_rest_are_judged(folders):
    (folders[1] / "below-cost.outcome.json").write_text("{")
    checks = {check.id: check for check in judged(*folders).checks}
    assert "below-cost.outcome.json: line 1" in checks["outcome.reply"].counterexamples[0].summary
    assert (checks["outcome.reply"].refuted, checks["outcome.prices"].cases) == (1, 1)


def test_two_answers_to_one_case_are_refused(folders):
    shutil.copy(ILLUSTRATIVE, folders[1] / "illustrative.json")
    with pytest.raises(InputError, match="answer the same case"):
        judged(*folders)


def test_outcomes_may_lie_beside_their_cases(folders):
    shutil.copytree(folders[0] / "cases", folders[1], dirs_exist_ok=True)
    run = judged(folders[1], folders[1])
    assert (run.standing, run.cases) == ("as expected", 2)
