"""One market, with all that the claims ask about it worked out once, and only when asked."""

from collections.abc import Callable
from functools import cached_property, wraps
from random import Random
from typing import Any, NamedTuple, TypeVar

from isodso.reference import Case, Outcome, SolverError
from isodso.reference.coordination import Coordination
from isodso.reference.dso import Dso
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.topology import Tree
from isodso.reference.ideal import Ideal
from isodso.reference.numerics.keys import Key
from isodso.reference.numerics.program import Solution
from .certify.certificates import Proof, TooLarge
from .conditioning import near_tie
from .judging.tolerance import DEFAULT_TOLERANCE, Tolerance
from .judging.values import NamedAnswer, Tariff, market_tariffs, named_outcome

T = TypeVar("T")
NOT_ON_A_LARGE_CASE = "a case of this size is {} only with --exact or --check"


class Settled(NamedTuple):
    """A DSO with its award and price, and its solutions of (3) and (4) for them."""

    dso: Dso
    mw: float
    lmp: float
    dispatch: Solution
    pricing: Solution


def _once(work: Callable[["Study"], T]) -> "cached_property[T]":
    """A cached property that keeps a failure too, so that each claim does not wait for it again."""

    @wraps(work)
    def attempt(study: "Study") -> T:
        if work in study._failures:
            raise study._failures[work]
        try:
            return work(study)
        except Exception as error:
            study._failures[work] = error
            raise

    return cached_property(attempt)


class Study:
    """What a claim is given: a market, solved each way when that is first asked for.

    `case` is the market, and `tolerance.of(value)` the error to allow in a value. `outcome` is the
    result of the paper's scheme, as from `coordinate`, and `ideal_outcome` that of `solve_ideal`.
    Those two raise `SolverError` if floating point cannot decide, and a bad case raises
    `InputError` at once. All other attributes serve isodso's own claims, and are not public.
    """

    def __init__(
        self, case: Case, tolerance: Tolerance = DEFAULT_TOLERANCE, known_as: str | None = None
    ) -> None:
        self.case, self.tolerance, self._known_as = case, tolerance, known_as
        self.coordination = Coordination(case)
        self.dsos = self.coordination.dsos
        # On a large case that was given, claims take samples, and nothing is certified.
        self.saves_time = False
        self._failures: dict[object, Exception] = {}

    @_once
    def outcome(self) -> Outcome:
        return self.coordination.outcome

    @property
    def ideal_outcome(self) -> Outcome:
        return self.ideal.outcome

    @_once
    def ideal(self) -> Ideal:
        return Ideal(self.coordination.case)

    @property
    def has_solved_ideal(self) -> bool:
        return "ideal" in vars(self)

    @cached_property
    def fingerprint(self) -> str:
        return self._known_as or fingerprint(self.coordination.case)

    @property
    def clears(self) -> bool:
        """Is the coordinated market feasible? Asking this does not solve the ideal one."""
        return self.outcome.status == "optimal"

    @property
    def feasible(self) -> bool:
        """Are both markets feasible?"""
        return self.clears and self.ideal.solution is not None

    @_once
    def settled(self) -> list[Settled]:
        """Each DSO, or none if the coordinated market is infeasible."""
        return [self._settled(dso) for dso in self.dsos] if self.clears else []

    def _settled(self, dso: Dso) -> Settled:
        cleared = self.coordination.outcome
        mw, lmp = cleared.feeders[dso.feeder.id].mw, cleared.lmp[dso.feeder.bus]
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
    def trees(self) -> dict[str, Tree]:
        return {dso.feeder.id: dso.tree for dso in self.dsos}

    @cached_property
    def tariffs(self) -> dict[Key, Tariff]:
        return market_tariffs(self.case, self.trees)

    @property
    def certificate(self) -> dict[str, Any]:
        return self.audited_certificate()

    def audited_certificate(self, refutes: str | None = None) -> dict[str, Any]:
        """The market is proved and audited once, and each refutation adds only its witness."""
        if self.saves_time:
            raise TooLarge(NOT_ON_A_LARGE_CASE.format("certified"))
        return self._proof.audited(refutes)[0]

    @_once
    def _proof(self) -> Proof:
        (proof := Proof(self.case)).audited()
        return proof

    @cached_property
    def near_tie(self) -> str | None:
        return near_tie(self.ideal)

    @cached_property
    def tie(self) -> str | None:
        """What is not unique in the market's optimum, in words."""
        if self.ideal.solution is None:
            return None
        optima = {"dispatch": self.ideal.dispatches, "set of prices": self.ideal.prices}
        tied = [f"more than one optimal {name}" for name, one in optima.items() if one.alternative]
        return " and ".join(tied) or None

    def rng(self, purpose: str) -> Random:
        """Random choices that depend on the market alone, so that a replay repeats them."""
        return Random(f"{self.fingerprint} {purpose}")


def dispatch_on_curve(dso: Dso, mw: float) -> Solution:
    if (solution := dso.dispatch_award(mw)) is None:
        raise SolverError(f"feeder {dso.feeder.id!r} cannot deliver {mw} MW, which is on its curve")
    return solution
