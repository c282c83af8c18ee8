"""The market's equations a second time, in cvxpy and in the paper's matrix form.

Only the case's data classes come from the reference. The tree, the offers and the coupling of
the phases are all worked out again, so that a fault in the reference's builders shows.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import radians, sqrt
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from isodso.reference.formats.case import Aggregator, Feeder, FeederLine, Generator, Transmission

Expression: TypeAlias = Any
# A node and one of its phases; the phase is "" on a balanced feeder.
Place: TypeAlias = tuple[str, str]

# scipy's sparse classes cost more to build than a small matrix saves.
_LARGEST_DENSE = 2500


def _rotation(p: str, q: str) -> tuple[float, float]:
    """The cosine and sine of the angle by which phase p leads phase q."""
    if p == q:
        return 1, 0
    return -1 / 2, sqrt(3) / 2 if p + q in ("ab", "bc", "ca") else -sqrt(3) / 2


def _matrix(entries: Sequence[tuple[int, int, float]], height: int, width: int) -> Any:
    rows, columns, values = np.array(entries, float).reshape(-1, 3).T
    places = rows.astype(int), columns.astype(int)
    if height * width > _LARGEST_DENSE:
        return sparse.csr_array((values, places), (height, width))
    np.add.at(dense := np.zeros((height, width)), places, values)
    return dense


def _identity(size: int) -> Any:
    return _matrix([(index, index, 1) for index in range(size)], size, size)


def _between(
    values: Expression, lows: Sequence[float | None], highs: Sequence[float | None]
) -> Iterator[Expression]:
    """As one constraint, since cvxpy's time goes by the number of terms and not by their size."""
    limits = [
        (index, sign, sign * limit)
        for sign, side in ((-1, lows), (1, highs))
        for index, limit in enumerate(side)
        if limit is not None
    ]
    if limits:
        signs = [(row, index, sign) for row, (index, sign, _) in enumerate(limits)]
        most = np.array([limit for *_, limit in limits], float)
        yield _matrix(signs, len(limits), len(lows)) @ values <= most


def _either_way(values: Expression, limits: Sequence[float | None]) -> Iterator[Expression]:
    return _between(values, [None if limit is None else -limit for limit in limits], limits)


def _per_phase(value: float | Mapping[str, float], phase: str, absent: float) -> float:
    return value.get(phase, absent) if isinstance(value, Mapping) else value


class Offers:
    """(9a), (9d), (9e). `quantity` has one entry for each unit, and a spare 0."""

    def __init__(self, units: Sequence[Generator | Aggregator]) -> None:
        # cvxpy has no empty variables, hence a spare block of no size.
        rows = [(len(units), 0.0, 0.0, 0.0)]
        for index, unit in enumerate(units):
            sign = -1 if isinstance(unit, Aggregator) and unit.kind == "demand" else 1
            rows += [(index, block.mw, sign * block.price, block.slope) for block in unit.blocks]
        owner, size, price, slope = np.array(rows).T
        self.blocks = cp.Variable(len(rows))
        sums = _matrix([(i, b, 1) for b, i in enumerate(owner)], len(units) + 1, len(rows))
        self._sums, self._least = sums, np.array([*(unit.min_mw for unit in units), 0])
        self.quantity = self.weighted(_identity(len(units) + 1))
        self.cost = price @ self.blocks + sum(unit.min_cost for unit in units)
        if slope.any():
            self.cost += (slope / 2) @ cp.square(self.blocks)
        self.constraints = list(_between(self.blocks, [0] * len(rows), size.tolist()))

    def weighted(self, weights: Any) -> Expression:
        """`weights @ quantity`."""
        return (weights @ self._sums) @ self.blocks + weights @ self._least


class Grid:
    """The transmission constraints of (1) and (2). `balance`'s duals are the LMPs."""

    def __init__(self, grid: Transmission, exports: Sequence[tuple[str, Expression]]) -> None:
        self.buses = [bus.id for bus in grid.buses]
        row, count = {bus: index for index, bus in enumerate(self.buses)}, len(self.buses)
        self.offers = Offers(grid.generators)
        sites = [(row[unit.bus], index, 1) for index, unit in enumerate(grid.generators)]
        supply = self.offers.weighted(_matrix(sites, count, len(grid.generators) + 1))
        for bus, export in exports:
            supply += np.eye(1, count, row[bus])[0] * export
        self.constraints = list(self.offers.constraints)
        if lines := grid.lines:
            ends = [(j, row[line.from_bus], 1) for j, line in enumerate(lines)]
            ends += [(j, row[line.to_bus], -1) for j, line in enumerate(lines)]
            incidence, flow = _matrix(ends, len(lines), count), cp.Variable(len(lines))
            # Angles in hundredths of a radian are about the size of the flows.
            angle = cp.Variable(count)
            reactance = np.array([100 * line.x_pu / grid.base_mva for line in lines])
            shift = np.array([100 * radians(line.shift_deg) for line in lines])
            self.constraints.append(cp.multiply(reactance, flow) == incidence @ angle - shift)
            self.constraints += _either_way(flow, [line.limit_mw for line in lines])
            supply -= incidence.T @ flow
        # Written as load minus supply, the dual is the cost of more load.
        self.balance = np.array([bus.load_mw for bus in grid.buses]) - supply == 0
        self.constraints.append(self.balance)


