"""Writing exact certificates, on the audit's equations and none of the reference solver's."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Context, Decimal
from functools import cached_property
from typing import Any

from flint import fmpq

from isodso.reference import load_case, parse_case, parse_outcome, to_document
from isodso.reference.formats.case import CASE_FORMAT, Bus, Case, Curve, Feeder, Transmission
from isodso.reference.formats.documents import to_json
from isodso.reference.formats.errors import InputError, SolverError
from isodso.reference.formats.files import decode, naming, parse_json, read_bytes
from isodso.reference.formats.outcome import Outcome
from isodso.reference.formats.validation import validate_case
from .. import audit
from ..audit import Json, MarketModel, Problem
from .curve import at_export, trace_curve
from .program import to_flint, to_text
from .solver import Infeasible, Solver
from .witness import Optima, find_witness

# Bases are solved as dense matrices.
MAX_BUSES = 1_000
# Quantities times decisions. A balanced feeder has three quantities a node, a three-phase one up to
# nine, and each has one for a block and one for an aggregator.
MAX_ENTRIES = 20_000_000
# A curve has about one point a price, and each point lists every block that clears.
MAX_PRICES_TIMES_BLOCKS = 3_000_000


class CannotCertify(SolverError):
    """No certificate can be written for this case. The message says why."""


class TooLarge(CannotCertify):
    """The case, or its proof, is beyond a stated limit on size."""


class NotRefuted(CannotCertify):
    """In exact arithmetic no optimum of this case refutes the claim."""


class Proof:
    """One market, proved once and audited once, whatever number of claims it then refutes."""

    def __init__(self, case: Case) -> None:
        validate_case(case)
        document = to_document(case)
        document.pop("replay", None)
        with _as_cannot_certify():
            exact = audit.CASE(document, "case")
            self._market = MarketModel(exact)
            proof, self._find_witness = _prove(self._market)
            written = _as_text({"sqrt3": audit.SQRT3, "pi": audit.PI} | proof)
        head = {"format": audit.FORMAT, "case": document, "case_sha256": audit.digest(exact)}
        self._certificate: Json = head | written

    def certificate(self, refutes: str | None = None) -> Json:
        """With a witness against `refutes`, if given. Do not change it: its parts are shared."""
        if refutes is None:
            return self._certificate
        self._market.meter.work = 0
        with _as_cannot_certify():
            if found := self._find_witness(refutes):
                return self._certificate | {"refutation": _as_text(found)}
        raise NotRefuted(f"in exact arithmetic this case does not refute {refutes}")

    def audited(self, refutes: str | None = None) -> tuple[Json, list[str]]:
        """A certificate that passes the audit, and what it proves."""
        certificate = self.certificate(refutes)
        with _as_cannot_certify("the new certificate fails its audit: "):
            checker, work = self._audit
            if refutes is None:
                return certificate, checker.proved
            # The work is counted as an audit of this certificate alone would count it.
            checker.market.meter.work = work
            checker.market.meter.charge_for_reading({"refutation": certificate["refutation"]})
            witness = audit.WITNESS(certificate["refutation"], "refutation")
            return certificate, [*checker.proved, checker.refutation(witness)]

    @cached_property
    def _audit(self) -> tuple[audit.Audit, int]:
        checker = audit.Audit(self._certificate)
        return checker, checker.market.meter.work


@contextmanager
def _as_cannot_certify(preface: str = "") -> Iterator[None]:
    try:
        yield
    except CannotCertify:
        raise
    except audit.Unreadable as error:
        raise TooLarge(str(error)) from error
    except (SolverError, audit.Invalid) as error:
        raise CannotCertify(f"{preface}{error}") from error


def certify(case: Case, refutes: str | None = None) -> dict[str, Any]:
    """An exact proof of how a market clears, as JSON values. It is not yet audited.

    Args:
        case: The market. Each of its floats stands for its shortest decimal.
        refutes: The id of a claim, to add a witness against it.

    Raises:
        InputError: The case is invalid, or no witness is defined for that claim.
        NotRefuted: No optimum of this case refutes the claim.
        CannotCertify: The case is beyond the limits on size, or no exact optimum was reached.
    """
    _require_known(refutes)
    return Proof(case).certificate(refutes)


def _require_known(claim: str | None) -> None:
    if claim is not None and claim not in audit.CLAIMS:
        raise InputError(f"no witness is defined for {claim!r}; try {', '.join(audit.CLAIMS)}")


def certified_outcome(certificate: dict[str, Any]) -> Outcome:
    """The coordinated outcome that `certificate` states, in floats: MW, $/MWh and $/h, with exports
    and payments to a participant positive. It is not audited, so a malformed certificate raises
    KeyError, TypeError or ValueError."""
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
    certificate, _ = Proof(Case(format=CASE_FORMAT, transmission=grid, feeders=[feeder])).audited()
    points = certificate["curves"][feeder.id].get("points", ())
    return [(_as_floats(point["mw"]), _as_floats(point["cost"])) for point in points] or None


def audited_text(case: Case, refutes: str | None) -> tuple[str, list[str]]:
    """A certificate as the text of a file that passes the audit, and what it proves."""
    _require_known(refutes)
    certificate, proved = Proof(case).audited(refutes)
    text = to_json(certificate)
    if not audit.fits(text.encode()):
        raise TooLarge(f"the proof {audit.TOO_LARGE}")
    return text, proved


def read_case(source: str) -> tuple[Case, list[str]]:
    """A case, and the decimals in its file that change when read as doubles."""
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


def _prove(market: MarketModel) -> tuple[Json, Callable[[str], Json | None]]:
    """The certificate's parts, and the search for a witness against a claim."""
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
            return {"status": "infeasible", "curves": curves, "ideal": curve}, lambda _: None

    iso = market.iso({k: [(p["mw"], p["cost"]) for p in c["points"]] for k, c in curves.items()})
    solved = {"curves": curves, "ideal": _solve(market.ideal), "clearing": _solve(iso)}
    if "ray" in solved["clearing"]:
        return {"status": "infeasible"} | solved, lambda _: None

    awards, lmps = iso.check_optimal(solved["clearing"])
    settlements = {}
    for key, feeder in market.feeders.items():
        dispatch = at_export(solvers[key], feeder.export, awards[feeder.export])
        pricing = solvers[key].minimise({feeder.export: -lmps[feeder.balance]})
        settlements[key] = {"decisions": dispatch.decisions(), "multipliers": pricing.multipliers()}
    optima = Optima(market.ideal, market.join(solved["clearing"], settlements))
    outcome = market.outcome(optima.values, optima.prices)
    parts = {"status": "optimal", "outcome": outcome} | solved | {"settlements": settlements}
    return parts, lambda claim: find_witness(claim, market, iso, optima)


