"""`isodso solve --opendss`, as users call it."""

import json

import pytest
from typer.testing import CliRunner

from helpers.checkout import DATA, isodso
from helpers.matpower_files import noted
from isodso.cli.app import app
from isodso.importers import FeederFile, import_case
from isodso.reference import InputError, save

pytestmark = [pytest.mark.data, pytest.mark.usefixtures("engine_here")]

SAMPLES = DATA / "importing/networks"
WEAK = SAMPLES / "weak-source.dss"


def solve(script, *arguments):
    save(import_case(None, [FeederFile(script, id="f")], SAMPLES / "3mw.csv").case, "case.json")
    return CliRunner().invoke(app, ["solve", "case.json", *arguments], catch_exceptions=False)


@pytest.mark.parametrize(("name", "word"), [("regulator", "out of band"), ("weak-source", "weak")])
def test_solving_repeats_the_imports_warning_and_calls_the_ac_flow_our_model(name, word):
    result = solve(SAMPLES / f"{name}.dss", "--ac")
    assert noted(result.stderr.splitlines(), "warning: feeder 'f'", word, "--opendss")
    assert "No limit is broken in AC.\nThat is in our model" in result.stdout


def test_opendss_figures_stand_beside_ours_in_the_terminal_and_on_the_page(tmp_path):
    lines = solve(WEAK, "--ac", "--opendss", str(WEAK), "--report", "page").stdout.splitlines()
    highest = [
        float(line.split()[-1]) for line in lines if "ours, AC" in line or " OpenDSS  " in line
    ]
    assert highest == pytest.approx([1.0329, 1.0582], abs=1e-4)
    assert "In OpenDSS, 3 limits are broken on feeder f." in lines
    page = (tmp_path / "page/index.html").read_text("utf-8")
    assert noted([page], "Beside OpenDSS", "1.058", "Limits broken in OpenDSS", "source is weak")


def test_the_script_runs_apart_and_writes_nothing(tmp_path):
    (tmp_path / "a=b.dss").write_text(f"{WEAK.read_text()}export voltages {tmp_path}/out.csv\n")
    solve(WEAK)
    process = isodso("solve", "case.json", "--opendss", "f=a=b.dss", "--json")
    flow = json.loads(process.stdout)["feeders"]["f"]["detail"]["opendss"]
    assert set(flow) == {"mw", "voltage_range_pu", "violations"}
    # Above 1.05 p.u. OpenDSS makes the load an impedance. The rest leaves through 0.5 ohm.
    sent = 3 - 0.3 * (1.0582 / 1.05) ** 2
    assert flow["mw"] == pytest.approx(sent - 0.5 * (sent / 12.47 / 1.0582) ** 2, abs=1e-3)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a=b.dss", "case.json"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["missing.dss"], "^missing.dss: cannot be read"),
        ([f"g={WEAK}"], "give a three-phase feeder's id .* the case has f"),
        ([str(WEAK), f"f={WEAK}"], "has a script already"),
    ],
)
def test_a_script_that_fits_no_feeder_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        solve(WEAK, *(word for setting in settings for word in ("--opendss", setting)))
