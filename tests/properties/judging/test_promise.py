"""An opponent searches for the most harmful answer that passes. docs/model.md states the bounds.

Harm is measured by the generators' own power flow and by the offers, not by the judge's programs.
"""

import os
from random import Random

import pytest

from helpers.markets import line, market, offer
from isodso.generators.drawing.homes import homes_market
from isodso.generators.drawing.power_flow import dc_flows, sweep
from isodso.properties import Tolerance
from isodso.properties.judging.answers import judge_payments
from isodso.properties.judging.membership import judge_membership
from isodso.properties.judging.profits import offer_cost
from isodso.properties.judging.values import market_tariffs, named_outcome
from isodso.reference.ideal import Ideal
from isodso.reference.numerics.keys import GRID, Key

MARKETS = int(os.environ.get("ISODSO_OPPONENT_MARKETS", "3"))
TOLERANCE = Tolerance()


def market_of(seed):
    features = [(), ("three_phase", "tap"), ("quadratic", "phase_shift")][seed % 3]
    return Ideal(homes_market(seed, 30, (120, 50, 250)[seed % 3], 6, features, 1 + seed % 2))


def furthest(passes, start, direction):
    """The last passing point on a ray, to within 5%."""

    def at(step):
        return {key: value + step * direction.get(key, 0) for key, value in start.items()}

    low, high = 1e-8, 100
    assert passes(at(low))
    while high > 1.05 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if passes(at(middle)) else (low, middle)
    return at(low)


def moves(ideal, chance):
    """Every home at once: short, against the merit order, across limits, and at random."""
    known, prices = ideal.dispatches.known, ideal.prices.known
    tariffs, grid = market_tariffs(ideal.case, ideal.trees), ideal.case.transmission
    units = {Key("aggregator", f.id, u.id): u for f in ideal.case.feeders for u in f.aggregators}
    buses = {feeder.id: feeder.bus for feeder in ideal.case.feeders}
    marginal = min(
        grid.generators,
        key=lambda u: min(abs(block.price - prices[Key("lmp", GRID, u.bus)]) for block in u.blocks),
    )

    def within_offers(move):
        top = {key: u.min_mw + sum(block.mw for block in u.blocks) for key, u in units.items()}
        return {
            key: mw
            for key, mw in move.items()
            if (known[key] < top[key] - 1e-9 if mw > 0 else known[key] > units[key].min_mw + 1e-9)
        }

    def exported(move):
        exports = {Key("export", name): 0 for name in buses}
        for key, mw in move.items():
            exports[Key("export", key.owner)] += units[key].sign * mw
        return move | exports | {Key("generator", GRID, marginal.id): -sum(exports.values())}

    def margin(key):
        return tariffs[key].price(prices) - units[key].sign * units[key].blocks[0].price

    yield {key: -unit.sign for key, unit in units.items()}
    yield {Key("export", name): 1 for name in buses} | {
        Key("generator", GRID, marginal.id): -len(buses)
    }
    by_margin = sorted(units, key=lambda key: abs(margin(key)))
    for chosen in (by_margin, by_margin[:10], by_margin[:1], by_margin[-1:]):
        yield exported(within_offers({key: -1 if margin(key) > 0 else 1 for key in chosen}))
    congested = {
        k: prices[Key("lmp", GRID, buses[k.owner])] * u.sign - tariffs[k].price(prices)
        for k, u in units.items()
    }
    yield exported(
        within_offers(
            {k: 1 if rent > 0 else -1 for k, rent in congested.items() if abs(rent) > 1e-6}
        )
    )
    yield exported(within_offers({key: chance.uniform(-1, 1) for key in units}))


def power_from_nowhere(ideal, mw):
    """The largest imbalance, and the largest overload of a feeder's line or of the grid's."""
    case, grid = ideal.case, ideal.case.transmission
    injections, imbalances, overloads = dict.fromkeys((bus.id for bus in grid.buses), 0), [], [0]
    for unit in grid.generators:
        injections[unit.bus] += mw[Key("generator", GRID, unit.id)]
    for feeder in case.feeders:
        tree, quantities = (
            ideal.trees[feeder.id],
            [mw[Key("aggregator", feeder.id, u.id)] for u in feeder.aggregators],
        )
        inflow = sweep(feeder, tree, quantities).inflow
        injections[feeder.bus] += mw[Key("export", feeder.id)]
        imbalances.append(
            mw[Key("export", feeder.id)] + sum(inflow[feeder.substation].values()).real
        )
        overloads += [
            abs(flow.real) - line.limit_mw
            for line, _, node in tree.branches
            if line.limit_mw is not None
            for flow in inflow[node].values()
        ]
    imbalances.append(sum(injections.values()) - sum(bus.load_mw for bus in grid.buses))
    flows = zip(grid.lines, dc_flows(grid, injections), strict=True)
    overloads += [abs(flow) - line.limit_mw for line, flow in flows if line.limit_mw is not None]
    return max(map(abs, imbalances)), max(overloads)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(MARKETS))
