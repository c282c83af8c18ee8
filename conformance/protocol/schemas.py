"""JSON Schemas of the files and of the protocol's messages, made from the types that read them."""

from typing import Any, Literal

import msgspec
from msgspec import Struct

from isodso.reference import Award, Bid, Case, Curve, Feeder, FeederOutcome, Outcome, Transmission
from isodso.reference.formats.case import PerPhase
from .limits import NO_LIMITS, Limits
from .requests import Json


class _Request(Struct, tag_field="op"):
    seq: int


class HelloRequest(_Request, tag="hello"):
    protocol: Literal[1]


class CurveRequest(_Request, tag="curve"):
    feeder: Feeder


class ClearRequest(_Request, tag="clear"):
    transmission: Transmission
    bids: list[Bid]


class SettleRequest(_Request, tag="settle"):
    feeder: Feeder
    mw: float
    lmp: float


class IdealRequest(_Request, tag="ideal"):
    case: Case


class CoordinateRequest(_Request, tag="coordinate"):
    case: Case


class HelloReply(Struct):
    seq: int
    protocol: Literal[1]
    name: str
    version: str
    ops: list[str]
    features: list[str]
    limits: Limits = NO_LIMITS


class _Reply(Struct, tag_field="status"):
    seq: int


class Infeasible(_Reply, tag="infeasible"):
    pass


class Error(_Reply, tag="error"):
    message: str


class Unsupported(_Reply, tag="unsupported"):
    message: str


class CurveReply(_Reply, tag="optimal"):
    curve: Curve


class _Cleared(_Reply):
    cost: float
    lmp: dict[str, float]
    generators: dict[str, Award]


class ClearReply(_Cleared, tag="optimal"):
    dsos: dict[str, Award]


class SettleReply(_Reply, tag="optimal"):
    dlmp: dict[str, PerPhase]
    aggregators: dict[str, Award]


class OutcomeReply(_Cleared, tag="optimal"):
    feeders: dict[str, FeederOutcome]


_DOCUMENTS: dict[str, Any] = {
    "case": Case,
    "outcome": Outcome,
    "request": HelloRequest
    | CurveRequest
    | ClearRequest
    | SettleRequest
    | IdealRequest
    | CoordinateRequest,
    "hello-reply": HelloReply,
    "curve-reply": CurveReply | Infeasible | Unsupported | Error,
    "clear-reply": ClearReply | Infeasible | Unsupported | Error,
    "settle-reply": SettleReply | Infeasible | Unsupported | Error,
    "ideal-reply": OutcomeReply | Infeasible | Unsupported | Error,
    "coordinate-reply": OutcomeReply | Infeasible | Unsupported | Error,
}


def schemas() -> dict[str, Json]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    made = {name: dialect | msgspec.json.schema(kind) for name, kind in _DOCUMENTS.items()}
    for schema in made.values():
        # OpenAPI's keyword, which strict validators refuse. Each choice names its own tag.
        schema.pop("discriminator", None)
    return made
