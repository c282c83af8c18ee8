"""Checks an isodso certificate in rational arithmetic, with the standard library alone.

    python audit.py FILE        exits 0 if it is valid, 1 if invalid, 2 if unreadable

Each problem is a list of quantities with limits. A quantity is either a decision or a linear
function of earlier ones. Decisions that keep every limit show that their cost can be attained
(`Problem.attained`). Any multipliers on the limits give a cost that nothing can beat
(`Problem.bound`). Where the two meet, both are optimal. Every proof below is made of these two.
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
MAX_FILE_BYTES, MAX_VALUES, MAX_DIGITS, MAX_CASE_DIGITS = 64 * 2**20, 3 * 10**6, 20_000, 400
MAX_WORK, MAX_POINT_QUANTITIES = 3 * 10**8, 25 * 10**6
TOO_LARGE = f"is larger than the limit of {MAX_FILE_BYTES >> 20} MiB or {MAX_VALUES:,} values"
ZERO, ONE, FRACTION = Fraction(0), Fraction(1), re.compile("(-?[0-9]++)(?:/([1-9][0-9]*+))?")
THEOREMS = ("theorem-1-as-printed", "theorem-2-as-printed")
CLAIMS = (*THEOREMS, "pricing-sign-as-printed", "dso-zero-profit", "cost-recovery-active-only",
          "prices-from-dispatch-duals", "dispatch-from-pricing-problem")  # fmt: skip

Json: TypeAlias = dict[str, Any]
Vector: TypeAlias = dict[str, Fraction]
Terms: TypeAlias = list[tuple[Fraction, str]]
Row: TypeAlias = tuple[list[int], int, int]
Optimum: TypeAlias = tuple["Table", "Table"]  # the quantities, and their prices
Reader: TypeAlias = Callable[[Any, str], Any]


class Invalid(ValueError):
    """The certificate does not prove what it states. The message names the part and the cause."""


class Unreadable(Invalid):
    """It is not a certificate, or it is beyond the limits on size."""


def require(condition: object, cause: str, error: type[Invalid] = Invalid) -> None:
    if not condition:
        raise error(cause)


@contextmanager
def part(place: str) -> Iterator[None]:
    try:
        yield
    except Invalid as error:
        raise type(error)(f"{place}: {error}") from None


def show(value: Fraction) -> str:
    rounded = Context(prec=12).divide(value.numerator, value.denominator)
    return f"{rounded:g}" if rounded == value else f"about {rounded:g}"


def apart(one: Fraction, words: str, other: Fraction) -> str:
    return f"{show(one)}{words} {show(other)} (off by {show(abs(one - other))})"


def same(what: str, found: Fraction, expected: Fraction) -> None:
    if found != expected:
        raise Invalid(f"{what} is {apart(found, ', not', expected)}")


class Quantity(NamedTuple):
    """`constant` plus `terms`; or, without terms, a decision x costing `cost x + slope x^2 / 2`."""

    terms: Terms | None = None
    constant: Fraction = ZERO
    low: Fraction | None = None
    high: Fraction | None = None
    cost: Fraction = ZERO
    slope: Fraction = ZERO


def name(*words: str) -> str:
    return "/".join([word.replace("%", "%25").replace("/", "%2F") for word in words if word])


@dataclass
class Problem:
    """Minimise the fixed costs plus the decisions' costs, with every quantity within its limits."""

    meter: Meter
    quantities: dict[str, Quantity]
    fixed_costs: list[Fraction]

    def changed(self, key: str, **fields: Any) -> Problem:
        quantity = self.quantities[key]._replace(**fields)
        return replace(self, quantities=self.quantities | {key: quantity})

    def costless(self) -> Problem:
        free = {k: Quantity(*q[:4]) for k, q in self.quantities.items() if q.terms is None}
        return Problem(self.meter, self.quantities | free, [])

    def share_of(self, solution: Json) -> Json:
        return {half: {k: v[k] for k in self.quantities if k in v} for half, v in solution.items()}

    def attained(self, *decisions: Vector, at: Sequence[str] = ("",)) -> tuple[Fraction, Table]:
        """The cost and every quantity, after checking every limit. An absent decision is 0."""
        table = self._table(decisions, at, "decision")
        rows, costs = table.rows, [(cost, table.ones) for cost in self.fixed_costs]
        for key, (terms, constant, low, high, cost, slope) in self.quantities.items():
            if terms is None:
                row = rows.setdefault(key, table.zeros)
                costs.append((cost + slope * table[key] / 2 if slope else cost, row))
            else:
                rows[key] = table.total([*[(f, rows[k]) for f, k in terms], (constant, table.ones)])
            for limit, sign in ((low, 1), (high, -1)):
                if limit is not None:
                    table.keeps(key, limit, sign)
        rows["cost"] = table.total(costs)
        return table["cost"], table

    def bound(self, *multipliers: Vector, at: Sequence[str] = ("",)) -> tuple[Fraction, Table]:
        """A lower bound on the cost, and each quantity's price. An absent multiplier is 0.

        Within its limits `m (quantity - limit)` is never positive, taking the upper limit for m > 0
        and the lower for m < 0. Add these to the cost, substitute each definition from the last
        to the first, and minimise over each decision alone. A quantity's price is its coefficient
        when its turn comes, which is the rise of the bound per unit of its constant.
        """
        table = self._table(multipliers, at, "defined quantity")
        rows, parts = table.rows, [(cost, table.ones) for cost in self.fixed_costs]
        owed = defaultdict(list, {key: [(ONE, row)] for key, row in rows.items()})
        for key, quantity in reversed(self.quantities.items()):
            if key in rows:
                parts += table.cheapest(key, quantity, table.total([(-ONE, rows[key])]))
            price = rows[key] = table.total(owed[key])
            if quantity.terms is None:
                rate = table.total([(ONE, price), (quantity.cost, table.ones)])
                parts += table.cheapest(key, quantity, rate)
            elif price is not table.zeros:
                parts.append((quantity.constant, price))
                for factor, other in quantity.terms:
                    owed[other].append((factor, price))
        rows["cost"] = table.total(parts)
        return table["cost"], table

    def optimum(self, solution: Json) -> Optimum:
        cost, values = self.attained(solution["decisions"])
        bound, prices = self.bound(solution["multipliers"])
        same("not optimal: the multipliers' bound on the cost", bound, cost)
        return values, prices

    def infeasible(self, ray: Vector) -> None:
        """With no costs, a feasible point would cost 0, so a positive bound shows there is none."""
        require(self.costless().bound(ray)[0] > 0, "the ray does not prove infeasibility")

    def _table(self, vectors: Sequence[Vector], places: Sequence[str], kind: str) -> Table:
        """Only generators have slopes, so a problem that has any is given one vector at a time."""
        known = {k for k, q in self.quantities.items() if (q.terms is None) == (kind == "decision")}
        for place, vector in zip(places, vectors, strict=True):
            if unknown := vector.keys() - known:
                raise Invalid(f"{place}{min(unknown)!r:.200} is not a {kind} of this problem")
        return Table(self.meter, vectors, places)


