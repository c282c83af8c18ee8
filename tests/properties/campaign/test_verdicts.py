"""How a campaign turns failures, ties and solver trouble into verdicts."""

import dataclasses
from pathlib import Path

import pytest
from msgspec.structs import replace

from isodso.properties.audit import audit
from isodso.properties.campaign import plan as plans
from isodso.properties.campaign.results import record_of
from isodso.properties.campaign.runner import Campaign
from isodso.properties.campaign.workers import Workers
from isodso.properties.certify.certificates import exact_curve
from isodso.properties.claims import CLAIMS
from isodso.properties.claims.registry import REGISTRY
from isodso.properties.conditioning import too_fine
from isodso.properties.judging.findings import Judgement, failure
from isodso.properties.record import CheckResult, Counterexample, Run, save_run
from isodso.properties.study import Study
from isodso.reference import InputError, SolverError, load_case, parse_case, to_document
from isodso.reference.dso import Dso
from isodso.reference.numerics.feeder_solver import FeederSolver
from isodso.reference.numerics.optimal_sets import OptimalSet


def run_of(*given, count=0, **options):
    campaign = Campaign(plans.make_plan(given, count, **options))
    campaign.run(Workers())
    return record_of(campaign)


def with_offer_at(price):
    document = to_document(load_case("tied-offers"))
    document["feeders"][0]["aggregators"][0]["blocks"][0]["price"] = price
    return parse_case(document)


@pytest.fixture
def printed_sign(monkeypatch):
    right = Dso.pricing
    monkeypatch.setattr(Dso, "pricing", lambda dso, lmp: right(dso, -lmp))


@pytest.mark.parametrize("error", [SolverError("it stalled"), KeyError("it stalled")])
@pytest.mark.parametrize("method", ["__init__", "oracle"])
def test_trouble_is_undecided_and_never_a_pass(monkeypatch, method, error):
    def fails(*_, **__):
        raise error

    monkeypatch.setattr(FeederSolver, method, fails)
    run = run_of(load_case("illustrative"), checks=["lemma-1"])
    (check,) = run.checks
    assert (check.verdict, check.undecided, run.standing) == ("undecided", 1, "no verdict")
    assert "stalled" in check.counterexamples[0].summary


@pytest.mark.parametrize("differ", [False, True])
def test_ties_are_counted_apart_from_solves_that_differ(monkeypatch, differ):
    name = "theorem-1-as-printed"
    scripted = dataclasses.replace(CLAIMS[name], solves_differ=lambda _: differ)
    monkeypatch.setitem(REGISTRY, name, scripted)
    run = run_of(with_offer_at(20), with_offer_at(21), checks=["theorem-1", name])
    counts = [(check.cases, check.refuted, check.differed) for check in run.checks]
    assert counts == [(2, 0, None), (2, 1, int(differ))]


@pytest.mark.usefixtures("printed_sign")
def test_a_fault_in_the_reference_fails_the_run_with_a_certificate():
    run = run_of(load_case("illustrative"), checks=["theorem-2"])
    (example,) = run.checks[0].counterexamples
    assert (run.standing, example.origin) == ("failed", "given")
    assert (example.findings[0].received, example.findings[0].nearest) == (-25, 25)
    assert audit(example.certificate)


@pytest.mark.usefixtures("printed_sign")
def test_an_unrelated_near_tie_does_not_excuse_a_gross_failure():
    (check,) = run_of(with_offer_at(20.0000001), checks=["theorem-2"]).checks
    assert check.verdict == "refuted"


def test_a_failure_that_needs_its_near_tie_is_undecided(monkeypatch):
    def fails_beside_a_tie(study):
        return failure("it failed") if study.near_tie else Judgement()

    claim = dataclasses.replace(CLAIMS["money-balances"], test=fails_beside_a_tie)
    monkeypatch.setitem(REGISTRY, claim.id, claim)
    (check,) = run_of(with_offer_at(20.0000001), checks=[claim.id]).checks
    assert check.verdict == "undecided"
    assert "two prices differ by only 1.0e-07" in check.counterexamples[0].summary


def test_a_failed_search_for_a_second_optimum_leaves_the_other_claims_decided(monkeypatch):
    def gives_up(*_):
        raise SolverError("it stalled")

    monkeypatch.setattr(OptimalSet, "_extremes", gives_up)
    run = run_of(load_case("illustrative"), checks=["theorem-1*", "money-balances"])
    assert {check.id: (check.verdict, check.certified) for check in run.checks} == {
        "theorem-1": ("holds", 1),
        "theorem-1-as-printed": ("undecided", 0),
        "money-balances": ("holds", 0),
    }


@pytest.mark.usefixtures("printed_sign")
def test_a_proof_settles_nothing_if_the_reference_disagrees_with_it(monkeypatch):
    def gives_up(*_):
        raise SolverError("it stalled")

    monkeypatch.setattr(FeederSolver, "least_cost", gives_up)
    assert run_of(load_case("illustrative"), checks=["lemma-1"]).checks[0].verdict == "undecided"


