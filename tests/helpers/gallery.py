"""Wrong implementations, and right ones that differ, all made from the independent example.

A wrong one is the example with one edit to its source, as a programmer might have slipped.
Run this file with a name to put that implementation behind the protocol.
"""

import inspect
import random
import sys
from itertools import pairwise
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import NamedTuple

import numpy as np

EXAMPLES = Path(__file__).parents[2] / "examples" / "conformance"
SOURCE = (EXAMPLES / "independent.py").read_text(encoding="utf-8")
FEEDER = ("curve", "settle", "ideal", "coordinate")
GRID = ("clear", "ideal", "coordinate")
RETAIL = ("settle", "ideal", "coordinate")
PRICING = ("settle", "coordinate")
CURVE = ("curve", "coordinate")
BIDS = ("clear", "coordinate")


class Fault(NamedTuple):
    """`ops` can each show the fault. `cause` is part of the likely cause, where it is known.

    `may_be` is part of a cause that is true of the fault, though it need not be named.
    """

    old: str
    new: str
    ops: tuple[str, ...]
    features: tuple[str, ...] = ()
    cause: str | None = None
    may_be: str | None = None


def of_phases(old, new, ops=FEEDER, cause=None):
    return Fault(old, new, ops, ("three_phase",), cause)


def of_taps(new, cause=None, features=("tap",)):
    return Fault('-(on(line["tap"], p) ** 2)', new, FEEDER, features, cause)


def limit(kind, new, cause=None):
    name = {"P": "limit_mw", "Q": "limit_mvar"}[kind]
    start = f'("{kind}", f, line["id"], p), *'
    new = new.replace("LIMIT", f'line["{name}"]')
    return Fault(f'{start}within(line["{name}"])', start + new, FEEDER, (), cause)


def grid_limit(new, cause=None):
    start, name = '("line", line["id"]), *', 'line["limit_mw"]'
    return Fault(f"{start}within({name})", start + new.replace("LIMIT", name), GRID, (), cause)


def voltage(new, cause=None):
    return Fault('= node["v_min_pu"], node["v_max_pu"]', f"= {new}", FEEDER, (), cause)


def points(new, cause=None, ops=CURVE):
    return Fault('"curve": points}', f'"curve": {new}}}', ops, (), cause)


def pricing(new, cause=None):
    return Fault("dispatch[0], pricing[1])", f"dispatch[0], {new})", PRICING, (), cause)


def dlmp(new, cause=None):
    old = 'duals["P", f, node, p]'
    return Fault(old, new.replace("DUAL", old), RETAIL, (), cause)


def lmp(new, cause=None):
    old = 'duals["bus", bus["id"]]'
    return Fault(old, new.replace("DUAL", old), GRID, may_be=cause)


def blocks(new, ops=("curve", "clear", "settle", "ideal", "coordinate")):
    return Fault('enumerate(offer["blocks"])', f"enumerate({new})", ops)


TAN_PHI = 'sign_of(unit) * unit["tan_phi"] / len(own)'
SHIFT = '-grid["base_mva"] * math.radians(line["shift_deg"])'
PAYMENT = '"payment": sign_of(unit) * price * mw'
SLOPE = 'sign * block["price"], block["slope"]'
KINK = "depth < 1e-8 * (1 + abs(slope))"

