"""Reading files however they were saved, writing them whole, and fuzzing both readers."""

import copy
import json
import os
from contextlib import suppress
from functools import reduce
from operator import getitem

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from helpers.checkout import DATA
from helpers.markets import builtin_document, market, offer
from isodso.reference import (
    InputError,
    SolverError,
    builtin_names,
    coordinate,
    load_case,
    load_outcome,
    parse_case,
    parse_outcome,
    save,
    to_document,
)

OUTCOME = json.loads((DATA / "outcomes" / "illustrative.outcome.json").read_text())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_windows_line_ends(tmp_path, encoding):
    document = builtin_document("illustrative") | {"name": "Süd 電"}
    text = json.dumps(document, indent=1, ensure_ascii=False).replace("\n", "\r\n")
    (tmp_path / "case.json").write_bytes(text.encode(encoding))
    assert load_case(tmp_path / "case.json") == parse_case(document)


def test_numeric_ids_read_as_text():
    text = json.dumps(builtin_document("illustrative")).replace('"1"', "1").replace('"2"', "2.0")
    assert parse_case(json.loads(text)) == load_case("illustrative")


def test_ids_that_look_like_numbers_stay_apart(tmp_path):
    names = ["7", "007", "7.0", "7e0", " 7", "NaN", "null", "=7"]
    units = [offer((2, 10 + k), id=name, bus=name) for k, name in enumerate(names)]
    save(market(dict.fromkeys(names, 1), units), tmp_path / "case.json")
    save(coordinate(load_case(tmp_path / "case.json")), tmp_path / "out.json")
    assert load_outcome(tmp_path / "out.json").lmp == {n: 10 + k for k, n in enumerate(names)}


@pytest.mark.parametrize("name", builtin_names())
def test_saving_loses_nothing(tmp_path, name):
    case = load_case(name)
    for value, load in ((case, load_case), (coordinate(case), load_outcome)):
        save(value, tmp_path / "new folder" / "file.json")
        assert load(tmp_path / "new folder" / "file.json") == value


def test_a_file_goes_before_a_built_in_case_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(load_case("tied-offers"), "illustrative")
    assert load_case("illustrative").name == "tied-offers"


def test_an_outcome_may_carry_another_programs_fields():
    theirs = copy.deepcopy(OUTCOME) | {"solver": "ours", "detail": "none"}
    theirs["feeders"]["DSO"]["detail"] = [1, 2]
    assert parse_outcome(theirs) == parse_outcome(OUTCOME)


def test_an_optimal_outcome_keeps_its_empty_parts():
    document = to_document(coordinate(market({"1": 0}, [])))
    assert (document["generators"], document["feeders"]) == ({}, {})


def test_a_failed_write_leaves_the_old_file_alone(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "case.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match=r"case\.json: cannot be written: No space left"):
        save(load_case("illustrative"), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name == "nt", reason="needs links and modes")
def test_saving_again_keeps_a_link_and_the_files_mode(tmp_path):
    private, link = tmp_path / "private.json", tmp_path / "link.json"
    private.touch(0o600)
    link.symlink_to(private)
    save(load_case("illustrative"), link)
    assert link.is_symlink() and load_case(private).name == "illustrative"
    assert private.stat().st_mode & 0o777 == 0o600


fuzzed = settings(
    max_examples=int(os.environ.get("ISODSO_FUZZ_EXAMPLES", 200)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
WORDS = st.sampled_from(["id", "a", "bc", "1", "n1", "mw", "detail", "", "` - at `$.x", "demand"])
EXTREMES = st.sampled_from([0, -1, 1e-300, 1e-9, 1e12, -1e12, 10**400])
VALUES = st.recursive(
    st.none() | st.booleans() | EXTREMES | st.floats() | WORDS | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=4,
)


def places(value, path=()):
    keys = value if isinstance(value, dict) else range(len(value) if isinstance(value, list) else 0)
    return [place for key in keys for place in [(*path, key), *places(value[key], (*path, key))]]


@st.composite
def damaged(draw, *documents):
    """A file's bytes, after a few edits to its values or one to its text."""
    document = copy.deepcopy(draw(st.sampled_from(documents)))
    for _ in range(draw(st.integers(0, 3))):
        *path, key = draw(st.sampled_from(places(document)))
        parent = reduce(getitem, path, document)
        action = draw(st.sampled_from(["number", "replace", "delete", "add"]))
        if action == "delete" and path:
            del parent[key]
        elif action == "add" and isinstance(parent, dict):
            parent[draw(WORDS)] = draw(VALUES)
        else:
            parent[key] = draw(EXTREMES if action == "number" else VALUES)
    content = json.dumps(document).encode()
    if draw(st.integers(0, 4)) == 4:
        cut = draw(st.integers(0, len(content)))
        return content[:cut] + draw(st.binary(max_size=3)) + content[cut + 1 :]
    return content


def read(load, folder, content):
    """A result, or None after an error that names the file. Anything else fails the test."""
    path = folder / "fuzzed.json"
    path.write_bytes(content)
    try:
        return load(path)
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
        return None


@fuzzed
@given(damaged(builtin_document("illustrative"), builtin_document("three-phase")))
def test_any_case_file_is_solved_or_refused(tmp_path, content):
    if case := read(load_case, tmp_path, content):
        with suppress(SolverError):
            outcome = coordinate(case)
            assert parse_outcome(to_document(outcome)) == outcome


@fuzzed
@given(damaged(OUTCOME, to_document(coordinate(load_case("below-cost")))))
def test_any_outcome_file_is_read_or_refused(tmp_path, content):
    if outcome := read(load_outcome, tmp_path, content):
        assert parse_outcome(to_document(outcome)) == outcome
