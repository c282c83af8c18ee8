"""Checks an isodso certificate in rational arithmetic, with the standard library alone.

    python audit.py FILE        exits 0 if it is valid, 1 if invalid, 2 if unreadable

Each problem is a list of quantities with limits. A quantity is either a decision or a linear
function of earlier ones. Decisions that keep every limit show that their cost can be attained
(`Problem.attained`). Any multipliers on the limits give a cost that nothing can beat
(`Problem.bound`). Where the two meet, both are optimal. Every proof below is made of these two.
"""

import hashlib
import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from fractions import Fraction
from itertools import pairwise
from math import gcd
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

__all__ = ["Invalid", "Unreadable", "audit", "load"]

FORMAT = "isodso-certificate/1"
SQRT3, PI = Fraction("1.7320508075688772"), Fraction("3.141592653589793")
MAX_FILE_BYTES, MAX_DIGITS, MAX_CASE_DIGITS, MAX_WORK = 64 * 2**20, 20_000, 400, 10**8
ZERO, ONE = Fraction(0), Fraction(1)

Json: TypeAlias = dict[str, Any]
Vector: TypeAlias = dict[str, Fraction]
Terms: TypeAlias = list[tuple[Fraction, str]]
Reader: TypeAlias = Callable[[Any, str], Any]


class Invalid(ValueError):
    """The certificate does not prove what it states. The message names the part and the cause."""


class Unreadable(Invalid):
    """It is not a certificate, or it is beyond the limits on size."""


def require(condition: object, cause: str) -> None:
    if not condition:
        raise Invalid(cause)


@contextmanager
def part(place: str) -> Iterator[None]:
    try:
        yield
    except Invalid as error:
        raise type(error)(f"{place}: {error}") from None


def show(value: Fraction) -> str:
    rounded = Context(prec=12).divide(value.numerator, value.denominator)
    return f"{rounded:g}" if rounded == value else f"about {rounded:g}"


def same(what: str, found: Fraction, expected: Fraction) -> None:
    if found != expected:
        gap = show(abs(found - expected))
        raise Invalid(f"{what} is {show(found)}, not {show(expected)} (off by {gap})")


# Reading. A reader takes a JSON value and its place, and returns it checked, with exact numbers.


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
    match = isinstance(value, str) and re.fullmatch("(-?[0-9]+)(?:/([1-9][0-9]*))?", value)
    if not match:
        raise Invalid(f'{place}: must be a fraction in quotes, like "-3/4"')
    if max(map(len, match.groups("1"))) > MAX_DIGITS:
        raise Unreadable(f"{place}: longer than the limit of {MAX_DIGITS:,} digits")
    # Decimal, because int() refuses long text.
    return Fraction(*(int(Decimal(digits)) for digits in match.groups("1")))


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


def nullable(read: Reader) -> Reader:
    return either(type(None), anything, read)


def listed(read: Reader) -> Reader:
    def items(value: Any, place: str) -> list[Any]:
        require(isinstance(value, list), f"{place}: must be a list")
        return [read(item, f"{place}[{index}]") for index, item in enumerate(value)]

    return items


def keyed(read: Reader) -> Reader:
    def items(value: Any, place: str) -> Json:
        require(isinstance(value, dict), f"{place}: must be an object")
        return {
            text(key, place): read(item, f"{place}[{key!r:.80}]") for key, item in value.items()
        }

    return items


def by_id(read: Reader) -> Reader:
    def items(value: Any, place: str) -> Json:
        found: Json = {}
        for item in listed(read)(value, place):
            require(item["id"] not in found, f"{place}: duplicate id {item['id']!r:.80}")
            found[item["id"]] = item
        return found

    return items


def record(**fields: Reader | tuple[Reader, Any]) -> Reader:
    """An object with these fields and no others. An optional field is (reader, default)."""

    def read(value: Any, place: str) -> Json:
        require(isinstance(value, dict), f"{place}: must be an object")
        for key in value:
            if key not in fields:
                raise Invalid(f"{place}: unknown field {text(key, place)!r:.80}")
        result = {}
        for key, field in fields.items():
            if key in value:
                reader = field[0] if isinstance(field, tuple) else field
                result[key] = reader(value[key], f"{place}.{key}")
            elif isinstance(field, tuple):
                result[key] = field[1]
            else:
                raise Invalid(f"{place}: missing field {key!r}")
        return result

    return read