WRONG = {
    "no-mvar-limit": limit("Q", "within(None)", "Mvar limits are ignored"),
    "no-mw-limit": limit("P", "within(None)", "MW limits are ignored"),
    "mw-limit-downstream-only": limit("P", "(-INF, within(LIMIT)[1])"),
    "mw-limit-upstream-only": limit("P", "(within(LIMIT)[0], INF)"),
    "mvar-limit-downstream-only": limit("Q", "(-INF, within(LIMIT)[1])"),
    "mvar-limit-upstream-only": limit("Q", "(within(LIMIT)[0], INF)"),
    "zero-mw-limit-is-none": limit("P", "within(LIMIT or None)"),
    "zero-mvar-limit-is-none": limit("Q", "within(LIMIT or None)"),
    "no-limit-is-100-mw": limit(
        "P", "within(100 if LIMIT is None else LIMIT)", "without a MW limit"
    ),
    "no-upper-voltage": voltage('node["v_min_pu"], None', "upper voltage limit"),
    "no-lower-voltage": voltage('None, node["v_max_pu"]', "lower voltage limit"),
    "node-voltage-limits-ignored": voltage('feeder["v_min_pu"], feeder["v_max_pu"]', "node's own"),
    "node-cannot-loosen-its-floor": voltage(
        'max(node["v_min_pu"], feeder["v_min_pu"]), node["v_max_pu"]'
    ),
    "voltage-limit-linearised": Fault(
        "base * high**2", "base * (2 * high - 1)", FEEDER, may_be="an approximation"
    ),
    "substation-at-1-pu": Fault('feeder["substation_v_pu"]', "1", FEEDER, (), "taken as 1"),
    "substation-held-to-limits": Fault(
        'low = high = feeder["substation_v_pu"]',
        'low = high = min(high, max(low, feeder["substation_v_pu"]))',
        FEEDER,
    ),
    "drop-without-factor-2": Fault(
        '2 * line["r_ohm"], 2 * line["x_ohm"]',
        'line["r_ohm"], line["x_ohm"]',
        FEEDER,
        may_be="factor 2",
    ),
    "demand-without-mvar": Fault(
        TAN_PHI, f"(sign_of(unit) > 0) * {TAN_PHI}", FEEDER, (), "demand aggregators draw no"
    ),
    "demand-injects-mvar": Fault(TAN_PHI, 'unit["tan_phi"] / len(own)', FEEDER),
    "leading-power-factor-lags": Fault('unit["tan_phi"]', 'abs(unit["tan_phi"])', FEEDER),
    "negative-load-dropped": Fault(
        'on(node["load_mw"], p)', 'max(on(node["load_mw"], p), 0)', FEEDER
    ),
    "capacitor-dropped": Fault(
        'on(node["load_mvar"], p)', 'max(on(node["load_mvar"], p), 0)', FEEDER
    ),
    "demand-min-cost-negated": Fault(
        '+= offer["min_cost"]', '+= sign * offer["min_cost"]', ("curve", "ideal", "coordinate")
    ),
    "three-blocks-at-most": blocks('offer["blocks"][:3]')._replace(may_be="blocks are read"),
    "empty-block-ends-offer": blocks(
        '__import__("itertools").takewhile(lambda block: block["mw"], offer["blocks"])'
    ),
    "tap-ignored": of_taps("-1", "taps are ignored"),
    "tap-not-squared": of_taps('-on(line["tap"], p)', "not squared"),
    "tap-inverted": of_taps('-(on(line["tap"], p) ** -2)', "divides"),
    "tap-follows-line-direction": of_taps(
        '-(on(line["tap"], p) ** (2 if line["from"] == near else -2))'
    ),
    "one-tap-for-all-phases": of_taps(
        '-(on(line["tap"], phases[far][0]) ** 2)', features=("three_phase", "tap")
    ),
    "phase-order-reversed": of_phases("leads = 1 if", "leads = 1 if not", cause="phase order"),
    "no-mutual-impedance": of_phases(
        "    leads = 1 if", "    r = x = 0\n    leads = 1 if", cause="mutual"
    ),
    "lateral-phases-by-position": of_phases(
        'p + q in ("ab", "bc", "ca")', '"abc"[i] + "abc"[j] in ("ab", "bc", "ca")'
    ),
    "exchange-always-free": of_phases('== "free"', "is not None", cause="treated as free"),
    "exchange-always-equal": of_phases('== "free"', '== "never"', cause="treated as equal"),
    "limit-shared-by-phases": of_phases(
        *limit("P", "within(LIMIT and LIMIT / len(phases[far]))")[:2]
    ),
    "paid-at-first-phase": of_phases(
        'sum(prices[unit["node"]][p] for p in own) / len(own)',
        'prices[unit["node"]][own[0]]',
        RETAIL,
    ),
    "sampled-curve": points(
        "[[mw, float(np.interp(mw, *zip(*points)))] "
        "for mw in sorted({*np.linspace(left[0], points[-1][0], 21).tolist()})]",
        "sampled",
    ),
    "shallow-kink-dropped": Fault(
        KINK, "depth < 1e-4 * abs(slope) * (right[0] - left[0]) + 1e-8", CURVE, may_be="thinned"
    ),
    "narrow-segment-dropped": Fault(
        "left[0] + 1e-9 < middle[0] < right[0] - 1e-9",
        "left[0] + 5e-3 < middle[0] < right[0] - 5e-3",
        CURVE,
        may_be="thinned",
    ),
    "thirty-points-at-most": points("points[:-1][:29] + points[-1:]", "sampled"),
    "curve-from-zero-cost": points(
        "[[mw, cost - left[1]] for mw, cost in points]", "start at 0", ("curve",)
    ),
    "printed-sign": Fault(
        "solve({export: -lmp})", "solve({export: lmp})", PRICING, (), "paper prints"
    ),
    "duals-of-dispatch": pricing("dispatch[1]", "dispatch problem"),
    "one-price-everywhere": pricing("defaultdict(lambda: lmp)", "used at every node"),
    "dispatch-of-pricing": Fault("dispatch[0], pricing[1]", "pricing[0], pricing[1]", PRICING),
    "negative-dlmp-clipped": dlmp("max(DUAL, 0)", "clipped"),
    "dlmp-capped": dlmp("min(DUAL, 1000)", "D-LMPs are capped at 1,000"),
    "dlmp-in-cents": dlmp("round(DUAL, 2)", "rounding"),
    "wholesale-price-paid": Fault(
        'return {"status": "optimal"} | retail(feeder, dispatch[0], pricing[1])',
        "reply = retail(feeder, dispatch[0], pricing[1])\n"
        '    for unit in feeder["aggregators"]:\n'
        '        award = reply["aggregators"][unit["id"]]\n'
        '        award["payment"] = sign_of(unit) * lmp * award["mw"]\n'
        '    return {"status": "optimal"} | reply',
        PRICING,
        (),
        "paid to every",
    ),
    "demand-is-paid": Fault(PAYMENT, '"payment": price * mw', RETAIL, (), "demand receives"),
    "no-grid-limit": grid_limit("within(None)", "grid lines' limits"),
    "grid-limit-forward-only": grid_limit("(-INF, within(LIMIT)[1])"),
    "grid-limit-backward-only": grid_limit("(within(LIMIT)[0], INF)"),
    "zero-grid-limit-is-none": grid_limit("within(LIMIT or None)"),
    "no-limit-is-9999-mw": grid_limit(
        "within(9999 if LIMIT is None else LIMIT)", "grid line without a"
    ),
    "parallel-line-lost": Fault(
        'for line in grid["lines"]:',
        'for line in {(x["from"], x["to"]): x for x in grid["lines"]}.values():',
        GRID,
    ),
    "reactance-made-positive": Fault(
        'direction / line["x_pu"]', 'direction / abs(line["x_pu"])', GRID, (), "negative reactance"
    ),
    "reactances-all-equal": Fault('direction / line["x_pu"]', "direction", GRID),
    "bounded-angles": Fault(
        '("angle", bus["id"]))',
        '("angle", bus["id"]), *within((bus != grid["buses"][0]) * grid["base_mva"] * math.pi))',
        GRID,
        (),
        "angles",
    ),
    "reactance-floor": Fault(
        'direction / line["x_pu"]',
        'direction / math.copysign(max(abs(line["x_pu"]), 1e-4), line["x_pu"])',
        GRID,
        (),
        "floor of",
    ),
    "no-voltage-limits": voltage("None, None", "voltage limits have no effect"),
    "nodes-without-letter-case": Fault(
        "    f, root, phases = feeder",
        '    same = {node["id"].lower(): node["id"] for node in feeder["nodes"]}\n'
        '    units = [u | {"node": same[u["node"].lower()]} for u in feeder["aggregators"]]\n'
        '    feeder = feeder | {"aggregators": units}\n'
        "    f, root, phases = feeder",
        FEEDER,
    ),
    "negative-lmp-clipped": lmp("max(DUAL, 0)", "LMPs are clipped"),
    "lmp-capped": lmp("min(DUAL, 1000)", "LMPs are capped at 1,000"),
    "one-dso-per-bus": Fault(
        '("bus", bid["bus"]), 1, award',
        '("bus", bid["bus"]), float(bid is {b["bus"]: b for b in bids}[bid["bus"]]), award',
        BIDS,
    ),
    "bid-cost-left-out": Fault(
        '"min_cost": points[0][1]', '"min_cost": 0', BIDS, may_be="leaves out each bid"
    ),
    "importing-dso-is-paid": Fault('mw[u["id"]] * lmp', 'abs(mw[u["id"]]) * lmp', GRID),
    "generators-cannot-consume": Fault(
        '= offer["min_mw"]',
        '= max(offer["min_mw"], 0) if key[0] == "generator" else offer["min_mw"]',
        GRID,
    ),
    "shift-sign": Fault(SHIFT, SHIFT[1:], GRID, ("phase_shift",), "wrong sign"),
    "shift-on-100-mva": Fault(
        SHIFT, '-100 * math.radians(line["shift_deg"])', GRID, ("phase_shift",)
    ),
    "slope-ignored": Fault(SLOPE, 'sign * block["price"], 0', GRID, ("quadratic",), "quadratic"),
    "slope-doubled": Fault(SLOPE, f"{SLOPE} * 2", GRID, ("quadratic",)),
    "islands-joined": Fault(
        '    for unit in grid["generators"]:\n',
        '    for bus in grid["buses"][1:]:\n'
        '        if all(bus["id"] not in (x["from"], x["to"]) for x in grid["lines"]):\n'
        '            model.add(("bus", bus["id"]), 1, model.variable(("tie", bus["id"])))\n'
        '            model.add(("bus", grid["buses"][0]["id"]), -1, ("tie", bus["id"]))\n'
        '    for unit in grid["generators"]:\n',
        GRID,
        ("islands",),
    ),
}
# Faults that show only at size or scale.
AT_SCALE = {
    "twelve-line-limits": Fault(
        "    for line, near, far in downstream(feeder):\n",
        "    for line, near, far in downstream(feeder):\n"
        '        if line not in feeder["lines"][:12]:\n'
        '            line = line | {"limit_mw": None, "limit_mvar": None}\n',
        FEEDER,
        may_be="lines have limits",
    ),
    "fifty-voltages": voltage(
        '(node["v_min_pu"], node["v_max_pu"]) if node in feeder["nodes"][:50] else (None, None)'
    )._replace(may_be="nodes have voltage limits"),
    "no-voltages-on-large-feeders": voltage(
        '(node["v_min_pu"], node["v_max_pu"]) if len(feeder["nodes"]) <= 50 else (None, None)'
    )._replace(may_be="voltages are ignored on feeders of over"),
    "hundred-grid-limits": grid_limit(
        'within(LIMIT if line in grid["lines"][:100] else None)'
    )._replace(may_be="the grid's first"),
    "four-rounds-of-limits": Fault(
        "    solution = model.solve()\n",
        '    waiting = {k: ends[1] for k, ends in model.columns.items() if k[0] == "line"}\n'
        "    for key in waiting:\n"
        "        model.columns[key][:2] = -INF, INF\n"
        "    for _ in range(5):\n"
        "        if solution := model.solve():\n"
        "            for key in [k for k in waiting if abs(solution[0][k]) > waiting[k]][:5]:\n"
        "                model.columns[key][:2] = within(waiting.pop(key))\n",
        BIDS,
    ),
    "load-shed-at-5000": Fault(
        "    solution = model.solve()\n",
        "    solution = model.solve()\n"
        '    for bus in transmission["buses"]:\n'
        '        shed = model.variable(("shed", bus["id"]), 0, max(bus["load_mw"], 0), 5000)\n'
        '        model.add(("bus", bus["id"]), 1, shed)\n'
        "    solution = solution and model.solve()\n",
        BIDS,
        may_be="capped at 5,000",
    ),
    "ends-at-a-finite-price": Fault(
        "{export: direction}, weight=0", "{export: direction * 1e6}", CURVE, may_be="finite price"
    ),
}
WRONG |= AT_SCALE
# As narrow as a program can declare itself.
EVERY_LIMIT = {
    "max_nodes": 12,
    "max_buses": 4,
    "max_feeders": 1,
    "max_blocks": 1,
    "min_price": 1,
    "max_price": 200,
    "without": ["text_ids", "demand", "zero_impedance", "disorder", "infeasible"],
}
OTHER_TRAITS = [
    *("mvar_limits", "tan_phi", "single_node", "similar_ids"),
    *("asymmetric_impedance", "unphysical_values", "ill_conditioned"),
]


