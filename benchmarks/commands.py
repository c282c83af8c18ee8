"""Whole `isodso solve` commands on markets of homes. These rows need an otherwise idle machine."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.measure import (
    CKT5_SOURCE,
    Disagreement,
    Rows,
    Settings,
    Skipped,
    Usage,
    at_most,
    run_isodso,
    verdict,
)
from isodso.generators.drawing.neighbourhoods import neighbourhoods
from isodso.generators.drawing.tariffs import with_tariffs
from isodso.reference import Case, load_case, save

# Feeders, nodes, homes, whether they are three-phase, and the most times the ideal market's time.
MARKETS = [(1, 3000, 1000, False, 5), (1, 1000, 1000, True, 5), (100, 300, 100, False, 1)]
# The tariffs, the options of the import, and the most times the ideal market's time.
ON_CKT5 = [("one", [], 3), ("noon", ["--ratings"], 5), ("three", [], 2.4)]
# The targets of the largest three-phase feeder.
TARGET_HOMES, MOST_SECONDS, MOST_MEGABYTES = 5000, 40, 1000
COST_TOLERANCE = 1e-4  # $/h


@contextmanager
def saved(case: Case) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        save(case, path := Path(folder, "case.json"))
        yield path


def solve(
    case: Path, settings: Settings, *, ideal: bool, every_s: float | None = None
) -> tuple[Usage, dict[str, Any]]:
    """What the command used, and its outcome."""
    arguments = ["solve", str(case), "--json", *["--ideal"] * ideal]
    usage = run_isodso(arguments, settings, every_s, outcome := case.with_name("outcome.json"))
    return usage, json.loads(outcome.read_bytes())


def require_agreement(market: str, costs: list[float]) -> None:
    if not max(costs) - min(costs) < COST_TOLERANCE:
        raise Disagreement(f"{market}: the costs run from {min(costs)} to {max(costs)}")


def both_ways(market: str, case: Case, target: float, settings: Settings) -> list[str]:
    """The least times of `solve` and `solve --ideal`, which take turns and must agree on cost."""
    times: dict[bool, list[float]] = {False: [], True: []}
    costs = []
    with saved(case) as path:
        for ideal in (False, True) * settings.repeats:
            usage, outcome = solve(path, settings, ideal=ideal)
            times[ideal].append(usage.seconds)
            costs.append(outcome["cost"])
    require_agreement(market, costs)
    ours, theirs = min(times[False]), min(times[True])
    return [market, f"{ours:.1f} s", f"{theirs:.1f} s", *at_most(ours / theirs, target)]


def against_ideal(settings: Settings) -> Rows:
    for feeders, nodes, homes, three_phase, target in MARKETS:
        market = f"{feeders}, {nodes}, {homes}" + ", three-phase" * three_phase
        yield both_ways(
            market, neighbourhoods(feeders, nodes, homes, three_phase), target, settings
        )


def tariffs(settings: Settings) -> Rows:
    if settings.ckt5 is None:
        raise Skipped(f"give `--ckt5` the path of {CKT5_SOURCE}")
    for name, options, target in ON_CKT5:
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "ckt5.json"))
            run_isodso(["import", "--feeder", str(settings.ckt5), *options, "-o", path], settings)
            case = with_tariffs(load_case(path), name)
        market = ", with ".join(f"`{word}`" for word in (name, *options))
        yield both_ways(market, case, target, settings)


def scale(settings: Settings) -> Rows:
    for size in (settings.homes // part for part in (10, 5, 2, 1)):
        with saved(neighbourhoods(1, size, size, three_phase=True)) as path:
            (seconds, megabytes), outcome = solve(path, settings, ideal=False, every_s=0.02)
            _, ideal = solve(path, settings, ideal=True)
        require_agreement(f"{size:,} homes", [outcome["cost"], ideal["cost"]])
        (feeder,) = outcome["feeders"].values()
        figures = f"{len(feeder['curve']):,}", f"{seconds:.1f} s", f"{megabytes:.0f} MB"
        targets = (
            f"{MOST_SECONDS} s, {verdict(seconds <= MOST_SECONDS)}; "
            f"{MOST_MEGABYTES / 1000:g} GB, {verdict(megabytes <= MOST_MEGABYTES)}"
        )
        yield [f"{size:,}", *figures, targets if size == TARGET_HOMES else ""]
