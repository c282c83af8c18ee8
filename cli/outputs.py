"""Runs every command under the guard of its inputs, and tells the guard what the options name."""

import inspect
import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from typer.core import TyperGroup

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import naming
from isodso.reference.formats.overwriting import guarding, note_input

# Any other option that names a file is taken for an input.
OUTPUT_OPTIONS = frozenset({"--output", "--junit", "--report", "--tables"})
_SAVE_A_RUN = frozenset({"verify", "check", "conform", "replay"})
_FILE_METAVAR = re.compile("FILE|CASE|SCRIPT|TABLE|PATH")


class GuardedCommands(TyperGroup):
    """No command of this group writes over one of its inputs."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for command in self.commands.values():
            command.invoke = partial(_guarded, command.invoke)  # type: ignore[method-assign]


def file_parameters(command: Any) -> Iterator[Any]:
    """The arguments and options of a command that take the name of a file or a folder."""
    annotations = inspect.get_annotations(inspect.unwrap(command.callback))
    for parameter in command.params:
        is_path = re.search(r"\bPath\b", str(annotations.get(parameter.name)))
        if is_path or _FILE_METAVAR.search(parameter.metavar or ""):
            yield parameter


def _guarded(invoke: Callable[[Any], Any], context: Any) -> Any:
    # The words after `--` are another program's, and may name its script.
    inputs, outputs = list(context.obj or ()), list[Path]()
    for parameter in file_parameters(context.command):
        value = context.params[parameter.name]
        for name in filter(None, value if isinstance(value, list | tuple) else [value]):
            if OUTPUT_OPTIONS.isdisjoint(parameter.opts):
                inputs.append(name)
            else:
                outputs += _written(context.command.name, parameter.opts, Path(name))
    _require_distinct(outputs)
    with guarding(outputs):
        for name in inputs:
            with naming(name):
                note_input(name)
        return invoke(context)


def _written(command: str, option: list[str], path: Path) -> Iterator[Path]:
    """The files that are known beforehand. Any other is checked when its turn comes."""
    yield path
    if "--report" in option or (command == "report" and "--output" in option):
        yield path / "index.html"
        if command in _SAVE_A_RUN:
            yield path / "run.json"


def _require_distinct(outputs: list[Path]) -> None:
    """Two options may name one folder, or one terminal."""
    files = [os.path.realpath(path) for path in outputs]
    for path, file in zip(outputs, files, strict=True):
        is_file = os.path.isfile(file) if os.path.exists(file) else path.suffix  # noqa: PTH110, PTH113
        if is_file and files.count(file) > 1:
            raise InputError(f"{path}: two outputs would be written there; name another place")
