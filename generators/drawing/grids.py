"""Transmission grids. Loads are set to meet a drawn dispatch, and limits around its flows."""

from collections import defaultdict
from collections.abc import Sequence

from hypothesis import strategies as st
from msgspec.structs import replace

from isodso.reference import Bus, Generator, GridLine, Transmission
from isodso.reference.formats.topology import islands_of
from ..profiles import Profile, tidy
from .choices import limit_above, one_in, packed, pick, position
from .offers import OFFER_CHOICES, draw_offer
from .power_flow import dc_flows


def draw_grid(
    draw: st.DrawFn, profile: Profile, exports: Sequence[tuple[int, float]]
) -> tuple[Transmission, list[str]]:
    """A grid, and for each (position, export) the bus at which the grid takes it."""
    count = pick(draw, (1, 2, 3, 1, 2, 3, 4, profile.most_buses))
    names = [str(number) for number in range(1, count + 1)]
    lines = _draw_lines(draw, profile, names)
    injections: dict[str, float] = defaultdict(float)
    feeder_buses = [names[where % count] for where, _ in exports]
    for bus, (_, export) in zip(feeder_buses, exports, strict=True):
        injections[bus] += export

    quadratic = "quadratic" in profile.features and one_in(draw, 7)
    generators = []
    for number in range(pick(draw, (1, 2, 2, 3, 1, 3, count + 1, 2, 0))):
        own = draw(packed(OFFER_CHOICES))
        bus, consumes = names[position(own) % count], 1 if one_in(own, 8) else 0
        offer = draw_offer(own, profile, "generation", quadratic)
        terms = {"min_mw": tidy(offer.min_mw - consumes), "min_cost": offer.min_cost}
        generators.append(Generator(id=f"G{number + 1}", bus=bus, blocks=offer.blocks, **terms))
        injections[bus] += offer.feasible_mw - consumes

    grid = Transmission(
        base_mva=pick(draw, (100, 100, 10, 250)),
        buses=[Bus(id=name) for name in names],
        lines=lines,
        generators=generators,
    )
    grid = replace(grid, buses=_draw_loads(draw, grid, injections))
    # A shift changes prices only where its loop is congested.
    margins, tight = profile.margins[2:], (0, 0.1, 0)
    limited = [
        replace(line, limit_mw=limit_above(flow, pick(draw, tight if line.shift_deg else margins)))
        for line, flow in zip(lines, dc_flows(grid, injections), strict=True)
    ]
    return replace(grid, lines=limited), feeder_buses


def _draw_lines(draw: st.DrawFn, profile: Profile, names: list[str]) -> list[GridLine]:
    pairs = [(position(draw) % index, index) for index in range(1, len(names))]
    if not pairs:
        return []
    reach = len(names)
    if "islands" in profile.features and one_in(draw, 8):
        pairs.pop()
        reach -= 1
    # The shifter is the last line, and closes a loop.
    shifted = reach > 1 and "phase_shift" in profile.features and one_in(draw, 3)
    for _ in range(max(pick(draw, (0, 1, 1, 2, reach // 2)), shifted) if reach > 1 else 0):
        start = position(draw) % reach
        pairs.append((start, (start + 1 + position(draw) % (reach - 1)) % reach))

    lines = [
        GridLine(id=f"T{number}", from_bus=names[i], to_bus=names[j], x_pu=pick(draw, profile.x_pu))
        for number, (i, j) in enumerate(pairs, 1)
    ]
    if shifted:
        lines[-1] = replace(lines[-1], shift_deg=pick(draw, (0.1, -0.05, 0.02)))
    if lines and one_in(draw, 8):
        # A series capacitor, with a size that cannot cancel the other reactances of a loop.
        lines[0] = replace(lines[0], x_pu=-0.013)
    return lines


def _draw_loads(draw: st.DrawFn, grid: Transmission, injections: dict[str, float]) -> list[Bus]:
    loads = {}
    for island in islands_of(grid):
        left = sum(injections[bus] for bus in island)
        for bus in island[:-1]:
            loads[bus] = round(left * pick(draw, (0, 0.5, 0.2, 1)), 1) + 0.0
            left -= loads[bus]
        loads[island[-1]] = tidy(left)
    return [Bus(id=bus.id, load_mw=loads[bus.id]) for bus in grid.buses]
