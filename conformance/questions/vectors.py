"""The fixed cases. A release may add to them, but never changes or removes one."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

from isodso.reference import Case, parse_case
from isodso.reference.files import read_json


@cache
def load_vectors() -> Mapping[str, Case]:
    """By id, in the order in which they run."""
    documents = read_json(Path(__file__).with_name("vectors.json"))
    return {document["name"]: parse_case(document) for document in documents}
