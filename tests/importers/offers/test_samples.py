"""Tables that a reader could easily misread. Blocks are MW and $/MWh, worked out by hand."""

import pytest

from helpers.checkout import DATA
from helpers.matpower_files import noted
from isodso.importers import FeederFile, import_case
from isodso.reference import InputError, coordinate

SAMPLES = DATA / "importing/offers"


def imported(name, **options):
    return import_case(None, [FeederFile(SAMPLES / "feeder.m")], SAMPLES / name, **options)


@pytest.mark.parametrize(
    ("name", "options", "blocks", "warning"),
    [
        ("cent-sign.csv", {}, [(0.5, 22)], None),
        ("unit-above.xlsx", {}, [(0.5, 120)], None),
        ("untitled-time.csv", {"where": {"column A": "2024-07-03 18:00"}}, [(0.4, 25)], None),
        ("unknown-interval.csv", {"where": {"EFA Block": 1}}, [(0.5, 22)], None),
        (
            "unknown-interval.csv",
            {"columns": {"efa block": "ignore"}},
            [(0.5, 22), (0.4, 25)],
            None,
        ),
        ("wide-partly.csv", {}, [(0.5, 22), (0.4, 25)], None),
        ("wide.csv", {"quantities": "sizes"}, [(0.5, 22), (1, 35)], None),
        ("wide.csv", {"quantities": "totals"}, [(0.5, 22), (0.5, 35)], None),
        ("second-sheet.xlsx", {}, [(0.5, 22)], "1 sheet ('demand')"),
        ("time-drift.xlsx", {"where": {"time": "2024-07-03 18:00"}}, [(0.5, 22), (0.4, 5)], None),
        ("hour-24.xlsx", {"where": {"hour ending": "24:00"}}, [(0.4, 25)], None),
        ("formatted-far-cell.xlsx", {}, [(0.5, 22)], "1 sheet ('notes')"),
        ("total-row.xlsx", {}, [(0.5, 22)], "taken for a total, and not read: 1 row (3)"),
    ],
)
def test_a_sample_is_read_rightly(name, options, blocks, warning):
    case, summary = imported(name, **options)
    assert [(b.mw, b.price) for unit in case.feeders[0].aggregators for b in unit.blocks] == blocks
    warnings = [each for each in summary.warnings if "the loads stay" not in each]
    assert noted(warnings, warning) if warning else not warnings


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("uncalculated.xlsx", "row 2, price: holds a formula that was never calculated"),
        ("untitled-time.csv", "--where 'column A=2024-07-03 17:00:00'"),
        ("unknown-interval.csv", "--where 'EFA Block=1'.*--column 'EFA Block=ignore'"),
        ("wide.csv", "--quantities sizes or --quantities totals"),
        ("power-factor.csv", "--power-factor absorbing or injecting"),
        ("hour-24.xlsx", r"\(23:00:00, 24:00:00\)"),
    ],
)
def test_a_sample_that_leaves_doubt_is_refused_with_the_remedy(name, cause):
    with pytest.raises(InputError, match=cause):
        imported(name)


@pytest.mark.parametrize(("sense", "sign"), [("injecting", 1), ("absorbing", -1)])
def test_a_power_factor_gets_the_stated_sign(sense, sign):
    (pv,) = imported("power-factor.csv", power_factor=sense).case.feeders[0].aggregators
    assert pv.tan_phi == pytest.approx(sign * 0.19**0.5 / 0.9)


def test_an_idle_two_sided_unit_costs_nothing():
    # Between its prices of 20 and 40 it stays at 0 MW, and the grid serves 0.6 MW at 30.
    outcome = coordinate(imported("min-cost.csv").case)
    assert outcome.feeders["feeder"].aggregators["b1"].mw == pytest.approx(0)
    assert outcome.cost == pytest.approx(18)
