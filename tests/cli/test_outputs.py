"""No command writes over one of its inputs, through any option or link."""

import json
import os
import shutil
from itertools import product
from pathlib import Path

import pytest
import typer.main
from typer.testing import CliRunner

from helpers.checkout import DATA, ROOT
from isodso.cli.app import app
from isodso.cli.outputs import OUTPUT_OPTIONS, file_parameters
from isodso.reference import InputError, load_case, save
from isodso.reference.formats.files import read_bytes, write_text
from isodso.reference.formats.overwriting import guarding

COMMANDS = typer.main.get_command(app).commands
# A new option that takes a file belongs here, or in `OUTPUT_OPTIONS`.
INPUT_OPTIONS = {
    "--batteries",
    "--claims",
    "--feeder",
    "--forecast",
    "--known-failures",
    "--load-shape",
    "--offers",
    "--opendss",
}
REFUSAL = "is one of the inputs, and would be overwritten"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(*words):
    before = files()
    with pytest.raises(InputError, match=REFUSAL):
        run(*words)
    assert files() == before


def flag(parameter):
    return next((name for name in parameter.opts if name.startswith("--")), None)


def pairs():
    for name, command in COMMANDS.items():
        named = list(file_parameters(command))
        outputs = [one for one in named if flag(one) in OUTPUT_OPTIONS]
        for read, written in product([one for one in named if one not in outputs], outputs):
            yield pytest.param(name, read, written, id=f"{name} {read.name} {written.name}")


def test_every_option_that_takes_a_file_is_known_to_read_or_to_write_it():
    flags = {flag(one) for command in COMMANDS.values() for one in file_parameters(command)}
    assert {"--junit", "--offers", "--report"} <= flags <= {None, *INPUT_OPTIONS, *OUTPUT_OPTIONS}


def by_name(file):
    return file


def through_a_missing_folder(file):
    return f"new/../{file}"


def by_symbolic_link(file):
    Path("link").symlink_to(file)
    return "link"


def by_hard_link(file):
    os.link(file, "link")
    return "link"


@pytest.mark.parametrize("way", [by_name, through_a_missing_folder, by_symbolic_link, by_hard_link])
@pytest.mark.parametrize(("name", "read", "written"), list(pairs()))
def test_no_option_of_any_command_overwrites_any_of_its_inputs(name, read, written, way):
    # The file is not even valid, so the refusal comes before any work.
    Path("precious").write_text("the only copy")
    values, words = {read.name: "precious", written.name: way("precious")}, [name]
    for parameter in COMMANDS[name].params:
        is_needed = parameter.required or (not flag(parameter) and not flag(read))
        if value := values.get(parameter.name, f"other-{parameter.name}" * is_needed):
            words += filter(None, [flag(parameter), value])
    assert_refused(*words)


@pytest.mark.parametrize(
    "words",
    [
        "check illustrative d/run.json --report d",
        "verify d/run.json --report d",
        "replay d/run.json --report d",
        "conform d/run.json --report d -- program",
        "solve d/index.html --report d",
        "report d/index.html -o d",
        "report d -o elsewhere --junit d/run.json",
        "conform --junit d/run.json -- python d/run.json",
        "import --feeder f=d/town.m@3 -o d/town.m",
        "check d answers --junit answers/run.outcome.json",
        "check d answers --junit d/run.json",
    ],
)
def test_an_input_that_is_not_named_outright_is_safe_too(words):
    Path("answers").mkdir()
    for file in ("d/run.json", "d/index.html", "d/town.m", "answers/run.outcome.json"):
        write_text(file, "the only copy")
    assert_refused(*words.split())


@pytest.mark.parametrize("target", ["lines.dss", "shape.csv"])
def test_a_file_that_an_opendss_script_reads_is_an_input(target):
    pytest.importorskip("opendssdirect")
    write_text("lines.dss", "new line.l bus1=s bus2=n\nnew load.h bus1=n kw=10\n")
    write_text("shape.csv", "1\n")
    shape = "new loadshape.day npts=1 csvfile=shape.csv"
    write_text("main.dss", f"new circuit.c bus1=s\n{shape}\nredirect lines.dss\n")
    assert_refused("import", "--feeder", "main.dss", "-o", target)


def test_a_replayed_counterexample_is_not_replaced_by_its_own_report():
    saved = Path("d/counterexamples/clear.dispatch-1.json")
    saved.parent.mkdir(parents=True)
    shutil.copy(DATA / "judging" / "blames-the-feeder.json", saved)
    assert_refused("replay", saved, "--report", "d")


def test_two_outputs_cannot_be_one_file():
    answer = DATA / "outcomes" / "illustrative.outcome.json"
    with pytest.raises(InputError, match="two outputs"):
        run("check", "illustrative", answer, "--report", "d", "--junit", "d/run.json")
    assert not files()


def test_an_earlier_output_is_replaced_and_a_run_is_drawn_in_its_own_folder():
    shutil.copy(ROOT / "reference" / "cases" / "illustrative.json", "case.json")
    write_text("bid.csv", "old")
    assert run("bid", "case.json", "-o", "bid.csv").exit_code == 0
    assert Path("bid.csv").read_text().startswith("feeder,")
    write_text("d/run.json", json.dumps({"format": "isodso-run/1", "cases": 0, "checks": []}))
    assert run("report", "d", "-o", "d").exit_code == 0


def test_an_output_that_was_not_announced_is_refused_when_it_is_written():
    write_text("precious", "the only copy")
    with guarding([]):
        read_bytes("precious")
        with pytest.raises(InputError, match=REFUSAL):
            write_text(by_hard_link("precious"), "lost")


def test_a_python_program_may_save_a_case_where_it_loaded_it():
    save(load_case("illustrative"), "case.json")
    save(load_case("case.json"), "case.json")
    assert load_case("case.json") == load_case("illustrative")
