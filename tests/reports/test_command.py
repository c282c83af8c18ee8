"""`isodso report`, on saved, minimal and damaged records."""

import json
import subprocess
import sys
from copy import deepcopy
from functools import reduce
from operator import getitem
from random import Random
from xml.etree import ElementTree

import pytest

from helpers.checkout import isodso
from helpers.pages import SAVED, example, parsed, refuted_by, text_of
from isodso.cli.commands.report import report
from isodso.properties.record import load_run
from isodso.reference import InputError, to_document
from isodso.reference.numerics.keys import GRID, Key
from isodso.reports import write_report

MINIMAL = {
    "format": "isodso-run/1",
    "cases": 3,
    "checks": [{"id": "lemma-1", "verdict": "holds", "cases": 3}],
}
ODD_VALUES = (
    *(None, True, "", "x", "infeasible", "curve", [], {}, [[]], [[0, 0], [0, 1]], {"a": 1}),
    *(0, -1, 1, 7, 0.5, 1e-320, 1e-12, 1e12, 1e59, 1e308, -1e308, 10**30, 10**400),
)


def saved(name):
    return json.loads((SAVED / f"{name}-1.json").read_text())


def render(document, folder):
    (folder / "run.json").write_text(json.dumps(document))
    report(folder / "run.json", folder, folder / "junit.xml")
    return (folder / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "headline"),
    [
        (
            "verify",
            "Theorem 1 holds on every case checked; Lemma 1 and Theorem 2 were not selected",
        ),
        ("conform", "1 of 2 checks failed"),
    ],
)
def test_records_of_the_first_release_open(name, headline, tmp_path):
    record = SAVED / f"{name}-1.json"
    done = isodso("report", record, "-o", tmp_path / "new", "--junit", tmp_path / "junit.xml")
    assert (done.returncode, done.stdout.splitlines()[0]) == (0, f"{headline}.")
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("tests") == "3"
    write_report(load_run(record), tmp_path)
    assert (tmp_path / "new" / "index.html").read_bytes() == (tmp_path / "index.html").read_bytes()


def test_a_minimal_record_in_utf_16_with_a_later_field_given_by_its_folder(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps(MINIMAL | {"later": 1}), encoding="utf-16")
    report(tmp_path, tmp_path)
    page = parsed((tmp_path / "index.html").read_text(encoding="utf-8"))
    assert text_of(page.find(".//h1")).startswith("Lemma 1 holds on every case checked;")


def test_a_damaged_record_exits_2_and_keeps_the_old_page(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps(MINIMAL)[:-9])
    (tmp_path / "index.html").write_text("old")
    done = isodso("report", "run.json", "-o", ".", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("error: run.json: line 1, column")
    assert (tmp_path / "index.html").read_text() == "old"


WITNESS = ("checks", 1, "counterexamples", 0)
FEEDER = (*WITNESS, "answers", 0, "outcome", "feeders", "DSO")


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("format",), "isodso-run/2", "format: expected 'isodso-run/1'"),
        (("cases",), -1, "cases: must be from 0 to"),
        (("cases",), 3.5, "cases: expected `whole number`, got `number`"),
        (("regimes",), {"islands": 4}, "regimes, islands: must be from 0 to 3, not 4"),
        (("checks", 0, "verdict"), "fine", r"checks\[0\] 'theorem-1', verdict: invalid value"),
        (("checks", 0, "certified"), 4, "'theorem-1', certified: must be from 0 to 3, not 4"),
        (("checks", 1, "differed"), 2, "differed: must be from 0 to 1, not 2"),
        (("checks", 0, "id"), "paper-example", "'paper-example', id: duplicate id"),
        (("checks", 0, "residual"), 7, "'theorem-1', residual: is 7"),
        (("checks", 1, "verdict"), "holds", "is 'holds', but the check has cases that refute it"),
        ((*WITNESS, "case", "feeders", 0, "bus"), "9", r"counterexamples\[0\].*unknown id '9'"),
        ((*FEEDER, "dlmp"), {}, "does not fit the case: feeder 'DSO', dlmp: '1' is missing"),
        ((*FEEDER, "curve"), [[1, 0], [0, 0]], "curve: needs at least one point, and exports"),
    ],
)
def test_an_inconsistent_record_names_the_place(path, value, message, tmp_path):
    document = saved("verify")
    reduce(getitem, path[:-1], document)[path[-1]] = value
    with pytest.raises(InputError, match=f"run.json: .*{message}"):
        render(document, tmp_path)


def paths_in(value, path=()):
    if isinstance(value, dict | list) and path[-1:] not in (("certificate",), ("request",)):
        for step in value if isinstance(value, dict) else range(len(value)):
            yield (*path, step)
            yield from paths_in(value[step], (*path, step))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rounds", [80, pytest.param(2000, marks=pytest.mark.slow)])
def test_any_damage_gives_a_page_or_an_input_error(seed, rounds, tmp_path):
    random, pages = Random(seed), 0
    phased = to_document(refuted_by(example("three-phase", {Key("lmp", GRID, "b1"): 1})))
    original = [saved("verify"), saved("conform"), phased][seed]
    for _ in range(rounds):
        document = deepcopy(original)
        for _ in range(random.choice([1, 1, 2])):
            *path, step = random.choice(list(paths_in(document)))
            parent = reduce(getitem, path, document)
            if random.random() < 0.25:
                del parent[step]
            else:
                parent[step] = deepcopy(random.choice(ODD_VALUES))
        try:
            parsed(render(document, tmp_path))
        except InputError:
            continue
        ElementTree.parse(tmp_path / "junit.xml")
        pages += 1
    assert rounds / 10 < pages < rounds


def test_rendering_loads_no_search_and_no_exact_or_conic_solver(tmp_path):
    script = (
        "import sys; from pathlib import Path; from isodso.cli.commands.report import report;"
        "report(*map(Path, sys.argv[1:]));"
        "sys.exit(', '.join({'hypothesis', 'cvxpy', 'flint'} & set(sys.modules)) or None)"
    )
    command = [sys.executable, "-c", script, SAVED / "verify-1.json", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
