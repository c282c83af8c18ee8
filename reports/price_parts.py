"""Each D-LMP as energy, congestion, voltage and losses, and the limits behind it.

The optimality conditions of (4) say how the price changes down a line: by the shadow price of its
MW limit, and by what the line's voltage drop costs at every voltage limit beyond it.
"""

from collections import defaultdict
from typing import NamedTuple, TypeAlias

import numpy as np

from isodso.reference.equations import COUPLING
from isodso.reference.formats.case import as_matrix, by_phase, on_phase
from isodso.reference.formats.outcome import ShadowPrice
from isodso.reference.formats.text import number
from isodso.reference.numerics.program import Vector
from .market import FeederState
from .wording import limit_at

# A node and one of its phases.
Place: TypeAlias = tuple[str, str]

_MOST_NAMED = 3
# In $/MWh, the least share of a price for which a limit is named.
_LEAST_NAMED = 1e-6
# As a share of the largest price. It allows for an outcome that was saved to six decimals.
_ROUNDING = 1e-5


class Parts(NamedTuple):
    """In $/MWh, or None if the outcome does not tell. `limits` has the largest shares, in words."""

    energy: float | None = None
    congestion: float | None = None
    voltage: float | None = None
    losses: float | None = None
    limits: str = ""


def price_parts(state: FeederState) -> dict[Place, Parts]:
    """Only `energy` is given if the outcome lacks the shadow prices that explain its D-LMPs."""
    if state.result is None:
        return defaultdict(Parts)
    dlmp = {(n, p): v for n, node in state.result.dlmp.items() for p, v in by_phase(node).items()}
    energy = {place: dlmp[state.feeder.substation, place[1]] for place in dlmp}
    if state.bid and (secure := state.bid.secure):
        return {
            (node, phase): Parts(
                price,
                on_phase(secure.congestion[node], phase),
                on_phase(secure.voltage[node], phase),
                on_phase(secure.losses[node], phase),
            )
            for (node, phase), price in energy.items()
        }

    limits = state.detail.shadow_prices if state.detail else []
    on_lines = np.array([limit.kind == "limit_mw" for limit in limits], bool)
    found, allowed = {}, _ROUNDING * max(1, *map(abs, dlmp.values()))
    for place, shares in _shares(state, limits).items():
        congestion, voltage = float(shares[on_lines].sum()), float(shares[~on_lines].sum())
        if not abs(energy[place] + congestion + voltage - dlmp[place]) <= allowed:
            return {place: Parts(price) for place, price in energy.items()}
        found[place] = Parts(energy[place], congestion, voltage, 0.0, _largest(limits, shares))
    return found


def _shares(state: FeederState, limits: list[ShadowPrice]) -> dict[Place, Vector]:
    """What each of the `limits` adds to the D-LMP at each place. A Mvar limit adds nothing."""
    tree, zero = state.tree, np.zeros(len(limits))
    of_line: dict[Place, Vector] = defaultdict(zero.copy)
    # What one kV^2 more at a place costs, at its own voltage limits and at those beyond it.
    of_voltage: dict[Place, Vector] = defaultdict(zero.copy)
    for index, limit in enumerate(limits):
        if limit.kind == "limit_mw":
            of_line[limit.id, limit.phase][index] = limit.price
        elif limit.kind != "limit_mvar":
            of_voltage[limit.id, limit.phase][index] = limit.price / state.feeder.base_kv**2
    for line, upstream, node in reversed(tree.branches):
        for phase in tree.phases[node]:
            if (node, phase) in of_voltage:
                tap = on_phase(line.tap, phase, absent=1)
                of_voltage[upstream, phase] += tap**2 * of_voltage[node, phase]

    root = state.feeder.substation
    shares = {(root, phase): zero for phase in tree.phases[root]}
    for line, upstream, node in tree.branches:
        r, x, phases = as_matrix(line.r_ohm), as_matrix(line.x_ohm), tree.phases[node]
        for q, loaded in enumerate(phases):
            here = shares[upstream, loaded] + of_line.get((line.id, loaded), zero)
            for p, phase in enumerate(phases):
                if (node, phase) in of_voltage:
                    drop = 2 * COUPLING[phase, loaded] * complex(r[p][q], -x[p][q])
                    here -= drop.real * of_voltage[node, phase]
            shares[node, loaded] = here
    return shares


def _largest(limits: list[ShadowPrice], shares: Vector) -> str:
    counted = np.flatnonzero(np.abs(shares) >= _LEAST_NAMED)
    order = counted[np.argsort(-np.abs(shares[counted]), kind="stable")]
    named = [f"{limit_at(limits[k])}: {number(shares[k], 4)}" for k in order[:_MOST_NAMED]]
    if len(rest := order[_MOST_NAMED:]):
        named.append(f"{len(rest)} more: {number(shares[rest].sum(), 4)}")
    return "; ".join(named)
