"""The certifier finds the exact answer, whatever floating point makes of the case."""

import json
import random
from fractions import Fraction

import pytest

from helpers.checkout import DATA, shared
from isodso.properties.audit import CLAIMS, audit
from isodso.properties.certify import certificates as certifier
from isodso.properties.certify import solver as exact_solver
from isodso.properties.certify.certificates import (
    CannotCertify,
    NotRefuted,
    certified_outcome,
    certify,
)
from isodso.properties.certify.starting_basis import StartingBasis
from isodso.reference import InputError, load_case, load_outcome, parse_case, to_document

STORED = sorted(path.name.split(".")[0] for path in (DATA / "outcomes").glob("*.outcome.json"))


def offer(name, *blocks, **fields):
    return {"id": name, "blocks": [{"mw": mw, "price": price} for mw, price in blocks], **fields}


def market(load, generators, aggregators, **line):
    """One bus, and a feeder whose aggregators sit behind one line."""
    feeder = {
        "id": "F",
        "bus": "1",
        "model": "balanced",
        "base_kv": 10,
        "substation": "0",
        "nodes": [{"id": "0"}, {"id": "1"}],
        "lines": [{"id": "l", "from": "0", "to": "1", "r_ohm": 0, "x_ohm": 0, **line}],
        "aggregators": [{"node": "1", "kind": "generation"} | unit for unit in aggregators],
    }
    grid = {
        "buses": [{"id": "1", "load_mw": load}],
        "generators": [unit | {"bus": "1"} for unit in generators],
    }
    return parse_case({"format": "isodso-case/1", "transmission": grid, "feeders": [feeder]})


def audited(case, refutes=None):
    certificate = json.loads(json.dumps(certify(case, refutes)))
    audit(certificate)
    return certificate


def curve(certificate, feeder="F"):
    points = certificate["curves"][feeder]["points"]
    return [(Fraction(point["mw"]), Fraction(point["cost"])) for point in points]


def test_the_papers_example_is_exact():
    certificate = audited(load_case("illustrative"))
    assert curve(certificate, "DSO") == [(0, 0), (Fraction("0.1"), 1.5), (Fraction("0.6"), 14)]
    feeder = certificate["outcome"]["feeders"]["DSO"]
    assert (feeder["mw"], feeder["payment"], feeder["dlmp"]) == ("1/5", "5", {"1": "25", "2": "15"})


@pytest.mark.parametrize("name", STORED)
def test_it_agrees_with_an_independent_implementation(name):
    found = certified_outcome(audited(load_case(name)))
    expected = load_outcome(DATA / "outcomes" / f"{name}.outcome.json")
    assert found.cost == pytest.approx(expected.cost, abs=1e-5)
    assert found.lmp == pytest.approx(expected.lmp, abs=1e-5)
    for key, feeder in expected.feeders.items():
        assert found.feeders[key].curve == [pytest.approx(p, abs=1e-5) for p in feeder.curve]
        assert found.feeders[key].payment == pytest.approx(feeder.payment, abs=1e-5)
        for unit, award in feeder.aggregators.items():
            paid = found.feeders[key].aggregators[unit].payment
            assert paid == pytest.approx(award.payment, abs=1e-5)


def test_the_papers_quadratic_grid():
    outcome = certified_outcome(audited(load_case(shared("cases/iit118-paper.json"))))
    assert outcome.cost == pytest.approx(105_726.893, abs=1e-3)


@pytest.fixture(params=["HiGHS", "none", "random"])
def any_proposal(request, monkeypatch):
    """The answer must not depend on the basis proposed, even a singular one."""
    draw = random.Random(1)

    def at_random(start, _):
        program = start._program
        limits = {k: (program.low[k], program.high[k]) for k in program.decisions + program.limited}
        active = {k: draw.choice([*pair, None]) for k, pair in limits.items()}
        return {k: limit for k, limit in active.items() if limit is not None}

    if request.param != "HiGHS":
        monkeypatch.setattr(
            StartingBasis, "active", {"random": at_random}.get(request.param, lambda *_: None)
        )


