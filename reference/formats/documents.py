"""Cases and outcomes to and from JSON, and the built-in cases."""

import difflib
import json
import os
import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect
import numpy as np

from .case import CASE_FORMAT, Case
from .errors import InputError
from .files import StrPath, describe_place, naming, read_json, write_text
from .foreign import advice_on
from .outcome import OUTCOME_FORMAT, Clearing, Outcome, Settlement
from .validation import validate_case

T = TypeVar("T")

_BUILTIN = Path(__file__).parents[1] / "cases"
_ID_FIELDS = frozenset({"id", "from", "to", "bus", "node", "substation", "name"})
# The format requires these of an optimal answer, even when they are empty.
_ALWAYS_WRITTEN: dict[type, tuple[str, ...]] = {
    Outcome: ("lmp", "generators", "feeders"),
    Clearing: ("lmp", "generators", "dsos"),
    Settlement: ("dlmp", "aggregators"),
}
_LINE_WIDTH = 120


def builtin_names() -> list[str]:
    """The names that `load_case` accepts in place of a file."""
    return sorted(path.stem for path in _BUILTIN.glob("*.json"))


def builtin_case(name: str) -> Case:
    return load_case(_BUILTIN / f"{name}.json")


def load_case(source: StrPath) -> Case:
    """Read the case file `source` or, if there is none, the built-in case of that name.

    Raises `InputError`, which names the file, the place in it and the cause.
    """
    if not os.path.isfile(source) and str(source) in builtin_names():  # noqa: PTH113
        return builtin_case(str(source))
    if not os.path.lexists(source):
        names = ", ".join(builtin_names())
        raise InputError(f"{source}: no such file, and not a built-in case ({names})")
    try:
        document = read_json(source)
        with naming(source):
            return parse_case(document)
    except InputError:
        if advice := advice_on(source):
            raise InputError(f"{source}: {advice}") from None
        raise


def parse_case(document: Any) -> Case:
    """A case from `document`, which is parsed JSON. Raises `InputError` unless it is valid."""
    require_format(document, CASE_FORMAT)
    case = convert(with_text_ids(document), Case)
    validate_case(case)
    return case


def load_outcome(path: StrPath) -> Outcome:
    """Read the outcome file at `path`, as `parse_outcome` does. Raises `InputError`."""
    document = read_json(path)
    with naming(path):
        return parse_outcome(document)


def parse_outcome(document: Any) -> Outcome:
    """An outcome from `document`, which is any program's parsed JSON. Raises `InputError`.

    Unknown fields are ignored, and `format` may be absent. The numbers are not judged.
    """
    if isinstance(document, dict):
        document = {"format": OUTCOME_FORMAT, **document}
    require_format(document, OUTCOME_FORMAT)
    if document.get("status") == "infeasible":
        document = {key: value for key, value in document.items() if value is not None}
    try:
        return convert(document, Outcome)
    except InputError:
        # Another program may use the names of our additions for something else.
        return convert(_without_additions(document), Outcome)


def _without_additions(outcome: dict[str, Any]) -> dict[str, Any]:
    def members(group: Any) -> Any:
        if not isinstance(group, dict):
            return group
        return {
            name: _without_additions(member) if isinstance(member, dict) else member
            for name, member in group.items()
        }

    return {
        key: members(value) if key in ("generators", "feeders", "aggregators") else value
        for key, value in outcome.items()
        if key not in ("detail", "intervals", "bidding", "conflict", "reactive_payment")
    }


def require_format(document: Any, expected: str) -> None:
    if not isinstance(document, dict):
        raise InputError(f'top level: must be a JSON object with "format": "{expected}"')
    if "format" not in document:
        raise InputError(f'top level: missing field "format": "{expected}"')
    if document["format"] != expected:
        raise InputError(f"format: expected {expected!r}, found {str(document['format'])[:80]!r}")


def with_text_ids(value: Any, key: str = "") -> Any:
    """A copy in which numeric ids are strings."""
    value = _plain(value)
    if isinstance(value, dict) and key != "replay":
        return {
            name: item if type(item) is str else with_text_ids(item, name)
            for name, item in value.items()
        }
    if isinstance(value, list):
        return [with_text_ids(item) for item in value]
    if key in _ID_FIELDS and type(value) in (int, float):
        return str(value).removesuffix(".0")
    return value


def convert(document: Any, kind: type[T]) -> T:
    """`msgspec.convert`, with errors that name ids and suggest a spelling."""
    with suppress(msgspec.ValidationError):
        return msgspec.convert(document, kind)
    document = without_numpy(document)
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        problem = str(error)
    cause, _, pointer = problem.partition(" - at `$")
    steps = re.findall(r"\.(\w+)|\[(\d+|\.\.\.)\]", pointer)
    paths = list(_paths(document, [name or index for name, index in steps]))
    if len(paths) > 1:
        paths = [_first_failing(document, paths, kind, problem)]
    place = describe_place(document, paths[0]) if paths else pointer.strip(".`")
    names = _names_at(msgspec.inspect.type_info(kind), paths[0]) if paths else []
    raise InputError(f"{place}: {_reworded(cause, names)}")


