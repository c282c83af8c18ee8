"""A feeder's AC flow by OpenDSS and by PYPOWER, as (export in MW, {(node, phase): p.u.})."""

import math
from collections import defaultdict

import numpy as np
import pytest

from isodso.reference.formats.case import on_phase
from isodso.reference.formats.topology import tree_of


def _drawn(feeder, tree, quantities):
    drawn = defaultdict(complex)
    for node in feeder.nodes:
        for p in tree.phases[node.id]:
            drawn[node.id, p] += on_phase(node.load_mw, p) + 1j * on_phase(node.load_mvar, p)
    for unit in feeder.aggregators:
        mw = quantities.get(unit.id, 0) * (1 if unit.kind == "demand" else -1)
        for p in (phases := tree.phases_of(unit)):
            drawn[unit.node, p] += (mw + 1j * mw * unit.tan_phi) / len(phases)
    return drawn


def by_pypower(feeder, quantities):
    api = pytest.importorskip("pypower.api")
    tree, number = tree_of(feeder), {node.id: i for i, node in enumerate(feeder.nodes)}
    drawn, ohms, held = _drawn(feeder, tree, quantities), feeder.base_kv**2, feeder.substation_v_pu
    buses = [
        [number[n], 3 if n == feeder.substation else 1, s.real, s.imag, 0, 0, 1, 1, 0, 1, 1, 2, 0]
        for (n, _), s in drawn.items()
    ]
    branches = [
        [number[a], number[b], e.r_ohm / ohms, e.x_ohm / ohms, 0, 0, 0, 0, 1 / e.tap, 0, 1, 0, 0]
        for e, a, b in tree.branches
    ]
    source = [number[feeder.substation], 0, 0, 1e3, -1e3, held, 1, 1, 1e3, -1e3, *[0] * 11]
    tables = {"bus": buses, "branch": branches, "gen": [source]}
    case = {name: np.array(rows, float) for name, rows in tables.items()}
    options = api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-8, PF_MAX_IT=30)
    solved, converged = api.runpf(case | {"version": "2", "baseMVA": 1.0}, options)
    assert converged
    return -solved["gen"][0, 1], dict(zip(drawn, solved["bus"][:, 7], strict=True))


def by_opendss(feeder, quantities):
    """The source and the taps have 1e-8 p.u. of impedance or less, since OpenDSS needs some."""
    engine = pytest.importorskip("opendssdirect").NewContext()
    tree, kv = tree_of(feeder), feeder.base_kv / math.sqrt(3)
    bus = {node.id: f"n{index}" for index, node in enumerate(feeder.nodes)}

    def at(name, phases):
        return name + "".join(f".{'abc'.index(phase) + 1}" for phase in phases)

    def matrix(rows):
        return "|".join(" ".join(map(repr, row[: i + 1])) for i, row in enumerate(rows))

    script = [
        f"new circuit.c bus1={bus[feeder.substation]} basekv={feeder.base_kv} "
        f"pu={feeder.substation_v_pu} r1=0 r0=0 x1=1e-7 x0=1e-7"
    ]
    for line, upstream, node in tree.branches:
        name, start, phases = bus[node], bus[upstream], tree.phases[node]
        if line.tap != 1:
            script += [
                f"new transformer.{name}{p} phases=1 buses=[{at(start, p)} {at('t' + name, p)}] "
                f"kvs=[{kv} {kv}] kvas=[1e6 1e6] xhl=1e-4 %rs=[0 0] ppm=0 "
                f"taps=[1 {on_phase(line.tap, p, 1)}]"
                for p in phases
            ]
            start = f"t{name}"
        script.append(
            f"new line.{name} phases={len(phases)} bus1={at(start, phases)} "
            f"bus2={at(name, phases)} length=1 rmatrix=[{matrix(line.r_ohm)}] "
            f"xmatrix=[{matrix(line.x_ohm)}] cmatrix=[{matrix([[0] * 3] * len(phases))}]"
        )
    drawn = _drawn(feeder, tree, quantities)
    script += [
        f"new load.{bus[node]}{p} phases=1 bus1={at(bus[node], p)} kv={kv} model=1 "
        f"kw={1e3 * s.real} kvar={1e3 * s.imag} vminpu=0.1 vlowpu=0.05 vmaxpu=9"
        for (node, p), s in drawn.items()
        if s
    ]
    for command in (*script, "set tolerance=1e-9 maxiterations=500", "solve"):
        engine.Text.Command(command)
    assert engine.Solution.Converged()
    volts = dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusVMag(), strict=True))
    voltages = {(node, p): volts[at(bus[node], p)] / (1e3 * kv) for node, p in drawn}
    return engine.Circuit.TotalPower()[0] / 1e3, voltages
