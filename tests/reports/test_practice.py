"""Fitted bids, AC flows and many feeders on the pages, and the measurements of a run."""

import json
from io import BytesIO
from zipfile import ZipFile

import pytest
from msgspec.structs import replace

from helpers.markets import feeder_market, line
from helpers.pages import (
    check,
    downloads,
    of_class,
    page_of,
    parsed,
    rows_of,
    run_of,
    solved,
    text_of,
    with_copies,
)
from isodso.cli.commands import solve
from isodso.practice import BidFormat, coordinate_on_bids, with_ac
from isodso.properties.campaign.measurements import add_flows
from isodso.properties.campaign.plan import make_plan
from isodso.properties.campaign.trial import Stopwatch, try_case
from isodso.properties.record import AcMeasurements
from isodso.reference import (
    Aggregator,
    Block,
    InputError,
    coordinate,
    load_case,
    load_outcome,
    parse_case,
)
from isodso.reports import write_market_report
from isodso.reports.consistency import require_consistent
from isodso.reports.pages import market_page


def section(page, name):
    return page.find(f".//section[@id='{name}']")


def charts(page):
    return {text_of(one.find("figcaption/b")): one for one in page.iterfind(".//*[@class='chart']")}


def loaded(mw, v_min_pu=None):
    """0.9 MW arrive at 0.9 p.u. and lose 0.1. 1.6 arrive at 0.8 and lose 0.4. 2.6 cannot."""
    lines = [line("s", "n", r_ohm=10, x_ohm=0)]
    return feeder_market([{"id": "n", "load_mw": mw}], lines, v_min_pu=v_min_pu)


def test_a_fitted_bid_is_drawn_over_its_curve():
    case = load_case("illustrative")
    page = parsed(market_page(case, coordinate_on_bids(case, BidFormat(segments=1))))
    # The chord's slope is 14 / 0.6, so at 0.1 MW it is 0.8333 above the curve's 1.5.
    assert "the gap: 0.8333 $/h" in text_of(charts(page)["Fitted bid less true cost"])
    for title in ("Total bid curve", "Marginal bid curve"):
        assert charts(page)[title].find(".//path[@class='stroke fitted']") is not None
    assert rows_of(section(page, "practice"))[1][:4] == ["DSO", "1", "0.8333", "0"]
    assert "isodso check is not for this outcome" in text_of(section(page, "files"))
    assert not of_class(section(page, "files"), "command")


def test_ac_voltages_stand_beside_the_linear_ones():
    case = loaded(0.9, 0.905)
    page = parsed(market_page(case, with_ac(case, coordinate(case))))
    assert "0.9055 to 1 p.u. In AC: 0.9 to 1." in text_of(charts(page)["Voltage profile"])
    assert "0.1 MW short of the awards, which is 2 $/h at the LMPs, and 1 limit is" in text_of(page)
    row = ["F", "n", "lower voltage limit", "p.u.", "0.9", "0.905", "0.005"]
    assert row in rows_of(section(page, "practice"))

    case, outcome, _ = solved("three-phase")
    assert "Voltage profile in AC" in charts(parsed(market_page(case, with_ac(case, outcome))))
    case = loaded(2.6)
    page = parsed(market_page(case, with_ac(case, coordinate(case))))
    assert "The AC flow does not converge on 1 feeder." in text_of(page.find(".//header"))


def top_in_ac(case):
    page = parsed(market_page(case, with_ac(case, coordinate(case))))
    top = page.find(".//header")
    return top.get("class"), text_of(top), [text_of(tag) for tag in of_class(page, "broken")]


def test_only_a_market_that_keeps_its_limits_in_ac_has_a_tick():
    tone, words, tags = top_in_ac(loaded(0.9, 0.905))
    assert (tone, tags) == ("top bad", ["broken in AC: lower voltage limit, by 0.005 p.u."])
    assert "lower voltage limit of node n is broken by 0.005 p.u.: 0.9 against 0.905" in words

    lines = [line("s", "n", r_ohm=10, x_ohm=0, limit_mw=0.95)]
    tone, words, tags = top_in_ac(
        feeder_market([{"id": "n", "load_mw": 0.9}], lines, v_min_pu=None)
    )
    assert (tone, tags) == ("top bad", ["broken in AC: MW limit, by 0.05 MW"])
    assert "but breaks 1 limit in AC" in words

    tone, words, _ = top_in_ac(loaded(2.6))
    assert (tone, "but finds no flow in AC on 1 feeder" in words) == ("top bad", True)
    assert top_in_ac(loaded(0.9, 0.85))[::2] == ("top good", [])


def test_a_feeder_with_no_lines_is_not_said_to_keep_its_limits():
    _, words, _ = top_in_ac(load_case("paper-240"))
    assert "Not tested in AC, for having no lines" in words
    assert "no limit is broken" not in words


