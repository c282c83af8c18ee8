"""Print the table of secure bids in docs/practice.md: `python -m benchmarks.secure [FILE ...]`.

A feeder, a .m or .dss file, gets its homes and its grid from `benchmarks.practice`. Anything else
is a case, whose first feeder is shown. Time and memory are of `isodso solve --secure --workers 1`.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from msgspec.structs import replace

from benchmarks.practice import read, with_homes
from isodso.practice.ac.power_flow import voltage_range
from isodso.reference import Case, load_case, load_outcome, save

HEADER = [
    *("Feeder", "Award MW", "Lowest p.u.", "Limits broken", "Gap $/h", "Off the optimum $/h"),
    *("Security costs $/h", "CPU s", "Peak MB"),
]


def case_of(source: str) -> Case:
    if Path(source).suffix not in (".m", ".dss"):
        return load_case(source)
    return replace(load_case("ieee118-33-240"), feeders=[with_homes(read(Path(source)))])


def row(case: Case) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        save(case, source := Path(folder, "case.json"))
        command = ["solve", str(source), "--secure", "--workers", "1", "--json"]
        with (answer := Path(folder, "outcome.json")).open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", "isodso.cli", *command], stdout=output
            )
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"isodso exited {os.waitstatus_to_exitcode(status)}")
        outcome = load_outcome(answer)
    name, bidding = case.feeders[0].id, outcome.bidding
    result = outcome.feeders[name]
    assert bidding and result.detail and result.detail.ac
    bid, ac = bidding.feeders[name], result.detail.ac
    return [
        *(name, f"{result.mw:.3f}", f"{voltage_range(ac)[0]:.4f}", str(len(ac.violations or []))),
        *(f"{bid.gap:.4f}", f"{bid.lost_opportunity:.4f}", f"{bidding.extra_cost:.2f}"),
        *(f"{usage.ru_utime + usage.ru_stime:.1f}", f"{usage.ru_maxrss / 1e3:,.0f}"),
    ]


def main() -> None:
    print(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
    for source in sys.argv[1:] or ["ieee118-33-240"]:
        print(f"| {' | '.join(row(case_of(source)))} |", flush=True)


if __name__ == "__main__":
    main()
