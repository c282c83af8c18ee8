"""Exact witnesses against the claims that are false, sought over all optima and not just one."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property, partial
from itertools import chain

from flint import fmpq_mat

from .. import audit
from ..audit import ONE, ZERO, Feeder, Json, MarketModel, Problem, Quantity, Table, Terms, Vector
from .program import independent_columns, to_flint, to_fraction
from .solver import Solver

_TARGET = "target"


class Optima:
    """One optimum of a problem, from which every other can be reached: any point of the optimal
    primal face goes with any point of the optimal dual face. They all share one `faces`."""

    def __init__(self, problem: Problem, solution: Json, faces: "_Faces | None" = None) -> None:
        self.problem, self.solution, self.faces = problem, solution, faces or _Faces(self)

    @cached_property
    def values(self) -> Table:
        return self.problem.evaluate(self.solution["decisions"])[1]

    @cached_property
    def prices(self) -> Table:
        return self.problem.dual_bound(self.solution["multipliers"])[1]

    def lowest_quantity(self, terms: Terms) -> "Optima":
        """The optimum with these prices at which this function of the quantities is least."""
        if self.faces.primal.program.is_constant(objective := _by_name(terms)):
            return self
        decisions = self.faces.primal.minimise(objective, own_cost=False).decisions()
        if decisions == self.solution["decisions"]:
            return self
        other = Optima(self.problem, self.solution | {"decisions": decisions}, self.faces)
        other.prices = self.prices
        return other

    def lowest_price(self, terms: Terms, floor: Fraction | None = None) -> "Optima":
        """The same for shadow prices, which can be unbounded. So it stops 1 below `floor` or the
        present value. With no floor, no multiplier moves by over 1: enough to see if any can."""
        priced = [(factor, f"price {key}") for factor, key in terms]
        if self.faces.nearby_dual.program.is_constant(objective := _by_name(priced)):
            return self
        if floor is None:
            solved = self.faces.nearby_dual.minimise(objective)
        else:
            target = Quantity(priced, low=min(floor, self.prices.dot(terms)) - 1)
            face = Problem(self.problem.meter, self.faces.dual | {_TARGET: target}, [])
            solved = Solver(face).minimise({_TARGET: ONE})
        solution = self.solution | {"multipliers": solved.decisions()}
        other = Optima(self.problem, solution, self.faces)
        other.values = self.values
        return other

    def quantity_extremes(self, terms: Terms) -> Iterator["Optima"]:
        for signed in (terms, _negated(terms)):
            yield self.lowest_quantity(signed)

    def price_extremes(self, terms: Terms, reach: Fraction | None = None) -> Iterator["Optima"]:
        for signed in (terms, _negated(terms)):
            yield self.lowest_price(signed, reach and -reach)

    def spanning(self, keys: list[str]) -> Iterator["Optima"]:
        """Optima whose affine hull, in these quantities, holds every other optimum."""
        yield self
        known: list[list[Fraction]] = []
        while len(known) < len(keys):
            normal = _orthogonal(known, len(keys))
            terms = list(zip(normal, keys, strict=True))
            for other in self.quantity_extremes(terms):
                if other.values.dot(terms) != self.values.dot(terms):
                    known.append([other.values[key] - self.values[key] for key in keys])
                    yield other
                    break
            else:
                known.append(normal)


class _Faces:
    """The optimal faces, by complementary slackness with one known optimum."""

    def __init__(self, known: Optima) -> None:
        self.known = known

    @cached_property
    def primal(self) -> Solver:
        """A quantity with a multiplier, a reduced cost or a quadratic cost keeps its value."""
        known, face = self.known, {}
        for key, quantity in known.problem.quantities.items():
            if quantity.terms is None:
                is_fixed = quantity.slope or quantity.cost + known.prices[key]
            else:
                is_fixed = known.solution["multipliers"].get(key)
            value = known.values[key] if is_fixed else None
            face[key] = quantity._replace(low=value, high=value) if is_fixed else quantity
        return Solver(Problem(known.problem.meter, face, []).costless())

    @cached_property
    def nearby_dual(self) -> Solver:
        face = dict(self.dual)
        for key, quantity in self.dual.items():
            if quantity.terms is None:
                known = self.known.solution["multipliers"].get(key, ZERO)
                low = known - 1 if quantity.low is None else max(known - 1, quantity.low)
                high = known + 1 if quantity.high is None else min(known + 1, quantity.high)
                face[key] = Quantity(low=low, high=high)
        return Solver(Problem(self.known.problem.meter, face, []))

    @cached_property
    def dual(self) -> dict[str, Quantity]:
        """Its decisions are the multipliers of the limits that bind, and the prices follow."""
        quantities = self.known.problem.quantities
        face: dict[str, Quantity] = {}
        coefficients: dict[str, Terms] = {key: [] for key in quantities}
        for key, quantity in reversed(quantities.items()):
            value = self.known.values[key]
            at_low, at_high = value == quantity.low, value == quantity.high
            if quantity.terms is None:
                break_even = -quantity.cost - quantity.slope * value
                limits = (None if at_high else break_even, None if at_low else break_even)
                face[f"price {key}"] = Quantity(coefficients[key], ZERO, *limits)
                continue
            if at_low or at_high:
                face[key] = Quantity(low=None if at_low else ZERO, high=None if at_high else ZERO)
                coefficients[key].append((ONE, key))
            face[f"price {key}"] = Quantity(coefficients[key])
            for factor, other in quantity.terms:
                coefficients[other].append((factor, f"price {key}"))
        return face


def _by_name(terms: Terms) -> Vector:
    weights: Vector = {}
    for factor, key in terms:
        weights[key] = weights.get(key, ZERO) + factor
    return weights


def _negated(terms: Terms) -> Terms:
    return [(-factor, key) for factor, key in terms]


def _orthogonal(rows: list[list[Fraction]], size: int) -> list[Fraction]:
    matrix = fmpq_mat(len(rows), size, [to_flint(entry) for row in rows for entry in row])
    leading, (reduced, _) = independent_columns(matrix), matrix.rref()
    free = next(column for column in range(size) if column not in leading)
    normal = [ONE if column == free else ZERO for column in range(size)]
    for row, column in enumerate(leading):
        normal[column] = -to_fraction(reduced[row, free])
    return normal


def _offers(market: MarketModel) -> Iterator[tuple[str, Terms]]:
    """Each participant's quantity, and the price that it is paid."""
    for key, unit in market.grid["generators"].items():
        yield audit.name("generator", key), [(ONE, audit.name("balance", unit["bus"]))]
    for feeder in market.feeders.values():
        yield feeder.export, [(ONE, feeder.balance)]
        for key, unit in feeder.data["aggregators"].items():
            yield feeder.key("aggregator", key), feeder.dlmp_terms(unit)


