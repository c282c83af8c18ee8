"""OpenDSS circuits as feeders, against hand calculations and OpenDSS's own AC solution."""

import math
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from helpers.matpower_files import noted
from isodso.importers.opendss import feeder as dss_feeder
from isodso.importers.summary import linear_voltages
from isodso.reference import InputError

pytestmark = pytest.mark.data

TRUNK = """
new circuit.test basekv=12.47 bus1=s mvasc3=1e6 mvasc1=1e6
new line.trunk bus1=s bus2=a r1=0.3 x1=0.6 r0=0.9 x0=1.8 c1=0 c0=0 length=2
"""
POLE = """
new wiredata.w gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft
new linegeometry.pole nconds={count} nphases=3 reduce={reduce}
~ cond=1 wire=w x=-4 h=28 units=ft
~ cond=2 wire=w x=-1.5 h=28
~ cond=3 wire=w x=3 h=28
"""
THREE_WIRES = POLE.format(count=3, reduce="no")
FOUR_WIRES = POLE.format(count=4, reduce="no") + "~ cond=4 wire=w x=0 h=24\n"
SWITCHED = "new line.sw bus1=a bus2=b switch=y\nnew load.far bus1=b kv=12.47 kw=900 kvar=0\n"
TIED = SWITCHED + "new line.tie bus1=b bus2=s switch=y\n"
# A load between two phases draws 1/2 + j/sqrt(12) of its power from one, the rest from the other.
SKEW = 1 / math.sqrt(12)


class Read:
    def __init__(self, path):
        self.feeder, self.notes, _, ac, *_ = dss_feeder.read_feeder(path, "f", "1")
        # A folded secondary stands for the mean of its legs.
        legs = defaultdict(list)
        for each in ac.voltages:
            if not each.load:
                legs[each.node, each.phases].append(each.pu)
        self.ac = {at: np.mean(voltages) for at, voltages in legs.items()}
        self.lines = {line.to_node: line for line in self.feeder.lines}
        self.mw = {node.id: node.load_mw for node in self.feeder.nodes if node.load_mw}
        self.mvar = {node.id: node.load_mvar for node in self.feeder.nodes if node.load_mvar}
        linear = linear_voltages(self.feeder)
        self.error = max(abs(linear[at] - voltage) for at, voltage in self.ac.items())


@pytest.fixture
def read(engine_here):
    def read(script, bases="set voltagebases=[12.47 4.16 0.48 0.208]\ncalcv\n"):
        Path("test.dss").write_text(f"{TRUNK}{script}\n{bases}", encoding="utf-8")
        return Read("test.dss")

    return read


def test_sequence_impedances_become_a_matrix(read):
    result = read("")
    feeder = result.feeder
    assert (feeder.model, feeder.exchange, feeder.base_kv) == ("three_phase", "free", 12.47)
    # Own (2 z1 + z0) / 3 and mutual (z0 - z1) / 3, over a length of 2.
    assert result.lines["a"].r_ohm == [[1, 0.4, 0.4], [0.4, 1, 0.4], [0.4, 0.4, 1]]
    assert result.lines["a"].x_ohm[0] == [2, 0.8, 0.8]


@pytest.mark.parametrize("length", ["0.5 units=mi", "2640 units=ft", "804.672 units=m"])
def test_a_line_code_and_a_line_may_differ_in_units(read, length):
    line = read(f"""
        new linecode.spur nphases=1 rmatrix=[0.25] xmatrix=[0.5] units=kft
        new line.spur bus1=a.3 bus2=b.3 phases=1 linecode=spur length={length}
    """).lines["b"]
    assert line.phases == "c"
    assert (line.r_ohm[0][0], line.x_ohm[0][0]) == pytest.approx((0.66, 1.32), rel=1e-4)


@pytest.mark.parametrize(
    ("ends", "phases", "ohms"),
    [
        ("bus1=a.1.3 bus2=b.1.3", "ac", [[1, 0.5], [0.5, 3]]),
        ("bus1=a.3.1 bus2=b.3.1", "ac", [[3, 0.5], [0.5, 1]]),
        ("bus1=b.3.2 bus2=a.3.2", "bc", [[3, 0.5], [0.5, 1]]),
    ],
)
def test_conductors_follow_the_node_order(read, ends, phases, ohms):
    line = read(f"new line.x phases=2 {ends} rmatrix=[1 | 0.5 3] xmatrix=[1 | 0 1]").lines["b"]
    assert (line.from_node, line.phases, line.r_ohm) == ("a", phases, ohms)


