"""Networks that an import could easily get wrong, against OpenDSS, pandapower or a hand's work."""

import pytest

from helpers.checkout import DATA
from helpers.matpower_files import noted
from isodso.importers import FeederFile, import_case
from isodso.reference import InputError, coordinate

pytestmark = pytest.mark.data

SAMPLES = DATA / "importing/networks"


def imported(name, offers=None, **options):
    if str(name).endswith(".dss"):
        pytest.importorskip("opendssdirect")
    file = FeederFile(SAMPLES / name, id="f", **options)
    return import_case(None, [file], offers and SAMPLES / offers)


def test_an_open_delta_carries_root_three_times_one_units_rating():
    # The normal rating is 110% of 250 kVA.
    case = imported("open-delta.dss", "3mw.csv", ratings=True).case
    assert coordinate(case).feeders["f"].mw == pytest.approx(3**0.5 * 0.275)


def test_a_transformer_between_two_phases_exports_its_rating(tmp_path):
    lines = (SAMPLES / "open-delta.dss").read_text().splitlines()
    lines[2:5] = ["New Transformer.t phases=1 buses=[s.1.2 b.1] kvs=[12.47 0.277] kvas=[50 50]"]
    (tmp_path / "one.dss").write_text("\n".join(lines))
    case = imported(tmp_path / "one.dss", "3mw.csv", ratings=True).case
    assert coordinate(case).feeders["f"].mw == pytest.approx(0.055)


def test_a_switch_that_ends_two_wires_on_one_node_is_no_tap():
    case, summary = imported("switch-across-phases.dss")
    assert [line.tap for line in case.feeders[0].lines] == [1, 1]
    assert summary.feeders[0].voltage_range_pu[0] == pytest.approx(0.9981, abs=1e-4)
    assert not summary.warnings


def test_a_wire_that_grounds_a_phase_is_refused(tmp_path):
    script = (SAMPLES / "switch-across-phases.dss").read_text().replace("bus1=m.1 ", "bus1=m.1.0 ")
    (tmp_path / "short.dss").write_text(script)
    with pytest.raises(InputError, match=r"line\.sw: ties a node of bus 'b' to the ground"):
        imported(tmp_path / "short.dss")


def test_a_frequency_that_is_set_too_late_is_named(tmp_path):
    with pytest.raises(InputError, match=r"60 Hz.*50 Hz.*DefaultBaseFrequency' before"):
        imported("late-50hz.dss")
    lines = (SAMPLES / "late-50hz.dss").read_text().splitlines()
    lines.insert(1, lines.pop(4))
    (tmp_path / "early.dss").write_text("\n".join(lines))
    assert imported(tmp_path / "early.dss").summary.feeders[0].load_mw == pytest.approx(0.3)


def test_a_variable_counts_inside_an_expression():
    assert imported("variables.dss").summary.feeders[0].load_mw == pytest.approx(0.2)


def test_limits_that_limit_nothing_are_warned_of_until_they_are_given():
    files = "pandapower-no-limits.mat", "8mw.csv"
    assert noted(imported(*files).summary.warnings, "0 to 2 p.u.", "--v-max", 'mode="opf"')
    assert not noted(imported(*files, v_min_pu=0.9, v_max_pu=1.1).summary.warnings, "limit nothing")


def test_offers_on_pandapowers_export_are_warned_of_its_numbering():
    assert noted(imported("pandapower-fused.mat", "at3.csv").summary.warnings, "closed switch")
    assert not noted(imported("pandapower-fused.mat").summary.warnings, "closed switch")


def test_line_charging_that_moves_a_voltage_is_warned_of():
    (warning,) = imported("long-cable.mat", v_min_pu=0.9, v_max_pu=1.1).summary.warnings
    without, with_it = map(float, warning.partition(" from ")[2].split()[0:3:2])
    # In AC, pandapower has 0.9969 with the charging, and 0.9815 is the flow without it.
    assert (without, with_it) == pytest.approx((0.9815, 0.9969), abs=0.002)


@pytest.mark.parametrize("name", ["version-4.mat", "workspace.mat"])
def test_an_old_or_a_cluttered_mat_file_is_read(name):
    assert coordinate(import_case(SAMPLES / name).case).cost == pytest.approx(1800)
