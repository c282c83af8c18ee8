"""A day's files, `isodso day`, its tables and its pages."""

import csv
import json

import pytest
from pytest import approx
from typer.testing import CliRunner

from helpers.checkout import isodso
from helpers.days import at_prices, battery, day_of, night_and_peak, one_bus
from helpers.markets import offer
from helpers.pages import downloads, parsed, text_of
from isodso.cli.app import app
from isodso.practice import coordinate_day, load_day, save_day
from isodso.properties import judge
from isodso.reference import InputError, parse_case, parse_outcome
from isodso.reports import day_tables


def run(*arguments):
    return CliRunner().invoke(app, ["day", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def folder(tmp_path):
    save_day(night_and_peak(battery()), tmp_path)
    return tmp_path


def edited(folder, change):
    document = json.loads((folder / "day.json").read_text())
    change(document)
    (folder / "day.json").write_text(json.dumps(document))
    return folder / "day.json"


def test_json_has_an_ordinary_outcome_for_each_interval_from_any_number_of_workers(folder):
    printed = run(folder / "day.json", "--json").stdout
    outcome = json.loads(printed)
    assert (outcome["format"], outcome["cost"]) == ("isodso-day-outcome/1", approx(260))
    assert outcome["batteries"] == {"B": {"mw": [-1, 1], "mwh": [1, 0], "payment": -10}}
    assert outcome["lost_opportunity"] == {"F": 10}
    assert parse_outcome(outcome["intervals"]["peak"]).lmp == {"1": 20}
    assert isodso("day", folder, "--json", "--workers", 2).stdout == printed
    assert json.loads(run(folder, "--ideal", "--json").stdout)["cost"] == approx(255)


@pytest.mark.parametrize("options", [["--ideal"], ["--segments", 1]])
def test_the_terminal_tells_of_waste_and_of_the_ac_flow(options, tmp_path):
    save_day(at_prices([-10], battery(start_mwh=1, efficiency=0.5)), tmp_path)
    text = run(tmp_path, "--ac", *options).stdout
    assert "cost $-55 over 1 interval (1 h)" in text
    assert "at once wastes energy, which pays or is needed here: B in 1." in text
    assert "In AC, exports fall 0 MWh short" in text


def test_an_infeasible_day_exits_1_with_a_page_and_empty_tables(tmp_path):
    save_day(day_of({"night": one_bus([(9, 1)]), "peak": one_bus([(4, 1)])}), tmp_path)
    result = run(tmp_path, "--report", tmp_path / "pages", "--tables", tmp_path / "tables")
    assert (result.exit_code, "in interval 'peak', the grid is" in result.stdout) == (1, True)
    assert "peak (infeasible)" in text_of(
        parsed((tmp_path / "pages/index.html").read_text("utf-8"))
    )
    assert (tmp_path / "tables/nodes.csv").read_text() == '"interval"\n'


@pytest.mark.parametrize(
    "content",
    [
        '{"night": 40, "peak": {"1": 35}}',
        '{"format": "isodso-day-outcome/1", "intervals": {"night": {"lmp": {"1": 40}}, '
        '"peak": {"lmp": {"1": 35}}}}',
        "Interval;Price ($/MWh)\nNight;40,0\nPeak;35,5\n",
        "interval,bus,lmp\nnight,1,40\nnight,2,0\npeak,1,35\n",
    ],
)
def test_a_forecast_is_a_table_an_outcome_or_plain_json(content, folder):
    (folder / "forecast").write_text(content)
    assert "cost $265" in run(folder, "--forecast", folder / "forecast").stdout


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"node": "x"}, "interval 'night': battery 'B', node: unknown id 'x'"),
        ({"feeder": 7}, "interval 'night': has no feeder '7' for battery 'B'"),
        ({"phases": "a"}, "battery 'B', phases: only a 'three_phase' feeder has phases"),
        ({"efficiency": 90}, "battery 'B': efficiency: must be from 0.001 to 1, not 90"),
        ({"start_mwh": 2}, "battery 'B': start_mwh: must be from 0 to 1, not 2"),
        ({"available": [18]}, "battery 'B': available: the day has no interval '18'"),
        ({"charge_kw": 1}, "unknown field 'charge_kw'; did you mean 'charge_mw'"),
    ],
)
def test_a_bad_battery_is_refused_with_its_place(change, message, folder):
    with pytest.raises(InputError, match=f"day.json: .*{message}"):
        load_day(edited(folder, lambda day: day["batteries"][0].update(change)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hours": 0}, "interval 'peak': hours: must be from"),
        ({"id": "night"}, "interval 'night': duplicate id"),
        ({"case": "illustrative"}, "interval 'peak': .*illustrative: no such file"),
    ],
)
def test_a_bad_interval_is_refused_with_its_place(change, message, folder):
    with pytest.raises(InputError, match=message):
        load_day(edited(folder, lambda day: day["intervals"][1].update(change)))


def test_a_battery_may_not_take_an_aggregators_id():
    units = [offer((1, 5), id="B", node="s", kind="generation")]
    with pytest.raises(InputError, match="battery 'B' has the id of an aggregator"):
        coordinate_day(at_prices([1], battery(), aggregators=units))


def test_tables_gain_the_interval(folder):
    run(folder, "--tables", folder / "tables")
    with (folder / "tables/batteries.csv").open() as file:
        rows = [[row[name] for name in ("interval", "mw", "mwh")] for row in csv.DictReader(file)]
    assert rows == [["night", "-1.0", "1.0"], ["peak", "1.0", "0.0"]]
    day = load_day(folder / "day.json")
    tables = day_tables(day, outcome := coordinate_day(day))
    assert [(row["interval"], row["dlmp"]) for row in tables["nodes"]] == [
        ("night", 30),
        ("peak", 20),
    ]
    assert [row["cost_usd"] for row in tables["intervals"]] == [180, 80]
    assert tables["feeder_totals"][0]["lost_opportunity_usd"] == 10
    with pytest.raises(InputError, match="does not fit the day"):
        day_tables(night_and_peak(), outcome)


def test_the_page_shows_the_day_and_opens_on_an_interval_that_can_be_checked(folder):
    run(folder, "--report", folder)
    page = parsed((folder / "index.html").read_text("utf-8"))
    titles = [text_of(title) for title in page.iterfind(".//figcaption/b")]
    assert titles == ["Prices", "Exports of the feeders", "Stored energy"]
    links = {text_of(link): link.get("href") for link in page.iter("a")}
    peak = parsed((folder / links["peak"]).read_text("utf-8"))
    assert text_of(peak.find(".//h1")) == "Interval peak clears at a cost of 80 $/h"
    back = {text_of(link): link.get("href") for link in peak.find(".//nav")}
    assert (back["The day"], back["Earlier"], "Later" in back) == (
        "index.html",
        links["night"],
        False,
    )
    case, outcome = (json.loads(content) for content in downloads(peak).values())
    assert judge(parse_case(case), parse_outcome(outcome)).passed
