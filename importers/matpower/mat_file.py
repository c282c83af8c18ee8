"""The fields of a MATPOWER case in a binary MAT-file, as savecase and pandapower write it."""

import pickle
import re
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from isodso.reference.formats.errors import InputError
from ..reading import listed
from .matlab_values import Value

_SAVE_AGAIN = "save it with save('case.mat', 'mpc', '-v7'), or as a .m file with savecase"
_TABLES = {"bus", "gen", "branch"}
_LOADER = """import io, pickle, sys, scipy.io
pickle.dump(scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read())), sys.stdout.buffer)"""


# Version 4 has no header. It starts with its first matrix's type, sizes and name.
_VERSION_4 = re.compile(
    rb"([\x00-\x34]\x00{3}.{8}[\x00\x01]\x00{3}.\x00{3}"
    rb"|\x00\x00[\x03\x04].{9}\x00{3}[\x00\x01]\x00{3}.)\w+\x00",
    re.DOTALL,
)


def is_mat_file(content: bytes) -> bool:
    headers = (b"MATLAB ", b"# Created by Octave", b"Octave-1-", b"\x89HDF")
    return content.startswith(headers) or bool(_VERSION_4.match(content))


def read_mat_fields(content: bytes) -> dict[str, Value]:
    """As `read_fields` gives them, from the one struct that is a case, or from loose tables."""
    if not (content.startswith(b"MATLAB 5") or _VERSION_4.match(content)):
        raise InputError(f"is in MATLAB's 7.3 format or in Octave's own; {_SAVE_AGAIN}")
    variables = {name: value for name, value in _loaded(content).items() if name[:2] != "__"}
    # A saved workspace may have any other variable, even one that is called `bus`.
    cases = {name: value for name, value in variables.items() if set(_members(value)) >= _TABLES}
    cases = cases or {name: value for name, value in variables.items() if "bus" in _members(value)}
    loose = ["loose tables"] if set(variables) >= _TABLES else []
    count = sum(value.size for value in cases.values()) + len(loose)
    if count > 1:
        raise InputError(
            f"holds {count} cases (in {listed([*cases, *loose])}); choose one, and {_SAVE_AGAIN}"
        )
    for case in cases.values():
        variables = {name: case[name].item() for name in _members(case) if case.size}
    return dict(field for name, value in variables.items() for field in _fields(name, value))


def _loaded(content: bytes) -> dict[str, Any]:
    """In a process of its own, since a damaged file can crash scipy's reader."""
    command = [sys.executable, "-P", "-W", "ignore", "-c", _LOADER]
    process = subprocess.run(command, input=content, capture_output=True, check=False)
    if process.returncode:
        cause = process.stderr.decode(errors="replace").strip().rpartition("\n")[2][:100]
        raise InputError(f"is a damaged MAT-file ({cause or 'the reader crashed'}); {_SAVE_AGAIN}")
    variables: dict[str, Any] = pickle.loads(process.stdout)
    return variables


def _members(value: Any) -> tuple[str, ...]:
    return (isinstance(value, np.ndarray) and value.dtype.names) or ()


def _fields(name: str, value: Any) -> Iterator[tuple[str, Value]]:
    if _members(value) and value.size == 1 and "." not in name:
        for member in _members(value):
            yield from _fields(f"{name}.{member}", value[member].item())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.ndim == 2:
        # Older pandapower keeps its branch table complex, with a shunt's conductance as the
        # imaginary part of BR_B. Anywhere else, such a number is refused when it is used.
        table = value.real.astype(float)
        imaginary = value.imag != 0
        imaginary[:, 4:5] &= name != "branch"
        yield name, np.where(imaginary, np.nan, table)
    else:
        yield name, None
