"""Both answers, the money and the downloads."""

import io
import json
import math
from zipfile import ZipFile

import pytest
from msgspec.structs import replace

from helpers.pages import (
    SAVED,
    check,
    downloads,
    example,
    market_of,
    of_class,
    page_of,
    parsed,
    refuted_by,
    rows_of,
    run_of,
    solved,
    text_of,
)
from isodso import reference
from isodso.generators import draw_cases, markets
from isodso.properties import Finding
from isodso.properties.audit import audit
from isodso.properties.certify.certificates import certify
from isodso.properties.record import Answer, Exchange, load_run
from isodso.reference.numerics.keys import GRID, Key
from isodso.reports.money import accounts
from isodso.reports.pages import market_page, run_page


def answer_rows(witness):
    (table,) = of_class(page_of(refuted_by(witness)), "answers")
    return [row for row in rows_of(table)[1:] if len(row) > 1]


def against(name, rival, **fields):
    ours = Answer(label="ours", outcome=solved(name)[1])
    return example(name, answers=[ours, Answer(label="theirs", outcome=rival)], **fields)


def test_a_difference_is_marked_and_only_an_invalid_value_is_out_of_range():
    rows = answer_rows(
        example("price-interval", {Key("lmp", GRID, "1"): 20, Key("dlmp", "DSO", "1"): 31})
    )
    cells = {row[0]: row[2:] for row in rows}
    assert cells["LMP at bus 1"] == ["≠ 20", "10 to 30"]
    assert cells["D-LMP at node 1"] == ["≠ 31 out of range", "10 to 30"]
    assert cells["Export of DSO"] == ["1", "1"]


def test_rounding_is_no_difference():
    rows = answer_rows(example("illustrative", {Key("lmp", GRID, "1"): 25.00001}))
    assert not any("≠" in cell or "out of" in cell for row in rows for cell in row)


def test_the_diagram_marks_the_second_answer():
    page = page_of(refuted_by(example("illustrative", {Key("dlmp", "DSO", "2"): 25})))
    marked = [text_of(row) for row in of_class(page, "row") if "≠" in text_of(row)]
    assert marked == ["Node 2 D-LMP 15 $/MWh ≠ second answer: 25 $/MWh voltage 1 p.u."]


def test_a_large_case_keeps_the_value_in_dispute():
    key = Key("dlmp", "DSO33", "25")
    witness = example(
        "ieee118-33-240", {key: 99}, findings=[Finding(message="wrong", key=key.path)]
    )
    rows = answer_rows(witness)
    assert [row[0] for row in rows] == ["Total cost, $/h", "D-LMP at node 25 of DSO33"]
    bars = map(text_of, of_class(page_of(refuted_by(witness)), "bar"))
    assert any(bar.startswith("Node 25") and "second answer: 99" in bar for bar in bars)


def test_a_wrong_curve_is_compared_point_by_point_and_nothing_else_is():
    outcome = solved("illustrative")[1]
    chord = replace(outcome.feeders["DSO"], curve=[(0, 0), (0.6, 14)])
    rival, asked = replace(outcome, feeders={"DSO": chord}), Exchange(op="curve", request={})
    witness = against("illustrative", rival, exchange=asked)
    assert answer_rows(witness) == [
        ["Least export, MW", "0", "0"],
        ["Greatest export, MW", "0.6", "0.6"],
        ["Cost at 0 MW, $/h", "0", "0"],
        ["Cost at 0.1 MW, $/h", "1.5", "≠ 2.333333"],
        ["Cost at 0.6 MW, $/h", "14", "14"],
    ]
    assert "second answer's curve" in text_of(page_of(refuted_by(witness)))


@pytest.mark.parametrize(
    ("op", "names"),
    [
        ("settle", {"Aggregator", "D-LMP"}),
        ("clear", {"Total", "Generator", "Export", "LMP", "Feeder"}),
    ],
)
def test_a_role_is_credited_only_with_what_it_was_asked(op, names):
    rows = answer_rows(example("illustrative", {}, exchange=Exchange(op=op, request={})))
    assert {row[0].split()[0] for row in rows} == names


def test_a_second_answer_may_hold_anything():
    outcome = solved("illustrative")[1]
    wild = replace(outcome.feeders["DSO"], mw=1e308, curve=[(1, math.inf), (1, 0)], dlmp={"2": {}})
    rival = replace(outcome, lmp={"2": math.nan, "9": 1}, feeders={"DSO": wild})
    findings = [Finding(message="wrong", key=Key("curve", "DSO").path)]
    cells = {
        row[0]: row[1:3] for row in answer_rows(against("illustrative", rival, findings=findings))
    }
    assert cells["LMP at bus 1"] == ["25", "≠ missing"]
    assert cells["LMP at bus 2"] == ["25", "≠ nan"]
    assert cells["LMP at bus 9"] == ["missing", "≠ 1"]


