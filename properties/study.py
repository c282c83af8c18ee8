"""One market, solved both ways, with all that the claims ask about it worked out once."""

from functools import cached_property
from random import Random
from typing import Any, NamedTuple

from isodso.reference import Case, SolverError
from isodso.reference.coordination import Coordination
from isodso.reference.dso import Dso
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.ideal import Ideal
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.program import Solution
from .certify.certificates import CannotCertify, Proof
from .conditioning import near_tie
from .judging.tolerance import DEFAULT_TOLERANCE, Tolerance
from .judging.values import NamedAnswer, Tariff, market_tariffs, named_outcome


class Settled(NamedTuple):
    """A DSO with its award and price, and its solutions of (3) and (4) for them."""

    dso: Dso
    mw: float
    lmp: float
    dispatch: Solution
    pricing: Solution


class Study:
    """Raises `SolverError` if the market cannot be solved. `known_as` is its fingerprint."""

    def __init__(
        self, case: Case, tolerance: Tolerance = DEFAULT_TOLERANCE, known_as: str | None = None
    ) -> None:
        self.case, self.tolerance, self.fingerprint = case, tolerance, known_as or fingerprint(case)
        self.coordination, self.ideal = Coordination(case), Ideal(case)
        self.dsos, self.outcome = self.coordination.dsos, self.coordination.outcome
        self.feasible = self.outcome.status == "optimal" and self.ideal.solution is not None
        self.settled = [self._settled(dso) for dso in self.dsos] if self.feasible else []

    def _settled(self, dso: Dso) -> Settled:
        mw, lmp = self.outcome.feeders[dso.feeder.id].mw, self.outcome.lmp[dso.feeder.bus]
        return Settled(dso, mw, lmp, dispatch_on_curve(dso, mw), dso.pricing(lmp))

    @property
    def clearing(self) -> Solution:
        """The ISO's solution of (2)."""
        iso = self.coordination.iso
        if iso is None or iso.solution is None:
            raise ValueError("an infeasible market has no clearing")
        return iso.solution

    @cached_property
    def coordinated(self) -> NamedAnswer:
        return named_outcome(self.outcome)

    @cached_property
    def tariffs(self) -> dict[Key, Tariff]:
        return market_tariffs(self.case, self.ideal.trees)

    @property
    def certificate(self) -> dict[str, Any]:
        return self.audited_certificate()

    def audited_certificate(self, refutes: str | None = None) -> dict[str, Any]:
        """The market is proved and audited once, and each refutation adds only its witness."""
        if isinstance(self._proof, CannotCertify):
            raise self._proof
        return self._proof.audited(refutes)[0]

    @cached_property
    def _proof(self) -> Proof | CannotCertify:
        """A failure is kept too, so that each claim does not wait for it again."""
        try:
            (proof := Proof(self.case)).audited()
        except CannotCertify as error:
            return error
        return proof

    @cached_property
    def near_tie(self) -> str | None:
        return near_tie(self.ideal)

    def rng(self, purpose: str) -> Random:
        """Random choices that depend on the market alone, so that a replay repeats them."""
        return Random(f"{self.fingerprint} {purpose}")


def dispatch_on_curve(dso: Dso, mw: float) -> Solution:
    if (solution := dso.dispatch_award(mw)) is None:
        raise SolverError(f"feeder {dso.feeder.id!r} cannot deliver {mw} MW, which is on its curve")
    return solution
