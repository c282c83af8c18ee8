"""The claims on days hold, and each notices the fault that it is there for."""

import pytest
from msgspec.structs import replace

from helpers.days import one_bus
from isodso.generators import draw_cases, markets
from isodso.practice import coordinate_day
from isodso.practice.days import clearing, program
from isodso.properties.claims import check_claim, days

TRUE = ("day-without-batteries", "day-extra-cost", "day-battery-limits")


@pytest.fixture(scope="module")
def cases():
    return [one_bus([(5 + k / 100, 20), (9, 40)]) for k in range(40)]


def verdicts(name, cases):
    return (found.passed for case in cases if (found := check_claim(name, case)))


@pytest.mark.parametrize("name", TRUE)
def test_it_holds(name, cases):
    assert set(verdicts(name, cases[:10] + draw_cases(markets(), 5, seed=5))) == {True}


def test_a_battery_that_moves_the_price_refutes_equality():
    # 5.5 MW at 20, 0.5 at 40 and 4 at 25; against 5.5 at 20 and 4.5 at 25.
    (finding,) = check_claim("day-with-batteries", one_bus([(5.5, 20), (9, 40)])).findings
    assert "makes them 40 and 25, and the day costs $230." in finding.message
    assert finding.message.endswith("The ideal day moves 0.5 MWh and costs $222.5")
    assert check_claim("day-with-batteries", one_bus([(9, 20)])).passed


def test_forgetting_the_hours_is_noticed(cases, monkeypatch):
    def hourly(day):
        intervals = [replace(one, hours=1) for one in day.intervals]
        return coordinate_day(replace(day, intervals=intervals))

    monkeypatch.setattr(days, "coordinate_day", hourly)
    assert not all(verdicts("day-without-batteries", cases))


def test_a_lost_opportunity_that_is_too_small_is_noticed(cases, monkeypatch):
    monkeypatch.setattr(clearing.FeederDay, "lost_opportunity", lambda *_: 0.0)
    assert not all(verdicts("day-extra-cost", cases))


@pytest.mark.parametrize(
    "wrong",
    [
        {"efficiency": 1},
        {"available": None},
        {"end_mwh": 0},
        {"discharge_mw": 9},
        {"capacity_mwh": 99},
    ],
)
def test_each_forgotten_limit_of_a_battery_is_noticed(wrong, cases, monkeypatch):
    storage = program._storage
    monkeypatch.setattr(
        program, "_storage", lambda times, ones: storage(times, [replace(b, **wrong) for b in ones])
    )
    assert not all(verdicts("day-battery-limits", cases))
