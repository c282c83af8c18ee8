"""The guard that keeps a command from writing over a file that it reads.

`files.py` reports every read and write here. Files are compared by identity, so another spelling,
a symbolic link and a hard link are all the same file. Outside `guarding` nothing is refused: a
Python program may load a case, change it and save it again.
"""

import json
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from .errors import InputError

StrPath: TypeAlias = str | os.PathLike[str]
_Identity: TypeAlias = tuple[int, int]

# The outputs are kept in the environment, since a child process reads OpenDSS's scripts.
_OUTPUTS = "ISODSO_OUTPUTS"
_REFUSAL = "is one of the inputs, and would be overwritten; name another place to write"

_inputs: dict[_Identity, str] | None = None


@contextmanager
def guarding(outputs: Iterable[StrPath]) -> Iterator[None]:
    """Inside, writing a file that has been read raises `InputError`.

    So does reading one of the `outputs` that are to come, which refuses before any work is done.
    """
    global _inputs
    _inputs = {}
    os.environ[_OUTPUTS] = json.dumps([os.path.realpath(path) for path in outputs])
    try:
        yield
    finally:
        _inputs = None
        del os.environ[_OUTPUTS]


def note_input(path: StrPath) -> None:
    """Protect a file. Raises `InputError`, without its name, if it is an output to come."""
    if (identity := _identity(path)) is None:
        return
    if identity in map(_identity, json.loads(os.environ.get(_OUTPUTS, "[]"))):
        raise InputError(_REFUSAL)
    if _inputs is not None:
        _inputs[identity] = os.path.realpath(path)


def require_not_inputs(paths: Iterable[StrPath]) -> None:
    """Raises `InputError` for the first of these outputs that is an input."""
    for path in paths if _inputs else ():
        identity = _identity(path)
        # A new file may reuse the identity of an input that has since been deleted.
        if _inputs and identity in _inputs and identity == _identity(_inputs[identity]):
            raise InputError(f"{path}: {_REFUSAL}")


def _identity(path: StrPath) -> _Identity | None:
    """None unless it is an ordinary file. A pipe or a terminal may be both read and written."""
    try:
        # Writing creates missing folders, so `new/../case.json` is `case.json`.
        status = os.stat(os.path.realpath(path))  # noqa: PTH116
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