def test_a_wrong_status():
    rival = reference.parse_outcome({"status": "infeasible"})
    assert answer_rows(against("illustrative", rival))[0][:3] == [
        "Status",
        "optimal",
        "≠ infeasible",
    ]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"case": None}, "It went wrong."),
        ({"answers": []}, "There is no answer to draw"),
        ({"answers": [], "verdict": "undecided"}, "Undecided"),
        ({"case": solved("below-cost")[0]}, "There is no answer to draw"),
        ({"certificate_note": "Too large."}, "This case has no exact certificate. Too large."),
    ],
)
def test_a_counterexample_may_lack_parts(fields, words):
    page = page_of(refuted_by(example("illustrative", **fields)))
    assert words in text_of(page.find(".//article"))


def test_the_money_of_the_papers_example():
    page = page_of(refuted_by(example("illustrative", {Key("dlmp", "DSO", "2"): 25})))
    iso, dso = map(rows_of, of_class(page, "account"))
    assert iso[1:] == [
        ["is paid by the fixed load 5.2 MW at 25", "+130"],
        ["pays generator G 5 MW at 25", "-125"],
        ["pays feeder DSO 0.2 MW at 25", "-5"],
        ["Surplus of the ISO", "0"],
    ]
    assert dso[1:] == [
        ["is paid by the ISO 0.2 MW at 25", "+5", "+5"],
        ["pays aggregator DDG1 0.1 MW at 25", "-2.5", "-2.5"],
        ["pays aggregator DDG2 0.1 MW at 15", "-1.5", "≠ -2.5"],
        ["Surplus of the DSO", "+1", "≠ 0"],
    ]


def test_an_aggregator_paid_below_its_offer():
    _, dso = of_class(parsed(market_page(*solved("below-cost")[:2])), "account")
    assert ["pays aggregator A 1 MW at 20, 10 less than it asked", "-20", "-10"] in rows_of(dso)


def test_each_account_adds_up_to_the_solvers_surplus():
    cases = [solved("ieee118-33-240")[0], *draw_cases(markets(), 30, 2)]
    for market in (market for market in map(market_of, cases) if market.outcome):
        iso, *dsos = accounts(market)
        assert iso.surplus.amount == pytest.approx(market.outcome.detail.surplus, abs=1e-6)
        for account, state in zip(dsos, market.feeders, strict=True):
            mw, amount, reactive = (
                account.surplus.mw,
                account.surplus.amount,
                account.surplus.reactive,
            )
            expected = [0, state.detail.surplus, state.detail.surplus_with_reactive]
            assert [mw, amount, amount + reactive] == pytest.approx(expected, abs=1e-6)


def test_the_downloads_are_the_records_own_and_the_commands_name_them():
    run = load_run(SAVED / "verify-1.json")
    page, (witness,) = page_of(run), run.checks[1].counterexamples
    files = {name: json.loads(content) for name, content in downloads(page).items()}
    assert reference.parse_case(files["theorem-1-as-printed.json"]) == witness.case
    assert files["theorem-1-as-printed.certificate.json"] == witness.certificate
    assert [text_of(line) for line in of_class(page.find(".//article"), "command")] == [
        "isodso replay theorem-1-as-printed.json",
        "isodso audit theorem-1-as-printed.certificate.json",
    ]


def test_two_counterexamples_never_share_a_file_or_an_anchor():
    page = page_of(refuted_by(*(example("below-cost", file=f) for f in ("a/X.json", "b/x.json"))))
    assert list(downloads(page)) == ["X.json", "x-2.json"]
    anchors = [element.get("id") for element in page.iter() if element.get("id")]
    assert len(anchors) == len(set(anchors))


def test_long_output_is_cut_at_the_end_that_matters_least():
    request = {"case": reference.to_document(solved("ieee118-33-240")[0])}
    flood = "start" + "x" * 10**6 + "end"
    exchange = Exchange(op="ideal", request=request, reply=flood, stderr=flood)
    page = page_of(refuted_by(example("illustrative", exchange=exchange), kind="conform"))
    _, reply, stderr = (text.text for text in of_class(page, "exchange")[0].iter("pre"))
    assert reply.startswith("start") and reply.endswith("[996,008 more characters]")
    assert stderr.startswith("[996,008 earlier characters]") and stderr.endswith("end")
    assert json.loads(downloads(page)["claim.request.json"]) == request


def test_many_large_counterexamples_stay_under_two_megabytes_with_every_download():
    certificate = certify(solved("ieee118-33-240")[0])
    large = [example("ieee118-33-240", {}, certificate=certificate)]
    expected = [
        check(f"c{n}", "refuted", expected="refuted", counterexamples=large) for n in range(8)
    ]
    html = run_page(run_of(*expected, check("urgent", "refuted", counterexamples=large)))
    assert len(html.encode()) < 2_000_000
    page = parsed(html)
    first, *_, last = page.iter("article")
    assert first.get("id") == "case-urgent" and of_class(first, "one-line")
    assert "This case is not drawn" in text_of(last)
    assert len(downloads(page)) == 18
    packed = ZipFile(io.BytesIO(downloads(last)["c7.certificate.zip"]))
    assert audit(json.loads(packed.read("c7.certificate.json")))
