"""Writing exact certificates, on the audit's equations and none of the reference solver's."""

import json
import os
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

from flint import fmpq

from isodso.reference.formats.case import CASE_FORMAT, Bus, Case, Curve, Feeder, Transmission
from isodso.reference.formats.documents import (
    load_case,
    parse_case,
    parse_outcome,
    to_document,
    to_json,
)
from isodso.reference.formats.errors import InputError, SolverError
from isodso.reference.formats.files import decode, naming, parse_json, read_bytes
from isodso.reference.formats.outcome import Outcome
from isodso.reference.formats.validation import validate_case
from .. import audit
from ..audit import Json, Market, Problem
from .curve import at_export, trace_curve
from .program import to_flint
from .solver import Infeasible, Solver
from .witness import find_witness

# Bases are solved as dense matrices.
MAX_BUSES = 1_000
MAX_ENTRIES = 20_000_000


class CannotCertify(SolverError):
    """No certificate can be written for this case. The message says why."""


class TooLarge(CannotCertify):
    """The case, or its proof, is beyond a stated limit on size."""


class NotRefuted(CannotCertify):
    """In exact arithmetic the claim holds for this case, at every optimum."""


def certify(case: Case, refutes: str | None = None) -> dict[str, Any]:
    """A JSON-ready certificate for the case and, given a claim's id, a witness against it."""
    if refutes is not None and refutes not in audit.CLAIMS:
        raise InputError(f"no witness is defined for {refutes!r}; try {', '.join(audit.CLAIMS)}")
    validate_case(case)
    document = to_document(case)
    document.pop("replay", None)
    try:
        exact = audit.CASE(document, "case")
        proof = _prove(Market(exact), refutes)
    except CannotCertify:
        raise
    except audit.Unreadable as error:
        raise TooLarge(str(error)) from error
    except (SolverError, audit.Invalid) as error:
        raise CannotCertify(str(error)) from error
    if refutes is not None and "refutation" not in proof:
        raise NotRefuted(f"in exact arithmetic this case does not refute {refutes}")
    head = {"format": audit.FORMAT, "case": document, "case_sha256": audit.digest(exact)}
    return {**head, **_as_text({"sqrt3": audit.SQRT3, "pi": audit.PI} | proof)}


def certified_outcome(certificate: dict[str, Any]) -> Outcome:
    """The coordinated outcome that a certificate states, rounded to floats. It is not audited."""
    if certificate["status"] == "infeasible":
        return parse_outcome({"status": "infeasible"})
    outcome = _as_floats(certificate["outcome"])
    for key, feeder in outcome["feeders"].items():
        points = certificate["curves"][key]["points"]
        feeder["curve"] = [[_as_floats(p["mw"]), _as_floats(p["cost"])] for p in points]
    return parse_outcome({"status": "optimal"} | outcome)


def exact_curve(feeder: Feeder) -> Curve | None:
    """A feeder's audited curve, rounded to floats. None if it is infeasible."""
    grid = Transmission(buses=[Bus(id=feeder.bus)], generators=[])
    certificate = certify(Case(format=CASE_FORMAT, transmission=grid, feeders=[feeder]))
    try:
        audit.audit(certificate)
    except audit.Invalid as error:
        raise CannotCertify(str(error)) from error
    points = certificate["curves"][feeder.id].get("points", ())
    return [(_as_floats(point["mw"]), _as_floats(point["cost"])) for point in points] or None


def audited_text(case: Case, refutes: str | None) -> tuple[str, list[str]]:
    """A certificate as the text of a file that passes the audit, and what it proves."""
    certificate = certify(case, refutes)
    text = to_json(certificate)
    if len(text) > audit.MAX_FILE_BYTES:
        raise TooLarge(f"the proof is larger than the limit of {audit.MAX_FILE_BYTES // 2**20} MiB")
    try:
        return text, audit.audit(certificate)
    except audit.Unreadable as error:
        raise TooLarge(str(error)) from error
    except audit.Invalid as error:
        raise CannotCertify(f"the new certificate fails its audit: {error}") from error


def read_case(source: str) -> tuple[Case, list[str]]:
    """A case, and those decimals of its file that did not survive as doubles."""
    if not os.path.exists(source) or os.path.isdir(source):  # noqa: PTH110, PTH112
        return load_case(source), []
    with naming(source):
        text = decode(read_bytes(source))
        case = parse_case(parse_json(text))
    decimals: list[str] = []
    json.loads(text, parse_float=decimals.append)
    # Without traps, an exponent beyond even a Decimal's range reads as NaN, which equals nothing.
    quiet = Context(traps=[])
    return case, [d for d in decimals if Decimal(d, quiet) != Decimal(repr(float(d)))]


def _prove(market: Market, refutes: str | None) -> Json:
    _require_size(market)
    solvers = {key: Solver(feeder.problem) for key, feeder in market.feeders.items()}
    curves = {}
    for key, feeder in market.feeders.items():
        try:
            curves[key] = trace_curve(solvers[key], feeder.export)
        except Infeasible as proof:
            curves[key] = {"ray": proof.ray}
    for curve in curves.values():
        if "ray" in curve:
            # A feeder's limits are the ideal market's too, so its ray serves both.
            return {"status": "infeasible", "curves": curves, "ideal": curve}

    iso = market.iso({k: [(p["mw"], p["cost"]) for p in c["points"]] for k, c in curves.items()})
    solved = {"curves": curves, "ideal": _solve(market.ideal), "clearing": _solve(iso)}
    if "ray" in solved["clearing"]:
        return {"status": "infeasible"} | solved

    _, awards, lmps = iso.optimum(solved["clearing"])
    settlements = {}
    for key, feeder in market.feeders.items():
        dispatch = at_export(solvers[key], feeder.export, awards[feeder.export])
        pricing = solvers[key].minimise({feeder.export: -lmps[feeder.bus]})
        settlements[key] = {"decisions": dispatch.decisions(), "multipliers": pricing.multipliers()}
    coordinated = market.joined(solved["clearing"], settlements)
    outcome = market.outcome(market.ideal.optimum(coordinated))
    parts = {"status": "optimal", "outcome": outcome} | solved | {"settlements": settlements}
    if refutes and (witness := find_witness(refutes, market, iso, coordinated)):
        parts["refutation"] = witness
    return parts


def _solve(problem: Problem) -> Json:
    try:
        return Solver(problem).minimise().solution()
    except Infeasible as proof:
        return {"ray": proof.ray}


def _require_size(market: Market) -> None:
    quantities = market.ideal.quantities.values()
    buses, decisions = len(market.grid["buses"]), sum(q.terms is None for q in quantities)
    if buses > MAX_BUSES:
        raise TooLarge(f"{buses:,} buses are more than the limit of {MAX_BUSES:,}")
    if len(quantities) * decisions > MAX_ENTRIES:
        raise TooLarge(
            f"{len(quantities):,} quantities times {decisions:,} decisions is more than "
            f"the limit of {MAX_ENTRIES:,}"
        )


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    if not isinstance(value, Fraction):
        return value
    # FLINT writes it, because Python refuses to write a long integer.
    written = str(to_flint(value))
    if max(map(len, written.split("/"))) > audit.MAX_DIGITS:
        raise TooLarge(f"the proof needs numbers of more than {audit.MAX_DIGITS:,} digits")
    return written


def _as_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_floats(item) for key, item in value.items()}
    exact = fmpq(value)
    return int(exact.p) / int(exact.q)
