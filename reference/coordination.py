"""The paper's scheme: curves, clearing, settlement."""

from collections.abc import Mapping
from functools import cached_property

from .dso import Dso
from .formats.case import Bid, Case, Curve
from .formats.errors import SolverError
from .formats.outcome import OUTCOME_FORMAT, Clearing, FeederOutcome, Outcome, Settlement
from .formats.validation import validate_case
from .iso import Iso


class Coordination:
    """One run of the scheme, which keeps each role's problem for the checks to inspect."""

    def __init__(self, case: Case) -> None:
        validate_case(case)
        self.case = case
        self.dsos = [Dso(feeder) for feeder in case.feeders]

    @cached_property
    def iso(self) -> Iso | None:
        """None if a feeder is infeasible, and so has nothing to bid."""
        bids = []
        for dso in self.dsos:
            if dso.curve is None:
                return None
            bids.append(Bid(id=dso.feeder.id, bus=dso.feeder.bus, curve=dso.curve))
        return Iso(self.case.transmission, bids)

    @cached_property
    def outcome(self) -> Outcome:
        if self.iso is None:
            conflict = ". ".join(dso.conflict() for dso in self.dsos if dso.curve is None)
            return Outcome(format=OUTCOME_FORMAT, status="infeasible", conflict=conflict)
        clearing = self.iso.clearing()
        if clearing.status == "infeasible":
            return Outcome(format=OUTCOME_FORMAT, status="infeasible", conflict=clearing.conflict)
        settlements = {}
        for dso in self.dsos:
            name, bus = dso.feeder.id, dso.feeder.bus
            settlements[name] = dso.settle(clearing.dsos[name].mw, clearing.lmp[bus])
            if settlements[name].status == "infeasible":
                raise SolverError(f"feeder {name!r} cannot deliver an award on its own curve")
        return assemble(clearing, settlements, {bid.id: bid.curve for bid in self.iso.bids})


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
    """Clear a market by the paper's scheme."""
    return Coordination(case).outcome
