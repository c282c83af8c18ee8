"""Exact witnesses against the claims that are false, sought over all optima and not just one."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property, partial

from flint import fmpq_mat

from ..audit import ONE, ZERO, Feeder, Json, Market, Problem, Quantity, Terms, Vector, name, sign_of
from .program import independent_columns, to_flint, to_fraction
from .solver import Solver

_TARGET = "target"


class Optima:
    """Every optimum of a problem: any point of its primal face with any of its dual face."""

    def __init__(self, problem: Problem, solution: Json) -> None:
        self.problem, self.solution = problem, solution
        _, self.values, self.prices = problem.optimum(solution)

    def lowest_quantity(self, terms: Terms) -> "Optima":
        objective: Vector = {key: factor for factor, key in terms}
        decisions = self._primal_face.minimise(objective, own_cost=False).decisions()
        return Optima(self.problem, self.solution | {"decisions": decisions})

    def lowest_price(self, terms: Terms, floor: Fraction) -> "Optima":
        """Prices can be unbounded, so the search stops 1 below the floor or the present value."""
        floor = min(floor, _total(terms, self.prices)) - 1
        target = Quantity([(factor, f"price {key}") for factor, key in terms], low=floor)
        face = Problem(self.problem.arithmetic, self._dual_face | {_TARGET: target}, [])
        multipliers = Solver(face).minimise({_TARGET: ONE}).decisions()
        return Optima(self.problem, self.solution | {"multipliers": multipliers})

    def quantity_ends(self, terms: Terms) -> Iterator["Optima"]:
        for signed in (terms, _negated(terms)):
            yield self.lowest_quantity(signed)

    def price_ends(self, terms: Terms, reach: Fraction = ZERO) -> Iterator["Optima"]:
        for signed in (terms, _negated(terms)):
            yield self.lowest_price(signed, -reach)

    def spanning(self, keys: list[str]) -> Iterator["Optima"]:
        """Optima whose affine hull, in these quantities, holds every other optimum."""
        yield self
        known: list[list[Fraction]] = []
        while len(known) < len(keys):
            normal = _orthogonal(known, len(keys))
            terms = list(zip(normal, keys, strict=True))
            for other in self.quantity_ends(terms):
                if _total(terms, other.values) != _total(terms, self.values):
                    known.append([other.values[key] - self.values[key] for key in keys])
                    yield other
                    break
            else:
                known.append(normal)

    @cached_property
    def _primal_face(self) -> Solver:
        """Whatever has a multiplier, a reduced cost or a quadratic cost stays where it is."""
        held = {}
        for key, quantity in self.problem.quantities.items():
            if quantity.terms is None:
                stays = quantity.slope or quantity.cost + self.prices[key]
            else:
                stays = self.solution["multipliers"].get(key)
            value = self.values[key]
            held[key] = quantity._replace(low=value, high=value) if stays else quantity
        return Solver(Problem(self.problem.arithmetic, held, []).costless())

    @cached_property
    def _dual_face(self) -> dict[str, Quantity]:
        """Its decisions are the multipliers of the limits that bind, and the prices follow."""
        face: dict[str, Quantity] = {}
        owed: dict[str, Terms] = {key: [] for key in self.problem.quantities}
        for key, quantity in reversed(self.problem.quantities.items()):
            value = self.values[key]
            at_low, at_high = value == quantity.low, value == quantity.high
            if quantity.terms is None:
                even = -quantity.cost - quantity.slope * value
                limits = (None if at_high else even, None if at_low else even)
                face[f"price {key}"] = Quantity(owed[key], ZERO, *limits)
                continue
            if at_low or at_high:
                face[key] = Quantity(low=None if at_low else ZERO, high=None if at_high else ZERO)
                owed[key].append((ONE, key))
            face[f"price {key}"] = Quantity(owed[key])
            for factor, other in quantity.terms:
                owed[other].append((factor, f"price {key}"))
        return face


def _total(terms: Terms, vector: Vector) -> Fraction:
    return sum((factor * vector[key] for factor, key in terms), ZERO)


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


def _offers(market: Market) -> Iterator[tuple[str, Terms]]:
    """Each participant's quantity, and the price that it is paid."""
    for key, unit in market.grid["generators"].items():
        yield name("generator", key), [(ONE, name("balance", unit["bus"]))]
    for feeder in market.feeders.values():
        yield feeder.export, [(ONE, feeder.bus)]
        for key, unit in feeder.data["aggregators"].items():
            yield feeder.key("aggregator", key), feeder.price_of(unit)


def _other_dispatch(market: Market, optima: Optima, *, paid: bool = False) -> Iterator[Json]:
    for key, price in _offers(market):
        if not paid or _total(price, optima.prices):
            for other in optima.quantity_ends([(ONE, key)]):
                if other.values[key] != optima.values[key]:
                    yield {"optimum": other.solution}


