"""MATPOWER files as balanced feeders. At 10 kV and 100 MVA, one per unit is one ohm."""

import pytest

from helpers.matpower_files import EXAMPLES, branch, bus, gen, matpower_file, noted
from isodso.importers.matpower.feeder import read_feeder
from isodso.importers.summary import linear_voltages
from isodso.reference import InputError

TWO_BUSES = [bus(1, 3), bus(2, pd=2, qd=1)]
THREE_BUSES = [*TWO_BUSES, bus(3, pd=1)]


@pytest.fixture
def read(tmp_path):
    def read(**tables):
        path = matpower_file(tmp_path, **({"bus": TWO_BUSES, "gencost": None} | tables))
        return read_feeder(path, "f", "1")[:2]

    return read


def test_a_file_that_converts_its_own_units_has_its_kw_and_ohms():
    feeder, notes, *_ = read_feeder(EXAMPLES / "town.m", "town", "3")
    assert [node.load_mw for node in feeder.nodes] == [0, 0.4, 0.6, 0.25]
    assert [(line.r_ohm, line.x_ohm, line.limit_mw) for line in feeder.lines] == [
        (0.6, 0.9, None),
        (1.2, 0.8, 1),
        (0.9, 0.6, None),
    ]
    drop = 0.6 * 1.25 + 0.9 * 0.45 + 1.2 * 0.6 + 0.8 * 0.2
    assert linear_voltages(feeder)["3", ""] ** 2 == pytest.approx(1 - 2 * drop / 11**2)
    assert noted(notes, "out of service", "L4")


def test_voltages_come_from_the_generator_and_from_each_bus(read):
    buses = [bus(1, 3, v_min=1, v_max=1), bus(2), bus(3), bus(4, v_min=0.97)]
    feeder, _ = read(bus=buses, gen=[gen(1, vg=1.03)], branch=[branch(1, n) for n in (2, 3, 4)])
    assert feeder.substation_v_pu == 1.03
    limits = [feeder.voltage_limits(node) for node in feeder.nodes[1:]]
    assert limits == [(0.9, 1.1), (0.9, 1.1), (0.97, 1.1)]


@pytest.mark.parametrize(
    ("line", "squared"),
    [
        (branch(1, 2, r=1, x=2, tap=1.25), 1 / 1.25**2 - 0.08),
        (branch(2, 1, r=1, x=2, tap=1.25), (1 - 0.08) * 1.25**2),
    ],
)
def test_the_ratio_sits_at_the_from_end(read, line, squared):
    assert linear_voltages(read(branch=[line])[0])["2", ""] ** 2 == pytest.approx(squared)


def test_other_voltage_levels_are_referred_to_the_primary(read):
    buses = [bus(1, 3, kv=110), bus(2, kv=20), bus(3, kv=0.4), bus(4, kv=0.4)]
    feeder, notes = read(bus=buses, branch=[branch(n, n + 1, x=0.5) for n in (1, 2, 3)])
    assert (feeder.base_kv, [line.x_ohm for line in feeder.lines]) == (20, [2, 2, 2])
    assert noted(notes, "referred to 20 kV")


def test_shunts_and_embedded_generators_are_net_load(read):
    feeder, notes = read(
        bus=[bus(1, 3), bus(2, pd=2, qd=1, gs=0.1, bs=0.3)],
        gen=[gen(1, pg=9), gen(2, pg=0.5, qg=0.2), gen(2, pg=7, status=0)],
    )
    assert [(node.load_mw, node.load_mvar) for node in feeder.nodes] == [(0, 0), (1.6, 0.5)]
    assert noted(notes, "fixed at PG and QG", "G2")


def test_parallel_branches_are_one_line_that_is_full_when_either_is(read):
    # The first takes three quarters of the flow.
    (line,) = read(branch=[branch(1, 2, x=1, rate=3), branch(2, 1, x=3, rate=3)])[0].lines
    assert (line.x_ohm, line.limit_mw) == (0.75, 4)


def test_each_of_several_substations_keeps_its_voltage(read):
    feeder, _ = read(
        bus=[*TWO_BUSES, bus(3, 3), bus(4, pd=1)],
        gen=[gen(1, vg=1.02), gen(3, vg=1.05)],
        branch=[branch(1, 2), branch(3, 4, r=1)],
    )
    assert linear_voltages(feeder)["4", ""] ** 2 == pytest.approx(1.05**2 - 0.02)


def test_a_bus_without_load_or_line_is_dropped(read):
    feeder, notes = read(bus=[*TWO_BUSES, bus(3)])
    assert len(feeder.nodes) == 2
    assert noted(notes, "cut off", "(3)")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            {"bus": THREE_BUSES, "branch": [branch(1, 2), branch(2, 3), branch(3, 1)]},
            "meshed: branch 3-1, branch 2-3, branch 1-2",
        ),
        ({"branch": [branch(1, 2), branch(1, 2, tap=1.1)]}, "meshed: the parallel branches"),
        ({"bus": THREE_BUSES}, "to the load at bus 3"),
        ({"bus": [bus(1), bus(2)]}, "no reference bus"),
        ({"bus": [bus(1, 3), bus(2, v_min=1.2)]}, "bus row 2: VMIN 1.2 is above VMAX 1.1"),
        ({"branch": [branch(2, 2)]}, "joins bus 2 to itself"),
    ],
)
def test_refusals_name_the_real_cause(read, change, cause):
    with pytest.raises(InputError, match=f"small.m: .*{cause}"):
        read(**change)
