"""Voltages that a case holds fixed, and a dispatch in OpenDSS with its controls running."""

from pathlib import Path

import pytest
from msgspec.structs import replace

from helpers.checkout import DATA, shared
from helpers.matpower_files import EXAMPLES, noted
from helpers.opendss_dispatch import plain_dispatch
from isodso.importers import FeederFile, import_case
from isodso.importers.held_voltages import recalled
from isodso.importers.opendss.dispatch import dispatched
from isodso.importers.opendss.feeder import read_feeder
from isodso.reference import Aggregator, Block, InputError

pytestmark = [pytest.mark.data, pytest.mark.usefixtures("engine_here")]

SAMPLES = DATA / "importing/networks"
REGULATOR = (SAMPLES / "regulator.dss").read_text()


def imported(script, mw=3, node="b", kind="generation", phases="", **options):
    Path("f.dss").write_text(script)
    Path("o.csv").write_text(f"id,node,kind,mw,price,phases\ng,{node},{kind},{mw},5,{phases}")
    return import_case(None, [FeederFile("f.dss", **options)], "o.csv")


def flow_of(script, mw=3, **options):
    return dispatched("f.dss", imported(script, mw, **options).case.feeders[0], {"g": mw})


def test_a_running_regulator_takes_all_that_the_frozen_one_curtails():
    case, summary = imported(REGULATOR)
    assert noted(summary.warnings, "1 regulator (regcontrol.reg) out of band", "--opendss")
    assert recalled(case) == summary.warnings
    flow = flow_of(REGULATOR)
    assert (flow.voltage_range_pu[1], flow.violations) == (pytest.approx(1.0374, abs=1e-4), [])


@pytest.mark.parametrize("kind", ["generation", "demand"])
@pytest.mark.parametrize("setting", ["", "band=3", "r=6 x=3 ctprim=200 vreg=120", "bus=b"])
def test_the_warning_starts_where_opendss_first_moves_a_tap(kind, setting):
    script = REGULATOR.replace("ptratio=60", f"ptratio=60 {setting}")
    for mw in (0.02, 0.08, 0.3, 1.2, 2.4):
        case, summary = imported(script, mw, kind=kind)
        less, more = (
            plain_dispatch("f.dss", case.feeders[0], {"g": mw * share}).taps_moved
            for share in (0.8, 1.2)
        )
        assert less <= noted(summary.warnings, "regulator") <= more
    assert more


@pytest.mark.parametrize("change", ["Set controlmode=off", "Regcontrol.reg.maxtapchange=0"])
def test_a_regulator_that_the_script_freezes_is_no_cause_for_a_warning(change):
    assert not noted(imported(REGULATOR + change).summary.warnings, "regulator")
    flow = flow_of(REGULATOR + change)
    assert flow.voltage_range_pu[1] > 1.06
    assert noted(flow.warnings, "ControlMode=off") == ("off" in change)


def test_offers_that_are_added_after_the_import_are_warned_of_too():
    case = import_case(None, [FeederFile(SAMPLES / "regulator.dss")]).case
    assert (case.source, recalled(case)) == ("Imported from regulator.dss", [])
    for mw, warned in ((3, True), (0.1, False)):
        unit = Aggregator(id="g", node="b", kind="generation", blocks=[Block(mw=mw, price=5)])
        later = replace(case, feeders=[replace(case.feeders[0], aggregators=[unit])])
        assert noted(recalled(later), "transformer.reg", "--opendss") == warned


def test_a_weak_source_is_warned_of_and_breaks_a_limit_in_opendss():
    script = (SAMPLES / "weak-source.dss").read_text()
    # 3 MW through 1.5 ohm, over 12.47 kV squared.
    assert noted(imported(script).summary.warnings, "source is weak", "by 0.0289 p.u.")
    assert not imported(script, 0.1).summary.warnings
    flow = flow_of(script)
    assert flow.voltage_range_pu[1] == pytest.approx(1.0582, abs=1e-4)
    assert {(one.kind, one.id) for one in flow.violations} == {("v_max_pu", "b")}


def test_an_overloaded_open_delta_is_a_violation():
    script = (SAMPLES / "open-delta.dss").read_text()
    flow = flow_of(script, 0.994, ratings=True, v_min_pu=0.8, v_max_pu=1.2)
    assert flow.mw == pytest.approx(0.794, abs=0.01)
    assert {(one.kind, one.phase) for one in flow.violations if one.kind == "limit_mw"} == {
        ("limit_mw", "a"),
        ("limit_mw", "b"),
    }
    assert not flow_of(script, 0.6, ratings=True, v_min_pu=0.8, v_max_pu=1.2).violations


