"""The words, comments, abbreviations and file names of the OpenDSS language."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.overwriting import note_input

_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_BARE = re.compile(r"(?:(?!//)[^\s,=!])*")
_AFTER = re.compile(r"\s*([,=]?)\s*")


class Word(NamedTuple):
    """`name=value`, or a value alone. Quotes matter: the engine calculates what is inside."""

    name: str
    value: str
    quote: str = ""

    def __str__(self) -> str:
        name = f"{self.name}=" if self.name else ""
        if not self.quote and self.value[0] not in _QUOTES and _BARE.fullmatch(self.value):
            return name + self.value
        for quote in (self.quote or '"', *_QUOTES):
            if _QUOTES[quote] not in self.value:
                return f"{name}{quote}{self.value}{_QUOTES[quote]}"
        raise InputError(f"{self.value[:40]!r} holds every kind of quote")


def code_lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, without those of block comments."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if not in_comment:
            yield number, line
        in_comment = in_comment and "*/" not in line


def words_of(line: str) -> Iterator[Word]:
    """Like the engine, this stops at a comment or at the first empty value."""
    position = len(line) - len(line.lstrip())
    while True:
        name = ""
        value, quote, delimiter, position = _token(line, position)
        if delimiter == "=":
            name = value
            if not _BARE.fullmatch(name) or name[:1] in _QUOTES:
                raise InputError(f"{name[:40]!r} is not a name")
            value, quote, _, position = _token(line, position)
        if not value:
            return
        if "\x00" in name + value:
            raise InputError("holds a zero byte inside a command, so the file may be damaged")
        yield Word(name, value, quote)


def _token(line: str, start: int) -> tuple[str, str, str, int]:
    quote = line[start : start + 1]
    if quote in _QUOTES:
        end = line.find(_QUOTES[quote], start + 1)
        value, end = (line[start + 1 :], len(line)) if end < 0 else (line[start + 1 : end], end + 1)
    else:
        bare = _BARE.match(line, start)
        assert bare
        value, quote, end = bare[0], "", bare.end()
    after = _AFTER.match(line, end)
    assert after
    return value, quote, after[1], after.end()


def spelled_out(word: str, names: Sequence[str], noun: str) -> str:
    """The name itself, or else the first that starts with it."""
    short = word.lower()
    if short in names:
        return short
    for name in names:
        if name.startswith(short):
            return name
    raise InputError(f"unknown {noun} {word[:40]!r}")


def find_file(base: Path, name: str, *, folder: bool = False, default: Path | None = None) -> Path:
    """Scripts come from Windows, where letter case and the kind of slash do not matter."""
    wanted = name.replace("\\", "/")
    if not wanted.startswith("//"):  # On Windows, opening a network share contacts its host.
        for spelling in (wanted, f"{wanted}.dss"):
            path = Path()
            for part in (base / spelling).parts:
                path = _child(path, part)
            if os.path.isdir(path) if folder else os.path.isfile(path):  # noqa: PTH112, PTH113
                note_input(path)  # The engine reads data files itself.
                return path
    if default is None:
        raise InputError(f"there is no {'folder' if folder else 'file'} {name[:200]!r} in {base}")
    return default


def _child(parent: Path, name: str) -> Path:
    try:
        if not (parent / name).exists():
            alike = [path for path in parent.iterdir() if path.name.lower() == name.lower()]
            if len(alike) == 1:
                return alike[0]
    except OSError:
        pass  # The caller finds no such file, and says so.
    return parent / name
