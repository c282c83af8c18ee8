"""A feeder as a tree rooted at its substation, and a grid as islands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .case import Aggregator, Feeder, FeederLine, Transmission
from .errors import InputError

# A balanced feeder has one nameless phase, so that one set of equations serves both models.
BALANCED = ("",)


class Branch(NamedTuple):
    line: FeederLine
    upstream: str
    downstream: str


@dataclass(frozen=True)
class Tree:
    """`branches` lists each line after the one that feeds it."""

    branches: list[Branch]
    phases: dict[str, Sequence[str]]

    def phases_of(self, aggregator: Aggregator) -> Sequence[str]:
        return aggregator.phases or self.phases[aggregator.node]


def tree_of(feeder: Feeder) -> Tree:
    touching: dict[str, list[FeederLine]] = {node.id: [] for node in feeder.nodes}
    for line in feeder.lines:
        touching[line.from_node].append(line)
        touching[line.to_node].append(line)

    balanced = feeder.model == "balanced"
    phases: dict[str, Sequence[str]] = {feeder.substation: BALANCED if balanced else "abc"}
    feeding: dict[str, Branch] = {}
    reached = [feeder.substation]
    for node in reached:
        arrival = feeding[node].line if node in feeding else None
        for line in touching[node]:
            if line is arrival:
                continue
            far = line.to_node if line.from_node == node else line.from_node
            if far in phases:
                loop = ", ".join(map(repr, _loop(feeding, node, far)[:20]))
                raise InputError(
                    f"feeder {feeder.id!r}, line {line.id!r}: closes a loop with lines {loop}; "
                    "a feeder must be a tree, so remove one of them"
                )
            feeding[far] = Branch(line, node, far)
            phases[far] = BALANCED if balanced else line.phases or "abc"
            reached.append(far)

    if cut_off := [node for node in touching if node not in phases]:
        others = f" (and {len(cut_off) - 1} more)" if len(cut_off) > 1 else ""
        raise InputError(
            f"feeder {feeder.id!r}, node {cut_off[0]!r}{others}: cut off, no lines connect it "
            f"to the substation {feeder.substation!r}"
        )
    return Tree(list(feeding.values()), phases)


def _loop(feeding: dict[str, Branch], *ends: str) -> list[str]:
    lines: set[str] = set()
    for node in ends:
        while node in feeding:
            lines ^= {feeding[node].line.id}
            node = feeding[node].upstream
    return sorted(lines)


def islands_of(transmission: Transmission) -> list[list[str]]:
    neighbours: dict[str, list[str]] = {bus.id: [] for bus in transmission.buses}
    for line in transmission.lines:
        neighbours[line.from_bus].append(line.to_bus)
        neighbours[line.to_bus].append(line.from_bus)
    islands, seen = [], set()
    for first in neighbours:
        if first in seen:
            continue
        seen.add(first)
        island = [first]
        for bus in island:
            for other in neighbours[bus]:
                if other not in seen:
                    seen.add(other)
                    island.append(other)
        islands.append(island)
    return islands
