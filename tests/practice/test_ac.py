"""The AC flow, against hand calculations, published figures, PYPOWER and OpenDSS."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from helpers.checkout import shared
from helpers.markets import feeder_market, line, offer
from helpers.matpower_sweep import data_file
from helpers.power_flows import by_opendss, by_pypower
from isodso.generators import draw_cases, markets
from isodso.generators.drawing.neighbourhoods import neighbourhoods
from isodso.importers.matpower.feeder import read_feeder
from isodso.practice import ac_power_flow, with_ac
from isodso.properties.claims import check_claim
from isodso.reference import InputError, coordinate, load_case, to_document
from isodso.reference.formats.case import by_phase


def one_line(mw, r_ohm=10, x_ohm=0, limits=None, **fields):
    """On 10 kV and 1 MVA, 10 ohms are 0.1 p.u."""
    lines = [line("n", "s", r_ohm=r_ohm, x_ohm=x_ohm, **fields)]
    limits = limits or {"v_min_pu": None, "v_max_pu": None}
    return feeder_market([{"id": "n", "load_mw": mw}], lines, **limits)


def flow_of(case):
    return with_ac(case, coordinate(case)).feeders[case.feeders[0].id].detail.ac


@pytest.mark.parametrize(("mw", "tap", "voltage"), [(0.9, 1, 0.9), (-1.1, 1, 1.1), (1, 1.1, 1)])
def test_one_line_by_hand(mw, tap, voltage):
    # V = tap - 0.1 P / V, and 1 p.u. of current loses 0.1 MW.
    flow = flow_of(one_line(mw, tap=tap))
    assert flow.voltage_pu == pytest.approx({"s": 1, "n": voltage})
    assert (flow.mw, flow.losses_mw) == pytest.approx((-mw - 0.1, 0.1))
    assert (flow.shortfall_mw, flow.shortfall_cost) == pytest.approx((0.1, 2))
    assert to_document(flow)["violations"] == []


def test_each_broken_limit_is_listed_with_the_worst_first():
    # The linear model has 0.9 MW and sqrt(0.82) = 0.9055 p.u.
    flow = flow_of(one_line(0.9, limit_mw=0.95, limits={"v_min_pu": 0.905}))
    assert [(one.kind, one.id, one.value, one.limit) for one in flow.violations] == [
        ("limit_mw", "n-s", pytest.approx(1), 0.95),
        ("v_min_pu", "n", pytest.approx(0.9), 0.905),
    ]
    # Through a reactance, V² (1 - V²) = 0.09, so the line draws 0.1 · 9 / 0.9 Mvar.
    (broken,) = flow_of(one_line(3, r_ohm=0, x_ohm=10, limit_mvar=0.5)).violations
    assert (broken.kind, broken.value) == ("limit_mvar", pytest.approx(1))


def test_a_flow_that_does_not_converge_is_an_answer():
    # The line can carry 2.5 MW. The linear model sees no trouble up to 5.
    assert flow_of(one_line(2.4)).voltage_pu["n"] == pytest.approx(0.6)
    assert to_document(flow_of(one_line(2.6))) == {"converged": False}
    assert not ac_power_flow(one_line(10).feeders[0], {}).converged
    assert check_claim("ac-voltage-bound", one_line(2.6)) is None


def test_the_33_node_feeder():
    case = load_case("ieee118-33-240")
    idle = ac_power_flow(case.feeders[0], {})
    assert 1e3 * idle.losses_mw == pytest.approx(202.68, abs=0.005)
    assert min(idle.voltage_pu.values()) == pytest.approx(0.9131, abs=5e-5)
    flow = flow_of(case)
    assert (flow.mw, flow.mw + flow.shortfall_mw) == pytest.approx((1.501, 1.790), abs=5e-4)
    assert (flow.violations[0].value, flow.violations[0].limit) == (
        pytest.approx(0.9454, abs=5e-5),
        0.95,
    )


def test_the_bounds_need_their_hypotheses():
    assert flow_of(one_line(1.1, r_ohm=-10)).shortfall_mw == pytest.approx(-0.1)
    assert check_claim("ac-export-bound", one_line(1.1, r_ohm=-10)).passed

    # A series capacitor turns the next line's reactive loss into a rise in voltage.
    nodes = [{"id": "m"}, {"id": "n", "load_mw": 1}]
    lines = [line("s", "m", r_ohm=0, x_ohm=-5), line("m", "n", r_ohm=0, x_ohm=10)]
    case = feeder_market(nodes, lines, v_max_pu=1.001)
    assert [(one.kind, one.id) for one in flow_of(case).violations] == [("v_max_pu", "m")]
    assert check_claim("ac-voltage-bound", case) is None


def test_a_quantity_must_be_a_number_and_belong_to_an_aggregator():
    unit = offer((1, 10), id="A", node="s", kind="generation")
    (feeder,) = feeder_market([], [], [unit]).feeders
    assert ac_power_flow(feeder, {"A": 0.5}).mw == 0.5
    with pytest.raises(InputError, match="aggregator 'B': is not on this feeder"):
        ac_power_flow(feeder, {"B": 1})
    with pytest.raises(InputError, match="aggregator 'A': has a quantity of nan"):
        ac_power_flow(feeder, {"A": math.nan})


def agrees_with_a_peer(feeder):
    """False if it does not converge. Neither peer takes a line without impedance."""

    def resistive(one):
        r_ohm = np.array(one.r_ohm) + 1e-3 * np.eye(len(np.atleast_2d(one.r_ohm))).squeeze()
        return replace(one, r_ohm=r_ohm.tolist())

    feeder = replace(feeder, lines=list(map(resistive, feeder.lines)))
    quantities = {u.id: u.min_mw + sum(b.mw for b in u.blocks) / 3 for u in feeder.aggregators}
    flow = ac_power_flow(feeder, quantities)
    if flow.converged:
        mw, voltages = (by_pypower if feeder.model == "balanced" else by_opendss)(
            feeder, quantities
        )
        ours = {(n, p): v for n, node in flow.voltage_pu.items() for p, v in by_phase(node).items()}
        assert ours == pytest.approx(voltages, abs=1e-6, rel=0)
        assert flow.mw == pytest.approx(mw, abs=1e-5)
    return flow.converged


@pytest.mark.data
def test_generated_feeders_agree_with_pypower_and_opendss():
    drawn = [f for case in draw_cases(markets(), 100, seed=1) for f in case.feeders if f.lines]
    solved = list(filter(agrees_with_a_peer, drawn))
    assert len(solved) >= 0.9 * len(drawn)
    kinds = {(f.model, any(line.tap != 1 for line in f.lines)) for f in solved}
    assert len(kinds) == 4


@pytest.mark.data
@pytest.mark.parametrize("name", ["case33bw", "case69", "case141"])
def test_matpowers_feeders_agree_with_pypower(name):
    assert agrees_with_a_peer(read_feeder(data_file(name), name, "1")[0])


@pytest.mark.data
@pytest.mark.parametrize(
    "script",
    [
        "ieee/13Bus/IEEE13Nodeckt.dss",
        "ieee/34Bus/ieee34Mod1.dss",
        "ieee/37Bus/ieee37.dss",
        "ieee/123Bus/IEEE123Master.dss",
        "iowa240/Master.dss",
    ],
)
def test_the_public_feeders_agree_with_opendss(script):
    pytest.importorskip("opendssdirect")
    from isodso.importers.opendss.feeder import read_feeder as read_script

    assert agrees_with_a_peer(read_script(shared(f"networks/{script}"), "F", "1")[0])


@pytest.mark.data
@pytest.mark.parametrize("three_phase", [False, True])
def test_a_feeder_of_homes_agrees(three_phase):
    assert agrees_with_a_peer(neighbourhoods(1, 1000, 1000, three_phase).feeders[0])
