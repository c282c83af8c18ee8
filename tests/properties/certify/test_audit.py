"""The audit accepts proofs, and nothing else."""

import ast
import cmath
import copy
import json
import math
import sys
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from operator import getitem
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from helpers.markets import feeder_market, line, offer
from isodso.properties import audit as checker
from isodso.properties.audit import Invalid, Unreadable, audit, load
from isodso.properties.certify.certificates import certified_outcome, certify
from isodso.reference import coordinate, load_case, parse_case, to_document

# Written by release 0.1. Never regenerate it: later releases must accept it as it is.
FIXTURE = Path(__file__).with_name("format-1.json")
REMOVED = object()


def fixture():
    return json.loads(FIXTURE.read_text())


def places(value, path=()):
    yield path, value
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


def changed(document, path, value):
    document = copy.deepcopy(document)
    parent = reduce(getitem, path[:-1], document)
    if value is REMOVED:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    return document


def resealed(certificate):
    return certificate | {"case_sha256": checker.digest(checker.CASE(certificate["case"], "case"))}


def accepts(certificate):
    try:
        return bool(audit(certificate))
    except Invalid:
        return False


def with_load(mw):
    """The paper's example, whose supply is 5.6 MW."""
    case = to_document(load_case("illustrative"))
    return parse_case(changed(case, ("transmission", "buses", 1, "load_mw"), mw))


def overloaded_feeder():
    case = to_document(load_case("illustrative"))
    return parse_case(changed(case, ("feeders", 0, "nodes", 1, "load_mw"), 0.7))


def test_the_first_format_is_still_accepted():
    assert audit(load(FIXTURE))[-1].startswith("Refutes prices-from-dispatch-duals")


def test_it_imports_only_the_standard_library():
    nodes = list(ast.walk(ast.parse(Path(checker.__file__).read_text())))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names}
    assert {module.split(".")[0] for module in modules} <= sys.stdlib_module_names


def test_the_constants_are_the_nearest_doubles():
    assert (float(checker.SQRT3), float(checker.PI)) == (math.sqrt(3), math.pi)


def test_the_equations_match_complex_arithmetic():
    market = checker.MarketModel(checker.CASE(fixture()["case"], "case"))
    decisions = {"aggregator/F%2F1/A/0": Fraction(1, 4), "angle/1": Fraction(1, 1000)}
    free = {key: q._replace(low=None, high=None) for key, q in market.ideal.quantities.items()}
    _, values = checker.Problem(market.meter, free, []).evaluate(decisions)
    w = {"a": 1, "c": cmath.exp(2j * math.pi / 3)}
    z = {"aa": 2 + 3j, "ac": 0.5 + 1j, "ca": 0.4 + 1.2j, "cc": 2 + 3j}
    flow = {"a": 0.1 - 0.25 * (1 + 0.2j), "c": 0.05j}
    for p, tap in (("a", 1.01), ("c", 1)):
        drop = sum(w[p] / w[q] * z[p + q].conjugate() * flow[q] for q in "ac").real
        assert float(values[f"u/F%2F1/1/{p}"]) == pytest.approx(tap**2 - 6 * drop / 100, abs=1e-14)
    assert float(values["flow/t"]) == pytest.approx(100 * (-0.001 - math.radians(0.1)) / 0.2)


@pytest.mark.parametrize("nudge", [Fraction(1, 10**30), Fraction(-1, 10**30)])
def test_the_least_change_to_any_number_of_the_proof_fails(nudge):
    certificate = fixture()
    numbers = [
        (path, Fraction(value))
        for path, value in places(certificate)
        if isinstance(value, str) and value.lstrip("-").replace("/", "").isdigit()
        if path[0] != "case"
    ]
    assert len(numbers) > 70
    survivors = [p for p, x in numbers if accepts(changed(certificate, p, str(x + nudge)))]
    # Where (3) has many duals, as it must for this witness, a nudge gives another true proof.
    assert all(path[:3] == ("refutation", "solution", "multipliers") for path in survivors)


def case_numbers(certificate):
    return [(p, x) for p, x in places(certificate) if p[:1] == ("case",) and type(x) is float]