def example(source=SOURCE):
    module = ModuleType("example")
    exec(compile(source, "independent.py", "exec"), module.__dict__)
    return module


def with_fault(fault, ops=None, features=None):
    assert SOURCE.count(fault.old) == 1, f"the example has changed at {fault.old!r}"
    module = example(SOURCE.replace(fault.old, fault.new))
    module.ops = module.ops if ops is None else list(ops)
    module.features = module.features if features is None else list(features)
    return module


def wrong(name, ops=None, features=None):
    return with_fault(WRONG[name], ops, features)


def filtered(module, after):
    """The module, with its replies passed through a function."""
    outer = ModuleType("filtered")
    outer.features = module.features
    for op in module.ops:
        inner = getattr(module, op)
        setattr(outer, op, lambda *arguments, inner=inner: after(inner(*arguments)))
    return outer


def interior_point(accuracy="1e-11"):
    """Clarabel, which answers from the middle of every tie. Curves still use HiGHS."""
    source = SOURCE.replace("interior_point if slope.any() else simplex", "interior_point")
    assert source.count("= 1e-11") == 1
    module = example(source.replace("= 1e-11", f"= {accuracy}"))
    module.curve = example().curve
    return module


def solve_by_cvxpy(objective, slope, low, high, entries, rhs):
    import cvxpy as cp
    from scipy import sparse

    rows, columns, values = np.array(entries).reshape(-1, 3).T
    places = rows.astype(int), columns.astype(int)
    x, above, below = cp.Variable(len(low)), np.isfinite(low), np.isfinite(high)
    limits = [rhs - sparse.csr_array((values, places), (len(rhs), len(low))) @ x == 0]
    limits += [x[above] >= low[above]] if above.any() else []
    limits += [x[below] <= high[below]] if below.any() else []
    cost = objective @ x + (slope / 2 @ cp.square(x) if slope.any() else 0)
    cp.Problem(cp.Minimize(cost), limits).solve(solver=cp.CLARABEL)
    return None if x.value is None else (x.value, limits[0].dual_value)


