"""Likely causes, and what a miss is worth."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from helpers import gallery
from isodso.conformance import conform
from isodso.conformance.questions.sources import load_vectors
from isodso.conformance.replaying import read_note, replay
from isodso.reference import load_case

CAPPED = load_case(Path(__file__).with_name("price-cap.json"))


def examples_of(run):
    return [example for check in run.checks for example in check.counterexamples]


def test_an_answer_that_two_mistakes_explain_is_blamed_on_neither():
    """On one node with no offers, any price is a dual of (3)."""
    note = read_note(CAPPED)
    [example] = examples_of(replay(CAPPED, note, [], 1, note.tolerance))
    assert (example.verdict, example.likely_cause) == ("refuted", None)


def test_further_requests_tell_a_price_cap_from_the_duals_of_the_dispatch_problem():
    run = conform(gallery.wrong("dlmp-capped", ["settle"]), given=[CAPPED], shrink_seconds=600)
    [example] = examples_of(run)
    assert example.likely_cause.startswith("D-LMPs are capped at 1,000 $/MWh")


@pytest.mark.parametrize(
    ("points", "words"),
    [
        # The chord is at 14 / 6 where the true curve has its kink, (0.1, 1.5).
        ([[0, 0], [0.6, 14]], "is 0.833333 $/h above the true one at 0.1 MW"),
        ([[0, 0], [0.1, 1.5]], "runs from 0 to 0.1 MW, not from 0 to 0.6"),
    ],
)
def test_a_wrong_curve_is_sized_on_the_case_as_it_was_found(points, words):
    program = SimpleNamespace(curve=lambda feeder: {"status": "optimal", "curve": points})
    run = conform(program, given=[load_vectors()["illustrative"]], shrink_seconds=0)
    [example] = examples_of(run)
    found = "as found on case 'illustrative', the curve of feeder 'DSO'"
    assert example.largest_miss == f"{found} {words}"
