"""`isodso import` and `import_case`, as users call them."""

import json
import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from helpers.checkout import isodso
from helpers.matpower_files import EXAMPLES, noted
from isodso.cli.app import app
from isodso.importers import FeederFile, import_case
from isodso.reference import InputError, coordinate, load_case

TOWN = ["grid.m", "--feeder", "town.m@3", "-o", "case.json"]


@pytest.fixture(autouse=True)
def in_a_copy_of_the_examples(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    """In this process, which is quicker."""
    return CliRunner().invoke(app, ["import", *arguments], catch_exceptions=False)


def test_an_imported_case_clears_as_worked_out_by_hand():
    process = isodso("import", *TOWN, "--offers", "town-offers.csv")
    assert (process.returncode, process.stderr) == (0, "")
    assert "4 nodes, 2 aggregators, 1.25 MW and 0.45 Mvar" in process.stdout
    assert "line charging: 3 branches" in process.stdout
    # At the LMP of 30 the engine runs its first block, and the town exports 1 + 0.3 - 1.25 MW.
    outcome = coordinate(load_case("case.json"))
    assert outcome.feeders["town"].mw == pytest.approx(0.05)
    assert outcome.cost == pytest.approx(1800 + 22 - 0.05 * 30)


def test_warnings_come_first_and_figures_to_check_last(tmp_path):
    (tmp_path / "o.csv").write_text(
        "id,Bus,kind,kW1,Price1,kW2,Price2,min_kw,pf,colour\n"
        "engine,3,generation,1000,22,1500,35,,0.8,red\npump,4,demand,300,40,,,100,1,red"
    )
    options = "--column", "Bus=node", "--quantities", "totals", "--power-factor", "absorbing"
    lines = run(*TOWN, "--offers", "o.csv", *options, "--v-max", "1.04").output.splitlines()
    assert noted(lines[:1], "warning: o.csv: not understood", "(colour)")
    assert lines[-6:] == [
        "Check by eye:",
        "  Generation: 1.5 MW at 22 to 35 $/MWh",
        "  Demand: 0.2 MW at 40 $/MWh, and 0.1 MW fixed",
        "  Voltage limits of town: 0.95 to 1.04 p.u.",
        "",
        "Wrote case.json, with 1 warning above",
    ]
    assert load_case("case.json").feeders[0].aggregators[0].tan_phi == -0.75


def test_json_is_one_document_and_warnings_go_to_standard_error():
    result = run(*TOWN, "--offers", "town-offers.csv", "--v-min", "0.9999", "--json")
    summary = json.loads(result.stdout)
    assert result.exit_code == 0
    assert result.stderr == f"warning: {summary['warnings'][0]}\n"
    assert summary["format"] == "isodso-import/1"
    assert summary["offers"] == {
        "file": "town-offers.csv",
        "aggregators": 2,
        "blocks": 2,
        "left_out": [],
    }
    del summary["grid"]["left_out"], summary["feeders"][0]["left_out"]
    grid = {"file": "grid.m", "buses": 3, "lines": 3, "generators": 2, "load_mw": 90}
    assert summary["grid"] == grid
    assert summary["feeders"] == [
        {
            "id": "town",
            "file": "town.m",
            "bus": "3",
            "model": "balanced",
            "nodes": 4,
            "lines": 3,
            "aggregators": 2,
            "load_mw": 1.25,
            "load_mvar": 0.45,
            "voltage_range_pu": [pytest.approx((1 - 2 * 2.035 / 121) ** 0.5, abs=1e-6), 1],
            "ac_voltage_error_pu": None,
            "feasible": False,
        }
    ]


def test_an_infeasible_feeder_is_explained_unless_its_offers_can_mend_it():
    town = [FeederFile("town.m", 3, v_min_pu=0.985)]
    (warning,) = import_case("grid.m", town).summary.warnings
    assert noted([warning], "'town' is infeasible", "node '3' is at 0.98304", "0.985", "--v-min")
    summary = import_case("grid.m", town, "town-offers.csv").summary
    assert (summary.feeders[0].feasible, summary.warnings) == (True, [])


def test_an_overloaded_line_is_named(tmp_path):
    with (tmp_path / "town.m").open("a") as file:
        file.write("mpc.branch(2, RATE_A) = 0.5;")
    warnings = import_case("grid.m", [FeederFile("town.m", 3)]).summary.warnings
    assert noted(warnings, "infeasible", "the MW limit of line 'L2'")


def test_an_option_for_one_feeder_overrides_the_option_for_all(tmp_path):
    shutil.copy("town.m", "a=b@c.M")
    feeders = ["--feeder", "west=town.m@1", "--feeder", "a=b@c.M@2"]
    run(*TOWN, *feeders, "--v-min", "west=0.8", "--v-min", "0.9", "--v-max", "a=b@c=1.2")
    case = load_case("case.json")
    assert [(f.id, f.bus, f.v_min_pu, f.v_max_pu) for f in case.feeders] == [
        ("town", "3", 0.9, 1.05),
        ("west", "1", 0.8, 1.05),
        ("a=b@c", "2", 0.9, 1.2),
    ]
    assert case.name == "case"
    assert str(tmp_path) not in (tmp_path / "case.json").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--feeder", "town.m"], "give the file and its grid bus"),
        (["--feeder", "x=town.m@9"], "grid.m has no bus '9' in service; its buses are 1, 2, 3"),
        (["--feeder", "town.m@1"], "two feeders would have the id 'town'"),
        (["--feeder", "missing.m@1"], "missing.m: cannot be read"),
        (["--feeder", "missing.dss@1"], "missing.dss: cannot be read"),
        (["--feeder", "offers.csv@1"], "must end in .m"),
        (["--feeder", "grid.m@1"], "grid.m: the feeder is meshed"),
        (["--offers", "offers.csv"], "offers.csv: row 5, feeder: 'village'"),
        (["--v-min", "0,9"], "not a number"),
        (["--v-min", "nan"], "v_min_pu"),
        (["--v-min", "1.2"], "v_min_pu 1.2 is above v_max_pu 1.05"),
        (["--v-max", "city=1.1"], "no feeder has the id 'city'"),
        (["--exchange", "same"], "'same' is not equal or free"),
        (["--lmp", "25"], "--lmp is for a case without a grid"),
        (["--where", "hour=1"], "--offers is not given"),
        (["--where", "hour"], "give a column and its value"),
        (["--where", "hour=1", "--where", "hour=2"], "give it once"),
        (["-o", "town.m"], "is one of the inputs"),
    ],
)
def test_bad_input_is_explained_and_overwrites_nothing(tmp_path, arguments, cause):
    (tmp_path / "case.json").write_text("earlier work")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=cause):
        run(*TOWN, *arguments)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("options", "lmp", "export", "offers_cost"),
    [([], 30, 0.05, 22), (["--lmp", "40"], 40, 0.65, 43), (["--lmp", "-5"], -5, -0.95, 0)],
)
def test_a_feeder_alone_trades_at_one_price(tmp_path, options, lmp, export, offers_cost):
    # At 40 $/MWh, the 1 MW limit of its line stops the engine at 1.6 MW.
    (tmp_path / "me@work").mkdir()
    shutil.copy("town.m", "me@work")
    arguments = "--feeder", "me@work/town.m", "--offers", "town-offers.csv", "-o", "case.json"
    assert f"any amount at {lmp} $/MWh" in run(*arguments, *options).stdout
    outcome = coordinate(load_case("case.json"))
    assert (outcome.lmp, outcome.feeders["town"].mw) == ({"1": lmp}, pytest.approx(export))
    assert outcome.cost == pytest.approx(offers_cost - lmp * export)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "nothing to import"),
        (["village.dss"], "give it with --feeder"),
        (["--feeder", "town.m@1", "--feeder", "x=town.m@2"], "without a grid there is one bus"),
        (["--feeder", "town.m", "--lmp", "nan"], "lmp: must be from"),
    ],
)
def test_bad_input_without_a_grid(arguments, cause):
    with pytest.raises(InputError, match=cause):
        run(*arguments, "-o", "case.json")