def _other_prices(market: Market, optima: Optima) -> Iterator[Json]:
    keys = [name("balance", bus) for bus in market.grid["buses"]]
    for feeder in market.feeders.values():
        keys += [
            feeder.key("mw", node, p) for node, phases in feeder.phases.items() for p in phases
        ]
    for key in keys:
        for other in optima.price_ends([(ONE, key)]):
            if other.prices[key] != optima.prices[key]:
                yield {"optimum": other.solution}
    yield from _other_dispatch(market, optima, paid=True)


def _printed_sign(market: Market, optima: Optima, feeder: Feeder) -> Iterator[Json]:
    for other in (optima, *optima.price_ends([(ONE, feeder.bus)])):
        if lmp := other.prices[feeder.bus]:
            solution = Solver(feeder.at_price(-lmp)).minimise().solution()
            yield {"optimum": other.solution, "solution": solution}


def _surplus(market: Market, optima: Optima, feeder: Feeder) -> Iterator[Json]:
    """The surplus is affine in the dispatch and linear in the prices. So it is 0 throughout
    if it is 0 at every price for each of a spanning set of dispatches."""
    units = {feeder.key("aggregator", k): unit for k, unit in feeder.data["aggregators"].items()}
    loads = [
        (feeder.problem.quantities[key].constant, key)
        for node, phases in feeder.phases.items()
        for key in (feeder.key("mw", node, phase) for phase in phases)
    ]
    for dispatch in optima.spanning(list(units)):
        terms = [(dispatch.values[feeder.export], feeder.bus), *loads]
        for key, unit in units.items():
            mw = sign_of(unit) * dispatch.values[key]
            terms += [(-mw * share, price) for share, price in feeder.price_of(unit)]
        for other in (dispatch, *dispatch.price_ends(terms)):
            if _total(terms, other.prices):
                yield {"optimum": other.solution}


def _below_offer(market: Market, optima: Optima, feeder: Feeder) -> Iterator[Json]:
    """The worst price is the worst for every dispatch, since no block clears below 0."""
    for key, unit in feeder.data["aggregators"].items():
        earned = [(sign_of(unit) * share, price) for share, price in feeder.price_of(unit)]
        cheapest = min((sign_of(unit) * block["price"] for block in unit["blocks"]), default=ZERO)
        worst = optima.lowest_price(earned, cheapest)
        margin = market.margin(feeder, unit, worst.prices)
        worst = worst.lowest_quantity(margin)
        if _total(margin, worst.values) < 0:
            yield {"optimum": worst.solution, "aggregator": key}


def _dispatch_duals(market: Market, optima: Optima, feeder: Feeder) -> Iterator[Json]:
    """The valid awards lie on one segment of the curve, so only their ends can be at a kink."""
    export = [(ONE, feeder.export)]
    for other in optima.quantity_ends(export):
        problem = feeder.at_export(other.values[feeder.export])
        for dual in _within(problem, other).price_ends(export):
            if dual.prices[feeder.export] != other.prices[feeder.bus]:
                yield {"optimum": other.solution, "solution": dual.solution}


def _pricing_dispatch(
    market: Market, optima: Optima, feeder: Feeder, steepest: Fraction
) -> Iterator[Json]:
    """No slope of the curve lies strictly between two valid LMPs, so their ends are enough."""
    for other in (optima, *optima.price_ends([(ONE, feeder.bus)], steepest)):
        problem = feeder.at_price(other.prices[feeder.bus])
        for primal in _within(problem, other).quantity_ends([(ONE, feeder.export)]):
            if primal.values[feeder.export] != other.values[feeder.export]:
                yield {"optimum": other.solution, "solution": primal.solution}


def _within(problem: Problem, whole: Optima) -> Optima:
    return Optima(problem, {half: problem.share_of(part) for half, part in whole.solution.items()})


def find_witness(claim: str, market: Market, iso: Problem, coordinated: Json) -> Json | None:
    """None if the claim holds at every optimum of this market."""
    optima = Optima(market.ideal, coordinated)
    steepest = max(abs(quantity.cost) for quantity in iso.quantities.values())
    of_market: dict[str, Callable[[Market, Optima], Iterator[Json]]] = {
        "theorem-1-as-printed": _other_dispatch,
        "theorem-2-as-printed": _other_prices,
    }
    of_feeder: dict[str, Callable[[Market, Optima, Feeder], Iterator[Json]]] = {
        "pricing-sign-as-printed": _printed_sign,
        "dso-zero-profit": _surplus,
        "cost-recovery-active-only": _below_offer,
        "prices-from-dispatch-duals": _dispatch_duals,
        "dispatch-from-pricing-problem": partial(_pricing_dispatch, steepest=steepest),
    }
    if claim in of_market:
        witnesses = of_market[claim](market, optima)
    else:
        witnesses = (
            {"feeder": key} | witness
            for key, feeder in market.feeders.items()
            for witness in of_feeder[claim](market, optima, feeder)
        )
    return next(({"claim": claim} | witness for witness in witnesses), None)
