"""An OpenDSS script as commands that only describe and solve a circuit.

The engine never sees the user's text. Each line is parsed here, redirects are followed here, and
what passes is written anew with every name in full, so that no abbreviation can mean more to the
engine than it did to us.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import naming, read_bytes
from ..reading import text_of
from .syntax import Word, code_lines, find_file, spelled_out, words_of

MAX_DEPTH = 32
MAX_LINES = 2_000_000


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PASSED = _names(
    "_docontrolactions _initsnap _samplecontrols _solvedirect _solvenocontrol _solvepflow "
    "allocateloads buildy calcvoltagebases capacity cleanup clear close disable enable "
    "finishtimestep init makebuslist next open reprocessbuses reset sample setkvbase "
    "setloadandgenkv updatestorage"
)
# These change the circuit, so they cannot be skipped; they also write files or run other text.
_REFUSED = _names("clone estimate makeposseq newactor obfuscate reconductor reduce remove rephase")
_OPTIONS = _names(
    "%growth %normal algorithm allocationfactors allowduplicates basefrequency cfactors "
    "controlmode defaultbasefrequency defaultdaily defaultyearly earthmodel frequency genmult h "
    "hour loadmodel loadmult loadshapeclass longlinecorrection maxcontroliter maxiterations "
    "miniterations numallociterations number pricecurve pricesignal sec stepsize time tolerance "
    "voltagebases year zonelock"
)
# Each step of these is a power flow. The other modes are studies, of faults or harmonics, say.
_MODES = ("snapshot", "daily", "dutycycle", "peakday", "time", "yearly")
_RATINGS = _names("kva kvas normamps normhkva")
_LIBRARIES = _names("dynadll shaftmodel usermodel")
_SWITCHING = _names("fuse recloser relay swtcontrol")
_DATA_FILES = _names("csvfile dblfile pqcsvfile sngfile")
_VARIABLE = re.compile(r"(?<![^\s,|])@[^\s,|.]+")
_ARRAY_FILE = re.compile(r"""(\s*\w*file\s*=\s*)("[^"]*"|'[^']*'|[^\s,]+)""", re.IGNORECASE)


@dataclass(frozen=True)
class Vocabulary:
    """The engine's own lower-case names, in the order in which it tries abbreviations."""

    commands: Sequence[str]
    options: Sequence[str]
    properties: Callable[[str], Sequence[str]]


