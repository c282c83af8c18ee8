"""The markets on which speed is measured: random neighbourhoods, and real tariffs."""

import subprocess
import sys

import pytest
from msgspec.structs import replace

from helpers.checkout import ROOT
from isodso.generators.drawing.neighbourhoods import neighbourhoods
from isodso.generators.drawing.tariffs import with_tariffs
from isodso.reference import InputError, load_case, parse_case, save, solve_ideal, to_document
from isodso.reference.formats.canonical import fingerprint
from isodso.reference.formats.case import by_phase


# The fingerprints are of the markets from the separate scripts with which the targets were set.
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((1, 2, 0), "15480b78c11540db"),
        ((2, 40, 30), "c22d612e9adacd20"),
        ((3, 200, 50, True, 7), "88affefa34adcd37"),
        ((1, 1000, 1000, True), "e9084d8b3b68d203"),
    ],
)
def test_neighbourhoods_are_those_of_the_published_figures(arguments, expected):
    assert fingerprint(neighbourhoods(*arguments)) == expected


@pytest.mark.parametrize(
    ("tariffs", "expected"),
    [("one", "5c0e04cdfca86591"), ("three", "85da2b8ed6e1aa59"), ("noon", "52503819152a1c67")],
)
def test_tariffs_are_those_of_the_published_figures(tariffs, expected):
    assert fingerprint(with_tariffs(neighbourhoods(2, 30, 0, True), tariffs, seed=5)) == expected


@pytest.mark.parametrize("three_phase", [False, True])
def test_the_loads_alone_give_the_stated_lowest_voltage(three_phase):
    voltages = solve_ideal(neighbourhoods(1, 60, 0, three_phase)).feeders["f0"].detail.voltage_pu
    lowest = min(value for node in voltages.values() for value in by_phase(node).values())
    assert lowest == pytest.approx(0.965, abs=1e-5)


@pytest.mark.parametrize(("tariffs", "prices"), [("one", {25}), ("three", {15, 25, 40})])
def test_each_load_of_a_balanced_feeder_gets_a_home(tariffs, prices):
    case = with_tariffs(neighbourhoods(1, 30, 5), tariffs)
    homes = case.feeders[0].aggregators
    assert parse_case(to_document(case)) == case
    assert [home.node for home in homes] == [f"n{i}" for i in range(1, 30)]
    assert {block.price for home in homes for block in home.blocks} == prices


def test_noon_halves_the_loads_and_keeps_the_capacitors():
    case = neighbourhoods(1, 2, 0)
    root, far = case.feeders[0].nodes
    feeder = replace(case.feeders[0], nodes=[root, replace(far, load_mw=0.4, load_mvar=-0.3)])
    _, far = with_tariffs(replace(case, feeders=[feeder]), "noon").feeders[0].nodes
    assert (far.load_mw, far.load_mvar) == (0.2, -0.3)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="at least 2 nodes"):
        neighbourhoods(1, 1, 5)
    with pytest.raises(InputError, match="unknown tariffs 'two'; choose from one, three, noon"):
        with_tariffs(load_case("illustrative"), "two")


def write(*arguments):
    command = [sys.executable, "-m", "benchmarks.markets", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_the_command_writes_both_kinds(tmp_path):
    first, second = tmp_path / "first.json", tmp_path / "second.json"
    write("neighbourhoods", 2, 30, 0, "--three-phase", "-o", first).check_returncode()
    write("tariffs", first, "noon", "--seed", 5, "-o", second).check_returncode()
    assert fingerprint(load_case(second)) == "52503819152a1c67"


@pytest.mark.slow
def test_the_command_keeps_its_input(tmp_path):
    save(case := neighbourhoods(1, 5, 2), path := tmp_path / "case.json")
    result = write("tariffs", path, "one", "-o", path)
    assert (result.returncode, "is the input" in result.stderr) == (2, True)
    assert load_case(path) == case