def _solve(problem: Problem) -> Json:
    try:
        return Solver(problem).minimise().solution()
    except Infeasible as proof:
        return {"ray": proof.ray}


def _require_size(market: MarketModel) -> None:
    quantities = market.ideal.quantities.values()
    buses, decisions = len(market.grid["buses"]), sum(q.terms is None for q in quantities)
    if buses > MAX_BUSES:
        raise TooLarge(f"{buses:,} buses are more than the limit of {MAX_BUSES:,}")
    if len(quantities) * decisions > MAX_ENTRIES:
        raise TooLarge(
            f"{len(quantities):,} quantities times {decisions:,} decisions is more than "
            f"the limit of {MAX_ENTRIES:,}"
        )
    listed = 0
    for feeder in market.feeders.values():
        prices = [q.cost for q in feeder.problem.quantities.values() if q.terms is None and q.high]
        listed += len(set(prices)) * len(prices)
    if listed > MAX_PRICES_TIMES_BLOCKS:
        raise TooLarge(
            f"its feeders' distinct prices times blocks come to {listed:,}, which is more than "
            f"the limit of {MAX_PRICES_TIMES_BLOCKS:,}"
        )


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: x if isinstance(x, str) else _as_text(x) for key, x in value.items()}
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return to_text(to_flint(value))


def _as_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_floats(item) for key, item in value.items()}
    exact = fmpq(value)
    return int(exact.p) / int(exact.q)
