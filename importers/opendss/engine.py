"""The process that holds the OpenDSS engine. It answers with a circuit or an error message."""

import math
import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
import opendssdirect
from msgspec.structs import replace
from opendssdirect import DSSException

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath
from isodso.reference.formats.text import number
from .circuit import (
    ANSWER_FILE,
    INJECTIONS_FILE,
    Circuit,
    Element,
    Injection,
    Point,
    RegControl,
    SolvedBus,
    Winding,
)
from .script import Script, Vocabulary
from .syntax import Word

_ITERATIONS = 200
_SNAPSHOT, _WHOLE_MATRIX, _ADMITTANCE = 0, 2, 2
_CONTROLS_OFF, _STATIC = -1, 0
# Time steps times nodes in one solve, which is a few seconds' work.
_MOST_WORK = 2_000_000
# What OpenDSS assumes where a script is silent, and the property that names a shared type.
# A line's is in amperes. A transformer's is the normal kVA, 110% of the 1,000 that it assumes.
_DEFAULT_RATINGS = {"line": (400.0, "linecode"), "transformer": (1100.0, "xfmrcode")}


def _new_engine() -> Any:
    # A second lock, which holds for every context: the commands that these allow are never sent.
    for allow in ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms"):
        getattr(opendssdirect.Basic, allow)(False)
    engine = opendssdirect.NewContext()
    engine.Basic.DataPath(str(Path.cwd()))
    return engine


def _vocabulary() -> Vocabulary:
    """Asked of a spare engine, which lists a class's properties only once it has an instance."""
    spare = _new_engine()
    spare.Text.Command("new circuit.spare")
    classes = [name.lower() for name in spare.Basic.Classes()]

    @cache
    def properties(kind: str) -> list[str]:
        if kind in classes:
            with suppress(DSSException):  # A control complains that it has nothing to control.
                spare.Text.Command(f"new {kind}.spare")
            if spare.Element.Name().lower() == f"{kind}.spare":
                return [name.lower() for name in spare.Element.AllPropertyNames()]
        raise InputError(f"{kind[:40]!r} is not a class of element that can be imported")

    executive = spare.Executive
    return Vocabulary(
        [executive.Command(n + 1).lower() for n in range(executive.NumCommands())],
        [executive.Option(n + 1).lower() for n in range(executive.NumOptions())],
        properties,
    )


def _complaint(error: Exception) -> InputError:
    return InputError("OpenDSS says: " + re.sub(r"\s+", " ", str(error))[:400].strip())


