"""The case is the circuit that the script leaves, and is checked against OpenDSS's own solution.

Expected values are worked out by hand, or are plain OpenDSS's on the same script.
"""

import math
from pathlib import Path

import pytest

from helpers.matpower_files import noted
from helpers.opendss_scripts import plain_solution
from isodso.importers import FeederFile, import_case
from isodso.importers.summary import linear_voltages
from isodso.reference import InputError, bid_curve

pytestmark = pytest.mark.data

HEAD = """Clear
New Circuit.t basekv=12.47 pu=1 bus1=s MVAsc3=1e6 MVAsc1=1e6
New Linecode.c nphases=3 r1=.3 x1=.6 r0=.7 x0=1.9 c1=0 c0=0 units=km
New Line.a bus1=s bus2=m linecode=c length=2 units=km
"""
BASES = "\nSet VoltageBases=[12.47 4.16 0.48 0.208]\nCalcV\nSolve\n"
LOAD = """New Loadshape.day npts=3 interval=1 mult=[.5 .7 1.2]
New Load.x bus1=m kv=12.47 kw=900 kvar=300 daily=day
"""
WIRE = "New Line.{} phases=1 bus1={} bus2={} rmatrix=[1] xmatrix=[2]\n"


@pytest.fixture
def imported(engine_here):
    def imported(body, after="", offer=None, bases=BASES, **options):
        Path("f.dss").write_text(HEAD + body + bases + after)
        Path("offers.csv").write_text(f"id,node,kind,mw,price\n{offer}")
        case, summary = import_case(None, [FeederFile("f.dss", **options)], offer and "offers.csv")
        return case.feeders[0], summary.feeders[0], summary.warnings

    return imported


@pytest.mark.parametrize(
    ("after", "mw", "warning"),
    [
        ("Set %growth=5\nSet year=10\nSolve", 0.9 * 1.05**9, None),
        ("Set allowduplicates=yes\nNew Load.x bus1=m kv=12.47\n~ kw=10", 0.91, None),
        ("New Load.y bus1=m kv=12.47 kw=10\n? load.x.kw\n~ kw=500", 0.51, None),
        ("New Load.y bus1=m kv=12.47 kw=10\nEnable load.x\n~ kw=500", 0.51, None),
        ("Solve mode=daily number=2\nSet mode=snap", 0.9, None),
        ("Load.x.kw=800 ! note\0 more\nLoad.x.kvar=5\0\nSolve", 0.8, None),
        ("Solve mode=daily number=2", 0.63, "last step, hour 2"),
        ("Solve mode=daily number=2\nLoad.x.kw=100", 0.07, "last step, hour 2"),
        ("Solve mode=daily number=1\nNext\nSolve", 1.08, "last step, hour 3"),
        ("Set mode=daily number=1 hour=2", 1.08, "last step, hour 3"),
        ("Solve mode=time loadshapeclass=daily number=1 hour=2", 0.63, "last step, hour 2"),
        ("Solve mode=faultstudy", 0.9, "f.dss, line 11: mode=faultstudy is not run"),
        ("Edit load.x\nShow voltages\n~ kw=500", 0.5, "continues load.x, but"),
        ("Load.x.model=2\nVsource.source.pu=1.04", 0.9, "but OpenDSS solves 0.96"),
    ],
)
def test_a_change_of_state_is_honoured_or_warned_of(imported, after, mw, warning):
    _, summary, warnings = imported(LOAD, after)
    assert summary.load_mw == pytest.approx(mw)
    assert noted(warnings, warning) if warning else not warnings


def test_a_long_time_series_is_cut_to_its_end_with_a_warning(imported, monkeypatch):
    monkeypatch.setattr("isodso.importers.opendss.engine._MOST_WORK", 600)
    _, summary, warnings = imported(LOAD, "Solve mode=daily number=3002")
    assert summary.load_mw == pytest.approx(0.63)
    assert noted(warnings, "only the last 100 of 3,002 time steps")


