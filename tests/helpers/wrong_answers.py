"""Ways to spoil the right outcome of a market with a large three-phase feeder.

Each changes the parsed outcome and its first feeder in place, and is listed with the aspect that
must then be judged wrong.
"""

from copy import deepcopy

WRONG_ANSWERS = {}


def spoilt(kind, outcome):
    outcome = deepcopy(outcome)
    WRONG_ANSWERS[kind][1](outcome, next(iter(outcome["feeders"].values())))
    return outcome


def _wrong(aspect):
    def register(spoil):
        WRONG_ANSWERS[spoil.__name__] = (aspect, spoil)
        return spoil

    return register


def _busiest(feeder):
    return max(feeder["aggregators"].values(), key=lambda award: award["mw"])


def _change_prices(feeder, change):
    for prices in feeder["dlmp"].values():
        prices.update({phase: change(price) for phase, price in prices.items()})


@_wrong("status")
def infeasible(outcome, feeder):
    outcome.clear()
    outcome["status"] = "infeasible"


@_wrong("ids")
def home_missing(outcome, feeder):
    feeder["aggregators"].popitem()


@_wrong("cost")
def cost_raised(outcome, feeder):
    outcome["cost"] += 1


@_wrong("dispatch")
def home_halved(outcome, feeder):
    _busiest(feeder)["mw"] /= 2


@_wrong("dispatch")
def homes_halved(outcome, feeder):
    for award in feeder["aggregators"].values():
        award["mw"] /= 2


@_wrong("dispatch")
def export_raised(outcome, feeder):
    feeder["mw"] += 0.01


@_wrong("dispatch")
def homes_idled(outcome, feeder):
    """Every other home that is paid stops, and the grid makes up for it, so all still balances."""
    supplier = next(iter(outcome["generators"].values()))
    for award in [one for one in feeder["aggregators"].values() if one["payment"] > 1e-6][::2]:
        feeder["mw"], supplier["mw"] = feeder["mw"] - award["mw"], supplier["mw"] + award["mw"]
        award["mw"] = 0


@_wrong("dispatch")
def homes_shuffled(outcome, feeder):
    """After that, the paid homes trade their quantities, which breaks limits all over."""
    homes_idled(outcome, feeder)
    awards = [one for one in feeder["aggregators"].values() if one["payment"] > 1e-6]
    quantities = [one["mw"] for one in awards]
    for award, mw in zip(awards, [*quantities[1:], quantities[0]], strict=True):
        award["mw"] = mw


@_wrong("dispatch")
def home_overloaded(outcome, feeder):
    """One home takes over from another and goes beyond its offer. The feeder still balances."""
    paid = [one for one in feeder["aggregators"].values() if one["payment"] > 1e-6]
    paid[0]["mw"] += 0.05
    paid[-1]["mw"] -= 0.05


@_wrong("prices")
def dlmp_raised_a_cent(outcome, feeder):
    prices = list(feeder["dlmp"].values())[-1]
    prices[next(iter(prices))] += 0.01


@_wrong("prices")
def dlmps_raised(outcome, feeder):
    _change_prices(feeder, lambda price: price + 0.5)


@_wrong("prices")
def dlmps_negated(outcome, feeder):
    _change_prices(feeder, lambda price: -price)


@_wrong("prices")
def lmps_doubled(outcome, feeder):
    outcome["lmp"] = {bus: 2 * price for bus, price in outcome["lmp"].items()}


@_wrong("prices")
def dlmp_huge(outcome, feeder):
    prices = list(feeder["dlmp"].values())[-1]
    prices[next(iter(prices))] = 1e12


@_wrong("payments")
def home_overpaid(outcome, feeder):
    _busiest(feeder)["payment"] += 0.01


@_wrong("curve")
def curve_raised(outcome, feeder):
    feeder["curve"][len(feeder["curve"]) // 2][1] += 50


@_wrong("curve")
def curve_with_upright_end(outcome, feeder):
    mw, cost = feeder["curve"][-1]
    feeder["curve"].append([mw, cost + 50])


@_wrong("curve")
def curve_with_upright_start(outcome, feeder):
    mw, cost = feeder["curve"][0]
    feeder["curve"].insert(0, [mw, cost + 0.5])