def test_the_least_change_to_any_number_of_the_case_fails():
    certificate = fixture()
    assert len(case_numbers(certificate)) > 25
    for path, value in case_numbers(certificate):
        assert not accepts(changed(certificate, path, math.nextafter(value, math.inf))), path


def test_a_changed_case_with_a_new_digest_passes_only_if_the_outcome_stands():
    certificate, verdicts = fixture(), []
    for path, value in case_numbers(certificate):
        forged = resealed(changed(certificate, path, value * 1.01))
        verdicts.append(accepts(forged))
        if verdicts[-1]:
            true, stated = coordinate(parse_case(forged["case"])), certified_outcome(forged)
            assert stated.cost == pytest.approx(true.cost, abs=1e-9), path
            assert stated.lmp == pytest.approx(true.lmp, abs=1e-9), path
    assert 0 < sum(verdicts) < len(verdicts) / 2


@pytest.mark.parametrize(
    "case", [with_load(5.2), with_load(6), overloaded_feeder()], ids=["optimal", "grid", "feeder"]
)
def test_no_part_can_be_left_out(case):
    certificate = certify(case)
    assert accepts(certificate)
    for path, value in places(certificate):
        is_empty_vector = value == {} and isinstance(path[-1], int)
        if path and path[0] != "case" and not is_empty_vector:
            assert not accepts(changed(certificate, path, REMOVED)), path


def test_respelling_the_case_changes_nothing():
    certificate = changed(fixture(), ("case", "transmission", "base_mva"), 100)
    assert accepts(changed(certificate, ("case", "feeders", 0, "base_kv"), 10))


def test_a_feasible_market_cannot_be_passed_off_as_infeasible():
    certificate = certify(with_load(6))
    with pytest.raises(Invalid, match="ideal: the ray does not prove"):
        audit(resealed(certificate | {"case": to_document(with_load(5.6))}))
    with pytest.raises(Invalid, match="clearing: the ray does not prove"):
        audit(changed(certificate, ("clearing", "ray"), {}))
    with pytest.raises(Invalid, match="feeder 'DSO': the ray does not prove"):
        audit(changed(certificate, ("curves", "DSO"), {"ray": {}}))


@pytest.mark.parametrize(
    ("point", "segment", "cause"),
    [(0, 0, "lowest: "), (1, 0, r"segments\[0\]: "), (2, 1, "highest: ")],
)
def test_a_curve_cannot_drop_a_breakpoint(point, segment, cause):
    certificate = certify(with_load(5.2))
    curve = certificate["curves"]["DSO"]
    del curve["points"][point], curve["segments"][segment]
    with pytest.raises(Invalid, match=f"feeder 'DSO': curve: {cause}"):
        audit(certificate)


def test_a_curve_holds_only_true_breakpoints_in_order():
    certificate = certify(with_load(5.2))
    curve = certificate["curves"]["DSO"]
    with pytest.raises(Invalid, match="exports do not rise"):
        audit(changed(certificate, ("curves", "DSO", "points"), curve["points"][::-1]))
    half = {"export/DSO": "1/20", "aggregator/DSO/DDG2/0": "1/20"}
    curve["points"].insert(1, {"mw": "1/20", "cost": "3/4", "decisions": half})
    curve["segments"].insert(0, curve["segments"][0])
    with pytest.raises(Invalid, match="slopes do not rise"):
        audit(certificate)


def test_a_one_point_curve_must_be_the_cheapest():
    case = to_document(with_load(5))
    case["feeders"][0] |= {"substation": "0"}
    case["feeders"][0]["nodes"].append({"id": "0"})
    case["feeders"][0]["nodes"][0]["load_mw"] = 0.1
    shut = {"id": "shut", "from": "0", "to": "1", "r_ohm": 0, "x_ohm": 0, "limit_mw": 0}
    case["feeders"][0]["lines"].append(shut)
    certificate = certify(parse_case(case))
    assert certified_outcome(certificate).feeders["DSO"].curve == [(0, 1.5)]
    dearer = {"mw": "0", "cost": "5/2", "decisions": {"aggregator/DSO/DDG1/0": "1/10"}}
    with pytest.raises(Invalid, match=r"segments\[0\]: the multipliers' bound is 1.5, not 2.5"):
        audit(changed(certificate, ("curves", "DSO", "points", 0), dearer))


