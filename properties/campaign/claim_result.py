"""The verdict of one claim on one market."""

from msgspec import Struct

from isodso.reference import SolverError
from ..claims.assertions import ClaimError, described
from ..judging.findings import Figure
from ..record import Verdict

_OUR_FAULT = "isodso failed with"


class ClaimResult(Struct, array_like=True, omit_defaults=True):
    """`reason` says why it is refuted, undecided or skipped, or what part of the market held."""

    verdict: Verdict
    residual: float = 0.0
    certified: bool = False
    shows_cause: bool = False
    reason: str = ""
    figures: list[Figure] = []
    differed: bool = False
    traceback: str = ""

    @property
    def is_open(self) -> bool:
        """Undecided for floating point's sake, and not by a fault of ours."""
        return self.verdict == "undecided" and not self.reason.startswith(_OUR_FAULT)


def undecided(error: Exception) -> ClaimResult:
    """No error, ours or a user's, may end a long campaign or pass."""
    if isinstance(error, ClaimError):
        return ClaimResult("undecided", reason=str(error), traceback=error.traceback)
    reason = str(error) if isinstance(error, SolverError) else f"{_OUR_FAULT} {described(error)}"
    return ClaimResult("undecided", reason=reason)
