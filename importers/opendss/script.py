"""An OpenDSS script as commands that only describe and solve a circuit.

The engine never sees the user's text. Each line is parsed here, redirects are followed here, and
what passes is written anew with every name in full, so that no abbreviation can mean more to the
engine than it did to us.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import naming
from ..reading import read_text
from .syntax import Word, code_lines, find_file, spelled_out, words_of

MAX_DEPTH = 32
MAX_LINES = 2_000_000


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PASSED = _names(
    "allocateloads buildy calcvoltagebases clear close disable enable init makebuslist open "
    "reprocessbuses setkvbase setloadandgenkv"
)
# These change the circuit, so they cannot be skipped; they also write files or run other text.
_REFUSED = _names("estimate makeposseq obfuscate reconductor reduce remove rephase")
_OPTIONS = _names(
    "algorithm allocationfactors allowduplicates basefrequency cfactors controlmode "
    "defaultbasefrequency earthmodel frequency genmult loadmodel loadmult longlinecorrection "
    "maxcontroliter maxiterations miniterations numallociterations tolerance voltagebases"
)
_LIBRARIES = _names("dynadll shaftmodel usermodel")
_SWITCHING = _names("fuse recloser relay swtcontrol")
_DATA_FILES = _names("csvfile dblfile pqcsvfile sngfile")
_ARRAY_FILE = re.compile(r"""(\s*\w*file\s*=\s*)("[^"]*"|'[^']*'|[^\s,]+)""", re.IGNORECASE)


@dataclass(frozen=True)
class Vocabulary:
    """The engine's own lower-case names, in the order in which it tries abbreviations."""

    commands: Sequence[str]
    options: Sequence[str]
    properties: Callable[[str], Sequence[str]]


class Script:
    """Hands each safe command to `execute`, and keeps the names of those that it skipped."""

    def __init__(self, vocabulary: Vocabulary, execute: Callable[[str], None]) -> None:
        self.skipped: list[str] = []
        self._vocabulary, self._execute = vocabulary, execute
        self._variables: dict[str, Word] = {}
        self._folder = Path()
        self._open_files: list[Path] = []
        self._lines = 0
        self._class = self._name = ""

    def run(self, path: Path) -> None:
        if path.resolve() in self._open_files or len(self._open_files) >= MAX_DEPTH:
            raise InputError(f"redirects to itself, or deeper than {MAX_DEPTH} files")
        self._open_files.append(path.resolve())
        self._folder = path.absolute().parent
        for number, line in code_lines(read_text(path).content):
            self._lines += 1
            with naming(f"line {number}"):
                if self._lines > MAX_LINES:
                    raise InputError(f"the script is longer than the limit of {MAX_LINES:,} lines")
                if words := [self._substituted(word) for word in words_of(line)]:
                    self._command(words)
        self._open_files.pop()

    def _substituted(self, word: Word) -> Word:
        if not word.value.startswith("@"):
            return word
        variable, dot, rest = word.value.partition(".")
        if (known := self._variables.get(variable.lower())) is None:
            raise InputError(f"the variable {variable[:40]} is not defined")
        return Word(word.name, known.value + dot + rest, known.quote)

    def _command(self, words: list[Word]) -> None:
        first, *rest = words
        if first.name:  # `Line.a.length=2` edits without a command.
            target, _, name = first.name.rpartition(".")
            if target:
                self._select(target)
            self._edit("edit", [first._replace(name=name), *rest])
            return
        command = spelled_out(first.value, self._vocabulary.commands, "command")
        if command in ("more", "m", "~"):
            self._edit("edit", rest)
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                self._execute("solve")
        elif command in ("new", "edit", "batchedit", "select", "redirect", "compile", "cd"):
            if not rest:
                raise InputError(f"{command} needs a name after it")
            self._named_command(command, rest[0].value, rest[1:])
        elif command == "var":
            self._variables |= {word.name.lower(): word for word in rest}
        else:
            self._other_command(command, rest)

    def _named_command(self, command: str, target: str, words: list[Word]) -> None:
        if command == "cd":
            self._folder = find_file(self._folder, target, folder=True)
        elif command in ("redirect", "compile"):
            before, path = self._folder, find_file(self._folder, target)
            with naming(target):
                self.run(path)
            self._folder = path.parent if command == "compile" else before
        elif command == "new" and target.lower().startswith("circuit."):
            self._execute("new circuit.feeder")
            self._select("vsource.source")
            self._edit("edit", words)
        else:
            self._select(target)
            if command != "select":
                self._edit(command, words)

    def _other_command(self, command: str, words: list[Word]) -> None:
        if command in _REFUSED:
            raise InputError(
                f"the command {command} is not run; run the script in OpenDSS, "
                "write the result with 'save circuit', and import that"
            )
        if command in ("open", "close") and words:
            self._select(words[0].value)
        if command in _PASSED:
            self._execute(" ".join([command, *map(str, words)]))
        elif command == "clearall":
            self._execute("clear")
        else:
            self.skipped.append(command)

    def _select(self, target: str) -> None:
        kind, dot, name = target.partition(".")
        self._class, self._name = (kind.lower(), name) if dot else (self._class, target)

    def _set(self, words: list[Word]) -> None:
        for option, word in _spelled(words, self._vocabulary.options, "option"):
            if option in _OPTIONS:
                self._execute(f"set {word._replace(name=option)}")
            elif option == "datapath":
                self._folder = find_file(
                    self._folder, word.value, folder=True, default=self._folder
                )
            elif option in ("element", "object"):
                self._select(word.value)
            elif option in ("class", "type"):
                self._class = word.value.lower()
            elif option == "cktmodel" and word.value.lower().startswith("p"):
                raise InputError("a positive-sequence circuit is not a three-phase feeder")
            elif option != "mode" or not word.value.lower().startswith("s"):
                self.skipped.append(f"set {option}")

    def _edit(self, command: str, words: list[Word]) -> None:
        if not self._class:
            raise InputError("there is no element to edit yet; name one as Class.name")
        parts = [command, str(Word("", f"{self._class}.{self._name}", '"'))]
        properties = self._vocabulary.properties(self._class)
        for name, word in _spelled(words, properties, f"{self._class} property"):
            if name in _LIBRARIES:
                raise InputError(f"{name} would load a library, which an import never does")
            if self._writes(name, word.value):
                self.skipped.append(f"{self._class} {name}")
            else:
                parts.append(str(self._with_full_path(word._replace(name=name))))
        self._execute(" ".join(parts))

    def _writes(self, name: str, value: str) -> bool:
        if name != "action" or self._class in _SWITCHING:
            return name == "debugtrace"
        return not (self._class == "loadshape" and value.lower().startswith("n"))

    def _with_full_path(self, word: Word) -> Word:
        """Data files are found from the script's folder, which the engine does not know."""
        if word.name in _DATA_FILES:
            return Word(word.name, str(find_file(self._folder, word.value)), '"')
        if inner := _ARRAY_FILE.match(word.value):
            path = Word("", str(find_file(self._folder, inner[2].strip("\"'"))), '"')
            return Word(word.name, f"{inner[1]}{path}{word.value[inner.end() :]}", "[")
        return word


def _spelled(words: list[Word], names: Sequence[str], noun: str) -> Iterator[tuple[str, Word]]:
    """A value without a name is for the name that follows the previous one."""
    position = -1
    for word in words:
        position = names.index(spelled_out(word.name, names, noun)) if word.name else position + 1
        if position >= len(names):
            raise InputError(f"no {noun} is left for the value {word.value[:40]!r}")
        yield names[position], word