def add_offer(problem: Problem, key: str, offer: Json, sign: int = 1) -> None:
    terms, reached = [], None
    for index, block in enumerate(offer["blocks"]):
        mw, price, slope = block["mw"], sign * block["price"], block["slope"]
        if mw:
            # The case format forgives a fall as small as rounding. No proof depends on the order.
            convex = reached is None or reached - price <= (1 + abs(reached)) / 10**11
            require(convex, f"{key!r}: the offer is not convex")
            reached = price + slope * mw
        problem.quantities[f"{key}/{index}"] = Quantity(None, ZERO, ZERO, mw, price, slope)
        terms.append((ONE, f"{key}/{index}"))
    problem.quantities[key] = Quantity(terms, offer["min_mw"])
    problem.fixed_costs.append(offer["min_cost"])


def on_phase(value: Any, phase: str, absent: Fraction = ZERO) -> Any:
    return value.get(phase, absent) if isinstance(value, dict) else value


def sign_of(aggregator: Json) -> int:
    return 1 if aggregator["kind"] == "generation" else -1


class Feeder:
    """(9). A balanced feeder has one phase, named "". The export is a free decision."""

    def __init__(self, data: Json, meter: Meter) -> None:
        self.data, self.id, self.root = data, data["id"], data["substation"]
        self.balanced = data["model"] == "balanced"
        self.export, self.bus = name("export", self.id), name("balance", data["bus"])
        self.problem = Problem(meter, {self.export: Quantity()}, [])
        self.phases = {self.root: [""] if self.balanced else list("abc")}
        self.feeding: dict[str, tuple[str, Json]] = {}
        self._walk_tree()
        self._add_flows()
        self._add_voltages()
        self._add_exchange()

    def key(self, kind: str, item: str, phase: str = "") -> str:
        return name(kind, self.id, item, phase)

    def at_export(self, mw: Fraction) -> Problem:
        """(3)."""
        return self.problem.changed(self.export, low=mw, high=mw)

    def at_price(self, lmp: Fraction) -> Problem:
        """(4), which minimises the offers' cost less `lmp` times the export."""
        return self.problem.changed(self.export, cost=-lmp)

    def price_of(self, aggregator: Json) -> Terms:
        """The D-LMP that an aggregator is paid, as terms over the prices."""
        phases = aggregator["phases"] or self.phases[aggregator["node"]]
        return [(ONE / len(phases), self.key("mw", aggregator["node"], p)) for p in phases]

    def surplus(self, values: Table) -> Terms:
        """What the DSO keeps at this dispatch, as terms over the prices."""
        keys = [self.key("mw", node, p) for node, phases in self.phases.items() for p in phases]
        terms = [(self.problem.quantities[key].constant, key) for key in keys]
        for key, unit in self.data["aggregators"].items():
            mw = sign_of(unit) * values[self.key("aggregator", key)]
            terms += [(-mw * share, price) for share, price in self.price_of(unit)]
        return [*terms, (values[self.export], self.bus)]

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
        """What flows into a node is its load, less its aggregators' output, plus what flows on."""
        drawn: dict[str, Terms] = {}
        for unit in self.data["aggregators"].values():
            key, node = self.key("aggregator", unit["id"]), unit["node"]
            require(node in self.phases, f"{key!r}: unknown node {node!r}")
            require(not any(block["slope"] for block in unit["blocks"]), f"{key!r}: has a slope")
            add_offer(self.problem, key, unit, sign_of(unit))
            phases = self._phases(unit, node, self.phases[node])
            share = Fraction(-sign_of(unit), len(phases))
            for phase in phases:
                for kind, factor in (("mw", share), ("mvar", share * unit["tan_phi"])):
                    drawn.setdefault(self.key(kind, node, phase), []).append((factor, key))
        for node, phases in reversed(self.phases.items()):
            parent, line = self.feeding.get(node, ("", {}))
            for kind in ("mw", "mvar"):
                load, limit = self.data["nodes"][node][f"load_{kind}"], line.get(f"limit_{kind}")
                loads = load if isinstance(load, dict) else {"": load}
                known = all(phase in phases for phase in loads if loads[phase])
                require(known, f"node {node!r}: load_{kind} does not fit its phases")
                for phase in phases:
                    key = self.key(kind, node, phase)
                    terms, own = drawn.get(key, []), loads.get(phase, ZERO)
                    self.problem.quantities[key] = Quantity(terms, own, limit and -limit, limit)
                    if line:
                        drawn.setdefault(self.key(kind, parent, phase), []).append((ONE, key))

    def _add_voltages(self) -> None:
        """`u` is the squared per-unit voltage."""
        root, fixed = self.root, Quantity([], self.data["substation_v_pu"] ** 2)
        self.problem.quantities |= {self.key("u", root, p): fixed for p in self.phases[root]}
        scale = -(2 if self.balanced else 6) / self.data["base_kv"] ** 2
        # The cosine and sine of w_p / w_q, by how many phases p comes after q.
        turns = [(scale, ZERO), *((-scale / 2, way * scale * SQRT3 / 2) for way in (-1, 1))]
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
                        cos, sin = turns[("abc".find(p) - "abc".find(q)) % 3]
                        terms.append((cos * r[i][j] + sin * x[i][j], flows[j][0]))
                        terms.append((cos * x[i][j] - sin * r[i][j], flows[j][1]))
                self.problem.quantities[self.key("u", node, p)] = Quantity(terms, ZERO, low, high)

    def _matrix(self, line: Json, kind: str, size: int) -> Any:
        shape = [len(row) for row in value] if isinstance(value := line[kind], list) else None
        matches = shape == (None if self.balanced else [size] * size)
        require(matches, f"line {line['id']!r}: {kind} does not fit its phases")
        return [[value]] if self.balanced else value

    def _add_exchange(self) -> None:
        inflow = {p: (ONE, self.key("mw", self.root, p)) for p in self.phases[self.root]}
        equal = {p: [term, (ONE / len(inflow), self.export)] for p, term in inflow.items()}
        free = {"": [*inflow.values(), (ONE, self.export)]}
        for phase, terms in (free if self.data["exchange"] == "free" else equal).items():
            self.problem.quantities[name("exchange", self.id, phase)] = Quantity(terms, *[ZERO] * 3)


