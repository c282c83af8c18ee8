"""The reference against the paper's tables and an independent implementation's outcomes."""

import json

import numpy as np
import pytest
from pytest import approx

from helpers.checkout import DATA, shared
from helpers.markets import leaves
from isodso.reference import bid_curve, coordinate, intervals, load_case, solve_ideal, to_document

OUTCOMES = sorted((DATA / "outcomes").glob("*.outcome.json"))
TABLE_IV = [
    (-2.142, -34.538), (-1.587, -26.213), (-1.461, -24.281), (-1.392, -23.2), (-0.837, -13.95),
    (-0.711, -11.724), (-0.642, -10.413), (-0.192, -1.263), (-0.087, 0.942), (0.039, 3.672),
    (0.363, 11.124), (0.489, 14.106), (0.558, 15.785), (0.813, 22.245), (0.939, 25.605),
    (1.008, 27.468), (1.263, 34.608), (1.389, 38.178),
]  # fmt: skip
both_schemes = pytest.mark.parametrize("scheme", [coordinate, solve_ideal])


def stored(path):
    return load_case(path.name.removesuffix(".outcome.json")), json.loads(path.read_text())


@both_schemes
@pytest.mark.parametrize("path", OUTCOMES, ids=lambda path: path.name)
def test_stored_outcomes_are_in_range_and_matched_where_unique(path, scheme):
    case, expected = stored(path)
    theirs, ours = leaves(expected), leaves(to_document(scheme(case)))
    ranges = leaves(to_document(intervals(case)))
    assert ours["cost",] == approx(expected["cost"], abs=1e-6)
    unique = 0
    for place, (low, high) in ranges.items():
        key = place if place in theirs else (*place, "mw")
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        assert low - 1e-6 <= theirs[key] <= high + 1e-6, key
        assert low - 1e-6 <= ours[key] <= high + 1e-6, key
        if high - low < 1e-9:
            assert ours[key] == approx(theirs[key], abs=1e-6), key
            unique += 1
    assert unique > len(ranges) / 2
    if unique == len(ranges):
        payments = [key for key in theirs if key[-1] == "payment"]
        assert [ours[key] for key in payments] == approx([theirs[k] for k in payments], abs=1e-5)


@pytest.mark.parametrize("path", OUTCOMES, ids=lambda path: path.name)
def test_stored_curves_are_matched_point_by_point(path):
    case, expected = stored(path)
    for feeder in case.feeders:
        curve = np.array(expected["feeders"][feeder.id]["curve"])
        assert np.array(bid_curve(feeder)) == approx(curve, abs=1e-6)


def test_the_240_node_curve_is_table_iv():
    curve = bid_curve(load_case("paper-240").feeders[0])
    assert np.array(curve) == approx(np.array(TABLE_IV), abs=1e-9, rel=0)


@both_schemes
def test_the_240_node_dispatch_is_table_v(scheme):
    feeder = scheme(load_case("paper-240")).feeders["DSO240"]
    generation = [0.065, 0.25, 0.25, 0, 0.25, 0.25, 0.25, 0.25, 0.25, 0.023]
    assert [feeder.aggregators[f"DDGAG{n}"].mw for n in range(1, 11)] == approx(generation)
    assert [feeder.aggregators[f"DRAG{n}"].mw for n in range(1, 11)] == approx([0.15] * 10)
    assert feeder.mw == approx(-0.642)
    assert feeder.dlmp["1"] == approx({"a": 20, "b": 21.71, "c": 19}, abs=1e-3)


@both_schemes
def test_the_small_example(scheme):
    outcome = scheme(load_case("illustrative"))
    feeder = outcome.feeders["DSO"]
    assert outcome.lmp == approx({"1": 25, "2": 25})
    assert feeder.mw == approx(0.2)
    assert feeder.dlmp == approx({"1": 25, "2": 15})
    # 0.1 MW crosses a line with 10 $/MWh between its ends.
    assert feeder.detail.surplus == approx(1)


@both_schemes
def test_the_118_bus_study(scheme):
    outcome = scheme(load_case(shared("cases/iit118-paper.json")))
    assert outcome.cost == approx(105_726.893, abs=5e-4, rel=0)
    assert sum(unit.mw for unit in outcome.generators.values()) == approx(6601.147, abs=5e-4, rel=0)
    assert sorted(feeder.mw for feeder in outcome.feeders.values()) == approx([-0.642, -0.504623])
    assert [outcome.lmp["87"], outcome.lmp["27"]] == approx([20.2150, 20.1846], abs=5e-5)
