"""Secure bids, against hand calculations, PYPOWER and OpenDSS."""

import json
import math
import signal

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.secure import case_of
from helpers.checkout import isodso, shared
from helpers.markets import feeder_market, leaves, line, market, offer
from helpers.matpower_sweep import data_file
from helpers.optimal_flows import by_pypowers_opf
from helpers.power_flows import by_opendss
from isodso.generators import draw_cases, markets
from isodso.generators.drawing.neighbourhoods import neighbourhoods
from isodso.practice import BidFormat, coordinate_securely
from isodso.practice.ac import ipopt
from isodso.practice.ac.power_flow import dispatch_of
from isodso.practice.ac.secure_dso import SecureDso
from isodso.properties.claims import check_claim, secure
from isodso.properties.claims.registry import NoEvidence
from isodso.reference import (
    InputError,
    SolverError,
    coordinate,
    load_case,
    load_outcome,
    save,
    to_document,
)
from isodso.reference.curve import cost_at
from isodso.reference.formats.case import as_matrix, by_phase
from isodso.reference.formats.topology import tree_of
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.progress import reporting_to
from isodso.reports.pages import market_page

CLAIMS = ("secure-deliverable", "secure-convex", "secure-not-always-convex")
PARTS = ("congestion", "voltage", "losses")


def ac(test):
    return pytest.mark.ac(
        pytest.mark.skipif(not ipopt.is_installed(), reason=ipopt.NOT_INSTALLED)(test)
    )


def one_line(*units, load_mw=0, v_min_pu=0.5, v_max_pu=None, **fields):
    """10 ohms are 0.1 p.u. So an export `p` has V = 1 + 0.1 p, and takes p + 0.1 p² at the node."""
    lines = [line("s", "n", r_ohm=10, x_ohm=0, **fields)]
    nodes = [{"id": "n", "load_mw": load_mw}]
    return feeder_market(nodes, lines, units, v_min_pu=v_min_pu, v_max_pu=v_max_pu)


def unit(mw, price, kind="generation", **fields):
    return offer((mw, price), **{"id": "A", "node": "n", "kind": kind} | fields)


def settled(case, form=None):
    outcome, name = coordinate_securely(case, form), case.feeders[0].id
    return outcome, outcome.feeders[name], outcome.bidding.feeders[name]


def test_without_the_extra_the_user_is_told_what_to_install(monkeypatch):
    monkeypatch.setattr(ipopt, "find_spec", lambda _: None)
    case = load_case("illustrative")
    with pytest.raises(InputError, match=r"pip install 'isodso\[ac\]'"):
        coordinate_securely(case)
    assert {check_claim(name, case).reason for name in CLAIMS} == {ipopt.NOT_INSTALLED}


@ac
def test_one_line_by_hand():
    # The cost is 16 (p + 0.1 p²). At 20 $/MWh the best export is 1.25 MW, which gains 2.5 $/h.
    outcome, result, bid = settled(one_line(unit(2.4, 16)))
    assert [bid.curve[0][0], bid.curve[-1][0]] == pytest.approx([0, 2], abs=1e-7)
    errors = [cost_at(bid.curve, p) - 16 * (p + 0.1 * p * p) for p in np.linspace(0, 2, 999)]
    assert -1e-7 < min(errors) < max(errors) <= bid.gap <= 1e-4 * 2.4 * 16
    assert result.aggregators["A"].mw == pytest.approx(result.mw + 0.1 * result.mw**2)
    assert bid.lost_opportunity == pytest.approx(1.6 * (result.mw - 1.25) ** 2, abs=1e-6)
    assert outcome.cost == pytest.approx(2000 - 2.5 + bid.lost_opportunity, abs=1e-6)
    # The lossless market gains 4 $/MWh on all 2.4 MW.
    assert outcome.bidding.extra_cost == pytest.approx(9.6 - 2.5 + bid.lost_opportunity)
    assert result.curve == [(0, 0), pytest.approx((2.4, 38.4))]
    assert result.dlmp == pytest.approx({"s": 20, "n": 16})
    assert (result.detail.ac.shortfall_mw, result.detail.ac.violations) == (
        pytest.approx(0, abs=1e-8),
        [],
    )


