"""Markets that once defeated the solver. The expected answers are exact, from certificates."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from helpers.markets import feeder_market, line, offer
from isodso.generators import draw_cases, markets
from isodso.properties import judge
from isodso.properties.certify.certificates import certified_outcome, certify
from isodso.reference import SolverError, bid_curve, coordinate, load_case, solve_ideal
from isodso.reference.dso import Dso
from isodso.reference.ideal import Ideal
from isodso.reference.numerics.refinement import is_optimal

HARD = sorted((Path(__file__).parent / "hard").glob("*.json"))


def assert_exact(case):
    exact, coordinated = certified_outcome(certify(case)), coordinate(case)
    for outcome in (coordinated, solve_ideal(case)):
        assert outcome.status == exact.status
        assert (outcome.cost or 0) == approx(exact.cost or 0, abs=1e-5, rel=1e-9)
    assert judge(case, exact).findings == []
    assert judge(case, coordinated).findings == []
    return exact, coordinated


@pytest.mark.parametrize("path", HARD, ids=lambda path: path.stem)
def test_hard_markets(path):
    exact, coordinated = assert_exact(load_case(path))
    for name, feeder in exact.feeders.items():
        ends = np.array(coordinated.feeders[name].curve)[[0, -1]]
        assert ends == approx(np.array(feeder.curve)[[0, -1]], abs=1e-5, rel=1e-9)


def test_generated_markets_have_the_exact_breakpoints():
    for case in draw_cases(markets(), 60, 1):
        exact, coordinated = assert_exact(case)
        for name, feeder in exact.feeders.items():
            curve = np.array(coordinated.feeders[name].curve)
            assert curve == approx(np.array(feeder.curve), abs=1e-7)


def behind_a_micro_ohm(**offered):
    """The voltage is at its limit, so any export breaks it: by 4e-10 kV^2 for 0.0002 MW."""
    unit = {"id": "A", "node": "n", "kind": "generation", **offered}
    return feeder_market([{"id": "n"}], [line("s", "n", r_ohm=1e-6, x_ohm=0)], [unit], v_max_pu=1)


@pytest.mark.parametrize("scheme", [coordinate, solve_ideal])
def test_the_solvers_tolerance_buys_no_export(scheme):
    case = behind_a_micro_ohm(**offer((2e-4, -1000)))
    assert scheme(case).feeders["F"].mw == approx(0, abs=1e-6)


@pytest.mark.parametrize("scheme", [coordinate, solve_ideal])
def test_a_barely_infeasible_market_is_undecided(scheme):
    with pytest.raises(SolverError, match="too little for floating point to tell"):
        scheme(behind_a_micro_ohm(min_mw=2e-4))


def test_a_long_chain_with_one_binding_voltage():
    # 100 lines of 0.05 ohm: the far end rises by p / 10, up to 1.05^2 - 1.
    names = ["s", *map(str, range(100))]
    lines = [line(*names[k : k + 2], r_ohm=0.05, x_ohm=0) for k in range(100)]
    unit = offer((5, 10), id="A", node="99", kind="generation")
    case = feeder_market([{"id": name} for name in names[1:]], lines, [unit])
    assert np.array(bid_curve(case.feeders[0])) == approx(np.array([(0, 0), (1.025, 10.25)]))


def test_the_optimality_check_rejects_a_wrong_primal_or_dual():
    optimum = Ideal(load_case("three-phase")).optimum
    assert is_optimal(optimum)
    assert not is_optimal(replace(optimum, x=optimum.x * (1 + 1e-6)))
    assert not is_optimal(replace(optimum, y=optimum.y * (1 + 1e-6)))


def test_a_solution_that_leans_on_the_solvers_tolerance_is_never_returned():
    # The Mvar limit of 0 forbids any export, but 2e-5 MW breaks it by only 2e-10 Mvar.
    unit = offer((1, 10), id="A", node="n", kind="generation", tan_phi=1e-5)
    case = feeder_market([{"id": "n"}], [line("s", "n", r_ohm=0, x_ohm=0, limit_mvar=0)], [unit])
    with suppress(SolverError):
        assert Dso(case.feeders[0]).dispatch(2e-5) is None


def test_highs_is_not_believed_without_a_proof_that_an_export_is_infeasible():
    # U = 1 + (0.1 P + 1e-7 Q) / 50 allows 51.25 MW, and the Mvar that B absorbs 5e-7 MW more.
    units = [
        offer((100, 20), id="A", node="n", kind="generation"),
        offer((1, 20), id="B", node="n", kind="generation", tan_phi=-0.5),
    ]
    lines = [line("s", "m", r_ohm=0, x_ohm=0), line("m", "n", r_ohm=0.1, x_ohm=1e-7)]
    dso = Dso(feeder_market([{"id": "m", "load_mw": 100}, {"id": "n"}], lines, units).feeders[0])
    assert dso.curve[-1][0] == pytest.approx(-48.7499995, abs=1e-10)
    assert dso.dispatch(dso.curve[-1][0]).cost == pytest.approx(20 * 51.2500005, abs=1e-6)
    assert dso.dispatch(-48.749999) is None
