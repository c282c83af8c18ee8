"""Power and false alarms. With ISODSO_FULL_GALLERY=1, at the size that the manual reports."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from msgspec import convert

from helpers import gallery
from helpers.narrow import Narrow
from isodso.conformance import conform
from isodso.conformance.client import Client
from isodso.conformance.protocol.channels import ObjectChannel
from isodso.conformance.protocol.limits import Limits
from isodso.conformance.questions.question import SolvedCase
from isodso.conformance.questions.scope import Scope
from isodso.conformance.questions.sources import load_vectors, stress
from isodso.properties import Tolerance
from isodso.reference import coordinate, load_case

pytestmark = pytest.mark.slow

FULL = os.environ.get("ISODSO_FULL_GALLERY") == "1"
# The faults that have a known cause, but for one that is slow to shrink, and the one-way limits.
EVERYDAY = [
    name
    for name, fault in gallery.WRONG.items()
    if (fault.cause and name != "thirty-points-at-most") or name.endswith("-only")
]
# The faults that no request within `gallery.EVERY_LIMIT` can show.
BEYOND_THE_LIMITS = {
    *gallery.AT_SCALE.keys() - {"ends-at-a-finite-price", "load-shed-at-5000"},
    *("demand-without-mvar", "demand-injects-mvar", "demand-min-cost-negated", "demand-is-paid"),
    *("tap-follows-line-direction", "one-dso-per-bus", "empty-block-ends-offer"),
    "nodes-without-letter-case",
}


def complaints(run):
    return [example.summary for check in run.checks for example in check.counterexamples]


def assert_passes(implementation, share):
    """In everyday runs, each implementation takes a quarter of the vectors."""
    if FULL:
        run = conform(implementation, cases=2000, seed=share)
    else:
        run = conform(implementation, given=list(load_vectors().values())[share::4])
    assert (run.standing, complaints(run)) == ("as expected", [])
    print(f"{run.cases} cases, largest error {max(c.residual for c in run.checks):.3f} tolerances")


@pytest.mark.parametrize(("share", "name"), list(enumerate(gallery.CORRECT)))
def test_a_correct_implementation_passes(share, name):
    assert_passes(gallery.CORRECT[name](), share)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5] if FULL else [1])
@pytest.mark.parametrize("build", [gallery.example, gallery.on_cvxpy, gallery.on_cbc])
def test_a_solver_at_its_default_settings_passes(build, seed):
    if FULL:
        run = conform(build(), seed=seed)
    else:
        run = conform(build(), given=list(load_vectors().values())[seed::12])
    assert (run.standing, complaints(run)) == ("as expected", [])
    print(run.answers)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5] if FULL else [1])
def test_a_per_unit_program_at_cvxpys_defaults_passes_without_ill_conditioned_requests(seed):
    program = gallery.per_unit_on_cvxpy()
    program.limits = {"without": ["ill_conditioned"]}
    given = [] if FULL else list(load_vectors().values())[seed::12]
    run = conform(program, given=given, seed=seed)
    assert run.standing == "as expected", complaints(run)
    print(run.answers)


def test_the_example_answers_a_market_on_which_clarabel_stalls():
    case = load_case(Path(__file__).with_name("clarabel-stalls.json"))
    run = conform(gallery.example(), given=[case])
    assert (run.standing, complaints(run)) == ("as expected", [])


def test_the_javascript_adapter_passes(tmp_path):
    node, npm = shutil.which("node"), shutil.which("npm")
    if not (node and npm):
        pytest.skip("the JavaScript example needs node and npm on PATH")
    for name in ("adapter.mjs", "package.json"):
        shutil.copy(gallery.EXAMPLES / "javascript" / name, tmp_path)
    install = [npm, "install", "--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts"]
    subprocess.run(install, cwd=tmp_path, check=True)
    run = conform([node, tmp_path / "adapter.mjs"], cases=2000 if FULL else 20, seed=0)
    assert (run.standing, complaints(run), run.warnings) == ("as expected", [], [])
    print(f"{run.cases} cases, largest error {max(c.residual for c in run.checks):.3f} tolerances")


@pytest.mark.parametrize("seed", [0, 1, 2] if FULL else [0])
@pytest.mark.parametrize("name", gallery.WRONG if FULL else EVERYDAY)
def test_the_default_run_catches_a_wrong_implementation(name, seed):
    """Each seed offers the fault through another op alone, with only the features that it needs."""
    fault = gallery.WRONG[name]
    op = fault.ops[(seed + list(gallery.WRONG).index(name)) % len(fault.ops)]
    implementation = gallery.wrong(name, [op], fault.features)
    # With time to spare, the size of a witness does not depend on the machine.
    run = conform(implementation, seed=seed, fail_fast=True, shrink_seconds=60)
    assert run.standing == "failed"
    examples = [example for check in run.checks for example in check.counterexamples]
    assert {check.id for check in run.checks if check.refuted}.isdisjoint(
        {f"{op}.reply", "protocol.repeatable"}
    ), complaints(run)
    nodes = max(sum(len(feeder.nodes) for feeder in one.case.feeders) for one in examples)
    buses = max(len(one.case.transmission.buses) for one in examples)
    causes = {example.likely_cause for example in examples}
    print(f"{name} by {op}: case {run.cases}, {nodes} nodes, {buses} buses, {causes}")
    assert name in gallery.AT_SCALE or max(nodes, buses) <= 4
    named, true = causes - {None}, fault.cause or fault.may_be
    assert [cause for cause in named if not (true and true in cause)] == []
    assert named or not fault.cause


@pytest.mark.parametrize(
    "name", sorted(gallery.WRONG.keys() - BEYOND_THE_LIMITS) if FULL else ["no-lower-voltage"]
)
def test_a_fault_is_caught_within_every_limit(name):
    fault = gallery.WRONG[name]
    program = Narrow(gallery.wrong(name, fault.ops[:2], fault.features), gallery.EVERY_LIMIT)
    run = conform(program, seed=0, fail_fast=True, shrink_seconds=0)
    assert (run.standing, program.breaches) == ("failed", [])


def test_the_stress_markets_have_a_negative_lmp_within_every_limit():
    # With the loop's line full, a MW at bus 2 takes 2 MW at 10 $/MWh and saves 1 MW at 50.
    scope = Scope(["clear"], (), convert(gallery.EVERY_LIMIT, Limits))
    lmps = [lmp for one in stress(scope) for lmp in coordinate(one.case).lmp.values()]
    assert pytest.approx(2 * 10 - 50) in lmps


@pytest.mark.parametrize("name", gallery.AT_SCALE)
def test_the_stress_markets_alone_catch_a_fault_of_size_or_scale(name):
    """They are the same on every seed."""
    scope = Scope(gallery.AT_SCALE[name].ops[:1], ())
    client = Client(ObjectChannel(gallery.wrong(name)), Tolerance())
    markets = (SolvedCase(entry.case) for entry in stress(scope))
    results = (client.ask(one, "built-in") for m in markets for one in scope.questions(m, 1))
    assert any(result.answered and result.failed for result in results)
