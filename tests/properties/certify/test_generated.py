"""Generated markets, against the floating-point reference."""

from pathlib import Path

import pytest

from isodso.generators import draw_cases, markets
from isodso.properties.audit import audit
from isodso.properties.certify.certificates import NotRefuted, certified_outcome, certify
from isodso.reference import coordinate, intervals, load_case


def test_exact_and_floating_point_costs_agree():
    for case in draw_cases(markets(), 60, 1):
        certificate = certify(case)
        assert audit(certificate)
        assert certified_outcome(certificate).cost == pytest.approx(coordinate(case).cost, abs=1e-6)


def test_badly_scaled_markets_are_decided():
    assert all(audit(certify(case)) for case in draw_cases(markets(profile="stress"), 40, 1))


def test_theorem_1_as_printed_is_refuted_just_where_the_dispatch_has_a_range():
    verdicts = set()
    for case in draw_cases(markets(), 40, 2):
        if (ranges := intervals(case)) is None:
            continue
        spans = list(ranges.generators.values())
        for feeder in ranges.feeders.values():
            spans += feeder.aggregators.values()
        try:
            refuted = bool(audit(certify(case, "theorem-1-as-printed")))
        except NotRefuted:
            refuted = False
        assert refuted == any(high - low > 1e-7 for low, high in spans)
        verdicts.add(refuted)
    assert verdicts == {True, False}


def test_a_linear_pivot_among_quadratic_offers_ends_at_an_exact_optimum():
    case = load_case(Path(__file__).with_name("quadratic-pivot.json"))
    assert any("(1)" in statement for statement in audit(certify(case)))
