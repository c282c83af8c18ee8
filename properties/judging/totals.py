"""An answer added up. A sum is allowed one tolerance, and the rounding of each of its terms."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import fsum

import numpy as np

from isodso.reference.formats.text import number
from isodso.reference.numerics.conflicts import limits_behind
from isodso.reference.numerics.keys import GRID, Key
from isodso.reference.numerics.optimal_sets import OptimalSet
from isodso.reference.numerics.program import Program, Solution, Vector
from .duality_gap import fit_dispatch, gap_budgets
from .findings import Finding, Judgement, combine, within
from .owners import Owners, owner_name
from .tolerance import Tolerance

_MOST_LIMITS = 3


def judge_balances(
    optima: OptimalSet, quantities: Mapping[Key, float], tolerance: Tolerance
) -> Judgement:
    """Each feeder's and the grid's own sum. The optimum in hand balances, so changes must too."""
    program = optima.solution.program
    is_nodal = np.zeros(len(program.rhs))
    is_nodal[[row for key, row in program.equations.items() if key.kind == "dlmp"]] = 1
    into_feeder = program.matrix.transposed().times(is_nodal)
    surplus: dict[str, float] = defaultdict(float)
    allowed: dict[str, float] = defaultdict(lambda: tolerance.absolute)
    for key, mw in quantities.items():
        for owner, sign in _injections(program, key, round(into_feeder[optima.column[key]])):
            surplus[owner] += sign * (mw - optima.known[key])
            allowed[owner] += tolerance.of_term(mw)

    def finding(feeder: str, extra: float) -> Finding:
        if feeder == GRID:
            side = "more" if extra > 0 else "less"
            what = f"the generators and feeders supply {number(abs(extra))} MW {side} than the load"
            return Finding(message=f"the grid does not balance: {what}", key=Key("balance").path)
        export = quantities.get(Key("export", feeder), optima.known[Key("export", feeder)])
        message = (
            f"feeder {feeder!r} does not balance: it exports {number(export)} MW, but its "
            f"aggregators less its load come to {number(export + extra)} MW"
        )
        return Finding(message=message, key=Key("balance", feeder).path)

    return combine(within(abs(mw), allowed[o], finding(o, mw)) for o, mw in surplus.items())


def _injections(program: Program, key: Key, sign: int) -> Iterator[tuple[str, int]]:
    """The balances that a quantity enters, of those that this problem has."""
    if key.kind == "aggregator":
        yield key.owner, sign
        return
    if key.kind == "export" and key.part("offer") not in program.equations:
        yield key.owner, -1
    if program.has_grid:
        yield GRID, 1


def judge_limits(
    optima: OptimalSet, quantities: Mapping[Key, float], tolerance: Tolerance
) -> Judgement:
    """The flows and voltages that follow from the quantities, and the offers' own ends."""
    scale, reduced_costs = fit_dispatch(optima, quantities, tolerance, None)
    if scale <= 1:
        return Judgement(residual=max(scale, 0.0))
    limits = limits_behind(optima.solution.program, reduced_costs)
    more = " and more" * (len(limits) > _MOST_LIMITS)
    message = (
        f"taken together, the quantities break {'; '.join(limits[:_MOST_LIMITS]) or 'a balance'}"
        f"{more}: {number(scale * tolerance.absolute)} MW would have to move"
    )
    return within(scale, 1, Finding(message=message, key=Key("limit").path))


def extra_cost(
    optima: OptimalSet, quantities: Mapping[Key, float], tolerance: Tolerance
) -> Finding:
    """Of quantities that are feasible but too dear: what they waste, and where most."""
    solution = optima.solution
    program, owners = solution.program, Owners.of(solution)
    move = _blocks_at(solution, quantities) - solution.x
    # Each block's share is what it loses at the optimal prices. The rest is the network's rent.
    share = (solution.reduced_costs + program.slope * move / 2) * move
    waste = offered_cost(solution, quantities)[0] - solution.cost
    message = f"taken together, the quantities cost {number(waste)} $/h more than the least"

    of_owner = np.bincount(owners.of_variable, share, len(owners.names))
    # Waste within an owner's own allowance is no fault, however large.
    beyond = np.where(of_owner > gap_budgets(solution, tolerance), of_owner, 0)
    worst = int(beyond.argmax())
    if waste - share.sum() > max(beyond[worst], tolerance.absolute):
        message += ", above all because they leave room at a limit that should bind"
    elif beyond[worst]:
        of_offer: dict[Key, float] = defaultdict(float)
        for key, column in program.variables.items():
            if key.kind == "block" and key.owner == owners.names[worst]:
                of_offer[key.quantity] += share[column]
        offer = max(of_offer, key=of_offer.__getitem__)
        who = f"{offer.kind} {offer.element!r}" if offer.element else "the export"
        message += (
            f", above all in {owner_name(owners.names[worst])}, "
            f"where {who} accounts for {number(of_offer[offer])} $/h"
        )
    return Finding(message=message, key=Key("dispatch").path)


def offered_cost(solution: Solution, quantities: Mapping[Key, float]) -> tuple[float, list[float]]:
    """The cost of the quantities by their offers, and the dearest price of each."""
    program = solution.program
    dearest: dict[Key, float] = defaultdict(float)
    for key, column in program.variables.items():
        if key.kind == "block":
            top = abs(program.cost[column]) + program.slope[column] * program.upper[column]
            dearest[key.quantity] = max(dearest[key.quantity], float(top))
    cost = Solution(program, _blocks_at(solution, quantities), solution.y).cost
    return cost, list(dearest.values())


def _blocks_at(solution: Solution, quantities: Mapping[Key, float]) -> Vector:
    """The optimum, with the blocks of each offer filled in their order up to its quantity."""
    program, x = solution.program, solution.x.copy()
    left = {
        key: mw - program.rhs[program.equations[key.part("offer")]]
        for key, mw in quantities.items()
        if key.part("offer") in program.equations
    }
    for key, column in program.variables.items():
        if key.kind == "block" and (offer := key.quantity) in left:
            x[column] = min(max(left[offer], 0), program.upper[column])
            left[offer] -= x[column]
    return x


def judge_payment_total(
    misses: Mapping[Key, tuple[float, float, float]], tolerance: Tolerance
) -> Judgement:
    """By participant: (paid less owed, price, MW). An overpayment does not cancel a shortfall."""
    beyond = {
        key: abs(miss) - tolerance.of_payment_term(price, mw)
        for key, (miss, price, mw) in misses.items()
    }
    wrong = [key for key in misses if beyond[key] > 0]
    if (total := fsum(beyond[key] for key in wrong)) <= tolerance.absolute:
        return Judgement(residual=total / tolerance.absolute)
    where = owner_name(max(wrong, key=beyond.__getitem__).owner)
    message = (
        f"{len(wrong):,} payments are each nearly their price times their quantity, but are off by "
        f"{number(fsum(abs(misses[key][0]) for key in wrong))} $/h in total, as in {where}"
    )
    return within(total, tolerance.absolute, Finding(message=message, key=Key("payments").path))