@ac
@pytest.mark.parametrize(
    ("case", "mw", "binding", "parts"),
    [
        # At the node a MW is worth 20 / (1 + 0.2 p). The limit's part is the rest of the offer.
        (one_line(unit(3, 10), v_max_pu=1.05), 0.5, "v_max_pu", (0, 10 - 20 / 1.1, 20 / 1.1 - 20)),
        (one_line(unit(3, 10), limit_mw=1.1), 1, "limit_mw", (10 - 20 / 1.2, 0, 20 / 1.2 - 20)),
        (one_line(unit(2, 40, "demand"), v_min_pu=0.9), -1, "v_min_pu", (0, 15, 5)),
        (one_line(unit(2, 40, "demand"), limit_mw=1), -1, "limit_mw", (15, 0, 5)),
        # Behind the tap V = 1.1 + 0.1 p / 1.1, and the node makes p + 0.1 (p / 1.1)².
        (one_line(unit(1.2, 10), tap=1.1), 1.1, None, (0, 0, 20 / (1 + 0.2 / 1.1) - 20)),
    ],
)
def test_limits_and_the_parts_of_a_dlmp_by_hand(case, mw, binding, parts):
    _, result, bid = settled(case)
    assert result.mw == pytest.approx(mw)
    assert [limit.kind for limit in result.detail.binding] == [binding] * bool(binding)
    assert [getattr(bid.secure, part)["n"] for part in PARTS] == pytest.approx(parts, abs=1e-6)
    assert result.dlmp["n"] == pytest.approx(20 + sum(parts))


@ac
def test_an_award_inside_a_chord_is_delivered_at_its_true_cost():
    # The cost -10 (p + 0.1 p²) is concave, so the bid is its chord. The grid takes 0.5 MW.
    case = one_line(unit(1.1, -10))
    case = replace(market({"1": 0.5}, [offer((9, 20), id="G", bus="1")]), feeders=case.feeders)
    outcome, result, bid = settled(case)
    assert np.array(bid.curve) == pytest.approx(np.array([(0, 0), (1, -11)]), abs=1e-6)
    assert (result.detail.ac.mw, outcome.cost) == pytest.approx((0.5, -5.25))
    assert bid.lost_opportunity == pytest.approx(0.25)


@ac
def test_a_format_applies_on_top():
    # One segment over 2 MW is 1.6 $/h above the cost at its middle.
    _, result, bid = settled(one_line(unit(2.5, 16)), BidFormat(segments=1, mw_step=0.5))
    assert [mw for mw, _ in bid.curve] == [0, 2]
    assert 1.6 <= bid.gap <= 1.6 + 2 * bid.secure.gap
    assert bid.given_up_mw == pytest.approx(5 * math.sqrt(2) - 7)
    assert (result.detail.ac.mw, result.aggregators["A"].mw) == pytest.approx((2, 2.4))


@ac
@pytest.mark.parametrize("name", ["illustrative", "at-breakpoint", "below-cost", "paper-240"])
def test_with_no_losses_it_is_the_papers_market(name):
    case = load_case(name)
    (outcome, result, _), (lossless,) = settled(case), coordinate(case).feeders.values()
    assert outcome.bidding.extra_cost == pytest.approx(0, abs=1e-6)
    assert result.mw == pytest.approx(lossless.mw, abs=1e-6)
    assert leaves(result.dlmp) == pytest.approx(leaves(lossless.dlmp))


@ac
@pytest.mark.parametrize("exchange", ["free", "equal"])
def test_a_three_phase_dlmp_is_the_cost_of_more_load(exchange):
    (feeder,) = load_case("three-phase").feeders
    trims = [unit(1, 30 + i, id=p, node=feeder.substation, phases=p) for i, p in enumerate("abc")]
    document = to_document(replace(feeder, exchange=exchange, bus="1"))
    document["aggregators"] += trims
    case = market({"1": 100}, [offer((200, 20), id="G", bus="1")], feeders=[document])
    (feeder,), (_, result, bid) = case.feeders, settled(case)

    def value(node, phase, more):
        loads = {phase: more + node.load_mw.get(phase, 0)}
        nodes = [replace(n, load_mw=n.load_mw | loads) if n is node else n for n in feeder.nodes]
        return SecureDso(replace(feeder, nodes=nodes), tree_of(feeder)).pricing(20).net_cost(20)

    for node in (node for node in feeder.nodes if isinstance(node.load_mw, dict)):
        for phase, price in result.dlmp[node.id].items():
            slope = (value(node, phase, 1e-5) - value(node, phase, -1e-5)) / 2e-5
            parts = sum(getattr(bid.secure, part)[node.id][phase] for part in PARTS)
            assert price == pytest.approx(slope, abs=1e-3)
            assert price == pytest.approx(result.dlmp[feeder.substation][phase] + parts)