class _Session:
    """An engine, its last command, and whether it has solved since its mode or clock was set."""

    def __init__(self) -> None:
        self.engine = _new_engine()
        self.warnings: list[str] = []
        self._stepped, self._last = False, ""

    def execute(self, command: str) -> str:
        engine = self.engine
        try:
            if command == "solve":
                self._solve()
            elif command.split()[0] == "next":  # The engine's own crashes it.
                self._move_clock(1)
            else:
                engine.Text.Command(command)
                self._stepped &= not re.match("set (mode|hour|sec|time)=", command)
        except DSSException as error:
            raise _complaint(error) from None
        self._last = command
        if not engine.Basic.NumCircuits():
            return ""
        return f"{engine.ActiveClass.ActiveClassName()}.{engine.ActiveClass.Name()}".lower()

    def _move_clock(self, steps: int) -> None:
        solution = self.engine.Solution
        solution.DblHour(solution.DblHour() + steps * solution.StepSize() / 3600)

    def _solve(self) -> None:
        solution = self.engine.Solution
        steps = solution.Number()
        most = max(_MOST_WORK // max(self.engine.Circuit.NumNodes(), 1), 24)
        shortened = solution.Mode() != _SNAPSHOT and steps > most
        if shortened:
            self.warnings.append(
                f"only the last {most:,} of {steps:,} time steps are solved, so taps, switched "
                "capacitors and stored energy may end otherwise than in OpenDSS"
            )
            self._move_clock(steps - most)
            solution.Number(most)
        self.engine.Text.Command("solve")
        if shortened:
            solution.Number(steps)
        self._stepped = True

    def finish(self) -> None:
        """Solve the state in which the script leaves the circuit, without moving its clock on."""
        solution = self.engine.Solution
        solution.MaxIterations(max(solution.MaxIterations(), _ITERATIONS))
        solution.MaxControlIterations(max(solution.MaxControlIterations(), _ITERATIONS))
        if self._last in ("_solvenocontrol", "_solvepflow"):
            solution.SolveNoControl()
        elif solution.Mode() == _SNAPSHOT or not self._stepped:
            self.execute("solve")
        elif self._last != "solve" or not solution.Converged():
            solution.SolveSnap()
        elif solution.ModeID().lower() == "time":  # This mode moves the clock after each step.
            self._move_clock(-1)
        if not solution.Converged():
            raise InputError(
                "OpenDSS's own power flow does not converge, so its taps are not known"
            )
        if solution.Mode() != _SNAPSHOT:
            self.warnings.append(
                f"the script ends in {solution.ModeID().lower()} mode, so the case is its last "
                f"step, hour {number(solution.DblHour())}; for the rated loads, end the script "
                "with 'Set mode=snapshot'"
            )

    def inject(self, injections: Sequence[Injection]) -> str:
        """Add them, and solve the same moment until the controls settle. Returns any failure."""
        for each in injections:
            bus = Word("bus1", ".".join([each.bus, *map(str, each.nodes)]), '"')
            # Fixed, it ignores GenMult and load shapes. Outside its band it would be an impedance.
            self.execute(
                f"new generator.{each.name} phases=1 {bus} kv={each.kv} kw={each.kva[0]} "
                f"kvar={each.kva[1]} model=1 status=fixed vminpu=0.5 vmaxpu=2"
            )
        solution = self.engine.Solution
        if solution.ControlMode() != _CONTROLS_OFF:
            solution.ControlMode(_STATIC)  # In the other modes, a control waits for the clock.
        try:
            solution.SolveSnap()
        except DSSException as error:
            return str(_complaint(error))
        return "" if solution.Converged() else "its power flow does not converge"


def solved_here(path: StrPath, injections: Sequence[Injection] = ()) -> Circuit:
    session = _Session()
    engine, script = session.engine, Script(_vocabulary(), session.execute)
    script.run(Path(path))
    if not engine.Basic.NumCircuits():
        raise InputError("defines no circuit; give the master file, the one with 'New Circuit'")
    session.finish()
    _require_one_frequency(engine)
    failure = session.inject(injections) if injections else ""
    warnings = list(dict.fromkeys(script.warnings + session.warnings))
    return replace(_circuit(engine, script, warnings), failure=failure)


def _require_one_frequency(engine: Any) -> None:
    """A source gives no voltage at any frequency but its own."""
    engine.Vsources.Name("source")
    own, solved = engine.Vsources.Frequency(), engine.Solution.Frequency()
    if not math.isclose(own, solved):
        raise InputError(
            f"the source runs at {number(own)} Hz, but the circuit is solved at {number(solved)} "
            "Hz, where the source is dead; put 'Set DefaultBaseFrequency' before 'New Circuit', "
            "and set no other frequency after it"
        )


def _circuit(engine: Any, script: Script, warnings: list[str]) -> Circuit:
    buses = {}
    for index, name in enumerate(engine.Circuit.AllBusNames()):
        engine.Circuit.SetActiveBusi(index)
        bus = engine.Bus
        buses[name.lower()] = SolvedBus(bus.kVBase(), list(bus.Nodes()), list(bus.Voltages()))
    losses_kw = engine.Circuit.Losses()[0] / 1e3
    elements, controls, regulators, disabled = {}, [], [], []
    for name in _each_element(engine):
        if not engine.CktElement.Enabled():
            disabled.append(name)
        elif (family := engine.ActiveClass.ActiveClassParent()) == "TPDClass":
            elements[name] = _delivering(engine, _element(engine, name), script.rated)
        elif name.startswith("vsource."):
            elements[name] = replace(
                _element(engine, name), admittance=list(engine.CktElement.YPrim())
            )
        elif family == "TPCClass":
            elements[name] = _element(engine, name)
        elif family == "TControlClass":
            controls.append(name)
            if name.startswith("regcontrol.") and int(engine.Properties.Value("maxtapchange")):
                regulators.append(_regcontrol(engine, name))
        elif family != "TMeterClass":
            raise InputError(f"{name} is not an element that can be imported")
    engine.Vsources.Name("source")
    return Circuit(
        source_kv=engine.Vsources.BasekV(),
        buses=buses,
        elements=list((elements | _loads(engine, elements)).values()),
        controls=controls,
        controls_run=engine.Solution.ControlMode() != _CONTROLS_OFF,
        regulators=regulators,
        disabled=disabled,
        skipped=script.skipped,
        warnings=warnings,
        losses_kw=losses_kw,
    )


def _each_element(engine: Any) -> Iterator[str]:
    """Make each active by its position, since names can repeat. A second `x` is called `x#2`."""
    seen: Counter[str] = Counter()
    by_position = engine.to_dss_python().ActiveCircuit.CktElements
    for index, name in enumerate(map(str.lower, engine.Circuit.AllElementNames())):
        engine.Circuit.SetActiveClass(name.partition(".")[0])
        by_position(index)
        seen[name] += 1
        yield name if seen[name] == 1 else f"{name}#{seen[name]}"


def _element(engine: Any, name: str) -> Element:
    active = engine.CktElement
    buses = _bus_names(engine)
    conductors = [(t, c) for t in range(len(buses)) for c in range(active.NumConductors())]
    return Element(
        name=name,
        phases=active.NumPhases(),
        terminals=len(buses),
        points=[
            (buses[terminal], node)
            for (terminal, _), node in zip(conductors, active.NodeOrder(), strict=True)
        ],
        closed=[not active.IsOpen(terminal + 1, index + 1) for terminal, index in conductors],
        kva=list(active.Powers()),
    )


def _regcontrol(engine: Any, name: str) -> RegControl:
    value = engine.Properties.Value
    bus, target = value("bus").partition(".")[0].lower(), value("transformer").lower()
    return RegControl(
        name=name,
        transformer=target,
        winding=int(value("winding")),
        phase=value("ptphase").lower(),
        remote_bus=bus,
        volts=float(value("vreg")),
        band=float(value("band")),
        pt_ratio=float(value("remoteptratio" if bus else "ptratio")) or 1.0,
        ct_amps=float(value("ctprim")) or 1.0,
        compensator_volts=(float(value("r")), float(value("x"))),
    )


def _bus_names(engine: Any) -> list[str]:
    return [bus.partition(".")[0].lower() for bus in engine.CktElement.BusNames()]


def _delivering(engine: Any, element: Element, rated: set[str]) -> Element:
    active, kind, value = engine.CktElement, element.kind, engine.Properties.Value
    rating = active.NormalAmps()
    if kind in ("transformer", "autotrans"):
        buses, rating = _bus_names(engine), float(value("normhkva"))
        element = replace(
            element, windings=_windings(engine, buses), points=_winding_points(element, buses)
        )
    stated = kind == "autotrans" or bool(rated & {element.name, f"{kind}.*"})
    if not stated and kind in _DEFAULT_RATINGS:
        default, code = _DEFAULT_RATINGS[kind]
        stated = not math.isclose(rating, default) or f"{code}.{value(code).lower()}" in rated
        stated = stated or (kind == "line" and bool(value("geometry") or value("spacing")))
    elif not stated:  # A reactor's or a capacitor's amperes follow from its default kvar.
        rating = 0.0
    return replace(
        element,
        admittance=list(active.YPrim()),
        switch=kind == "line" and (value("switch").lower() == "yes" or active.HasSwitchControl()),
        rating=max(rating, 0.0),
        rating_stated=stated,
    )


def _loads(engine: Any, elements: dict[str, Element]) -> dict[str, Element]:
    """The loads with their power at rated voltage, after growth, shapes and multipliers.

    The engine shows that power only in a load's admittance, and only when it is built anew.
    That ends the solution, so this comes last.
    """

    def each_load() -> Iterator[Element]:
        names = (name for name in _each_element(engine) if name.startswith("load."))
        return (elements[name] for name in names if name in elements)

    for load in each_load():
        if not all(load.closed):
            engine.CktElement.Close(1, 0)
    engine.Text.Command("buildy")  # This only marks the loads' matrices as stale.
    engine.Solution.BuildYMatrix(_WHOLE_MATRIX, False)
    loads, value = {}, engine.Properties.Value
    for load in each_load():
        delta = value("conn").lower() == "delta"
        kv = float(value("kv")) / (math.sqrt(3) if load.phases in (2, 3) and not delta else 1)
        back = 1 if delta else len(load.points) - 1
        real, imaginary = engine.CktElement.YPrim()[2 * back : 2 * back + 2]
        scale = 1e3 * kv**2 * load.phases
        loads[load.name] = replace(
            load,
            rated_kva=(-real * scale, imaginary * scale),
            rated_kv=kv,
            delta=delta,
            constant_power=value("model") == "1" and engine.Solution.LoadModel() != _ADMITTANCE,
        )
    return loads


def _winding_points(element: Element, buses: list[str]) -> list[Point]:
    """An autotransformer's series winding is listed under its first bus, but ends on its second."""
    far_end = range(element.phases, 2 * element.phases) if element.kind == "autotrans" else ()
    return [
        (buses[1] if at in far_end else bus, node) for at, (bus, node) in enumerate(element.points)
    ]


def _windings(engine: Any, buses: list[str]) -> list[Winding]:
    connections, taps = (
        re.findall(r"[^\s,\[\]]+", engine.Properties.Value(name)) for name in ("conns", "taps")
    )
    return [
        Winding(bus, connection.lower() == "delta", float(tap))
        for bus, connection, tap in zip(buses, connections, taps, strict=True)
    ]


def _answer(path: Path) -> Circuit | str:
    injections = msgspec.msgpack.decode(Path(INJECTIONS_FILE).read_bytes(), type=list[Injection])
    try:
        return solved_here(path, injections)
    except DSSException as error:
        return str(_complaint(error))
    except InputError as error:
        return str(error).encode(errors="backslashreplace").decode()


if __name__ == "__main__":
    answer = msgspec.msgpack.encode(_answer(Path(sys.argv[1])))
    Path(ANSWER_FILE).write_bytes(answer)