def per_phase(read: Reader) -> Reader:
    phases = where(keyed(read), lambda value: set(value) <= set("abc"), "keyed by a, b or c")
    return either(dict, phases, read)


text = where(anything, lambda value: isinstance(value, str), "text")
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
OPTIMAL = record(
    **HEAD, ideal=SOLUTION, clearing=SOLUTION, settlements=keyed(SOLUTION), outcome=OUTCOME,
    refutation=(record(
        claim=text, optimum=SOLUTION, feeder=(ID, None), aggregator=(ID, None),
        solution=(SOLUTION, None)), None))
# fmt: on


def digest(case: Json) -> str:
    """Of the case as read, so that neither spelling out a default nor `1.0` for `1` changes it."""
    market = [case["transmission"], case["feeders"]]
    return hashlib.sha256(json.dumps(market, sort_keys=True, default=str).encode()).hexdigest()


# The two halves of every proof.


class Arithmetic:
    """Sums of products, metered so that no certificate can make the audit run without end."""

    work = 0

    def total(self, products: Iterable[tuple[Fraction, Fraction]]) -> Fraction:
        top, bottom = 0, 1
        for left, right in products:
            if above := left.numerator * right.numerator:
                below = left.denominator * right.denominator
                shared = gcd(bottom, below)
                top = top * (below // shared) + above * (bottom // shared)
                bottom *= below // shared
            bits = top.bit_length() + bottom.bit_length()
            self.work += 1 + (bits >> 10) ** 2
            if bits > 16 * MAX_DIGITS or self.work > MAX_WORK:
                raise Unreadable("its arithmetic is beyond the audit's limits on size and work")
        return Fraction(top, bottom)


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

    arithmetic: Arithmetic
    quantities: dict[str, Quantity]
    fixed_costs: list[Fraction]

    def changed(self, key: str, **fields: Any) -> "Problem":
        quantity = self.quantities[key]._replace(**fields)
        return replace(self, quantities=self.quantities | {key: quantity})

    def costless(self) -> "Problem":
        free = {k: Quantity(*q[:4]) for k, q in self.quantities.items() if q.terms is None}
        return Problem(self.arithmetic, self.quantities | free, [])

    def share_of(self, vector: Vector) -> Vector:
        return {key: vector[key] for key in self.quantities if key in vector}

    def attained(self, decisions: Vector) -> tuple[Fraction, Vector]:
        """The cost and every quantity, after checking every limit. An absent decision is 0."""
        self._require_names(decisions, "decision")
        values: Vector = {}
        costs = [(ONE, cost) for cost in self.fixed_costs]
        for key, (terms, constant, low, high, cost, slope) in self.quantities.items():
            if terms is None:
                value = decisions.get(key, ZERO)
                costs.append((cost + slope * value / 2 if slope else cost, value))
            else:
                products = [(factor, values[other]) for factor, other in terms]
                value = self.arithmetic.total([*products, (ONE, constant)])
            if low is not None and value < low:
                raise Invalid(f"{key!r} is below its limit by {show(low - value)}")
            if high is not None and value > high:
                raise Invalid(f"{key!r} is above its limit by {show(value - high)}")
            values[key] = value
        return self.arithmetic.total(costs), values

    def bound(self, multipliers: Vector) -> tuple[Fraction, Vector]:
        """A lower bound on the cost, and each quantity's price. An absent multiplier is 0.

        Within its limits `m (quantity - limit)` is never positive, taking the upper limit for m > 0
        and the lower for m < 0. Add these to the cost, substitute each definition from the last
        to the first, and minimise over each decision alone. A quantity's price is its coefficient
        when its turn comes, which is the rise of the bound per unit of its constant.
        """
        self._require_names(multipliers, "defined quantity")
        prices: Vector = {}
        owed = {key: [(ONE, multiplier)] for key, multiplier in multipliers.items()}
        parts = [(ONE, cost) for cost in self.fixed_costs]
        self.arithmetic.work += len(self.quantities)
        for key, quantity in reversed(self.quantities.items()):
            price = prices[key] = self.arithmetic.total(owed[key]) if key in owed else ZERO
            if quantity.terms is None:
                parts.append(_cheapest(key, quantity, quantity.cost + price))
                continue
            if multiplier := multipliers.get(key):
                parts.append(_cheapest(key, quantity, -multiplier))
            if price:
                parts.append((price, quantity.constant))
                for factor, other in quantity.terms:
                    owed.setdefault(other, []).append((factor, price))
        return self.arithmetic.total(parts), prices

    def optimum(self, solution: Json) -> "Optimum":
        cost, values = self.attained(solution["decisions"])
        bound, prices = self.bound(solution["multipliers"])
        same("not optimal: the multipliers' bound on the cost", bound, cost)
        return Optimum(cost, values, prices)

    def infeasible(self, ray: Vector) -> None:
        """With no costs, a feasible point would cost 0, so a positive bound shows there is none."""
        require(self.costless().bound(ray)[0] > 0, "the ray does not prove infeasibility")

    def _require_names(self, vector: Vector, kind: str) -> None:
        for key in vector:
            quantity = self.quantities.get(key)
            if quantity is None or (quantity.terms is None) != (kind == "decision"):
                raise Invalid(f"{key!r:.200} is not a {kind} of this problem")


class Optimum(NamedTuple):
    cost: Fraction
    values: Vector
    prices: Vector


def _cheapest(key: str, quantity: Quantity, rate: Fraction) -> tuple[Fraction, Fraction]:
    """The least `rate x + slope x^2 / 2` within the quantity's limits, as a product."""
    low, high, slope = quantity.low, quantity.high, quantity.slope
    if slope and low is not None and high is not None:
        best = min(max(-rate / slope, low), high)
        return rate + slope * best / 2, best
    limit = ZERO if not rate else low if rate > 0 else high
    if limit is None:
        raise Invalid(f"the multipliers need a limit on {key!r} that it does not have")
    return rate, limit


# The market's equations.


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


def within(limit: Fraction | None) -> tuple[Fraction | None, Fraction | None]:
    return (None, None) if limit is None else (-limit, limit)


def on_phase(value: Any, phase: str, absent: Fraction = ZERO) -> Any:
    return value.get(phase, absent) if isinstance(value, dict) else value


def sign_of(aggregator: Json) -> int:
    return 1 if aggregator["kind"] == "generation" else -1


class Feeder:
    """(9). A balanced feeder has one phase, named "". The export is a free decision."""

    def __init__(self, data: Json, arithmetic: Arithmetic) -> None:
        self.data, self.id, self.root = data, data["id"], data["substation"]
        self.balanced = data["model"] == "balanced"
        self.export, self.bus = name("export", self.id), name("balance", data["bus"])
        self.problem = Problem(arithmetic, {self.export: Quantity()}, [])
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

    def pushing(self, direction: int) -> Problem:
        """Minimise `direction` times the export, whatever it costs."""
        return self.problem.costless().changed(self.export, cost=Fraction(direction))

    def price_of(self, aggregator: Json) -> Terms:
        """The D-LMP that an aggregator is paid, as terms over the prices."""
        phases = aggregator["phases"] or self.phases[aggregator["node"]]
        return [(ONE / len(phases), self.key("mw", aggregator["node"], p)) for p in phases]

    def _walk_tree(self) -> None:
        touching: dict[str, list[tuple[str, Json]]] = {node: [] for node in self.data["nodes"]}
        require(self.root in touching, "the substation is not a node")
        for line in self.data["lines"].values():
            for near, far in ((line["from"], line["to"]), (line["to"], line["from"])):
                require(near in touching, f"line {line['id']!r}: unknown node {near!r}")
                touching[near].append((far, line))
        reached = [self.root]
        for node in reached:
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
                load, limits = self.data["nodes"][node][f"load_{kind}"], line.get(f"limit_{kind}")
                loads = load if isinstance(load, dict) else {"": load}
                fits = all(phase in phases for phase in loads if loads[phase])
                require(fits, f"node {node!r}: load_{kind} does not fit its phases")
                for phase in phases:
                    key = self.key(kind, node, phase)
                    flow = Quantity(drawn.get(key, []), loads.get(phase, ZERO), *within(limits))
                    self.problem.quantities[key] = flow
                    if line:
                        drawn.setdefault(self.key(kind, parent, phase), []).append((ONE, key))

    def _add_voltages(self) -> None:
        """`u` is the squared per-unit voltage."""
        for phase in self.phases[self.root]:
            fixed = Quantity([], self.data["substation_v_pu"] ** 2)
            self.problem.quantities[self.key("u", self.root, phase)] = fixed
        scale = -(2 if self.balanced else 6) / self.data["base_kv"] ** 2
        for node, (parent, line) in self.feeding.items():
            phases, own = self.phases[node], self.data["nodes"][node]
            limits = [self.data[k] if own[k] is None else own[k] for k in ("v_min_pu", "v_max_pu")]
            low, high = (None if limit is None else limit**2 for limit in limits)
            r, x = (self._matrix(line, kind, len(phases)) for kind in ("r_ohm", "x_ohm"))
            taps = line["tap"] if isinstance(line["tap"], dict) else ()
            require(set(taps) <= set(phases), f"line {line['id']!r}: tap does not fit its phases")
            flows = [(self.key("mw", node, q), self.key("mvar", node, q)) for q in phases]
            # The cosine and sine of w_p / w_q, by how many phases p comes after q.
            turns = [
                (scale, ZERO),
                (-scale / 2, -scale * SQRT3 / 2),
                (-scale / 2, scale * SQRT3 / 2),
            ]
            for i, p in enumerate(phases):
                terms = [(on_phase(line["tap"], p, ONE) ** 2, self.key("u", parent, p))]
                for j, q in enumerate(phases):
                    if r[i][j] or x[i][j]:
                        cos, sin = turns[("abc".find(p) - "abc".find(q)) % 3]
                        terms.append((cos * r[i][j] + sin * x[i][j], flows[j][0]))
                        terms.append((cos * x[i][j] - sin * r[i][j], flows[j][1]))
                self.problem.quantities[self.key("u", node, p)] = Quantity(terms, ZERO, low, high)

    def _matrix(self, line: Json, kind: str, size: int) -> Any:
        value = line[kind]
        shape = [len(row) for row in value] if isinstance(value, list) else None
        fits = shape == (None if self.balanced else [size] * size)
        require(fits, f"line {line['id']!r}: {kind} does not fit its phases")
        return [[value]] if self.balanced else value

    def _add_exchange(self) -> None:
        inflow = {p: (ONE, self.key("mw", self.root, p)) for p in self.phases[self.root]}
        if self.data["exchange"] == "free":
            sums = {"": [*inflow.values(), (ONE, self.export)]}
        else:
            sums = {p: [term, (ONE / len(inflow), self.export)] for p, term in inflow.items()}
        for phase, terms in sums.items():
            self.problem.quantities[name("exchange", self.id, phase)] = Quantity(terms, *[ZERO] * 3)


class Market:
    def __init__(self, case: Json) -> None:
        self.grid, self.arithmetic = case["transmission"], Arithmetic()
        self.feeders: dict[str, Feeder] = {}
        self.ideal = Problem(self.arithmetic, {}, [])
        for key, data in case["feeders"].items():
            with part(f"feeder {key!r}"):
                feeder = self.feeders[key] = Feeder(data, self.arithmetic)
            self.ideal.quantities |= feeder.problem.quantities
            self.ideal.fixed_costs += feeder.problem.fixed_costs
        # (1) is the feeders and the grid.
        self._add_grid(self.ideal)

    def iso(self, curves: dict[str, list[tuple[Fraction, Fraction]]]) -> Problem:
        """(2) is the grid, with each curve as a generator's offer."""
        problem = Problem(self.arithmetic, {}, [])
        for key, curve in curves.items():
            blocks = [
                {"mw": right - left, "price": (high - low) / (right - left), "slope": ZERO}
                for (left, low), (right, high) in pairwise(curve)
            ]
            offer = {"min_mw": curve[0][0], "min_cost": curve[0][1], "blocks": blocks}
            add_offer(problem, self.feeders[key].export, offer)
        self._add_grid(problem)
        return problem

    def _add_grid(self, problem: Problem) -> None:
        """A bus's balance is its load, less its supply, plus what flows out; it must be 0."""
        buses = self.grid["buses"]
        drawn: dict[str, Terms] = {bus: [] for bus in buses}

        def draw(bus: str, factor: Fraction, key: str) -> None:
            require(bus in buses, f"{key!r}: unknown bus {bus!r}")
            drawn[bus].append((factor, key))

        problem.quantities |= {name("angle", bus): Quantity() for bus in buses}
        for feeder in self.feeders.values():
            draw(feeder.data["bus"], -ONE, feeder.export)
        for unit in self.grid["generators"].values():
            add_offer(problem, name("generator", unit["id"]), unit)
            draw(unit["bus"], -ONE, name("generator", unit["id"]))
        for line in self.grid["lines"].values():
            key, ratio = name("flow", line["id"]), self.grid["base_mva"] / line["x_pu"]
            require(line["from"] != line["to"], f"{key!r}: joins a bus to itself")
            terms = [(ratio, name("angle", line["from"])), (-ratio, name("angle", line["to"]))]
            shift = -ratio * line["shift_deg"] * PI / 180
            problem.quantities[key] = Quantity(terms, shift, *within(line["limit_mw"]))
            draw(line["from"], ONE, key)
            draw(line["to"], -ONE, key)
        for bus, terms in drawn.items():
            balance = Quantity(terms, buses[bus]["load_mw"], ZERO, ZERO)
            problem.quantities[name("balance", bus)] = balance

    def total(self, terms: Terms, vector: Vector) -> Fraction:
        return self.arithmetic.total((factor, vector[key]) for factor, key in terms)

    def joined(self, clearing: Json, settlements: Json) -> Json:
        """The ISO's and the DSOs' solutions, put together as one for the ideal problem."""
        whole = {half: self.ideal.share_of(clearing[half]) for half in clearing}
        for settlement in settlements.values():
            for half in whole:
                whole[half] |= settlement[half]
        return whole

    def outcome(self, optimum: Optimum) -> Json:
        cost, values, prices = optimum
        lmp = {bus: prices[name("balance", bus)] for bus in self.grid["buses"]}

        def award(key: str, price: Fraction) -> Json:
            return {"mw": values[key], "payment": price * values[key]}

        generators = {
            key: award(name("generator", key), lmp[unit["bus"]])
            for key, unit in self.grid["generators"].items()
        }
        feeders = {}
        for key, feeder in self.feeders.items():
            dlmp, awards = {}, {}
            for node in feeder.data["nodes"]:
                found = {p: prices[feeder.key("mw", node, p)] for p in feeder.phases[node]}
                dlmp[node] = found.get("", found)
            for unit in feeder.data["aggregators"].values():
                price = sign_of(unit) * self.total(feeder.price_of(unit), prices)
                awards[unit["id"]] = award(feeder.key("aggregator", unit["id"]), price)
            export = award(feeder.export, prices[feeder.bus])
            feeders[key] = export | {"dlmp": dlmp, "aggregators": awards}
        return {"cost": cost, "lmp": lmp, "generators": generators, "feeders": feeders}

    def surplus(self, feeder: Feeder, prices: Vector) -> tuple[Fraction, Terms]:
        """What a DSO keeps at these prices: a constant, and terms over the quantities."""
        loads = [
            (on_phase(node["load_mw"], phase), feeder.key("mw", key, phase))
            for key, node in feeder.data["nodes"].items()
            for phase in feeder.phases[key]
        ]
        paid = [
            (
                -sign_of(unit) * self.total(feeder.price_of(unit), prices),
                feeder.key("aggregator", k),
            )
            for k, unit in feeder.data["aggregators"].items()
        ]
        return self.total(loads, prices), [(prices[feeder.bus], feeder.export), *paid]

    def margin(self, feeder: Feeder, unit: Json, prices: Vector) -> Terms:
        """What an aggregator's cleared blocks earn above their offers, as terms over the blocks."""
        price, key = self.total(feeder.price_of(unit), prices), feeder.key("aggregator", unit["id"])
        return [
            (sign_of(unit) * (price - block["price"]), f"{key}/{index}")
            for index, block in enumerate(unit["blocks"])
        ]


# The proofs.


def prove_curve(feeder: Feeder, proof: Json) -> list[tuple[Fraction, Fraction]]:
    """The least cost is convex in the export. So it is on or below the chords between attained
    points, on or above each supporting line, and undefined beyond the two extreme exports."""
    curve = [(point["mw"], point["cost"]) for point in proof["points"]]
    require(curve, "has no point")
    require(all(a[0] < b[0] for a, b in pairwise(curve)), "the exports do not rise")
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(curve)]
    require(all(a < b for a, b in pairwise(slopes)), "the slopes do not rise")
    require(len(proof["segments"]) == max(len(slopes), 1), "needs one proof for each segment")
    for index, (point, (mw, cost)) in enumerate(zip(proof["points"], curve, strict=True)):
        with part(f"points[{index}]"):
            same("the cost", feeder.at_export(mw).attained(point["decisions"])[0], cost)
    for index, multipliers in enumerate(proof["segments"]):
        mw, cost = curve[index]
        slope = slopes[index] if slopes else ZERO
        problem = feeder.at_price(slope) if slopes else feeder.at_export(mw)
        with part(f"segments[{index}]"):
            same("the multipliers' bound", problem.bound(multipliers)[0], cost - slope * mw)
    for end, direction, mw in (("lowest", 1, curve[0][0]), ("highest", -1, curve[-1][0])):
        with part(end):
            bound, _ = feeder.pushing(direction).bound(proof[end])
            same("the multipliers' bound on the export", direction * bound, mw)
    return curve


