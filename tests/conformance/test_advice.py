"""What a run says of its failures as a whole, and what it does for a slow program."""

from types import SimpleNamespace

import pytest

from helpers import gallery
from isodso.conformance import Reference, conform, progress, runner
from isodso.conformance.advice import Observation, bounds_that_avoid, common_causes
from isodso.conformance.questions.sources import load_vectors
from isodso.properties.transforms import scaled
from isodso.reference import InputError

VECTORS = load_vectors()


def test_no_limit_is_advised_that_would_leave_out_an_answered_request():
    one, three = {"max_buses": 1}, {"max_buses": 3}
    assert bounds_that_avoid([three] * 106, [one] * 200 + [three] * 67) == {}


def test_no_limit_is_advised_that_would_leave_next_to_no_network():
    assert bounds_that_avoid([{"max_buses": 2}] * 106, [{"max_buses": 1}] * 267) == {}
    assert bounds_that_avoid([{"max_buses": 31}], [{"max_buses": 30}]) == {"max_buses": 30}


def observed(number, failed, *traits):
    needs = dict.fromkeys(traits, True)
    return [Observation("curve", f"{traits}{failed}{n}", needs, failed) for n in range(number)]


def test_failures_are_grouped_by_the_traits_that_right_answers_lack():
    right = observed(95, False, "text_ids") + observed(5, False, "text_ids", "demand")
    demand, taps = observed(6, True, "text_ids", "demand"), observed(3, True, "text_ids", "tap")
    assert common_causes(right + demand).endswith(
        ": all 6 have demand, against 5 of 100 right answers, so they may share one cause"
    )
    assert common_causes(right + demand + taps + observed(1, True, "text_ids")).endswith(
        ": 6 have demand, against 5 of 100 right answers; 3 have tap, against 0 of 100 right "
        "answers; the other 1 share no trait or feature"
    )
    assert common_causes(right + observed(4, True, "text_ids")).endswith(
        ": 4 share no trait or feature"
    )


def erring_on(is_wrong, limits=None):
    def curve(feeder):
        return {"status": "error"} if is_wrong(feeder) else Reference().curve(feeder)

    return SimpleNamespace(curve=curve, limits=limits)


def test_a_weak_solver_keeps_its_verdict_and_is_told_what_to_do():
    given = [VECTORS["illustrative"], scaled(VECTORS["illustrative"], 1e5)]

    def is_steep(feeder):
        return feeder["aggregators"][0]["blocks"][0]["price"] > 1e6

    run = conform(erring_on(is_steep), given=given, shrink_seconds=0)
    assert run.standing == "failed"
    assert ["numerically hard" in one and "ill_conditioned" in one for one in run.warnings] == [
        True
    ]

    run = conform(erring_on(lambda feeder: not is_steep(feeder)), given=given, shrink_seconds=0)
    assert (run.standing, run.warnings) == ("failed", [])

    run = conform(erring_on(is_steep, {"without": ["ill_conditioned"]}), given=given)
    assert run.standing == "as expected"
    assert any("ill_conditioned" in line for line in run.not_tested)


@pytest.fixture
def slow(monkeypatch):
    """Makes each of a program's answers take 4 s of a pretended clock."""
    now = [0]
    for module in (runner, progress):
        monkeypatch.setattr(module, "monotonic", lambda: now[0])

    def slowed(program):
        def clear(transmission, bids):
            now[0] += 4
            return program.clear(transmission, bids)

        return SimpleNamespace(clear=clear)

    return slowed


def test_a_time_budget_gives_a_verdict_and_says_what_was_left(slow):
    stages = []
    run = conform(
        slow(Reference()), time_budget=60, progress=lambda stage, *_: stages.append(stage)
    )
    assert (run.standing, run.answers.judged) == ("as expected", 16)
    assert run.not_tested[0].endswith("cases (beyond the time budget)")
    assert "Testing, 0 wrong so far, about 48 s left" in stages
    with pytest.raises(InputError, match="time budget must be"):
        conform(Reference(), time_budget=float("nan"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["bounded-angles", "reactance-floor", "four-rounds-of-limits", "hundred-grid-limits"]
)
def test_a_slow_programs_first_minute_has_the_large_and_extreme_markets(slow, name):
    run = conform(slow(gallery.wrong(name)), time_budget=60, shrink_seconds=0)
    assert run.standing == "failed"
