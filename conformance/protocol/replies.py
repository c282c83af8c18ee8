"""Reading an implementation's replies. Any input gives a result, `BadReply` or `Declined`."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from msgspec import Struct

from isodso.reference import Clearing, Curve, InputError, Outcome, Settlement
from isodso.reference.formats.documents import convert
from isodso.reference.formats.files import describe_place, naming, parse_json
from isodso.reference.formats.outcome import OUTCOME_FORMAT
from .limits import BOUNDS, NO_LIMITS, TRAITS, Limits
from .requests import Json, Op

PROTOCOL = 1
# None is the answer to `curve` that the feeder is infeasible.
Reply: TypeAlias = Outcome | Clearing | Settlement | Curve | None
_STATUSES = ("optimal", "infeasible", "unsupported", "error")
_MEANT_AS_REPLY = re.compile(r'(?=.*"seq"\s*:)(?=.*"(status|ops)"\s*:)', re.DOTALL)

# The fields that are read. "*" stands for any id, and None for a value that is taken whole.
_AWARDS = {"*": {"mw": None, "payment": None}}
_SETTLED: Json = {"dlmp": {"*": None}, "aggregators": _AWARDS}
_CLEARED: Json = {"cost": None, "lmp": {"*": None}, "generators": _AWARDS}
_SHAPES: dict[Op, Json] = {
    "curve": {"curve": None},
    "clear": _CLEARED | {"dsos": _AWARDS},
    "settle": _SETTLED,
    "ideal": _CLEARED | {"feeders": {"*": _AWARDS["*"] | _SETTLED}},
    "coordinate": _CLEARED | {"feeders": {"*": _AWARDS["*"] | _SETTLED | {"curve": None}}},
}


class BadReply(Exception):
    """No answer that can be judged. `check` is None for the op's own `reply` check."""

    def __init__(self, message: str, check: str | None = None, text: str | None = None) -> None:
        super().__init__(message)
        self.check, self.text = check, text


class Declined(Exception):
    """The status is `unsupported`, which is neither a pass nor a failure."""


class Hello(NamedTuple):
    """`unknown` holds a warning for each word in the limits that the kit does not know."""

    name: str
    version: str
    ops: list[str]
    features: list[str]
    limits: Limits = NO_LIMITS
    unknown: tuple[str, ...] = ()


class _CurveReply(Struct):
    curve: Curve


def shown(value: object, most: int = 80) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= most else text[:most] + "..."


def read_line(line: bytes, seq: int) -> Json | None:
    """The reply on this line, or None if the line is something else, such as a solver's log."""
    text = line.decode("utf-8", "replace").strip().lstrip("\ufeff")
    if not text.startswith("{"):
        return None
    try:
        reply: Json = parse_json(text, finite=False)
    except InputError as error:
        if _MEANT_AS_REPLY.match(text):
            raise BadReply(f"the reply cannot be read: {error}", text=text) from None
        return None
    if "seq" not in reply:
        if reply.get("status") in _STATUSES or "ops" in reply:
            raise BadReply(f"the reply to request {seq} has no seq", "protocol.seq", text)
        return None
    if isinstance(reply["seq"], bool) or reply["seq"] != seq:
        message = f"the reply to request {seq} has seq {shown(reply['seq'])}"
        raise BadReply(message, "protocol.seq", text)
    return reply


def read_hello(reply: Json) -> Hello:
    _refuse_error(reply)
    if isinstance(reply.get("protocol"), bool) or reply.get("protocol") != PROTOCOL:
        raise BadReply(f"protocol is {shown(reply.get('protocol'))}, but must be {PROTOCOL}")
    ops, features = reply.get("ops"), reply.get("features")
    for name, words in (("ops", ops), ("features", [] if features is None else features)):
        if not (isinstance(words, list) and all(isinstance(word, str) for word in words)):
            raise BadReply(f"{name} is {shown(words)}, but must be a list of names")
    name, version = (str(reply.get(field) or "")[:200] for field in ("name", "version"))
    return Hello(name, version, list(ops or []), list(features or []), *_read_limits(reply))


def _read_limits(reply: Json) -> tuple[Limits, tuple[str, ...]]:
    stated = reply.get("limits") or {}
    if not isinstance(stated, dict):
        raise BadReply(f"limits is {shown(stated)}, but must be an object")
    # Many languages write a missing value as null or [], and some write every number with a point.
    values = {
        name: int(value) if isinstance(value, float) and value.is_integer() else value
        for name, value in stated.items()
        if value is not None and value not in ([], {})
    }
    try:
        with naming("limits"):
            limits = convert(values, Limits)
    except InputError as error:
        raise BadReply(str(error)) from None
    words = (("limit", values, (*BOUNDS, "without")), ("trait", limits.without, TRAITS))
    unknown = [warning for one in words for warning in unknown_words(*one)]
    return NO_LIMITS.narrowed(limits.bounds), tuple(unknown)


def unknown_words(noun: str, words: Iterable[str], known: Sequence[str]) -> list[str]:
    return [
        f"unknown {noun} {shown(word)} is ignored; the {noun}s are {', '.join(known)}"
        for word in words
        if word not in known
    ][:20]


def read_reply(op: Op, reply: Json) -> Reply:
    """Fields that the protocol does not name are ignored, whatever they hold."""
    _refuse_error(reply)
    status = reply.get("status")
    if status not in _STATUSES:
        choices = '"optimal", "infeasible", "unsupported" or "error"'
        raise BadReply(f"status is {shown(status)}, but must be {choices}")
    if status == "infeasible" and op == "curve":
        return None
    fields = _known(reply, _SHAPES[op]) if status == "optimal" else {}
    for path, value in _unusable(fields, ()):
        raise BadReply(f"{describe_place(fields, path)}: {shown(value)} is not a finite number")
    try:
        if op == "curve":
            return convert(fields, _CurveReply).curve
        fields["status"] = status
        if op == "clear":
            return convert(fields, Clearing)
        if op == "settle":
            return convert(fields, Settlement)
        return convert(fields | {"format": OUTCOME_FORMAT}, Outcome)
    except InputError as error:
        raise BadReply(f"the reply has the wrong shape: {error}") from None


def _refuse_error(reply: Json) -> None:
    message = str(reply.get("message") or "no message was given")[:2000]
    if reply.get("status") == "error":
        raise BadReply(f"the implementation reports an error: {message}")
    if reply.get("status") == "unsupported":
        raise Declined(message)


def _known(value: Any, shape: Json | None) -> Any:
    if shape is not None and value == []:
        # Lua, PHP and MATLAB write an empty table this way.
        return {}
    if shape is None or not isinstance(value, dict):
        return value
    if "*" in shape:
        return {name: _known(item, shape["*"]) for name, item in value.items()}
    return {name: _known(value[name], shape[name]) for name in shape if name in value}


def _unusable(value: Any, path: tuple[str | int, ...]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _unusable(item, (*path, step))
    elif isinstance(value, int | float) and not abs(value) <= 1e308:
        yield path, value
