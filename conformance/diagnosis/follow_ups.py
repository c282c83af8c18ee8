"""A few more questions to an implementation that has failed, to tell known mistakes apart."""

from collections.abc import Iterator
from time import monotonic

from isodso.conformance.checks import Op
from isodso.conformance.examiner import OF_A_PROCESS, Examiner
from isodso.conformance.questions import Market
from isodso.conformance.results import Result
from isodso.conformance.syllabus import Syllabus
from isodso.conformance.vectors import load_vectors

# Between them, these are changed by every known mistake, and bind each limit both ways.
_OF_FEEDERS = """illustrative at-breakpoint zero-price price-spread mw-and-mvar-limits
mvar-limit-too-low node-limits-tighter node-limit-looser-above voltage-binds-midway voltage-too-low
substation-above-limits reactance-only minimum-quantities taps-in-series tap-on-reversed-line
lateral-ab lateral-ac equal-exchange"""
_OF_GRIDS = """loop-flow loop-flow-negative-lmp series-capacitor shifted-loop quadratic-blocks"""


def touchstone_results(
    examiner: Examiner, syllabus: Syllabus, op: Op, deadline: float
) -> Iterator[Result]:
    names = {
        "clear": f"{_OF_GRIDS} minimum-quantities",
        "curve": _OF_FEEDERS,
        "settle": _OF_FEEDERS,
    }
    for name in names.get(op, f"{_OF_FEEDERS} {_OF_GRIDS}").split():
        market = Market(load_vectors()[name])
        for question in Syllabus([op], syllabus.features).questions(market, 1):
            if monotonic() > deadline:
                return
            result = examiner.ask(question, "vector")
            if not set(result.failed).isdisjoint(OF_A_PROCESS):
                return
            if result.answered and not result.undecided:
                yield result