def test_a_phase_follows_its_wire_when_the_node_number_changes(read):
    result = read("""
        new line.x bus1=a.1.2.3 bus2=b.2.3.1
        new load.x bus1=b.3 phases=1 kv=7.2 kw=500
    """)
    assert result.mw == {"b": {"b": 0.5}}
    assert noted(result.notes, "phases follow the wires", "(b)")


@pytest.mark.parametrize(("nodes", "order"), [("1.2.3", [0, 1, 2]), ("3.2.1", [2, 1, 0])])
def test_a_geometry_gives_carsons_impedances(read, nodes, order):
    line = read(f"""{THREE_WIRES}
        new line.x bus1=a.{nodes} bus2=b.{nodes} geometry=pole length=1 units=mi earthmodel=carson
    """).lines["b"]
    feet = np.array([[0.0244, 2.5, 7], [2.5, 0.0244, 4.5], [7, 4.5, 0.0244]])[np.ix_(order, order)]
    assert np.array(line.r_ohm) == pytest.approx(0.0953 + 0.306 * np.eye(3), abs=2e-3)
    assert np.array(line.x_ohm) == pytest.approx(0.12134 * (7.93402 - np.log(feet)), abs=2e-3)


@pytest.mark.parametrize(
    ("load", "mw", "mvar"),
    [
        ("bus1=a kv=12.47 kw=900 kvar=300", [0.3] * 3, [0.1] * 3),
        ("bus1=a conn=delta kv=12.47 kw=900 kvar=300", [0.3] * 3, [0.1] * 3),
        ("bus1=a kv=12.47 kva=1500 pf=-0.8", [0.4] * 3, [-0.3] * 3),
        ("bus1=a.2 phases=1 kv=7.2 kw=900 kvar=300", [0, 0.9, 0], [0, 0.3, 0]),
        ("bus1=a.3.1 phases=2 kv=12.47 kw=900 kvar=300", [0.45, 0, 0.45], [0.15, 0, 0.15]),
        (
            "bus1=a.1.2 phases=1 conn=delta kv=12.47 kw=1000 kvar=0",
            *([0.5, 0.5, 0], [-SKEW, SKEW, 0]),
        ),
        (
            "bus1=a.1.3 phases=1 conn=delta kv=12.47 kw=1000 kvar=1000",
            *([0.5 - SKEW, 0, 0.5 + SKEW], [0.5 + SKEW, 0, 0.5 - SKEW]),
        ),
        ("bus1=a kv=12.47 kw=900 kvar=300\nset loadmult=0.5", [0.15] * 3, [0.05] * 3),
        ("bus1=a kv=12.47 kw=900 kvar=300 status=fixed\nset loadmult=0.5", [0.3] * 3, [0.1] * 3),
    ],
)
def test_loads_by_phase(read, load, mw, mvar):
    result = read(f"new load.x {load}")
    assert [result.mw["a"].get(phase, 0) for phase in "abc"] == pytest.approx(mw)
    assert [result.mvar["a"].get(phase, 0) for phase in "abc"] == pytest.approx(mvar)
    assert result.error < 0.0015


@pytest.mark.parametrize(
    ("shunt", "mvar"),
    [
        ("capacitor.x bus1=a kv=12.47 kvar=600", -0.2),
        ("capacitor.x bus1=a kv=12.47 kvar=600 conn=delta", -0.2),
        ("capacitor.x bus1=a kv=24.94 kvar=600", -0.05),
        ("capacitor.x bus1=a kv=12.47 numsteps=2 kvar=[300 300] states=[1 0]", -0.1),
        ("reactor.x bus1=a kv=12.47 kvar=90", 0.03),
    ],
)
def test_shunts_are_their_power_at_one_per_unit(read, shunt, mvar):
    assert read(f"new {shunt}").mvar == {"a": pytest.approx(dict.fromkeys("abc", mvar))}


def test_a_capacitor_that_its_control_switches_off_gives_nothing(read):
    result = read("""
        new capacitor.x bus1=a kv=12.47 kvar=600
        new capcontrol.x capacitor=x element=line.trunk type=voltage ptratio=60 on=110 off=115
    """)
    assert not result.mvar
    assert noted(result.notes, "switched off", "capacitor.x")


def test_generators_are_negative_load(read):
    result = read("""
        new generator.x bus1=a kv=12.47 kw=300 pf=1
        new pvsystem.x bus1=a.2 phases=1 kv=7.2 pmpp=50 kva=60
    """)
    assert result.mw == {"a": pytest.approx({"a": -0.1, "b": -0.15, "c": -0.1}, abs=1e-4)}


