"""A Python object behind the protocol."""

import json
import sys
import traceback
from collections.abc import Mapping
from contextlib import redirect_stdout
from typing import Any, TextIO

from isodso.reference import InputError, SolverError
from isodso.reference.formats.files import parse_json
from .replies import PROTOCOL, shown
from .requests import OPS, Json

_ARGUMENTS = {
    "curve": ("feeder",),
    "clear": ("transmission", "bids"),
    "settle": ("feeder", "mw", "lmp"),
    "ideal": ("case",),
    "coordinate": ("case",),
}


def serve(implementation: object) -> None:
    """Answer the protocol's requests on standard input and output, until the input closes.

    `implementation` has the ops as methods, like `Reference`, and optionally `name`, `version`,
    `features` and `limits`. Its exceptions become error replies, and what it prints goes to
    standard error.
    """
    replies = sys.stdout
    with redirect_stdout(sys.stderr):
        for line in sys.stdin.buffer:
            if request := line.decode("utf-8-sig", "replace").strip():
                print(respond(implementation, request, sys.stderr), file=replies, flush=True)


def respond(implementation: object, line: str, log: TextIO) -> str:
    """The reply to one request. Whatever goes wrong becomes an error reply."""
    seq = None
    try:
        request = parse_json(line)
        if not isinstance(request, dict):
            raise InputError("a request must be a JSON object")
        seq = request.get("seq")
        return json.dumps(
            {"seq": seq} | _answer(implementation, request) | {"seq": seq}, default=_plain
        )
    except (InputError, SolverError) as error:
        message = str(error)
    except (Exception, SystemExit) as error:
        traceback.print_exc(file=log)
        message = f"{type(error).__name__}: {error}"
    return json.dumps({"seq": seq, "status": "error", "message": message})


def _answer(implementation: object, request: Json) -> Json:
    offered = [op for op in OPS if callable(getattr(implementation, op, None))]
    op = request.get("op")
    if op == "hello":
        answer: Any = getattr(implementation, "hello", dict)()
        return {
            "protocol": PROTOCOL,
            "name": getattr(implementation, "name", _name_of(implementation)),
            "version": getattr(implementation, "version", ""),
            "ops": getattr(implementation, "ops", offered),
            "features": getattr(implementation, "features", []),
            **({"limits": limits} if (limits := getattr(implementation, "limits", None)) else {}),
            **answer,
        }
    if op not in offered:
        raise InputError(f"op is {shown(op)}, but must be one of hello, {', '.join(offered)}")
    if missing := [name for name in _ARGUMENTS[op] if name not in request]:
        raise InputError(f"{op}: missing field {missing[0]!r}")
    answer = getattr(implementation, op)(*(request[name] for name in _ARGUMENTS[op]))
    if not isinstance(answer, Mapping):
        raise InputError(f"{op}() must return a dict with a status, not {type(answer).__name__}")
    return dict(answer)


def _name_of(implementation: object) -> str:
    return getattr(implementation, "__name__", type(implementation).__name__)


def _plain(value: Any) -> Any:
    """NumPy's arrays and numbers, fractions, sets and mappings as JSON values."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    return sorted(value) if isinstance(value, set | frozenset) else float(value)
