"""distopf's Pyomo LinDistFlow as the DSO.

    pip install distopf
    isodso conform --cases 20 -- python examples/conformance/distopf_dso.py

distopf supplies the network: balances, loads, voltage drops, regulators and voltage limits. It has
no offers, and it limits only a line's apparent power, so offers and line limits are added here.
This file does not import isodso, and may run in an environment of its own.
"""

import json
import math
import sys
from contextlib import redirect_stdout
from importlib.metadata import version
from itertools import combinations_with_replacement

import distopf
import pandas as pd
import pyomo.environ as pyo
from distopf.pyomo_models import constraints, create_lindist_model
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers import Highs

HELLO = {
    "protocol": 1,
    "name": "distopf",
    "version": version("distopf"),
    "ops": ["curve", "settle"],
    "features": ["three_phase", "tap"],
    # A bus of distopf is a number, and a branch runs from the parent to the child. It takes
    # only the upper triangle of an impedance matrix.
    "limits": {"without": ["text_ids", "disorder", "asymmetric_impedance"]},
}
INFEASIBLE = {"status": "infeasible"}
HOUR = 0


def on(value, phase):
    return value[phase] if isinstance(value, dict) else value


def bus_row(number, phases, node=None):
    """In per unit of 1 MVA a phase. A bus that is no node has no load and no voltage limits."""
    row = {"id": number, "name": str(number), "phases": phases, "bus_type": "PQ"}
    low, high = (node["v_min_pu"], node["v_max_pu"]) if node else (None, None)
    row |= {"v_min": low or 0, "v_max": math.inf if high is None else high}
    for p in phases:
        row[f"pl_{p}"] = on(node["load_mw"], p) if node else 0
        row[f"ql_{p}"] = on(node["load_mvar"], p) if node else 0
    return row


def branch_row(start, end, phases, line=None, base_ohm=1):
    row = {"fb": start, "tb": end, "phases": phases, "status": ""}
    for (i, p), (j, q) in combinations_with_replacement(enumerate(phases), 2):
        for part in "rx":
            ohms = line[f"{part}_ohm"] if line else 0
            row[f"{part}_{p}{q}"] = (ohms[i][j] if isinstance(ohms, list) else ohms) / base_ohm
    return row


def case_of(feeder, phases):
    """The swing bus has no balance in distopf, so it is a new bus above the substation."""
    base_ohm = feeder["base_kv"] ** 2 / len(phases[1])
    substation, *nodes = feeder["nodes"]
    swing = len(phases) + 1
    buses = [
        bus_row(1, phases[1], substation | {"v_min_pu": None, "v_max_pu": None}),
        *(bus_row(int(node["id"]), phases[int(node["id"])], node) for node in nodes),
        bus_row(swing, phases[1])
        | {"bus_type": "SWING"}
        | {f"v_{p}": feeder["substation_v_pu"] for p in phases[1]},
    ]
    branches, regulators = [branch_row(swing, 1, phases[1])], []
    for line in feeder["lines"]:
        start, end = int(line["from"]), int(line["to"])
        own = phases[end]
        if line["tap"] != 1:
            # A regulator's branch has no mutual impedance in distopf, so it gets one of its own.
            buses.append(bus_row(len(buses) + 1, own))
            branches.append(branch_row(start, len(buses), own))
            ratios = {f"ratio_{p}": on(line["tap"], p) if p in own else 1 for p in "abc"}
            regulators.append({"fb": start, "tb": len(buses), "phases": own} | ratios)
            start = len(buses)
        branches.append(branch_row(start, end, own, line, base_ohm))
    units = [
        {"id": bus, "name": str(bus), "phases": own, "control_variable": "PQ", "gen_shape": ""}
        for bus, own in phases.items()
    ]
    return distopf.Case(
        pd.DataFrame(branches).fillna(0),
        pd.DataFrame(buses).fillna(0),
        gen_data=pd.DataFrame(units),
        reg_data=pd.DataFrame(regulators) if regulators else None,
    )


