"""One aggregator, put together from what its rows say."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

from isodso.reference.formats.case import Aggregator, Block
from isodso.reference.formats.errors import InputError
from ..reading import rounded

Quantities: TypeAlias = Literal["sizes", "totals"]
ReactiveSense: TypeAlias = Literal["lagging", "leading", "injecting", "absorbing"]


class Step(NamedTuple):
    """A quantity and its price as written. `place` is the quantity's row and column."""

    mw: float
    price: float
    place: str


@dataclass
class Draft:
    """What the rows of one aggregator have said so far, and in which row."""

    id: str
    row: int
    said: dict[str, tuple[Any, int]] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    minimum_rows: int = 0

    def say(self, name: str, value: Any, row: int) -> None:
        first, first_row = self.said.setdefault(name, (value, row))
        if first != value:
            raise InputError(
                f"row {row}, {name}: {value!r} differs from {first!r} in row {first_row}; "
                f"aggregator {self.id!r} has one {name}, so give it once or repeat it unchanged"
            )

    def in_merit_order(self) -> list[Step]:
        sign = -1 if self.said.get("kind", ("",))[0] == "demand" else 1
        return sorted(self.steps, key=lambda step: (sign * step.price, step.mw))


def quantities_shown(drafts: Sequence[Draft]) -> Quantities:
    """A wide table's MW are sizes if some fall, as written and by price, as no totals can."""

    def falls(steps: list[Step]) -> bool:
        return any(0 < later < mw for mw, later in pairwise(step.mw for step in steps if step.mw))

    curves = [[step for step in draft.in_merit_order() if step.mw] for draft in drafts]
    if any(map(falls, curves)) and any(falls(draft.steps) for draft in drafts):
        return "sizes"
    for draft, curve in zip(drafts, curves, strict=True):
        if len(curve) > 1 or (curve and "min_mw" in draft.said):
            figures = ", ".join(f"{step.mw:g}" for step in curve[:5])
            raise InputError(
                f"row {draft.row}: the MW of {draft.id!r} ({figures}) may be the sizes of its "
                "blocks or running totals; say which with --quantities sizes or --quantities totals"
            )
    return "sizes"


def aggregator_of(
    draft: Draft,
    phases: Mapping[str, Sequence[str]],
    quantities: Quantities,
    sense: ReactiveSense | None,
) -> Aggregator:
    """`phases` is by node. `sense` is for a power factor whose cell does not give its own."""
    said = {name: value for name, (value, _) in draft.said.items()}
    for name in ("node", "kind"):
        if name not in said:
            raise InputError(f"row {draft.row}, {name}: is empty in every row of {draft.id!r}")
    if "phases" in said:
        place, present = f"row {draft.said['phases'][1]}, phases", "".join(phases[said["node"]])
        if not present and said.pop("phases") != "abc":
            raise InputError(f"{place}: the feeder is balanced, so leave phases empty")
        if present and not set(said["phases"]) <= set(present):
            raise InputError(f"{place}: node {said['node']!r} has only {present!r}")
    sense = said.pop("sense", sense)
    if "power_factor" in said:
        place = f"row {draft.said['power_factor'][1]}, power_factor"
        said["tan_phi"] = _tan_phi(said.pop("power_factor"), sense, said, place)
    steps = draft.in_merit_order()
    if quantities == "totals":
        steps = _differences(steps, said.get("min_mw", 0.0))
    for step in steps:
        if step.mw < 0:
            raise InputError(
                f"{step.place}: is negative; consumption is a positive mw of kind demand"
            )
    blocks = [Block(mw=step.mw, price=step.price) for step in steps if step.mw]
    return Aggregator(id=draft.id, blocks=blocks, **said)


def _differences(totals: list[Step], reached: float) -> list[Step]:
    """Each price holds from the total before it, or from the minimum, up to its own."""
    steps = []
    for step in totals:
        if step.mw == 0 and reached > 0:  # A wide table's unused pairs are often filled with 0.
            continue
        if step.mw < reached:
            raise InputError(
                f"{step.place}: the running total falls from {reached:g} to {step.mw:g} MW; "
                "totals start at min_mw, or 0, and rise from the best price to the worst"
            )
        steps.append(step._replace(mw=rounded(step.mw - reached)))
        reached = step.mw
    return steps


def _tan_phi(factor: float, sense: str | None, said: Mapping[str, Any], place: str) -> float:
    if "tan_phi" in said:
        if abs(math.cos(math.atan(said["tan_phi"])) - abs(factor)) > 0.0051:
            raise InputError(f"{place}: {factor:g} disagrees with tan_phi {said['tan_phi']:g}")
        return float(said["tan_phi"])
    if not 0.01 <= factor <= 1:
        raise InputError(
            f"{place}: {factor:g} is not from 0.01 to 1; "
            "programs differ on what a sign means, so write '0.9 absorbing' or '0.9 injecting'"
        )
    if sense is None and factor < 1:
        raise InputError(
            f"{place}: {factor:g} does not say which way the Mvar flow; say it with "
            f"--power-factor absorbing or injecting, or in the cell, as in '{factor:g} absorbing'"
        )
    # Lagging Mvar flow with the MW: out of a generator, and into a load.
    with_the_mw = "injecting" if said["kind"] == "generation" else "absorbing"
    return rounded(math.tan(math.acos(factor)) * (1 if sense in ("lagging", with_the_mw) else -1))
