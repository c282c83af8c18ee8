"""Whole markets, and their feeders and grids alone."""

from collections.abc import Collection
from functools import cache

from hypothesis import strategies as st
from msgspec.structs import replace

from isodso.reference import CASE_FORMAT, Case, Feeder, Transmission
from ..profiles import FEATURES, Profile, profile_named, tidy
from .choices import one_in, pick, position
from .feeders import draw_feeder
from .grids import draw_grid
from .homes import draw_homes


@st.composite
def markets(
    draw: st.DrawFn,
    *,
    profile: str = "default",
    features: Collection[str] = FEATURES,
    infeasible: bool = True,
) -> Case:
    """A strategy for valid markets, in MW and $/MWh.

    Args:
        profile: Their sizes and numbers: "default", "large", "homes" or "stress".
        features: Those of `FEATURES` that they may use.
        infeasible: Whether about one in ten has a limit or a load pushed too far. The others are
            feasible by construction.

    Raises:
        InputError: At the first draw, if the profile or a feature is unknown.
    """
    sizes = profile_named(profile, features)
    case = draw_homes(draw, sizes) if sizes.of_homes else _draw_market(draw, sizes)
    return _draw_overload(draw, case) if infeasible and one_in(draw, 10) else case


@st.composite
def feeders(
    draw: st.DrawFn,
    *,
    id: str = "F1",
    bus: str = "1",
    profile: str = "default",
    features: Collection[str] = FEATURES,
) -> Feeder:
    """A strategy for feasible feeders named `id`, at the grid's `bus`: chains, stars and bushy
    trees. `profile`, `features`, the units and the errors are as in `markets`."""
    sizes = profile_named(profile, features)
    if sizes.of_homes:
        return replace(draw_homes(draw, sizes, feeders=1).feeders[0], id=id, bus=bus)
    return draw_feeder(draw, sizes, id, bus)[0]


@st.composite
def grids(
    draw: st.DrawFn, *, profile: str = "default", features: Collection[str] = FEATURES
) -> Transmission:
    """A strategy for grids that are feasible on their own: radial or meshed, and often congested.
    `profile`, `features`, the units and the errors are as in `markets`."""
    sizes = profile_named(profile, features)
    if sizes.of_homes:
        return draw_homes(draw, sizes, feeders=0).transmission
    return draw_grid(draw, sizes, [])[0]


def _draw_market(draw: st.DrawFn, sizes: Profile) -> Case:
    drawn = [one for sixteenths in (15, 5, 2) if (one := draw(_maybe_feeder(sizes, sixteenths)))]
    grid, buses = draw_grid(draw, sizes, [(where, export) for _, export, where in drawn])
    feeders = [
        replace(feeder, id=f"F{number}", bus=bus)
        for number, ((feeder, _, _), bus) in enumerate(zip(drawn, buses, strict=True), 1)
    ]
    return Case(format=CASE_FORMAT, transmission=grid, feeders=feeders)


@cache
@st.composite
def _maybe_feeder(
    draw: st.DrawFn, sizes: Profile, sixteenths: int
) -> tuple[Feeder, float, int] | None:
    """So many times in 16, a feeder with its export and its place. It shrinks away as a whole."""
    if pick(draw, range(16)) < 16 - sixteenths:
        return None
    return *draw_feeder(draw, sizes, "", ""), position(draw)


def _draw_overload(draw: st.DrawFn, case: Case) -> Case:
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
