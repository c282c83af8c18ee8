"""The claims as ordinary Hypothesis tests, and each check against a scripted wrong answer."""

import pytest
from hypothesis import HealthCheck, Phase, find, given, settings
from msgspec.structs import replace

from helpers import wrong_practice
from isodso.generators import markets
from isodso.properties.campaign.plan import regression_cases
from isodso.properties.certify.certificates import certify
from isodso.properties.claims import CLAIMS, check_claim
from isodso.properties.judging.values import with_values
from isodso.properties.study import Study
from isodso.reference import InputError, builtin_names, load_case, parse_case, to_document
from isodso.reference.numerics.keys import GRID, Key

# See tests/practice/test_secure.py and tests/days/test_claims.py.
TESTED_ELSEWHERE = ("secure-", "day-")
TRUE = [
    name
    for name, claim in CLAIMS.items()
    if claim.expected == "holds" and not name.startswith(TESTED_ELSEWHERE)
]
FALSE = [name for name, claim in CLAIMS.items() if claim.has_exact_witness]
seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)


def edited(name, edit):
    document = to_document(load_case(name))
    edit(document["transmission"], document["feeders"][0])
    return parse_case(document)


@pytest.mark.parametrize("name", [name for name in TRUE if CLAIMS[name].only is None])
def test_a_true_claim_holds_on_generated_markets(name):
    applied = []

    @settings(seeded, max_examples=25)
    @given(markets())
    def holds(case):
        if (judgement := check_claim(name, case)) is not None:
            applied.append(case)
            assert judgement.findings == []

    holds()
    assert applied


@pytest.mark.parametrize("name", FALSE)
def test_hypothesis_finds_an_exact_witness_against_a_false_claim(name):
    def refutes(case):
        judgement = check_claim(name, case)
        return judgement is not None and not judgement.passed

    search = settings(seeded, max_examples=1000, phases=[Phase.generate])
    witness = find(markets(), refutes, settings=search)
    assert Study(witness).audited_certificate(name)["refutation"]["claim"] == name


@pytest.mark.parametrize("market", builtin_names())
def test_every_true_claim_holds_on_the_built_in_cases(market):
    study = Study(load_case(market))
    results = [CLAIMS[n].test(study) for n in TRUE if CLAIMS[n].concerns(study.fingerprint)]
    assert len(list(filter(None, results))) >= 15
    assert [one.message for result in results if result for one in result.findings] == []


@pytest.mark.parametrize(
    ("name", "market", "received", "right"),
    [
        ("pricing-sign-as-printed", "illustrative", -25, 25),
        # The DSO buys 0.1 MW at 15 behind the full line, and sells it at 25.
        ("dso-zero-profit", "illustrative", 1, 0),
    ],
)
def test_the_papers_own_example_refutes(name, market, received, right):
    (finding,) = check_claim(name, load_case(market)).findings
    assert (finding.received, finding.nearest) == pytest.approx((received, right))


def test_tables_i_and_ii_give_the_33_node_dispatch_of_table_v():
    # Export: g - d + 1.2 + 2 - 3.715 = -0.504623. Cost: 10 g - 28 d + 15 * 1.2 = 5.50717.
    judgement = check_claim("paper-table-v-33", load_case("ieee118-33-240"))
    assert judgement.passed
    assert [one.ours for one in judgement.figures] == pytest.approx([0.710188, 0.699811], abs=5e-7)


def test_active_payment_alone_leaves_an_aggregator_10_short():
    (finding,) = check_claim("cost-recovery-active-only", load_case("below-cost")).findings
    assert "is paid 20 $/h for 1 MW for which it asks 30 $/h, and so loses 10" in finding.message


@pytest.mark.parametrize(
    ("name", "refuted_by", "not_by"),
    [
        ("theorem-1-as-printed", "tied-offers", "price-interval"),
        ("theorem-2-as-printed", "price-interval", "illustrative"),
        ("theorem-2-as-printed", "tied-offers", "at-breakpoint"),
        ("prices-from-dispatch-duals", "at-breakpoint", "illustrative"),
        ("dispatch-from-pricing-problem", "illustrative", "at-breakpoint"),
        ("dso-zero-profit", "at-breakpoint", "tied-offers"),
        ("cost-recovery-active-only", "below-cost", "illustrative"),
    ],
)
def test_a_false_claim_fails_only_where_its_cause_is(name, refuted_by, not_by):
    assert not check_claim(name, load_case(refuted_by)).passed
    assert check_claim(name, load_case(not_by)).passed


