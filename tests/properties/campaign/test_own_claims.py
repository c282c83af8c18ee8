"""A user's own claims, from the file to the verdict, the page and the replay."""

import json
import shutil
import sys
from xml.etree import ElementTree

import pytest

from helpers.checkout import ROOT, isodso
from helpers.pages import of_class, page_of, text_of
from isodso.cli.runs import show_counterexamples
from isodso.properties.audit import audit
from isodso.properties.campaign.checkpoints import Checkpoints
from isodso.properties.campaign.plan import make_plan
from isodso.properties.campaign.results import record_of
from isodso.properties.campaign.runner import Campaign
from isodso.properties.campaign.workers import Workers
from isodso.properties.claims import CLAIMS, Study, check_claim, claim, registry
from isodso.properties.claims.user_files import claims_in, read_claim_files
from isodso.reference import InputError, load_case
from isodso.reference.dso import Dso
from isodso.reference.ideal import Ideal
from isodso.reports import write_junit

EXAMPLE = ROOT / "examples/claims/my_claims.py"
HEAD = "from hypothesis import assume\nfrom isodso.properties.claims import claim\n"
VERDICTS = {
    "award-on-curve": "holds",
    "dlmp-at-most-lmp": "refuted",
    "one-price-is-enough": "refuted",
}


def function(body, name="mine", options=""):
    """Three lines, of which the body is the last."""
    return f"@claim({name!r}, 'It is so.', {options})\ndef test(study):\n    {body}\n"


@pytest.fixture
def files_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def files_of(*texts):
        names = [f"file{number}.py" for number in range(len(texts))]
        for name, text in zip(names, texts, strict=True):
            (tmp_path / name).write_text(HEAD + text, "utf-8")
        return read_claim_files(names)

    return files_of


@pytest.fixture
def run_of(files_of, tmp_path):
    def run_of(text, *given, **options):
        cases = [load_case(name) for name in given or ["illustrative"]]
        campaign = Campaign(make_plan(cases, files=files_of(text), **options))
        campaign.run(Workers())
        return record_of(campaign, folder=tmp_path)

    return run_of


@pytest.mark.parametrize(
    ("body", "verdict", "standing", "said"),
    [
        ("assert study.outcome.lmp['2'] == 25", "holds", "as expected", None),
        ("return True", "holds", "as expected", None),
        (
            "assert study.ideal_outcome.lmp['2'] < 25, 'pv is dear'",
            "refuted",
            "failed",
            "pv is dear",
        ),
        (
            "assert not study.case",
            "refuted",
            "failed",
            "line 5 of file0.py fails: assert not study",
        ),
        (
            "from isodso.properties import Finding, Judgement\n"
            "    return Judgement(findings=[Finding(message='no')])",
            *("refuted", "failed", "no"),
        ),
        ("assume(False)", "skipped", "no verdict", None),
        ("study.outcome.lmp['9']", "undecided", "no verdict", "The claim raised KeyError: '9'"),
        ("raise SystemExit(0)", "undecided", "no verdict", "The claim raised SystemExit"),
        ("return study.outcome.cost < 0", "undecided", "no verdict", "The claim returned False"),
    ],
)
def test_what_a_function_does_is_its_verdict(run_of, body, verdict, standing, said):
    run = run_of(function(body))
    (check,) = run.checks
    assert (check.verdict, run.standing) == (verdict, standing)
    summaries = [example.summary[: len(said)] for example in check.counterexamples]
    assert summaries == ([said] if said else [])


def test_a_claim_that_never_applies_is_no_pass_beside_one_that_holds(run_of, tmp_path):
    run = run_of(function("assume(False)") + function("pass", "other"))
    assert run.standing == "no verdict"
    assert text_of(page_of(run).find(".//h1")) == "No verdict: 1 claim applied to no case"
    write_junit(run, tmp_path / "junit.xml")
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("errors") == "1"


def test_an_error_shows_the_users_own_traceback_and_keeps_the_market(run_of, capsys):
    run = run_of(function("1 / 0  # <b>"))
    (example,) = run.checks[0].counterexamples
    assert example.traceback.splitlines()[1] == '  File "file0.py", line 5, in test'
    assert example.case.feeders == load_case("illustrative").feeders
    show_counterexamples(run.checks[0])
    assert "1 / 0  # <b>" in capsys.readouterr().out
    assert "1 / 0 # <b>" in text_of(of_class(page_of(run), "example")[0])


