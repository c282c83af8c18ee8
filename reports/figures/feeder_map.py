"""Every node and line of a large feeder, as a schematic that stretches to the page's width."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from isodso.reference.formats.case import by_phase
from ..market import FeederState
from ..wording import clipped, span
from .charts import CANVAS, Mark, Stroke

MOST_MAPPED = 3000
_TALLEST, _WIDEST_PITCH, _NARROWEST_PITCH = 560, 38, 3
# The least width in pixels at which each class of label is shown.
_LABEL_WIDTHS = {"always": 250, "if-wide": 860}
_LETTER_WIDTH, _APART, _MARK_RADIUS = 7.5, 15, 6
# From a node to the baseline of its name: above it if there is room, or else below.
_DROPS = (-12, 20)
_LONGEST_NAME = 14
_DEEPEST_ROOMY = 40
_COLOURS = 5


class Name(NamedTuple):
    x: float
    y: float
    text: str
    anchor: str
    style: str
    drop: int


class FeederMap(NamedTuple):
    """`prices` gives the D-LMPs that each colour's style stands for, in rising order."""

    height: int
    strokes: list[Stroke]
    marks: list[Mark]
    names: list[Name]
    prices: dict[str, str]


def feeder_map(state: FeederState, drawn: Sequence[str]) -> FeederMap:
    """The nodes in `drawn` are named first; a roomy map names the others too."""
    rows = _rows(state)
    lowest, deepest = max(rows.values()), max(state.depth.values())
    pitch = max(_NARROWEST_PITCH, min(_WIDEST_PITCH, _TALLEST // (lowest + 1)))
    roomy = pitch > _WIDEST_PITCH / 2 and deepest <= _DEEPEST_ROOMY
    at = {
        node: (state.depth[node] / deepest, (row + 0.5) / (lowest + 1))
        for node, row in rows.items()
    }
    colours, prices = _colours(state)
    paths: dict[str, list[str]] = defaultdict(list)
    for line, upstream, node in state.tree.branches:
        (x0, y0), (x1, y1) = ([round(CANVAS * v) for v in at[end]] for end in (upstream, node))
        style = f"phases-{len(state.tree.phases[node])}" if line.phases else "phases-3"
        colour = f" {colours[node]}" if colours else ""
        style = "binds" if state.line_limits[line.id] else style + colour
        paths[style].append(f"M{x0} {y0}V{y1}H{x1}")
        paths[("nodes" if roomy else "nodes small") + colour].append(f"M{x1} {y1}h.1")
    strokes = [Stroke(style, "".join(paths[style])) for style in sorted(paths, reverse=True)]
    marks = [
        Mark(symbol, round(100 * at[node][0], 2), round(100 * at[node][1], 2))
        for node in at
        for symbol in _symbols(state, node)
    ]
    height = pitch * (lowest + 1)
    first = sorted(drawn, key=lambda node: not any(_symbols(state, node)))
    wanted = list(dict.fromkeys([*first, *(at if roomy else [])]))
    return FeederMap(height, strokes, marks, _names(wanted, at, marks, height), prices)


def _colours(state: FeederState) -> tuple[dict[str, str], dict[str, str]]:
    """Each node's colour, by its mean D-LMP over its phases, and each colour's range of them.

    The distinct prices are shared out equally, so that one extreme does not hide the rest.
    """
    if state.result is None:
        return {}, {}
    dlmp = state.result.dlmp
    prices = {node: round(fmean(by_phase(dlmp[node]).values()), 2) for node in state.nodes}
    levels = sorted(set(prices.values()))
    style_of, members = {}, defaultdict(list)
    for rank, price in enumerate(levels):
        style_of[price] = f"price-{_COLOURS * (2 * rank + 1) // (2 * len(levels))}"
        members[style_of[price]].append(price)
    ranges = {style: span(group) for style, group in members.items()}
    return {node: style_of[price] for node, price in prices.items()}, ranges


def _rows(state: FeederState) -> dict[str, int]:
    """A node shares its row with its longest branch, and the others go to the nearest free row.

    A lateral of the trunk takes the emptier side, above or below, and its own laterals follow it.
    """
    reach = dict(state.depth)
    children = defaultdict(list)
    for _, upstream, node in reversed(state.tree.branches):
        reach[upstream] = max(reach[upstream], reach[node])
        children[upstream].append(node)

    rows: dict[str, int] = {}
    # By side and depth, how far from the trunk the drawing already extends.
    extent: Counter[tuple[int, int]] = Counter()
    pending = [(state.feeder.substation, 0)]
    while pending:
        node, row = pending.pop()
        if node in state.feeding:
            columns = range(state.depth[node], reach[node] + 1)
            sides = [1, -1] if row == 0 else [1 if row > 0 else -1]
            free = {s: 1 + max(abs(row), *(extent[s, c] for c in columns)) for s in sides}
            side = min(sides, key=free.__getitem__)
            row = side * free[side]
            # The fork's own column carries the drop, so later branches must pass beyond it.
            for column in (columns[0] - 1, *columns):
                extent[side, column] = max(extent[side, column], free[side])
        rows[node] = row
        while children[node]:
            *laterals, node = sorted(children[node], key=reach.__getitem__)
            pending.extend((lateral, row) for lateral in reversed(laterals))
            rows[node] = row
    top = min(rows.values())
    return {node: row - top for node, row in rows.items()}


def _symbols(state: FeederState, node: str) -> Iterator[str]:
    if node == state.feeder.substation:
        yield "substation"
    line = state.feeding[node].line.id if node in state.feeding else ""
    if state.node_limits[node] or state.line_limits[line]:
        yield "limit"
    yield from sorted({f"map-{unit.kind}" for unit in state.units[node]}, reverse=True)
    if node in state.broken:
        yield "map-broken"


def _names(
    nodes: Sequence[str], at: dict[str, tuple[float, float]], marks: Sequence[Mark], height: int
) -> list[Name]:
    """As many as touch neither each other nor a mark: a few on a phone, more on a wide page."""
    placed: dict[str, Name] = {}
    for style, width in _LABEL_WIDTHS.items():
        boxes = [_box(name, width, height) for name in placed.values()]
        centres = [(mark.x / 100 * width, mark.y / 100 * height) for mark in marks]
        boxes += [(x - _MARK_RADIUS, x + _MARK_RADIUS, y) for x, y in centres]
        for node in (node for node in nodes if node not in placed):
            x, y = at[node]
            text = clipped(node if node.isprintable() else ascii(node), _LONGEST_NAME)
            anchor = "middle" if len(text) < 4 or 0.2 < x < 0.8 else "start" if x < 0.5 else "end"
            for drop in _DROPS:
                name = Name(round(100 * x, 2), round(100 * y, 2), text, anchor, style, drop)
                left, right, middle = box = _box(name, width, height)
                if all(b <= left or right <= a or abs(middle - m) >= _APART for a, b, m in boxes):
                    placed[node] = name
                    boxes.append(box)
                    break
    return list(placed.values())


def _box(name: Name, width: int, height: int) -> tuple[float, float, float]:
    """Its left, its right and the height of its middle, in pixels."""
    length = sum(_LETTER_WIDTH * (1 if char.isascii() else 2) for char in name.text) + 4
    left = name.x / 100 * width - length * {"start": 0, "middle": 0.5, "end": 1}[name.anchor]
    return left, left + length, name.y / 100 * height + name.drop - 4