def test_a_breakpoint_must_be_attained_at_its_cost():
    dearer = {"export/DSO": "1/10", "aggregator/DSO/DDG1/0": "1/10"}
    path = ("curves", "DSO", "points", 1, "decisions")
    with pytest.raises(Invalid, match=r"points\[1\]: the cost is 2.5, not 1.5"):
        audit(changed(certify(with_load(5.2)), path, dearer))


def test_a_dispatch_must_be_the_cheapest_for_its_award():
    dearer = {"export/DSO": "1/5", "aggregator/DSO/DDG1/0": "1/5"}
    with pytest.raises(Invalid, match=r"\(3\) and \(4\): not optimal"):
        audit(changed(certify(with_load(5.2)), ("settlements", "DSO", "decisions"), dearer))


def test_the_ideal_optimum_is_checked_against_the_curves():
    # On true curves the theorems make this check pass, so it is handed a false one.
    certificate = certify(with_load(5.2))
    proved = checker.Audit(certificate)
    proved.curves = {"DSO": [(Fraction(0), Fraction(0)), (Fraction(1), Fraction(15))]}
    proved.iso, proved.joined = proved.market.iso(proved.curves), None
    with pytest.raises(Invalid, match=r"problem \(2\): not optimal"):
        proved._check_ideal(checker.SOLUTION(certificate["ideal"], "ideal"))


def test_prices_from_the_duals_of_the_dispatch_problem_fail():
    certificate = certify(load_case("at-breakpoint"))
    at_25 = {"mw/DSO/2": "-10", "exchange/DSO": "25"}
    with pytest.raises(Invalid, match="coordinated outcome: feeder 'DSO', problems"):
        audit(changed(certificate, ("settlements", "DSO", "multipliers"), at_25))


@pytest.mark.parametrize("claim", checker.CLAIMS)
def test_a_witness_that_shows_nothing_fails(claim):
    # A lone aggregator sets the price, inside its block, so every claim holds but the sign's.
    case = to_document(load_case("price-interval"))
    case["transmission"]["buses"][0]["load_mw"] = 0.5
    if claim == "pricing-sign-as-printed":
        case["feeders"][0]["aggregators"][0]["blocks"][0]["price"] = 0
    certificate = certify(parse_case(case))
    witness = {"claim": claim, "optimum": certificate["ideal"], "feeder": "DSO", "aggregator": "A"}
    witness["solution"] = certificate["settlements"]["DSO"]
    causes = "do not differ|keeps nothing|covers its offer|exports the award|export at the LMP"
    with pytest.raises(Invalid, match=f"refutation: .*({causes})"):
        audit(certificate | {"refutation": witness})


FEEDER, GRID = ("case", "feeders", 0), ("case", "transmission")
LINE, UNIT = (*FEEDER, "lines", 0), (*FEEDER, "aggregators", 0)
FALLING = [{"mw": 1, "price": 20}, {"mw": 1, "price": 10}]


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ((*LINE, "limit_mva"), 1, "unknown field 'limit_mva'"),
        ((*LINE, "to"), "1", "not a tree"),
        ((*LINE, "to"), "9", "unknown node '9'"),
        ((*FEEDER, "lines"), fixture()["case"]["feeders"][0]["lines"] * 2, "duplicate id 'l'"),
        ((*LINE, "phases"), "abc", "r_ohm does not fit"),
        ((*LINE, "tap"), {"b": 1}, "tap does not fit"),
        ((*FEEDER, "nodes", 1, "load_mw"), {"b": 1}, "load_mw does not fit"),
        ((*FEEDER, "nodes", 1, "load_mw"), 1, "load_mw does not fit"),
        ((*FEEDER, "substation"), "9", "substation is not a node"),
        ((*FEEDER, "bus"), "9", "unknown bus '9'"),
        ((*FEEDER, "base_kv"), 0, "base_kv: must be above 0"),
        ((*FEEDER, "base_kv"), True, "must be a number"),
        ((*FEEDER, "base_kv"), math.nan, "must be finite"),
        ((*UNIT, "phases"), "b", "lacks its phases"),
        ((*UNIT, "node"), "9", "unknown node '9'"),
        ((*UNIT, "blocks"), FALLING, "not convex"),
        ((*UNIT, "blocks", 0, "slope"), 1, "has a slope"),
        ((*GRID, "generators", 0, "blocks", 0, "slope"), -1, "must be 0 or more"),
        ((*GRID, "generators", 0, "blocks", 0, "mw"), -1, "must be 0 or more"),
        ((*GRID, "lines", 0, "x_pu"), 0, "other than 0"),
        ((*GRID, "lines", 0, "to"), "1", "joins a bus to itself"),
        (("curves", "F/1", "points"), [], "has no point"),
        (("outcome", "feeders", "F/1", "dlmp", "0"), "1", "does not list what the case has"),
        (("refutation", "feeder"), "9", "needs a feeder"),
        (("refutation", "solution"), REMOVED, "needs a solution"),
        (("refutation", "claim"), "cost-recovery-active-only", "needs an aggregator"),
        (("sqrt3",), "7/4", "sqrt3 is 1.75"),
        (("outcome", "cost"), "1/0", "must be a fraction"),
        (("outcome", "cost"), "1e999999999", "must be a fraction"),
        (("ideal", "decisions", "flow/s"), "1", "not a decision"),
        (("ideal", "multipliers", "angle/1"), "1", "not a defined quantity"),
        (("ideal", "multipliers", "flow/t"), "1", "need a limit on 'flow/t'"),
    ],
)
def test_a_flaw_is_named(path, value, cause):
    with pytest.raises(Invalid, match=cause):
        audit(changed(fixture(), path, value))


