"""Random markets on imported feeders are feasible, with as few changed limits as possible."""

from helpers.matpower_files import EXAMPLES, branch, bus, matpower_file
from isodso.generators import draw_cases, variations
from isodso.importers import FeederFile, import_case
from isodso.reference import bid_curve


def feeders_drawn_on(path):
    case = import_case(EXAMPLES / "grid.m", [FeederFile(path, 3)]).case
    feeders = [market.feeders[0] for market in draw_cases(variations(case), 20, seed=0)]
    assert all(bid_curve(feeder) for feeder in feeders)
    return case.feeders[0], feeders


def test_limits_that_can_be_met_are_kept():
    given, drawn = feeders_drawn_on(EXAMPLES / "town.m")
    for feeder in drawn:
        assert feeder.lines == given.lines
        assert {feeder.voltage_limits(node) for node in feeder.nodes} == {(0.95, 1.05)}


def test_only_the_limits_that_no_load_level_meets_are_widened(tmp_path):
    path = matpower_file(
        tmp_path,
        bus=[bus(1, 3), bus(2), bus(3), bus(4, pd=1), bus(5)],
        branch=[
            branch(1, 2, x=0, tap=0.8),
            branch(1, 3, x=0, tap=1.25),
            branch(1, 4, x=0, rate=0.001),
            branch(1, 5, x=0, rate=50),
        ],
    )
    for feeder in feeders_drawn_on(path)[1]:
        _, raised, lowered, *others = map(feeder.voltage_limits, feeder.nodes)
        assert (raised[0], lowered[1], others) == (0.9, 1.1, [(0.9, 1.1)] * 2)
        assert 1.25 <= raised[1] <= 1.27
        assert 0.78 <= lowered[0] <= 0.8
        assert feeder.lines[3].limit_mw == 50
