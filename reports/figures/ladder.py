"""The geometry of a one-line diagram: buses as bars, one below another, and lines in lanes.

Each row is its own drawing with its words beside it, so labels wrap and can never collide.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal, NamedTuple

_MARGIN = 16
_WIDEST_PITCH, _NARROWEST_PITCH, _LANES_WIDTH = 24, 7, 84
_BAR_OVERHANG, _CROSSING_GAP = 9, 4


@dataclass(frozen=True)
class Label:
    """`limits` bind, and `broken` ones fail in AC. `other` is a second answer that differs."""

    noun: str
    name: str = ""
    value: str = ""
    notes: Sequence[str] = ()
    limits: Sequence[str] = ()
    other: str = ""
    at_issue: bool = False
    broken: Sequence[str] = ()


class Attachment(NamedTuple):
    symbol: Literal["generator", "demand", "load", "feeder", "rest"]
    label: Label


class Station(NamedTuple):
    """A bus or a node. `zone` is the heading of the network that it belongs to."""

    zone: str
    label: Label
    attachments: Sequence[Attachment] = ()


class Link(NamedTuple):
    """A line between two stations, by position. `flow` is its sign, downwards on the page."""

    upper: int
    lower: int
    label: Label
    flow: int = 0
    kind: Literal["line", "path", "tie"] = "line"
    phases: int = 0


class Wire(NamedTuple):
    x: int
    style: str


@dataclass
class Row:
    kind: Literal["zone", "link", "bar", "attachment"]
    wires: list[Wire]
    label: Label
    symbol: str = ""
    x: int = 0
    # A bar's pieces, broken where a line crosses it. The last one runs to the right edge.
    pieces: list[tuple[int, int | None]] = field(default_factory=list)
    joints: list[int] = field(default_factory=list)
    continues: bool = False
    flow: int = 0
    phases: int = 0


class Ladder(NamedTuple):
    """`stem` is where attachments hang from, right of every lane."""

    stem: int
    zones: list[list[Row]]

    @property
    def rows(self) -> list[Row]:
        return [row for rows in self.zones for row in rows]


def lay_out(stations: Sequence[Station], links: Sequence[Link]) -> Ladder:
    lanes = _lanes(links)
    widest = max(lanes, default=-1)
    pitch = max(_NARROWEST_PITCH, min(_WIDEST_PITCH, _LANES_WIDTH // max(widest, 1)))
    placed = [
        (link, _MARGIN + (widest - lane) * pitch) for link, lane in zip(links, lanes, strict=True)
    ]
    stem = _MARGIN + widest * pitch + _WIDEST_PITCH if links else _MARGIN
    zones = []
    for zone, members in groupby(range(len(stations)), key=lambda index: stations[index].zone):
        indices = list(members)
        rows = [Row("zone", _wires(placed, indices[0] - 0.5), Label(zone))]
        for index in indices:
            rows.extend(_rows(index, stations[index], placed, stem))
        zones.append(rows)
    return Ladder(stem, zones)


def _lanes(links: Sequence[Link]) -> list[int]:
    """Short links take the inner lanes, so in a tree listed depth first no line crosses a bar."""
    lanes = [0] * len(links)
    taken: set[tuple[int, int]] = set()
    for index in sorted(range(len(links)), key=lambda i: links[i].lower - links[i].upper):
        gaps = range(links[index].upper, links[index].lower)
        while any((lanes[index], gap) in taken for gap in gaps):
            lanes[index] += 1
        taken.update((lanes[index], gap) for gap in gaps)
    return lanes


def _wires(placed: Sequence[tuple[Link, int]], height: float) -> list[Wire]:
    return [
        Wire(x, "binds" if link.label.limits or link.label.broken else link.kind)
        for link, x in placed
        if link.upper < height < link.lower
    ]


def _rows(
    index: int, station: Station, placed: Sequence[tuple[Link, int]], stem: int
) -> Iterator[Row]:
    above, below = _wires(placed, index - 0.5), _wires(placed, index + 0.5)
    for link, x in placed:
        if link.lower == index:
            yield Row("link", above, link.label, link.kind, x, flow=link.flow, phases=link.phases)

    joints = sorted({x for link, x in placed if index in (link.upper, link.lower)})
    start = min(joints, default=stem)
    passing = sorted(x for link, x in placed if link.upper < index < link.lower)
    overhang = min([_BAR_OVERHANG, *(start - x - _CROSSING_GAP for x in passing if x < start)])
    starts = [start - overhang, *(x + _CROSSING_GAP for x in passing if x > start)]
    ends = [*(x - _CROSSING_GAP for x in passing if x > start), None]
    pieces = list(zip(starts, ends, strict=True))
    yield Row("bar", above, station.label, pieces=pieces, joints=joints)

    for position, (symbol, label) in enumerate(station.attachments, 1):
        yield Row("attachment", below, label, symbol, continues=position < len(station.attachments))
