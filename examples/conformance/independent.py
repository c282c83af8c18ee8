"""A complete implementation of the scheme that shares no code with isodso.

    isodso conform -- python examples/conformance/independent.py

Linear programs go to HiGHS and quadratic ones to Clarabel.
"""

import json
import math
import sys
from collections import defaultdict
from itertools import pairwise

import highspy
import numpy as np

name, version = "independent example", "1"
features = ["three_phase", "tap", "quadratic", "phase_shift", "islands"]
ops = ["curve", "clear", "settle", "ideal", "coordinate"]

INF = math.inf
INFEASIBLE = {"status": "infeasible"}


class Model:
    """Bounded variables, a separable cost, and equations whose duals are the prices."""

    def __init__(self):
        self.columns, self.rhs, self.fixed_cost = {}, defaultdict(float), 0.0
        self.terms = defaultdict(float)

    def variable(self, key, low=-INF, high=INF, price=0.0, slope=0.0):
        self.columns[key] = [low, high, price, slope]
        return key

    def add(self, row, coefficient, column):
        self.rhs[row] += 0
        self.terms[row, column] += coefficient

    def solve(self, prices=None, weight=1.0):
        """(values, duals, offer cost), or None. The objective is `weight` offers + `prices`."""
        low, high, price, slope = np.array(list(self.columns.values()), float).T
        objective = weight * price + [(prices or {}).get(key, 0) for key in self.columns]
        rows, columns = (
            {key: i for i, key in enumerate(keys)} for keys in (self.rhs, self.columns)
        )
        entries = sorted((rows[r], columns[c], value) for (r, c), value in self.terms.items())
        solver = interior_point if slope.any() else simplex
        found = solver(objective, slope, low, high, entries, np.array(list(self.rhs.values())))
        if found is None:
            return None
        x, y = found
        cost = self.fixed_cost + float((price + slope * x / 2) @ x)
        return (
            dict(zip(columns, x.tolist(), strict=True)),
            dict(zip(rows, y.tolist(), strict=True)),
            cost,
        )


def simplex(objective, slope, low, high, entries, rhs):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.addVars(len(low), low, high)
    highs.changeColsCost(len(low), np.arange(len(low)), objective)
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    starts = np.searchsorted(rows, np.arange(len(rhs)))
    highs.addRows(len(rhs), rhs, rhs, len(values), starts, columns.astype(int), values)
    highs.run()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return None
    if status != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS stopped with {status}")
    solution = highs.getSolution()
    return np.array(solution.col_value), np.array(solution.row_dual)


def interior_point(objective, slope, low, high, entries, rhs):
    import clarabel
    from scipy import sparse

    # An interior-point method cannot be trusted to tell a barely feasible market from none.
    if simplex(0 * objective, slope, low, high, entries, rhs) is None:
        return None
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    equations = sparse.csr_array(
        (values, (rows.astype(int), columns.astype(int))), (len(rhs), len(low))
    )
    identity, fixed = sparse.eye_array(len(low), format="csr"), low == high
    above, below = (low > -INF) & ~fixed, (high < INF) & ~fixed
    matrix = sparse.vstack([equations, identity[fixed], -identity[above], identity[below]])
    limits = np.concatenate([rhs, low[fixed], -low[above], high[below]])
    equal = len(rhs) + int(fixed.sum())
    cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(len(limits) - equal)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    hessian = sparse.diags_array(slope, format="csc")
    # On a rare market, Clarabel's own scaling makes it stall.
    for is_scaled in (True, False):
        settings.equilibrate_enable = is_scaled
        found = clarabel.DefaultSolver(
            hessian, objective, matrix.tocsc(), limits, cones, settings
        ).solve()
        if "Solved" in str(found.status):
            return np.array(found.x), -np.array(found.z[: len(rhs)])
    raise RuntimeError(f"Clarabel stopped with {found.status}")


def within(limit):
    return (-INF, INF) if limit is None else (-limit, limit)


def add_offer(model, key, offer, sign=1):
    """A variable for the quantity, tied to the offer's minimum and blocks."""
    model.add(("sum", key), 1, model.variable(key))
    model.rhs["sum", key] = offer["min_mw"]
    model.fixed_cost += offer["min_cost"]
    for index, block in enumerate(offer["blocks"]):
        part = model.variable((key, index), 0, block["mw"], sign * block["price"], block["slope"])
        model.add(("sum", key), -1, part)
    return key


def add_grid(model, grid):
    """A DC power flow. Angles, times base_mva, are free: only their differences count."""
    for bus in grid["buses"]:
        model.rhs["bus", bus["id"]] = bus["load_mw"]
        model.variable(("angle", bus["id"]))
    for line in grid["lines"]:
        flow = model.variable(("line", line["id"]), *within(line["limit_mw"]))
        model.add(("ohm", flow), 1, flow)
        model.rhs["ohm", flow] = -grid["base_mva"] * math.radians(line["shift_deg"]) / line["x_pu"]
        for bus, direction in ((line["from"], -1), (line["to"], 1)):
            model.add(("bus", bus), direction, flow)
            model.add(("ohm", flow), direction / line["x_pu"], ("angle", bus))
    for unit in grid["generators"]:
        model.add(("bus", unit["bus"]), 1, add_offer(model, ("generator", unit["id"]), unit))