def test_an_assertion_inside_isodso_refutes_nothing(run_of):
    run = run_of(
        function("from isodso.cli import runs; runs._closing_line(type('', (), {'answers': None}))")
    )
    assert run.checks[0].verdict == "undecided"


def test_a_search_that_should_refute_and_does_not_fails(files_of):
    files = files_of(function("pass", options="expected='refuted'"))
    campaign = Campaign(make_plan(files=files))
    campaign.run(Workers())
    assert record_of(campaign).standing == "failed"


@pytest.mark.parametrize(
    ("market", "tie"),
    [
        ("illustrative", None),
        ("tied-offers", "more than one optimal dispatch."),
        ("price-interval", "more than one optimal set of prices."),
    ],
)
def test_the_market_is_certified_but_not_the_assertion_and_a_tie_is_named(run_of, market, tie):
    run = run_of(function("assert False"), market)
    (example,) = run.checks[0].counterexamples
    assert run.checks[0].certified == 0
    assert audit(example.certificate)
    assert "refutation" not in example.certificate
    shown = of_class(page_of(run), "example")[0]
    assert "own assertion is not certified" in text_of(shown)
    assert [tie in text_of(one) for one in of_class(shown, "warning")] == [True] * bool(tie)


def test_a_market_too_large_to_certify_still_refutes_and_says_so(run_of, monkeypatch):
    monkeypatch.setattr("isodso.properties.certify.certificates.MAX_BUSES", 1)
    (example,) = run_of(function("assert False")).checks[0].counterexamples
    assert (example.verdict, example.certificate) == ("refuted", None)
    assert "2 buses are more than the limit" in example.certificate_note


def test_a_fault_of_the_reference_refutes_no_claim_of_a_user(run_of, monkeypatch):
    right = Dso.pricing
    monkeypatch.setattr(Dso, "pricing", lambda dso, lmp: right(dso, -lmp))
    run = run_of(function("assert study.outcome.feeders['DSO'].dlmp['1'] > 0"))
    assert run.checks[0].verdict == "undecided"
    assert run.checks[0].counterexamples[0].case


def test_a_claim_cannot_spoil_the_next(run_of):
    spoils = function("study.outcome.lmp.clear(); study.case.feeders.clear()")
    reads = function("assert study.outcome.lmp and study.case.feeders", "other")
    run = run_of(spoils + reads, checks=["theorem-2"])
    assert [check.verdict for check in run.checks] == ["holds"] * 3


def test_only_what_is_asked_for_is_solved_and_unknown_ties_are_not_called_none(run_of, monkeypatch):
    assert run_of(function("study.ideal_outcome"), "tied-offers").regimes["dispatch not unique"]
    monkeypatch.delattr(Ideal, "__init__")
    run = run_of(function("study.outcome"), "tied-offers", checks=["lmp-is-subgradient"])
    assert run.standing == "as expected"
    assert "dispatch not unique" not in run.regimes


@pytest.mark.parametrize(
    ("checks", "chosen"),
    [
        ([], ["mine", "lemma-x"]),
        (["theorem-1"], ["mine", "lemma-x", "theorem-1"]),
        (["lemma-?"], ["mine", "lemma-x", "lemma-1"]),
        (["mine"], ["mine"]),
    ],
)
def test_check_adds_ours_or_chooses_among_the_users(files_of, checks, chosen):
    files = files_of(function("pass"), function("pass", "lemma-x"))
    assert make_plan(files=files, checks=checks).claims == chosen
    assert "mine" not in CLAIMS


