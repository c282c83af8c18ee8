"""Public feeders: their load, their voltages, and the claims on them."""

import json
import os

import pytest

from helpers.checkout import isodso, shared
from helpers.matpower_files import EXAMPLES
from helpers.matpower_sweep import data_file
from helpers.opendss_scripts import plain_engine
from isodso.generators import draw_cases, variations
from isodso.importers import FeederFile, import_case
from isodso.importers.opendss.feeder import read_feeder
from isodso.importers.summary import linear_voltages
from isodso.importers.voltages import largest_error
from isodso.reference import coordinate, load_case
from isodso.reference.formats.case import by_phase, total

pytestmark = pytest.mark.data

CASES = int(os.environ.get("ISODSO_FEEDER_CASES", "30"))
SCRIPTS = {
    "ieee13": "ieee/13Bus/IEEE13Nodeckt.dss",
    "ieee34": "ieee/34Bus/ieee34Mod1.dss",
    "ieee37": "ieee/37Bus/ieee37.dss",
    "ieee123": "ieee/123Bus/IEEE123Master.dss",
    "iowa240": "iowa240/Master.dss",
    "ckt5": "epri/ckt5/Master_ckt5.dss",
    "8500": "ieee/8500-Node/Master.dss",
}


def feeder_file(name):
    if name not in SCRIPTS:
        return data_file(name)
    pytest.importorskip("opendssdirect")
    return shared(f"networks/{SCRIPTS[name]}")


def solved_by_opendss(path):
    engine = plain_engine(path)
    for command in ("set maxiterations=200 maxcontroliter=200", "solve"):
        engine.Text.Command(command)
    assert engine.Solution.Converged()
    return engine


@pytest.mark.parametrize(
    ("name", "buses", "load_kw", "most_error"),
    [
        ("ieee13", 16, 3466, 0.015),
        ("ieee34", 37, 1769, 0.02),
        ("ieee37", 39, 2457, 0.015),
        ("ieee123", 132, 3490, 0.015),
        ("iowa240", 436, 1176.517, 0.015),
    ],
)
def test_load_and_voltages_match_opendss(name, buses, load_kw, most_error):
    feeder, _, _, ac, *_ = read_feeder(feeder_file(name), name, "1")
    engine = solved_by_opendss(feeder_file(name))
    assert len(feeder.nodes) == buses
    assert 1e3 * sum(total(node.load_mw) for node in feeder.nodes) == pytest.approx(load_kw)
    assert sum(load.kW() for load in engine.Loads) == pytest.approx(load_kw)

    linear = linear_voltages(feeder)
    assert largest_error(linear, ac.voltages)[0] < most_error

    # The same, from the engine's own list. Delta systems have no voltage to ground to compare.
    phases = {node.id: "".join(p for n, p in linear if n == node.id) for node in feeder.nodes}
    names, magnitudes = engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu()
    for node, voltage in zip(names, magnitudes, strict=True):
        bus, number = node.split(".")
        phase = phases[bus] if len(phases[bus]) == 1 else "abc"[int(number) - 1 :][:1]
        if name != "ieee37" and bus != "610" and int(number) <= 3:
            assert linear[bus, phase] == pytest.approx(voltage, abs=most_error), node


@pytest.mark.parametrize(("name", "load_kw"), [("ckt5", 7133), ("8500", 10773)])
def test_a_large_feeders_summary_has_opendss_own_load_and_voltages(name, load_kw):
    (ours,) = import_case(None, [FeederFile(feeder_file(name))]).summary.feeders
    engine = solved_by_opendss(feeder_file(name))
    voltages = [pu for pu in engine.Circuit.AllBusMagPu() if pu > 0.3]
    solved_kw = sum(sum(engine.CktElement.Powers()[::2]) for _ in engine.Loads)
    assert (1e3 * ours.load_mw, 1e3 * ours.opendss.load_mw) == pytest.approx(
        (load_kw, solved_kw), abs=0.5
    )
    assert ours.opendss.voltage_range_pu == pytest.approx((min(voltages), max(voltages)), abs=1e-4)


def verified(folder, *options):
    """The run's record, once no claim is undecided and every verdict is the expected one."""
    process = isodso("verify", "case.json", "--workers", 1, "--report", "run", *options, cwd=folder)
    assert process.returncode == 0, process.stdout + process.stderr
    run = json.loads((folder / "run" / "run.json").read_text())
    assert not [check["id"] for check in run["checks"] if check["undecided"]]
    assert sum(check["verdict"] == "holds" for check in run["checks"]) >= 5
    return run


def test_the_papers_system_imports_in_one_command_clears_and_verifies(tmp_path):
    process = isodso(
        *("import", data_file("pglib_opf_case118_ieee")),
        *("--feeder", f"{feeder_file('case33bw')}@87"),
        *("--feeder", f"iowa240={feeder_file('iowa240')}@27"),
        *("--offers", EXAMPLES / "paper-offers.csv", "-o", "case.json"),
        cwd=tmp_path,
    )
    regulators, source = process.stderr.splitlines()
    assert process.returncode == 0
    assert "'iowa240': the offers can move 3 regulators" in regulators
    assert "'iowa240': the source is weak" in source
    feeders = load_case(tmp_path / "case.json").feeders
    assert [(f.bus, len(f.nodes), len(f.aggregators)) for f in feeders] == [
        ("87", 33, 7),
        ("27", 436, 20),
    ]
    outcome = json.loads(isodso("solve", "case.json", "--json", cwd=tmp_path).stdout)
    # No limit binds on the Iowa feeder. Its LMP is above every generator's offer, and between 26
    # and 27 $/MWh it leaves four of the demand blocks in.
    assert 26 < outcome["lmp"]["27"] < 27
    assert outcome["feeders"]["iowa240"]["mw"] == pytest.approx(10 * 0.25 - 4 * 0.15 - 1.176517)
    assert verified(tmp_path)["cases"] == 1


def imported(folder, name):
    arguments = data_file("case5"), "--feeder", f"{feeder_file(name)}@2", "-o", "case.json"
    assert isodso("import", *arguments, cwd=folder).returncode == 0
    return load_case(folder / "case.json")


@pytest.mark.parametrize("name", ["case69", "case141", "ieee13", "ieee123"])
def test_random_offers_on_a_real_feeder_pass_with_nothing_undecided(tmp_path, name):
    case = imported(tmp_path, name)
    assert verified(tmp_path, "--cases", CASES)["cases"] >= CASES

    # A pass means little unless the markets are feasible and the network shapes their prices.
    outcomes = [coordinate(market) for market in draw_cases(variations(case), 40, seed=1)]
    feasible = [outcome for outcome in outcomes if outcome.status == "optimal"]
    assert len(feasible) >= 36
    assert sum(map(congested, feasible)) >= 4


def congested(outcome):
    (feeder,) = outcome.feeders.values()
    prices = [price for node in feeder.dlmp.values() for price in by_phase(node).values()]
    return max(prices) - min(prices) > 0.01
