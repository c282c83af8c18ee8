"""Programs that declare limits or decline requests, and what a run then says."""

import json
import sys
from types import SimpleNamespace

import pytest

from helpers import gallery
from helpers.checkout import isodso
from helpers.narrow import Narrow, breaches
from isodso.conformance import conform
from isodso.conformance.advice import bounds_that_avoid
from isodso.conformance.protocol.limits import Limits
from isodso.conformance.protocol.requests import OPS, explicit_case
from isodso.conformance.questions.fitting import fitted
from isodso.conformance.questions.question import SolvedCase
from isodso.conformance.questions.scope import Scope
from isodso.conformance.questions.sources import at_extremes, load_vectors
from isodso.generators import FEATURES
from isodso.reference import load_case, parse_case, to_document

VECTORS = load_vectors()
EXAMPLE = gallery.example()
DECLINED = {"status": "unsupported", "message": "not my kind"}


def run_of(implementation, *names, **options):
    given = [VECTORS[name] for name in names]
    return conform(implementation, given=given, **{"shrink_seconds": 0, "seed": 0} | options)


@pytest.mark.parametrize(
    "name",
    [
        "awkward-ids",
        "long-chain",
        "lateral-ac",
        "feeders-share-a-bus",
        "price-spread",
        "tap-on-reversed-line",
        "quadratic-blocks",
        "two-islands",
        "voltage-too-low",
    ],
)
def test_no_request_goes_beyond_the_limits(name):
    stated = gallery.EVERY_LIMIT | {"max_nodes": 3, "max_buses": 1, "max_price": 30}
    case = parse_case(to_document(fitted(VECTORS[name], Limits(**stated))))
    asked = list(Scope(OPS, FEATURES, Limits(**stated)).questions(SolvedCase(case), 2))
    assert [word for one in asked for word in breaches(one.request, stated)] == []
    assert {one.op for one in asked} >= ({"clear"} if name == "voltage-too-low" else set(OPS))


@pytest.mark.parametrize("name", ["minimum-quantities", "many-blocks", "limits-on-phase-b"])
def test_an_offer_rewritten_without_demand_or_further_blocks_has_the_same_curve(name):
    def curve(case):
        points = EXAMPLE.curve(explicit_case(case)["feeders"][0])["curve"]
        return [value for mw, cost in points for value in (mw, cost - points[0][1])]

    plain = fitted(VECTORS[name], Limits(max_blocks=1, without=("demand", "disorder", "text_ids")))
    assert len(plain.feeders[0].aggregators) > 1
    assert plain.feeders[0].aggregators != VECTORS[name].feeders[0].aggregators
    assert curve(plain) == pytest.approx(curve(VECTORS[name]))


@pytest.mark.parametrize("op", ["curve", pytest.param("ideal", marks=pytest.mark.slow)])
def test_no_extreme_has_a_trait_that_is_left_out(op):
    def found(limits):
        scope = Scope([op], FEATURES, limits)
        cases = [one.case for one in at_extremes(scope)] + [fitted(VECTORS["one-node"], limits)]
        asked = [one for case in cases for one in scope.questions(SolvedCase(case), 0)]
        stated = {"without": gallery.OTHER_TRAITS}
        return len(asked), {word for one in asked for word in breaches(one.request, stated)}

    assert found(Limits())[1] == {*gallery.OTHER_TRAITS} - {"ill_conditioned"}
    count, words = found(Limits(without=tuple(gallery.OTHER_TRAITS)))
    assert (count > 20, words) == (True, set())


@pytest.mark.parametrize("trait", ["zero_impedance", "single_node"])
def test_the_guides_first_case_is_fitted_to_a_narrow_program(trait):
    program = Narrow(EXAMPLE, {"without": [trait]})
    run = conform(program, given=[load_case("illustrative")])
    assert (run.standing, program.breaches) == ("as expected", [])
    assert {check.verdict for check in run.checks if check.id.startswith("curve")} == {"holds"}