def test_a_solve_without_controls_leaves_the_taps_alone(imported):
    regulator = """New Transformer.r buses=[m r] kvs=[12.47 12.47] xhl=.01
        New RegControl.r transformer=r winding=2 vreg=124.5 band=1 ptratio=60"""
    feeder, _, _ = imported(regulator, "Transformer.r.taps=[1 1]\n_SolveNoControl")
    assert feeder.lines[1].tap == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("after", "cause"),
    [
        ("Load.x.kw=8\0\0\0\nSolve", "line 11: holds a zero byte inside a command"),
        ("New Energymeter.m line.a action=reduce", "line 11: a meter's action=reduce is not run"),
    ],
)
def test_what_cannot_be_honoured_is_refused(imported, after, cause):
    with pytest.raises(InputError, match=cause):
        imported(LOAD, after)


OFF_NOMINAL = """New Transformer.t buses=[m c] kvs=[13.8 0.48] kvas=[1000 1000] xhl=2
New Load.y bus1=c kv=0.48 kw=100 pf=0.95 vminpu=0.8"""


def test_the_scripts_voltage_base_is_kept(imported):
    _, summary, warnings = imported(OFF_NOMINAL)
    lowest = min(plain_solution(Path("f.dss").absolute()).nodes.values())
    assert lowest == pytest.approx(12.47 / 13.8, abs=0.002)
    assert summary.voltage_range_pu[0] == pytest.approx(lowest, abs=1e-4)
    assert noted(warnings, "infeasible", "and OpenDSS has node 'c'")


@pytest.mark.parametrize(
    ("bases", "warning"),
    [
        ("\nSet VoltageBases=[12.47]\nCalcV", "is for another level"),
        ("", "across load.y) at 0.90"),
    ],
)
def test_without_a_base_for_the_level_there_is_a_warning(imported, bases, warning):
    assert noted(imported(OFF_NOMINAL, bases=bases)[2], warning)


@pytest.mark.parametrize(
    "body",
    [
        """New Transformer.p phases=1 windings=3 xhl=2.4 xlt=2.4 xht=1.6 %rs=[.3 .6 .6]
        ~ buses=[m.2 h.1.0 h.0.2] kvs=[7.2 .12 .12] kvas=[25 25 25]
        New Line.d bus1=h.1.2 bus2=k.1.2 phases=2 rmatrix=[.04|.01 .04] xmatrix=[.017|.013 .017]
        New Load.x bus1=k.1 phases=1 kv=.12 kw=18 kvar=4 vminpu=.8""",
        """New Reactor.earth bus1=m.4 phases=1 r=40 x=0
        New Load.x bus1=m.1.4 phases=1 kv=7.2 kw=90 kvar=0 vminpu=.8""",
    ],
    ids=["one leg", "displaced neutral"],
)
def test_voltages_are_compared_with_what_the_load_sees(imported, body):
    _, summary, warnings = imported(body)
    ((_, seen),) = plain_solution(Path("f.dss").absolute()).wye_loads
    assert seen < 0.93 < 0.97 < summary.voltage_range_pu[0]
    assert summary.opendss.load_voltage_range_pu[0] == pytest.approx(seen, abs=1e-4)
    assert summary.ac_voltage_error_pu > 0.04
    assert noted(warnings, "across load.x", "below its limit of 0.95", "misses the breach")


def test_a_breach_of_the_lossless_model_alone_is_called_so(imported):
    _, _, warnings = imported("""
        New Line.b bus1=m bus2=n linecode=c length=14 units=km
        New Transformer.r buses=[n r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=.01 %loadloss=.001
        New RegControl.r transformer=r winding=2 vreg=124.5 band=1 ptratio=60
        New Line.c bus1=r bus2=e linecode=c length=8 units=km
        New Load.x bus1=e kv=12.47 kw=2400 kvar=200 vminpu=.8
        Edit Vsource.source pu=1.05""")
    assert noted(warnings, "node 'r'", "Only the lossless model breaks", "OpenDSS has 1.0234")


PARTED = """New Transformer.ta phases=1 buses=[m.1 u.1] kvs=[7.2 2.4] kvas=[500 500] xhl=2
New Transformer.tb phases=1 buses=[m.2 v.2] kvs=[7.2 2.4] kvas=[500 500] xhl=4 taps=[1 1.02]
New Line.ua phases=1 bus1=u.1 bus2=n.1 rmatrix=[.1] xmatrix=[.1]
New Line.vb phases=1 bus1=v.2 bus2=n.2 rmatrix=[.3] xmatrix=[.1]
New Load.x bus1=n.1.2 phases=2 kv=4.16 kw=200 kvar=50
"""


