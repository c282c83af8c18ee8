"""How large generated markets are, and which numbers they are made of.

Every choice is one of fewer than 100 listed values, the simplest first. Short lists make ties
common and shrink to round numbers. They also keep a seed's cases the same in any process, since
Hypothesis mixes constants from imported modules only into wider ranges.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

from isodso.reference import Aggregator, Case, InputError
from isodso.reference.formats.case import by_phase
from isodso.reference.formats.topology import islands_of

Feature: TypeAlias = Literal["three_phase", "tap", "quadratic", "phase_shift", "islands"]
FEATURES: tuple[str, ...] = get_args(Feature)

Values: TypeAlias = tuple[float, ...]

# The price, in $/MWh, around which a market of homes is built.
USUAL_PRICE = 30
_HOME_MW, _FEWEST_NODES, _FEWEST_HOMES = 0.02, 30, 50
# Digits beyond these are rounding error.
DECIMALS = 10


@dataclass(frozen=True)
class Profile:
    features: frozenset[str] = frozenset(FEATURES)
    # Networks are then derived from a seed, and only single offers and loads use the lists below.
    of_homes: bool = False
    # (fewest, most) lines drawn for a feeder, and how often that pattern is repeated.
    line_counts: tuple[tuple[int, int], ...] = (
        (0, 2), (1, 2), (1, 3), (1, 3), (2, 5), (2, 5), (3, 7), (5, 12), (5, 12), (18, 29),
    )  # fmt: skip
    repeats: tuple[int, ...] = (1,)
    most_aggregators: int = 6
    most_buses: int = 6
    block_counts: tuple[int, ...] = (1, 1, 1, 2, 2, 3, 1, 0)
    block_mw: Values = (1, 0.5, 2, 1, 0.5, 0.1, 0.3, 1.5, 0.37, 3, 0)
    prices: Values = (20, 10, 30, 20, 15, 25, 20, 40, 10, 30, 22.5, 20.02, 27.35, 0, -10, 100)
    price_steps: Values = (10, 5, 0, 5, 1, 0.02, 20)
    slopes: Values = (1, 2, 5, 0.5, 10, 0)
    min_mw: Values = (0, 0, 0, 0, 0.1, 0.5)
    load_mw: Values = (0, 0.1, 0.5, 0.2, 0, 1, 0.06, 0.3, -0.1)
    tan_phi: Values = (0, 0.5, 0, 0.25, 0.5, 1, 0.33, -0.5)
    ohms: Values = (1, 0, 2, 0.5, 1, 4, 0.3, 1.7)
    x_pu: Values = (0.1, 0.2, 0.1, 0.05, 0.37)
    # How far beyond the known feasible flow a limit lies. None is no limit, and 0 is a tie.
    margins: tuple[float | None, ...] = (None, None, None, None, 0.1, 0, 0.5, 0.2, 2)
    voltage_margins: tuple[float | None, ...] = (None, None, 0.01, 0.002, 0, 0.005)


_DEFAULT = Profile()
PROFILES = {
    "default": _DEFAULT,
    "large": replace(
        _DEFAULT,
        line_counts=((0, 2), (10, 20), (20, 30), (28, 30)),
        repeats=(1, 3, 6, 10, 10),
        most_aggregators=20,
        most_buses=14,
    ),
    "homes": replace(
        _DEFAULT,
        of_homes=True,
        block_counts=(1, 1, 2),
        block_mw=(0.005, 0.001, 0.01, 0.002, 0.003, 0.007),
        load_mw=(0, 0.001, 0.002, 0.003, 0.005, 0.01),
    ),
    "stress": replace(
        _DEFAULT,
        block_mw=(1, 1e-4, 1e4, 0.5, 1e-3, 100, 1.000001, 2, 0),
        prices=(20, 20.00001, 20.0000001, 19.999999999, 10, -1e3, 1e4, 0, 30, 1e-6),
        price_steps=(10, 1e-9, 1e-7, 1e-5, 0, 1e-3),
        slopes=(1, 1e-6, 1e-3, 0.1, 0),
        min_mw=(0, 0, 0, 1e-4, 100),
        load_mw=(0, 0.1, 1e-4, 1, 0, 50, 1e4, -1e-4),
        # Nearly equal power factors behind one limit make a curve's end very steep.
        tan_phi=(0, 0.5, 0.5001, 0.5000001, 1e-5, -0.5),
        ohms=(1, 0, 1e-9, 1e-6, 1e-4, 1.0001, 2, 50),
        x_pu=(0.1, 1e-5, 10, 0.2),
        margins=(None, None, None, None, 0.1, 0, 1e-4, 1e-6, 100),
        voltage_margins=(None, None, 0.01, 1e-4, 0, 1e-7),
    ),
}


def tidy(value: float) -> float:
    """Without rounding error or a negative zero: 0.1 + 0.2 gives 0.3."""
    return round(value, DECIMALS) + 0.0


def profile_named(name: str, features: Collection[str] = FEATURES) -> Profile:
    if name not in PROFILES:
        raise InputError(f"unknown profile {name!r}; choose from {', '.join(PROFILES)}")
    if unknown := set(features) - set(FEATURES):
        raise InputError(f"unknown feature {min(unknown)!r}; choose from {', '.join(FEATURES)}")
    return replace(PROFILES[name], features=frozenset(features))


def is_home(unit: Aggregator) -> bool:
    return tidy(abs(unit.min_mw) + sum(block.mw for block in unit.blocks)) <= _HOME_MW


def has_homes(case: Case) -> bool:
    """Whether a feeder is of real size: 30 nodes or more, and 50 offers of at most 20 kW."""
    return any(
        len(feeder.nodes) >= _FEWEST_NODES
        and sum(map(is_home, feeder.aggregators)) >= _FEWEST_HOMES
        for feeder in case.feeders
    )


def features_of(case: Case) -> frozenset[str]:
    """The protocol features that an implementation needs for this case."""
    grid = case.transmission
    lines = [line for feeder in case.feeders for line in feeder.lines]
    used = {
        "three_phase": any(feeder.model == "three_phase" for feeder in case.feeders),
        "tap": any(tap != 1 for line in lines for tap in by_phase(line.tap).values()),
        "quadratic": any(block.slope for unit in grid.generators for block in unit.blocks),
        "phase_shift": any(line.shift_deg for line in grid.lines),
        "islands": len(islands_of(grid)) > 1,
    }
    return frozenset(feature for feature in FEATURES if used[feature])
