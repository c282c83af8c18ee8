"""The entry point: testing an object or a command."""

import secrets
from collections.abc import Callable, Collection, Sequence

from isodso.properties import Tolerance
from isodso.properties.record import Run
from isodso.reference import Case, InputError
from isodso.reference.formats.validation import validate_case
from . import CASES, SHRINK_SECONDS, TIMEOUT
from .checks import matching, selected
from .client import Client
from .protocol.channels import open_channel
from .run_log import RunLog
from .runner import Campaign


def conform(
    implementation: object,
    *,
    cases: int | None = None,
    given: Sequence[Case] = (),
    seed: int | None = None,
    checks: Collection[str] = (),
    known_failures: Collection[str] = (),
    tolerance: Tolerance | None = None,
    timeout: float = TIMEOUT,
    shrink_seconds: float = SHRINK_SECONDS,
    fail_fast: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> Run:
    """Test an object that has the ops as methods, or a command given as a list of words.

    The fixed vectors run first, then the ladder of sizes, then `cases` generated ones. With `given`
    cases, those run alone, followed by `cases` variations on their networks. `timeout` applies only
    to a command.
    """
    count = (0 if given else CASES) if cases is None else cases
    if not (count >= 0 and shrink_seconds >= 0):
        raise InputError("the number of cases and the time for shrinking must be at least 0")
    for case in given:
        validate_case(case)
    campaign = Campaign(
        Client(open_channel(implementation, timeout), tolerance or Tolerance()),
        RunLog(selected(checks), matching(known_failures)),
        fail_fast,
        progress,
    )
    seed = secrets.randbelow(2**31) if seed is None else seed
    return campaign.run(given, count, seed, shrink_seconds, may_draw_more=cases is None)
