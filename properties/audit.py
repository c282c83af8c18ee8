"""Checks an isodso certificate in rational arithmetic, with the standard library alone.

    python audit.py FILE        exits 0 if it is valid, 1 if invalid, 2 if unreadable

A certificate holds a market and a proof of how it clears. From the market alone, this file builds
Mousavi and Wu's four problems: (1) the ideal market, (2) the ISO's problem on the feeders' bid
curves, (3) a feeder's dispatch at a fixed export, and (4) its pricing problem at a fixed LMP.
`Audit` checks that each curve is the least cost of (3), that the coordinated and the ideal solution
are each optimal for all four problems, and that the stated outcome is the coordinated one.

Nothing is solved, and nothing is rounded. Every check is weak duality: a feasible point bounds
the least cost from above (`Problem.evaluate`), and any multipliers bound it from below
(`Problem.dual_bound`). If the two bounds are equal, the point and the multipliers are optimal.

Read `Problem` first, then the equations in `Feeder` and `MarketModel`, then the checks. From
`WorkMeter` on there is only arithmetic and parsing. Units are MW, $/MWh and $/h.
"""

from __future__ import annotations

import hashlib
import json
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from fractions import Fraction
from functools import partial
from itertools import pairwise
from math import gcd, lcm
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

__all__ = ["Invalid", "Unreadable", "audit", "load"]

FORMAT = "isodso-certificate/1"
SQRT3, PI = Fraction("1.7320508075688772"), Fraction("3.141592653589793")
# The digits are those of a proof's numerator or denominator, and of a number in the case.
MAX_FILE_BYTES, MAX_VALUES, MAX_DIGITS, MAX_CASE_DIGITS = 64 * 2**20, 3 * 10**6, 20_000, 400
# Work is counted by `WorkMeter`. The other bounds a curve's points times its feeder's quantities.
MAX_WORK, MAX_POINT_QUANTITIES = 3 * 10**8, 25 * 10**6
TOO_LARGE = f"is larger than the limit of {MAX_FILE_BYTES >> 20} MiB or {MAX_VALUES:,} values"
ZERO, ONE, FRACTION = Fraction(0), Fraction(1), re.compile("(-?[0-9]++)(?:/([1-9][0-9]*+))?")
# A case's prices may fall from block to block by this share. No proof depends on their order.
PRICE_ROUNDING = Fraction(1, 10**11)
THEOREMS = ("theorem-1-as-printed", "theorem-2-as-printed")
CLAIMS = (*THEOREMS, "pricing-sign-as-printed", "dso-zero-profit", "cost-recovery-active-only",
          "prices-from-dispatch-duals", "dispatch-from-pricing-problem")  # fmt: skip

Json: TypeAlias = dict[str, Any]
Vector: TypeAlias = dict[str, Fraction]  # by the name of a quantity; an absent name is 0
Terms: TypeAlias = list[tuple[Fraction, str]]  # a linear function: (coefficient, name)
Curve: TypeAlias = list[tuple[Fraction, Fraction]]  # breakpoints: (export, cost)
Optimum: TypeAlias = tuple["Table", "Table"]  # each quantity's value, and its shadow price
Reader: TypeAlias = Callable[[Any, str], Any]  # checks and converts (a JSON value, its place)


class Invalid(ValueError):
    """The certificate does not prove what it states. The message names the part and the cause."""


class Unreadable(Invalid):
    """It is not a certificate, or it is beyond the limits on size."""


def require(condition: object, cause: str, error: type[Invalid] = Invalid) -> None:
    if not condition:
        raise error(cause)


@contextmanager
def checking(place: str) -> Iterator[None]:
    """Puts `place` before the message of any failure inside."""
    try:
        yield
    except Invalid as error:
        raise type(error)(f"{place}: {error}") from None


def show(value: Fraction) -> str:
    rounded = Context(prec=12).divide(value.numerator, value.denominator)
    return f"{rounded:g}" if rounded == value else f"about {rounded:g}"


def contrast(one: Fraction, words: str, other: Fraction) -> str:
    return f"{show(one)}{words} {show(other)} (off by {show(abs(one - other))})"


def require_equal(what: str, found: Fraction, expected: Fraction) -> None:
    if found != expected:
        raise Invalid(f"{what} is {contrast(found, ', not', expected)}")


def name(*words: str) -> str:
    return "/".join([word.replace("%", "%25").replace("/", "%2F") for word in words if word])


class Quantity(NamedTuple):
    """A decision x that costs `cost x + slope x^2 / 2`, if `terms` is None. Otherwise a defined
    quantity: `constant` plus `terms` in earlier quantities. A limit of None is no limit."""

    terms: Terms | None = None
    constant: Fraction = ZERO
    low: Fraction | None = None
    high: Fraction | None = None
    cost: Fraction = ZERO
    slope: Fraction = ZERO