def test_a_balanced_node_has_one_price():
    path = ("outcome", "feeders", "DSO", "dlmp", "1")
    with pytest.raises(Invalid, match="must be one number"):
        audit(changed(certify(with_load(5.2)), path, {"a": "25"}))


def test_a_loop_is_not_a_tree():
    certificate = fixture()
    lines = certificate["case"]["feeders"][0]["lines"]
    lines.append(lines[0] | {"id": "parallel"})
    with pytest.raises(Invalid, match="not a tree"):
        audit(resealed(certificate))


def test_long_numbers_are_read_up_to_a_limit():
    padded = changed(fixture(), ("outcome", "lmp", "1"), "1" + "0" * 9_001 + "/1" + "0" * 9_000)
    assert accepts(padded)
    for path, value in ((("pi",), "3" * 10**6), ((*FEEDER, "base_kv"), 10**100_000)):
        with pytest.raises(Unreadable, match="longer than the limit"):
            audit(changed(fixture(), path, value))


def test_numbers_cannot_grow_without_end():
    certificate = certify(with_load(5.2))
    feeder = certificate["case"]["feeders"][0]
    feeder |= {"v_min_pu": None, "v_max_pu": None}
    for n in range(3, 300):
        feeder["nodes"].append({"id": str(n)})
        ends = {"id": str(n), "from": str(n - 1), "to": str(n)}
        feeder["lines"].append(ends | {"r_ohm": 0, "x_ohm": 0, "tap": 1e300})
    with pytest.raises(Unreadable, match="beyond the audit's limits"):
        audit(resealed(certificate))


def test_work_is_limited(monkeypatch):
    monkeypatch.setattr(checker, "MAX_WORK", 100)
    with pytest.raises(Unreadable, match="beyond the audit's limits"):
        audit(fixture())


def test_file_size_is_limited(monkeypatch):
    monkeypatch.setattr(checker, "MAX_FILE_BYTES", 100)
    with pytest.raises(Unreadable, match="larger than the limit"):
        load(FIXTURE)


def test_many_short_values_are_refused_before_they_are_read(tmp_path):
    path = tmp_path / "numbers.json"
    path.write_text("[" + "1," * 3_000_000 + "1]")
    with pytest.raises(Unreadable, match="3,000,000 values"):
        load(path)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("ideal", "decisions"), dict.fromkeys(map(str, range(2000)), "1" * 20_000 + "/3")),
        ((*FEEDER, "nodes"), [None] * 1_400_000),
    ],
    ids=["long numbers", "nodes"],
)
def test_what_is_slow_to_read_is_refused_before_it_is_read(path, value):
    with pytest.raises(Unreadable, match=r"^it is beyond the audit's limits"):
        audit(changed(fixture(), path, value))


