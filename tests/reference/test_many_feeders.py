"""Many feeders: the workers that share them, and the tables that sum them up."""

import os
import pickle
import sys

import pytest
from msgspec.structs import replace

from isodso.cli import coordinating as command
from isodso.cli import terminal
from isodso.cli.outcome_tables import show_outcome
from isodso.generators.drawing.homes import homes_market
from isodso.properties.campaign import workers
from isodso.reference import coordinate, load_case
from isodso.reference.coordination import Coordination
from isodso.reference.dso import Dso


@pytest.fixture(scope="module")
def market():
    case = homes_market(0, 110, 30, 25, feeders=4)
    return case, coordinate(case)


def test_two_processes_give_the_outcome_of_one_and_show_their_progress(market, monkeypatch, capsys):
    monkeypatch.setattr(terminal, "_SECONDS_WITHOUT_PROGRESS", 0)
    with terminal.showing_long_work(), command.coordinating(market[0], 2) as run:
        assert run.outcome == market[1]
        assert len(set(run.run("processes", [os.getpid] * 4))) == 2
    assert {"bid curves: 0/4", "settlements: 0/4"} <= set(capsys.readouterr().err.splitlines())


def test_a_small_market_starts_no_process(market):
    with command.coordinating(market[0], None) as run:
        assert run.run("processes", [os.getpid] * 4) == [os.getpid()] * 4


def test_a_settlement_does_not_depend_on_those_before_it():
    feeder = load_case("tied-offers").feeders[0]
    twins = [replace(feeder.aggregators[0], id=name) for name in "ABC"]
    used = Dso(replace(feeder, aggregators=twins))
    for mw in (0.5, 3, 1.5, 0, 2.5, 0.5):
        assert used.settle(mw, 20) == pickle.loads(pickle.dumps(used)).settle(mw, 20)


def test_no_tie_break_depends_on_what_was_asked_before():
    feeder = load_case("tied-offers").feeders[0]
    feeder = replace(feeder, aggregators=[replace(feeder.aggregators[0], id=k) for k in "ABC"])
    used = Dso(feeder)
    for mw, lmp in ((3, 30), (0.5, 20), (0, 10), (1.5, 20), (2.5, 30), (1, 20)):
        used.solver.least_cost(used.program.fixing(used.export, 3 - mw))
        for ask in (lambda dso: dso.dispatch(mw), lambda dso: dso.pricing(lmp)):  # noqa: B023
            again, fresh = ask(used), ask(Dso(feeder))
            assert (list(again.x), list(again.y)) == (list(fresh.x), list(fresh.y))


def test_an_infeasible_feeder_has_no_bid():
    case = load_case("illustrative")
    nodes = [replace(node, load_mw=9) for node in case.feeders[0].nodes]
    assert Coordination(replace(case, feeders=[replace(case.feeders[0], nodes=nodes)])).bids is None


def test_windows_gets_at_most_61_workers(monkeypatch):
    monkeypatch.setattr(workers, "Processes", lambda count: count)
    monkeypatch.setattr(sys, "platform", "win32")
    assert workers.choose_workers(200, None, one_task=False) == 61


def shown(market, capsys, whole):
    show_outcome("m", "coordinated", *market, whole)
    return capsys.readouterr().out


def test_the_output_starts_with_cost_prices_and_awards_and_cuts_long_tables(market, capsys):
    text = shown(market, capsys, whole=False)
    top = text[: text.index("Buses (10 of 25 rows; --all shows every one)")].splitlines()
    assert "cost" in top[0] and top[1].startswith("Prices in $/MWh: LMP ")
    assert [row.split()[0] for row in top[-5:-1]] == ["F1", "F2", "F3", "F4"]
    assert text.count("Nodes (10 of 110 rows") == 3
    assert text.endswith("--all shows the detail of 1 more feeder.\n")


def test_all_shows_every_row(market, capsys):
    text = shown(market, capsys, whole=True)
    tables = [table for table in text.split("\n\n") if not table.startswith("Parts of")]
    firsts = [row.split()[0] for table in tables for row in table.splitlines()]
    assert "--all" not in text
    assert {firsts.count(f"n{k}") for k in range(110)} == {4}
    assert {firsts.count(f"h{k}") for k in range(1, 31)} == {4}
