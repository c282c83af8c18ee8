"""Print which check catches each fault, as a Markdown table. Exits 1 if one is missed."""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

from faults.catalogue import FAULTS
from faults.hunt import hunt

_MOST_MARKETS, _CONTROL_MARKETS = 5000, 200


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m faults", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("words", nargs="*", help="only faults whose names hold these")
    options = parser.parse_args()
    faults = [one for one in FAULTS if all(word in one.name for word in options.words)]
    if not faults:
        parser.error("no fault has such a name")

    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if forks else "spawn")
    if forks:
        context.set_forkserver_preload(["cvxpy", "flint", "hypothesis", "scipy.sparse.linalg"])
    with ProcessPoolExecutor(mp_context=context, max_tasks_per_child=1) as pool:
        control = pool.submit(hunt, None, options.seed, _CONTROL_MARKETS)
        hunts = [pool.submit(hunt, fault, options.seed, _MOST_MARKETS) for fault in faults]
        print("| Fault | In | First caught by | Markets |\n|---|---|---|---|")
        for fault, pending in zip(faults, hunts, strict=True):
            checks, markets = pending.result()
            caught = ", ".join(f"`{check}`" for check in checks[:2]) or "MISSED"
            more = f" and {len(checks) - 2} more" * (len(checks) > 2)
            print(f"| {fault.name} | `{fault.module}` | {caught}{more} | {markets} |", flush=True)
    missed = sum(not pending.result().checks for pending in hunts)
    alarms, markets = control.result()
    print(f"\n{len(faults) - missed} of {len(faults)} faults caught.")
    print(f"Without a fault, {', '.join(alarms) or 'nothing'} failed in {markets} markets.")
    return 1 if missed or alarms else 0


if __name__ == "__main__":
    sys.exit(main())
