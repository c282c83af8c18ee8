"""The entry point: testing an object or a command."""

import math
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
    time_budget: float | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Run:
    """Test an ISO or a DSO on built-in and generated cases.

    Args:
        implementation: An object with the ops as methods, or a command as a list of words.
        cases: How many to generate: by default 200, or 0 with `given`. 0 leaves the vectors alone.
        given: Cases in place of the built-in ones. Generated cases then use their networks.
        seed: For the generated cases. Random by default, and recorded.
        checks: Ids or patterns of the checks to run. By default, all.
        known_failures: Ids or patterns of the checks that may fail without failing the run.
        tolerance: How far a right answer may be from an optimal one.
        timeout: The longest wait for one reply from a command, in seconds.
        shrink_seconds: The time for making counterexamples smaller.
        fail_fast: Whether to stop testing at the first failure.
        time_budget: Seconds after which to send no more test requests. The rest is listed as not
            tested. Shrinking then gets at most a quarter as long again.
        progress: Called with a stage's name, the cases done and their total.

    Returns:
        The run record. Its `standing` is "as expected", "failed" or "no verdict".

    Raises:
        InputError: An argument is invalid, or the command cannot start.
    """
    count = (0 if given else CASES) if cases is None else cases
    if not (count >= 0 and shrink_seconds >= 0):
        raise InputError("the number of cases and the time for shrinking must be at least 0")
    if not (time_budget is None or time_budget > 0):
        raise InputError(f"the time budget must be a number of seconds above 0, not {time_budget}")
    for case in given:
        validate_case(case)
    campaign = Campaign(
        Client(open_channel(implementation, timeout), tolerance or Tolerance()),
        RunLog(selected(checks), matching(known_failures)),
        fail_fast,
        progress,
        time_budget or math.inf,
    )
    seed = secrets.randbelow(2**31) if seed is None else seed
    return campaign.run(given, count, seed, shrink_seconds, may_draw_more=cases is None)
