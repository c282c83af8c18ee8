"""`isodso certify`, `isodso audit` and the audit run alone."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from helpers.checkout import ROOT, isodso
from isodso.properties import audit
from isodso.properties.certify.certificates import audited_text
from isodso.reference import load_case

FIXTURE = Path(__file__).with_name("format-1.json")


def alone(folder, path):
    script = shutil.copy(audit.__file__, folder)
    command = [sys.executable, "-I", "-S", script, path]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("name", ["illustrative", "three-phase", "ieee118-33-240"])
def test_the_audit_runs_alone(tmp_path, name):
    path, (text, _) = tmp_path / "proof.json", audited_text(load_case(name), None)
    path.write_text(text)
    result = alone(tmp_path, path)
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "The certificate is valid.")
    path.write_text(text.replace('"cost": "', '"cost": "1', 1))
    result = alone(tmp_path, path)
    assert (result.returncode, result.stdout) == (1, "")
    assert "outcome['cost']" in result.stderr


def test_certify_then_audit(tmp_path):
    path = tmp_path / "proof.json"
    written = isodso("certify", "illustrative", "-o", path, "--refutes", "dso-zero-profit")
    assert (written.returncode, written.stderr) == (0, "")
    result = isodso("audit", path, "--json")
    report = json.loads(result.stdout)
    assert (result.returncode, report["verdict"]) == (0, "valid")
    assert report["proved"][-1].endswith("the DSO keeps 1 $/h.")

    path.write_text(path.read_text().replace("5.2", "5.2000000000000000000001"))
    result = isodso("audit", path, "--json")
    assert (result.returncode, json.loads(result.stdout)["verdict"]) == (1, "invalid")
    result = isodso("audit", tmp_path / "absent.json")
    assert (result.returncode, result.stdout) == (2, "")
    assert "absent.json: cannot be read" in result.stderr


def test_a_claim_that_holds_writes_nothing(tmp_path):
    path = tmp_path / "proof.json"
    result = isodso("certify", "illustrative", "-o", path, "--refutes", "theorem-1-as-printed")
    assert (result.returncode, path.exists()) == (1, False)
    assert "does not refute theorem-1-as-printed" in result.stderr


def test_lost_digits_are_reported_and_the_case_is_never_overwritten(tmp_path):
    case = tmp_path / "case.json"
    text = (ROOT / "reference" / "cases" / "illustrative.json").read_text()
    case.write_text(text.replace("5.2", "5.2000000000000000000001").replace("12.66", "1.2660e1"))
    result = isodso("certify", case, "-o", tmp_path / "proof.json")
    assert result.returncode == 0
    assert "1 number(s)" in result.stderr
    assert "5.2000000000000000000001 as 5.2" in result.stderr
    assert isodso("certify", case, "-o", case).returncode == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "proof.json"
    path.write_text(FIXTURE.read_text(), encoding, newline="\r\n")
    assert audit.main([str(path)]) == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not valid JSON"),
        (b'{"\xff": 1}', "not valid JSON"),
        (b"[" * 100_000, "nested too deeply"),
        (b"1e99999999999999999999999", "out of range"),
        (b"9" * 100_000, "not a certificate"),
        (b'{"format": "isodso-case/1"}', "not a certificate"),
        (b'{"pi": "3", "pi": "4"}', "duplicate key 'pi'"),
        (FIXTURE.read_bytes().replace(b"9.0", b"9e999999999", 1), "longer than the limit"),
    ],
    ids=range(8),
)
def test_an_unreadable_file(tmp_path, capsys, content, cause):
    path = tmp_path / "proof.json"
    path.write_bytes(content)
    assert audit.main([str(path)]) == 2
    assert cause in capsys.readouterr().err