@pytest.mark.parametrize(("price", "verdict"), [(20, "refuted"), (20.000000001, "holds")])
def test_a_near_tie_is_no_counterexample(price, verdict):
    run = run_of(with_offer_at(price), checks=["theorem-1-as-printed"])
    assert (run.checks[0].verdict, run.standing) == (verdict, "as expected")


def test_a_short_run_falls_back_on_a_kept_witness_and_says_so():
    (check,) = run_of(count=1, checks=["cost-recovery-active-only"]).checks
    assert (check.verdict, check.found_afresh) == ("refuted", False)
    assert check.counterexamples[0].origin in ("built-in", "regression")


def test_a_search_that_misses_every_witness_fails(monkeypatch):
    monkeypatch.setattr(plans.Plan, "fixed_cases", lambda _: [("built-in", with_offer_at(10))])
    assert run_of(checks=["theorem-1-as-printed"]).standing == "failed"


def test_exact_certifies_every_market_and_every_refutation():
    run = run_of(load_case("three-phase"), count=12, exact=True, checks=["theorem-1", "dso-zero*"])
    theorem, profit, proof = run.checks
    assert (run.cases, theorem.certified, proof.cases) == (12, 12, 12)
    assert profit.certified == profit.refuted > 0


@pytest.mark.parametrize(("exact", "verdict"), [(False, "skipped"), (True, "undecided")])
def test_a_market_too_large_to_certify_is_not_skipped_in_silence(monkeypatch, exact, verdict):
    monkeypatch.setattr("isodso.properties.certify.certificates.MAX_BUSES", 1)
    run = run_of(load_case("illustrative"), exact=exact, checks=["exact-certificate"])
    assert (run.checks[0].verdict, run.standing) == (verdict, "no verdict")
    said = [*run.not_tested, *(example.summary for example in run.checks[0].counterexamples)]
    assert any("2 buses are more than the limit" in text for text in said)


def test_a_witness_too_large_to_certify_is_shrunk_until_it_can_be(monkeypatch):
    monkeypatch.setattr("isodso.properties.certify.certificates.MAX_BUSES", 1)
    (example,) = (
        run_of(load_case("illustrative"), checks=["dso-zero-profit"]).checks[0].counterexamples
    )
    assert len(example.case.transmission.buses) == 1
    assert audit(example.certificate)


def test_equal_markets_count_once_however_they_are_spelt():
    document = to_document(load_case("illustrative")) | {"name": "other"}
    document["transmission"]["base_mva"] = 100
    assert run_of(load_case("illustrative"), parse_case(document), checks=["lemma-1"]).cases == 1


def test_a_network_with_few_variations_is_cut_short_and_does_not_loop():
    case = load_case("tied-offers")
    grid = replace(case.transmission, generators=[])
    run = run_of(replace(case, transmission=grid, feeders=[]), count=50, checks=["theorem-1"])
    assert run.cases < 50
    assert "no more distinct markets" in run.cut_short


@pytest.mark.parametrize("name", ["../up.json", "/top.json", "a/../../up.json", "C:\\top.json"])
def test_a_record_cannot_write_outside_its_folder(tmp_path, name):
    example = Counterexample(
        verdict="refuted", summary="", origin="given", case=load_case("tied-offers"), file=name
    )
    check = CheckResult(id="x", verdict="refuted", cases=1, counterexamples=[example])
    with pytest.raises(InputError, match="inside the report's folder"):
        save_run(Run(cases=1, checks=[check]), tmp_path / "report")
    assert list(tmp_path.iterdir()) == []


def test_an_export_that_only_a_solvers_tolerance_allows_refutes_nothing():
    # The Mvar limit of 0 forbids any export, but 2e-5 MW breaks it by only 2e-10 Mvar.
    document = to_document(load_case("illustrative"))
    feeder = document["feeders"][0]
    feeder["lines"][0]["limit_mvar"] = 0
    feeder["aggregators"][1]["tan_phi"] = 1e-5
    study = Study(parse_case(document))
    assert study.dsos[0].curve[-1] == pytest.approx((0.5, 12.5))
    assert "moves a curve's end by 1.0e-04 MW" in too_fine(study.case, study.certificate)
    assert run_of(study.case, checks=["lemma-1"]).checks[0].verdict != "refuted"


def test_a_direct_solve_that_breaks_a_limit_refutes_nothing():
    case = load_case(Path(__file__).with_name("end-within-tolerance.json"))
    assert Study(case).dsos[0].curve[0] == pytest.approx(exact_curve(case.feeders[0])[0], rel=1e-12)
    assert run_of(case, checks=["lemma-1"]).checks[0].verdict == "holds"
