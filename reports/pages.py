"""The pages, from templates."""

from pathlib import Path

from markupsafe import escape

from isodso.properties.record import Run
from isodso.reference import Case, Outcome
from isodso.reference.files import StrPath, write_text


def write_report(run: Run, folder: StrPath) -> None:
    rows = "".join(f"<li>{escape(check.id)}: {check.verdict}</li>" for check in run.checks)
    write_text(Path(folder, "index.html"), f"<!doctype html><h1>{run.standing}</h1><ul>{rows}</ul>")


def write_market_report(case: Case, outcome: Outcome, folder: StrPath) -> None:
    write_text(
        Path(folder, "index.html"), f"<!doctype html><h1>{escape(case.name)}: {outcome.status}</h1>"
    )
