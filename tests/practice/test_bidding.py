"""Markets cleared on fitted bids, by hand, and the commands."""

import csv
import json
import math

import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

from helpers.checkout import ROOT, isodso
from helpers.markets import feeder_market, line, market, offer
from isodso.cli.app import app
from isodso.practice import BidFormat, coordinate_on_bids
from isodso.reference import (
    InputError,
    coordinate,
    load_case,
    parse_case,
    parse_outcome,
    save,
    to_document,
)

MISO = ("--segments", "10", "--mw-step", "0.1", "--price-step", "0.01")


def two_offers(load=0.0):
    """At an LMP of 20, the cheap one should run and the dear one should not."""
    units = [
        offer((1, price), id=name, node="s", kind="generation")
        for name, price in (("cheap", 10), ("dear", 26))
    ]
    return feeder_market([{"id": "n", "load_mw": load}], [line("s", "n", r_ohm=0, x_ohm=0)], units)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_one_segment_sells_the_dear_offer_too():
    # The bid is 2 MW at 18, so all of it clears, and 1 MW that costs 26 is paid 20.
    outcome = coordinate_on_bids(two_offers(), BidFormat(segments=1))
    bid = outcome.bidding.feeders["F"]
    assert outcome.cost == pytest.approx(98 * 20 + 36)
    assert (outcome.bidding.extra_cost, bid.gap, bid.lost_opportunity) == pytest.approx((6, 8, 6))
    assert bid.against_price == {"dear": pytest.approx(6)}
    assert parse_outcome(to_document(outcome)) == outcome


def test_the_cost_is_that_of_the_offers_and_not_of_the_bid():
    # Both MW are bid at 5, and cost 36.
    outcome = coordinate_on_bids(two_offers(), BidFormat(price_cap=5))
    assert outcome.cost == pytest.approx(98 * 20 + 36)


def test_range_that_is_given_up_can_cost_more_than_the_gap():
    # Of -0.5 to 1.5 MW only 0 is bid, which leaves half of the cheap offer idle.
    outcome = coordinate_on_bids(two_offers(0.5), BidFormat(mw_step=2))
    bid = outcome.bidding.feeders["F"]
    assert (bid.gap, bid.given_up_mw, bid.lost_opportunity) == pytest.approx((0, 2, 5))
    assert bid.against_price == {"cheap": pytest.approx(5)}


@pytest.mark.parametrize("name", ["below-cost", "three-phase", "ieee118-33-240"])
def test_on_exact_curves_nobody_is_dispatched_against_their_price(name):
    outcome = coordinate_on_bids(load_case(name), BidFormat(segments=99))
    assert outcome.cost == pytest.approx(coordinate(load_case(name)).cost)
    assert not any(feeder.against_price for feeder in outcome.bidding.feeders.values())


def test_a_market_that_needs_the_range_given_up_is_infeasible():
    case = replace(market({"1": 1.95}, []), feeders=two_offers().feeders)
    assert coordinate(case).status == "optimal"
    outcome = coordinate_on_bids(case, BidFormat(mw_step=0.3))
    assert outcome.conflict.startswith("the market clears on exact curves, but not on these bids")


def test_another_programs_use_of_the_name_bidding_is_ignored():
    document = to_document(coordinate(two_offers())) | {"bidding": "sealed"}
    assert parse_outcome(document).bidding is None


def test_bid_prints_the_exact_curve_as_json():
    document = json.loads(run("bid", "illustrative", "--json").stdout)
    (bid,) = document["bids"]
    assert (document["format"], bid["id"], bid["gap"]) == ("isodso-bid/1", "DSO", 0)
    assert bid["curve"] == [pytest.approx(point) for point in ([0, 0], [0.1, 1.5], [0.6, 14])]


def test_bid_says_what_the_format_costs():
    text = run("bid", "ieee118-33-240", "--feeder", "DSO240", *MISO, "--price-cap", 27).stdout
    assert "DSO33" not in text
    assert "gives up 0.131 MW of its range, -2.142 to 1.389 MW" in text
    # Table IV passes 27 $/MWh at 1.008 MW.
    assert "0.292 MW cost more than the cap" in text


def test_the_csv_keeps_ids_as_text(tmp_path):
    case = two_offers()
    save(replace(case, feeders=[replace(case.feeders[0], id='=1,"x"\x1b')]), tmp_path / "case.json")
    assert run("bid", tmp_path / "case.json", "-o", tmp_path / "bid.csv").exit_code == 0
    assert list(csv.reader((tmp_path / "bid.csv").read_text().splitlines())) == [
        ["feeder", "bus", "from_mw", "to_mw", "price", "cost"],
        ['\'=1,"x"\\x1b', "1", "0", "1", "10", "10"],
        ['\'=1,"x"\\x1b', "1", "1", "2", "26", "36"],
    ]