def test_an_offer_on_a_centre_tap_stands_across_both_halves():
    # The house is on phase b, and its nodes are 1 and 2. Its own 30 kW then need no transformer.
    script = (EXAMPLES / "village.dss").read_text()
    flow = flow_of(script, 0.03, node="house")
    Path("less.dss").write_text(script.replace("kw=30 kvar=9", "kw=0 kvar=9"))
    bare = read_feeder("less.dss", "f", "1")
    assert flow.mw == pytest.approx(plain_dispatch("less.dss", bare.feeder, {}).export_mw, abs=1e-4)
    assert flow.voltage_range_pu == pytest.approx(bare.ac.summary.voltage_range_pu, abs=1e-4)


def test_one_phase_of_a_bus_without_a_neutral_is_taken_between_two():
    script = REGULATOR.replace(
        "New Load.l bus1=b",
        "New Transformer.d buses=[b d] conns=[wye delta] kvs=[12.47 12.47] kvas=[5000 5000] xhl=1\n"
        "New Line.e bus1=d bus2=e length=0.1\nNew Load.l conn=delta bus1=e",
    )
    flow = flow_of(script, 0.3, node="e", phases="a")
    assert flow.mw == pytest.approx(flow_of(script, 0, node="e").mw + 0.3, abs=0.03)
    assert [each[-16:] for each in flow.warnings] == ["1 aggregator (g)"]


def test_loads_and_lines_that_are_no_longer_the_scripts_are_named():
    feeder = imported(
        REGULATOR.replace("kw=2500", "kw=1000").replace("r1=0.2", "r1=0.3")
    ).case.feeders[0]
    warnings = dispatched(SAMPLES / "regulator.dss", feeder, {"g": 1}).warnings
    assert noted(warnings, "loads are not the script's at 1 node (b)", "has 1 MW", "2.5 MW")
    assert noted(warnings, "lines or taps are not the script's", "line.b")


def test_another_feeders_script_is_refused():
    with pytest.raises(InputError, match=r"village\.dss: has no energised bus 'b'"):
        dispatched(EXAMPLES / "village.dss", imported(REGULATOR).case.feeders[0], {"g": 1})


def test_a_dispatch_that_opendss_cannot_carry_is_not_called_sound():
    flow = flow_of(REGULATOR, 60, kind="demand")
    assert flow.violations != []
    assert noted(flow.warnings, "no solution") or noted(flow.warnings, "does not hold")


@pytest.mark.parametrize(
    "ending", ["Set genmult=0.5 year=3", "Solve mode=daily number=3", "Set controlmode=time"]
)
def test_the_scripts_multipliers_and_clock_leave_the_dispatch_alone(ending):
    script = REGULATOR.replace("kvar=500", "kvar=500 status=fixed vminpu=0.5 vmaxpu=2")
    idle, flow = flow_of(script + ending, 0), flow_of(script + ending)
    assert flow.mw - idle.mw == pytest.approx(3, abs=0.12)
    assert flow.voltage_range_pu[1] < 1.045


@pytest.mark.parametrize(
    "script", ["ieee/123Bus/IEEE123Master.dss", "iowa240/Master.dss", "epri/ckt5/Master_ckt5.dss"]
)
def test_solar_on_a_public_feeder_gives_plain_opendss_figures(script):
    path = shared(f"networks/{script}")
    feeder = read_feeder(path, "f", "1").feeder
    sites = [(n.id, p, mw) for n in feeder.nodes for p, mw in (n.load_mw or {}).items() if mw > 0]
    units = [
        Aggregator(id=f"u{k}", node=node, phases=phase, kind="generation", min_mw=2.5 * mw)
        for k, (node, phase, mw) in enumerate(sites[::2])
    ]
    feeder, quantities = replace(feeder, aggregators=units), {u.id: u.min_mw for u in units}
    plain, flow = plain_dispatch(path, feeder, quantities), dispatched(path, feeder, quantities)
    assert not flow.warnings
    assert flow.mw == pytest.approx(plain.export_mw, abs=1e-3)
    assert flow.voltage_range_pu == pytest.approx(plain.span, abs=2e-4)