@pytest.mark.parametrize(
    "opening",
    [
        "open line.tie 1",
        "open line.tie term=2",
        "disable line.tie",
        "line.tie.enabled=no",
        "new swtcontrol.x switchedobj=line.tie switchedterm=1 normal=open action=open",
    ],
)
def test_an_open_tie_is_no_loop(read, opening):
    result = read(TIED + opening)
    assert [line.id for line in result.feeder.lines] == ["line.trunk", "line.sw"]
    assert noted(result.notes, "line.tie")


@pytest.mark.parametrize(
    ("conductor", "mw", "lost"), [("", {}, "0.9 MW"), ("2", {"b": {"a": 0.3, "c": 0.3}}, "0.3 MW")]
)
def test_load_behind_an_open_switch_is_listed(read, conductor, mw, lost):
    result = read(f"{SWITCHED}open line.sw 2 {conductor}")
    assert result.mw == mw
    assert noted(result.notes, lost, "not energised", "load.far")


def test_parallel_lines_are_one(read):
    result = read("new line.twin bus1=a bus2=s r1=0.3 x1=0.6 r0=0.9 x0=1.8 length=2")
    assert result.lines["a"].r_ohm[0] == [0.5, 0.2, 0.2]


@pytest.mark.parametrize("bases", [{}, {"bases": ""}])
@pytest.mark.parametrize(
    "element",
    [
        "transformer.x buses=[a b] kvs=[12.47 4.16] xhl=6",
        "transformer.x buses=[b a] kvs=[4.16 12.47] xhl=6",
        "transformer.x buses=[a b] kvs=[12.47 4.16] xhl=6 conns=[delta wye]",
        "autotrans.x buses=[a b] kvs=[12.47 4.16] xhx=6 conns=[series wye]",
    ],
)
def test_a_transformer_and_the_lines_beyond_it_are_referred_to_the_primary(read, element, bases):
    result = read(
        f"""
        new {element} kvas=[3000 3000] %rs=[0.5 0.5]
        new line.more bus1=a bus2=side
        new line.low bus1=b bus2=c r1=0.1 x1=0.1 r0=0.1 x0=0.1
        new load.x bus1=c kv=4.16 kw=600 kvar=200
        """,
        **bases,
    )
    transformer, base_ohm = result.lines["b"], 12.47**2 / 3
    ohms = transformer.r_ohm[0][0], transformer.x_ohm[0][0]
    assert ohms == pytest.approx((0.01 * base_ohm, 0.06 * base_ohm), rel=1e-3)
    assert result.lines["c"].r_ohm[0][0] == pytest.approx(0.1 * (12.47 / 4.16) ** 2, rel=1e-4)
    assert result.error < 0.0003


def test_a_fixed_tap(read):
    line = read("new transformer.x buses=[a b] kvs=[12.47 4.16] taps=[0.975 1.025]").lines["b"]
    assert line.tap == pytest.approx(1.025 / 0.975, abs=1e-5)


def test_regulators_stand_at_their_solved_taps(read):
    # The bus is at 7199.6 V / 60 = 120 V, and a step is 0.75 V.
    bank = "".join(
        f"""
        new transformer.r{node} phases=1 buses=[a.{node} b.{node}] kvs=[7.2 7.2] xhl=0.01
        new regcontrol.r{node} transformer=r{node} winding=2 vreg={volts} band=0.8 ptratio=60
        """
        for node, volts in ((1, 123), (2, 120), (3, 118.5))
    )
    result = read(bank)
    assert result.lines["b"].tap == pytest.approx({"a": 1.025, "b": 1, "c": 0.9875}, abs=1e-5)
    assert noted(result.notes, "stay as solved", "3 controls")


def test_a_centre_tapped_secondary_is_folded_onto_its_primary_phase(read):
    script = """
        new transformer.x phases=1 windings=3 buses=[a.3 b.1.0 b.0.2] kvs=[7.2 0.12 0.12]
        ~ kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4
        new load.x bus1=b.1 phases=1 kv=0.12 kw=10 kvar=0
        new load.y bus1=b.1.2 phases=1 kv=0.24 kw=20 kvar=0
    """
    result = read(script, bases="")
    line, base_ohm = result.lines["b"], 7.2**2 / 0.05
    assert (line.phases, result.mw) == ("c", {"b": {"c": 0.03}})
    # The primary's part of the star, 0.6 + 1.3j %, and the two halves' 1.2 + 0.7j % in parallel.
    ohms = line.r_ohm[0][0], line.x_ohm[0][0]
    assert ohms == pytest.approx((0.012 * base_ohm, 0.0165 * base_ohm), rel=1e-3)
    assert result.error < 0.0003