def test_where_no_bid_fits_both_commands_say_why_and_no_file_is_written(tmp_path):
    save(two_offers(2.5), source := tmp_path / "case.json")
    why = "it can export -2.5 to -0.5 MW, which includes no multiple of 3 MW"
    for result in (
        run("bid", source, "--mw-step", 3, "-o", tmp_path / "bid.csv"),
        run("bid", source, "--mw-step", 3, "--json"),
        run("solve", source, "--mw-step", 3),
    ):
        assert result.exit_code == 1
        assert why in result.output
    with pytest.raises(InputError, match="is one of the inputs"):
        run("bid", source, "-o", source)
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bid", "illustrative", "--feeder", "X"], "has no feeder 'X', only 'DSO'"),
        (["solve", "illustrative", "--ideal", "--segments", 2], "--ideal clears no bids"),
        (["solve", "illustrative", "--intervals", "--price-cap", 0], "for exact curves only"),
        (["solve", "illustrative", "--draw", "DSO"], "needs --report"),
    ],
)
def test_options_that_do_not_fit_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments)


def test_solve_reports_the_bids_and_the_ac_flow(tmp_path):
    save(two_offers(), tmp_path / "case.json")
    text = " ".join(run("solve", tmp_path / "case.json", "--segments", 1, "--ac").stdout.split())
    assert "The bids cost 6 $/h more than exact curves." in text
    assert "F dear 1 6" in text
    assert "No limit is broken in AC." in text


@pytest.mark.data
def test_from_a_dss_file_and_offers_to_a_csv_bid_in_two_commands(tmp_path):
    pytest.importorskip("opendssdirect")
    offers = "id,node,kind,mw,price\n" + "".join(
        f"A{index},Mill,generation,0.13,{10 + index**1.5:.3f}\n" for index in range(15)
    )
    (tmp_path / "offers.csv").write_text(offers)
    feeder = ROOT / "examples" / "importing" / "village.dss"
    for command in (
        ("import", "--feeder", feeder, "--offers", "offers.csv", "-o", "case.json"),
        ("bid", "case.json", *MISO, "-o", "bid.csv"),
    ):
        done = isodso(*command, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader((tmp_path / "bid.csv").read_text().splitlines()))
    # The firm load is 0.78 MW, and 1.95 MW are offered.
    assert (len(rows), rows[0]["from_mw"], rows[-1]["to_mw"]) == (10, "-0.7", "1.1")


def test_a_cut_range_costs_far_more_than_the_gap_but_no_more_than_the_lost_opportunity():
    document = to_document(load_case("paper-240"))
    document["transmission"]["generators"][0]["blocks"][0]["price"] = 100
    case = parse_case(document)
    (before, low), (most, high) = coordinate(case).feeders["DSO240"].curve[-2:]
    # The step leaves out the end of the last segment, which would all be sold at 100 $/MWh.
    forgone = (most - math.floor(10 * most) / 10) * (100 - (high - low) / (most - before))
    form = BidFormat(segments=10, mw_step=0.1, price_step=0.01)
    bidding = coordinate_on_bids(case, form).bidding
    bid = bidding.feeders["DSO240"]
    assert (round(bid.gap, 3), round(bidding.extra_cost, 2)) == (0.066, 6.38)
    assert bidding.extra_cost == pytest.approx(bid.lost_opportunity)
    assert bidding.extra_cost == pytest.approx(forgone, abs=0.05)


@pytest.mark.parametrize(("mw", "warned"), [(0.099, True), (0.1, False)])
def test_a_range_under_100_kw_is_warned_of(mw, warned, tmp_path):
    unit = offer((mw, 10), id="small", node="s", kind="generation")
    case = feeder_market([{"id": "n", "load_mw": 0.7}], [line("s", "n", r_ohm=0, x_ohm=0)], [unit])
    save(case, tmp_path / "case.json")
    done = run("bid", tmp_path / "case.json")
    assert (done.exit_code, "a range of only 99 kW" in done.stderr) == (0, warned)
    assert ("warning" in done.stderr) == warned


def test_a_feeder_with_no_lines_is_not_said_to_keep_its_limits_in_ac():
    text = run("solve", "price-interval", "--ac").stdout
    assert "not tested: no lines" in text
    assert "No limit is broken" not in text