class Market:
    def __init__(self, case: Json, meter: Meter | None = None) -> None:
        self.grid, self.meter = case["transmission"], meter or Meter()
        self.feeders: dict[str, Feeder] = {}
        self.ideal = Problem(self.meter, {}, [])
        for key, data in case["feeders"].items():
            with part(f"feeder {key!r}"):
                feeder = self.feeders[key] = Feeder(data, self.meter)
            self.ideal.quantities |= feeder.problem.quantities
            self.ideal.fixed_costs += feeder.problem.fixed_costs
        self._add_grid(self.ideal)  # (1) is the feeders and the grid.

    def iso(self, curves: dict[str, list[tuple[Fraction, Fraction]]]) -> Problem:
        """(2) is the grid, with each curve as a generator's offer."""
        problem = Problem(self.meter, {}, [])
        for key, curve in curves.items():
            steps = [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(curve)]
            blocks = [{"mw": mw, "price": rise / mw, "slope": ZERO} for mw, rise in steps]
            offer = {"min_mw": curve[0][0], "min_cost": curve[0][1], "blocks": blocks}
            add_offer(problem, self.feeders[key].export, offer)
        self._add_grid(problem)
        return problem

    def _add_grid(self, problem: Problem) -> None:
        """A bus's balance is its load, less its supply, plus what flows out; it must be 0."""
        drawn: dict[str, Terms] = {bus: [] for bus in self.grid["buses"]}

        def draw(bus: str, factor: Fraction, key: str) -> None:
            require(bus in drawn, f"{key!r}: unknown bus {bus!r}")
            drawn[bus].append((factor, key))

        problem.quantities |= {name("angle", bus): Quantity() for bus in drawn}
        for feeder in self.feeders.values():
            draw(feeder.data["bus"], -ONE, feeder.export)
        for unit in self.grid["generators"].values():
            add_offer(problem, name("generator", unit["id"]), unit)
            draw(unit["bus"], -ONE, name("generator", unit["id"]))
        for line in self.grid["lines"].values():
            key, ratio = name("flow", line["id"]), self.grid["base_mva"] / line["x_pu"]
            require(line["from"] != line["to"], f"{key!r}: joins a bus to itself")
            terms = [(ratio, name("angle", line["from"])), (-ratio, name("angle", line["to"]))]
            shift, limit = -ratio * line["shift_deg"] * PI / 180, line["limit_mw"]
            problem.quantities[key] = Quantity(terms, shift, limit and -limit, limit)
            draw(line["from"], ONE, key)
            draw(line["to"], -ONE, key)
        for bus, terms in drawn.items():
            balance = Quantity(terms, self.grid["buses"][bus]["load_mw"], ZERO, ZERO)
            problem.quantities[name("balance", bus)] = balance

    def joined(self, clearing: Json, settlements: Json) -> Json:
        """The ISO's and the DSOs' solutions, put together as one for the ideal problem."""
        parts = [self.ideal.share_of(clearing), *settlements.values()]
        return {half: {k: x for one in parts for k, x in one[half].items()} for half in clearing}

    def outcome(self, values: Table, prices: Table) -> Json:
        def award(key: str, price: Fraction) -> Json:
            return {"mw": values[key], "payment": values.of([(price, key)])}

        lmp = {bus: prices[name("balance", bus)] for bus in self.grid["buses"]}
        units, feeders = self.grid["generators"].items(), {}
        generators = {key: award(name("generator", key), lmp[unit["bus"]]) for key, unit in units}
        for key, feeder in self.feeders.items():
            dlmp, awards = {}, {}
            for node in feeder.data["nodes"]:
                found = {p: prices[feeder.key("mw", node, p)] for p in feeder.phases[node]}
                dlmp[node] = found.get("", found)
            for unit in feeder.data["aggregators"].values():
                price = sign_of(unit) * prices.of(feeder.price_of(unit))
                awards[unit["id"]] = award(feeder.key("aggregator", unit["id"]), price)
            export = award(feeder.export, prices[feeder.bus])
            feeders[key] = export | {"dlmp": dlmp, "aggregators": awards}
        return {"cost": values["cost"], "lmp": lmp, "generators": generators, "feeders": feeders}


