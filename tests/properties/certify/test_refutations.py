"""What counts as a refutation: the audit, the exact search and the claims give one answer."""

import pytest

from helpers.markets import builtin_document, feeder_market, line, market, offer
from isodso.generators import draw_cases, markets
from isodso.properties import audit as checker
from isodso.properties.audit import CLAIMS as REFUTABLE
from isodso.properties.audit import THEOREMS, Invalid, audit
from isodso.properties.certify import NotRefuted, certificates, certify
from isodso.properties.claims import CLAIMS
from isodso.properties.study import Study
from isodso.reference import load_case, parse_case

DISPATCH, PRICES = THEOREMS


def feeder(*aggregators, load=0, **limits):
    wire = line("s", "n", r_ohm=0, x_ohm=0, **limits)
    units = [{"node": "n", "kind": "generation"} | unit for unit in aggregators]
    head = {"id": "F", "bus": "1", "model": "balanced", "base_kv": 10, "substation": "s"}
    nodes = [{"id": "s"}, {"id": "n", "load_mw": load}]
    return head | {"nodes": nodes, "lines": [wire], "aggregators": units}


def tied_grid(*feeders, load=1):
    """G and H tie for 1 MW at 20. With a load of 2 both are full, and the LMP is 20 or more."""
    units = [offer((1, 20), id=name, bus="1") for name in "GH"]
    return market({"1": load}, units, feeders=feeders)


def refuted(case, claim):
    """By floating point, and exactly."""
    study = Study(case)
    judgement = CLAIMS[claim].test(study)
    in_floats = judgement is not None and not judgement.passed
    try:
        return in_floats, bool(audit(study.audited_certificate(claim)))
    except NotRefuted:
        return in_floats, False


NO_CHOICE = {
    "no feeder": [],
    "empty": [feeder()],
    "empty on three phases": [
        feeder() | {"model": "three_phase", "nodes": [{"id": "s"}], "lines": []}
    ],
    "an offer of 0 MW": [feeder(offer((0, 5), id="A"))],
    "an offer behind a shut line": [feeder(offer((1, 5), id="A"), limit_mw=0)],
    "a fixed output that meets its load": [feeder(offer(id="A", min_mw=1), load=1)],
}


@pytest.mark.parametrize("feeders", NO_CHOICE.values(), ids=NO_CHOICE)
@pytest.mark.parametrize(("claim", "load"), [(DISPATCH, 1), (PRICES, 1), (PRICES, 2)])
def test_a_tie_in_the_grid_refutes_nothing_if_no_feeder_has_a_choice(feeders, claim, load):
    case = tied_grid(*feeders, load=load)
    assert refuted(case, claim) == (False, False)

    certificate = certify(case)
    decisions, multipliers = certificate["ideal"]["decisions"], certificate["ideal"]["multipliers"]
    if load == 1:
        idle = "H" if certificate["outcome"]["generators"]["G"]["mw"] == "1" else "G"
        decisions = {f"generator/{idle}/0": "1"}
    else:
        # Every price rises to 21, but for that of an offer behind a shut line.
        rise = {"20": "21", "-15": "-16"}
        multipliers = {key: rise.get(value, value) for key, value in multipliers.items()}
        if "exchange/F" not in multipliers and feeders:
            multipliers = {"balance/1": "21", "exchange/F/a": "63"}
    witness = {"claim": claim, "optimum": {"decisions": decisions, "multipliers": multipliers}}
    with pytest.raises(Invalid, match=r"one problem|no feeder has a choice"):
        audit(certificate | {"refutation": witness})


@pytest.mark.parametrize("claim", REFUTABLE)
def test_no_claim_says_anything_without_a_feeder(claim):
    assert CLAIMS[claim].test(Study(tied_grid())) is None
    assert not any("DSO" in one or "Theorem" in one for one in audit(certify(tied_grid())))


TWINS = feeder(offer((1, 5), id="A"), offer((1, 5), id="B"), load=1, limit_mw=0)
JUST_SERVED = feeder(load=0.5, limit_mw=0.5)


