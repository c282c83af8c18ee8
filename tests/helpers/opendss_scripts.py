"""Random OpenDSS scripts, and what OpenDSS makes of a script with none of our code in between."""

from itertools import pairwise
from random import Random
from typing import NamedTuple

import numpy as np
import pytest

PREAMBLE = """Clear
New Circuit.c basekv={kv} pu={pu} bus1=s MVAsc3=2000 MVAsc1=2000
New Linecode.c3 nphases=3 r1=.3 x1=.6 r0=.7 x0=1.9 units=km
New Linecode.c2 nphases=2 rmatrix=[.5|.15 .5] xmatrix=[.9|.4 .9] units=km
New Linecode.c1 nphases=1 rmatrix=[.8] xmatrix=[.9] units=km
New Loadshape.day npts=4 interval=1 mult=[.4 .9 1.3 .6]
New Loadshape.own npts=3 interval=2 mult=[30 80 55] qmult=[5 9 20] useactual=yes
New Growthshape.g npts=2 year=[1 4] mult=[1.1 1.02]
New Line.trunk bus1=s bus2=b0 linecode=c3 length=1 units=km
New Load.first bus1=b0 kv=12.47 kw=200 kvar=50 vminpu=.5 vmaxpu=1.5 daily=day
New Line.switch bus1=b0 bus2=spur switch=yes
New Load.spur bus1=spur kv=12.47 kw=90 kvar=20 vminpu=.5 vmaxpu=1.5"""
# Each is a few lines that may follow one another in any order.
CHANGES = [
    "Set loadmult={share}",
    "Set genmult={share}",
    "Set year={count}",
    "Set %growth=7\nSet year={count}",
    "Solve",
    "Solve mode=daily number={count}",
    "Set mode=daily stepsize=1h number=1 hour={count}",
    "Set mode=yearly number={count}\nSolve",
    "Set mode=duty stepsize=30m number={count}",
    "Set mode=time loadshapeclass=daily number=1 time=({count},0)",
    "Set defaultdaily=day\nSolve mode=daily number=2",
    "Solve mode=daily\nSet mode=snap",
    "Solve mode=direct",
    "Set loadmodel=admittance",
    "Reset",
    "Open line.switch 1\n~ length=2",
    "Close line.switch 1",
    "Disable load.{load}",
    "Enable load.{load}\n~ kw={kw}",
    "Load.{load}.kw={kw}\n~ kvar=11",
    "Edit load.{load}\nkw={kw}",
    "Select load.{load}\nMore kw={kw}",
    "Set object=load.{load}\n~ kw={kw}",
    "Edit load.first kvar=9\n? load.{load}.kw\n~ kw={kw}",
    "Edit load.{load} kvar=9\nSet class=line\n~ kw={kw}\nSet class=load",
    "Edit load.{load} kvar=9\nSolve\n~ pf=0.9",
    "Batchedit load..* pf=0.92\n~ kw={kw}",
    "Set allowduplicates=yes\nNew Load.first bus1=b0 kv=12.47 vminpu=.5 vmaxpu=1.5\n~ kw={kw}",
    "Set allowduplicates=yes\nNew Line.trunk bus1=b0 bus2=twin{tag} linecode=c3 length=1\n"
    "New Load.twin{tag} like=first bus1=twin{tag}\nCalcV",
    "Edit vsource.source pu=1.03",
    "SetkVBase bus=b0 kvll=13.2",
]
BASES = ["12.47 4.16 0.48 0.208"] * 4 + ["13.2 4.16 0.48 0.208", "12.47 4.8 0.416 0.24"]


