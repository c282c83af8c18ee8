"""What a DSO keeps, or why it loses money."""

from collections.abc import Iterator

from isodso.reference.formats.case import on_phase
from isodso.reference.formats.text import number
from .market import FeederState
from .wording import limit_at

# In $/h, half of the last decimal that is shown.
_SHOWN = 5e-7


def surplus_in_words(state: FeederState) -> str:
    """Of a feeder whose outcome has its detail."""
    assert state.detail is not None
    if state.detail.surplus > -_SHOWN:
        return f"The DSO keeps {number(state.detail.surplus)} $/h."
    return " ".join([f"The DSO loses {number(-state.detail.surplus)} $/h.", *_causes(state)])


def _causes(state: FeederState) -> Iterator[str]:
    """With reactive power paid too, the surplus at the best export is the rents of the limits."""
    assert state.detail is not None
    if (unpaid := state.detail.surplus_with_reactive - state.detail.surplus) > _SHOWN:
        yield (
            "It pays for active power that holds its limits, but charges nothing for the reactive "
            f"power that strains them, which is worth {number(unpaid)} $/h at its prices."
        )
    if state.bid and state.bid.lost_opportunity > _SHOWN and state.detail.shadow_prices:
        yield "Its prices are those of its best export at this LMP, but its bid won another."
    if rents := sorted(rent for rent in _voltage_rents(state) if rent[0] < -_SHOWN):
        yield (
            f"With no flow at all, the substation's voltage and the taps break the {rents[0][1]}. "
            f"Holding such limits costs {number(-sum(rent for rent, _ in rents))} $/h."
        )


def _voltage_rents(state: FeederState) -> Iterator[tuple[float, str]]:
    """Each voltage limit's shadow price times the room that it leaves when nothing flows."""
    feeder = state.feeder
    idle = {
        (feeder.substation, p): feeder.substation_v_pu for p in state.tree.phases[feeder.substation]
    }
    for line, upstream, node in state.tree.branches:
        for phase in state.tree.phases[node]:
            idle[node, phase] = idle[upstream, phase] * on_phase(line.tap, phase, absent=1)
    for limit in state.detail.shadow_prices if state.detail else []:
        if limit.kind.startswith("v_"):
            bound = feeder.voltage_limits(state.nodes[limit.id])[limit.kind == "v_max_pu"] or 0
            yield limit.price * (bound**2 - idle[limit.id, limit.phase] ** 2), limit_at(limit)
