"""An implementation's ops against its features."""

from typing import NamedTuple

from isodso.properties.record import Implementation


class Square(NamedTuple):
    tone: str
    text: str


class Matrix(NamedTuple):
    features: list[str]
    rows: dict[str, list[Square]]


def matrix(implementation: Implementation) -> Matrix:
    cells = {(cell.op, cell.feature): cell for cell in implementation.coverage}
    features = list(dict.fromkeys(feature for _, feature in cells))

    def square(op: str, feature: str) -> Square:
        cell = cells.get((op, feature))
        if cell is None:
            return Square("", "does not apply")
        if cell.failed:
            return Square("bad", f"{cell.failed:,} of {cell.cases:,} failed")
        if cell.cases:
            return Square("good", f"{cell.cases:,} passed")
        return Square("idle", "not tested" if cell.declared else "not declared")

    ops = dict.fromkeys(op for op, _ in cells)
    return Matrix(features, {op: [square(op, feature) for feature in features] for op in ops})