def _plain(value: Any) -> Any:
    """A NumPy number, text or array as Python's own. Anything else stays as it is."""
    if isinstance(value, np.floating):
        return float(value)
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def without_numpy(value: Any) -> Any:
    """A copy of a document, a case or an outcome, with Python's own numbers in place of NumPy's."""
    value = _plain(value)
    if isinstance(value, msgspec.Struct):
        return type(value)(**without_numpy(msgspec.structs.asdict(value)))
    if isinstance(value, tuple):
        return tuple(map(without_numpy, value))
    if isinstance(value, dict):
        return {_plain(key): without_numpy(item) for key, item in value.items()}
    return [without_numpy(item) for item in value] if isinstance(value, list) else value


def _paths(value: Any, steps: list[str]) -> Iterator[tuple[str | int, ...]]:
    """Every path that msgspec's pointer can mean: it writes `[...]` for any key of a mapping."""
    if not steps:
        yield ()
        return
    keys: list[Any] = []
    if isinstance(value, dict):
        keys = [key for key in value if steps[0] in ("...", key)]
    elif isinstance(value, list) and steps[0].isdigit() and int(steps[0]) < len(value):
        keys = [int(steps[0])]
    for key in keys:
        yield from ((key, *rest) for rest in _paths(value[key], steps[1:]))


def _first_failing(
    document: Any, paths: list[tuple[str | int, ...]], kind: type, problem: str
) -> tuple[str | int, ...]:
    """Bisect for the first path whose value gives this error, by cutting what follows it."""

    def cut_after(value: Any, path: tuple[str | int, ...], steps: list[bool]) -> Any:
        if not path:
            return value
        if isinstance(value, list):
            copy: Any = list(value)
        else:
            keys = list(value)
            kept = keys[: keys.index(path[0]) + 1] if steps[0] else keys
            copy = {key: value[key] for key in kept}
        copy[path[0]] = cut_after(value[path[0]], path[1:], steps[1:])
        return copy

    def fails(path: tuple[str | int, ...]) -> bool:
        try:
            msgspec.convert(cut_after(document, path, varies), kind)
        except msgspec.ValidationError as error:
            return str(error) == problem
        return False

    varies = [len(set(column)) > 1 for column in zip(*paths, strict=True)]
    return paths[bisect_left(paths, True, hi=len(paths) - 1, key=fails)]


def _names_at(shape: msgspec.inspect.Type, path: tuple[str | int, ...]) -> list[str]:
    """The fields that the object at `path` may have, or the words that may stand there."""
    match shape:
        case msgspec.inspect.LiteralType(values=words):
            return [str(word) for word in words]
        case msgspec.inspect.StructType(fields=fields) if not path:
            return [field.encode_name for field in fields]
        case msgspec.inspect.StructType(fields=fields):
            inner = [field.type for field in fields if field.encode_name == path[0]]
        case msgspec.inspect.ListType(item_type=item) | msgspec.inspect.DictType(value_type=item):
            inner = [item]
        case msgspec.inspect.UnionType(types=options):
            return [name for option in options for name in _names_at(option, path)]
        case _:
            return []
    return [name for each in inner for name in _names_at(each, path[1:])]


def _reworded(cause: str, names: list[str]) -> str:
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        close = difflib.get_close_matches(unknown[1][:80].lower(), names, n=1, cutoff=0.7)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        return f"unknown field {unknown[1][:80]!r}{hint}"
    cause = cause.replace("Expected `int", "Expected `whole number")
    for jargon, plain in (("`float", "`number"), ("`int`", "`number`"), ("`str", "`text")):
        cause = cause.replace(jargon, plain)
    choices = f"; use {' or '.join(map(repr, names))}" if names and "enum value" in cause else ""
    cause = cause.removeprefix("Object ").replace("enum value", "value")
    return cause[0].lower() + cause[1:200] + choices


def encoded(value: object) -> bytes:
    """Compact JSON, in which NumPy's numbers are numbers."""

    def encodable(item: Any) -> Any:
        if (plain := _plain(item)) is item:
            raise TypeError(f"a {type(item).__name__} cannot be written as JSON")
        return plain

    return msgspec.json.encode(value, enc_hook=encodable)


def to_document(value: object) -> Any:
    """A case, an outcome or any part of one as plain JSON values."""
    document = json.loads(encoded(value))
    if type(value) in _ALWAYS_WRITTEN and document["status"] == "optimal":
        for name in _ALWAYS_WRITTEN[type(value)]:
            document.setdefault(name, {})
    return document


def to_json(value: object) -> str:
    """JSON text with one short object a line."""
    return _laid_out(to_document(value), "") + "\n"


def _laid_out(value: Any, indent: str) -> str:
    if type(value) is float:
        return repr(value)
    if not _is_long(value):
        flat = json.dumps(value)
        if len(indent) + len(flat) <= _LINE_WIDTH or not isinstance(value, dict | list):
            return flat
    inner, (opening, closing) = indent + " ", "[]" if isinstance(value, list) else "{}"
    if isinstance(value, list):
        items = [_laid_out(item, inner) for item in value]
    else:
        items = [f"{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items()]
    return f"{opening}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{closing}"


def _is_long(value: Any) -> bool:
    """Too many items for one line, which is quicker to see than to write the line."""
    if type(value) is dict:
        return len(value) > _LINE_WIDTH / 3 or any(map(_is_long, value.values()))
    return type(value) is list and len(value) > _LINE_WIDTH / 3


def save(value: Case | Outcome, path: StrPath) -> None:
    """Write a case or an outcome to `path`, atomically. Raises `InputError` if it cannot."""
    write_text(path, to_json(value))
