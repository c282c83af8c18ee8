"""What is sent: defaults spelt out, consistent terms, and vectors that never change."""

import hashlib
import json
import shutil
import subprocess
from collections import Counter
from random import Random

import jsonschema
import pytest

from helpers import gallery
from helpers.checkout import isodso
from isodso.conformance import Reference
from isodso.conformance.protocol.requests import OPS, explicit_case
from isodso.conformance.protocol.schemas import schemas
from isodso.conformance.protocol.server import respond
from isodso.conformance.questions.awards import points_along
from isodso.conformance.questions.question import SolvedCase
from isodso.conformance.questions.scope import Scope
from isodso.conformance.questions.sources import load_vectors, scrambled, with_traders
from isodso.generators import FEATURES
from isodso.properties import judge
from isodso.properties.regimes import HOMES, REGIMES
from isodso.reference import parse_case, parse_outcome, solve_ideal

VECTORS = load_vectors()
EXAMPLE = gallery.example()
RELEASED = 150


def test_released_vectors_never_change():
    """A later release appends vectors, and leaves this digest alone."""
    released = [[name, explicit_case(case)] for name, case in VECTORS.items()][:RELEASED]
    digest = hashlib.sha256(json.dumps(released, sort_keys=True).encode()).hexdigest()
    assert (len(released), digest[:16]) == (RELEASED, "dcbb1140123fb257")


def test_the_reference_declares_every_feature():
    assert Reference.features == FEATURES


def test_a_balanced_request_spells_out_every_default():
    case = explicit_case(VECTORS["illustrative"])
    grid, [feeder] = case["transmission"], case["feeders"]
    assert (grid["base_mva"], grid["buses"][0]["load_mw"], grid["lines"][0]["shift_deg"]) == (
        100,
        0,
        0,
    )
    assert feeder["nodes"][1] == {
        "id": "2", "load_mw": 0, "load_mvar": 0, "v_min_pu": 0.95, "v_max_pu": 1.05,
    }  # fmt: skip
    assert feeder["lines"][0] == {
        "id": "ds", "from": "1", "to": "2", "r_ohm": 0, "x_ohm": 0,
        "limit_mw": 0.1, "limit_mvar": None, "tap": 1,
    }  # fmt: skip
    assert feeder["aggregators"][0] == {
        "id": "DDG1", "node": "1", "kind": "generation", "tan_phi": 0, "min_mw": 0, "min_cost": 0,
        "blocks": [{"mw": 0.5, "price": 25, "slope": 0}],
    }  # fmt: skip


def test_a_three_phase_request_names_every_phase_that_exists_and_no_other():
    [lateral] = explicit_case(VECTORS["lateral-ac"])["feeders"]
    loads = [node["load_mw"] for node in lateral["nodes"]]
    assert loads == [{"a": 0, "b": 0, "c": 0}, {"a": 0, "c": 0.05}]
    assert [unit["phases"] for unit in lateral["aggregators"]] == ["a", "c", "ac"]
    [line] = explicit_case(VECTORS["tap-per-phase"])["feeders"][0]["lines"]
    assert (line["phases"], line["tap"]) == ("abc", {"a": 1.03, "b": 1, "c": 0.98})


@pytest.mark.parametrize("seed", range(8))
def test_terms_reach_every_position_and_fit_the_curve(seed):
    curve = [(0, 0), (0.1, 1.5), (0.6, 14)]
    along = list(points_along(curve, Random(seed)))
    expected = {"lower end": 1, "upper end": 1, "kink": 1, "inside": 2}
    assert Counter(terms.position for terms in along) == expected
    for mw, lmp, _ in along:
        cost = 15 * min(mw, 0.1) + 25 * max(mw - 0.1, 0)
        assert 0 <= mw <= 0.6
        assert lmp * mw - cost == pytest.approx(max(lmp * p - c for p, c in curve))


@pytest.mark.parametrize("name", ["illustrative", "zero-price", "lateral-ab", "fixed-export"])
def test_the_market_around_a_settlement_has_that_award_and_price_as_an_optimum(name):
    for question in Scope(["settle"], FEATURES).questions(SolvedCase(VECTORS[name]), 8):
        case, (mw, lmp, _) = explicit_case(question.case), question.point
        [feeder], [bus] = case["feeders"], case["transmission"]["buses"]
        outcome, output = EXAMPLE.ideal(case), bus["load_mw"] - mw
        outcome["lmp"] = {bus["id"]: lmp}
        outcome["generators"] = {"G": {"mw": output, "payment": output * lmp}}
        settled = EXAMPLE.settle(feeder, mw, lmp) | {"mw": mw, "payment": mw * lmp}
        outcome["feeders"] = {feeder["id"]: settled}
        assert judge(question.case, parse_outcome(outcome)).findings == []