def _other_value(optima: Optima, key: str) -> Iterator[Optima]:
    """The optima at which this quantity is least and greatest, where that is another value."""
    extremes = optima.quantity_extremes([(ONE, key)])
    return (other for other in extremes if other.values[key] != optima.values[key])


def _other_dispatch(market: MarketModel, optima: Optima, *, paid: bool = False) -> Iterator[Json]:
    for key, price in _offers(market):
        if not paid or optima.prices.dot(price):
            yield from ({"optimum": other.solution} for other in _other_value(optima, key))


def _other_prices(market: MarketModel, optima: Optima) -> Iterator[Json]:
    keys = [audit.name("balance", bus) for bus in market.grid["buses"]]
    for feeder in market.feeders.values():
        for node, phases in feeder.phases.items():
            keys += [feeder.key("mw", node, phase) for phase in phases]
    # A sum with unequal weights nearly always moves if any one price does, so it goes first.
    weighted = [(ONE + Fraction(n, len(keys)), key) for n, key in enumerate(keys)]
    for terms in [weighted, *([(ONE, key)] for key in keys)]:
        for other in optima.price_extremes(terms):
            if other.prices.dot(terms) != optima.prices.dot(terms):
                yield {"optimum": other.solution}
    yield from _other_dispatch(market, optima, paid=True)


def _dispatch_inside(optima: Optima, feeder: Feeder) -> Iterator[Json]:
    for unit in feeder.data["aggregators"]:
        for other in _other_value(optima, feeder.key("aggregator", unit)):
            yield {"optimum": other.solution}


def _payments_inside(optima: Optima, feeder: Feeder) -> Iterator[Json]:
    """Another optimum of (4) at the same LMP, in which a load or an aggregator pays otherwise."""
    own = _within(feeder.at_price(optima.prices[feeder.balance]), optima)

    def whole(other: Optima) -> Json:
        solution, inside = {}, own.problem.quantities
        for kind, vector in optima.solution.items():
            solution[kind] = {k: x for k, x in vector.items() if k not in inside}
            solution[kind] |= other.solution[kind]
        return {"optimum": solution}

    for node, phases in feeder.phases.items():
        for key in (feeder.key("mw", node, phase) for phase in phases):
            if feeder.problem.quantities[key].constant:
                ends = own.price_extremes([(ONE, key)])
                yield from (whole(end) for end in ends if end.prices[key] != own.prices[key])
    for unit in feeder.data["aggregators"].values():
        key, price = feeder.key("aggregator", unit["id"]), feeder.dlmp_terms(unit)
        for priced in chain([own], own.price_extremes(price)):
            for other in chain([priced], priced.quantity_extremes([(ONE, key)])):
                paid = other.prices.dot(price) * other.values[key]
                if paid != own.prices.dot(price) * own.values[key]:
                    yield whole(other)


