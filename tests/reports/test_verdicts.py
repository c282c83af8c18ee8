"""The first screen and the JUnit file say what the exit status says."""

from itertools import product
from xml.etree import ElementTree

import pytest

from helpers.pages import SAVED, check, of_class, page_of, rows_of, run_of, text_of
from isodso.properties.judging.findings import Figure
from isodso.properties.record import load_run
from isodso.reports import write_junit

MISSTATEMENT = check("printed", "refuted", expected="refuted", refuted=2)


def junit_of(run, folder):
    write_junit(run, folder / "junit.xml")
    return ElementTree.parse(folder / "junit.xml").getroot()


@pytest.mark.parametrize(
    ("run", "tone", "headline"),
    [
        (
            run_of(check("printed", "refuted", expected="refuted", certified=1)),
            "good",
            "1 claim is refuted, as expected",
        ),
        (run_of(check()), "good", "1 claim holds on every case checked"),
        (
            run_of(check("a"), check("b"), MISSTATEMENT),
            "good",
            "2 claims hold on every case checked; 1 claim is refuted, as expected",
        ),
        (
            run_of(check("a", "refuted"), MISSTATEMENT, check("c", "skipped", cases=0)),
            "bad",
            "Failed: 1 of 2 claims did not get the expected verdict",
        ),
        (
            run_of(check(expected="refuted", found_afresh=False)),
            "bad",
            "Failed: 1 of 1 claim did not get the expected verdict",
        ),
        (run_of(check(undecided=1)), "open", "No verdict: 1 claim could not be decided"),
        (run_of(check(), cut_short="interrupted"), "open", "No verdict: the run was cut short"),
        (run_of(check(cases=0)), "open", "No verdict: nothing was checked"),
        (run_of(), "open", "No verdict: nothing was checked"),
        (
            run_of(check(expected="refuted")),
            "good",
            "No claim was confirmed or refuted by these cases",
        ),
        (run_of(check("a"), check("b", "refuted"), kind="check"), "bad", "1 of 2 checks failed"),
        (
            run_of(check("a"), check("b", "refuted", known_failure=True), kind="conform"),
            "good",
            "1 check passed; 1 known failure remains",
        ),
    ],
)
def test_headline(run, tone, headline):
    (top,) = of_class(page_of(run), "top")
    assert (top.get("class"), text_of(top.find("h1"))) == (f"top {tone}", headline)


def test_an_expected_refutation_looks_like_no_failure():
    page = page_of(load_run(SAVED / "verify-1.json"))
    assert not of_class(page, "bad") + of_class(page, "open")
    assert "Refuted as expected" in text_of(page.find(".//article"))


def test_a_failure_does_not_hide_that_the_run_was_cut_short():
    (alarm,) = of_class(page_of(run_of(check("a", "refuted"), cut_short="interrupted")), "alarm")
    assert text_of(alarm).startswith("Cut short: Interrupted.")


def test_the_table_of_checks_puts_the_urgent_first_and_gives_each_figure():
    held = check("a", cases=5000, residual=0.25, statement="S.")
    run = run_of(held, check("b", undecided=2), check("c", "refuted"), cases=5000, kind="conform")
    (table,) = of_class(page_of(run), "checks")
    rows = [row for row in rows_of(table)[1:] if len(row) > 1]
    assert [row[0] for row in rows] == ["c", "b", "a S."]
    assert rows[1][1:3] == ["Undecided", "5 2 undecided"]
    assert rows[2][1:] == ["Passed", "5,000", "25%"]


def test_ops_against_features():
    (table,) = of_class(page_of(load_run(SAVED / "conform-1.json")), "matrix")
    header, settle, ideal = rows_of(table)
    assert header[:5] == ["Op", "core", "three_phase", "tap", "quadratic"]
    assert settle[1:5] == ["19 of 55 failed", "28 of 34 failed", "6 of 7 failed", "does not apply"]
    assert set(ideal[1:]) == {"not declared"}


def test_the_evidence():
    figures = [Figure(label="x", paper=15.33, ours=46 / 3), Figure(label="y", paper=20, ours=20.4)]
    run = run_of(
        check(figures=figures),
        regimes={"congested": 2, "islands": 0},
        sizes={"1-2": 5},
        not_tested=["Table II"],
        seed=0,
        versions={"highspy": "1.16"},
        command=["isodso", "verify", "my case.json"],
    )
    sections = {section.get("id"): section for section in page_of(run).iter("section")}
    assert rows_of(sections["cases"])[1:3] == [
        ["congested", "2", "40%", ""],
        ["islands", "0", "0%", "never met"],
    ]
    assert rows_of(sections["figures"])[1:] == [
        ["x", "15.33", "15.333333", "0.003333"],
        ["y", "20", "≠ 20.4", "0.4"],
    ]
    assert "Table II" in text_of(sections["not-tested"])
    for fact in ("Seed 0", "highspy 1.16", "isodso verify 'my case.json'", "0.0005 absolute"):
        assert fact in text_of(sections["record"])


def test_junit_is_red_exactly_when_the_exit_status_is_not_zero(tmp_path):
    verdicts = ("holds", "refuted", "undecided", "skipped")
    ways = product(verdicts, verdicts[:2], (0, 1), (None, False), (False, True), (None, "stopped"))
    for verdict, expected, undecided, afresh, known, cut_short in ways:
        one = check(
            "a",
            verdict,
            cases=0 if verdict == "skipped" else 5,
            expected=expected,
            undecided=undecided,
            found_afresh=afresh,
            known_failure=known,
        )
        run = run_of(one, cut_short=cut_short)
        root = junit_of(run, tmp_path)
        failures, errors = len(root.findall(".//failure")), len(root.findall(".//error"))
        standing = "failed" if failures else "no verdict" if errors else "as expected"
        assert standing == run.standing, run
        assert (root[0].get("failures"), root[0].get("errors")) == (str(failures), str(errors))


def test_a_junit_failure_has_what_an_implementer_needs(tmp_path):
    (suite,) = junit_of(load_run(SAVED / "conform-1.json"), tmp_path)
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["3", "1", "1"]
    failure = suite.find("testcase[@name='settle.prices']/failure")
    assert "valid values are 15 or less" in failure.get("message")
    for part in (
        "Likely cause: the wholesale",
        "solving settle",
        "Replay: isodso replay",
        '"dlmp"',
    ):
        assert part in failure.text


def test_a_run_that_gave_up_tells_its_requests_from_its_cases():
    crash = check("protocol.crash", "refuted", refuted=4)
    reason = "gave up on settle after 20 requests without a reply"
    words = text_of(page_of(run_of(crash, kind="conform", cut_short=reason)))
    assert "a case counts once, however many of its requests failed" in words
    assert "4 cases failed" in words
