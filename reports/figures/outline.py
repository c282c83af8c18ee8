"""Which nodes of a feeder a one-line diagram draws, and what becomes of the others."""

from collections import Counter, defaultdict
from typing import NamedTuple

from isodso.reference.numerics.keys import Key
from ..market import FeederState

MOST_DRAWN_WHOLE = 10
_MOST_CHOSEN = 12


class Outline(NamedTuple):
    """`order` is depth first. `folded` lists the hidden nodes fed from each drawn one."""

    order: list[str]
    parent: dict[str, str]
    folded: dict[str, list[str]]


def outline_of(state: FeederState) -> Outline:
    root = state.feeder.substation
    whole = len(state.nodes) <= MOST_DRAWN_WHOLE
    kept = set(state.nodes) if whole else _with_forks(state, {root, *_chosen(state)})

    anchor, parent = {root: root}, {}
    folded: dict[str, list[str]] = defaultdict(list)
    for _, upstream, node in state.tree.branches:
        if node in kept:
            anchor[node], parent[node] = node, anchor[upstream]
        else:
            anchor[node] = anchor[upstream]
            folded[anchor[node]].append(node)

    size: Counter[str] = Counter()
    children = defaultdict(list)
    for node in reversed(parent):
        size[node] += 1
        size[parent[node]] += size[node]
        children[parent[node]].append(node)
    order, pending = [], [root]
    while pending:
        order.append(pending.pop())
        # Short laterals come first, which keeps them near their fork.
        pending.extend(sorted(children[order[-1]], key=lambda node: -size[node]))
    return Outline(order, parent, dict(folded))


def _chosen(state: FeederState) -> list[str]:
    """The nodes that explain most. No one kind of reason may crowd out the others."""
    market, nodes = state.market, list(state.depth)

    def keys(node: str) -> list[Key]:
        return [*state.price_keys(node), *map(state.unit_key, state.units[node])]

    def traded(node: str) -> float:
        return sum(abs(market.values.get(state.unit_key(u), 0)) for u in state.units[node])

    at_issue = [node for node in nodes if any(map(market.at_issue, keys(node)))]
    differing = [node for node in nodes if any(map(market.differs, keys(node)))]
    limited = [
        node
        for line, _, node in state.tree.branches
        if state.node_limits[node] or state.line_limits[line.id]
    ]
    offering = sorted((node for node in nodes if state.units[node]), key=lambda n: -traded(n))
    farthest = nodes[-1]
    first = [*at_issue[:4], *list(state.broken)[:4], *limited[:5], *differing[:2]]
    ranked = [*first, *offering, *limited, farthest]
    return list(dict.fromkeys(ranked))[:_MOST_CHOSEN]


def _with_forks(state: FeederState, chosen: set[str]) -> set[str]:
    """Add the nodes at which the paths to the chosen ones part."""
    ways: Counter[str] = Counter()
    for _, upstream, node in reversed(state.tree.branches):
        if node in chosen or ways[node]:
            ways[upstream] += 1
    return chosen | {node for node, many in ways.items() if many > 1}