def test_every_binding_limit_is_listed_and_the_map_is_coloured_by_price():
    """Each of 14 laterals has a cheap offer behind a full line, which sets its price."""
    names = {f"n{price}": price for price in range(1, 15)}
    lines = [line("s", name, r_ohm=0, x_ohm=0, limit_mw=0.1) for name in names]
    case = feeder_market([{"id": name} for name in names], lines)
    units = [
        Aggregator(id=name, node=name, kind="generation", blocks=[Block(mw=1, price=price)])
        for name, price in names.items()
    ]
    case = replace(case, feeders=[replace(case.feeders[0], aggregators=units)])
    page = parsed(market_page(case, coordinate(case)))
    tables = {text_of(one.find("summary")): one for one in page.iter("details")}
    assert "Binding limits: 14" in text_of(page.find(".//header"))
    listed = sorted(rows_of(tables["Binding limits (14)"])[1:])
    assert listed == sorted([f"line {one.id}", "MW limit"] for one in case.feeders[0].lines)
    assert "Of its 14 binding limits, 12 are here." in text_of(page)

    (legend,) = of_class(page, "prices")
    ranges = ["1 to 3", "4 to 6", "7 to 9", "10 to 12", "13 to 20"]
    assert [text_of(entry) for entry in legend][1:] == ranges
    plot = of_class(of_class(page, "map")[0], "plot")[0]
    dots = [of_class(plot, f"price-{colour}")[0].get("d").count("M") for colour in range(5)]
    assert dots == [3, 3, 3, 3, 2]


def test_bids_that_do_not_fit_the_case_are_refused():
    case = load_case("illustrative")
    outcome = coordinate_on_bids(case, BidFormat(segments=1))
    with pytest.raises(InputError, match="bidding, feeders: 'DSO' is missing"):
        market_page(case, replace(outcome, bidding=replace(outcome.bidding, feeders={})))


def test_of_many_feeders_all_are_listed_and_twelve_are_drawn():
    case = with_copies(loaded(0.1), 30)
    case.feeders[20] = replace(loaded(0.9, 0.905).feeders[0], id="F20")
    outcome = with_ac(case, coordinate(case))
    page = parsed(market_page(case, outcome, draw=["F29"]))
    assert len(rows_of(section(page, "feeders"))) == 1 + 30
    drawn = [text_of(h) for h in page.iter("h2") if text_of(h).startswith("Feeder ")]
    assert (len(drawn), drawn[-2:]) == (12, ["Feeder F20", "Feeder F29"])
    with pytest.raises(InputError, match="cannot draw feeder 'F30'"):
        market_page(case, outcome, draw=["F30"])


def test_large_downloads_are_zipped_and_larger_ones_lie_beside_the_page(tmp_path):
    case, outcome, _ = solved("illustrative")
    large, larger = (replace(case, replay={"note": "x" * size}) for size in (300_000, 4_000_000))
    write_market_report(large, outcome, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["index.html"]
    packed = downloads(parsed((tmp_path / "index.html").read_text("utf-8")))["illustrative.zip"]
    assert parse_case(json.loads(ZipFile(BytesIO(packed)).read("illustrative.json"))) == large

    write_market_report(larger, outcome, tmp_path)
    html = (tmp_path / "index.html").read_text("utf-8")
    links = [tmp_path / link.get("href") for link in section(parsed(html), "files").iter("a")]
    assert (load_case(links[0]), load_outcome(links[1])) == (larger, outcome)
    assert len(html) < 100_000


def test_a_pages_ranges_are_left_out_where_they_would_take_long(monkeypatch):
    unique, tied = load_case("illustrative"), load_case("tied-offers")
    assert solve._ranges_if_cheap(tied).feeders["DSO"].mw == pytest.approx((0, 1))
    monkeypatch.setattr(solve, "_MOST_RANGED_UNDER_A_TIE", 1)
    assert solve._ranges_if_cheap(tied) is None
    assert solve._ranges_if_cheap(unique) is not None
    monkeypatch.setattr(solve, "_MOST_VALUES_RANGED", 1)
    assert solve._ranges_if_cheap(unique) is None
    assert "was not worked out" in market_page(unique, coordinate(unique))


def test_a_run_measures_the_ac_flows_and_refutes_nothing_by_them():
    plan, total = make_plan(count=9, checks=["ac-*"]), AcMeasurements()
    for case in (loaded(0.9, 0.905), loaded(1.6, 0.815), loaded(0), loaded(2.6)):
        trial = try_case(plan, case, "generated", Stopwatch(), {})
        assert {one.verdict for one in trial.results.values()} <= {"holds"}
        add_flows(total, trial.flows)
    assert try_case(plan, loaded(0.9), "built-in", Stopwatch(), {}).flows == []

    run = replace(run_of(check()), cases=4, ac=total)
    require_consistent(run)
    shown = section(page_of(run), "practice")
    assert "by 0.1667 MW on average, which is 3.3333 $/h at the LMP, and by 0.4" in text_of(shown)
    assert ["Lower voltage limit", "2", "50%", "0.01 p.u.", "0.015 p.u."] in rows_of(shown)
    assert ["No convergence", "1", "25%", "", ""] in rows_of(shown)
    with pytest.raises(InputError, match="ac, not_converged: must be from 0 to 4"):
        require_consistent(replace(run, ac=replace(total, not_converged=5)))