@ac
@pytest.mark.parametrize(
    ("case", "cause"),
    [
        # The linear model has 0.9 MW and 0.9055 p.u. In AC they are 1 and 0.9.
        (one_line(load_mw=0.9, v_min_pu=0.905), "voltage at node 'n' is broken by 0.005 p.u."),
        (one_line(load_mw=0.9, limit_mw=0.95), "MW limit of line 's-n' is broken by 0.05 MW"),
        (one_line(load_mw=0.9, limit_mw=1 - 3e-7), "of line 's-n' is broken, if only just"),
        (one_line(load_mw=2.6, v_min_pu=None), "its voltage may collapse"),
    ],
)
def test_a_feeder_with_no_secure_dispatch_names_the_limits(case, cause, tmp_path):
    assert coordinate(case).status == "optimal"
    assert cause in coordinate_securely(case).conflict
    save(case, tmp_path / "case.json")
    done = isodso("bid", tmp_path / "case.json", "--secure")
    assert (done.returncode, cause in done.stderr) == (1, True)


@ac
def test_phases_that_cannot_be_equal_are_named():
    case = feeder_market([], [], model="three_phase")
    nodes = [replace(case.feeders[0].nodes[0], load_mw={"a": 0.3})]
    case = replace(case, feeders=[replace(case.feeders[0], nodes=nodes)])
    assert "the phases differ by 0.3 MW" in coordinate_securely(case).conflict


@ac
def test_a_market_can_clear_on_secure_bids_alone():
    # The linear model has sqrt(1.22) = 1.1045 p.u. In AC it is 1.1.
    case = one_line(load_mw=-1.1, v_max_pu=1.102)
    outcome, result, _ = settled(case)
    assert (result.mw, result.curve, outcome.bidding.extra_cost) == (pytest.approx(1), None, None)
    assert "The lossless market does not clear" in market_page(case, outcome)


@ac
@pytest.mark.parametrize("fault", ["export", "limit"])
def test_an_answer_that_fails_the_power_flow_gives_no_verdict(fault, monkeypatch):
    solve = ipopt.Ipopt.solve

    def wrong(self, variant, start=None):
        if fault == "limit":
            variant.upper[variant.variables[Key("voltage", "F", "n")]] = 1.05001**2 * 100
        optimum = solve(self, variant, start)
        optimum.x[variant.variables[Key("export", "F")]] += 2e-6 * (fault == "export")
        return optimum

    monkeypatch.setattr(ipopt.Ipopt, "solve", wrong)
    cause = "MW arrive, not" if fault == "export" else "maximum voltage at node 'n' is broken"
    with pytest.raises(SolverError, match=f"feeder 'F', at .*{cause}"):
        coordinate_securely(one_line(unit(3, 10), v_max_pu=1.05))


@ac
def test_the_search_shows_its_progress():
    counts = []
    with reporting_to(lambda stage, done, _: counts.append(done) if "points" in stage else None):
        _, _, bid = settled(one_line(unit(2.4, 16)))
    assert counts == list(range(1, len(counts) + 1))
    assert len(counts) + 1 >= len(bid.curve) > 10


@ac
def test_ctrl_c_stops_the_search():
    case = neighbourhoods(1, 100, 100, three_phase=True)
    coordinate_securely(load_case("illustrative"))
    # Most of the time is spent inside Ipopt, so some of these land there.
    for seconds in (0.3, 0.4, 0.5, 0.6):
        before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
        try:
            with pytest.raises(KeyboardInterrupt):
                coordinate_securely(case)
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            signal.signal(signal.SIGVTALRM, before)


@ac
def test_the_commands(tmp_path):
    solve = ("solve", "ieee118-33-240", "--secure")
    done = isodso(*solve, "--json", "--workers", 2, "--report", tmp_path)
    (tmp_path / "outcome.json").write_text(done.stdout)
    outcome = load_outcome(tmp_path / "outcome.json")
    assert done.returncode == 0
    assert done.stdout == isodso(*solve, "--json", "--workers", 1).stdout
    page = (tmp_path / "index.html").read_text("utf-8")
    assert f"Security costs {outcome.bidding.extra_cost:.4f} $/h" in page
    assert page.count("lossless curve") == page.count("secure curve, in AC") >= 4
    assert ">linear<" not in page.replace(" ", "")
    assert "Security and the bids' format cost" in isodso(*solve, "--segments", 3).stdout

    bids = json.loads(isodso("bid", *solve[1:], "--json").stdout)["bids"]
    cleared = outcome.bidding.feeders
    assert {bid["id"]: list(map(tuple, bid["curve"])) for bid in bids} == {
        name: bid.curve for name, bid in cleared.items()
    }
    for option in ("--ideal", "--intervals"):
        refused = isodso(*solve, option)
        assert (refused.returncode, "--secure" in refused.stderr) == (2, True)


