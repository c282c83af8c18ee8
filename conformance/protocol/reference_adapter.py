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


class Reference:
    """The reference solver, with every op and feature.

    Each method takes the fields of its request and returns its reply, as plain dicts. Quantities
    are in MW, prices in $/MWh, and costs and payments in $/h; exports and receipts are positive.
    Each raises `InputError` for an invalid request, and `SolverError` if the solver gives up.
    """

    name = "isodso reference"
    version = version("isodso")
    features: tuple[str, ...] = ("three_phase", "tap", "quadratic", "phase_shift", "islands")

    def curve(self, feeder: Json) -> Json:
        """The feeder's least cost at each export, as [MW, $/h] points."""
        curve = reference.bid_curve(_read("feeder", feeder, Feeder))
        if curve is None:
            return {"status": "infeasible"}
        return {"status": "optimal", "curve": [list(point) for point in curve]}

    def clear(self, transmission: Json, bids: list[Json]) -> Json:
        """The ISO's awards, LMPs and payments, with each bid cleared like a generator."""
        grid = _read("transmission", transmission, Transmission)
        return dict(to_document(reference.clear(grid, _read("bids", bids, list[Bid]))))

    def settle(self, feeder: Json, mw: float, lmp: float) -> Json:
        """The aggregators' dispatch, D-LMPs and payments for an export of `mw` at `lmp`."""
        terms = _read("mw", mw, float), _read("lmp", lmp, float)
        return dict(to_document(reference.settle(_read("feeder", feeder, Feeder), *terms)))

    def ideal(self, case: Json) -> Json:
        """The outcome of the whole market as one problem."""
        return dict(to_document(reference.solve_ideal(parse_case(case))))

    def coordinate(self, case: Json) -> Json:
        """The outcome of bidding, clearing and settling in turn, with each feeder's curve."""
        return dict(to_document(reference.coordinate(parse_case(case))))
