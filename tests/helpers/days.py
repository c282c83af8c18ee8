"""Small days whose results can be worked out by hand."""

from helpers.markets import market, offer
from isodso.practice import Battery, Day, DayInterval


def one_bus(blocks, load=5, **feeder):
    """One generator with these (MW, price) blocks, and a feeder `F` with the substation `s`."""
    fields = {"id": "F", "bus": "1", "model": "balanced", "base_kv": 10, "substation": "s"}
    feeders = [fields | {"nodes": [{"id": "s"}]} | feeder]
    return market({"1": load}, [offer(*blocks, id="G", bus="1")], feeders=feeders)


def battery(**fields):
    sizes = {"charge_mw": 1, "discharge_mw": 1, "capacity_mwh": 1}
    return Battery(**{"id": "B", "feeder": "F", "node": "s"} | sizes | fields)


def day_of(cases, *batteries, hours=None):
    intervals = [
        DayInterval(id=name, hours=(hours or {}).get(name, 1), case=case)
        for name, case in cases.items()
    ]
    return Day(intervals=intervals, batteries=list(batteries))


def at_prices(prices, *batteries, hours=None, **feeder):
    """Intervals 1, 2, ... in which no battery moves the price."""
    cases = {str(k): one_bus([(100, price)], **feeder) for k, price in enumerate(prices, 1)}
    return day_of(cases, *batteries, hours=hours)


def night_and_peak(*batteries):
    """Idle, its LMPs are 30 and 50. Half a MW less at the peak makes that 20."""
    cases = {"night": one_bus([(10, 30)]), "peak": one_bus([(4.5, 20), (10, 50)])}
    return day_of(cases, *batteries)
