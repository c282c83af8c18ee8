"""The reference solver as an implementation."""

from importlib.metadata import version
from typing import Any, TypeVar

from isodso import reference
from isodso.reference import Bid, Feeder, Transmission, parse_case, to_document
from isodso.reference.formats.documents import convert, with_text_ids
from isodso.reference.formats.files import naming
from .requests import Json

T = TypeVar("T")


def _read(name: str, value: Any, kind: type[T]) -> T:
    with naming(name):
        return convert(with_text_ids(value), kind)


def _written(answer: object) -> Json:
    document: Json = to_document(answer)
    return document


class Reference:
    """Every op and every feature, on the plain dicts of the protocol."""

    name = "isodso reference"
    version = version("isodso")
    features: tuple[str, ...] = ("three_phase", "tap", "quadratic", "phase_shift", "islands")

    def curve(self, feeder: Json) -> Json:
        curve = reference.bid_curve(_read("feeder", feeder, Feeder))
        if curve is None:
            return {"status": "infeasible"}
        return {"status": "optimal", "curve": [list(point) for point in curve]}

    def clear(self, transmission: Json, bids: list[Json]) -> Json:
        grid = _read("transmission", transmission, Transmission)
        return _written(reference.clear(grid, _read("bids", bids, list[Bid])))

    def settle(self, feeder: Json, mw: float, lmp: float) -> Json:
        terms = _read("mw", mw, float), _read("lmp", lmp, float)
        return _written(reference.settle(_read("feeder", feeder, Feeder), *terms))

    def ideal(self, case: Json) -> Json:
        return _written(reference.solve_ideal(parse_case(case)))

    def coordinate(self, case: Json) -> Json:
        return _written(reference.coordinate(parse_case(case)))
