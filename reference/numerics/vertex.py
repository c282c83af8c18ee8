"""A vertex of a feeder's eliminated program, and the simplex step from it to the next."""

from copy import copy, deepcopy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .basis import Basis, Unproven
from .elimination import Eliminated
from .program import Indices, Vector

# Beside the largest move of a step, a smaller one than this is rounding error, and no pivot.
_SMALLEST_PIVOT = 1e-11
# Blocks that reach their bounds within this many MW of each other are tied.
_TIED_MW = 1e-14
# The binding limits' rows may take 320 MB.
_MOST_ENTRIES = 40_000_000


class DualBound(NamedTuple):
    """A dual bound on the cost, and how far the noise in the limits may move that."""

    least: Vector
    error: Vector


class Vertex:
    """The basis holds only the `binding` limits, and as many `basic` blocks, which keep them so.

    `x` is the blocks and then one artificial variable. At 1, that shifts every limit which the
    first `x` breaks until it is met, so any choice of whole blocks is a start.

    A move is an index into `x`, or after those into `binding`. `directions` says of each whether
    it can rise (1), fall (-1) or neither (0).
    """

    def __init__(self, feeder: Eliminated, taken: Vector) -> None:
        self.feeder = feeder
        state = feeder.state(taken)
        short, over = feeder.floor - state, state - feeder.ceiling
        excess = np.maximum(short, over)
        # Shifted well inside, the limits come to bind one by one, the most broken first.
        inside = np.minimum((feeder.ceiling - feeder.floor) / 2, excess.max(initial=0))
        broken = excess > feeder.noise
        self._shift = np.where(broken, np.where(short > over, 1, -1) * (excess + inside), 0)
        self.x = np.append(taken, float(broken.any()))
        self.width = np.append(feeder.width, self.x[-1])
        self.state = state + self._shift
        self.directions = np.where(self.x > 0, -1.0, 1.0) * (self.width > 0)
        self.basic = self.binding = np.zeros(0, np.intp)
        # Each binding limit's row, divided by its largest entry; its least, most, noise and scale.
        self._rows, self._ranges = np.zeros((8, len(self.x))), np.zeros((4, 0))
        self._basis = Basis()
        self._lowest, self._highest = feeder.floor - feeder.noise, feeder.ceiling + feeder.noise

    @classmethod
    def of_basis(cls, feeder: Eliminated, x: Vector, basic: Indices, binding: Indices) -> "Vertex":
        """The vertex near `x` that has this basis. Only `is_feasible` tells whether it is one."""
        vertex = cls(feeder, x)
        vertex._shift[:] = 0
        vertex.drop_artificial()
        floor, ceiling = feeder.floor[binding], feeder.ceiling[binding]
        state = vertex.state[binding]
        at_floor = state - floor < ceiling - state
        for block, limit, is_low in zip(basic.tolist(), binding.tolist(), at_floor, strict=True):
            vertex._bind(block, limit, 1 if is_low else -1)
        if len(basic):
            miss = (np.where(at_floor, floor, ceiling) - state) / vertex._ranges[-1]
            vertex.x[basic] += vertex._basis.solve(miss)
        vertex.x = np.clip(vertex.x, 0, vertex.width)
        vertex.state = vertex._state_at(vertex.x)
        return vertex

    def copy(self) -> "Vertex":
        twin = copy(self)
        for name in ("x", "directions", "basic", "binding", "_rows", "_ranges"):
            setattr(twin, name, getattr(self, name).copy())
        twin._basis = deepcopy(self._basis)
        return twin

    def drop_artificial(self) -> None:
        last = len(self.x) - 1
        self.x[last] = self.width[last] = self.directions[last] = 0
        self.state = self._state_at(self.x)

    def reduced_costs(self, objectives: Vector) -> Vector:
        """What a unit of each move adds to each objective: its reduced costs, then its duals."""
        if not len(self.basic):
            return objectives
        duals = self._basis.solve(objectives[:, self.basic].T, transposed=True).T
        rows = self._rows[: len(self.basic)]
        if rows.size < self.feeder.solve_cost:
            priced = duals @ rows
        else:
            of_blocks = self.feeder.weighted_rows(self.binding, duals / self._ranges[-1])
            priced = np.column_stack((of_blocks, duals @ rows[:, -1]))
        return np.concatenate((objectives - priced, duals), axis=1)

    def bound(self, reduced_costs: Vector) -> DualBound:
        """Weak duality, for the objective of each row of `reduced_costs`. It holds at any basis."""
        reduced, duals = reduced_costs[:, : len(self.x)], reduced_costs[:, len(self.x) :]
        least, most, noise, _ = self._ranges
        of_limits = np.minimum(duals * least, duals * most).sum(axis=1)
        return DualBound(np.minimum(reduced, 0) @ self.width + of_limits, np.abs(duals) @ noise)

    def is_feasible(self) -> bool:
        """A step stops at a limit once that is broken by its noise. As much again is for drift."""
        excess = np.maximum(self._lowest - self.state, self.state - self._highest)
        return bool((excess <= self.feeder.noise).all())

    def flip(self, blocks: Indices) -> Vector:
        """Move one block after another from bound to bound, for as long as nothing stops them.

        Most steps are of this kind, and leave the basis alone. Returns `x` after each, in rows.
        """
        moves = self.directions[blocks] * self.width[blocks]
        path = np.tile(self.x, (len(blocks), 1))
        path[:, blocks] += np.tri(len(blocks)) * moves
        if count := len(self.basic):
            responses = self._basis.solve(-moves * self._rows[:count, blocks])
            basics, width = self.x[self.basic] + responses.T.cumsum(axis=0), self.width[self.basic]
            path[:, self.basic] = within = np.minimum(np.maximum(basics, 0), width)
            path = path[: _rows_before(np.abs(basics - within) > _TIED_MW)]
        states = self._state_at(path)
        if done := _rows_before((states < self._lowest) | (states > self._highest)):
            self.x, self.state = path[done - 1].copy(), states[done - 1]
            self.directions[blocks[:done]] *= -1
        return path[:done]

    def step(self, move: int, *, by_index: bool) -> bool:
        """Make the move until a block or a limit stops it. True if that changes the basis.

        Of those that stop it together, the largest pivot is taken, or the first `by_index`.
        """
        moving, direction = self._direction(move)
        start, width, speed = self.x[moving], self.width[moving], np.abs(direction)
        room = np.where(direction > 0, width - start, start)
        speed = np.where(speed > _SMALLEST_PIVOT * speed.max(), speed, 0)
        real = speed.nonzero()[0]
        stop, length = _first(room[real], speed[real], _TIED_MW, moving[real] if by_index else None)
        stop = real[stop]
        end = np.minimum(np.maximum(start + length * direction, 0), width)
        end[stop] = width[stop] if direction[stop] > 0 else 0
        self.x[moving] = end

        if length > 0:
            # Worked out from the blocks afresh, so that errors in it do not add up.
            before, self.state = self.state, self._state_at(self.x)
            if blocked := self._first_limit(before, move, by_index):
                limit, share, sign = blocked
                self.x[moving] = start + share * (end - start)
                self.state = before + share * (self.state - before)
                self._bind(move, limit, sign)
                return True
        block = int(moving[stop])
        self.directions[block] = -np.sign(direction[stop]) * (width[stop] > 0)
        if block != move:
            self._replace_basic(move, int(stop))
        return block != move

    def _state_at(self, x: Vector) -> Vector:
        state = self.feeder.state(x[..., :-1])
        return state + x[..., -1:] * self._shift if self.width[-1] else state

    def _direction(self, move: int) -> tuple[Indices, Vector]:
        """Which variables move, and by how much a unit, if the other binding limits stay put."""
        count, sign = len(self.basic), self.directions[move]
        if move >= len(self.x):
            push = np.zeros(count)
            push[move - len(self.x)] = sign
            return self.basic, self._basis.solve(push)
        moving, direction = np.empty(count + 1, np.intp), np.empty(count + 1)
        moving[:count], moving[count], direction[count] = self.basic, move, sign
        if count:
            direction[:count] = self._basis.solve(-sign * self._rows[:count, move])
        return moving, direction

    def _first_limit(
        self, before: Vector, move: int, by_index: bool
    ) -> tuple[int, float, float] | None:
        """The limit that a step broke first, the share of the step until then, and the way back."""
        is_broken = (self.state < self._lowest) | (self.state > self._highest)
        is_broken[self.binding] = False
        if move >= len(self.x):
            left = self.binding[move - len(self.x)]
            is_broken[left] = not self._lowest[left] <= self.state[left] <= self._highest[left]
        broken = is_broken.nonzero()[0]
        if not len(broken):
            return None
        feeder, was = self.feeder, before[broken]
        change = self.state[broken] - was
        if not change.all():
            raise Unproven("a limit has drifted")
        room = np.where(change > 0, feeder.ceiling[broken] - was, was - feeder.floor[broken])
        tied, order = feeder.noise[broken] / 2, broken if by_index else None
        first, share = _first(np.maximum(room, 0), np.abs(change), tied, order)
        return int(broken[first]), min(share, 1), -np.sign(change[first])

    def _bind(self, move: int, limit: int, sign: float) -> None:
        place, size = move - len(self.x), len(self.x)
        if place < 0:
            place = len(self.basic)
            if place == len(self._rows):
                if (more := min(place, _MOST_ENTRIES // size - place)) <= 0:
                    raise Unproven("too many limits bind at once")
                self._rows = np.concatenate((self._rows, np.zeros((more, size))))
            self.basic, self.binding = np.append(self.basic, move), np.append(self.binding, limit)
            self._ranges = np.hstack((self._ranges, np.zeros((4, 1))))
            self.directions = np.append(self.directions, 0)
            self.directions[move] = 0
        row, floor, ceiling = self._rows[place], self.feeder.floor, self.feeder.ceiling
        row[:-1], row[-1] = self.feeder.row(limit), self._shift[limit]
        scale = np.abs(row[:-1]).max(initial=0) or abs(row[-1])
        if not scale:
            raise Unproven("a limit has drifted")
        row /= scale
        reach = np.abs(row) @ self.width
        least, most = max(floor[limit] / scale, -reach), min(ceiling[limit] / scale, reach)
        self._ranges[:, place] = least, most, self.feeder.noise[limit] / scale, scale
        self.binding[place] = limit
        self.directions[size + place] = sign * (floor[limit] < ceiling[limit])
        if move < size:
            self._basis.append(row[self.basic], self._rows[: place + 1, move])
        else:
            self._basis.replace_row(place, row[self.basic])

    def _replace_basic(self, move: int, place: int) -> None:
        size, last = len(self.x), len(self.basic) - 1
        if move < size:
            self.basic[place], self.directions[move] = move, 0
            self._basis.replace_column(place, self._rows[: last + 1, move])
        else:
            # A limit and a block leave together, and the last of each takes the place.
            self.basic[place] = self.basic[last]
            for values in (self.binding, self._rows, self._ranges.T, self.directions[size:]):
                values[move - size] = values[last]
            self.basic, self.binding = self.basic[:last], self.binding[:last]
            self.directions, self._ranges = self.directions[:-1], self._ranges[:, :last]
            self._basis.delete(move - size, place)


def _rows_before(faults: NDArray[np.bool_]) -> int:
    """How many rows precede the first with a fault."""
    return int(np.append(faults.any(axis=1), True).argmax())


def _first(
    room: Vector, speed: Vector, tied: Vector | float, order: Indices | None
) -> tuple[int, float]:
    """Harris's ratio test: which runs out of room first, and when. `order` breaks ties."""
    times = room / speed
    together = times <= ((room + tied) / speed).min()
    first = int(np.where(together, speed if order is None else -order, -np.inf).argmax())
    return first, float(times[first])