@dataclass
class Problem:
    """Minimise the fixed costs plus the decisions' costs, with every quantity within its limits."""

    meter: WorkMeter
    quantities: dict[str, Quantity]
    fixed_costs: list[Fraction]

    def evaluate(self, *decisions: Vector, at: Sequence[str] = ("",)) -> tuple[Fraction, Table]:
        """Requires each vector of decisions to be feasible; `at` names them in errors.
        Returns the first one's cost, and the value of every quantity and of "cost" in each."""
        table = self._table(decisions, at, "decision")
        rows, costs = table.rows, [(cost, table.ones) for cost in self.fixed_costs]
        for key, (terms, constant, low, high, cost, slope) in self.quantities.items():
            if terms is None:
                row = rows.setdefault(key, table.zeros)
                costs.append((cost + slope * table[key] / 2 if slope else cost, row))
            else:
                products = [(factor, rows[other]) for factor, other in terms]
                rows[key] = table.combine([*products, (constant, table.ones)])
            for limit, sign in ((low, 1), (high, -1)):
                if limit is not None:
                    table.require_limit(key, limit, sign)
        rows["cost"] = table.combine(costs)
        return table["cost"], table

    def dual_bound(self, *multipliers: Vector, at: Sequence[str] = ("",)) -> tuple[Fraction, Table]:
        """The Lagrangian lower bound on the cost, and the shadow prices, laid out as in `evaluate`.

        A multiplier m adds `m (quantity - limit)` to the cost, with the upper limit if m > 0 and
        the lower if m < 0, so it adds nothing positive at a feasible point. Substituting the
        definitions, last to first, leaves a sum of one term for each decision, and each term is
        minimised within that decision's limits. A quantity's shadow price is its coefficient as it
        is substituted: the rise of the bound per unit of its constant, such as a load.
        """
        table = self._table(multipliers, at, "defined quantity")
        rows, bound = table.rows, [(cost, table.ones) for cost in self.fixed_costs]
        coefficients = defaultdict(list, {key: [(ONE, row)] for key, row in rows.items()})
        for key, quantity in reversed(self.quantities.items()):
            if key in rows:  # `-m limit` is the least of `-m x` for x within the limits.
                bound += table.minimum(key, quantity, table.combine([(-ONE, rows[key])]))
            price = rows[key] = table.combine(coefficients[key])
            if quantity.terms is None:
                reduced_cost = table.combine([(ONE, price), (quantity.cost, table.ones)])
                bound += table.minimum(key, quantity, reduced_cost)
            elif price is not table.zeros:
                bound.append((quantity.constant, price))
                for factor, other in quantity.terms:
                    coefficients[other].append((factor, price))
        rows["cost"] = table.combine(bound)
        return table["cost"], table

    def check_optimal(self, solution: Json) -> Optimum:
        cost, values = self.evaluate(solution["decisions"])
        bound, prices = self.dual_bound(solution["multipliers"])
        require_equal("not optimal: the multipliers' bound on the cost", bound, cost)
        return values, prices

    def check_infeasible(self, ray: Vector) -> None:
        """Farkas: with no costs a feasible point would cost 0, so a positive bound rules it out."""
        require(self.costless().dual_bound(ray)[0] > 0, "the ray does not prove infeasibility")

    def with_quantity(self, key: str, **fields: Any) -> Problem:
        """A copy, in which these fields of one quantity are changed."""
        quantity = self.quantities[key]._replace(**fields)
        return replace(self, quantities=self.quantities | {key: quantity})

    def costless(self) -> Problem:
        free = {k: Quantity(q.terms, q.constant, q.low, q.high) for k, q in self.quantities.items()}
        return Problem(self.meter, free, [])

    def restrict(self, solution: Json) -> Json:
        """Those of a solution's decisions and multipliers that belong to this problem."""
        return {kind: {k: v[k] for k in self.quantities if k in v} for kind, v in solution.items()}

    def _table(self, vectors: Sequence[Vector], places: Sequence[str], kind: str) -> Table:
        """Slopes need a lone vector. Only a curve's checks pass several, and feeders have none."""
        known = {k for k, q in self.quantities.items() if (q.terms is None) == (kind == "decision")}
        for place, vector in zip(places, vectors, strict=True):
            if unknown := vector.keys() - known:
                raise Invalid(f"{place}{min(unknown)!r:.200} is not a {kind} of this problem")
        return Table(self.meter, vectors, places)


def add_offer(problem: Problem, key: str, offer: Json, sign: int = 1) -> None:
    """A decision for each block, and `key` for `min_mw` plus their sum. Demand has `sign` -1."""
    terms, last = [], None  # `last` is the marginal cost at the end of the previous block.
    for index, block in enumerate(offer["blocks"]):
        mw, price, slope = block["mw"], sign * block["price"], block["slope"]
        if mw:
            convex = last is None or last - price <= PRICE_ROUNDING * (1 + abs(last))
            require(convex, f"{key!r}: the offer is not convex")
            last = price + slope * mw
        problem.quantities[f"{key}/{index}"] = Quantity(low=ZERO, high=mw, cost=price, slope=slope)
        terms.append((ONE, f"{key}/{index}"))
    problem.quantities[key] = Quantity(terms, offer["min_mw"])
    problem.fixed_costs.append(offer["min_cost"])


def on_phase(value: Any, phase: str, absent: Fraction = ZERO) -> Any:
    return value.get(phase, absent) if isinstance(value, dict) else value


def sign_of(aggregator: Json) -> int:
    return 1 if aggregator["kind"] == "generation" else -1