def on_cvxpy():
    """cvxpy with Clarabel at its default settings, for everything but the curve's breakpoints."""
    module = example()
    module.simplex = module.interior_point = solve_by_cvxpy
    module.curve = example().curve
    return module


def per_unit_on_cvxpy(mva=10):
    """As research code is written: in per unit, with Clarabel's defaults for curves too."""
    # An interior-point solver finds no point, and no end, more nearly than this.
    source = SOURCE
    for old, new in (
        (KINK, "depth < 1e-5 + 2e-8 * abs(middle[1])"),
        (
            "[extreme[0][export]] * 2",
            "sorted([extreme[0][export] + direction * 3e-7, -direction * INF])",
        ),
        ("right[0] - left[0] > 1e-9", "right[0] - left[0] > 1e-7"),
    ):
        assert source.count(old) == 1
        source = source.replace(old, new)
    inner = example(source)
    inner.simplex = inner.interior_point = solve_by_cvxpy
    power = ("mw", "min_mw", "load_mw", "load_mvar", "limit_mw", "limit_mvar", "base_mva")
    factors = dict.fromkeys(power, 1 / mva) | {"price": mva, "slope": mva**2}
    factors |= {"lmp": mva, "dlmp": mva}

    def converted(value, sign, factors=factors, factor=1):
        if isinstance(value, list):
            return [converted(item, sign, factors, factor) for item in value]
        if not isinstance(value, dict):
            return value * factor**sign if isinstance(value, int | float) else value
        if kv := value.get("base_kv"):
            factors = factors | {"base_kv": 1 / kv, "r_ohm": mva / kv**2, "x_ohm": mva / kv**2}
        fields = {k: converted(v, sign, factors, factors.get(k, factor)) for k, v in value.items()}
        if "curve" in value:
            fields["curve"] = [[mw / mva**sign, cost] for mw, cost in value["curve"]]
        return fields

    def in_per_unit(op):
        names = inspect.signature(op).parameters
        return lambda *given: converted(
            op(**converted(dict(zip(names, given, strict=True)), 1)), -1
        )

    ops = ["curve", "clear", "settle"]
    methods = {op: in_per_unit(getattr(inner, op)) for op in ops}
    return SimpleNamespace(ops=ops, features=inner.features, **methods)


