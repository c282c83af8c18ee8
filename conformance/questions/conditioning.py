"""Which requests are hard for floating point alone: the trait `ill_conditioned`.

The bounds are on the request's numbers, and not on any answer. An interior-point solver at its
default tolerances begins to err beyond them, or would if the model were written in other units.
"""

from isodso.reference import Curve, Feeder
from isodso.reference.curve import slopes
from isodso.reference.iso import Iso

_PRICE, _MW = 1e4, 1e4
# A feeder's steepest price over its range of exports, in $/MWh per MW.
_PRICE_PER_MW = 3000
# The LMP of a `settle`, which dwarfs the offers' prices.
_LMP = 1000
_KV = (0.1, 500)
_TAN_PHI = (0.01, 10)
# In per unit on 100 MVA.
_REACTANCE = (1e-4, 50)


def is_hard_feeder(feeder: Feeder, curve: Curve | None, lmp: float | None) -> bool:
    ratios = [abs(unit.tan_phi) for unit in feeder.aggregators if unit.tan_phi]
    if not (_are_within([feeder.base_kv], *_KV) and _are_within(ratios, *_TAN_PHI)):
        return True
    if curve is None:
        return False
    steepest = max(map(abs, (lmp or 0, *slopes(curve))))
    width = curve[-1][0] - curve[0][0]
    return _is_extreme(curve) or abs(lmp or 0) >= _LMP or 0 < _PRICE_PER_MW * width < steepest


def is_hard_clearing(iso: Iso) -> bool:
    grid = iso.grid
    reactances = [abs(line.x_pu) * 100 / grid.base_mva for line in grid.lines]
    return (
        not _are_within(reactances, *_REACTANCE)
        or any(abs(block.price) >= _PRICE for unit in grid.generators for block in unit.blocks)
        or any(abs(bus.load_mw) > _MW for bus in grid.buses)
        or any(_is_extreme(bid.curve) for bid in iso.bids)
    )


def _are_within(values: list[float], low: float, high: float) -> bool:
    return all(low <= value <= high for value in values)


def _is_extreme(curve: Curve) -> bool:
    prices = (round(abs(slope), 3) for slope in slopes(curve))
    return max(prices, default=0) >= _PRICE or max(abs(mw) for mw, _ in curve) > _MW
