import json

import pytest

from helpers.checkout import isodso
from isodso.practice.ac.ipopt import is_installed
from isodso.properties.claims import CLAIMS


def test_a_default_run_gives_each_claim_its_verdict_and_witnesses_that_replay(tmp_path):
    done = isodso("verify", "--cases", 120, "--seed", 1, "--report", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Markets: " in done.stderr
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "counterexamples",
        "index.html",
        "run.json",
    ]
    run = json.loads((tmp_path / "out/run.json").read_text())
    assert (run["format"], run["generated"]) == ("isodso-run/1", 120)
    assert run["regimes"]["50 homes or more"] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert run["cases"] == sum(run["sizes"].values()) > 120
    checks = {check["id"]: check for check in run["checks"]}
    assert {name: checks[name]["verdict"] for name in CLAIMS} == {
        name: "skipped" if name.startswith("secure-") and not is_installed() else claim.expected
        for name, claim in CLAIMS.items()
    }
    assert checks["theorem-1"]["cases"] == run["cases"]
    assert checks["theorem-1"]["certified"] == checks["exact-certificate"]["cases"]

    for name in ("theorem-1-as-printed", "theorem-2-as-printed"):
        (example,) = checks[name]["counterexamples"]
        assert 0 < checks[name]["differed"] < checks[name]["refuted"]
        assert (example["origin"], checks[name]["found_afresh"]) == ("generated", True)
        assert sum(len(feeder["nodes"]) for feeder in example["case"]["feeders"]) <= 4
        replayed = isodso(*example["replay"][1:], cwd=tmp_path)
        assert replayed.returncode == 0
        assert example["summary"] in replayed.stdout
        assert isodso("audit", tmp_path / "out" / example["certificate_file"]).returncode == 0


def test_given_cases_are_checked_alone(tmp_path):
    done = isodso("verify", "illustrative", "--json", "--junit", "junit.xml", cwd=tmp_path)
    run = json.loads(done.stdout)
    verdicts = {check["id"]: check["verdict"] for check in run["checks"]}
    assert (done.returncode, run["cases"]) == (0, 1)
    assert (verdicts["theorem-1-as-printed"], verdicts["dso-zero-profit"]) == ("holds", "refuted")
    assert (verdicts["paper-example"], verdicts["paper-table-iv"]) == ("holds", "skipped")
    assert (tmp_path / "isodso-report/index.html").exists()
    assert (tmp_path / "junit.xml").exists()


def test_a_replay_fails_when_the_market_is_no_longer_a_witness(tmp_path):
    name = "theorem-1-as-printed"
    assert isodso("verify", "tied-offers", "--check", name, cwd=tmp_path).returncode == 0
    file = tmp_path / f"isodso-report/counterexamples/{name}.json"
    file.write_text(file.read_text().replace('"price": 20.0', '"price": 21.0', 1))
    done = isodso("replay", file)
    assert done.returncode == 1
    assert "This market is no witness" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--check", "lemma-9"], "no claim matches 'lemma-9'"),
        (["no-such-case"], "no-such-case"),
        (["--cases", "-1"], "--cases"),
        (["--workers", "0"], "--workers"),
        (["--time-budget", "nan"], "--time-budget"),
        (["--report", "file/inside"], "file"),
    ],
)
def test_bad_usage_is_refused_before_any_work(tmp_path, arguments, cause):
    (tmp_path / "file").touch()
    done = isodso("verify", *arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert "Markets" not in done.stderr


def test_a_replay_uses_the_tolerance_that_it_is_given():
    # The DSO keeps 1 $/h in the paper's example, which a tolerance of 2 cannot tell from nothing.
    def verdicts(*options):
        run = json.loads(isodso("replay", "illustrative", "--json", *options).stdout)
        return {check["id"]: check["verdict"] for check in run["checks"]}

    assert verdicts()["dso-zero-profit"] == "refuted"
    assert verdicts("--atol", 2)["dso-zero-profit"] == "holds"


def test_a_replay_says_when_its_case_names_no_check():
    assert "illustrative names no check" in isodso("replay", "illustrative").stderr