def prove_coordinated(market: Market, iso: Problem, clearing: Json, settlements: Json) -> None:
    require(settlements.keys() == market.feeders.keys(), "needs one settlement for each feeder")
    with part("the ISO's problem (2)"):
        _, awards, lmps = iso.optimum(clearing)
    for key, feeder in market.feeders.items():
        mw, lmp, settlement = awards[feeder.export], lmps[feeder.bus], settlements[key]
        with part(f"feeder {key!r}, problems (3) and (4)"):
            cost, _ = feeder.at_export(mw).attained(settlement["decisions"])
            bound, _ = feeder.at_price(lmp).bound(settlement["multipliers"])
            # So the dispatch solves (4), and then also (3), which only narrows the choice.
            same("not optimal: the multipliers' bound on the cost", bound, cost - lmp * mw)


def prove_ideal(market: Market, iso: Problem, solution: Json) -> Optimum:
    """The solution is optimal for (1), and is a coordinated outcome when split among the roles."""
    optimum = market.ideal.optimum(solution)
    clearing = {half: iso.share_of(solution[half]) for half in solution}
    settlements = {}
    for key, feeder in market.feeders.items():
        settlements[key] = {half: feeder.problem.share_of(solution[half]) for half in solution}
        offer = iso.quantities[feeder.export]
        rest = clearing["decisions"].pop(feeder.export, ZERO) - offer.constant
        for _, block in offer.terms or ():
            cleared = clearing["decisions"][block] = min(rest, iso.quantities[block].high or ZERO)
            rest -= cleared
    prove_coordinated(market, iso, clearing, settlements)
    return optimum


