"""The process that holds the OpenDSS engine. It answers with a circuit or an error message."""

import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
import opendssdirect
from opendssdirect import DSSException

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath
from .circuit import ANSWER_FILE, Circuit, Element, Point, SolvedBus, Winding
from .script import Script, Vocabulary

_ITERATIONS = 200
_VARIABLE_LOAD = 0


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


def solved_here(path: StrPath) -> Circuit:
    engine = _new_engine()

    def execute(command: str) -> None:
        try:
            engine.Text.Command(command)
        except DSSException as error:
            raise _complaint(error) from None

    script = Script(_vocabulary(), execute)
    script.run(Path(path))
    if not engine.Basic.NumCircuits():
        raise InputError("defines no circuit; give the master file, the one with 'New Circuit'")
    solution = engine.Solution
    solution.MaxIterations(max(solution.MaxIterations(), _ITERATIONS))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), _ITERATIONS))
    execute("solve")
    if not solution.Converged():
        raise InputError("OpenDSS's own power flow does not converge, so its taps are not known")
    return _circuit(engine, script.skipped)


def _circuit(engine: Any, skipped: list[str]) -> Circuit:
    buses = {}
    for index, name in enumerate(engine.Circuit.AllBusNames()):
        engine.Circuit.SetActiveBusi(index)
        bus = engine.Bus
        buses[name.lower()] = SolvedBus(bus.kVBase(), list(bus.Nodes()), list(bus.Voltages()))
    elements, controls, disabled = [], [], []
    for name in engine.Circuit.AllElementNames():
        engine.Circuit.SetActiveElement(name)
        if not engine.CktElement.Enabled():
            disabled.append(name.lower())
        elif (family := engine.ActiveClass.ActiveClassParent()) in ("TPDClass", "TPCClass"):
            elements.append(_element(engine, name.lower(), delivers=family == "TPDClass"))
        elif family == "TControlClass":
            controls.append(name.lower())
        elif family != "TMeterClass":
            raise InputError(f"{name} is not an element that can be imported")
    engine.Vsources.Name("source")
    return Circuit(
        source_kv=engine.Vsources.BasekV(),
        buses=buses,
        elements=elements,
        controls=controls,
        disabled=disabled,
        skipped=skipped,
    )


def _element(engine: Any, name: str, *, delivers: bool) -> Element:
    active = engine.CktElement
    buses = [bus.partition(".")[0].lower() for bus in active.BusNames()]
    conductors = [(t, c) for t in range(len(buses)) for c in range(active.NumConductors())]
    element = Element(
        name=name,
        phases=active.NumPhases(),
        terminals=len(buses),
        points=[
            (buses[terminal], node)
            for (terminal, _), node in zip(conductors, active.NodeOrder(), strict=True)
        ],
        closed=[not active.IsOpen(terminal + 1, index + 1) for terminal, index in conductors],
        kva=list(active.Powers()),
        admittance=list(active.YPrim()) if delivers else [],
    )
    if element.kind in ("transformer", "autotrans"):
        return msgspec.structs.replace(
            element, windings=_windings(engine, buses), points=_winding_points(element, buses)
        )
    if element.kind != "load":
        return element
    load = engine.Loads
    load.Name(name.partition(".")[2])
    level = engine.Solution.LoadMult() if load.Status() == _VARIABLE_LOAD else 1.0
    return msgspec.structs.replace(
        element,
        rated_kva=(level * load.kW(), level * load.kvar()),
        delta=bool(load.IsDelta()),
        constant_power=load.Model() == 1,
    )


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
    try:
        return solved_here(path)
    except DSSException as error:
        return str(_complaint(error))
    except InputError as error:
        return str(error).encode(errors="backslashreplace").decode()


if __name__ == "__main__":
    answer = msgspec.msgpack.encode(_answer(Path(sys.argv[1])))
    Path(ANSWER_FILE).write_bytes(answer)
