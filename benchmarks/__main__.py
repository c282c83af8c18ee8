"""`python -m benchmarks [ROW...]`. Exits 1 if two tools disagree; a missed target is a figure."""

import argparse
import os
import platform
import sys
from importlib import import_module

from benchmarks.measure import Disagreement, Settings

# A row's module is imported only when it runs, so each needs only its own peer installed.
ROWS = {
    "cvxpy": "curve_cvxpy",
    "ppopt": "curve_ppopt",
    "large-feeder": "curve_large",
    "clearing": "clearing",
    "workers": "campaign_workers",
    "growth": "campaign_growth",
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"default: {' '.join(ROWS)}")
    parser.add_argument("--repeats", type=int, default=5, help="timed runs of a solver (5)")
    parser.add_argument("--cases", type=int, default=5000, help="the smaller campaign (5000)")
    options = parser.parse_args()
    if unknown := [row for row in options.rows if row not in ROWS]:
        parser.error(f"unknown row {unknown[0]!r}; choose from {', '.join(ROWS)}")
    if min(options.repeats, options.cases) < 1:
        parser.error("--repeats and --cases must be at least 1")

    settings = Settings(options.repeats, options.cases, dict(os.environ))
    # Idle BLAS threads spin, which would count as CPU time. This must precede numpy's import.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for row in options.rows or ROWS:
        module = import_module(f"benchmarks.{ROWS[row]}")
        print(f"\n{row}: {module.__doc__}", flush=True)
        try:
            for line in module.run(settings):
                print(f"  {line}", flush=True)
        except Disagreement as error:
            print(f"  {error}", file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