def leaves(tree: Json, *path: str) -> Iterator[tuple[tuple[str, ...], Fraction]]:
    for key, value in tree.items():
        yield from leaves(value, *path, key) if isinstance(value, dict) else [((*path, key), value)]


def prove_stated(stated: Any, proved: Any, place: str) -> None:
    if not isinstance(proved, dict):
        require(not isinstance(stated, dict), f"{place}: must be one number")
        return same(place, stated, proved)
    complete = isinstance(stated, dict) and stated.keys() == proved.keys()
    require(complete, f"{place}: does not list what the case has")
    for key, value in proved.items():
        prove_stated(stated[key], value, f"{place}[{key!r}]")
    return None


def prove_difference(claim: str, ideal: Json, coordinated: Json) -> str:
    other = dict(leaves(coordinated))
    for path, value in leaves(ideal):
        is_price = path[0] == "lmp" or path[2:3] == ("dlmp",)
        is_dispatch = path[-1] == "mw" and not is_price
        if value != other[path] and is_dispatch == (claim == "theorem-1-as-printed"):
            return (
                f"{name(*path)!r} is {show(value)} in an ideal optimum "
                f"and {show(other[path])} in the coordinated outcome"
            )
    raise Invalid("the two outcomes do not differ in this way")


def prove_feeder_witness(market: Market, witness: Json, optimum: Optimum) -> str:
    claim, (_, values, prices) = witness["claim"], optimum
    require(witness["feeder"] in market.feeders, "needs a feeder of the case")
    feeder = market.feeders[witness["feeder"]]
    mw, lmp = values[feeder.export], prices[feeder.bus]
    if claim == "dso-zero-profit":
        constant, terms = market.surplus(feeder, prices)
        require(kept := constant + market.total(terms, values), "the DSO keeps nothing")
        return f"the DSO keeps {show(kept)} $/h"
    if claim == "cost-recovery-active-only":
        unit = feeder.data["aggregators"].get(witness["aggregator"])
        require(unit, "needs an aggregator of the feeder")
        margin = market.total(market.margin(feeder, unit, prices), values)
        require(margin < 0, "the aggregator's price covers its offer")
        return f"aggregator {unit['id']!r} is {show(-margin)} $/h short of its offer"
    require(witness["solution"], "needs a solution")
    if claim == "dispatch-from-pricing-problem":
        export = feeder.at_price(lmp).optimum(witness["solution"]).values[feeder.export]
        require(export != mw, "the solution of (4) exports the award")
        return f"a solution of (4) exports {show(export)} MW, and the award is {show(mw)} MW"
    printed = claim == "pricing-sign-as-printed"
    problem = feeder.at_price(-lmp) if printed else feeder.at_export(mw)
    # The mean D-LMP of the substation's phases. In every dual of (4) it equals the LMP.
    implied = problem.optimum(witness["solution"]).prices[feeder.export]
    require(implied != lmp, "the dual prices the export at the LMP")
    source = "(4) with a plus sign" if printed else "(3)"
    return f"a dual of {source} prices the export at {show(implied)}, and the LMP is {show(lmp)}"