@ac
def test_the_claims_hold_on_generated_markets():
    cases = [*draw_cases(markets(), 20, seed=1), load_case("illustrative")]
    for name in CLAIMS:
        results = [check_claim(name, case) for case in cases]
        tested = [one for one in results if one and not isinstance(one, NoEvidence)]
        assert len(tested) >= (1 if name == "secure-not-always-convex" else 8)
        assert [finding.message for one in tested for finding in one.findings] == []


@ac
def test_each_claim_can_fail(monkeypatch):
    settle = secure.settle_securely
    monkeypatch.setattr(secure, "settle_securely", lambda c, mw, lmp: settle(c, mw / 2, lmp))
    assert not check_claim("secure-deliverable", one_line(unit(1.1, 10))).passed

    # The conjecture without its second condition, on the example of the voltage limit.
    units = [unit(2, 10, tan_phi=1), unit(4, 20, id="B")]
    case = feeder_market([{"id": "n"}], [line("s", "n", r_ohm=0, x_ohm=10)], units, v_max_pu=1)
    assert check_claim("secure-convex", case) is None
    monkeypatch.setattr(SecureDso, "is_limited", lambda *_: False)
    assert "below its tangent" in check_claim("secure-convex", case).findings[0].message

    dispatch = SecureDso.dispatch
    monkeypatch.setattr(SecureDso, "dispatch", lambda *a: dispatch(*a)._replace(cost=a[1]))
    assert not check_claim("secure-not-always-convex", load_case("illustrative")).passed


def delivered(source):
    """The first feeder, its result, its bid and its LMP. The peers need some ohms on each line."""
    case = case_of(str(source))
    feeder, *others = case.feeders
    lines = [
        replace(
            one, r_ohm=(one.r_ohm + 1e-3 * np.eye(len(as_matrix(one.r_ohm))).squeeze()).tolist()
        )
        for one in feeder.lines
    ]
    case = replace(case, feeders=[replace(feeder, lines=lines), *others])
    outcome, result, bid = settled(case)
    assert abs(result.detail.ac.shortfall_mw) < 1e-6
    assert result.detail.ac.violations == []
    assert bid.lost_opportunity <= bid.gap <= 0.02
    return case.feeders[0], result, bid, outcome.lmp[case.feeders[0].bus]


@ac
@pytest.mark.parametrize("name", ["ieee118-33-240", "case33bw", "case69", "case141"])
def test_balanced_feeders_agree_with_pypowers_opf(name):
    feeder, result, bid, lmp = delivered(data_file(name) if name.startswith("case") else name)
    # PYPOWER starts midway between the limits, and on case69 converges only from 1 p.u.
    peers = replace(feeder, v_max_pu=2 - feeder.v_min_pu) if name == "case69" else feeder
    mw, cost, dlmp = by_pypowers_opf(peers, lmp)
    best = SecureDso(feeder, tree_of(feeder)).pricing(lmp)
    assert (best.mw, best.cost) == pytest.approx((mw, cost), abs=1e-4)
    assert result.dlmp == pytest.approx(dlmp, abs=1e-4)
    # The award is a point of the bid, which PYPOWER's optimum beats by the lost opportunity.
    lost = cost_at(bid.curve, result.mw) - lmp * result.mw - (cost - lmp * mw)
    assert lost == pytest.approx(bid.lost_opportunity, abs=1e-5)


@ac
@pytest.mark.parametrize(
    "script",
    [
        "ieee/13Bus/IEEE13Nodeckt.dss",
        "ieee/34Bus/ieee34Mod1.dss",
        "ieee/37Bus/ieee37.dss",
        "ieee/123Bus/IEEE123Master.dss",
        "iowa240/Master.dss",
    ],
)
def test_three_phase_feeders_agree_with_opendss(script):
    pytest.importorskip("opendssdirect")
    feeder, result, _, _ = delivered(shared(f"networks/{script}"))
    mw, voltages = by_opendss(feeder, dispatch_of(result))
    levels = result.detail.voltage_pu
    ours = {(n, p): v for n, node in levels.items() for p, v in by_phase(node).items()}
    assert ours == pytest.approx(voltages, abs=1e-6, rel=0)
    assert result.mw == pytest.approx(mw, abs=1e-5)
