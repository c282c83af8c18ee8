"""The paper's scheme: curves, clearing, settlement."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, TypeAlias

from .dso import Dso
from .formats.case import Bid, Case, Curve
from .formats.errors import SolverError
from .formats.outcome import OUTCOME_FORMAT, Clearing, FeederOutcome, Outcome, Settlement
from .formats.validation import validate_case
from .iso import Iso
from .numerics.progress import reported

# Carries out a named stage's tasks, one a feeder, and returns their results in order.
Runner: TypeAlias = Callable[[str, Sequence[Callable[[], Any]]], list[Any]]


def one_by_one(stage: str, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    return [task() for task in reported(stage, tasks)]


class Coordination:
    """One run of the scheme, which keeps each role's problem for the checks to inspect."""

    def __init__(self, case: Case, run: Runner = one_by_one) -> None:
        self.case, self.run = case, run
        self.dsos = list(map(Dso, case.feeders, validate_case(case)))

    @cached_property
    def bids(self) -> list[Bid] | None:
        """None if a feeder is infeasible, and so has nothing to bid."""
        curves = self.run("bid curves", [partial(getattr, dso, "curve") for dso in self.dsos])
        for dso, curve in zip(self.dsos, curves, strict=True):
            dso.solver.curve = curve  # Another process may have traced it.
        if None in curves:
            return None
        return [
            Bid(id=f.id, bus=f.bus, curve=c) for f, c in zip(self.case.feeders, curves, strict=True)
        ]

    @cached_property
    def iso(self) -> Iso | None:
        return None if self.bids is None else Iso(self.case.transmission, self.bids)

    def settle(self, clearing: Clearing) -> dict[str, Settlement]:
        """Each feeder at its award and its bus's price."""
        tasks = [
            partial(dso.settle, clearing.dsos[dso.feeder.id].mw, clearing.lmp[dso.feeder.bus])
            for dso in self.dsos
        ]
        names = [feeder.id for feeder in self.case.feeders]
        settlements = dict(zip(names, self.run("settlements", tasks), strict=True))
        for name, settlement in settlements.items():
            if settlement.status == "infeasible":
                raise SolverError(f"feeder {name!r} cannot deliver an award on its own curve")
        return settlements

    @cached_property
    def outcome(self) -> Outcome:
        if self.iso is None:
            conflict = ". ".join(dso.conflict() for dso in self.dsos if dso.curve is None)
            return Outcome(format=OUTCOME_FORMAT, status="infeasible", conflict=conflict)
        clearing = self.iso.clearing()
        if clearing.status == "infeasible":
            return Outcome(format=OUTCOME_FORMAT, status="infeasible", conflict=clearing.conflict)
        return assemble(clearing, self.settle(clearing), {b.id: b.curve for b in self.iso.bids})


def assemble(
    clearing: Clearing, settlements: Mapping[str, Settlement], curves: Mapping[str, Curve]
) -> Outcome:
    feeders = {
        name: FeederOutcome(
            curve=curves.get(name),
            mw=clearing.dsos[name].mw,
            payment=clearing.dsos[name].payment,
            dlmp=settlement.dlmp,
            aggregators=settlement.aggregators,
            detail=settlement.detail,
        )
        for name, settlement in settlements.items()
    }
    return Outcome(
        format=OUTCOME_FORMAT,
        status="optimal",
        cost=clearing.cost,
        lmp=clearing.lmp,
        generators=clearing.generators,
        feeders=feeders,
        detail=clearing.detail,
    )


def coordinate(case: Case) -> Outcome:
    """Clear `case` by the paper's scheme: bid curves, then (2), then (3) and (4).

    In the result, quantities are in MW, prices in $/MWh, and the cost and payments in $/h. A
    payment is positive when it is received. An infeasible market has that status, and a `conflict`.
    Raises `InputError` for a bad case, and `SolverError` if floating point cannot decide.
    """
    return Coordination(case).outcome
