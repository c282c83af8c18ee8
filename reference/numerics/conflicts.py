"""Why a program is infeasible, in the words of the case."""

from dataclasses import replace

import numpy as np

from ..formats.errors import SolverError
from .highs import Simplex
from .keys import PRICES, Key
from .program import Matrix, Program, Solution, Vector
from .refinement import proves_infeasible

_MOST_NAMED = 8
# From this many equations, it pays to start from a basis that meets them all.
_LARGE = 1000


def least_violation(program: Program) -> tuple[float, Solution]:
    """How far the equations must be broken in total, and duals that prove it (a Farkas ray)."""
    zero = np.zeros(len(program.cost))
    costless = replace(program, constant=0.0, cost=zero, slope=zero)
    simplex, height = Simplex.of(costless), len(program.rhs)
    if height >= _LARGE:
        simplex.start_from(~program.of_kind("block"))
    rows, ones = np.arange(height), np.ones(height)
    for sign in (1, -1):
        slacks = Matrix(rows, rows, sign * ones, (height, height))
        simplex.add_columns(ones, (np.zeros(height), np.full(height, np.inf)), slacks)
    x = simplex.optimum()
    return float(x[len(zero) :].sum()), Solution(costless, x[: len(zero)], simplex.dual())


def is_shown_infeasible(program: Program) -> bool:
    """Do the duals of the least violation prove it? They can where HiGHS ends with no ray."""
    try:
        return proves_infeasible(program, least_violation(program)[1].y)
    except SolverError:
        return False


def describe_conflict(subject: str, program: Program, proof: Solution | None = None) -> str:
    """Name the limits that no dispatch can meet together. `proof` is from `least_violation`."""
    try:
        proof = proof or least_violation(program)[1]
    except SolverError:
        return f"{subject} is infeasible"
    limits = limits_behind(program, proof.reduced_costs)
    named = limits[:_MOST_NAMED]
    if len(limits) > _MOST_NAMED:
        named.append(f"{len(limits) - _MOST_NAMED} more limits")
    conflicting = _conflicting(program, proof.reduced_costs)
    if not any(key.kind in ("block", "flow_mw", "flow_mvar", "voltage") for key, _ in conflicting):
        named += _unbalanced(proof)
    return f"{subject} is infeasible: with its loads, no dispatch meets " + "; ".join(named)


def limits_behind(program: Program, reduced_costs: Vector) -> list[str]:
    """The limits that have a shadow price, in words. A positive reduced cost is a minimum's."""
    return list(
        dict.fromkeys(filter(None, (_limit(*one) for one in _conflicting(program, reduced_costs))))
    )


def _conflicting(program: Program, reduced_costs: Vector) -> list[tuple[Key, str]]:
    conflicting = [
        (key, _end(program, key, reduced_costs[index]))
        for key, index in program.variables.items()
        if abs(reduced_costs[index]) > 1e-9
    ]
    # Network limits come first: they are fewer than offers, and say more.
    return sorted(conflicting, key=lambda item: item[0].kind == "block")


def _unbalanced(proof: Solution) -> list[str]:
    """Balances that fixed quantities alone break."""
    keys = [key for key in proof.program.equations if key.kind in PRICES and proof.dual(key)]
    return [f"the balance at {'bus' if k.kind == 'lmp' else 'node'} {_place(k)}" for k in keys[:3]]


def _place(key: Key) -> str:
    return f"{key.element!r} (phase {key.phase})" if key.phase else repr(key.element)


def _end(program: Program, key: Key, reduced_cost: float) -> str:
    index = program.variables[key]
    if key.kind == "voltage" and program.lower[index] == program.upper[index]:
        return "fixed"
    return "maximum" if reduced_cost < 0 else "minimum"


def _limit(key: Key, end: str) -> str | None:
    match key.kind:
        case "grid_flow":
            return f"the MW limit of grid line {_place(key)}"
        case "flow_mw":
            return f"the MW limit of line {_place(key)}"
        case "flow_mvar":
            return f"the Mvar limit of line {_place(key)}"
        case "voltage":
            return f"the {end} voltage at node {_place(key)}"
        case "block" if key.of == "export":
            return f"the {end} export of feeder {key.owner!r}"
        case "block":
            return f"the {end} of {key.of} {key.element!r}"
        case "export":
            return f"the awarded export of feeder {key.owner!r}"
    return None