def solved_as(name, coordinated, ideal):
    study = Study(load_case(name))
    study.outcome = with_values(study.case, study.outcome, coordinated)
    study.ideal.outcome = with_values(study.case, study.ideal.outcome, ideal)
    return study


def split(mw):
    return {
        Key("generator", GRID, "G"): 1 - mw,
        Key("export", "DSO"): mw,
        Key("aggregator", "DSO", "A"): mw,
    }


def priced(price):
    return {Key("lmp", GRID, "1"): price, Key("dlmp", "DSO", "1"): price}


@pytest.mark.parametrize(
    ("market", "coordinated", "ideal", "dispatches", "money"),
    [
        ("tied-offers", split(1), split(1), False, False),
        ("tied-offers", split(1), split(1 - 1e-7), False, False),
        # The price is 20 in both, but another participant is paid it.
        ("tied-offers", split(1), split(0), True, True),
        ("price-interval", priced(10), priced(10), False, False),
        ("price-interval", priced(10), priced(30), False, True),
    ],
)
def test_two_solves_of_a_tie_need_not_differ(market, coordinated, ideal, dispatches, money):
    study = solved_as(market, coordinated, ideal)
    assert CLAIMS["theorem-1-as-printed"].solves_differ(study) == dispatches
    assert CLAIMS["theorem-2-as-printed"].solves_differ(study) == money


def test_every_false_claim_keeps_a_witness_that_still_works():
    witnesses = {case.replay["check"]: case for case in regression_cases() if case.replay}
    assert set(witnesses) == {name for name, one in CLAIMS.items() if one.expected == "refuted"}
    for name, case in witnesses.items():
        assert not check_claim(name, case).passed
        if name in FALSE:
            assert certify(case, refutes=name)["refutation"]["claim"] == name


def test_a_dso_can_lose_money_when_the_idle_feeder_breaks_a_voltage_limit():
    def tap_too_high(grid, feeder):
        # U = 1.21 - 0.02 P must stay below 1.1025, so 5.375 MW must be drawn, at a price of 5.
        feeder.update(base_kv=10, nodes=[{"id": "1"}, {"id": "2"}])
        feeder["lines"] = [{"id": "l", "from": "1", "to": "2", "r_ohm": 1, "x_ohm": 0, "tap": 1.1}]
        blocks = [{"mw": 9, "price": 5}]
        feeder["aggregators"] = [{"id": "D", "node": "2", "kind": "demand", "blocks": blocks}]
        grid["generators"][0]["blocks"][0]["mw"] = 20

    case = edited("below-cost", tap_too_high)
    detail = Study(case).outcome.feeders["DSO"].detail
    assert detail.surplus_with_reactive == pytest.approx(5.375 * (5 - 20))
    assert check_claim("dso-surplus-not-negative", case) is None
    assert check_claim("money-balances", case).passed


def test_an_unknown_claim_is_named():
    with pytest.raises(InputError, match="unknown claim 'lemma-2'"):
        check_claim("lemma-2", load_case("illustrative"))


def answer_with(changes):
    def spoil(study):
        spoilt = with_values(study.case, study.outcome, changes)
        feeders = {
            name: replace(feeder, detail=study.outcome.feeders[name].detail)
            for name, feeder in spoilt.feeders.items()
        }
        study.outcome = replace(spoilt, feeders=feeders, detail=study.outcome.detail)

    return spoil


def curve_of(points):
    return lambda study: setattr(study.dsos[0].solver, "curve", points)


def another_market(study):
    """As if the reference had misread the dearer offer."""

    def misread(_, feeder):
        feeder["aggregators"][0]["blocks"][0]["price"] = 25.01

    study.case = edited("illustrative", misread)


def dso_loses(study):
    feeder = study.outcome.feeders["DSO"]
    detail = replace(feeder.detail, surplus_with_reactive=-0.01)
    study.outcome = replace(study.outcome, feeders={"DSO": replace(feeder, detail=detail)})


def cheaper_before(study):
    study.outcome = replace(study.outcome, cost=90)


def one_more_kw_of_load(study):
    first, second = study.case.feeders
    *others, last = first.nodes
    nodes = [*others, replace(last, load_mw=last.load_mw + 0.001)]
    study.case = replace(study.case, feeders=[replace(first, nodes=nodes), second])