class Feeder:
    """The linear feeder equations (9), with a free export. A balanced feeder has one phase, ""."""

    def __init__(self, data: Json, meter: WorkMeter) -> None:
        self.data, self.id, self.root = data, data["id"], data["substation"]
        self.balanced = data["model"] == "balanced"
        self.export, self.balance = name("export", self.id), name("balance", data["bus"])
        self.problem = Problem(meter, {self.export: Quantity()}, [])
        self.phases = {self.root: [""] if self.balanced else list("abc")}
        self.feeding: dict[str, tuple[str, Json]] = {}  # each node's parent, and the line from it
        self._walk_tree()
        self._add_flows()
        self._add_voltages()
        self._add_exchange()

    def key(self, kind: str, item: str, phase: str = "") -> str:
        return name(kind, self.id, item, phase)

    def at_export(self, mw: Fraction) -> Problem:
        """(3): the least cost of the offers at this export."""
        return self.problem.with_quantity(self.export, low=mw, high=mw)

    def at_price(self, lmp: Fraction) -> Problem:
        """(4): the least cost of the offers, less `lmp` times the export."""
        return self.problem.with_quantity(self.export, cost=-lmp)

    def dlmp_terms(self, aggregator: Json) -> Terms:
        """An aggregator's D-LMP, as a function of the shadow prices: the mean over its phases."""
        phases = aggregator["phases"] or self.phases[aggregator["node"]]
        return [(ONE / len(phases), self.key("mw", aggregator["node"], p)) for p in phases]

    def surplus_terms(self, values: Table) -> Terms:
        """What the DSO receives less what it pays, as a function of the shadow prices."""
        keys = [self.key("mw", node, p) for node, phases in self.phases.items() for p in phases]
        terms = [(self.problem.quantities[key].constant, key) for key in keys]
        for key, unit in self.data["aggregators"].items():
            mw = sign_of(unit) * values[self.key("aggregator", key)]
            terms += [(-mw * share, price) for share, price in self.dlmp_terms(unit)]
        return [*terms, (values[self.export], self.balance)]

    def _walk_tree(self) -> None:
        touching: dict[str, list[tuple[str, Json]]] = {node: [] for node in self.data["nodes"]}
        require(self.root in touching, "the substation is not a node")
        for line in self.data["lines"].values():
            for near, far in ((line["from"], line["to"]), (line["to"], line["from"])):
                require(near in touching, f"line {line['id']!r}: unknown node {near!r}")
                touching[near].append((far, line))
        for node in (reached := [self.root]):
            for far, line in touching[node]:
                if far not in self.phases:
                    self.phases[far] = self._phases(line, node, "abc")
                    self.feeding[far] = (node, line)
                    reached.append(far)
        require(len(reached) == len(touching) == len(self.data["lines"]) + 1, "is not a tree")

    def _phases(self, item: Json, node: str, default: Iterable[str]) -> list[str]:
        phases = [""] if self.balanced and not item["phases"] else list(item["phases"] or default)
        require(set(phases) <= set(self.phases[node]), f"{item['id']!r}: {node!r} lacks its phases")
        return phases

    def _add_flows(self) -> None:
        """The flow into a node is its load, less its aggregators' output, plus the flows onward."""
        outflow: dict[str, Terms] = {}
        for unit in self.data["aggregators"].values():
            key, node = self.key("aggregator", unit["id"]), unit["node"]
            require(node in self.phases, f"{key!r}: unknown node {node!r}")
            require(not any(block["slope"] for block in unit["blocks"]), f"{key!r}: has a slope")
            add_offer(self.problem, key, unit, sign_of(unit))
            phases = self._phases(unit, node, self.phases[node])
            share = Fraction(-sign_of(unit), len(phases))
            for phase in phases:
                for kind, factor in (("mw", share), ("mvar", share * unit["tan_phi"])):
                    outflow.setdefault(self.key(kind, node, phase), []).append((factor, key))
        for node, phases in reversed(self.phases.items()):
            parent, line = self.feeding.get(node, ("", {}))
            for kind in ("mw", "mvar"):
                load, limit = self.data["nodes"][node][f"load_{kind}"], line.get(f"limit_{kind}")
                loads = load if isinstance(load, dict) else {"": load}
                known = all(phase in phases for phase in loads if loads[phase])
                require(known, f"node {node!r}: load_{kind} does not fit its phases")
                for phase in phases:
                    key = self.key(kind, node, phase)
                    terms, own = outflow.get(key, []), loads.get(phase, ZERO)
                    self.problem.quantities[key] = Quantity(terms, own, limit and -limit, limit)
                    if line:
                        outflow.setdefault(self.key(kind, parent, phase), []).append((ONE, key))

    def _add_voltages(self) -> None:
        """A node's squared per-unit voltage on phase p, with w the unit phasors and S the inflow:
        `u_p = tap_p^2 u_p(parent) + scale sum_q Re(w_p / w_q conj(r_pq + j x_pq) S_q)`."""
        root, fixed = self.root, Quantity([], self.data["substation_v_pu"] ** 2)
        self.problem.quantities |= {self.key("u", root, p): fixed for p in self.phases[root]}
        scale = -(2 if self.balanced else 6) / self.data["base_kv"] ** 2
        # The real and imaginary parts of `scale w_p / w_q`, by how many phases p comes after q.
        phasors = [(scale, ZERO), *((-scale / 2, sign * scale * SQRT3 / 2) for sign in (-1, 1))]
        for node, (parent, line) in self.feeding.items():
            phases, own = self.phases[node], self.data["nodes"][node]
            limits = [self.data[k] if own[k] is None else own[k] for k in ("v_min_pu", "v_max_pu")]
            low, high = (None if limit is None else limit**2 for limit in limits)
            r, x = (self._matrix(line, kind, len(phases)) for kind in ("r_ohm", "x_ohm"))
            taps = line["tap"] if isinstance(line["tap"], dict) else ()
            require(set(taps) <= set(phases), f"line {line['id']!r}: tap does not fit its phases")
            flows = [(self.key("mw", node, q), self.key("mvar", node, q)) for q in phases]
            for i, p in enumerate(phases):
                terms = [(on_phase(line["tap"], p, ONE) ** 2, self.key("u", parent, p))]
                for j, q in enumerate(phases):
                    if r[i][j] or x[i][j]:
                        cos, sin = phasors[("abc".find(p) - "abc".find(q)) % 3]
                        terms.append((cos * r[i][j] + sin * x[i][j], flows[j][0]))
                        terms.append((cos * x[i][j] - sin * r[i][j], flows[j][1]))
                self.problem.quantities[self.key("u", node, p)] = Quantity(terms, ZERO, low, high)

    def _matrix(self, line: Json, kind: str, size: int) -> Any:
        shape = [len(row) for row in value] if isinstance(value := line[kind], list) else None
        matches = shape == (None if self.balanced else [size] * size)
        require(matches, f"line {line['id']!r}: {kind} does not fit its phases")
        return [[value]] if self.balanced else value

    def _add_exchange(self) -> None:
        """The substation's inflow is minus the export: in total, or in equal parts by phase."""
        inflow = {p: (ONE, self.key("mw", self.root, p)) for p in self.phases[self.root]}
        equal = {p: [term, (ONE / len(inflow), self.export)] for p, term in inflow.items()}
        free = {"": [*inflow.values(), (ONE, self.export)]}
        for phase, terms in (free if self.data["exchange"] == "free" else equal).items():
            self.problem.quantities[self.key("exchange", phase)] = Quantity(terms, ZERO, ZERO, ZERO)