class _Network:
    """Grows a feeder. `primary` has the nodes of each bus at 12.47 kV."""

    def __init__(self, random):
        self.random, self.lines, self.loads = random, [], ["first", "spur"]
        self.primary = {"b0": [1, 2, 3]}

    def load(self, bus, kv, kw, phases=1, conn="wye"):
        self.loads.append(name := f"l{len(self.loads)}")
        band = "vminpu=.5 vmaxpu=1.5" if self.random.random() < 0.9 else ""
        extras = ["", "", "daily=day", "yearly=day", "duty=day", "growth=g", "status=fixed"]
        extras += ["status=exempt daily=day", "model=2", "model=5"] + ["daily=own"] * (kw > 40)
        self.lines += [
            f"New Load.{name} bus1={bus} phases={phases} conn={conn} kv={kv} {band}",
            f"~ kw={kw} pf=0.95 {self.random.choice(extras)}",
        ]

    def line(self, name, start, end, nodes, km):
        ends = "".join(f".{node}" for node in nodes)
        self.lines.append(
            f"New Line.{name} bus1={start}{ends} bus2={end}{ends} phases={len(nodes)} "
            f"linecode=c{len(nodes)} length={km:.2f} units=km"
        )

    def lateral(self, at, bus):
        nodes = self.primary[at]
        nodes = self.random.sample(nodes, min(len(nodes), self.random.choice([1, 2, 3, 3])))
        self.line(bus, at, bus, nodes, self.random.uniform(0.2, 3))
        self.primary[bus] = nodes
        if len(nodes) > 1 and self.random.random() < 0.4:
            self.load(
                f"{bus}.{nodes[0]}.{nodes[1]}", 12.47, self.random.randint(20, 200), 1, "delta"
            )
        else:
            self.load(f"{bus}.{nodes[0]}", 7.2, self.random.randint(20, 200))

    def service(self, at, bus):
        self.lines += [
            f"New Transformer.{bus} phases=1 windings=3 xhl=2.4 xlt=2.4 xht=1.6 %rs=[.3 .6 .6]",
            f"~ buses=[{at}.{self.primary[at][0]} {bus}.1.0 {bus}.0.2]",
            "~ kvs=[7.2 .12 .12] kvas=[50 50 50]",
        ]
        self.line(bus, bus, f"{bus}h", [1, 2], 0.02)
        nodes, kv = self.random.choice([("1", 0.12), ("2", 0.12), ("1.2", 0.24)])
        self.load(f"{bus}h.{nodes}", kv, self.random.randint(2, 20))

    def step_down(self, _, bus):
        high, low = self.random.choice([12.47, 12.47, 13.2, 13.8]), self.random.choice([4.16, 0.48])
        conn = self.random.choice(["wye", "delta"])
        self.lines.append(
            f"New Transformer.{bus} buses=[b0 {bus}] kvs=[{high} {low}] kvas=[750 750] xhl=4 "
            f"conns=[{conn} wye] taps=[1 {self.random.choice([1, 1.025])}]"
        )
        self.load(bus, low, self.random.randint(50, 400), 3)

    def floating_neutral(self, _, bus):
        self.line(bus, "b0", bus, [1, 2, 3], 1)
        self.lines.append(
            f"New Reactor.{bus} bus1={bus}.4 phases=1 x=0 r={self.random.choice([1, 30])}"
        )
        self.load(f"{bus}.1.4", 7.2, self.random.randint(20, 150))

    def regulator(self, at, bus):
        for node in self.primary[at]:
            self.lines += [
                f"New Transformer.{bus}{node} phases=1 buses=[{at}.{node} {bus}.{node}] xhl=.01",
                "~ kvs=[7.2 7.2] kvas=[3000 3000]",
                f"New Regcontrol.{bus}{node} transformer={bus}{node} winding=2 ptratio=60 band=2 "
                f"vreg={self.random.randint(119, 124)}",
            ]
        self.primary[bus] = self.primary[at]

    def parted(self, at, bus):
        starts = dict.fromkeys(self.primary[at], at)
        if len(starts) == 3 and self.random.random() < 0.5:  # Two go a part of the way together.
            pair = self.random.sample(list(starts), 2)
            self.line(f"{bus}pair", at, f"{bus}pair", pair, 1)
            starts |= dict.fromkeys(pair, f"{bus}pair")
        for node, first in starts.items():
            stops = [first, *(f"{bus}_{node}{n}" for n in range(self.random.randint(0, 2))), bus]
            for start, end in pairwise(stops):
                self.line(f"{end}_{node}", start, end, [node], self.random.uniform(0.2, 2))
                self.load(f"{end}.{node}", 7.2, self.random.randint(20, 100))
        self.primary[bus] = self.primary[at]

    def shunt(self, _, bus):
        kinds = ["Capacitor.{} kvar=300", "Generator.{} kw=150 pf=1 daily=day"]
        kinds += [
            "PVSystem.{} pmpp=100 kva=120 daily=day",
            "Storage.{} kwrated=60 state=discharging",
        ]
        self.lines.append(f"New {self.random.choice(kinds).format(bus)} bus1=b0 kv=12.47")


def random_script(seed):
    random = Random(seed)
    network = _Network(random)
    parts = [network.lateral] * 3 + [network.service, network.step_down, network.regulator]
    parts += [network.floating_neutral, network.parted, network.shunt]
    for index in range(1, random.randint(2, 8)):
        random.choice(parts)(random.choice(list(network.primary)), f"b{index}")
    changes = [
        change.format(
            share=random.choice([0.5, 0.8, 1.3]),
            count=random.randint(1, 9),
            kw=random.randint(3, 25),
            load=random.choice(network.loads),
            tag=tag,
        )
        for tag, change in enumerate(random.sample(CHANGES, random.randint(0, 4)))
    ]
    return "\n".join(
        [
            PREAMBLE.format(kv=random.choice([12.47] * 5 + [12.0]), pu=random.choice([1, 1.04])),
            *network.lines,
            "Set maxiterations=200 maxcontroliter=200 tolerance=1e-8",
            f"Set voltagebases=[{random.choice(BASES)}]\nCalcV",
            *changes,
            "Solve\n",
        ]
    )


def plain_engine(path):
    opendssdirect = pytest.importorskip("opendssdirect")
    opendssdirect.Basic.AllowChangeDir(False)
    engine = opendssdirect.NewContext()
    engine.Text.Command(f'redirect "{path}"')
    return engine


class Plain(NamedTuple):
    """`nodes` is in p.u. by bus and node, and `wye_loads` by bus and the load's first node."""

    net_mw: float
    gross_mw: float
    nodes: dict[tuple[str, int], float]
    wye_loads: list[tuple[tuple[str, int], float]]


def plain_solution(path):
    engine = plain_engine(path)
    assert engine.Solution.Converged()
    circuit, element = engine.Circuit, engine.CktElement
    names = [(name.split(".")[0], int(name.split(".")[1])) for name in circuit.AllNodeNames()]
    nodes = {at: pu for at, pu in zip(names, circuit.AllBusMagPu(), strict=True) if pu > 0.3}
    powers, wye_loads = [], []
    for group in (engine.Loads, engine.Generators, engine.PVsystems, engine.Storages):
        for _ in group:
            powers.append(sum(element.Powers()[::2]) / 1e3)
            at = element.BusNames()[0].split(".")[0], element.NodeOrder()[0]
            if group is engine.Loads and at in nodes and element.NodeOrder()[-1] in (0, 4):
                volts = np.array(element.Voltages()).view(complex)
                wye_loads.append((at, nodes[at] * abs(1 - volts[-1] / volts[0])))
    return Plain(sum(powers), sum(map(abs, powers)), nodes, wye_loads)
