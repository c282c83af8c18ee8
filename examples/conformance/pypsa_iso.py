"""PyPSA as the ISO.

    pip install pypsa
    isodso conform --cases 20 -- python examples/conformance/pypsa_iso.py

Each block of an offer, and each segment of a bid curve, becomes a PyPSA generator.
"""

import logging
from itertools import pairwise

import pypsa

from isodso.conformance import serve

UNLIMITED_MW = 1e6


class PypsaIso:
    name, version = "PyPSA", pypsa.__version__
    features = ("quadratic", "phase_shift", "islands")

    def clear(self, transmission, bids):
        offers = {"generators": transmission["generators"], "dsos": [as_offer(b) for b in bids]}
        units = [(group, unit) for group in offers for unit in offers[group]]
        network = network_of(transmission, [unit for _, unit in units])
        _, condition = network.optimize(
            solver_name="highs", log_to_console=False, include_objective_constant=False
        )
        if condition == "infeasible":
            return {"status": "infeasible"}
        if condition != "optimal":
            raise RuntimeError(f"PyPSA ended with {condition}")

        output, prices = network.generators_t.p.iloc[0], network.buses_t.marginal_price.iloc[0]
        lmp = {bus["id"]: prices[bus["id"]] for bus in transmission["buses"]}
        reply = {"status": "optimal", "cost": network.objective, "lmp": lmp}
        reply |= {group: {} for group in offers}
        for index, (group, unit) in enumerate(units):
            mw = unit["min_mw"] + sum(output[f"{index}.{k}"] for k in range(len(unit["blocks"])))
            reply[group][unit["id"]] = {"mw": mw, "payment": mw * lmp[unit["bus"]]}
            reply["cost"] += unit["min_cost"]
        return reply


def as_offer(bid):
    blocks = [
        {"mw": right - left, "price": (high - low) / (right - left), "slope": 0}
        for (left, low), (right, high) in pairwise(bid["curve"])
    ]
    return bid | {"min_mw": bid["curve"][0][0], "min_cost": bid["curve"][0][1], "blocks": blocks}


def network_of(grid, units):
    network = pypsa.Network()
    loads = {bus["id"]: bus["load_mw"] for bus in grid["buses"]}
    for unit in units:
        loads[unit["bus"]] -= unit["min_mw"]
    network.add("Bus", list(loads))
    network.add("Load", list(loads), bus=list(loads), p_set=list(loads.values()))
    for line in grid["lines"]:
        rating = UNLIMITED_MW if line["limit_mw"] is None else line["limit_mw"]
        ends, x = {"bus0": line["from"], "bus1": line["to"]}, line["x_pu"] / grid["base_mva"]
        if line["shift_deg"]:
            # A transformer's reactance is per unit of its own s_nom, so the limit goes elsewhere.
            shifter = {"s_nom": 1, "s_max_pu": rating, "phase_shift": line["shift_deg"]}
            network.add("Transformer", line["id"], x=x, **ends, **shifter)
        else:
            network.add("Line", line["id"], x=x, s_nom=rating, **ends)
    blocks = {
        f"{index}.{k}": block | {"bus": unit["bus"]}
        for index, unit in enumerate(units)
        for k, block in enumerate(unit["blocks"])
    }
    network.add(
        "Generator",
        list(blocks),
        bus=[block["bus"] for block in blocks.values()],
        p_nom=[block["mw"] for block in blocks.values()],
        marginal_cost=[block["price"] for block in blocks.values()],
        marginal_cost_quadratic=[block["slope"] / 2 for block in blocks.values()],
    )
    return network


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    serve(PypsaIso())
