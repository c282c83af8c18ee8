"""Markets of real size: what they hold, where they come up, and how they shrink."""

from collections import Counter, defaultdict

import pytest
from hypothesis import given, settings
from msgspec.structs import replace

from isodso import generators as gen
from isodso.generators.drawing.homes import SIZES, homes_market, nth_homes_market
from isodso.generators.profiles import features_of, has_homes
from isodso.generators.shrinking.simplify import simplify
from isodso.reference import bid_curve, clear, load_case, parse_case, solve_ideal, to_document
from isodso.reference.formats.case import size_of
from isodso.reference.formats.topology import tree_of


def kw(unit):
    return round(1000 * (unit.min_mw + sum(block.mw for block in unit.blocks)), 6)


def is_valid_and_feasible(case):
    return parse_case(to_document(case)) == case and solve_ideal(case).status == "optimal"


def test_the_profile_is_homes_under_gigawatts():
    assert [min(size.nodes for size in SIZES), max(size.nodes for size in SIZES)] == [30, 300]
    assert [min(size.offers for size in SIZES), max(size.offers for size in SIZES)] == [50, 500]
    for case in gen.draw_cases(gen.markets(profile="homes", infeasible=False), 10, seed=0):
        assert has_homes(case)
        assert all(1 <= kw(unit) <= 20 for feeder in case.feeders for unit in feeder.aggregators)
        assert sum(bus.load_mw for bus in case.transmission.buses) > 1000
        assert is_valid_and_feasible(case)


def test_the_profile_keeps_to_the_features_asked_for():
    cases = gen.draw_cases(gen.markets(profile="homes", features=["tap"]), 20, seed=0)
    assert set(map(features_of, cases)) == {frozenset(), frozenset({"tap"})}


@pytest.mark.parametrize("features", [(), gen.FEATURES, *([name] for name in gen.FEATURES)])
def test_a_seeded_market_has_the_sizes_and_features_given(features):
    case = homes_market(1, 12, 20, 7, features, feeders=2)
    assert (
        case == homes_market(1, 12, 20, 7, features, 2) != homes_market(2, 12, 20, 7, features, 2)
    )
    assert [(len(f.nodes), len(f.aggregators)) for f in case.feeders] == [(12, 20)] * 2
    assert (len(case.transmission.buses), features_of(case)) == (7, set(features))
    assert is_valid_and_feasible(case)


def price_count(feeder):
    return len({block.price for unit in feeder.aggregators for block in unit.blocks})


def test_about_a_quarter_of_the_profile_has_one_to_three_tariffs():
    cases = gen.draw_cases(gen.markets(profile="homes", infeasible=False), 60, seed=0)
    counts = Counter(price_count(case.feeders[0]) for case in cases)
    assert min(counts[1], counts[2], counts[3]) >= 1
    # Of 60 at 3 in 13, 14 are expected, with a standard deviation of 3.3.
    assert 7 <= counts[1] + counts[2] + counts[3] <= 21


def test_every_13_markets_of_a_campaign_have_each_number_of_tariffs():
    counts = Counter(price_count(nth_homes_market(0, n).feeders[0]) for n in range(26))
    assert (counts[1], counts[2], counts[3]) == (2, 2, 2)


@pytest.mark.parametrize("tariffs", [1, 2, 3])
def test_a_market_with_shared_tariffs_is_feasible(tariffs):
    for seed, features in enumerate([(), gen.FEATURES]):
        case = homes_market(seed, 30, 50, 6, features, feeders=2, tariffs=tariffs)
        assert list(map(price_count, case.feeders)) == [tariffs] * 2
        assert is_valid_and_feasible(case)


def test_the_least_sizes_make_a_market():
    assert is_valid_and_feasible(homes_market(0, 1, 0, 1, gen.FEATURES))


def test_limits_of_every_kind_bind_all_along_a_feeder():
    thirds = defaultdict(set)
    for seed in range(8):
        case = homes_market(seed, 120, 150, 14, ["three_phase"] * (seed % 2))
        (feeder,), depth = case.feeders, {"n0": 0}
        for line, upstream, node in tree_of(feeder).branches:
            depth[line.id] = depth[node] = depth[upstream] + 1
        for limit in solve_ideal(case).feeders["F1"].detail.binding:
            thirds[limit.kind].add(3 * (depth[limit.id] - 1) // max(depth.values()))
    kinds = ("limit_mw", "limit_mvar", "v_min_pu", "v_max_pu")
    assert thirds == {kind: {0, 1, 2} for kind in kinds}


@settings(max_examples=5, derandomize=True, database=None, deadline=None)
@given(
    gen.feeders(id="F", bus="B", profile="homes"),
    gen.grids(profile="homes"),
    gen.offers(profile="homes"),
    gen.loads(profile="homes"),
)
def test_the_other_strategies_take_the_profile(feeder, grid, blocks, load):
    assert (feeder.id, feeder.bus, len(feeder.aggregators) >= 50) == ("F", "B", True)
    assert bid_curve(feeder)
    assert sum(bus.load_mw for bus in grid.buses) > 1000
    assert clear(grid, []).status == "optimal"
    assert 0.001 <= sum(block.mw for block in blocks) <= 0.02
    assert 0 <= load <= 0.02


@pytest.mark.parametrize("features", [(), ["three_phase"]])
def test_variations_on_homes_vary_the_same_homes(features):
    base = homes_market(3, 30, 50, 5, features, feeders=2)
    cases = gen.draw_cases(gen.variations(base), 4, seed=0)
    for case in cases:
        for old, new in zip(base.feeders, case.feeders, strict=True):
            assert [replace(unit, blocks=[]) for unit in new.aggregators] == [
                replace(unit, blocks=[], min_mw=varied.min_mw)
                for unit, varied in zip(old.aggregators, new.aggregators, strict=True)
            ]
            assert new.aggregators != old.aggregators
            assert max(map(kw, new.aggregators)) <= 20
            assert bid_curve(new)
    assert len({repr(case.feeders[0].aggregators) for case in cases}) > 1


def test_the_profile_puts_homes_on_a_network_that_has_none():
    for case in gen.draw_cases(gen.variations(load_case("three-phase"), profile="homes"), 3, 0):
        (feeder,) = case.feeders
        assert len(feeder.aggregators) == 50
        assert max(map(kw, feeder.aggregators)) <= 20
        assert bid_curve(feeder)


def test_variations_take_any_number_of_feeders():
    base = load_case("illustrative")
    many = replace(base, feeders=[replace(base.feeders[0], id=f"F{n}") for n in range(500)])
    assert [len(case.feeders) for case in gen.draw_cases(gen.variations(many), 2, 0)] == [500] * 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["limit_mvar", "grid"])
def test_the_largest_market_shrinks_to_a_few_nodes(kind):
    def binds(case):
        outcome = solve_ideal(case)
        if outcome.status != "optimal" or kind == "grid":
            return outcome.status == "optimal" and bool(outcome.detail.binding)
        limits = [limit for one in outcome.feeders.values() for limit in one.detail.binding]
        return any(limit.kind == kind for limit in limits)

    largest = homes_market(2, 300, 500, 118, ["three_phase", "tap"])
    assert binds(largest)
    smallest = simplify(largest, binds, budget=300)
    assert binds(smallest)
    assert size_of(smallest) <= 5
    assert sum(len(feeder.aggregators) for feeder in smallest.feeders) <= 5
