"""The vectors as files, for a program that cannot be driven."""

from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from isodso.generators.profiles import features_of
from isodso.properties.regimes import regimes_of
from isodso.reference import coordinate, to_document
from isodso.reference.formats.documents import to_json
from isodso.reference.formats.files import write_text
from isodso.reference.ideal import Ideal
from isodso.reference.numerics.optimal_sets import DISTINCT
from ..protocol.requests import Json, explicit_case
from ..protocol.schemas import schemas
from .sources import load_vectors

INDEX_FORMAT = "isodso-vectors/1"


def export_vectors(folder: Path, show: Callable[[str, int, int], None]) -> int:
    """Write the cases, their answers and the schemas, then an index. Returns the case count."""
    vectors = load_vectors()
    entries: list[Json] = []
    for name, case in vectors.items():
        ideal = Ideal(case)
        outcome = replace(coordinate(case), intervals=ideal.intervals())
        credit = {"name": name} | ({"source": case.source} if case.source else {})
        entry = {
            "id": name,
            "case": f"cases/{name}.json",
            "answer": f"answers/{name}.outcome.json",
            "status": outcome.status,
            "features": sorted(features_of(case)),
            "regimes": regimes_of(ideal, outcome),
            "unique": _uniqueness(to_document(outcome.intervals)),
        }
        document = {"format": case.format} | credit | explicit_case(case)
        write_text(folder / str(entry["case"]), to_json(document))
        write_text(folder / str(entry["answer"]), to_json(outcome))
        entries.append(entry)
        show("Solving", len(entries), len(vectors))
    for name, schema in schemas().items():
        write_text(folder / "schemas" / f"{name}.schema.json", to_json(schema))
    index = {"format": INDEX_FORMAT, "isodso": version("isodso"), "vectors": entries}
    write_text(folder / "index.json", to_json(index))
    return len(entries)


def _uniqueness(intervals: Any) -> Any:
    """The same tree, with each `[low, high]` replaced by whether it is a single value."""
    if isinstance(intervals, dict):
        return {name: _uniqueness(item) for name, item in intervals.items()}
    return intervals and None not in intervals and intervals[1] - intervals[0] <= DISTINCT