class Dso:
    def __init__(self, feeder):
        """A balanced feeder is one phase that carries all the power."""
        self.feeder, self.is_balanced = feeder, feeder["model"] == "balanced"
        self.phases = {1: "a" if self.is_balanced else "abc"}
        self.phases |= {int(line["to"]): line.get("phases", "a") for line in feeder["lines"]}
        self.model = model = create_lindist_model(case_of(feeder, self.phases))
        constraints.add_p_flow_constraints(model)
        constraints.add_q_flow_constraints(model)
        constraints.add_cvr_load_constraints(model)
        constraints.add_voltage_drop_constraints(model)
        constraints.add_regulator_constraints(model)
        constraints.add_swing_bus_constraints(model)
        constraints.add_voltage_limits(model)
        self.branch_to = {end: (start, end) for start, end in model.branch_set}
        model.market = pyo.ConstraintList()
        self.add_offers()
        self.add_limits()
        model.objective = pyo.Objective(expr=model.export)
        self.solver = Highs()
        self.solver.config.load_solution = False

    def add_offers(self):
        """Each bus's one generator stands for the net injection of its aggregators."""
        model, units = self.model, self.feeder["aggregators"]
        blocks = {(u, b): x for u, unit in enumerate(units) for b, x in enumerate(unit["blocks"])}
        model.block = pyo.Var(list(blocks), bounds=lambda _, *key: (0, blocks[key]["mw"]))
        self.quantities, self.cost = [], 0
        net = {key: [0, 0] for key in model.p_gen}
        for u, unit in enumerate(units):
            parts = [(model.block[u, b], x["price"]) for b, x in enumerate(unit["blocks"])]
            self.quantities.append(mw := unit["min_mw"] + sum(part for part, _ in parts))
            self.cost += unit["min_cost"] + sign_of(unit) * sum(x * price for x, price in parts)
            for p in (own := unit.get("phases", "a")):
                for kind, share in enumerate((1, unit["tan_phi"])):
                    net[int(unit["node"]), p, HOUR][kind] += sign_of(unit) * share * mw / len(own)
        for key, (mw, mvar) in net.items():
            model.p_gen[key].domain = pyo.Reals
            model.market.add(model.p_gen[key] == mw)
            model.market.add(model.q_gen[key] == mvar)

    def add_limits(self):
        model = self.model
        for line in self.feeder["lines"]:
            for flow, limit in (
                (model.p_flow, line["limit_mw"]),
                (model.q_flow, line["limit_mvar"]),
            ):
                for p in self.phases[end := int(line["to"])] if limit is not None else ():
                    flow[*self.branch_to[end], p, HOUR].bounds = (-limit, limit)
        model.export = pyo.Var()
        imports = [model.p_flow[*self.branch_to[1], p, HOUR] for p in self.phases[1]]
        model.market.add(model.export == -sum(imports))
        if self.feeder.get("exchange") == "equal":
            for other in imports[1:]:
                model.market.add(other == imports[0])

    def solve(self, weight, price, export=None):
        """[export, cost] at the least `weight * cost - price * export`, or None."""
        model = self.model
        model.export.bounds = (export, export)
        model.objective.expr = weight * self.cost - price * model.export
        ending = self.solver.solve(model).termination_condition
        if ending in (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded):
            return None
        if ending != TerminationCondition.optimal:
            raise RuntimeError(f"HiGHS ended with {ending}")
        self.solver.load_vars()
        return [model.export.value, pyo.value(self.cost)]

    def prices(self):
        """A balance reads inflow = outflow + load, so its dual is the cost of one more MW."""
        duals, balance = self.solver.get_duals(), self.model.power_balance_p
        return {
            bus: {p: duals[balance[*self.branch_to[bus], p, HOUR]] for p in own}
            for bus, own in self.phases.items()
        }


def sign_of(unit):
    return 1 if unit["kind"] == "generation" else -1


def curve(feeder):
    """Both ends, then the point farthest below each chord until none is."""
    dso = Dso(feeder)
    ends = [dso.solve(0, direction) for direction in (-1, 1)]
    if None in ends:
        return INFEASIBLE
    points, waiting = ([dso.solve(1, 0, mw)] for mw, _ in ends)
    while waiting and waiting[0][0] - points[-1][0] > 1e-9:
        (left, low), (right, high) = points[-1], waiting[-1]
        slope = (high - low) / (right - left)
        mw, cost = dso.solve(1, slope)
        is_kink = low + slope * (mw - left) - cost > 1e-8 * (1 + abs(slope))
        if is_kink and left + 1e-9 < mw < right - 1e-9:
            waiting.append([mw, cost])
        else:
            points.append(waiting.pop())
    return {"status": "optimal", "curve": points}


def settle(feeder, mw, lmp):
    dso = Dso(feeder)
    if dso.solve(1, lmp) is None:
        return INFEASIBLE
    prices = dso.prices()
    if dso.solve(1, 0, mw) is None:
        return INFEASIBLE
    awards = {}
    for unit, quantity in zip(feeder["aggregators"], map(pyo.value, dso.quantities), strict=True):
        own = unit.get("phases", "a")
        price = sum(prices[int(unit["node"])][p] for p in own) / len(own)
        awards[unit["id"]] = {"mw": quantity, "payment": sign_of(unit) * price * quantity}
    dlmp = {bus: at["a"] if dso.is_balanced else at for bus, at in prices.items()}
    return {"status": "optimal", "dlmp": dlmp, "aggregators": awards}


def answer(op, request):
    if op == "hello":
        return HELLO
    try:
        with redirect_stdout(sys.stderr):
            return {"curve": curve, "settle": settle}[op](**request)
    except Exception as error:
        # distopf checks its input, and refuses a voltage band of no width.
        status = "unsupported" if "Case validation failed" in str(error) else "error"
        return {"status": status, "message": repr(error)}


if __name__ == "__main__":
    for request in map(json.loads, sys.stdin):
        seq, op = request.pop("seq"), request.pop("op")
        print(json.dumps({"seq": seq} | answer(op, request)), flush=True)
