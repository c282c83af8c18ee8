"""A feeder as a tree rooted at its substation, and a grid as islands."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

from .case import Aggregator, Feeder, FeederLine, Transmission
from .errors import InputError

# A balanced feeder has one nameless phase, so that one set of equations serves both models.
BALANCED = ("",)

Edge = TypeVar("Edge")
# An edge with a direction: (edge, tail, head).
Arc: TypeAlias = tuple[Edge, str, str]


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


def adjacency(edges: Iterable[Arc[Edge]]) -> dict[str, list[Arc[Edge]]]:
    """The arcs that leave each node, with every edge taken in both directions."""
    leaving = defaultdict(list)
    for edge, one, other in edges:
        leaving[one].append((edge, one, other))
        leaving[other].append((edge, other, one))
    return leaving


def spanning_tree(
    leaving: Mapping[str, list[Arc[Edge]]], roots: Collection[str], *, depth_first: bool = False
) -> tuple[dict[str, Arc[Edge]], list[Arc[Edge]]]:
    """The arc into each node that the roots reach, parents first; and the arcs that close loops."""
    feeding, chords = dict[str, Arc[Edge]](), []
    waiting = deque(arc for root in roots for arc in leaving[root])
    while waiting:
        edge, _, head = arc = waiting.pop() if depth_first else waiting.popleft()
        if head in feeding or head in roots:
            chords.append(arc)
        else:
            feeding[head] = arc
            waiting += [onward for onward in leaving[head] if onward[0] is not edge]
    return feeding, chords


def path_to_root(feeding: Mapping[str, Arc[Edge]], node: str) -> list[str]:
    path = [node]
    while path[-1] in feeding:
        path.append(feeding[path[-1]][1])
    return path


def tree_of(feeder: Feeder) -> Tree:
    """Raises `InputError` if the lines form a loop, or leave a node cut off."""
    leaving = adjacency((line, line.from_node, line.to_node) for line in feeder.lines)
    feeding, chords = spanning_tree(leaving, [feeder.substation])
    if chords:
        line, one, other = chords[0]
        on_loop = set(path_to_root(feeding, one)) ^ set(path_to_root(feeding, other))
        loop = ", ".join(map(repr, sorted(feeding[node][0].id for node in on_loop)[:20]))
        raise InputError(
            f"feeder {feeder.id!r}, line {line.id!r}: closes a loop with lines {loop}; "
            "a feeder must be a tree, so remove one of them"
        )
    balanced = feeder.model == "balanced"
    phases: dict[str, Sequence[str]] = {feeder.substation: BALANCED if balanced else "abc"}
    for line, _, node in feeding.values():
        phases[node] = BALANCED if balanced else line.phases or "abc"
    if cut_off := [node.id for node in feeder.nodes if node.id not in phases]:
        others = f" (and {len(cut_off) - 1} more)" if len(cut_off) > 1 else ""
        raise InputError(
            f"feeder {feeder.id!r}, node {cut_off[0]!r}{others}: cut off, no lines connect it "
            f"to the substation {feeder.substation!r}"
        )
    return Tree(list(map(Branch._make, feeding.values())), phases)


def islands_of(transmission: Transmission) -> list[list[str]]:
    leaving = adjacency((line, line.from_bus, line.to_bus) for line in transmission.lines)
    islands, seen = [], set[str]()
    for bus in transmission.buses:
        if bus.id not in seen:
            islands.append([bus.id, *spanning_tree(leaving, [bus.id])[0]])
            seen.update(islands[-1])
    return islands