def test_progress_counts_every_stage():
    stages = []
    town = [FeederFile("town.m", 3)]
    import_case("grid.m", town, "town-offers.csv", progress=lambda *stage: stages.append(stage[1:]))
    assert stages == [(done, 5) for done in range(5)]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.raw", "0, 100.0, 33\n", "PSS/E.*psse2mpc"),
        ("a.txt", "0, 100.0, 33\n0 / END OF BUS DATA\n", "PSS/E"),
        ("a.json", '{"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}', "to_mpc"),
    ],
)
def test_another_tools_file_is_named_wherever_it_is_given(tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    for attempt in (load_case, import_case, lambda path: import_case(None, [FeederFile(path)])):
        with pytest.raises(InputError, match=f"^{name}: is a .*{words}"):
            attempt(name)


@pytest.mark.parametrize(("name", "kind"), [("grid.m", "MATPOWER"), ("village.dss", "OpenDSS")])
def test_a_network_file_given_as_a_case_is_sent_to_import(name, kind):
    with pytest.raises(InputError, match=f"^{name}: is an? {kind} .*isodso import"):
        load_case(name)


def test_without_the_opendss_extra_the_message_says_how_to_get_it():
    code = "import sys; sys.modules['opendssdirect'] = None; from isodso.cli import main; main()"
    command = [sys.executable, "-c", code, "import", *TOWN, "--feeder", "village.dss@2"]
    process = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (process.returncode, process.stdout) == (2, "")
    assert process.stderr == (
        "error: village.dss: reading OpenDSS files needs the opendss extra: "
        "pip install opendssdirect.py\n"
    )


@pytest.mark.data
def test_equal_exchange_on_an_unbalanced_feeder_is_explained():
    pytest.importorskip("opendssdirect")
    arguments = [*TOWN, "--feeder", "village.dss@2", "--offers", "offers.csv"]
    assert not run(*arguments).stderr
    assert load_case("case.json").feeders[1].exchange == "free"
    assert noted([run(*arguments, "--exchange", "equal").stderr], "infeasible", "see --exchange")
    assert load_case("case.json").feeders[1].exchange == "equal"
