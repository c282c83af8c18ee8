"""Errors that are small for each home, and large together."""

import json

import pytest
from msgspec.structs import replace

from helpers.checkout import DATA, isodso
from helpers.markets import feeder_market, line, market, offer
from isodso.generators.drawing.neighbourhoods import neighbourhoods
from isodso.properties import Tolerance, judge
from isodso.properties.judging.values import with_values
from isodso.reference import coordinate, load_case, load_outcome, parse_outcome, to_document
from isodso.reference.numerics.keys import GRID, Key

JUDGING = DATA / "judging"


def homes(name, price, node="s", count=100):
    return [
        offer((0.005, price), id=f"{name}{n}", node=node, kind="generation") for n in range(count)
    ]


def each(name, mw, count=100):
    return {Key("aggregator", "F", f"{name}{n}"): mw for n in range(count)}


def messages(case, changes, tolerance=None):
    judgement = judge(case, with_values(case, coordinate(case), changes), tolerance or Tolerance())
    assert not judgement.inexact
    return " / ".join(finding.message for finding in judgement.findings)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("grazing", "is 126, but the only valid value is 26"),
        ("merit-order", "cost 1.6 $/h more than the least, above all in feeder 'F'"),
        ("short", "it exports 1 MW, but its aggregators less its load come to 0.902 MW"),
    ],
)
def test_a_wrong_answer_of_real_size_is_wrong(name, words):
    judgement = judge(
        load_case(JUDGING / f"{name}.json"), load_outcome(JUDGING / f"{name}.wrong.json")
    )
    assert judgement.verdict == "wrong"
    assert any(words in finding.message for finding in judgement.findings)


def test_a_solvers_miss_at_a_probe_price_is_inexact_and_exits_3():
    done = isodso("replay", JUDGING / "clarabel-high-price.json", "--json")
    run = json.loads(done.stdout)
    assert (done.returncode, run["answers"]["inexact"], run["answers"]["judged"]) == (3, 1, 0)
    (check,) = (check for check in run["checks"] if check["id"] == "settle.prices")
    assert (check["verdict"], check["cases"]) == ("inexact", 0)


def test_extra_cost_is_laid_to_the_offer_that_wastes_most():
    # At the LMP of 10, G3 wastes 20 on each of its 10.520043 MW, and the feeder 10 on its one.
    done = isodso("replay", JUDGING / "blames-the-feeder.json")
    assert (
        "cost 220.400864 $/h more than the least, above all in the grid, "
        "where generator 'G3' accounts for 210.400864 $/h"
    ) in done.stdout


def test_waste_within_the_grids_own_allowance_is_not_blamed():
    # The grid may waste 2 $/h of its 2,000,000, and wastes 1. The feeder wastes 0.01.
    feeder = to_document(feeder_market([], [], homes("h", 22, count=1)))["feeders"][0]
    units = [offer((2e5, 20), id="G", bus="1"), offer((1, 21), id="H", bus="1")]
    case = market({"1": 1e5}, units, feeders=[feeder])
    changes = each("h", 0.005, count=1) | {Key("export", "F"): 0.005}
    changes |= {Key("generator", GRID, "G"): 1e5 - 1.005, Key("generator", GRID, "H"): 1}
    assert "feeder 'F', where aggregator 'h0' accounts for 0.01 $/h" in messages(case, changes)


def test_waste_on_a_congested_line_is_no_offers():
    # Each unit sets its own bus's price, so neither loses by moving 1 MW. The line's rent does.
    units = [offer((9, 10), id="G", bus="1"), offer((9, 30), id="H", bus="2")]
    case = market({"1": 0, "2": 5}, units, [line("1", "2", x_pu=0.1, limit_mw=3)])
    said = messages(case, {Key("generator", GRID, "G"): 2, Key("generator", GRID, "H"): 3})
    assert "20 $/h more than the least, above all because they leave room at a limit" in said


def test_one_value_may_be_off_by_the_tolerance_but_not_every_value():
    case = feeder_market([], [], homes("h", 10))
    assert messages(case, each("h", 0.0046, count=1)) == ""
    assert "come to 0.4992 MW" in messages(case, each("h", 0.0046, count=2))


def test_a_wider_tolerance_counts_once_in_a_sum():
    case = feeder_market([], [], homes("h", 10))
    assert "come to 0.4 MW" in messages(case, each("h", 0.004), Tolerance(absolute=0.05))


def test_a_merit_order_that_is_bent_a_little_at_every_home():
    case = feeder_market([], [], homes("cheap", 18) + homes("dear", 22))
    assert "cost 0.16 $/h more" in messages(case, each("cheap", 0.0046) | each("dear", 0.0004))


@pytest.mark.parametrize(
    ("limit", "named"),
    [
        ({"r_ohm": 0, "limit_mw": 0.25}, "the MW limit of line 's-n'"),
        # U = 1 + 20.5 * 0.25 / 50 = 1.05 squared.
        ({"r_ohm": 20.5}, "the maximum voltage at node 'n'"),
    ],
)
def test_a_limit_that_every_home_breaks_a_little(limit, named):
    # Homes at the substation give way, so that every balance holds.
    case = feeder_market(
        [{"id": "n"}], [line("s", "n", x_ohm=0, **limit)], homes("h", 10, "n") + homes("near", 10)
    )
    assert messages(case, each("h", 0.0025)) == ""
    assert named in messages(case, each("h", 0.0029) | each("near", 0.0046))


def test_feeders_cannot_each_hide_a_tolerance():
    feeder = to_document(feeder_market([], [], homes("h", 10, count=1)))["feeders"][0]
    feeders = [feeder | {"id": f"F{n}"} for n in range(20)]
    case = market({"1": 100}, [offer((200, 20), id="G", bus="1")], feeders=feeders)
    assert "taken together" in messages(
        case, {Key("aggregator", f["id"], "h0"): 0.0046 for f in feeders}
    )


@pytest.mark.parametrize(
    "signs", [(1, 1), (1, -1)], ids=["all overpaid", "half at the others' cost"]
)
def test_payments_are_totalled(signs):
    case = feeder_market([], [], homes("h", 10))
    document = to_document(coordinate(case))
    for n, award in enumerate(document["feeders"]["F"]["aggregators"].values()):
        award["payment"] += 0.0004 * signs[n % 2]
    (finding,) = judge(case, parse_outcome(document)).findings
    assert "100 payments" in finding.message
    assert "off by 0.04 $/h in total" in finding.message


def test_curves_for_only_some_feeders_do_not_pass():
    feeder = to_document(feeder_market([], [], homes("h", 10, count=1)))["feeders"][0]
    case = market(
        {"1": 1}, [offer((2, 20), id="G", bus="1")], feeders=[feeder, feeder | {"id": "E"}]
    )
    outcome = coordinate(case)
    bare = {name: replace(part, curve=None) for name, part in outcome.feeders.items()}
    assert judge(case, replace(outcome, feeders=bare)).passed
    (finding,) = judge(case, replace(outcome, feeders=outcome.feeders | {"E": bare["E"]})).findings
    assert finding.key == ("curve", "E")


@pytest.mark.slow
@pytest.mark.parametrize("three_phase", [False, True])
def test_six_decimals_pass_on_hundreds_of_homes(three_phase):
    case = neighbourhoods(3, 300, 500, three_phase)
    text = json.dumps(to_document(coordinate(case)))
    rounded = json.loads(text, parse_float=lambda digits: round(float(digits), 6))
    assert judge(case, parse_outcome(rounded)).findings == []