THEOREMS = ("theorem-1-as-printed", "theorem-2-as-printed")
CLAIMS = (
    *THEOREMS,
    "pricing-sign-as-printed",
    "dso-zero-profit",
    "cost-recovery-active-only",
    "prices-from-dispatch-duals",
    "dispatch-from-pricing-problem",
)


def prove_refutation(market: Market, iso: Problem, witness: Json, outcome: Json) -> str:
    claim = one_of(*CLAIMS)(witness["claim"], "claim")
    optimum = prove_ideal(market, iso, witness["optimum"])
    if claim in THEOREMS:
        return f"Refutes {claim}: {prove_difference(claim, market.outcome(optimum), outcome)}."
    found = prove_feeder_witness(market, witness, optimum)
    return f"Refutes {claim}: on feeder {witness['feeder']!r}, {found}."


def prove_optimal(market: Market, iso: Problem, proof: Json) -> Iterator[str]:
    with part("ideal"):
        ideal = prove_ideal(market, iso, proof["ideal"])
    with part("coordinated outcome"):
        prove_coordinated(market, iso, proof["clearing"], proof["settlements"])
        joined = market.joined(proof["clearing"], proof["settlements"])
        outcome = market.outcome(market.ideal.optimum(joined))
    prove_stated(proof["outcome"], outcome, "outcome")
    yield f"The ideal market (1) has the least cost {show(ideal.cost)} $/h."
    yield "The awards and LMPs are optimal for the ISO's problem (2) on these curves."
    yield "Each DSO's dispatch is optimal for (3) at its award, and its D-LMPs for (4) at its LMP."
    yield "Theorem 1: the coordinated dispatch is optimal for the ideal market, and the reverse."
    yield "Theorem 2: the coordinated prices are optimal for the ideal market, and the reverse."
    yield "The stated cost, dispatch, prices and payments are those of the coordinated outcome."
    if proof["refutation"]:
        with part("refutation"):
            yield prove_refutation(market, iso, proof["refutation"], outcome)