def on_cbc():
    """PuLP with CBC at its default settings, which writes eight digits. It has no quadratics."""
    import pulp

    def solve(objective, _, low, high, entries, rhs):
        problem = pulp.LpProblem()
        bounds = ([end if abs(end) < np.inf else None for end in ends] for ends in (low, high))
        x = [pulp.LpVariable(f"x{n}", *ends) for n, ends in enumerate(zip(*bounds, strict=True))]
        problem += pulp.LpAffineExpression(zip(x, objective, strict=True))
        terms = [[] for _ in rhs]
        for row, column, value in entries:
            terms[row].append((x[column], value))
        rows = [pulp.LpAffineExpression(t) == side for t, side in zip(terms, rhs, strict=True)]
        for row in rows:
            problem += row
        if problem.solve(pulp.PULP_CBC_CMD(msg=False)) != pulp.LpStatusOptimal:
            return None
        return np.array([one.value() or 0.0 for one in x]), np.array([r.pi or 0.0 for r in rows])

    module = example()
    module.simplex, module.curve = solve, example().curve
    module.features = [name for name in module.features if name != "quadratic"]
    return module


def rounded_and_padded():
    """Six decimals, redundant curve points, and extra fields, some under the reference's names."""

    def written(value, key=None):
        if isinstance(value, float):
            return round(value, 6)
        if key == "curve":
            halves = [[(a + b) / 2 for a, b in zip(*pair, strict=True)] for pair in pairwise(value)]
            value = sorted([*value, *halves, value[0]])
        if isinstance(value, list):
            return [written(item) for item in value]
        if isinstance(value, dict):
            extra = {"detail": "none", "reactive_payment": [], "gap": float("nan")}
            is_record = "status" in value or "payment" in value
            return {k: written(item, k) for k, item in value.items()} | (extra if is_record else {})
        return value

    return filtered(example(), after=written)


def random_ties():
    """Variables in a new order for every solve, so that even a repeated request may differ."""
    module, chance = example(), random.Random(0)
    solve = module.Model.solve

    def shuffled_solve(model, *arguments, **options):
        model.columns = dict(chance.sample(list(model.columns.items()), len(model.columns)))
        model.rhs = dict(chance.sample(list(model.rhs.items()), len(model.rhs)))
        return solve(model, *arguments, **options)

    module.Model.solve = shuffled_solve
    return module


CORRECT = {
    "simplex": example,
    "interior-point": interior_point,
    "rounded-and-padded": rounded_and_padded,
    "random-ties": random_ties,
}

if __name__ == "__main__":
    if sys.argv[1] in WRONG:
        wrong(sys.argv[1], sys.argv[2:] or None).main()
    else:
        from isodso.conformance import serve

        serve(CORRECT[sys.argv[1]]())
