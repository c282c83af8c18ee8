"""An error or a limit on size never turns a failure into a skip or a pass, nor ends the run."""

import dataclasses

import pytest
from msgspec.structs import replace

from isodso.properties.campaign import trial, witnesses
from isodso.properties.campaign.plan import make_plan
from isodso.properties.campaign.results import record_of
from isodso.properties.campaign.runner import Campaign
from isodso.properties.campaign.workers import Workers
from isodso.properties.certify.certificates import TooLarge
from isodso.properties.claims import CLAIMS
from isodso.properties.claims.registry import REGISTRY
from isodso.properties.independent import problems
from isodso.reference import SolverError, load_case, parse_case, to_document
from isodso.reference.numerics.feeder_solver import FeederSolver


def run_of(case, *checks):
    campaign = Campaign(make_plan([case], checks=checks))
    campaign.run(Workers())
    return record_of(campaign)


def raising(error):
    def fails(*_):
        raise error

    return fails


def script(monkeypatch, name, **fields):
    monkeypatch.setitem(REGISTRY, name, dataclasses.replace(CLAIMS[name], **fields))


def test_solvers_that_all_disagree_on_a_market_too_large_to_certify_leave_it_undecided(monkeypatch):
    document = to_document(load_case("illustrative"))
    document["transmission"]["generators"][0]["blocks"][0]["slope"] = 1
    right = problems.solve_ideal
    monkeypatch.setattr(problems, "solve_ideal", lambda *given: replace(right(*given), cost=1.0))
    monkeypatch.setattr("isodso.properties.certify.certificates.MAX_BUSES", 1)
    run = run_of(parse_case(document), "theorem-1", "independent-formulation")
    assert [check.verdict for check in run.checks] == ["holds", "undecided"]
    assert run.standing == "no verdict"
    summary = run.checks[1].counterexamples[0].summary
    assert summary.count("the cost is 1,") == 3
    assert "2 buses are more than the limit" in summary


def test_any_judge_that_needs_a_proof_it_cannot_have_is_undecided(monkeypatch):
    script(monkeypatch, "reordering", test=raising(TooLarge("it is too large")))
    assert run_of(load_case("illustrative"), "reordering").checks[0].verdict == "undecided"


@pytest.mark.parametrize("step", ["regimes_of", "measure", "agrees_with_proof"])
def test_a_fault_beside_the_claims_leaves_no_pass_and_hides_no_refutation(monkeypatch, step):
    monkeypatch.setattr(trial, step, raising(KeyError("lost")))
    monkeypatch.setattr(FeederSolver, "least_cost", raising(SolverError("it stalled")))
    run = run_of(load_case("illustrative"), "lemma-1", "theorem-1", "dso-zero-profit")
    assert [check.verdict for check in run.checks] == ["undecided", "undecided", "refuted"]
    assert run.checks[0].counterexamples[0].summary == "Isodso failed with KeyError: 'lost'."
    assert run.standing == "no verdict"


def test_a_fault_in_the_search_for_a_witness_keeps_the_market(monkeypatch):
    monkeypatch.setattr(witnesses, "_example", raising(KeyError("lost")))
    (check,) = run_of(load_case("illustrative"), "dso-zero-profit").checks
    assert (check.verdict, check.counterexamples[0].case.name) == ("undecided", "illustrative")


def test_a_refutation_stands_if_its_cause_cannot_be_asked(monkeypatch):
    script(monkeypatch, "dso-zero-profit", shows_cause=raising(SolverError("it stalled")))
    assert run_of(load_case("illustrative"), "dso-zero-profit").checks[0].verdict == "refuted"


def test_a_false_claim_of_ours_needs_no_exact_witness(monkeypatch):
    false = dataclasses.replace(CLAIMS["dso-zero-profit"], id="new")
    monkeypatch.setitem(REGISTRY, "new", false)
    (check,) = run_of(load_case("illustrative"), "new").checks
    assert (check.verdict, check.certified) == ("refuted", 0)
    assert "assertion is not certified" in check.counterexamples[0].certificate_note