class Distribution:
    """(9). `mw` and `mvar` flow into each place from upstream; at the substation, from the grid."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, self.fed_by = feeder, _orient(feeder)
        self.places = [(node, phase) for node in self.fed_by for phase in self._phases(node)]
        self._row = {place: index for index, place in enumerate(self.places)}
        self.mw, self.mvar = cp.Variable(len(self.places)), cp.Variable(len(self.places))
        self.offers = Offers(feeder.aggregators)
        self.balance, reactive_balance = self._balances()
        lines = [self.line_into(node) for node, _ in self.places]
        drawn = self.mw[: len(self._phases(feeder.substation))]
        self.export = -cp.sum(drawn)
        self.constraints = [
            *self.offers.constraints,
            self.balance,
            reactive_balance,
            *self._voltages(),
            *_either_way(self.mw, [line.limit_mw if line else None for line in lines]),
            *_either_way(self.mvar, [line.limit_mvar if line else None for line in lines]),
        ]
        if feeder.model == "three_phase" and feeder.exchange == "equal":
            self.constraints.append(drawn[1:] == drawn[:-1])

    def line_into(self, node: str) -> FeederLine | None:
        feeding = self.fed_by[node]
        return feeding[1] if feeding else None

    def phases_of(self, unit: Aggregator) -> Sequence[str]:
        return unit.phases or self._phases(unit.node)

    def _phases(self, node: str) -> Sequence[str]:
        line = self.line_into(node)
        return [""] if self.feeder.model == "balanced" else (line and line.phases) or "abc"

    def _balances(self) -> tuple[Expression, Expression]:
        """(9b) and (9c)."""
        count, units = len(self.places), self.feeder.aggregators
        passing = [(index, index, 1.0) for index in range(count)]
        for (node, phase), index in self._row.items():
            if feeding := self.fed_by[node]:
                passing.append((self._row[feeding[0], phase], index, -1))
        kept = _matrix(passing, count, count)
        sites = [
            (self._row[unit.node, phase], index, (1 if unit.kind == "generation" else -1) / len(on))
            for index, unit in enumerate(units)
            for on in [self.phases_of(unit)]
            for phase in on
        ]
        mw = _matrix(sites, count, len(units) + 1)
        in_mvar = [(row, index, share * units[index].tan_phi) for row, index, share in sites]
        mvar = _matrix(in_mvar, count, len(units) + 1)
        nodes = {node.id: node for node in self.feeder.nodes}
        load_mw = np.array([_per_phase(nodes[n].load_mw, p, 0) for n, p in self.places])
        load_mvar = np.array([_per_phase(nodes[n].load_mvar, p, 0) for n, p in self.places])
        # With the supply negated, the dual is the cost of more load.
        return (
            -kept @ self.mw + self.offers.weighted(-mw) == -load_mw,
            kept @ self.mvar + self.offers.weighted(mvar) == load_mvar,
        )

    def _voltages(self) -> Iterator[Expression]:
        """(9f) and (9g), in percent of squared per-unit voltage above 1."""
        feeder, count = self.feeder, len(self.places)
        per_ohm = 100 * (2 if feeder.model == "balanced" else 6) / feeder.base_kv**2
        nodes = {node.id: node for node in feeder.nodes}
        source, inherited, by_mw, by_mvar = np.zeros(count), [], [], []
        lows: list[float | None] = [None] * count
        highs = list(lows)
        for (node, p), index in self._row.items():
            if (feeding := self.fed_by[node]) is None:
                source[index] = _percent(feeder.substation_v_pu)
                continue
            upstream, line = feeding
            tap = _per_phase(line.tap, p, 1)
            source[index] = _percent(tap)
            inherited.append((index, self._row[upstream, p], tap**2))
            own = list(self._phases(node)).index(p)
            ohms = (np.atleast_2d(value)[own] for value in (line.r_ohm, line.x_ohm))
            for q, r, x in zip(self._phases(node), *ohms, strict=True):
                cos, sin = _rotation(p, q)
                by_mw.append((index, self._row[node, q], per_ohm * (r * cos + x * sin)))
                by_mvar.append((index, self._row[node, q], per_ohm * (x * cos - r * sin)))
            for limits, name in ((lows, "v_min_pu"), (highs, "v_max_pu")):
                stated = (getattr(part, name) for part in (nodes[node], feeder))
                limits[index] = next((_percent(pu) for pu in stated if pu is not None), None)
        rise = cp.Variable(count)
        drop = _matrix(by_mw, count, count) @ self.mw + _matrix(by_mvar, count, count) @ self.mvar
        yield (_identity(count) - _matrix(inherited, count, count)) @ rise + drop == source
        yield from _between(rise, lows, highs)


def _percent(per_unit: float) -> float:
    return 100 * (per_unit**2 - 1)


def _orient(feeder: Feeder) -> dict[str, tuple[str, FeederLine] | None]:
    """Each node's upstream neighbour and the line from it, the substation first."""
    near: dict[str, list[tuple[str, FeederLine]]] = {node.id: [] for node in feeder.nodes}
    for line in feeder.lines:
        near[line.from_node].append((line.to_node, line))
        near[line.to_node].append((line.from_node, line))
    fed_by: dict[str, tuple[str, FeederLine] | None] = {feeder.substation: None}
    stack = [feeder.substation]
    while stack:
        node = stack.pop()
        for other, line in near[node]:
            if other not in fed_by:
                fed_by[other] = node, line
                stack.append(other)
    return fed_by
