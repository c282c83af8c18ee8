"""A narrow miss passes only if a small duality gap explains it. The gaps are worked by hand."""

import pytest

from isodso.conformance.questions.awards import Terms
from isodso.conformance.questions.question import Market, Question
from isodso.properties import Tolerance
from isodso.reference import Award, Clearing, Settlement, parse_case


def failures(load, prices, lmp, outputs, tolerance=None):
    """One bus with two units of 10 MW. A cost near 200 $/h allows a gap of 2e-5."""
    units = [{"id": str(p), "bus": "1", "blocks": [{"mw": 10, "price": p}]} for p in prices]
    grid = {"buses": [{"id": "1", "load_mw": load}], "generators": units}
    case = parse_case({"format": "isodso-case/1", "transmission": grid, "feeders": []})
    awards = {str(p): Award(mw=mw, payment=mw * lmp) for p, mw in zip(prices, outputs, strict=True)}
    reply = Clearing(status="optimal", cost=prices[0] * load, lmp={"1": lmp}, generators=awards)
    aspects = Question("clear", Market(case)).judge(reply, tolerance or Tolerance())
    return [name for name, judgement in aspects.items() if not judgement.passed]


@pytest.mark.parametrize(
    ("load", "lmp", "expected"),
    [
        pytest.param(9.999, 20.002, [], id="gap 2e-6"),
        pytest.param(9.9, 20.002, ["prices"], id="gap 2e-4"),
        pytest.param(9.999, 19.998, ["prices"], id="away from the near limit: gap 2e-2"),
        pytest.param(9.9999, 20.01, ["prices"], id="gap 1e-6, but no narrow miss"),
    ],
)
def test_a_price_beside_a_limit_that_almost_binds(load, lmp, expected):
    assert failures(load, (20, 30), lmp, (load, 0)) == expected


@pytest.mark.parametrize(
    ("second_price", "outputs", "expected"),
    [
        pytest.param(20.001, (8.998, 0.002), [], id="gap 2e-6"),
        pytest.param(20.1, (8.998, 0.002), ["dispatch"], id="gap 2e-4"),
        pytest.param(20.001, (9, 0.002), ["dispatch"], id="out of balance"),
        pytest.param(20.001, (9.002, -0.002), ["dispatch"], id="beyond a limit"),
    ],
)
def test_a_dispatch_between_offers_that_almost_tie(second_price, outputs, expected):
    assert failures(9, (20, second_price), 20, outputs) == expected


def test_no_relative_tolerance_allows_no_gap():
    assert failures(9.999, (20, 30), 20.002, (9.999, 0), Tolerance(relative=0)) == ["prices"]


@pytest.mark.parametrize(
    ("v_max_pu", "price", "passes"),
    [(1.001, 19.97, True), (1.001, 19, False), (1.001, 20.03, False), (1.002, 19.97, False)],
)
def test_a_price_beside_a_voltage_that_grazes_its_limit(v_max_pu, price, passes):
    """0.1 MW lifts U to 1.002, and 5e-5 MW more to 1.001 squared. A gap of 3e-6 is then 0.06."""
    feeder = {
        "id": "F", "bus": "1", "model": "balanced", "base_kv": 10, "substation": "s",
        "v_max_pu": v_max_pu, "nodes": [{"id": "s"}, {"id": "n", "load_mw": -0.1}],
        "lines": [{"id": "l", "from": "s", "to": "n", "r_ohm": 1, "x_ohm": 0}],
        "aggregators": [
            {"id": "A", "node": "s", "kind": "generation", "blocks": [{"mw": 1, "price": 10}]}
        ],
    }  # fmt: skip
    grid = {"buses": [{"id": "1"}], "generators": []}
    case = parse_case({"format": "isodso-case/1", "transmission": grid, "feeders": [feeder]})
    awards = {"A": Award(mw=1, payment=20)}
    reply = Settlement(status="optimal", dlmp={"s": 20, "n": price}, aggregators=awards)
    aspects = Question("settle", Market(case), 0, Terms(1.1, 20)).judge(reply, Tolerance())
    assert aspects["prices"].passed == passes
