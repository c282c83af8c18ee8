"""Text and JSON as people save them, within stated limits, and atomic writing."""

import json
import math
import os
import re
import secrets
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from .errors import InputError
from .overwriting import note_input, require_not_inputs

StrPath: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 64 * 2**20
MAX_NESTING = 32
_SURROGATE = re.compile("[\ud800-\udfff]")


@contextmanager
def naming(source: StrPath) -> Iterator[None]:
    """Put a file's name in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def read_bytes(path: StrPath, limit: int = MAX_FILE_BYTES) -> bytes:
    note_input(path)
    try:
        with Path(path).open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"is larger than the limit of {limit // 2**20} MiB")
    return content


def decode(content: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    encoding = json.detect_encoding(content)
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"line {line}: byte 0x{error.object[error.start]:02x} is not {encoding.upper()} text; "
            "save the file as UTF-8"
        ) from None


class _Repeated(dict[str, Any]):
    """An object with a duplicate key, kept until the walk below can say where it is."""

    key: str


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged = dict(pairs)
    if len(merged) == len(pairs):
        return merged
    repeated = _Repeated(merged)
    repeated.key = Counter(key for key, _ in pairs).most_common(1)[0][0]
    return repeated


def parse_json(text: str, *, finite: bool = True) -> Any:
    """Strict JSON: no duplicate key, no deep nesting and, if `finite`, no NaN or infinity."""
    if not text.strip():
        raise InputError("is empty")
    try:
        document = json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON ({error.msg})") from None
    except RecursionError:
        raise InputError(f"nested deeper than the limit of {MAX_NESTING} levels") from None
    except ValueError:
        raise InputError("holds a number with too many digits") from None
    for path, cause in _flaws(document, (), finite):
        raise InputError(f"{describe_place(document, path)}: {cause}")
    return document


def _flaws(
    value: Any, path: tuple[str | int, ...], finite: bool
) -> Iterator[tuple[tuple[str | int, ...], str]]:
    at_limit = len(path) == MAX_NESTING
    if len(path) > MAX_NESTING:
        yield path[:3], f"nested deeper than the limit of {MAX_NESTING} levels"
    elif isinstance(value, dict):
        if isinstance(value, _Repeated):
            yield path, f"duplicate key {value.key!r}"
        for key, item in value.items():
            if not key.isascii():
                yield from _flaws(key, path, finite)
            if at_limit or not _is_plain(item):
                yield from _flaws(item, (*path, key), finite)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            if at_limit or not _is_plain(item):
                yield from _flaws(item, (*path, index), finite)
    elif isinstance(value, str) and _SURROGATE.search(value):
        yield path, f"{value[:80]!r} is not valid Unicode"
    elif finite and isinstance(value, float) and not math.isfinite(value):
        yield path, f"{json.dumps(value)} is not a finite number"


def _is_plain(value: Any) -> bool:
    """Nearly every value of a large file is, and need not be walked into."""
    return math.isfinite(value) if type(value) is float else type(value) is str and value.isascii()


def describe_place(document: Any, path: tuple[str | int, ...]) -> str:
    """For example `feeders[0] 'DSO', lines[2] 'ds', r_ohm`."""
    words = ""
    for step in path:
        document = document[step]
        if isinstance(step, str):
            words += ", " + (step if step.isidentifier() else repr(step[:80]))
            continue
        words += f"[{step}]"
        if isinstance(document, dict) and isinstance(document.get("id"), str | int):
            words += f" {str(document['id'])[:80]!r}"
    return words.removeprefix(", ") or "top level"


def read_json(path: StrPath, limit: int = MAX_FILE_BYTES) -> Any:
    with naming(path):
        return parse_json(decode(read_bytes(path, limit)))


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8, as `write_bytes` does."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_bytes(path: StrPath, content: bytes) -> None:
    """Write through a temporary file, so that a reader sees the old file or the new.

    Raises `InputError` if it cannot, or if the file is an input of the command that is running.
    """
    require_not_inputs([path])
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            # A pipe or a device cannot be replaced, and a folder fails here with its cause.
            target.write_bytes(content)
            return
        target = target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".isodso-{secrets.token_hex(6)}.tmp")
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