def staircase(nodes, blocks):
    """A chain with one offer at its end, whose block k is 1 kW at k + 1 $/MWh."""
    steps = offer(*((0.001, k + 1) for k in range(blocks)))
    names = ["s", *map(str, range(1, nodes))]
    lines = [line(near, far, r_ohm=0.001, x_ohm=0.001) for near, far in pairwise(names)]
    unit = steps | {"id": "A", "node": names[-1], "kind": "generation"}
    return feeder_market([{"id": node} for node in names[1:]], lines, [unit])


def test_a_long_curve_on_a_long_feeder_is_refused_before_any_point_is_checked():
    points = [{"mw": str(k), "cost": str(k * k), "decisions": {}} for k in range(3000)]
    curve = {"points": points, "segments": [{}] * 2999, "lowest": {}, "highest": {}}
    forged = {"case": to_document(staircase(3000, 1)), "curves": {"F": curve}}
    with pytest.raises(Unreadable, match="points times quantities"):
        audit(resealed(certify(staircase(2, 1)) | forged))


@pytest.mark.slow
@pytest.mark.parametrize("index", [99, 199])
def test_every_point_and_segment_of_a_long_curve_is_checked(index):
    # Points are checked 100 at a time, so the last of these 201 is alone.
    certificate = certify(staircase(2, 200))
    assert certified_outcome(certificate).feeders["F"].curve[-1] == (0.2, 20.1)
    curve = certificate["curves"]["F"]
    point, segment = curve["points"][index + 1]["decisions"], curve["segments"][index]
    at_point, at_segment = rf"points\[{index + 1}\]: ", rf"segments\[{index}\]: "
    for vector, key, value, cause in [
        (point, "aggregator/F/A/0", "1/999", at_point + ".* beyond its limit 0.001"),
        (point, "aggregator/F/A/0", "1/1001", at_point + "'exchange/F' is beyond"),
        (point, "aggregator/F/B/0", "0", at_point + ".* is not a decision"),
        (segment, "u/F/1", "1/7", at_segment + "the multipliers' bound is"),
        (segment, "mw/F/1", "1/7", at_segment + "the multipliers need a limit"),
    ]:
        kept, vector[key] = dict(vector), value
        with pytest.raises(Invalid, match=cause):
            audit(certificate)
        vector.clear()
        vector.update(kept)


def test_a_point_must_export_what_it_states():
    # Block 0 is free, so half of it costs the same as all of it.
    unit = offer((1, 0), (1, 5), id="A", node="s", kind="generation")
    half = {"export/F": "1/2", "aggregator/F/A/0": "1/2"}
    path = ("curves", "F", "points", 1, "decisions")
    with pytest.raises(Invalid, match=r"points\[1\]: the export is 0.5, not 1"):
        audit(changed(certify(feeder_market([], [], [unit])), path, half))


FUZZ = settings(
    max_examples=300, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
PLACES = list(places(fixture()))[1:]
JUNK = st.recursive(
    st.sampled_from([value for _, value in PLACES])
    | st.sampled_from([None, True, "", "infeasible", "balanced", "-0", "\ud800", *checker.CLAIMS])
    | st.integers()
    | st.floats()
    | st.fractions().map(str),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["", "a", "id", "ray"]), inner, max_size=2)
    ),
    max_leaves=3,
)


@seed(3)
@FUZZ
@given(st.sampled_from(PLACES), JUNK | st.just(REMOVED))
def test_any_document_gets_a_verdict(place, junk):
    certificate = changed(fixture(), place[0], junk)
    try:
        proved = audit(
            resealed(certificate) if place[0][0] == "case" and place[0][1:] else certificate
        )
    except Invalid as error:
        assert 0 < len(str(error)) < 1000
    else:
        assert proved[:7] == audit(fixture())[:7]


@seed(3)
@FUZZ
@given(st.integers(0, FIXTURE.stat().st_size), st.integers(0, 9), st.binary(max_size=4))
def test_any_file_gets_a_verdict(tmp_path, start, cut, junk):
    content, path = FIXTURE.read_bytes(), tmp_path / "certificate.json"
    path.write_bytes(content[:start] + junk + content[start + cut :])
    assert checker.main([str(path)]) in (0, 1, 2)
