"""Axes, strokes and marks. Places are shares of the plot, so text keeps its size at any width."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

CANVAS = 2000
Point: TypeAlias = tuple[float, float]


class Stroke(NamedTuple):
    style: str
    path: str


class Mark(NamedTuple):
    symbol: str
    x: float
    y: float


class Axis:
    """Covers `values` with a margin. `least` is the narrowest range worth showing."""

    def __init__(
        self, title: str, values: Iterable[float], least: float = 1e-4, whole: bool = False
    ) -> None:
        ordered = sorted(values)
        middle = (ordered[0] + ordered[-1]) / 2
        width = max(ordered[-1] - ordered[0], least, 1e-3 * abs(middle))
        self.title, self.whole = title, whole
        self.low, self.high = middle - 0.6 * width, middle + 0.6 * width

    def share(self, value: float) -> float:
        return (min(max(value, self.low), self.high) - self.low) / (self.high - self.low)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Round values, each with its place in percent."""
        rough = (self.high - self.low) / 5.5
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        step = max(step, 1) if self.whole else step
        multiples = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        values = [n * step for n in multiples if n >= 0 or not self.whole]
        return [(round(100 * self.share(v), 2), f"{v:.6g}".replace("e+0", "e")) for v in values]


@dataclass
class Chart:
    """`legend` has the style of a stroke or the name of a mark, and its meaning."""

    title: str
    x: Axis
    y: Axis
    strokes: list[Stroke] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    legend: list[tuple[str, str, str]] = field(default_factory=list)
    note: str = ""

    def draw(self, style: str, lines: Iterable[Sequence[Point]], meaning: str = "") -> None:
        pieces = dict.fromkeys("M" + " ".join(map(self._on_canvas, line)) for line in lines)
        if pieces:
            self.strokes.append(Stroke(style, "".join(pieces)))
            if meaning:
                self.legend.append(("stroke", style, meaning))

    def level(self, style: str, y: float, meaning: str = "") -> None:
        self.draw(style, [[(self.x.low, y), (self.x.high, y)]], meaning)

    def mark(self, symbol: str, points: Iterable[Point], meaning: str = "") -> None:
        marks = dict.fromkeys(
            Mark(symbol, round(100 * self.x.share(x), 2), round(100 - 100 * self.y.share(y), 2))
            for x, y in points
        )
        self.marks.extend(marks)
        if marks and meaning:
            self.legend.append(("mark", symbol, meaning))

    def _on_canvas(self, point: Point) -> str:
        x, y = self.x.share(point[0]), 1 - self.y.share(point[1])
        return f"{round(CANVAS * x)} {round(CANVAS * y)}"