@pytest.mark.usefixtures("any_proposal")
class TestRepair:
    def test_a_three_phase_feeder(self):
        cost = load_outcome(DATA / "outcomes" / "three-phase.outcome.json").cost
        assert certified_outcome(audited(load_case("three-phase"))).cost == pytest.approx(cost)

    @pytest.mark.parametrize("order", [1, -1])
    def test_a_near_tie_is_not_a_tie(self, order):
        units = [offer("A", (1, 20)), offer("B", (1, 20.000000000000004))][::order]
        certificate = audited(market(0.5, [], units))
        assert curve(certificate) == [(0, 0), (1, 20), (2, Fraction("40.000000000000004"))]
        assert certificate["outcome"]["cost"] == "10"

    @pytest.mark.parametrize(
        ("load", "status"), [(0.3, "optimal"), (0.30000000000000004, "infeasible")]
    )
    def test_decimals_are_exact(self, load, status):
        certificate = audited(market(load, [offer("G", (0.1, 1))], [offer("A", (0.2, 2))]))
        assert certified_outcome(certificate).status == status

    def test_a_feeder_infeasible_by_a_hair(self):
        case = market(1, [], [offer("A", min_mw=1)], limit_mw=0.9999999999999999)
        assert "Feeder 'F' is infeasible at every export." in audit(certify(case))

    def test_quadratic_costs(self):
        # 10 + 3 g = 12 + 7 h, and g + h = 4 once A has sold its 1 MW: g = 3 and h = 1 at 19.
        units = [offer("G", (9, 10)), offer("H", (9, 12)), offer("K", (9, 19.0000001))]
        for unit, slope in zip(units, (3, 7, 1), strict=True):
            unit["blocks"][0]["slope"] = slope
        outcome = audited(market(5, units, [offer("A", (1, 5), (1, 50))]))["outcome"]
        assert [unit["mw"] for unit in outcome["generators"].values()] == ["3", "1", "0"]
        assert (outcome["lmp"], outcome["cost"]) == ({"1": "19"}, "64")

    @pytest.mark.parametrize(
        ("claim", "name"),
        [
            ("theorem-1-as-printed", "tied-offers"),
            ("theorem-2-as-printed", "price-interval"),
            ("theorem-2-as-printed", "tied-offers"),
            ("pricing-sign-as-printed", "illustrative"),
            ("dso-zero-profit", "illustrative"),
            ("cost-recovery-active-only", "below-cost"),
            ("prices-from-dispatch-duals", "at-breakpoint"),
            ("dispatch-from-pricing-problem", "illustrative"),
        ],
    )
    def test_the_built_in_witnesses(self, claim, name):
        assert audit(certify(load_case(name), claim))[-1].startswith(f"Refutes {claim}: ")

    @pytest.mark.parametrize(
        ("claim", "case"),
        [
            # The LMP is anywhere from 0 to 30.
            ("pricing-sign-as-printed", market(1, [offer("G", (1, 30))], [offer("A", (1, 0))])),
            # The line just binds, so the D-LMP is anywhere from 10 to the LMP of 30.
            (
                "dso-zero-profit",
                market(2, [offer("G", (5, 30))], [offer("A", (1, 10))], limit_mw=1),
            ),
            # Only at the LMP's ends, 10 and 30, can (4) leave the award.
            (
                "dispatch-from-pricing-problem",
                market(1, [], [offer("A", (1, 10), (1, 30))]),
            ),
            # Of the awards from 0.5 to 1, only the last is at a kink.
            (
                "prices-from-dispatch-duals",
                market(1.5, [offer("G", (1, 20))], [offer("A", (1, 20), (1, 30))]),
            ),
        ],
    )
    def test_a_witness_at_only_some_optima_is_found(self, claim, case):
        assert audited(case, claim)["refutation"]["claim"] == claim


@pytest.mark.parametrize(
    ("claim", "case"),
    [
        ("theorem-1-as-printed", market(1, [offer("G", (2, 20))], [offer("A", (2, 20 + 1e-13))])),
        ("theorem-2-as-printed", market(1, [offer("G", (1, 30))], [offer("A", (1 + 1e-13, 10))])),
        ("pricing-sign-as-printed", market(1, [offer("G", (2, 0))], [offer("A", (1, 5))])),
        ("dso-zero-profit", load_case("tied-offers")),
        ("cost-recovery-active-only", load_case("illustrative")),
        ("prices-from-dispatch-duals", load_case("illustrative")),
        ("dispatch-from-pricing-problem", load_case("at-breakpoint")),
        *((claim, market(9, [], [])) for claim in CLAIMS),
    ],
)
def test_no_witness_where_the_claim_holds(claim, case):
    with pytest.raises(NotRefuted, match=claim):
        certify(case, claim)


def test_a_curve_too_long_to_write_is_refused_before_any_solve(monkeypatch):
    monkeypatch.delattr(exact_solver.Solver, "minimise")
    with pytest.raises(certifier.TooLarge, match="3,240,000"):
        certify(market(1, [], [offer("A", *((1, price) for price in range(1800)))]))


def test_tied_blocks_make_one_segment():
    units = [offer(name, (1, 10), (1, 20)) for name in "ABC"]
    assert curve(audited(market(1, [], units, limit_mw=5))) == [(0, 0), (3, 30), (5, 70)]


def test_an_unknown_claim_is_bad_input():
    with pytest.raises(InputError, match="dso-zero-profit"):
        certify(load_case("illustrative"), "theorem-3")


def test_ids_cannot_collide():
    units = [offer("G", (1, 10)), offer("G/0", (1, 20)), offer("G%2F0", (1, 30))]
    assert audited(market(3, units, []))["outcome"]["cost"] == "60"


def test_numbers_longer_than_python_will_print():
    case = to_document(market(1, [offer("G", (2, 30))], [offer("A", (2, 10))], r_ohm=10))
    feeder = case["feeders"][0]
    for n in range(2, 160):
        feeder["nodes"].append({"id": str(n)})
        ends = {"id": str(n), "from": str(n - 1), "to": str(n)}
        feeder["lines"].append(ends | {"r_ohm": 0, "x_ohm": 0, "tap": 1.000000000000001})
    certificate = audited(parse_case(case))
    assert len(certificate["outcome"]["cost"]) > 2 * 4300
    # 1 + 2 * 10 * mw / 10^2 = 1.05^2
    assert certified_outcome(certificate).feeders["F"].mw == pytest.approx(0.5125)


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (certifier, "MAX_BUSES"),
        (certifier, "MAX_ENTRIES"),
        (certifier, "MAX_PRICES_TIMES_BLOCKS"),
        (exact_solver, "_MAX_PIVOTS"),
    ],
)
def test_it_says_when_it_gives_up(monkeypatch, module, limit):
    monkeypatch.setattr(StartingBasis, "active", lambda *_: None)
    monkeypatch.setattr(module, limit, 0)
    with pytest.raises(CannotCertify, match=r"limit of 0|after 0 pivots"):
        certify(load_case("illustrative"))
