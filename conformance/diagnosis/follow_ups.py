"""A few more questions to an implementation that has failed, to tell known mistakes apart."""

from collections.abc import Mapping
from time import monotonic

from ..client import OF_A_PROCESS, Client
from ..protocol.requests import Op
from ..questions.fitting import fitted
from ..questions.question import Market
from ..questions.scope import Scope
from ..questions.sources import load_vectors, telling_vectors
from ..results import Result


def ask_follow_ups(
    client: Client, scope: Scope, op: Op, known: Mapping[str, list[Result]], deadline: float
) -> list[Result] | None:
    """The results on every telling vector, of which some are `known`. None if time runs out."""
    results = [result for of_one in known.values() for result in of_one]
    for name in telling_vectors(op):
        if name in known:
            continue
        market = Market(fitted(load_vectors()[name], scope.limits))
        for question in Scope([op], scope.features, scope.limits).questions(market, 1):
            if monotonic() > deadline:
                return None
            results.append(client.ask(question, "vector"))
            if not set(results[-1].failed).isdisjoint(OF_A_PROCESS):
                break
    return results