CHORD = curve_of([(0, 0), (0.6, 14)])
WRONG_DLMP = answer_with({Key("dlmp", "DSO", "2"): 15.01})
WRONG_PHASE = answer_with({Key("dlmp", "DSO240", "1", "b"): 21.72})
INVARIANCES = ["relabelling", "reordering", "reversing-lines", "splitting-blocks", "scaling-prices"]
WRONG_ANSWERS = [
    ("lemma-1", "illustrative", CHORD),
    ("lemma-1", "illustrative", curve_of([(0, 0), (0.1, 1.5), (0.59, 13.75)])),
    ("lemma-1", "illustrative", curve_of([(0, 0), (0.1, 1.5), (0.61, 14.25)])),
    ("lemma-1", "illustrative", curve_of([(0, 0), (0.1, 1.5), (0.3, 6.5), (0.6, 13.9999)])),
    ("lemma-1", "illustrative", curve_of(None)),
    ("theorem-1", "illustrative", answer_with({Key("aggregator", "DSO", "DDG1"): 0.11})),
    ("theorem-1", "illustrative", cheaper_before),
    ("theorem-2", "illustrative", WRONG_DLMP),
    ("lmp-is-subgradient", "illustrative", curve_of([(0, 0), (0.1, 1.5), (0.6, 13.99)])),
    ("no-profitable-deviation", "illustrative", WRONG_DLMP),
    ("phase-prices-average-to-lmp", "paper-240", WRONG_PHASE),
    ("prices-are-marginal-costs", "tied-offers", answer_with({Key("lmp", GRID, "1"): 20.01})),
    ("prices-are-marginal-costs", "tied-offers", answer_with({Key("dlmp", "DSO", "1"): 19.99})),
    ("money-balances", "illustrative", WRONG_DLMP),
    ("dso-surplus-not-negative", "illustrative", dso_loses),
    *((name, "illustrative", another_market) for name in INVARIANCES),
    ("balanced-equivalent", "illustrative", another_market),
    ("relaxing-limits", "illustrative", cheaper_before),
    ("exact-certificate", "illustrative", another_market),
    ("independent-formulation", "illustrative", another_market),
    ("reduced-curve", "illustrative", CHORD),
    ("paper-example", "illustrative", WRONG_DLMP),
    ("paper-table-iv", "paper-240", CHORD),
    ("paper-table-v", "paper-240", WRONG_PHASE),
    ("paper-table-v-33", "ieee118-33-240", one_more_kw_of_load),
]


@pytest.mark.parametrize(("name", "market", "spoil"), WRONG_ANSWERS)
def test_a_check_fails_on_a_wrong_answer(name, market, spoil):
    study = Study(load_case(market))
    assert study.settled
    spoil(study)
    assert not CLAIMS[name].test(study).passed


CONCAVE = [(0, 0), (0.5, 15), (1, 20)]
WRONG_HELPERS = {
    "lemma-1-conic": ("independent.conic.conic_costs", lambda *_: CONCAVE),
    "lemma-1-needs-convex-offers": (
        "independent.conic.costs_in_block_order",
        lambda *_: [(0, 0), (1, 20)],
    ),
    **dict.fromkeys(
        ("bid-extra-cost", "bid-lost-opportunity", "bid-enough-segments"),
        ("claims.practice.on_bids", wrong_practice.cleared_for_nothing),
    ),
    "bid-any-format": ("claims.practice.on_bids", wrong_practice.cleared_at_a_false_price),
    "bid-deliverable": ("claims.practice.fit_bid", wrong_practice.rounded_outwards),
    **dict.fromkeys(
        ("ac-voltage-bound", "ac-export-bound"),
        ("claims.practice.flow_on", wrong_practice.flow_with_gains),
    ),
    "erratum-8a": ("claims.tables.solve_ideal", lambda _: Study(load_case("illustrative")).outcome),
    **dict.fromkeys(
        ("erratum-table-iii", "erratum-equal-exchange"),
        ("claims.tables.bid_curve", lambda _: Study(load_case("paper-240")).dsos[0].curve),
    ),
}


@pytest.mark.parametrize("name", WRONG_HELPERS)
def test_a_check_fails_on_a_wrong_calculation(name, monkeypatch):
    target, wrong = WRONG_HELPERS[name]
    monkeypatch.setattr(f"isodso.properties.{target}", wrong)
    assert not check_claim(name, load_case(CLAIMS[name].only or "illustrative")).passed


def test_every_true_claim_is_shown_to_be_able_to_fail():
    assert {name for name, _, _ in WRONG_ANSWERS} | set(WRONG_HELPERS) == set(TRUE)
