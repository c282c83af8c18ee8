"""Living with HiGHS: its threads, its word on infeasibility, its stalls and its long solves."""

import gc
import subprocess
import sys

import pytest
from msgspec.structs import replace

from isodso.cli import terminal
from isodso.generators import draw_cases, markets
from isodso.generators.drawing.neighbourhoods import neighbourhoods
from isodso.generators.drawing.tariffs import with_tariffs
from isodso.reference import (
    Block,
    SolverError,
    bid_curve,
    coordinate,
    intervals,
    load_case,
    solve_ideal,
)
from isodso.reference.dso import Dso
from isodso.reference.ideal import Ideal
from isodso.reference.numerics import highs
from isodso.reference.numerics.highs import Simplex
from isodso.reference.numerics.progress import report, reporting_to

TAKING_TURNS = """
import highspy
from isodso.reference import coordinate, load_case

for threads in (1, 3, 2, 1):
    assert round(coordinate(load_case("illustrative")).cost, 6) == 104
    theirs = highspy.Highs()
    theirs.silent()
    theirs.setOptionValue("threads", threads)
    theirs.addVar(0, 1)
    assert theirs.run() == highspy.HighsStatus.kOk, threads
"""


def test_another_user_of_highs_may_choose_any_number_of_threads():
    subprocess.run([sys.executable, "-c", TAKING_TURNS], check=True)


@pytest.fixture(scope="module")
def one_tariff():
    return with_tariffs(neighbourhoods(1, 400, 1, three_phase=True), "one").feeders[0]


def test_a_false_word_of_infeasibility_is_believed_by_neither_the_chord_search_nor_a_quadratic(
    monkeypatch,
):
    case = load_case("illustrative")
    unit = replace(case.transmission.generators[0], blocks=[Block(mw=9, price=20, slope=1)])
    monkeypatch.setattr(Simplex, "run", lambda _: "infeasible")
    with pytest.raises(SolverError, match="both feasible and infeasible"):
        bid_curve(case.feeders[0])
    with pytest.raises(SolverError, match="both feasible and infeasible"):
        Ideal(replace(case, transmission=replace(case.transmission, generators=[unit])))


def test_tied_blocks_are_set_apart_only_for_the_start(one_tariff):
    # Every MW is offered at 25 $/MWh, so at that price no dispatch gains or loses.
    load = sum(mw for node in one_tariff.nodes if node.load_mw for mw in node.load_mw.values())
    assert Dso(one_tariff).pricing(25).cost == pytest.approx(25 * load, abs=1e-9)


def test_an_interrupt_ends_a_long_solve_before_its_optimum(one_tariff, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(highs, "_SECONDS_BETWEEN_REPORTS", 0)
    dso = Dso(one_tariff)
    simplex = Simplex.of(dso.program.charging(dso.export, -30))
    simplex._configure(presolve="off")
    with reporting_to(interrupt), pytest.raises(KeyboardInterrupt):
        simplex.run()
    assert simplex._highs.getModelStatus() == highs.highspy.HighsModelStatus.kInterrupt


def test_long_work_reports_its_stages_and_never_goes_back():
    case, told = neighbourhoods(1, 60, 60), []
    with reporting_to(lambda *words: told.append(words)):
        coordinate(case)
        intervals(load_case("illustrative"))
    passed = [
        done for stage, done, total in told if stage.startswith("bid curve,") and total == 120
    ]
    assert passed == sorted(passed) and passed[0] < 60 < 110 < passed[-1]
    assert ("ranges of prices", 3, 4) in told


def test_short_work_shows_no_progress(capsys):
    with terminal.showing_long_work():
        report("a stage", 1, 2)
    assert capsys.readouterr().err == ""


def test_a_reused_instance_breaks_ties_as_a_new_one_does(monkeypatch):
    cases = draw_cases(markets(), 60, seed=0)
    assert sum(bool(one.solution and one.prices.alternative) for one in map(Ideal, cases)) > 10

    def answers(order):
        return {k: (coordinate(cases[k]), solve_ideal(cases[k])) for k in order}

    reused = answers(range(59, -1, -1))
    assert highs._IDLE
    monkeypatch.setattr(highs, "_IDLE", [])
    monkeypatch.setattr(Simplex, "__del__", lambda _: None)
    assert answers(range(60)) == reused


def test_a_large_solve_follows_a_small_one_that_the_garbage_collector_freed(monkeypatch):
    case = load_case("illustrative")
    cycle = [Simplex.of(Ideal(case).program)]
    cycle.append(cycle)
    highs._IDLE.clear()
    del cycle
    gc.collect()
    assert highs._IDLE
    monkeypatch.setattr(highs, "_LARGE", 0)
    assert solve_ideal(case).cost == pytest.approx(104)
