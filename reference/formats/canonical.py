"""One spelling for each case, so that equal cases are written and hashed alike."""

import hashlib
from functools import cache
from typing import Any, TypeVar

import numpy as np
from msgspec import Struct, structs

from .case import Case
from .documents import encoded

Part = TypeVar("Part", bound=Struct)


def canonical(part: Part) -> Part:
    """Numbers become floats and defaults become the default objects, which msgspec leaves out."""
    values = {}
    for name, default in _defaults(type(part)):
        if (value := getattr(part, name)) != default:
            values[name] = value if name == "replay" else _spelt(value)
    return type(part)(**values)


def fingerprint(case: Case) -> str:
    """The same for two cases that differ only in name, credit, replay note or spelling."""
    return fingerprint_of_canonical(canonical(case))


def fingerprint_of_canonical(case: Case) -> str:
    market = encoded((case.transmission, case.feeders))
    return hashlib.blake2b(market, digest_size=8).hexdigest()


def _spelt(value: Any) -> Any:
    if isinstance(value, int | float | np.number):
        return float(value) + 0.0
    if isinstance(value, np.str_):
        return str(value)
    if isinstance(value, list):
        return [_spelt(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _spelt(value[key]) for key in sorted(value)}
    return canonical(value) if isinstance(value, Struct) else value


@cache
def _defaults(kind: type[Struct]) -> list[tuple[str, Any]]:
    return [(field.name, field.default) for field in structs.fields(kind)]