@pytest.mark.parametrize("name", ["shifted-loop", "tap-on-reversed-line", "limits-on-phase-b"])
def test_a_disguise_keeps_the_dispatch_and_traders_keep_a_market_feasible(name):
    def exports(case):
        return EXAMPLE.ideal(explicit_case(case))["feeders"]["F1"]["mw"]

    case = VECTORS[name]
    others = [scrambled(case, Random(seed)) for seed in range(6)]
    assert [exports(other) for other in others] == pytest.approx([exports(case)] * 6)
    assert any(other.feeders[0].lines != case.feeders[0].lines for other in others)
    assert solve_ideal(with_traders(case, Random(0))).status == "optimal"


def test_requests_and_replies_fit_the_schemas():
    valid = {name: jsonschema.Draft202012Validator(schema) for name, schema in schemas().items()}
    requests = [{"op": "hello", "protocol": 1}] + [
        question.request
        for name in ("three-phase", "voltage-too-low")
        for question in Scope(OPS, FEATURES).questions(SolvedCase(VECTORS[name]), 1)
    ]
    for request in requests:
        line = json.dumps({"seq": 1} | request)
        valid["request"].validate(json.loads(line))
        for implementation in (Reference(), EXAMPLE):
            reply = json.loads(respond(implementation, line, None))
            assert reply.get("status") != "error"
            valid[f"{request['op']}-reply"].validate(reply)
    assert not valid["settle-reply"].is_valid({"seq": 1, "status": "optimal", "aggregators": {}})
    assert not valid["request"].is_valid({"seq": 1, "op": "curve"})
    assert valid["clear-reply"].is_valid({"seq": 1, "status": "unsupported", "message": "no"})


@pytest.mark.slow
def test_every_schema_compiles_in_ajv_at_its_default_settings(tmp_path):
    node, npm = shutil.which("node"), shutil.which("npm")
    if not (node and npm):
        pytest.skip("Ajv needs node and npm on PATH")
    (tmp_path / "package.json").write_text("{}")
    (tmp_path / "schemas.json").write_text(json.dumps(schemas()))
    install = [npm, "install", "--no-audit", "--no-fund", "--ignore-scripts", "ajv@8"]
    subprocess.run(install, cwd=tmp_path, check=True)
    script = """
        const Ajv = require("ajv/dist/2020"), schemas = require("./schemas.json");
        const valid = Object.values(schemas).map((schema) => new Ajv().compile(schema));
        const reply = valid[Object.keys(schemas).indexOf("curve-reply")];
        const answers = [[[0, 1]], [[0]]].map((curve) => ({seq: 1, status: "optimal", curve}));
        console.log(valid.length, ...answers.map((answer) => reply(answer)));
    """
    done = subprocess.run([node, "-e", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("9 true false\n", "")


@pytest.mark.slow
def test_exported_vectors_serve_a_program_that_only_reads_and_writes_files(tmp_path):
    vectors, mine = tmp_path / "vectors", tmp_path / "mine"
    assert isodso("vectors", vectors).returncode == 0
    mine.mkdir()

    def read(name):
        return json.loads((vectors / name).read_text())

    index = {entry["id"]: entry for entry in read("index.json")["vectors"]}
    valid = {
        name: jsonschema.Draft202012Validator(read(f"schemas/{name}.schema.json"))
        for name in ("case", "outcome")
    }
    for name, entry in index.items():
        case = read(entry["case"])
        valid["case"].validate(case)
        valid["outcome"].validate(read(entry["answer"]))
        assert explicit_case(parse_case(case)) == explicit_case(VECTORS[name])
        (mine / f"{name}.outcome.json").write_text(json.dumps(EXAMPLE.coordinate(case)))

    regimes = Counter(regime for entry in index.values() for regime in entry["regimes"])
    # The vectors are small. Homes are among the stress markets.
    assert min(regimes[regime] for regime in REGIMES if regime != HOMES) >= 5
    assert index["illustrative"]["unique"]["lmp"] == {"1": True, "2": True}
    assert not any(index["price-interval"]["unique"]["lmp"].values())
    assert index["tied-offers"]["unique"]["generators"] == {"G": False}
    for outcomes in (mine, vectors / "answers"):
        done = isodso("check", vectors, outcomes, "--json")
        assert (done.returncode, json.loads(done.stdout)["cases"]) == (0, len(VECTORS))
