"""A large case that is given: progress, stopping, and saying what was left out."""

import json
import signal
import subprocess
import sys
import time

import pytest

from helpers.checkout import ISODSO
from helpers.pages import page_of, text_of
from isodso.cli.claim_table import show_claims
from isodso.generators.drawing.homes import homes_market
from isodso.properties.campaign import plan as plans
from isodso.properties.campaign import witnesses
from isodso.properties.campaign.results import record_of
from isodso.properties.campaign.runner import Campaign
from isodso.properties.campaign.workers import Workers
from isodso.properties.claims import CLAIMS
from isodso.reference import save

STUCK = """
from isodso.properties.claims import claim

@claim("quick", "It fails.")
def quick(study):
    assert False, "it failed"

@claim("stuck", "Like a solver, it is in one long call that handles no signal.")
def stuck(study):
    sum(range(10**13))
"""


@pytest.fixture
def run_of(monkeypatch):
    monkeypatch.setattr(plans, "LARGE", 30)

    def run_of(**options):
        campaign = Campaign(plans.make_plan([homes_market(4, 30, 50, 3)], **options))
        campaign.run(Workers())
        return record_of(campaign)

    return run_of


def test_all_that_is_sampled_or_skipped_is_said_everywhere(run_of, capsys):
    run = run_of()
    checks = {check.id: check for check in run.checks}
    assert run.standing == "as expected"
    show_claims(run)
    terminal, page = capsys.readouterr().out, text_of(page_of(run))
    for name, verdict, words in [
        ("lemma-1", "holds", "only in part: 12 of a curve's"),
        ("independent-formulation", "holds", "not solved by SCS"),
        ("prices-are-marginal-costs", "holds", "only in part: 2 of"),
        ("exact-certificate", "skipped", "certified only with --exact"),
        ("lemma-1-conic", "skipped", "conic limits only with --exact"),
    ]:
        assert checks[name].verdict == verdict
        assert words in checks[name].note
        (gap,) = (gap for gap in run.not_tested if gap.startswith(f"{name}, ") and words in gap)
        assert gap in terminal
        assert gap in page


def test_a_counterexample_that_stays_large_is_shown_and_called_uncertified(run_of, monkeypatch):
    monkeypatch.setattr(witnesses, "_SOLVES_FOR_ALL", 0)
    monkeypatch.setattr(plans, "CLAIMS", {"dso-zero-profit": CLAIMS["dso-zero-profit"]})
    run = run_of()
    ((example,),) = (check.counterexamples for check in run.checks)
    assert (example.verdict, example.certificate, run.checks[0].certified) == ("refuted", None, 0)
    assert "floating point alone" in example.certificate_note
    assert any("its counterexample has no certificate" in gap for gap in run.not_tested)


def test_a_claim_that_is_asked_for_is_tested_whole(run_of):
    run = run_of(checks=["exact-certificate", "prices-are-marginal-costs"])
    assert [(check.verdict, check.note) for check in run.checks] == [("holds", "")] * 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "stop", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.slow)]
)
def test_the_stages_show_and_a_signal_keeps_the_verdicts_so_far(tmp_path, stop):
    save(homes_market(4, plans.LARGE, 50, 3), tmp_path / "large.json")
    (tmp_path / "stuck.py").write_text(STUCK)
    command = [*ISODSO, "verify", "large.json", "--claims", "stuck.py"]
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **streams) as process:
        try:
            stages = []
            for line in process.stderr:
                stages.append(line.strip())
                if "stuck" in line:
                    break
            time.sleep(0.1)
            process.send_signal(stop)
            assert process.wait(60) == 1
        finally:
            process.kill()
    assert stages[0].startswith("Solving")
    assert stages[-2:] == ["Claim quick: 0/2", "Claim stuck: 1/2"]
    run = json.loads((tmp_path / "isodso-report/run.json").read_text())
    assert [check["verdict"] for check in run["checks"]] == ["refuted", "skipped"]
    assert run["checks"][0]["counterexamples"][0]["summary"] == "it failed"
    assert "interrupted" in run["cut_short"]
    assert (tmp_path / "isodso-report/index.html").exists()
