"""Whole `isodso solve` commands on markets of homes. These rows need an otherwise idle machine."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.feeders import neighbourhoods
from benchmarks.measure import Disagreement, Rows, Settings, at_most, run_isodso, verdict
from isodso.reference import Case, save

# Feeders, nodes, homes, whether they are three-phase, and the most times the ideal market's time.
MARKETS = [(1, 3000, 1000, False, 5), (1, 1000, 1000, True, 5), (100, 300, 100, False, 1)]
MOST_MEGABYTES = 1000


@contextmanager
def saved(case: Case) -> Iterator[tuple[list[str], Path]]:
    """The arguments that solve the case, and a file for the outcome."""
    with tempfile.TemporaryDirectory() as folder:
        save(case, path := Path(folder, "case.json"))
        yield ["solve", str(path), "--json"], Path(folder, "outcome.json")


def against_ideal(settings: Settings) -> Rows:
    for feeders, nodes, homes, three_phase, target in MARKETS:
        times: dict[bool, list[float]] = {False: [], True: []}
        costs = []
        with saved(neighbourhoods(feeders, nodes, homes, three_phase)) as (solve, outcome):
            for ideal in (False, True) * settings.repeats:
                usage = run_isodso(solve + ["--ideal"] * ideal, settings, output=outcome)
                times[ideal].append(usage.seconds)
                costs.append(json.loads(outcome.read_bytes())["cost"])
        market = f"{feeders}, {nodes}, {homes}" + ", three-phase" * three_phase
        if not max(costs) - min(costs) < 1e-4:
            raise Disagreement(f"{market}: the costs run from {min(costs)} to {max(costs)}")
        ours, theirs = min(times[False]), min(times[True])
        yield [market, f"{ours:.1f} s", f"{theirs:.1f} s", *at_most(ours / theirs, target)]


def scale(settings: Settings) -> Rows:
    for size in (settings.homes // part for part in (10, 5, 2, 1)):
        with saved(neighbourhoods(1, size, size, three_phase=True)) as (solve, outcome):
            seconds, megabytes = run_isodso(solve, settings, every_s=0.02, output=outcome)
            (feeder,) = json.loads(outcome.read_bytes())["feeders"].values()
        target = f"1 GB, {verdict(megabytes <= MOST_MEGABYTES)}" if size == settings.homes else ""
        figures = f"{len(feeder['curve']):,}", f"{seconds:.1f} s", f"{megabytes:.0f} MB"
        yield [f"{size:,}", *figures, target]
