"""The parametric sweep, against hand calculations, exact curves and the chord search."""

from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from helpers.markets import feeder_market, line, offer
from isodso.generators.drawing.homes import homes_market
from isodso.properties.certify.certificates import exact_curve
from isodso.properties.judging.curves import judge_curve
from isodso.properties.judging.tolerance import Tolerance
from isodso.reference import SolverError, load_case
from isodso.reference.dso import Dso
from isodso.reference.numerics import basis, elimination, pivoting, starts, sweep
from isodso.reference.numerics.vertex import Vertex

HARD = sorted((Path(__file__).parent / "hard").glob("*.json"))


def behind_a_line(*units, load_mw=0.0, limit_mw=1.0):
    link = line("s", "n", r_ohm=0.1, x_ohm=0, limit_mw=limit_mw)
    offers = [
        offer(*blocks, id=str(k), node="n", kind="generation") for k, blocks in enumerate(units)
    ]
    return Dso(feeder_market([{"id": "n", "load_mw": load_mw}], [link], offers).feeders[0])


def homes(*features, seed=0):
    return Dso(homes_market(seed, 30, 50, 3, features).feeders[0])


def assert_swept(dso, expected):
    assert dso.solver.swept.stopped is None
    assert np.array(dso.solver.swept_curve) == approx(np.array(expected), abs=1e-8)


def test_it_starts_where_taking_no_offer_is_infeasible():
    # The line brings at most 1 of the 3 MW, and takes at most 1 away.
    dso = behind_a_line([(2.5, 10)], [(1, 20), (9, 30)], load_mw=3)
    assert_swept(dso, [(-1, 20), (-0.5, 25), (0.5, 45), (1, 60)])


def test_tied_blocks_make_one_segment():
    assert_swept(behind_a_line(*[[(0.03, 10)]] * 50), [(0, 0), (1, 10)])


def three_tariffs():
    """200 homes of 10 kW at each of three prices, of which the line takes 5 MW."""
    return behind_a_line(*([(0.01, price)] for price in (10, 20, 30) * 200), limit_mw=5)


THREE_TARIFFS = [(0, 0), (2, 20), (4, 60), (5, 90)]


def test_a_flat_segment_is_crossed_without_visiting_its_vertices(monkeypatch):
    monkeypatch.setattr(pivoting, "_MOST_FLIPPED", 1)
    dso = three_tariffs()
    assert_swept(dso, THREE_TARIFFS)
    assert len(dso.solver.swept.points) < 150


def test_breakpoints_between_a_tie_and_the_fresh_start_are_kept(monkeypatch):
    monkeypatch.setattr(pivoting, "_MOST_FLIPPED", 1)
    prices = [-10] * 101 + [10] * 98 + [10.0002, 10.0004]
    dso = behind_a_line(*([(0.01, price)] for price in prices), limit_mw=5)
    assert_swept(dso, [(0, 0), (1.01, -10.1), (1.99, -0.3), (2, -0.199998), (2.01, -0.099994)])


def test_a_crossing_that_overshoots_is_refused_and_the_pivots_go_on(monkeypatch):
    monkeypatch.setattr(pivoting, "_MOST_FLIPPED", 1)
    across, refused = sweep._across_segment, []

    def too_far(start, last):
        with monkeypatch.context() as spoilt, pytest.raises(sweep.Unproven) as reason:
            spoilt.setattr(sweep, "_PAST_A_TIE", 15)
            spoilt.setattr(sweep, "_SAME_PRICE", 1e3)
            across(start, last)
        refused.append(str(reason.value))
        raise reason.value

    def only_inside(start, last):
        return (too_far if last.prices[-1] == -20 else across)(start, last)

    monkeypatch.setattr(sweep, "_across_segment", only_inside)
    assert_swept(three_tariffs(), THREE_TARIFFS)
    assert set(refused) == {"the duals leave a gap"}


@pytest.mark.parametrize("tariffs", [1, 2, 3])
def test_every_shortcut_for_large_feeders_gives_the_chord_searchs_curve(tariffs, monkeypatch):
    feeder = homes_market(tariffs, 40, 120, 3, ["three_phase", "tap"], tariffs=tariffs).feeders[0]
    searched = Dso(feeder).solver.searched_curve()
    monkeypatch.setattr(sweep, "_PATIENCE", 2)
    monkeypatch.setattr(basis, "_UPDATED_FROM", 1)
    monkeypatch.setattr(starts, "_BY_HIGHS_FROM", 0)
    monkeypatch.setattr(starts, "_by_penalty", lambda *_: pytest.fail("HiGHS's basis was refused"))
    monkeypatch.setattr(elimination, "_CONDENSED_FROM", 0)
    monkeypatch.setattr(elimination, "_DENSE_ENTRIES_A_SOLVE", -1e9)
    assert_swept(Dso(feeder), searched)


def test_a_basis_of_highs_that_breaks_a_limit_within_its_tolerance_is_not_used(monkeypatch):
    monkeypatch.setattr(starts, "_BY_HIGHS_FROM", 0)
    dso = behind_a_line([(0.5, 10)], [(0.5 + 1e-10, 10)])
    assert dso.solver.swept.stopped is None
    assert dso.solver.swept_curve[-1] == approx((1, 10), abs=1e-12)


def test_highs_proves_a_large_feeder_infeasible(monkeypatch):
    monkeypatch.setattr(starts, "_BY_HIGHS_FROM", 0)
    monkeypatch.setattr(starts, "_by_penalty", lambda *_: pytest.fail("HiGHS proved nothing"))
    assert behind_a_line([(1.9, 10)], load_mw=3).solver.swept == ([], None)