def test_prices_are_shifted_into_range_and_only_then_narrowed():
    def prices(**limits):
        case = fitted(VECTORS["illustrative"], Limits(**limits))
        units = [*case.transmission.generators, *case.feeders[0].aggregators]
        return [unit.blocks[0].price for unit in units]

    assert prices(min_price=0) == [20, 25, 15]
    assert prices(min_price=100) == [110, 115, 105]
    assert prices(min_price=0, max_price=5) == pytest.approx([2.5, 4.5, 0.5], abs=0.2)
    assert prices(min_price=7, max_price=7) == [7, 7, 7]


def test_a_given_case_is_renumbered_but_never_cut_down():
    program = Narrow(EXAMPLE, {"without": ["text_ids"], "max_nodes": 2})
    run = run_of(program, "loop-flow", "node-limits-tighter")
    assert (run.standing, program.breaches) == ("as expected", [])
    assert "the parts of case 'node-limits-tighter' that need a wider max_nodes" in run.not_tested
    assert run.implementation.limits == program.limits


def test_shrinking_stays_within_the_limits():
    limits = {"min_price": 5, "without": ["text_ids", "disorder", "zero_impedance", "infeasible"]}
    program = Narrow(gallery.wrong("no-upper-voltage", ["settle"]), limits)
    run = run_of(program, "voltage-binds-midway", shrink_seconds=60, checks=["settle.prices"])
    [example] = [example for check in run.checks for example in check.counterexamples]
    assert (program.breaches, len(example.case.feeders[0].nodes)) == ([], 2)


def test_cases_drawn_on_a_plain_case_are_as_plain():
    plain = {"max_blocks": 1, "min_price": 1, "without": ["text_ids", "demand", "infeasible"]}
    program = Narrow(gallery.example(), plain, declares=False)
    program.ops = ["curve", "clear", "settle"]
    run = run_of(program, "illustrative", cases=8)
    assert (run.standing, run.generated, program.breaches) == ("as expected", 8, [])


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ("few", 'limits is "few", but must be an object'),
        ({"max_nodes": 0}, "limits: max_nodes"),
        ({"max_buses": 2.5}, "limits: max_buses"),
        ({"without": "demand"}, "limits: without"),
        ({"min_price": 9, "max_price": 1}, "above max_price"),
    ],
)
def test_limits_that_make_no_sense_fail_the_handshake(limits, words):
    run = run_of(SimpleNamespace(curve=EXAMPLE.curve, limits=limits), "illustrative")
    assert run.standing == "failed"
    assert words in run.checks[0].counterexamples[0].summary


def test_limits_are_read_however_a_language_writes_them_and_a_typo_is_warned_of():
    limits = {"max_nodes": 5.0, "max_buses": [], "max_node": 3, "without": ["demands"]}
    run = run_of(SimpleNamespace(curve=EXAMPLE.curve, limits=limits), "illustrative")
    assert (run.standing, run.implementation.limits) == ("as expected", {"max_nodes": 5})
    assert [warning.split(" is ")[0] for warning in run.warnings] == [
        'unknown limit "max_node"',
        'unknown trait "demands"',
    ]


def test_a_declined_request_is_neither_a_pass_nor_a_failure():
    def curve(feeder):
        return EXAMPLE.curve(feeder) if feeder["lines"] else DECLINED

    run = run_of(SimpleNamespace(curve=curve), "one-node", "illustrative")
    assert run.standing == "as expected"
    assert (run.answers.judged, run.answers.wrong, run.answers.unsupported) == (1, 0, 1)
    assert '1 request to curve (declined, the first with "not my kind")' in run.not_tested
    assert next(check.cases for check in run.checks if check.id == "curve.reply") == 1


