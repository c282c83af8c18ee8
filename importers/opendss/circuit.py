"""A solved OpenDSS circuit as plain data, fetched from a process of its own.

The engine is native code with global settings. Apart, in an empty scratch folder, it can neither
crash the caller nor change the caller's state.
"""

import os
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import StrPath, read_bytes

Phasors: TypeAlias = NDArray[np.complex128]
# A bus and one of its numbered nodes. Node 0 is the ground.
Point: TypeAlias = tuple[str, int]

MAX_SECONDS = 300
INJECTIONS_FILE, ANSWER_FILE = "injections.msgpack", "circuit.msgpack"


class Winding(Struct, frozen=True):
    bus: str
    delta: bool
    tap: float


class Element(Struct, frozen=True, kw_only=True):
    """`points`, `closed` and `kva` have an entry for each conductor of each terminal.

    Complex numbers are stored as the engine gives them: real and imaginary parts in turn.
    `rating` is a transformer's normal kVA or another element's normal amperes, and 0 for none.
    """

    name: str
    phases: int
    terminals: int
    points: list[Point]
    closed: list[bool]
    kva: list[float]
    admittance: list[float] = []
    windings: list[Winding] = []
    rated_kva: tuple[float, float] = (0.0, 0.0)
    rated_kv: float = 0.0
    delta: bool = False
    constant_power: bool = True
    switch: bool = False
    rating: float = 0.0
    rating_stated: bool = False

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def buses(self) -> list[str]:
        return list(dict.fromkeys(bus for bus, node in self.points if node))

    def matrix(self) -> Phasors:
        """The primitive admittance in siemens."""
        size = len(self.points)
        return as_complex(self.admittance).reshape(size, size, order="F")


class SolvedBus(Struct, frozen=True):
    """`base_kv` is line to neutral, and 0 if the script sets none."""

    base_kv: float
    nodes: list[int]
    volts: list[float]

    def voltages_kv(self) -> dict[int, complex]:
        return dict(zip(self.nodes, (as_complex(self.volts) / 1e3).tolist(), strict=True))


class RegControl(Struct, frozen=True, kw_only=True):
    """A regulator's settings. `volts`, `band` and the compensator's R and X are on its PT."""

    name: str
    transformer: str
    winding: int
    phase: str
    remote_bus: str
    volts: float
    band: float
    pt_ratio: float
    ct_amps: float
    compensator_volts: tuple[float, float]


class Injection(Struct, frozen=True):
    """A generator of constant kW and kvar, to add between two nodes whose rated voltage is `kv`."""

    name: str
    bus: str
    nodes: tuple[int, int]
    kv: float
    kva: tuple[float, float]


class Circuit(Struct, frozen=True, kw_only=True):
    """`failure` says why OpenDSS could not solve it with injections. Its figures are then void."""

    source_kv: float
    buses: dict[str, SolvedBus]
    elements: list[Element]
    controls: list[str]
    controls_run: bool
    regulators: list[RegControl]
    disabled: list[str]
    skipped: list[str]
    warnings: list[str]
    losses_kw: float
    failure: str = ""


def as_complex(parts: list[float]) -> Phasors:
    return np.array(parts, dtype=np.float64).view(np.complex128)


def solve_circuit(path: StrPath, injections: Sequence[Injection] = ()) -> Circuit:
    """The script as it leaves the circuit, solved once more if there are injections to add."""
    read_bytes(path)  # A mistyped name should not send the user off to install an extra.
    if find_spec("opendssdirect") is None:
        raise InputError(
            "reading OpenDSS files needs the opendss extra: pip install opendssdirect.py"
        )
    command = [sys.executable, "-P", "-m", "isodso.importers.opendss.engine", Path(path).absolute()]
    search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    with TemporaryDirectory(prefix="isodso-") as scratch:
        Path(scratch, INJECTIONS_FILE).write_bytes(msgspec.msgpack.encode(list(injections)))
        try:
            process = subprocess.run(
                list(map(str, command)),
                cwd=scratch,
                env=os.environ | {"PYTHONPATH": search_path},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=MAX_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"OpenDSS did not finish within the limit of {MAX_SECONDS} s"
            ) from None
        file = Path(scratch, ANSWER_FILE)
        if not file.exists():
            last_words = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"the OpenDSS engine crashed with status {process.returncode} {last_words}".strip()
                + "; run the script in OpenDSS itself to find the line"
            )
        answer: Circuit | str = msgspec.msgpack.decode(file.read_bytes(), type=Circuit | str)
    if isinstance(answer, str):
        raise InputError(answer)
    return answer