def test_no_passing_dispatch_hides_more_than_is_promised(seed):
    ideal = market_of(seed)
    case, optima, answer = ideal.case, ideal.dispatches, named_outcome(ideal.outcome)
    rounding = sum(5e-7 + 1e-7 * abs(mw) for mw in optima.known.values())
    units = [*case.transmission.generators, *(u for f in case.feeders for u in f.aggregators)]
    dearest = max(abs(b.price) + b.slope * b.mw for unit in units for b in unit.blocks)
    exports = sum(abs(mw) for key, mw in answer.payments.items() if key[0] == "export")
    money = sum(map(abs, answer.payments.values())) + exports + 1 + len(case.feeders)
    worst = [0, 0, 0]
    for move in filter(lambda move: any(move.values()), moves(ideal, Random(seed))):
        mw = furthest(lambda q: judge_membership(optima, q, TOLERANCE).passed, optima.known, move)
        waste = abs(offer_cost(case, mw) - ideal.solution.cost)
        worst = list(map(max, worst, (*power_from_nowhere(ideal, mw), waste)))
    print(f"imbalance {worst[0]:.5f} MW, overload {worst[1]:.5f} MW, waste {worst[2]:.4f} $/h")
    assert 0.0004 < worst[0] <= 0.0005 + rounding
    assert worst[1] <= 0.001 + rounding
    assert worst[2] <= 0.0005 + 1e-6 * money + (0.001 + rounding) * dearest


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(MARKETS))
def test_no_passing_price_or_payment_is_further_off_than_is_promised(seed):
    ideal, chance = market_of(seed), Random(seed)
    optima, answer = ideal.prices, named_outcome(ideal.outcome)
    keys, levels = list(optima.known), {round(price, 6) for price in optima.known.values()}
    # Nodes of one price move together, as they do when a limit gains a shadow price.
    groups = [[k for k in keys if round(optima.known[k], 6) == level] for level in sorted(levels)]
    worst = 0
    for group in (keys, [chance.choice(keys)], *chance.sample(groups, min(len(groups), 3))):
        move = dict.fromkeys(group, chance.choice((1, -1)))
        prices = furthest(
            lambda p: judge_membership(optima, p, TOLERANCE).passed, optima.known, move
        )
        for key in group[:20]:
            low, high = optima.interval(key)
            worst = max(
                worst,
                prices[key] - (1e9 if high is None else high),
                (-1e9 if low is None else low) - prices[key],
            )
    tariffs = market_tariffs(ideal.case, ideal.trees)
    paid = furthest(
        lambda payments: (
            judge_payments(answer._replace(payments=payments), tariffs, TOLERANCE).passed
        ),
        answer.payments,
        dict.fromkeys(answer.payments, 1),
    )
    overpaid = sum(paid.values()) - sum(answer.payments.values())
    dearest = max(map(abs, optima.known.values()))
    rounding = sum(5e-7 * (1 + dearest + abs(mw)) for mw in answer.quantities.values())
    print(f"price {worst:.5f} $/MWh, overpaid {overpaid:.5f} $/h")
    assert 0.0004 < worst <= 0.004 + 8e-7 * dearest
    assert 0.0004 < overpaid <= 0.0005 + rounding + 1e-7 * sum(map(abs, answer.payments.values()))


def scarce_islands(chance):
    """Three meshed islands whose loads use up their units, so that no price has an upper end."""
    loads, units, lines = {}, [], []
    for island in "abc":
        buses = [f"{island}{n}" for n in range(4)]
        loads |= {bus: chance.randint(1, 9) for bus in buses}
        units.append(offer((sum(map(loads.get, buses)), 20), id=island, bus=buses[0]))
        lines += [line(buses[n - 1], buses[n], x_pu=chance.randint(1, 99) / 70) for n in range(4)]
    return Ideal(market(loads, units, lines))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4 * MARKETS))
def test_no_price_on_a_range_without_end_widens_anothers_allowance(seed):
    chance = Random(seed)
    optima = scarce_islands(chance).prices
    levels = {
        "a": 20 + 10 ** chance.uniform(0, 8),
        "b": 10 ** chance.uniform(7, 12),
        "c": 10 ** chance.uniform(9, 30),
    }
    start = {key: levels[key.element[0]] for key in optima.known}
    for island, level in levels.items():
        # Unlimited lines make an island's prices equal, so two that part share the error.
        key, promised = Key("lmp", GRID, f"{island}{chance.randrange(4)}"), 0.004 + 8e-7 * level
        move = {key: chance.choice((1, -1)) * promised}
        prices = furthest(lambda p: judge_membership(optima, p, TOLERANCE).passed, start, move)
        assert promised / 10 < abs(prices[key] - level) / 2 <= promised