def test_a_single_feasible_export_is_bought_at_least_cost():
    dso = behind_a_line([(1, 30)], [(1, 10)], [(1, 20)], load_mw=1.5, limit_mw=0)
    assert_swept(dso, [(0, 20)])


def test_a_feeder_with_no_offers_is_a_point():
    assert_swept(behind_a_line(load_mw=0.5), [(-0.5, 0)])


@pytest.mark.parametrize("units", [(), ([(1.9, 10)],)])
def test_it_proves_a_feeder_infeasible(units):
    dso = behind_a_line(*units, load_mw=3)
    assert (dso.solver.swept, dso.solver.swept_curve) == (([], None), None)


def test_a_barely_infeasible_feeder_is_left_to_the_solver():
    dso = behind_a_line([(2 - 1e-10, 10)], load_mw=3)
    assert dso.solver.swept == (
        [],
        "a point breaks a limit",
    )


@pytest.mark.parametrize("name", ["three-phase", "ieee118-33-240", "below-cost", "paper-240"])
def test_built_in_feeders_have_their_exact_curves(name):
    for feeder in load_case(name).feeders:
        assert_swept(Dso(feeder), exact_curve(feeder))


@pytest.mark.parametrize("path", HARD, ids=lambda path: path.stem)
def test_hard_feeders_have_their_exact_curves(path):
    for feeder in load_case(path).feeders:
        exact, swept = exact_curve(feeder), Dso(feeder).solver.swept_curve
        assert swept == exact or judge_curve("", exact, swept, Tolerance()).findings == []


@pytest.mark.parametrize("stalled", [pivoting._STALLED, -1], ids=["usual", "Bland's rule"])
def test_tied_homes_have_the_chord_searchs_curve_under_either_exchange(stalled, monkeypatch):
    monkeypatch.setattr(pivoting, "_STALLED", stalled)
    feeder = homes("three_phase", "tap").feeder
    for exchange in ("equal", "free"):
        dso = Dso(replace(feeder, exchange=exchange))
        assert_swept(dso, dso.solver.searched_curve())


def dearest_first(monkeypatch):
    def moves(vertex, paying, *_, **__):
        return np.flatnonzero(np.isfinite(paying))[-1:]

    monkeypatch.setattr(pivoting, "_next_moves", moves)


def early_end(monkeypatch):
    monkeypatch.setattr(pivoting, "_SMALLEST_GAIN", 2)


def overlooked_limits(monkeypatch):
    monkeypatch.setattr(Vertex, "_first_limit", lambda *_: None)


def endless_pivots(monkeypatch):
    monkeypatch.setattr(pivoting, "_STEPS_PER_VARIABLE", 0)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (dearest_first, "the duals leave a gap"),
        (early_end, "the duals leave a gap"),
        (overlooked_limits, "a point breaks a limit"),
        (endless_pivots, "the pivots do not end"),
    ],
)
def test_a_wrong_step_is_caught_and_the_chord_search_finishes(spoil, reason, monkeypatch):
    dso = behind_a_line(*([(0.15, price)] for price in range(10, 20)), limit_mw=1.3)
    right = dso.solver.searched_curve()
    spoil(monkeypatch)
    assert dso.solver.swept.stopped == reason
    assert np.array(dso.solver.swept_curve) == approx(np.array(right))


def test_a_fall_back_searches_only_what_is_not_proven(monkeypatch):
    dso, asked = homes(), []
    whole, lowest = dso.solver.searched_curve(), dso.solver.oracle()
    dso.solver.swept = sweep.Swept(whole[2:], "a reason")
    monkeypatch.setattr(
        dso.solver, "oracle", lambda: lambda *terms: asked.append(terms) or lowest(*terms)
    )
    assert np.array(dso.solver.swept_curve) == approx(np.array(whole))
    assert len(asked) < 10 < len(whole)


@pytest.mark.parametrize("side", [-1, 1])
def test_an_award_beyond_a_long_curve_is_refused_unless_by_rounding(side):
    dso = homes()
    mw, cost = dso.curve[0 if side < 0 else -1]
    assert dso.solver.is_large
    assert dso.dispatch_award(mw + side * 2e-6) is None
    for rounding in (1e-12, 5e-7):
        assert dso.dispatch_award(mw + side * rounding).cost == approx(cost)


@pytest.mark.parametrize("side", [-1, 1])
def test_an_export_beyond_reach_needs_no_cold_start_even_before_the_curve(side, monkeypatch):
    mw = homes().curve[0 if side < 0 else -1][0]
    dso = homes()
    simplex = dso.solver._warm_solver._simplex
    monkeypatch.setattr(simplex, "warm_start", lambda: None)
    monkeypatch.setattr(simplex, "_run", lambda: pytest.fail("a cold start"))
    assert dso.solver.least_cost(dso.program.fixing(dso.export, mw + side * 1e-6)) is None


def test_the_nearest_miss_proves_infeasibility_if_no_start_ends(monkeypatch):
    dso = behind_a_line([(0.5, 10)], limit_mw=0.3)
    monkeypatch.setattr(dso.solver._warm_solver._simplex, "_run", lambda: None)
    assert dso.solver.least_cost(dso.program.fixing(dso.export, 0.31)) is None
    with pytest.raises(SolverError, match="no answer of HiGHS"):
        dso.solver.least_cost(dso.program.fixing(dso.export, 0.29))
