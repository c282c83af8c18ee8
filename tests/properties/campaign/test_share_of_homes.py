"""The share of a campaign that is of real size."""

import pytest

from isodso.generators.profiles import has_homes
from isodso.properties.campaign import shards, witnesses
from isodso.properties.campaign.plan import make_plan
from isodso.properties.campaign.results import record_of
from isodso.properties.campaign.runner import Campaign
from isodso.properties.campaign.workers import Workers
from isodso.properties.regimes import HOMES
from isodso.reference import load_case


@pytest.mark.parametrize("count", [100, 101, 199, 271, 401, 799, 801, 5001])
def test_one_market_in_a_hundred_is_of_homes(count):
    plan = make_plan(count=count)
    places = [
        homes[place] if place < len(homes) else None
        for homes in map(plan.homes_in, range(count))
        for place in range(plan.shard_size)
    ]
    numbers = [number for number in places[:count] if number is not None]
    assert numbers == list(range(len(numbers)))
    assert count <= 100 * len(numbers) <= 2 * count + 100


def test_homes_open_their_shard():
    drawn = shards.drawn_for(make_plan(count=100), 8)
    assert list(map(has_homes, drawn)) == [True] + [False] * 11


def test_a_short_run_tries_only_its_markets_and_shares_them_among_its_networks():
    networks = [load_case("illustrative"), load_case("three-phase")]
    assert len(shards.drawn_for(make_plan(networks[:1], 3), 0)) == 3
    assert len(shards.drawn_for(make_plan(networks, 4), 0)) == 2


def test_homes_are_counted_and_are_no_witness_while_a_toy_is(monkeypatch):
    monkeypatch.delattr(witnesses, "simplify")
    campaign = Campaign(make_plan(count=2, seed=1, profile="homes", checks=["dso-zero-profit"]))
    campaign.run(Workers())
    run = record_of(campaign)
    (check,) = run.checks
    assert (run.regimes[HOMES], check.verdict, check.found_afresh) == (2, "refuted", True)
    assert not has_homes(check.counterexamples[0].case)
