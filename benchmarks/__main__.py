"""`python -m benchmarks [ROW...]` prints the tables of docs/performance.md, and its progress on
standard error. It exits 1 if two tools disagree; a missed target is a figure.
"""

import argparse
import os
import platform
import sys
from contextlib import suppress
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from benchmarks.measure import CKT5_SOURCE, IEEE123_SOURCE, Disagreement, Settings, Skipped

SOLVING = ["Row", "Work", "isodso", "Peer", "Agree to", "Times faster", "Target"]
COMMANDS = ["Row", "Feeders, nodes, homes", "`solve`", "`solve --ideal`", "Ratio", "Target"]
TARIFFS = ["Row", "Offers on ckt5", "`solve`", "`solve --ideal`", "Ratio", "Target"]
SCALE = ["Row", "Three-phase nodes and homes", "Points", "Time", "Peak memory", "Target"]
CAMPAIGNS = ["Row", "Run", "Time", "Peak memory", "Against", "Ratio", "Target"]
STAGES = ["Row", "Run", "Shares of the CPU time"]
DAYS = ["Row", "Homes, intervals", "`import`", "`day`", "`day --ideal`", "Target"]
# A row's module is imported only when it runs, so each needs only its own peer installed.
ROWS = {
    "cvxpy": (SOLVING, "curve_cvxpy", "run"),
    "ppopt": (SOLVING, "curve_ppopt", "run"),
    "large-feeder": (SOLVING, "curve_large", "run"),
    "clearing": (SOLVING, "clearing", "run"),
    "commands": (COMMANDS, "commands", "against_ideal"),
    "tariffs": (TARIFFS, "commands", "tariffs"),
    "scale": (SCALE, "commands", "scale"),
    "release": (CAMPAIGNS, "campaigns", "against_release"),
    "one-claim": (CAMPAIGNS, "campaigns", "one_claim"),
    "day": (DAYS, "day", "run"),
    "workers": (CAMPAIGNS, "campaigns", "workers"),
    "growth": (CAMPAIGNS, "campaigns", "growth"),
    "exact": (CAMPAIGNS, "campaigns", "exact"),
    "stages": (STAGES, "campaigns", "stages"),
}
PACKAGES = ("numpy", "scipy", "highspy", "cvxpy", "ppopt", "PYPOWER", "pypsa")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"default: {' '.join(ROWS)}")
    parser.add_argument("--repeats", type=int, default=3, help="rounds of each comparison (3)")
    parser.add_argument("--cases", type=int, default=5000, help="the largest campaign (5000)")
    parser.add_argument("--homes", type=int, default=5000, help="the largest feeder (5000)")
    parser.add_argument("--ckt5", type=Path, metavar="FILE", help=f"for `tariffs`: {CKT5_SOURCE}")
    parser.add_argument("--ieee123", type=Path, metavar="FILE", help=f"for `day`: {IEEE123_SOURCE}")
    options = parser.parse_args()
    if unknown := [row for row in options.rows if row not in ROWS]:
        parser.error(f"unknown row {unknown[0]!r}; choose from {', '.join(ROWS)}")
    if options.repeats < 1 or min(options.cases, options.homes) < 20:
        parser.error("--repeats must be at least 1, and --cases and --homes at least 20")
    for name, source in (("ckt5", CKT5_SOURCE), ("ieee123", IEEE123_SOURCE)):
        if (path := getattr(options, name)) and not path.is_file():
            parser.error(f"--{name}: {path} is not a file; it should be {source}")

    settings = Settings(
        options.repeats,
        options.cases,
        options.homes,
        dict(os.environ),
        options.ckt5,
        options.ieee123,
    )
    # Idle BLAS threads spin, which would count as CPU time. This must precede numpy's import.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    lines, last_header, status = [_machine()], None, 0
    for row in options.rows or ROWS:
        header, module, function = ROWS[row]
        if header is not last_header:
            lines += ["", _line(header), "|" + "---|" * len(last_header := header)]
        name = f"`{row}`"
        try:
            for cells in getattr(import_module(f"benchmarks.{module}"), function)(settings):
                lines.append(_line([name, *cells]))
                print(lines[-1], file=sys.stderr, flush=True)
                name = ""
        except (Skipped, Disagreement) as reason:
            status |= isinstance(reason, Disagreement)
            lines.append(_line([f"`{row}`", f"**{type(reason).__name__}**: {reason}"]))
    print("\n".join(lines))
    return status


def _line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _machine() -> str:
    parts = [f"{os.cpu_count()} {platform.machine()} cores", f"Python {platform.python_version()}"]
    for name in PACKAGES:
        with suppress(PackageNotFoundError):
            parts.append(f"{name} {version(name)}")
    return ", ".join(parts)


if __name__ == "__main__":
    sys.exit(main())