def downstream(feeder):
    """(line, upstream node, downstream node), from the substation outwards."""
    ends = defaultdict(list)
    for line in feeder["lines"]:
        ends[line["from"]].append((line, line["to"]))
        ends[line["to"]].append((line, line["from"]))
    stack = [(feeder["substation"], None)]
    while stack:
        node, arrival = stack.pop()
        for line, far in ends[node]:
            if line is not arrival:
                yield line, node, far
                stack.append((far, line))


def phases_by_node(feeder):
    """A balanced feeder is treated as having the one phase "*"."""
    if feeder["model"] == "balanced":
        return {node["id"]: "*" for node in feeder["nodes"]}
    return {feeder["substation"]: "abc"} | {
        far: line["phases"] for line, _, far in downstream(feeder)
    }


def on(value, phase):
    return value[phase] if isinstance(value, dict) else value


def drops(line, p, q):
    """The fall in squared kV on phase p, per MW and per Mvar that flow on phase q."""
    if p == "*":
        return 2 * line["r_ohm"], 2 * line["x_ohm"]
    i, j = line["phases"].index(p), line["phases"].index(q)
    r, x = line["r_ohm"][i][j], line["x_ohm"][i][j]
    if p == q:
        return 6 * r, 6 * x
    leads = 1 if p + q in ("ab", "bc", "ca") else -1
    return 3 * (-r + leads * math.sqrt(3) * x), 3 * (-x - leads * math.sqrt(3) * r)


def add_network(model, feeder, phases):
    f, base = feeder["id"], feeder["base_kv"] ** 2
    for node in feeder["nodes"]:
        low, high = node["v_min_pu"], node["v_max_pu"]
        if node["id"] == feeder["substation"]:
            low = high = feeder["substation_v_pu"]
        band = (-INF if low is None else base * low**2, INF if high is None else base * high**2)
        for p in phases[node["id"]]:
            model.variable(("U", f, node["id"], p), *band)
            model.rhs["P", f, node["id"], p] = on(node["load_mw"], p)
            model.rhs["Q", f, node["id"], p] = on(node["load_mvar"], p)
    for line, near, far in downstream(feeder):
        for p in phases[far]:
            model.variable(("P", f, line["id"], p), *within(line["limit_mw"]))
            model.variable(("Q", f, line["id"], p), *within(line["limit_mvar"]))
            for kind in "PQ":
                model.add((kind, f, near, p), -1, (kind, f, line["id"], p))
                model.add((kind, f, far, p), 1, (kind, f, line["id"], p))
            row = ("drop", f, far, p)
            model.add(row, 1, ("U", f, far, p))
            model.add(row, -(on(line["tap"], p) ** 2), ("U", f, near, p))
            for q in phases[far]:
                for kind, drop in zip("PQ", drops(line, p, q), strict=True):
                    model.add(row, drop, (kind, f, line["id"], q))


def sign_of(unit):
    return 1 if unit["kind"] == "generation" else -1


def add_feeder(model, feeder):
    """Equations (9) of the paper. Returns the export's variable."""
    f, root, phases = feeder["id"], feeder["substation"], phases_by_node(feeder)
    add_network(model, feeder, phases)
    for unit in feeder["aggregators"]:
        mw = add_offer(model, ("aggregator", f, unit["id"]), unit, sign_of(unit))
        own = unit.get("phases", "*")
        for p in own:
            model.add(("P", f, unit["node"], p), sign_of(unit) / len(own), mw)
            model.add(("Q", f, unit["node"], p), sign_of(unit) * unit["tan_phi"] / len(own), mw)
    export = model.variable(("export", f))
    for p in phases[root]:
        model.add(("Q", f, root, p), -1, model.variable(("Q out", f, p)))
        model.add(("P", f, root, p), -1 / len(phases[root]), export)
    if feeder.get("exchange") == "free":
        for p in "bc":
            model.add(("P", f, root, "a"), 1, model.variable(("moved", f, p)))
            model.add(("P", f, root, p), -1, ("moved", f, p))
    return export