@pytest.mark.parametrize(
    ("texts", "error"),
    [
        (["def f(:\n"], "file0.py: line 3: SyntaxError"),
        (["\nimport no_such_module\n"], "file0.py: line 4: ModuleNotFoundError"),
        (["raise SystemExit\n"], "file0.py: line 3: SystemExit"),
        ([""], "file0.py: has no claim"),
        (
            [function("pass") * 2],
            "file0.py: line 6: the id 'mine' is already used in file0.py, line 3",
        ),
        ([function("pass"), function("pass", "MINE")], "file1.py: line 3: .* in file0.py, line 3"),
        ([function("pass", "lemma-1")], "line 3: the id 'lemma-1' is that of one of isodso's"),
        ([function("pass", "../up")], "line 3: a claim's id must be"),
        ([function("pass", options="expected='fails'")], "line 3: a claim's expected must be"),
        ([function("yield")], "line 3: claim 'mine' must be a plain function"),
        ([function("pass").replace("(study)", "()")], "line 3: .* a function of one argument"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(files_of, texts, error):
    with pytest.raises(InputError, match=error):
        claims_in(files_of(*texts))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_reads_however_it_was_saved(files_of, tmp_path, encoding):
    text = (HEAD + function("pass", "é")).replace("\n", "\r\n")
    (tmp_path / "my claims.py").write_bytes(text.encode(encoding))
    assert list(claims_in(read_claim_files(["my claims.py"] * 2))) == ["é"]


@pytest.mark.parametrize("importer", [0, 1])
def test_files_may_import_each_other(files_of, importer):
    texts = [function("pass"), function("pass", "other")]
    texts[importer] += f"import file{1 - importer}\n"
    assert sorted(claims_in(files_of(*texts))) == ["mine", "other"]


@pytest.mark.parametrize("edited", ["file0.py", "limits_of_mine.py"])
def test_a_run_is_not_resumed_with_other_code(files_of, tmp_path, edited):
    (tmp_path / "limits_of_mine.py").write_text("MOST = 1\n")
    files = files_of("import limits_of_mine\n" + function("pass"))
    Checkpoints(tmp_path, make_plan(files=files), [], resume=False)
    assert Checkpoints(tmp_path, make_plan(files=files), [], resume=True).resuming
    with (tmp_path / edited).open("a") as file:
        file.write("MOST = 2\n")
    with pytest.raises(InputError, match="cannot resume"):
        Checkpoints(tmp_path, make_plan(files=read_claim_files(["file0.py"])), [], resume=True)


def test_no_two_counterexamples_share_a_file(run_of):
    text = (
        function("1 / 0", "a") + function("assert 0", "a-2") + function("1 + ''", "a-2.certificate")
    )
    run = run_of(text, "illustrative", "tied-offers")
    examples = [example for check in run.checks for example in check.counterexamples]
    names = [name for one in examples for name in (one.file, one.certificate_file) if name]
    assert len(set(names)) == len(names) == 6


def test_a_claim_made_in_python_can_be_checked_there(monkeypatch):
    monkeypatch.setitem(registry.REGISTRY, "cheap", CLAIMS["lemma-1"])

    @claim("cheap", "The LMP is below 21.")
    def cheap(study):
        assert max(study.outcome.lmp.values()) < 21

    cheap(Study(load_case("tied-offers")))
    assert check_claim("cheap", load_case("tied-offers")).passed
    assert not check_claim("cheap", load_case("illustrative")).passed


def verified(folder, *options):
    done = isodso("verify", "--claims", "mine.py", "--cases", 30, "--json", *options, cwd=folder)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["checks"]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """A folder outside the checkout, and the example's results there with one worker."""
    folder = tmp_path_factory.mktemp("example")
    shutil.copy(EXAMPLE, folder / "mine.py")
    with (folder / "mine.py").open("a") as file:
        file.write("print('This must not get into the JSON.')\n")
    return folder, verified(folder, "--workers", 1)


def test_the_example_gets_its_verdicts_and_a_page_that_leads_with_them(example):
    folder, checks = example
    assert {check["id"]: check["verdict"] for check in checks} == VERDICTS
    for check in checks[1:]:
        (witness,) = check["counterexamples"]
        assert sum(len(feeder["nodes"]) for feeder in witness["case"]["feeders"]) <= 3
        assert "mine.py" not in (folder / "isodso-report" / witness["file"]).read_text()
    page = (folder / "isodso-report/index.html").read_text("utf-8")
    assert page.partition("<section ")[2].startswith('id="yours"')
    assert "The money" in page
    assert "Not selected" not in page


def test_a_replay_needs_the_file_again(example):
    folder, checks = example
    witness = checks[1]["counterexamples"][0]
    again = isodso(*witness["replay"][1:], cwd=folder)
    assert again.returncode == 0
    assert witness["summary"] in again.stdout
    without = isodso(*witness["replay"][1:3], cwd=folder)
    assert without.returncode == 2
    assert "give its file with --claims" in without.stderr


@pytest.mark.slow
def test_two_workers_and_a_cluster_give_the_same_result(example):
    distributed = pytest.importorskip("distributed")
    folder, checks = example
    assert verified(folder, "--workers", 2) == checks
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert verified(folder, "--scheduler", cluster.scheduler_address) == checks
