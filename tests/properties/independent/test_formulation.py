"""The second formulation against answers that are not the reference's."""

import subprocess
import sys
from random import Random

import pytest
from msgspec.structs import replace

from helpers.checkout import DATA
from isodso.properties.claims import check_claim
from isodso.properties.independent import problems
from isodso.properties.independent.conic import conic_costs, costs_in_block_order
from isodso.reference import Block, SolverError, load_case, load_outcome


@pytest.mark.parametrize("name", ["illustrative", "three-phase", "below-cost", "paper-240"])
def test_scs_gives_the_cost_and_prices_of_an_independent_implementation(name):
    expected = load_outcome(DATA / "outcomes" / f"{name}.outcome.json")
    curves = {key: feeder.curve for key, feeder in expected.feeders.items()}
    for outcome in (
        problems.solve_ideal(load_case(name), "SCS"),
        problems.coordinate(load_case(name), curves, "SCS"),
    ):
        assert outcome.cost == pytest.approx(expected.cost, abs=1e-5)
        assert outcome.lmp == pytest.approx(expected.lmp, abs=1e-5)


def test_scs_lands_inside_a_tie_and_passes():
    case = load_case("tied-offers")
    assert 0.01 < problems.solve_ideal(case, "SCS").generators["G"].mw < 0.99
    assert check_claim("independent-formulation", case).passed


def test_it_is_undecided_when_no_solver_converges(monkeypatch):
    def gives_up(_, solver):
        raise SolverError(f"{solver} gave up")

    monkeypatch.setattr(problems, "minimum", gives_up)
    with pytest.raises(SolverError, match="SCS gave up; CLARABEL gave up; HIGHS gave up"):
        check_claim("independent-formulation", load_case("illustrative"))


def test_a_circular_limit_and_a_quadratic_cost_act():
    class First(Random):
        def choice(self, options):
            return options[0]

    # Only DDG2 is left, with tan phi 0.75 behind a limit of 0.05 MVA: 0.04 MW at most.
    feeder = load_case("illustrative").feeders[0]
    feeder = replace(feeder, aggregators=[replace(feeder.aggregators[1], tan_phi=0.75)])
    exports, costs = zip(*conic_costs(feeder, {("ds", ""): 0}, First()), strict=True)
    assert exports == pytest.approx([0.005 * n for n in range(1, 8)], abs=1e-7)
    assert costs == pytest.approx([15 * mw + mw**2 for mw in exports], abs=1e-7)


def test_blocks_in_order_cost_what_they_say():
    feeder = load_case("tied-offers").feeders[0]
    blocks = [Block(mw=1, price=30), Block(mw=1, price=10)]
    feeder = replace(feeder, aggregators=[replace(feeder.aggregators[0], blocks=blocks)])
    costs = dict(costs_in_block_order(feeder, [0.5, 1.5, 3]))
    assert costs == pytest.approx({0.5: 15, 1.5: 35}, abs=1e-6)


def test_a_rough_answer_of_a_second_solver_refutes_nothing():
    assert check_claim(
        "independent-formulation", load_case(DATA / "judging/clarabel-refutes.json")
    ).passed


def test_ctrl_c_inside_scs_interrupts_and_prints_nothing():
    program = """if True:
        import os, signal, sys, threading, numpy as np, cvxpy as cp
        from isodso.properties.independent import problems

        problems._SETTINGS["SCS"] |= {"eps_abs": 0, "eps_rel": 0, "max_iters": 10**5}
        x, rows = cp.Variable(30), np.random.default_rng(0).random((40, 30))
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        signal.signal(signal.SIGINT, lambda *_: sys.exit(42))
        for _ in range(30):
            try:
                problems.minimise(cp.sum(x), [rows @ x >= 1, x >= 0], "SCS")
            except problems.SolverError:
                pass
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)
    assert (done.returncode, done.stdout) == (42, b"")


@pytest.mark.parametrize("middle_cost", [-1, 1])
def test_a_rough_conic_solve_can_pass_but_cannot_refute(monkeypatch, middle_cost):
    def costs(*_, rough=False):
        if not rough:
            raise SolverError("inaccurate")
        return [(0, 0), (1, middle_cost), (2, 0)]

    monkeypatch.setattr("isodso.properties.independent.conic.conic_costs", costs)
    if middle_cost < 0:
        assert check_claim("lemma-1-conic", load_case("illustrative")).passed
    else:
        with pytest.raises(SolverError, match="inaccurate"):
            check_claim("lemma-1-conic", load_case("illustrative"))