def prove_infeasible(market: Market, iso: Problem | None, proof: Json) -> Iterator[str]:
    with part("ideal"):
        market.ideal.infeasible(proof["ideal"]["ray"])
    yield "The ideal market (1) is infeasible."
    with part("clearing"):
        require(
            bool(iso) == bool(proof["clearing"]), "needs a ray just if every feeder has a curve"
        )
        if iso:
            iso.infeasible(proof["clearing"]["ray"])
    cause = "the ISO's problem (2) has no solution" if iso else "a feeder has nothing to bid"
    yield f"The coordinated market is infeasible too: {cause}."


def audit(certificate: Json) -> list[str]:
    """The statements that a certificate proves. Raises `Invalid` if any of them fails."""
    if not isinstance(certificate, dict) or certificate.get("format") != FORMAT:
        raise Unreadable(f'not a certificate: must be a JSON object with "format": "{FORMAT}"')
    feasible = certificate.get("status") != "infeasible"
    proof = (OPTIMAL if feasible else INFEASIBLE)(certificate, "certificate")
    same("sqrt3", proof["sqrt3"], SQRT3)
    same("pi", proof["pi"], PI)
    with part("case"):
        market = Market(proof["case"])
        require(digest(proof["case"]) == proof["case_sha256"], "does not match case_sha256")
    require(proof["curves"].keys() == market.feeders.keys(), "curves: needs one for each feeder")
    proved, curves = [], {}
    for key, feeder in market.feeders.items():
        found = proof["curves"][key]
        with part(f"feeder {key!r}"):
            if not feasible and isinstance(found, dict) and "ray" in found:
                feeder.problem.infeasible(RAY(found, "curve")["ray"])
                proved.append(f"Feeder {key!r} is infeasible at every export.")
                continue
            found = CURVE(found, "curve")
            with part("curve"):
                curve = curves[key] = prove_curve(feeder, found)
        proved.append(
            f"Feeder {key!r} can export from {show(curve[0][0])} to {show(curve[-1][0])} MW and no "
            f"more, at least costs given by its {len(curve)}-point curve."
        )
    if feasible:
        return [*proved, *prove_optimal(market, market.iso(curves), proof)]
    iso = market.iso(curves) if len(curves) == len(market.feeders) else None
    return [*proved, *prove_infeasible(market, iso, proof)]


def _without_duplicates(pairs: list[tuple[str, Any]]) -> Json:
    found: Json = {}
    for key, value in pairs:
        if key in found:
            raise Unreadable(f"duplicate key {key!r:.80}")
        found[key] = value
    return found


def load(path: str | Path) -> Any:
    """A JSON file, with every digit of its decimals kept."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES:
            raise Unreadable(f"is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
        exact: Json = dict.fromkeys(("parse_float", "parse_int"), Decimal)
        return json.loads(content, object_pairs_hook=_without_duplicates, **exact)
    except OSError as error:
        raise Unreadable(f"cannot be read: {error.strerror}") from None
    except (json.JSONDecodeError, UnicodeError) as error:
        raise Unreadable(f"not valid JSON: {error}") from None
    except (RecursionError, ArithmeticError):
        raise Unreadable("is nested too deeply, or holds a number out of range") from None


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
