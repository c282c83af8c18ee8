"""Meshed grids of gigawatts, derived from a seed.

As on a feeder of homes, limits lie between the flows of the merit order and of a feasible dispatch.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from random import Random

from msgspec.structs import replace

from isodso.reference import Block, Bus, Generator, GridLine, Transmission
from ..profiles import USUAL_PRICE, tidy
from .choices import round_up
from .power_flow import dc_flows

# The share of the feasible dispatch that follows the merit order. The rest loads all units alike.
_IN_MERIT = 0.8


def large_grid(
    rng: Random, buses: int, exports: Sequence[float], features: Collection[str]
) -> tuple[Transmission, list[str]]:
    """A grid, and for each export a bus at which the grid can take it."""
    names = [str(number) for number in range(1, buses + 1)]
    # Only behind a full line of its own does a feeder set its price against gigawatts.
    spur = names.pop() if exports and buses > 4 and rng.random() < 0.25 else None
    cut = len(names) - max(len(names) // 5, 1) if "islands" in features else 0
    islands = [island for island in (names[:cut], names[cut:]) if island]
    sites = [rng.choice(names) for _ in exports]
    feasible: dict[str, float] = defaultdict(float)
    for bus, export in zip(sites, exports, strict=True):
        feasible[bus] += export
    in_merit = feasible.copy()

    loads: dict[str, float] = {}
    generators: list[Generator] = []
    lines: list[GridLine] = []
    for island in islands:
        units = _generators(rng, island, len(island) / len(names), "quadratic" in features)
        for unit, (merit, dearer) in zip(units, _dispatches(units), strict=True):
            in_merit[unit.bus] += merit
            feasible[unit.bus] += dearer
        loads |= _loads(rng, island, sum(feasible[bus] for bus in island))
        generators += units
        lines += _lines(rng, island, "phase_shift" in features)
    grid = Transmission(
        buses=[Bus(id=name, load_mw=loads[name]) for name in names],
        lines=[replace(line, id=f"T{n}") for n, line in enumerate(lines, 1)],
        generators=[replace(unit, id=f"G{n}") for n, unit in enumerate(generators, 1)],
    )
    flows = zip(grid.lines, dc_flows(grid, feasible), dc_flows(grid, in_merit), strict=True)
    lines = [replace(line, limit_mw=_limit(rng, line, *both)) for line, *both in flows]
    if spur is None:
        return replace(grid, lines=lines), sites
    limit = round_up(abs(exports[0]), 3)
    lines.append(GridLine(id="T0", from_bus=sites[0], to_bus=spur, x_pu=0.2, limit_mw=limit))
    return replace(grid, buses=[*grid.buses, Bus(id=spur)], lines=lines), [spur, *sites[1:]]


def _generators(rng: Random, island: list[str], share: float, quadratic: bool) -> list[Generator]:
    """The first is marginal at the usual price, and the second is cheaper."""
    count = max(len(island) * 2 // 5, 3)
    size = share * rng.choice((5000, 8000, 12000)) / count
    units = []
    for number in range(count):
        offset = (0, -15)[number] if number < 2 else rng.choice((-20, -12, -8, -5, -2.5, 4, 10))
        price, pieces, blocks = USUAL_PRICE + offset, rng.choice((1, 2, 3)), []
        for _ in range(pieces):
            mw = round_up(size * rng.uniform(0.8, 1.4) / pieces, 0)
            slope = round(2 / mw, 5) if quadratic and number % 2 else 0
            blocks.append(Block(mw=mw, price=price, slope=slope))
            price += rng.choice((3, 5))
        min_mw = round(size * rng.choice((0, 0, 0.1)))
        bus = rng.choice(island)
        units.append(Generator(id="", bus=bus, min_mw=min_mw, min_cost=20 * min_mw, blocks=blocks))
    return units


def _dispatches(units: list[Generator]) -> list[tuple[float, float]]:
    """Each unit's output in merit order, and in a dearer dispatch with the same total."""

    def taken(block: Block) -> float:
        return block.mw * (0.5 if block.price == USUAL_PRICE else block.price < USUAL_PRICE)

    merit = [sum(map(taken, unit.blocks)) for unit in units]
    offered = [sum(block.mw for block in unit.blocks) for unit in units]
    loading = sum(merit) / sum(offered)
    return [
        (
            unit.min_mw + mw,
            unit.min_mw + round(_IN_MERIT * mw + (1 - _IN_MERIT) * loading * most, 1),
        )
        for unit, mw, most in zip(units, merit, offered, strict=True)
    ]


def _loads(rng: Random, island: list[str], total: float) -> dict[str, float]:
    weights = [1, *(rng.choice((0, 1, 1, 2, 4)) for _ in island[1:])]
    loads = [round(total * weight / sum(weights), 1) for weight in weights[1:]]
    return dict(zip(island, [tidy(total - sum(loads)), *loads], strict=True))


def _lines(rng: Random, island: list[str], shifters: bool) -> list[GridLine]:
    """A tree, and half as many lines again that close loops."""

    def line(end: int, shift_deg: float = 0) -> GridLine:
        start = rng.randrange(max(0, end - 8), end)
        ends, x_pu = rng.sample((island[start], island[end]), 2), rng.randint(2, 20) / 100
        return GridLine(id="", from_bus=ends[0], to_bus=ends[1], x_pu=x_pu, shift_deg=shift_deg)

    lines = [line(end) for end in range(1, len(island))]
    for loop in range(len(island) // 2):
        shift_deg = rng.choice((2, -3, 5)) if shifters and loop % 10 == 0 else 0
        lines.append(line(rng.randrange(1, len(island)), shift_deg))
    return rng.sample(lines, len(lines))


def _limit(rng: Random, line: GridLine, feasible: float, in_merit: float) -> float | None:
    least, wanted, roll = round_up(abs(feasible), 1), round_up(abs(in_merit), 1), rng.random()
    if least + 1 < wanted and (line.shift_deg or roll < 0.25):
        return round_up((least + wanted) / 2, 1)
    return round_up(1.5 * max(least, wanted) + 10, -1) if roll > 0.5 else None
