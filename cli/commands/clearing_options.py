"""The options that `solve` and `day` share."""

from pathlib import Path
from typing import Annotated

import typer

AsIdeal = Annotated[bool, typer.Option("--ideal", help="Clear it as one problem.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the outcome as JSON.")]
Draw = Annotated[
    list[str] | None,
    typer.Option(metavar="ID", help="Of many feeders, draw this one in the report. Repeatable."),
]
Tables = Annotated[
    Path | None, typer.Option(metavar="PATH", help="Write CSV files, or an .xlsx workbook.")
]
AllRows = Annotated[bool, typer.Option("--all", help="Show every row of every table.")]
Ac = Annotated[bool, typer.Option("--ac", help="Add each feeder's AC power flow.")]
