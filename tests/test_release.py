"""Each way of installing gives a working command, far from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import venv

import pytest

from helpers.checkout import ROOT


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    return folder


@pytest.mark.release
@pytest.mark.parametrize("source", ["*.whl", "*.tar.gz", "git"])
def test_an_installation_verifies_conforms_and_solves(source, built, tmp_path):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git checkout")
    target = f"git+{ROOT.as_uri()}" if source == "git" else next(built.glob(source))
    venv.create(tmp_path / "env", symlinks=os.name != "nt")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    pip = [sys.executable, "-m", "pip", "--python", tmp_path / "env"]
    run(*pip, "install", "--no-compile", target)

    def isodso(*arguments):
        path = f"{scripts}{os.pathsep}{os.environ['PATH']}"
        environment = {**os.environ, "PATH": path, "PYTHONPATH": ""}
        return run(scripts / "isodso", *arguments, cwd=tmp_path, env=environment)

    record = json.loads(isodso("verify", "--cases", "5", "--json"))
    for check in record["checks"]:
        needs_an_extra = check["id"].startswith("secure-")
        assert check["verdict"] == ("skipped" if needs_an_extra else check["expected"]), check["id"]
    assert "theorem-1-as-printed" in (tmp_path / "isodso-report/index.html").read_text("utf-8")
    assert "All as expected" in isodso(
        "conform", "--cases", "5", "--check", "curve", "--", "isodso", "serve"
    )
    # The figure is that of an independent implementation.
    expected = json.loads((ROOT / "tests/data/outcomes/ieee118-33-240.outcome.json").read_text())
    outcome = json.loads(isodso("solve", "ieee118-33-240", "--json"))
    assert outcome["cost"] == pytest.approx(expected["cost"], abs=1e-4)
    if source == "*.whl":
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
        tutorial = (ROOT / "docs/tutorial.md").read_text("utf-8").replace("\\\n", " ")
        commands = re.findall(r"^\$ isodso (.*)", tutorial, re.MULTILINE)
        assert "The DSO keeps 5 $/h." in "".join(isodso(*line.split()) for line in commands)


def test_the_lowest_versions_tested_are_the_bounds_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [one for extra in project["optional-dependencies"].values() for one in extra]
    pinned = re.findall(r"^\S+==\S+", (ROOT / "tests/lowest-versions.txt").read_text(), re.M)
    assert sorted(pinned) == sorted(
        one.replace(">=", "==") for one in project["dependencies"] + extras
    )
