"""An upright end of a curve is right only where the true curve has one."""

import pytest
from msgspec.structs import replace

from isodso.properties import Tolerance
from isodso.properties.judging import answers, curve_ends
from isodso.reference import Aggregator, Block, load_case
from isodso.reference.dso import Dso

STEEP, TIED = 0.49999999995, 0.5


def steep_feeder(tan_phi, side=1):
    """The Mvar limit lets through 1 MW of A for $10, or 0.5 / tan_phi MW of B for $20.

    With `side` -1 they are demand at negative prices, which mirrors the curve.
    """
    kind = "generation" if side > 0 else "demand"
    units = [
        Aggregator(id=name, node="2", kind=kind, tan_phi=tan, blocks=[Block(mw=2, price=side * p)])
        for name, tan, p in (("A", 0.5, 10), ("B", tan_phi, 20))
    ]
    feeder = load_case("illustrative").feeders[0]
    line = replace(feeder.lines[0], limit_mw=None, limit_mvar=0.5)
    return Dso(replace(feeder, lines=[line], aggregators=units))


def judged(tan_phi, given, side=1):
    given = [(side * mw, cost) for mw, cost in given][::side]
    return answers.judge_bid_curve(steep_feeder(tan_phi, side), given, Tolerance())["curve"]


@pytest.mark.parametrize("most_entries", [10**6, 0], ids=["exactly", "as on a large feeder"])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("tan_phi", "top", "right"),
    [(STEEP, 20, True), (STEEP, 20.01, False), (TIED, 20, False), (TIED, 10.01, False)],
)
def test_an_upright_end(tan_phi, top, right, side, most_entries, monkeypatch):
    monkeypatch.setattr(curve_ends, "_MOST_ENTRIES", most_entries)
    assert judged(tan_phi, [(0, 0), (1, 10), (1, top)], side).passed == right


def test_exact_arithmetic_sees_an_end_that_is_one_last_digit_wide():
    assert judged(0.49999999999999994, [(0, 0), (1, 10), (1, 20), (1, 20)]).passed


def test_a_miss_elsewhere_needs_no_closer_look_at_the_end(monkeypatch):
    monkeypatch.delattr(answers, "with_true_end")
    (finding,) = judged(STEEP, [(0, 0), (0.5, 6), (1, 10), (1, 20)]).findings
    assert "has the point (0.5 MW, 6 $/h)" in finding.message
