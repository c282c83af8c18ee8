"""The feeders whose curves are timed, as cases and as the tables that a peer starts from."""

import signal
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.measure import Disagreement, Settings, at_least, milliseconds, race
from isodso.generators.drawing.neighbourhoods import neighbourhoods
from isodso.reference import Curve, Feeder, bid_curve, load_case
from isodso.reference.curve import cost_at
from isodso.reference.numerics.program import Vector

_MOST_SECONDS = 40


def baran_wu() -> Feeder:
    return load_case("ieee118-33-240").feeders[0]


def neighbourhood(nodes: int, homes: int) -> Feeder:
    return neighbourhoods(1, nodes, homes).feeders[0]


class Tables(NamedTuple):
    """A balanced feeder without taps. Rows are the nodes beyond the substation.

    `incidence` is nodes by lines: +1 where a line ends. `r` and `x` include the factor 2 / kV^2.
    """

    incidence: sparse.csr_array
    r: Vector
    x: Vector
    limit_mw: Vector
    limit_mvar: Vector
    load_mw: Vector
    load_mvar: Vector
    lowest_rise: float
    highest_rise: float
    inject_mw: sparse.csr_array
    inject_mvar: sparse.csr_array
    size: Vector
    sign: Vector
    cost: Vector
    fixed_export: float
    fixed_cost: float


def tables(feeder: Feeder) -> Tables:
    """The peers' input, made with none of the reference's equations."""
    row = {node.id: k for k, node in enumerate(feeder.nodes)}
    beyond = np.array([node.id != feeder.substation for node in feeder.nodes])

    def placed(nodes: list[str], values: Vector) -> sparse.csr_array:
        places = ([row[node] for node in nodes], np.arange(len(nodes)))
        return sparse.csr_array((values, places), shape=(len(row), len(nodes)))[beyond]

    def column(name: str) -> Vector:
        values = np.array([getattr(line, name) for line in feeder.lines], float)
        return np.where(np.isnan(values), np.inf, values)

    load = np.array([(node.load_mw, node.load_mvar) for node in feeder.nodes], float)
    for unit in feeder.aggregators:
        load[row[unit.node]] -= unit.sign * unit.min_mw * np.array([1, unit.tan_phi])
    blocks = [(unit, block) for unit in feeder.aggregators for block in unit.blocks]
    sites = [unit.node for unit, _ in blocks]
    sign, tan_phi, size, price = np.array([(u.sign, u.tan_phi, b.mw, b.price) for u, b in blocks]).T
    ones = np.ones(len(feeder.lines))
    band = np.array([feeder.v_min_pu, feeder.v_max_pu], float) ** 2 - feeder.substation_v_pu**2
    return Tables(
        incidence=placed([line.to_node for line in feeder.lines], ones)
        - placed([line.from_node for line in feeder.lines], ones),
        r=2 * column("r_ohm") / feeder.base_kv**2,
        x=2 * column("x_ohm") / feeder.base_kv**2,
        limit_mw=column("limit_mw"),
        limit_mvar=column("limit_mvar"),
        load_mw=load[beyond, 0],
        load_mvar=load[beyond, 1],
        lowest_rise=band[0],
        highest_rise=band[1],
        inject_mw=placed(sites, sign),
        inject_mvar=placed(sites, sign * tan_phi),
        size=size,
        sign=sign,
        cost=sign * price,
        fixed_export=-load[:, 0].sum(),
        fixed_cost=sum(unit.min_cost for unit in feeder.aggregators),
    )


def compare(
    feeder: Feeder,
    name: str,
    peer: Callable[[], Curve | None],
    target: float | None,
    settings: Settings,
) -> list[str]:
    """A peer that is stopped has no curve to compare, and its time so far is a lower bound."""
    ours, theirs = race(settings.repeats, lambda: bid_curve(feeder), lambda: _capped(peer))
    a, b = ours.answer, theirs.answer
    if not a or b is None:
        raise Disagreement(f"{feeder.id}: no curve from {name if a else 'isodso'}")
    ratio, met = at_least(theirs.seconds / ours.seconds, target or 0)
    time, agreement = milliseconds(theirs.seconds), "not compared"
    if b:
        gaps = [abs(cost_at(a, mw) - cost_at(b, mw)) for mw, _ in a + b]
        gap = max(*gaps, abs(a[0][0] - b[0][0]), abs(a[-1][0] - b[-1][0]))
        if not gap < 1e-4:
            raise Disagreement(f"{feeder.id}: the curves of isodso and {name} are {gap:g} apart")
        agreement = f"{gap:.0e}"
    else:
        time, ratio = f"stopped after {theirs.seconds:.0f} s", f"over {ratio}"
    work = f"Curve, {len(feeder.nodes):,} nodes, {len(feeder.aggregators)} offers, {len(a)} points"
    figures = milliseconds(ours.seconds), f"{name}, {time}", agreement, ratio
    return [work, *figures, met if target else "none"]


class _Stopped(BaseException):
    """Not an `Exception`, which a peer might catch."""


def _capped(peer: Callable[[], Curve | None]) -> Curve | None:
    """The peer's curve, or no points once it has had its share of CPU time."""

    def stop(*_: object) -> None:
        raise _Stopped

    if not hasattr(signal, "SIGPROF"):
        return peer()
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, _MOST_SECONDS)
    try:
        return peer()
    except _Stopped:
        return []
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