def _printed_sign(optima: Optima, feeder: Feeder) -> Iterator[Json]:
    for other in chain([optima], optima.price_extremes([(ONE, feeder.balance)])):
        if lmp := other.prices[feeder.balance]:
            solution = Solver(feeder.at_price(-lmp)).minimise().solution()
            yield {"optimum": other.solution, "solution": solution}


def _surplus(optima: Optima, feeder: Feeder) -> Iterator[Json]:
    """The surplus is affine in the dispatch and linear in the prices. So it is 0 throughout
    if it is 0 at every price for each of a spanning set of dispatches."""
    units = [feeder.key("aggregator", key) for key in feeder.data["aggregators"]]
    for dispatch in optima.spanning(units):
        terms = feeder.surplus_terms(dispatch.values)
        for other in chain([dispatch], dispatch.price_extremes(terms)):
            if other.prices.dot(terms):
                yield {"optimum": other.solution}


def _below_offer(optima: Optima, feeder: Feeder) -> Iterator[Json]:
    """No block clears below 0, so an aggregator's worst price is the same at any dispatch."""

    def margin(unit: Json, at: Optima) -> Terms:
        price, key = at.prices.dot(feeder.dlmp_terms(unit)), feeder.key("aggregator", unit["id"])
        blocks = enumerate(unit["blocks"])
        return [
            (audit.sign_of(unit) * (price - block["price"]), f"{key}/{n}") for n, block in blocks
        ]

    def worst(unit: Json) -> Optima:
        earned = [(audit.sign_of(unit) * share, price) for share, price in feeder.dlmp_terms(unit)]
        cheapest = min(
            (audit.sign_of(unit) * block["price"] for block in unit["blocks"]), default=ZERO
        )
        priced = optima.lowest_price(earned, cheapest)
        return priced.lowest_quantity(margin(unit, priced))

    for search in (lambda _: optima, worst):
        for key, unit in feeder.data["aggregators"].items():
            if (other := search(unit)).values.dot(margin(unit, other)) < 0:
                yield {"optimum": other.solution, "aggregator": key}


def _dispatch_duals(optima: Optima, feeder: Feeder) -> Iterator[Json]:
    """The valid awards lie on one segment of the curve, so only the extremes can be kinks."""
    export = [(ONE, feeder.export)]
    for other in optima.quantity_extremes(export):
        problem = feeder.at_export(other.values[feeder.export])
        for dual in _within(problem, other).price_extremes(export):
            if dual.prices[feeder.export] != other.prices[feeder.balance]:
                yield {"optimum": other.solution, "solution": dual.solution}


def _pricing_dispatch(optima: Optima, feeder: Feeder, steepest: Fraction) -> Iterator[Json]:
    """No slope of the curve lies strictly between two valid LMPs, so the extreme LMPs suffice."""
    for other in chain([optima], optima.price_extremes([(ONE, feeder.balance)], steepest)):
        problem = feeder.at_price(other.prices[feeder.balance])
        for primal in _other_value(_within(problem, other), feeder.export):
            yield {"optimum": other.solution, "solution": primal.solution}


def _within(problem: Problem, whole: Optima) -> Optima:
    return Optima(problem, problem.restrict(whole.solution))


def find_witness(claim: str, market: MarketModel, iso: Problem, optima: Optima) -> Json | None:
    """None if no optimum of this market refutes the claim. `optima` starts at the stated one."""
    steepest = max((abs(quantity.cost) for quantity in iso.quantities.values()), default=ZERO)
    of_market: dict[str, Callable[[MarketModel, Optima], Iterator[Json]]] = {
        "theorem-1-as-printed": _other_dispatch,
        "theorem-2-as-printed": _other_prices,
    }
    of_feeder: dict[str, Callable[[Optima, Feeder], Iterator[Json]]] = {
        # With every export fixed, a tie in the grid is no matter of coordination.
        "theorem-1-as-printed": _dispatch_inside,
        "theorem-2-as-printed": _payments_inside,
        "pricing-sign-as-printed": _printed_sign,
        "dso-zero-profit": _surplus,
        "cost-recovery-active-only": _below_offer,
        "prices-from-dispatch-duals": _dispatch_duals,
        "dispatch-from-pricing-problem": partial(_pricing_dispatch, steepest=steepest),
    }
    has_choice = any(iso.quantities[feeder.export].terms for feeder in market.feeders.values())
    if claim in of_market and has_choice:
        witnesses = of_market[claim](market, optima)
    else:
        witnesses = (
            {"feeder": key} | witness
            for key, feeder in market.feeders.items()
            for witness in of_feeder[claim](optima, feeder)
        )
    return next(({"claim": claim} | witness for witness in witnesses), None)