class MarketModel:
    """The problems of one case. `ideal` is (1): every feeder, and the grid."""

    def __init__(self, case: Json, meter: WorkMeter | None = None) -> None:
        self.grid, self.meter = case["transmission"], meter or WorkMeter()
        self.feeders: dict[str, Feeder] = {}
        self.ideal = Problem(self.meter, {}, [])
        for key, data in case["feeders"].items():
            with checking(f"feeder {key!r}"):
                feeder = self.feeders[key] = Feeder(data, self.meter)
            self.ideal.quantities |= feeder.problem.quantities
            self.ideal.fixed_costs += feeder.problem.fixed_costs
        self._add_grid(self.ideal)

    def iso(self, curves: dict[str, Curve]) -> Problem:
        """(2): the grid, with each feeder's curve as a generator's offer."""
        problem = Problem(self.meter, {}, [])
        for key, curve in curves.items():
            steps = [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(curve)]
            blocks = [{"mw": mw, "price": rise / mw, "slope": ZERO} for mw, rise in steps]
            offer = {"min_mw": curve[0][0], "min_cost": curve[0][1], "blocks": blocks}
            add_offer(problem, self.feeders[key].export, offer)
        self._add_grid(problem)
        return problem

    def _add_grid(self, problem: Problem) -> None:
        """A DC power flow. A bus's balance is its load, less its supply, plus its outflow: 0."""
        outflow: dict[str, Terms] = {bus: [] for bus in self.grid["buses"]}

        def withdraw(bus: str, factor: Fraction, key: str) -> None:
            require(bus in outflow, f"{key!r}: unknown bus {bus!r}")
            outflow[bus].append((factor, key))

        problem.quantities |= {name("angle", bus): Quantity() for bus in outflow}
        for feeder in self.feeders.values():
            withdraw(feeder.data["bus"], -ONE, feeder.export)
        for unit in self.grid["generators"].values():
            add_offer(problem, name("generator", unit["id"]), unit)
            withdraw(unit["bus"], -ONE, name("generator", unit["id"]))
        for line in self.grid["lines"].values():
            key, b = name("flow", line["id"]), self.grid["base_mva"] / line["x_pu"]  # susceptance
            require(line["from"] != line["to"], f"{key!r}: joins a bus to itself")
            terms = [(b, name("angle", line["from"])), (-b, name("angle", line["to"]))]
            shift, limit = -b * line["shift_deg"] * PI / 180, line["limit_mw"]
            problem.quantities[key] = Quantity(terms, shift, limit and -limit, limit)
            withdraw(line["from"], ONE, key)
            withdraw(line["to"], -ONE, key)
        for bus, terms in outflow.items():
            balance = Quantity(terms, self.grid["buses"][bus]["load_mw"], ZERO, ZERO)
            problem.quantities[name("balance", bus)] = balance

    def join(self, clearing: Json, settlements: Json) -> Json:
        """The ISO's and the DSOs' solutions, put together as one for the ideal problem."""
        parts = [self.ideal.restrict(clearing), *settlements.values()]
        return {kind: {k: x for one in parts for k, x in one[kind].items()} for kind in clearing}

    def outcome(self, values: Table, prices: Table) -> Json:
        """The awards, prices and payments of a solution of (1), laid out as in a certificate."""

        def award(key: str, price: Fraction) -> Json:
            return {"mw": values[key], "payment": values.dot([(price, key)])}

        lmp = {bus: prices[name("balance", bus)] for bus in self.grid["buses"]}
        units, feeders = self.grid["generators"].items(), {}
        generators = {key: award(name("generator", key), lmp[unit["bus"]]) for key, unit in units}
        for key, feeder in self.feeders.items():
            dlmp, awards = {}, {}
            for node in feeder.data["nodes"]:
                found = {p: prices[feeder.key("mw", node, p)] for p in feeder.phases[node]}
                dlmp[node] = found.get("", found)
            for unit in feeder.data["aggregators"].values():
                price = sign_of(unit) * prices.dot(feeder.dlmp_terms(unit))
                awards[unit["id"]] = award(feeder.key("aggregator", unit["id"]), price)
            export = award(feeder.export, prices[feeder.balance])
            feeders[key] = export | {"dlmp": dlmp, "aggregators": awards}
        return {"cost": values["cost"], "lmp": lmp, "generators": generators, "feeders": feeders}