class Script:
    """Hands each safe command to `execute`, and keeps the names of those that it skipped.

    `execute` returns the engine's active element as `class.name`, which a `~` would continue.
    `rated` holds the elements whose rating the script states, and `class.*` after a batch edit.
    """

    def __init__(self, vocabulary: Vocabulary, execute: Callable[[str], str]) -> None:
        self.skipped: list[str] = []
        self.warnings: list[str] = []
        self.rated: set[str] = set()
        self._vocabulary, self._send = vocabulary, execute
        self._variables: dict[str, Word] = {}
        self._folder = Path()
        self._open_files: list[Path] = []
        self._lines = 0
        self._place = self._class = self._active = self._skipped_since_edit = ""

    def run(self, path: Path) -> None:
        if path.resolve() in self._open_files or len(self._open_files) >= MAX_DEPTH:
            raise InputError(f"redirects to itself, or deeper than {MAX_DEPTH} files")
        self._open_files.append(path.resolve())
        self._folder = path.absolute().parent
        for number, line in code_lines(text_of(read_bytes(path), code=True).content):
            self._lines += 1
            self._place = f"{path.name}, line {number}"
            with naming(f"line {number}"):
                if self._lines > MAX_LINES:
                    raise InputError(f"the script is longer than the limit of {MAX_LINES:,} lines")
                if words := [self._substituted(word) for word in words_of(line)]:
                    self._command(words)
        self._open_files.pop()

    def _execute(self, command: str) -> None:
        self._active = self._send(command)

    def _substituted(self, word: Word) -> Word:
        if word.quote and _VARIABLE.search(word.value) and re.search(r"[\s,|]", word.value):
            # In an expression or an array, such as `(@p 2 *)`. A file's name may have a mere @.
            inside = _VARIABLE.sub(lambda name: self._value_of(name[0]), word.value)
            if not inside.startswith("@"):
                return word._replace(value=inside)
        if not word.value.startswith("@"):
            return word
        variable, dot, rest = word.value.partition(".")
        if (known := self._variables.get(variable.lower())) is None:
            raise InputError(f"the variable {variable.split()[0][:40]} is not defined")
        return Word(word.name, known.value + dot + rest, known.quote)

    def _value_of(self, variable: str) -> str:
        return self._variables.get(variable.lower(), Word("", variable)).value

    def _command(self, words: list[Word]) -> None:
        first, *rest = words
        if first.name:  # `Line.a.length=2` edits without a command.
            target, _, name = first.name.rpartition(".")
            words = [first._replace(name=name), *rest]
            if target:
                self._edit("edit", target, words)
            else:
                self._continue(words)
            return
        command = spelled_out(first.value, self._vocabulary.commands, "command")
        if command in ("more", "m", "~"):
            self._continue(rest)
        elif command in ("set", "solve", "solveall"):
            self._set(rest)
            if command != "set":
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
            self._edit("edit", "vsource.source", [Word("bus1", "sourcebus"), *words])
        elif command == "select":
            self._select(target)
        else:
            self._edit(command, target, words)

    def _other_command(self, command: str, words: list[Word]) -> None:
        if command in _REFUSED:
            raise _not_run(f"the command {command}")
        if command in _PASSED:
            self._execute(" ".join([command, *map(str, words)]))
        elif command == "clearall":
            self._execute("clear")
        elif command == "?" and words:  # A question makes its element the active one.
            with suppress(InputError):
                self._execute(f"? {Word('', words[0].value)}")
        else:
            self.skipped.append(command)
            self._skipped_since_edit = command

    def _in_full(self, target: str) -> Word:
        kind, dot, name = target.partition(".")
        self._class = kind.lower() if dot else self._class
        if not self._class:
            raise InputError(f"name the element {target[:40]!r} with its class, as Class.name")
        self._skipped_since_edit = ""
        return Word("", f"{self._class}.{name if dot else target}", '"')

    def _select(self, target: str) -> None:
        if not target.lower().startswith("circuit."):
            self._execute(f"set object={self._in_full(target)}")

    def _set(self, words: list[Word]) -> None:
        for option, word in _spelled(words, self._vocabulary.options, "option"):
            if option in _OPTIONS:
                self._execute(f"set {word._replace(name=option)}")
            elif option == "mode":
                self._set_mode(word.value.lower())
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
            else:
                self.skipped.append(f"set {option}")

    def _set_mode(self, value: str) -> None:
        mode = next((m for m in _MODES if m.startswith(value) or value.startswith(m[:4])), None)
        if mode is None:
            self.warnings.append(
                f"{self._place}: mode={value[:40]} is not run, and a snapshot is solved instead, "
                "so OpenDSS's results in that mode differ from the case"
            )
        self._execute(f"set mode={mode or 'snapshot'}")

    def _continue(self, words: list[Word]) -> None:
        """The engine knows best which element is active: many commands change that."""
        kind = self._active.partition(".")[0]
        if not kind:
            raise InputError("there is no element to edit yet; name one as Class.name")
        if self._skipped_since_edit:
            self.warnings.append(
                f"{self._place}: continues {self._active}, but in OpenDSS the command "
                f"{self._skipped_since_edit} before it, which is not run here, may make another "
                "element the active one; name the element with Edit"
            )
            self._skipped_since_edit = ""
        self._assign("more", kind, words)

    def _edit(self, command: str, target: str, words: list[Word]) -> None:
        self._assign(f"{command} {self._in_full(target)}", self._class, words)

    def _assign(self, command: str, kind: str, words: list[Word]) -> None:
        parts, rates = [command], False
        for name, word in _spelled(words, self._vocabulary.properties(kind), f"{kind} property"):
            if name in _LIBRARIES:
                raise InputError(f"{name} would load a library, which an import never does")
            if _writes(kind, name, word.value.lower()):
                self.skipped.append(f"{kind} {name}")
            else:
                parts.append(str(self._with_full_path(word._replace(name=name))))
            rates = rates or name in _RATINGS
        self._execute(" ".join(parts))
        if rates:
            self.rated.add(f"{kind}.*" if command.startswith("batchedit") else self._active)

    def _with_full_path(self, word: Word) -> Word:
        """Data files are found from the script's folder, which the engine does not know."""
        if word.name in _DATA_FILES:
            return Word(word.name, str(find_file(self._folder, word.value)), '"')
        if inner := _ARRAY_FILE.match(word.value):
            path = Word("", str(find_file(self._folder, inner[2].strip("\"'"))), '"')
            return Word(word.name, f"{inner[1]}{path}{word.value[inner.end() :]}", "[")
        return word


def _not_run(what: str) -> InputError:
    return InputError(
        f"{what} is not run; run the script in OpenDSS, "
        "write the result with 'save circuit', and import that"
    )


def _writes(kind: str, name: str, value: str) -> bool:
    if name != "action" or kind in _SWITCHING:
        return name == "debugtrace"
    if (kind, value[:1]) == ("energymeter", "r"):
        raise _not_run("a meter's action=reduce")
    return (kind, value[:1]) not in (("loadshape", "n"), ("energymeter", "a"))


def _spelled(words: list[Word], names: Sequence[str], noun: str) -> Iterator[tuple[str, Word]]:
    """A value without a name is for the name that follows the previous one."""
    position = -1
    for word in words:
        position = names.index(spelled_out(word.name, names, noun)) if word.name else position + 1
        if position >= len(names):
            raise InputError(f"no {noun} is left for the value {word.value[:40]!r}")
        yield names[position], word