@pytest.mark.parametrize(
    ("claim", "case"),
    [
        (DISPATCH, tied_grid(feeder(offer((1, 99), id="A")))),
        (PRICES, tied_grid(feeder(offer((1, 99), id="A")), load=2)),
        # The export is fixed, and the difference lies inside the feeder.
        (DISPATCH, tied_grid(TWINS)),
        (PRICES, tied_grid(TWINS)),
        (PRICES, tied_grid(JUST_SERVED)),
        # The line just binds, so the load's D-LMP is 20 or more, and the DSO keeps the rest.
        ("dso-zero-profit", tied_grid(JUST_SERVED)),
        # The LMP is anywhere from 0 to 20.
        ("pricing-sign-as-printed", tied_grid(feeder(offer((1, 0), id="A")))),
        # Only at the LMP's ends, 10 and 20, can (4) leave the award.
        ("dispatch-from-pricing-problem", tied_grid(feeder(offer((1, 10), id="A")))),
        # Of the awards from 0.5 to 2, only the last is at an end of the curve.
        ("prices-from-dispatch-duals", tied_grid(feeder(offer((2, 20), id="A")), load=2.5)),
    ],
)
def test_a_refutation_at_any_optimum_is_found_both_ways(claim, case):
    assert refuted(case, claim) == (True, True)


@pytest.mark.slow
def test_generated_markets_refute_the_same_claims_both_ways():
    verdicts = [
        refuted(case, claim) for case in draw_cases(markets(), 30, 4) for claim in REFUTABLE
    ]
    assert set(verdicts) == {(True, True), (False, False)}


def test_a_loads_price_counts_if_it_does_not_just_follow_the_lmp():
    certificate = certify(tied_grid(JUST_SERVED, load=1.5))
    prices = {"balance/1": "21", "exchange/F": "21", "mw/F/n": "100"}
    witness = {"claim": PRICES, "optimum": certificate["ideal"] | {"multipliers": prices}}
    assert "'feeders/F/dlmp/n' is 121 in" in audit(certificate | {"refutation": witness})[-1]


def test_two_optima_are_said_to_differ_and_by_how_much():
    assert audit(certify(load_case("tied-offers"), DISPATCH))[-1].startswith(
        f"Refutes {DISPATCH}: two optima of both markets differ: 'generators/G/mw' is "
    )
    units = [offer((1e-15, 20), id="A", node="s", kind="generation")]
    assert audit(certify(feeder_market([], [], units), DISPATCH))[-1].endswith("(off by 1e-15).")


@pytest.mark.parametrize(
    ("fields", "money"),
    [
        # A makes 3 MW for its 1.5 Mvar, and is paid 20 for each.
        ({"min_mw": 2, **offer((2, 30))}, "is paid 60 $/h against a whole offer of 30"),
        (
            {"min_mw": 2, "min_cost": 45, **offer((2, 30))},
            "is paid 60 $/h against a whole offer of 75",
        ),
        (
            {"kind": "demand", "tan_phi": -0.5, "min_mw": 2, "min_cost": -70, **offer((2, 10))},
            "pays 60 $/h against a whole bid of 80",
        ),
    ],
)
def test_a_loss_on_the_blocks_is_told_apart_from_the_whole_offer(fields, money):
    document = builtin_document("below-cost")
    document["transmission"]["generators"][0]["blocks"][0]["mw"] = 20
    document["feeders"][0]["nodes"][1] |= {"load_mw": 3, "load_mvar": 2}
    document["feeders"][0]["aggregators"][0] |= fields
    statement = audit(certify(parse_case(document), "cost-recovery-active-only"))[-1]
    assert "'A' loses 10 $/h on its cleared blocks;" in statement
    assert statement.endswith(f"it {money} $/h.")


def test_a_study_proves_and_audits_its_market_once(monkeypatch):
    calls = []
    for module, name in ((certificates, "trace_curve"), (checker, "check_curve")):

        def counted(*arguments, original=getattr(module, name), name=name):  # noqa: B008
            calls.append(name)
            return original(*arguments)

        monkeypatch.setattr(module, name, counted)
    study = Study(load_case("illustrative"))
    claims = ["pricing-sign-as-printed", "dso-zero-profit", "dispatch-from-pricing-problem"]
    assert [study.audited_certificate(one)["refutation"]["claim"] for one in claims] == claims
    assert "refutation" not in study.certificate
    assert calls == ["trace_curve", "check_curve"]


def test_a_witness_is_audited_even_when_its_market_has_been(monkeypatch):
    def stated(claim, _market, _iso, optima):
        return {"claim": claim, "optimum": optima.solution}

    monkeypatch.setattr(certificates, "find_witness", stated)
    study = Study(load_case("tied-offers"))
    assert study.certificate
    with pytest.raises(certificates.CannotCertify, match="fails its audit: refutation: "):
        study.audited_certificate(DISPATCH)
