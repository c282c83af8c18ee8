"""`conform`, `serve` and `replay`, and the pytest support, as a user runs them."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import gallery
from helpers.checkout import ISODSO, isodso
from isodso.conformance.replaying import read_note, replay
from isodso.properties import Tolerance
from isodso.properties.audit import audit
from isodso.properties.record import load_run
from isodso.reference import InputError, load_case, parse_case

RIGHT = [sys.executable, str(gallery.EXAMPLES / "independent.py")]
WRONG = [sys.executable, gallery.__file__, "printed-sign", "settle"]
SAVED = Path(__file__).with_name("counterexample-format-1.json")


def test_the_reference_passes_over_the_protocol(tmp_path):
    done = isodso(
        "conform", "three-phase", "--cases", 2, "--json", "--", *ISODSO, "serve", cwd=tmp_path
    )
    run = json.loads(done.stdout)
    assert (done.returncode, run["format"], run["cases"]) == (0, "isodso-run/1", 3)
    assert {check["verdict"] for check in run["checks"]} == {"holds"}
    assert list(tmp_path.iterdir()) == []


def test_a_failure_is_shrunk_named_saved_and_replayed(tmp_path):
    done = isodso("conform", "three-phase", "--junit", "junit.xml", "--", *WRONG, cwd=tmp_path)
    assert done.returncode == 1
    assert "Likely cause: the pricing problem (4) has the sign that the paper prints" in done.stdout
    assert "<failure" in (tmp_path / "junit.xml").read_text()
    report = tmp_path / "isodso-report"
    assert (report / "index.html").exists()
    [example] = [e for check in load_run(report / "run.json").checks for e in check.counterexamples]
    assert len(load_case(report / example.file).feeders[0].nodes) == 1
    assert audit(json.loads((report / example.certificate_file).read_text()))

    assert isodso(*example.replay[1:], cwd=tmp_path).returncode == 1
    assert isodso("replay", report / example.file, "--", *RIGHT).returncode == 0


def test_a_file_from_the_first_release_replays_and_runs_nothing_of_its_own(tmp_path):
    document = json.loads(SAVED.read_text())
    document["replay"]["command"] = [sys.executable, "-c", "open('ran', 'w')"]
    (tmp_path / "saved.json").write_text(json.dumps(document))
    done = isodso("replay", "saved.json", cwd=tmp_path)
    assert done.returncode == 1
    assert "is -25, but the only valid value is 25" in done.stdout
    assert "add -- COMMAND" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["saved.json"]


def test_any_case_can_be_replayed_on_a_command():
    assert isodso("replay", "illustrative", "--", *WRONG).returncode == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"op": "dance"}, "replay: op: invalid value 'dance'"),
        ({"mw": None}, "settle needs mw and lmp"),
        ({"tolerance": {"absolute": -1}}, "absolute tolerance must be"),
        ({"check": "protocol.crash"}, "add -- COMMAND"),
    ],
)
def test_a_bad_replay_note_is_refused(change, words):
    document = json.loads(SAVED.read_text())
    case = parse_case(document | {"replay": document["replay"] | change})
    with pytest.raises(InputError, match=words):
        replay(case, read_note(case), [], 1, Tolerance())


def test_serve_answers_bad_requests_with_errors_and_goes_on():
    feeder = json.loads(SAVED.read_text())["feeders"][0]
    requests = [
        {"seq": 1, "op": "dance"},
        {"seq": 2, "op": "settle", "feeder": feeder},
        {"seq": 3, "op": "curve", "feeder": feeder | {"substation": "nowhere"}},
        {"seq": 4, "op": "settle", "feeder": feeder, "mw": 9, "lmp": 25},
        {"seq": 5, "op": "curve", "feeder": feeder},
    ]
    done = isodso("serve", input="\n".join(["not JSON", "[]", "", *map(json.dumps, requests)]))
    replies = [json.loads(line) for line in done.stdout.splitlines()]
    assert (done.returncode, done.stderr) == (0, "")
    assert [reply["seq"] for reply in replies] == [None, None, 1, 2, 3, 4, 5]
    assert [reply["status"] for reply in replies] == ["error"] * 5 + ["infeasible", "optimal"]
    assert "unknown id 'nowhere'" in replies[4]["message"]
    assert replies[6]["curve"] == [[0, 0], [0.5, 5]]


def test_pytest_gets_one_test_for_each_check(tmp_path):
    (tmp_path / "test_mine.py").write_text(
        f"import sys; sys.path.insert(0, {str(Path(gallery.__file__).parent)!r})\n"
        "from gallery import wrong\n"
        "from isodso.conformance import conformance_tests\n"
        "from isodso.reference import load_case\n"
        "given, mine = [load_case('illustrative')], wrong('printed-sign', ['settle'])\n"
        "test_mine = conformance_tests(mine, given=given, report='saved')\n"
        "test_known = conformance_tests(mine, given=given, known_failures=['settle.prices'])\n"
        "test_nothing = conformance_tests(mine, given=given, checks=['clear'])\n"
    )
    command = [sys.executable, "-m", "pytest", "-v", "-p", "no:cacheprovider"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    for line in (
        "test_mine[settle.prices] FAILED",
        "test_mine[settle.dispatch] PASSED",
        "test_mine[clear.cost] SKIPPED",
        "test_known[settle.prices] XFAIL",
        "test_nothing[run] FAILED",
        "Likely cause: the pricing problem",
        " 2 failed",
    ):
        assert line in output
    assert (tmp_path / "saved" / "counterexamples" / "settle.prices-1.json").exists()


def test_the_template_speaks_the_protocol_and_fails_until_it_is_filled_in(tmp_path):
    template = [sys.executable, gallery.EXAMPLES / "template.py"]
    done = isodso("conform", "illustrative", "--json", "--", *template, cwd=tmp_path)
    refuted = [c["id"] for c in json.loads(done.stdout)["checks"] if c["verdict"] == "refuted"]
    assert (done.returncode, refuted) == (1, ["curve.reply", "clear.reply", "settle.reply"])
    assert "call your DSO here" in done.stdout
