"""The reference solver gives the figures that Coq proves for the market with two feeders."""

import numpy as np
import pytest
from pytest import approx

from helpers.checkout import ROOT
from isodso.reference import bid_curve, coordinate, load_case, solve_ideal

CASE = ROOT / "proofs" / "two-feeders.json"


def test_the_three_phase_curve_is_the_proved_bid():
    # `three_phase_bid` in Examples.v, at the ends of its range and at its kink.
    proved = [(0, 1.65), (3, 1.65 + 15 * 3), (5.85, 46.65 + 22 * 2.85)]
    assert np.array(bid_curve(load_case(CASE).feeders[1])) == approx(np.array(proved))


@pytest.mark.parametrize("scheme", [coordinate, solve_ideal])
def test_the_dispatch_and_the_prices_are_the_proved_ones(scheme):
    # `two_feeders_dispatch` and `two_feeders_prices` in Examples.v.
    outcome = scheme(load_case(CASE))
    small, three_phase = outcome.feeders["small"], outcome.feeders["three-phase"]
    assert [outcome.generators["G"].mw, small.mw, three_phase.mw] == approx([2, 0.2, 3])
    assert {name: unit.mw for name, unit in three_phase.aggregators.items()} == approx(
        {"A": 0, "B": 1.05, "C": 1.05, "far": 1}
    )
    assert three_phase.detail.voltage_pu["far"]["a"] == approx(1.05)
    assert outcome.lmp == approx({"0": 20, "1": 25})
    assert small.dlmp == approx({"near": 25, "far": 15})
    assert three_phase.dlmp["near"] == approx({"a": 27, "b": 15, "c": 18})
    assert three_phase.dlmp["far"] == approx({"a": 12, "b": 18.75, "c": 21.75})
