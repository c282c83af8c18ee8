"""Whole markets."""

from collections.abc import Collection

from hypothesis import strategies as st
from msgspec.structs import replace

from isodso.reference import CASE_FORMAT, Case
from ..profiles import FEATURES, profile_named, tidy
from .choices import one_in, pick, position
from .feeders import draw_feeder
from .grids import draw_grid


@st.composite
def markets(
    draw: st.DrawFn,
    *,
    profile: str = "default",
    features: Collection[str] = FEATURES,
    infeasible: bool = True,
) -> Case:
    """Markets that use only `features`, and are feasible by construction.

    With `infeasible`, about one in ten then has a limit or a load pushed too far.
    """
    sizes = profile_named(profile, features)
    count = pick(draw, (1, 1, 1, 1, 2, 1, 1, 2, 1, 1, 1, 3, 1, 2, 1, 0))
    drawn = [draw_feeder(draw, sizes, f"F{number + 1}", "") for number in range(count)]
    grid, buses = draw_grid(draw, sizes, [export for _, export in drawn])
    feeders = [replace(feeder, bus=bus) for (feeder, _), bus in zip(drawn, buses, strict=True)]
    case = Case(format=CASE_FORMAT, transmission=grid, feeders=feeders)
    return _draw_strain(draw, case) if infeasible and one_in(draw, 10) else case


def _draw_strain(draw: st.DrawFn, case: Case) -> Case:
    cause, where = pick(draw, ("shortage", "voltage", "line", "glut")), position(draw)
    grid = case.transmission
    if cause in ("voltage", "line") and case.feeders and case.feeders[0].lines:
        feeder = case.feeders[0]
        if cause == "voltage":
            feeder = replace(feeder, substation_v_pu=pick(draw, (0.8, 1.2)))
        else:
            lines = [replace(line, limit_mw=0.01, limit_mvar=0.01) for line in feeder.lines]
            feeder = replace(feeder, lines=lines)
        return replace(case, feeders=[feeder, *case.feeders[1:]])

    offers = [unit.blocks for unit in grid.generators]
    offers += [unit.blocks for feeder in case.feeders for unit in feeder.aggregators]
    beyond_reach = sum(block.mw for blocks in offers for block in blocks) + 0.1
    buses = list(grid.buses)
    bus = buses[where % len(buses)]
    load = bus.load_mw + (-beyond_reach if cause == "glut" else beyond_reach)
    buses[where % len(buses)] = replace(bus, load_mw=tidy(load))
    return replace(case, transmission=replace(grid, buses=buses))
