"""`isodso solve`, run as a user would."""

import json
import os
import subprocess
import sys

import pytest
from pytest import approx

from helpers.checkout import ISODSO, isodso
from helpers.markets import builtin_document, feeder_market, line
from isodso.reference import save


def rows(text):
    return [row.split() for row in text.splitlines()]


def written(folder, document):
    path = folder / "case.json"
    path.write_text(json.dumps(document))
    return path


def test_tables():
    run = isodso("solve", "illustrative")
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.startswith("illustrative: optimal (coordinated), cost 104 $/h")
    for row in ("G 5 125", "0.1 1.5 15", "0.6 14 25", "DDG2 0.1 1.5", "2 1 15"):
        assert row.split() in rows(run.stdout)
    assert "exports 0.2 MW, is paid 5 $/h" in run.stdout
    assert "The DSO keeps 1 $/h." in run.stdout


def test_ideal_tables_have_ranges_and_no_curve():
    run = isodso("solve", "tied-offers", "--ideal", "--intervals")
    assert "(ideal market)" in run.stdout and "Bid curve" not in run.stdout
    assert [row[-3:] for row in rows(run.stdout) if row[:1] == ["G"]] == [["0", "to", "1"]]


def test_json_with_intervals():
    run = isodso("solve", "price-interval", "--json", "--intervals")
    outcome = json.loads(run.stdout)
    assert (outcome["format"], outcome["cost"]) == ("isodso-outcome/1", approx(10))
    assert outcome["feeders"]["DSO"]["curve"] == [[0, 0], [1, 10]]
    assert outcome["intervals"] == {
        "lmp": {"1": [10, 30]},
        "generators": {"G": [0, 0]},
        "feeders": {"DSO": {"mw": [1, 1], "dlmp": {"1": [10, 30]}, "aggregators": {"A": [1, 1]}}},
    }


def test_an_ideal_outcome_has_no_curve():
    feeder = json.loads(isodso("solve", "paper-240", "--json", "--ideal").stdout)["feeders"][
        "DSO240"
    ]
    assert "curve" not in feeder
    assert feeder["mw"] == approx(-0.642)


def test_an_infeasible_market_exits_1(tmp_path):
    document = builtin_document("illustrative")
    document["transmission"]["buses"][1]["load_mw"] = 9
    path = written(tmp_path, document)
    plain, as_json = isodso("solve", path), isodso("solve", path, "--json", "--intervals")
    assert (plain.returncode, as_json.returncode) == (1, 1)
    assert "the grid is infeasible" in plain.stdout
    assert json.loads(as_json.stdout).keys() == {"format", "status", "conflict"}


def test_bad_input_exits_2_with_file_place_and_cause(tmp_path):
    document = builtin_document("illustrative")
    document["feeders"][0]["lines"][0]["limit_MW"] = 1
    path = written(tmp_path, document)
    run = isodso("solve", path, "--json")
    assert (run.returncode, run.stdout) == (2, "")
    assert run.stderr == (
        f"error: {path}: feeders[0] 'DSO', lines[0] 'ds': "
        "unknown field 'limit_MW'; did you mean 'limit_mw'?\n"
    )


def test_an_undecided_market_exits_3(tmp_path):
    unit = {"id": "A", "node": "n", "kind": "generation", "min_mw": 2e-4}
    case = feeder_market([{"id": "n"}], [line("s", "n", r_ohm=1e-6, x_ohm=0)], [unit], v_max_pu=1)
    save(case, tmp_path / "case.json")
    run = isodso("solve", tmp_path / "case.json")
    assert (run.returncode, run.stdout) == (3, "")
    assert run.stderr.startswith("undecided: ")


def test_ids_are_printed_as_text_in_any_encoding(tmp_path):
    document = builtin_document("illustrative")
    document["transmission"]["generators"][0]["id"] = "[bold]G[/bold]\x1b[2J:smile:"
    document["feeders"][0]["aggregators"][0]["id"] = "Süd"
    run = isodso(
        "solve", written(tmp_path, document), env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert run.returncode == 0
    assert r"[bold]G[/bold]\x1b[2J:smile:" in run.stdout
    assert r"S\xfcd" in run.stdout


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "three-phase", "--intervals"]])
def test_neither_cvxpy_nor_hypothesis_is_imported(arguments):
    command = [sys.executable, "-X", "importtime", *ISODSO[1:], *arguments]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    imported = {row[-1].partition(".")[0] for row in rows(run.stderr)}
    assert "typer" in imported
    assert not imported & {"cvxpy", "hypothesis"}
