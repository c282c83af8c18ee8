"""One end of a feeder's curve in exact arithmetic, without the work of tracing all of it."""

from fractions import Fraction

from isodso.reference.formats.case import CASE_FORMAT, Bus, Case, Curve, Feeder, Transmission
from isodso.reference.formats.documents import to_document
from isodso.reference.formats.errors import SolverError
from .. import audit
from .curve import at_export
from .program import to_fraction
from .solver import Solver

_Point = tuple[Fraction, Fraction]


def exact_end(feeder: Feeder, side: int, price: Fraction) -> Curve:
    """The breakpoints from the optimum at `price` to the first (`side` -1) or last (1) of all.

    They are (MW, $/h) in rising order, rounded to floats. Raises `SolverError` if the feeder is
    infeasible, or beyond the audit's limits.
    """
    grid = Transmission(buses=[Bus(id=feeder.bus)], generators=[])
    document = to_document(Case(format=CASE_FORMAT, transmission=grid, feeders=[feeder]))
    try:
        exact = audit.MarketModel(audit.CASE(document, "case")).feeders[feeder.id]
    except (audit.Invalid, audit.Unreadable) as error:
        raise SolverError(str(error)) from error
    solver = Solver(exact.problem)
    program, export = solver.program, exact.export

    def point(values: list[object]) -> _Point:
        cost = sum((rate * values[k] for k, rate in program.cost.items()), program.fixed_cost)
        return to_fraction(values[program.index[export]]), to_fraction(cost)

    farthest, _ = point(solver.minimise({export: Fraction(-side)}, own_cost=False).values)
    end = point(at_export(solver, export, farthest).values)
    points, index = sorted({end, point(solver.minimise({export: -price}).values)}), 0
    while index + 1 < len(points):
        (left, low), (right, high) = points[index : index + 2]
        slope = (high - low) / (right - left)
        mw, cost = point(solver.minimise({export: -slope}).values)
        if cost < low + slope * (mw - left):
            points.insert(index + 1, (mw, cost))
        else:
            index += 1
    return [(float(mw), float(cost)) for mw, cost in points]
