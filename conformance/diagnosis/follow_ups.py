"""A few more questions to an implementation that has failed, to tell known mistakes apart."""

from collections.abc import Iterator
from time import monotonic

from ..client import OF_A_PROCESS, Client
from ..protocol.requests import Op
from ..questions.question import Market
from ..questions.scope import Scope
from ..questions.sources import load_vectors
from ..results import Result

# Between them, these are changed by every known mistake, and bind each limit both ways.
_OF_FEEDERS = """illustrative at-breakpoint zero-price price-spread mw-and-mvar-limits
mvar-limit-too-low node-limits-tighter node-limit-looser-above voltage-binds-midway voltage-too-low
substation-above-limits reactance-only minimum-quantities taps-in-series tap-on-reversed-line
lateral-ab lateral-ac equal-exchange"""
_OF_GRIDS = """loop-flow loop-flow-negative-lmp series-capacitor shifted-loop quadratic-blocks"""


def ask_follow_ups(client: Client, scope: Scope, op: Op, deadline: float) -> Iterator[Result]:
    names = {
        "clear": f"{_OF_GRIDS} minimum-quantities",
        "curve": _OF_FEEDERS,
        "settle": _OF_FEEDERS,
    }
    for name in names.get(op, f"{_OF_FEEDERS} {_OF_GRIDS}").split():
        market = Market(load_vectors()[name])
        for question in Scope([op], scope.features).questions(market, 1):
            if monotonic() > deadline:
                return
            result = client.ask(question, "vector")
            if not set(result.failed).isdisjoint(OF_A_PROCESS):
                return
            if result.answered and not result.undecided:
                yield result
