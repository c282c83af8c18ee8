"""The exact curve of a large feeder, against a plain warm-started program of all of it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.feeders import compare, synthetic
from benchmarks.measure import Settings, at_most, run_isodso
from isodso.reference import (
    CASE_FORMAT,
    Block,
    Bus,
    Case,
    Curve,
    Feeder,
    Generator,
    Transmission,
    save,
)
from isodso.reference.curve import Point, trace_curve
from isodso.reference.dso import Dso
from isodso.reference.numerics.highs import Simplex


def plain_curve(feeder: Feeder) -> Curve | None:
    """The reference's equations in one HiGHS instance, without its checks on each vertex."""
    dso = Dso(feeder)
    program, simplex = dso.program, Simplex.of(dso.program)
    export = program.variables[dso.export]
    priced = np.union1d(np.flatnonzero(program.cost), [export])

    def lowest(weight: float, price: float) -> Point:
        simplex.set_cost(priced, weight * program.cost[priced] - price * (priced == export))
        x = simplex.optimum()
        return x[export], program.constant + float(program.cost @ x)

    return trace_curve(lowest)


def run(settings: Settings) -> Iterator[str]:
    feeder = synthetic(2400)
    yield compare(feeder, "plain", lambda: plain_curve(feeder), 5, settings)

    supply = Generator(id="G", bus="1", blocks=[Block(mw=200, price=25)])
    grid = Transmission(buses=[Bus(id="1", load_mw=100)], generators=[supply])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        save(Case(format=CASE_FORMAT, transmission=grid, feeders=[feeder]), path)
        usage = run_isodso(["solve", str(path), "--json"], settings, every_s=0.005)
    yield f"`isodso solve` on it peaks at {at_most(usage.megabytes, 500, 'MB')}"
