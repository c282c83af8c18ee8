"""The option `--opendss`, and the warnings about what an imported feeder holds fixed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from isodso.reference import Case, Outcome
from isodso.reports.opendss import opendss_warnings
from .terminal import warn

OpenDss = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[ID=]SCRIPT",
        help="Solve a feeder's dispatch in its OpenDSS script, with its controls. Repeatable.",
    ),
]


def chosen(case: Case, settings: Sequence[str] | None) -> dict[str, Path]:
    """Each script by its feeder's id. Call it before solving, so that a slip is found at once."""
    if not settings:
        return {}
    from isodso.importers.opendss.outcomes import scripts_by_feeder

    return scripts_by_feeder(case, settings)


def checked(case: Case, outcome: Outcome, scripts: Mapping[str, Path]) -> Outcome:
    """The outcome with OpenDSS's flows. Prints their warnings, and those of the import."""
    if not any(feeder.model == "three_phase" for feeder in case.feeders):
        return outcome
    from isodso.importers.held_voltages import recalled
    from isodso.importers.opendss.outcomes import with_opendss

    outcome = with_opendss(case, outcome, scripts)
    for warning in recalled(case) + opendss_warnings(outcome):
        warn(f"warning: {warning}")
    if scripts and outcome.status == "infeasible":
        warn("warning: the market is infeasible, so there is no dispatch to solve in OpenDSS")
    return outcome