ONE_PHASE = "new transformer.{} phases=1 kvas=[500 500] xhl=3 buses=[{}] kvs=[{}]\n"
BANK = "new transformer.x buses=[a b] kvs=[12.47 4.16] kvas=[3000 3000] xhl=5 conns=[{}]\n"
DELTA_LOAD = "new load.x bus1=b conn=delta kv=4.16 kw=600 kvar=200"
UNUSUAL = {
    "delta-delta": BANK.format("delta delta") + DELTA_LOAD,
    "wye-delta": BANK.format("wye delta") + DELTA_LOAD,
    "open wye, open delta": ONE_PHASE.format("x", "a.1 b.1.2", "7.2 4.16")
    + ONE_PHASE.format("y", "a.2 b.2.3", "7.2 4.16")
    + DELTA_LOAD,
    "between two phases": ONE_PHASE.format("x", "a.1.2 b.1.0", "12.47 2.4")
    + "new load.x bus1=b.1 phases=1 kv=2.4 kw=600 kvar=200",
    "series reactor and capacitor": """
        new reactor.x bus1=a bus2=m r=0.1 x=3
        new capacitor.x bus1=m bus2=b cuf=2000
        new load.x bus1=b kv=12.47 kw=600 kvar=200""",
    "neutral wire": f"""{FOUR_WIRES}
        new line.x bus1=a.1.2.3.0 bus2=b.1.2.3.4 geometry=pole length=0.2 units=mi
        new reactor.earth bus1=b.4 phases=1 r=5 x=0
        new load.x bus1=b.2.4 phases=1 kv=7.2 kw=600 kvar=200""",
    "reversed rotation": f"""{THREE_WIRES}
        edit vsource.source bus1=s.3.2.1
        new line.x bus1=a bus2=b geometry=pole length=1 units=mi
        new load.x bus1=b.2 phases=1 kv=7.2 kw=600 kvar=200""",
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_unusual_connections_keep_their_load_and_follow_the_ac_solution(read, name):
    result = read(UNUSUAL[name])
    totals = sum(result.mw["b"].values()), sum(result.mvar["b"].values())
    assert totals == pytest.approx((0.6, 0.2))
    assert result.error < 0.1 * (1 - min(result.ac.values()))


@pytest.mark.parametrize(
    ("load", "words"),
    [("kv=12.47 model=2", "dependence on voltage"), ("kv=24.94", "far from the rated one")],
)
def test_a_load_that_opendss_solves_at_another_power_is_listed(read, load, words):
    result = read(f"new load.x bus1=a kw=900 {load}")
    assert sum(result.mw["a"].values()) == pytest.approx(0.9)
    assert noted(result.notes, words, "load.x")


def test_the_language(read, tmp_path):
    (tmp_path / "Data Files").mkdir()
    (tmp_path / "Data Files" / "shape.csv").write_text("0.5\n1\n")
    (tmp_path / "Data Files" / "Loads.DSS").write_text(
        "new loadshape.day npts=2 mult=(file=shape.csv)\r\n"
        "New object=Load.Été 3 A 12.47 (3 100 *) daily=day ! kw=1\r\n",
        encoding="utf-16",
    )
    result = read("""
        /* new load.no bus1=a
           kw=5 */
        var @size=30
        Redirect "data files\\loads.dss"
        new load.y bus1 = a, kv=12.47 // kw=2
        more kw=@size
        new load.z like=y bus1=a
        load.z.kw=3
        batchedit load..* pf=1
    """)
    assert (result.mw, result.mvar) == ({"a": pytest.approx(dict.fromkeys("abc", 0.111))}, {})


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (TIED, "meshed: the closed switches line.tie, line.sw, with line.trunk, form a loop"),
        ("new vsource.other bus1=a basekv=12.47", "one source"),
        ("clear\nnew circuit.one phases=1 basekv=7.2", "live three-phase source"),
        ("new line.x bus1=a bus2=b linecode=missing", 'line 4: OpenDSS says: .*"missing"'),
        ("new line.x lenght=1", "line 4: unknown line property 'lenght'"),
        ("new lode.x", "line 4: 'lode' is not a class"),
        ("redirect missing.dss", "line 4: there is no file 'missing.dss'"),
        ("redirect test.dss", "redirects to itself"),
        ("reduce", "line 4: the command reduce is not run"),
        (
            """new transformer.x windings=3 buses=[a b c] kvs=[12.47 4.16 0.48]
            new load.x bus1=b kv=4.16
            new load.y bus1=c kv=0.48""",
            "transformer.x: joins a, b, c",
        ),
    ],
)
def test_refusals_name_the_real_cause(read, script, cause):
    with pytest.raises(InputError, match=f"^test.dss: .*{cause}"):
        read(script)