def curve(feeder):
    """Find both ends, then split each chord at the point that lies farthest below it."""
    model = Model()
    export = add_feeder(model, feeder)

    def point(solution):
        return [solution[0][export], solution[2]]

    def between(left, right):
        slope = (right[1] - left[1]) / (right[0] - left[0])
        middle = point(model.solve({export: -slope}))
        depth = left[1] + slope * (middle[0] - left[0]) - middle[1]
        if depth < 1e-8 * (1 + abs(slope)) or not left[0] + 1e-9 < middle[0] < right[0] - 1e-9:
            return []
        return [*between(left, middle), middle, *between(middle, right)]

    ends = []
    for direction in (1, -1):
        if (extreme := model.solve({export: direction}, weight=0)) is None:
            return INFEASIBLE
        model.columns[export][:2] = [extreme[0][export]] * 2
        ends.append(point(model.solve()))
        model.columns[export][:2] = -INF, INF
    left, right = ends
    points = [left, *between(left, right), right] if right[0] - left[0] > 1e-9 else [left]
    return {"status": "optimal", "curve": points}


def as_offer(points):
    blocks = [
        {"mw": right[0] - left[0], "price": (right[1] - left[1]) / (right[0] - left[0]), "slope": 0}
        for left, right in pairwise(points)
    ]
    return {"min_mw": points[0][0], "min_cost": points[0][1], "blocks": blocks}


def wholesale(grid, feeders, solution):
    values, duals, cost = solution
    lmp = {bus["id"]: duals["bus", bus["id"]] for bus in grid["buses"]}

    def awards(kind, units):
        mw = {unit["id"]: values[kind, unit["id"]] for unit in units}
        return {u["id"]: {"mw": mw[u["id"]], "payment": mw[u["id"]] * lmp[u["bus"]]} for u in units}

    generators, dsos = awards("generator", grid["generators"]), awards("export", feeders)
    return {"status": "optimal", "cost": cost, "lmp": lmp, "generators": generators, "dsos": dsos}


def clear(transmission, bids):
    model = Model()
    add_grid(model, transmission)
    for bid in bids:
        award = add_offer(model, ("export", bid["id"]), as_offer(bid["curve"]))
        model.add(("bus", bid["bus"]), 1, award)
    solution = model.solve()
    return INFEASIBLE if solution is None else wholesale(transmission, bids, solution)


def retail(feeder, values, duals):
    f, aggregators = feeder["id"], {}
    prices = {
        node: {p: duals["P", f, node, p] for p in phases}
        for node, phases in phases_by_node(feeder).items()
    }
    for unit in feeder["aggregators"]:
        mw, own = values["aggregator", f, unit["id"]], unit.get("phases", "*")
        price = sum(prices[unit["node"]][p] for p in own) / len(own)
        aggregators[unit["id"]] = {"mw": mw, "payment": sign_of(unit) * price * mw}
    dlmp = {node: by_phase.get("*", by_phase) for node, by_phase in prices.items()}
    return {"dlmp": dlmp, "aggregators": aggregators}


def settle(feeder, mw, lmp):
    """Prices from (4), in which the export is free and earns the LMP. Quantities from (3)."""
    model = Model()
    export = add_feeder(model, feeder)
    pricing = model.solve({export: -lmp})
    model.columns[export][:2] = mw, mw
    if (dispatch := model.solve()) is None:
        return INFEASIBLE
    return {"status": "optimal"} | retail(feeder, dispatch[0], pricing[1])


def ideal(case):
    model = Model()
    add_grid(model, case["transmission"])
    for feeder in case["feeders"]:
        model.add(("bus", feeder["bus"]), 1, add_feeder(model, feeder))
    if (solution := model.solve()) is None:
        return INFEASIBLE
    outcome = wholesale(case["transmission"], case["feeders"], solution)
    outcome["feeders"] = outcome.pop("dsos")
    for feeder in case["feeders"]:
        outcome["feeders"][feeder["id"]] |= retail(feeder, *solution[:2])
    return outcome


def coordinate(case):
    bids = [
        curve(feeder) | {"id": feeder["id"], "bus": feeder["bus"]} for feeder in case["feeders"]
    ]
    if any(bid["status"] == "infeasible" for bid in bids):
        return INFEASIBLE
    if (outcome := clear(case["transmission"], bids))["status"] == "infeasible":
        return INFEASIBLE
    outcome["feeders"] = outcome.pop("dsos")
    for feeder, bid in zip(case["feeders"], bids, strict=True):
        award = outcome["feeders"][feeder["id"]]
        # An award can miss the curve's end by rounding error.
        mw = min(max(award["mw"], bid["curve"][0][0]), bid["curve"][-1][0])
        award |= settle(feeder, mw, outcome["lmp"][feeder["bus"]]) | {"curve": bid["curve"]}
    return outcome


def main():
    for line in sys.stdin:
        request = json.loads(line)
        seq, op = request.pop("seq"), request.pop("op")
        if op == "hello":
            reply = {
                "protocol": 1,
                "name": name,
                "version": version,
                "ops": ops,
                "features": features,
            }
        else:
            try:
                reply = globals()[op](**request)
            except Exception as error:
                reply = {"status": "error", "message": repr(error)}
        print(json.dumps(reply | {"seq": seq}), flush=True)


if __name__ == "__main__":
    main()