def check_curve(feeder: Feeder, proof: Json) -> Curve:
    """Requires the curve to be the least cost of (3) at every feasible export.

    Each breakpoint is feasible, so by convexity the least cost is on or below the curve. A dual
    bound puts it on or above each segment's line. Two more show that no export lies beyond an end.
    """
    curve = [(point["mw"], point["cost"]) for point in proof["points"]]
    require(curve, "has no point")
    require(all(a[0] < b[0] for a, b in pairwise(curve)), "the exports do not rise")
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(curve)]
    require(all(a < b for a, b in pairwise(slopes)), "the slopes do not rise")
    require(len(proof["segments"]) == max(len(slopes), 1), "needs one proof for each segment")
    size, slopes, problem = len(feeder.problem.quantities), slopes or [ZERO], feeder.problem
    cause = f"points times quantities are more than the limit of {MAX_POINT_QUANTITIES:,}"
    require(len(curve) * size <= MAX_POINT_QUANTITIES, cause, Unreadable)
    # A multiplier of -slope on `sold = 0` takes `slope * export` off the cost, as (4) does.
    # A curve of one point has no slope, so its bound is that of (3) at that export.
    priced = problem.with_quantity(feeder.export) if curve[1:] else feeder.at_export(curve[0][0])
    priced.quantities["sold"] = Quantity([(ONE, feeder.export)], ZERO, ZERO, ZERO)
    # Points and segments are checked in batches, which is faster and proves the same.
    for start in range(0, len(curve), step := min(100, 1 + 10**6 // size)):
        batch = range(len(curve))[start : start + step]
        decisions = [proof["points"][n]["decisions"] for n in batch]
        _, table = problem.evaluate(*decisions, at=[f"points[{n}]: " for n in batch])
        table.require_values(feeder.export, "the export", [curve[n][0] for n in batch])
        table.require_values("cost", "the cost", [curve[n][1] for n in batch])
        if batch := batch[: len(slopes) - start]:
            multipliers = [proof["segments"][n] | {"sold": -slopes[n]} for n in batch]
            _, table = priced.dual_bound(*multipliers, at=[f"segments[{n}]: " for n in batch])
            intercepts = [curve[n][1] - slopes[n] * curve[n][0] for n in batch]
            table.require_values("cost", "the multipliers' bound", intercepts)
    for end, sign, mw in (("lowest", ONE, curve[0][0]), ("highest", -ONE, curve[-1][0])):
        with checking(end):
            extreme = problem.costless().with_quantity(feeder.export, cost=sign)
            bound = sign * extreme.dual_bound(proof[end])[0]
            require_equal("the multipliers' bound on the export", bound, mw)
    return curve


def leaves(tree: Json, *path: str) -> Iterator[tuple[tuple[str, ...], Fraction]]:
    for key, value in tree.items():
        yield from leaves(value, *path, key) if isinstance(value, dict) else [((*path, key), value)]


def check_stated(stated: Any, proved: Any, place: str) -> None:
    """Requires two nested objects to have the same keys and the same numbers."""
    if isinstance(proved, dict):
        complete = isinstance(stated, dict) and stated.keys() == proved.keys()
        require(complete, f"{place}: does not list what the case has")
        for key, value in proved.items():
            check_stated(stated[key], value, f"{place}[{key!r}]")
    else:
        require(not isinstance(stated, dict), f"{place}: must be one number")
        require_equal(place, stated, proved)


def check_feeder_witness(feeder: Feeder, witness: Json, values: Table, prices: Table) -> str:
    """Requires this optimum to refute the witness's claim on this feeder, and says how."""
    claim, mw, lmp = witness["claim"], values[feeder.export], prices[feeder.balance]
    if claim == "dso-zero-profit":
        require(kept := prices.dot(feeder.surplus_terms(values)), "the DSO keeps nothing")
        return f"for active power the DSO {'keeps' if kept > 0 else 'loses'} {show(abs(kept))} $/h"
    if claim == "cost-recovery-active-only":
        unit = feeder.data["aggregators"].get(witness["aggregator"])
        require(unit, "needs an aggregator of the feeder")
        key, sign = feeder.key("aggregator", unit["id"]), sign_of(unit)
        offer = values.dot([(one["price"], f"{key}/{n}") for n, one in enumerate(unit["blocks"])])
        paid = (price := prices.dot(feeder.dlmp_terms(unit))) * values[key]
        loss = sign * (offer - paid + price * unit["min_mw"])
        require(loss > 0, "the aggregator's price covers its offer on the blocks cleared")
        return (
            f"aggregator {unit['id']!r} loses {show(loss)} $/h on its cleared blocks; with min_mw "
            f"and min_cost, it {'is paid' if sign > 0 else 'pays'} {show(paid)} $/h against a "
            f"whole {'offer' if sign > 0 else 'bid'} of {show(offer + sign * unit['min_cost'])} $/h"
        )
    require(witness["solution"], "needs a solution")
    if claim == "dispatch-from-pricing-problem":
        export = feeder.at_price(lmp).check_optimal(witness["solution"])[0][feeder.export]
        require(export != mw, "the solution of (4) exports the award")
        return f"a solution of (4) exports {contrast(export, ' MW, and the award is', mw)}"
    printed = claim == "pricing-sign-as-printed"
    problem = feeder.at_price(-lmp) if printed else feeder.at_export(mw)
    # The mean D-LMP of the substation's phases. In every dual of (4) it equals the LMP.
    implied = problem.check_optimal(witness["solution"])[1][feeder.export]
    require(implied != lmp, "the dual prices the export at the LMP")
    source = "(4) with a plus sign" if printed else "(3)"
    return f"a dual of {source} prices the export at {contrast(implied, ', and the LMP is', lmp)}"


class Audit:
    """Checks a certificate, or raises `Invalid`. `proved` lists the statements that it proves."""

    def __init__(self, certificate: Json) -> None:
        if not isinstance(certificate, dict) or certificate.get("format") != FORMAT:
            raise Unreadable(f'not a certificate: must be a JSON object with "format": "{FORMAT}"')
        (meter := WorkMeter()).charge_for_reading(certificate)
        meter.charge_for_reading(certificate.get("case"), 200)
        feasible = certificate.get("status") != "infeasible"
        proof = (OPTIMAL if feasible else INFEASIBLE)(certificate, "certificate")
        require_equal("sqrt3", proof["sqrt3"], SQRT3)
        require_equal("pi", proof["pi"], PI)
        with checking("case"):
            self.market = MarketModel(proof["case"], meter)
            require(digest(proof["case"]) == proof["case_sha256"], "does not match case_sha256")
        self.curves: Json = {}
        self.proved = [*self._check_curves(proof["curves"], feasible)]
        self.proved += self._check_optimal(proof) if feasible else self._check_infeasible(proof)

    def _check_curves(self, proofs: Json, feasible: bool) -> Iterator[str]:
        require(proofs.keys() == self.market.feeders.keys(), "curves: needs one for each feeder")
        for key, feeder in self.market.feeders.items():
            with checking(f"feeder {key!r}"):
                if not feasible and isinstance(proofs[key], dict) and "ray" in proofs[key]:
                    feeder.problem.check_infeasible(RAY(proofs[key], "curve")["ray"])
                    yield f"Feeder {key!r} is infeasible at every export."
                    continue
                found = CURVE(proofs[key], "curve")
            with checking(f"feeder {key!r}: curve"):
                curve = self.curves[key] = check_curve(feeder, found)
            span = f"from {show(curve[0][0])} to {show(curve[-1][0])} MW and nothing else"
            yield f"Feeder {key!r} can export {span}; its least cost is a {len(curve)}-point curve."

    def _check_infeasible(self, proof: Json) -> Iterator[str]:
        with checking("ideal"):
            self.market.ideal.check_infeasible(proof["ideal"]["ray"])
        yield "The ideal market (1) is infeasible."
        with checking("clearing"):
            bids, clearing = len(self.curves) == len(self.market.feeders), proof["clearing"]
            require(bids == bool(clearing), "needs a ray just if every feeder has a curve")
            if bids:
                self.market.iso(self.curves).check_infeasible(clearing["ray"])
        cause = "the ISO's problem (2) has no solution" if bids else "a feeder has nothing to bid"
        yield f"The coordinated market is infeasible too: {cause}."

    def _check_optimal(self, proof: Json) -> Iterator[str]:
        self.iso = self.market.iso(self.curves)
        with checking("coordinated outcome"):
            self._check_coordinated(proof["clearing"], proof["settlements"])
            self.joined = self.market.join(proof["clearing"], proof["settlements"])
            self.optimum = self.market.ideal.check_optimal(self.joined)
        with checking("ideal"):
            values, _ = self._check_ideal(proof["ideal"])
        check_stated(proof["outcome"], self.market.outcome(*self.optimum), "outcome")
        yield f"The ideal market (1) has the least cost {show(values['cost'])} $/h."
        if self.curves:
            yield "The awards and LMPs are optimal for the ISO's problem (2) on these curves."
            yield "Each DSO's dispatch solves (3) at its award, and its D-LMPs (4) at its LMP."
            yield "Theorem 1: this coordinated dispatch solves (1), and this ideal one (2) and (3)."
            yield "Theorem 2: these coordinated prices solve (1), and these ideal ones (2) and (4)."
        yield "The stated cost, dispatch, prices and payments are those of the coordinated outcome."
        if proof["refutation"]:
            yield self.refutation(proof["refutation"])

    def _check_coordinated(self, clearing: Json, settlements: Json) -> None:
        """The clearing is optimal for (2), and each settlement for (3) and (4)."""
        require(settlements.keys() == self.curves.keys(), "needs one settlement for each feeder")
        with checking("the ISO's problem (2)"):
            awards, lmps = self.iso.check_optimal(clearing)
        for key, feeder in self.market.feeders.items():
            mw, lmp, settlement = awards[feeder.export], lmps[feeder.balance], settlements[key]
            with checking(f"feeder {key!r}, problems (3) and (4)"):
                cost, _ = feeder.at_export(mw).evaluate(settlement["decisions"])
                bound, _ = feeder.at_price(lmp).dual_bound(settlement["multipliers"])
                # Then the dispatch solves (4), and so also (3), which is (4) with the export fixed.
                require_equal(
                    "not optimal: the multipliers' bound on the cost", bound, cost - lmp * mw
                )

    def _check_ideal(self, solution: Json) -> Optimum:
        """It is optimal for (1) and, split between the ISO and the DSOs, for (2), (3) and (4)."""
        if solution == self.joined:
            return self.optimum
        optimum, clearing = self.market.ideal.check_optimal(solution), self.iso.restrict(solution)
        decisions, settlements = clearing["decisions"], {}
        for key, feeder in self.market.feeders.items():
            settlements[key], mw = feeder.problem.restrict(solution), optimum[0][feeder.export]
            decisions.pop(feeder.export, None)
            for n, ((left, _), (right, _)) in enumerate(pairwise(self.curves[key])):
                decisions[f"{feeder.export}/{n}"] = min(max(mw, left), right) - left
        self._check_coordinated(clearing, settlements)
        return optimum

    def refutation(self, witness: Json) -> str:
        """Checks a witness against a claim, as `WITNESS` reads it. Returns what it proves."""
        with checking("refutation"):
            claim, key = one_of(*CLAIMS)(witness["claim"], "claim"), witness["feeder"]
            require(self.curves, "with no feeder the two markets are one problem")
            optimum = self._check_ideal(witness["optimum"])
            if claim in THEOREMS:
                return f"Refutes {claim}: {self._difference(optimum, claim == THEOREMS[0])}."
            require(key in self.curves, "needs a feeder of the case")
            found = check_feeder_witness(self.market.feeders[key], witness, *optimum)
            return f"Refutes {claim}: at one optimum, on feeder {key!r}, {found}."

    def _difference(self, optimum: Optimum, of_dispatch: bool) -> str:
        """Requires another optimum to differ from the stated one, in dispatch or else in money.

        If every export is fixed, a tie in the grid says nothing of coordination. The difference
        must then be inside a feeder, and be one that a change in the LMP does not explain.
        """
        ideal, stated = (dict(leaves(self.market.outcome(*one))) for one in (optimum, self.optimum))
        fixed = all(len(curve) == 1 for curve in self.curves.values())
        for path, value in ideal.items():
            # Inside a feeder, a path is ("feeders", id, "dlmp" or "aggregators", its id, ...).
            in_feeder, is_dlmp = len(path) > 3, path[2:3] == ("dlmp",)
            is_dispatch = path[-1] == "mw" and path[0] != "lmp" and not is_dlmp
            counts = is_dispatch == of_dispatch and (in_feeder or not fixed)
            if counts and fixed and not of_dispatch:
                lmp = ("lmp", (data := self.market.feeders[path[1]].data)["bus"])
                has_load = is_dlmp and bool(on_phase(data["nodes"][path[3]]["load_mw"], path[-1]))
                rise, lmp_rise = value - stated[path], ideal[lmp] - stated[lmp]
                counts = (has_load and rise != lmp_rise) if is_dlmp else not lmp_rise
            if counts and value != stated[path]:
                gap = contrast(value, " in an ideal one, and in the coordinated one", stated[path])
                return f"two optima of both markets differ: {name(*path)!r} is {gap}"
        inside = " within a feeder, and no feeder has a choice of export" if fixed else ""
        raise Invalid(f"the two outcomes do not differ in this sign{inside}")


def audit(certificate: Json) -> list[str]:
    """The statements that a certificate, as JSON values, proves. Raises `Invalid` if one fails."""
    return Audit(certificate).proved


class WorkMeter:
    """Counts work, in products of short integers, so that no file can keep the audit busy."""

    work = 0

    def charge(self, count: int, bits: int = 0, other_bits: int = 0) -> None:
        self.work += count * (1 + (bits + 64) * (other_bits + 64) // 50_000)
        if self.work > MAX_WORK or bits > 20 * MAX_DIGITS:
            raise Unreadable("it is beyond the audit's limits on size and work")

    def charge_for_reading(self, value: Any, each: int = 30) -> None:
        """Charge for a JSON value before it is read. A long number takes quadratic time."""
        for item in (found := [value]):
            if isinstance(item, dict | list):
                self.charge(each * len(item))
                found += item.values() if isinstance(item, dict) else item
            elif isinstance(item, str) and len(item) > 50:
                self.charge(1, *[8 * min(len(item), 2 * MAX_DIGITS)] * 2)


class Row(NamedTuple):
    """One quantity in a `Table`: in vector i it is `numerators[i] / (denominator * scales[i])`."""

    numerators: list[int]
    denominator: int
    bits: int  # of the longest numerator


class Table:
    """Several vectors of fractions, held as integers so that a long curve is quick to check.
    `table[name]` is a value in the first vector. An error in vector i begins with `places[i]`."""

    def __init__(self, meter: WorkMeter, vectors: Sequence[Vector], places: Sequence[str]) -> None:
        self.meter, self.places, self.size, self.scales = meter, places, 0, [1] * len(vectors)
        numerators: dict[str, list[int]] = defaultdict(lambda: [0] * len(vectors))
        # A lone vector keeps its own denominators, whose common multiple may be vast.
        own = {} if vectors[1:] else {key: x.denominator for key, x in vectors[0].items()}
        for i, vector in enumerate(vectors):
            for denominator in () if own else {x.denominator for x in vector.values()}:
                self.scales[i] = lcm(self.scales[i], denominator)
                meter.charge(1, self.scales[i].bit_length(), denominator.bit_length())
            meter.charge(5 * len(vector), *[self.scales[i].bit_length()] * 2)
            for key, x in vector.items():
                numerators[key][i] = x.numerator * (1 if own else self.scales[i] // x.denominator)
        self.rows = {key: self._row(row, own.get(key, 1)) for key, row in numerators.items()}
        self.zeros, self.ones = self._row([0] * len(vectors), 1), self._row(self.scales, 1)

    def __getitem__(self, key: str) -> Fraction:
        return self.value(self.rows[key])

    def value(self, row: Row, i: int = 0) -> Fraction:
        denominator = row.denominator * self.scales[i]
        self.meter.charge(20, row.bits, denominator.bit_length())
        return Fraction(row.numerators[i], denominator)

    def dot(self, terms: Terms) -> Fraction:
        return self.value(self.combine([(factor, self.rows[key]) for factor, key in terms]))

    def combine(self, products: Sequence[tuple[Fraction, Row]]) -> Row:
        """The sum of `factor * row`, over the least common denominator."""
        self.meter.charge(20 * len(products) + 20)
        total, common, longest = self.zeros.numerators, 1, 0
        for factor, (numerators, denominator, bits) in products:
            if bits and factor:
                shared = gcd(common, denominator := denominator * factor.denominator)
                old, new = denominator // shared, factor.numerator * (common // shared)
                common, longest = common * old, max(longest, bits + denominator.bit_length())
                self.meter.charge(len(total), longest, old.bit_length() + new.bit_length())
                total = [old * a + new * b for a, b in zip(total, numerators, strict=True)]
        return self._row(total, common) if longest else self.zeros

    def minimum(self, key: str, quantity: Quantity, rate: Row) -> Iterator[tuple[Fraction, Row]]:
        """The least `rate x + slope x^2 / 2` within the quantity's limits, for `combine` to sum.
        With no slope, x is at its lower limit if the rate is positive, and else at its upper."""
        low, high, slope = quantity.low, quantity.high, quantity.slope
        if slope and low is not None and high is not None:
            best = min(max(-self.value(rate) / slope, low), high)
            yield from ((best, rate), (slope * best**2 / 2, self.ones))
        for limit, sign in () if slope else ((low, 1), (high, -1)):
            if limit != 0 and any(active := [n if n * sign > 0 else 0 for n in rate.numerators]):
                if limit is None:
                    place = self.places[active.index(next(filter(None, active)))]
                    raise Invalid(f"{place}the multipliers need a limit on {key!r} that it lacks")
                yield limit, Row(active, rate.denominator, rate.bits)

    def require_values(self, key: str, what: str, expected: list[Fraction]) -> None:
        for i, place in enumerate(self.places):
            require_equal(place + what, self.value(self.rows[key], i), expected[i])

    def require_limit(self, key: str, limit: Fraction, sign: int) -> None:
        """Requires `sign * (quantity - limit) >= 0` in every vector."""
        numerators, denominator, bits = self.rows[key]
        left, right = sign * limit.denominator, sign * limit.numerator * denominator
        limit_bits = left.bit_length() + right.bit_length()
        self.meter.charge(len(numerators), max(bits, self.ones.bits), limit_bits)
        for i, scale in enumerate(self.scales):
            if numerators[i] * left < right * scale:
                gap = show(abs(self.value(self.rows[key], i) - limit))
                raise Invalid(f"{self.places[i]}{key!r} is beyond its limit {show(limit)} by {gap}")

    def _row(self, numerators: list[int], denominator: int) -> Row:
        bits = max(map(int.bit_length, numerators))
        self.size += len(numerators) * bits + denominator.bit_length()
        require(self.size < 2**32, "its numbers are beyond the audit's limits", Unreadable)
        return Row(numerators, denominator, bits)


def number(value: Any, place: str) -> Fraction:
    """A number of the case, exactly. A float stands for its shortest decimal: 0.1 is 1/10."""
    require(type(value) in (int, float, Decimal), f"{place}: must be a number")
    too_long = isinstance(value, int) and value.bit_length() > 4 * MAX_CASE_DIGITS
    decimal = Decimal(0 if too_long else str(value))
    require(decimal.is_finite(), f"{place}: must be finite")
    if too_long or max(len(decimal.as_tuple().digits), abs(decimal.adjusted())) > MAX_CASE_DIGITS:
        raise Unreadable(f"{place}: longer than the limit of {MAX_CASE_DIGITS} digits")
    return Fraction(*decimal.as_integer_ratio())


def rational(value: Any, place: str) -> Fraction:
    if not (match := isinstance(value, str) and FRACTION.fullmatch(value)):
        raise Invalid(f'{place}: must be a fraction in quotes, like "-3/4"')
    if max(map(len, digits := match.groups("1"))) > MAX_DIGITS:
        raise Unreadable(f"{place}: longer than the limit of {MAX_DIGITS:,} digits")
    # Decimal, because int() refuses long text.
    return Fraction(*map(int, digits if len(value) < 600 else map(Decimal, digits)))


def such_that(read: Reader, holds: Callable[[Any], object], rule: str) -> Reader:
    def checked(value: Any, place: str) -> Any:
        result = read(value, place)
        require(holds(result), f"{place}: must be {rule}")
        return result

    return checked


def anything(value: Any, _: str) -> Any:
    return value


def one_of(*words: str) -> Reader:
    return such_that(anything, lambda value: value in words, " or ".join(map(repr, words)))


def either(kind: type, read: Reader, otherwise: Reader) -> Reader:
    return lambda value, place: (read if isinstance(value, kind) else otherwise)(value, place)


def list_of(read: Reader) -> Reader:
    check = such_that(anything, lambda value: isinstance(value, list), "a list")
    return lambda value, at: [read(x, f"{at}[{n}]") for n, x in enumerate(check(value, at))]


def dict_of(read: Reader) -> Reader:
    check = such_that(OBJECT, lambda value: set(map(type, value)) <= {str}, "keyed by text")
    return lambda value, at: {k: read(x, f"{at}[{k!r:.80}]") for k, x in check(value, at).items()}


def unique_keys(cause: str, error: type[Invalid], pairs: list[tuple[str, Any]]) -> Json:
    if len(found := dict(pairs)) < len(pairs):
        raise error(f"{cause} {Counter(key for key, _ in pairs).most_common(1)[0][0]!r:.80}")
    return found


def by_id(read: Reader) -> Reader:
    pairs = list_of(lambda value, at: ((item := read(value, at))["id"], item))
    return lambda value, at: unique_keys(f"{at}: duplicate id", Invalid, pairs(value, at))


def per_phase(read: Reader) -> Reader:
    phases = such_that(dict_of(read), lambda value: set(value) <= set("abc"), "keyed by a, b or c")
    return either(dict, phases, read)


def record(**fields: Reader | tuple[Reader, Any]) -> Reader:
    """An object with these fields and no others. An optional field is (reader, default)."""

    def read(value: Any, place: str) -> Json:
        for key in OBJECT(value, place):
            require(key in fields, f"{place}: unknown field {key!r:.80}")
        result = {}
        for key, field in fields.items():
            reader, *default = field if isinstance(field, tuple) else (field,)
            require(key in value or default, f"{place}: missing field {key!r}")
            result[key] = reader(value[key], f"{place}.{key}") if key in value else default[0]
        return result

    return read


text = such_that(anything, lambda value: isinstance(value, str), "text")
nullable = partial(either, type(None), anything)
OBJECT = such_that(anything, lambda value: isinstance(value, dict), "an object")
ID = such_that(text, lambda value: 0 < len(value) <= 200, "1 to 200 characters")
POSITIVE = such_that(number, lambda value: value > 0, "above 0")
NONZERO = such_that(number, bool, "other than 0")
NON_NEGATIVE = such_that(number, lambda value: value >= 0, "0 or more")
OR_ZERO, LOAD, LIMIT = (number, ZERO), (per_phase(number), ZERO), (nullable(NON_NEGATIVE), None)
PHASES = (nullable(one_of("abc", "ab", "ac", "bc", "a", "b", "c")), None)
KIND = one_of("generation", "demand")
IMPEDANCE = either(list, list_of(list_of(number)), number)
ENDS: Json = {"id": ID, "from": ID, "to": ID}
BLOCKS = list_of(record(mw=NON_NEGATIVE, price=number, slope=(NON_NEGATIVE, ZERO)))
OFFER: Json = {"id": ID, "min_mw": OR_ZERO, "min_cost": OR_ZERO, "blocks": (BLOCKS, [])}
# fmt: off
GRID = record(
    base_mva=(POSITIVE, Fraction(100)), buses=by_id(record(id=ID, load_mw=OR_ZERO)),
    lines=(by_id(record(**ENDS, x_pu=NONZERO, limit_mw=LIMIT, shift_deg=OR_ZERO)), {}),
    generators=by_id(record(**OFFER, bus=ID)))
FEEDER = record(
    id=ID, bus=ID, model=one_of("balanced", "three_phase"), base_kv=POSITIVE, substation=ID,
    exchange=(one_of("equal", "free"), "equal"), substation_v_pu=(POSITIVE, ONE),
    v_min_pu=(nullable(NON_NEGATIVE), Fraction("0.95")),
    v_max_pu=(nullable(NON_NEGATIVE), Fraction("1.05")),
    nodes=by_id(record(id=ID, load_mw=LOAD, load_mvar=LOAD, v_min_pu=LIMIT, v_max_pu=LIMIT)),
    lines=(by_id(record(
        **ENDS, phases=PHASES, r_ohm=IMPEDANCE, x_ohm=IMPEDANCE, limit_mw=LIMIT, limit_mvar=LIMIT,
        tap=(per_phase(POSITIVE), ONE))), {}),
    aggregators=(by_id(record(**OFFER, node=ID, kind=KIND, phases=PHASES, tan_phi=OR_ZERO)), {}))
CASE = record(
    format=one_of("isodso-case/1"), name=(nullable(text), None), source=(nullable(text), None),
    transmission=GRID, feeders=by_id(FEEDER))
VECTOR = dict_of(rational)
SOLUTION, RAY = record(decisions=VECTOR, multipliers=VECTOR), record(ray=VECTOR)
CURVE = record(
    points=list_of(record(mw=rational, cost=rational, decisions=VECTOR)),
    segments=list_of(VECTOR), lowest=VECTOR, highest=VECTOR)
AWARD: Json = {"mw": rational, "payment": rational}
OUTCOME = record(
    cost=rational, lmp=VECTOR, generators=dict_of(record(**AWARD)),
    feeders=dict_of(record(
        **AWARD, dlmp=dict_of(per_phase(rational)), aggregators=dict_of(record(**AWARD)))))
COMMON: Json = {
    "format": text, "case": CASE, "case_sha256": text, "sqrt3": rational, "pi": rational,
    "status": one_of("optimal", "infeasible"), "curves": dict_of(anything)}
INFEASIBLE = record(**COMMON, ideal=RAY, clearing=(RAY, None))
WITNESS = record(
    claim=text, optimum=SOLUTION, feeder=(ID, None), aggregator=(ID, None),
    solution=(SOLUTION, None))
OPTIMAL = record(
    **COMMON, ideal=SOLUTION, clearing=SOLUTION, settlements=dict_of(SOLUTION), outcome=OUTCOME,
    refutation=(WITNESS, None))
# fmt: on


def digest(case: Json) -> str:
    """The SHA-256 of the case as read: writing out a default, or `1.0` for `1`, leaves it alone."""
    market = [case["transmission"], case["feeders"]]
    return hashlib.sha256(json.dumps(market, sort_keys=True, default=str).encode()).hexdigest()


def fits(content: bytes) -> bool:
    """Whether a file is within the limits. Every value but the first follows `,`, `[` or `{`."""
    return len(content) <= MAX_FILE_BYTES and sum(map(content.count, b",[{")) <= MAX_VALUES


def load(path: str | Path) -> Any:
    """A JSON file's values, with every digit of its decimals kept. Raises `Unreadable`."""
    try:
        with Path(path).open("rb") as file:
            require(fits(content := file.read(MAX_FILE_BYTES + 1)), TOO_LARGE, Unreadable)
        pairs = partial(unique_keys, "duplicate key", Unreadable)
        return json.loads(content, object_pairs_hook=pairs, parse_float=Decimal, parse_int=Decimal)
    except OSError as error:
        raise Unreadable(f"cannot be read: {error.strerror}") from None
    except (json.JSONDecodeError, UnicodeError) as error:
        raise Unreadable(f"not valid JSON: {error}") from None
    except (RecursionError, ArithmeticError, MemoryError):
        raise Unreadable("is nested too deeply, too large, or has a number out of range") from None


def main(arguments: list[str]) -> int:
    if len(arguments) != 1 or arguments[0] in ("-h", "--help"):
        print("usage: python audit.py FILE", file=sys.stderr)
        return 2
    try:
        lines = [*audit(load(arguments[0])), "The certificate is valid."]
    except Invalid as error:
        unreadable = isinstance(error, Unreadable)
        print(f"{'error' if unreadable else 'invalid'}: {arguments[0]}: {error}", file=sys.stderr)
        return 2 if unreadable else 1
    encoding = sys.stdout.encoding
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
