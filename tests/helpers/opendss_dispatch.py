"""A dispatch in plain OpenDSS, added as negative loads with none of the importer's code."""

from typing import NamedTuple

from helpers.opendss_scripts import plain_engine


class PlainDispatch(NamedTuple):
    export_mw: float
    span: tuple[float, float]
    taps_moved: bool
    source_moved_pu: float


def plain_dispatch(path, feeder, quantities):
    """For units on wye buses whose nodes 1 to 3 are a to c, or on a centre tap."""
    engine = plain_engine(path)
    circuit, command = engine.Circuit, engine.Text.Command

    def state():
        command("solve")
        assert engine.Solution.Converged()
        circuit.SetActiveBus(feeder.substation)
        source = engine.Bus.puVmagAngle()[::2]
        return [control.TapNumber() for control in engine.RegControls], source

    command("set maxiterations=200 maxcontroliter=200")
    taps, source = state()
    command("new growthshape.none npts=1 year=[1] mult=[1]")
    phases = {line.to_node: line.phases or "abc" for line in feeder.lines}
    for unit in feeder.aggregators:
        circuit.SetActiveBus(unit.node)
        kv, own = engine.Bus.kVBase(), unit.phases or phases[unit.node]
        neutral = 4 if 4 in engine.Bus.Nodes() else 0
        ends = [f"{'abc'.index(phase) + 1}.{neutral}" for phase in own]
        if len(phases[unit.node]) == 1 and engine.Bus.NumNodes() == 2:
            kv, ends = 2 * kv, ["1.2"]
        kw = -1e3 * unit.sign * quantities[unit.id] / len(ends)
        for index, nodes in enumerate(ends if kw else []):
            command(
                f"new load.{unit.id}_{index} bus1={unit.node}.{nodes} phases=1 kv={kv} kw={kw} "
                f"kvar={kw * unit.tan_phi} status=fixed growth=none vminpu=0.5 vmaxpu=2"
            )
    taps_after, source_after = state()
    nodes = zip(circuit.AllNodeNames(), circuit.AllBusMagPu(), strict=True)
    live = [pu for name, pu in nodes if pu > 0.3 and not name.endswith(".4")]
    return PlainDispatch(
        circuit.TotalPower()[0] / 1e3,
        (min(live), max(live)),
        taps_after != taps,
        max(abs(one - other) for one, other in zip(source, source_after, strict=True)),
    )