@pytest.mark.parametrize("settle", [lambda *_: DECLINED, lambda *_: 1 / 0])
def test_an_op_with_nothing_judged_is_no_pass(settle):
    program = SimpleNamespace(curve=EXAMPLE.curve, settle=settle)
    run = run_of(program, "illustrative", known_failures=["settle.reply"])
    assert (run.standing, run.cut_short) == ("no verdict", "no answer to settle was judged")


def test_an_op_for_which_the_given_case_holds_nothing_does_not_spoil_a_pass():
    assert run_of(EXAMPLE, "no-feeder").standing == "as expected"


def test_only_the_regimes_of_a_programs_own_ops_are_counted():
    def met(op):
        program = SimpleNamespace(**{op: getattr(EXAMPLE, op)})
        return {name for name, cases in run_of(program, "scarcity-prices").regimes.items() if cases}

    limits = {"grid congested", "feeder MW limit binds"}
    assert [met(op) & limits for op in OPS[:4]] == [
        set(), {"grid congested"}, {"feeder MW limit binds"}, limits,
    ]  # fmt: skip


def test_the_limit_that_would_avoid_every_error_is_suggested():
    program = Narrow(gallery.example(), {"without": ["demand"]}, declares=False)
    program.ops = ["curve"]
    names = "illustrative", "loop-flow", "many-blocks", "minimum-quantities", "large-flows"
    assert run_of(program, *names).implementation.suggested_limits == {"without": ["demand"]}


def test_a_trait_is_not_blamed_for_errors_that_share_it_by_luck():
    common, rare = {"text_ids": 1, "max_nodes": 3}, {"text_ids": 0, "max_nodes": 3}
    assert bounds_that_avoid([common] * 3, [common] * 90 + [rare] * 10) == {}
    large, numbered = common | {"max_nodes": 40, "text_ids": 0}, rare | {"max_nodes": 20}
    assert bounds_that_avoid([large], [rare, numbered]) == {"max_nodes": 20}
    assert bounds_that_avoid([large, common], [rare, numbered]) == {"max_nodes": 20, "text_ids": 0}


CHATTY = """
import json, sys
for request in map(json.loads, sys.stdin):
    reply = {"protocol": 1, "ops": ["curve"]}
    if request["op"] == "curve":
        size = len(request["feeder"]["nodes"])
        print("log of", size, "nodes", file=sys.stderr, flush=True)
        reply = {"status": "unsupported" if size < int(sys.argv[1]) else "error"}
    print(json.dumps(reply | {"seq": request["seq"]}), flush=True)
"""


def test_the_summary_leads_with_the_failure_and_its_own_log_and_ends_with_the_counts(tmp_path):
    arguments = "illustrative", "three-phase", "at-breakpoint", "paper-240", "--shrink-seconds", 0
    (tmp_path / "big.json").write_text(json.dumps(to_document(VECTORS["node-limits-tighter"])))
    command = "--", sys.executable, "-c", CHATTY
    done = isodso("conform", *arguments, "big.json", *command, 3, cwd=tmp_path)
    lines = done.stdout.strip().splitlines()
    assert (done.returncode, lines[0]) == (1, "curve.reply: REFUTED.")
    assert [line for line in lines if "stderr |" in line] == ["  stderr | log of 3 nodes"]
    assert "Skipped: protocol.repeatable, curve.status, curve.points, clear.*" in done.stdout
    assert lines[-1] == "FAILED: 1 answer judged, 1 wrong, 0 inexact, 2 declined."

    done = isodso("conform", "illustrative", *command, 9, cwd=tmp_path)
    last = "NO VERDICT: 0 answers judged, 0 wrong, 0 inexact, 1 declined."
    assert (done.returncode, done.stdout.splitlines()[-1]) == (3, last)


@pytest.mark.slow
def test_an_iso_with_every_limit_gets_500_answers_judged():
    program = Narrow(gallery.example(), gallery.EVERY_LIMIT)
    program.ops = ["clear"]
    run = conform(program, seed=0)
    assert (run.standing, program.breaches) == ("as expected", [])
    assert run.answers.judged >= 500
