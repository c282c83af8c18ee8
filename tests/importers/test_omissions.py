"""What a MATPOWER file has and its case lacks is a warning only if it can change the answer."""

import pytest

from helpers.matpower_files import EXAMPLES, branch, bus, gen, matpower_file, noted, polynomial
from isodso.importers import FeederFile, import_case, omissions


@pytest.fixture
def warnings(tmp_path):
    def warnings(feeders=(), **tables):
        market = {"gen": [gen(1), gen(2)], "gencost": [polynomial(10, 0), polynomial(30, 0)]}
        return import_case(matpower_file(tmp_path, **market | tables), feeders).summary.warnings

    return warnings


def limited(low, high, *ends, **options):
    return [[*branch(*ends or (1, 2), **options)[:-2], low, high]]


# 100 MW through 0.1 p.u. is 0.1 rad, or 5.73 degrees.
@pytest.mark.parametrize(
    ("line", "words"),
    [
        (limited(-3, 3), "5.73 degrees, and reaches its limit of 3 at 52.3599 MW"),
        (limited(-3, 360, 2, 1), "-5.73 degrees"),
        (limited(-6, 6, shift=1), "6.73 degrees"),
        (limited(-30, 0), "limit of 0"),
        (limited(-6, 6), None),
        (limited(-3, 360), None),
        (limited(0, 0), None),
        (limited(-3, 3, rate=50), None),
    ],
)
def test_an_angle_limit_matters_if_the_dispatch_breaks_it(warnings, line, words):
    found = warnings(branch=line)
    assert noted(found, "angle limits", "(L1)", words) if words else not found


@pytest.mark.parametrize("v_min_pu", [0.9, 0.9999], ids=["feasible", "infeasible"])
def test_a_feeders_load_counts_towards_an_angle(warnings, v_min_pu):
    line = limited(-5.75, 5.75)
    assert not warnings(branch=line)
    town = FeederFile(EXAMPLES / "town.m", 2, v_min_pu=v_min_pu)
    assert noted(warnings([town], branch=line), "L1 is at 5.8 degrees")


def test_a_grid_too_large_to_clear_says_that_it_was_not_checked(warnings, monkeypatch):
    monkeypatch.setattr(omissions, "MOST_BUSES_CLEARED", 1)
    assert noted(warnings(branch=limited(-6, 6)), "whether they bind is not known")
    assert not warnings(branch=limited(-6, 6, rate=100))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"dcline": [[1, 2, 1, 50, 50]]}, "DC lines (mpc.dcline): 1 line (1-2)"),
        ({"dcbranch": [[1, 2, 0.05]]}, "mpc.dcbranch"),
        ({"after": "mpc.if.map = [1 1];\nmpc.if.lims = [1 -50 50];"}, "interface limits"),
        ({"after": "mpc.reserves.req = 5;"}, "reserve requirements"),
        ({"bus": [bus(1, 3), bus(2, 3)]}, "fixed angles between reference buses"),
        ({"dcline": [[1, 2, 0, 50, 50]], "dclinecost": [polynomial(1, 0)]}, None),
        ({"bus_dc": [], "areas": [[1, 1]]}, None),
        ({"gen": [gen(1) + [0] * 7 + [5, 0, 0, 0]] * 2}, None),
    ],
)
def test_other_omissions(warnings, change, words):
    found = warnings(**change)
    assert noted(found, "can change the dispatch", words) if words else not found