def prove_curve(feeder: Feeder, proof: Json) -> list[tuple[Fraction, Fraction]]:
    """The least cost is convex in the export. So it is on or below the chords between attained
    points, on or above each supporting line, and undefined beyond the two extreme exports."""
    curve = [(point["mw"], point["cost"]) for point in proof["points"]]
    require(curve, "has no point")
    require(all(a[0] < b[0] for a, b in pairwise(curve)), "the exports do not rise")
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(curve)]
    require(all(a < b for a, b in pairwise(slopes)), "the slopes do not rise")
    require(len(proof["segments"]) == max(len(slopes), 1), "needs one proof for each segment")
    size, slopes, problem = len(feeder.problem.quantities), slopes or [ZERO], feeder.problem
    cause = f"points times quantities are more than the limit of {MAX_POINT_QUANTITIES:,}"
    require(len(curve) * size <= MAX_POINT_QUANTITIES, cause, Unreadable)
    # A multiplier on a copy of the export that is held at 0 prices the export, as (4) does.
    priced = problem.changed(feeder.export) if curve[1:] else feeder.at_export(curve[0][0])
    priced.quantities["sold"] = Quantity([(ONE, feeder.export)], ZERO, ZERO, ZERO)
    for start in range(0, len(curve), step := min(100, 1 + 10**6 // size)):
        batch = range(len(curve))[start : start + step]
        decisions = [proof["points"][n]["decisions"] for n in batch]
        _, table = problem.attained(*decisions, at=[f"points[{n}]: " for n in batch])
        table.holds(feeder.export, "the export", [curve[n][0] for n in batch])
        table.holds("cost", "the cost", [curve[n][1] for n in batch])
        if batch := batch[: len(slopes) - start]:
            multipliers = [proof["segments"][n] | {"sold": -slopes[n]} for n in batch]
            _, table = priced.bound(*multipliers, at=[f"segments[{n}]: " for n in batch])
            lines = [curve[n][1] - slopes[n] * curve[n][0] for n in batch]
            table.holds("cost", "the multipliers' bound", lines)
    for end, way, mw in (("lowest", ONE, curve[0][0]), ("highest", -ONE, curve[-1][0])):
        with part(end):
            bound, _ = problem.costless().changed(feeder.export, cost=way).bound(proof[end])
            same("the multipliers' bound on the export", way * bound, mw)
    return curve


def leaves(tree: Json, *path: str) -> Iterator[tuple[tuple[str, ...], Fraction]]:
    for key, value in tree.items():
        yield from leaves(value, *path, key) if isinstance(value, dict) else [((*path, key), value)]


def prove_stated(stated: Any, proved: Any, place: str) -> None:
    if isinstance(proved, dict):
        complete = isinstance(stated, dict) and stated.keys() == proved.keys()
        require(complete, f"{place}: does not list what the case has")
        for key, value in proved.items():
            prove_stated(stated[key], value, f"{place}[{key!r}]")
    else:
        require(not isinstance(stated, dict), f"{place}: must be one number")
        same(place, stated, proved)


def prove_feeder_witness(feeder: Feeder, witness: Json, values: Table, prices: Table) -> str:
    claim, mw, lmp = witness["claim"], values[feeder.export], prices[feeder.bus]
    if claim == "dso-zero-profit":
        require(kept := prices.of(feeder.surplus(values)), "the DSO keeps nothing")
        return f"for active power the DSO {'keeps' if kept > 0 else 'loses'} {show(abs(kept))} $/h"
    if claim == "cost-recovery-active-only":
        unit = feeder.data["aggregators"].get(witness["aggregator"])
        require(unit, "needs an aggregator of the feeder")
        key, sign = feeder.key("aggregator", unit["id"]), sign_of(unit)
        offer = values.of([(one["price"], f"{key}/{n}") for n, one in enumerate(unit["blocks"])])
        paid = (price := prices.of(feeder.price_of(unit))) * values[key]
        loss = sign * (offer - paid + price * unit["min_mw"])
        require(loss > 0, "the aggregator's price covers its offer on the blocks cleared")
        return (
            f"aggregator {unit['id']!r} loses {show(loss)} $/h on its cleared blocks; with min_mw "
            f"and min_cost, it {'is paid' if sign > 0 else 'pays'} {show(paid)} $/h against a "
            f"whole {'offer' if sign > 0 else 'bid'} of {show(offer + sign * unit['min_cost'])} $/h"
        )
    require(witness["solution"], "needs a solution")
    if claim == "dispatch-from-pricing-problem":
        export = feeder.at_price(lmp).optimum(witness["solution"])[0][feeder.export]
        require(export != mw, "the solution of (4) exports the award")
        return f"a solution of (4) exports {apart(export, ' MW, and the award is', mw)}"
    printed = claim == "pricing-sign-as-printed"
    problem = feeder.at_price(-lmp) if printed else feeder.at_export(mw)
    # The mean D-LMP of the substation's phases. In every dual of (4) it equals the LMP.
    implied = problem.optimum(witness["solution"])[1][feeder.export]
    require(implied != lmp, "the dual prices the export at the LMP")
    source = "(4) with a plus sign" if printed else "(3)"
    return f"a dual of {source} prices the export at {apart(implied, ', and the LMP is', lmp)}"


class Audit:
    """Proves a certificate's market, and then any number of refutations. Raises `Invalid`."""

    def __init__(self, certificate: Json) -> None:
        if not isinstance(certificate, dict) or certificate.get("format") != FORMAT:
            raise Unreadable(f'not a certificate: must be a JSON object with "format": "{FORMAT}"')
        (meter := Meter()).reading(certificate)
        meter.reading(certificate.get("case"), 200)
        feasible = certificate.get("status") != "infeasible"
        proof = (OPTIMAL if feasible else INFEASIBLE)(certificate, "certificate")
        same("sqrt3", proof["sqrt3"], SQRT3)
        same("pi", proof["pi"], PI)
        with part("case"):
            self.market = Market(proof["case"], meter)
            require(digest(proof["case"]) == proof["case_sha256"], "does not match case_sha256")
        self.curves: Json = {}
        self.proved = [*self._curves(proof["curves"], feasible)]
        self.proved += self._optimal(proof) if feasible else self._infeasible(proof)

    def _curves(self, proofs: Json, feasible: bool) -> Iterator[str]:
        require(proofs.keys() == self.market.feeders.keys(), "curves: needs one for each feeder")
        for key, feeder in self.market.feeders.items():
            with part(f"feeder {key!r}"):
                if not feasible and isinstance(proofs[key], dict) and "ray" in proofs[key]:
                    feeder.problem.infeasible(RAY(proofs[key], "curve")["ray"])
                    yield f"Feeder {key!r} is infeasible at every export."
                    continue
                found = CURVE(proofs[key], "curve")
            with part(f"feeder {key!r}: curve"):
                curve = self.curves[key] = prove_curve(feeder, found)
            span = f"from {show(curve[0][0])} to {show(curve[-1][0])} MW and nothing else"
            yield f"Feeder {key!r} can export {span}; its least cost is a {len(curve)}-point curve."

    def _infeasible(self, proof: Json) -> Iterator[str]:
        with part("ideal"):
            self.market.ideal.infeasible(proof["ideal"]["ray"])
        yield "The ideal market (1) is infeasible."
        with part("clearing"):
            bids, clearing = len(self.curves) == len(self.market.feeders), proof["clearing"]
            require(bids == bool(clearing), "needs a ray just if every feeder has a curve")
            if bids:
                self.market.iso(self.curves).infeasible(clearing["ray"])
        cause = "the ISO's problem (2) has no solution" if bids else "a feeder has nothing to bid"
        yield f"The coordinated market is infeasible too: {cause}."

    def _optimal(self, proof: Json) -> Iterator[str]:
        self.iso = self.market.iso(self.curves)
        with part("coordinated outcome"):
            self._coordinated(proof["clearing"], proof["settlements"])
            self.joined = self.market.joined(proof["clearing"], proof["settlements"])
            self.optimum = self.market.ideal.optimum(self.joined)
        with part("ideal"):
            values, _ = self._ideal(proof["ideal"])
        prove_stated(proof["outcome"], self.market.outcome(*self.optimum), "outcome")
        yield f"The ideal market (1) has the least cost {show(values['cost'])} $/h."
        if self.curves:
            yield "The awards and LMPs are optimal for the ISO's problem (2) on these curves."
            yield "Each DSO's dispatch solves (3) at its award, and its D-LMPs (4) at its LMP."
            yield "Theorem 1: this coordinated dispatch solves (1), and this ideal one (2) and (3)."
            yield "Theorem 2: these coordinated prices solve (1), and these ideal ones (2) and (4)."
        yield "The stated cost, dispatch, prices and payments are those of the coordinated outcome."
        if proof["refutation"]:
            yield self.refutation(proof["refutation"])

    def _coordinated(self, clearing: Json, settlements: Json) -> None:
        require(settlements.keys() == self.curves.keys(), "needs one settlement for each feeder")
        with part("the ISO's problem (2)"):
            awards, lmps = self.iso.optimum(clearing)
        for key, feeder in self.market.feeders.items():
            mw, lmp, settlement = awards[feeder.export], lmps[feeder.bus], settlements[key]
            with part(f"feeder {key!r}, problems (3) and (4)"):
                cost, _ = feeder.at_export(mw).attained(settlement["decisions"])
                bound, _ = feeder.at_price(lmp).bound(settlement["multipliers"])
                # So the dispatch solves (4), and then also (3), which only narrows the choice.
                same("not optimal: the multipliers' bound on the cost", bound, cost - lmp * mw)

    def _ideal(self, solution: Json) -> Optimum:
        """It is optimal for (1), and is a coordinated outcome when split among the roles."""
        if solution == self.joined:
            return self.optimum
        optimum, clearing = self.market.ideal.optimum(solution), self.iso.share_of(solution)
        decisions, settlements = clearing["decisions"], {}
        for key, feeder in self.market.feeders.items():
            settlements[key], mw = feeder.problem.share_of(solution), optimum[0][feeder.export]
            decisions.pop(feeder.export, None)
            for n, ((left, _), (right, _)) in enumerate(pairwise(self.curves[key])):
                decisions[f"{feeder.export}/{n}"] = min(max(mw, left), right) - left
        self._coordinated(clearing, settlements)
        return optimum

    def refutation(self, witness: Json) -> str:
        """The statement that a witness, as `WITNESS` reads it, proves."""
        with part("refutation"):
            claim, key = one_of(*CLAIMS)(witness["claim"], "claim"), witness["feeder"]
            require(self.curves, "with no feeder the two markets are one problem")
            optimum = self._ideal(witness["optimum"])
            if claim in THEOREMS:
                return f"Refutes {claim}: {self._difference(optimum, claim == THEOREMS[0])}."
            require(key in self.curves, "needs a feeder of the case")
            found = prove_feeder_witness(self.market.feeders[key], witness, *optimum)
            return f"Refutes {claim}: at one optimum, on feeder {key!r}, {found}."

    def _difference(self, optimum: Optimum, of_dispatch: bool) -> str:
        """If every export is fixed, (2) is the grid's part of (1), and its ties show nothing."""
        ideal, stated = (dict(leaves(self.market.outcome(*one))) for one in (optimum, self.optimum))
        fixed = all(len(curve) == 1 for curve in self.curves.values())
        for path, value in ideal.items():
            is_dlmp = path[2:3] == ("dlmp",)
            counts = of_dispatch == (path[-1] == "mw" and path[0] != "lmp" and not is_dlmp)
            if counts and fixed and (counts := len(path) > 3):
                bus = ("lmp", (data := self.market.feeders[path[1]].data)["bus"])
                load = is_dlmp and on_phase(data["nodes"][path[3]]["load_mw"], path[-1])
                rise, own = ideal[bus] - stated[bus], value - stated[path]
                counts = of_dispatch or (bool(load) and own != rise if is_dlmp else not rise)
            if counts and value != stated[path]:
                gap = apart(value, " in an ideal one, and in the coordinated one", stated[path])
                return f"two optima of both markets differ: {name(*path)!r} is {gap}"
        inside = " within a feeder, and no feeder has a choice of export" if fixed else ""
        raise Invalid(f"the two outcomes do not differ in this way{inside}")


def audit(certificate: Json) -> list[str]:
    """The statements that a certificate proves. Raises `Invalid` if any of them fails."""
    return Audit(certificate).proved


class Meter:
    """Counts work, in products of short integers, so that no file can keep the audit busy."""

    work = 0

    def charge(self, count: int, bits: int = 0, other_bits: int = 0) -> None:
        self.work += count * (1 + (bits + 64) * (other_bits + 64) // 50_000)
        if self.work > MAX_WORK or bits > 20 * MAX_DIGITS:
            raise Unreadable("it is beyond the audit's limits on size and work")

    def reading(self, value: Any, each: int = 30) -> None:
        """Charge for a JSON value before it is read. A long number takes quadratic time."""
        for item in (found := [value]):
            if isinstance(item, dict | list):
                self.charge(each * len(item))
                found += item.values() if isinstance(item, dict) else item
            elif isinstance(item, str) and len(item) > 50:
                self.charge(1, *[8 * min(len(item), 2 * MAX_DIGITS)] * 2)


class Table:
    """Vectors side by side, as integers, which is many times faster than each alone as fractions.

    A row `(tops, bottom, bits)` is `tops[i] / (bottom * units[i])` in vector i, with no top longer
    than `bits`. An error in vector i begins with `places[i]`.
    """

    def __init__(self, meter: Meter, vectors: Sequence[Vector], places: Sequence[str]) -> None:
        self.meter, self.places, self.size, self.units = meter, places, 0, [1] * len(vectors)
        tops: dict[str, list[int]] = defaultdict(lambda: [0] * len(vectors))
        # A lone vector keeps its own denominators, whose common multiple may be vast.
        bottoms = {} if vectors[1:] else {key: x.denominator for key, x in vectors[0].items()}
        for i, vector in enumerate(vectors):
            for bottom in () if bottoms else {x.denominator for x in vector.values()}:
                self.units[i] = lcm(self.units[i], bottom)
                meter.charge(1, self.units[i].bit_length(), bottom.bit_length())
            meter.charge(5 * len(vector), *[self.units[i].bit_length()] * 2)
            for key, x in vector.items():
                tops[key][i] = x.numerator * (1 if bottoms else self.units[i] // x.denominator)
        self.rows = {key: self._row(row, bottoms.get(key, 1)) for key, row in tops.items()}
        self.zeros, self.ones = self._row([0] * len(vectors), 1), self._row(self.units, 1)

    def __getitem__(self, key: str) -> Fraction:
        return self.value(self.rows[key])

    def value(self, row: Row, i: int = 0) -> Fraction:
        self.meter.charge(20, row[2], (bottom := row[1] * self.units[i]).bit_length())
        return Fraction(row[0][i], bottom)

    def holds(self, key: str, what: str, expected: list[Fraction]) -> None:
        for i, place in enumerate(self.places):
            same(place + what, self.value(self.rows[key], i), expected[i])

    def of(self, terms: Terms) -> Fraction:
        return self.value(self.total([(factor, self.rows[key]) for factor, key in terms]))

    def total(self, products: Sequence[tuple[Fraction, Row]]) -> Row:
        self.meter.charge(20 * len(products) + 20)
        tops, bottom, longest = self.zeros[0], 1, 0
        for factor, (other, below, bits) in products:
            if bits and factor:
                shared = gcd(bottom, below := below * factor.denominator)
                old, new = below // shared, factor.numerator * (bottom // shared)
                bottom, longest = bottom * old, max(longest, bits + below.bit_length())
                self.meter.charge(len(tops), longest, old.bit_length() + new.bit_length())
                tops = [old * a + new * b for a, b in zip(tops, other, strict=True)]
        return self._row(tops, bottom) if longest else self.zeros

    def keeps(self, key: str, limit: Fraction, sign: int) -> None:
        """Require `sign * (quantity - limit) >= 0`."""
        tops, bottom, bits = self.rows[key]
        left, right = sign * limit.denominator, sign * limit.numerator * bottom
        self.meter.charge(
            len(tops), max(bits, self.ones[2]), left.bit_length() + right.bit_length()
        )
        for i, unit in enumerate(self.units):
            if tops[i] * left < right * unit:
                gap = show(abs(self.value(self.rows[key], i) - limit))
                raise Invalid(f"{self.places[i]}{key!r} is beyond its limit {show(limit)} by {gap}")

    def cheapest(self, key: str, quantity: Quantity, rate: Row) -> Iterator[tuple[Fraction, Row]]:
        """The least `rate x + slope x^2 / 2` within the quantity's limits, as products."""
        low, high, slope = quantity.low, quantity.high, quantity.slope
        if slope and low is not None and high is not None:
            best = min(max(-self.value(rate) / slope, low), high)
            yield from ((best, rate), (slope * best**2 / 2, self.ones))
        for limit, sign in () if slope else ((low, 1), (high, -1)):
            if limit != 0 and any(tops := [top if top * sign > 0 else 0 for top in rate[0]]):
                if limit is None:
                    place = self.places[tops.index(next(filter(None, tops)))]
                    raise Invalid(f"{place}the multipliers need a limit on {key!r} that it lacks")
                yield limit, (tops, *rate[1:])

    def _row(self, tops: list[int], bottom: int) -> Row:
        self.size += len(tops) * (bits := max(map(int.bit_length, tops))) + bottom.bit_length()
        require(self.size < 2**32, "its numbers are beyond the audit's limits", Unreadable)
        return tops, bottom, bits


# A reader takes a JSON value and its place, and returns it checked, with exact numbers.
def number(value: Any, place: str) -> Fraction:
    """A number of the case. A float stands for its shortest decimal."""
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


def where(read: Reader, holds: Callable[[Any], object], rule: str) -> Reader:
    def checked(value: Any, place: str) -> Any:
        result = read(value, place)
        require(holds(result), f"{place}: must be {rule}")
        return result

    return checked


def anything(value: Any, _: str) -> Any:
    return value


def one_of(*words: str) -> Reader:
    return where(anything, lambda value: value in words, " or ".join(map(repr, words)))


def either(kind: type, read: Reader, otherwise: Reader) -> Reader:
    return lambda value, place: (read if isinstance(value, kind) else otherwise)(value, place)


def listed(read: Reader) -> Reader:
    check = where(anything, lambda value: isinstance(value, list), "a list")
    return lambda value, at: [read(x, f"{at}[{n}]") for n, x in enumerate(check(value, at))]


def keyed(read: Reader) -> Reader:
    check = where(OBJECT, lambda value: set(map(type, value)) <= {str}, "keyed by text")
    return lambda value, at: {k: read(x, f"{at}[{k!r:.80}]") for k, x in check(value, at).items()}


def unique(cause: str, error: type[Invalid], pairs: list[tuple[str, Any]]) -> Json:
    if len(found := dict(pairs)) < len(pairs):
        raise error(f"{cause} {Counter(key for key, _ in pairs).most_common(1)[0][0]!r:.80}")
    return found


def by_id(read: Reader) -> Reader:
    pairs = listed(lambda value, at: ((item := read(value, at))["id"], item))
    return lambda value, at: unique(f"{at}: duplicate id", Invalid, pairs(value, at))


def per_phase(read: Reader) -> Reader:
    phases = where(keyed(read), lambda value: set(value) <= set("abc"), "keyed by a, b or c")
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


text = where(anything, lambda value: isinstance(value, str), "text")
nullable = partial(either, type(None), anything)
OBJECT = where(anything, lambda value: isinstance(value, dict), "an object")
ID = where(text, lambda value: 0 < len(value) <= 200, "1 to 200 characters")
POSITIVE = where(number, lambda value: value > 0, "above 0")
SIZE = where(number, lambda value: value >= 0, "0 or more")
AMOUNT, LOAD, LIMIT = (number, ZERO), (per_phase(number), ZERO), (nullable(SIZE), None)
PHASES = (nullable(one_of("abc", "ab", "ac", "bc", "a", "b", "c")), None)
IMPEDANCE = either(list, listed(listed(number)), number)
ENDS: Json = {"id": ID, "from": ID, "to": ID}
BLOCKS = listed(record(mw=SIZE, price=number, slope=(SIZE, ZERO)))
OFFER: Json = {"id": ID, "min_mw": AMOUNT, "min_cost": AMOUNT, "blocks": (BLOCKS, [])}
# fmt: off
GRID = record(
    base_mva=(POSITIVE, Fraction(100)),
    buses=by_id(record(id=ID, load_mw=AMOUNT)),
    lines=(by_id(record(
        **ENDS, x_pu=where(number, bool, "other than 0"), limit_mw=LIMIT, shift_deg=AMOUNT)), {}),
    generators=by_id(record(**OFFER, bus=ID)))
FEEDER = record(
    id=ID, bus=ID, model=one_of("balanced", "three_phase"), base_kv=POSITIVE, substation=ID,
    exchange=(one_of("equal", "free"), "equal"), substation_v_pu=(POSITIVE, ONE),
    v_min_pu=(nullable(SIZE), Fraction("0.95")), v_max_pu=(nullable(SIZE), Fraction("1.05")),
    nodes=by_id(record(id=ID, load_mw=LOAD, load_mvar=LOAD, v_min_pu=LIMIT, v_max_pu=LIMIT)),
    lines=(by_id(record(
        **ENDS, phases=PHASES, r_ohm=IMPEDANCE, x_ohm=IMPEDANCE, limit_mw=LIMIT, limit_mvar=LIMIT,
        tap=(per_phase(POSITIVE), ONE))), {}),
    aggregators=(by_id(record(
        **OFFER, node=ID, kind=one_of("generation", "demand"), phases=PHASES, tan_phi=AMOUNT)), {}))
CASE = record(
    format=one_of("isodso-case/1"), name=(nullable(text), None), source=(nullable(text), None),
    transmission=GRID, feeders=by_id(FEEDER))
VECTOR = keyed(rational)
SOLUTION, RAY = record(decisions=VECTOR, multipliers=VECTOR), record(ray=VECTOR)
CURVE = record(
    points=listed(record(mw=rational, cost=rational, decisions=VECTOR)),
    segments=listed(VECTOR), lowest=VECTOR, highest=VECTOR)
AWARD: Json = {"mw": rational, "payment": rational}
OUTCOME = record(
    cost=rational, lmp=VECTOR, generators=keyed(record(**AWARD)),
    feeders=keyed(record(
        **AWARD, dlmp=keyed(per_phase(rational)), aggregators=keyed(record(**AWARD)))))
HEAD: Json = {
    "format": text, "case": CASE, "case_sha256": text, "sqrt3": rational, "pi": rational,
    "status": one_of("optimal", "infeasible"), "curves": keyed(anything)}
INFEASIBLE = record(**HEAD, ideal=RAY, clearing=(RAY, None))
WITNESS = record(
    claim=text, optimum=SOLUTION, feeder=(ID, None), aggregator=(ID, None),
    solution=(SOLUTION, None))
OPTIMAL = record(
    **HEAD, ideal=SOLUTION, clearing=SOLUTION, settlements=keyed(SOLUTION), outcome=OUTCOME,
    refutation=(WITNESS, None))
# fmt: on


def digest(case: Json) -> str:
    """Of the case as read, so that neither spelling out a default nor `1.0` for `1` changes it."""
    market = [case["transmission"], case["feeders"]]
    return hashlib.sha256(json.dumps(market, sort_keys=True, default=str).encode()).hexdigest()


def fits(content: bytes) -> bool:
    """Every value but the first follows one of these marks."""
    return len(content) <= MAX_FILE_BYTES and sum(map(content.count, b",[{")) <= MAX_VALUES


def load(path: str | Path) -> Any:
    """A JSON file, with every digit of its decimals kept."""
    try:
        with Path(path).open("rb") as file:
            require(fits(content := file.read(MAX_FILE_BYTES + 1)), TOO_LARGE, Unreadable)
        pairs = partial(unique, "duplicate key", Unreadable)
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
