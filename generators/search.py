"""Running a strategy outside a test: drawing distinct cases, and shrinking a witness."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from types import SimpleNamespace
from unittest.mock import patch

import hypothesis
from hypothesis import HealthCheck, Phase, Verbosity
from hypothesis.strategies import SearchStrategy

from isodso.reference import Case
from isodso.reference.formats.canonical import fingerprint
from .shrinking.simplify import complexity

# Many draws repeat an earlier case, so Hypothesis is allowed this many for each one wanted.
_DRAWS_PER_CASE = 10


class _Enough(BaseException):
    """Stops Hypothesis, which would take an `Exception` for a failure."""


class _Witness(Exception):
    pass


def _without_local_constants() -> AbstractContextManager[object]:
    """Hypothesis mixes the constants of imported modules into its draws, and caches them on disk.

    A seed's cases would then depend on what is imported. No setting turns that off, so this
    replaces two private names. If a release drops them, drawing goes on and our tests fail.
    """
    return patch.multiple(
        "hypothesis.internal.conjecture.providers",
        create=True,
        _get_local_constants=lambda: SimpleNamespace(set_for_type=lambda _: ()),
        CONSTANTS_CACHE={},
    )


def _run(
    strategy: SearchStrategy[Case], count: int, seed: int, visit: Callable[[Case], None]
) -> None:
    # Every setting is given, since the CI variable and users' profiles change the defaults.
    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=_DRAWS_PER_CASE * count,
        phases=(Phase.generate, Phase.shrink),
        backend="hypothesis",
        database=None,
        deadline=None,
        derandomize=False,
        print_blob=False,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        verbosity=Verbosity.quiet,
    )
    @hypothesis.given(strategy)
    def run(case: Case) -> None:
        visit(case)

    with _without_local_constants(), suppress(_Enough, _Witness):
        run()


def draw_cases(strategy: SearchStrategy[Case], count: int, seed: int) -> list[Case]:
    """A list of `count` distinct cases from `strategy`; fewer only if the strategy runs out.

    They are the same for the same `seed` and release of Hypothesis, whatever its profile and
    whatever modules are imported. Raises whatever the strategy raises.
    """
    cases: dict[str, Case] = {}

    def keep(case: Case) -> None:
        cases.setdefault(fingerprint(case), case)
        if len(cases) == count:
            raise _Enough

    if count > 0:
        _run(strategy, count, seed, keep)
    return list(cases.values())


def find_and_shrink(
    strategy: SearchStrategy[Case],
    fails: Callable[[Case], bool],
    count: int,
    seed: int,
    budget: int,
) -> Case | None:
    """The simplest failing case that Hypothesis reaches from those of `draw_cases`.

    `budget` counts the draws after the first failure, so the result does not depend on the clock.
    """
    verdicts: dict[str, bool] = {}
    best: Case | None = None
    spent = 0

    def test(case: Case) -> None:
        nonlocal best, spent
        spent += best is not None
        if spent > budget or (best is None and len(verdicts) >= count):
            raise _Enough
        if (key := fingerprint(case)) not in verdicts:
            verdicts[key] = fails(case)
        if verdicts[key]:
            best = min(best or case, case, key=complexity)
            raise _Witness

    _run(strategy, count, seed, test)
    return best
