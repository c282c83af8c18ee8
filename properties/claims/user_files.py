"""Files of users' claims. Their text travels with a plan, so that a worker needs no copy."""

import linecache
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from msgspec import Struct

from isodso.reference import InputError
from isodso.reference.formats.files import StrPath, decode, naming, read_bytes
from .assertions import described
from .registry import Claim, collecting

# The modules of the files last run, and those that they imported from their own folders.
_MODULES: dict[str, Path] = {}


class ClaimFile(Struct, frozen=True):
    """`name` is as the user typed it, and `path` is absolute."""

    name: str
    path: str
    text: str


def read_claim_files(names: Sequence[StrPath]) -> tuple[ClaimFile, ...]:
    """Each file once, not yet run. Raises `InputError` if one cannot be read."""
    files: dict[str, ClaimFile] = {}
    for name in names:
        with naming(name):
            text, path = decode(read_bytes(name)), str(Path(name).resolve())
        files.setdefault(path, ClaimFile(str(name), path, text))
    return tuple(files.values())


def claims_in(files: tuple[ClaimFile, ...]) -> dict[str, Claim]:
    """The claims that running `files` makes, by id. A process runs them once.

    Raises `InputError`, with the file and the line, if one fails or repeats an id, or if one that
    no other has imported makes no claim.
    """
    return _run_all(files) if files else {}


def imported_texts(files: tuple[ClaimFile, ...]) -> list[bytes]:
    """The code beside `files` that they import, which decides their verdicts too."""
    return [read_bytes(path) for path in _MODULES.values()] if claims_in(files) else []


@lru_cache(maxsize=1)
def _run_all(files: tuple[ClaimFile, ...]) -> dict[str, Claim]:
    # A cluster's worker outlives a run, and the next may have other files of the same names.
    while _MODULES:
        sys.modules.pop(_MODULES.popitem()[0], None)
    with collecting() as claims, redirect_stdout(sys.stderr):
        for file in files:
            if Path(file.path) in _MODULES.values():
                continue
            count, before = len(claims), set(sys.modules)
            try:
                _run(file)
            finally:
                _MODULES.update(_beside(file, sys.modules.keys() - before))
            if len(claims) == count:
                raise InputError(
                    f"{file.name}: has no claim. Put `@claim(id, statement)`, from "
                    "isodso.properties.claims, above a function"
                )
    return claims


def _run(file: ClaimFile) -> None:
    """Like an import: it can import what lies beside it, and is not `__main__`."""
    path = Path(file.path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    module = ModuleType(_module_name(path))
    module.__file__, sys.modules[module.__name__] = file.path, module
    lines = file.text.splitlines(keepends=True)
    linecache.cache[file.name] = (len(file.text), None, lines, file.name)
    try:
        # `python -O` would drop the assertions, and every claim would hold.
        exec(compile(file.text, file.name, "exec", dont_inherit=True, optimize=0), vars(module))
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise InputError(_explained(file, error)) from None


def _module_name(path: Path) -> str:
    """The file's own, unless that would hide another module."""
    if path.stem.isidentifier() and path.stem not in sys.modules:
        found = find_spec(path.stem)
        if found is None or Path(found.origin or "").resolve() == path:
            return path.stem
    return f"_claims_{len(_MODULES)}"


def _beside(file: ClaimFile, modules: set[str]) -> Iterator[tuple[str, Path]]:
    folder = Path(file.path).parent
    for name in sorted(modules):
        origin = vars(sys.modules[name]).get("__file__") if sys.modules[name] else None
        if origin and (path := Path(origin)).parent == folder:
            yield name, path


def _explained(file: ClaimFile, error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    line = next((one.lineno for one in reversed(frames) if one.filename == file.name), None)
    cause = str(error) if isinstance(error, InputError) else described(error)
    if isinstance(error, SyntaxError) and error.filename == file.name:
        line, cause = error.lineno, f"{type(error).__name__}: {error.msg}"
    return f"{file.name}: {f'line {line}: ' if line else ''}{cause}"
