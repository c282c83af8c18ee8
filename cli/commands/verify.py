"""`isodso verify`, and the replay of its counterexamples."""

import os
from collections.abc import Sequence
from math import inf, isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NoReturn

import typer

from isodso.properties import Tolerance
from isodso.reference import Case, InputError, load_case
from isodso.reference.formats.case import size_of
from .. import runs
from ..runs import AsJson, Checks, Junit, finish, typed_command
from ..terminal import progress, say, table, warn

if TYPE_CHECKING:
    from isodso.properties.campaign.plan import Plan

_DEFAULT_CASES = 1000
# No solve of a market with so few buses and nodes takes long.
_QUICK_SIZE = 50
ClaimFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--claims",
        metavar="FILE.py",
        help="Run this Python file, and test its claims in place of isodso's. Repeatable.",
    ),
]


def verify(
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CASE]...", help="Files or built-in cases to check instead."),
    ] = None,
    cases: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help=f"Distinct markets to generate (default {_DEFAULT_CASES}). "
            "With CASEs: random offers and loads on their networks.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="One seed gives one result.")] = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="W", help="Processes (default: one a core).")
    ] = None,
    report: Annotated[
        Path, typer.Option(metavar="DIR", help="Where run.json and index.html go.")
    ] = Path("isodso-report"),
    profile: Annotated[
        Literal["default", "large", "homes", "stress"],
        typer.Option(help="The kind of market to generate."),
    ] = "default",
    exact: Annotated[
        bool, typer.Option("--exact", help="Certify every market and every refutation.")
    ] = False,
    checks: Checks = None,
    claim_files: ClaimFiles = None,
    time_budget: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="Stop after this long (exit 3).")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the unfinished run of this command in DIR.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    list_claims: Annotated[bool, typer.Option("--list", help="List the claims and stop.")] = False,
    junit: Junit = None,
    as_json: AsJson = False,
) -> None:
    """Check the paper's claims, or your own, on generated and built-in markets or on yours."""
    if time_budget is not None and isnan(time_budget):
        raise InputError("--time-budget must be a number of seconds")
    given = [load_case(source) for source in sources or ()]
    # A worker solves small problems on one core, and idle BLAS threads would spin on the others.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    from isodso.properties.campaign.checkpoints import Checkpoints
    from isodso.properties.campaign.plan import make_plan
    from isodso.properties.campaign.results import record_of
    from isodso.properties.campaign.runner import Campaign
    from isodso.properties.campaign.workers import choose_workers
    from isodso.properties.claims.user_files import read_claim_files

    count = (0 if given else _DEFAULT_CASES) if cases is None else cases
    files = read_claim_files(claim_files or ())
    plan = make_plan(
        given, count, seed=seed, profile=profile, exact=exact, checks=checks or (), files=files
    )
    if list_claims:
        return _list_claims(plan)
    pool = choose_workers(workers, scheduler, _is_quick(plan) and time_budget is None)
    checkpoints = Checkpoints(report, plan, typed_command(), resume)
    if resume and not checkpoints.resuming:
        warn(f"warning: {report} holds no unfinished run, so this one starts from the beginning")
    campaign = Campaign(plan, checkpoints)
    runs.interrupt_once()
    with progress() as show:
        campaign.run(pool, inf if time_budget is None else time_budget, show)
    if campaign.cut_short:
        warn("To go on, repeat the command with --resume.")
    try:
        finish(record_of(campaign, typed_command(), report), report, junit, as_json)
    except typer.Exit:
        if not campaign.cut_short:
            checkpoints.discard()
        raise


def _is_quick(plan: "Plan") -> bool:
    """Anything else runs in a worker, which can be stopped in the middle of a solver's call."""
    is_one = len(plan.given) == 1 and not plan.count
    return is_one and not plan.files and size_of(plan.given[0]) <= _QUICK_SIZE


def _list_claims(plan: "Plan") -> None:
    rows = ([one.id, one.expected, one.statement] for one in map(plan.claim, plan.claims))
    table("Claims", ["claim", "expected", "statement"], rows, left=3)


def replay_claims(
    case: Case,
    source: str,
    claim_files: Sequence[Path],
    tolerance: Tolerance,
    report: Path | None,
    as_json: bool,
) -> NoReturn:
    """Check the claim that a saved counterexample names, or every claim if it names none."""
    from isodso.properties.campaign.plan import make_plan
    from isodso.properties.campaign.results import expecting_witness, record_of
    from isodso.properties.campaign.runner import Campaign
    from isodso.properties.campaign.workers import choose_workers
    from isodso.properties.claims import CLAIMS
    from isodso.properties.claims.user_files import claims_in, read_claim_files

    note, files = case.replay or {}, read_claim_files(claim_files)
    name, known = note.get("check"), {*CLAIMS, *claims_in(files)}
    if name is not None and not (isinstance(name, str) and name in known):
        hint = "nor in a file of --claims" if files else "so give its file with --claims"
        raise InputError(
            f"{source}: replay, check: {name!r:.80} is not a claim of `isodso verify`, {hint}"
        )
    checks, files = [name] if name else [], () if name in CLAIMS else files
    campaign = Campaign(plan := make_plan([case], checks=checks, tolerance=tolerance, files=files))
    if name is None:
        campaign.warnings.append(f"{source} names no check to replay, so every claim was tested.")
    runs.interrupt_once()
    with progress() as show:
        campaign.run(choose_workers(1, None, _is_quick(plan)), progress=show)
    run = record_of(campaign, typed_command(), report)
    if name is not None and note.get("verdict") != "undecided" and not run.cut_short:
        run = expecting_witness(run)
    if name is not None and not as_json and run.standing == "as expected" and not files:
        say(CLAIMS[name].statement)
        runs.show_counterexamples(run.checks[0])
    finish(run, report, None, as_json)
