"""A `verify` run answers first, on its page and in the terminal, and claims only what it saw."""

import pytest

from helpers.pages import SAVED, check, example, of_class, page_of, rows_of, run_of, text_of
from isodso.cli.claim_table import show_claims
from isodso.properties.claims import CLAIMS
from isodso.properties.record import load_run
from isodso.reports.runs.paper import FINDINGS, ON_TIES, TOPICS

TIES = check("theorem-1-as-printed", "refuted", expected="refuted", refuted=4, differed=3)


def whole_run(*changed, without=(), **fields):
    """Every claim with its expected verdict, but for those `changed`."""
    checks = {
        name: check(name, one.expected, expected=one.expected) for name, one in CLAIMS.items()
    }
    checks |= {one.id: one for one in changed}
    return run_of(*(one for name, one in checks.items() if name not in without), **fields)


def terminal(run, capsys):
    show_claims(run)
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_the_topics_name_real_claims_once_and_every_proved_falsehood_is_a_finding():
    named = [name for topic in TOPICS.values() for name in topic.claims]
    assert sorted(named) == sorted(set(named) & set(CLAIMS))
    assert {name for name, one in CLAIMS.items() if one.has_exact_witness} <= set(FINDINGS)
    assert tuple(name for name, one in CLAIMS.items() if one.solves_differ) == ON_TIES


def test_the_answer_leads_and_errors_are_kept_apart_from_gaps_and_cautions():
    page = page_of(whole_run())
    headline = "Lemma 1, Theorem 1 and Theorem 2 hold on every case checked"
    assert text_of(page.find(".//h1")) == headline
    sections = [section.get("id") for section in page.iter("section")]
    assert sections[:4] == ["results", "corrections", "practice", "checks"]
    errors, gaps, cautions = (
        [code.text for code in body.iter("code")]
        for body in page.findall(".//section[@id='corrections']/table/tbody")
    )
    assert errors == ["pricing-sign-as-printed", "erratum-8a", "erratum-table-iii"]
    assert gaps == [*ON_TIES, "dso-zero-profit", "erratum-equal-exchange"]
    assert "cost-recovery-active-only" in cautions
    rows = [one for one in page.iter() if one.get("id", "").startswith("check-")]
    assert len(rows) == len(CLAIMS)


def test_only_the_errors_that_a_run_showed_are_named_at_its_top():
    (named,) = of_class(page_of(whole_run(check("erratum-8a", "skipped", cases=0))), "errors")
    assert text_of(named).startswith("2 errors to correct")
    assert "swaps" not in text_of(named)
    assert not of_class(page_of(run_of(check("lemma-1"))), "errors")


def test_a_result_has_its_evidence_and_its_proof_is_not_credited_to_the_run():
    page = page_of(whole_run(check("theorem-2", cases=5000, certified=1200, residual=0.25)))
    _, first, second = map(text_of, of_class(page, "result"))
    assert "Certified on none of them" in first
    assert "With a minus in (4)" in second
    assert "Tested on 5,000 cases; residual 25% Certified on 1,200 of them" in second
    assert "Proved in Coq, not checked by this run" in second
    assert "run_tox.py -e proofs" in text_of(page.find(".//section[@id='results']"))


@pytest.mark.parametrize(
    ("run", "words", "verdict", "tone"),
    [
        (whole_run(check("theorem-1", "refuted")), "fails in this run", "Refuted", "bad"),
        (whole_run(check("theorem-1", undecided=1)), "is undecided", "Undecided", "open"),
        (whole_run(check("theorem-1", "skipped", cases=0)), "was not tested", "Not tested", "idle"),
        (whole_run(without=["theorem-1"]), "was not selected", "Not selected", "idle"),
        (
            whole_run(without=["theorem-1"], cut_short="x"),
            "was not selected",
            "Not selected",
            "idle",
        ),
    ],
)
def test_a_result_that_does_not_hold_is_named_at_the_top(run, words, verdict, tone, capsys):
    page = page_of(run)
    top, card = text_of(of_class(page, "top")[0]), of_class(page, "result")[1]
    assert f"Theorem 1 {words}" in top
    assert "Lemma 1 and Theorem 2 hold on" in top
    assert card.get("class") == f"result {tone}"
    assert text_of(card.find("header")) == f"Theorem 1 {verdict}"
    assert terminal(run, capsys)[6].lower().startswith(f"theorem-1 {verdict.lower()}")


def test_a_run_of_other_claims_says_that_it_selected_none_of_the_three():
    (answer,) = of_class(page_of(run_of(check("relabelling"))), "answer")
    assert text_of(answer) == "Lemma 1, Theorem 1 and Theorem 2 were not selected."


@pytest.mark.parametrize(
    ("finding", "verdict"),
    [
        (check("erratum-8a"), "Shown"),
        (check("erratum-8a", "refuted"), "Not shown, but should be"),
        (check("erratum-8a", "skipped", cases=0), "Not tested"),
        (check("dso-zero-profit", "refuted", expected="refuted"), "Shown"),
        (check("dso-zero-profit", expected="refuted"), "Not shown here"),
        (check("dso-zero-profit", "undecided", expected="refuted"), "Undecided"),
    ],
)
def test_a_finding_says_whether_this_run_showed_it(finding, verdict):
    assert rows_of(of_class(page_of(run_of(finding)), "checks")[0])[2][2] == verdict


def test_ties_and_solves_that_differ_are_two_counts(capsys):
    def cases(run):
        return rows_of(of_class(page_of(run), "checks")[0])[2][3]

    assert cases(run_of(TIES)) == "5 4 with a tie solves differed in 3"
    assert cases(load_run(SAVED / "verify-1.json")) == "3 1 with a tie"
    lines = terminal(run_of(TIES), capsys)
    assert lines[9:11] == ["theorem-1-as-printed shown 5 4 with a tie", "solves differed in 3"]


def test_the_suites_checks_are_folded_unless_one_fails(capsys):
    def fold(run):
        return page_of(run).find(".//section[@id='checks']/details")

    assert "open" not in fold(whole_run()).attrib
    lines = terminal(whole_run(), capsys)
    assert "The suite's checks of itself: 11 passed." in lines
    assert "relabelling holds 5" not in lines

    witness = example("illustrative")
    failed = whole_run(check("reordering", "refuted", refuted=1, counterexamples=[witness]))
    assert "open" in fold(failed).attrib
    assert "reordering" in text_of(of_class(page_of(failed), "top")[0])
    assert len(of_class(page_of(failed), "example")) == 1
    assert "reordering REFUTED 5 1 refutes it" in terminal(failed, capsys)