def test_phases_may_part_and_rejoin(imported):
    feeder, summary, warnings = imported(PARTED)
    assert (summary.load_mw, warnings) == (0.2, [])
    linear = linear_voltages(feeder)
    assert [at for at in linear if at[0] in "uv"] == [("u", "a"), ("v", "b")]
    for (bus, node), pu in plain_solution(Path("f.dss").absolute()).nodes.items():
        assert linear[bus, "abc"[node - 1]] == pytest.approx(pu, abs=3e-4)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (
            PARTED + WIRE.format("far", "n.1", "w.1") + "New Line.tie w.1 u.1 phases=1 switch=y",
            "the closed switch line.tie, with line.far, line.ua, form a loop",
        ),
        (
            WIRE.format("x", "m.1", "u.1")
            + WIRE.format("y", "u.1", "n.1")
            + WIRE.format("z", "m.1", "n.2"),
            "bus 'n' is fed by two paths that carry one phase",
        ),
        (
            "New Line.x bus1=m bus2=u\n"
            + WIRE.format("y", "u.1", "n.1")
            + WIRE.format("z", "m.2", "n.2"),
            "no phase has a loop, but line.* both carry phase b",
        ),
    ],
)
def test_paths_that_cannot_be_one_tree_are_refused_for_their_real_cause(imported, body, cause):
    with pytest.raises(InputError, match=cause):
        imported(body)


ENGINE = "engine,m,generation,3,12"
SMALL_LOAD = "New Load.x bus1=m kv=12.47 kw=300 kvar=100\n"


@pytest.mark.parametrize(
    ("rating", "amperes"),
    [
        ("Line.a.normamps=50", 50),
        ("Linecode.c.normamps=50\nLine.a.linecode=c", 50),
        ("Line.a.normamps=50\nNew Line.b bus1=s bus2=m linecode=c length=4 units=km", 75),
    ],
)
def test_a_rating_is_a_limit_or_a_warning(imported, rating, amperes):
    feeder, _, warnings = imported(SMALL_LOAD + rating, offer=ENGINE)
    assert bid_curve(feeder) == [pytest.approx(point) for point in ((-0.3, 0), (2.7, 36))]
    assert noted(warnings, "(line.a) beyond their rating", "--ratings")
    assert not imported(SMALL_LOAD + rating, offer="engine,m,generation,1.3,12")[2]

    feeder, _, warnings = imported(SMALL_LOAD + rating, offer=ENGINE, ratings=True)
    assert bid_curve(feeder)[-1][0] == pytest.approx(math.sqrt(3) * 12.47 * amperes / 1e3)
    assert not warnings


def test_a_transformers_limit_is_its_normal_kva(imported):
    service = """New Transformer.p phases=1 windings=3 buses=[m.2 h.1.0 h.0.2] kvs=[7.2 .12 .12]
        ~ kvas=[25 25 25] xhl=1 xht=1 xlt=1"""
    feeder, _, _ = imported(service, ratings=True)
    assert [line.limit_mw for line in feeder.lines] == [None, pytest.approx(1.1 * 0.025)]


def test_the_400_amperes_that_opendss_assumes_count_only_when_stated(imported):
    large = {"offer": "plant,m,generation,10,12"}
    assert not imported("", **large)[2]
    feeder, _, warnings = imported("", ratings=True, **large)
    assert feeder.lines[0].limit_mw is None
    assert noted(warnings, "OpenDSS's default rating")
    assert noted(imported("Line.a.normamps=400", **large)[2], "beyond their rating")


def test_a_phase_that_is_weaker_than_its_lines_limit_is_warned_of(imported):
    bank = "".join(
        f"New Line.p{node} phases=1 bus1=m.{node} bus2=n.{node} normamps={amperes}\n"
        for node, amperes in ((1, 100), (2, 20))
    )
    feeder, _, warnings = imported(bank, offer="engine,n,generation,1,12", ratings=True)
    assert feeder.lines[1].limit_mw == pytest.approx(0.1 * 12.47 / math.sqrt(3))
    assert noted(warnings, "one phase's rating", "0.144 MVA on phase b")
